"""Everything that could make a key too long: the theorems, and the checks of certificates.

This folder imports nothing else of the project. docs/audit.md lists each equation with its function and its test.
"""
