"""From partitions to estimates: the basis, the maximum and the one covariance matrix."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from epimodels.arrays import Array
from epimodels.engines.newton import Maximum, NoMaximumError, maximize
from epimodels.errors import EstimationError, InputError
from epimodels.likelihoods.basis import Basis, CollinearityError, learn_basis
from epimodels.likelihoods.matrix import Matrix
from epimodels.models import refusals, storage
from epimodels.models.spec import ModelSpec
from epimodels.partitions.cox import SummedCox
from epimodels.partitions.data import PartitionedData, Piece, held_width
from epimodels.partitions.glm import SummedGlm
from epimodels.partitions.likelihood import SummedLikelihood, matrix_of
from epimodels.partitions.model import PartitionedModel, PartitionedSpec

FEWEST_PILOT_ROWS = 20_000
_MOST_PILOT_CELLS = 15_000_000
# In standard deviations of the pilot's rows.
_FURTHEST_ROW = 300
_WILDEST_GUESS = 20
# Columns this far from collinear keep their digits in sums of squares.
_CLEAR = 1e-8


@np.errstate(all="ignore")
def solve(spec: ModelSpec, data: PartitionedData) -> tuple[PartitionedModel, SummedLikelihood]:
    likelihood, maximum = _from_pilot(spec, data) or _from_scratch(spec, data)
    observed = maximum.curvature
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


def _basis(spec: ModelSpec, x: Array | Matrix) -> Basis:
    intercept = spec.design.has_intercept
    return learn_basis(x, intercept, intercept or bool(spec.kind.compared_within))


def _likelihood(spec: ModelSpec, data: PartitionedData, basis: Basis, z: Array) -> SummedLikelihood:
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
    piece = piece.take(slice(_MOST_PILOT_CELLS // held_width(spec.design)))
    if piece.rows.size < FEWEST_PILOT_ROWS or not np.ptp(piece.sample.y):
        return None
    own = replace(spec, sample=piece.sample, rows=piece.rows)
    try:
        basis = _basis(spec, _shifted(spec, np.zeros(len(spec.design.columns)), piece))
        x = matrix_of(spec.design, piece.rows, basis)
        return basis, maximize(spec.kind.likelihood(own, x, None)).theta
    except ArithmeticError:
        return None


def _shifted(spec: ModelSpec, origin: Array, piece: Piece) -> Matrix:
    """The user's own columns, less `origin`."""
    unit, design = np.eye(len(origin)), spec.design
    if storage.suits_codes(design, piece.rows.size):
        return storage.in_basis(design, piece.rows, Basis(origin, unit, unit, unit[0]))
    return Matrix(design.matrix(piece.rows) - origin)


def _from_scratch(spec: ModelSpec, data: PartitionedData) -> tuple[SummedLikelihood, Maximum]:
    x = _rows_like_the_data(spec, data)
    try:
        basis = _basis(spec, x)
    except CollinearityError as error:
        raise refusals.collinear(spec, error, None).worded(omitting_helps=False) from None
    likelihood = _likelihood(spec, data, basis, basis.apply(x))
    try:
        return likelihood, maximize(likelihood, likelihood.start())
    except NoMaximumError as error:
        if isinstance(likelihood, SummedGlm) and likelihood.family.bounds:
            raise likelihood.on_the_boundary() from None
        refusal = refusals.no_maximum(spec, likelihood, basis, error)
    # Firth's penalty is no remedy here.
    refusal.remedy = refusal.remedy.partition("; em.logistic")[0]
    raise refusal.worded(omitting_helps=False)


def _rows_like_the_data(spec: ModelSpec, data: PartitionedData) -> Array:
    """Twice as many rows as the design has columns, with its means and covariance."""
    origin = spec.design.matrix(spec.rows)[0]
    size, totals, gram = data.total_by_block("design", partial(_moments, spec, origin))
    means = totals / size
    covariance = gram / size - np.outer(means, means)
    root = np.zeros_like(covariance)
    varying = slice(int(spec.design.has_intercept), None)
    scale, inner = np.sqrt(np.diag(gram) / size)[varying], covariance[varying, varying]
    if scale.all() and np.linalg.eigvalsh(inner / scale / scale[:, None]).min(initial=1) > _CLEAR:
        root[varying, varying] = np.linalg.cholesky(inner).T
    else:
        # QR is slower, but it tells a cubic in year from a duplicate.
        triangle = data.total("design", partial(_triangle, spec, origin), _stacked)
        root = triangle[1:, 1:] / np.sqrt(size)
    deviations = root * np.sqrt(len(origin))
    return origin + means + np.vstack([deviations, -deviations])


def _moments(spec: ModelSpec, origin: Array, block: Piece) -> tuple[int, Array, Array]:
    x, everyone = _shifted(spec, origin, block), np.ones(block.rows.size)
    return len(x), x.totals(everyone), x.gram(everyone)


def _stacked(one: Any, other: Array) -> Any:
    return np.linalg.qr(np.vstack([one, other]), mode="r")


def _triangle(spec: ModelSpec, origin: Array, piece: Piece) -> Array:
    triangle = np.zeros((len(origin) + 1, len(origin) + 1))
    for block in piece.blocks(16 * len(origin)):
        x = spec.design.matrix(block.rows) - origin
        triangle = _stacked(triangle, np.column_stack([np.ones(len(x)), x]))
    return triangle


def _require_variation(
    likelihood: SummedLikelihood, covariance: Array, bread: Array, units: int
) -> None:
    spec, census, to_coef = likelihood.spec, likelihood.data.census, likelihood.basis.to_coef
    cluster = spec.options.roles.cluster
    if cluster is not None and units < 2:
        raise InputError(
            f"cluster= column {cluster!r} has one value; name a column with several, or leave it "
            "out"
        )
    robust, plain = (np.diag(to_coef @ v @ to_coef.T) for v in (covariance, bread))
    expected = plain * census.sums["weight"] / census.people * likelihood.unit**2
    for j, entry in enumerate(spec.design.columns):
        if robust[j] < 1e-14 * expected[j] and (entry.parts or len(robust) == 1):
            raise EstimationError(
                f"the robust variance of {entry.name!r} is zero, because the model fits its rows "
                "or clusters exactly; use the model-based variance, or data with a row a person"
            )
