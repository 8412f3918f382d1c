"""Inverse-probability weights as a product of factors, each from a model of its own."""

from dataclasses import dataclass, replace

import numpy as np

from epimodels.arrays import Array
from epimodels.effects.propensity import Chances


@dataclass(frozen=True)
class Factor:
    """(h / the chance of one's own level) to the `power` 1, or -1 for a stabilizing numerator."""

    chances: Chances
    target: Array | str
    power: int

    def values(self) -> Array:
        return (self.chances.tilt(self.target)[0] / self.chances.own) ** self.power


@dataclass(frozen=True)
class WeightModel:
    """`bounds` truncate the weights, and are then taken as fixed."""

    factors: tuple[Factor, ...]
    bounds: tuple[float, float] = (0, np.inf)

    def untruncated(self) -> Array:
        return np.prod([factor.values() for factor in self.factors], axis=0)

    def weights(self) -> Array:
        return np.clip(self.untruncated(), *self.bounds)

    def refitted(self, weight: Array) -> "WeightModel":
        def again(chances: Chances) -> Chances:
            return chances.model.fit(weight, chances.theta)

        return replace(
            self, factors=tuple(replace(f, chances=again(f.chances)) for f in self.factors)
        )

    def influence(self, totals: Array) -> Array:
        """Each row's influence, through the models, on the column sums of weighted `totals`."""
        moving = totals * (self.weights() == self.untruncated())[:, None]
        parts = (
            f.power * f.chances.influence(f.chances.tilt(f.target)[1], moving) for f in self.factors
        )
        return sum(parts, np.zeros(totals.shape))
