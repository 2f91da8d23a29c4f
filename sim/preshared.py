"""Take an earlier key as a run's pre-shared key."""

import base64
import logging
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import chdtrc

from sim.bits import BitString
from sim.errors import InputError
from sim.files import FALLBACK, PathLike, encoding_of, read_json, reading
from sim.keys import KEY_NAMES
from sim.outcome import Outcome
from sim.plans import Plan

MAX_KEY_BYTES = 1 << 32
_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class PresharedKey:
    bits: BitString
    soundness: float
    test_key: bool


def preshared_key_for(plan: Plan, source: PathLike | Outcome | None) -> PresharedKey | None:
    """The first `plan.rounds` bits of an earlier key."""
    if source is None:
        return None
    if not plan.steps.secret_x:
        raise InputError(f"--preshared-key goes with --protocol preshared, and this plan is for {plan.protocol}.")
    if isinstance(source, Outcome):
        data, report = source.keys[0].data.tobytes() if source.keys else b"", source.to_dict()
        length = source.key_length
    else:
        data, report = _read_key(Path(source))
        length = report.get("stored_key_length", 8 * len(data))
    if length < plan.rounds:
        raise InputError(
            f"the pre-shared key is too short: it has {length:,} bits, and {plan.rounds:,} rounds need one each; "
            "lower --rounds or give a longer key."
        )
    if not report:
        padding = "; up to 7 of its last bits may be padding, which is not secret" * (plan.rounds > length - 7)
        _log.warning(f"No report.json of a run lies beside {source}, so the key is taken to be perfect{padding}.")
    bits = BitString.from_bytes(np.frombuffer(data, np.uint8).copy(), plan.rounds)
    if not _looks_uniform(bits):
        _log.warning(
            "The bytes of the pre-shared key are far from uniform, so it is no secret key and the soundness does not "
            "hold; give packed bits, hex or an ETSI key container."
        )
    return PresharedKey(bits=bits, soundness=report.get("total_soundness", 0.0), test_key=report.get("test_key", False))


def _looks_uniform(bits: BitString) -> bool:
    """Pearson's test of the first bytes. It finds text, and files that hold a byte for each bit."""
    counts = np.bincount(bits.data[: min(bits.length // 8, 1 << 16)], minlength=256)
    return counts.sum() < 1024 or bool(chdtrc(255, 256 * counts.var() / counts.mean()) > 1e-9)


def _read_key(path: Path) -> tuple[bytes, dict[str, Any]]:
    """A key in any of the three formats, and the report of its run if that lies beside it."""
    with reading(path) as file:
        if not path.is_file() or path.stat().st_size > MAX_KEY_BYTES:
            raise InputError(f"{path} must be an ordinary file of at most {MAX_KEY_BYTES >> 30} GiB to serve as a key.")
        data = file.read()
    beside = path.with_name("report.json")
    report = read_json(beside) if path.name in KEY_NAMES and beside.is_file() else {}
    # Random bytes never pass for text, so a key that does is decoded or refused.
    encoding = encoding_of(data[:4096])
    if re.fullmatch(r"[\s!-~]{16,}", data[:4096].decode(encoding, FALLBACK)):
        text = data.decode(encoding, FALLBACK)
        try:
            entries = read_json(path, MAX_KEY_BYTES)["keys"] if text.lstrip().startswith("{") else None
            data = (
                bytes.fromhex(text)
                if entries is None
                else b"".join(base64.b64decode(e["key"], validate=True) for e in entries)
            )
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{path} is text, but neither hex nor an ETSI key container; give a key file of a run."
            ) from None
        if set(text) <= set("01 \n\r\t"):
            raise InputError(f"{path} holds only the digits 0 and 1; give the key as raw bytes or as hex.")
    kinds = {"stored_key_length": int, "total_soundness": float, "test_key": bool}
    valid = isinstance(report, dict) and all(isinstance(report.get(name), kind) for name, kind in kinds.items())
    if report and not (
        valid and -(-report["stored_key_length"] // 8) == len(data) and 0 <= report["total_soundness"] <= 1
    ):
        raise InputError(f"{beside} does not describe the key in {path}; restore the pair, or move the key elsewhere.")
    return data, report
