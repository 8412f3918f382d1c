"""A GLM's predictions for fixed rows, as a function of its coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from epimodels.arrays import Array
from epimodels.errors import InputError
from epimodels.formula.design import Rows
from epimodels.inference.bootstrap import Plan, Statistic
from epimodels.likelihoods.families import Family
from epimodels.likelihoods.glm import GlmLikelihood
from epimodels.likelihoods.matrix import Matrix
from epimodels.models.glm.kind import Glm
from epimodels.models.refitting import Effect, Parameters, Refitted
from epimodels.models.solved import SolvedModel
from epimodels.origins.origin import refuse_resampling_imputations


@dataclass(frozen=True)
class Means:
    family: Family
    x: Matrix
    offset: Array | None
    shift: Array | None

    @staticmethod
    def of(model: SolvedModel, rows: Rows) -> "Means":
        assert isinstance(model.kind, Glm)
        offset = model.spec.offset_and_time(rows)[0]
        return Means(model.kind.family, model.matrix(rows), offset, model.known_shift(rows))

    def at(self, parameters: Parameters) -> Array:
        eta = self.x.times(parameters.theta) + (0 if self.offset is None else self.offset)
        shift = parameters.shift(self.x, np.broadcast_to(0, len(eta)), self.shift)
        return self.family.mean(eta if shift is None else eta + shift)

    def gradient(self, means: Array, weight: Array) -> Array:
        """Of the weighted sum of the predictions, in the coefficients."""
        return self.x.totals(weight * self.family.slope(means))


def through_coefficients(model: SolvedModel, gradients: Array) -> Array:
    """Each row's influence on quantities with those gradients, a row a quantity."""
    likelihood, bread = model.rebuilt(), model.bread
    if isinstance(likelihood, GlmLikelihood) and not likelihood.family.is_canonical:
        # An influence function needs the observed information, which differs under these links.
        bread = np.linalg.pinv(likelihood.observed_information(model.theta))
    return model.scores(likelihood, bread @ gradients.T)


def refitted(models: Sequence[SolvedModel], effect: Effect, plan: Plan | None) -> Statistic:
    """The effect as a function of the rows' frequencies. It costs nothing unless it is called."""
    if plan is not None:
        refuse_resampling_imputations(models[0].origin)
        return Refitted.of(models, effect)
    made = cache(lambda: Refitted.of(models, effect))
    return lambda freq, rng: made()(freq, rng)


def require_scores(model: SolvedModel, what: str) -> None:
    if model.boundary or model.options.firth:
        state = "has Firth's penalty" if model.options.firth else "is on the boundary"
        raise InputError(
            f"the fit of {model.formula.text!r} {state}, where stacked equations give {what} wrong "
            "limits; use ci='bootstrap', or an ordinary logistic fit"
        )
