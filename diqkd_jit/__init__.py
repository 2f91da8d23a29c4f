"""Compile hot loops with numba. `ec`, `pa` and `sim` share this package; none of it is public."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, TypeVar, cast

from numba import config, njit

_Function = TypeVar("_Function", bound=Callable[..., Any])

if config.DISABLE_JIT:
    config.DISABLE_JIT = 0
    logging.getLogger(__name__).warning(
        "Warning: NUMBA_DISABLE_JIT is ignored, as diqkd-sim's kernels use vector instructions that must be compiled."
    )


def kernel(function: _Function) -> _Function:
    """Compile a function on first use, keep it on disk if possible, and let other threads run meanwhile."""
    return _compiled(function, nogil=True)


def inlined(function: _Function) -> _Function:
    """A kernel that is copied into its callers. That pays where it is short and takes many arrays."""
    return _compiled(function, forceinline=True)


def _compiled(function: _Function, **options: bool) -> _Function:
    """Where our cache does not fit this numba, plain `njit` compiles in every process. Its own cache could be stale."""
    with forgiving_cache() as cached:
        return cast(_Function, njit(cache=cached, error_model="numpy", **options)(function))


@contextmanager
def forgiving_cache() -> Iterator[bool]:
    """Functions that ask numba for a cache inside this block get ours. Import a library here to protect its own.

    Yields False, and changes nothing, if numba's private classes are not those that our cache was written for.
    """
    with ExitStack() as stack:
        fits = False
        with suppress(ImportError, AttributeError, TypeError):
            from diqkd_jit import cache

            cache.check_numba()
            stack.enter_context(cache.in_place_of_numbas())
            fits = True
        yield fits
