"""Everything that could make a key too long: the theorems, and the checks of certificates, in ball arithmetic.

This folder needs only numpy and python-flint. Copied elsewhere, it checks a proof with `python -m proofs PROOF`.
Start reading at proof.py. docs/audit.md lists each equation with its function and its test.
"""
