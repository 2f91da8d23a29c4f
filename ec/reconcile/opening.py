"""How long Alice's first message about a frame is."""

from math import log2

from ec.codes.channel import Channel
from ec.codes.profiles import gap
from ec.codes.sizes import sum_bits

STATUS_BITS = 1
"""Bob's word, after each of Alice's messages, on whether he has decoded."""


def checksum_bits(channel: Channel, length: float) -> float:
    """They tell Alice's frame from another with the same syndrome. A long run has many frames, so those get more."""
    return min(max(16, 8 + log2(1 + length * channel.entropy)), 32)


def bits_in_sums(channel: Channel, length: float) -> float | None:
    """For a frame with so few errors that power sums beat a graph, those for the expected errors. Else None."""
    bits = length * channel.error_rate * sum_bits(length)
    return bits if bits <= length * channel.entropy + 30 else None


def opening_bits(channel: Channel, length: float) -> float:
    """A checksum and mostly a syndrome; or the whole frame in the clear, where a conversation might take as much."""
    checksum, sums = checksum_bits(channel, length), bits_in_sums(channel, length)
    needed = checksum + (length * (channel.entropy + gap(channel, length)) if sums is None else sums)
    if needed + 4 * channel.spread(length) >= length:
        return length
    return needed if sums is None else int(checksum)
