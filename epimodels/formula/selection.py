"""From the user's frame to a sample: drop incomplete rows, and read the outcome and counts."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln

from epimodels.arguments import one_of
from epimodels.arrays import Array, ones
from epimodels.data import outcomes
from epimodels.data.columns import (
    as_numbers,
    is_categorical,
    is_missing,
    levels_of,
    typed,
)
from epimodels.data.frames import column, snapshot, variable_labels, with_row_values
from epimodels.data.outcomes import refuse_rows
from epimodels.errors import InputError, listing
from epimodels.formula.expressions import Expression
from epimodels.formula.sample import OutcomeKind, Roles, Sample
from epimodels.formula.syntax import Formula
from epimodels.notes import Notes


def select(
    formula: Formula,
    frame: pd.DataFrame,
    kind: OutcomeKind,
    roles: Roles,
    env: Mapping[str, Any],
    notes: Notes,
) -> Sample:
    one_of("missing", roles.missing, ("drop", "raise"))
    if not len(frame):
        raise InputError("the data have no rows; check the filter or file that produced them")
    sample = _complete_rows(formula, with_row_values(frame, env), roles, env, notes)
    sample = _with_multipliers(replace(sample, kind=kind), roles, notes)
    outcome = sample.expressions[formula.outcome]
    if kind == "continuous":
        return replace(sample, y=sample.numbers(formula.outcome, "outcome"))
    if roles.trials is not None:
        return _split_trials(sample, formula, roles, notes)
    values = sample.one_column(outcome)
    if not is_categorical(values):
        sample.refuse_infinite(values, f"outcome {outcome.label!r}")
    if kind == "count":
        counts = outcomes.event_counts(
            outcome.label, values, roles.event, sample.row_labels, notes, outcome.column is not None
        )
        return _with_person_time(replace(sample, y=counts), formula, roles, notes)
    events = outcomes.event_indicator(outcome.label, values, roles.event, notes, kind == "binary")
    sample = replace(sample, y=events)
    return _with_follow_up(sample, formula, roles, notes) if kind == "survival" else sample


def _complete_rows(
    formula: Formula, frame: pd.DataFrame, roles: Roles, env: Mapping[str, Any], notes: Notes
) -> Sample:
    """Drop on the source columns, before any transform can hide or spread a missing value."""
    valued = (formula.outcome, *formula.times, *formula.factors, *formula.offsets)
    available = dict.fromkeys(frame.columns)
    expressions = {c: Expression.resolve(c, available, env) for c in (*valued, *formula.strata)}
    only_labels: dict[str, bool] = {}
    for code, expression in expressions.items():
        as_labels = expression.column is not None and (expression.declared or code not in valued)
        for name in expression.columns:
            only_labels[name] = as_labels and only_labels.get(name, True)
    for role, name in roles.columns().items():
        column(frame, name, f"{role}= column")
        only_labels.setdefault(name, role in ("cluster", "id"))
    columns = {name: typed(name, column(frame, name), notes, v) for name, v in only_labels.items()}

    size = len(frame)
    incomplete, counts = np.zeros(size, dtype=bool), {}
    for name, values in columns.items():
        absent = is_missing(values)
        if absent.any():
            incomplete |= absent
            counts[name] = int(absent.sum())
    detail = listing((f"{name}: {count:,}" for name, count in counts.items()), 100)
    if counts and roles.missing == "raise":
        remedy = "fill them in, or use missing='drop' for a complete-case analysis"
        refuse_rows(incomplete, frame.index, f"values are missing ({detail})", remedy)
    others = snapshot(frame, without=set(columns))
    unit = ones(size)
    sample = Sample(
        columns, np.arange(size, dtype=np.int32), others, variable_labels(frame), unit, unit, unit
    )
    sample = replace(sample, expressions=expressions)
    return sample.drop(incomplete, f"missing values ({detail})", notes)


def role_numbers(sample: Sample, role: str, name: str) -> Array:
    what = f"{role}= column {name!r}"
    values = as_numbers(sample.columns[name], what)
    sample.refuse_infinite(values, what)
    refuse_rows(values < 0, sample.row_labels, f"{what} is negative", "correct those values")
    if role in ("freq", "trials", "set_freq"):
        remedy = "it counts people; sampling weights go in weights="
        return outcomes.whole_counts(what, values, sample.row_labels, remedy)
    return values


def _with_multipliers(sample: Sample, roles: Roles, notes: Notes) -> Sample:
    if roles.freq is not None:
        sample = replace(sample, freq=role_numbers(sample, "freq", roles.freq))
        sample = sample.drop(sample.freq == 0, f"a count of zero in {roles.freq!r}", notes)
    if roles.weights is not None:
        sample = replace(sample, weights=role_numbers(sample, "weights", roles.weights))
        sample = sample.drop(sample.weights == 0, f"a weight of zero in {roles.weights!r}", notes)
    return sample


def _split_trials(sample: Sample, formula: Formula, roles: Roles, notes: Notes) -> Sample:
    if roles.event is not None:
        raise InputError("with trials= the outcome is a count of events, so leave out event=")
    what = f"outcome {sample.expressions[formula.outcome].label!r}"
    remedy = "with trials= it counts events, so multiply a proportion by its trials"
    events = sample.numbers(formula.outcome, "outcome")
    events = outcomes.whole_counts(what, events, sample.row_labels, remedy)
    trials = role_numbers(sample, "trials", str(roles.trials))
    problem = f"{what} exceeds trials {roles.trials!r}"
    refuse_rows(events > trials, sample.row_labels, problem, "trials counts cases and non-cases")
    orderings = gammaln(trials + 1) - gammaln(events + 1) - gammaln(trials - events + 1)
    log_orderings = float(orderings @ (sample.freq * sample.weights))
    people = (np.column_stack([events, trials - events]) * sample.freq[:, None])[trials > 0].ravel()
    sample = sample.drop(trials == 0, f"no trials in {roles.trials!r}", notes)
    rows = np.flatnonzero(people)
    split = sample.take(rows // 2)
    return replace(split, y=1.0 - rows % 2, freq=people[rows], log_orderings=log_orderings)


def _with_person_time(sample: Sample, formula: Formula, roles: Roles, notes: Notes) -> Sample:
    unobserved = np.zeros(len(sample), dtype=bool)
    names = []
    if roles.person_time is not None:
        unobserved |= role_numbers(sample, "person_time", roles.person_time) == 0
        names.append(roles.person_time)
    for code in formula.offsets:
        offset = sample.expressions[code]
        unobserved |= as_numbers(sample.one_column(offset), offset.label) == -np.inf
        names.append(offset.label)
    return _drop_unobserved(sample, unobserved, listing(names), notes)


def _drop_unobserved(sample: Sample, unobserved: Array, source: str, notes: Notes) -> Sample:
    if unobserved.any():
        problem = f"there are events but zero person-time ({source})"
        remedy = "give them the time they were at risk, such as half a day"
        refuse_rows(unobserved & (sample.y > 0), sample.row_labels, problem, remedy)
    return sample.drop(unobserved, "zero person-time and no events", notes)


def _with_follow_up(sample: Sample, formula: Formula, roles: Roles, notes: Notes) -> Sample:
    names = [sample.expressions[code].label for code in formula.times]
    times = [sample.numbers(code, "time") for code in formula.times]
    for name, values in zip(names, times, strict=True):
        remedy = "measure time from an origin before all follow-up"
        refuse_rows(values < 0, sample.row_labels, f"time {name!r} is negative", remedy)
    *starts, stop = np.split(
        outcomes.merge_near_ties(np.concatenate(times) if len(times) > 1 else times[0]), len(times)
    )
    outcome = sample.expressions[formula.outcome]
    recoded = len(outcome.columns) == 1 and (roles.event is not None or outcome.column is None)
    statuses = len(levels_of(sample.columns[outcome.columns[0]])[1]) if recoded else 2
    sample = replace(sample, stop=stop, statuses=statuses)
    if not starts:
        return sample
    problem = f"stop {names[1]!r} is before start {names[0]!r}"
    refuse_rows(stop < starts[0], sample.row_labels, problem, "write Surv(start, stop, status)")
    sample = replace(sample, start=starts[0])
    return _drop_unobserved(sample, stop == starts[0], f"{names[0]} equals {names[1]}", notes)
