"""Cascade (Brassard and Salvail, 1993) as a `sim.Reconciler`, with the bits of both directions counted.

    diqkd run --noise 1% --ec 3 --reconciler examples/cascade.py:Cascade

In each pass the string is shuffled in public and cut into blocks, whose parities Alice sends. A block whose parity Bob
does not share holds an odd number of errors, and halving it again and again finds one. Mending that bit changes the
parity of its block in every other pass, which shows further errors.

Textbooks count Alice's parities alone. The theorems of DIQKD count all that depends on outputs, so Bob's replies count
too: he answers each parity with one bit, which says whether his own differs. That doubles the leak.
"""

from dataclasses import dataclass

import numpy as np

import sim


@dataclass
class Cascade(sim.Reconciler):
    passes: int = 4
    errors_a_block: float = 0.73
    """The mean number of errors in a block of the first pass. Each later pass has blocks of twice the size."""

    def alice(self, bits, channel, line):
        def compare(parities):
            line.send(parities)
            return line.receive(len(parities))

        self.cascade(bits, channel, line.rng, compare, mends=False)

    def bob(self, llr, channel, line):
        def compare(parities):
            differences = line.receive(len(parities)) ^ parities
            line.send(differences)
            return differences

        guess = (llr < 0).astype(np.uint8)
        self.cascade(guess, channel, line.rng, compare, mends=True)
        return guess

    def cascade(self, bits, channel, rng, compare, mends):
        """Both parties take the same steps. `compare` says which of some parities differ between them."""
        first_size = int(np.ceil(self.errors_a_block / max(channel.error_rate, 1e-9)))
        passes = []
        for number in range(self.passes if len(bits) else 0):
            size = min(first_size << number, -(-len(bits) // 2))
            passes.append(Pass(bits, rng.permutation(len(bits)), size, compare))
            while unsettled := [each for each in passes if each.odd.any()]:
                errors = unsettled[0].find_errors(bits, compare)  # the smallest blocks are the cheapest to search
                if mends:
                    bits[errors] ^= 1
                for each in passes:
                    each.note_mended(errors)


class Pass:
    """One shuffled order of the string, cut into blocks. Both parties know which blocks are `odd` in their errors."""

    def __init__(self, bits, order, size, compare):
        self.order, self.size = order, size
        self.block_of = np.argsort(order) // size
        running, starts = self.running_parities(bits), np.arange(0, len(order), size)
        self.odd = compare(running[starts] ^ running[np.minimum(starts + size, len(bits))]).copy()

    def running_parities(self, bits):
        """Entry i is the parity of the first i bits in this pass's order. Two entries give that of any stretch."""
        return np.append(np.uint8(0), np.bitwise_xor.accumulate(bits[self.order]))

    def find_errors(self, bits, compare):
        """One wrong bit in each odd block. All those blocks are halved together, to keep the messages few."""
        running, starts = self.running_parities(bits), np.flatnonzero(self.odd) * self.size
        stops = np.minimum(starts + self.size, len(bits))
        while (wide := stops - starts > 1).any():
            middles = (starts[wide] + stops[wide]) // 2
            in_first_half = compare(running[starts[wide]] ^ running[middles]) == 1
            stops[wide] = np.where(in_first_half, middles, stops[wide])
            starts[wide] = np.where(in_first_half, starts[wide], middles)
        return self.order[starts]

    def note_mended(self, errors):
        np.bitwise_xor.at(self.odd, self.block_of[errors], 1)
