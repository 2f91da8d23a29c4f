"""Take the keys of run folders into the pool."""

import logging
import secrets
import sqlite3
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import or_
from pathlib import Path

from sim.basics.bits import BitString
from sim.basics.errors import InputError
from sim.basics.files import MAX_PLAN_BYTES, PathLike, read_json
from sim.basics.marks import MARK_BYTES, marks_from_text
from sim.basics.provenance import Provenance
from sim.keys.ledger import SLOT_BITS, fingerprint, last_slot
from sim.keys.preshared import ledger_of, read_secret
from sim.planning.plan import RecordedPlan
from sim.protocol.transcript import PARTIES
from sim.server.key_ids import pieces_of_file
from sim.server.pool import Pool

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class StoredKey:
    path: Path
    party: str
    bits: BitString
    provenance: Provenance
    names_of_rounds: frozenset[str] = frozenset()
    """The marks of a real key's log, and the digest of its test flags. Keys of the same rounds share some name."""
    net_bits: int
    """Key bits left after subtracting the pre-shared input bits. Only so many stay secret if those are used too."""
    entries: Sequence[tuple[object, int]]
    """For each key of an ETSI file, its ID and its bytes."""

    @classmethod
    def read(cls, path: Path, party: str) -> "StoredKey":
        bits, provenance, file = read_secret(path)
        if provenance is None:
            raise InputError(f"no report.json of its run lies beside {path.resolve()}; give the run's own folder.")
        report = read_json(path.resolve().with_name("report.json"), MAX_PLAN_BYTES)
        try:
            consumed = RecordedPlan.from_dict(report["plan"]).preshared_bits - report.get("withheld_bits", 0)
            marks = marks_from_text(report.get("marks", ""))
        except (ValueError, TypeError) as error:
            raise InputError(f"the report beside {path} is refused, as {error}.") from None
        names = [marks[start : start + MARK_BYTES].hex() for start in range(0, len(marks), MARK_BYTES)]
        if digest := report.get("inputs_digest"):
            names.append(digest)
        return cls(
            path=path,
            party=party,
            bits=bits,
            provenance=provenance,
            names_of_rounds=frozenset(() if provenance.test_key else (f"rounds {name}" for name in names)),
            net_bits=max(0, bits.length - consumed),
            entries=file.entries,
        )


def read_folders(folders: Sequence[PathLike]) -> list[list[StoredKey]]:
    """For each key its copies, which must include Alice's and Bob's. Two sites have one each in their folders."""
    by_key: defaultdict[str, list[StoredKey]] = defaultdict(list)
    for folder in map(Path, folders):
        paths = {party: path for party in PARTIES if (path := folder / f"{party}.key").is_file()}
        if not paths or not (folder / "report.json").is_file():
            raise InputError(f"{folder} is not the folder of an accepted run, with report.json and its keys.")
        for party, path in paths.items():
            copy = StoredKey.read(path, party)
            by_key[fingerprint(copy.bits)].append(copy)
    for first, *others in by_key.values():
        has_both_parties = any(copy.party != first.party for copy in others)
        if not has_both_parties or not all(copy.bits.same_as(first.bits) for copy in others):
            raise InputError(
                f"{first.path} has no equal key of the other party's; for two sites, give --keys for each folder."
            )
    return list(by_key.values())


def take_in(pool: Pool, copies: list[StoredKey]) -> None:
    """Add a key to the pool, less what is spent of any copy. A real key is first spent whole, so nothing else gets it.

    It is spent under a name that only this pool knows. If the pool then fails to store it, the same pool may try again.
    """
    key = replace(copies[0], provenance=reduce(or_, (copy.provenance for copy in copies)))
    name, rounds = fingerprint(key.bits), frozenset().union(*(copy.names_of_rounds for copy in copies))
    if pool.has_had(name):
        _log.info(f"The pool has had the key of {key.path.parent} already.")
        return
    if pool.has_had(*rounds):
        raise InputError(
            f"the pool has had another key from the same rounds as {key.path}, and two keys of one log are not "
            "secret together; leave that folder out."
        )
    pool.check_room(len(key.bits.data), len(rounds) + len(key.entries))
    ledger = reduce(or_, (ledger_of(copy.path, key.provenance) for copy in copies))
    try:
        with ledger.look() if key.provenance.test_key else ledger.transaction() as entries:
            spent = max((last + 1 for _, last in entries.spent_slots(name, but_by=pool.has_had)), default=0)
            start, stop = spent * SLOT_BITS // 8, key.net_bits // 8
            unspent = key.bits.data[start:stop].tobytes()
            if not unspent:
                raise InputError(
                    f"nothing is left of {key.path}; the .spent files beside the keys, or your own ledger, record what "
                    "was used."
                )
            if not key.provenance.test_key:
                taker = f"pool {secrets.token_hex(16)}"
                pool.add(taker, b"", b"", key.provenance)
                entries.mark_slots(name, 0, last_slot(key.bits.length), taker)
        pool.add(name, unspent, unspent, key.provenance, rounds, pieces_of_file(key.entries, start, stop))
    except sqlite3.OperationalError as error:
        raise InputError(
            f"the pool could not be written: {error}. The key of {key.path.parent} is not lost; free some space, and "
            "start again with the same --state."
        ) from None
