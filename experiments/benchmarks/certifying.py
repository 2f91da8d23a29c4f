"""Seconds of one core to prove and verify each of the paper's lines, and the best line for its flip."""

import time

import security
from experiments.benchmarks.timing import use_one_core

use_one_core()
for flip in (0, 0.2, 0.3, 0.4, 0.45):
    (printed,) = security.entropy_lines(flip, "paper")
    for slope, tolerance in ((printed.slope, 1e-4), (printed.slope, 1e-6), (None, 1e-6)):
        start = time.perf_counter()
        certificate = security.certify(flip=flip, slope=slope, tolerance=tolerance)
        assert security.verify(certificate) is None and certificate.intercept >= printed.intercept
        print(
            f"flip {flip:<4} slope {slope or 'best':<7} tolerance {tolerance:g}: {time.perf_counter() - start:5.1f} s",
            flush=True,
        )
