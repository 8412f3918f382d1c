"""A cheap stand-in for a large bounded likelihood, near given coefficients.

The rows closest to a bound are kept exactly, since they hold the constraints and bend sharply.
The rest become one quadratic, whose height and slope are exact at `anchor`.
"""

from dataclasses import dataclass, replace

import numpy as np

from epimodels.arrays import Array, ones
from epimodels.likelihoods.base import Point
from epimodels.likelihoods.glm import AT_BOUND, GlmLikelihood


@dataclass(eq=False, kw_only=True)
class LocalLikelihood(GlmLikelihood):
    whole: GlmLikelihood
    anchor: Array
    rest: Point

    @staticmethod
    def of(whole: GlmLikelihood, theta: Array, exact_rows: int) -> "LocalLikelihood":
        near = np.argpartition(whole.slack(whole.eta(theta)), exact_rows)[:exact_rows]
        one = ones(exact_rows)
        parts = whole.family, whole.x.part(near), whole.events[near], whole.size[near]
        total, kept = whole.evaluate(theta), GlmLikelihood(*parts, one, one).evaluate(theta)
        rest = Point(
            total.loglik - kept.loglik, total.score - kept.score, total.curvature - kept.curvature
        )
        return LocalLikelihood(*parts, one, one, whole=whole, anchor=theta, rest=rest)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.magnitude = self.whole.magnitude

    @np.errstate(all="ignore")
    def anchored(self, theta: Array) -> "LocalLikelihood | None":
        """The stand-in made exact at `theta`, or None if some row's risk is invalid there."""
        if self.whole.slack(self.whole.eta(theta)).min() < -AT_BOUND:
            return None
        total, slope = self.whole.height_and_score(theta)
        kept, kept_slope = self.height_and_score(theta)
        if not np.isfinite(total):
            return None
        return replace(
            self, anchor=theta, rest=Point(total - kept, slope - kept_slope, self.rest.curvature)
        )

    def drift(self, theta: Array) -> float:
        """The quadratic term at `theta`, which bounds the error there."""
        return float((theta - self.anchor) @ self.rest.curvature @ (theta - self.anchor)) / 2

    def evaluate(self, theta: Array) -> Point:
        kept, rest, shift = super().evaluate(theta), self.rest, theta - self.anchor
        loglik = kept.loglik + rest.loglik + float(rest.score @ shift) - self.drift(theta)
        return Point(
            loglik,
            kept.score + rest.score - rest.curvature @ shift,
            kept.curvature + rest.curvature,
        )
