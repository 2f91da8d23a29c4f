"""Time and peak memory of `diqkd run` at 2% noise, start-up included; and one thread against two, taking turns."""

from statistics import median

from experiments.benchmarks.timing import diqkd, run_to_key

diqkd("run --seed 1")  # compiles the kernels if need be
small = median(run_to_key("--rounds 1e7 --threads 2") for _ in range(3))
turns = [[run_to_key(f"--rounds 1e8 --threads {threads}") for threads in (1, 2)] for _ in range(3)]
one, two = map(median, zip(*turns, strict=True))
large = run_to_key("--rounds 1e9 --threads 2")
print(f"two threads are {one / two:.2f} times as fast as one, by the medians {one:.1f} s and {two:.1f} s")
print(f"ten times the rounds take {two / small:.1f} times as long from 1e7, and {large / two:.1f} times from 1e8")
