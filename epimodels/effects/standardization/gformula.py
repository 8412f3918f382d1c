"""Standardized quantities and their joint uncertainty, for `standardize` and its relatives."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epimodels.arguments import as_list
from epimodels.arrays import Array
from epimodels.effects.averages import Average, GlmCell, State, SurvivalCell
from epimodels.effects.exposures import note_delta_limits
from epimodels.effects.resampling import bootstrap, is_table_of_counts, state_of
from epimodels.effects.standardization.population import Population, under
from epimodels.engines.newton import bounded
from epimodels.errors import EstimationError, InputError
from epimodels.formula.design import Rows
from epimodels.inference.bootstrap import Plan
from epimodels.inference.sampling import Units
from epimodels.inference.vector import EstimateVector
from epimodels.likelihoods.base import Likelihood
from epimodels.likelihoods.cox import CoxLikelihood
from epimodels.models.cox.follow_up import CAUSE_SPECIFIC_RISK, checked_times, last_times
from epimodels.models.fit import Fit, model_of
from epimodels.models.model import Model
from epimodels.models.prediction import warn_of_impossible_risks
from epimodels.notes import Notes

CURVE_POINTS = 100


def cause_models(model: Model, competing: Any, notes: Notes) -> list[Model]:
    """The model and its competitors, if it can be standardized."""
    if model.kind.is_matched:
        raise InputError(
            "a conditional logistic model cannot be standardized: conditioning on the matched "
            "sets removes the baseline risk. Use em.contrast for its odds ratios"
        )
    if model.options.firth:
        notes.add(
            "Firth's penalty pulls predicted risks toward one half, most when events are rare."
        )
    if isinstance(competing, Fit):
        competing = [competing]
    given = [] if competing is None else as_list(competing)
    others = [model_of(fit, "each of competing=") for fit in given]
    if not others:
        if model.sample.other_causes:
            notes.warn(CAUSE_SPECIFIC_RISK)
        return [model]
    models = [model, *others]
    if not all(each.kind.is_cox for each in models):
        raise InputError(
            "competing= is for Cox models: give one cause-specific fit for each other cause"
        )
    for other in others:
        roles = (replace(m.options.roles, event=None, missing="drop") for m in (model, other))
        if not model.sample.same_rows(other.sample) or len(set(roles)) > 1:
            raise InputError(
                "the competing fits must use the same rows, times, weights and clusters; drop "
                "incomplete rows first, and give every fit the same keywords but event="
            )
    if np.sum([each.sample.y for each in models], axis=0).max() > 1:
        raise InputError(
            "some row is an event in two of the fits; give each cause once, with event="
        )
    if model.sample.statuses > len(models) + 1:
        notes.warn(
            f"The status has {model.sample.statuses} values but only {len(models)} causes are "
            "fitted. Any other cause counts as censoring, which overstates the incidence."
        )
    return models


@dataclass(frozen=True)
class Snapshot:
    """The quantities at one time, ordered by quantity, then group, then scenario."""

    time: float | None
    joint: EstimateVector


@dataclass(frozen=True)
class _Averager:
    """`cells` pair a group's rows in the population with their predictions in one scenario."""

    cells: list[tuple[Array, GlmCell | SurvivalCell]]
    times: Sequence[float | None]
    units: Units
    members: Array | None
    resample_people: bool

    def averages(
        self, states: Sequence[State], freq: Array, slopes: bool
    ) -> Iterator[list[Average]]:
        weight = freq * self.units.weights
        each = [
            cell.averages(states, weight[rows], self.times, slopes) for rows, cell in self.cells
        ]
        for by_cell in zip(*each, strict=True):
            yield [average for by_quantity in zip(*by_cell, strict=True) for average in by_quantity]

    def __call__(
        self, states: Sequence[State], freq: Array, rng: np.random.Generator | None
    ) -> Array:
        if self.resample_people and self.members is not None:
            freq = freq[self.members]
        else:
            freq = self.units.draw(rng) if self.resample_people and rng else self.units.freq
        return np.array([a.value for at in self.averages(states, freq, False) for a in at])


class GFormula:
    """Averages predictions over `people`, in each of `groups`, under each of `scenarios`.

    With no `times`, a Cox model gets a whole curve of risks; with them, restricted means too
    unless `risks_only`.
    """

    def __init__(
        self,
        models: Sequence[Model],
        people: Population,
        scenarios: Sequence[Mapping[str, Any]],
        groups: Sequence[Array],
        times: Any,
        notes: Notes,
        risks_only: bool = False,
    ) -> None:
        self.models, self.people, self.notes = models, people, notes
        model = models[0]
        model.design.check_memory(people.size * len(scenarios))
        self.changed = [under(scenario, models, people, notes) for scenario in scenarios]
        self.with_mean = model.kind.is_cox and times is not None and not risks_only
        self.times = self._times(times)
        if not all(people.weight[group].any() for group in groups):
            raise InputError("a group of the population has no weight; leave its rows out")
        self._cells = [(g, self._cell(rows, g)) for g in groups for rows in self.changed]
        self.last_averages: list[Average] = []

    def _cell(self, rows: list[Rows], group: Array) -> GlmCell | SurvivalCell:
        rows = rows if len(group) == self.people.size else [each.take(group) for each in rows]
        if self.models[0].kind.is_cox:
            return SurvivalCell(self.models, rows, self.with_mean)
        return GlmCell(self.models, rows)

    def _times(self, times: Any) -> Sequence[float | None]:
        first = self.models[0]
        if not first.kind.is_cox:
            if times is not None:
                raise InputError("times= is for Cox models; leave it out")
            return [None]
        strata = [
            np.flatnonzero(
                np.bincount(np.concatenate([m.design.stratum(rows[c]) for rows in self.changed]))
            )
            for c, m in enumerate(self.models)
        ]
        if first.sample.start is not None:
            self.notes.add(
                f"With delayed entry, risks are for people event-free at time "
                f"{first.sample.start.min():g}, and are unstable while few have entered."
            )
        if times is not None:
            checked = [checked_times(m, times, s) for m, s in zip(self.models, strata, strict=True)]
            return checked[0]
        assert first.sample.stop is not None
        end = min(last_times(m)[s].min() for m, s in zip(self.models, strata, strict=True))
        events = np.unique(np.minimum(first.sample.stop[first.sample.y > 0], end))
        picks = np.linspace(0, len(events) - 1, min(CURVE_POINTS, len(events)))
        return events[picks.round().astype(int)].tolist()

    @np.errstate(all="ignore")
    def snapshots(
        self, level: float, unconditional: bool = True, plan: Plan | None = None
    ) -> list[Snapshot]:
        model, people = self.models[0], self.people
        if unconditional and is_table_of_counts(model):
            unconditional = False
            self.notes.add(
                "The rows look like a table of counts, not sampled people, so the limits use the "
                "fit's variance and hold the covariates fixed."
            )
        self.unconditional = unconditional
        averager = _Averager(self._cells, self.times, people.units, people.members, unconditional)
        # Empirical scores say little where the fit is penalized or held at a bound.
        empirical = model.kind.is_cox or (
            unconditional and not (model.boundary or model.options.firth)
        )
        likelihoods = [each.rebuilt() for each in self.models] if empirical else []
        states = [state_of(lik, m.theta) for lik, m in zip(likelihoods, self.models, strict=False)]
        influences = [
            _score_influence(m, lik) for lik, m in zip(likelihoods, self.models, strict=False)
        ]
        joints, units = [], model.units()
        for averages in averager.averages(states or [State(model.theta)], people.units.freq, True):
            values = np.array([average.value for average in averages])
            sampling = self._covariate_influence(averages) if unconditional else None
            if empirical:
                total = _model_influence(
                    len(model.sample), averages, likelihoods, states, influences
                )
                if sampling is not None and people.members is not None:
                    total[slice(None) if people.size == len(total) else people.members] += sampling
                    sampling = None
                covariance = units.covariance(total)
            else:
                slopes = np.array([average.theta_slopes[0] for average in averages])
                covariance = slopes @ model.covariance @ slopes.T
            if sampling is not None:
                covariance = covariance + people.units.covariance(sampling)
            if not (np.isfinite(values).all() and np.isfinite(covariance).all()):
                raise EstimationError(
                    "the predictions overflow or the population has no person-time; keep the "
                    "scenarios and the population near the fitted data"
                )
            joints.append(EstimateVector(values, covariance, level))
            self.last_averages = averages
        if model.kind.outcome == "binary":
            for average in self.last_averages:
                warn_of_impossible_risks(average.totals, self.notes)
        if plan is None:
            note_delta_limits(model, self.notes)
        else:
            drawn, size = bootstrap(self.models, averager, plan, self.notes), len(values)
            parts = (drawn.columns(slice(i * size, (i + 1) * size)) for i in range(len(joints)))
            joints = [replace(j, replicates=part) for j, part in zip(joints, parts, strict=True)]
        return list(map(Snapshot, self.times, joints))

    def _covariate_influence(self, averages: list[Average]) -> Array:
        result, weight = np.zeros((self.people.size, len(averages)), order="F"), self.people.weight
        for j, average in enumerate(averages):
            rows = self._cells[j % len(self._cells)][0]
            result[rows, j] = average.influence(weight[rows])
        return result


def _score_influence(model: Model, likelihood: Likelihood) -> Callable[[Array], Array]:
    """From derivatives in the coefficients to each row's influence through the coefficients."""
    if isinstance(likelihood, CoxLikelihood):
        # Its scores are costly, and serve every time point.
        return model.influence(likelihood, model.bread).__matmul__
    bread = model.bread
    if risks := bounded(likelihood):
        # An influence function needs the observed information, which differs under these links.
        bread = np.linalg.pinv(risks.observed_information(model.theta))
    return lambda slopes: model.influence(likelihood, bread @ slopes)


def _model_influence(
    rows: int,
    averages: list[Average],
    likelihoods: list[Likelihood],
    states: list[State],
    influences: list[Callable[[Array], Array]],
) -> Array:
    """Each row's influence on the averages through the coefficients and baseline hazards."""
    total = np.zeros((rows, len(averages)))
    for cause, (likelihood, state) in enumerate(zip(likelihoods, states, strict=True)):
        slopes = np.array([average.theta_slopes[cause] for average in averages])
        if isinstance(likelihood, CoxLikelihood) and state.hazard is not None:
            for j, average in enumerate(averages):
                direct, slope = likelihood.hazard_influence(
                    state.hazard, average.hazard_slopes[cause]
                )
                total[:, j] += direct
                slopes[j] += slope
        total += influences[cause](slopes.T)
    return total
