"""From an estimator's values and influence to its uncertainty, however the rows were sampled."""

from dataclasses import replace

import numpy as np

from epimodels.arrays import Array
from epimodels.errors import EstimationError
from epimodels.inference.bootstrap import Plan, Statistic, resample
from epimodels.inference.sampling import Influence, Sampling
from epimodels.inference.vector import EstimateVector


def vector_from(
    values: Array,
    influence: Influence,
    statistic: Statistic,
    sampling: Sampling,
    level: float,
    plan: Plan | None = None,
) -> EstimateVector:
    """`statistic` works the values out afresh, for replicate weights and the bootstrap."""
    covariance = sampling.replicated(lambda freq: statistic(freq, None), values)
    if covariance is None:
        covariance = sampling.covariance(influence)
    elif not np.isfinite(covariance).all():
        raise EstimationError("a set of replicate weights leaves a group empty; merge small groups")
    drawn = None if plan is None else resample(statistic, sampling, plan)
    return EstimateVector(values, covariance, level, sampling.df, drawn, sampling.testable)


def in_pieces(vector: EstimateVector, count: int) -> list[EstimateVector]:
    """Equal runs of a vector's entries, such as one for each time."""
    return [vector.reordered(run) for run in np.split(np.arange(len(vector.values)), count)]


def transformed(vector: EstimateVector, values: Array, slopes: Array) -> EstimateVector:
    """Each entry put through a function with that value and slope, by the delta method."""
    return replace(vector, values=values, covariance=vector.covariance * np.outer(slopes, slopes))
