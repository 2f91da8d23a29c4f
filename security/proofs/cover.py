"""What every certificate holds: cells that cover the square of angles, and a state at each of their corners."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .arithmetic import Floats, MalformedError, numbers

Cells = NDArray[np.int64]

GRID = 1 << 30
"""The angle π, in the whole units that cells and corners use."""
MAX_CORNERS = 1_500_000
_UPPER = np.triu_indices(4)


@dataclass(frozen=True, kw_only=True, eq=False)
class Cover:
    cells: Cells
    """Rows of (Alice's least angle, her greatest, Bob's least, his greatest)."""
    corners: Cells
    """Rows of (Alice's angle, Bob's)."""
    states: Floats
    """For each corner, the real 4 × 4 state at which the tangent is taken."""

    def cover_to_dict(self) -> dict[str, Any]:
        return {
            "cells": self.cells.tolist(),
            "corners": self.corners.tolist(),
            "states": self.states[:, *_UPPER].tolist(),
        }

    @staticmethod
    def cover_from_dict(data: dict[str, Any]) -> dict[str, Any]:
        if max(len(data["states"]), len(data["corners"]), len(data["cells"]) / 2) > MAX_CORNERS:
            raise MalformedError(f"it has more than the limit of {MAX_CORNERS:,} corners")
        upper = numbers(data["states"], (-1, 10))
        states = np.empty((len(upper), 4, 4))
        states[:, *_UPPER] = states[:, *_UPPER[::-1]] = upper
        return {
            "cells": numbers(data["cells"], (-1, 4), whole=True),
            "corners": numbers(data["corners"], (-1, 2), whole=True),
            "states": states,
        }

    def cover_fault(self, *, mirrored: bool = False) -> str | None:
        """Why it is no cover, if it is not. For a `mirrored` problem Alice's angle need only go up to π/2."""
        cells = self.cells.tolist()
        if not (_tiles(cells, [0, GRID, 0, GRID]) or (mirrored and _tiles(cells, [0, GRID // 2, 0, GRID]))):
            return "the cells do not cover the square of angles exactly once"
        if self.corners_of_cells().min() < 0 or len(self.states) != len(self.corners):
            return "a corner of a cell has no state"
        return None

    def corners_of_cells(self) -> NDArray[np.intp]:
        """Four indices for each cell; −1 for a corner that is missing."""
        place = {(a, b): i for i, (a, b) in enumerate(self.corners.tolist())}
        return np.array([[place.get((a, b), -1) for a in cell[:2] for b in cell[2:]] for cell in self.cells.tolist()])

    def most_at_corners(self, by_cell: Floats) -> Floats:
        """For each corner, the largest value among its cells."""
        most = np.full(len(self.corners), -np.inf)
        np.maximum.at(most, self.corners_of_cells(), by_cell[:, None])
        return most


def _tiles(cells: list[list[int]], whole: list[int]) -> bool:
    """A rectangle is a signed sum of the quadrants at its corners, so cells tile the whole iff all others cancel."""
    signs: Counter[tuple[int, int]] = Counter()
    for (a0, a1, b0, b1), sign in [*((cell, 1) for cell in cells), (whole, -1)]:
        if not (a0 < a1 and b0 < b1):
            return False
        for corner, side in (((a0, b0), 1), ((a1, b1), 1), ((a0, b1), -1), ((a1, b0), -1)):
            signs[corner] += sign * side
    return not any(signs.values())
