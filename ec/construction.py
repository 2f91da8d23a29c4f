"""Build the graph of a code of any length and rate. The same arguments always give the same graph."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from diqkd_jit import kernel
from ec.graph import Graph, Indices
from ec.profiles import Profile, Shares, choose_profile
from ec.vector import LANES

_MAX_LIFT = 1024
_WORK = 6_000_000
"""Steps spent on avoiding 4-cycles, low degrees first. Graphs that need more are too dense to avoid them."""
_RING_GAP = 12
"""Least distance along the ring between two edges of a degree-3 column. Closer ones trap the decoder."""


def build_graph(length: int, syndrome_bits: int, variant: int = 0) -> Graph:
    """A graph over at least `length` bits with at most `syndrome_bits` checks; `length` checks reveal every bit."""
    if syndrome_bits >= length:
        nothing = np.zeros(1, np.int32)
        starts = np.arange(2, dtype=np.int32)
        return Graph(lift=length, columns=1, core_columns=1, starts=starts, column=nothing, shift=nothing)
    profile = choose_profile(length, syndrome_bits)
    lift = _choose_lift(length, syndrome_bits, profile)
    return _build(-(-length // lift), syndrome_bits // lift, lift, profile, variant)


def _choose_lift(length: int, syndrome_bits: int, profile: Profile) -> int:
    """The lift that wastes fewest syndrome bits and vector lanes, and leaves enough rows for the top degree."""
    if syndrome_bits == 0:
        return LANES if length > 1000 else 1
    if profile.leaves:
        room = (length - syndrome_bits) * (1 / profile.core_rate - 1) / 24
    else:
        room = syndrome_bits / (3.5 * profile.top_degree)
    highest = int(max(1, min(_MAX_LIFT, room, length / 500)))
    lifts = np.arange(highest // 2 + 1, highest + 1)
    idle_lanes = -lifts % LANES / (lifts + -lifts % LANES)
    unsent = syndrome_bits % lifts / min(syndrome_bits, length - syndrome_bits)
    return int(lifts[np.argmin(unsent + 0.01 * idle_lanes + 2e-4 * highest / lifts)])


def _degrees(shares: Shares, count: int, most: int) -> Indices:
    """`count` degrees in rising order, in the given shares."""
    degrees, weights = np.array(shares).T
    places = np.searchsorted(np.cumsum(weights) / weights.sum(), (np.arange(count) + 0.5) / max(count, 1))
    return np.array(np.minimum(degrees[places], most), np.int32)


@lru_cache(maxsize=32)
def _build(columns: int, rows: int, lift: int, profile: Profile, variant: int) -> Graph:
    rng = np.random.default_rng([columns, rows, lift, variant])
    core_rows = min(rows, max(3, round((columns - rows) * (1 / profile.core_rate - 1)))) if profile.leaves else rows
    leaves = rows - core_rows
    core_columns = columns - leaves
    ring = np.arange(core_rows if core_rows >= 3 else 0)
    # One turn of the ring shifts by one lane, which joins all its copies into a single cycle.
    edges = np.concatenate([[ring, ring, 0 * ring], [(ring + 1) % max(core_rows, 1), ring, ring == core_rows - 1]], 1)
    most = core_rows if core_rows <= 3 else max(3, core_rows // 3)
    degrees = _degrees(profile.columns, core_columns - len(ring), most)
    edges = _connect(edges.astype(np.int32), len(ring), degrees, core_rows, lift, len(ring), rng)
    if leaves:
        # Rows now pick columns as columns picked rows, so the matrix is transposed meanwhile.
        degrees = rng.permutation(_degrees(profile.leaves, leaves, core_columns))
        edges = _connect(edges[[1, 0, 2]], core_rows, degrees, core_columns, lift, 0, rng)[[1, 0, 2]]
        leaf = np.arange(leaves, dtype=np.int32)
        edges = np.concatenate([edges, [core_rows + leaf, core_columns + leaf, 0 * leaf]], 1)
    row, column, shift = np.ascontiguousarray(edges[:, np.argsort(edges[0], kind="stable")])
    starts = np.searchsorted(row, np.arange(rows + 1)).astype(np.int32)
    return Graph(lift=lift, columns=columns, core_columns=core_columns, starts=starts, column=column, shift=shift)


def _connect(
    edges: Indices, first: int, degrees: Indices, targets: int, lift: int, ring: int, rng: np.random.Generator
) -> Indices:
    """Add nodes `first`, `first` + 1, … of the given degrees to `edges`, whose lines are target, node and shift.

    Targets are dealt from one shuffled deck after another, so that each meets the same mix of degrees.
    """
    count = int(degrees.sum())
    if count == 0:
        return edges
    decks = rng.permuted(np.tile(np.arange(targets, dtype=np.int32), (count // targets + 2, 1)), axis=1).ravel()
    node = np.repeat(np.arange(first, first + len(degrees), dtype=np.int32), degrees)
    joined = np.concatenate([edges, [decks[:count], node, rng.integers(lift, size=count, dtype=np.int32)]], 1)
    _place(joined, edges.shape[1], decks, np.repeat(degrees, degrees), targets, lift, ring)
    return joined


@kernel
def _place(edges: Indices, fixed: int, deck: Indices, degree: Indices, targets: int, lift: int, ring: int) -> None:
    """Settle each new edge on one of the next targets in the deck, with a shift that closes no 4-cycle if any does."""
    target, node, shift = edges[0], edges[1], edges[2]
    last_of_target, last_of_node = np.full(targets, -1), np.full(node.max() + 1, -1)
    next_of_target, next_of_node = np.empty(len(node), np.int64), np.empty(len(node), np.int64)
    # For every other node, the offsets at which the present node already reaches it through a shared target.
    met_by, last_meeting = np.full(len(last_of_node), -1), np.empty(len(last_of_node), np.int64)
    offsets, next_meeting, meetings = np.empty(len(node), np.int64), np.empty(len(node), np.int64), 0
    cycles: NDArray[np.int64] = np.zeros(lift, np.int64)
    work = 0
    for edge in range(len(node)):
        own, dealt = node[edge], edge - fixed
        if dealt >= 0:
            if last_of_node[own] < 0:
                meetings = 0
            least, pick, start = 1 << 40, dealt, shift[edge]
            for place in range(dealt, len(deck)):
                if least == 0 or (place >= dealt + max(4, 24 // lift) and least < 1 << 40):
                    break
                candidate, other = deck[place], last_of_node[own]
                cycles[:] = 0
                while other >= 0 and target[other] != candidate:
                    if ring and degree[dealt] == 3:
                        for turn in range(-1, 2):
                            if abs(candidate - target[other] - turn * ring) < min(_RING_GAP, ring * lift // 8):
                                cycles[(shift[other] + turn) % lift] += 4
                    other = next_of_node[other]
                if other >= 0:
                    continue
                other = last_of_target[candidate]
                while other >= 0 and work < _WORK:
                    work += 1
                    meeting = last_meeting[node[other]] if met_by[node[other]] == own else -1
                    while meeting >= 0:
                        cycles[(shift[other] + offsets[meeting]) % lift] += 1
                        meeting, work = next_meeting[meeting], work + 1
                    other = next_of_target[other]
                for step in range(lift):
                    if cycles[(start + step) % lift] < least:
                        pick, shift[edge] = place, (start + step) % lift
                        least = cycles[shift[edge]]
                        if least == 0:
                            break
            deck[dealt], deck[pick] = deck[pick], deck[dealt]
            target[edge] = deck[dealt]
            other = last_of_target[target[edge]]
            while other >= 0 and work < _WORK:
                offsets[meetings] = shift[edge] - shift[other]
                next_meeting[meetings] = last_meeting[node[other]] if met_by[node[other]] == own else -1
                met_by[node[other]], last_meeting[node[other]] = own, meetings
                meetings += 1
                other = next_of_target[other]
        next_of_target[edge], last_of_target[target[edge]] = last_of_target[target[edge]], edge
        next_of_node[edge], last_of_node[own] = last_of_node[own], edge
