"""Read a table that a user made, such as `pd.crosstab(exposure, outcome)`, the right way round."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from epimodels.arrays import Array
from epimodels.data.columns import level_positions, quoted
from epimodels.errors import InputError
from epimodels.notes import Notes


def strata_in(tables: Iterable[Any], notes: Notes) -> Iterable[Any]:
    """R and statsmodels stack 2×2 tables along an array's last axis."""
    if not isinstance(tables, np.ndarray) or tables.ndim != 3 or tables.shape[:2] != (2, 2):
        return tables
    if tables.shape[2] != 2:
        return np.moveaxis(tables, -1, 0)
    notes.warn(
        "A 2×2×2 array is read with its strata along the first axis. R and statsmodels put them "
        "last; for that, pass np.moveaxis(tables, -1, 0).tolist()."
    )
    return tables


def four_cells(name: str, table: Any, rates: bool, notes: Notes) -> Array:
    """a, b, c and d; with `rates`, the columns are cases and person-time, whatever their labels."""
    if isinstance(table, pd.Series) and table.index.nlevels == 2:
        table = table.unstack(fill_value=0)
    elif isinstance(table, pd.Series) and set(table.index) == set("abcd"):
        table = table[list("abcd")]
    if isinstance(table, pd.DataFrame):
        table = _oriented(table, rates, notes)
    values = np.array(table, dtype=object)
    if values.shape not in ((4,), (2, 2)):
        raise InputError(f"{name} must be four numbers, (a, b, c, d); got {table!r}")
    return values.ravel()


def _oriented(table: pd.DataFrame, rates: bool, notes: Notes) -> pd.DataFrame:
    table, exposed = _yes_first(table)
    is_plain = _is_unlabelled(table.columns)
    if not rates:
        transposed, is_known = _yes_first(table.T)
        table, is_plain = transposed.T, is_plain or is_known
    if table.shape != (2, 2) or (_is_unlabelled(table.index) and _is_unlabelled(table.columns)):
        return table
    row, column = _named(table.index, "row"), _named(table.columns, "column")
    text = f"The tables were read with {row} as the exposed and {column} as the cases."
    if (exposed or _is_unlabelled(table.index)) and is_plain:
        notes.add(text)
    else:
        notes.warn(f"{text} If that is wrong, put those first, or code them 1 and 0.")
    return table


def _is_unlabelled(labels: pd.Index) -> bool:
    return isinstance(labels, pd.RangeIndex) and labels.name is None and labels.start == 0


def _yes_first(table: pd.DataFrame) -> tuple[pd.DataFrame, bool]:
    """Rows labelled 0/1, true/false or yes/no in that order, with zeros for one that is absent."""
    codes = level_positions(table.index.tolist(), [0, 1])
    if _is_unlabelled(table.index) or -1 in codes or len(set(codes)) != len(codes):
        return table, False
    own = dict(zip(codes, table.index, strict=True))
    labels = pd.Index([own.get(1, 1), own.get(0, 0)], dtype=object, name=table.index.name)
    return table.set_axis(codes).reindex([1, 0], fill_value=0).set_axis(labels), True


def _named(labels: pd.Index, side: str) -> str:
    if _is_unlabelled(labels):
        return f"the first {side}"
    return f"{side} {'' if labels.name is None else f'{labels.name}='}{quoted(labels[0])}"
