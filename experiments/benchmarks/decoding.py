"""1e5 bits at 7% errors from a half-length syndrome: our code and decoder against two peers on a (3,6) code."""

from collections.abc import Callable
from functools import partial

import ldpc
import numpy as np
import relay_bp
from scipy import sparse

import ec
from experiments.benchmarks.timing import race, use_one_core

LENGTH, ERROR_RATE, FRAMES = 100_000, 0.07, 5

use_one_core()
rng = np.random.default_rng(1)
errors = (rng.random((FRAMES, LENGTH)) < ERROR_RATE).astype(np.uint8)
sockets = np.arange(3 * LENGTH)
matrix = sparse.csr_matrix((np.ones(len(sockets), np.uint8), (rng.permutation(sockets) // 6, sockets // 3)))
matrix.data %= 2
matrix.eliminate_zeros()
code, llr = ec.Code.design(LENGTH, LENGTH // 2), np.full(LENGTH, np.log(1 / ERROR_RATE - 1))
relay = relay_bp.MinSumBPDecoderF32(matrix, error_priors=np.full(LENGTH, ERROR_RATE), max_iter=200, alpha=0.8)
plain = ldpc.BpDecoder(
    matrix, error_rate=ERROR_RATE, max_iter=200, bp_method="product_sum", input_vector_type="syndrome"
)


def decode_all(decode: Callable[[np.ndarray], np.ndarray], syndromes: list[np.ndarray]) -> None:
    assert all(np.array_equal(decode(syndrome), error) for syndrome, error in zip(syndromes, errors, strict=True))


theirs = [matrix @ error % 2 for error in errors]
ours = partial(decode_all, lambda syndrome: code.decode(syndrome, llr), [code.syndrome(error) for error in errors])
ours()
seconds = race(
    3, ours=ours, relay_bp=partial(decode_all, relay.decode, theirs), ldpc=partial(decode_all, plain.decode, theirs)
)
for name, time in seconds.items():
    print(f"{name:9} {FRAMES * LENGTH / time / 1e6:6.2f} Mbit/s, {time / seconds['ours']:5.1f} times our time")
