"""Remake ec/data/profiles.json: degree distributions by density evolution and linear programming.

Both families have a ring of degree-2 columns, two on each core row (an irregular repeat-accumulate code).
The high-rate family optimises the degrees of the other columns. The low-rate family keeps those at 3, adds rows
that each end in a column of degree 1 (leaves), and optimises the degrees of those rows.

Density evolution is steered through a fixed list of states, so that it yields the shape of the messages all the
way to success even for a profile that would stall. The program asks for progress at each state; the two alternate.

    python -m experiments.data.design_codes        # a few minutes
"""

import json
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import cvxpy as cp
import numpy as np
from scipy.optimize import minimize_scalar

import ec
from experiments.data.density import (
    CERTAIN,
    Density,
    check,
    entropy,
    power,
    reliability,
    symmetric_channel,
    variable,
)

ERROR_RATES = [1e-3, 0.003, 0.01, 0.02, 0.035, 0.05, 0.075, 0.1, 0.13, 0.16]
LOW_RATE_ERROR_RATES = [0.17, 0.18, 0.19, 0.205, 0.22, 0.235, 0.25, 0.265, 0.28, 0.31, 0.35, 0.4, 0.45]
COLUMN_DEGREES = [3, 4, 5, 6, 7, 8, 9, 10, 12, 14, 16, 20, 24, 28, 34, 40]
LEAF_DEGREES = [1, 2, 3, 4, 5, 6, 8]
# Highest column degree -> the progress asked of each iteration. Short codes need few degrees and a wide tunnel.
TIERS = {16: 0.015, 40: 0.006}
LEAF_PROGRESS = 0.015
CORE_ROW_DEGREE = 32


def ring_step(channel: Density, message: Density, ring: Density, row_degree: float) -> tuple[Density, Density, Density]:
    """Let the ring settle. Returns its messages to rows, and the rows' messages to it and to other columns."""
    others = power(check, message, row_degree - 1)
    everyone = check(others, message)
    for _ in range(4):
        to_ring = check(everyone, ring)
        ring = variable(channel, to_ring)
    return ring, to_ring, check(others, check(ring, ring))


def solve(problem: cp.Problem) -> bool:
    problem.solve(solver=cp.CLARABEL)
    return problem.status == cp.OPTIMAL


def column_degrees(channel: Density, row_degree: float, top: int) -> tuple[float, dict[int, float]]:
    """The least syndrome rate with `row_degree` edges a row beside the ring, and its share of columns by degree."""
    degrees = np.array([d for d in COLUMN_DEGREES if d <= top])
    edges = np.ones(len(degrees)) / len(degrees)
    targets = entropy(channel) * np.concatenate([np.linspace(1, 0.1, 70), np.geomspace(0.09, 2e-3, 20)])
    for damping in (1, 1, 0.7, 0.5, 0.5):
        message, ring, rows, limits = channel, channel, [], []
        for target in targets[1:]:
            ring, _, incoming = ring_step(channel, message, ring, row_degree)
            outputs, total = [], channel
            for gap in np.diff(degrees, prepend=1):
                total = variable(total, power(variable, incoming, gap))
                outputs.append(total)
            rows.append([entropy(d) / entropy(message) for d in outputs])
            limits.append(1 - TIERS[top])
            message = edges @ np.array(outputs)
            towards = CERTAIN if entropy(message) > target else channel
            message += (towards - message) * (entropy(message) - target) / (entropy(message) - entropy(towards))
        share = cp.Variable(len(degrees), nonneg=True)
        if not solve(
            cp.Problem(cp.Maximize(share @ (1 / degrees)), [cp.sum(share) == 1, np.array(rows) @ share <= limits])
        ):
            return 1 + row_degree, {}
        edges += damping * (share.value - edges)
    columns = edges / degrees
    return 1 / (1 + row_degree * columns.sum()), shares(degrees, columns)


def leaf_degrees(channel: Density, row_degree: int) -> tuple[float, dict[int, float]]:
    """The least syndrome rate over a core with `row_degree` edges a row, and its share of leaf rows by degree."""
    degrees = np.array(LEAF_DEGREES)
    counts = np.where(degrees == 3, 1.0, 0.0)  # leaf rows for each core column
    core_rate = row_degree / (row_degree + 3)
    for damping in (1, 0.7, 0.5, 0.5, 0.5):
        from_leaf, message, ring, rows = channel, channel, channel, []
        for target in np.geomspace(0.01, 3, 150):
            copies = target / reliability(from_leaf)
            all_but_one = variable(channel, power(variable, from_leaf, max(copies - 1, 0)))
            seen = variable(channel, power(variable, from_leaf, copies))
            for _ in range(6):
                ring, to_ring, incoming = ring_step(seen, message, ring, row_degree)
                message = variable(seen, power(variable, incoming, 2))
            if entropy(message) < 1e-4:
                break
            from_core = core_rate * power(variable, incoming, 3) + (1 - core_rate) * variable(to_ring, to_ring)
            to_leaf = variable(all_but_one, from_core)
            outputs = np.array([check(channel, power(check, to_leaf, d - 1)) for d in degrees])
            from_leaf = counts * degrees @ outputs / (counts @ degrees)
            # Reliability is convex in a mixture, so this tangent at the present one errs on the safe side.
            loss = np.exp([-reliability(d) for d in outputs]) / np.exp(-reliability(from_leaf))
            rows.append(degrees * (reliability(from_leaf) + 1 - loss) / target)
        count = cp.Variable(len(degrees), nonneg=True)
        if not solve(cp.Problem(cp.Minimize(cp.sum(count)), [np.array(rows) @ count >= 1 + LEAF_PROGRESS])):
            return 1.0, {}
        counts += damping * (count.value - counts)
    return 1 - core_rate / (1 + counts.sum()), shares(degrees, counts)


def shares(degrees: np.ndarray, counts: np.ndarray) -> dict[int, float]:
    counts = counts / counts.sum()
    return {int(d): round(float(c), 4) for d, c in zip(degrees, counts, strict=True) if c > 5e-4}


def high_rate(error_rate: float, top: int) -> dict:
    channel = symmetric_channel(error_rate)
    scale = 1 / entropy(channel) - 1  # columns off the ring for each row, at the Shannon limit
    best = minimize_scalar(
        lambda degree: column_degrees(channel, degree * scale, top)[0], bounds=(2.5, 9), options={"xatol": 0.15}
    )
    rate, columns = column_degrees(channel, best.x * scale, top)
    return {"error_rate": error_rate, "syndrome_rate": round(rate, 6), "top_degree": top, "columns": columns}


def low_rate(error_rate: float) -> dict:
    rate, leaves = leaf_degrees(symmetric_channel(error_rate), CORE_ROW_DEGREE)
    profile = {"error_rate": error_rate, "syndrome_rate": round(rate, 6), "columns": {3: 1.0}}
    return profile | {"core_rate": round(CORE_ROW_DEGREE / (CORE_ROW_DEGREE + 3), 6), "leaves": leaves}


def main() -> None:
    with ProcessPoolExecutor() as pool:
        jobs = [pool.submit(high_rate, q, top) for top in TIERS for q in ERROR_RATES]
        jobs += [pool.submit(low_rate, q) for q in LOW_RATE_ERROR_RATES]
        profiles = [json.dumps(job.result()) for job in jobs]
    text = '{"format_version": 1, "profiles": [\n' + ",\n".join(profiles) + "\n]}\n"
    (Path(ec.__file__).parent / "data" / "profiles.json").write_text(text)


if __name__ == "__main__":
    main()
