"""Remake ec/data/calibration.json: what reconciling one frame costs, by error rate and length.

For each cell, bisection finds the opening at which half the frames with a typical number of errors decode at once.
The opening is set a little above that, and whole conversations then give the mean and deviation of the further
bits. Their error counts are evenly spaced quantiles of the binomial, and their graphs differ.

The shipped file has a further column, `erasures`, that nothing reads. Campaign identities hash the whole file, so
that column should go only with a calibration that changes them anyway.

    python -m experiments.data.calibrate_decoder        # about 20 minutes on two cores
"""

import json
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np
from scipy.stats import binom

import ec
from ec.cost import STATUS_BITS
from ec.frame import Layout
from ec.source import Source
from experiments.data.one_frame import Conversation

ERROR_RATES = [1e-4, 1e-3, 0.003, 0.01, 0.02, 0.035, 0.05, 0.075, 0.1, 0.13, 0.165, 0.175]
ERROR_RATES += [0.21, 0.25, 0.3, 0.35, 0.4, 0.45]
FRAMES = {2**6: 600, 2**8: 600, 2**10: 600, 2**12: 400, 2**14: 200, 2**16: 100, 2**18: 50, 2**20: 25}
HEAD_START = 0.7
"""Spreads by which the opening exceeds the threshold."""


def converse(length: int, opening: int, error_rate: float, quantile: float, seed: int) -> Conversation:
    rng = np.random.default_rng([length, seed])
    source, errors = Source.symmetric(error_rate), int(binom.ppf(quantile, length, error_rate))
    bits, places = rng.integers(2, size=length, dtype=np.uint8), rng.permutation(length)
    symbols = bits.copy()
    symbols[places[:errors]] ^= 1
    layout = Layout(length=length, opening=opening, spread=source.spread(length), variant=seed % 3)
    return Conversation(layout, bits, np.array(source.llr, np.float32)[symbols])


def threshold(length: int, error_rate: float) -> float:
    source = Source.symmetric(error_rate)
    low, spread = length * source.entropy, source.spread(length)
    high = min(length, low + 0.15 * min(low, length - low) + 8 * spread)
    votes, seed = 1 if length > 2**18 else 3 if length > 2**14 else 15, 0
    while high - low > 0.12 * spread:
        middle, seed = (low + high) / 2, seed + votes
        solved = sum(converse(length, int(middle), error_rate, 0.5, seed + i).account.solved for i in range(votes))
        low, high = (low, middle) if 2 * solved > votes else (middle, high)
    return high


def cell(error_rate: float, length: int) -> list[float]:
    """The opening's bits above the entropy; then the mean, deviation and maximum of the further bits, in spreads."""
    source, frames = Source.symmetric(error_rate), FRAMES[length]
    spread = source.spread(length)
    opening = threshold(length, error_rate) + HEAD_START * spread
    further = []
    for i in range(frames):
        jitter = round(0.1 * spread * (i % 5 - 2))  # other openings get other lifts
        talk = converse(length, min(int(opening) + jitter, length), error_rate, (i + 0.5) / frames, 1000 + i)
        talk.carry_on(length)
        further.append((length - talk.account.allowance - STATUS_BITS * talk.account.turns) / spread)
    figures = [opening - length * source.entropy, np.mean(further), np.std(further, ddof=1), max(further)]
    print(error_rate, length, *np.round(figures, 2), flush=True)
    return [round(float(value), 3) for value in figures]


def main() -> None:
    with ProcessPoolExecutor() as pool:
        cells = list(pool.map(cell, *zip(*product(ERROR_RATES, FRAMES), strict=True)))
    rows = [
        json.dumps({"error_rate": q, "cells": cells[i * len(FRAMES) : (i + 1) * len(FRAMES)]})
        for i, q in enumerate(ERROR_RATES)
    ]
    head = json.dumps({"format_version": 1, "lengths": list(FRAMES), "frames": list(FRAMES.values())})[:-1]
    (Path(ec.__file__).parent / "data" / "calibration.json").write_text(
        head + ', "rows": [\n' + ",\n".join(rows) + "\n]}\n"
    )


if __name__ == "__main__":
    main()
