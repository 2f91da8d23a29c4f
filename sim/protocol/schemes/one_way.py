"""One-way correction with a user's parity-check matrix: Alice sends the syndromes of all frames in one message."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count
from math import gcd

import numpy as np
from numpy.typing import NDArray

from ec.codes.matrix import ParityMatrix
from ec.codes.side_by_side import decode_frames, syndromes_of
from ec.codes.vector import LANES
from sim.basics.bits import BitString, Bytes
from sim.protocol.schemes.scheme import Guesses, Planes, Scheme, Setting, likelier_values, symbols_of
from sim.protocol.transcript import Kind

_SYMBOLS = 8
"""Those of one string. The strings' symbols are numbered on from each other."""
_PADDING = 2 * _SYMBOLS
"""The symbol of a zero that fills up a frame, and that Bob is sure of."""


@dataclass(frozen=True)
class OneWayScheme(Scheme):
    """The strings are joined, and dealt out over the frames like cards, so that every frame is equally hard."""

    matrix: ParityMatrix
    frames: int
    """As planned. Strings that do not fit are not corrected."""

    def speak(self, strings: Sequence[BitString], setting: Setting) -> None:
        if self._fits(sum(string.length for string in strings), setting):
            frames = self._dealt(np.concatenate([string.unpack() for string in strings]), 0)
            syndromes = setting.workers.map(lambda batch: syndromes_of(self.matrix, frames[batch]), self._batches)
            setting.link.send(Kind.ERROR_CORRECTION, BitString.of(np.concatenate(list(syndromes)).ravel()))

    def listen(self, known: Sequence[Planes], setting: Setting) -> Guesses:
        lengths = [planes[0].length for planes in known]
        if not self._fits(sum(lengths), setting):
            return likelier_values(known, setting.channels)
        message = setting.link.receive(Kind.ERROR_CORRECTION, self.frames * self.matrix.rows)
        syndromes = message.unpack().reshape(self.frames, -1)
        joined = np.concatenate([symbols_of(planes) + _SYMBOLS * number for number, planes in enumerate(known)])
        symbols, planned = self._dealt(joined, _PADDING), np.full(_PADDING + 1, np.inf, np.float32)
        planned[: _SYMBOLS * len(known)] = np.ravel([channel.llr for channel in setting.channels])
        readings = [planned, *(np.concatenate([planned[table], planned[_SYMBOLS:]]) for table in setting.relabellings)]
        llr = planned
        if setting.relabellings:
            llr = min(readings, key=lambda reading: self._misfit(syndromes[:1], reading[symbols[:1]]))

        def decode(batch: slice) -> Bytes:
            guesses, _ = decode_frames(self.matrix, syndromes[batch], llr[symbols[batch]])
            setting.progress(len(guesses) * len(joined) // self.frames)
            return guesses

        guess = np.concatenate(list(setting.workers.map(decode, self._batches)))[:, self._places].T.ravel()
        *strings, _ = np.split(guess, np.cumsum(lengths))
        return Guesses([BitString.of(string) for string in strings], relabelled=llr is not planned)

    def _fits(self, bits: int, setting: Setting) -> bool:
        return bits <= self.frames * self.matrix.columns and self.frames * self.matrix.rows <= setting.link.ec_max

    @property
    def _batches(self) -> list[slice]:
        """The frames that are decoded side by side."""
        return [slice(first, first + LANES) for first in range(0, self.frames, LANES)]

    @property
    def _places(self) -> NDArray[np.int64]:
        """The columns in the order in which a frame fills them. A long stride spreads tests and padding over all."""
        columns = self.matrix.columns
        stride = next(stride for stride in count(columns * 5 // 8) if gcd(stride, columns) == 1)
        return np.arange(columns, dtype=np.int64) * stride % columns

    def _dealt(self, string: Bytes, padding: int) -> Bytes:
        """The string by [frame, column]."""
        padded = np.pad(string, (0, self.frames * self.matrix.columns - len(string)), constant_values=padding)
        frames = np.empty((self.frames, self.matrix.columns), np.uint8)
        frames[:, self._places] = padded.reshape(-1, self.frames).T
        return frames

    def _misfit(self, syndromes: Bytes, llr: NDArray[np.float32]) -> tuple[bool, float]:
        """Whether these likelihoods fail to decode, and the weight of those that the guess overturns."""
        guesses, solved = decode_frames(self.matrix, syndromes, llr)
        return not solved.all(), float(np.abs(llr[guesses != (llr < 0)]).sum())
