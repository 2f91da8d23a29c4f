"""Files that can be read in two ways, where the way that their header suggests looks wrong. These get a question."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.devices.labelling import Labelling
from sim.devices.p_values import signalling
from sim.devices.statistics import best_labelling, chsh_and_error
from sim.formats import cells
from sim.formats.counts import MAX_TABLE_ROWS
from sim.formats.header import Header
from sim.formats.pairing import is_rising

_COUNT_NAME = re.compile(r"n|cnt|coinc\w*|freq\w*|occurrences|weight|total|events|shots")


def table_taken_for_log(table: NDArray[Any], successions: Any, header: Header) -> str | None:
    """A table of counts lists its outcomes in order, once for each batch; and read as a log it shows no violation."""
    numeric = [
        place
        for place in header.unused
        if all(cells.is_numeric(token) for token in header.sample(place)) and not is_rising(header.sample(place))
    ]
    named = [place for place in numeric if _COUNT_NAME.fullmatch(header.names[place].casefold())]
    each_once = table.max() == 1 and table[:, 2:].sum(axis=(2, 3)).min() >= (3 if header.unused else 4)
    in_batches = numeric and table.max() > 1 and np.count_nonzero(table == table.max()) >= 10
    in_order = numeric and table.sum() >= 20 and np.triu(successions, 1).sum() > 0.8 * table.sum()
    violates = table[:, 2:].sum(axis=(2, 3)).all() and best_labelling(table, Labelling())[1] > 2
    if table.sum() > MAX_TABLE_ROWS or not (each_once or in_batches or in_order or (named and not violates)):
        return None
    return (
        "It looks like a table of counts, but no column is named count; say which holds them, by name or number: "
        "--columns count=…. If each row is one round, say --columns count=none."
    )


def inputs_taken_for_outputs(table: NDArray[Any], advice: str | None) -> str | None:
    """Many papers call the settings a, b and the outcomes x, y. Then the table only makes sense the other way round."""
    swapped = np.zeros_like(table)
    swapped[:, 2:, :, :2] = table[:, 2:, :, :2].transpose(2, 3, 0, 1)
    if table[:, :2].any() or not all(each[:, 2:].sum(axis=(2, 3)).all() for each in (table, swapped)):
        return None
    as_named, other_way = (best_labelling(each, Labelling())[1] for each in (table, swapped))
    violates = as_named <= 2 < other_way - 2 * chsh_and_error(swapped)[1]
    signals = signalling(table)[0] < 1e-6 and other_way > 2
    if signalling(swapped)[0] < 1e-3 or not (violates or signals):
        return None
    advice = advice or "Say --columns x=a,y=b,a=x,b=y, or --columns x=x,y=y,a=a,b=b to keep the names."
    return (
        f"What it has for a and b seem to be the inputs, and x and y the outputs: S is then {other_way:.4f}, and as "
        f"named {as_named:.4f} at best. {advice}"
    )
