"""Polars and Arrow tables as pandas frames, with the same values and levels by every route."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from epimodels.errors import WrongTypeError
from epimodels.imports import load

LARGEST_EXACT_FLOAT = 2**53


def is_partitioned(data: Any) -> bool:
    """Whether this is a Dask DataFrame. Nobody can have one before Dask is imported."""
    return isinstance(data, getattr(sys.modules.get("dask.dataframe"), "DataFrame", ()))


def from_foreign(data: Any, argument: str) -> pd.DataFrame:
    narwhals = load("narwhals")
    try:
        table = narwhals.from_native(data, eager_only=True)
    except TypeError:
        raise WrongTypeError(
            f"{argument} must be a pandas, polars or Arrow table; got {type(data).__name__}. "
            "Open a file with em.read(path), and collect a lazy frame first"
        ) from None
    if table.implementation.is_pyarrow():
        return from_arrow(data, keep_index=False)

    def converted(series: Any) -> Any:
        if series.dtype == narwhals.Enum:
            return pd.Categorical(series.to_list(), categories=list(series.dtype.categories))
        if series.dtype.is_nested():
            return pd.Series(series.to_list(), dtype=object)
        values = series.to_numpy()
        if series.dtype.is_integer() and lost_digits(values):
            return pd.array(series.to_list())
        return values

    return pd.DataFrame({name: converted(table[name]) for name in table.columns})


def from_arrow(table: Any, keep_index: bool) -> pd.DataFrame:
    """`keep_index` restores the index and dtypes of a table that pandas wrote."""
    signed = table
    for place, values in enumerate(table.columns):
        if (recoded := with_signed_codes(values)) is not values:
            signed = signed.set_column(place, table.column_names[place], recoded)
    frame = signed.to_pandas(ignore_metadata=not keep_index)
    stored = (table.schema.pandas_metadata or {}).get("columns", [])
    declared = {entry["field_name"] for entry in stored if entry["pandas_type"] == "categorical"}
    for field, values in zip(table.schema, table.columns, strict=True):
        if list(frame.columns).count(field.name) != 1:
            continue
        found = frame[field.name]
        if str(field.type) in ("int64", "uint64") and lost_digits(found):
            frame[field.name] = pd.array(values.to_pylist())
        elif is_only_encoded(field.type) and field.name not in declared:
            frame[field.name] = with_sorted_levels(found)
    return frame


def with_signed_codes(values: Any) -> Any:
    """polars codes its categories as unsigned, which older pyarrow cannot hand to pandas."""
    kind = values.type
    if not (str(kind).startswith("dictionary") and str(kind.index_type).startswith("uint")):
        return values
    arrow = load("pyarrow")
    return values.cast(arrow.dictionary(arrow.int32(), kind.value_type, kind.ordered))


def from_mapping(columns: Mapping[Any, Any]) -> pd.DataFrame:
    frame = pd.DataFrame(columns)
    for name, values in columns.items():
        if isinstance(values, list | tuple) and lost_digits(frame[name]):
            frame[name] = pd.array(list(values))
    return frame


def lost_digits(values: Any) -> bool:
    """Whether these are floats too large to tell neighbouring integers, such as ids, apart."""
    is_float = isinstance(values.dtype, np.dtype) and values.dtype.kind == "f"
    return is_float and bool((abs(values) >= LARGEST_EXACT_FLOAT).any())


def is_only_encoded(arrow_type: Any) -> bool:
    """Whether an Arrow dictionary lists its values as they were met, so in no meaningful order.

    polars and Arrow encode text with wide indices. pandas and R store declared levels with
    narrow ones.
    """
    is_dictionary = str(arrow_type).startswith("dictionary")
    return is_dictionary and not arrow_type.ordered and arrow_type.index_type.bit_width >= 32


def with_sorted_levels(series: pd.Series) -> pd.Series:
    return series.cat.reorder_categories(series.cat.categories.sort_values())
