"""Remake ec/data/profiles.json: degree distributions by density evolution and linear programming.

Both families have a ring of degree-2 columns, two on each core row (an irregular repeat-accumulate code).
The high-rate family adds as many more of degree 2 as the channel allows, and optimises the degrees of the rest.
The low-rate family keeps the rest at 3, adds rows that each end in a column of degree 1 (leaves), and optimises the
degrees of those rows.

Density evolution is pushed on wherever it would stall, so that it yields the shape of the messages all the way to
success. The program asks for progress at each of those states; the two alternate.

Each design comes with a gap, by which Alice's first syndrome exceeds the entropy. For long frames it is measured
with the decoder. The others keep the gap of an infinite graph, which is too little for them, so they open low.

    python -m experiments.data.design_codes        # about ten minutes on two cores
"""

import json
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy.optimize import linprog, minimize_scalar

import ec
from ec.codes.channel import Channel
from ec.codes.construction import build_graph
from ec.codes.decoder import Decoder
from ec.codes.profiles import HIGH_RATE, LEAVES_FROM, LOW_RATE, Family, Profile
from ec.codes.sizes import FRAME_BITS
from ec.reconcile.frame_decoder import prior_of
from experiments.data.channels import shaped, typical_pairs
from experiments.data.density import CERTAIN, Density, channel_of, check, entropy, power, reliability, variable

HIGH_RATE_ENTROPIES = [0.004, 0.012, 0.03, 0.06, 0.1, 0.15, 0.22, 0.32, 0.45, LEAVES_FROM]
LOW_RATE_ENTROPIES = [LEAVES_FROM, 0.66, 0.72, 0.77, 0.82, 0.87, 0.93, 0.97, 0.993]
LIKENESSES = [0, 0.12, 0.3, 0.6, 1]
COLUMN_DEGREES = [3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 24, 40]
LEAF_DEGREES = [1, 2, 3, 4, 5, 6, 8, 12, 16]
PROGRESS, LEAF_PROGRESS = 0.04, 0.015
"""The share by which each iteration must lower the entropy of the messages, or raise what the leaves tell."""
LONG = (HIGH_RATE[-1], LOW_RATE[-1])
WORK = 450
"""The updates of an edge, for each bit, in which a typical long frame is to decode. This trades leak for time."""

Design = tuple[float, dict[int, float]]
"""A syndrome rate, and shares by degree."""


def fellows(mean: float) -> float:
    """How many others of its kind an edge meets, where rows have the two whole numbers next to this mean."""
    whole = int(mean)
    return whole - 1 + (mean - whole) * (whole + 1) / mean


def row_step(
    channel: Density, message: Density, pair: Density, degree: float, pairs: float, repeats: int
) -> tuple[Density, Density, Density]:
    """Rows have `pairs` edges to columns of degree 2, which send `pair`, and `degree` edges to the others.

    Returns the new `pair`, and the rows' messages to those columns and to the others.
    """
    everyone = power(check, message, degree)
    for _ in range(repeats):
        to_pair = check(everyone, power(check, pair, fellows(pairs)))
        pair = variable(channel, to_pair)
    return pair, to_pair, check(power(check, message, fellows(degree)), power(check, pair, pairs))


def column_degrees(channel: Density, row_degree: float, pairs: float, top: int) -> Design:
    """The least syndrome rate with these edges on a row, and its share of columns by degree from 3 on."""
    degrees = np.array([d for d in COLUMN_DEGREES if d <= top])
    edges, steps = np.ones(len(degrees)) / len(degrees), np.diff(degrees, prepend=1).tolist()
    for damping in (1, 1, 0.7, 0.5, 0.5):
        message, pair, ratios = channel, channel, []
        while (before := entropy(message)) > 2e-3 * entropy(channel):
            pair, _, incoming = row_step(channel, message, pair, row_degree, pairs, 2)
            outputs, total = [], channel
            more = {step: power(variable, incoming, step) for step in set(steps)}
            for step in steps:
                total = variable(total, more[step])
                outputs.append(total)
            ratios.append([entropy(output) / before for output in outputs])
            message = edges @ np.array(outputs)
            message += (CERTAIN - message) * max(0, 1 - (1 - PROGRESS) * before / max(entropy(message), 1e-300))
        limits = np.full(len(ratios), 1 - PROGRESS)
        best = linprog(-1 / degrees, ratios, limits, [np.ones(len(degrees))], [1])
        if not best.success:
            return 1 + row_degree, {}
        edges += damping * (best.x - edges)
    columns = edges / degrees
    return 1 / (pairs / 2 + row_degree * columns.sum()), shares(degrees, columns)


def leaf_degrees(channel: Density, row_degree: int, top: int) -> Design:
    """The least syndrome rate over a core with `row_degree` edges a row, and its share of leaf rows by degree."""
    degrees = np.array([d for d in LEAF_DEGREES if d <= top])
    counts = np.where(degrees == 3, 1.0, 0.0)  # leaf rows for each core column
    core_rate = row_degree / (row_degree + 3)
    for damping in (1, 0.7, 0.5, 0.5, 0.5):
        from_leaf, message, ring, rows = channel, channel, channel, []
        for target in np.geomspace(0.01, 3, 150):
            copies = target / reliability(from_leaf)
            all_but_one = variable(channel, power(variable, from_leaf, max(copies - 1, 0)))
            seen = variable(channel, power(variable, from_leaf, copies))
            for _ in range(6):
                ring, to_ring, incoming = row_step(seen, message, ring, row_degree, 2, 4)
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
        best = linprog(np.ones(len(degrees)), -np.array(rows), np.full(len(rows), -1 - LEAF_PROGRESS))
        counts += damping * (best.x - counts)
    return 1 - core_rate / (1 + counts.sum()), shares(degrees, counts)


def shares(degrees: np.ndarray, counts: np.ndarray) -> dict[int, float]:
    counts = counts / counts.sum()
    return {int(d): round(float(c), 3) for d, c in zip(degrees, counts, strict=True) if c > 2e-3}


def optimise(family: Family, density: Density, channel: Channel) -> Design:
    if family.core_row_degree:
        return leaf_degrees(density, family.core_row_degree, family.top_degree)
    pairs = family.pairs(channel)
    scale = 1 / channel.entropy - pairs / 2  # other columns for each row, at the Shannon limit

    def design(degree: float) -> Design:
        return column_degrees(density, degree * scale, pairs, family.top_degree)

    return design(minimize_scalar(lambda degree: design(degree)[0], bounds=(2.5, 10), options={"xatol": 0.25}).x)


def measured_gap(joint: np.ndarray, profile: Profile, estimate: float) -> float:
    """By bisection, the least at which `WORK` leaves no more than a trap."""
    channel, (bits, symbols) = Channel.from_joint(joint), typical_pairs(joint, FRAME_BITS, np.random.default_rng(0))
    prior, low, high = prior_of(channel, symbols), estimate / 2, estimate * 4
    for _ in range(7):
        middle = (low * high) ** 0.5
        graph = build_graph(FRAME_BITS, int(FRAME_BITS * (channel.entropy + middle)), profile)
        decoder = Decoder(graph, graph.syndrome(bits), prior)
        decoder.run(6, round(WORK * graph.columns / len(graph.column)))
        low, high = (low, middle) if decoder.violated() < 100 else (middle, high)
    return high


def entry(family: Family, h: float, likeness: float, sureness: int) -> str:
    joint = shaped(h, likeness, sureness)
    channel = Channel.from_joint(joint)
    rate, degrees = optimise(family, channel_of(joint), channel)
    gap = rate - h
    if family in LONG:
        gap = measured_gap(joint, family.profile(channel, tuple(degrees.items())), gap)
    place = {"family": family.name, "entropy": h, "likeness": likeness, "sureness": sureness}
    gap = round(gap, 6)
    room = {} if family.core_row_degree else {"room": round(family.room(channel, h + gap), 4)}
    return json.dumps(place | {"gap": gap, "degrees": degrees} | room)


def main() -> None:
    with ProcessPoolExecutor() as pool:
        jobs = [
            pool.submit(entry, family, h, likeness, sureness)
            for family in HIGH_RATE + LOW_RATE
            for h in (LOW_RATE_ENTROPIES if family.core_row_degree else HIGH_RATE_ENTROPIES)
            if family not in LONG or 0.01 < h < 0.99  # no frame is long enough for the others
            for likeness in LIKENESSES
            for sureness in ((0, 1) if 0 < likeness < 1 else (0,))  # flips and erasures have one shape each
        ]
        text = '{"format_version": 2, "designs": [\n' + ",\n".join(job.result() for job in jobs) + "\n]}\n"
    (Path(ec.__file__).parent / "data" / "profiles.json").write_text(text)


if __name__ == "__main__":
    main()
