"""A GLM's inverse information, log-likelihood and dispersion at its maximum."""

import math
from typing import Any

import numpy as np

from epimodels.engines.linear_algebra import inverse, null_space
from epimodels.engines.newton import Maximum
from epimodels.errors import EstimationError, InputError
from epimodels.likelihoods.glm import GlmLikelihood
from epimodels.models.kind import FitStatistics
from epimodels.models.spec import ModelSpec


def of_binary(spec: ModelSpec, likelihood: Any, maximum: Maximum) -> FitStatistics:
    theta, orderings = maximum.theta, spec.sample.log_orderings
    if spec.options.firth:
        bread = np.linalg.inv(likelihood.expected_information(theta))
        return FitStatistics(bread, likelihood.unpenalized(theta) + orderings)
    is_poisson = likelihood.family.distribution == "poisson"
    loglik = maximum.loglik + (likelihood.poisson_constant if is_poisson else orderings)
    if not likelihood.bounded:
        return FitStatistics(inverse(maximum.curvature), loglik)
    # Information is infinite across the boundary, so the inverse is taken along it.
    touching = likelihood.on_boundary(theta)
    along = null_space(likelihood.x.rows(touching))
    information = along.T @ likelihood.expected_information(theta) @ along
    bread = along @ np.linalg.solve(information, along.T)
    return FitStatistics(bread, loglik, boundary=bool(touching.any()))


def of_counts(
    spec: ModelSpec, likelihood: GlmLikelihood, maximum: Maximum, counted: float
) -> FitStatistics:
    dispersion = 1.0
    if spec.options.dispersion:
        pearson, df = likelihood.pearson(maximum.theta), counted - len(maximum.theta)
        if df <= 0 or pearson <= 1e-16 * likelihood.magnitude:
            raise InputError(
                "dispersion='pearson' needs residual variation, and this model fits every row "
                "exactly; leave it out"
            )
        dispersion = pearson / df
    loglik = maximum.loglik + likelihood.poisson_constant
    return FitStatistics(inverse(maximum.curvature), loglik, dispersion)


def of_measurements(
    spec: ModelSpec, likelihood: GlmLikelihood, maximum: Maximum, counted: float
) -> FitStatistics:
    squares, total = likelihood.pearson(maximum.theta), likelihood.size.sum()
    df = counted - len(maximum.theta)
    if df <= 0 or squares <= 1e-22 * likelihood.magnitude:
        raise EstimationError(
            f"the terms fit outcome {spec.outcome!r} exactly, leaving no variation from which "
            "to estimate a standard error; remove terms or add rows"
        )
    loglik = -total / 2 * (math.log(2 * math.pi * squares / total) + 1)
    return FitStatistics(inverse(maximum.curvature), loglik, squares / df, df)
