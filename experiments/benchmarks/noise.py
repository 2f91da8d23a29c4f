"""Real keys against general attacks past 7.15% noise. The last has 2 GB of memory, and takes a quarter of an hour."""

from experiments.benchmarks.timing import diqkd, run_to_key

NEAR_THE_LIMIT = "--noise 9% --rounds 1e10 --proof score --length variable"
"""About three seeds in four earn a key there. Seed 1 does not."""

if __name__ == "__main__":
    diqkd("run --seed 1")  # compiles the kernels if need be
    run_to_key("--noise 7.5% --rounds 2e8")
    run_to_key(NEAR_THE_LIMIT, seed=2, limit=2)
