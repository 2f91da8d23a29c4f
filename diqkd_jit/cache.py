"""A cache of compiled kernels that may be read-only, full or damaged.

numba's own cache raises in each of those cases. It also watches only the file that defines a kernel, and not the
files whose code the kernel inlines. This replacement builds on numba's private classes, which may change.
"""

import hashlib
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import caching, dispatcher


@cache
def check_numba() -> None:
    """Raises AttributeError or TypeError if numba lacks a private name that is used here."""
    files = getattr(_cache_for(_cache_for), "_cache_file", None)
    if files and not (files._dump and files._source_stamp and caching.IndexDataCacheFile._load_index):
        raise AttributeError


@contextmanager
def in_place_of_numbas() -> Iterator[None]:
    """Functions that ask numba for a cache inside this block get ours. Import a library here to protect its own."""
    before = dispatcher.FunctionCache
    dispatcher.FunctionCache = _cache_for
    try:
        yield
    finally:
        if before is not _cache_for:  # otherwise an outer block, or another thread's, puts numba's back
            dispatcher.FunctionCache = before


def _cache_for(function: Callable[..., Any]) -> Any:
    try:
        function_cache = caching.FunctionCache(function)
        stamp = _folder_digest(Path(function.__code__.co_filename).parent)
    except (RuntimeError, OSError):  # no folder is writable
        return caching.NullCache()
    name = function_cache._impl.filename_base + ".sealed"  # apart from the files that numba itself may keep
    if not isinstance(function_cache._cache_file, caching.IndexDataCacheFile):
        raise TypeError
    function_cache._cache_file = _SealedFiles(function_cache.cache_path, name, stamp)
    save = function_cache.save_overload

    def save_if_possible(signature: Any, compiled: Any) -> None:
        with suppress(OSError):
            save(signature, compiled)

    function_cache.save_overload = save_if_possible
    return function_cache


@cache
def _folder_digest(folder: Path) -> bytes:
    """Of all the source beside a kernel, since it may inline any of that."""
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(folder.glob("*.py")))).digest()


class _SealedFiles(caching.IndexDataCacheFile):  # type: ignore[misc]
    """Machine code is stored with a checksum, which also covers the source and the signature that it is for."""

    def _seal(self, key: Any, code: bytes) -> bytes:
        return hashlib.sha256(self._source_stamp + str(key).encode() + code).digest()

    def save(self, key: Any, data: Any) -> None:
        code = self._dump(data)
        super().save(key, (self._seal(key, code), code))

    def load(self, key: Any) -> Any:
        try:
            seal, code = super().load(key)
            return pickle.loads(code) if seal == self._seal(key, code) else None
        except Exception:  # there is no entry, or it is damaged, and damaged bytes can raise anything
            return None

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except Exception:
            return {}
