"""The public closed forms. Each takes numbers and gives a number, or takes arrays and gives an array."""

from collections.abc import Callable
from functools import partial
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from security.forecast import asymptotic, closed_forms
from security.proofs import entropy
from security.proofs.arithmetic import Floats
from security.search import rates


def _elementwise(formula: Callable[..., float], *arguments: ArrayLike) -> float | Floats:
    """Arrays are broadcast against each other."""
    if all(np.ndim(own) == 0 for own in arguments):
        return formula(*arguments)
    arrays = [np.asarray(own, float) for own in arguments]
    with np.errstate(invalid="ignore"):  # comparing a NaN raises that flag
        values = np.vectorize(lambda *numbers: np.nan if np.isnan(numbers).any() else formula(*numbers), [float])
        return np.array(values(*arrays))


@overload
def binary_entropy(p: float) -> float: ...
@overload
def binary_entropy(p: ArrayLike) -> Floats: ...
def binary_entropy(p: ArrayLike) -> float | Floats:
    """h(p), the entropy in bits of a bit that is 1 with probability p.

    >>> binary_entropy(0.5), binary_entropy([0, 0.11]).round(3).tolist()
    (1.0, [0.0, 0.5])
    """
    return _elementwise(entropy.binary_entropy, p)


@overload
def one_basis_entropy(chsh: float, flip: float = 0.0) -> float: ...
@overload
def one_basis_entropy(chsh: ArrayLike, flip: ArrayLike = 0.0) -> Floats: ...
def one_basis_entropy(chsh: ArrayLike, flip: ArrayLike = 0.0) -> float | Floats:
    """The least entropy of Alice's key bit given Eve, with one key basis, at this CHSH value.

    `flip` is the probability that Alice flips the bit (Ho et al. 2020; Pironio et al. 2009 for no flips).
    """
    return _elementwise(closed_forms.one_basis_entropy, chsh, flip)


@overload
def attack_noise_limit(flip: float) -> float: ...
@overload
def attack_noise_limit(flip: ArrayLike) -> Floats: ...
def attack_noise_limit(flip: ArrayLike) -> float | Floats:
    """The Werner noise from which a known attack leaves no key, whatever the proof, if Alice flips with this chance."""
    return _elementwise(asymptotic.attack_noise_limit, flip)


@overload
def asymptotic_rate(noise: float, flip: float = 0.0, *, protocol: str = ..., bounds: str = ...) -> float: ...
@overload
def asymptotic_rate(noise: ArrayLike, flip: ArrayLike = 0.0, *, protocol: str = ..., bounds: str = ...) -> Floats: ...
def asymptotic_rate(
    noise: ArrayLike, flip: ArrayLike = 0.0, *, protocol: str = "sifted", bounds: str = "certified"
) -> float | Floats:
    """Net key bits a round from a Werner state, for infinitely many rounds and ideal error correction.

    `noise` is the error rate, and `flip` the probability that Alice flips a key bit. The rate is negative past the
    noise threshold.
    """
    return _elementwise(partial(rates.asymptotic_rate, protocol=protocol, bounds=bounds), noise, flip)


@overload
def noise_threshold(flip: float = 0.0, *, protocol: str = ..., bounds: str = ...) -> float: ...
@overload
def noise_threshold(flip: ArrayLike, *, protocol: str = ..., bounds: str = ...) -> Floats: ...
def noise_threshold(flip: ArrayLike = 0.0, *, protocol: str = "sifted", bounds: str = "certified") -> float | Floats:
    """The most Werner noise at which `asymptotic_rate` is positive, if Alice flips a key bit with this probability."""
    return _elementwise(partial(rates.noise_threshold, protocol=protocol, bounds=bounds), flip)
