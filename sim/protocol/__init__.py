"""Alice and Bob as two programs, the link between them, and the outcome."""
