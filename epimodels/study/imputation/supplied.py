"""Imputations that were made elsewhere."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from epimodels.data.columns import levels_of, typed
from epimodels.data.frames import as_frame, column
from epimodels.errors import InputError, listing
from epimodels.notes import Notes
from epimodels.origins.origin import PLAIN, Imputed, Origin
from epimodels.origins.study_data import Part, StudyData, as_differences, study_data

# What mice and Stata call a row's number in the long form.
_ROW_NUMBERS = (".id", "_mi_id")


def imputations(data: Any, *, by: str | None = None) -> StudyData:
    """Completed data sets from other software: a list of frames, or one long frame and `by`.

    All must have the same rows in the same order. In a long frame, imputation 0 is taken as the
    incomplete original, as mice, Stata and SPSS write it. Pass the result to `em.survey` to add
    a design.

    >>> import epimodels as em
    >>> versions = [{"y": [1, 2, 4, 5], "x": [0, x, 1, 1]} for x in (0, 1, 0)]
    >>> round(em.linear("y ~ x", em.imputations(versions))["x"].estimate, 3)
    2.889
    """
    notes = Notes()
    frames, original = _listed(data) if by is None else _from_long(as_frame(data), by)
    _check_alike(frames)
    frames = [frame.set_axis(frames[0].index)[frames[0].columns] for frame in frames]
    gaps = np.array([frame.isna().to_numpy() for frame in frames])
    for name in frames[0].columns[(gaps != gaps[0]).any(axis=(0, 1))][:1]:
        raise InputError(
            f"{name!r} is missing in one imputation where another has a value; leave out the "
            "incomplete original"
        )
    shared, versions = as_differences([Part(frame, PLAIN) for frame in frames])
    filled = {name: positions for name, (positions, _) in versions[0].cells.items()}
    if not filled:
        raise InputError("the imputations are all the same; analyse one of them as a plain frame")
    if mixed := [name for name, rows in filled.items() if _is_rearranged(frames, name, rows)]:
        raise InputError(
            f"{listing(map(repr, mixed))} holds the same values in another order in some "
            "imputations; sort every imputation by the person's id"
        )
    for name in original.columns.intersection(shared.columns) if original is not None else ():
        # The imputations can agree on a cell by chance.
        rows = np.flatnonzero(original[name].isna().to_numpy() & frames[0][name].notna().to_numpy())
        if len(rows):
            filled[name] = np.union1d(filled.get(name, rows), rows)
    if original is None:
        notes.add("A cell counts as imputed if it differs between imputations.")
    counts = listing((f"{name} ({len(rows):,})" for name, rows in filled.items()), 200)
    sentence = f"Missing values of {counts} were imputed {len(frames)} times, in other software."
    settings = f"imputations(m={len(frames)}, SHA-256 {_digest(frames, list(versions[0].cells))})"
    origin = Origin(imputed=Imputed(len(frames), filled, sentence, settings))
    return study_data(shared, [replace(version, origin=origin) for version in versions], notes)


def _listed(data: Any) -> tuple[list[pd.DataFrame], Any]:
    given = list(data.values()) if isinstance(data, Mapping) else data
    if hasattr(data, "shape") or isinstance(data, str) or not isinstance(given, Iterable):
        raise InputError(
            "give a list of frames or, for one long frame, its imputation column as by="
        )
    return [as_frame(frame, "each imputation") for frame in given], None


def _from_long(frame: pd.DataFrame, by: str) -> tuple[list[pd.DataFrame], Any]:
    codes, levels = levels_of(typed(by, column(frame, by, "by= column"), Notes(), as_labels=True))
    if (codes < 0).any():
        raise InputError(f"by= column {by!r} has missing values; give every row its imputation")
    frames = [frame[codes == code].drop(columns=by) for code in range(len(levels))]
    for name in (name for name in _ROW_NUMBERS if name in frame.columns):
        frames = [each.sort_values(name, kind="stable") for each in frames]
    # Numbering from 0 with no gaps in the first is a Python habit, not an original.
    if len(frames) > 1 and levels[0] in (0, "0"):
        _check_alike(frames)
        if (frames[0].isna().to_numpy() & frames[1].notna().to_numpy()).any():
            return frames[1:], frames[0]
    return frames, None


def _check_alike(frames: list[pd.DataFrame]) -> None:
    if len(frames) < 2:
        raise InputError("Rubin's rules need at least two imputations; give them all")
    first = frames[0]
    for frame in frames:
        same_columns = sorted(frame.columns) == sorted(set(first.columns))
        if len(frame) != len(first) or not same_columns:
            raise InputError(
                "the imputations must have the same rows and the same, distinct columns; export "
                "each in full, as Stata's flong style does"
            )


def _is_rearranged(frames: list[pd.DataFrame], name: str, rows: Any) -> bool:
    """Many imputed values would not make exactly the same set in every imputation."""
    tallies = [frame[name].value_counts() for frame in frames]
    is_same = all(tally.reindex(tallies[0].index).equals(tallies[0]) for tally in tallies)
    return is_same and len(rows) >= 10 and len(tallies[0]) >= 10


def _digest(frames: list[pd.DataFrame], names: list[str]) -> str:
    digest = hashlib.sha256()
    for frame in frames:
        digest.update(pd.util.hash_pandas_object(frame[names], index=False).to_numpy().tobytes())
    return digest.hexdigest()[:16]
