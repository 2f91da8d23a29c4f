"""The two ways to compute a Toeplitz hash. They give the same bits."""

import random
from dataclasses import dataclass

import numpy as np

from pa import toeplitz_packed
from sim.basics import spill, values
from sim.basics.bits import BitString
from sim.basics.errors import HashMismatchError, InputError
from sim.planning.plan import Plan

MAX_GALOIS_STEPS = 2e13
"""(hashed bits + key bits) · key bits, for the galois hasher. That covers 1e7 rounds of `sifted` at 2% noise."""
_CHECKED_BITS = 400_000_000
"""The work spent on checking a key in galois, as rows times their length. It takes a sixth of a second."""
_FEWEST_ROWS, _MOST_ROWS = 8, 64


@dataclass(frozen=True, kw_only=True)
class Hasher:
    in_galois: bool = False
    checks_rows: bool = False
    """Compute some rows of the key again in galois.

    Both parties run the same fast kernel, so equal keys would not show that it is wrong on this processor.
    """

    @classmethod
    def of(cls, name: object, plan: Plan, *, check: bool = True) -> "Hasher":
        """From the value of `--hasher`. Refuses a plan that is too large for it."""
        if values.one_of("hasher", name, ("fast", "galois")) == "fast":
            return cls(checks_rows=check)
        steps = (plan.hashed_bits + plan.key_length) * plan.key_length
        if plan.net_key_length and steps > MAX_GALOIS_STEPS:
            raise InputError(
                f"--hasher galois takes (hashed bits + key bits) × key bits steps, here {steps:.2g}, and its limit is "
                f"{MAX_GALOIS_STEPS:.0e}; lower --rounds, or use --hasher fast, which gives the same bits."
            )
        return cls(in_galois=True)

    def tag(self, bits: BitString, seed: BitString, length: int) -> BitString:
        return self._hash(bits, seed, length)

    def key(self, bits: BitString, seed: BitString, length: int) -> BitString:
        key = self._hash(bits, seed, length)
        if self.checks_rows:
            _check_rows(bits, seed, key)
        return key

    def _hash(self, bits: BitString, seed: BitString, length: int) -> BitString:
        if not self.in_galois:
            return BitString(toeplitz_packed(bits.data, bits.length, seed.data, length, zeros=spill.zeros), length)
        from pa.in_galois import toeplitz_whole

        return BitString(toeplitz_whole(bits.data, bits.length, seed.data, length), length)


def _check_rows(bits: BitString, seed: BitString, key: BitString) -> None:
    """A faulty multiplier spoils every other bit of the key, so each row halves its chance to pass."""
    from pa.in_galois import toeplitz_rows

    count = min(max(_CHECKED_BITS // bits.length, _FEWEST_ROWS), _MOST_ROWS, key.length)
    rows = random.SystemRandom().sample(range(key.length), count)
    expected = toeplitz_rows(bits.data, bits.length, seed.data, key.length, rows)
    found = [np.unpackbits(key.data[row // 8])[row % 8] for row in rows]
    if wrong := np.count_nonzero(expected != found):
        raise HashMismatchError(
            f"the fast hash differs from galois in {wrong} of {count} rows of the key, so it is faulty on this "
            "machine and no key is given; use --hasher galois, and please report the processor."
        )
