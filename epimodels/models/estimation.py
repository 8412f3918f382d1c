"""From a specification to its estimates: the maximum and the one covariance matrix."""

import contextlib
from dataclasses import replace

import numpy as np

from epimodels.arrays import Array
from epimodels.engines.choice import find_maximum
from epimodels.engines.newton import NoMaximumError, NoValidRisksError
from epimodels.errors import EpiError, EstimationError, InputError
from epimodels.inference.sampling import Influence, Sampling
from epimodels.likelihoods.base import Likelihood
from epimodels.likelihoods.basis import Basis, CollinearityError
from epimodels.likelihoods.bordered import Bordered
from epimodels.likelihoods.limit import Limit
from epimodels.models import refusals
from epimodels.models.coefficients import Coefficients
from epimodels.models.refitting import refit_with_weights
from epimodels.models.solved import SolvedModel
from epimodels.models.spec import ModelSpec
from epimodels.threads import own_threads


def solve(spec: ModelSpec) -> tuple[SolvedModel, Likelihood]:
    with own_threads(spec.rows.size * len(spec.design.columns)):
        return _solve_or_refuse(spec)


def _solve_or_refuse(spec: ModelSpec) -> tuple[SolvedModel, Likelihood]:
    try:
        return _solve(spec, None)
    except refusals.Inestimable as error:
        refusal = error
    if spec.options.inestimable == "omit":
        try:
            return _solve(spec, spec.limit())
        except refusals.Inestimable as error:
            raise error.worded(omitting_helps=False) from None
    # The refusal suggests the keyword only when it is known to work.
    helps = False
    with contextlib.suppress(refusals.Inestimable, EpiError):
        estimable = Coefficients(_solve(spec, spec.limit())[0]).estimable
        helps = bool(estimable[int(spec.design.has_intercept) :].any())
    raise refusal.worded(helps) from None


def _solve(spec: ModelSpec, limit: Limit | None) -> tuple[SolvedModel, Likelihood]:
    kind, options = spec.kind, spec.options
    try:
        likelihood, basis = spec.likelihood(limit=limit)
    except CollinearityError as error:
        raise refusals.collinear(spec, error, limit) from None
    try:
        maximum, engine = find_maximum(likelihood, options.engine, kind.library(spec, likelihood))
    except NoMaximumError as error:
        raise refusals.no_maximum(spec, likelihood, basis, error) from None
    except NoValidRisksError:
        raise EstimationError(
            f"no coefficients of {spec.formula.text!r} give every row a risk between 0 and 1; "
            "keep the intercept"
        ) from None

    counted = spec.sample.people if limit is None else spec.sample.freq @ ~limit.settled
    found = kind.statistics(spec, likelihood, maximum, float(counted))
    sampling = spec.sampling()
    influence = Influence(
        lambda: likelihood.score_rows(maximum.theta),
        found.bread,
        found.bread if found.dispersion == 1 else found.dispersion * found.bread,
        lambda: likelihood.score_matrix(maximum.theta),
        maximum.curvature.sandwich if isinstance(maximum.curvature, Bordered) else None,
    )
    covariance = _replicated(sampling, likelihood, maximum.theta)
    covariance = sampling.covariance(influence) if covariance is None else covariance
    if options.robust:
        _require_variation(spec, sampling, likelihood, basis, covariance, found.bread)
    profiled = (found.boundary or options.firth) and not options.robust
    options = replace(
        options, robust=bool(options.robust), ci=options.ci or ("profile" if profiled else "wald")
    )
    # A second copy of the covariance of thousands of levels would double the fit's size.
    is_symmetric = isinstance(maximum.curvature, Bordered) and covariance is influence.modelled
    model = SolvedModel(
        replace(spec, options=options),
        basis,
        maximum,
        covariance if is_symmetric else (covariance + covariance.T) / 2,
        found.bread,
        found.loglik,
        engine,
        found.boundary,
        found.dispersion,
        sampling.df if options.robust else found.df,
        limit,
    )
    return model, likelihood


def _replicated(sampling: Sampling, likelihood: Likelihood, theta: Array) -> Array | None:
    try:
        return sampling.replicated(lambda freq: refit_with_weights(likelihood, freq, theta), theta)
    except NoMaximumError:
        raise EstimationError(
            "a set of replicate weights leaves some level with no events or no people, so its "
            "coefficient has no replicate variance; merge sparse levels, or remove that term"
        ) from None


def _require_variation(
    spec: ModelSpec,
    sampling: Sampling,
    likelihood: Likelihood,
    basis: Basis,
    covariance: Array,
    bread: Array,
) -> None:
    require_several_clusters(spec, sampling.count)
    if likelihood.bounded:
        return
    robust, plain = basis.variances(covariance), basis.variances(bread)
    expected = plain * np.average(sampling.weights, weights=sampling.freq) * likelihood.unit**2
    require_robust_variance(spec, robust, expected)


def require_several_clusters(spec: ModelSpec, count: int) -> None:
    cluster = spec.options.roles.cluster
    if cluster is not None and count < 2:
        raise InputError(
            f"cluster= column {cluster!r} has one value; name a column with several, or leave it "
            "out"
        )


def require_robust_variance(spec: ModelSpec, robust: Array, expected: Array) -> None:
    """`expected` is each coefficient's model-based variance, on the scale of the weights."""
    for j, entry in enumerate(spec.design.columns):
        if robust[j] < 1e-14 * expected[j] and (entry.parts or len(robust) == 1):
            raise EstimationError(
                f"the robust variance of {entry.name!r} is zero, because the model fits its rows "
                "or clusters exactly; use the model-based variance, or data with a row a person"
            )
