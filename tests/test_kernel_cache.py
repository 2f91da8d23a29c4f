"""Compiled kernels give right answers whatever has happened to their cache."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

KERNEL = """
from diqkd_jit import kernel
from sample.vector import STEP

@kernel
def advance(x):
    return x + STEP
"""
SCRIPT = "from sample.code import advance; print(advance(1), sum(advance.stats.cache_hits.values()))"


def answer_and_cache_hits(before="", script=SCRIPT, **variables):
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"PYTHONDONTWRITEBYTECODE": "1", **variables}
    done = subprocess.run([sys.executable, "-c", before + script], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return tuple(map(int, done.stdout.split()))


@pytest.fixture(autouse=True)
def _package(_scratch_folder):
    Path("sample").mkdir()
    Path("sample/code.py").write_text(KERNEL)
    Path("sample/vector.py").write_text("STEP = 1")


@pytest.mark.slow
def test_a_change_in_an_inlined_file_is_noticed_even_when_the_disk_is_full():
    assert [answer_and_cache_hits(), answer_and_cache_hits()] == [(2, 0), (2, 1)]
    Path("sample/vector.py").write_text("STEP = 5")
    # The new index fits, and then names the old machine code, as the new does not fit.
    assert answer_and_cache_hits("import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000)); ") == (6, 0)
    assert [answer_and_cache_hits(), answer_and_cache_hits()] == [(6, 0), (6, 1)]


@pytest.mark.slow
@pytest.mark.parametrize("damage", ["empty index", "half the code", "one bit of code"])
def test_a_damaged_cache_is_made_again(damage):
    answer_and_cache_hits()
    (path,) = Path("sample/__pycache__").glob("*.nbi" if "index" in damage else "*.nbc")
    data = bytearray(path.read_bytes())
    data[len(data) // 3] ^= 1
    path.write_bytes({"empty index": b"", "half the code": data[: len(data) // 2], "one bit of code": data}[damage])
    assert [answer_and_cache_hits(), answer_and_cache_hits()] == [(2, 0), (2, 1)]


def test_no_folder_is_writable():
    """A file in a folder's place stops root too."""
    for name in ("sample/__pycache__", "home"):
        Path(name).touch()
    assert answer_and_cache_hits(HOME=str(Path("home").absolute()), XDG_CACHE_HOME="home") == (2, 0)


@pytest.mark.slow
def test_the_cache_of_galois_is_forgiven_too():
    script = "from pa.in_galois import GF2; print(int(GF2(1) + GF2(1)))"
    assert answer_and_cache_hits(script=script, NUMBA_CACHE_DIR="cache") == (0,)
    indices = list(Path("cache").rglob("*.nbi"))
    for path in indices:
        path.write_bytes(b"")
    assert indices and answer_and_cache_hits(script=script, NUMBA_CACHE_DIR="cache") == (0,)


@pytest.mark.slow
@pytest.mark.parametrize(
    "rename",
    [
        "del caching.IndexDataCacheFile",
        "del caching.FunctionCache",
        "del caching.IndexDataCacheFile._load_index",
        "dispatcher.Dispatcher.enable_caching = lambda self: None; del dispatcher.FunctionCache",
    ],
)
def test_another_numba_compiles_without_our_cache(rename):
    assert answer_and_cache_hits(f"from numba.core import caching, ccallback, dispatcher; {rename}; ") == (2, 0)
    assert not list(Path("sample").rglob("*.nb?"))


def test_kernels_are_compiled_even_if_numba_is_switched_off():
    script = "import pa; print(*pa.toeplitz([1, 1], [1, 0, 0], 2))"
    assert answer_and_cache_hits(script=script, NUMBA_DISABLE_JIT="1") == (1, 1)
