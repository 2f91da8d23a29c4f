"""A table that a program hands over in place of a lab file."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

from sim.basics.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike, NDArray

LabData: TypeAlias = "str | os.PathLike[str] | pd.DataFrame | Mapping[str, ArrayLike]"
"""A file's path, a pandas DataFrame, or a dict with one array for each column."""


def is_table(value: object) -> bool:
    return isinstance(value, Mapping) or hasattr(value, "reset_index")


class InMemory(os.PathLike[str]):
    """It stands wherever a file's path does. Its name is for messages, and is the path of no file."""

    def __init__(self, table: Any, number: int | None = None) -> None:
        import numpy as np

        kind = "dict" if isinstance(table, Mapping) else "DataFrame"
        self._name = f"<{kind}>" if number is None else f"<{kind} {number}>"
        if hasattr(table, "to_frame"):  # a Series, such as the sizes of groups of rounds
            table = table.to_frame("count")
        if kind == "DataFrame" and any(name is not None and name not in table.columns for name in table.index.names):
            table = table.reset_index()  # such as the x and y of grouped counts
        self.columns: list[tuple[str, NDArray[Any]]] = []
        for place, (name, cells) in enumerate(table.items(), 1):
            array = np.array(cells, object) if isinstance(cells, list | tuple) else np.asarray(cells)
            if np.ma.is_masked(cells):  # what lies under the mask is no value
                array = np.where(cells.mask, "masked", array.astype(object))
            if array.ndim != 1:
                raise InputError(f"{self}: the column {name!r:.60} must be a flat list of numbers or labels.")
            self.columns.append((name if isinstance(name, str) else f"column {place}", array))
        if not any(len(column) for _, column in self.columns):
            raise InputError(f"{self} is empty; a Bell test needs counts or rounds.")

    def __fspath__(self) -> str:
        return self._name

    __str__ = __fspath__
