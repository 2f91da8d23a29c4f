"""Give each new edge of a graph a target and a shift, avoiding the short cycles that trap a decoder."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from diqkd_jit import inner, kernel
from ec.codes.graph import Indices

Integers = NDArray[np.int64]

_WORK = 6_000_000
"""Steps spent on avoiding 4-cycles, low degrees first. Graphs that need more are too dense to avoid them."""
_RING_GAP = 12
"""Least distance along the ring between two edges of a column of degree 2 or 3. Closer ones trap the decoder."""
_END, _NO_PLACE = -1, 1 << 40


class _Edges(NamedTuple):
    """The edges placed so far, in linked lists by target and by node."""

    target: Indices
    node: Indices
    shift: Indices
    last_of_target: Integers
    last_of_node: Integers
    next_of_target: Integers
    next_of_node: Integers


class _Meetings(NamedTuple):
    """For every other node, a linked list of the offsets at which the present one reaches it through a target."""

    met_by: Integers
    last: Integers
    following: Integers
    offset: Integers


@kernel
def place_edges(lines: Indices, fixed: int, deck: Indices, degree: Indices, targets: int, lift: int, ring: int) -> None:
    """Settle each edge after the `fixed` ones on one of the next targets in the deck, with its best shift.

    The last edge has the highest node.
    """
    count, nodes = lines.shape[1], lines[1, -1] + 1
    edges = _Edges(lines[0], lines[1], lines[2], _ends(targets), _ends(nodes), _ends(count), _ends(count))
    meetings = _Meetings(_ends(nodes), _ends(nodes), _ends(count), _ends(count))
    cycles, work, met = np.zeros(lift, np.int64), 0, 0
    for edge in range(fixed):
        _link(edges, edge)
    for edge in range(fixed, count):
        dealt, own, start = edge - fixed, edges.node[edge], edges.shift[edge]
        fewest, pick = _NO_PLACE, dealt
        for place in range(dealt, len(deck)):
            if fewest == 0 or (place >= dealt + max(4, 24 // lift) and fewest < _NO_PLACE):
                break
            if _is_joined(edges, own, deck[place]):
                continue
            cycles[:] = 0
            if ring and degree[dealt] <= 3:
                _count_ring_traps(edges, own, deck[place], ring, cycles)
            work = _count_four_cycles(edges, meetings, own, deck[place], cycles, work)
            shift = _best_shift(cycles, start)
            if cycles[shift] < fewest:
                fewest, pick, edges.shift[edge] = cycles[shift], place, shift
        deck[dealt], deck[pick] = deck[pick], deck[dealt]
        edges.target[edge] = deck[dealt]
        if edges.last_of_node[own] == _END:
            met = 0
        if work < _WORK:
            met = _note_meetings(edges, meetings, edge, met)
        _link(edges, edge)


@inner
def _ends(count: int) -> Integers:
    ends = np.zeros(count, np.int64)
    for i in range(count):
        ends[i] = _END
    return ends


@inner
def _link(edges: _Edges, edge: int) -> None:
    target, node = edges.target[edge], edges.node[edge]
    edges.next_of_target[edge], edges.last_of_target[target] = edges.last_of_target[target], edge
    edges.next_of_node[edge], edges.last_of_node[node] = edges.last_of_node[node], edge


@inner
def _is_joined(edges: _Edges, node: int, target: int) -> bool:
    edge = edges.last_of_node[node]
    while edge != _END and edges.target[edge] != target:
        edge = edges.next_of_node[edge]
    return bool(edge != _END)


@inner
def _count_ring_traps(edges: _Edges, node: int, target: int, ring: int, cycles: Integers) -> None:
    """A shift that lands near one of the node's other edges, along the ring, counts as four cycles."""
    lift, edge = len(cycles), edges.last_of_node[node]
    while edge != _END:
        for turn in range(-1, 2):
            if abs(target - edges.target[edge] - turn * ring) < min(_RING_GAP, ring * lift // 8):
                cycles[(edges.shift[edge] + turn) % lift] += 4
        edge = edges.next_of_node[edge]


@inner
def _count_four_cycles(edges: _Edges, meetings: _Meetings, node: int, target: int, cycles: Integers, work: int) -> int:
    """Add the 4-cycles that each shift would close. Returns the work done so far."""
    edge = edges.last_of_target[target]
    while edge != _END and work < _WORK:
        other, work = edges.node[edge], work + 1
        meeting = meetings.last[other] if meetings.met_by[other] == node else _END
        while meeting != _END:
            cycles[(edges.shift[edge] + meetings.offset[meeting]) % len(cycles)] += 1
            meeting, work = meetings.following[meeting], work + 1
        edge = edges.next_of_target[edge]
    return work


@inner
def _best_shift(cycles: Integers, start: int) -> int:
    """The first with the fewest cycles, going round from `start`."""
    best = start
    for step in range(1, len(cycles)):
        if cycles[best] == 0:
            break
        if cycles[(start + step) % len(cycles)] < cycles[best]:
            best = (start + step) % len(cycles)
    return best


@inner
def _note_meetings(edges: _Edges, meetings: _Meetings, new: int, met: int) -> int:
    """The new edge's node meets all the others on its target. `met` counts its meetings, and is returned."""
    node, edge = edges.node[new], edges.last_of_target[edges.target[new]]
    while edge != _END:
        other = edges.node[edge]
        meetings.offset[met] = edges.shift[new] - edges.shift[edge]
        meetings.following[met] = meetings.last[other] if meetings.met_by[other] == node else _END
        meetings.met_by[other], meetings.last[other] = node, met
        met, edge = met + 1, edges.next_of_target[edge]
    return met
