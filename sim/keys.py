"""Key files: writing a run's folder, and reading a key back as the next run's pre-shared key."""

import base64
import hashlib
import logging
import re
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sim import values
from sim.bits import BitString
from sim.channel import write_transcript
from sim.errors import InputError
from sim.files import FALLBACK, Batch, PathLike, check_writable, encoding_of, read_json, reading, to_json
from sim.outcome import Outcome
from sim.plans import Plan

KEY_NAMES = ("alice.key", "bob.key")
MAX_KEY_BYTES = 1 << 32
_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class KeyFolder:
    """Where and how a run is written."""

    path: Path
    key_format: str
    key_size: int | None
    force: bool

    @classmethod
    def of(
        cls, plan: Plan, path: PathLike, key_format: object = None, key_size: object = None, force: bool = False
    ) -> "KeyFolder":
        """Refuses, before any work, what could not be written."""
        name, size = values.one_of("key_format", key_format or "raw", ("raw", "hex", "etsi")), None
        if name == "etsi":
            size = values.whole("key_size", 256 if key_size is None else key_size, 8, 10**12)
            if size % 8 or size > plan.key_length > 0:
                raise InputError(
                    f"--key-size must be a multiple of 8 and at most the key's {plan.key_length:,} bits, got {size}."
                )
        elif key_size is not None:
            raise InputError("--key-size goes with --key-format etsi; the other formats hold one whole key.")
        folder = cls(path=Path(path), key_format=name, key_size=size, force=force)
        folder._check()
        return folder

    def _check(self) -> None:
        for name in (*KEY_NAMES, "report.json", "transcript.jsonl"):
            check_writable(self.path / name)
        if not self.force and any((self.path / name).exists() for name in KEY_NAMES):
            raise InputError(f"{self.path} already holds keys; choose another --out, or add --force to replace them.")

    def write(self, outcome: Outcome) -> None:
        """The report, the transcript and, on acceptance, the keys. No older key stays beside the new report."""
        self._check()
        stored = outcome.key_length - outcome.key_length % (self.key_size or 1)
        report = outcome.to_dict() | {"key_format": self.key_format, "stored_key_length": stored}
        with Batch() as batch:
            with batch.open(self.path / "transcript.jsonl") as file:
                write_transcript(outcome.transcript, file)
            for name, key in zip(KEY_NAMES, outcome.keys or (), strict=False):
                with batch.open(self.path / name, private=True) as file:
                    file.writelines(self._encode(key, outcome))
            batch.write(self.path / "report.json", to_json(report))
            self._check()
        if not outcome.keys:
            for name in KEY_NAMES:
                (self.path / name).unlink(missing_ok=True)

    def _encode(self, key: BitString, outcome: Outcome) -> Iterator[bytes]:
        data = key.data.tobytes()
        if self.key_size is None:
            yield data if self.key_format == "raw" else data.hex().encode() + b"\n"
            return
        # Both sides get the same identifiers from the public hash seed, which says nothing about the key.
        run, size = hashlib.sha256(outcome.transcript[-1].bits.data.data).digest(), self.key_size // 8
        yield b'{"keys": ['
        for i in range(key.length // self.key_size):
            name = uuid.UUID(bytes=hashlib.sha256(run + i.to_bytes(8)).digest()[:16], version=4)
            text = base64.b64encode(data[i * size : (i + 1) * size]).decode()
            yield f'{"," * bool(i)}\n  {{"key_ID": "{name}", "key": "{text}"}}'.encode()
        yield b"\n]}\n"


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
    return PresharedKey(bits=bits, soundness=report.get("total_soundness", 0.0), test_key=report.get("test_key", False))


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
