"""One pass over a round log, count table or probability table."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim import values
from sim.errors import InputError
from sim.files import PathLike
from sim.lab import cells
from sim.lab.blocks import Sheet
from sim.lab.header import parse_columns
from sim.lab.records import CODES, Codes, Meaning, encode, regroup
from sim.lab.sheets import open_sheet
from sim.workers import progress_bar

MAX_TABLE_ROWS = 100_000
MAX_LOG_ROWS = 10**10
_PIECE = 1 << 18


@dataclass(frozen=True, kw_only=True)
class Source:
    """One joint file, or Alice's and Bob's, and how to read them."""

    paths: tuple[PathLike, ...]
    columns: str | None = None
    no_click: str | None = None

    def __str__(self) -> str:
        return " with ".join(map(str, self.paths))

    def _sides(self) -> list[tuple[PathLike, str]]:
        return list(zip(self.paths, ["xyab"] if len(self.paths) == 1 else ["xa", "yb"], strict=True))

    def open(self, path: PathLike, roles: str) -> Any:
        columns = {role: at for role, at in parse_columns(self.columns).items() if role in roles or len(roles) == 4}
        return open_sheet(path, columns, tuple(roles))

    def pieces(self) -> Iterator[tuple[Codes, NDArray[np.int64]]]:
        """The codes of all rounds in pieces of `_PIECE`, with the lines of the first file that they are on."""
        for parts in zip_longest(*(self._side(*side) for side in self._sides())):
            if None in parts or len({len(codes) for codes, _ in parts}) > 1:
                shorter = self.paths[int(np.argmin([len(part[0]) if part else 0 for part in parts]))]
                raise InputError(
                    f"{shorter} has fewer rounds than the other file; the two must list the same rounds in order."
                )
            yield np.add.reduce([codes for codes, _ in parts], dtype=np.uint16), parts[0][1]

    def _side(self, path: PathLike, roles: str) -> Iterator[tuple[Codes, NDArray[np.int64]]]:
        with self.open(path, roles) as sheet:
            if sheet.header.weight:
                raise InputError("it is a table of counts, which has lost the order of the rounds; give the round log.")
            yield from regroup(((encode(block, roles, self.no_click), block.lines) for block in sheet.blocks), _PIECE)


@dataclass(frozen=True, kw_only=True)
class Survey:
    kind: str
    """One of log, count and probability."""
    table: NDArray[Any]
    """Counts or probabilities as [x, y, a, b]."""
    meaning: Meaning
    successions: NDArray[np.int64] | None = None
    """In a log, how often each code is followed by each."""


def survey(source: Source, *, progress: bool = False) -> Survey:
    if len(source.paths) > 1:
        return survey_log(source, progress=progress)
    with source.open(source.paths[0], "xyab") as sheet:
        if sheet.header.weight:
            return _survey_table(sheet, sheet.header.weight, source.no_click)
    found = survey_log(source, progress=progress)
    others, outcomes = sheet.header.others, found.table[:, 2:].sum(axis=(2, 3))
    if found.table.max() == 1 and outcomes.min() >= (3 if others else 4):
        remedy = f"say which holds them, as in --columns count={values.quoted(others[-1])}" if others else "add one"
        raise InputError(
            f"{source} lists each outcome once, like a table of counts, but no column is named count; {remedy}."
        )
    return found


def survey_log(source: Source, *, progress: bool = False, most_rows: int = MAX_LOG_ROWS) -> Survey:
    successions, counts = np.zeros(CODES * CODES, np.int64), np.zeros(CODES, np.int64)
    first_lines: dict[int, int] = {}
    last = np.zeros(0, np.intp)
    with progress_bar("read", None, "rows", show=progress) as bar:
        for codes, lines in source.pieces():
            chain = np.concatenate([last, codes])
            successions += np.bincount(chain[:-1] * CODES + chain[1:], minlength=CODES * CODES)
            last = chain[-1:]
            counts = successions.reshape(CODES, CODES).sum(axis=1) + np.bincount(last, minlength=CODES)
            for code in set(np.flatnonzero(counts).tolist()) - first_lines.keys():
                first_lines[code] = int(lines[np.argmax(codes == code)])
            if counts.sum() > most_rows:
                raise InputError(f"{source} has more than the {most_rows:,} rounds that are allowed here.")
            bar.update(len(codes))
    try:
        meaning = _meaning(first_lines)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return Survey(
        kind="log", table=meaning.table(counts), meaning=meaning, successions=successions.reshape(CODES, CODES)
    )


def _meaning(first_lines: dict[int, int]) -> Meaning:
    if not first_lines:
        raise InputError("it has a header but no rows.")
    return Meaning.infer(first_lines)


def _survey_table(sheet: Sheet, kind: str, no_click: str | None) -> Survey:
    rows: list[tuple[int, int, str]] = []
    for block in sheet.blocks:
        column = block.columns[kind]
        rows += zip(
            block.lines, encode(block, "xyab", no_click).tolist(), (column.tokens[i] for i in column.codes), strict=True
        )
        if len(rows) > MAX_TABLE_ROWS:
            raise InputError(f"a table may have at most {MAX_TABLE_ROWS:,} rows.")
    weights = np.zeros(CODES, np.int64 if kind == "count" else np.float64)
    first_lines: dict[int, int] = {}
    tokens: Sequence[str] = list({token for _, _, token in rows})
    parsed: dict[str, float] = {}
    for line, code, token in rows:
        if first_lines.setdefault(code, line) != line and kind == "probability":
            raise InputError(f"line {line} repeats the entry of line {first_lines[code]}; remove one.")
        try:
            if token not in parsed:
                parsed[token] = cells.count(token, tokens) if kind == "count" else cells.probability(token)
        except ValueError as error:
            raise InputError(f"line {line}: the {kind} {values.quoted(token)} {error}.") from None
        weights[code] += parsed[token]
        if weights[code] > cells.MAX_COUNT:
            raise InputError(f"line {line}: the counts of one outcome add up to more than {cells.MAX_COUNT:.0e}.")
    meaning = _meaning(first_lines)
    return Survey(kind=kind, table=meaning.table(weights), meaning=meaning)
