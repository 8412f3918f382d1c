"""A basis for the design's columns, from one partition or from the sums over all of them."""

from functools import partial
from typing import Any

import numpy as np

from epimodels.arrays import Array
from epimodels.formula.compact import compact, wide_columns
from epimodels.formula.design import Rows
from epimodels.likelihoods.basis import Basis, learn_basis
from epimodels.likelihoods.matrix import Matrix
from epimodels.likelihoods.wide_basis import WideBasis
from epimodels.models import storage
from epimodels.models.spec import ModelSpec
from epimodels.partitions.data import PartitionedData, Piece

# Columns this far from collinear keep their digits in sums of squares.
_CLEAR = 1e-8
_CLEAR_WITHOUT_ROTATION = 1e-6


def _is_centred(spec: ModelSpec) -> bool:
    return spec.design.has_intercept or bool(spec.kind.compared_within)


def own_basis(spec: ModelSpec, rows: Rows) -> tuple[Matrix, Basis]:
    """Some rows in a basis of their own."""
    design = spec.design
    if storage.suits_codes(design, rows.size):
        if found := storage.with_new_basis(design, rows, _is_centred(spec)):
            return found
        if wide_columns(design):
            raise ArithmeticError("too many columns to write out")
    x = design.matrix(rows)
    basis = learn_basis(x, design.has_intercept, _is_centred(spec))
    return Matrix(basis.apply(x)), basis


def whole_basis(spec: ModelSpec, data: PartitionedData) -> tuple[Basis, Array]:
    """Also a few rows that have the data's means and covariance, in that basis."""
    x, intercept = _rows_like_the_data(spec, data), spec.design.has_intercept
    basis = learn_basis(x, intercept, _is_centred(spec))
    narrow, wide = _narrow_and_wide(spec)
    if len(wide):
        inner = learn_basis(x[:, narrow], intercept, _is_centred(spec))
        scale = (x[:, wide] ** 2).mean(axis=0) ** -0.5
        sparse = WideBasis(inner, narrow, wide, scale, x.shape[1])
        z = sparse.apply(x)
        compared = z - z.mean(axis=0) * bool(spec.kind.compared_within)
        is_clear = np.linalg.eigvalsh(compared.T @ compared / len(z))[0] > _CLEAR_WITHOUT_ROTATION
        if is_clear and storage.keeps_its_digits(storage.in_basis(spec.design, spec.rows, sparse)):
            return sparse, z
    return basis, basis.apply(x)


def _narrow_and_wide(spec: ModelSpec) -> tuple[Array, Array]:
    """The columns of large factors come in the order in which their codes hold them."""
    parts = compact(spec.design, spec.rows, wide_columns(spec.design))
    wide = np.array([j for levels in parts.levels for j in levels.columns], dtype=int)
    return np.setdiff1d(np.arange(len(spec.design.columns)), wide), wide


def _rows_like_the_data(spec: ModelSpec, data: PartitionedData) -> Array:
    """Twice as many rows as the design has columns, with its means and covariance."""
    origin = spec.design.matrix(spec.rows.take(np.arange(1)))[0]
    origin[_narrow_and_wide(spec)[1]] = 0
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
    """The sums of the user's own columns less `origin`, and of their products."""
    narrow, wide = _narrow_and_wide(spec)
    unit = np.eye(len(narrow))
    shift = Basis(origin[narrow], unit, unit, np.ones(len(narrow)))
    if len(wide):
        shift = WideBasis(shift, narrow, wide, np.ones(len(wide)), len(origin))
        x: Matrix = storage.in_basis(spec.design, block.rows, shift)
    elif storage.suits_codes(spec.design, block.rows.size):
        x = storage.in_basis(spec.design, block.rows, shift)
    else:
        x = Matrix(spec.design.matrix(block.rows) - origin)
    order, everyone = np.argsort(np.append(narrow, wide)), np.ones(len(x))
    return len(x), x.totals(everyone)[order], x.gram(everyone)[np.ix_(order, order)]


def _stacked(one: Any, other: Array) -> Any:
    return np.linalg.qr(np.vstack([one, other]), mode="r")


def _triangle(spec: ModelSpec, origin: Array, piece: Piece) -> Array:
    triangle = np.zeros((len(origin) + 1, len(origin) + 1))
    for block in piece.blocks(16 * len(origin)):
        x = spec.design.matrix(block.rows) - origin
        triangle = _stacked(triangle, np.column_stack([np.ones(len(x)), x]))
    return triangle
