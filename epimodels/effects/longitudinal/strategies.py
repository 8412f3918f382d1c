"""What a strategy does to each person's history, and who follows it anyway."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epimodels.arguments import mapping
from epimodels.arrays import Array
from epimodels.data.columns import Column, conformed, is_missing, levels_of
from epimodels.data.frames import widened
from epimodels.effects.longitudinal.cohort import Cohort, Request, with_history
from epimodels.errors import InputError, NotFoundError, suggestion
from epimodels.formula.absorption import is_constant_within
from epimodels.formula.design import Rows

Strategies = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class Course:
    """The design's rows under a strategy, and which rows have followed it so far."""

    rows: Rows
    follows: Array


def checked_strategies(given: Any, cohort: Cohort) -> Strategies:
    example = "{'never': {'a': 0}, 'always': {'a': 1}}"
    strategies = {
        str(label): mapping(f"strategy {label!r}", changes, "{'a': 1}")
        for label, changes in mapping("strategies", given, example).items()
    }
    if not strategies:
        raise InputError(f"give at least one strategy, e.g. {example}")
    for name in (
        name for each in strategies.values() for name in each if name not in cohort.columns
    ):
        raise NotFoundError(
            f"a strategy sets {name!r}, which is not in the formula; "
            f"{suggestion(name, cohort.columns)}"
        )
    return strategies


def course_under(strategy: Mapping[str, Any], cohort: Cohort, request: Request) -> Course:
    """A strategy that is the same for everyone is written into the lags too.

    Under any other, each row changes only its own period, and the earlier periods' steps do the
    rest. Its lags would otherwise be functions of the past that those steps' models do not have.
    """
    panel, observed = cohort.panel, cohort.columns
    assigned = observed | {name: _assigned(name, strategy, cohort, request) for name in strategy}
    codes = (levels_of(assigned[name])[0] for name in strategy)
    if all(is_constant_within(each, panel.period) for each in codes):
        history = with_history(assigned, panel, request)
    else:
        history = _with_present(assigned, cohort, request)
    may_change = {*strategy, *(each.name for each in request.lookbacks)}
    changed = {name: history[name] for name in may_change & cohort.rows.columns.keys()}
    strays = np.zeros(len(panel.period), bool)
    for name in strategy:
        strays |= np.asarray(assigned[name] != observed[name])
    return Course(cohort.design.assign(cohort.rows, changed), panel.summed(strays) == 0)


def _with_present(
    assigned: dict[str, Column], cohort: Cohort, request: Request
) -> dict[str, Column]:
    """Each row's history as observed, but for the row's own period."""
    panel, history = cohort.panel, with_history(cohort.columns, cohort.panel, request)
    for period in range(len(panel.times)):
        now, mixed = panel.period == period, {k: v.copy() for k, v in cohort.columns.items()}
        for name, values in mixed.items():
            values[now] = assigned[name][now]
        for name, values in with_history(mixed, panel, request).items():
            history[name] = history[name].copy()
            history[name][now] = values[now]
    return history


def _assigned(name: str, strategy: Mapping[str, Any], cohort: Cohort, request: Request) -> Column:
    panel, rule, result = cohort.panel, strategy[name], cohort.columns[name].copy()
    if callable(rule):
        history = with_history(cohort.columns, panel, request)
        history |= {f"lag({each})": panel.lagged(cohort.columns[each], 1) for each in strategy}
        seen = widened(cohort.frame).assign(**history)
    for period in range(panel.period.max() + 1):
        rows, values = np.flatnonzero(panel.period == period), rule
        if callable(rule):
            values = _ruled(name, rule, seen.iloc[rows].reset_index(drop=True))
        elif np.ndim(rule) == 1 and len(rule) == len(panel.times):
            values = list(rule)[period]
        if np.ndim(values) and (np.shape(values) != rows.shape or not callable(rule)):
            raise InputError(
                f"a strategy gives {name!r} one value, a list with one for each of the "
                f"{len(panel.times)} periods, or a rule with one for each row it receives"
            )
        new = conformed(name, pd.Series(np.asarray(values).reshape(-1)), result)
        if is_missing(new).any():
            raise InputError(f"a strategy leaves {name!r} missing; give it a value in every row")
        result[rows] = new if len(new) == len(rows) else new[0]
    return result


def _ruled(name: str, rule: Any, frame: pd.DataFrame) -> Any:
    try:
        values = rule(frame)
    except Exception as error:
        raise InputError(
            f"the rule for {name!r} failed ({type(error).__name__}: {error}); it receives one "
            f"period's rows, e.g. lambda d: (d.L > 0) | (d['lag({name})'] == 1)"
        ) from error
    return values.sort_index() if isinstance(values, pd.Series) else values
