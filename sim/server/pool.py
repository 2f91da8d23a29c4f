"""The keys of both managers, in one SQLite file.

A request is on disk before its answer leaves. So `kill -9` can lose an answer, but no key can
be given twice, and a key that its master got waits for its slave.
"""

import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import pairwise
from operator import add
from pathlib import Path

from sim.basics.errors import InputError
from sim.basics.provenance import Provenance
from sim.basics.writing import Batch
from sim.protocol.transcript import ALICE, BOB, other_party
from sim.server.key_ids import Pieces, even_pieces, key_id, name_of_rest
from sim.server.sealed import Row, SealedFile, Totals

MAX_WAITING = 1_000_000
"""The most keys that a master has and a slave has not fetched."""
_DISK_BYTES_PER_KEY_BYTE = 4.1
"""Both copies of a piece, with their names, take a page of 4 KiB."""
_DISK_BYTES_PER_NAME = 256


class RefusedError(Exception):
    """The pool does not grant a request, and has changed nothing for it."""


class ExhaustedError(RefusedError):
    """The pool cannot give these keys now."""


class TooFewKeysError(ExhaustedError):
    """The stock is too small for a request."""


class UnknownKeyError(RefusedError):
    """The key was never given to a master, or has been fetched."""


class NotTheSlaveError(RefusedError):
    """The key waits for the other party."""


@dataclass(frozen=True)
class Key:
    key_id: str
    data: bytes
    provenance: Provenance

    def __repr__(self) -> str:
        return f"Key({self.key_id})"


class Pool:
    """Any method raises DamagedPoolError once the file is found damaged."""

    def __init__(self, path: Path) -> None:
        self._file = SealedFile(path)

    def close(self) -> None:
        self._file.close()

    def together(self, requests: Sequence[Callable[[], list[Key]]]) -> list[list[Key] | RefusedError]:
        """Carry out calls of `give_master` and `give_slave` in one transaction, so that they share its syncs."""
        answers: list[list[Key] | RefusedError] = []
        with self._file.transaction():
            for request in requests:
                try:
                    answers.append(request())
                except RefusedError as refusal:
                    answers.append(refusal)
        return answers

    def totals(self) -> Totals:
        with self._file.transaction() as totals:
            return replace(totals)

    def begin_run(self) -> int:
        """A number that no other run of this pool gets, even if this one never ends."""
        with self._file.transaction() as totals:
            totals.runs_begun += 1
            return totals.runs_begun

    def has_had(self, *names: str) -> bool:
        """Whether it has had a key with one of these fingerprints, or from rounds with one of these names."""
        with self._file.transaction():
            return any(self._file.find("origins", name) for name in names)

    def check_room(self, key_bytes: int, names: int) -> None:
        """Refuse a key that the disk could not hold with so many names, before that key is marked as spent."""
        needed = int(_DISK_BYTES_PER_KEY_BYTE * key_bytes) + _DISK_BYTES_PER_NAME * names + (1 << 16)
        try:
            with Batch() as batch:
                batch.reserve(self._file.path, needed, private=True)
        except OSError as error:
            raise InputError(
                f"{self._file.path} has no room for {needed:,} more bytes: {error.strerror}. Nothing is spent; free "
                "some space, or choose another --state."
            ) from None

    def add(
        self,
        fingerprint: str,
        alice: bytes,
        bob: bytes,
        provenance: Provenance,
        names: Iterable[str] = (),
        pieces: Pieces | None = None,
    ) -> None:
        """Store both copies of a run's key and the `names` of its rounds, unless the pool has had that key before.

        `pieces` are the keys of its ETSI file, if it came from one.
        """
        pieces = pieces or even_pieces(len(alice), fingerprint if provenance.test_key else None)
        with self._file.transaction() as totals:
            if self._file.find("origins", fingerprint):
                return
            for name in {fingerprint, *names}:
                self._file.insert("origins", (name, _text(provenance)))
            newest = self._file.end("stock", last=True)
            for number, (start, stop) in enumerate(pairwise([*pieces, len(alice)]), newest[0] + 1 if newest else 1):
                self._file.insert("stock", (number, fingerprint, alice[start:stop], bob[start:stop], pieces[start]))
            totals.stock_bytes += len(alice)

    def give_master(self, master: str, number: int, size: int) -> list[Key]:
        """New keys of `size` bytes, all or none. The other party's copies wait under their identifiers."""
        slave = other_party(master)
        with self._file.transaction() as totals:
            if totals.stock_bytes < number * size:
                raise TooFewKeysError(f"the pool holds {totals.stock_bytes // size} keys of this size")
            if totals.waiting_keys + number > MAX_WAITING:
                raise ExhaustedError(f"at most {MAX_WAITING:,} keys may wait for their slave; fetch those first")
            keys = []
            for name, sides, provenance in self._cut(number, size):
                if self._file.find("waiting", name):  # two files gave one ID to different keys
                    name = key_id(None, size, size)
                key = Key(name, sides[master], provenance)
                keys.append(key)
                self._file.insert("waiting", (key.key_id, slave, sides[slave], _text(provenance)))
            totals.stock_bytes -= number * size
            totals.waiting_keys += number
            return keys

    def check_slave(self, slave: str, key_ids: Sequence[str]) -> None:
        """Raises NotTheSlaveError if any of these keys waits for the other party."""
        with self._file.transaction():
            self._waiting_for(slave, key_ids)

    def give_slave(self, slave: str, key_ids: Sequence[str]) -> list[Key]:
        """The slave's copies of these keys, all or none. They are then overwritten on disk."""
        with self._file.transaction() as totals:
            rows = self._waiting_for(slave, key_ids)
            if len(rows) < len(key_ids) or len(set(key_ids)) < len(key_ids):
                raise UnknownKeyError
            for row in rows:
                self._file.delete("waiting", row)
            totals.waiting_keys -= len(rows)
            return [Key(name, data, _provenance(text)) for name, _, data, text in rows]

    def _waiting_for(self, slave: str, key_ids: Sequence[str]) -> list[Row]:
        rows = [row for name in key_ids if (row := self._file.find("waiting", name))]
        if any(waits_for != slave for _, waits_for, _, _ in rows):
            raise NotTheSlaveError
        return rows

    def _cut(self, number: int, size: int) -> list[tuple[str, dict[str, bytes], Provenance]]:
        """Take keys off the front of the stock, each with its ID. One that spans runs is as weak as all together."""
        keys, alice, bob = [], b"", b""
        for _ in range(number):
            sides, origins, identifier = {ALICE: b"", BOB: b""}, dict[str, Provenance](), ""
            while lacking := size - len(sides[ALICE]):
                if not alice:
                    (piece, origin, alice, bob, name), provenance = self._take_oldest_piece()
                identifier = identifier or key_id(name, len(alice), size)
                sides = {ALICE: sides[ALICE] + alice[:lacking], BOB: sides[BOB] + bob[:lacking]}
                alice, bob, name = alice[lacking:], bob[lacking:], name_of_rest(name)
                origins[origin] = provenance
            keys.append((identifier, sides, reduce(add, origins.values())))
        if alice:
            self._file.insert("stock", (piece, origin, alice, bob, name))
        return keys

    def _take_oldest_piece(self) -> tuple[Row, Provenance]:
        piece = self._file.end("stock")
        origin = piece and self._file.find("origins", piece[1])
        if not piece or not origin:
            raise self._file.damaged("a piece of its stock is lost")
        self._file.delete("stock", piece)
        return piece, _provenance(origin[1])


def _text(provenance: Provenance) -> str:
    return json.dumps(vars(provenance))


def _provenance(text: str) -> Provenance:
    return Provenance(**json.loads(text))
