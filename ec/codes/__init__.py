"""LDPC codes: their graphs, the design of those for a channel, and the decoder with its compiled kernels."""
