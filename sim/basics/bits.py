"""Long bit strings, packed eight to a byte."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from diqkd_jit import kernel

Bytes = NDArray[np.uint8]


@dataclass(frozen=True, eq=False)
class BitString:
    """The first bit is in the top of the first byte, and the last byte is padded with zeros.

    >>> bits = BitString.of([1, 0, 1, 1])
    >>> (~bits).unpack().tolist(), bits.where(BitString.of([0, 1, 1, 0])).unpack().tolist(), bits.ones()
    ([0, 1, 0, 0], [0, 1], 3)
    """

    data: Bytes
    length: int

    @classmethod
    def of(cls, bits: Iterable[int] | Bytes) -> "BitString":
        array = np.asarray(bits, np.uint8)
        return cls(np.packbits(array), len(array))

    @classmethod
    def of_bytes(cls, data: bytes) -> "BitString":
        """All their bits, without a copy."""
        return cls(np.frombuffer(data, np.uint8), 8 * len(data))

    @classmethod
    def zeros(cls, length: int) -> "BitString":
        return cls(np.zeros(-(-length // 8), np.uint8), length)

    @classmethod
    def from_bytes(cls, data: Bytes, length: int) -> "BitString":
        """Takes over `data`, and clears its bits past `length`."""
        data = data[: -(-length // 8)]
        data[-1:] &= 0xFF << -length % 8 & 0xFF
        return cls(data, length)

    @classmethod
    def join(cls, parts: Iterable["BitString"]) -> "BitString":
        """One after another, each with its padding."""
        data = np.concatenate([part.data for part in parts])
        return cls(data, 8 * len(data))

    def unpack(self, start: int = 0, stop: int | None = None) -> Bytes:
        """Zeros and ones. `start` is a multiple of 8."""
        stop = self.length if stop is None else min(stop, self.length)
        return np.unpackbits(self.data[start // 8 : -(-stop // 8)], count=stop - start)

    def fill(self, start: int, bits: Bytes | NDArray[np.bool_]) -> None:
        """Write into a string of zeros from `start`, a multiple of 8. Memory that stays zero is never touched."""
        packed = np.packbits(bits)
        if packed.any():
            self.data[start // 8 :][: len(packed)] = packed

    def ones(self) -> int:
        return int(np.bitwise_count(self.data).sum(dtype=np.int64))

    def where(self, mask: "BitString") -> "BitString":
        """The bits at the places where `mask` is 1."""
        out = BitString.zeros(mask.ones())
        if self.data.any():
            _extract(self.data, mask.data, _EXTRACTED, _COUNTS, out.data)
        return out

    def alternating(self) -> tuple["BitString", "BitString"]:
        """The bits at the even places, and those at the odd ones."""
        even = BitString.from_bytes(np.full_like(self.data, 0b10101010), self.length)
        return self.where(even), self.where(~even)

    def same_as(self, other: "BitString") -> bool:
        return self.length == other.length and np.array_equal(self.data, other.data)

    def __and__(self, other: "BitString") -> "BitString":
        return BitString(self.data & other.data, self.length)

    def __or__(self, other: "BitString") -> "BitString":
        return BitString(self.data | other.data, self.length)

    def __xor__(self, other: "BitString") -> "BitString":
        return BitString(self.data ^ other.data, self.length)

    def __invert__(self) -> "BitString":
        return BitString.from_bytes(~self.data, self.length)


def _extraction_table() -> Bytes:
    """Entry [mask, byte]: the bits of the byte that the mask selects, moved to the bottom."""
    mask, byte = np.ogrid[:256, :256]
    table = np.zeros((256, 256), np.int64)
    for bit in reversed(range(8)):
        table = np.where(mask >> bit & 1, table << 1 | byte >> bit & 1, table)
    return table.astype(np.uint8)


_EXTRACTED = _extraction_table()
_COUNTS = np.bitwise_count(np.arange(256, dtype=np.uint8))


@kernel
def _extract(data: Bytes, mask: Bytes, extracted: Bytes, counts: Bytes, out: Bytes) -> None:
    held, pending, written = 0, 0, 0
    for i in range(len(data)):
        held = held << counts[mask[i]] | extracted[mask[i], data[i]]
        pending += counts[mask[i]]
        if pending >= 48:
            for _ in range(6):
                pending -= 8
                out[written] = held >> pending & 255
                written += 1
    for i in range(written, len(out)):
        pending -= 8
        out[i] = (held >> pending if pending >= 0 else held << -pending) & 255
