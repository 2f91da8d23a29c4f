"""Long bit strings, packed eight to a byte. One that outgrows the memory lies on disk, and works the same."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from diqkd_jit import kernel
from sim.basics import spill

Bytes = NDArray[np.uint8]

PIECE = 1 << 22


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
        """All the bits of these bytes, without a copy."""
        return cls(np.frombuffer(data, np.uint8), 8 * len(data))

    @classmethod
    def zeros(cls, length: int) -> "BitString":
        return cls(spill.zeros(-(-length // 8)), length)

    @classmethod
    def from_bytes(cls, data: Bytes, length: int) -> "BitString":
        """Takes over `data`, and clears its bits past `length`."""
        data = data[: -(-length // 8)]
        padding = -length % 8
        data[-1:] &= (0xFF << padding) & 0xFF
        return cls(data, length)

    @classmethod
    def join(cls, parts: Iterable["BitString"]) -> "BitString":
        """The parts one after another, each with its padding to a whole byte."""
        arrays = [part.data for part in parts]
        data = np.concatenate(arrays, out=spill.zeros(sum(map(len, arrays))))
        return cls(data, 8 * len(data))

    def unpack(self, start: int = 0, stop: int | None = None) -> Bytes:
        """The bits from `start`, a multiple of 8, to `stop`, as one byte each."""
        stop = self.length if stop is None else min(stop, self.length)
        return np.unpackbits(self.data[start // 8 : -(-stop // 8)], count=stop - start)

    def fill(self, start: int, bits: Bytes | NDArray[np.bool_]) -> None:
        """Write into a string of zeros from `start`, a multiple of 8. Memory that stays zero is never touched."""
        packed = np.packbits(bits)
        if packed.any():
            self.data[start // 8 :][: len(packed)] = packed

    def part(self, start: int, stop: int) -> "BitString":
        """A view of the bits from `start` to `stop`. Both are multiples of 8, unless `stop` is the end."""
        return BitString(self.data[start // 8 : -(-stop // 8)], stop - start)

    def ones(self) -> int:
        return sum(int(np.bitwise_count(self.part(*piece).data).sum(dtype=np.uint32)) for piece in pieces(self.length))

    def where(self, mask: "BitString") -> "BitString":
        """The bits at the places where `mask` is 1."""
        return selected(self, mask.part)

    def alternating(self) -> tuple["BitString", "BitString"]:
        """The bits at the even places, and those at the odd ones."""
        pattern = spill.zeros(len(self.data))
        pattern[:] = 0b10101010
        even = BitString.from_bytes(pattern, self.length)
        return self.where(even), self.where(~even)

    def same_as(self, other: "BitString") -> bool:
        alike = (np.array_equal(self.part(*piece).data, other.part(*piece).data) for piece in pieces(self.length))
        return self.length == other.length and all(alike)

    def __and__(self, other: "BitString") -> "BitString":
        return BitString(np.bitwise_and(self.data, other.data, out=spill.zeros(len(self.data))), self.length)

    def __or__(self, other: "BitString") -> "BitString":
        return BitString(np.bitwise_or(self.data, other.data, out=spill.zeros(len(self.data))), self.length)

    def __xor__(self, other: "BitString") -> "BitString":
        return BitString(np.bitwise_xor(self.data, other.data, out=spill.zeros(len(self.data))), self.length)

    def __invert__(self) -> "BitString":
        return BitString.from_bytes(np.invert(self.data, out=spill.zeros(len(self.data))), self.length)


def pieces(length: int) -> list[tuple[int, int]]:
    """Stretches so short that what is computed on the way takes little memory, and stays in the cache."""
    return [(start, min(start + PIECE, length)) for start in range(0, length, PIECE)]


def selected(string: BitString, mask_of: Callable[[int, int], BitString]) -> BitString:
    """The bits where a mask is 1. The mask is asked for piece by piece. Memory that stays zero is never touched."""
    stretches = pieces(string.length)
    offsets = [0, *accumulate(mask_of(*piece).ones() for piece in stretches)]
    out = BitString.zeros(offsets[-1])
    for stretch, offset in zip(stretches, offsets, strict=False):
        data, mask = string.part(*stretch).data, mask_of(*stretch).data
        if (data & mask).any():
            _extract(data, mask, _EXTRACTED, _COUNTS, out.data, offset)
    return out


def _extraction_table() -> Bytes:
    """Entry [mask, byte]: the bits of the byte that the mask selects, moved to the bottom."""
    mask, byte = np.ogrid[:256, :256]
    table = np.zeros((256, 256), np.int64)
    for bit in reversed(range(8)):
        table = np.where((mask >> bit) & 1, (table << 1) | ((byte >> bit) & 1), table)
    return table.astype(np.uint8)


_EXTRACTED = _extraction_table()
_COUNTS = np.bitwise_count(np.arange(256, dtype=np.uint8))


@kernel
def _extract(data: Bytes, mask: Bytes, extracted: Bytes, counts: Bytes, out: Bytes, offset: int) -> None:
    written, pending = offset >> 3, offset & 7
    held = np.int64(out[written]) >> (8 - pending) if pending else np.int64(0)
    for i in range(len(data)):
        held = (held << counts[mask[i]]) | extracted[mask[i], data[i]]
        pending += counts[mask[i]]
        if pending >= 48:
            for _ in range(6):
                pending -= 8
                out[written] = (held >> pending) & 255
                written += 1
    while pending > 0:
        pending -= 8
        out[written] = (held >> pending if pending >= 0 else held << -pending) & 255
        written += 1
