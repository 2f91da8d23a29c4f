"""Runs as their sifted strings, which Alice and Bob reconcile under the plan's cap."""

from dataclasses import dataclass

import numpy as np

from security.forecast.lengths import Stretches
from security.proofs.arithmetic import Floats
from security.proofs.outcomes import KEY, TESTS, Counts
from sim.basics.bits import Bytes
from sim.campaign.rare.counted import CountedRuns
from sim.campaign.rare.splitting import Members, Runs
from sim.planning.correction import Correction
from sim.planning.plan import Plan
from sim.protocol.schemes.choice import planes_of, reconcile_alone, scheme_of
from sim.protocol.schemes.own import Reconciler
from sim.protocol.scoring import run_counts
from sim.protocol.sifting import KeyRounds, Tests

_INPUT_MOVES = 0.25
"""The share of moves that also change how many rounds are tests or key rounds. Those may change the code's graph."""
_IDEAL_LEAK_WEIGHT = 0.5
"""The weight in a run's figure of what an ideal code would leak. The real leak has the rest."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Run:
    counted: Counts
    """A member of `CountedRuns`. Only its numbers of key rounds and tests are used."""
    pairs: list[list[Bytes]]
    """By [key rounds or tests][stretch]: 2·(Bob's symbol) + Alice's bit, in time order."""
    seed: int
    """Of the public draws of a user's reconciler."""
    leak: int
    guess_correct: bool
    checksum_risk: float
    """The chance that a checksum would have let one of Bob's wrong guesses pass."""
    surprise: float
    """What an ideal code would have leaked."""

    def counts(self) -> Counts:
        (a, *key_rounds), (test_a, *tests) = (planes_of(np.concatenate(parts)) for parts in self.pairs)
        x, b, unclear = key_rounds
        key = KeyRounds(x=x, b=b, unclear=unclear).counts(a)
        x, basis, b = tests
        return run_counts(int(self.counted.sum()), key, Tests(x=x, basis=basis, b=b).counts(test_a))


class DecodedRuns(Runs):
    """A member is a `Run`, and its figure follows its leak."""

    chains, steps = 20, 10

    def __init__(self, plan: Plan, stretches: Stretches, reconciler: Reconciler | None = None) -> None:
        self.plan, self.counted, self._reconciler = plan, CountedRuns(plan, stretches), reconciler
        self._channels = plan.correction.channels(plan.flip)
        real = [Correction(plan.definition, table) for _, table in stretches]
        joints = [
            [correction.key_channel(plan.flip).joint for correction in real],
            [correction.test_channel.joint for correction in real],
        ]
        self._cumulative = np.array(joints).reshape(2, len(real), 16).cumsum(axis=2)
        planned = np.array([channel.joint for channel in self._channels])
        self._surprises = -np.log2(planned / planned.sum(axis=2, keepdims=True)).reshape(-1, 16)

    def drawn(self, count: int, rng: np.random.Generator) -> Members:
        nothing = [[np.zeros(0, np.uint8)] * self._cumulative.shape[1]] * 2
        return np.array([self._run(counted, nothing, 0, 1, rng) for counted in self.counted.drawn(count, rng)])

    def moved(self, members: Members, share: float, rng: np.random.Generator) -> Members:
        counted = np.array([run.counted for run in members])
        if rng.random() < _INPUT_MOVES:
            counted = self.counted.moved(counted, share, rng)
        return np.array(
            [self._run(counts, run.pairs, run.seed, share, rng) for counts, run in zip(counted, members, strict=True)]
        )

    def figures(self, members: Members) -> Floats:
        """A blend of real and ideal leak. The real one alone jumps with the decoder's luck, so few moves would pass."""
        blends = [(1 - _IDEAL_LEAK_WEIGHT) * run.leak + _IDEAL_LEAK_WEIGHT * run.surprise for run in members]
        return np.where([run.guess_correct for run in members], blends, np.inf)

    def fail_check(self, members: Members) -> list[bool]:
        """Whether each member fails Bob's Bell check, on Alice's true outputs."""
        return [not self.plan.length_earned(run.counts(), run.leak) for run in members]

    def _run(self, counted: Counts, old: list[list[Bytes]], seed: int, share: float, rng: np.random.Generator) -> Run:
        lengths = [counted[..., outcomes].sum(axis=(1, 2)) for outcomes in (KEY, TESTS)]
        pairs = [
            [_redrawn(*stretch, share, rng) for stretch in zip(*kind, strict=True)]
            for kind in zip(old, lengths, self._cumulative, strict=True)
        ]
        strings = [np.concatenate(parts) for parts in pairs[: len(self._channels)]]
        if self._reconciler is not None and rng.random() < share:
            seed = int(rng.integers(1 << 53))
        scheme = scheme_of(self.plan, self._reconciler, seed)
        done = reconcile_alone(scheme, strings, self._channels, self.plan.ec_max)
        histograms = [np.bincount(string, minlength=16) for string in strings]
        surprise = float(np.sum(histograms * self._surprises))
        return Run(
            counted=counted,
            pairs=pairs,
            seed=seed,
            leak=done.leak,
            guess_correct=done.guess_correct,
            checksum_risk=done.checksum_risk,
            surprise=surprise,
        )


class EarningRuns(DecodedRuns):
    """For a variable length, whose Bell check sets the score against the leak. The figure is that of the check."""

    def figures(self, members: Members) -> Floats:
        nearness = np.array([self.counted.nearness(run.counts(), run.leak) for run in members])
        return np.where(nearness > 0, np.inf, nearness)


def _redrawn(old: Bytes, length: int, cumulative: Floats, share: float, rng: np.random.Generator) -> Bytes:
    """The string cut or continued to this length, with a share of its old places drawn afresh.

    A change of length at the end leaves the pattern of errors where it was. The pairs are independent and alike, so
    this moves a run as validly as a change in the middle would.
    """

    def fresh(count: int) -> Bytes:
        return np.array(np.searchsorted(cumulative, cumulative[-1] * rng.random(count), "right"), np.uint8)

    kept = min(len(old), length)
    new = np.concatenate([old[:kept], fresh(length - kept)])
    places = rng.integers(max(kept, 1), size=rng.binomial(kept, share))
    new[places] = fresh(len(places))
    return new
