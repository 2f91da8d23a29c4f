"""Remake ec/data/erasures.json: the further opening for sources whose bits are not all equally noisy.

The codes are designed for bit flips, and need more when the same entropy is spread unevenly. How much more depends
on the erasure-likeness, and then on the sureness, between two extremes that are both measured: erasures among
equally noisy bits, and sure bits among them. The rows are those of calibration.json, which must be made first.

    python -m experiments.data.calibrate_erasures        # about 10 minutes on two cores
"""

import json
from concurrent.futures import ProcessPoolExecutor
from itertools import count, product
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

import ec
from ec.cost import FRAME_BITS
from ec.frame import Layout
from ec.source import Source
from experiments.data.calibrate_decoder import HEAD_START
from experiments.data.one_frame import Conversation
from security import binary_entropy

DATA = Path(ec.__file__).parent / "data"
LIKENESS = [0.0, 0.07, 0.2, 0.4, 0.65, 1.0]


def extreme(entropy: float, likeness: float, sure: bool) -> NDArray[np.float64]:
    """P(symbol, bit) for noisy bits, mixed with sure ones or with erasures."""

    def joint(share: float) -> NDArray[np.float64]:
        rest = min(max((entropy - share * (not sure)) / (1 - share), 0), 1)
        q = brentq(lambda q: binary_entropy(q) - rest, 0, 0.5)
        others = np.eye(2) if sure else np.full((2, 2), 0.5)
        return np.vstack([(1 - share) * np.array([[1 - q, q], [q, 1 - q]]), share * others]) / 2

    most = 1 - entropy if sure else entropy
    if likeness == 1:
        return joint(most)
    return joint(brentq(lambda share: Source.from_joint(joint(share)).erasure_likeness - likeness, 0, most))


def threshold(joint: NDArray[np.float64], low: float) -> float:
    """The opening from `low` up at which a typical frame decodes at once."""
    source, seeds = Source.from_joint(joint), count()
    spread = source.spread(FRAME_BITS)
    typical = np.searchsorted(joint.cumsum() * FRAME_BITS, np.arange(FRAME_BITS) + 0.5).astype(np.uint8)

    def decodes(opening: float) -> bool:
        seed = next(seeds)
        pairs = np.random.default_rng(seed).permutation(typical)
        layout = Layout(length=FRAME_BITS, opening=min(int(opening), FRAME_BITS), spread=spread, variant=seed % 3)
        return Conversation(layout, pairs & 1, np.array(source.llr, np.float32)[pairs >> 1]).account.solved

    step = 4 * spread
    while not decodes(low + step):
        low, step = low + step, 2 * step
    while step > 0.25 * spread:
        step /= 2
        low += 0 if decodes(low + step) else step
    return low + step


def penalties(row: dict, sure: bool) -> list[float]:
    """Bits of opening a bit, beyond those for flips, at each erasure-likeness."""
    flips = Source.symmetric(row["error_rate"])
    openings = [FRAME_BITS * flips.entropy + row["cells"][-1][0] - HEAD_START * flips.spread(FRAME_BITS)]
    for likeness in LIKENESS[1:]:
        openings.append(threshold(extreme(flips.entropy, likeness, sure), openings[-1]))
    found = [round((opening - openings[0]) / FRAME_BITS, 6) for opening in openings]
    print(row["error_rate"], "sure bits" if sure else "erasures", *found, flush=True)
    return found


def main() -> None:
    rows = json.loads((DATA / "calibration.json").read_text())["rows"]
    with ProcessPoolExecutor() as pool:
        found = list(pool.map(penalties, *zip(*product(rows, (False, True)), strict=True)))
    lines = [
        json.dumps({"error_rate": row["error_rate"], "erasures": erasures, "sure_bits": sure_bits})
        for row, erasures, sure_bits in zip(rows, found[::2], found[1::2], strict=True)
    ]
    head = json.dumps({"format_version": 1, "likeness": LIKENESS})[:-1]
    (DATA / "erasures.json").write_text(head + ', "rows": [\n' + ",\n".join(lines) + "\n]}\n")


if __name__ == "__main__":
    main()
