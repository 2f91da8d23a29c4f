"""Real keys against general attacks past 7.15% noise. The last takes most of half an hour on two cores."""

from experiments.benchmarks.timing import diqkd, run_to_key

diqkd("run --seed 1")  # compiles the kernels if need be
for words in ("--noise 7.5% --rounds 2e8", "--noise 8.55% --rounds 5.3e9"):
    run_to_key(words)
