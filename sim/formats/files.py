"""The files of a Bell test and how to read them; and a log's rounds as a stream of codes."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from itertools import zip_longest

import numpy as np
from numpy.typing import NDArray

from sim.basics import values
from sim.basics.errors import InputError
from sim.basics.files import PathLike
from sim.formats.header import Columns, parse_columns
from sim.formats.labels import parse_values
from sim.formats.layouts.shape import Hints
from sim.formats.pairing import Trials, as_trials, trial_places
from sim.formats.records import Codes, Encoder, blank_code
from sim.formats.sheets import open_sheet
from sim.formats.tables import Sheet

_PIECE = 1 << 18


@dataclass(frozen=True)
class Piece:
    """Rounds that follow each other, with the lines that they are on."""

    codes: Codes
    lines: NDArray[np.int64]
    trials: Trials
    """Empty if the file has no trial numbers."""

    def trial_bytes(self) -> bytes:
        """The same for the same trials, however a file wrote them."""
        trials = self.trials if self.trials.dtype == np.int64 else as_trials(list(map(str, self.trials.tolist())))
        return trials.astype("<i8").tobytes() if trials.dtype == np.int64 else repr(trials.tolist()).encode()

    def __add__(self, other: "Piece") -> "Piece":
        return Piece(
            np.concatenate([self.codes, other.codes]),
            np.concatenate([self.lines, other.lines]),
            np.concatenate([self.trials, other.trials]),
        )

    def __getitem__(self, rows: slice) -> "Piece":
        return Piece(self.codes[rows], self.lines[rows], self.trials[rows])


@dataclass(frozen=True, kw_only=True)
class LabFiles:
    """One joint file, Alice's and Bob's, or one party's alone; and the options that say how to read them."""

    paths: tuple[PathLike, ...]
    only: str | None = None
    """The columns of one party's log, such as "xa"."""
    columns: str | None = None
    no_click: str | None = None
    key_input: str | int | None = None
    decimal: str | None = None
    sheet: str | None = None
    values: str | Sequence[str] | None = None
    bit_order: str | None = None
    sheets: dict[str, Sheet] = field(default_factory=dict, init=False, compare=False)
    """The files as they were last opened, by their roles."""
    labels: dict[str, list[str]] = field(default_factory=dict, init=False, compare=False)
    """By the same, notes on what their labels were taken for."""
    warnings: dict[str, str] = field(default_factory=dict, init=False, compare=False)

    def __str__(self) -> str:
        return " with ".join(map(str, self.paths))

    @property
    def roles(self) -> str:
        return self.only or "xyab"

    @property
    def sides(self) -> dict[str, PathLike]:
        """Each file, by the roles of its columns."""
        return dict(zip([self.roles] if len(self.paths) == 1 else ["xa", "yb"], self.paths, strict=True))

    def mapped(self, roles: str) -> Columns:
        """What `--columns` says of the file with these roles."""
        return parse_columns(self.columns, [*roles, "count", "probability"] if roles == "xyab" else [*roles, "trial"])

    def open(self, roles: str, trial: int | None = None) -> AbstractContextManager[Sheet]:
        columns = self.mapped(roles) if trial is None else self.mapped(roles) | {"trial": trial}
        bit_order = self.bit_order and values.one_of("bit_order", self.bit_order, ("ab", "ba"))
        return open_sheet(self.sides[roles], Hints(columns=columns, bit_order=bit_order), tuple(roles), self.sheet)

    def encoder(self, roles: str, *, listed: bool = False) -> Encoder:
        return Encoder(roles, self.no_click, parse_values(self.values), listed=listed)

    def pieces(self) -> Iterator[Piece]:
        """All rounds, in pieces of `_PIECE`. The lines are those of the first file."""
        streams = list(map(self._side, self.sides, self._trial_places()))
        if len(streams) == 1:
            absent = blank_code(set("xyab") - set(self.roles))
            yield from (replace(piece, codes=piece.codes + absent) for piece in streams[0])
            return
        for hers, his in zip_longest(*streams):
            if hers and his:
                self._check_trials(hers, his)
            if not (hers and his and len(hers.codes) == len(his.codes)):
                shorter = self.paths[int(np.argmin([len(part.codes) if part else 0 for part in (hers, his)]))]
                raise InputError(
                    f"{shorter} has fewer rounds than the other file; the two must list the same rounds in order."
                )
            yield Piece(hers.codes + his.codes, hers.lines, hers.trials)

    def _trial_places(self) -> list[int | None]:
        """For each file the column of its trial numbers, if there will be others to compare them with."""
        unmatched: list[int | None] = [None] * len(self.paths)
        first = next(iter(self.sides))
        if first == "xyab" or self.mapped(first).get("trial", "") is None:
            return unmatched
        headers = []
        for roles in self.sides:
            with self.open(roles) as sheet:
                headers.append(sheet.header)
        places = trial_places(headers)
        if None not in places:
            return places
        for path, header, place in zip(self.paths, headers, places, strict=True):
            if place is not None:
                self.warnings["unmatched-rows"] = (
                    f"Only {path} numbers its rounds, in the column {values.quoted(header.names[place])}, so the rows "
                    "are matched by their order. One lost row would pair all later ones wrongly."
                )
        return unmatched

    def _check_trials(self, hers: Piece, his: Piece) -> None:
        both = min(len(hers.trials), len(his.trials))
        for row in np.flatnonzero(hers.trials[:both] != his.trials[:both])[:1]:
            her_trial, his_trial = (values.quoted(piece.trials[row : row + 1].tolist()[0]) for piece in (hers, his))
            raise InputError(
                f"the trial numbers part at line {hers.lines[row]} of {self.paths[0]}, which has {her_trial}, where "
                f"line {his.lines[row]} of {self.paths[1]} has {his_trial}; restore the lost or moved round. If those "
                "columns do not number the same trials, say --columns trial=NAME or trial=none."
            )

    def _side(self, roles: str, trial: int | None = None) -> Iterator[Piece]:
        with self.open(roles, trial) as sheet:
            if sheet.header.weight:
                raise InputError("it is a table of counts, which has lost the order of the rounds; give the round log.")
            self.sheets[roles], none = sheet, np.zeros(0, np.int64)
            held, encoder = Piece(np.zeros(0, np.uint16), none, none), self.encoder(roles)
            for block in sheet.blocks:
                lines = block.lines
                numbers = np.arange(lines.start, lines.stop) if isinstance(lines, range) else np.array(lines, np.int64)
                held += Piece(encoder.encode(block), numbers, none if block.trials is None else block.trials)
                while len(held.codes) >= _PIECE:
                    yield held[:_PIECE]
                    held = held[_PIECE:]
            self.labels[roles] = encoder.notes()
            if len(held.codes):
                yield held
