"""Trials a second of `diqkd collect` on the default scenario, start-up included."""

import tempfile

from experiments.benchmarks.timing import diqkd

diqkd("run --seed 1")  # compiles the kernels if need be
for engine, trials in (("full", 100), ("counts", 10**8)):
    rates = []
    for workers in (1, 2):
        with tempfile.TemporaryDirectory() as folder:
            rates.append(
                trials
                / diqkd(f"collect --engine {engine} --trials {trials} --workers {workers} --store {folder}/s.db")[0]
            )
    print(f"{engine:7} one worker {rates[0]:.3g}/s, two {rates[1]:.3g}/s: {rates[1] / rates[0]:.2f} times")
