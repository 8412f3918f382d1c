"""The cells of two exposures, and the conditional risks or ratios in them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from epimodels.arrays import Array
from epimodels.effects.exposures import Exposure, conditional_contrasts, is_absorbed
from epimodels.effects.standardization.gformula import refuse_resampling_cells
from epimodels.errors import EstimationError, InputError
from epimodels.inference.bootstrap import Plan
from epimodels.inference.vector import EstimateVector
from epimodels.likelihoods.matrix import Matrix
from epimodels.models.counts import group_counts
from epimodels.models.refitting import Parameters, bootstrap
from epimodels.models.solved import SolvedModel
from epimodels.partitions.model import PartitionedModel, summed
from epimodels.results.output.display import count_texts

MAX_CELLS = 400


@dataclass(frozen=True)
class Cross:
    """Every pair of values, with `a` varying fastest; the first cell is the reference."""

    a: Exposure
    b: Exposure

    def __post_init__(self) -> None:
        if len(self.a.values) * len(self.b.values) > MAX_CELLS:
            raise InputError(
                f"{self.a.name!r} and {self.b.name!r} make over {MAX_CELLS} cells; pick levels "
                "with values="
            )

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return [(i, j) for j, i in product(range(len(self.b.values)), range(len(self.a.values)))]

    @property
    def doubly_exposed(self) -> list[tuple[int, int]]:
        return [(i, j) for i, j in self.pairs if i and j]

    @property
    def settings(self) -> list[dict[str, Any]]:
        return [
            {self.a.name: self.a.values[i], self.b.name: self.b.values[j]} for i, j in self.pairs
        ]

    def place(self, i: int, j: int) -> int:
        return j * len(self.a.values) + i

    def corners(self, i: int, j: int) -> list[int]:
        """The places of both, a only, b only and neither."""
        return [self.place(i, j), self.place(i, 0), self.place(0, j), 0]

    def label(self, i: int, j: int) -> str:
        return f"{self.a.label(i)}, {self.b.label(j)}"

    def with_reference(self, place: int) -> tuple["Cross", Array]:
        """The cells led by the one at `place`, and where each of them is among these."""

        def led_by(exposure: Exposure, index: int) -> Exposure:
            values = list(exposure.values)
            return replace(exposure, values=(values.pop(index), *values))

        i, j = self.pairs[place]
        recoded = Cross(led_by(self.a, i), led_by(self.b, j))
        return recoded, np.array([self.settings.index(cell) for cell in recoded.settings])

    @property
    def _has_levels(self) -> bool:
        return self.a.levels is not None and self.b.levels is not None

    def _places(self, model: SolvedModel) -> Array:
        """Each row's cell, or one past the last for other levels."""
        i, j = self.a.codes(model.sample.columns), self.b.codes(model.sample.columns)
        return np.where((i < 0) | (j < 0), len(self.pairs), j * len(self.a.values) + i)

    def _rows(self, model: SolvedModel) -> Array:
        return np.bincount(self._places(model), minlength=len(self.pairs))[: len(self.pairs)]

    def _counts(self, others: Sequence[SolvedModel], first: SolvedModel) -> dict[str, Array]:
        models = [first, *others]
        return group_counts(models, list(map(self._places, models)), len(self.pairs) + 1)

    def require_people(self, model: SolvedModel) -> None:
        if not self._has_levels:
            return
        for place in np.flatnonzero(summed(model, "cells", self._rows) == 0):
            raise EstimationError(
                f"nobody has {self.label(*self.pairs[place])}: with an empty cell the data say "
                "nothing about interaction. Merge levels, or pick others with values="
            )

    def counts(self, models: Sequence[SolvedModel]) -> dict[str, list[str]]:
        """People and events in each cell."""
        if not self._has_levels:
            return {}
        found = summed(models[0], "cells", partial(self._counts, models[1:]))
        return {name: count_texts(sums)[: len(self.pairs)] for name, sums in found.items()}


@dataclass(frozen=True)
class CellValues:
    """Each cell's difference from the reference or, under a log link, its ratio to it.

    Given `baseline`, the reference cell's design rows with their shares, ratios become risks.
    """

    contrasts: Array
    ratios: bool
    baseline: tuple[Matrix, Array] | None

    def with_gradients(self, theta: Array) -> tuple[Array, Array]:
        values = self.contrasts @ theta
        if not self.ratios:
            return values, self.contrasts
        values, log_gradients = np.exp(values), self.contrasts
        if self.baseline is not None:
            x, share = self.baseline
            parts = share * np.exp(x.times(theta))
            values, log_gradients = (
                values * parts.sum(),
                log_gradients + x.totals(parts) / parts.sum(),
            )
        return values, values[:, None] * log_gradients

    def __call__(
        self, parameters: Sequence[Parameters], freq: Array, rng: np.random.Generator | None
    ) -> Array:
        (own,) = parameters
        if own.limit is None:
            return self.with_gradients(own.theta)[0]
        if abs(self.contrasts @ own.limit.open).max(initial=0) > 1e-6:
            return np.full(len(self.contrasts), np.nan)
        baseline = self.baseline
        if baseline is not None:
            shift = own.shift(baseline[0], np.broadcast_to(0, len(baseline[0])), None)
            baseline = baseline[0], baseline[1] * np.exp(0 if shift is None else shift)
        return replace(self, baseline=baseline).with_gradients(own.theta)[0]


def absorbed_exposure(model: SolvedModel, cross: Cross) -> Exposure | None:
    """The exposure whose own effect the strata take up, if it is just one of them."""
    absorbed = [each for each in (cross.a, cross.b) if is_absorbed(model, each.name)]
    return absorbed[0] if len(absorbed) == 1 else None


def _changes(model: SolvedModel, cross: Cross, at: Mapping[str, Any]) -> Array:
    """Each cell's design row less the reference's or, beside an absorbed exposure, less that of
    the reference at the same level of it."""
    absorbed, settings = absorbed_exposure(model, cross), cross.settings
    if absorbed is None:
        return conditional_contrasts(model, settings, at, "marginal=True")
    other = cross.b if absorbed is cross.a else cross.a
    cells = [{other.name: value} for value in other.values]
    changes = np.zeros((len(settings), len(model.design.columns)))
    for value in absorbed.values:
        places = [place for place, cell in enumerate(settings) if cell[absorbed.name] == value]
        within = {**at, absorbed.name: value}
        changes[places] = conditional_contrasts(model, cells, within, "marginal=True")
    return changes


def _baseline(model: SolvedModel, reference: Mapping[str, Any]) -> tuple[Matrix, Array]:
    rows, weight = model.design.assign(model.rows, reference), _weights(model)
    shift = model.known_shift(rows)
    return model.matrix(rows), weight / weight.sum() * np.exp(0 if shift is None else shift)


def _weights(model: SolvedModel) -> Array:
    return model.sample.freq * model.sample.weights * model.spec.offset_and_time(model.rows)[1]


def _summed_baseline(model: SolvedModel, reference: Mapping[str, Any]) -> tuple[Matrix, Array]:
    """One row that, at the estimate, has the mean risk of all the rows and its gradient."""
    size, total, gradient = summed(model, "baseline", partial(_baseline_sums, reference))
    row = gradient[None] / total
    return Matrix(row), total / size / np.exp(row @ model.theta)


def _baseline_sums(reference: Mapping[str, Any], model: SolvedModel) -> tuple[Any, ...]:
    x, weight = model.matrix(model.design.assign(model.rows, reference)), _weights(model)
    parts = weight * np.exp(x.times(model.theta))
    return weight.sum(), parts.sum(), x.totals(parts)


@np.errstate(all="ignore")
def conditional_cells(
    model: SolvedModel, cross: Cross, at: Mapping[str, Any], level: float, plan: Plan | None
) -> EstimateVector:
    changes, baseline = _changes(model, cross, at), None
    if model.kind.is_ratio and model.kind.compares_its_quantity:
        reference = {**at, **cross.settings[0]}
        find = _summed_baseline if isinstance(model, PartitionedModel) else _baseline
        baseline = find(model, reference)
    cells = CellValues(changes @ model.basis.to_coef, model.kind.is_ratio, baseline)
    values, gradients = cells.with_gradients(model.theta)
    covariance = gradients @ model.covariance @ gradients.T
    if not np.isfinite(covariance).all():
        raise EstimationError("the joint effects overflow; choose values= nearer to the data")
    testable = model.spec.sampling().testable
    if plan is None:
        return EstimateVector(values, covariance, level, model.df, None, testable)
    refuse_resampling_cells(model.kind.rows_are_cells(model))
    return EstimateVector(
        values, covariance, level, None, bootstrap([model], cells, plan), testable
    )


def lacks_product(model: SolvedModel, cross: Cross) -> bool:
    both, design = {cross.a.name, cross.b.name}, model.design
    return not any(both <= set(design.variables(term)) for term in (*design.terms, design.strata))
