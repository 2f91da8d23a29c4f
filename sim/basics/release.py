"""Which software is running, so that results of two releases are never taken for one's."""

import hashlib
import platform
from functools import cache
from importlib import metadata
from pathlib import Path

PACKAGES = ("diqkd_jit", "ec", "pa", "security", "sim")


@cache
def release() -> str:
    """A digest of our code and data. A version number would not tell two commits apart."""
    root, digest = Path(__file__).parents[2], hashlib.sha256()
    files = (path for name in PACKAGES for path in (root / name).rglob("*") if path.suffix in (".py", ".json"))
    for name in sorted(path.relative_to(root).as_posix() for path in files):
        digest.update(name.encode() + (root / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]


@cache
def versions() -> dict[str, str]:
    """The versions of everything that decides what a seed gives."""
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "numba")}
    return {"diqkd-sim": release(), **libraries, "processor": platform.machine()}


def differences(ours: dict[str, str], others: list[dict[str, str]]) -> str:
    """
    >>> differences({"numpy": "2.5.0", "scipy": "1.17.1"}, [{"numpy": "2.4.6", "scipy": "1.17.1"}])
    'numpy 2.4.6 and 2.5.0'
    """
    found = {name: sorted({str(each.get(name)) for each in (ours, *others)}) for name in ours}
    return ", ".join(f"{name} {' and '.join(listed)}" for name, listed in found.items() if len(listed) > 1)
