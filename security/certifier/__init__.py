"""Prove entropy lines, and check the proofs. docs/certifier.md has the argument."""
