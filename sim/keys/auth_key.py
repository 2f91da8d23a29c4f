"""One site's copy of the authentication key. It is cut into slots, and a run takes one that neither has used."""

import logging
from pathlib import Path

from sim.basics.bits import BitString
from sim.basics.errors import InputError
from sim.basics.files import PathLike
from sim.basics.provenance import Provenance
from sim.keys.ledger import SLOT_BITS, Entries, Side, fingerprint, last_slot
from sim.keys.preshared import ledger_of, read_secret
from sim.protocol.authentication import KEY_BYTES

assert SLOT_BITS == 8 * KEY_BYTES
_log = logging.getLogger(__name__)


class AuthKey:
    def __init__(self, path: PathLike) -> None:
        bits, provenance, file = read_secret(Path(path))
        self.provenance = provenance or Provenance()
        self.path, self.ledger = path, ledger_of(path, self.provenance)
        self.from_a_run = provenance is not None
        self._form = file.form
        self._data = bits.data[: bits.length // 8]
        self._slots = len(self._data) // KEY_BYTES
        self._fingerprint = fingerprint(bits)
        self._x = b""
        self._slots_of_x: list[list[int]] = []
        self.ledger.check_writable()
        self.first_free(self.unavailable())

    def keep_apart_from(self, x: BitString) -> None:
        """Never authenticate with the bits of X. One key may give X from its start, and authenticate with the rest."""
        self._x = x.data[: x.length // 8].tobytes()
        if fingerprint(x) == self._fingerprint:
            self._slots_of_x = [[0, last_slot(x.length)]]
            self.first_free(self.unavailable())

    def unavailable(self) -> list[list[int]]:
        """The first and last slots of each stretch that this site knows by now to be spent, or to be this run's X."""
        with self.ledger.look() as entries:
            return entries.spent_slots(self._fingerprint) + self._slots_of_x

    def first_free(self, here: list[list[int]], there: list[list[int]] | None = None) -> int:
        """The first slot in none of the stretches that this site and the other call unavailable."""
        slot = 0
        for first, last in sorted(here + (there or [])):
            if first <= slot:
                slot = max(slot, last + 1)
        if slot >= self._slots:
            where = ", if the other side is to be believed, which is not yet proved" if there else ""
            raise InputError(
                f"{self.path} has no {8 * KEY_BYTES:,} unspent bits left of its {8 * len(self._data):,}{where}; give "
                "both sides a new authentication key, such as that of an earlier run."
            )
        return slot

    def spend(self, slot: int, side: Side) -> bytes:
        data = self._data[slot * KEY_BYTES : (slot + 1) * KEY_BYTES].tobytes()
        if data[:16] in self._x or data[-16:] in self._x:
            raise InputError(f"the next bits of {self.path} are a part of this run's X; give a key of other bits.")
        with self.ledger.transaction() as entries:
            if entries.record_of(self._fingerprint, slot, slot, side):
                raise InputError("another run has just taken these bits of the authentication key; start again.")
            entries.mark_slots(self._fingerprint, slot, slot, side)
        perfect = "" if self.from_a_run else f" It is read as {self._form}, and taken to be perfect."
        _log.info(f"{self.path} has room for {self._slots - slot - 1:,} more runs after this one.{perfect}")
        return data

    def catch_up(self, entries: Entries, slot: int, side: Side) -> None:
        """Once the other site has proved genuine, believe it that all before this slot is spent.

        Until then its word burns one slot at most, so a stranger cannot make a site skip the whole key.
        """
        entries.mark_slots(self._fingerprint, 0, slot, side)
