"""Take an earlier key as a run's pre-shared key, with what is known of its secrecy."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sim.basics.bits import BitString
from sim.basics.errors import InputError
from sim.basics.files import PathLike, read_json
from sim.basics.provenance import ATTACKS, Provenance
from sim.keys.folder import KEY_NAMES
from sim.keys.ledger import Ledger, fingerprint, last_slot
from sim.keys.reading import read_key
from sim.keys.uniformity import plain_fault
from sim.planning.plan import Plan
from sim.protocol.outcome import Outcome

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class PresharedKey:
    bits: BitString
    provenance: Provenance
    ledger: Ledger | None
    """Of its file, if it came from one."""

    def spend(self) -> None:
        if self.ledger:
            self.ledger.spend_up_to(fingerprint(self.bits), last_slot(self.bits.length))


def preshared_key_for(plan: Plan, source: PathLike | Outcome | None) -> PresharedKey | None:
    """The first `plan.preshared_bits` of an earlier key."""
    if source is None:
        return None
    if not plan.definition.secret_x:
        raise InputError(f"--preshared-key goes with --protocol preshared or randomness, not with {plan.protocol}.")
    provenance: Provenance | None
    if isinstance(source, Outcome):
        key, provenance, form = next(iter(source.keys.values()), BitString.zeros(0)), source.provenance, ""
    else:
        key, provenance, form = read_secret(Path(source))
    if key.length < plan.preshared_bits:
        raise InputError(
            f"the pre-shared key is too short: it has {key.length:,} bits, and {plan.rounds:,} rounds need "
            f"{plan.preshared_bits:,}; lower --rounds or give a longer key."
        )
    ledger = None if isinstance(source, Outcome) else Ledger(source)
    if ledger and any(first <= last_slot(plan.preshared_bits) for first, _ in ledger.spent_slots(fingerprint(key))):
        raise InputError(
            f"X would be the start of {source}, and some of that is spent, as {ledger.path} records; give a key "
            "that nothing has used."
        )
    if provenance is None:
        padding = "; up to 7 of its last bits may be padding, which is not secret"
        _log.warning(
            f"{source} is read as {form}. No report.json of its run lies beside it, so it is taken to be a "
            f"perfect secret against general attacks"
            f"{padding if plan.preshared_bits > key.length - 7 else ''}."
        )
    bits = BitString.from_bytes(key.data[: -(-plan.preshared_bits // 8)].copy(), plan.preshared_bits)
    return PresharedKey(bits=bits, provenance=provenance or Provenance(), ledger=ledger)


def read_secret(path: Path) -> tuple[BitString, Provenance | None, str]:
    """A key, what the report beside it says of its secrecy if there is one, and the form of its file."""
    real = path.resolve()
    beside, named_by_run = real.with_name("report.json"), real.name in KEY_NAMES
    report = _report_in(beside, required=named_by_run)
    stored_bytes = -(-report["stored_key_length"] // 8) if report else None
    found = read_key(path, raw=path.is_file() and path.stat().st_size == stored_bytes)
    if report and len(found.bits.data) != stored_bytes:
        if named_by_run:
            raise InputError(f"{beside} does not describe {path}; restore the pair, or move the key elsewhere.")
        report = None
    key = BitString(found.bits.data, report["stored_key_length"]) if report else found.bits
    if fault := plain_fault(key):
        raise InputError(
            f"{path}, read as {found.form}, is no secret key: {fault}. Give packed bits from a run or from a true "
            "random source."
        )
    return key, _provenance(report, beside) if report else None, found.form


def _report_in(path: Path, *, required: bool) -> Any:
    """A run's report, or None. Unless it is `required`, a file of this name may be something else."""
    try:
        if not path.is_file():
            return None
        if not _is_report(report := read_json(path)):
            raise InputError(
                f"{path} does not describe the key beside it; restore the pair, or move the key elsewhere."
            )
    except InputError:
        if required:
            raise
        return None
    return report


def _is_report(report: Any) -> bool:
    kinds = {"stored_key_length": int, "total_soundness": float, "test_key": bool, "plan": dict}
    return (
        isinstance(report, dict)
        and all(isinstance(report.get(name), kind) for name, kind in kinds.items())
        and 0 <= report["total_soundness"] <= 1
        and report.get("security", report["plan"].get("security")) in ATTACKS
    )


def _provenance(report: dict[str, Any], path: Path) -> Provenance:
    security = report.get("security", report["plan"].get("security"))
    if "security" not in report and report["total_soundness"] != report["plan"].get("soundness"):
        _log.warning(
            f"{path} does not say which attacks its own pre-shared key withstood, so the weaker class is taken."
        )
        security = ATTACKS[-1]
    return Provenance(soundness=report["total_soundness"], security=security, test_key=report["test_key"])
