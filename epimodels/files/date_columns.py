"""A column's distinct values as datetime64."""

import datetime
from typing import Any

import numpy as np

from epimodels.arrays import Array
from epimodels.data.dates import century_note, parse_dates
from epimodels.files.options import Options
from epimodels.labels import value_name
from epimodels.notes import Notes


def as_dates(name: str, values: list[Any], options: Options, notes: Notes) -> Array:
    """None becomes NaT, a real date stays as it is, and the rest are read as text."""
    dates = np.full(len(values), np.datetime64("NaT", "us"))
    real = [i for i, value in enumerate(values) if isinstance(value, datetime.date)]
    dates[real] = [values[i] for i in real]
    written = [i for i, v in enumerate(values) if not isinstance(v, datetime.date | None)]
    texts, date_format = [value_name(values[i]) for i in written], options.format_of(name)
    dates[written] = parse_dates(name, texts, options.dayfirst, date_format)
    if note := century_note(name, texts, dates[written], date_format):
        notes.warn(note)
    if real and written:
        notes.warn(
            f"Column {name!r} mixes real dates with text such as {texts[0]!r}. A spreadsheet "
            "that converted only some may have swapped their day and month; check them."
        )
    return dates
