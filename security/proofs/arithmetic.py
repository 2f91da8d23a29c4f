"""The kinds of number that the proofs use."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import betainc

Floats = NDArray[np.float64]
Real = Any
"""A float while the planner searches, and a number of 40 digits when a key length is settled."""


@cache
def precise() -> Any:
    """Arithmetic at 40 digits, with the functions of the module `math`."""
    import mpmath

    context = mpmath.mp.clone()
    context.dps = 40
    return context


def at_least(k: Any, n: Any, p: float) -> Any:
    """P(X ≥ k) for X ~ Binomial(n, p). `k` and `n` may be arrays."""
    inside = betainc(np.maximum(k, 1), np.maximum(n - k + 1, 1), p)
    return np.where(k <= 0, 1.0, np.where(k > n, 0.0, inside))[()]


def numbers(values: Any, shape: tuple[int, ...], *, whole: bool = False) -> Any:
    """An array of finite numbers from JSON, or a ValueError. −1 in the shape stands for any length."""
    array = np.array(values) if values != [] else np.zeros((0, *shape[1:]), int)
    fits = array.ndim == len(shape) and all(want in (-1, size) for want, size in zip(shape, array.shape, strict=True))
    if not fits or array.dtype.kind not in ("i" if whole else "if") or not np.isfinite(array).all():
        raise ValueError("a field does not hold finite numbers in the right shape")
    return array.astype(np.int64 if whole else float)
