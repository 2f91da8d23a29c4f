"""Bell data in other people's files: which table holds them, which column is which, and what its labels mean."""
