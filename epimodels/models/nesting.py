"""Whether two fits can be compared, and the test of one against the other."""

import math

import numpy as np
import pandas as pd
from scipy import sparse

from epimodels.arrays import Array
from epimodels.engines.linear_algebra import null_space
from epimodels.errors import InputError
from epimodels.inference.wald import chi_square_row
from epimodels.likelihoods.pieces import dense
from epimodels.likelihoods.separation import Outcomes
from epimodels.models.coefficients import Coefficients
from epimodels.models.solved import SolvedModel
from epimodels.models.storage import unrotated
from epimodels.results.estimate import NOT_ESTIMABLE, Estimate


def has_true_likelihood(model: SolvedModel) -> bool:
    options = model.options
    return model.origin.is_plain and not (options.robust or options.firth or options.dispersion)


def _strata(model: SolvedModel) -> Array:
    """Numbered by first appearance, so that their coding does not matter."""
    return pd.factorize(model.design.stratum(model.rows))[0]


def require_comparable(models: dict[str, SolvedModel]) -> None:
    (first_name, first), *others = models.items()
    for name, model in others:
        same_outcome = np.array_equal(model.sample.y, first.sample.y)
        if not (model.sample.same_rows(first.sample) and same_outcome):
            raise InputError(
                f"{name} and {first_name} are on different rows or outcomes ({len(model.sample):,} "
                f"and {len(first.sample):,} rows), so they cannot be compared; fit the largest "
                "model, and make the others from it with .update()"
            )
        if model.origin.settings != first.origin.settings:
            raise InputError(
                f"{name} and {first_name} differ in their survey design, weights or imputations, "
                "so they cannot be compared; make one from the other with .update()"
            )
        same_strata = np.array_equal(_strata(model), _strata(first))
        if (model.kind, model.options.ties) != (first.kind, first.options.ties) or not same_strata:
            raise InputError(
                f"{name} and {first_name} differ in their kind of model, ties or strata, so their "
                "likelihoods cannot be compared; em.forest plots any fits together"
            )


def nested_test(term: str, one: Coefficients, other: Coefficients) -> Estimate | None:
    """None if neither model extends the other."""
    fewer, coefficients = sorted((one, other), key=lambda each: each.model.parameters)
    small, large = fewer.model, coefficients.model
    df = large.parameters - small.parameters
    offsets = [model.design.offset(model.rows) for model in (small, large)]
    first, second = (0 if offset is None else offset for offset in offsets)
    outcomes = large.spec.outcomes()
    everyone = np.ones(len(large.sample), dtype=bool)
    projection = _projection(*(_columns(m, outcomes, everyone) for m in (small, large)))
    if not (df and np.allclose(first, second)) or projection is None:
        return None
    if has_true_likelihood(small) and has_true_likelihood(large):
        return chi_square_row(
            term, max(2 * (large.loglik - small.loglik), 0), df, "likelihood ratio"
        )
    if small.limit or large.limit:
        live = everyone if large.limit is None else ~large.limit.settled
        inner, outer = (_within(m.matrix(m.rows).whole(), outcomes, live) for m in (small, large))
        projection = _projection(inner, outer)
        if projection is None or len(large.theta) - len(small.theta) != df:
            return Estimate(term, "chi-square", math.nan, method=NOT_ESTIMABLE)
    added = null_space(projection.T).T
    if large.options.firth and large.origin.is_plain:
        # Each fit has its own penalty, so the smaller is refitted under the larger's.
        deviance = coefficients.profiler.deviance(added)
        return chi_square_row(term, deviance, df, "penalized likelihood ratio")
    return coefficients.wald_test(term, added)


def _columns(model: SolvedModel, outcomes: Outcomes, rows: Array) -> Array:
    """Well-scaled columns that span the whole design, with any that the fit left out."""
    x = model.matrix(model.rows).whole()
    if model.limit is not None:
        own = unrotated(model.design, model.rows).whole()
        if sparse.issparse(x):
            x = sparse.hstack(
                [x, sparse.csr_array(own) @ sparse.csr_array(model.limit.open)], "csr"
            )
        else:
            x = np.hstack([x, own @ model.limit.open])
    return _within(x, outcomes, rows)


def _within(x: Array, outcomes: Outcomes, rows: Array) -> Array:
    """Where groups have their own baselines, only differences within them matter."""
    rows = np.flatnonzero(outcomes.informative(rows))
    if outcomes.group is None:
        return x if len(rows) == x.shape[0] else x[rows]
    member = np.zeros(outcomes.group.max() + 1, dtype=int)
    member[outcomes.group[rows]] = rows
    return x[rows] - x[member[outcomes.group[rows]]]


def _projection(inner: Array, outer: Array) -> Array | None:
    """The inner columns in terms of the outer, if they lie within them."""
    projection = np.linalg.lstsq(dense(outer.T @ outer), dense(outer.T @ inner), rcond=1e-13)[0]
    # Of many columns a few blends are enough, as any one that lies outside shows in them.
    count = inner.shape[1]
    blends = np.eye(count)
    if sparse.issparse(inner):
        blends = np.cos(np.outer(np.arange(count), np.sqrt([2, 3, 5, 7])))
    outside = inner @ blends - outer @ (projection @ blends)
    return projection if np.abs(outside).max(initial=0) <= 1e-5 else None
