"""Data that know how they came to be, which are passed wherever a frame is."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epimodels.arguments import mapping
from epimodels.arrays import Array
from epimodels.data.frames import NotAFrame, as_frame
from epimodels.errors import InputError, plural
from epimodels.formula.conditions import judge
from epimodels.notes import Notes
from epimodels.origins.origin import PLAIN, Origin
from epimodels.origins.overview import overview
from epimodels.origins.selection import Condition, chosen_by
from epimodels.results.output.charts import Chart
from epimodels.results.result import Content, Result


class Part(NamedTuple):
    """One frame to analyse: the data themselves, or one of their imputations."""

    frame: pd.DataFrame
    origin: Origin


@dataclass(frozen=True)
class Version:
    """A part, as its differences from a shared frame.

    `cells` hold the positions and values of what it fills in, and `kept` the rows that it keeps.
    """

    origin: Origin
    kept: Array
    cells: dict[str, tuple[Array, pd.Series]] = field(default_factory=dict)

    def frame(self, shared: pd.DataFrame) -> pd.DataFrame:
        frame = shared.copy(deep=False)
        for name, (positions, values) in self.cells.items():
            # Taking from the two joined suits every dtype, which assigning to cells does not.
            source = np.arange(len(frame))
            source[positions] = len(frame) + np.arange(len(positions))
            joined = pd.concat([shared[name], values], ignore_index=True)
            frame[name] = joined.take(source).set_axis(frame.index)
        return frame if len(self.kept) == len(frame) else frame.iloc[self.kept]

    def take(self, positions: Array) -> "Version":
        return replace(self, origin=self.origin.take(positions), kept=self.kept[positions])


@dataclass(frozen=True, eq=False, repr=False)
class StudyData(Result, NotAFrame):
    """What `survey`, `impute`, `imputations` and `ipw` return. Pass it wherever a frame goes.

    It prints a summary of itself, and holds its own copy of the data.
    """

    _frame: pd.DataFrame
    _versions: tuple[Version, ...]

    @property
    def data(self) -> pd.DataFrame:
        """A copy of the rows as a plain frame, with no design and before any imputation."""
        if len(self._versions) == 1:
            return _for_the_user(self._versions[0].frame(self._frame))
        kept = np.unique(np.concatenate([version.kept for version in self._versions]))
        return _for_the_user(self._frame.iloc[kept])

    def frames(self) -> list[pd.DataFrame]:
        """A plain frame for each imputation."""
        return [_for_the_user(part.frame) for part in parts_of(self)]

    def subset(self, condition: Any, *, env: Mapping[str, Any] | None = None) -> "StudyData":
        """The rows that meet a condition, as a domain of the same design.

        It is text such as `"age >= 20"`, a boolean array or a function of the frame."""
        names, notes = mapping("env", env, "{'cutoff': 25}"), Notes()
        verdicts = [judge(condition, part.frame, names) for part in parts_of(self)]
        if not all(verdict.true.any() for verdict in verdicts):
            raise InputError("no row meets the condition; check it")
        notes.add(f"Restricted to {condition if isinstance(condition, str) else 'a subset'}.")
        if unknown := verdicts[0].unknown.sum():
            notes.warn(f"Dropped {plural(unknown, 'row')} for which the condition is unknown.")
        masks = [verdict.true for verdict in verdicts]
        return restricted(self, masks, [partial(judge, condition, env=names)], notes)

    def __len__(self) -> int:
        return len(self._versions[0].kept)

    def _what(self) -> str:
        return self._versions[0].origin.noun


def _for_the_user(frame: pd.DataFrame) -> pd.DataFrame:
    """A copy, whose column names have this version of pandas' usual type."""
    return frame.copy().set_axis(list(frame.columns), axis=1)


def study_data(
    frame: pd.DataFrame,
    versions: Sequence[Version],
    notes: Notes,
    earlier: Content | None = None,
    charts: tuple[tuple[str, Chart], ...] = (),
) -> StudyData:
    """`earlier`, the content of the data that these were made from, lends its notes and plots."""
    first = versions[0]
    content = overview(frame, first.origin, len(first.kept))
    earlier = earlier or content
    texts = dict.fromkeys((*earlier.notes, *notes.publish()))
    content = replace(content, notes=tuple(texts), charts=(*charts, *earlier.charts))
    return StudyData(content, frame, tuple(versions))


def restricted(
    data: StudyData, masks: Sequence[Array], conditions: Sequence[Condition], notes: Notes
) -> StudyData:
    """`masks` are the rows that the `conditions` leave of each imputation."""
    versions = [v.take(np.flatnonzero(m)) for v, m in zip(data._versions, masks, strict=True)]
    if versions[0].origin.imputed is not None:
        frame, origin = next(parts_of(data))
        imputed = chosen_by(origin, frame, conditions).imputed
        versions = [replace(v, origin=replace(v.origin, imputed=imputed)) for v in versions]
    return study_data(data._frame, versions, notes, data._content)


def parts_of(data: Any) -> Iterator[Part]:
    """One frame at a time, since many imputations of a large study would not fit in memory."""
    if not isinstance(data, StudyData):
        yield Part(as_frame(data), PLAIN)
        return
    for version in data._versions:
        yield Part(version.frame(data._frame), version.origin)


def as_differences(parts: Sequence[Part]) -> tuple[pd.DataFrame, list[Version]]:
    """Frames of one shape, as what they share and the cells in which they differ."""
    shared = parts[0].frame.copy()
    cells: list[dict[str, tuple[Array, pd.Series]]] = [{} for _ in parts]
    for name in shared.columns if len(parts) > 1 else ():
        columns = [part.frame[name] for part in parts]
        if all(columns[0].array.equals(other.array) for other in columns[1:]):
            continue
        joined = pd.concat(columns, ignore_index=True)
        try:
            codes = pd.factorize(joined)[0].reshape(len(parts), -1)
        except TypeError:
            raise InputError(
                f"column {name!r} holds lists or the like, which differ between imputations; "
                "drop that column"
            ) from None
        differs = (codes != codes[0]).any(axis=0)
        positions = np.flatnonzero(differs)
        shared[name] = joined.iloc[: len(shared)].mask(differs).set_axis(shared.index)
        for number, own in enumerate(cells if len(positions) else ()):
            values = joined.iloc[number * len(shared) + positions].reset_index(drop=True)
            own[name] = positions, values.astype(shared[name].dtype)
    kept = np.arange(len(shared))
    return shared, [Version(p.origin, kept, own) for p, own in zip(parts, cells, strict=True)]
