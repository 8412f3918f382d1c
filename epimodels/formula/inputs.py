"""The columns that a formula and its keywords use, each typed as its uses require."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from epimodels.arguments import flag
from epimodels.data.clocks import Clock, holds_date_text, holds_times, read_times
from epimodels.data.columns import Column, typed
from epimodels.data.frames import column
from epimodels.errors import WrongTypeError
from epimodels.formula.expressions import Expression, used_as_times
from epimodels.formula.sample import PERSON_TIME, Roles
from epimodels.formula.syntax import Formula, python_code
from epimodels.notes import Notes

_IN_YEARS = re.compile(r"\byears\((?:[^()]|\([^()]*\))*\)")


def typed_columns(
    formula: Formula, frame: pd.DataFrame, roles: Roles, env: Mapping[str, Any], notes: Notes
) -> tuple[dict[str, Column], dict[str, Expression]]:
    """The columns, and the expressions by their code."""
    available = dict.fromkeys(frame.columns)
    outcome = (formula.outcome, *filter(None, [formula.non_events]), *formula.times)
    codes = {code: code for code in (*outcome, *formula.factors, *formula.offsets)}
    if roles.person_time is not None:
        codes[PERSON_TIME] = _time_code(roles.person_time, frame)
    valued = set(codes)
    codes |= {code: code for code in formula.strata}
    expressions = {key: Expression.resolve(code, available, env) for key, code in codes.items()}

    only_labels: dict[str, bool] = {}
    for key, expression in expressions.items():
        as_labels = expression.column is not None and (expression.declared or key not in valued)
        for name in expression.columns:
            only_labels[name] = as_labels and only_labels.get(name, True)
    for role, name in roles.columns().items():
        column(frame, name, f"{role}= column")
        only_labels.setdefault(name, role in ("cluster", "id"))
    as_times = set().union(*map(used_as_times, codes.values()))
    as_times |= {expressions[code].column or "" for code in formula.times}

    columns, clocks, given = {}, {}, reading_of_dates(roles.dayfirst, roles.date_format)
    in_expressions = {name for expression in expressions.values() for name in expression.columns}
    for name, as_labels in only_labels.items():
        series = column(frame, name)
        has_times = holds_times(series) or (name in as_times and holds_date_text(series))
        if has_times and not as_labels and name in in_expressions:
            columns[name], clocks[name] = read_times(name, series, given, notes)
        else:
            columns[name] = typed(name, series, notes, as_labels)
    for key, expression in expressions.items():
        if clocks.keys() & expression.columns:
            expressions[key] = Expression.resolve(codes[key], available, env, clocks)
            _note_days(expressions[key], notes)
    if roles.person_time is not None:
        expressions[PERSON_TIME] = replace(expressions[PERSON_TIME], label=roles.person_time)
    return columns, expressions


def reading_of_dates(dayfirst: Any, date_format: Any) -> Clock:
    if not isinstance(date_format, str | None):
        raise WrongTypeError(f"date_format must be text such as '%d/%m/%Y'; got {date_format!r}")
    return Clock(True, None, None if dayfirst is None else flag("dayfirst", dayfirst), date_format)


def _time_code(person_time: Any, frame: pd.DataFrame) -> str:
    is_text = isinstance(person_time, str)
    if is_text and person_time not in frame.columns and re.search(r"[-+*/(]", person_time):
        return python_code(person_time, set(frame.columns))
    column(frame, person_time, "person_time= column")
    return f"Q({person_time!r})"


def _note_days(expression: Expression, notes: Notes) -> None:
    rest = re.sub(r"'[^']*'", "", _IN_YEARS.sub("", expression.label))
    durations = (name for name, clock in expression.clocks if not clock.is_date)
    if " - " in rest or any(name in rest for name in durations):
        notes.add(f"Durations are in days in {expression.label}; years() converts them.")
