"""MOVER limits for a signed sum of ratios (Zou 2008), which keep each ratio's skewness."""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from epimodels.inference.measures import LinearForm, Measure
from epimodels.inference.vector import EstimateVector
from epimodels.inference.wald import critical_value, two_sided_p
from epimodels.results.estimate import Estimate

_LARGEST_Z = 40.0


@np.errstate(over="ignore", invalid="ignore")
def mover(joint: EstimateVector, measure: Measure) -> Estimate:
    """For a measure that is one linear form of the base vector over a single entry of it."""
    delta = joint.estimate(measure)
    (top,), (bottom,) = measure.above, measure.below
    parts = [j for j in np.flatnonzero(top.weights) if not bottom.weights[j]]
    if math.isnan(delta.lower) or (joint.values[parts] <= 0).any():
        return delta
    unit = np.eye(len(joint.values))
    ratios = [
        joint.on_scale(Measure("", "", (LinearForm(unit[j]),), (bottom,), "log")) for j in parts
    ]
    terms = top.weights[parts] * np.exp([log for log, _ in ratios])
    gradients = np.array([gradient for _, gradient in ratios])
    covariance = gradients @ joint.covariance @ gradients.T
    se = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    correlation = covariance / se / se[:, None]

    def limit(z: float, side: float) -> float:
        # Each ratio goes to whichever of its own limits moves the sum toward `side`.
        reach = terms * abs(np.expm1(side * np.sign(terms) * z * se))
        return delta.estimate + side * math.sqrt(max(reach @ correlation @ reach, 0))

    toward_zero = -math.copysign(1, delta.estimate)
    grid = np.linspace(0, _LARGEST_Z, 801)
    crossed = next((z for z in grid[1:] if limit(z, toward_zero) * delta.estimate <= 0), None)
    z_null = math.inf
    if crossed is not None:
        z_null = brentq(limit, 0, crossed, args=(toward_zero,), xtol=1e-13)
    df = joint.df
    z = critical_value(joint.level, df)
    return replace(
        delta, lower=limit(z, -1), upper=limit(z, 1), p=two_sided_p(z_null, df), method="MOVER"
    )
