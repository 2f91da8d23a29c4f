"""The files of a Bell test and how to read them: which belong together, and their rounds in order."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from security.proofs.signs import OWN_INPUT
from sim.basics import values
from sim.basics.errors import InputError, TableError
from sim.basics.files import SIMULATED, PathLike
from sim.basics.in_memory import InMemory, LabData, is_table
from sim.containers.opening import about
from sim.containers.table import Column, Table
from sim.devices.inversion import Inversion
from sim.formats import cells
from sim.formats.finding import Contents, contents_of, find_sheet
from sim.formats.header import MOST_KINDS, WEIGHTS, Columns, Header, Hints, parse_columns, place_of
from sim.formats.labels import key, parse_values
from sim.formats.pairing import numbers_its_rounds, trial_places
from sim.formats.pieces import Piece, evened
from sim.formats.records import CODES, Codes, Encoder, as_digits, blank_code
from sim.formats.rows import RowReader
from sim.formats.sheet import Block, Sheet

MAX_FILES = 1000
_LINES_A_PART = 1 << 40

Part = dict[str, PathLike]
"""The files of one stretch of rounds, by the roles of their columns: one joint file, or Alice's and Bob's."""


def paths_of(*data: "LabData | Sequence[LabData]") -> tuple[PathLike, ...]:
    """From the arguments of `bell` or `distill`."""
    given: list[Any] = []
    for each in data:
        is_list = isinstance(each, Iterable) and not (isinstance(each, str) or is_table(each))
        given += list(each) if is_list else [each]  # type: ignore[arg-type]
    if strange := [own for own in given if not (isinstance(own, str | os.PathLike) or is_table(own))]:
        raise InputError(f"give a file, a DataFrame or a dict of arrays, not a {type(strange[0]).__name__}.")
    paths = tuple(
        InMemory(own, number if given[1:] else None) if is_table(own) else own for number, own in enumerate(given, 1)
    )
    if not 1 <= len(paths) <= MAX_FILES:
        raise InputError(f"give from 1 to {MAX_FILES:,} files, not {len(paths):,}.")
    return paths


@dataclass(frozen=True, kw_only=True)
class LabFiles:
    """Joint logs, Alice's and Bob's, or one party's alone; and the options that say how to read them."""

    paths: tuple[PathLike, ...]
    only: str | None = None
    """The columns of one party's log, such as "xa"."""
    columns: str | None = None
    no_click: str | None = None
    missed_bit: int = 0
    """The bit that a missed detection counts as."""
    key_input: str | int | None = None
    decimal: str | None = None
    sheet: str | None = None
    values: str | None = None
    bit_order: str | None = None
    invert: Sequence[Inversion] = ()
    watch: bool = False
    """Also note each round's value in the ignored columns that have few."""

    # What reading has found so far.
    _found: dict[tuple[PathLike, str], Sheet] = field(default_factory=dict, init=False, compare=False)
    sheets: dict[tuple[int, str], Sheet] = field(default_factory=dict, init=False, compare=False)
    """The files as they were last opened, by the number of their part and their roles."""
    encoders: dict[str, Encoder] = field(default_factory=dict, init=False, compare=False)
    """By roles. The first file settles what labels mean, for all that are joined to it."""
    kinds: dict[str, dict[str, int]] = field(default_factory=dict, init=False, compare=False)
    """For each watched column, the number of each of its values."""
    warnings: dict[str, str] = field(default_factory=dict, init=False, compare=False)
    simulated: set[bool] = field(default_factory=set, init=False, compare=False)
    """Holds True if some rounds are marked as simulated, and False if some are not."""
    trial_faults: list[str] = field(default_factory=list, init=False, compare=False)
    """A sentence on the first trial number that does not rise, if there is one."""

    def __str__(self) -> str:
        names = list(map(str, self.paths))
        return " with ".join(names) if len(names) <= 3 else f"{names[0]} with {len(names) - 1} more files"

    @property
    def roles(self) -> str:
        return self.only or "xyab"

    @property
    def inversions(self) -> list[Inversion]:
        """Those of the outputs that these files hold."""
        return [inversion for inversion in self.invert if inversion.output in self.roles]

    @property
    def code_count(self) -> int:
        return CODES << len(self.inversions)

    @cached_property
    def parts(self) -> list[Part]:
        """In the order of the rounds. The columns of each file say whose it is."""
        faults = {} if self.only or len(self.paths) == 1 else {path: self._fault(path, "xyab") for path in self.paths}
        if not any(faults.values()):
            if len({Path(path).resolve() for path in self.paths}) < len(self.paths):
                raise InputError("a log is given twice, and a round may count once; give each log once.")
            return [{self.roles: path} for path in self.paths]
        if not all(faults.values()):
            joint = next(path for path, fault in faults.items() if not fault)
            fault = next(filter(None, faults.values()))
            raise type(fault)(f"{joint} has both parties' columns, so the other files must be such logs too. {fault}")
        if len(self.paths) == 2:
            return [{"xa": self.paths[0], "yb": self.paths[1]}]
        hers, his = ([path for path in self.paths if not self._fault(path, roles)] for roles in ("xa", "yb"))
        if len(hers) != len(his) or set(hers) & set(his) or len(hers) + len(his) != len(self.paths):
            raise TableError(
                "several files must all be logs x,y,a,b, or be as many of Alice's x,a as of Bob's y,b, with column "
                f"names that tell those apart. {faults[self.paths[0]] if not hers else ''}".strip()
            )
        return [{"xa": own, "yb": other} for own, other in zip(hers, his, strict=True)]

    def _fault(self, path: PathLike, roles: str) -> InputError | None:
        """Why a file cannot be read as having these roles; None if it can."""
        try:
            self.sheet_of(path, roles)
        except InputError as error:
            return error
        return None

    def line_name(self, line: int) -> str:
        """For a line of a piece."""
        part, number = divmod(line, _LINES_A_PART)
        return f"{number} of {next(iter(self.parts[part].values()))}" if len(self.parts) > 1 else str(number)

    def mapped(self, roles: str) -> Columns:
        """What `--columns` says of the file with these roles."""
        return parse_columns(self.columns, [*roles, "trial", "unlabelled", *(WEIGHTS if roles == "xyab" else ())])

    def needed_columns(self, roles: str) -> list[str]:
        """What `--invert` needs of the file with these roles, beside its inputs."""
        return [name for own in self.inversions if own.output in roles for name in own.columns]

    @cached_property
    def _contents(self) -> Callable[[Any], Contents]:
        """Alice's and Bob's current files are kept, as a workbook or an HDF5 file takes long to open."""
        return lru_cache(2)(contents_of)

    def sheet_of(self, path: PathLike, roles: str) -> Sheet:
        """The table of this file that has these roles."""
        if (path, roles) not in self._found:
            order = self.bit_order and values.one_of("bit_order", self.bit_order, ("ab", "ba"))
            needed = self.needed_columns(roles)
            hints = Hints(roles=roles, columns=self.mapped(roles), bit_order=order, further=needed, watch=self.watch)
            with about(path):
                self._found[path, roles] = find_sheet(self._contents(path), hints, self.sheet)
        return self._found[path, roles]

    def table(self, path: PathLike, sheet: Sheet) -> Table:
        return self._contents(path).tables[sheet.number]

    def blocks(self, path: PathLike, sheet: Sheet) -> Iterator[Block]:
        """Its rows. What else the file holds is counted in `sheet.skipped`."""
        with about(path):
            reader = RowReader(sheet.header, sheet.skipped)
            yield from [sheet.block] if sheet.block else reader.blocks(self.table(path, sheet))

    def encode(self, block: Block, header: Header, roles: str) -> Codes:
        """The code of each row, with the inversions that apply to it."""
        if roles not in self.encoders:
            self.encoders[roles] = Encoder(roles, self.no_click, parse_values(self.values), listed=bool(header.weight))
        codes = self.encoders[roles].encode(block)
        for number, inversion in enumerate(self.inversions):
            if inversion.output in roles:
                codes += np.uint16(CODES << number) * _rows_of(inversion, block, header, self.encoders[roles])
        return codes

    def first_labels(self) -> tuple[dict[str, set[str]], bool]:
        """By role, the labels in the first rows; and whether those rows are as the simulator writes them."""
        labels: dict[str, set[str]] = {}
        simulated = True
        for roles, path in self.parts[0].items():
            sheet = self.sheet_of(path, roles)
            blocks = self.blocks(path, replace(sheet, skipped=Counter()))
            for block in islice((block for block in blocks if len(block.lines)), 1):
                labels |= {role: set(map(key, block.columns[role].tokens)) for role in roles}
                simulated &= _are_simulated(block, sheet.header) == {True}
        return labels, simulated and all(found <= set(map(key, "0123")) for found in labels.values())

    def pieces(self) -> Iterator[Piece]:
        """All rounds, in order."""
        for number in range(len(self.parts)):
            yield from self.pieces_of(number)

    def pieces_of(self, number: int) -> Iterator[Piece]:
        """The rounds of one part. The lines are those of its first file."""
        part = self.parts[number]
        streams = [evened(self._side(number, *side)) for side in zip(part, self._trial_places(part), strict=True)]
        if len(streams) == 1:
            absent = blank_code(set("xyab") - set(self.roles))
            yield from (replace(piece, codes=piece.codes + absent) for piece in streams[0])
            return
        for hers, his in zip_longest(*streams):
            if hers and his:
                _check_trials(hers, his, part)
            if not (hers and his and len(hers.codes) == len(his.codes)):
                shorter = part["xa" if not hers or (his and len(hers.codes) < len(his.codes)) else "yb"]
                raise InputError(
                    f"{shorter} has fewer rounds than the other file; the two must list the same rounds in order."
                )
            yield Piece(hers.codes + his.codes, hers.lines, hers.trials, hers.kinds | his.kinds)

    def _trial_places(self, part: Part) -> list[int | None]:
        """For each file the column of its trial numbers, if there will be others to compare them with."""
        unmatched: list[int | None] = [None] * len(part)
        first = next(iter(part))
        if first == "xyab" or self.mapped(first).get("trial", "") is None:
            return unmatched
        headers = [self.sheet_of(path, roles).header for roles, path in part.items()]
        places = trial_places(headers)
        if None not in places:
            return places
        for path, header, place in zip(part.values(), headers, places, strict=True):
            if place is not None:
                self.warnings["unmatched-rows"] = (
                    f"Only {path} numbers its rounds, in the column {values.quoted(header.names[place])}, so the rows "
                    "are matched by their order. One lost row would pair all later ones wrongly."
                )
        return unmatched

    def _side(self, number: int, roles: str, trial: int | None) -> Iterator[Piece]:
        sheet = self.sheet_of(path := self.parts[number][roles], roles)
        header, last_trial = sheet.header, np.zeros(0, np.int64)
        if trial is not None:
            further = [place for place in header.further if place != trial]
            header = replace(header, places=header.places | {"trial": trial}, further=further)
        self.sheets[number, roles] = sheet = replace(sheet, header=header, skipped=sheet.skipped.copy())
        with about(path):
            if header.weight:
                raise InputError("it is a table of counts, which has lost the order of the rounds; give the round log.")
            must_rise = "trial" in header.places and (
                "trial" in self.mapped(roles) or numbers_its_rounds(header, header.places["trial"])
            )
            for block in self.blocks(path, sheet):
                self.simulated.update(_are_simulated(block, header))
                if must_rise and block.trials is not None and block.trials.dtype != object:
                    last_trial = self._note_trials(block, last_trial, path)
                lines = block.lines
                numbers = np.arange(lines.start, lines.stop) if isinstance(lines, range) else np.array(lines, np.int64)
                yield Piece(
                    self.encode(block, sheet.header, roles),
                    numbers + number * _LINES_A_PART if number else numbers,
                    np.zeros(0, np.int64) if block.trials is None else block.trials,
                    {name: self.kinds_in(name, column) for name, column in block.others.items() if self.watch},
                )

    def _note_trials(self, block: Block, before: NDArray[Any], path: PathLike) -> NDArray[Any]:
        """Note the first trial number that does not rise. `before` has the last one so far, and so has the result."""
        trials = np.concatenate([before, block.trials])
        if not self.trial_faults and len(falls := np.flatnonzero(trials[1:] <= trials[:-1])):
            earlier, later = trials[falls[0] :][:2].tolist()
            self.trial_faults.append(
                f"On line {block.lines[falls[0] + 1 - len(before)]} of {path} the trial number {later} follows "
                f"{earlier}, so a round stands twice or out of order. If the laboratory's counter starts again there, "
                "say --columns trial=none."
            )
        return trials[-1:]

    def kinds_in(self, name: str, column: Column) -> NDArray[np.uint8]:
        """The number of each cell's value in a watched column. `MOST_KINDS` stands for all further values."""
        known = self.kinds.setdefault(name, {})
        for token in column.tokens[: MOST_KINDS + 1]:
            if len(known) < MOST_KINDS:
                known.setdefault(token, len(known))
        return np.array([known.get(token, MOST_KINDS) for token in column.tokens], np.uint8).take(column.codes)


def _are_simulated(block: Block, header: Header) -> set[bool]:
    """For each kind of row in the block, whether it is marked as simulated."""
    if not len(block.lines):
        return set()
    place = place_of(SIMULATED, header.names)
    column = None if place is None else block.others.get(header.names[place])
    return {cells.number(as_digits(token)) == 1 for token in column.tokens} if column else {False}


def _rows_of(inversion: Inversion, block: Block, header: Header, encoder: Encoder) -> NDArray[np.bool_]:
    """The rows that meet all its conditions."""
    rows, own = np.ones(len(block.lines), np.bool_), OWN_INPUT[inversion.output]
    for name, value in inversion.conditions:
        place = header.places[own] if name == own else place_of(name, header.names)
        roles = [role for role, at in header.places.items() if at == place]
        inversion.check_roles(roles)
        column = encoder.steady(own, block.columns[own]) if own in roles else None
        column = column or (None if place is None else block.others.get(header.names[place]))
        if column is None:
            listed = ", ".join(map(values.quoted, header.names[:12]))
            raise InputError(f"--invert {inversion} needs a column {values.quoted(name)}, and it has {listed}.")
        wanted = key(as_digits(value))
        if blanks := [token for token in column.tokens if not token or cells.is_no_value(token)]:
            line = block.lines[column.cells().index(blanks[0])]
            raise InputError(
                f"line {line} has no value in {values.quoted(name)}, which --invert needs; mend that line."
            )
        rows &= np.array([key(as_digits(token)) == wanted for token in column.tokens], np.bool_).take(column.codes)
    return rows


def _check_trials(hers: Piece, his: Piece, part: Part) -> None:
    both = min(len(hers.trials), len(his.trials))
    if len(apart := np.flatnonzero(hers.trials[:both] != his.trials[:both])):
        her_trial, his_trial = (values.quoted(piece.trials[apart[:1]].tolist()[0]) for piece in (hers, his))
        her_line, his_line = (piece.lines[apart[0]] % _LINES_A_PART for piece in (hers, his))
        raise InputError(
            f"the trial numbers part at line {her_line} of {part['xa']}, which has {her_trial}, where "
            f"line {his_line} of {part['yb']} has {his_trial}; restore the lost or moved round. If those "
            "columns do not number the same trials, say --columns trial=NAME or trial=none."
        )
