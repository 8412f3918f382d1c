"""The people behind rows of split follow-up.

A plain frame from `split_time` has no origin to carry this, and may have been saved and read again,
so it is known by its columns.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from epimodels.arrays import Array
from epimodels.errors import InputError
from epimodels.formula.sample import Roles, Sample
from epimodels.notes import Notes
from epimodels.origins.origin import Origin

EPISODE_COLUMNS = ("start", "stop", "event", "person_time")
SPLIT_MARKS = ("id", *EPISODE_COLUMNS)
_ROWS_TRIED = 5000


def has_split_marks(columns: Iterable[str]) -> bool:
    names = list(columns)
    return all(names.count(name) == 1 for name in SPLIT_MARKS)


def people_in(frame: pd.DataFrame) -> Array | None:
    """Each row's person, if some `id` has several episodes and none has two that overlap."""
    if not has_split_marks(frame.columns):
        return None
    if not (is_numeric_dtype(frame["start"]) and is_numeric_dtype(frame["stop"])):
        return None
    person = pd.factorize(frame["id"])[0]
    start, stop = (frame[name].to_numpy(float, na_value=np.nan) for name in ("start", "stop"))
    order = np.lexsort((start, person))
    continues = np.diff(person[order]) == 0
    overlaps = continues & (start[order][1:] < stop[order][:-1])
    return person if continues.any() and person.min() >= 0 and not overlaps.any() else None


def people_behind(sample: Sample, origin: Origin, name: str | None) -> Array | None:
    """Each row's person, or None if each row is one. `name` is the column in `id=`."""
    if name is not None:
        return pd.factorize(sample.columns[name])[0]
    if origin.is_split:
        return pd.factorize(origin.numbers(sample.positions))[0]
    return people_in(_marks(sample, slice(None))) if _has_marks(sample) else None


def are_episodes(sample: Sample, origin: Origin) -> bool:
    """Every fit asks, so a large one is judged by the people of a few evenly spaced rows."""
    if origin.is_split or not _has_marks(sample):
        return origin.is_split
    ids = _mark(sample, "id", slice(None))
    some = ids.isin(ids.iloc[:: len(ids) // _ROWS_TRIED + 1])
    return people_in(_marks(sample, np.flatnonzero(some))) is not None


def _has_marks(sample: Sample) -> bool:
    return has_split_marks([*sample.columns, *sample.others.columns])


def _mark(sample: Sample, name: str, rows: slice | Array) -> pd.Series:
    if name in sample.columns:
        return pd.Series(sample.columns[name][rows])
    return pd.Series(sample.others[name].array[sample.positions[rows]])


def _marks(sample: Sample, rows: slice | Array) -> pd.DataFrame:
    return pd.DataFrame({name: _mark(sample, name, rows) for name in SPLIT_MARKS})


def refuse_split_rows(origin: Origin, verb: str, frame: pd.DataFrame | None = None) -> None:
    """A plain frame is refused only if it is given."""
    if origin.is_split or (frame is not None and people_in(frame) is not None):
        raise InputError(
            f"people have several rows here; call {verb} first, and then em.split_time"
        )


def note_split_rows(frame: pd.DataFrame, verb: str, notes: Notes) -> None:
    if people_in(frame) is not None:
        notes.warn(
            f"People ('id') have several rows here, and {verb} takes each row as a person; call "
            "it first, and then em.split_time."
        )


def note_episodes(
    sample: Sample, origin: Origin, roles: Roles, notes: Notes, is_rate: bool, robust: bool = False
) -> None:
    """Rates and their model variance do not depend on the splitting. Anything else does."""
    takes_rows_as_people = (robust or roles.weights) and origin.weighting is None
    if roles.cluster or (is_rate and not takes_rows_as_people) or not are_episodes(sample, origin):
        return
    if is_rate:
        notes.warn("The robust variance takes each episode as a person; give cluster='id'.")
    else:
        notes.warn(
            "People have several rows here, so risks, odds and means are those of an episode; for "
            "a person's, analyse the data before em.split_time."
        )
