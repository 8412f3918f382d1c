"""Type each column by all its values, so that every partition reads it in the same way."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from epimodels.data.columns import Column, as_numbers, is_categorical, typed
from epimodels.errors import InputError
from epimodels.notes import Notes
from epimodels.partitions.source import Source

MAX_LEVELS = 20_000
_MOST_SPELLINGS_RANKED = 100


@dataclass(frozen=True)
class Labels:
    """A column's distinct `values`, and what each is `read` as; the last of those is missing."""

    values: pd.Index
    read: Column

    @staticmethod
    def of(distinct: pd.Series, read: Column) -> "Labels":
        """`distinct` ends in a missing value."""
        kept = ~distinct.duplicated().to_numpy() & distinct.notna().to_numpy()
        values = pd.Index(distinct[kept].tolist(), dtype=object)
        return Labels(values, read[np.append(np.flatnonzero(kept), len(distinct) - 1)])

    def __call__(self, series: pd.Series) -> Column:
        if isinstance(series.dtype, pd.CategoricalDtype):
            codes, values = series.array.codes, series.dtype.categories
        else:
            codes, values = pd.factorize(series)
        places = np.append(self.values.get_indexer(pd.Index(values.tolist(), dtype=object)), -1)
        read = self.read[places]
        if not is_categorical(read):
            return read[codes]
        if not np.array_equal(read.codes[:-1], np.arange(len(values))):
            codes = read.codes[codes]
        return pd.Categorical.from_codes(codes, dtype=read.dtype, validate=False)


def read_column(name: str, series: pd.Series, labels: Labels | None) -> Column:
    if labels is not None:
        return labels(series)
    if series.dtype == np.float64:
        return series.to_numpy()
    return as_numbers(typed(name, series, Notes()), f"column {name!r}")


def is_numeric(series: pd.Series) -> bool:
    return types.is_bool_dtype(series.dtype) or types.is_numeric_dtype(series.dtype)


def check_levels(name: str, count: int) -> None:
    if count > MAX_LEVELS:
        raise InputError(
            f"{name!r} has over {MAX_LEVELS:,} different values, too many to learn from "
            "partitions; convert measurements with .astype(float), use cluster= for an "
            "identifier, or group its values"
        )


def distinct_values(source: Source, names: Sequence[str]) -> pd.DataFrame:
    """The source's columns, with every value of those named, and a last row that is missing.

    Typing this short frame decides what typing all the rows would.
    """
    frame = source.empty
    found = names and source.reading(names).total("levels", partial(_seen, names), _seen_in_both)
    columns = {name: _listed(*found[name]) for name in names} if found else {}
    size = max(map(len, columns.values()), default=0) + 1
    frame = frame.reindex(range(size))
    for name, values in columns.items():
        frame[name] = values.reindex(range(size))
    return frame


# The rows with each value, and the partitions' lists of categories with whether each is ordered.
Seen = dict[str, tuple[dict[Any, int], set[tuple[tuple[Any, ...], bool]]]]


def _seen(names: Sequence[str], frame: pd.DataFrame) -> Seen:
    seen: Seen = {}
    for name in names:
        series, orders = frame[name], set()
        if isinstance(series.dtype, pd.ArrowDtype) and str(series.dtype).startswith("dictionary"):
            series = pd.Series(typed(name, series, Notes(), as_labels=True))
        if isinstance(series.dtype, pd.CategoricalDtype):
            orders.add((tuple(series.dtype.categories.tolist()), bool(series.dtype.ordered)))
        counts = series.value_counts(sort=False)
        check_levels(name, len(counts))
        seen[name] = dict(zip(counts.index.tolist(), counts.tolist(), strict=True)), orders
    return seen


def _seen_in_both(one: Seen, other: Seen) -> Seen:
    both: Seen = {}
    for name, (counts, orders) in one.items():
        more = other[name][0]
        counts = {value: counts.get(value, 0) + more.get(value, 0) for value in counts | more}
        check_levels(name, len(counts))
        both[name] = counts, orders | other[name][1]
    return both


def _listed(counts: dict[Any, int], orders: set[tuple[tuple[Any, ...], bool]]) -> pd.Series:
    values = [value for value, count in counts.items() if count]
    if len(values) <= _MOST_SPELLINGS_RANKED:
        # Of several spellings of yes, the commonest names the level.
        ranks = np.unique([counts[value] for value in values], return_inverse=True)[1]
        values = [v for v, rank in zip(values, ranks, strict=True) for _ in range(rank + 1)]
    if not orders:
        return pd.Series(values, dtype=object)
    levels = _common_order(list(counts), [order for order, _ in orders])
    categories = pd.Index(levels, dtype=object)
    return pd.Series(pd.Categorical(values, categories, all(ordered for _, ordered in orders)))


def _common_order(values: list[Any], orders: list[tuple[Any, ...]]) -> list[Any]:
    """The declared order if the partitions agree on one; else sorted, as for plain values."""
    longest = max(orders, key=len)
    place = {value: i for i, value in enumerate(longest)}
    if len(longest) == len(values) and all(
        list(order) == sorted(order, key=place.__getitem__) for order in orders
    ):
        return list(longest)
    return sorted(values, key=lambda value: (isinstance(value, str), value))
