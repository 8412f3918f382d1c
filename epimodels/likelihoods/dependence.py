"""Which columns of a sparse matrix the earlier ones determine."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack, solve_triangular

from epimodels.arrays import Array, blocks
from epimodels.likelihoods.basis import COLLINEAR, ROUNDING

# Cross-products keep half the digits, so they only name suspects, which the rows then confirm.
_SUSPECT = 1e-9
_INVOLVED = 1e-6


def column_norms(x: Any) -> Array:
    return np.sqrt(np.bincount(x.indices, x.data**2, x.shape[1]))


def sparse_dependence(x: Any, magnitude: Array) -> tuple[Array, Array]:
    """The columns that earlier ones do not determine, and a direction that x sends to zero for
    each of the others. A column counts as zero if it is only rounding error of its `magnitude`."""
    norm = column_norms(x)
    varies = norm > 10 * ROUNDING * magnitude * np.sqrt(x.shape[0])
    scale, used = np.where(varies, norm, 1.0), np.flatnonzero(varies)
    level = _null_space(x @ sparse.diags_array(1 / scale, format="csr")[:, used])
    last, level = _by_last_column(level)
    independent = varies.copy()
    independent[used[last]] = False
    left_out = np.flatnonzero(~independent)
    directions = np.zeros((len(norm), len(left_out)))
    directions[left_out, np.arange(len(left_out))] = 1
    directions[np.ix_(used, np.searchsorted(left_out, used[last]))] = level
    return np.flatnonzero(independent), directions / scale[:, None]


def _null_space(x: Any) -> Array:
    """Orthonormal directions that x, whose columns have unit length, sends to zero."""
    width = x.shape[1]
    if not width:
        return np.zeros((0, 0))
    upper, order, rank, _ = lapack.dpstrf((x.T @ x).toarray("F"), _SUSPECT, overwrite_a=True)
    suspects = np.zeros((width, width - rank))
    if rank == width:
        return suspects
    shares = solve_triangular(upper[:rank, :rank], upper[:rank, rank:], check_finite=False)
    suspects[order - 1] = np.vstack([-shares, np.eye(width - rank)])
    suspects = np.linalg.qr(suspects).Q
    remainder = np.zeros((width - rank, width - rank))
    for rows in blocks(x.shape[0], 16_384):
        block = x[rows] @ suspects
        remainder += block.T @ block
    squares, blends = np.linalg.eigh(remainder)
    return suspects @ blends[:, squares < COLLINEAR**2 / 4]


def _by_last_column(directions: Array) -> tuple[Array, Array]:
    """The same space, each direction being 1 in a last column of its own and 0 in the others'."""
    directions, last = directions.copy(), np.full(directions.shape[1], -1)
    for j in reversed(range(len(directions))):
        size = abs(directions[j]) * (last < 0)
        if size.max(initial=0) > _INVOLVED:
            own = int(size.argmax())
            pivot = directions[:, own] / directions[j, own]
            directions -= np.outer(pivot, directions[j])
            directions[:, own], last[own] = pivot, j
    return last, directions
