"""A basis for a design with large factors: their columns are only rescaled, and so stay sparse."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from epimodels.arrays import Array
from epimodels.likelihoods.basis import Basis, CollinearityError
from epimodels.likelihoods.bordered import Bordered
from epimodels.likelihoods.coded import CodedMatrix
from epimodels.likelihoods.dependence import column_norms, sparse_dependence

# Nearer to collinearity than this, only a rotation of every column keeps enough digits.
_WELL_CONDITIONED = 1e-8


class WideBasis(Basis):
    """Theta is that of `inner`, a basis of the design's `narrow` columns, then one for each of
    the `wide` columns, which are multiplied by their `scale`. Any others are left out.

    The square matrices of a `Basis` are written out only when asked for.
    """

    def __init__(self, inner: Basis, narrow: Array, wide: Array, scale: Array, width: int) -> None:
        self.inner, self.narrow, self.wide, self.scale = inner, narrow, wide, scale
        self.width = width

    def __repr__(self) -> str:
        return f"WideBasis({len(self.narrow)} narrow and {len(self.wide)} wide columns)"

    def __reduce__(self) -> tuple[Any, ...]:
        return WideBasis, (self.inner, self.narrow, self.wide, self.scale, self.width)

    def _by_column(self, narrow: Array, wide: Array | float) -> Array:
        result = np.zeros(self.width)
        result[self.narrow], result[self.wide] = narrow, wide
        return result

    def _beside_scales(self, inner: Array) -> sparse.csr_array:
        both = sparse.block_diag([inner, sparse.diags_array(self.scale)], "coo")
        columns = np.append(self.narrow, self.wide)
        shape = self.width, both.shape[1]
        return sparse.csr_array((both.data, (columns[both.row], both.col)), shape)

    @property
    def centre(self) -> Array:  # type: ignore[override]
        return self._by_column(self.inner.centre, 0)

    @property
    def spread(self) -> Array:  # type: ignore[override]
        return self._by_column(self.inner.spread, 1 / self.scale)

    @property
    def rotation(self) -> Array:  # type: ignore[override]
        return self._beside_scales(self.inner.rotation).toarray()

    @cached_property
    def to_coef(self) -> Array:  # type: ignore[override]
        return self.compact_to_coef.toarray()

    @cached_property
    def compact_to_coef(self) -> Any:
        return self._beside_scales(self.inner.to_coef)

    def apply(self, x: Array) -> Array:
        return np.hstack([self.inner.apply(x[:, self.narrow]), x[:, self.wide] * self.scale])

    def variances(self, covariance: Array) -> Array:
        count = self.inner.rotation.shape[1]
        narrow = self.inner.variances(covariance[:count, :count])
        return self._by_column(narrow, np.diag(covariance)[count:] * self.scale**2)

    def own_places(self, columns: Any) -> Array | None:
        place = np.full(self.width, -1)
        place[self.wide] = self.inner.rotation.shape[1] + np.arange(len(self.wide))
        return place[columns] if (place[columns] >= 0).all() else None


def is_well_conditioned(x: CodedMatrix, weight: Array, add_constant: bool) -> bool:
    """For columns with a mean square of about 1. `add_constant` if a baseline stands for one."""
    share = weight / weight.sum()
    gram = x.compact_gram(share)
    means = x.totals(share) if add_constant else np.zeros(x.width)
    if isinstance(gram, Bordered):
        first, rest = np.split(means, [x.narrow])
        corner = np.block([[1, first], [first[:, None], gram.corner]])
        within = Bordered(corner, np.column_stack([rest, gram.edge]), gram.diagonal).eliminated()[0]
        return bool(np.linalg.eigvalsh(within).min() > _WELL_CONDITIONED)
    upper, failed = lapack.dpotrf(gram - np.outer(means, means))
    return not failed and lapack.dpocon(upper, 1.0)[0] > _WELL_CONDITIONED / 10


def refuse_collinear(x: Any, intercept: bool, centred: bool) -> None:
    """Name the column of sparse x that `learn_basis` would: a constant, or else the first that
    earlier ones determine."""
    magnitude = abs(x).max(axis=0).toarray().ravel()
    if centred:
        # Any row does as well as the mean, and keeps the matrix sparse.
        first = x[[0]].toarray()
        first[0, : int(intercept)] = 0
        x = x - sparse.csr_array(first)[np.zeros(x.shape[0], dtype=int)]
    kept, directions = sparse_dependence(x, magnitude)
    left_out = np.setdiff1d(np.arange(x.shape[1]), kept)
    means = x.mean(axis=0) if centred else np.zeros(x.shape[1])
    spread = np.sqrt(np.maximum(column_norms(x) ** 2 / x.shape[0] - means**2, 0))
    for j in left_out[np.count_nonzero(directions, axis=0) == 1].tolist():
        raise CollinearityError(j, [], empty=magnitude[j] == 0)
    for j in left_out[:1].tolist():
        share = abs(directions[:j, 0]) * spread[:j]
        raise CollinearityError(j, np.flatnonzero(share > 1e-5 * share.max()).tolist())
