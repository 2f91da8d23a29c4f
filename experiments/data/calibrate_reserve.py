"""Remake ec/data/reserve.json: where full-length frames take more of the reserve than calibration.json allows.

Over hundreds of frames chance averages out, and a run fails for certain if their mean is above its allowance. So
this measures that mean at the openings really used, on and between the rows of calibration.json. Batches of frames
are added until the mean, with two standard errors on top, is within the allowance. If it never is, the rest is
the shortfall.

    python -m experiments.data.calibrate_reserve        # about 15 minutes on two cores
"""

import json
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise
from pathlib import Path

import numpy as np

import ec
from ec.cost import FRAME_BITS, STATUS_BITS, frame_cost
from ec.source import Source
from experiments.data.calibrate_decoder import ERROR_RATES, converse

STRATA = np.concatenate([np.linspace(0, 0.5, 4, endpoint=False), np.linspace(0.5, 1, 9)])
"""Quantiles of the error count, with one frame between each two. Frames with few errors seldom cost anything."""
BATCHES = 4
DEVIATION = 0.5
"""Of the further bits within a stratum, in spreads."""
LARGE = 0.5
"""Beside a shortfall of more spreads than this, the error rates are divided once more."""


def batch(error_rate: float, number: int) -> float:
    """The mean of the further bits less their allowance, in spreads. Each batch has its own length and graphs."""
    source, length = Source.symmetric(error_rate), FRAME_BITS + 2500 * number
    cost, rng, further = frame_cost(source, length), np.random.default_rng([number, round(1e6 * error_rate)]), []
    for low, high in pairwise(STRATA):
        talk = converse(length, round(cost.opening), error_rate, rng.uniform(low, high), int(rng.integers(2**31)))
        talk.carry_on(length)
        further.append(talk.account.sent - round(cost.opening) - STATUS_BITS)
    return (np.diff(STRATA) @ further - cost.further - cost.margin) / source.spread(length)


def point(error_rate: float) -> dict:
    excesses, shortfall = [], np.inf
    while shortfall > 0 and len(excesses) < BATCHES:
        excesses.append(batch(error_rate, len(excesses)))
        frames = len(excesses) * (len(STRATA) - 1)
        shortfall = max(0, np.mean(excesses) + 2 * DEVIATION / frames**0.5)
    print(error_rate, frames, *np.round(excesses, 2), flush=True)
    return {"error_rate": error_rate, "frames": frames, "shortfall": round(float(shortfall), 2)}


def thirds(intervals: Iterable[tuple[float, float]]) -> list[float]:
    return [float(f"{low * (high / low) ** (i / 3):.4g}") for low, high in intervals for i in (1, 2)]


def main() -> None:
    with ProcessPoolExecutor() as pool:
        rows = list(pool.map(point, sorted(ERROR_RATES + thirds(pairwise(ERROR_RATES)))))
        steep = [(a, b) for a, b in pairwise(rows) if max(a["shortfall"], b["shortfall"]) > LARGE]
        rows += pool.map(point, thirds((a["error_rate"], b["error_rate"]) for a, b in steep))
    lines = map(json.dumps, sorted(rows, key=lambda row: row["error_rate"]))
    text = '{"format_version": 1, "rows": [\n' + ",\n".join(lines) + "\n]}\n"
    (Path(ec.__file__).parent / "data" / "reserve.json").write_text(text)


if __name__ == "__main__":
    main()
