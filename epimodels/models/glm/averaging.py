"""A GLM's average prediction for one group under one scenario, with its derivatives."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epimodels.arrays import Array
from epimodels.errors import InputError
from epimodels.formula.design import Rows
from epimodels.likelihoods.families import Family
from epimodels.likelihoods.matrix import Matrix
from epimodels.models.averaging import Average, Averaging, Cell, Times
from epimodels.models.glm.cautions import warn_of_impossible_risks
from epimodels.models.refitting import Parameters
from epimodels.models.solved import SolvedModel
from epimodels.notes import Notes


class GlmCell:
    def __init__(self, model: SolvedModel, family: Family, people: Rows) -> None:
        self.family, self.shift = family, model.known_shift(people)
        self.rotation: Array | None = None
        if model.is_coded(people.size):
            self.x = model.matrix(people)
        else:
            # Rotating the coefficients and the gradient costs far less than rotating every row.
            centred = model.design.matrix(people)
            centred -= model.basis.centre
            self.x, self.rotation = Matrix(centred), model.basis.rotation
        self.offset, self.time = model.spec.offset_and_time(people)

    def averages(
        self, parameters: Sequence[Parameters], weight: Array, times: Times, slopes: bool
    ) -> Iterator[list[Average]]:
        (own,) = parameters
        eta = self.x.times(own.theta if self.rotation is None else self.rotation @ own.theta)
        if self.offset is not None:
            eta += self.offset
        shift = own.shift(self.x, np.broadcast_to(0, len(eta)), self.shift, self.rotation)
        if shift is not None:
            eta += np.where(weight > 0, shift, 0)
        mean = self.family.mean(eta)
        share = weight * self.time
        share /= share.sum()
        gradient = []
        if slopes:
            totals = self.x.totals(share * self.family.slope(mean))
            gradient = [totals if self.rotation is None else totals @ self.rotation]
        is_extreme = shift is not None and bool(shift[weight > 0].all())
        yield [Average(share @ mean, mean * self.time, self.time, gradient, (), is_extreme)]


@dataclass(frozen=True)
class GlmAveraging(Averaging):
    family: Family

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.models) > 1:
            raise InputError("competing= is for Cox models; leave it out")

    def times(self, scenarios: Sequence[Sequence[Rows]], asked: Any) -> Times:
        if asked is not None:
            raise InputError("times= is for Cox models; leave it out")
        return [None]

    def cell(self, rows: Sequence[Rows], with_mean: bool) -> Cell:
        return GlmCell(self.models[0], self.family, rows[0])

    def influence(
        self, likelihoods: Sequence[Any], parameters: Sequence[Parameters]
    ) -> Callable[[list[Average]], Array]:
        (model,), (likelihood,) = self.models, likelihoods
        bread = model.bread
        if not self.family.is_canonical:
            # An influence function needs the observed information, which differs under these links.
            bread = np.linalg.pinv(likelihood.observed_information(model.theta))

        def through_coefficients(averages: list[Average]) -> Array:
            slopes = np.array([average.theta_slopes[0] for average in averages])
            return model.scores(likelihood, bread @ slopes.T)

        return through_coefficients

    def cautions(
        self, scenarios: Sequence[Sequence[Rows]], times: Times, last: list[Average], notes: Notes
    ) -> None:
        model = self.models[0]
        if model.options.firth:
            notes.add(
                "Firth's penalty pulls predicted risks toward one half, most when events are rare."
            )
        if model.kind.outcome == "binary":
            for average in last:
                warn_of_impossible_risks(average.totals, notes)
