"""Read a key file. Its structure says what it is, and only bytes that have none are taken as they are."""

import base64
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import pdtrc

from sim.basics import values
from sim.basics.bits import BitString
from sim.basics.errors import InputError
from sim.basics.files import parse_json, reading
from sim.containers.arrays import Array
from sim.containers.limits import Unread
from sim.containers.opening import RAW_BYTES, about, members_of
from sim.containers.text import Text

MAX_KEY_BYTES = 1 << 32
_WIDEST_WRAP = 256
"""Characters. A longer line was not cut to fit, so it is a key of its own."""
_ADVICE = "give raw bytes, hex, base64, an ETSI key container or an .npy array"


@dataclass(frozen=True)
class KeyFile:
    bits: BitString
    form: str
    """What the file was found to be."""
    entries: Sequence[tuple[object, int]] = ()
    """For each key of an ETSI container, its `key_ID` and its bytes."""


def read_key(path: Path, *, raw: bool = False) -> KeyFile:
    """`raw` is for a file that is known to be raw bytes, whatever they happen to begin with."""
    with about(path):
        members = [Unread(None, RAW_BYTES)] if raw else members_of(path, MAX_KEY_BYTES)
        match members:
            case [Array() as array]:
                return KeyFile(_from_array(array), "an array")
            case [Text() as text] if len(content := text.read(MAX_KEY_BYTES + 1)) <= MAX_KEY_BYTES:
                return _from_text(content)
            case [Unread(None, reason)] if reason == RAW_BYTES:
                with reading(path) as file:
                    data = file.read()
                if not raw:
                    _check_bare(data)
                return KeyFile(BitString.of_bytes(data), "raw bytes")
            case [Unread() as unread]:
                raise InputError(f"it cannot serve as a key, as {unread}")
        raise InputError(f"it does not hold one key of at most {MAX_KEY_BYTES >> 30} GiB; {_ADVICE}.")


def _check_bare(data: bytes) -> None:
    if _is_zlib(data) or _has_length_prefix(data):
        raise InputError(f"it is compressed, or begins with its own length; {_ADVICE}.")
    if re.match(rb"[\t\n\r -~]{16}|[\w #:=.-]{6,}\r?\n", data) or re.search(rb"[\t\n\r -~]{16}", data[-16:]):
        raise InputError(f"it has text beside its binary data; {_ADVICE}, with nothing around it.")


def _is_zlib(data: bytes) -> bool:
    """Random bytes cannot be compressed, so zlib stores them as they are, after their number and its complement."""
    return data[:1] == b"x" and int.from_bytes(data[3:5]) ^ int.from_bytes(data[5:7]) == 0xFFFF


def _has_length_prefix(data: bytes) -> bool:
    return any(
        int.from_bytes(data[:size], order) in (len(data) - size, 8 * (len(data) - size))
        for size in (4, 8)
        for order in ("little", "big")
    )


def _from_array(stored: Array) -> BitString:
    """Packed bytes, or one entry a bit."""
    if stored.dtype.kind not in "biu" or len(stored.shape) != 1 or not stored.shape[0]:
        raise InputError(f"a key must be one row of integers, got {stored.dtype} of shape {stored.shape}.")
    array = np.concatenate(list(stored.read(1 << 24)))
    if array.min() >= 0 and array.max() <= 1:
        return BitString.of(array)
    if array.min() < 0 or array.max() > 255:
        raise InputError(f"a key must hold bits or bytes, got values from {array.min()} to {array.max()}.")
    return BitString.of_bytes(array.astype(np.uint8).tobytes())


def _from_text(text: str) -> KeyFile:
    lines = {
        number: line.strip()
        for number, line in enumerate(text.rstrip("\x1a").splitlines(), 1)
        if line.strip() and not line.lstrip().startswith(("#", "//"))
    }
    if not lines:
        raise InputError("it holds only comments.")
    if next(iter(lines.values())).startswith(("{", "[")):
        return _from_etsi("\n".join(lines.values()))
    if all(re.fullmatch(r"[01\s,]+", line) for line in lines.values()):
        raise InputError(f"it holds only the digits 0 and 1, which could be bits or hex; {_ADVICE}.")
    is_hex = re.fullmatch(r"[0-9a-fA-F\s]+", max(lines.values(), key=len)) is not None
    form, parts = "hex" if is_hex else "base64", []
    for number, line in lines.items():
        try:
            parts.append(bytes.fromhex(line) if is_hex else base64.b64decode(line, validate=True))
        except ValueError:
            raise InputError(
                f"it is text, but line {number} is not whole bytes of hex or base64; {_ADVICE}, and start any "
                "comment with #."
            ) from None
    _check_even(lines)
    _check_distinct(parts)
    return KeyFile(BitString.of_bytes(b"".join(parts)), form)


def _check_even(lines: dict[int, str]) -> None:
    """A date, a line number or a checksum is valid hex too. It shows by a length that differs from the rest."""
    (*full, last), last_number = lines.values(), max(lines)
    usual = Counter(map(len, full or [last])).most_common(1)[0][0]
    wrapped = usual <= _WIDEST_WRAP and not any(line.endswith("=") for line in full)
    for number, line in lines.items():
        *groups, final = map(len, line.split())
        may_be_short = wrapped and number == last_number
        if len(line) > usual or (len(line) < usual and not may_be_short):
            raise InputError(
                f"line {number} differs in length from another, so one may be a title or a checksum; start that with "
                "#, or put the whole key on one line."
            )
        if len(set(groups)) > 1 or final > min(groups, default=final):
            raise InputError(f"line {number} has groups of unequal length, so one may be a label; give the key alone.")


def _from_etsi(text: str) -> KeyFile:
    """The keys of one container, of a list of containers, or of a server's answers one after another."""
    containers: list[Any] = []
    try:
        for document in parse_json(text, several=True):
            containers += document if isinstance(document, list) else [document]
    except ValueError as error:
        raise InputError(f"it is not valid JSON: {error}.") from None
    try:
        entries = [entry for container in containers for entry in container["keys"]]
        keys = [base64.b64decode(entry["key"], validate=True) for entry in entries]
        names = Counter(entry["key_ID"] for entry in entries if "key_ID" in entry)
    except (ValueError, KeyError, TypeError):
        raise InputError('it is JSON, but not an ETSI key container {"keys": [{"key": BASE64}, …]}.') from None
    _check_distinct(keys)
    if twice := [name for name, count in names.items() if count > 1]:
        raise InputError(f"the key_ID {values.quoted(twice[0])} occurs twice, and must name one key.")
    listed = [(entry.get("key_ID"), len(key)) for entry, key in zip(entries, keys, strict=True)]
    return KeyFile(BitString.of_bytes(b"".join(keys)), "an ETSI key container", listed)


def _check_distinct(keys: list[bytes]) -> None:
    """Chance repeats very short keys too, so those are only refused when it cannot explain their number."""
    repeated = sum(count > 1 for count in Counter(keys).values())
    by_chance = sum(count**2 / 2 * 256.0**-size for size, count in Counter(map(len, keys)).items())
    if repeated and pdtrc(repeated - 1, by_chance) < 1e-9:
        raise InputError(
            f"{repeated:,} of its keys occur twice or more, and a bit that is used twice is no secret; "
            "fetch or export the keys again."
        )
