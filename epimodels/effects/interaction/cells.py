"""The cells of two exposures, and the conditional risks or ratios in them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from epimodels.arrays import Array
from epimodels.effects.averages import State
from epimodels.effects.exposures import Exposure, conditional_contrasts, note_delta_limits
from epimodels.effects.resampling import bootstrap
from epimodels.errors import EstimationError, InputError
from epimodels.inference.bootstrap import Plan
from epimodels.inference.vector import EstimateVector
from epimodels.models.model import Model
from epimodels.models.summary import group_totals
from epimodels.notes import Notes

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

    def with_reference(self, place: int) -> "Cross":
        def led_by(exposure: Exposure, index: int) -> Exposure:
            values = list(exposure.values)
            return replace(exposure, values=(values.pop(index), *values))

        i, j = self.pairs[place]
        return Cross(led_by(self.a, i), led_by(self.b, j))

    def counts(self, model: Model) -> dict[str, list[str]]:
        """People and events in each cell, if both exposures have levels."""
        if self.a.levels is None or self.b.levels is None:
            return {}
        i, j = self.a.codes(model.sample.columns), self.b.codes(model.sample.columns)
        size = len(self.pairs)
        places = np.where((i < 0) | (j < 0), size, j * len(self.a.values) + i)
        for place in np.flatnonzero(np.bincount(places, minlength=size)[:size] == 0):
            raise EstimationError(
                f"nobody has {self.label(*self.pairs[place])}: with an empty cell the data say "
                "nothing about interaction. Merge levels, or pick others with values="
            )
        return {k: v[:size] for k, v in group_totals(model, places, size + 1).items()}


def has_absolute_risks(model: Model) -> bool:
    """Odds may come from case-control sampling, and hazards need a time, so neither gives an IC."""
    return model.kind.family is not None and model.kind.family.link_name != "logit"


@dataclass(frozen=True)
class CellValues:
    """Each cell's difference from the reference or, under a log link, its ratio to it.

    Given `baseline`, the reference cell's design rows with their shares, ratios become risks.
    """

    contrasts: Array
    ratios: bool
    baseline: tuple[Array, Array] | None

    def with_gradients(self, theta: Array) -> tuple[Array, Array]:
        values = self.contrasts @ theta
        if not self.ratios:
            return values, self.contrasts
        values, log_gradients = np.exp(values), self.contrasts
        if self.baseline is not None:
            x, share = self.baseline
            parts = share * np.exp(x @ theta)
            values, log_gradients = values * parts.sum(), log_gradients + parts @ x / parts.sum()
        return values, values[:, None] * log_gradients

    def __call__(
        self, states: Sequence[State], freq: Array, rng: np.random.Generator | None
    ) -> Array:
        return self.with_gradients(states[0].theta)[0]


@np.errstate(all="ignore")
def conditional_joint(
    model: Model, cross: Cross, at: Mapping[str, Any], level: float, plan: Plan | None, notes: Notes
) -> EstimateVector:
    changes = conditional_contrasts(model, cross.settings, at, "marginal=True")
    baseline = None
    if model.kind.is_ratio and has_absolute_risks(model):
        rows = model.design.assign(model.rows, {**at, **cross.settings[0]})
        weight = model.sample.freq * model.sample.weights * model.offset_and_time(model.rows)[1]
        baseline = model.matrix(rows), weight / weight.sum()
        if set(model.design.predictors) - {*at, *cross.settings[0]}:
            notes.add(
                f"IC uses each cell's {model.kind.quantity} averaged over the sample's covariates."
            )
    cells = CellValues(changes @ model.basis.to_coef, model.kind.is_ratio, baseline)
    values, gradients = cells.with_gradients(model.theta)
    covariance = gradients @ model.covariance @ gradients.T
    if not np.isfinite(covariance).all():
        raise EstimationError("the joint effects overflow; choose values= nearer to the data")
    if plan is None:
        note_delta_limits(model, notes)
        return EstimateVector(values, covariance, level, model.df)
    return EstimateVector(
        values, covariance, level, replicates=bootstrap([model], cells, plan, notes)
    )


def lacks_product(model: Model, cross: Cross) -> bool:
    both = {cross.a.name, cross.b.name}
    return not any(both <= set(model.design.variables(term)) for term in model.design.terms)
