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

    awake: Indices
    places: NDArray[np.int64]
    lanes: Shorts
    rest: NDArray[np.int8]
    turns: Indices
    """By how many lanes each column is stored turned. All are 0 outside `iterate`."""

    @classmethod
    def for_graph(cls, graph: Graph) -> "Scratch":
        """It serves when the graph is split or braced too."""
        longest = int(np.diff(graph.starts).max(initial=0))
        awake, places = np.empty((3, longest), np.int32), np.empty(longest, np.int64)
        return cls(
            awake,
            places,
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
    lift, starts, column, shift, signs, beliefs, messages = state
    (rows, width), (awake, places, scratch, rest, turns) = signs.shape, space
    best, improved, iteration = 0.0, 0, 0
    while True:
        if width > LANES or iteration == 0:
            copy_first_lanes(state)
        solved = violated(state, space, 1) == 0
        if solved or iteration - improved > (1 if hasty and best < _FAINT else patience) or iteration == limit:
            _turn_back(beliefs, lift, turns)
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
                first, last, parity = starts[row], starts[row + 1], parities[row]
                count = _prepare(beliefs, column[first:last], shift[first:last], lift, rest, parity, awake)
                layer = messages[first * width : last * width]
                agreement = _update(beliefs, layer, parity, awake, count, lift, scratch, places)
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


@inlined
def _prepare(
    beliefs: Shorts, column: Indices, shift: Indices, lift: int, rest: NDArray[np.int8], parity: Shorts, awake: Indices
) -> int:
    """Take the bits that fall asleep out of a row's `parity`. Put the number, head and shift of each edge that is awake
    into `awake`, and return how many those are.
    """
    count = 0
    for edge in range(len(column)):
        if rest[column[edge]] == _ASLEEP:
            continue
        head = column[edge] * beliefs.shape[1]
        store(beliefs, head + lift, load(beliefs, head))
        if rest[column[edge]] == _FALLING_ASLEEP:
            for lane in range(0, lift, LANES):
                place = shift[edge] + lane
                store(parity, lane, load(parity, lane) ^ load(beliefs, head + place - lift * (place >= lift)))
        else:
            awake[0, count], awake[1, count], awake[2, count] = edge, head, shift[edge]
            count += 1
    return count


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
def _update(
    beliefs: Shorts,
    messages: Shorts,
    signs: Shorts,
    awake: Indices,
    count: int,
    lift: int,
    scratch: Shorts,
    places: NDArray[np.int64],
) -> int:
    """Update one row of the base matrix. Returns the sum over its checks of P(satisfied) − P(violated)."""
    number, head, shift = awake[0], awake[1], awake[2]
    degree, agreement = len(messages) // len(signs), splat(0)
    for lane in range(0, lift, LANES):
        # The lanes past the lift start without bias, so their checks say nothing.
        sign, before = load(signs, lane), splice(lift - lane, splat(-1), splat(0))
        for edge in range(count):
            place, slot = shift[edge] + lane, lane * degree + number[edge] * LANES
            place += head[edge] - lift * (place >= lift)
            places[edge] = place
            prefetch(beliefs, place + 2 * LANES)
            prefetch(messages, slot + degree * LANES)
            without = load(beliefs, place) - load(messages, slot)
            doubt = _doubt(magnitude(without))
            store(scratch, 3 * LANES * edge, without)
            store(scratch, 3 * LANES * edge + LANES, doubt)
            store(scratch, 3 * LANES * edge + 2 * LANES, before)
            sign, before = sign ^ without, before - times(before, doubt)
        agreement = agreement + with_sign(times(before, splat(_AGREED + 1)), sign)
        after = splat(-1)
        for edge in range(count - 1, -1, -1):
            without = load(scratch, 3 * LANES * edge)
            others = times(load(scratch, 3 * LANES * edge + 2 * LANES), after)
            after = after - times(after, load(scratch, 3 * LANES * edge + LANES))
            belief = clamp(without + with_sign(_size(others), sign ^ without), splat(_FIRMEST))
            store(beliefs, places[np.uint64(edge)], belief)
            # Only what fitted counts as told. The belief then stays the sum of its prior and its messages.
            store(messages, lane * degree + number[np.uint64(edge)] * LANES, belief - without)
    for edge in range(count):
        wrapped = min((shift[edge] - lift) % LANES, shift[edge])
        store(beliefs, head[edge], splice(wrapped, load(beliefs, head[edge] + lift), load(beliefs, head[edge])))
    return int(total(agreement))


@inlined
def _update_narrow(state: State, space: Scratch, parities: Shorts, row: int) -> int:
    """`_prepare` and `_update` in one, for a lift that fits into one vector.

    A column is stored twice in a row, turned as its last check saw it. So one load turns it as the next check needs.
    """
    lift, starts, column, shift, _, beliefs, messages = state
    _, places, scratch, rest, turns = space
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
        doubt = _doubt(magnitude(without))
        store(scratch, 3 * LANES * count, without)
        store(scratch, 3 * LANES * count + LANES, doubt)
        store(scratch, 3 * LANES * count + 2 * LANES, before)
        sign, before = sign ^ without, before - times(before, doubt)
        places[np.uint64(count)] = edge
        count += 1
    store(parities, row * LANES, parity)
    sign, after = sign ^ parity, splat(-1)
    for number in range(count - 1, -1, -1):
        awake = np.uint64(places[np.uint64(number)])
        own, without = np.uint64(column[awake]), load(scratch, 3 * LANES * number)
        others = times(load(scratch, 3 * LANES * number + 2 * LANES), after)
        after = after - times(after, load(scratch, 3 * LANES * number + LANES))
        belief = clamp(without + with_sign(_size(others), sign ^ without), splat(_FIRMEST))
        store(beliefs, 2 * LANES * np.int64(own), belief)
        store(beliefs, 2 * LANES * np.int64(own) + lift, belief)
        store(messages, np.int64(awake) * LANES, belief - without)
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
