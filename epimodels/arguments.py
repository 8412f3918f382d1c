"""Checks of the scalar arguments that public functions share."""

import math
from collections.abc import Collection, Iterable, Mapping
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np

from epimodels.errors import InputError, WrongTypeError

MAX_LISTED = 1_000_000


def one_of(name: str, value: object, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} must be one of {', '.join(map(repr, options))}; got {value!r}")
    return value


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise WrongTypeError(f"{name} must be True or False; got {value!r}")
    return bool(value)


def number(name: str, value: object, minimum: float = -math.inf) -> float:
    if value is None or type(value).__name__ == "NAType":
        raise InputError(f"{name} is missing; give a number")
    if isinstance(value, bool) or not isinstance(value, Real):
        raise WrongTypeError(f"{name} must be a number; got {value!r}")
    if not -1e300 < value < 1e300:  # type: ignore[operator]
        raise InputError(f"{name} must be a finite number, not missing or infinite; got {value}")
    if value < minimum:
        rule = "not be negative" if minimum == 0 else f"be at least {minimum:g}"
        raise InputError(f"{name} must {rule}; got {value}")
    return float(value)


def positive(name: str, value: object) -> float:
    result = number(name, value)
    if not 1e-100 < result < 1e100:
        rule = "greater than zero" if result <= 0 else "between 1e-100 and 1e100"
        raise InputError(f"{name} must be {rule}; got {value}")
    return result


def whole(name: str, value: object, minimum: float = 0) -> int:
    result = number(name, value, minimum)
    if not result.is_integer():
        raise InputError(f"{name} must be a whole number; got {value}")
    return int(value) if isinstance(value, int) else int(result)


def proportion(name: str, value: object) -> float:
    result = number(name, value)
    if not 0 < result < 1:
        raise InputError(f"{name} must lie strictly between 0 and 1; got {value}")
    return result


def confidence_level(level: object) -> float:
    result = number("level", level)
    if not 0.001 <= result <= 1 - 1e-9:
        raise InputError(f"level must lie between 0 and 1, e.g. level=0.95; got {level}")
    return result


def mapping(name: str, value: object, example: str) -> dict[Any, Any]:
    if value is None:
        return {}
    if not isinstance(value, Mapping):
        raise WrongTypeError(f"{name} must be a dict such as {example}; got {value!r}")
    return dict(value)


def each_of(value: object) -> Iterable[Any]:
    """One value or several, without listing them all at once."""
    single = isinstance(value, str | bytes) or getattr(value, "ndim", 1) == 0
    return value if isinstance(value, Iterable) and not single else [value]


def as_list(value: object) -> list[Any]:
    """One value or several, as a list."""
    listed = list(islice(each_of(value), MAX_LISTED + 1))
    if len(listed) > MAX_LISTED:
        raise InputError(f"an argument lists over {MAX_LISTED:,} values; give fewer")
    return listed


def job_count(n_jobs: object) -> int | None:
    count = None if n_jobs is None else whole("n_jobs", n_jobs, -math.inf)
    if count == 0:
        raise InputError("n_jobs must not be 0; use 1 for one process or -1 for every core")
    return count
