"""The cells of a table, a block of rows at a time. What they mean is decided elsewhere."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.lab.header import Header


@dataclass(frozen=True)
class Column:
    """Row i holds `tokens[codes[i]]`."""

    codes: NDArray[np.integer]
    tokens: list[str]

    @classmethod
    def of(cls, cells: NDArray[Any]) -> "Column":
        import pandas as pd

        codes, tokens = pd.factorize(cells, use_na_sentinel=False)
        return cls(codes, [str(token) for token in tokens.tolist()])


@dataclass(frozen=True)
class Block:
    lines: Sequence[int]
    columns: dict[str, Column]


@dataclass(frozen=True)
class Sheet:
    header: Header
    blocks: Iterator[Block]
