"""Asymptotic key rates, with the best entropy line for each device."""

from security.forecast.asymptotic import key_bit_entropy, last_positive
from security.forecast.closed_forms import flipped, werner_chsh, win_of_chsh
from security.proofs.counting import KEY_SHARE
from security.proofs.entropy import Line, binary_entropy
from security.search.lines import Bounds, entropy_lines, tabulated_flips

ONE_BASIS = "single-basis"
"""The protocol whose entropy has a formula, and needs no lines."""


def flips_for(protocol: str, bounds: Bounds) -> tuple[float, ...]:
    """The flip probabilities among which the planner chooses."""
    return tabulated_flips("certified" if protocol == ONE_BASIS else bounds)


def lines_for(protocol: str, flip: float, bounds: Bounds) -> tuple[Line | None, ...]:
    return (None,) if protocol == ONE_BASIS else entropy_lines(flip, bounds)


def best_entropy(protocol: str, win: float, flip: float, bounds: Bounds) -> float:
    """The entropy of one key bit given Eve."""
    return max(key_bit_entropy(win, flip, line) for line in lines_for(protocol, flip, bounds))


def asymptotic_rate(
    noise: float, flip: float = 0.0, *, protocol: str = "sifted", bounds: Bounds = "certified"
) -> float:
    """Net key bits a round from a Werner state, for infinitely many rounds and ideal error correction.

    It is negative past the noise threshold. `single-basis` gives the known rate with one key basis.

    >>> round(asymptotic_rate(0, protocol="single-basis"), 6)
    1.0
    """
    if protocol not in KEY_SHARE:
        raise ValueError(f"protocol must be one of {', '.join(KEY_SHARE)}, got {protocol!r}.")
    entropy = best_entropy(protocol, win_of_chsh(werner_chsh(noise)), flip, bounds)
    return KEY_SHARE[protocol] * (entropy - binary_entropy(flipped(noise, flip)))


def noise_threshold(flip: float = 0.0, *, protocol: str = "sifted", bounds: Bounds = "certified") -> float:
    """The most Werner noise with a positive `asymptotic_rate`.

    >>> round(noise_threshold(protocol="single-basis"), 4)
    0.0715
    """
    return last_positive(lambda noise: asymptotic_rate(noise, flip, protocol=protocol, bounds=bounds))
