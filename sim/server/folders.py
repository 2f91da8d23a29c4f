"""Take the keys of run folders into the pool."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from sim.basics.bits import BitString
from sim.basics.errors import InputError
from sim.basics.files import PathLike, read_json
from sim.basics.provenance import Provenance
from sim.keys.ledger import SLOT_BITS, Ledger, fingerprint, last_slot
from sim.keys.preshared import read_secret
from sim.planning.plan import RecordedPlan
from sim.protocol.transcript import PARTIES
from sim.server.pool import Pool

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class StoredKey:
    path: Path
    party: str
    bits: BitString
    provenance: Provenance
    rounds_name: str | None = None
    """Of a real key: the same for all keys that were distilled from one log."""
    net_bits: int
    """Without as many as its pre-shared X had. Only so many stay secret if X is used too."""

    @classmethod
    def read(cls, path: Path, party: str) -> "StoredKey":
        bits, provenance, _ = read_secret(path)
        if provenance is None:
            raise InputError(f"no report.json of its run lies beside {path.resolve()}; give the run's own folder.")
        report = read_json(path.resolve().with_name("report.json"))
        try:
            consumed = RecordedPlan.from_dict(report["plan"]).preshared_bits
        except InputError as error:
            raise InputError(f"the plan in the report beside {path} is refused, as {error}.") from None
        digest = None if provenance.test_key else report.get("inputs_digest")
        return cls(
            path=path,
            party=party,
            bits=bits,
            provenance=provenance,
            rounds_name=digest and f"rounds {digest}",
            net_bits=max(0, bits.length - consumed),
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
        if all(copy.party == first.party for copy in others) or not all(
            copy.bits.same_as(first.bits) for copy in others
        ):
            raise InputError(
                f"{first.path} has no equal key of the other party's; for two sites, give --keys for each folder."
            )
    return list(by_key.values())


def take_in(pool: Pool, copies: list[StoredKey]) -> None:
    """Without what is spent beside any copy. A real key is then spent whole, so that nothing else can take it."""
    key = max(copies, key=lambda copy: (copy.provenance.test_key, copy.provenance.soundness))
    name, ledger = fingerprint(key.bits), Ledger.beside(*(copy.path for copy in copies))
    if pool.has_had(name):
        _log.info(f"The pool has had the key of {key.path.parent} already.")
        return
    if key.rounds_name and pool.has_had(key.rounds_name):
        raise InputError(
            f"the pool has had another key from the same rounds as {key.path}, and two keys of one log are not "
            "secret together; leave that folder out."
        )
    with ledger.look() if key.provenance.test_key else ledger.transaction() as entries:
        spent = max((last + 1 for _, last in entries.spent_slots(name)), default=0)
        unspent = key.bits.data[spent * SLOT_BITS // 8 : key.net_bits // 8].tobytes()
        if not unspent:
            raise InputError(f"nothing is left of {key.path}; the .spent files beside the keys record what was used.")
        pool.check_room(len(unspent))
        if not key.provenance.test_key:
            entries.mark_slots(name, 0, last_slot(key.bits.length))
    pool.add(name, unspent, unspent, key.provenance)
    if key.rounds_name:
        pool.add(key.rounds_name, b"", b"", key.provenance)
