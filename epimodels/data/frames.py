"""Any supported table as a pandas frame."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from epimodels.data.foreign import from_foreign, from_mapping, is_partitioned
from epimodels.errors import InputError, NotFoundError, WrongTypeError, suggestion

VARIABLE_LABELS = "variable_labels"
_LARGEST_COPY_BYTES = 20_000_000


class NotAFrame(ABC):
    """Data that hold more than a frame can, and so must never be taken for one."""

    @abstractmethod
    def _what(self) -> str: ...


def as_frame(data: Any, argument: str = "data") -> pd.DataFrame:
    """A frame with text column names that shares the caller's memory and is only ever read."""
    if isinstance(data, NotAFrame):
        raise WrongTypeError(
            f"{argument} takes a plain frame here, not {data._what()}; its .data has the rows alone"
        )
    if is_partitioned(data):
        raise WrongTypeError(
            f"{argument} is a Dask DataFrame, which only the GLM fitters and em.cox take; if the "
            f"rows and columns that you need fit in memory, pass its .compute()"
        )
    if isinstance(data, Mapping):
        try:
            data = from_mapping(data)
        except ValueError as error:
            raise InputError(f"{argument} must hold lists of equal length: {error}") from error
    if not isinstance(data, pd.DataFrame):
        data = from_foreign(data, argument)
    frame = data.copy(deep=False)
    frame.columns = pd.Index([str(name) for name in data.columns], dtype=object)
    return frame


def with_row_values(frame: pd.DataFrame, env: Mapping[str, Any]) -> pd.DataFrame:
    """Arrays in `env` with a value for each row become columns, so they follow dropped rows."""
    frame = frame.copy(deep=False)
    for name, values in env.items():
        is_array = isinstance(values, np.ndarray | pd.Series) and values.shape == (len(frame),)
        if is_array and name not in frame.columns:
            if isinstance(values, pd.Series) and not values.index.equals(frame.index):
                raise InputError(f"{name!r} in env= has another index than the data; align them")
            frame[name] = values
    return frame


def column(
    frame: pd.DataFrame, name: object, role: str = "column", elsewhere: Iterable[str] = ()
) -> pd.Series:
    if not isinstance(name, str):
        raise WrongTypeError(
            f"{role} takes the name of a column; got {type(name).__name__}. Put the values in "
            "the data and give their name"
        )
    if name not in frame.columns:
        hint = suggestion(name, [*elsewhere, *frame.columns])
        raise NotFoundError(f"{role} {name!r} is not in the data; {hint}")
    found = frame[name]
    if isinstance(found, pd.DataFrame):
        raise InputError(f"the data have {found.shape[1]} columns named {name!r}; rename them")
    return found


def variable_labels(frame: pd.DataFrame) -> dict[str, str]:
    labels = frame.attrs.get(VARIABLE_LABELS)
    return {k: str(v) for k, v in labels.items() if v} if isinstance(labels, Mapping) else {}


def widened(frame: pd.DataFrame) -> pd.DataFrame:
    """Small integers as floats, so that arithmetic on them cannot overflow."""
    narrow = {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32)}
    return frame.astype({k: float for k, t in frame.dtypes.items() if str(t).lower() in narrow})


def snapshot(frame: pd.DataFrame, without: set[str]) -> pd.DataFrame:
    """The columns that a model does not use, kept for `by=` and scenario rules.

    pandas 3 shares them safely. On pandas 2 they are copied unless that would be costly.
    """
    rest = frame.copy(deep=False)
    for name in without:
        del rest[name]
    return rest.copy() if rest.size * 8 <= _LARGEST_COPY_BYTES else rest
