"""Take the keys of run folders into the pool."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from sim.basics.bits import BitString
from sim.basics.errors import InputError
from sim.basics.files import PathLike
from sim.basics.provenance import Provenance
from sim.keys.ledger import SLOT_BITS, Ledger, fingerprint, last_slot
from sim.keys.preshared import read_secret
from sim.protocol.transcript import ALICE, BOB, PARTIES
from sim.server.pool import Pool

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class StoredKey:
    path: Path
    bits: BitString
    provenance: Provenance


def read_folders(folders: Sequence[PathLike]) -> list[tuple[StoredKey, StoredKey]]:
    """Alice's and Bob's side of each key. Two sites have one each in their folders."""
    sides: defaultdict[str, dict[str, StoredKey]] = defaultdict(dict)
    for folder in map(Path, folders):
        paths = {party: path for party in PARTIES if (path := folder / f"{party}.key").is_file()}
        if not paths or not (folder / "report.json").is_file():
            raise InputError(f"{folder} is not the folder of an accepted run, with report.json and its keys.")
        for party, path in paths.items():
            bits, provenance, _ = read_secret(path)
            assert provenance
            sides[fingerprint(bits)][party] = StoredKey(path, bits, provenance)
    for pair in sides.values():
        if len(pair) < 2 or not pair[ALICE].bits.same_as(pair[BOB].bits):
            lone = next(iter(pair.values())).path
            raise InputError(
                f"{lone} has no equal key of the other party's; for two sites, give --keys for each folder."
            )
    return [(pair[ALICE], pair[BOB]) for pair in sides.values()]


def take_in(pool: Pool, alice: StoredKey, bob: StoredKey) -> None:
    """Without what is spent. A real key is then spent whole, so that no other pool or run can take it."""
    name, ledgers = fingerprint(alice.bits), [Ledger(side.path) for side in (alice, bob)]
    if pool.has_had(name):
        _log.info(f"The pool has had the key of {alice.path.parent} already.")
        return
    spent = max((last + 1 for ledger in ledgers for _, last in ledger.spent_slots(name)), default=0)
    unspent = slice(spent * SLOT_BITS // 8, alice.bits.length // 8)
    if unspent.start >= unspent.stop:
        raise InputError(f"nothing is left of {alice.path}; the .spent files beside the keys record what was used.")
    provenance = max(alice.provenance, bob.provenance, key=lambda own: (own.test_key, own.soundness))
    for ledger in () if provenance.test_key else ledgers:
        ledger.spend_up_to(name, last_slot(alice.bits.length))
    pool.add(name, alice.bits.data[unspent].tobytes(), bob.bits.data[unspent].tobytes(), provenance)
