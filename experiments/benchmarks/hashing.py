"""Toeplitz hashing to half the length, from and to unpacked bits, against a scipy.fft convolution and randextract."""

import sys
from functools import partial

import numpy as np
from scipy import fft

import pa
from experiments.benchmarks.timing import child, race, use_one_core


def operands(count: int) -> tuple[np.ndarray, np.ndarray, int]:
    rng = np.random.default_rng(1)
    return (
        rng.integers(2, size=count, dtype=np.uint8),
        rng.integers(2, size=count * 3 // 2 - 1, dtype=np.uint8),
        count // 2,
    )


def convolution(bits: np.ndarray, seed: np.ndarray, length: int) -> np.ndarray:
    """The shortest fast circular convolution that holds the answer."""
    size = fft.next_fast_len(len(seed), real=True)
    sums = fft.irfft(fft.rfft(np.roll(seed, len(bits) - 1), size) * fft.rfft(bits, size), size)
    return np.rint(sums[len(bits) - 1 : len(seed)]).astype(np.int64) & 1


def main() -> None:
    memory = child("-m", "experiments.benchmarks.hashing", "alone")[1]
    from galois import GF2
    from randextract import ToeplitzHashing

    use_one_core()
    for count in (10**7, 10**8):
        bits, seed, length = given = operands(count)
        rivals = {"ours": partial(pa.toeplitz, *given), "scipy.fft": partial(convolution, *given)}
        if count == 10**7:
            rivals["randextract"] = partial(ToeplitzHashing(count, length).extract, GF2(bits), GF2(seed))
        assert all(np.array_equal(rivals["ours"](), rival()) for rival in rivals.values())
        seconds = race(3, **rivals)
        for name, time in seconds.items():
            print(f"{count:.0e} bits  {name:12} {time:6.3f} s, {time / seconds['ours']:5.1f} times our time")
    print(f"1e+08 bits  ours, peak memory of the whole process: {memory:.2f} GB")


if __name__ == "__main__":
    pa.toeplitz(*operands(10**8)) if sys.argv[1:] else main()
