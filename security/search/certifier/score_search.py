"""Search for the proof that a score has T ≤ 1."""

from dataclasses import dataclass
from functools import partial
from math import inf, log, log1p

import numpy as np

from security.proofs.arithmetic import Floats
from security.proofs.outcomes import KEY, TESTS
from security.proofs.score import Score
from security.proofs.score_certificate import ScoreCertificate
from security.search.certifier.bisection import Bisection, Step
from security.search.certifier.score_corners import ScoreCorners, expm1_over_beta, gains_of, lowered
from security.search.quick.rounding import chord_flips
from security.search.quick.scores import margin
from security.search.work import Work

MAX_STEPS = 3_000_000
"""About a minute. A step improves the state at one corner."""
_NEAR_ATTACKS = 60
_NEWTON_AFTER = 30


@dataclass(frozen=True, kw_only=True)
class Priced:
    """A score, lowered just so far that it is proved."""

    certificate: ScoreCertificate
    price: float
    """The bits a round by which the score was lowered; negative if it could be raised."""
    margin: float
    """The part of the price that no attack demands."""
    angles: Floats
    log_states: Floats
    """The attacks that came nearest."""


def price_score(score: Score, gap: float, patience: float = inf) -> Priced:
    """Lower a score by what its worst attack demands, and by `gap`; or by more, past `patience` steps."""
    bisection = _bisection(score, gap, patience=patience)
    cover = bisection.run()
    assert cover
    excess = -(bisection.feasible - bisection.gap)
    price = log1p(score.beta * log(2) * excess) / (score.beta * log(2))
    nearest = np.argsort(bisection.upper)[:_NEAR_ATTACKS]
    return Priced(
        certificate=ScoreCertificate(score=lowered(score, price), **vars(cover)),
        price=price,
        margin=bisection.gap,
        angles=bisection.angles(nearest),
        log_states=bisection.log_states[nearest],
    )


def score_certificate(score: Score) -> ScoreCertificate | None:
    """Prove the score. None if an attack refutes it; raises UndecidedError if it is too near an attack to tell."""
    if score.violations():
        return None
    cover = _bisection(score, 0, claim=0.0).run()
    return ScoreCertificate(score=score, **vars(cover)) if cover else None


def _bisection(score: Score, gap: float, *, claim: float | None = None, patience: float = inf) -> Bisection[Step]:
    rounding = 2e-10 + 4 * margin(score)
    return Bisection(
        solver_at=partial(ScoreCorners, score),
        chord_loss=lambda cells: _chord_loss(score, chord_flips(cells)),
        rounding=rounding,
        gap=max(gap, 4 * rounding),
        work=Work(MAX_STEPS),
        patience=patience,
        claim=claim,
        newton_after=_NEWTON_AFTER,
    )


def _chord_loss(score: Score, flips: Floats) -> Floats:
    """What F may lose from chord to arc, for Alice and for Bob."""
    beta, p, gains = score.beta, score.flip, score.weights * gains_of(score)
    factors = score.weights + beta * gains

    def loss(e: Floats, factor: Floats, gain: Floats, turned: Floats) -> Floats:
        """L(e)/β for the outcomes of one z. `turned` is the gain of each with the party's bit turned over."""
        mixing = -(1 - e) * expm1_over_beta(np.log1p(-e), beta) - e * expm1_over_beta(np.log(e), beta)
        each = np.outer(mixing, factor) + np.outer(e**score.alpha, np.maximum(gain - turned, 0))
        return each.max(axis=1)  # type: ignore[no-any-return]

    alice, bob = flips.T
    factor, gain = factors[TESTS].reshape(2, 2, 2, 2), gains[TESTS].reshape(2, 2, 2, 2)
    hers = sum(loss(alice, factor[1, y], gain[1, y], gain[1, y, ::-1]) for y in (0, 1))
    his = sum(loss(bob, factor[x, 1], gain[x, 1], gain[x, 1, :, ::-1]) for x in (0, 1))
    key_factors, key_gains = factors[KEY].reshape(2, 2)[1], gains[KEY].reshape(2, 2)[1]  # for her second input
    key, noisy = (key_factors, key_gains, key_gains[::-1]), p + alice * (1 - 2 * p)
    hers += np.minimum(loss(alice, *key), alice * (1 - 2 * p) / noisy * loss(noisy, *key))
    losses: Floats = np.stack([hers, his], axis=1) / log(2)
    return losses
