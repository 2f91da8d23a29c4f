"""Many trials: running them, storing their counts, and judging those against the theorems."""
