"""Layered sum-product decoding of a syndrome.

Beliefs are likelihood ratios P(0)/P(1) in float32, and a check's message is P(0) − P(1) in int16. The exact update
rule then needs only products and two quotients an edge, and runs on sixteen lanes of a row at a time.
"""

import numpy as np
from numpy.typing import NDArray

from diqkd_jit import kernel
from ec.graph import Bits, Graph, Indices
from ec.vector import LANES, if_moderate, load, splat, splice, store, truncate

Floats = NDArray[np.float32]

MAX_LLR = 50.0
"""Likelihoods beyond this count as this, which is as good as certain."""
_UNIT = 32768
_MAX_ITERATIONS = 1000


class Decoder:
    """The state of decoding one frame. Rows can be added when it stalls."""

    def __init__(self, graph: Graph, syndrome: Bits, llr: NDArray[np.floating]) -> None:
        self.graph = graph
        self.iterations = 0
        self._length = len(llr)
        self._width = -(-graph.lift // LANES) * LANES
        ratios = np.full(graph.columns * graph.lift, MAX_LLR, np.float32)
        np.clip(llr, -MAX_LLR, MAX_LLR, out=ratios[: len(llr)])
        self._prior = np.exp(ratios, out=ratios).reshape(graph.lift, graph.columns).T
        self._signs = self._to_signs(syndrome)
        self.restart()

    def restart(self) -> None:
        """Forget all messages."""
        # Spare lanes after each column hold a copy of its first ones, for loads that wrap around.
        self._beliefs = np.ones((self.graph.columns, self._width + LANES), np.float32)
        self._beliefs[:, : self.graph.lift] = self._prior
        self._messages = np.zeros(len(self.graph.column) * self._width, np.int16)

    def add_rows(self, rows: Graph, syndrome: Bits) -> None:
        self.graph += rows
        self._signs = np.concatenate([self._signs, self._to_signs(syndrome)])
        self._messages = np.concatenate([self._messages, np.zeros(len(rows.column) * self._width, np.int16)])

    def run(self, patience: int, limit: int = _MAX_ITERATIONS) -> bool:
        """Iterate until the guess has the syndrome (True), or `patience` iterations bring next to nothing."""
        g = self.graph
        solved, count = _run(
            self._beliefs, self._messages, self._signs, g.starts, g.column, g.shift, g.lift, patience, limit
        )
        self.iterations += count
        return solved

    def guess(self) -> Bits:
        return (self._beliefs[:, : self.graph.lift] < 1).T.ravel()[: self._length].view(np.uint8)

    def doubt(self) -> Floats:
        """For each column, the mean of 4·P(0)·P(1): from 1 (no idea) to 0."""
        ratio = self._beliefs[:, : self.graph.lift]
        doubt: Floats = np.mean(4 / (ratio + 2 + 1 / ratio), axis=1)
        return doubt

    def _to_signs(self, syndrome: Bits) -> NDArray[np.int16]:
        """±1 for a parity of 0 or 1, and 0 in the lanes past the lift, whose checks then say nothing."""
        signs = np.zeros((len(syndrome) // self.graph.lift, self._width), np.int16)
        signs[:, : self.graph.lift] = 1 - 2 * syndrome.reshape(-1, self.graph.lift).astype(np.int16)
        return signs


@kernel
def _run(
    beliefs: Floats,
    messages: NDArray[np.int16],
    signs: NDArray[np.int16],
    starts: Indices,
    column: Indices,
    shift: Indices,
    lift: int,
    patience: int,
    limit: int,
) -> tuple[bool, int]:
    rows, width = signs.shape
    places = np.empty(np.diff(starts).max() if rows else 0, np.int64)
    space = np.empty((4 * len(places) + 2) * LANES, np.float32)
    scratch = space[(64 - np.int64(space.ctypes.data) % 64) // 4 :]
    best, improved = 0.0, 0
    for iteration in range(limit):
        if _satisfied(beliefs, signs, starts, column, shift, lift):
            return True, iteration
        if iteration - improved > patience:
            return False, iteration
        # Progress counts the first faint agreement of checks, and also the vanishing of the last doubts.
        progress = 0.0
        for row in range(rows):
            first, last = starts[row], starts[row + 1]
            layer = messages[first * width : last * width]
            agreement = _update(
                beliefs, layer, signs[row], column[first:last], shift[first:last], lift, scratch, places
            )
            progress -= np.log(1 + 1e-5 - agreement / lift) / rows
        if progress > best + 0.004 * abs(best):
            best, improved = progress, iteration
    return _satisfied(beliefs, signs, starts, column, shift, lift), limit


@kernel
def _update(
    beliefs: Floats,
    messages: NDArray[np.int16],
    signs: NDArray[np.int16],
    column: Indices,
    shift: Indices,
    lift: int,
    scratch: Floats,
    places: NDArray[np.int64],
) -> float:
    """Update one row of the base matrix. Returns the sum over its checks of P(satisfied) − P(violated)."""
    degree, stride = len(column), beliefs.shape[1]
    one, step, scale, agreement = splat(1), splat(1 / _UNIT), splat(_UNIT - 1), splat(0)
    for edge in range(degree):
        store(beliefs, column[edge] * stride + lift, load(beliefs, column[edge] * stride))
    for lane in range(0, lift, LANES):
        product = load(signs, lane)
        for edge in range(degree):
            place = shift[edge] + lane
            place += column[edge] * stride - lift * (place >= lift)
            places[edge] = place
            message = load(messages, lane * degree + edge * LANES) * step
            # The bit's odds without this check are even : odd.
            even = load(beliefs, place) * (one - message)
            odd = one + message
            bias = (even - odd) / (even + odd)
            store(scratch, 4 * LANES * edge, even)
            store(scratch, 4 * LANES * edge + LANES, odd)
            store(scratch, 4 * LANES * edge + 2 * LANES, bias)
            store(scratch, 4 * LANES * edge + 3 * LANES, product)
            product = product * bias
        agreement = agreement + product
        product = scale
        for edge in range(degree - 1, -1, -1):
            rounded = truncate(load(scratch, 4 * LANES * edge + 3 * LANES) * product)
            product = product * load(scratch, 4 * LANES * edge + 2 * LANES)
            message = rounded * step
            even = load(scratch, 4 * LANES * edge) * (one + message)
            odd = load(scratch, 4 * LANES * edge + LANES) * (one - message)
            # A belief about to leave the range of float32 keeps its old message. Clipping it instead would
            # lose the fact that it is the product of its prior and its messages, and with that the prior.
            belief, place, slot = even / odd, places[np.uint64(edge)], lane * degree + edge * LANES
            store(beliefs, place, if_moderate(belief, belief, load(beliefs, place)))
            store(messages, slot, if_moderate(belief, rounded, load(messages, slot)))
    for edge in range(degree):
        head, before_wrap = column[edge] * stride, lift - shift[edge]
        wrapped = min(-before_wrap % LANES, shift[edge])
        store(beliefs, head, splice(wrapped, load(beliefs, head + lift), load(beliefs, head)))
    store(scratch, 0, agreement)
    total = 0.0
    for lane in range(LANES):
        total += scratch[lane]
    return total


@kernel
def _satisfied(
    beliefs: Floats, signs: NDArray[np.int16], starts: Indices, column: Indices, shift: Indices, lift: int
) -> bool:
    parity = np.empty(lift, np.int32)
    for row in range(len(signs)):
        for j in range(lift):
            parity[j] = signs[row, j] < 0
        for edge in range(starts[row], starts[row + 1]):
            source, turn = column[edge], shift[edge]
            for j in range(lift - turn):
                parity[j] ^= beliefs[source, np.uint64(j + turn)] < 1
            for j in range(turn):
                parity[np.uint64(lift - turn + j)] ^= beliefs[source, j] < 1
        if parity.any():
            return False
    return True
