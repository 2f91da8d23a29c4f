"""Seconds from the shell to the answer of `diqkd plan`."""

from experiments.benchmarks.timing import diqkd

for words in (
    "--help",
    "",
    "--rounds 1e15",
    "--rounds 1e4",
    "--noise 0.1",
    "--efficiency 0.97",
    "--protocol single-basis",
):
    print(f"plan {words:24} {sorted(diqkd(f'plan {words}')[0] for _ in range(3))[1]:.1f} s")
