"""The people behind rows of split follow-up.

A plain frame from `split_time` has no origin to carry this, and may have been saved and read again,
so it is known by its columns.
"""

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


def people_in(frame: pd.DataFrame) -> Array | None:
    """Each row's person, if some `id` has several episodes and none has two that overlap."""
    if any(list(frame.columns).count(name) != 1 for name in SPLIT_MARKS):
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
    if not {*sample.columns, *sample.others.columns}.issuperset(SPLIT_MARKS):
        return None
    used = {name: sample.columns[name] for name in SPLIT_MARKS if name in sample.columns}
    unused = sample.others[[name for name in SPLIT_MARKS if name not in used]]
    return people_in(unused.iloc[sample.positions].reset_index(drop=True).assign(**used))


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
    if roles.cluster or people_behind(sample, origin, None) is None:
        return
    if not is_rate:
        notes.warn(
            "People have several rows here, so risks, odds and means are those of an episode; for "
            "a person's, analyse the data before em.split_time."
        )
    elif (robust or roles.weights) and origin.weighting is None:
        notes.warn("The robust variance takes each episode as a person; give cluster='id'.")
