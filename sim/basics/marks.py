"""Marks: digests by which rounds are recognised, wherever they stand in whatever file.

Each of the columns x, y, a and b is taken alone, as bits, so that one site can mark its own. An *event* is the end of a
run of at least five equal bits. A mark is a digest of the gaps between 37 events that follow each other. It depends
neither on where the file begins, nor on which value is called 0.

    Never by chance    Whatever the bias of the bits, an event falls on a given round with a chance of at most 1/12.
                       So independent rounds have the same 36 gaps with a chance below 2^-129.
    Always found       Every possible mark has a pseudo-random rank, and the lowest in each window of rounds is kept
                       (winnowing: Schleimer, Wilkerson and Aiken, 2003). Two logs that share a window keep the same.

So half of a shared stretch must hold 37 events in some column, which fair inputs have many times over.

A file that is too short for that is known by its *opening*: the fewest first rounds that chance would not repeat.
"""

import base64
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from hashlib import blake2b
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

COLUMNS = "xyab"
Bits = NDArray[np.uint8]
"""Rounds, one a byte. Bit i of each is its value in `COLUMNS[i]`."""

MARK_BYTES = 16
RUN = 5
OPENING_ROUNDS = 2048
"""The most first rounds of a file that are looked at."""
_GAPS = 36
_WINDOW = 5000
"""Half of the shortest stretch that is always found. The other half leaves room for the events of its last mark."""
_WINDOWS_KEPT = 2000
"""A record keeps the marks of so many windows, so that it is small and still finds a thousandth of its log."""
_RARE_BITS = 104
"""Rounds that chance repeats less often than once in 2 to this power are taken for a copy."""
_BLOCK = 128
_BATCH = 1 << 21
_DIGEST = np.dtype(f"S{MARK_BYTES}")
_MARK = np.dtype([("round", np.int64), ("rank", np.uint64), ("digest", _DIGEST)])
_MIXER = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True, kw_only=True)
class Repeat:
    """Rounds that stand twice in a log."""

    first: int
    again: int
    """Two rounds, counted from 0, from which on the log is the same."""
    chance: float = 0.0
    """The chance that an honest log has such a repeat. Zero stands for less than 1e-17."""


@dataclass(frozen=True, kw_only=True)
class Marks:
    """The marks of one log, which may be joined from several files."""

    by_column: dict[str, NDArray[Any]]
    """The round, rank and digest of each mark."""
    openings: list[dict[str, bytes]]
    """For each file, the mark of its opening in Alice's columns, in Bob's, and in all four."""
    bounds: list[int]
    """The round at which each file begins, and last the number of rounds."""

    def of(self, columns: str) -> "Marks":
        """The marks that depend on these columns alone."""
        return replace(
            self,
            by_column={name: marks for name, marks in self.by_column.items() if name in columns},
            openings=[
                {group: mark for group, mark in opening.items() if set(group) <= set(columns)}
                for opening in self.openings
            ],
        )

    def record(self, file: int | None = None) -> bytes:
        """The marks to keep, one after another, for the whole log or for one of its files."""
        start, stop = (0, self.bounds[-1]) if file is None else self.bounds[file : file + 2]
        window = max(_WINDOW, (stop - start) // _WINDOWS_KEPT)
        openings = self.openings if file is None else [self.openings[file]]
        digests = [mark for opening in openings for mark in opening.values()]
        for marks in self.by_column.values():
            within = marks[slice(*np.searchsorted(marks["round"], [start, stop]))]
            digests.append(within["digest"][winnowed(within["round"], within["rank"], window)].tobytes())
        return b"".join(digests)

    def meets(self, record: bytes) -> bool:
        """Whether this log shares rounds with another, given the other's `record`."""
        wanted, known = np.frombuffer(record, _DIGEST), self._sorted
        return bool((np.searchsorted(known, wanted, "right") > np.searchsorted(known, wanted, "left")).any())

    @cached_property
    def _sorted(self) -> NDArray[np.bytes_]:
        openings = np.array([mark for opening in self.openings for mark in opening.values()], _DIGEST)
        return np.sort(np.concatenate([openings, *(marks["digest"] for marks in self.by_column.values())]))

    def repeats(self) -> Iterator[Repeat]:
        """The first repeat in each column that has one."""
        for marks in self.by_column.values():
            ordered = marks[np.argsort(marks["digest"], kind="stable")]
            twins = np.flatnonzero(ordered["digest"][1:] == ordered["digest"][:-1])
            if len(twins):
                earliest = twins[np.argmin(ordered["round"][twins + 1])]
                yield Repeat(first=int(ordered["round"][earliest]), again=int(ordered["round"][earliest + 1]))


def marks_to_text(record: bytes) -> str:
    return base64.b64encode(record).decode()


def marks_from_text(text: str) -> bytes:
    """Raises ValueError or TypeError for anything else than `marks_to_text` gives."""
    return np.frombuffer(base64.b64decode(text, validate=True), _DIGEST).tobytes()


class Marker:
    """Takes a log's rounds in order, and keeps only their marks."""

    def __init__(self, columns: str, openings: Sequence[Bits]) -> None:
        """`openings` has the first `OPENING_ROUNDS` of each file, or all of a shorter one."""
        self._columns, self._openings = columns, openings
        self._file_rounds = [0] * len(openings)
        self._waiting: list[Bits] = []
        self._marked_rounds = 0
        self._last_bits: Bits = np.zeros(0, np.uint8)
        self._last_events = {name: np.zeros(0, np.int64) for name in columns}
        self._marks = {name: [np.zeros(0, _MARK)] for name in columns}
        self._longest_lull = 0
        self._blocks = _opening_blocks(openings) if len(openings) > 1 else {}
        self._overlap: tuple[int, int, int] | None = None

    def add(self, file: int, bits: Bits) -> None:
        """The next rounds, which belong to the file with this number."""
        if self._blocks and not self._overlap:
            self._seek_openings(file, bits)
        self._file_rounds[file] += len(bits)
        self._waiting.append(bits)
        if sum(self._file_rounds) - self._marked_rounds >= _BATCH:
            self._mark_waiting()

    def finish(self) -> Marks:
        self._mark_waiting()
        joined = {name: np.concatenate(batches) for name, batches in self._marks.items()}
        groups = [group for group in ("xa", "yb", COLUMNS) if set(group) <= set(self._columns)]
        return Marks(
            by_column={name: marks[winnowed(marks["round"], marks["rank"], _WINDOW)] for name, marks in joined.items()},
            openings=[
                {group: mark for group in groups if (mark := _opening_mark(opening, group))}
                for opening in self._openings
            ],
            bounds=[0, *np.cumsum(self._file_rounds).tolist()],
        )

    @property
    def longest_lull(self) -> int:
        """The most rounds in a row without an event in x. A short cycle of inputs has none, and so leaves no marks."""
        if "x" not in self._columns:
            return 0
        return max(self._longest_lull, self._marked_rounds - int(self._last_events["x"].max(initial=0)))

    def overlaps(self, marks: Marks) -> Iterator[Repeat]:
        """Files that begin alike, and a file whose first 256 rounds stand within another."""
        if self._overlap:
            opened, offset, place = self._overlap
            first, again = sorted([marks.bounds[opened] + offset, place])
            yield Repeat(first=first, again=again)
        pairs_of_files = len(self._openings) * (len(self._openings) - 1) / 2
        by_content = sorted(range(len(self._openings)), key=lambda file: self._openings[file].tobytes())
        for one, other in map(sorted, pairwise(by_content)):
            shorter, longer = sorted((self._openings[one], self._openings[other]), key=len)
            if len(shorter) and np.array_equal(shorter, longer[: len(shorter)]):
                chance = pairs_of_files * 2 ** -_rarity(shorter)[-1]
                yield Repeat(first=marks.bounds[one], again=marks.bounds[other], chance=chance)

    def _seek_openings(self, file: int, bits: Bits) -> None:
        data = bits.tobytes()
        for start in range(0, len(data), _BLOCK):
            opened, offset = self._blocks.get(data[start : start + _BLOCK], (file, 0))
            if opened != file and _rarity(bits[start : start + _BLOCK])[-1] >= _RARE_BITS:
                self._overlap = opened, offset, sum(self._file_rounds) + start
                return

    def _mark_waiting(self) -> None:
        bits = np.concatenate([self._last_bits, *self._waiting])
        start = self._marked_rounds - len(self._last_bits)
        self._waiting, self._last_bits, self._marked_rounds = [], bits[-RUN:], start + len(bits)
        changes = bits[1:] ^ bits[:-1]
        ends_a_run = changes[RUN - 1 :].copy()
        for earlier in range(1, RUN):
            ends_a_run &= ~changes[RUN - 1 - earlier : len(changes) - earlier][: len(ends_a_run)]
        for name in self._columns:
            fresh = np.flatnonzero((ends_a_run & _mask(name)) > 0) + (start + RUN)
            if name == "x":
                lulls = np.diff(fresh, prepend=self._last_events[name].max(initial=0))
                self._longest_lull = max(self._longest_lull, int(lulls.max(initial=0)))
            events = np.concatenate([self._last_events[name], fresh])
            self._last_events[name] = events[-_GAPS:]
            if len(events) > _GAPS:
                self._marks[name].append(_marks_at(events, name))


def winnowed(rounds: NDArray[np.int64], ranks: NDArray[np.uint64], window: int) -> NDArray[np.intp]:
    """The indices of the marks that have the lowest rank in some window of so many rounds. The outermost stay too.

    A mark goes if both its neighbours rank lower and lie within one window, as no window then holds it without one of
    them. That is repeated until none goes.

    >>> winnowed(np.arange(7), np.array([5, 9, 1, 8, 7, 6, 2]), 3).tolist()
    [0, 2, 5, 6]
    """
    kept = np.arange(len(rounds))
    while True:
        stays = np.ones(len(kept), np.bool_)
        stays[1:-1] = (ranks[1:-1] < ranks[:-2]) | (ranks[1:-1] <= ranks[2:]) | (rounds[2:] - rounds[:-2] > window)
        if len(places := np.flatnonzero(stays)) == len(kept):
            return kept
        kept, rounds, ranks = kept.take(places), rounds.take(places), ranks.take(places)


def _marks_at(events: NDArray[np.int64], column: str) -> NDArray[Any]:
    """A mark could begin at each event but the last 36. Only those that winnowing keeps get a digest."""
    rounds, ranks = events[:-_GAPS], np.zeros(len(events) - _GAPS, np.uint64)
    for later in range(_GAPS // 6, _GAPS + 1, _GAPS // 6):
        ranks += (events[later:][: len(rounds)] - rounds).view(np.uint64)
        ranks *= _MIXER
    kept = winnowed(rounds, ranks, _WINDOW)
    gaps = np.diff(sliding_window_view(events, _GAPS + 1)[kept]).astype("<u4")
    marks = np.zeros(len(kept), _MARK)
    marks["round"], marks["rank"], marks["digest"] = rounds[kept], ranks[kept], [_digest(row, column) for row in gaps]
    return marks


def _opening_mark(opening: Bits, columns: str) -> bytes | None:
    """The mark of a file's opening; None if chance could repeat it. Bits count relative to the first round's."""
    bits = (opening ^ opening[:1]) & _mask(columns)
    for length in (_BLOCK, len(bits)):  # most openings are rare at once
        if len(rare := np.flatnonzero(_rarity(bits[:length]) >= _RARE_BITS)):
            return _digest(bits[: rare[0] + 1], f"opening {columns}")
    return None


def _opening_blocks(openings: Sequence[Bits]) -> dict[bytes, tuple[int, int]]:
    """A copy of 256 rounds holds a whole block, at one of 128 offsets. Each is listed with its file and offset."""
    return {
        opening[offset : offset + _BLOCK].tobytes(): (file, offset)
        for file, opening in enumerate(openings)
        for offset in range(min(_BLOCK, len(opening) - _BLOCK + 1))
    }


def _rarity(bits: Bits) -> NDArray[np.float64]:
    """For each beginning of these rounds, −log₂ of the highest chance that any steady device has of giving it."""
    counts = np.cumsum(bits[:, None] == np.unique(bits), axis=0)
    lengths = np.arange(1, len(bits) + 1)
    rarity: NDArray[np.float64] = lengths * np.log2(lengths) - (counts * np.log2(np.maximum(counts, 1))).sum(axis=1)
    return rarity


def _mask(columns: str) -> np.uint8:
    return np.uint8(sum(1 << COLUMNS.index(name) for name in columns))


def _digest(data: NDArray[Any], kind: str) -> bytes:
    return blake2b(data.data, digest_size=MARK_BYTES, person=kind.encode()).digest()
