"""Key rates and noise thresholds for infinitely many rounds and ideal error correction, on Werner states."""

from math import sqrt

from security.design import EntropyBound
from security.entropy import binary_entropy, flipped, werner_chsh, win_of_chsh
from security.lines import entropy_lines
from security.theorems import THEOREMS, Theorem
from security.threshold import last_positive

LOCAL_NOISE = (2 - sqrt(2)) / 4
"""The noise q₂ from which a Werner state's statistics have a local model."""


def theorem_of(protocol: str) -> Theorem:
    """The strongest theorem for a protocol. All of a protocol's theorems have the same asymptotic rate."""
    for (name, _), theorem in THEOREMS.items():
        if name == protocol:
            return theorem
    raise ValueError(
        f"protocol must be one of {', '.join(dict.fromkeys(name for name, _ in THEOREMS))}, got {protocol!r}."
    )


def best_round_entropy(theorem: Theorem, win: float, flip: float, bounds: str) -> float:
    lines = entropy_lines(flip, bounds) if theorem.uses_lines else (None,)
    return max(theorem.round_entropy(EntropyBound(flip=flip, key_line=line), win) for line in lines)


def asymptotic_rate(noise: float, flip: float = 0.0, *, protocol: str = "sifted", bounds: str = "certified") -> float:
    """Net key bits a round, negative past the threshold. `single-basis` gives the known one-basis rate.

    >>> round(asymptotic_rate(0, protocol="single-basis"), 6)
    1.0
    """
    theorem = theorem_of(protocol)
    entropy = best_round_entropy(theorem, win_of_chsh(werner_chsh(noise)), flip, bounds)
    return theorem.key_share * (entropy - binary_entropy(flipped(noise, flip)))


def noise_threshold(flip: float = 0.0, *, protocol: str = "sifted", bounds: str = "certified") -> float:
    """The most Werner noise with a positive rate.

    >>> round(noise_threshold(protocol="single-basis"), 4)
    0.0715
    """
    return last_positive(lambda noise: asymptotic_rate(noise, flip, protocol=protocol, bounds=bounds))


def attack_noise_limit(flip: float) -> float:
    """q_att: the noise from which mixing a local model with the ideal state leaves no key, whatever the proof.

    >>> round(attack_noise_limit(0.3), 4), round(attack_noise_limit(0.5), 4)
    (0.0951, 0.0957)
    """
    if flip == 0.5:
        return (1 + 4 * LOCAL_NOISE - sqrt(8 * LOCAL_NOISE + 1)) / (8 * LOCAL_NOISE)
    return last_positive(lambda q: 1 - q / LOCAL_NOISE * (1 - binary_entropy(flip)) - binary_entropy(flipped(q, flip)))
