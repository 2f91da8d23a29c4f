"""The checks of security/proofs again, in floating point with margins. The search and simulated runs use these.

They take milliseconds where ball arithmetic takes seconds. No real key, proof file or methods paragraph rests on them.
"""
