"""Build the graph of a code of any length and rate. The same arguments always give the same graph."""

from functools import lru_cache

import numpy as np

from ec.codes.graph import Graph, Indices
from ec.codes.placement import place_edges
from ec.codes.profiles import Profile, Shares

_MAX_LIFT = 1024


@lru_cache(maxsize=32)
def build_graph(length: int, syndrome_bits: int, profile: Profile, variant: int = 0) -> Graph:
    """A graph over at least `length` bits with at most `syndrome_bits` checks; `length` checks reveal every bit."""
    if syndrome_bits >= length:
        nothing = np.zeros(1, np.int32)
        starts = np.arange(2, dtype=np.int32)
        return Graph(lift=length, columns=1, starts=starts, column=nothing, shift=nothing, cuts=nothing)
    lift = _choose_lift(length, syndrome_bits, profile)
    return _build(-(-length // lift), syndrome_bits // lift, lift, profile, variant)


def _choose_lift(length: int, syndrome_bits: int, profile: Profile) -> int:
    """The lift that wastes fewest syndrome bits and vector lanes, and leaves enough rows for the top degree."""
    if syndrome_bits == 0:
        return profile.lanes if length > 1000 else 1
    if profile.leaves:
        room = (length - syndrome_bits) * (1 / profile.core_rate - 1) / 24
    else:
        room = syndrome_bits / profile.least_rows
    highest = int(max(1, min(_MAX_LIFT, room, length / 500)))
    lifts = np.arange(highest // 2 + 1, highest + 1)
    idle_lanes = -lifts % profile.lanes / (lifts + -lifts % profile.lanes)
    unsent = syndrome_bits % lifts / min(syndrome_bits, length - syndrome_bits)
    return int(lifts[np.argmin(unsent + 0.01 * idle_lanes + 2e-4 * highest / lifts)])


def _degrees(shares: Shares, count: int, most: int) -> Indices:
    """`count` degrees in rising order, in the given shares."""
    degrees, weights = np.array(shares).T
    places = np.searchsorted(np.cumsum(weights) / weights.sum(), (np.arange(count) + 0.5) / max(count, 1))
    return np.array(np.minimum(degrees[places], most), np.int32)


@lru_cache(maxsize=128)
def _build(columns: int, rows: int, lift: int, profile: Profile, variant: int) -> Graph:
    rng = np.random.default_rng([columns, rows, lift, variant])
    core_rows = min(rows, max(3, round((columns - rows) * (1 / profile.core_rate - 1)))) if profile.leaves else rows
    leaves = rows - core_rows
    core_columns = columns - leaves
    ring = np.arange(core_rows if core_rows >= 3 else 0)
    # One turn of the ring shifts by one lane, which joins all its copies into a single cycle.
    edges = np.concatenate([[ring, ring, 0 * ring], [(ring + 1) % max(core_rows, 1), ring, ring == core_rows - 1]], 1)
    most = core_rows if core_rows <= 3 else max(3, core_rows // 3)
    others = core_columns - len(ring)
    pairs = min(round(len(ring) * (profile.pairs - 2) / 2), others)
    degrees = np.concatenate([np.full(pairs, 2, np.int32), _degrees(profile.columns, others - pairs, most)])
    edges = _connect(edges.astype(np.int32), len(ring), degrees, core_rows, lift, len(ring), rng)
    if leaves:
        # Rows now pick columns as columns picked rows, so the matrix is transposed meanwhile.
        degrees = rng.permutation(_degrees(profile.leaves, leaves, core_columns))
        edges = _connect(edges[[1, 0, 2]], core_rows, degrees, core_columns, lift, 0, rng)[[1, 0, 2]]
        leaf = np.arange(leaves, dtype=np.int32)
        edges = np.concatenate([edges, [core_rows + leaf, core_columns + leaf, 0 * leaf]], 1)
    row, column, shift = edges[:, np.lexsort((edges[1], edges[0]))]
    if profile.turns_columns:
        shift = (shift + rng.integers(lift, size=columns, dtype=np.int32)[column]) % np.int32(lift)
    starts = np.searchsorted(row, np.arange(rows + 1)).astype(np.int32)
    order = np.lexsort((_reversed_bits(np.arange(len(row)) - starts[row]), row))
    cuts = np.zeros(rows, np.int32)
    return Graph(lift=lift, columns=columns, starts=starts, column=column[order], shift=shift[order], cuts=cuts)


def _reversed_bits(places: Indices) -> Indices:
    """Sorted by these, each half of a row has every second edge, and so every kind of column. So has each quarter."""
    width = int(places.max(initial=0)).bit_length()
    return sum(((places >> bit & 1) << (width - bit) for bit in range(width)), 0 * places)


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
    place_edges(joined, edges.shape[1], decks, np.repeat(degrees, degrees), targets, lift, ring)
    return joined
