"""A user's own data frame as a printed table."""

import math
import re
from typing import Any

import numpy as np
import pandas as pd

from epimodels.labels import value_name
from epimodels.results.output.display import Section, cell, p_text
from epimodels.results.output.naming import Labels

_P_VALUE = re.compile(r"p([ _.-]?val(ue)?)?|p[ _](for|trend|interaction).*", re.IGNORECASE)
_MOST_DECIMALS = 4


def frame_section(frame: pd.DataFrame, digits: int | None, names: Labels) -> Section:
    """The index is shown unless it only numbers the rows. Two-level columns get spanners."""
    index = frame.index
    only_counts = index.names == [None] and index.equals(pd.RangeIndex(len(index)))
    header, spanners, columns = [], [], []
    for i, name in enumerate(() if only_counts else index.names):
        name = "" if name is None else value_name(name)
        header.append(names.variable(name))
        spanners.append("")
        columns.append([_label(value, name, names) for value in index.get_level_values(i)])
    text_columns = len(columns)
    for i, key in enumerate(frame.columns):
        parts = key if frame.columns.nlevels > 1 else (key,)
        levels = zip(parts, frame.columns.names, strict=True)
        *above, last = (_label(part, str(name or ""), names) for part, name in levels)
        header.append(last)
        spanners.append(", ".join(filter(None, above)))
        values = frame.iloc[:, i]
        is_text = not pd.api.types.is_numeric_dtype(values)
        text_columns += is_text and text_columns == len(columns) and not _holds_numbers(values)
        columns.append(_texts(values, value_name(parts[-1]), digits, names))
    rows = tuple(zip(*columns, strict=True))
    return Section("", tuple(header), rows, text_columns, tuple(spanners) if any(spanners) else ())


def _is_missing(value: Any) -> bool:
    return pd.api.types.is_scalar(value) and bool(pd.isna(value))


def _holds_numbers(values: pd.Series) -> bool:
    """Whether a column of text is finished numbers, such as '1.2 (0.9, 1.6)'."""
    return any(re.fullmatch(r"-?[\d.,]+%? \(.*\d.*\)", str(value)) for value in values)


def _label(value: Any, variable: str, names: Labels) -> str:
    """A level of `variable` if it has a name, and otherwise perhaps a variable itself."""
    if _is_missing(value):
        return ""
    text = value_name(value)
    if variable in ("", "term"):
        return names.term(text)
    return names.level(variable, text)


def _texts(values: pd.Series, name: str, digits: int | None, names: Labels) -> list[str]:
    floats = [float(v) for v in values if isinstance(v, float | np.floating) and math.isfinite(v)]
    is_p = bool(_P_VALUE.fullmatch(name)) and all(0 <= value <= 1 for value in floats)
    # Counts with a gap among them are stored as floats.
    are_whole = all(value.is_integer() for value in floats)
    if digits is None:
        smallest = min((abs(value) for value in floats if value), default=1)
        digits = min(max(2 - math.floor(math.log10(smallest)), 1), _MOST_DECIMALS)
        while digits > 1 and all(round(value, digits - 1) == value for value in floats):
            digits -= 1

    def text(value: Any) -> str:
        if _is_missing(value):
            return ""
        if isinstance(value, bool | np.bool_):
            return names.get(f"{name}={value_name(value)}", str(value))
        if isinstance(value, pd.Timestamp) and value == value.normalize():
            return str(value.date())
        if isinstance(value, float | np.floating) and is_p:
            return p_text(float(value))
        if isinstance(value, float | np.floating) and not are_whole:
            return cell("{}", float(value), decimals=digits, nonzero=True)
        return _label(value, name or " ", names)

    return [text(value) for value in values]
