"""Small dense solves that the engines share."""

import numpy as np
from scipy.linalg import lapack

from epimodels.arrays import Array

_SINGULAR = 1e-14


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


def null_space(rows: Array, tolerance: float = 1e-9) -> Array:
    """Orthonormal columns that span what `rows` sends to zero."""
    if not len(rows):
        return np.eye(rows.shape[1])
    _, values, vectors = np.linalg.svd(np.linalg.qr(rows, mode="r"))
    return vectors[np.count_nonzero(values > tolerance * values.max(initial=0)) :].T
