"""A vector of estimates with its uncertainty, from which any measure gets its interval."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logit

from epimodels.arrays import Array
from epimodels.inference.bootstrap import Replicates
from epimodels.inference.measures import Measure
from epimodels.inference.wald import Scale, from_link, joint_test, wald_limits
from epimodels.results.estimate import Estimate

FIXED = "fixed by the model"
UNDEFINED = "undefined"


@dataclass(frozen=True)
class EstimateVector:
    """Intervals come from `replicates` if there are any, and else from the delta method."""

    values: Array
    covariance: Array
    level: float
    df: float | None = None
    replicates: Replicates | None = None
    testable: float = math.inf

    def reordered(self, order: Array) -> "EstimateVector":
        replicates = None if self.replicates is None else self.replicates.columns(order)
        covariance = self.covariance[np.ix_(order, order)]
        return replace(
            self, values=self.values[order], covariance=covariance, replicates=replicates
        )

    @np.errstate(all="ignore")
    def on_scale(self, measure: Measure, scale: Scale | None = None) -> tuple[float, Array]:
        """A measure's value and gradient on the scale of its interval."""
        value, gradient = measure.value(self.values), measure.gradient(self.values)
        scale = scale or measure.scale
        if scale == "log":
            return float(np.log(value)), gradient / value
        if scale == "logit":
            return float(logit(value)), gradient / (value * (1 - value))
        return float(value), gradient

    def standard_error(self, gradient: Array) -> float:
        """Zero where all that is left of the variance is rounding error."""
        variance = gradient @ self.covariance @ gradient
        gross = abs(gradient) @ abs(self.covariance) @ abs(gradient)
        return 0.0 if variance <= 1e-13 * gross else math.sqrt(variance)

    def scale_of(self, measure: Measure) -> Scale | None:
        """The scale of a measure's interval, or None if its value leaves it undefined."""
        value = float(measure.value(self.values))
        inside = {"log": 0 < value < math.inf, "logit": 0 < value < 1}.get(measure.scale, True)
        if not inside and not measure.tested:
            return "identity"
        return measure.scale if inside and math.isfinite(value) else None

    def estimate(self, measure: Measure) -> Estimate:
        term, name, scale = measure.term, measure.name, self.scale_of(measure)
        value = float(measure.value(self.values))
        if scale is None:
            return Estimate(term, name, 0.0 if value == 0 else math.nan, method=UNDEFINED)
        centre, gradient = self.on_scale(measure, scale)
        se = self.standard_error(gradient)
        # Residuals that sum to zero within one PSU leave only rounding error.
        if se <= 1e-13 * (abs(centre) if scale == "identity" else 1):
            return Estimate(term, name, value, se=0.0, method=FIXED)
        if self.replicates is not None:
            row = self.replicates.estimate(measure, value, self.level)
        else:
            limits = wald_limits(centre, se, self.level, self.df)
            row = from_link(term, name, scale, centre, se, limits, "delta")
        return within_bounds(replace(row, estimate=value), measure)

    def hypothesis(self, measures: list[Measure], alike: bool) -> tuple[Array, Array, Array]:
        """The values that would be zero, their covariance, and which of them can vary."""
        values, gradients = map(np.array, zip(*map(self.on_scale, measures), strict=True))
        if not (np.isfinite(values).all() and np.isfinite(gradients).all()):
            values, gradients = np.full(len(values), math.nan), np.zeros(gradients.shape)
        noise = 0.0
        if alike:
            noise = 1e-9 * max(map(self.standard_error, gradients))
            values, gradients = values[1:] - values[0], gradients[1:] - gradients[0]
        free = np.array([self.standard_error(gradient) > noise for gradient in gradients])
        return values, gradients @ self.covariance @ gradients.T, free

    def test(
        self, term: str, measures: list[Measure], name: str = "chi-square", alike: bool = False
    ) -> Estimate:
        """The Wald test that the measures are all null or, with `alike`, all equal."""
        values, covariance, free = self.hypothesis(measures, alike)
        if np.isnan(values).any():
            return Estimate(term, name, math.nan, method=UNDEFINED)
        if not free.any():
            return Estimate(term, name, math.nan, method=FIXED)
        covariance = covariance[np.ix_(free, free)]
        return joint_test(term, values[free], covariance, name, "Wald", self.df, self.testable)


def within_bounds(row: Estimate, measure: Measure) -> Estimate:
    """With a risk's limits between 0 and 1, and a p-value only if the measure has a null."""
    if measure.scale == "logit":
        row = replace(row, lower=np.clip(row.lower, 0, 1), upper=np.clip(row.upper, 0, 1))
    return row if measure.tested else replace(row, p=math.nan)
