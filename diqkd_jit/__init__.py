"""Compile hot loops with numba. `ec`, `pa` and `sim` share this package; none of it is public."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, TypeVar, cast

from numba import config, njit, types

_Function = TypeVar("_Function", bound=Callable[..., Any])

if config.DISABLE_JIT:
    config.DISABLE_JIT = 0
    logging.getLogger(__name__).warning(
        "Warning: NUMBA_DISABLE_JIT is ignored, as diqkd-sim's kernels use vector instructions that must be compiled."
    )


def kernel(function: _Function) -> _Function:
    """Compile a function on first use, keep it on disk if possible, and let other threads run meanwhile."""
    # Where our cache does not fit this numba, plain `njit` compiles in every process. Its own cache could be stale.
    with forgiving_cache() as cached:
        return _compiled(function, cache=cached, nogil=True)


def inner(function: _Function, **options: bool) -> _Function:
    """A function that only kernels call. It is kept with them, and Python cannot call it."""
    return _compiled(function, no_cpython_wrapper=True, **options)


def inlined(function: _Function) -> _Function:
    """An inner function that is copied into its callers. That pays where it is short and takes many arrays."""
    return inner(function, forceinline=True)


def _compiled(function: _Function, **options: bool) -> _Function:
    """numba would compile it anew for each constant that another kernel passes to it. Once for all is enough."""
    dispatcher = njit(error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    if template_for := getattr(dispatcher, "get_call_template", None):
        dispatcher.get_call_template = lambda args, kws: template_for(tuple(map(types.unliteral, args)), kws)
    return cast(_Function, dispatcher)


def is_on_disk(function: Callable[..., Any]) -> bool | None:
    """Whether a kernel is compiled already. None if it cannot be kept, so that every process compiles it."""
    dispatcher: Any = function
    try:
        return bool(dispatcher.signatures or dispatcher._cache._cache_file._load_index())
    except AttributeError:
        return None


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
