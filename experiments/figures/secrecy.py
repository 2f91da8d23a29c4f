"""Secrecy, exactly: how many parities of the key Eve can solve for, by rank over GF(2).

Against `lhv` without flips she knows Alice's bit in the local rounds and nothing of the others. The syndrome, the tag
and the key are linear in the bits that she lacks. Her budget is their number less the rank of syndrome and tag on them.
"""

import galois
import numpy as np
import pandas as pd

import ec
import pa
import sim
from experiments.figures.output import panels, save

TRIALS, TAG_BITS, OFFSETS = 120, 32, np.arange(-8, 9)
PLAN = sim.plan(rounds=2000, noise=0.05, gamma=0.1, flip=0)


def trial(seed: int) -> list[int]:
    """The parities that she can solve for, at each key length budget + offset."""
    rounds, rng = sim.sample(PLAN, seed, adversary="lhv"), np.random.default_rng(seed)
    hashed = (rounds["x"] == rounds["y"]) | (rounds["y"] >= 2)
    size, unknown = int(hashed.sum()), np.flatnonzero(rounds["known"][hashed] == 0)
    code = ec.Code.design(size, int(1.25 * PLAN.rounds * PLAN.h_hon))

    def hash_matrix(length: int) -> np.ndarray:
        seed = rng.integers(2, size=size + length - 1, dtype=np.uint8)
        matrix = seed[np.subtract.outer(np.arange(length), np.arange(size)) % len(seed)]
        assert np.array_equal(matrix @ (bits := rounds["a"][hashed]) % 2, pa.toeplitz(bits, seed, length))
        return matrix[:, unknown]

    syndrome = np.transpose([code.syndrome(unit) for unit in np.eye(size, dtype=np.uint8)[unknown]])
    hidden = galois.GF2(np.vstack([syndrome, hash_matrix(TAG_BITS)])).null_space()  # the strings she cannot tell apart
    budget = len(hidden)
    # The first ℓ rows of a Toeplitz matrix are one themselves, and the pivots among them count their rank.
    reduced = galois.GF2(np.array(hidden) @ hash_matrix(budget + OFFSETS[-1]).T % 2).row_reduce()
    pivots = np.array([np.argmax(row) for row in np.array(reduced) if row.any()])
    return [length - np.count_nonzero(pivots < length) for length in budget + OFFSETS]


solved, least = np.array([trial(seed) for seed in range(TRIALS)]), np.maximum(OFFSETS, 0)
excess, error = solved.mean(axis=0) - least, solved.std(axis=0, ddof=1) / TRIALS**0.5
assert (solved >= least).all()
figure, (whole, above) = panels(
    *[
        ("key length less Eve's budget, in bits", label)
        for label in ("parities Eve can solve for", "mean excess over max(0, ℓ − budget)")
    ]
)
whole.plot(OFFSETS, least, label="max(0, ℓ − budget)")
whole.plot(OFFSETS, solved.mean(axis=0), "o", label=f"mean of {TRIALS} runs")
above.semilogy(OFFSETS, 2.0 ** -abs(OFFSETS), label="$2^{-|ℓ − budget|}$")
above.errorbar(
    OFFSETS[excess > 0], excess[excess > 0], error[excess > 0], fmt="o", capsize=2, label="measured, ± one sigma"
)
above.set_ylim(1e-3, 1.5)
save(
    "secrecy",
    pd.DataFrame({"length_less_budget": OFFSETS, "solved": solved.mean(axis=0), "excess": excess, "error": error}),
    figure,
)
