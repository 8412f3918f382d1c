"""Columns of dates or durations. They are held as days, with a `Clock` that says what they are."""

import datetime
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from epimodels.arrays import Array
from epimodels.data.dates import century_note, looks_like_dates, parse_dates
from epimodels.errors import InputError
from epimodels.notes import Notes

_MILLISECONDS_A_DAY = 86_400_000
_VALUES_GLANCED_AT = 50


@dataclass(frozen=True)
class Clock:
    """`dayfirst` and `date_format` are how text was read, so that new rows are read alike."""

    is_date: bool
    zone: Any = None
    dayfirst: bool | None = None
    date_format: str | None = None

    def restored(self, days: Array) -> pd.Series:
        """Days as pandas' own dates or durations."""
        ticks = np.rint(days * _MILLISECONDS_A_DAY).astype("timedelta64[ms]")
        if not self.is_date:
            return pd.Series(ticks.astype("timedelta64[us]"))
        dates = pd.Series((np.datetime64(0, "ms") + ticks).astype("datetime64[us]"))
        return dates if self.zone is None else dates.dt.tz_localize("UTC").dt.tz_convert(self.zone)


def is_date(value: Any) -> bool:
    return _kind(value) == "M" or isinstance(value, datetime.date | np.datetime64)


def is_duration(value: Any) -> bool:
    return _kind(value) == "m" or isinstance(value, datetime.timedelta | np.timedelta64)


def _kind(value: Any) -> str:
    return getattr(getattr(value, "dtype", None), "kind", "")


def _first_values(series: pd.Series) -> list[Any]:
    if _kind(series) in "biufc":
        return []
    head = series.iloc[: 20 * _VALUES_GLANCED_AT].dropna()
    values = (head if len(head) else series.dropna()).iloc[:_VALUES_GLANCED_AT].tolist()
    return [value for value in values if not (isinstance(value, str) and not value.strip())]


def holds_times(series: pd.Series) -> bool:
    """Whether a column holds real dates or durations, in any library's form."""
    if isinstance(series.dtype, pd.CategoricalDtype) and types.is_string_dtype(
        series.dtype.categories
    ):
        return False
    return any(is_date(v) or is_duration(v) for v in (series, *_first_values(series)[:1]))


def holds_date_text(series: pd.Series) -> bool:
    return looks_like_dates(_first_values(series))


def in_days(values: Any) -> Any:
    """A duration's length, or a date's distance from 1970."""
    if is_duration(values):
        return values / np.timedelta64(1, "D")
    if getattr(values.dtype, "tz", None) is not None:
        values = values.dt.tz_convert(None)
    return (values - np.datetime64(0, "s")) / np.timedelta64(1, "D")


def read_times(name: str, series: pd.Series, given: Clock, notes: Notes) -> tuple[Array, Clock]:
    """A column of real or written dates, or of durations, as days."""
    if isinstance(series.dtype, pd.ArrowDtype) and _kind(series) in "Mm":
        series = series.array.__arrow_array__().to_pandas(date_as_object=False)
    if _kind(series) in ("M", "m"):
        clock = replace(given, is_date=is_date(series), zone=getattr(series.dtype, "tz", None))
        return in_days(series).to_numpy(float, na_value=np.nan), clock
    codes, uniques = pd.factorize(series)
    distinct = uniques.tolist()
    filled = [not (isinstance(value, str) and not value.strip()) for value in distinct]
    values = [value for value, kept in zip(distinct, filled, strict=True) if kept]
    if all(isinstance(value, str) for value in values):
        found, clock = _from_text(name, values, given, notes)
    elif all(map(is_date, values)) or all(map(is_duration, values)):
        found, clock = read_times(name, _from_objects(values), given, notes)
    else:
        raise InputError(
            f"column {name!r} mixes dates or durations with other values; give them all one form"
        )
    days = np.full(len(distinct) + 1, np.nan)
    days[:-1][filled] = found
    return days[codes], clock


def _from_objects(values: list[Any]) -> pd.Series:
    if is_duration(values[0]):
        return pd.Series(pd.to_timedelta(values))
    if any(getattr(value, "tzinfo", None) for value in values):
        return pd.Series(pd.to_datetime(values, utc=True)).dt.tz_convert(values[0].tzinfo)
    # Microseconds reach the year 9999, which registries use for "not yet".
    return pd.Series(np.array(values, dtype="datetime64[us]"))


def _from_text(name: str, texts: list[str], given: Clock, notes: Notes) -> tuple[Array, Clock]:
    dates = parse_dates(name, texts, given.dayfirst, given.date_format)
    if text := century_note(name, texts, dates, given.date_format):
        notes.warn(text)
    clock = replace(given, is_date=True)
    if given.dayfirst is None and given.date_format is None:
        clock = replace(clock, dayfirst=_order_shown(name, texts, dates))
    return np.asarray(in_days(dates)), clock


def _order_shown(name: str, texts: list[str], dates: Array) -> bool | None:
    """Whether the day came first, by a date whose day cannot be a month."""
    for i in np.flatnonzero(pd.DatetimeIndex(dates).day > 12)[:1]:
        fits = []
        for dayfirst in (True, False):
            with suppress(InputError):
                parse_dates(name, [texts[i]], dayfirst, None)
                fits.append(dayfirst)
        return fits[0] if len(fits) == 1 else None
    return None


def date_labels(series: pd.Series) -> pd.Series:
    """Dates as ISO text, for when they only name groups. Durations become days."""
    days, clock = read_times(str(series.name), series, Clock(True), Notes())
    if not clock.is_date:
        return pd.Series(days)
    return clock.restored(days).astype(str).where(~np.isnan(days))
