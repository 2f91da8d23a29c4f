"""A log's rounds as a stream of codes, a piece at a time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from sim.formats.pairing import Trials, as_trials
from sim.formats.records import Codes

_PIECE = 1 << 18


@dataclass(frozen=True)
class Piece:
    """Rounds that follow each other, with the lines that they are on."""

    codes: Codes
    lines: NDArray[np.int64]
    trials: Trials
    """Empty if the file has no trial numbers."""
    kinds: dict[str, NDArray[np.uint8]] = field(default_factory=dict)
    """For each watched column, the number of each round's value there."""

    def trial_bytes(self) -> bytes:
        """The same for the same trials, however a file wrote them."""
        trials = self.trials if self.trials.dtype == np.int64 else as_trials(list(map(str, self.trials.tolist())))
        return trials.astype("<i8").tobytes() if trials.dtype == np.int64 else repr(trials.tolist()).encode()

    def __add__(self, other: "Piece") -> "Piece":
        return Piece(
            np.concatenate([self.codes, other.codes]),
            np.concatenate([self.lines, other.lines]),
            np.concatenate([self.trials, other.trials]),
            {name: np.concatenate([own, other.kinds[name]]) for name, own in self.kinds.items()},
        )

    def __getitem__(self, rows: slice) -> "Piece":
        kinds = {name: own[rows] for name, own in self.kinds.items()}
        return Piece(self.codes[rows], self.lines[rows], self.trials[rows], kinds)


def evened(pieces: Iterable[Piece]) -> Iterator[Piece]:
    """The same rounds in pieces of one size, a multiple of 8, but for the last."""
    held = None
    for piece in pieces:
        held = piece if held is None else held + piece
        while len(held.codes) >= _PIECE:
            yield held[:_PIECE]
            held = held[_PIECE:]
    if held is not None and len(held.codes):
        yield held
