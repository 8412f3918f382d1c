"""Who is at risk in each period, with what history and what outcome."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from epimodels.arrays import Array, is_binary
from epimodels.data.columns import Column, is_categorical, is_missing, levels_of, typed
from epimodels.data.frames import column
from epimodels.data.outcomes import event_indicator, refuse_rows
from epimodels.effects.covariates import covariate_sample
from epimodels.effects.longitudinal.history import Lookback, Panel
from epimodels.errors import InputError, listing, plural
from epimodels.formula.absorption import is_constant_within
from epimodels.formula.coding import learn_design
from epimodels.formula.design import Design, Rows
from epimodels.formula.expressions import Expression
from epimodels.formula.sample import Roles, Sample
from epimodels.formula.syntax import Formula
from epimodels.notes import Notes


@dataclass(frozen=True)
class Request:
    formula: Formula
    lookbacks: list[Lookback]
    roles: Roles
    time: str
    competing: str | None
    survival: bool | None
    env: Mapping[str, Any]


@dataclass(frozen=True)
class Cohort:
    """The rows at risk, by person and period. `y` is NaN where the outcome is unknown, and `ends`
    marks an event or a competing one. `columns` are those that histories are built from."""

    frame: pd.DataFrame
    panel: Panel
    columns: dict[str, Column]
    sample: Sample
    design: Design
    rows: Rows
    y: Array
    ends: Array
    is_binary: bool
    is_survival: bool
    first_outcome: int

    @property
    def first(self) -> Array:
        return np.flatnonzero(self.panel.period == 0)


def with_history(columns: dict[str, Column], panel: Panel, request: Request) -> dict[str, Column]:
    columns = dict(columns)
    for each in request.lookbacks:
        columns[each.name] = each.values(columns, panel, request.env)
    return columns


def cohort_of(frame: pd.DataFrame, request: Request, notes: Notes) -> Cohort:
    formula, roles = request.formula, request.roles
    panel = Panel.of(frame, roles.id, request.time, notes)
    frame = frame.iloc[panel.order]
    known = [*frame.columns, *(each.name for each in request.lookbacks)]
    codes = [*formula.factors, *(each.code for each in request.lookbacks)]
    names = {
        name: None
        for code in codes
        for name in Expression.resolve(code, known, request.env).columns
    }
    columns = {
        name: typed(name, column(frame, name), notes) for name in names if name in frame.columns
    }
    y, two_valued = _outcome(frame, request, notes)
    competes = _competes(frame, request, y, two_valued)
    is_survival, first_outcome = (
        _is_survival(y, two_valued, panel, request),
        panel.period[~np.isnan(y)].min(),
    )
    if is_survival and first_outcome:
        notes.add("Everyone is taken as event-free in the first periods, which have no outcomes.")
    y = np.where(competes | (is_survival & (panel.period < first_outcome)), 0, y)
    ends = ((y == 1) | competes) & is_survival

    history = with_history(columns, panel, request)
    lacking = np.any(
        [is_missing(values) for values in history.values()] or [np.zeros(len(y), bool)], axis=0
    )
    for name in filter(None, (roles.weights, roles.freq)):
        counts = column(frame, name).ne(0).to_numpy(bool, na_value=True)
        lacking |= np.bincount(panel.person, counts)[panel.person] == 0
    over = panel.summed(panel.lagged((ends | (np.isnan(y) & is_survival)) * 1.0, 1)) > 0
    kept = np.flatnonzero(~over & (panel.summed(lacking) == 0))
    _note_rows(lacking & ~over, over, panel, columns, notes)
    if not len(kept):
        raise InputError(f"nobody has {listing(columns)} in the first period; fill them in")

    person, period = levels_of(panel.person[kept].astype(float))[0], panel.period[kept]
    panel = Panel(panel.order[kept], person.astype(np.int64), period, panel.times)
    frame = frame.iloc[kept]
    derived = {each.name: history[each.name][kept] for each in request.lookbacks}
    sample = covariate_sample(formula, frame.assign(**derived), roles, request.env, Notes())
    _check_people(sample, panel, roles)
    design, rows = learn_design(formula, sample, {})
    columns = {name: values[kept] for name, values in columns.items()}
    sample = replace(sample, columns=sample.columns | columns)
    return Cohort(
        frame,
        panel,
        columns,
        sample,
        design,
        rows,
        y[kept],
        ends[kept],
        two_valued,
        is_survival,
        int(first_outcome),
    )


def _outcome(frame: pd.DataFrame, request: Request, notes: Notes) -> tuple[Array, bool]:
    formula, event = request.formula, request.roles.event
    expression = Expression.resolve(formula.outcome, frame.columns, request.env)
    columns = {name: typed(name, column(frame, name), notes) for name in expression.columns}
    known = ~np.any([is_missing(values) for values in columns.values()], axis=0)
    if formula.times or formula.non_events or not known.any():
        raise InputError("g_formula takes each period's own outcome, as in 'died ~ a + lag(a) + L'")
    values = expression.evaluate({name: each[known] for name, each in columns.items()}).data
    two_valued = (
        event is not None
        or is_categorical(values)
        or is_binary(values)
        or set(np.unique(values)) == {1, 2}
    )
    y = np.full(len(frame), np.nan)
    y[known] = event_indicator(expression.label, values, event, notes) if two_valued else values
    refuse_rows(np.isinf(y), frame.index, f"outcome {expression.label!r} is infinite", "correct it")
    return y, two_valued


def _competes(frame: pd.DataFrame, request: Request, y: Array, two_valued: bool) -> Array:
    name = request.competing
    if name is None:
        return np.zeros(len(frame), bool)
    values = typed(name, column(frame, name, "competing= column"), Notes())
    known, competes = ~is_missing(values), np.zeros(len(frame), bool)
    competes[known] = event_indicator(name, values[known], None, Notes()) == 1
    if not two_valued or request.survival is False or (competes & (y == 1)).any():
        raise InputError(
            f"competing= is for a survival outcome, and {name!r} must not be 1 in the same row as "
            "the event; keep whichever came first"
        )
    return competes


def _is_survival(y: Array, two_valued: bool, panel: Panel, request: Request) -> bool:
    if request.survival is not None or request.competing is not None:
        if request.survival and not two_valued:
            raise InputError("survival=True needs an outcome of 0 and 1; leave it out")
        return request.survival is not False
    measured = np.unique(panel.period[~np.isnan(y)])
    if not two_valued or (len(measured) == 1 and measured[0] > 0):
        return False
    if (~np.isnan(y) & (panel.summed(panel.lagged((y == 1) * 1.0, 1)) > 0)).any():
        raise InputError(
            "some people have outcomes after an event. Use survival=True for the risk of a first "
            "event, or survival=False for the outcome's prevalence in each period"
        )
    return True


def _note_rows(
    lacking: Array, over: Array, panel: Panel, columns: dict[str, Column], notes: Notes
) -> None:
    if over.any():
        notes.add(f"Ignored {plural(over.sum(), 'row')} after an event or a missing outcome.")
    incomplete = listing(name for name, values in columns.items() if is_missing(values).any())
    at_start = lacking & (panel.period == 0)
    later = len(set(panel.person[lacking]) - set(panel.person[at_start]))
    if at_start.any():
        reason = f"a missing {incomplete}" if incomplete else "no weight or count"
        notes.add(f"Dropped {at_start.sum():,} people with {reason} in the first period.")
    if later:
        notes.warn(f"{later:,} people count as censored from their first missing {incomplete}.")


def _check_people(sample: Sample, panel: Panel, roles: Roles) -> None:
    own = [levels_of(sample.columns[name])[0] for name in roles.columns().values()]
    if len(sample) < len(panel.person) or not all(is_constant_within(v, panel.person) for v in own):
        raise InputError(
            "each person needs one count above zero, one weight and one cluster, in all their "
            "rows; correct those columns"
        )
