"""One site's copy of the authentication key. It is cut into slots, and a run takes one that neither has used."""

import logging
from pathlib import Path

from sim.basics.bits import BitString
from sim.basics.errors import InputError
from sim.basics.files import PathLike
from sim.basics.provenance import Provenance
from sim.keys.ledger import SLOT_BITS, Ledger, fingerprint, last_slot
from sim.keys.preshared import read_secret
from sim.protocol.authentication import KEY_BYTES

assert SLOT_BITS == 8 * KEY_BYTES
_log = logging.getLogger(__name__)


class AuthKey:
    def __init__(self, path: PathLike) -> None:
        bits, provenance, form = read_secret(Path(path))
        self.path, self.ledger = path, Ledger(path)
        self.provenance = provenance or Provenance()
        self._form = None if provenance else form
        self._data = bits.data[: bits.length // 8]
        self._slots = len(self._data) // KEY_BYTES
        self._fingerprint = fingerprint(bits)
        self._x = b""
        self.ledger.check_writable()
        self.spent = self.ledger.spent_slots(self._fingerprint)
        """The first and last slots of each stretch that this site knows to be used."""
        self.first_free([])

    def keep_apart_from(self, x: BitString) -> None:
        """One key may give both a `preshared` run's X, from its start, and the tags, from what follows."""
        self._x = x.data[: x.length // 8].tobytes()
        if self._data[:16].tobytes() == self._x[:16]:
            last = last_slot(x.length)
            if any(first <= last for first, _ in self.spent):
                raise InputError(
                    f"this run's X is the start of {self.path}, and some of that is spent, so it is no secret; "
                    "X needs bits that nothing else has used."
                )
            self.spent.append([0, last])
            self.first_free([])

    def first_free(self, spent_elsewhere: list[list[int]]) -> int:
        slot = 0
        for first, last in sorted(self.spent + spent_elsewhere):
            if first <= slot:
                slot = max(slot, last + 1)
        if slot >= self._slots:
            where = ", if the other side is to be believed, which is not yet proved" if spent_elsewhere else ""
            raise InputError(
                f"{self.path} has no {8 * KEY_BYTES:,} unspent bits left of its {8 * len(self._data):,}{where}; give "
                "both sides a new authentication key, such as that of an earlier run."
            )
        return slot

    def spend(self, slot: int, run: str) -> bytes:
        data = self._data[slot * KEY_BYTES : (slot + 1) * KEY_BYTES].tobytes()
        if data[:16] in self._x or data[-16:] in self._x:
            raise InputError(f"the next bits of {self.path} are a part of this run's X; give a key of other bits.")
        self.ledger.spend_slot(self._fingerprint, run, slot)
        perfect = f" It is read as {self._form}, and taken to be perfect." if self._form else ""
        _log.info(f"{self.path} has room for {self._slots - slot - 1:,} more runs after this one.{perfect}")
        return data

    def catch_up(self, slot: int) -> None:
        """Once the other site has proved genuine, believe it that all before this slot is spent.

        Until then its word burns one slot at most, so a stranger cannot make a site skip the whole key.
        """
        self.ledger.spend_up_to(self._fingerprint, slot)
