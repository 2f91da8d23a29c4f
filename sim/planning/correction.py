"""What error correction faces under a protocol and a device, and what it will cost."""

from dataclasses import dataclass, field
from functools import lru_cache
from math import ceil, sqrt

import numpy as np
from numpy.typing import NDArray
from scipy.special import entr

from ec.codes.channel import Channel
from ec.codes.matrix import ParityMatrix
from ec.reconcile.cost import Leak, least_measured
from ec.reconcile.mismatch import real_leak
from security.forecast.asymptotic import ideal_ec_bits
from sim.devices.base import widened
from sim.devices.table import Table
from sim.planning.protocols import Protocol

Model = str | float | ParityMatrix
"""What sets the cap: a value of `--ec`, or the matrix of `--code`."""
_ROOM = 6.5
"""In standard deviations of the strings' length. They outgrow the frames of a matrix in about 4e-11 of the runs."""


def key_joint(protocol: Protocol, table: Table, flip: float) -> NDArray[np.float64]:
    """P(Bob's symbol 2·b + x, Alice's flipped bit), in a round that is not a test. Sifted rounds are left out."""
    joint = np.einsum("x,xxab->bxa", protocol.key_bases, table[:, :2]).reshape(-1, 2)
    return (1 - flip) * joint + flip * joint[:, ::-1]  # type: ignore[no-any-return]


def key_entropy(protocol: Protocol, table: Table, flip: float) -> float:
    """H(A|B), the entropy of Alice's key bit given Bob's symbol, for each round that is not a test."""
    joint = key_joint(protocol, table, flip)
    return float((entr(joint).sum() - entr(joint.sum(axis=1)).sum()) / np.log(2))


@lru_cache(maxsize=256)
def _channel(joint: tuple[float, ...]) -> Channel:
    """The channel of P(symbol, bit), given row after row. Cached, as the protocols of a comparison share most."""
    return Channel.from_joint(np.reshape(joint, (-1, 2)))


@dataclass
class Correction:
    protocol: Protocol
    table: Table
    _key_channels: dict[float, Channel] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._key_share = float(self.protocol.key_bases.sum())
        tests = np.einsum("x,xyab->byxa", 2 * np.array(self.protocol.alice_tests), self.table[:, 2:, :, :2])
        self.test_channel = _channel(tuple(tests.flat))
        """Bob's symbol is 4·b + 2·(y − 2) + x."""

    def key_channel(self, flip: float) -> Channel:
        if flip not in self._key_channels:
            table = widened(self.table, 4)  # the real device may have outcomes that the planned one lacks
            self._key_channels[flip] = _channel(tuple(key_joint(self.protocol, table, flip).flat))
        return self._key_channels[flip]

    def channels(self, flip: float) -> list[Channel]:
        """The channel from Alice to Bob for each kind of round that the protocol corrects."""
        return [self.key_channel(flip) if kind == "key" else self.test_channel for kind in self.protocol.corrected]

    def parts(self, gamma: float, flip: float) -> list[tuple[Channel, float]]:
        """Each of the `channels`, with its share of the rounds."""
        return list(zip(self.channels(flip), ((1 - gamma) * self._key_share, gamma), strict=False))

    def entropy(self, gamma: float, flip: float) -> float:
        """h_hon, for each round of the run."""
        return sum(channel.entropy * share for channel, share in self.parts(gamma, flip))

    def surprise_variance(self, rounds: float, gamma: float, flip: float) -> float:
        """The variance, from run to run, of the bits that an ideal code would need."""
        parts = self.parts(gamma, flip)
        of_lengths = 0 if self.protocol.fixed_tests else sum(channel.entropy**2 * p * (1 - p) for channel, p in parts)
        return rounds * (sum(channel.variance * share for channel, share in parts) + of_lengths)

    def leak(self, rounds: float, gamma: float, flip: float, planned: "Correction | None" = None) -> Leak:
        """What our decoder takes, when it is set up for this device or for a `planned` one."""
        leaks = []
        for number, (channel, share) in enumerate(self.parts(gamma, flip)):
            length = rounds * share  # which varies, unless the protocol fixes the number of tests
            variance = 0 if self.protocol.fixed_tests else length * (1 - share)
            if planned:
                leaks.append(real_leak(planned.channels(flip)[number], channel, length, variance))
            else:
                leaks.append(Leak.of(channel, length, variance))
        return Leak.total(leaks)

    def least_measured(self, rounds: float, gamma: float, flip: float) -> float:
        """Below this ε_EC, the cap of our decoder is an extrapolation."""
        return least_measured(rounds * sum(share for _, share in self.parts(gamma, flip)))

    def frames(self, matrix: ParityMatrix, rounds: float, gamma: float) -> int:
        """How many frames of a matrix hold the strings, whose length varies from run to run."""
        share = min(1.0, sum(share for _, share in self.parts(gamma, 0)))
        deviation = 0 if self.protocol.fixed_tests else sqrt(rounds * share * (1 - share))
        return max(1, ceil(round(rounds * share + _ROOM * deviation) / matrix.columns))

    def cost(self, model: Model, rounds: float, gamma: float, flip: float, eps_ec: float) -> float:
        """The cap of error correction."""
        if not self.protocol.corrected:
            return 0
        if isinstance(model, ParityMatrix):
            return model.rows * self.frames(model, rounds, gamma)
        if model == "ldpc":
            return self.leak(rounds, gamma, flip).cap(eps_ec)
        entropy = rounds * self.entropy(gamma, flip)
        if model == "ideal":
            return ideal_ec_bits(rounds * (1 - gamma) if self.protocol.public_tests else rounds, entropy, eps_ec)
        return float(model) * entropy

    def least_cap(self, model: Model, rounds: float, gamma: float, flip: float, eps_ec: float) -> float:
        """The least cap that still counts as keeping this ε_EC.

        Two calibrations of our decoder differ by about their error. So of the three errors that a new cap allows for,
        one that is already made needs only one.
        """
        slack = 2 * self.leak(rounds, gamma, flip).error if model == "ldpc" else 0
        return self.cost(model, rounds, gamma, flip, eps_ec) * (1 - 1e-9) - slack

    def real_cost(self, model: Model, rounds: float, gamma: float, flip: float, eps_ec: float) -> tuple[float, float]:
        """The mean and deviation of what is sent. Only our decoder stops short of its cap."""
        if model == "ldpc":
            leak = self.leak(rounds, gamma, flip)
            return leak.mean, leak.variance**0.5
        return self.cost(model, rounds, gamma, flip, eps_ec), 0
