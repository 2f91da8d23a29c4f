"""The decoder of one syndrome."""

import numpy as np
from numpy.typing import NDArray

from ec.codes.graph import Bits, Graph, Indices
from ec.codes.sum_product import UNIT, Scratch, Shorts, State, copy_first_lanes, iterate, violated, zeros
from ec.codes.vector import LANES

_CERTAIN = 8000
"""Likelihoods beyond this many steps count as this."""
_MAX_ITERATIONS = 1000
_PATIENCE = 30
_SOFTER = (8.0, 4.0)
"""A check can tell a bit at most ln 2¹⁶ ≈ 11, too little to overturn an overconfident likelihood.

So after a failure the finite likelihoods are cut down to the next of these.
"""


def to_steps(llr: NDArray[np.floating]) -> Shorts:
    """Likelihoods ln P(0)/P(1), as the decoder takes them."""
    steps: Shorts = np.rint(np.clip(llr, -_CERTAIN * UNIT, _CERTAIN * UNIT) / UNIT).astype(np.int16)
    return steps


class Decoder:
    """The state of decoding one frame. Rows can be split or added when it stalls."""

    def __init__(self, graph: Graph, syndrome: Bits, prior: Shorts) -> None:
        self.graph = graph
        self.iterations = 0
        self._length = len(prior)
        self._width = -(-graph.lift // LANES) * LANES
        self._signs = self._to_signs(syndrome)
        self._scratch = Scratch.for_graph(graph)
        self.restart(prior)

    def restart(self, prior: Shorts) -> None:
        """Forget all messages."""
        graph = self.graph
        self._messages = zeros(len(graph.column) * self._width)
        padded = np.full((graph.lift, graph.columns), _CERTAIN, np.int16)
        padded.ravel()[: len(prior)] = prior
        self.beliefs = zeros(graph.columns * (self._width + LANES)).reshape(graph.columns, -1)
        self.beliefs[:, : graph.lift] = padded.T

    def split(self, rows: Indices, halves: Bits) -> None:
        """Cut these rows in two, given the parities of their first halves. What they have told their bits stays.

        The rows are in rising order.
        """
        for row, middle in zip(rows.tolist(), self.graph.middles(rows).tolist(), strict=True):
            first, last = self.graph.starts[row : row + 2].tolist()
            messages = self._messages[first * self._width : last * self._width]
            by_edge = messages.reshape(-1, last - first, LANES)
            messages[:] = np.concatenate([by_edge[:, : middle - first].ravel(), by_edge[:, middle - first :].ravel()])
        signs, firsts = self._to_signs(halves), rows + np.arange(len(rows))
        self._signs = np.repeat(self._signs, 1 + np.bincount(rows, minlength=len(self._signs)), axis=0)
        self._signs[firsts] = signs
        self._signs[firsts + 1] ^= signs
        self.graph = self.graph.split(rows)

    def brace(self, parities: Bits) -> None:
        """Add the graph's next braces, which have these parities."""
        signs, told = self._to_signs(parities), self._messages
        self.graph, self._signs = self.graph.braced(len(signs)), np.concatenate([self._signs, signs])
        self._messages = zeros(len(self.graph.column) * self._width)
        self._messages[: len(told)] = told

    def run(self, patience: int, limit: int = _MAX_ITERATIONS, *, hasty: bool = False) -> bool:
        """Iterate until the guess has the syndrome (True), or `patience` iterations bring next to nothing.

        While the checks still agree only faintly, a `hasty` run ends at the first such iteration.
        """
        solved, count = iterate(self._state(), self._scratch, np.empty_like(self._signs), patience, hasty, limit)
        self.iterations += count
        return solved

    def guess(self) -> Bits:
        return (self.beliefs[:, : self.graph.lift] < 0).T.ravel()[: self._length].view(np.uint8)

    def violated(self, enough: int | None = None) -> int:
        """How many checks the guess fails. The count may stop once it has reached `enough`."""
        copy_first_lanes(state := self._state())
        return violated(state, self._scratch, enough or self.graph.checks)

    def _state(self) -> State:
        g = self.graph
        return State(g.lift, g.starts, g.column, g.shift, self._signs, self.beliefs, self._messages)

    def _to_signs(self, syndrome: Bits) -> Shorts:
        signs = np.zeros((len(syndrome) // self.graph.lift, self._width), np.int16)
        signs[:, : self.graph.lift] -= syndrome.reshape(-1, self.graph.lift)
        return signs


def decoded(graph: Graph, syndrome: Bits, llr: NDArray[np.floating]) -> tuple[Bits, bool]:
    """Decode without any further help from Alice. Returns the guess, and whether it has the syndrome."""
    decoder = Decoder(graph, syndrome, to_steps(llr))
    if decoder.run(_PATIENCE):
        return decoder.guess(), True
    finite = np.isfinite(llr)
    for most in _SOFTER:
        if np.abs(llr[finite]).max(initial=0) > most:
            again = Decoder(graph, syndrome, to_steps(np.where(finite, np.clip(llr, -most, most), llr)))
            if again.run(_PATIENCE):
                return again.guess(), True
    return decoder.guess(), False
