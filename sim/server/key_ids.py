"""The ID of a served key, which follows from where in the pool's stock that key begins.

The stock lies in pieces, and each has a name:

    a UUID           the piece is one whole key of an ETSI file, and this is its ID there
    "part of …"      any other piece of a test key or of such a file, so that its keys get the same IDs in every pool
    None             a piece of a secret key. Its IDs are random, as they must say nothing of it
"""

import hashlib
import uuid
from collections.abc import Sequence

from sim.server import etsi

PIECE_BYTES = 1024
_PART = "part of "

Pieces = dict[int, str | None]
"""The name of each piece of a key, by the byte at which it begins."""


def even_pieces(length: int, test_key: str | None) -> Pieces:
    """For a key of so many bytes. `test_key` is its fingerprint, and None if it is secret."""
    return {start: test_key and f"{_PART}{test_key} {start}" for start in range(0, length, PIECE_BYTES)}


def pieces_of_file(entries: Sequence[tuple[object, int]], first: int, last: int) -> Pieces:
    """For the bytes from `first` up to `last` of an ETSI file, whose keys have these IDs and sizes.

    Empty if the file has a key that no request could ask for.
    """
    pieces: Pieces = {}
    start = 0
    for name, size in entries:
        if not (isinstance(name, str) and etsi.UUID.fullmatch(name) and 8 * size <= etsi.MAX_SIZE):
            return {}
        if first < start + size and start < last:
            is_whole = first <= start and start + size <= last
            pieces[max(start - first, 0)] = name if is_whole else _PART + name
        start += size
    return pieces


def name_of_rest(name: str | None) -> str | None:
    """The name of what is left of a piece, once a key has been cut from it."""
    return name and _PART + name.removeprefix(_PART)


def key_id(name: str | None, left: int, size: int) -> str:
    """For a key of `size` bytes from the front of a piece of this name, of which so many bytes are `left`."""
    if name is None:
        return str(uuid.uuid4())
    if not name.startswith(_PART) and left == size:
        return name
    digest = hashlib.sha256(f"{name_of_rest(name)} {left} {size}".encode()).digest()
    return str(uuid.UUID(bytes=digest[:16], version=4))
