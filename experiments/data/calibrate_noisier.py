"""Remake ec/data/noisier.json: what a frame needs when the channel is noisier than planned.

The cases are those of calibrate_decoder.py. Each frame has the typical errors of a channel that is `NOISIER` spreads
worse, so that its opening hardly ever suffices and the conversation shows what it needs.

    python -m experiments.data.calibrate_noisier        # about ten minutes on two cores
"""

import json
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import ec
from ec.reconcile.cost import SUMS_ALONE, foreseen_bits, kind_of_code, place_of
from ec.reconcile.mismatch import NOISIER
from experiments.data.calibrate_decoder import CASES, draw_case
from experiments.data.channels import typical_pairs
from experiments.data.one_frame import converse


def measure(number: int) -> tuple[str, list[float]] | None:
    """The kind of code; and the place, with the mean and variance of the need beyond the rise in entropy."""
    rng = np.random.default_rng([0, number])
    channel, length = draw_case(rng)
    kind, spread = kind_of_code(channel, length), channel.spread(length)
    entropy = channel.entropy + NOISIER * spread / length
    if kind == SUMS_ALONE or entropy >= 1:
        return None
    joint, frames = np.array(channel.noisier(entropy).joint), round(np.clip(2000 / length**0.5, 3, 20))
    sent = [converse(channel, *typical_pairs(joint, length, rng), int(rng.integers(8))).sent for _ in range(frames)]
    further = (np.array(sent) - foreseen_bits(channel, length)) / spread - NOISIER
    return kind, np.round([*place_of(channel, length), further.mean(), further.var(ddof=1)], 3).tolist()


def main() -> None:
    rows = defaultdict(list)
    with ProcessPoolExecutor() as pool:
        for kind, row in filter(None, pool.map(measure, range(CASES))):
            rows[kind].append(row)
    text = json.dumps({"format_version": 1} | rows).replace("], ", "],\n")
    (Path(ec.__file__).parent / "data" / "noisier.json").write_text(text + "\n")


if __name__ == "__main__":
    main()
