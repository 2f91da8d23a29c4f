"""The checks of security/proofs again, in floating point with margins. Plans are made and loaded with these.

They take milliseconds where ball arithmetic takes seconds. `diqkd verify` does not use them.
"""
