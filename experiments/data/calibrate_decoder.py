"""Remake ec/data/calibration.json: the measured cases behind ec/reconcile/cost.py.

Each case is a random channel and length. Whole conversations give the further bits of its frames, in spreads: of
ordinary frames, and of unlucky ones, whose errors are as bad as in one frame of a million.

    python -m experiments.data.calibrate_decoder        # about ten minutes on two cores

The measurements stay in build/calibration, so an interrupted run resumes. Delete that folder after changing `ec`.
"""

import json
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri, rel_entr, softmax

import ec
from ec.codes.channel import Channel
from ec.codes.sizes import FRAME_BITS
from ec.reconcile.cost import UNLUCKY, foreseen_bits, kind_of_code, nearness, place_of
from ec.reconcile.opening import opening_bits
from experiments.data.channels import any_channel, pairs_of
from experiments.data.one_frame import converse

FOLDER = Path(__file__).parents[2] / "build" / "calibration"
CASES = 1000
FULL_FRAMES = 0.3
"""The share of cases with the frames of a long run, whose cap depends most on the fit."""


@dataclass(frozen=True)
class Case:
    channel: Channel
    length: int
    ordinary: np.ndarray
    unlucky: np.ndarray


def draw_case(rng: np.random.Generator) -> tuple[Channel, int]:
    """One that is not sent in the clear."""
    full = rng.random() < FULL_FRAMES
    while True:
        channel = Channel.from_joint(any_channel(rng))
        length = round(FRAME_BITS * rng.uniform(0.75, 1.3) if full else 2 ** rng.uniform(6, 19.6))
        if opening_bits(channel, length) < length:
            return channel, length


def surprise_of(channel: Channel) -> np.ndarray:
    """−ln P(bit | symbol) for each pair (symbol, bit). Its sum over a frame is what an ideal code would need."""
    joint = np.array(channel.joint)
    return -np.log(joint / joint.sum(axis=1, keepdims=True)).ravel()


def ordinary_counts(channel: Channel, length: int, frames: int, rng: np.random.Generator) -> np.ndarray:
    """Counts by (symbol, bit). One frame comes from each stratum of surprise, so that a few fix the mean well."""
    counts = rng.multinomial(length, np.ravel(channel.joint), 50 * frames)
    in_order = counts[np.argsort(counts @ surprise_of(channel))]
    return in_order[50 * np.arange(frames) + rng.integers(50, size=frames)]


def unlucky_counts(channel: Channel, length: int, frames: int, rng: np.random.Generator) -> np.ndarray:
    """Counts whose surprise is exceeded with the chance `UNLUCKY`.

    Such frames look like typical ones of the channel tilted towards surprise, until length · D(tilted ‖ channel) is
    half the square of the normal quantile of that chance. We take the middle ones of many.
    """
    joint, surprise = np.ravel(channel.joint), surprise_of(channel)

    def tilted(tilt: float) -> np.ndarray:
        return softmax(np.log(joint) + tilt * surprise * (joint > 1e-100))

    def excess(tilt: float) -> float:
        return length * rel_entr(tilted(tilt), joint).sum() - ndtri(UNLUCKY) ** 2 / 2

    tilt = brentq(excess, 0, 100) if excess(100) > 0 else 100
    counts = rng.multinomial(length, tilted(tilt), 101 * frames)
    return counts[np.argsort(counts @ surprise)][50 * frames : 51 * frames]


def measure(number: int) -> Case:
    rng, file = np.random.default_rng([0, number]), FOLDER / f"{number}.json"
    channel, length = draw_case(rng)

    def sent(counts: np.ndarray) -> int:
        variant = int(rng.integers(8)) if length > FRAME_BITS / 2 else 0  # a string of one frame has only the first
        return converse(channel, *pairs_of(counts, rng), variant).sent

    if not file.exists():
        ordinary = ordinary_counts(channel, length, round(np.clip(4000 / length**0.5, 5, 50)), rng)
        unlucky = unlucky_counts(channel, length, round(np.clip(1500 / length**0.5, 2, 20)), rng)
        file.write_text(json.dumps([list(map(sent, frames)) for frames in (ordinary, unlucky)]))
    foreseen, spread = foreseen_bits(channel, length), channel.spread(length)
    return Case(channel, length, *((np.array(bits) - foreseen) / spread for bits in json.loads(file.read_text())))


def figures_of(places: np.ndarray, further: list[np.ndarray]) -> Iterator[list[float]]:
    """For each case the mean and variance of its further bits, and the squared error of predicting that mean."""
    means = np.array([bits.mean() for bits in further])
    for number, bits in enumerate(further):
        weights = nearness(places.T, places[number])[0]
        weights[number] = 0
        misses = bits - np.average(means, weights=weights)
        # Two halves of the frames share the error of the prediction, and not their luck. Their product keeps the first.
        yield [bits.mean(), bits.var(ddof=1), misses[::2].mean() * misses[1::2].mean()]


def rows_of(cases: list[Case]) -> np.ndarray:
    """For each case its place, the figures of its ordinary frames, and those of its unlucky ones."""
    places = np.array([place_of(case.channel, case.length) for case in cases])
    ordinary = list(figures_of(places, [case.ordinary for case in cases]))
    unlucky = list(figures_of(places, [case.unlucky for case in cases]))
    return np.hstack([places, ordinary, unlucky])


def main() -> None:
    FOLDER.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor() as pool:
        cases = list(pool.map(measure, range(CASES)))
    kinds = defaultdict(list)
    for case in cases:
        kinds[kind_of_code(case.channel, case.length)].append(case)
    rows = {kind: np.round(rows_of(kinds[kind]), 3).tolist() for kind in sorted(kinds)}
    head = {"format_version": 3, "frames": sum(len(case.ordinary) + len(case.unlucky) for case in cases)}
    (Path(ec.__file__).parent / "data" / "calibration.json").write_text(
        json.dumps(head | rows).replace("], ", "],\n") + "\n"
    )


if __name__ == "__main__":
    main()
