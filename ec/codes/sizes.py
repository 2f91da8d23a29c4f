"""How long a frame is, and a power sum. The planner needs these without loading the compiled kernels."""

FRAME_BITS = 1 << 20
"""A long string is decoded in frames of about this many bits."""


def frame_count(length: float) -> int:
    return max(1, round(length / FRAME_BITS))


def sum_bits(length: float) -> int:
    """The size of one power sum of a frame. It takes about one sum to find one wrong bit."""
    return max(2, int(length).bit_length())
