"""Dates written as text. One reading must fit a whole column, and none is guessed.

The patterns are our own because strptime takes month names from the locale and fixes the century.
"""

import datetime
import re
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from epimodels.arrays import Array
from epimodels.errors import InputError, WrongTypeError

# The texts of each part of a date, such as "day", for every value of a column.
Parts: TypeAlias = dict[str, Sequence[str]]

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for spelling in (name, name[:3], str(number), f"{number:02}")
} | {"sept": 9}
_DIRECTIVES = {
    "%Y": r"(?P<year>\d{4})",
    "%y": r"(?P<year>\d\d)",
    "%m": r"(?P<month>\d\d?)",
    "%b": r"(?P<month>[a-z]{3,9})",
    "%B": r"(?P<month>[a-z]{3,9})",
    "%d": r"(?P<day>\d\d?)",
    "%H": r"(?P<hour>\d\d?)",
    "%I": r"(?P<hour>\d\d?)",
    "%M": r"(?P<minute>\d\d)",
    "%S": r"(?P<second>\d\d)",
    "%f": r"(?P<fraction>\d{1,9})",
    "%p": r"(?P<half>[ap]m)",
    "%z": r"(?P<zone>z|utc|[+-](?:[01]\d|2[0-3])(?::?[0-5]\d)?)",
    "%%": "%",
}
_FLAGS = re.ASCII | re.IGNORECASE
_YEAR = r"(?P<year>\d{4}|\d\d)"
_TIME = r"(?:(?:T|:|,? +)%H:%M(?::%S(?:[.,]%f)?)?(?: ?%p)?(?: ?%z)?)?"
_LAST_YEAR = re.compile(r"(.*) until (\d{4})", re.ASCII | re.DOTALL)
# As in strptime, a bare %y from here on is in the 1900s.
_FIRST_OF_THE_1900S = 69
_VALUES_GLANCED_AT = 20


def _form(outline: str) -> re.Pattern[str]:
    return re.compile(re.sub("%.", lambda code: _DIRECTIVES[code[0]], outline + _TIME), _FLAGS)


_DIGITS_IN_EITHER_ORDER = _form(f"%d[-/.]%m[-/.]{_YEAR}")
_FORMS = (
    _form("%Y[-/.]%m[-/.]%d"),
    _DIGITS_IN_EITHER_ORDER,
    _form(f"%d[-/. ]?%b[-/. ]?{_YEAR}"),
    _form(f"%b[-. ]%d(?:-|,? ){_YEAR}"),
)


def looks_like_dates(texts: Sequence[str]) -> bool:
    """Whether most of the first few values have the shape of a date, valid or not."""
    glanced = texts[:_VALUES_GLANCED_AT]
    return sum(map(_has_shape_of_date, glanced)) > len(glanced) / 2


def _has_shape_of_date(text: object) -> bool:
    for form in _FORMS:
        if isinstance(text, str) and (found := form.fullmatch(text.strip())):
            return found["month"].isdigit() or found["month"].lower() in _MONTHS
    return False


def parse_dates(
    name: str, texts: Sequence[str], dayfirst: bool | None, date_format: str | None
) -> Array:
    """A column's distinct, non-missing values as datetime64[us]. Times with a zone become UTC.

    `date_format` has strptime's codes and overrides `dayfirst`. With %y it may end in the last
    year that the column can hold: "%d/%m/%y until 2005" reads the years 1906 to 2005.
    """
    texts = [text.strip() for text in texts]
    if not texts:
        return np.array([], dtype="datetime64[us]")
    if date_format is not None:
        return _by_format(name, texts, date_format)
    form = _form_of(texts[0])
    if form is None and re.fullmatch(r"[0-9]{5}(\.[0-9]+)?", texts[0]):
        raise InputError(
            f"column {name!r} holds {texts[0]!r}, a count of days from an origin that differs "
            "between programs; export it as dates, or leave it as numbers and subtract those"
        )
    if form is None:
        raise InputError(
            f"column {name!r} holds {texts[0]!r}, which is not a date in a known form; set "
            "date_format=, such as '%Y%m%d' for 20190105, or make that value missing"
        )
    parts = _parts(name, texts, form, f"is not written like {texts[0]!r}")
    if len(set(map(len, parts["year"]))) > 1:
        raise InputError(
            f"column {name!r} mixes years of two and four digits; write them all with four"
        )
    years, outline = _integers(parts["year"]), _outline(form, texts[0])
    is_short = len(parts["year"][0]) == 2
    if is_short:
        years += 2000
    if form is _DIGITS_IN_EITHER_ORDER:
        if is_short and dayfirst is None:
            _refuse_possible_year_first(name, texts, parts)
        if not _is_day_first(name, texts, parts, dayfirst):
            parts = _swapped(parts)
            outline = outline.replace("%d", "%_").replace("%m", "%d").replace("%_", "%m")
    dates = _valid_moments(name, texts, parts, years)
    if is_short:
        _refuse_future(name, texts, dates, outline)
    return dates


def century_note(
    name: str, texts: Sequence[str], dates: Array, date_format: str | None
) -> str | None:
    """What `parse_dates` took two-digit years to mean, unless the user gave their last year."""
    if not len(texts) or _LAST_YEAR.fullmatch(date_format or ""):
        return None
    first = texts[0].strip()
    form = _form_of(first) if date_format is None else _compiled(date_format)
    found = form.fullmatch(first) if form else None
    if found is None or len(found["year"]) == 4:
        return None
    earliest, latest = (str(date)[:4] for date in (dates.min(), dates.max()))
    return (
        f"The two-digit years of {name!r} were read as {earliest} to {latest}; if that is the "
        "wrong century, end date_format= with the last possible year, as in '%d-%b-%y until 1999'."
    )


def _form_of(text: str) -> re.Pattern[str] | None:
    return next((form for form in _FORMS if form.fullmatch(text)), None)


def _outline(form: re.Pattern[str], text: str) -> str:
    """The date_format that describes a text with a two-digit year."""
    found = form.fullmatch(text)
    assert found is not None
    codes = {"year": "%y", "month": "%m" if found["month"].isdigit() else "%b", "day": "%d"}
    codes |= {"hour": "%I" if found["half"] else "%H", "minute": "%M", "second": "%S"}
    codes |= {"fraction": "%f", "half": "%p", "zone": "%z"}
    for part in sorted((part for part in codes if found[part]), key=found.start, reverse=True):
        text = text[: found.start(part)] + codes[part] + text[found.end(part) :]
    return text


def _by_format(name: str, texts: list[str], date_format: str) -> Array:
    if not isinstance(date_format, str):
        raise WrongTypeError(f"date_format must be text such as '%d/%m/%Y'; got {date_format!r}")
    bounded = _LAST_YEAR.fullmatch(date_format)
    outline = bounded[1] if bounded else date_format
    parts = _parts(name, texts, _compiled(outline), f"does not fit date_format={outline!r}")
    years = _integers(parts["year"])
    if len(parts["year"][0]) == 4:
        return _valid_moments(name, texts, parts, years)
    last_year = int(bounded[2]) if bounded else 1999 + _FIRST_OF_THE_1900S
    dates = _valid_moments(name, texts, parts, last_year - (last_year - years) % 100)
    if not bounded:
        _refuse_future(name, texts, dates, outline)
    return dates


def _compiled(outline: str) -> re.Pattern[str]:
    pieces = re.findall(r"%.?|[^%]", outline.strip(), re.DOTALL)
    codes = [piece for piece in pieces if piece.startswith("%") and piece != "%%"]
    named = re.findall(r"<(\w+)>", "".join(_DIRECTIVES.get(code, "") for code in codes))
    is_complete = {"year", "month", "day"} <= set(named) and ("%I" in codes) <= ("%p" in codes)
    if len(set(named)) < len(codes) or not is_complete:
        raise InputError(
            f"date_format={outline!r} must give the year, month and day once each, as '%d/%m/%Y' "
            "does; the codes are %Y %y %m %b %B %d %H %M %S %f %z, and %I with %p"
        )
    patterns = [_DIRECTIVES.get(piece, re.escape(piece)) for piece in pieces]
    # With nothing between them, 1112019 could be January or November: ask for every digit.
    digits = [r"\d" in pattern and "zone" not in pattern for pattern in patterns]
    for i, pattern in enumerate(patterns):
        if any(digits[max(i - 1, 0) : i] + digits[i + 1 : i + 2]):
            patterns[i] = pattern.replace(r"\d\d?", r"\d\d")
    return re.compile("".join(patterns), _FLAGS)


def _parts(name: str, texts: list[str], form: re.Pattern[str], complaint: str) -> Parts:
    rows = []
    for text in texts:
        found = form.fullmatch(text)
        if found is None:
            raise InputError(
                f"column {name!r} holds {text!r}, which {complaint}; write every date in one "
                "way, or make that value missing"
            )
        rows.append(found.groups(""))
    columns = list(zip(*rows, strict=True))
    return {part: columns[number - 1] for part, number in form.groupindex.items()}


def _integers(texts: Sequence[str]) -> Array:
    numbers = {text: int(text or 0) for text in set(texts)}
    return np.array([numbers[text] for text in texts])


def _swapped(parts: Parts) -> Parts:
    return parts | {"day": parts["month"], "month": parts["day"]}


def _is_day_first(name: str, texts: list[str], parts: Parts, dayfirst: bool | None) -> bool:
    if dayfirst is not None:
        return dayfirst
    first, second = _integers(parts["day"]), _integers(parts["month"])
    if first.max() > 12 and second.max() > 12:
        raise InputError(
            f"column {name!r} has the day first in {texts[first.argmax()]!r} and the month first "
            f"in {texts[second.argmax()]!r}; write every date in one way"
        )
    if max(first.max(), second.max()) <= 12 and (first != second).any():
        raise InputError(
            f"in column {name!r}, day and month cannot be told apart, as in "
            f"{texts[(first != second).argmax()]!r}; set dayfirst=True or dayfirst=False, or "
            "date_format="
        )
    return bool(second.max() <= 12)


def _refuse_possible_year_first(name: str, texts: list[str], parts: Parts) -> None:
    could_be_years = all(len(text) == 2 for text in parts["day"])
    days = _days(2000 + _integers(parts["day"]), parts["month"], parts["year"])
    if could_be_years and not np.isnat(days).any():
        raise InputError(
            f"in column {name!r}, the year could be first or last, as in {texts[0]!r}; set "
            "dayfirst=True or dayfirst=False if it is last, or date_format="
        )


def _refuse_future(name: str, texts: list[str], dates: Array, outline: str) -> None:
    today = datetime.date.today()
    if dates.max().astype("datetime64[D]") > np.datetime64(today):
        year = int(str(dates.max())[:4])
        raise InputError(
            f"in column {name!r}, the century is in doubt: {texts[dates.argmax()]!r} could be in "
            f"{year - 100} or {year}; give the last year that the column can hold, as in "
            f"date_format='{outline} until {today.year}'"
        )


def _days(years: Array, month_texts: Sequence[str], day_texts: Sequence[str]) -> Array:
    """NaT where the calendar has no such day."""
    months = np.array([_MONTHS.get(text.lower(), 0) for text in month_texts])
    starts = ((years - 1970) * 12 + months - 1).astype("datetime64[M]")
    days = starts.astype("datetime64[D]") + (_integers(day_texts) - 1).astype("timedelta64[D]")
    exists = (years > 0) & (months > 0) & (days.astype("datetime64[M]") == starts)
    return np.where(exists, days, np.datetime64("NaT", "D"))


def _valid_moments(name: str, texts: list[str], parts: Parts, years: Array) -> Array:
    days = _days(years, parts["month"], parts["day"])
    blank = [""] * len(texts)
    hours, minutes, seconds = (_integers(parts.get(p, blank)) for p in ("hour", "minute", "second"))
    impossible = np.isnat(days) | (hours > 23) | (minutes > 59) | (seconds > 59)
    if any(parts.get("half", ())):
        halves = np.array([half.lower() for half in parts["half"]])
        impossible |= (halves != "") & (hours > 12)
        hours = np.where(halves == "", hours, hours % 12 + 12 * (halves == "pm"))
    if impossible.any():
        raise InputError(
            f"column {name!r} holds {texts[impossible.argmax()]!r}, which is no real date when "
            "read like the others; correct it or make it missing, or check dayfirst= and "
            "date_format="
        )
    minutes = minutes - _minutes_ahead_of_utc(name, texts, parts.get("zone", blank))
    microseconds = ((hours * 60 + minutes) * 60 + seconds) * 1_000_000
    if any(parts.get("fraction", ())):
        microseconds += _integers([text[:6].ljust(6, "0") for text in parts["fraction"]])
    return days.astype("datetime64[us]") + microseconds.astype("timedelta64[us]")


def _minutes_ahead_of_utc(name: str, texts: list[str], zones: Sequence[str]) -> Array | int:
    if not any(zones):
        return 0
    if not all(zones):
        raise InputError(
            f"column {name!r} has time zones, but {texts[zones.index('')]!r} has none; write "
            "every date in one way"
        )
    offsets = {}
    for zone in set(zones):
        digits = re.sub(r"\D", "", zone).ljust(4, "0")
        offsets[zone] = (int(digits[:2]) * 60 + int(digits[2:])) * (-1 if "-" in zone else 1)
    return np.array([offsets[zone] for zone in zones])
