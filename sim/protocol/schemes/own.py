"""A user's own scheme of error correction, and the line on which its two sides talk."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sim.basics.bits import BitString, Bytes
from sim.basics.errors import InputError
from sim.basics.randomness import CHUNK, Randomness
from sim.basics.values import quoted
from sim.protocol.link import Link
from sim.protocol.schemes.scheme import Guesses, Planes, Scheme, Setting, likelier_values, symbols_of
from sim.protocol.transcript import BOB, Kind

_WAITING, _DONE, _OVERRUN = range(3)
"""Why a party hands over the turn."""


@dataclass(frozen=True)
class PlannedChannel:
    """What both parties know of a string, from the plan."""

    length: int
    entropy: float
    """H(A|B), for each bit."""
    error_rate: float
    """The chance that Bob's likelier value of a bit is wrong."""


class Reconciler(ABC):
    """Your own error correction, for `sim.run` and `sim.collect`. Each method is called once for each string.

    Alice and Bob each get a copy of this object, and must meet only through `line`. The lengths and the number of
    their messages are not counted as leak, so a run with a reconciler gives test keys only.
    """

    @abstractmethod
    def alice(self, bits: Bytes, channel: PlannedChannel, line: "Line") -> None:
        """Help Bob to find `bits`, her string of zeros and ones."""

    @abstractmethod
    def bob(self, llr: NDArray[np.float64], channel: PlannedChannel, line: "Line") -> ArrayLike:
        """Return his guess of her string. `llr` is ln P(0)/P(1) for each of its bits."""


class _Overrun(BaseException):
    """A party has tried to go beyond the cap. It is no Exception, so that a scheme's own handlers let it pass."""


class Line:
    """One party's end of the public channel. Every bit counts as leak, in both directions.

    The parties take turns, Alice first. A turn lasts until its party needs bits that have not come, and all that it
    has sent by then is one message. So a run does not depend on timing, and a deadlock is seen at once.
    """

    def __init__(self, link: Link, rng: np.random.Generator) -> None:
        self.rng = rng
        """A generator that gives both parties the same public draws."""
        self._link, self._other = link, _WAITING
        self._heard, self._unsent, self._unsent_bits = np.zeros(0, np.uint8), list[Bytes](), 0
        self._overran = False

    @property
    def remaining(self) -> int:
        """The bits that the cap still allows. Sending more ends the conversation in a decoding abort."""
        return self._link.ec_max - self._link.ec_leak - self._unsent_bits

    def send(self, bits: ArrayLike) -> None:
        """Send zeros and ones."""
        message = _only_bits(bits, f"{self._link.party} sent")
        if self._overran or len(message) > self.remaining:
            self._overran = True
            raise _Overrun
        self._unsent.append(message)
        self._unsent_bits += len(message)

    def receive(self, count: int) -> Bytes:
        """The next `count` bits of the other party, as a uint8 array."""
        party, other = self._link.party, self._link.other
        if not isinstance(count, int | np.integer) or count < 0:
            raise InputError(f"your reconciler's {party} must receive a whole number of bits, got {quoted(count)}.")
        while len(self._heard) < count:
            if self._overran or self._other == _OVERRUN:
                raise _Overrun
            if self._other == _DONE:
                raise InputError(f"your reconciler's {party} waits for {count:,} bits, but its {other} has returned.")
            self._hand_over(_WAITING)
            if not self._take_turn() and self._other == _WAITING:
                raise InputError(f"your reconciler is deadlocked: {party} waits for {count:,} bits, as {other} waits.")
        bits, self._heard = self._heard[:count], self._heard[count:]
        return bits

    def _play(self, side: Callable[["Line"], Any]) -> tuple[Any, bool]:
        """Run one side to its end, and wait for the other's. Returns its result, and whether both kept the cap."""
        result = None
        if self._link.party == BOB:
            self._take_turn()
        try:
            result = side(self)
        except _Overrun:
            self._overran = True
        self._hand_over(_OVERRUN if self._overran else _DONE)
        if self._other == _WAITING:
            self._take_turn()
        return result, not self._overran and self._other == _DONE

    def _hand_over(self, why: int) -> None:
        message = BitString.of(np.concatenate([np.zeros(0, np.uint8), *self._unsent]))
        self._unsent, self._unsent_bits = [], 0
        self._link.send(Kind.TURN, BitString.of_bytes(bytes([why]) + message.length.to_bytes(8)))
        if message.length:
            self._link.send(Kind.ERROR_CORRECTION, message)

    def _take_turn(self) -> int:
        """Wait until the other party hands over. Returns the number of bits that it has sent."""
        note = self._link.receive(Kind.TURN, 72).data.tobytes()
        self._other, length = note[0], int.from_bytes(note[1:])
        if length:
            self._heard = np.concatenate([self._heard, self._link.receive(Kind.ERROR_CORRECTION, length).unpack()])
        return length


@dataclass(frozen=True)
class OwnScheme(Scheme):
    reconciler: Reconciler
    seed: int
    """Of the public draws."""

    def speak(self, strings: Sequence[BitString], setting: Setting) -> None:
        hers = copy.deepcopy(self.reconciler)
        for number, string in enumerate(strings):
            _, within_cap = self._talk(partial(hers.alice, string.unpack()), number, string.length, setting)
            if not within_cap:
                return

    def listen(self, known: Sequence[Planes], setting: Setting) -> Guesses:
        his, strings = copy.deepcopy(self.reconciler), []
        for number, planes in enumerate(known):
            llr = np.take(setting.channels[number].llr, symbols_of(planes))
            returned, within_cap = self._talk(partial(his.bob, llr), number, len(llr), setting)
            if not within_cap:
                return likelier_values(known, setting.channels)
            if len(guess := _only_bits(returned, "bob returned")) != len(llr):
                raise InputError(f"your reconciler's bob returned {len(guess):,} bits, where {len(llr):,} are due.")
            strings.append(BitString.of(guess))
            setting.progress(len(llr))
        return Guesses(strings)

    def _talk(self, side: Callable[..., Any], number: int, length: int, setting: Setting) -> tuple[Any, bool]:
        planned = setting.channels[number]
        rng = Randomness(self.seed, setting.workers).generator("reconciler", number * CHUNK)
        channel = PlannedChannel(length, planned.entropy, planned.error_rate)
        return Line(setting.link, rng)._play(partial(side, channel))


def _only_bits(values: Any, deed: str) -> Bytes:
    try:
        array = np.atleast_1d(values)
    except ValueError:  # rows of unequal lengths
        array = np.array([None])
    if array.ndim != 1 or array.dtype.kind not in "biuf" or ((array != 0) & (array != 1)).any():
        raise InputError(f"your reconciler's {deed} {quoted(values)}, which is not a row of zeros and ones.")
    return array.astype(np.uint8)
