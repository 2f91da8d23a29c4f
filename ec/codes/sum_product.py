"""The compiled loops of layered sum-product decoding, in 16-bit integers, on 32 lanes of a row at a time.

Beliefs and messages are log-likelihood ratios L in units of 1/128 bit. A check multiplies the biases tanh(|L|/2) of
its bits, as fractions of 2¹⁶. The two conversions need no division: they borrow the exponent of a float.

Columns of high degree hold half of all edges, and are sure of their bits long before the others. Such a column rests:
its rows take its bits as known, and tell it nothing. In case one is wrong, all wake up when decoding stalls, and
in the iterations 16, 32, 64 and so on.
"""

from math import log
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from diqkd_jit import inlined, inner, kernel
from ec.codes.graph import Graph, Indices
from ec.codes.vector import (
    LANES,
    clamp,
    excess,
    float_bits,
    float_value,
    is_zero,
    load,
    magnitude,
    prefetch,
    splat,
    splice,
    store,
    times,
    total,
    with_sign,
)

Shorts = NDArray[np.int16]

UNIT = log(2) / 128
"""One step of a belief, in nats."""
_FIRMEST = 28_000
"""Of a belief. A message is below 2,200, so one can be taken away and another added without overflow."""
_SURE = round(9.3 / UNIT)
_FAINT = 0.7
"""A short frame that stalls with less progress than this seldom recovers."""
_AWAKE, _FALLING_ASLEEP, _ASLEEP = range(3)
_SLOT, _PLACE, _END, _SHIFT = range(4)
_ONE = 128 * (127 + 16) - 1
"""The `float_bits` of the greatest fraction."""
_AGREED = 1023
"""What a check that surely holds adds to the agreement. 32 of these fit into a lane."""


class State(NamedTuple):
    """The arrays of a `Graph`, and those of decoding on it. Their rows are padded to whole vectors."""

    lift: int
    starts: Indices
    column: Indices
    shift: Indices
    signs: Shorts
    """By [row, lane]; negative for an odd parity."""
    beliefs: Shorts
    """By [column, lane]. Spare lanes after each column hold a copy of its first ones, for loads that wrap around."""
    messages: Shorts
    """By row; then by vector of lanes, by edge, and by lane."""


class Scratch(NamedTuple):
    """The working space of `iterate`. It is made here, as numba takes seconds to compile numpy's allocations."""

    awake: NDArray[np.int64]
    """For each edge of the present row that is awake: where its messages are (_SLOT), where its beliefs are (_PLACE),
    where the lanes of its column end (_END), and its _SHIFT.
    """
    edges: NDArray[np.int64]
    """Their numbers alone, which is all that `_update_narrow` needs."""
    lanes: Shorts
    """For each such edge, the three vectors that `_listen` leaves for `_tell`."""
    rest: NDArray[np.int8]
    turns: Indices
    """By how many lanes each column is stored turned. All are 0 outside `iterate`."""

    @classmethod
    def for_graph(cls, graph: Graph) -> "Scratch":
        """It serves when the graph is split or braced too."""
        longest = int(np.diff(graph.starts).max(initial=0))
        return cls(
            np.empty((longest, 4), np.int64),
            np.empty(longest, np.int64),
            zeros(3 * longest * LANES),
            np.empty(graph.columns, np.int8),
            np.zeros(graph.columns, np.int32),
        )


def zeros(count: int) -> Shorts:
    """They start on a cache line."""
    space = np.zeros(count + LANES, np.int16)
    first = -space.ctypes.data % 64 // 2
    return space[first : first + count]


@kernel
def iterate(state: State, space: Scratch, parities: Shorts, patience: int, hasty: bool, limit: int) -> tuple[bool, int]:
    """Whether the guess came to have the syndrome, and the iterations made.

    `parities` has the shape of the signs. It holds those, less the bits that rest.
    """
    lift, signs, beliefs, rest = state.lift, state.signs, state.beliefs, space.rest
    rows, width = signs.shape
    best, improved, iteration = 0.0, 0, 0
    while True:
        if width > LANES or iteration == 0:
            copy_first_lanes(state)
        solved = violated(state, space, 1) == 0
        if solved or iteration - improved > (1 if hasty and best < _FAINT else patience) or iteration == limit:
            _turn_back(beliefs, lift, space.turns)
            return solved, iteration
        time_to_wake = iteration >= 16 and iteration & (iteration - 1) == 0
        if improved == iteration - 1 and not time_to_wake:
            _rest_sure_columns(beliefs, lift, rest)
        else:
            for number in range(len(rest)):
                rest[number] = _AWAKE
            for lane in range(0, signs.size, LANES):
                store(parities, lane, load(signs, lane))
        # Progress counts the first faint agreement of checks, and also the vanishing of the last doubts.
        progress, lacks = 0.0, 1.0
        for row in range(rows):
            if width == LANES:
                agreement = _update_narrow(state, space, parities, row)
            else:
                agreement = _update(state, space, parities, row)
            lacks *= 1.001 - agreement / (lift * _AGREED)
            if row % 64 == 63 or row == rows - 1:  # one logarithm for many rows, before their product underflows
                progress, lacks = progress - np.log(lacks) / rows, 1.0
        if progress > best + 0.004 * abs(best):
            best, improved = progress, iteration
        iteration += 1


@inner
def _rest_sure_columns(beliefs: Shorts, lift: int, rest: NDArray[np.int8]) -> None:
    for column in range(len(beliefs)):
        if rest[column] != _AWAKE:
            rest[column] = _ASLEEP
            continue
        lack = splat(0)
        for lane in range(0, lift, LANES):
            size = magnitude(load(beliefs, column * beliefs.shape[1] + lane))
            lack = lack | splice(lift - lane, excess(splat(_SURE), size), splat(0))
        if is_zero(lack):
            rest[column] = _FALLING_ASLEEP


@inner
def _doubt(size: Any) -> Any:
    """1 − tanh(L/2) = 2/(1 + e^L) for L ≥ 0. That is 2·e^(−L), with a parabola that bends it to 1 over five bits."""
    near = excess(splat(5 * 128), size)
    return float_value(excess(splat(_ONE + 118) - times(near * splat(19), near), size))


@inner
def _size(bias: Any) -> Any:
    """2·artanh(t) = ln(1 + t) − ln(1 − t). Both logarithms are linear between the powers of 2."""
    return times(bias, splat(128)) + splat(_ONE) - float_bits((bias ^ splat(-1)) | splat(1))


@inlined
def _listen(scratch: Shorts, number: int, without: Any, before: Any) -> Any:
    """Keep what an edge's bits believe `without` this row. Returns the bias of the edges `before` it, times its own."""
    doubt = _doubt(magnitude(without))
    store(scratch, 3 * LANES * number, without)
    store(scratch, 3 * LANES * number + LANES, doubt)
    store(scratch, 3 * LANES * number + 2 * LANES, before)
    return before - times(before, doubt)


@inlined
def _tell(scratch: Shorts, number: int, sign: Any, after: Any) -> tuple[Any, Any, Any]:
    """An edge's new beliefs and messages; and the bias of the edges `after` it, times its own."""
    without, doubt = load(scratch, 3 * LANES * number), load(scratch, 3 * LANES * number + LANES)
    others = times(load(scratch, 3 * LANES * number + 2 * LANES), after)
    belief = clamp(without + with_sign(_size(others), sign ^ without), splat(_FIRMEST))
    # Only what fitted counts as told. The belief then stays the sum of its prior and its messages.
    return belief, belief - without, after - times(after, doubt)


@inlined
def _prepare(state: State, space: Scratch, parities: Shorts, row: int) -> int:
    """Take the bits that fall asleep out of a row's parities. List the edges that are awake, and return their count."""
    lift, starts, column, shift, signs, beliefs, _ = state
    awake, rest, count = space.awake, space.rest, 0
    for edge in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
        own = np.uint64(column[edge])
        if rest[own] == _ASLEEP:
            continue
        head = np.int64(own) * beliefs.shape[1]
        store(beliefs, head + lift, load(beliefs, head))
        if rest[own] == _FALLING_ASLEEP:
            for lane in range(0, lift, LANES):
                place, at = shift[edge] + lane, row * signs.shape[1] + lane
                store(parities, at, load(parities, at) ^ load(beliefs, head + place - lift * (place >= lift)))
        else:
            number, count = np.uint64(count), count + 1
            awake[number, _SLOT], awake[number, _PLACE] = (np.int64(edge) - starts[row]) * LANES, head + shift[edge]
            awake[number, _END], awake[number, _SHIFT] = head + lift, shift[edge]
    return count


@inlined
def _update(state: State, space: Scratch, parities: Shorts, row: int) -> int:
    """Update one row of the base matrix. Returns the sum over its checks of P(satisfied) − P(violated)."""
    lift, starts, _, _, signs, beliefs, messages = state
    awake, scratch, count = space.awake, space.lanes, _prepare(state, space, parities, row)
    width, degree, agreement = signs.shape[1], starts[row + 1] - starts[row], splat(0)
    for lane in range(0, lift, LANES):
        # The lanes past the lift start without bias, so their checks say nothing.
        sign, before = load(parities, row * width + lane), splice(lift - lane, splat(-1), splat(0))
        first, after = starts[row] * width + lane * degree, splat(-1)
        for number in range(count):
            slot = first + awake[number, _SLOT]
            prefetch(messages, slot + degree * LANES)
            without = load(beliefs, awake[number, _PLACE]) - load(messages, slot)
            sign, before = sign ^ without, _listen(scratch, number, without, before)
        agreement = agreement + with_sign(times(before, splat(_AGREED + 1)), sign)
        for number in range(count - 1, -1, -1):
            belief, message, after = _tell(scratch, number, sign, after)
            entry = np.uint64(number)
            place = awake[entry, _PLACE]
            store(beliefs, place, belief)
            store(messages, first + awake[entry, _SLOT], message)
            place += LANES - lift * (place + LANES >= awake[entry, _END])
            awake[entry, _PLACE] = place
            prefetch(beliefs, place + LANES)
    for number in range(count):
        end, shift = awake[number, _END], awake[number, _SHIFT]
        wrapped = min((shift - lift) % LANES, shift)
        store(beliefs, end - lift, splice(wrapped, load(beliefs, end), load(beliefs, end - lift)))
    return int(total(agreement))


@inlined
def _update_narrow(state: State, space: Scratch, parities: Shorts, row: int) -> int:
    """`_prepare` and `_update` in one, for a lift that fits into one vector.

    A column is stored twice in a row, turned as its last check saw it. So one load turns it as the next check needs.
    """
    lift, starts, column, shift, _, beliefs, messages = state
    _, edges, scratch, rest, turns = space
    parity = load(parities, row * LANES)
    sign, before, count = splat(0), splice(lift, splat(-1), splat(0)), 0
    for edge in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
        own = np.uint64(column[edge])
        if rest[own] == _ASLEEP:
            continue
        turn = shift[edge] - turns[own]
        belief = load(beliefs, 2 * LANES * np.int64(own) + turn + lift * (turn < 0))
        if rest[own] == _FALLING_ASLEEP:
            parity = parity ^ belief
            continue
        without = belief - load(messages, np.int64(edge) * LANES)
        sign, before = sign ^ without, _listen(scratch, count, without, before)
        edges[np.uint64(count)] = edge
        count += 1
    store(parities, row * LANES, parity)
    sign, after = sign ^ parity, splat(-1)
    for number in range(count - 1, -1, -1):
        belief, message, after = _tell(scratch, number, sign, after)
        awake = np.uint64(edges[np.uint64(number)])
        own = np.uint64(column[awake])
        store(beliefs, 2 * LANES * np.int64(own), belief)
        store(beliefs, 2 * LANES * np.int64(own) + lift, belief)
        store(messages, np.int64(awake) * LANES, message)
        turns[own] = shift[awake]
    return int(total(with_sign(times(before, splat(_AGREED + 1)), sign)))


@inner
def _turn_back(beliefs: Shorts, lift: int, turns: Indices) -> None:
    for column in range(len(turns)):
        if turns[column]:
            head = column * beliefs.shape[1]
            store(beliefs, head, load(beliefs, head + lift - turns[column]))
            turns[column] = 0


@kernel
def copy_first_lanes(state: State) -> None:
    """Into the spare lanes after each column."""
    for head in range(0, state.beliefs.size, state.beliefs.shape[1]):
        store(state.beliefs, head + state.lift, load(state.beliefs, head))


@kernel
def violated(state: State, space: Scratch, enough: int) -> int:
    """Count failed checks, a vector of lanes at a time, until there are `enough`. The spare lanes must be filled."""
    lift, starts, column, shift, signs, beliefs, _ = state
    stride, count = beliefs.shape[1], 0
    for row in range(len(signs)):
        for lane in range(0, lift, LANES):
            parity = load(signs, row * signs.shape[1] + lane)
            for edge in range(starts[row], starts[row + 1]):
                place = shift[edge] + lane - space.turns[np.uint64(column[edge])]
                parity = parity ^ load(beliefs, column[edge] * stride + place - lift * ((place >= lift) - (place < 0)))
            count += int(total(splice(lift - lane, times(parity, splat(2)), splat(0))))  # of the sign bits
            if count >= enough:
                return count
    return count
