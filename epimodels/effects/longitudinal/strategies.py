"""What a strategy does to each person's history, and who follows it anyway."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epimodels.arguments import mapping
from epimodels.arrays import Array
from epimodels.data.columns import Column, conformed, is_missing
from epimodels.data.frames import widened
from epimodels.effects.longitudinal.cohort import Cohort, Request, with_history
from epimodels.errors import InputError, NotFoundError, suggestion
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
    """Each period's lags are rebuilt from the values that were assigned before it.

    A rule that would change its own result, such as "two fewer", would then act twice on the past.
    For such a rule only the present is changed; the earlier periods' steps account for the rest.
    """
    panel, observed = cohort.panel, cohort.columns
    assigned = _assigned(strategy, observed, cohort, request, rebuilt=True)
    again = (
        _assigned(strategy, assigned, cohort, request, rebuilt=True)
        if any(map(callable, strategy.values()))
        else assigned
    )
    if all(_agree(again[name], assigned[name]).all() for name in strategy):
        history = with_history(assigned, panel, request)
    else:
        assigned = _assigned(strategy, observed, cohort, request, rebuilt=False)
        history = _with_present(assigned, cohort, request)
    changed = {
        k: v
        for k, v in history.items()
        if k in cohort.rows.columns and (k in strategy or k not in observed)
    }
    strays = np.any(
        [~_agree(assigned[name], observed[name]) for name in strategy] or [panel.period < 0], axis=0
    )
    return Course(cohort.design.assign(cohort.rows, changed), panel.summed(strays) == 0)


def _agree(one: Column, other: Column) -> Array:
    return np.asarray(one == other)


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


def _assigned(
    strategy: Mapping[str, Any],
    natural: dict[str, Column],
    cohort: Cohort,
    request: Request,
    rebuilt: bool,
) -> dict[str, Column]:
    panel, columns = cohort.panel, natural | {name: natural[name].copy() for name in strategy}
    for period in range(panel.period.max() + 1):
        rows = np.flatnonzero(panel.period == period)
        for name, rule in strategy.items():
            if callable(rule):
                values = _ruled(
                    name,
                    rule,
                    _seen(columns if rebuilt else natural, strategy, rows, cohort, request),
                )
            elif np.ndim(rule) == 1 and len(rule) == len(panel.times):
                values = list(rule)[period]
            else:
                values = rule
            if np.ndim(values) and (np.shape(values) != rows.shape or not callable(rule)):
                raise InputError(
                    f"a strategy gives {name!r} one value, a list with one for each of the "
                    f"{len(panel.times)} periods, or a rule with one for each row it receives"
                )
            new = conformed(name, pd.Series(np.asarray(values).reshape(-1)), natural[name])
            if is_missing(new).any():
                raise InputError(
                    f"a strategy leaves {name!r} missing; give it a value in every row"
                )
            columns[name][rows] = new if len(new) == len(rows) else new[0]
    return columns


def _seen(
    columns: dict[str, Column],
    strategy: Mapping[str, Any],
    rows: Array,
    cohort: Cohort,
    request: Request,
) -> pd.DataFrame:
    """One period's rows, with the formula's lags and those of the columns being set."""
    history = with_history(columns, cohort.panel, request)
    history |= {f"lag({name})": cohort.panel.lagged(columns[name], 1) for name in strategy}
    frame = widened(cohort.frame.iloc[rows].reset_index(drop=True))
    return frame.assign(**{name: values[rows] for name, values in history.items()})


def _ruled(name: str, rule: Any, frame: pd.DataFrame) -> Any:
    try:
        values = rule(frame)
    except Exception as error:
        raise InputError(
            f"the rule for {name!r} failed ({type(error).__name__}: {error}); it receives one "
            f"period's rows, e.g. lambda d: (d.L > 0) | (d['lag({name})'] == 1)"
        ) from error
    return values.sort_index() if isinstance(values, pd.Series) else values
