"""How a string is cut into frames, and how long Alice's first message about a frame is."""

from math import log2

from ec.profiles import gap
from ec.source import Source

FRAME_BITS = 1 << 20
STATUS_BITS = 1
"""Bob's word, after each of Alice's messages, on whether he has decoded."""


def frame_count(length: float) -> int:
    return max(1, round(length / FRAME_BITS))


def checksum_bits(source: Source, length: float) -> float:
    """They tell Alice's frame from another with the same syndrome. A long run has many frames, so those get more."""
    return min(max(16, 8 + log2(1 + length * source.entropy)), 32)


def sum_bits(length: float) -> int:
    """The size of one power sum. It takes about one to find one wrong bit."""
    return max(2, int(length).bit_length())


def bits_in_sums(source: Source, length: float) -> float | None:
    """For a frame with so few errors that power sums beat a graph, those for the expected errors. Else None."""
    bits = length * source.error_rate * sum_bits(length)
    return bits if bits <= length * source.entropy + 30 else None


def opening_bits(source: Source, length: float) -> float:
    """A checksum and mostly a syndrome; or the whole frame in the clear, where a conversation might take as much."""
    checksum, sums = checksum_bits(source, length), bits_in_sums(source, length)
    needed = checksum + (length * (source.entropy + gap(source, length)) if sums is None else sums)
    if needed + 4 * source.spread(length) >= length:
        return length
    return needed if sums is None else int(checksum)
