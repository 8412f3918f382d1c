"""From a problem to its model: the maximum, the one covariance matrix, and the cautions."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from epimodels.arrays import Array
from epimodels.engines.choice import find_maximum
from epimodels.engines.linear_algebra import null_space
from epimodels.engines.newton import Maximum, NoMaximumError, NoValidRisksError, bounded
from epimodels.errors import EstimationError, InputError, plural
from epimodels.imports import load
from epimodels.likelihoods.base import Likelihood
from epimodels.likelihoods.basis import Basis, CollinearityError
from epimodels.likelihoods.firth import FirthLikelihood
from epimodels.likelihoods.glm import GlmLikelihood
from epimodels.models import refusals
from epimodels.models.model import Model
from epimodels.models.problem import Problem
from epimodels.notes import Notes

FEW_EVENTS_PER_PARAMETER = 10
FEW_CLUSTERS = 30
VERY_FEW_CLUSTERS = 10


def solve(problem: Problem, notes: Notes) -> tuple[Model, Likelihood]:
    try:
        likelihood, basis = problem.likelihood()
    except CollinearityError as error:
        raise refusals.collinear(problem, error) from None
    try:
        maximum, engine = find_maximum(likelihood, problem.options.engine)
    except NoMaximumError as error:
        raise refusals.no_maximum(problem, likelihood, basis, error) from None
    except NoValidRisksError:
        raise EstimationError(
            f"no coefficients of {problem.formula.text!r} give every row a risk between 0 and 1; "
            "keep the intercept"
        ) from None

    bread, boundary = _bread(likelihood, maximum, notes)
    loglik, dispersion, df = _fit_statistics(problem, likelihood, maximum, notes)
    options = problem.options
    if options.robust:
        covariance = _sandwich(problem, likelihood, basis, maximum.theta, bread, notes)
    else:
        covariance = dispersion * bread
    profiled = (boundary or options.firth) and not options.robust
    options = replace(options, ci=options.ci or ("profile" if profiled else "wald"))
    if boundary:
        _note_boundary(options.ci == "profile", notes)
    _note_few_events(problem, notes)
    model = Model(
        **vars(replace(problem, options=options)),
        basis=basis,
        maximum=maximum,
        covariance=(covariance + covariance.T) / 2,
        bread=bread,
        loglik=loglik,
        engine=engine,
        boundary=boundary,
        dispersion=dispersion,
        df=df,
    )
    return model, likelihood


def _bread(likelihood: Likelihood, maximum: Maximum, notes: Notes) -> tuple[Array, bool]:
    """The inverse expected information, and whether the maximum is on the boundary."""
    theta, risks = maximum.theta, bounded(likelihood)
    if isinstance(likelihood, FirthLikelihood):
        return np.linalg.inv(likelihood.expected_information(theta)), False
    if risks is None:
        return np.linalg.inv(maximum.curvature), False
    # Information is infinite across the boundary, so the inverse is taken along it.
    touching = risks.on_boundary(theta)
    along = null_space(risks.x[touching])
    information = along.T @ risks.expected_information(theta) @ along
    if risks.family.link_name == "log" and _has_ridge(risks, maximum):
        notes.warn(
            "The maximum may not be unique: the non-cases do not determine every coefficient, so "
            "other values can fit equally well. Rely on the profile limits, or simplify the model."
        )
    return along @ np.linalg.solve(information, along.T), bool(touching.any())


def _has_ridge(likelihood: GlmLikelihood, maximum: Maximum) -> bool:
    """Whether the log-binomial likelihood is level in a direction that the bounds allow."""
    if np.linalg.eigvalsh(maximum.curvature).min() > 1e-4 * likelihood.events.sum():
        return False
    x, theta = likelihood.x, maximum.theta
    straight = null_space(x[likelihood.events < likelihood.size])
    slope = likelihood.events @ x @ straight
    if np.linalg.norm(slope) > 1e-9 * likelihood.events.sum():
        straight = straight @ null_space(slope[None, :])
    if not straight.size:
        return False
    walls = x[likelihood.on_boundary(theta)] @ straight
    tilt = np.cos(np.arange(1.0, straight.shape[1] + 1))
    linprog = load("scipy.optimize").linprog
    return any(
        linprog(side * tilt, A_ub=walls, b_ub=np.zeros(len(walls)), bounds=(-1, 1)).fun < -1e-6
        for side in (1, -1)
    )


def _note_boundary(profiled: bool, notes: Notes) -> None:
    shown = (
        "profile-likelihood limits are shown" if profiled else "prefer profile or bootstrap limits"
    )
    notes.warn(
        "The maximum is on the boundary: some fitted risks are exactly 0 or 1. Wald limits and "
        f"standard errors are unreliable there; {shown}."
    )


def _fit_statistics(
    problem: Problem, likelihood: Likelihood, maximum: Maximum, notes: Notes
) -> tuple[float, float, float | None]:
    """The log-likelihood with its constants, the dispersion, and the df for t limits."""
    sample, theta = problem.sample, maximum.theta
    loglik = maximum.loglik + sample.log_orderings
    if isinstance(likelihood, FirthLikelihood):
        return likelihood.unpenalized(theta) + sample.log_orderings, 1.0, None
    if not isinstance(likelihood, GlmLikelihood) or likelihood.family.distribution == "binomial":
        return loglik, 1.0, None
    residual_df = sample.freq.sum() - len(theta)
    if likelihood.family.distribution == "poisson":
        loglik += likelihood.poisson_constant - sample.log_orderings
        return loglik, _poisson_dispersion(problem, likelihood, theta, residual_df, notes), None
    squares, total = likelihood.pearson(theta), likelihood.size.sum()
    if residual_df <= 0 or squares <= 1e-22 * likelihood.magnitude:
        raise EstimationError(
            f"the terms fit outcome {problem.outcome!r} exactly, leaving no variation from which "
            "to estimate a standard error; remove terms or add rows"
        )
    loglik = -total / 2 * (math.log(2 * math.pi * squares / total) + 1)
    return loglik, squares / residual_df, None if problem.options.robust else residual_df


def _poisson_dispersion(
    problem: Problem, likelihood: GlmLikelihood, theta: Array, df: float, notes: Notes
) -> float:
    if problem.options.dispersion:
        pearson = likelihood.pearson(theta)
        if df <= 0 or pearson <= 1e-16 * likelihood.magnitude:
            raise InputError(
                "dispersion='pearson' needs residual variation, and this model fits every row "
                "exactly; leave it out"
            )
        notes.add(f"Variances are multiplied by the Pearson dispersion, {pearson / df:.3g}.")
        return pearson / df
    # With at most one event a row, the Pearson statistic says nothing about dispersion.
    if df > 0 and likelihood.y.max() > 1 and not problem.options.robust:
        pearson = likelihood.pearson(theta)
        p = chdtrc(df, pearson)
        if pearson / df > 1.2 and p < 0.05:
            notes.add(
                f"The counts look overdispersed (Pearson chi-square / df = {pearson / df:.2f}), so "
                "the limits may be too narrow; add missing terms, or use dispersion='pearson' or "
                "robust=True.",
                serious=pearson / df > 1.5 and p < 0.001,
            )
    return 1.0


def _sandwich(
    problem: Problem, likelihood: Likelihood, basis: Basis, theta: Array, bread: Array, notes: Notes
) -> Array:
    units, roles = problem.units(), problem.options.roles
    if roles.cluster is not None:
        if units.count < 2:
            raise InputError(f"cluster= column {roles.cluster!r} has one value; it needs several")
        if units.count < FEW_CLUSTERS:
            notes.add(
                f"Only {plural(units.count, 'cluster')}: with so few clusters, robust limits tend "
                "to be too narrow.",
                serious=units.count < VERY_FEW_CLUSTERS,
            )
    elif problem.sample.start is not None and roles.id is None:
        notes.add(
            "The robust variance takes each row as a person; give id= if people have several."
        )
    meat = units.covariance_of_blocks(likelihood.score_rows(theta), len(theta))
    covariance = bread @ meat @ bread

    robust, plain = (np.diag(basis.to_coef @ v @ basis.to_coef.T) for v in (covariance, bread))
    expected = plain * np.average(units.weights, weights=units.freq) * likelihood.unit**2
    for j, entry in enumerate(problem.design.columns):
        vanished = robust[j] < 1e-14 * expected[j] and not bounded(likelihood)
        if vanished and (entry.parts or len(theta) == 1):
            raise EstimationError(
                f"the robust variance of {entry.name!r} is zero, because the model fits its rows "
                "or clusters exactly; use the model-based variance, or data with a row a person"
            )
    return covariance


def _note_few_events(problem: Problem, notes: Notes) -> None:
    sample, parameters = problem.sample, len(problem.design.columns) - problem.design.has_intercept
    if problem.kind.outcome == "continuous":
        return
    events, noun = sample.y @ sample.freq, "event"
    if problem.kind.outcome == "binary" and events > sample.freq.sum() / 2:
        events, noun = sample.freq.sum() - events, "non-event"
    if events < FEW_EVENTS_PER_PARAMETER * parameters:
        notes.add(
            f"Few events per parameter ({plural(events, noun)} for "
            f"{plural(parameters, 'parameter')}): estimates may be biased away from the null and "
            "Wald limits inexact."
        )
