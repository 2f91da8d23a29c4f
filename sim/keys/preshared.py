"""Take an earlier key as a run's pre-shared key, with what is known of its secrecy."""

import logging
import shutil
from dataclasses import dataclass
from pathlib import Path
from tempfile import mkdtemp
from typing import Any
from weakref import WeakKeyDictionary, finalize

from sim.basics.bits import BitString
from sim.basics.errors import InputError
from sim.basics.files import MAX_PLAN_BYTES, PathLike, read_json
from sim.basics.provenance import ATTACKS, Provenance
from sim.keys.folder import KEY_NAMES
from sim.keys.ledger import Ledger, check_inputs_unspent
from sim.keys.reading import KeyFile, read_key
from sim.keys.uniformity import plain_fault
from sim.planning.plan import Plan
from sim.protocol.outcome import Outcome

_LEDGERS_OF_OUTCOMES: WeakKeyDictionary[Outcome, Ledger] = WeakKeyDictionary()
"""A key that is only in memory has a temporary ledger, which lasts as long as the key."""
_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class PresharedKey:
    bits: BitString
    provenance: Provenance
    ledger: Ledger


def ledger_of(key: PathLike | Outcome, provenance: Provenance) -> Ledger:
    """Where a key is marked as spent: beside its file, and in the user's ledger unless it is a test key.

    If a run wrote the other party's copy beside it, to spend one is to spend both.
    """
    of_user = Ledger() if provenance.test_key else Ledger.of_user()
    if isinstance(key, Outcome):
        folder = mkdtemp(prefix="diqkd-")
        finalize(key, shutil.rmtree, folder, ignore_errors=True)
        return of_user | _LEDGERS_OF_OUTCOMES.setdefault(key, Ledger.beside(Path(folder, "outcome")))
    real = Path(key).resolve()
    named_by_run = [real.with_name(name) for name in KEY_NAMES] if real.name in KEY_NAMES else []
    return of_user | Ledger.beside(real, *(path for path in named_by_run if path.is_file()))


def preshared_key_for(plan: Plan, source: PathLike | Outcome | None) -> PresharedKey | None:
    """The first `plan.preshared_bits` of an earlier key."""
    if source is None:
        return None
    if not plan.definition.secret_inputs:
        raise InputError(f"--preshared-key gives secret inputs, and this plan's {plan.protocol} protocol has none.")
    provenance: Provenance | None
    if isinstance(source, Outcome):
        key, provenance, form = next(iter(source.keys.values()), BitString.zeros(0)), source.provenance, ""
    else:
        key, provenance, file = read_secret(Path(source))
        form = file.form
    if key.length < plan.preshared_bits:
        raise InputError(
            f"the pre-shared key is too short: it has {key.length:,} bits, and {plan.rounds:,} rounds need "
            f"{plan.preshared_bits:,}; lower --rounds or give a longer key."
        )
    bits = BitString.from_bytes(key.data[: -(-plan.preshared_bits // 8)].copy(), plan.preshared_bits)
    ledger = ledger_of(source, provenance or Provenance())
    with ledger.look() as entries:
        check_inputs_unspent(entries, bits)
    if provenance is None:
        padding = "; up to 7 of its last bits may be padding, which is not secret"
        _log.warning(
            f"{source} is read as {form}. No report.json of its run lies beside it, so it is taken to be a "
            f"perfect secret against general attacks"
            f"{padding if plan.preshared_bits > key.length - 7 else ''}."
        )
    return PresharedKey(bits=bits, provenance=provenance or Provenance(), ledger=ledger)


def read_secret(path: Path) -> tuple[BitString, Provenance | None, KeyFile]:
    """A key, what the report beside it says of its secrecy if there is one, and its file as it was read."""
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
    return key, _provenance(report) if report else None, found


def _report_in(path: Path, *, required: bool) -> Any:
    """A run's report, or None. Unless it is `required`, a file of this name may be something else."""
    try:
        if not path.is_file():
            return None
        if not _is_report(report := read_json(path, MAX_PLAN_BYTES)):
            raise InputError(
                f"{path} does not describe the key beside it; restore the pair, or move the key elsewhere."
            )
    except InputError:
        if required:
            raise
        return None
    return _upgraded(report, path)


def _upgraded(report: dict[str, Any], path: Path) -> dict[str, Any]:
    """A report from any release, with the class of attacks that its whole chain of keys withstands."""
    if "security" in report or report["total_soundness"] == report["plan"].get("soundness"):
        return {"security": report["plan"].get("security")} | report
    _log.warning(f"{path} does not say which attacks its own pre-shared key withstood, so the weaker class is taken.")
    return report | {"security": ATTACKS[-1]}


def _is_report(report: Any) -> bool:
    kinds = {"stored_key_length": int, "total_soundness": float, "test_key": bool, "plan": dict}
    return (
        isinstance(report, dict)
        and all(isinstance(report.get(name), kind) for name, kind in kinds.items())
        and 0 <= report["total_soundness"] <= 1
        and report.get("security", report["plan"].get("security")) in ATTACKS
    )


def _provenance(report: dict[str, Any]) -> Provenance:
    return Provenance(soundness=report["total_soundness"], security=report["security"], test_key=report["test_key"])
