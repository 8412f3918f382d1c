"""Cells from a text file or spreadsheet as numbers, booleans or labels."""

import contextlib
import datetime
import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epimodels.arrays import Array
from epimodels.data.columns import TRUTH, spelling_key
from epimodels.errors import InputError, listing
from epimodels.files.grid import MISSING, trimmed
from epimodels.labels import value_name
from epimodels.notes import Notes

# Among numbers: any case, the lettered codes of Stata and SAS, and spreadsheet errors.
_MISSING_NUMBER = re.compile(r"na|n/a|nan|null|\.[a-z]|#[a-z/0]+[!?]", re.IGNORECASE)
_NOT_PLAIN = re.compile(r"[^0-9.\n-]|^0[0-9]|^[0-9]{16}", re.MULTILINE)
_IDENTIFIER = re.compile(r"0[0-9]+|[0-9]{16,}")


def _number_pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    group, point = f"[{grouping} '’]", re.escape(decimal)
    lakhs = rf"[1-9][0-9]?(?:{group}[0-9]{{2}})+{group}[0-9]{{3}}"
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+|{lakhs})"
    return re.compile(
        rf"[+−-]?(?:(?:{whole}(?:{point}[0-9]*)?|{point}[0-9]+)(?:[eE][+-]?[0-9]+)?|[Ii]nf)"
    )


_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PLAIN = {
    ".": str.maketrans("−", "-", ", '’"),
    ",": str.maketrans("−,", "-.", ". '’"),
}


@dataclass(frozen=True)
class _Distinct:
    """A column's distinct cells, None where missing, and its reading under each decimal mark."""

    codes: Array
    values: list[Any]
    readings: dict[str, Array]

    @property
    def is_ambiguous(self) -> bool:
        both = self.readings
        return len(both) == 2 and not np.array_equal(both["."], both[","], equal_nan=True)


def typed_frame(
    columns: dict[str, Array],
    delimiter: str | None,
    decimal: str | None,
    missing: Collection[str] | None,
    notes: Notes,
) -> pd.DataFrame:
    """`delimiter` is None for a spreadsheet. `missing` replaces the usual markers."""
    distinct = {name: _distinct(cells, missing, decimal) for name, cells in columns.items()}
    evidence = {
        mark for each in distinct.values() if len(each.readings) == 1 for mark in each.readings
    }
    result = {}
    for name, each in distinct.items():
        mark = _decimal_mark(name, each, evidence, delimiter, notes)
        if mark is None:
            _note_strays(name, each.values, notes)
        result[name] = _labels(each) if mark is None else _numbers(each.readings[mark][each.codes])
    return pd.DataFrame(result)


def _note_strays(name: str, values: list[Any], notes: Notes) -> None:
    texts = [value_name(value) for value in values if value is not None]
    strays = [text for text in texts if not any(p.fullmatch(text) for p in _PATTERNS.values())]
    if strays and len(texts) > 4 * len(strays):
        notes.warn(
            f"Column {name!r} is mostly numbers but is kept as text because of "
            f"{listing(map(repr, strays), 4)}; correct them, or list them in missing_values=."
        )


def _distinct(cells: Array, missing: Collection[str] | None, decimal: str | None) -> _Distinct:
    codes, uniques = pd.factorize(cells, use_na_sentinel=False)
    markers = {"", *(MISSING if missing is None else missing)}
    values = [
        None if (v if type(v) is str else value_name(v)) in markers else v
        for v in map(trimmed, uniques)
    ]
    readings = {}
    for mark in [decimal] if decimal else _PATTERNS:
        numbers = _read_numbers(values, mark, lenient=missing is None)
        if numbers is not None:
            readings[mark] = numbers
    return _Distinct(codes, values, readings)


def _read_numbers(values: list[Any], mark: str, lenient: bool) -> Array | None:
    if mark == "." and all(type(value) is str for value in values if value is not None):
        # Plain digits are the usual case, and can be converted all at once.
        text = "\n".join(filter(None, values))
        if not _NOT_PLAIN.search(text):
            with contextlib.suppress(ValueError):
                return np.array([value or "nan" for value in values], dtype=object).astype(float)
    numbers = np.full(len(values), np.nan)
    for i, value in enumerate(values):
        if type(value) in (int, float):
            numbers[i] = value
        elif (
            isinstance(value, str)
            and _PATTERNS[mark].fullmatch(value)
            and not _IDENTIFIER.fullmatch(value)
        ):
            numbers[i] = float(value.translate(_TO_PLAIN[mark]))
        elif value is not None and not (lenient and _MISSING_NUMBER.fullmatch(str(value))):
            return None
    return numbers if not np.isnan(numbers).all() or not any(values) else None


def _decimal_mark(
    name: str, column: _Distinct, evidence: set[str], delimiter: str | None, notes: Notes
) -> str | None:
    """The mark with which to read a column, or None to keep it as text."""
    if not column.is_ambiguous:
        # In a file with decimal points, '1,2' is more likely a list than a number.
        conflicting = list(column.readings) == [","] and len(evidence) > 1 and delimiter != ";"
        return None if conflicting else next(iter(column.readings), None)
    if len(evidence) == 1:
        return next(iter(evidence))
    texts = [value for value in column.values if isinstance(value, str)]
    example = next(text for text in texts if "," in text or "." in text)
    if delimiter == "," or ("." in example and delimiter != ";"):
        if "," in example or any(len(text) == 3 and text.isdigit() for text in texts):
            value = float(example.translate(_TO_PLAIN["."]))
            notes.warn(
                f"In {name!r}, {example!r} was read as {value:g}; if that is wrong, set "
                "decimal=','."
            )
        return "."
    raise InputError(
        f"in column {name!r}, {example!r} is ambiguous: it could have a decimal mark or a "
        "thousands "
        "separator; set decimal='.' or decimal=','"
    )


def _numbers(values: Array) -> Array:
    whole = (abs(values) < 2**53).all() and (values % 1 == 0).all()
    return values.astype(np.int64) if whole else values


def _labels(column: _Distinct) -> Any:
    present = [value for value in column.values if value is not None]
    if all(isinstance(value, datetime.date) for value in present):
        return pd.Series(np.array(column.values, dtype=object)[column.codes]).infer_objects()
    texts = [
        v if v is None else str(v) if isinstance(v, bool) else value_name(v) for v in column.values
    ]
    if {text.casefold() for text in texts if text is not None} <= {"true", "false"}:
        truth = pd.array([text and text.casefold() == "true" for text in texts], dtype="boolean")[
            column.codes
        ]
        return truth if truth.isna().any() else truth.astype(bool)
    return pd.Series(np.array(texts, dtype=object)[column.codes])


def merged_spellings(series: pd.Series, every_level: bool) -> pd.Series:
    """Give yes and no, or `every_level`, the commonest of its spellings."""
    chosen: dict[str, str] = {}
    counts = [item for item in series.value_counts().items() if isinstance(item[0], str)]
    for level, _ in sorted(counts, key=lambda item: (-item[1], not item[0].istitle(), item[0])):
        chosen.setdefault(spelling_key(level), level)
    keys = {level: spelling_key(level) for level, _ in counts}
    changes = {
        v: chosen[k] for v, k in keys.items() if chosen[k] != v and (every_level or k in TRUTH)
    }
    return series.map(lambda value: changes.get(value, value)) if changes else series
