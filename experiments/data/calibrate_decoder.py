"""Remake ec/data/calibration.json: the measured cases behind ec/reconcile/cost.py.

Each case is a random channel and length. Whole conversations give the further bits of its frames, in spreads.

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
from scipy.stats import kstat

import ec
from ec.codes.channel import Channel
from ec.codes.sizes import FRAME_BITS
from ec.reconcile.cost import foreseen_bits, kind_of_code, nearness, place_of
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
    further: np.ndarray


def draw_case(rng: np.random.Generator) -> tuple[Channel, int]:
    """One that is not sent in the clear."""
    full = rng.random() < FULL_FRAMES
    while True:
        channel = Channel.from_joint(any_channel(rng))
        length = round(FRAME_BITS * rng.uniform(0.75, 1.3) if full else 2 ** rng.uniform(6, 19.6))
        if opening_bits(channel, length) < length:
            return channel, length


def draw_counts(channel: Channel, length: int, frames: int, rng: np.random.Generator) -> np.ndarray:
    """Counts by (symbol, bit). One frame comes from each stratum of surprise, so that a few fix the mean well."""
    joint = np.array(channel.joint)
    counts = rng.multinomial(length, joint.ravel(), 50 * frames)
    surprise = counts @ -np.log(joint / joint.sum(axis=1, keepdims=True)).ravel()
    return counts[np.argsort(surprise)[50 * np.arange(frames) + rng.integers(50, size=frames)]]


def measure(number: int) -> Case:
    rng, file = np.random.default_rng([0, number]), FOLDER / f"{number}.json"
    channel, length = draw_case(rng)
    if not file.exists():
        frames = round(np.clip(4000 / length**0.5, 5, 50))
        talks = [
            converse(channel, *pairs_of(counts, rng), int(rng.integers(8)))
            for counts in draw_counts(channel, length, frames, rng)
        ]
        file.write_text(json.dumps([talk.sent for talk in talks]))
    further = np.array(json.loads(file.read_text())) - foreseen_bits(channel, length)
    return Case(channel, length, further / channel.spread(length))


def rows_of(cases: list[Case]) -> Iterator[list[float]]:
    """For each case its place and its four figures."""
    places = np.array([place_of(case.channel, case.length) for case in cases])
    means = np.array([case.further.mean() for case in cases])
    for number, case in enumerate(cases):
        weights = nearness(places.T, places[number])[0]
        weights[number] = 0
        misses = case.further - np.average(means, weights=weights)
        # Two halves of the frames share the error of the prediction, and not their luck. Their product keeps the first.
        squared_error = misses[::2].mean() * misses[1::2].mean()
        yield [*places[number], *(kstat(case.further, order) for order in (1, 2, 3)), squared_error]


def main() -> None:
    FOLDER.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor() as pool:
        cases = list(pool.map(measure, range(CASES)))
    kinds = defaultdict(list)
    for case in cases:
        kinds[kind_of_code(case.channel, case.length)].append(case)
    rows = {kind: np.round(list(rows_of(kinds[kind])), 3).tolist() for kind in sorted(kinds)}
    head = {"format_version": 2, "frames": sum(len(case.further) for case in cases)}
    (Path(ec.__file__).parent / "data" / "calibration.json").write_text(
        json.dumps(head | rows).replace("], ", "],\n") + "\n"
    )


if __name__ == "__main__":
    main()
