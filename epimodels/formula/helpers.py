"""The functions that a formula may call, other than those that learn from the data."""

import operator
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
import patsy

from epimodels.arguments import as_list
from epimodels.arrays import is_binary
from epimodels.data.clocks import in_days, is_date, is_duration
from epimodels.data.columns import as_numbers, is_categorical, recoded, typed
from epimodels.data.dates import parse_dates
from epimodels.errors import InputError
from epimodels.notes import Notes

DAYS_A_YEAR = 365.25


@dataclass(frozen=True)
class Declared:
    """What C() returns: values to be taken as categories."""

    data: Any
    contrast: Any = None
    levels: Any = None


def numeric(value: Any) -> Any:
    """Let True + True be 2, as in R, and let digit labels do arithmetic. Durations are days."""
    if is_duration(value):
        return in_days(value)
    if is_date(value):
        raise InputError(
            "dates are not numbers; subtract another date, as in exit - entry, or use year()"
        )
    if isinstance(value, pd.Series) and is_categorical(value.array):
        return pd.Series(as_numbers(value.array, f"column {value.name!r}"), name=value.name)
    is_bool = getattr(getattr(value, "dtype", None), "kind", "") == "b"
    return value.astype(float) if is_bool else value


def logical(value: Any) -> Any:
    numbers = np.asarray(numeric(value), dtype=float)
    if not is_binary(numbers.ravel()):
        raise InputError("&, | and ~ need true/false values; put each comparison in parentheses")
    return numbers == 1


def _on_numbers(function: Any) -> Any:
    def of_one_value(x: Any) -> Any:
        return function(numeric(x))

    of_one_value.__qualname__ = function.__name__
    return of_one_value


def log(x: Any, base: float = np.e) -> Any:
    return np.log(numeric(x)) / np.log(base)


def factor(x: Any, contrast: Any = None, levels: Any = None, labels: Any = None) -> Declared:
    """`labels` rename the `levels`, which default to the distinct values in sorted order."""
    # R takes the levels second, and patsy the contrast.
    if levels is None and isinstance(contrast, list | tuple | range) and np.ndim(contrast) == 1:
        contrast, levels = None, contrast
    if isinstance(x, Declared):
        x, levels = x.data, x.levels if levels is None else levels
    if labels is None:
        return Declared(x, contrast, levels)
    if levels is None or len(as_list(levels)) != len(as_list(labels)):
        raise InputError(
            "labels= needs as many levels=, as in factor(sex, levels=c(1, 2), labels=c('M', 'F'))"
        )
    values = typed("factor()", pd.Series(x), Notes(), as_labels=True)
    codes = recoded(values, as_list(levels), "levels=")
    return Declared(pd.Series([*as_list(labels), None]).iloc[codes], contrast, as_list(labels))


def relevel(x: Any, ref: Any) -> Declared:
    return factor(x, patsy.Treatment(ref))


def _as_date(value: Any, like: pd.Series) -> Any:
    """A date written in the formula, such as '2020-12-31', in the zone of the dates it meets."""
    if isinstance(value, pd.Series) and is_date(value):
        return value
    if isinstance(value, str):
        value = parse_dates("a date in the formula", [value], None, None)[0]
    if not is_date(value):
        raise InputError("a date can only be set beside another, such as '2020-12-31'")
    date = pd.Timestamp(value)
    return date if date.tzinfo else date.tz_localize(like.dt.tz)


def alike(*values: Any) -> list[Any]:
    """Values that can be compared or mixed: all dates if any is, and durations as days."""
    dates = [value for value in values if isinstance(value, pd.Series) and is_date(value)]
    if dates:
        return [_as_date(value, dates[0]) for value in values]
    return [in_days(value) if is_duration(value) else value for value in values]


def shifted(left: Any, sign: int, right: Any) -> Any:
    """left + sign * right, where either may be a date; a number added to one is days."""
    if sign < 0 and (is_date(right) or isinstance(right, str)):
        return operator.sub(*alike(left, right))
    if is_date(right) and not is_date(left):
        left, right = right, left
    if not is_date(left):
        return numeric(left) + sign * numeric(right)
    return left + pd.to_timedelta(sign * numeric(right), unit="D")


def compared(comparison: str, left: Any, right: Any) -> Any:
    return getattr(operator, comparison)(*alike(left, right))


def years(duration: Any) -> Any:
    return numeric(duration) / DAYS_A_YEAR


def year(date: Any) -> Any:
    if not (isinstance(date, pd.Series) and is_date(date)):
        raise InputError("year() takes a date; for a duration in years, use years()")
    return date.dt.year


def ifelse(test: Any, yes: Any, no: Any) -> Any:
    test = logical(test)
    options = [pd.Series(value, range(len(test))) for value in alike(yes, no)]
    if not is_date(options[0]):
        options = [option.astype(object) for option in options]
    return options[0].where(test, options[1]).infer_objects()


def _extreme(beats: Any, values: tuple[Any, ...]) -> Any:
    ranked = [value if is_date(value) else numeric(value) for value in alike(*values)]
    ranked.sort(key=np.ndim, reverse=True)
    return reduce(lambda best, other: ifelse(beats(other, best), other, best), ranked)


def pmin(*values: Any) -> Any:
    return _extreme(operator.lt, values)


def pmax(*values: Any) -> Any:
    return _extreme(operator.gt, values)


def _itself(x: Any) -> Any:
    return x


_itself.__qualname__ = "I"
HELPERS: dict[str, Any] = (
    {"np": np, "C": factor, "factor": factor, "I": _itself, "c": lambda *x: list(x), "inf": np.inf}
    | {f.__name__: f for f in (log, relevel, ifelse, pmin, pmax, years, year)}
    | {f: _on_numbers(getattr(np, f)) for f in ("log2", "log10", "log1p", "exp", "sqrt")}
    | {name: getattr(patsy, name) for name in ("Treatment", "Sum", "Poly", "Helmert", "Diff")}
    | {f.__name__: f for f in (abs, round, min, max, int, float, bool, str, list, range, len)}
)
