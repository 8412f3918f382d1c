"""Stata, SPSS and SAS store a date as a number; only its display format says that it is one."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from epimodels.arrays import Array
from epimodels.notes import Notes

DAY, SECOND, MILLISECOND = 86_400_000_000, 1_000_000, 1_000
_WIDTH = r"[0-9]*\.?[0-9]*"
_SAS_DATES = (
    "DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQ)[BCDNPS]?|(E|B|IS)8601DA|WEEKDAT[EX]|WORDDAT[EX]|"
    "MONYY|YYMON|JULIAN|NLDATE[A-Z]*|EURDF(DD|DE|MY|WDX|WKX)"
)
_SAS_MOMENTS = (
    "DATETIME|DATEAMPM|MDYAMPM|(E|B|IS)8601D[NTXZ]|DT(DATE|MONYY|WKDATX)|NLDATM[A-Z]*|EURDFDT"
)
_SPSS_MOMENTS = "[AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR"
# Each format with the microseconds in its unit, and its origin. A time of day has no origin.
_STATA = [(r"%-?(td|d).*", DAY, "1960-01-01"), (r"%-?t[cC].*", MILLISECOND, "1960-01-01")]
_SPSS: list[tuple[str, int, str | None]] = [
    (f"({_SPSS_MOMENTS}){_WIDTH}", SECOND, "1582-10-14"),
    (f"D?TIME{_WIDTH}", SECOND, None),
]
_SAS = [
    (f"(?i)({_SAS_DATES}){_WIDTH}", DAY, "1960-01-01"),
    (f"(?i)({_SAS_MOMENTS}){_WIDTH}", SECOND, "1960-01-01"),
    (f"(?i)(TIME|TIMEAMPM|HHMM|TOD|(E|B|IS)8601TM){_WIDTH}", SECOND, None),
]
_FORMATS: dict[str, Sequence[tuple[str, int, str | None]]] = {
    ".dta": _STATA,
    ".sas7bdat": _SAS,
    ".xpt": _SAS,
}
# Stata's %tC counts the leap second before each of these months.
_AFTER_LEAP_SECONDS = (
    "1972-07 1973-01 1974-01 1975-01 1976-01 1977-01 1978-01 1979-01 1980-01 1981-07 1982-07 "
    "1983-07 1985-07 1988-01 1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 1997-07 1999-01 "
    "2006-01 2009-01 2012-07 2015-07 2017-01"
)
_MICROSECONDS_IN_9000_YEARS = 9000 * 365 * DAY


def with_dates(column: pd.Series, kind: str, shown_as: str | None, notes: Notes) -> pd.Series:
    """The column as datetime64, as times of day or as durations, if its format is one of those."""
    formats = _FORMATS.get(kind, _SPSS)
    found = [entry for entry in formats if re.fullmatch(entry[0], shown_as or "")]
    if not found or pd.api.types.infer_dtype(column) == "string":
        return column
    _, unit, origin = found[0]
    counts = column.to_numpy(dtype=float, na_value=np.nan)
    if (abs(counts) > _MICROSECONDS_IN_9000_YEARS / unit).any():
        notes.warn(
            f"Column {column.name!r} is shown as a date ({shown_as}) but holds numbers too large "
            "to be dates, so it keeps them."
        )
        return column
    elapsed = durations(counts, unit)
    if origin is None:
        if ((counts < 0) | (counts >= DAY / unit)).any():
            return pd.Series(elapsed, name=column.name)
        return pd.Series(np.datetime64("2000-01-01") + elapsed, name=column.name).dt.time
    moments = np.datetime64(origin, "us") + elapsed
    if re.match("%-?tC", shown_as or ""):
        for month in _AFTER_LEAP_SECONDS.split():
            moments[moments >= np.datetime64(month)] -= np.timedelta64(1, "s")
    return pd.Series(moments, name=column.name)


def durations(counts: Array, unit: int) -> Array:
    # Whole units are multiplied as integers: SPSS's microseconds are too many for a float.
    fractions, wholes = np.modf(np.nan_to_num(counts))
    microseconds = wholes.astype(np.int64) * unit + np.rint(fractions * unit).astype(np.int64)
    return np.where(np.isnan(counts), np.timedelta64("NaT", "us"), microseconds.astype("m8[us]"))
