"""Schemes of error correction on the same strings; and a user's matrix in our decoder against the `ldpc` package."""

import time
from collections.abc import Callable
from functools import partial

import ldpc
import numpy as np
from scipy import sparse
from tno.quantum.communication.qkd_key_rate import classical as tno
from tno.quantum.communication.qkd_key_rate.classical import cascade as tno_cascade

import ec
from ec.codes.channel import Channel
from ec.codes.matrix import ParityMatrix
from ec.codes.side_by_side import decode_frames
from examples.cascade import Cascade
from experiments.benchmarks.timing import use_one_core
from sim.protocol.schemes.choice import reconcile_alone
from sim.protocol.schemes.one_way import OneWayScheme
from sim.protocol.schemes.ours import OurScheme
from sim.protocol.schemes.own import OwnScheme
from sim.protocol.schemes.scheme import Scheme

COLUMNS = 10_000
STRINGS = {10_000: 20, 100_000: 5, 1_000_000: 2}
LONGEST_FOR_TNO = 100_000
Figures = tuple[float, float, float, bool]
"""Alice's bits, Bob's bits, the messages, and whether Bob's guess is right."""


def regular_matrix(rng: np.random.Generator) -> sparse.csr_matrix:
    """Three ones a column and twelve a row, with no two columns that share two rows."""
    rows = rng.permutation(3 * COLUMNS) // 12
    while True:
        matrix = sparse.csr_matrix((np.ones(len(rows), np.uint8), (rows, np.arange(len(rows)) // 3)))
        shared = sparse.triu(matrix.T @ matrix).tocoo()
        if not len(bad := shared.row[shared.data > np.where(shared.row == shared.col, 3, 1)]):
            return matrix
        for column in bad:
            swapped = [3 * column + rng.integers(3), rng.integers(len(rows))]
            rows[swapped] = rows[swapped[::-1]]


def by_scheme(scheme: Scheme, alice: np.ndarray, bob: np.ndarray, error_rate: float) -> Figures:
    channel = Channel.from_joint([[1 - error_rate, error_rate], [error_rate, 1 - error_rate], *[[0, 0]] * 6])
    done = reconcile_alone(scheme, [2 * bob + alice], [channel], 2 * len(alice))
    hers = sum(message.bits.length for message in done.transcript if message.sender == "alice")
    return hers, done.leak - hers, len(done.transcript), done.guess_correct


def by_tno(alice: np.ndarray, bob: np.ndarray, error_rate: float) -> Figures:
    """It counts Alice's parities alone."""
    orders = tno.Permutations.random_permutation(number_of_passes=4, message_size=len(alice), random_state=1)
    strategy = tno.ParityStrategy(error_rate=error_rate, sampling_fraction=0.34, number_of_passes=4)
    sender = tno_cascade.CascadeSender(message=tno.Message(alice.tolist()), permutations=orders)
    receiver = tno_cascade.CascadeReceiver(tno.Message(bob.tolist()), permutations=orders, parity_strategy=strategy)
    done = tno_cascade.CascadeCorrector(alice=sender, bob=receiver).correct_errors()
    return done.number_of_exposed_bits, np.nan, done.number_of_communication_rounds, done.output_error == 0


def compare_schemes(matrix: ParityMatrix, length: int, error_rate: float, rng: np.random.Generator) -> None:
    alices = rng.integers(2, size=(STRINGS[length], length), dtype=np.uint8)
    bobs = alices ^ (rng.random(alices.shape) < error_rate)
    rivals: dict[str, Callable[[np.ndarray, np.ndarray, float], Figures]] = {
        "ours": partial(by_scheme, OurScheme(1e-3)),
        "Cascade": partial(by_scheme, OwnScheme(Cascade(), 1)),
        "(3,12) matrix": partial(by_scheme, OneWayScheme(matrix, length // COLUMNS)),
    }
    rivals["ours"](alices[0], bobs[0], error_rate)  # builds its graphs
    limit = length * Channel.symmetric(error_rate).entropy
    for name, rival in (rivals | ({"TNO's Cascade": by_tno} if length <= LONGEST_FOR_TNO else {})).items():
        start = time.perf_counter()
        hers, his, messages, right = np.mean([rival(*pair, error_rate) for pair in zip(alices, bobs, strict=True)], 0)
        print(
            f"{length:9,} bits at {error_rate:.0%}, {name:14} Alice {hers / limit:.3f} and Bob {his / limit:.4f} times "
            f"the Shannon limit, {messages:6.0f} messages, {(time.perf_counter() - start) / len(alices):7.4f} s, "
            f"{right:.0%} right",
            flush=True,
        )


def compare_decoders(matrix: sparse.csr_matrix, error_rate: float, frames: int, rng: np.random.Generator) -> None:
    errors = (rng.random((frames, COLUMNS)) < error_rate).astype(np.uint8)
    syndromes, llr = (matrix @ errors.T % 2).T.copy(), np.full(errors.shape, np.log(1 / error_rate - 1), np.float32)
    code, ours = ec.Code.from_matrix(matrix), ParityMatrix.of(matrix)
    peer = ldpc.BpDecoder(
        matrix, error_rate=error_rate, max_iter=200, bp_method="product_sum", input_vector_type="syndrome"
    )
    rivals: dict[str, Callable[[], object]] = {
        "ldpc": lambda: [peer.decode(syndrome).copy() for syndrome in syndromes],
        "ec.Code, one by one": lambda: [code.decode(syndrome, llr[0]) for syndrome in syndromes],
        "--code, side by side": lambda: np.concatenate(
            [decode_frames(ours, syndromes[at : at + 32], llr[at : at + 32])[0] for at in range(0, frames, 32)]
        ),
    }
    for name, rival in rivals.items():
        start = time.perf_counter()
        failed = (np.array(rival()) != errors).any(axis=1).sum()
        speed = errors.size / (time.perf_counter() - start) / 1e6
        print(f"{error_rate:.1%} errors, {name:21} {speed:7.2f} Mbit/s, {failed} of {frames} frames fail", flush=True)


use_one_core()
generator = np.random.default_rng(1)
regular = regular_matrix(generator)
for bits in STRINGS:
    for rate in (0.02, 0.05):
        compare_schemes(ParityMatrix.of(regular), bits, rate, generator)
for rate, count in ((0.02, 256), (0.026, 128)):
    compare_decoders(regular, rate, count, generator)
