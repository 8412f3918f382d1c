"""What would happen under sustained or dynamic strategies for an exposure that changes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epimodels.arguments import as_list, confidence_level, flag, mapping, number, one_of
from epimodels.arrays import Array
from epimodels.effects.longitudinal import display
from epimodels.effects.longitudinal.cohort import Cohort, Request, cohort_of
from epimodels.effects.longitudinal.display import FOLLOWERS, NATURAL, OBSERVED
from epimodels.effects.longitudinal.history import with_lookbacks
from epimodels.effects.longitudinal.iterated import Iterated
from epimodels.effects.longitudinal.steps import Steps
from epimodels.effects.longitudinal.strategies import Strategies, checked_strategies, course_under
from epimodels.effects.standardization.rows import Layout, note_rows
from epimodels.errors import InputError, listing
from epimodels.formula.sample import Roles
from epimodels.formula.syntax import parse, require_text
from epimodels.inference.bootstrap import RESAMPLING_METHODS, Plan
from epimodels.inference.estimating import in_pieces, vector_from
from epimodels.inference.measures import entries, quantity
from epimodels.inference.pooling import pooled_vector
from epimodels.inference.sampling import Influence, Sampling, Units
from epimodels.inference.vector import EstimateVector
from epimodels.labels import value_name
from epimodels.models.glm.kind import LINEAR, LOGISTIC
from epimodels.notes import Notes
from epimodels.origins.cautions import check_imputation, note_origin, pooled_working
from epimodels.origins.origin import Origin, refuse_resampling_imputations
from epimodels.origins.samples import in_imputation, units_of, weight_column
from epimodels.origins.study_data import parts_of
from epimodels.results.estimate import Estimate
from epimodels.results.result import Content, Result


@dataclass(frozen=True)
class _Estimated:
    """At each period a vector of the strategies' means and then the observed one."""

    cohort: Cohort
    origin: Origin
    sampling: Sampling
    vectors: list[EstimateVector]
    followers: Array


def g_formula(
    formula: str,
    data: Any,
    strategies: Mapping[str, Mapping[str, Any]],
    *,
    id: str,
    time: str,
    competing: str | None = None,
    times: Any = None,
    survival: bool | None = None,
    event: Any = None,
    freq: str | None = None,
    cluster: str | None = None,
    env: Mapping[str, Any] | None = None,
    ci: str = "delta",
    replicates: int = 1000,
    seed: int | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    level: float = 0.95,
) -> Result:
    """Risks or means under each strategy, by iterated conditional expectations.

    The data have a row for each person and period. The formula models a period's outcome, with
    `lag(x)`, `lag(x, 2)` and `cumsum(x)` for history, and is fitted to each period. A missing
    outcome, or rows that stop early, mean censoring. `competing` is a column of 0 and 1.

    The first strategy is the reference. Each sets columns to a value, to a list with one for each
    period, or by a rule for one period's rows, such as `lambda d: d.cd4 < 350`. The result also has
    the "natural course", the "observed" value, and each strategy's `followers`.

    A binary outcome is a first event, unless it is given only at the end or `survival=False`.

    >>> import epimodels as em
    >>> strategies = {"never": {"a": 0}, "always": {"a": 1}}
    >>> trial = em.datasets.load("sequential_trial")
    >>> formula = "y ~ a * lag(a) * L"
    >>> means = em.g_formula(formula, trial, strategies, id="id", time="time", freq="n")
    >>> [round(means["mean", name].estimate, 6) for name in strategies]
    [60.0, 60.0]
    """
    require_text(formula)
    (frame, origin), notes, level = next(parts_of(data)), Notes(), confidence_level(level)
    plan = Plan.checked(
        one_of("ci", ci, ("delta", *RESAMPLING_METHODS)), replicates, seed, n_jobs, progress
    )
    if plan is not None:
        refuse_resampling_imputations(origin)
    if origin.weighting is not None and origin.weighting.is_estimated:
        raise InputError("g_formula does its own adjusting; give it the data without em.ipw")
    weights = weight_column(origin, {"freq": freq, "cluster": cluster})
    request = Request(
        *with_lookbacks(parse(formula, set(frame.columns))),
        Roles(event, freq=freq, weights=weights, cluster=cluster, id=id),
        time,
        competing,
        None if survival is None else flag("survival", survival),
        mapping("env", env, "{'cutoff': 25}"),
    )
    each: list[_Estimated] = []
    for place, (frame, own) in enumerate(parts_of(data)):
        with in_imputation(place, notes) as noted:
            cohort = cohort_of(frame, request, noted)
            if not each:
                given, periods = checked_strategies(strategies, cohort), _periods(cohort, times)
                named = _with_natural_course(given)
            each.append(
                _estimated(
                    cohort, own.take(cohort.panel.order), request, named, periods, level, plan
                )
            )

    first, cohort = each[0], each[0].cohort
    df = first.sampling.df or max(first.sampling.count - len(cohort.design.columns), 1)
    vectors = [
        pooled_vector(parts, df) for parts in zip(*(one.vectors for one in each), strict=True)
    ]
    asked = cohort.panel.times[periods].tolist()
    followers = np.mean([one.followers for one in each], axis=0).round()
    rows = _rows(cohort, given, named, asked, vectors, followers)
    display.note(cohort, request, rows, periods, notes)
    note_rows([row for row in rows if row.measure != FOLLOWERS and row.time == asked[-1]], notes)
    note_origin(first.origin, [one.cohort.sample for one in each], rows, notes)
    if plan is not None and vectors[0].replicates is not None:
        failed = plan.replicates - len(vectors[0].replicates.draws)
        notes.add(
            f"Bootstrap with {plan.replicates:,} replicates, seed {plan.seed}; {failed:,} failed."
        )
    methods = display.methods(cohort, request, given, plan is not None, level)
    return Result(
        Content(
            f"G-formula over time, from {formula}",
            tuple(rows),
            level,
            notes.publish(),
            display.sections(rows, asked, level),
            display.charts(cohort, rows, time, level),
            pooled_working(
                origin, display.working(cohort, first.vectors[-1], named, periods[-1]), rows
            ),
            " ".join([methods, *first.origin.sentences(cohort.sample)]),
            (
                ("formula", formula),
                *origin.settings,
                *cohort.sample.provenance(),
                *(plan.provenance() if plan else ()),
            ),
            labels=tuple(cohort.sample.labels.items()),
        )
    )


def _periods(cohort: Cohort, times: Any) -> list[int]:
    known = np.unique(cohort.panel.period[~np.isnan(cohort.y)])
    values = cohort.panel.times[known].tolist()
    asked = values if times is None else sorted({number("times", each) for each in as_list(times)})
    if not asked or not set(asked) <= set(values):
        raise InputError(
            f"times= takes periods with an outcome, which are {listing(map(value_name, values))}"
        )
    return [int(known[values.index(each)]) for each in asked]


def _with_natural_course(given: Strategies) -> Strategies:
    if OBSERVED in given or given.get(NATURAL):
        raise InputError(
            f"{OBSERVED!r} and {NATURAL!r} name rows of the result; rename that strategy"
        )
    return given if {} in given.values() else given | {NATURAL: {}}


def _estimated(
    cohort: Cohort,
    origin: Origin,
    request: Request,
    strategies: Strategies,
    periods: list[int],
    level: float,
    plan: Plan | None,
) -> _Estimated:
    sample, panel, first = cohort.sample, cohort.panel, cohort.first
    sampling = _sampling(cohort, origin, request)
    courses = [course_under(each, cohort, request) for each in strategies.values()]
    x = cohort.design.matrix(cohort.rows, "C")
    changed = [
        cohort.design.matrix(c.rows, "C") if s else x
        for c, s in zip(courses, strategies.values(), strict=True)
    ]
    # With no covariates, the same steps give the observed mean or the Kaplan-Meier risk.
    steps = (
        Steps(cohort, x, changed, list(strategies)),
        Steps(cohort, x[:, :1], [x[:, :1]], [OBSERVED]),
    )
    both = [
        Iterated(list(map(each.chain, periods)), sampling.weights, cohort.is_binary)
        for each in steps
    ]
    count = len(periods)

    def joined(parts: Any) -> Array:
        by_period = [np.reshape(part, (*np.shape(part)[:-1], count, -1)) for part in parts]
        return np.concatenate(by_period, axis=-1).reshape(*np.shape(parts[0])[:-1], -1)

    def statistic(freq: Array, rng: np.random.Generator | None) -> Array:
        return joined([each(freq, rng) for each in both])

    values, influence = map(
        joined, zip(*(each.with_influence(sample.freq[first]) for each in both), strict=True)
    )
    vector = vector_from(values, Influence.of(influence), statistic, sampling, level, plan)
    followers = [np.bincount(panel.period, sample.freq * c.follows)[periods] for c in courses]
    return _Estimated(cohort, origin, sampling, in_pieces(vector, count), np.array(followers))


def _sampling(cohort: Cohort, origin: Origin, request: Request) -> Sampling:
    """Of people, each by their first row."""
    sample, first, cluster = cohort.sample, cohort.first, request.roles.cluster
    if origin.imputed is not None and origin.imputed.model is not None:
        outcome = replace(request.formula, outcome=next(iter(sample.expressions)))
        check_imputation(origin, outcome, sample, request.roles, Notes())
    origin.sampling(Units(sample.freq, sample.weights, cohort.panel.person), sample)
    people = sample.take(first)
    return origin.sampling(units_of(people, cluster), people)


def _rows(
    cohort: Cohort,
    given: Strategies,
    named: Strategies,
    times: list[float],
    vectors: list[EstimateVector],
    followers: Array,
) -> list[Estimate]:
    kind = LOGISTIC if cohort.is_binary else LINEAR
    layout = Layout(
        kind, given, [f"{name} vs {next(iter(given))}" for name in given], [None], False
    )
    rows = []
    for time, vector, counts in zip(times, vectors, followers.T, strict=True):
        rows += layout.rows([time], [vector.reordered(np.arange(len(given)))])
        others = list(zip([*named, OBSERVED], entries(len(vector.values)), strict=True))[
            len(given) :
        ]
        own = [
            vector.estimate(quantity(name, kind.quantity, form, cohort.is_binary))
            for name, form in others
        ]
        own += [Estimate(name, FOLLOWERS, count) for name, count in zip(named, counts, strict=True)]
        rows += [replace(row, time=time) for row in own]
    return rows
