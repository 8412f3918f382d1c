"""From the user's frame to a sample: drop incomplete rows, and read the outcome and counts."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln

from epimodels.arguments import one_of
from epimodels.arrays import Array, ones
from epimodels.data import outcomes
from epimodels.data.clocks import in_days, is_date
from epimodels.data.columns import (
    as_numbers,
    is_categorical,
    is_missing,
    levels_of,
)
from epimodels.data.frames import snapshot, variable_labels, with_row_values
from epimodels.data.outcomes import refuse_rows
from epimodels.errors import InputError, listing
from epimodels.formula.inputs import typed_columns
from epimodels.formula.sample import PERSON_TIME, OutcomeKind, Roles, Sample
from epimodels.formula.syntax import Formula
from epimodels.notes import Notes

# Leaves out the marked rows and records why: a whole frame in notes, a partition in its log.
Drop = Callable[[Sample, Array, str], Sample]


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
    drop = partial(Sample.drop, notes=notes)
    sample = with_multipliers(replace(sample, kind=kind), roles, drop)
    outcome = sample.expressions[formula.outcome]
    if formula.non_events is not None and (kind != "binary" or roles.trials is not None):
        raise InputError(
            "cbind() counts cases and non-cases for a binary model, in place of trials=; give this "
            "one the events alone"
        )
    if kind == "continuous":
        return replace(sample, y=sample.numbers(formula.outcome, "outcome"))
    if roles.trials is not None or formula.non_events is not None:
        if roles.event is not None:
            raise InputError(
                "with trials= or cbind() the outcome counts events, so leave out event="
            )
        return split_trials(sample, formula, roles, drop)
    values = sample.one_column(outcome)
    if not is_categorical(values):
        sample.refuse_infinite(values, f"outcome {outcome.label!r}")
    if kind == "count":
        counts = outcomes.event_counts(
            outcome.label, values, roles.event, sample.row_labels, notes, outcome.column is not None
        )
        return with_person_time(replace(sample, y=counts), formula, roles, drop)
    events = outcomes.event_indicator(outcome.label, values, roles.event, notes, kind == "binary")
    sample = replace(sample, y=events)
    return _with_follow_up(sample, formula, roles, notes) if kind == "survival" else sample


def _complete_rows(
    formula: Formula, frame: pd.DataFrame, roles: Roles, env: Mapping[str, Any], notes: Notes
) -> Sample:
    """Drop on the source columns, before any transform can hide or spread a missing value."""
    columns, expressions = typed_columns(formula, frame, roles, env, notes)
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


def with_multipliers(sample: Sample, roles: Roles, drop: Drop) -> Sample:
    if roles.freq is not None:
        sample = replace(sample, freq=role_numbers(sample, "freq", roles.freq))
        sample = drop(sample, sample.freq == 0, f"a count of zero in {roles.freq!r}")
    if roles.weights is not None:
        sample = replace(sample, weights=role_numbers(sample, "weights", roles.weights))
        sample = drop(sample, sample.weights == 0, f"a weight of zero in {roles.weights!r}")
    return sample


def split_trials(sample: Sample, formula: Formula, roles: Roles, drop: Drop) -> Sample:
    what = f"outcome {sample.expressions[formula.outcome].label!r}"
    remedy = "with trials= it counts events, so multiply a proportion by its trials"
    events = sample.numbers(formula.outcome, "outcome")
    events = outcomes.whole_counts(what, events, sample.row_labels, remedy)
    if formula.non_events is None:
        trials = role_numbers(sample, "trials", str(roles.trials))
    else:
        others, name = sample.numbers(formula.non_events, "count"), repr(formula.non_events)
        trials = events + outcomes.whole_counts(name, others, sample.row_labels, remedy)
    problem = f"{what} exceeds trials {roles.trials!r}"
    refuse_rows(events > trials, sample.row_labels, problem, "trials counts cases and non-cases")
    orderings = gammaln(trials + 1) - gammaln(events + 1) - gammaln(trials - events + 1)
    log_orderings = float(orderings @ (sample.freq * sample.weights))
    people = (np.column_stack([events, trials - events]) * sample.freq[:, None])[trials > 0].ravel()
    sample = drop(sample, trials == 0, f"no trials in {roles.trials or 'cbind()'!r}")
    rows = np.flatnonzero(people)
    split = sample.take(rows // 2)
    return replace(split, y=1.0 - rows % 2, freq=people[rows], log_orderings=log_orderings)


def with_person_time(sample: Sample, formula: Formula, roles: Roles, drop: Drop) -> Sample:
    unobserved = np.zeros(len(sample), dtype=bool)
    names = []
    if roles.person_time is not None:
        time = sample.numbers(PERSON_TIME, "person_time= column")
        sample = replace(sample, columns=sample.columns | {roles.person_time: time})
        unobserved |= role_numbers(sample, "person_time", roles.person_time) == 0
        names.append(roles.person_time)
    for code in formula.offsets:
        offset = sample.expressions[code]
        unobserved |= as_numbers(sample.one_column(offset), offset.label) == -np.inf
        names.append(offset.label)
    return _drop_unobserved(sample, unobserved, listing(names), drop)


def _drop_unobserved(sample: Sample, unobserved: Array, source: str, drop: Drop) -> Sample:
    if unobserved.any():
        problem = f"there are events but zero person-time ({source})"
        remedy = "give them the time they were at risk, such as half a day"
        refuse_rows(unobserved & (sample.y > 0), sample.row_labels, problem, remedy)
    return drop(sample, unobserved, "zero person-time and no events")


def _calendar_times(sample: Sample, formula: Formula, notes: Notes) -> list[Array] | None:
    """Days from the earliest date, if Surv() was given dates."""
    expressions = [sample.expressions[code] for code in formula.times]
    if not any(clock.is_date for each in expressions for _, clock in each.clocks):
        return None
    values = [each.evaluate(sample.columns, None, sample.freq, True).data for each in expressions]
    if not any(map(is_date, values)):
        return None
    if len(values) != 2 or not all(map(is_date, values)):
        raise InputError(
            "Surv() takes a duration, as in Surv(exit - entry, status), or two dates, as in "
            "Surv(entry, exit, status)"
        )
    days = [in_days(dates).to_numpy(float) for dates in values]
    start, stop = (each.label for each in expressions)
    origin = min(dates.min() for dates in values)
    notes.add(
        f"The time scale is the calendar, in days from {origin:%Y-%m-%d}. For time since entry, "
        f"write Surv({stop} - {start}, ...)."
    )
    return [each - min(map(np.min, days)) for each in days]


def _with_follow_up(sample: Sample, formula: Formula, roles: Roles, notes: Notes) -> Sample:
    names = [sample.expressions[code].label for code in formula.times]
    times = _calendar_times(sample, formula, notes)
    times = times or [sample.numbers(code, "time") for code in formula.times]
    for name, values in zip(names, times, strict=True):
        refuse_negative_times(sample, name, values)
    *starts, stop = np.split(
        outcomes.merge_near_ties(np.concatenate(times) if len(times) > 1 else times[0]), len(times)
    )
    outcome = sample.expressions[formula.outcome]
    recoded = len(outcome.columns) == 1 and (roles.event is not None or outcome.column is None)
    statuses = len(levels_of(sample.columns[outcome.columns[0]])[1]) if recoded else 2
    sample = replace(sample, stop=stop, statuses=statuses)
    if not starts:
        return sample
    return with_start(sample, starts[0], names, partial(Sample.drop, notes=notes))


def refuse_negative_times(sample: Sample, name: str, times: Array) -> None:
    remedy = "correct them, or measure time from an origin before all follow-up"
    refuse_rows(times < 0, sample.row_labels, f"time {name!r} is negative", remedy)


def with_start(
    sample: Sample, start: Array, names: list[str], drop: Drop, forgiven: float = 0.0
) -> Sample:
    """`names` are those of start and stop, which may be out of order by the share `forgiven`."""
    backwards = sample.stop < (start - forgiven * abs(start) if forgiven else start)
    problem = f"stop {names[1]!r} is before start {names[0]!r}"
    refuse_rows(backwards, sample.row_labels, problem, "write Surv(start, stop, status)")
    sample = replace(sample, start=start)
    return _drop_unobserved(sample, start == sample.stop, " equals ".join(names), drop)
