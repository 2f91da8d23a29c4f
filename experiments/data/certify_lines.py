"""Remake security/data/lines.json: certified entropy lines for a grid of flip probabilities.

python -m experiments.data.certify_lines        # about 6 minutes on two cores
"""

import json
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import security
from security.search.lines import certify_lines

FLIPS = [0.0, 1e-4, 3e-4, 0.001, 0.002, 0.004, 0.007, 0.01, 0.015, 0.02, 0.03, 0.04, 0.05, 0.065, 0.08]
FLIPS += [0.1, 0.125, 0.15, 0.175, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45]


def row(flip: float) -> str:
    return json.dumps({"flip": flip, "lines": [[line.slope, line.intercept] for line in certify_lines(flip)]})


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        rows = ",\n".join(pool.map(row, FLIPS))
    (Path(security.__file__).parent / "data" / "lines.json").write_text(
        f'{{"format_version": 1, "rows": [\n{rows}\n]}}\n'
    )
