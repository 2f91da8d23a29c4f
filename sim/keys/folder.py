"""Write a run's folder: report, transcript and keys."""

import base64
import hashlib
import logging
import uuid
from binascii import hexlify
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from tempfile import mkdtemp

from sim.basics import values
from sim.basics.bits import BitString, pieces
from sim.basics.errors import InputError
from sim.basics.files import PathLike, to_json
from sim.basics.marks import marks_to_text
from sim.basics.spill import spilling_into
from sim.basics.writing import Batch, begins_with, check_output, clear_drafts
from sim.planning.footprint import check_fits
from sim.planning.plan import Plan
from sim.protocol.outcome import Outcome
from sim.protocol.transcript import PARTIES, Kind, write_transcript

KEY_NAMES = tuple(f"{party}.key" for party in PARTIES)
_BEGINNINGS = dict.fromkeys(KEY_NAMES, b"") | {
    "report.json": rb'\{\s*"format_version": \d+,\s*"accepted":',
    "transcript.jsonl": rb'\{"format_version": \d+\}\n',
}
"""The files of a run, each with a pattern for its first bytes."""
_REPORT_BYTES = 1 << 15
"""Room for what a report holds beside its plan and its marks."""
_ETSI_ENTRY_BYTES = 72
"""What a key in a container takes beside its base64 text."""
_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class KeyFolder:
    """Where and how a run is written."""

    path: Path
    key_format: str
    key_size: int | None
    force: bool
    older: dict[str, object]
    """The keys that were there before the run, by name, with what identifies each file."""
    batch: Batch
    """Holds the room for the keys and the report."""
    parties: Sequence[str]
    recorded: bool

    @classmethod
    @contextmanager
    def reserved(
        cls,
        plan: Plan,
        path: PathLike,
        key_format: object = None,
        key_size: object = None,
        force: bool = False,
        party: str | None = None,
        recorded: bool = False,
    ) -> Iterator["KeyFolder"]:
        """Take the room for the keys and the report, or for one `party`'s, before the run spends anything.

        Refuses what could not be written, or would replace a file of the user's. Meanwhile the long strings of
        `recorded` rounds may lie in this folder, and in no other.
        """
        name, size = values.one_of("key_format", key_format or "raw", ("raw", "hex", "etsi")), None
        if name == "etsi" or (name == "hex" and key_size is not None):
            size = values.whole("key_size", 256 if key_size is None else key_size, 8, 10**12)
            exceeds_key = plan.key_length > 0 and size > plan.key_length
            if size % 8 or exceeds_key:
                raise InputError(
                    f"--key-size must be a multiple of 8 and at most the key's {plan.key_length:,} bits, got {size}."
                )
        elif key_size is not None:
            raise InputError("--key-size goes with --key-format hex or etsi; raw bytes hold one whole key.")
        older = {key: _identity(Path(path, key)) for key in KEY_NAMES if Path(path, key).exists()}
        parties = PARTIES if party is None else [values.one_of("as", party, PARTIES)]
        with Batch() as batch, spilling_into(Path(path)) if recorded else nullcontext():
            folder = cls(
                path=Path(path),
                key_format=name,
                key_size=size,
                force=force,
                older=older,
                batch=batch,
                parties=parties,
                recorded=recorded,
            )
            folder.check(KEY_NAMES)
            for stale in (*KEY_NAMES, "transcript.jsonl"):
                clear_drafts(folder.path / stale)
            folder.make_room(plan)
            yield folder

    def make_room(self, plan: Plan, marks: bytes = b"") -> None:
        """Reserve disk space. Recorded rounds get it for their longest possible key, and keep their score private."""
        self.check()
        bits = plan.key_length if plan.net_key_length else 0
        if self.recorded and (plan.net_key_length or marks):
            bits = plan.longest_key
        key_bytes = -(-bits // 8)
        if self.key_size and self.key_format == "etsi":
            key_bytes = 4 * key_bytes // 3 + (bits // self.key_size + 1) * _ETSI_ENTRY_BYTES
        elif self.key_format == "hex":
            key_bytes = 2 * key_bytes + (bits // self.key_size if self.key_size else 1)
        if plan.net_key_length:
            check_fits(plan)  # or a plan that cannot run would first fill the disk
        sizes = {f"{party}.key": key_bytes for party in self.parties}
        sizes["report.json"] = 2 * (len(to_json(plan.to_dict())) + len(marks)) + _REPORT_BYTES
        for name, size in sizes.items():
            try:
                self.batch.reserve(self.path / name, size, private=self.recorded or name in KEY_NAMES)
            except OSError as error:
                raise InputError(
                    f"there is no room for {self.path / name}, which may take {size:,} bytes: {error.strerror}. "
                    "Nothing is spent; free some space, or choose another --out."
                ) from None

    def check(self, key_names: Iterable[str] = ()) -> None:
        """Refuse to replace a file of the user's or one that was read, and without --force the keys of these names."""
        for name, beginning in _BEGINNINGS.items():
            check_output(self.path / name, begins_with(beginning), force=self.force)
        if not self.force and any((self.path / name).exists() for name in key_names):
            raise InputError(f"{self.path} already holds keys; choose another --out, or add --force to replace them.")

    def write(self, outcome: Outcome) -> "KeyFolder":
        """The report, the transcript and, on acceptance, the keys. No older key stays beside the new report.

        Returns the folder that has them. That is a new one within this one, if another run has put its keys here
        meanwhile and this run's cannot be made again.
        """
        keys = {f"{party}.key": key for party, key in outcome.keys.items()}
        own_names = [f"{outcome.site.party}.key"] if outcome.site else KEY_NAMES
        stored = outcome.key_length - outcome.key_length % (self.key_size or 1)
        report = outcome.to_dict() | {"key_format": self.key_format, "stored_key_length": stored}
        report["inputs_digest"] = _inputs_digest(outcome)
        if outcome.marks:
            report["marks"] = marks_to_text(outcome.marks)
        if outcome.keys and not stored:
            _log.warning(
                f"This run earned {outcome.key_length:,} bits, too few for one key of --key-size {self.key_size}."
            )
        repeatable = outcome.seed is not None
        if repeatable:
            self._write_transcript(outcome, self.batch)
        for name, key in keys.items():
            with self.batch.open(self.path / name, private=True) as file:
                file.writelines(self._encode(key, outcome))
        self.batch.write(self.path / "report.json", to_json(report))
        folder = self
        if not repeatable and not self.force and any((self.path / name).exists() for name in own_names):
            folder = replace(self, path=Path(mkdtemp(prefix="run-", dir=self.path)), older={})
            _log.warning(f"Another run has written its keys meanwhile, so these go to {folder.path}.")
        folder.check(own_names)
        self.batch.commit(into=folder.path)
        for name in folder.older.keys() - keys.keys():
            if _identity(self.path / name) == self.older[name]:  # or else the other site has just written it
                (self.path / name).unlink(missing_ok=True)
        if not repeatable:
            folder._add_transcript(outcome)
        return folder

    def _add_transcript(self, outcome: Outcome) -> None:
        """Write the long transcript after the keys, so that its failure loses no key that cannot be made again."""
        try:
            with Batch() as batch:
                self._write_transcript(outcome, batch)
        except OSError as error:
            (self.path / "transcript.jsonl").unlink(missing_ok=True)
            _log.warning(f"The transcript could not be written: {error.strerror}. The rest of {self.path} is whole.")

    def _write_transcript(self, outcome: Outcome, batch: Batch) -> None:
        with batch.open(self.path / "transcript.jsonl") as file:
            write_transcript(outcome.transcript, file)

    def _encode(self, key: BitString, outcome: Outcome) -> Iterator[bytes]:
        if self.key_size is None:
            parts = (key.part(*piece).data.tobytes() for piece in pieces(key.length))
            yield from parts if self.key_format == "raw" else chain(map(hexlify, parts), [b"\n"])
            return
        size = self.key_size // 8
        keys = (key.data[i * size : (i + 1) * size].tobytes() for i in range(key.length // self.key_size))
        if self.key_format == "hex":
            yield from (hexlify(data) + b"\n" for data in keys)
            return
        run = _run_name(key, outcome, self.key_size)
        yield b'{"keys": ['
        for i, data in enumerate(keys):
            name = uuid.UUID(bytes=hashlib.sha256(run + i.to_bytes(8)).digest()[:16], version=4)
            yield f'{"," if i else ""}\n  {{"key_ID": "{name}", "key": "{base64.b64encode(data).decode()}"}}'.encode()
        yield b"\n]}\n"


def _inputs_digest(outcome: Outcome) -> str | None:
    """A digest of the public test flags. Two keys with the same digest were made from the same rounds."""
    flags = next((message.bits for message in outcome.transcript if message.kind == Kind.TEST_FLAGS), None)
    return None if flags is None else hashlib.sha256(flags.data.data).hexdigest()


def _identity(path: Path) -> object:
    return (path.stat().st_ino, path.stat().st_mtime_ns) if path.exists() else None


def _run_name(key: BitString, outcome: Outcome, key_size: int) -> bytes:
    """What the identifiers of a key's pieces derive from. It is the same on both sides, and differs between keys.

    A real key has a fresh hash seed, which is public and says nothing about the key. But one `--seed` gives the same
    hash seed to many keys. Those are no secrets, so their own bits can tell them apart.
    """
    digest = hashlib.sha256(key_size.to_bytes(8))
    digest.update(outcome.transcript[-1].bits.data.data)
    if outcome.seed is not None:
        digest.update(key.data.data)
    return digest.digest()
