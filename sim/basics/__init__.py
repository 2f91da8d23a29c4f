"""What every layer needs: bits, randomness, workers, memory, values, files and errors."""
