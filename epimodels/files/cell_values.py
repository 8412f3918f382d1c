"""Cells from a text file or spreadsheet as numbers, dates, booleans or labels."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from epimodels.arrays import Array
from epimodels.errors import listing
from epimodels.files import number_columns
from epimodels.files.cells import Cells, PlainNumbers, PlainTexts, Table
from epimodels.files.date_columns import as_dates
from epimodels.files.missing import Markers
from epimodels.files.number_columns import Inspected
from epimodels.files.options import Options
from epimodels.files.spellings import respellings
from epimodels.files.withheld import without_withheld
from epimodels.labels import value_name
from epimodels.notes import Notes
from epimodels.threads import SHARED_ROWS, in_order

_CHECKBOX = {"checked": "Yes", "unchecked": "No"}


def inspected_columns(
    table: Table, options: Options, notes: Notes
) -> dict[str, Inspected | PlainNumbers | PlainTexts]:
    """Only the columns that will be returned may add to `notes`."""
    wanted = set(options.wanted(table.names))
    columns: dict[str, Inspected | PlainNumbers | PlainTexts] = {}
    for name, cells in table.columns.items():
        if not isinstance(cells, Cells):
            columns[name] = cells
        else:
            own_notes = notes if name in wanted else Notes()
            cells = without_withheld(name, cells, table.is_wonder, options, own_notes)
            columns[name] = number_columns.inspected(name, cells, options)
    return columns


def typed_frame(table: Table, options: Options, notes: Notes) -> pd.DataFrame:
    columns = inspected_columns(table, options, notes)
    evidence = number_columns.marks_in_use(
        [c for c in columns.values() if not isinstance(c, PlainTexts)]
    )
    result, checkboxes = {}, []
    for name in options.wanted(table.names):
        column = columns[name]
        if isinstance(column, PlainNumbers):
            result[name] = _numbers(column.values, options.markers(name))
        elif isinstance(column, PlainTexts):
            result[name] = column.values
        elif options.declared_type(name) is None and _is_only(column, _CHECKBOX):
            checkboxes.append(name)
            answers = [value and _CHECKBOX[value.lower()] for value in column.values]
            result[name] = _labels(answers)
        else:
            result[name] = _typed(name, column, evidence, table.delimiter, options, notes)
    if checkboxes:
        notes.warn(
            f"Checked and Unchecked were read as Yes and No in {listing(map(repr, checkboxes), 4)}"
            "; name a column in text= to keep its words."
        )

    def in_rows(name: str) -> Any:
        """So far, an inspected column holds only its distinct values."""
        own, column = result[name], columns[name]
        if not isinstance(column, Inspected):
            return own
        return pd.Series(own.take(column.cells.codes), dtype=own.dtype, copy=False)

    each = in_order(in_rows, result) if len(table.lines) > SHARED_ROWS else map(in_rows, result)
    return pd.DataFrame(dict(zip(result, each, strict=True)), copy=False)


def _typed(
    name: str,
    column: Inspected,
    evidence: set[str],
    delimiter: str | None,
    options: Options,
    notes: Notes,
) -> Any:
    declared, values, codes = options.declared_type(name), column.values, column.cells.codes
    if declared == "text":
        return _labels(_texts(values))
    is_all_dates = any(values) and all(isinstance(v, datetime.date | None) for v in values)
    if declared == "dates" or is_all_dates:
        return as_dates(name, values, options, notes)
    numbers = _as_numbers(name, column, evidence, delimiter, options, notes)
    if numbers is not None:
        return _numbers(numbers, options.markers(name))
    if _is_only(column, ("true", "false")):
        truth = pd.array([v and v.lower() == "true" for v in values], dtype="boolean")
        return truth if truth.isna().any() else truth.astype(bool)
    number_columns.note_why_text(name, column, options.markers(name).with_usual, notes)
    texts = _texts(values)
    changes = respellings(texts, codes, options.merge_case)
    return _labels([changes.get(text, text) for text in texts] if changes else texts)


def _as_numbers(
    name: str,
    column: Inspected,
    evidence: set[str],
    delimiter: str | None,
    options: Options,
    notes: Notes,
) -> Array | None:
    is_declared = options.declared_type(name) == "numbers"
    mark = number_columns.decimal_mark(name, column, evidence, delimiter, notes)
    if mark is not None:
        if not is_declared:
            number_columns.note_lost_spellings(name, column, mark, notes)
        return column.readings[mark]
    numbers = number_columns.truth_among_numbers(name, column, notes)
    if numbers is None and is_declared:
        return number_columns.declared_numbers(name, column, options)
    return numbers


def _is_only(column: Inspected, words: Any) -> bool:
    values = column.values
    return any(values) and all(v is None or (type(v) is str and v.lower() in words) for v in values)


def _numbers(values: Array, markers: Markers) -> Array:
    """Integers if every value is whole and none is missing, and otherwise floats."""
    if markers.numbers and (is_missing := markers.among(values)).any():
        return np.where(is_missing, np.nan, values)
    if values.dtype.kind == "i":
        return values
    # The first rows settle it at once for most measurements.
    whole = all(((abs(v) < 2**53) & (np.rint(v) == v)).all() for v in (values[:100], values))
    return values.astype(np.int64) if whole else values


def _texts(values: list[Any]) -> list[Any]:
    if set(map(type, values)) <= {str, type(None)}:
        return values
    return [None if value is None else value_name(value) for value in values]


def _labels(texts: list[Any]) -> Any:
    # pandas chooses its dtype for text.
    return pd.Series(np.array(texts, dtype=object)).values
