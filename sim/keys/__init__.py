"""Key files: reading them, writing a run's folder, and the record of what has been spent."""
