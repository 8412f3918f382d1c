"""From partitions to estimates: the basis, the maximum and the one covariance matrix."""

from dataclasses import replace
from functools import partial

import numpy as np

from epimodels.arrays import Array
from epimodels.engines.newton import Maximum, NoMaximumError, maximize
from epimodels.likelihoods.basis import Basis, CollinearityError
from epimodels.likelihoods.wide_basis import WideBasis
from epimodels.models import refusals
from epimodels.models.estimation import require_robust_variance, require_several_clusters
from epimodels.models.spec import ModelSpec
from epimodels.partitions.bases import own_basis, whole_basis
from epimodels.partitions.cox import SummedCox
from epimodels.partitions.data import PartitionedData, Piece, held_width
from epimodels.partitions.glm import SummedGlm
from epimodels.partitions.likelihood import SummedLikelihood
from epimodels.partitions.model import PartitionedModel, PartitionedSpec

FEWEST_PILOT_ROWS = 20_000
_MOST_PILOT_CELLS = 15_000_000
# In standard deviations of the pilot's rows.
_FURTHEST_ROW = 300
_WILDEST_GUESS = 20


@np.errstate(all="ignore")
def solve(spec: ModelSpec, data: PartitionedData) -> tuple[PartitionedModel, SummedLikelihood]:
    likelihood, maximum = _from_pilot(spec, data) or _from_scratch(spec, data)
    data, observed = likelihood.data, maximum.curvature
    if isinstance(likelihood, SummedCox):
        likelihood.require_precision()
        maximum = replace(maximum, curvature=likelihood.exact_information())
    elif isinstance(likelihood, SummedGlm) and likelihood.family.bounds:
        expected, observed = likelihood.informations(maximum.theta)
        maximum = replace(maximum, curvature=expected)
    found = spec.kind.statistics(spec, likelihood, maximum, data.census.people)
    covariance, units = found.dispersion * found.bread, round(data.census.people)
    if spec.options.robust:
        scores, is_coded = likelihood.scores(maximum.theta), isinstance(likelihood, SummedGlm)
        spread, units = data.spread(scores, len(maximum.theta), is_coded)
        covariance = found.bread.T @ spread @ found.bread
        _require_variation(likelihood, covariance, found.bread, units)
    options = replace(spec.options, robust=bool(spec.options.robust), ci="wald")
    model = PartitionedModel(
        spec=PartitionedSpec.around(replace(spec, options=options), units),
        basis=likelihood.basis,
        maximum=maximum,
        covariance=(covariance + covariance.T) / 2,
        bread=found.bread,
        loglik=found.loglik,
        engine="newton",
        boundary=False,
        dispersion=found.dispersion,
        df=None if options.robust else found.df,
        data=data,
        observed_information=observed,
    )
    return model, likelihood


def _likelihood(spec: ModelSpec, data: PartitionedData, basis: Basis, z: Array) -> SummedLikelihood:
    data = replace(data, keeps_levels=isinstance(basis, WideBasis))
    if spec.kind.outcome == "survival":
        return SummedCox(spec, data, basis)
    return SummedGlm(spec, data, basis, np.linalg.lstsq(z, np.ones(len(z)))[0])


def _from_pilot(spec: ModelSpec, data: PartitionedData) -> tuple[SummedLikelihood, Maximum] | None:
    """Start from the first partition's own fit, which saves about half of the readings."""
    if data.census.sums["rows"] < FEWEST_PILOT_ROWS:
        return None
    found = data.first("first guess", partial(_pilot, spec))
    if found is None:
        return None
    basis, theta = found
    # A partition that is unlike the rest, as when rows are sorted, is no guide to them.
    z = basis.apply(spec.design.matrix(spec.rows))
    if abs(z).max() > _FURTHEST_ROW:
        return None
    likelihood = _likelihood(spec, data, basis, z)
    if np.ptp(z @ theta) > 2 * _WILDEST_GUESS * likelihood.unit:
        return None
    try:
        return likelihood, maximize(likelihood, theta)
    except NoMaximumError:
        return None


def _pilot(spec: ModelSpec, piece: Piece) -> tuple[Basis, Array] | None:
    piece = piece.take(slice(_MOST_PILOT_CELLS // held_width(spec.design, keeps_levels=True)))
    if piece.rows.size < FEWEST_PILOT_ROWS or not np.ptp(piece.sample.y):
        return None
    own = replace(spec, sample=piece.sample, rows=piece.rows)
    try:
        x, basis = own_basis(spec, piece.rows)
        return basis, maximize(spec.kind.likelihood(own, x, None)).theta
    except ArithmeticError:
        return None


def _from_scratch(spec: ModelSpec, data: PartitionedData) -> tuple[SummedLikelihood, Maximum]:
    try:
        basis, z = whole_basis(spec, data)
    except CollinearityError as error:
        raise refusals.collinear(spec, error, None).worded(omitting_helps=False) from None
    likelihood = _likelihood(spec, data, basis, z)
    try:
        return likelihood, maximize(likelihood, likelihood.start())
    except NoMaximumError as error:
        if isinstance(likelihood, SummedGlm) and likelihood.family.bounds:
            raise likelihood.on_the_boundary() from None
        refusal = refusals.no_maximum(spec, likelihood, basis, error)
    # Firth's penalty is no remedy here.
    refusal.remedy = refusal.remedy.partition("; em.logistic")[0]
    raise refusal.worded(omitting_helps=False)


def _require_variation(
    likelihood: SummedLikelihood, covariance: Array, bread: Array, units: int
) -> None:
    spec, census, to_coef = likelihood.spec, likelihood.data.census, likelihood.basis.to_coef
    require_several_clusters(spec, units)
    robust, plain = (np.diag(to_coef @ v @ to_coef.T) for v in (covariance, bread))
    expected = plain * census.sums["weight"] / census.people * likelihood.unit**2
    require_robust_variance(spec, robust, expected)
