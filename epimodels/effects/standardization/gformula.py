"""Standardized quantities and their joint uncertainty, for `standardize` and its relatives."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from epimodels.arguments import as_list
from epimodels.arrays import Array
from epimodels.effects.standardization.population import Population, population_of, under
from epimodels.errors import EstimationError, InputError
from epimodels.formula.design import Rows
from epimodels.inference.bootstrap import Plan
from epimodels.inference.pooling import pooled_vector
from epimodels.inference.sampling import Influence, Sampling
from epimodels.inference.vector import EstimateVector
from epimodels.models.averaging import Average, Averaging, Cell, Times
from epimodels.models.fit import Fit, model_of
from epimodels.models.pooled import complete_df
from epimodels.models.refitting import Parameters, Refitted, bootstrap
from epimodels.models.solved import SolvedModel
from epimodels.threads import own_threads


def averagings_of(fit: Fit, competing: Any) -> list[Averaging]:
    """For each imputation, how to standardize the model beside its competitors."""
    given = [] if competing is None else [competing] if isinstance(competing, Fit) else competing
    fits = [fit, *as_list(given)]
    if len({model_of(each, "each of competing=").origin.settings for each in fits}) > 1:
        raise InputError(
            "the competing fits differ in their survey design, weights or imputations; fit every "
            "cause to the same data"
        )
    by_imputation = zip(*(each._models for each in fits), strict=True)
    return [models[0].kind.averaging(models) for models in by_imputation]


@dataclass(frozen=True)
class GFormula:
    """Predictions to be averaged over `people`, in each of `groups`, under each of `scenarios`.

    With no `times`, a Cox model gets a whole curve of risks; with them, restricted means too if
    `with_mean`.
    """

    averaging: Averaging
    people: Population
    scenarios: Sequence[Mapping[str, Any]]
    groups: Sequence[Array]
    times: Any = None
    with_mean: bool = False

    @staticmethod
    def for_everyone(
        averaging: Averaging, scenarios: Sequence[Mapping[str, Any]], times: Any
    ) -> "GFormula":
        people = population_of(averaging)
        return GFormula(averaging, people, scenarios, [np.arange(people.size)], times)


@dataclass(frozen=True)
class Standardized:
    """A vector for each time, ordered by quantity, then group, then scenario.

    `last` are the averages at the last time, and `changed` the people under each scenario.
    `sampled_share` is the most that sampling the population adds to a variance, and
    `other_reading` the most that a standard error would change, as a ratio, if rows taken as
    people were cells of a table or the reverse.
    """

    formula: GFormula
    times: Times
    vectors: tuple[EstimateVector, ...]
    last: list[Average]
    changed: list[list[Rows]]
    unconditional: bool
    sampled_share: float
    other_reading: float


def standardized(
    formulas: Iterable[GFormula], level: float, unconditional: bool = True, plan: Plan | None = None
) -> Standardized:
    """`formulas` has one for each imputation. The vectors are pooled; the rest is the first's."""
    remaining = iter(formulas)
    first = _standardized(next(remaining), level, unconditional, plan)
    vectors, models = [first.vectors], [first.formula.averaging.models[0]]
    times = None if first.formula.averaging.clock is None else first.times
    last = first.last
    for formula in remaining:
        found = _standardized(replace(formula, times=times), level, unconditional, None)
        vectors.append(found.vectors)
        models.append(formula.averaging.models[0])
        last = [
            replace(own, is_extreme=own.is_extreme or other.is_extreme)
            for own, other in zip(last, found.last, strict=True)
        ]
    pooled = (pooled_vector(parts, complete_df(models)) for parts in zip(*vectors, strict=True))
    return replace(first, vectors=tuple(pooled), last=last)


def _standardized(
    formula: GFormula, level: float, unconditional: bool, plan: Plan | None
) -> Standardized:
    model = formula.averaging.models[0]
    cells = max(formula.people.size, model.rows.size) * len(model.theta)
    with own_threads(cells), np.errstate(all="ignore"):
        return _with_uncertainty(formula, level, unconditional, plan)


def _with_uncertainty(
    formula: GFormula, level: float, unconditional: bool, plan: Plan | None
) -> Standardized:
    averaging, people = formula.averaging, formula.people
    models, model = averaging.models, averaging.models[0]
    model.check_memory(people.size * len(formula.scenarios))
    if not all(people.weight[group].any() for group in formula.groups):
        raise InputError("a group of the population has no weight; leave its rows out")
    as_cells = model.kind.rows_are_cells(model)
    in_doubt = unconditional and as_cells is not None and model.options.aggregated is None
    unconditional = unconditional and not as_cells
    if plan is not None:
        refuse_resampling_cells(as_cells)
    changed = [under(scenario, models, people) for scenario in formula.scenarios]
    times = averaging.times(changed, formula.times)
    averager = _Averager.of(formula, changed, times, unconditional)

    variance = _Variance(formula, averager, unconditional or in_doubt)
    sampling, vectors, separate = variance.sampling, [], []
    for averages in averager.averages(variance.parameters, people.units.freq, slopes=True):
        if averager.has_extreme_scenario(averages):
            raise _only_extremes(model)
        values = np.array([average.value for average in averages])
        covariance, sampled = variance.covariance(averages, unconditional)
        if not (np.isfinite(values).all() and np.isfinite(covariance).all()):
            raise EstimationError(
                "the predictions overflow or the population has no person-time; keep the "
                "scenarios and the population near the fitted data"
            )
        vectors.append(
            EstimateVector(values, covariance, level, sampling.df, testable=variance.testable)
        )
        separate.append(sampled)
    other_reading = 1.0
    if in_doubt:
        other_reading = widest_ratio(
            covariance, variance.covariance(averages, not unconditional)[0]
        )
    if plan is None:
        vectors = _by_replicate_weights(vectors, separate, models, averager, sampling)
    else:
        drawn, size = bootstrap(models, averager, plan), len(values)
        parts = (drawn.columns(slice(i * size, (i + 1) * size)) for i in range(len(vectors)))
        vectors = [replace(v, replicates=part) for v, part in zip(vectors, parts, strict=True)]
    share = float(np.nan_to_num(np.diag(sampled) / np.diag(covariance)).max())
    return Standardized(
        formula, times, tuple(vectors), averages, changed, unconditional, share, other_reading
    )


def _by_replicate_weights(
    vectors: list[EstimateVector],
    separate: list[Array],
    models: Sequence[SolvedModel],
    averager: "_Averager",
    sampling: Sampling,
) -> list[EstimateVector]:
    """If the design has replicates, the whole calculation is repeated with each."""
    refitted = cache(lambda: Refitted.of(models, averager))
    centre = np.concatenate([vector.values for vector in vectors])
    whole = sampling.replicated(lambda freq: refitted()(freq, None), centre)
    if whole is None:
        return vectors
    if not np.isfinite(whole).all():
        raise EstimationError(
            "a set of replicate weights leaves a group of the population empty; merge small groups"
        )
    places = np.arange(len(centre)).reshape(len(vectors), -1)
    return [
        replace(vector, covariance=whole[np.ix_(own, own)] + added)
        for vector, own, added in zip(vectors, places, separate, strict=True)
    ]


def refuse_resampling_cells(as_cells: bool | None) -> None:
    if as_cells:
        raise InputError(
            "the rows are taken as a table of counts, and the bootstrap needs people to resample; "
            "use ci='delta', or refit with aggregated=False if they are people"
        )


def _only_extremes(model: SolvedModel) -> EstimationError:
    assert model.limit is not None
    what = "a scenario that leaves everyone at a level with no events, or only events,"
    return model.not_estimable(what, model.limit.pulls.any(axis=0), "other values=")


def widest_ratio(one: Array, other: Array) -> float:
    """Between two covariances' standard errors, of each quantity and its gap from the first."""
    unit = np.eye(len(one))
    contrasts = np.vstack([unit, unit[1:] - unit[0]])
    ratios = np.sqrt(
        np.diag(contrasts @ one @ contrasts.T) / np.diag(contrasts @ other @ contrasts.T)
    )
    return float(np.nanmax(np.append(np.maximum(ratios, 1 / ratios), 1)))


@dataclass(frozen=True)
class _Averager:
    """`cells` pair a group's rows in the population with their predictions in one scenario."""

    cells: list[tuple[Array, Cell]]
    scenarios: int
    times: Times
    units: Sampling
    members: Array | None
    resample_people: bool

    @staticmethod
    def of(
        formula: GFormula, changed: list[list[Rows]], times: Times, resample_people: bool
    ) -> "_Averager":
        people = formula.people

        def cell(rows: list[Rows], group: Array) -> Cell:
            rows = rows if len(group) == people.size else [each.take(group) for each in rows]
            return formula.averaging.cell(rows, formula.with_mean)

        cells = [(group, cell(rows, group)) for group in formula.groups for rows in changed]
        return _Averager(cells, len(changed), times, people.units, people.members, resample_people)

    def averages(
        self, parameters: Sequence[Parameters], freq: Array, slopes: bool
    ) -> Iterator[list[Average]]:
        weight = freq * self.units.weights
        each = [
            cell.averages(parameters, weight[rows], self.times, slopes) for rows, cell in self.cells
        ]
        for by_cell in zip(*each, strict=True):
            yield [average for by_quantity in zip(*by_cell, strict=True) for average in by_quantity]

    def has_extreme_scenario(self, averages: list[Average]) -> bool:
        """A risk of exactly 0 for everyone would pass for a certainty."""
        extreme = np.array([average.is_extreme for average in averages])
        return bool(extreme.reshape(-1, self.scenarios).all(axis=0).any())

    def __call__(
        self, parameters: Sequence[Parameters], freq: Array, rng: np.random.Generator | None
    ) -> Array:
        if self.resample_people and self.members is not None:
            freq = freq[self.members]
        else:
            freq = self.units.draw(rng) if self.resample_people and rng else self.units.freq
        by_time = list(self.averages(parameters, freq, slopes=False))
        values = np.array([average.value for averages in by_time for average in averages])
        return values * np.nan if self.has_extreme_scenario(by_time[0]) else values


class _Variance:
    """The covariance of averages. For an average psi of predictions m, with coefficients b and
    hazard increments h, person i's influence is

        (m_i - psi) / (sum of weights)  +  (dpsi/db)' I^-1 U_i  +  sum_k (dpsi/dh_k) IF_i(h_k)

    The first term is that of being in the population, and the others that of being in the fit.
    """

    def __init__(self, formula: GFormula, averager: _Averager, may_be_unconditional: bool) -> None:
        self.averaging, self.people, self.averager = formula.averaging, formula.people, averager
        models, self.model = self.averaging.models, self.averaging.models[0]
        self.sampling = self.model.spec.sampling()
        self.testable = self.sampling.testable
        self.parameters = [Parameters(model.theta) for model in models]
        if self._is_empirical(may_be_unconditional):
            likelihoods = [model.rebuilt() for model in models]
            self.parameters = [
                Parameters(model.theta, likelihood.baseline(model.theta))
                for model, likelihood in zip(models, likelihoods, strict=True)
            ]
            self.through_fit = self.averaging.influence(likelihoods, self.parameters)

    def _is_empirical(self, unconditional: bool) -> bool:
        # Empirical scores say little where the fit is penalized or held at a bound.
        has_scores = not (self.model.boundary or self.model.options.firth)
        return bool(self.averaging.baseline) or (unconditional and has_scores)

    def covariance(self, averages: list[Average], unconditional: bool) -> tuple[Array, Array]:
        """The whole, and the part that comes from sampling a separate population."""
        people, separate = self.people, np.zeros((len(averages), len(averages)))
        as_population = self._through_population(averages) if unconditional else None
        if self._is_empirical(unconditional):
            total = self.through_fit(averages)
            if as_population is not None and people.members is not None:
                total[slice(None) if people.size == len(total) else people.members] += as_population
                as_population = None
            covariance = self.sampling.covariance(Influence.of(total))
        else:
            slopes = np.array([average.theta_slopes[0] for average in averages])
            covariance = slopes @ self.model.covariance @ slopes.T
        if as_population is not None:
            separate = people.units.covariance(Influence.of(as_population))
        return covariance + separate, separate

    def _through_population(self, averages: list[Average]) -> Array:
        result, weight = np.zeros((self.people.size, len(averages)), order="F"), self.people.weight
        cells = self.averager.cells
        for j, average in enumerate(averages):
            rows = cells[j % len(cells)][0]
            own = slice(None) if len(rows) == len(weight) else rows
            result[own, j] = average.influence(weight[own])
        return result
