"""Small dense solves that the engines share."""

import numpy as np
from scipy.linalg import lapack

from epimodels.arrays import Array
from epimodels.likelihoods.bordered import Bordered

_SINGULAR = 1e-14
_LARGE = 200


def inverse_root(curvature: Array) -> tuple[Array, Array | None]:
    """R with R R' the inverse of `curvature`, and a direction in which it is flat, if any."""
    if curvature.size:
        upper, failed = lapack.dpotrf(curvature)
        root = upper if failed else lapack.dtrtri(upper)[0]
        # The product of these traces bounds the condition number.
        if not failed and np.vdot(root, root) * curvature.trace() < 0.01 / _SINGULAR:
            return root, None
    values, vectors = np.linalg.eigh(curvature)
    floor = _SINGULAR * values.max(initial=0) + 1e-300
    flat = vectors[:, 0] if len(values) and values[0] < floor else None
    return vectors / np.sqrt(np.maximum(values, floor)), flat


def newton_step(curvature: Array | Bordered, score: Array) -> tuple[Array, Array | None]:
    """The curvature's inverse times the score, and a direction in which it is flat, if any."""
    if not isinstance(curvature, Bordered):
        root, flat = inverse_root(curvature)
        return root @ (score @ root), flat
    diagonal = curvature.diagonal
    floor = _SINGULAR * max(diagonal.max(), curvature.corner.max(initial=0)) + 1e-300
    within, means = curvature.eliminated(floor)
    values, vectors = np.linalg.eigh(within)
    first, rest = np.split(score, [len(within)])
    step = vectors @ ((first - rest @ means) @ vectors / np.maximum(values, floor))
    flat = None
    if diagonal.min() < floor:
        flat = np.eye(1, len(score), len(within) + int(diagonal.argmin()))[0]
    elif len(values) and values[0] < floor:
        flat = np.append(vectors[:, 0], -means @ vectors[:, 0])
    return np.append(step, rest / np.maximum(diagonal, floor) - means @ step), flat


def inverse(curvature: Array | Bordered) -> Array:
    if isinstance(curvature, Bordered):
        return curvature.inverse()
    if len(curvature) > _LARGE:
        root, flat = inverse_root(curvature)
        if flat is None:
            return root @ root.T
    return np.linalg.inv(curvature)


def null_space(rows: Array, tolerance: float = 1e-9) -> Array:
    """Orthonormal columns that span what `rows` sends to zero."""
    if not len(rows):
        return np.eye(rows.shape[1])
    _, values, vectors = np.linalg.svd(np.linalg.qr(rows, mode="r"))
    return vectors[np.count_nonzero(values > tolerance * values.max(initial=0)) :].T
