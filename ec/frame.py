"""The conversation about one frame: Alice opens with a syndrome, and Bob asks for more rows until he decodes.

That Bob asks, or does not, says something about Alice's bits. So he follows each of her messages with a status bit,
which is counted. Who speaks next, and for how long, then follows from the bits already sent: the transcripts form a
prefix-free code, and at most 2^cap of them fit under a cap, as the theorems require.
"""

import zlib
from dataclasses import dataclass
from math import log, log2

import numpy as np
from numpy.typing import NDArray

from ec.construction import build_graph
from ec.cost import CHECKSUM_BITS
from ec.decoder import Decoder
from ec.graph import Bits, Graph

REQUEST_BITS = 7
"""Five bits k ask for rows on 2^(k/2) columns each. Two choose the power of their degree by which those are drawn."""
_DEGREE_BITS = 5
_POWERS = (2, 1, 0, -1)
_TRAPPED = 3
_PATIENCE = 6
# Rows are as long as lets Bob predict their parity with this mean squared bias: nearly news, yet of use.
_STALLED_BIAS, _TRAPPED_BIAS = 0.2, 0.02
# Shares of his first doubt. Below these, a kind of column needs no more help, and the frame is all but decoded.
_SETTLED, _NEARLY_DONE = 0.3, 0.1


@dataclass(frozen=True, kw_only=True)
class Layout:
    """What both sides know of a frame beforehand."""

    length: int
    opening: int
    """The most bits in Alice's first message."""
    spread: float
    variant: int = 0
    """Frames of one run take different graphs, so that one poor graph cannot cost much."""

    def graph(self) -> Graph:
        checks = self.length if self.in_clear else max(0, self.opening - CHECKSUM_BITS)
        return build_graph(self.length, checks, self.variant)

    @property
    def in_clear(self) -> bool:
        return self.opening >= self.length

    @property
    def checksum_bits(self) -> int:
        return 0 if self.in_clear else min(CHECKSUM_BITS, self.opening)

    def rows_per_answer(self, turn: int, lift: int) -> int:
        """Answers grow, so that a frame far from success needs few turns."""
        return max(1, round((0.3 * self.spread + REQUEST_BITS) * 1.25 ** min(turn, 60) / lift))

    def opening_of(self, bits: Bits) -> Bits:
        """Alice's first message."""
        return np.concatenate([self.graph().syndrome(bits), self.checksum(bits)])

    def checksum(self, bits: Bits) -> Bits:
        return _to_bits(zlib.crc32(np.packbits(bits).tobytes()), self.checksum_bits)


@dataclass(frozen=True, kw_only=True)
class Request:
    turn: int
    rows: int
    bits: Bits
    """All that Bob says. The other fields follow from the public count of bits."""

    def graph(self, base: Graph) -> Graph:
        degree = min(round(2 ** (self._number % 2**_DEGREE_BITS / 2)), max(1, base.core_columns // 4))
        return base.extra_rows(self.rows, degree, _POWERS[self.kind], self.turn)

    @property
    def kind(self) -> int:
        return self._number >> _DEGREE_BITS

    @property
    def _number(self) -> int:
        return int(self.bits @ (1 << np.arange(REQUEST_BITS)))


class FrameDecoder:
    """Bob's work on one frame."""

    def __init__(self, layout: Layout, llr: NDArray[np.float32], opening: Bits) -> None:
        graph = layout.graph()
        self._layout, self._graph, self._checksum = layout, graph, opening[graph.checks :]
        self.guess, self.solved = opening, True
        if not layout.in_clear:
            self._decoder = Decoder(graph, opening[: graph.checks], llr)
            self._first_doubt = float(self._decoder.doubt() @ graph.column_weights(0))
            self.decode()

    def decode(self, patience: int = _PATIENCE) -> None:
        satisfied = self._decoder.run(patience)
        self.guess = self._decoder.guess()
        self.solved = satisfied and np.array_equal(self._layout.checksum(self.guess), self._checksum)

    def wish(self) -> Bits:
        """The bits of the request for the rows that would help most."""
        # A stalled decoder gains most from rows on the columns of highest degree that are still in doubt.
        # Traps lie among those of low degree.
        doubts = self._decoder.doubt() @ np.transpose(
            [self._graph.column_weights(power) for power in _POWERS[:_TRAPPED]]
        )
        if doubts[-1] <= _NEARLY_DONE * self._first_doubt:
            kind, bias, doubt = _TRAPPED, _TRAPPED_BIAS, self._first_doubt
        else:
            kind = int(np.argmax(doubts >= min(_SETTLED * self._first_doubt, doubts.max())))
            bias, doubt = _STALLED_BIAS, doubts[kind]
        degree = max(1, log(bias) / log(1 - min(max(doubt, 1e-9), 0.9)))
        return _to_bits(min(round(2 * log2(degree)), 2**_DEGREE_BITS - 1) | kind << _DEGREE_BITS, REQUEST_BITS)

    def add(self, request: Request, answer: Bits) -> None:
        self._decoder.add_rows(request.graph(self._graph), answer)
        if request.kind == _TRAPPED:  # sure of a few wrong bits, which no further iteration would move
            self._decoder.restart()


def _to_bits(value: int, count: int) -> Bits:
    return (value >> np.arange(count) & 1).astype(np.uint8)
