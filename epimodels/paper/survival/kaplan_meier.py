"""Survival and risk over time in each group, with no model."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from epimodels.arguments import as_list, confidence_level, flag, mapping, number
from epimodels.arrays import Array, combinations
from epimodels.data.columns import level_position, level_positions, levels_of, quoted
from epimodels.data.outcomes import is_censoring
from epimodels.errors import InputError, NotFoundError, listing
from epimodels.formula.sample import Roles, Sample
from epimodels.formula.syntax import Formula, parse, require_text
from epimodels.inference.sampling import Units
from epimodels.labels import value_name
from epimodels.models.cox.follow_up import warn_of_time_as_a_term
from epimodels.models.cox.people import note_unnamed_people
from epimodels.notes import Notes
from epimodels.origins.cautions import note_lone_groups, note_origin, pooled_working
from epimodels.origins.episodes import people_behind
from epimodels.origins.origin import Origin
from epimodels.origins.samples import selected, weight_column
from epimodels.origins.study_data import parts_of
from epimodels.paper.baseline.variables import MOST_GROUPS, Groups, groups_of
from epimodels.paper.survival import display
from epimodels.paper.survival.estimation import Cohort
from epimodels.paper.survival.rows import LOG_RANK, Estimates
from epimodels.results.estimate import NOT_ESTIMABLE, Estimate
from epimodels.results.output.charts import round_times
from epimodels.results.output.display import percent, section
from epimodels.results.output.naming import labels_about
from epimodels.results.result import Content, Result
from epimodels.results.working import Working, shown

_STEPS_SHOWN = 15
_FEW_AT_RISK = 10
_LATE_SHARE = 0.05
_GROUPS_AT_ENTRY = "Group people by what is known at entry."


def kaplan_meier(
    formula: str,
    data: Any,
    *,
    times: Any = None,
    event: Any = None,
    competing: Any = False,
    freq: str | None = None,
    weights: str | None = None,
    cluster: str | None = None,
    id: str | None = None,
    reference: Mapping[str, Any] | None = None,
    missing: str = "drop",
    env: Mapping[str, Any] | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    level: float = 0.95,
) -> Result:
    """`survival`, `risk` and `RMST` at `times`, the `median`, and the `log-rank` test.

    The formula is `Surv(time, status) ~ group`, or `~ 1`. `Surv(start, stop, status)` gives delayed
    entry, and `strata()` a stratified test. Groups are also compared by `RD`, `RR` and `RMST
    difference`. `.plot()` shows survival, and `.plot(kind="risk")` its complement.

    With `competing=True` every status but 0 and the `event` is a competing one, and risks are Aalen
    and Johansen's. If censoring has another code, list the competing statuses instead.

    >>> import epimodels as em
    >>> curves = em.kaplan_meier("Surv(time, status) ~ trt", em.datasets.load("veteran"), times=90)
    >>> round(curves["survival", "trt=test", 90].estimate, 3), curves["median", "trt=test"].estimate
    (0.38, 52.5)
    """
    require_text(formula)
    (frame, origin), notes, level = next(parts_of(data)), Notes(), confidence_level(level)
    parsed = parse(formula, set(frame.columns))
    if not parsed.times or parsed.offsets or (parsed.strata and not parsed.terms):
        raise InputError(
            "kaplan_meier takes 'Surv(time, status) ~ group', with any strata() beside the group"
        )
    cluster = cluster or parsed.cluster
    column = weight_column(origin, {"freq": freq, "weights": weights, "cluster": cluster})
    roles = Roles(
        event, missing, freq, column, None, None, cluster, id, None, dayfirst, date_format
    )
    samples, origins = selected(
        parsed, data, "survival", roles, mapping("env", env, "{'k': 2}"), notes
    )
    references = mapping("reference", reference, "{'stage': 'I'}")
    groups = [_groups(parsed, sample, references) for sample in samples]
    if any(own.levels != groups[0].levels for own in groups):
        raise InputError("some imputation has nobody in one of the groups; merge small groups")
    cohorts = [
        _cohort(parsed, *each, roles, competing)
        for each in zip(samples, origins, groups, strict=True)
    ]
    has_competing = competing is not False and competing is not None
    found = _estimates(cohorts, groups[0], has_competing, level)
    asked, bands = _times(times, found), [found.band(g) for g in range(len(found.terms))]

    rows = _counts(found, asked)
    if not has_competing:
        rows += [band.median(term) for band, term in zip(bands, found.terms, strict=True)]
    rows += [row for time in asked for row in found.at(time)]
    test = [found.log_rank()] if found.versus else []
    rows += test
    _note(found, rows, roles, notes)
    warn_of_time_as_a_term(parsed, samples[0], notes, _GROUPS_AT_ENTRY)
    note_lone_groups(cohorts[0].sampling, cohorts[0].codes, found.terms, notes)
    note_origin(origin, samples, rows, notes)
    sample, first = samples[0], cohorts[0]
    clock = sample.expressions[parsed.times[-1]].label
    censored = [_censoring_times(first, own) for own in first.members]
    name = "Aalen-Johansen" if has_competing else "Kaplan-Meier"
    strata = listing(sample.expressions[code].label for code in parsed.strata)
    methods = (
        f"We estimated {'cumulative incidence' if has_competing else 'survival'} by the {name} "
        f"method, with {'Greenwood' if first.is_simple else 'influence-function'} variances and "
        f"{percent(level)} log-log limits"
        + (", and compared groups by the log-rank test" if test else "")
        + (f", stratified by {strata}." if strata else ".")
    )
    return Result(
        Content(
            f"{name}: {parsed.text}",
            tuple(rows),
            level,
            notes.publish(),
            tuple(display.sections(found, rows, asked)),
            tuple(display.figure(found, bands, censored, clock, test[0].p if test else math.nan)),
            pooled_working(origin, _working(found), rows),
            " ".join([methods, *origin.sentences(sample)]),
            (("formula", parsed.text), *origin.settings, *sample.provenance()),
            labels=labels_about(sample.labels, sample.columns),
            exposure=groups[0].name,
        )
    )


def _groups(formula: Formula, sample: Sample, references: dict[str, Any]) -> Groups:
    """Several variables make a group of each combination, whose levels are whole terms."""
    each = [groups_of(sample, code, references) for code in formula.factors or [None]]
    for name in references.keys() - {own.name for own in each}:
        raise NotFoundError(f"reference= names {name!r}; it is for the groups in the formula")
    if len(each) == 1:
        return each[0]
    codes, first = combinations([own.codes for own in each], len(sample))
    if len(first) > MOST_GROUPS:
        raise InputError(f"the terms make over {MOST_GROUPS} groups; put some in strata()")
    terms = [
        ", ".join(f"{g.name}={value_name(g.levels[g.codes[row]])}" for g in each) for row in first
    ]
    is_reference = np.all([own.codes[first] == own.reference for own in each], axis=0)
    return Groups(None, terms, int(np.argmax(is_reference)), codes)


def _estimates(cohorts: list[Cohort], groups: Groups, competing: bool, level: float) -> Estimates:
    names = ["all" if each is None else value_name(each) for each in groups.levels]
    terms = [f"{groups.name}={name}" if groups.name else name for name in names]
    base = groups.reference
    versus = {i: f"{name} vs {names[base]}" for i, name in enumerate(names) if i != base}
    return Estimates(cohorts, terms, base, versus, competing, level)


def _cohort(
    formula: Formula, sample: Sample, origin: Origin, groups: Groups, roles: Roles, competing: Any
) -> Cohort:
    if not sample.y.any():
        raise InputError("nobody has the event, so there is no curve; check the status and event=")
    cause = (sample.y + 2 * _competes(formula, sample, competing) * (sample.y == 0)).astype(np.int8)
    keys = [levels_of(sample.one_column(sample.expressions[code]))[0] for code in formula.strata]
    stratum = combinations(keys, len(sample))[0] if keys else np.zeros(1, int)
    units = Units(sample.freq, sample.weights)
    if name := roles.cluster or roles.id:
        units = replace(units, cluster=levels_of(sample.columns[name])[0].astype(np.int64))
    person = people_behind(sample, origin, roles.id)
    if person is not None and np.bincount(person, cause > 0).max() > 1:
        raise InputError(
            f"some {roles.id or 'id'!r} have several events, and a survival curve is of the first; "
            "keep each person's rows up to their first event"
        )
    is_simple = roles.weights is None and roles.cluster is None
    sampling = origin.sampling(replace(units, trusts_model=is_simple), sample)
    return Cohort(sample, cause, groups.codes, stratum, sampling, is_simple, person)


def _competes(formula: Formula, sample: Sample, competing: Any) -> Array:
    if competing is None or (
        isinstance(competing, bool | np.bool_) and not flag("competing", competing)
    ):
        return np.zeros(len(sample), bool)
    name = sample.expressions[formula.outcome].columns[0]
    codes, levels = levels_of(sample.columns[name])
    if not isinstance(competing, bool | np.bool_):
        return np.isin(codes, [level_position(v, levels, repr(name)) for v in as_list(competing)])
    censoring = [i for i, v in enumerate(levels) if is_censoring(v)]
    if censoring:
        return ~np.isin(codes, censoring)
    others = [levels[i] for i in np.unique(codes[sample.y == 0])]
    if len(others) > 1:
        raise InputError(
            f"{name!r} has no 0 to mark censoring among {listing(map(quoted, levels))}; list the "
            f"competing statuses, as in competing=[{quoted(others[-1])}]"
        )
    # A plain 'no' is censoring. Any other single status is the competing event that was asked for.
    return np.full(len(sample), level_positions(others, [0]) == [-1])


def _times(given: Any, found: Estimates) -> list[float]:
    origin = found.cohorts[0].origin
    if given is None:
        end = float(found.ends.min())
        return [time for time in round_times(end, origin) if time > origin] or [end]
    asked = sorted({number("times", time, minimum=origin) for time in as_list(given)})
    if not 0 < len(asked) <= 1000:
        raise InputError("times takes from 1 to 1,000 times, such as [365, 1825]")
    return asked


def _counts(found: Estimates, times: list[float]) -> list[Estimate]:
    def mean(values: Any) -> Any:
        return np.mean(list(values), axis=0)

    rows = []
    for g, term in enumerate(found.terms):
        people = mean(_people(c, c.members[g]) for c in found.cohorts)
        events = mean(
            c.sample.freq[c.members[g]] @ (c.follow_ups[g].cause == 1) for c in found.cohorts
        )
        at_risk = mean(c.at_risk(g, tuple(times)) for c in found.cohorts)
        rows += [Estimate(term, "n", people), Estimate(term, "events", events)]
        rows += [Estimate(term, "at risk", n, time=t) for t, n in zip(times, at_risk, strict=True)]
    return rows


def _people(cohort: Cohort, rows: Array) -> float:
    if cohort.person is not None:
        rows = rows[np.unique(cohort.person[rows], return_index=True)[1]]
    return float(cohort.sample.freq[rows].sum())


def _censoring_times(cohort: Cohort, rows: Array) -> Array:
    """A row that a person's next one continues is not censored."""
    assert cohort.sample.stop is not None
    stop = cohort.sample.stop
    is_censored = cohort.cause[rows] == 0
    if cohort.person is not None:
        last = np.zeros(cohort.person.max() + 1)
        np.maximum.at(last, cohort.person, stop)
        is_censored &= stop[rows] == last[cohort.person[rows]]
    return stop[rows[is_censored]]


def _note(found: Estimates, rows: list[Estimate], roles: Roles, notes: Notes) -> None:
    first = found.cohorts[0]
    sample = first.sample
    if found.competing and not (first.cause == 2).any():
        notes.warn("Nobody has a competing event; check that the status has all its values.")
    if found.competing and first.cause.all():
        notes.warn("Nobody is censored: every status but the event's counts as a competing one.")
    if found.competing:
        notes.add(
            "Risks are cumulative incidences, and RMST is time free of every event."
            + " The log-rank test is of the event's own hazard, not of its risk."
            * bool(found.versus)
        )
    elif sample.other_causes:
        notes.warn(
            "The status has other values, which count as censoring. If they are competing events, "
            "these risks are too high; use competing=True."
        )
    if roles.weights is not None:
        notes.add("The curves are weighted, and the counts are not.")
    if sample.start is not None:
        notes.add(
            f"With delayed entry, the curves are for people event-free at time {first.origin:g}."
        )
        if not (roles.id or roles.cluster or first.is_simple):
            notes.add("The variance takes each row as a person; give id= if people have several.")
        note_unnamed_people(sample, first.person, notes)
        _note_thin_start(found, notes)
        late = found.starts - first.origin > _LATE_SHARE * (found.ends.max() - first.origin)
        if late.any():
            notes.warn(
                f"Nobody in {listing(np.array(found.terms)[late])} enters until time "
                f"{found.starts.max():g}, so the curves do not start together; start follow-up "
                "there."
            )
    if any(row.term == LOG_RANK and math.isnan(row.p) for row in rows):
        notes.add("The log-rank test is undefined: the events give no comparison of some group.")
    if any(row.method == NOT_ESTIMABLE for row in rows):
        notes.warn(
            "Some times are before or beyond a group's follow-up, where its curve is not estimable."
        )


def _note_thin_start(found: Estimates, notes: Notes) -> None:
    """An early event among few who have entered moves the whole curve."""
    first = found.cohorts[0]
    for term, follow_up, rows in zip(found.terms, first.follow_ups, first.members, strict=True):
        plain = follow_up.curve(first.sample.freq[rows])
        sizes = plain.at_risk[plain.hazard > 0]
        if len(sizes) and sizes[: np.argmax(sizes) + 1].min() < _FEW_AT_RISK <= sizes.max() / 3:
            notes.warn(
                f"In {term}, an early event occurs with under {_FEW_AT_RISK} at risk, which makes "
                "the whole curve unstable; start follow-up at a later time."
            )


def _working(found: Estimates) -> str:
    work = Working()
    work.say("survival = the one before * (1 - events / at risk)")
    work.say("risk = the one before + the survival before * events of interest / at risk")
    for term, curve in zip(found.terms, found.cohorts[0].curves, strict=True):
        steps = np.flatnonzero(curve.hazard)
        columns = (
            curve.times,
            curve.at_risk,
            curve.hazard * curve.at_risk,
            curve.survival[1:],
            curve.risk[1:],
        )
        lines = ([shown(column[k]) for column in columns] for k in steps[:_STEPS_SHOWN])
        title = f"{term}: the first {min(len(steps), _STEPS_SHOWN)} of {len(steps):,} event times"
        work.table(section(title, ["Time", "At risk", "Events", "Survival", "Risk"], lines))
    return work.text()
