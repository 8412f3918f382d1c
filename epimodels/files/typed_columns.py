"""Value labels and the options of `read`, for columns whose type the file records."""

import contextlib
import datetime
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from epimodels.data.columns import NUMBER
from epimodels.errors import InputError, listing
from epimodels.files.cells import trimmed
from epimodels.files.date_columns import as_dates
from epimodels.files.missing import Markers
from epimodels.files.options import Options
from epimodels.files.spellings import respellings
from epimodels.labels import value_name
from epimodels.notes import Notes


def without_missing(column: pd.Series, markers: Markers) -> pd.Series:
    """Only declared markers count here: a format with types has its own way to say missing."""
    if not markers.declared or types.is_bool_dtype(column):
        return column
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = column.cat.categories
        return column.cat.remove_categories([v for v in levels if _is_marker(v, markers)])
    if types.is_numeric_dtype(column):
        values = column.to_numpy(dtype=float, na_value=np.nan)
        # Stata and Arrow may have stored 99.9 in single precision.
        singles = [float(np.float32(n)) for n in markers.numbers if n % 1 and abs(n) < 1e38]
        is_missing = markers.among(values) | np.isin(values, singles)
        if is_missing.any() and column.dtype.kind in "iu" and (abs(values) >= 2**53).any():
            column = column.convert_dtypes()
        return column.mask(is_missing)
    # Lists and dicts cannot be told apart by hashing, and are never markers.
    with contextlib.suppress(TypeError):
        codes, distinct = pd.factorize(column)
        return column.mask(np.array([*(_is_marker(v, markers) for v in distinct), False])[codes])
    return column


def _is_marker(value: Any, markers: Markers) -> bool:
    text = value_name(value).strip()
    if isinstance(value, datetime.date):
        return text in markers.declared or text.removesuffix(" 00:00:00") in markers.declared
    is_number = NUMBER.fullmatch(text) and not (text[0] == "0" and text[1:2].isdigit())
    return text in markers.declared or bool(is_number and float(text) in markers.numbers)


def labelled(codes: pd.Series, labels: dict[Any, str], markers: Markers, notes: Notes) -> Any:
    labels = {trimmed(code): trimmed(label) for code, label in labels.items()}
    declared = [code for code, label in labels.items() if label in markers.declared]
    if declared:
        codes = codes.where(~codes.isin(declared), np.nan)
    present = sorted(codes.dropna().unique())
    known = [code for code in present if code in labels]
    if len(known) < len(present) or not present:
        if known:
            shown = listing(f"{value_name(code)} = {labels[code]!r}" for code in known)
            notes.warn(
                f"Only some values of {codes.name!r} have labels ({shown}), so it keeps its codes; "
                f"if those mean 'missing', set missing_values={{{codes.name!r}: [...]}}."
            )
        return codes
    texts = [labels[code] for code in present]
    repeats = Counter(texts)
    levels = [
        t if t and repeats[t] == 1 else f"{t} ({value_name(c)})"
        for c, t in zip(present, texts, strict=True)
    ]
    return pd.Categorical.from_codes(pd.Index(present).get_indexer(codes), levels)


def finished(frame: pd.DataFrame, options: Options, notes: Notes) -> pd.DataFrame:
    for name in frame.columns:
        column = frame[name]
        if column.dtype.kind == "M":
            frame[name] = without_missing(column, options.markers(name))
        elif options.declared_type(name) == "dates":
            frame[name] = _dates(name, column, options, notes)
        elif types.infer_dtype(column) == "string":
            codes, distinct = pd.factorize(column)
            if changes := respellings(distinct.tolist(), codes, options.merge_case):
                frame[name] = column.replace(changes)
    return frame


def _dates(name: str, column: pd.Series, options: Options, notes: Notes) -> Any:
    try:
        codes, distinct = pd.factorize(column)
    except TypeError:
        raise InputError(f"column {name!r} holds lists, not dates; take it out of dates=") from None
    blanks = options.markers(name).texts
    values = [None if value_name(v).strip() in blanks else v for v in distinct.tolist()]
    return as_dates(name, [*values, None], options, notes)[codes]
