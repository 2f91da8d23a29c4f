"""What Alice and Bob ask of error correction, and what they give it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ec.codes.channel import Channel
from sim.basics.bits import BitString, Bytes
from sim.basics.workers import Workers
from sim.protocol.link import Link

Planes = Sequence[BitString]
"""Bob's symbols for one of Alice's strings, as bit planes with the least significant first."""


@dataclass(frozen=True, kw_only=True)
class Setting:
    """What one party brings to error correction, beside its secret strings."""

    link: Link
    channels: Sequence[Channel]
    """For each string, the planned statistics of Alice's bit and Bob's symbol."""
    workers: Workers = field(default_factory=Workers)
    progress: Callable[[int], object] = lambda bits: None
    relabellings: Sequence[Bytes] = ()
    """Other ways in which Bob may read his symbols of the first string, each a table from symbol to symbol."""


@dataclass(frozen=True)
class Guesses:
    strings: list[BitString]
    relabelled: bool = False
    """One of the relabellings fitted, and not the planned reading."""
    checksum_risk: float = 0
    """Over the wrong guesses that only a checksum has refuted: the chance that one might have got through."""


class Scheme(ABC):
    @abstractmethod
    def speak(self, strings: Sequence[BitString], setting: Setting) -> None:
        """Alice's side."""

    @abstractmethod
    def listen(self, known: Sequence[Planes], setting: Setting) -> Guesses:
        """Bob's side. If he cannot decode within the cap, he guesses anyway, and the verification hash will tell."""


def symbols_of(planes: Planes) -> Bytes:
    symbols = np.zeros(planes[0].length, np.uint8)
    for bit, plane in enumerate(planes):
        symbols += plane.unpack() * np.uint8(1 << bit)
    return symbols


def likelier_values(known: Sequence[Planes], channels: Sequence[Channel]) -> Guesses:
    """Bob's guess without any help from Alice."""
    pairs = zip(known, channels, strict=True)
    return Guesses([BitString.of(np.less(channel.llr, 0)[symbols_of(planes)]) for planes, channel in pairs])
