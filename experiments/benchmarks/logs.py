"""Long round logs for the benchmarks."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray


def write_csv(path: Path, pieces: Iterable[NDArray[np.uint8]]) -> Path:
    """Each piece has one row of x, y, a, b for each round. The file takes eight bytes a round."""
    with path.open("wb") as file:
        file.write(b"x,y,a,b\n")
        for digits in pieces:
            text = np.tile(np.frombuffer(b"0,0,0,0\n", np.uint8), (len(digits), 1))
            text[:, ::2] += digits
            file.write(text.data)
    return path
