"""Remake ec/data/calibration.json: the fit behind ec/cost.py.

Each case is a random source and length. Whole conversations give the further bits of its frames, in spreads. Least
squares then fits, one after another, their mean, their variance, their skewness, and the error of the fitted mean.

    python -m experiments.data.calibrate_decoder        # about ten minutes on two cores

The measurements stay in build/calibration, so an interrupted run resumes. Delete that folder after changing `ec`.
"""

import json
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.stats import kstat

import ec
from ec.cost import features, foreseen_bits, kind_of_code
from ec.opening import FRAME_BITS, opening_bits
from ec.source import Source
from experiments.data.one_frame import converse
from experiments.data.sources import any_source, pairs_of

FOLDER = Path(__file__).parents[2] / "build" / "calibration"
CASES = 1000
FULL_FRAMES = 0.3
"""The share of cases with the frames of a long run, whose cap depends most on the fit."""


@dataclass(frozen=True)
class Case:
    source: Source
    length: int
    further: np.ndarray


def draw_case(rng: np.random.Generator) -> tuple[Source, int]:
    """One that is not sent in the clear."""
    full = rng.random() < FULL_FRAMES
    while True:
        source = Source.from_joint(any_source(rng))
        length = round(FRAME_BITS * rng.uniform(0.75, 1.3) if full else 2 ** rng.uniform(6, 19.6))
        if opening_bits(source, length) < length:
            return source, length


def draw_counts(source: Source, length: int, frames: int, rng: np.random.Generator) -> np.ndarray:
    """Counts by (symbol, bit). One frame comes from each stratum of surprise, so that a few fix the mean well."""
    joint = np.array(source.joint)
    counts = rng.multinomial(length, joint.ravel(), 50 * frames)
    surprise = counts @ -np.log(joint / joint.sum(axis=1, keepdims=True)).ravel()
    return counts[np.argsort(surprise)[50 * np.arange(frames) + rng.integers(50, size=frames)]]


def measure(number: int) -> Case:
    rng, file = np.random.default_rng([0, number]), FOLDER / f"{number}.json"
    source, length = draw_case(rng)
    if not file.exists():
        frames = round(np.clip(4000 / length**0.5, 5, 50))
        talks = [
            converse(source, *pairs_of(counts, rng), int(rng.integers(8)))
            for counts in draw_counts(source, length, frames, rng)
        ]
        file.write_text(json.dumps([talk.sent for talk in talks]))
    further = np.array(json.loads(file.read_text())) - foreseen_bits(source, length)
    return Case(source, length, further / source.spread(length))


def least_squares(traits: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """`traits` is by [case, size, trait]. A slight pull ties each size to the next, for those that have few cases."""
    _, sizes, kinds = traits.shape
    pull = 0.5 * np.kron(np.diff(np.eye(sizes), axis=0), np.eye(kinds))
    roots = np.sqrt(weights / weights.mean())
    rows = np.vstack([traits.reshape(len(traits), -1) * roots[:, None], pull])
    return np.linalg.lstsq(rows, np.append(values * roots, np.zeros(len(pull))))[0].reshape(sizes, kinds)


def fit(cases: list[Case]) -> dict[str, list]:
    traits = np.array([features(case.source, case.length) for case in cases])
    frames, figures = np.array([len(case.further) for case in cases], float), {}

    def fitted(figure: str, values: list[float] | np.ndarray, weights: np.ndarray) -> np.ndarray:
        figures[figure] = least_squares(traits, np.array(values), weights)
        return np.tensordot(traits, figures[figure])

    means = np.array([case.further.mean() for case in cases])
    misses = means - fitted("mean", means, frames**0)
    variances = np.maximum(fitted("variance", [case.further.var(ddof=1) for case in cases], frames), 0.1)
    fitted("skewness", np.array([kstat(case.further, 3) for case in cases]) / variances**1.5, frames)
    fitted("squared error", misses**2, frames**0)
    return {figure: np.round(values, 3).tolist() for figure, values in figures.items()}


def main() -> None:
    FOLDER.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor() as pool:
        cases = list(pool.map(measure, range(CASES)))
    kinds = sorted({kind_of_code(case.source, case.length) for case in cases})
    fits = {kind: fit([case for case in cases if kind_of_code(case.source, case.length) == kind]) for kind in kinds}
    head = {"format_version": 2, "cases": len(cases), "frames": sum(len(case.further) for case in cases)}
    text = json.dumps(head | fits).replace(']], "', ']],\n "').replace('}, "', '},\n"')
    (Path(ec.__file__).parent / "data" / "calibration.json").write_text(text + "\n")


if __name__ == "__main__":
    main()
