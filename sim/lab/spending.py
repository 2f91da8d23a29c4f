"""Mark a log and its secret inputs as spent, on one machine or at a site, before a word about the outputs gets out."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from sim.basics.errors import InputError
from sim.basics.files import reading
from sim.basics.in_memory import InMemory
from sim.basics.marks import Marks
from sim.basics.writing import Batch
from sim.formats.files import LabFiles
from sim.formats.meaning import Meaning
from sim.formats.records import CODES
from sim.keys.ledger import Entries, Ledger, Side, check_inputs_unspent, spend_inputs
from sim.protocol.transcript import ALICE, BOB

if TYPE_CHECKING:
    from sim.basics.bits import BitString

_LEDGER_BYTES = 1 << 16
"""Disk space for a new record of what is spent, with its journal. The marks need more on top."""


@dataclass(frozen=True, kw_only=True)
class Spending:
    """What one distillation uses up. Simulated rounds guard no secret, and are never marked as spent."""

    source: LabFiles
    meaning: Meaning
    rounds: int
    """The number of rounds that are used. The whole log is spent all the same."""
    marks: Marks
    """The marks (see `sim.basics.marks`) of the columns that this party owns."""
    keys: Ledger = field(default_factory=Ledger)
    """The records of the pre-shared keys. Each gets the log's marks too."""
    secret_inputs: "BitString | None" = None

    @property
    def is_real(self) -> bool:
        """Whether some rounds are not marked as simulated."""
        return False in self.source.simulated

    @property
    def _ledger(self) -> Ledger:
        return (self.keys | Ledger.of_user()) if self.is_real else self.keys

    @cached_property
    def _file_records(self) -> list[tuple[int, Path]]:
        """The record beside each file, with the number of the file's part of the log."""
        files = [(number, path) for number, part in enumerate(self.source.parts) for path in part.values()]
        return [
            (number, record)
            for number, path in files
            if self.is_real and not isinstance(path, InMemory)
            for record in Ledger.beside(path).paths
        ]

    @cached_property
    def _writable_file_records(self) -> list[tuple[int, Path]]:
        """A log in a read-only archive is marked in the other records alone."""
        return [
            (number, record) for number, record in self._file_records if os.access(record.parent, os.W_OK | os.X_OK)
        ]

    def refuse_spent(self) -> None:
        """Refuse a spent log or spent secret inputs before any work is done. `spend` checks again."""
        self._ledger.check_writable()
        self.refuse_spent_rounds()
        if self.secret_inputs:
            with self._ledger.look() as entries:
                check_inputs_unspent(entries, self.secret_inputs)

    def refuse_spent_rounds(self) -> None:
        """Refuse a log that any record knows as spent. Nothing is written."""
        for record in [*sorted(self._ledger.paths), *(record for _, record in self._file_records)]:
            with Ledger(frozenset({record})).look() as entries:
                self._check_rounds(entries)

    def reserve_room(self, batch: Batch) -> None:
        """Hold disk space in each record's folder until the batch ends, lest the other site spend its log in vain."""
        records = [*self._ledger.paths, *(record for _, record in self._writable_file_records)]
        size = _LEDGER_BYTES * (1 + len(records) // 4) + 4 * len(self._marks_record)
        for record in {record.parent: record for record in records}.values():
            try:
                batch.reserve(record, size, private=True)
            except OSError as error:
                raise InputError(
                    f"there is no room for {record}, the record of what is spent: {error.strerror}. Nothing is spent; "
                    "free some space."
                ) from None

    @contextmanager
    def spend(self, side: Side | None = None) -> Iterator[Entries]:
        """Spend the log, its secret inputs and what the `with` block enters, together or not at all.

        The records beside the files are written one at a time, as a thousand could not all be open at once.
        """
        with self._ledger.transaction() as entries:
            self._check_rounds(entries)
            if self.secret_inputs:
                spend_inputs(entries, self.secret_inputs, side)
            if self.is_real:
                entries.mark_rounds(self._marks_record)
            yield entries
            for number, record in self._writable_file_records:
                with Ledger(frozenset({record})).transaction() as beside:
                    self._check_rounds(beside)
                    beside.mark_rounds(self.marks.record(number))

    @cached_property
    def _marks_record(self) -> bytes:
        return self.marks.record()

    def _check_rounds(self, entries: Entries) -> None:
        if self.is_real:
            entries.check_rounds(self.marks, lambda: self._version_1_digests, self.source)

    @cached_property
    def _version_1_digests(self) -> set[str]:
        """What a record of version 1 knows a log by.

        For each party, that is the SHA-256 of each file's bytes, of its rounds, of its first 2,048 rounds, and of the
        rounds that were used.
        """
        x, y, a, b = self.meaning.columns.values()
        symbols = {ALICE: 2 * x + a, BOB: 4 * y + b + 16}
        parties = [party for party, output in ((ALICE, "a"), (BOB, "b")) if output in self.source.roles]
        digests = set()
        for party in parties:
            used, left = hashlib.sha256(), self.rounds
            for number, part in enumerate(self.source.parts):
                whole, opening = hashlib.sha256(), b""
                for piece in self.source.pieces_of(number):
                    data = symbols[party].take(piece.codes % CODES).tobytes()
                    whole.update(data)
                    used.update(data[:left])
                    opening = opening or data[:2048]
                    left = max(0, left - len(data))
                digests |= {whole.hexdigest(), hashlib.sha256(opening).hexdigest()}
                for path in (path for path in part.values() if not isinstance(path, InMemory)):
                    with reading(path) as file:
                        digests.add(f"{party} {hashlib.file_digest(file, 'sha256').hexdigest()}")  # type: ignore[call-overload]
            digests.add(used.hexdigest())
        return digests
