"""Decide whether a column of cells holds numbers, and with which decimal mark."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from epimodels.arrays import Array
from epimodels.data.columns import NUMBER
from epimodels.errors import InputError, listing
from epimodels.files.cells import Cells, PlainNumbers
from epimodels.files.missing import Markers
from epimodels.files.number_text import (
    IDENTIFIER,
    MARKS,
    MISSING_NUMBER,
    lost_spellings,
    marks_that_read,
    number_in,
    read_numbers,
)
from epimodels.files.options import Options
from epimodels.labels import value_name
from epimodels.notes import Notes

_MANY_VALUES = 500
_TRUTH = {"false": 0.0, "true": 1.0}


@dataclass(frozen=True)
class Inspected:
    """A column's distinct cells, None where missing, and its reading under each decimal mark."""

    cells: Cells
    values: list[Any]
    readings: dict[str, Array]

    @property
    def is_ambiguous(self) -> bool:
        both = self.readings
        return len(both) == 2 and not np.array_equal(both["."], both[","], equal_nan=True)

    @property
    def depends_on_other_columns(self) -> bool:
        return self.is_ambiguous or list(self.readings) == [","]


def inspected(name: str, cells: Cells, options: Options) -> Inspected:
    markers, declared = options.markers(name), options.declared_type(name)
    texts = markers.texts
    values = [
        None if (v if type(v) is str else value_name(v)) in texts else v for v in cells.values
    ]
    if markers.numbers and declared != "text":
        values = [None if _equals_marker(value, markers) else value for value in values]
    readings = {}
    if declared not in ("text", "dates"):
        for mark in [options.decimal] if options.decimal else MARKS:
            numbers = read_numbers(values, mark, lenient=markers.with_usual)
            if numbers is not None:
                readings[mark] = numbers
    return Inspected(cells, values, readings)


def _equals_marker(value: Any, markers: Markers) -> bool:
    """99.0 is 99. The code 099 is not, and 99.000 waits until the decimal mark is known."""
    if not isinstance(value, str) or not NUMBER.fullmatch(value):
        return False
    is_doubtful = re.match(r"0[0-9]|[+-]?[1-9][0-9]{0,2}\.[0-9]{3}$", value)
    return float(value) in markers.numbers and not is_doubtful


def marks_in_use(columns: list[Inspected | PlainNumbers]) -> set[str]:
    """The decimal marks of those columns that only one mark can read."""
    possible = [c.marks if isinstance(c, PlainNumbers) else tuple(c.readings) for c in columns]
    return {marks[0] for marks in possible if len(marks) == 1}


def decimal_mark(
    name: str, column: Inspected, evidence: set[str], delimiter: str | None, notes: Notes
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
            notes.warn(
                f"In {name!r}, {example!r} was read as {number_in(example, '.'):g}; if that is "
                "wrong, set decimal=','."
            )
        return "."
    raise InputError(
        f"in column {name!r}, {example!r} is ambiguous: it could have a decimal mark or a "
        "thousands separator; set decimal='.' or decimal=','"
    )


def note_lost_spellings(name: str, column: Inspected, mark: str, notes: Notes) -> None:
    lost = lost_spellings(column.values, mark)
    if lost:
        change = "became one number" if len(lost) > 1 else "lost its leading zero"
        notes.warn(
            f"In {name!r}, {listing(map(repr, lost))} {change}; if these are codes, keep them "
            f"with text=[{name!r}]."
        )


def declared_numbers(name: str, column: Inspected, options: Options) -> Array:
    """Each value of a column in numbers=, by whichever mark reads it."""
    numbers = np.full(len(column.values), np.nan)
    for i, value in enumerate(column.values):
        text = value_name(value)
        if value is None or (options.markers(name).with_usual and MISSING_NUMBER.fullmatch(text)):
            continue
        if type(value) in (int, float):
            numbers[i] = value
            continue
        readings = {mark: number_in(text, mark) for mark in marks_that_read(text)}
        if options.decimal in readings:
            numbers[i] = readings[options.decimal]
        elif len(set(readings.values())) == 1:
            numbers[i] = readings.popitem()[1]
        else:
            raise InputError(
                f"column {name!r} is in numbers= but holds {text!r}; "
                + ("set decimal=" if readings else "correct it, or list it in missing_values=")
            )
    return numbers


def truth_among_numbers(name: str, column: Inspected, notes: Notes) -> Array | None:
    """TRUE beside 1 and FALSE beside 0, as spreadsheets allow."""
    if not any(f"\n{word}\n" in column.cells.lowered for word in _TRUTH):
        return None
    words = [None if value is None else value_name(value).lower() for value in column.values]
    if not {"0", "1"} & set(words) or not set(words) <= {None, "0", "1", *_TRUTH}:
        return None
    notes.warn(f"Column {name!r} mixes TRUE or FALSE with 1 or 0; they were all read as 1 and 0.")
    return np.array([np.nan if w is None else float(_TRUTH.get(w, w)) for w in words])


def note_why_text(name: str, column: Inspected, lenient: bool, notes: Notes) -> None:
    """Explain a column that is all or mostly numbers and yet stays text."""
    if _is_many_words(column.cells):
        return
    texts = [value_name(value) for value in column.values if value is not None]
    strays = []
    for text in texts:
        if not marks_that_read(text):
            strays.append(text)
            if len(strays) > max(len(texts) / 4, _MANY_VALUES):
                return
    if len(strays) == len(texts):
        return
    if all(lenient and MISSING_NUMBER.fullmatch(text) for text in strays):
        _note_unread_numbers(name, texts, notes)
    elif len(texts) > 4 * len(strays) or all(text.lower() in _TRUTH for text in strays):
        notes.warn(
            f"Column {name!r} is mostly numbers but is kept as text because of "
            f"{listing(map(repr, strays), 4)}; correct them, or list them in missing_values=."
        )


def _is_many_words(cells: Cells) -> bool:
    """A shortcut for names and identifiers, of which there may be a million."""
    spread = cells.values[:: max(len(cells.values) // _MANY_VALUES, 1)]
    words = sum(isinstance(value, str) and not marks_that_read(value) for value in spread)
    return len(spread) >= _MANY_VALUES and words > len(spread) * 0.9


def _note_unread_numbers(name: str, texts: list[str], notes: Notes) -> None:
    # Floats would lose the last digits of these, so they can only be identifiers.
    if any(len(text) >= 16 and IDENTIFIER.fullmatch(text) for text in texts):
        return
    reasons = {
        "zeros in front": (text for text in texts if IDENTIFIER.fullmatch(text)),
        "a decimal comma": (text for text in texts if marks_that_read(text) == [","]),
        "a decimal point": (text for text in texts if marks_that_read(text) == ["."]),
    }
    for reason, examples in reasons.items():
        if example := next(examples, None):
            notes.warn(
                f"Column {name!r} is kept as text because {example!r} has {reason}; set "
                f"numbers=[{name!r}] if it holds quantities, or text=[{name!r}] if codes."
            )
            return
