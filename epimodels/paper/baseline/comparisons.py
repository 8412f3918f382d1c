"""Limits for a weighted Table 1's means and shares, and tests that the groups are alike."""

from collections.abc import Iterator

import numpy as np
from scipy.special import fdtrc

from epimodels.arrays import Array, blocks
from epimodels.inference.estimating import vector_from
from epimodels.inference.measures import Measure, entries
from epimodels.inference.sampling import Influence, Sampling
from epimodels.inference.vector import UNDEFINED, EstimateVector
from epimodels.inference.wald import chi_square_row
from epimodels.paper.baseline.variables import Groups, Variable
from epimodels.results.estimate import Estimate
from epimodels.tables.balance import group_means, group_variances

TEST = "test"


def mid_ranks(values: Array, weight: Array) -> Array:
    places = np.unique(values, return_inverse=True)[1]
    tied = np.bincount(places, weight)
    return (np.cumsum(tied) - tied / 2)[places] / tied.sum()


@np.errstate(all="ignore")
def means_vector(
    variable: Variable, groups: Groups, sampling: Sampling, level: float, ranked: bool = False
) -> EstimateVector:
    """The mean, or each level's share, in each group and then in everyone. Zero for nobody."""
    count, size = len(groups.levels), len(groups.codes)
    known, values = np.zeros(size, bool), np.zeros(size, variable.values.dtype)
    known[variable.known], values[variable.known] = True, variable.values
    if ranked:
        values = mid_ranks(values, sampling.freq * sampling.weights * known)

    def columns(rows: slice) -> tuple[Array, Array]:
        """Which groups the rows count in, and their values."""
        inside = (groups.codes[rows, None] == np.arange(count + 1)) | (
            np.arange(count + 1) == count
        )
        own = values[rows, None]
        return inside & known[rows, None], own == np.arange(
            len(variable.levels)
        ) if variable.levels else own

    def sums(freq: Array) -> tuple[Array, Array]:
        inside, own = columns(slice(None))
        weighted = inside.T * (freq * sampling.weights)
        sizes = np.maximum(weighted.sum(axis=1), 1e-300)
        return weighted @ own / sizes[:, None], sizes

    means, sizes = sums(sampling.freq)

    def influence() -> Iterator[tuple[slice, Array]]:
        for rows in blocks(size):
            inside, own = columns(rows)
            yield rows, ((inside / sizes)[..., None] * (own[:, None] - means)).reshape(len(own), -1)

    found = Influence(influence, np.eye(means.size))
    return vector_from(means.ravel(), found, lambda f, rng: sums(f)[0].ravel(), sampling, level)


def wald_test(name: str, vector: EstimateVector, present: Array) -> Estimate:
    """`present` marks the groups in which anyone has the variable."""
    forms = np.array(entries(len(vector.values))).reshape(len(present) + 1, -1)[:-1][present]
    forms = forms[:, 1:] if forms.shape[1] > 1 else forms
    gaps = [
        Measure(name, "", (form - first,))
        for own in forms[1:]
        for form, first in zip(own, forms[0], strict=True)
    ]
    return vector.test(name, gaps, TEST) if gaps else Estimate(name, TEST, np.nan, method=UNDEFINED)


@np.errstate(all="ignore")
def plain_test(variable: Variable, groups: Groups, freq: Array, ranked: bool) -> Estimate:
    """Pearson's for levels, Kruskal and Wallis's for ranks, and otherwise Welch's."""
    name, values, freq = variable.name, variable.values, freq[variable.known]
    codes = np.unique(groups.codes[variable.known], return_inverse=True)[1]
    sizes = np.bincount(codes, freq)
    count, total = len(sizes), sizes.sum()
    if count < 2 or np.ptp(values) == 0:
        return Estimate(name, TEST, np.nan, method=UNDEFINED)
    if variable.levels is not None:
        table = np.array([np.bincount(codes, freq * (values == v)) for v in np.unique(values)])
        expected = np.outer(table.sum(axis=1), sizes) / total
        statistic, df = np.sum((table - expected) ** 2 / expected), (len(table) - 1) * (count - 1)
        return chi_square_row(name, statistic, df, "Pearson", TEST)
    if ranked:
        ranks = mid_ranks(values, freq) - 0.5
        between = sizes @ group_means(ranks, codes, freq, count) ** 2
        statistic = (total - 1) * between / (freq @ ranks**2)
        return chi_square_row(name, statistic, count - 1, "Kruskal-Wallis", TEST)
    means = group_means(values, codes, freq, count)
    precision = sizes / group_variances(values, codes, freq, count, False)
    between = precision @ (means - np.average(means, weights=precision)) ** 2 / (count - 1)
    spread = np.sum((1 - precision / precision.sum()) ** 2 / (sizes - 1)) / (count**2 - 1)
    statistic, df = between / (1 + 2 * (count - 2) * spread), 1 / (3 * spread)
    method = f"Welch, F on {count - 1} and {df:.6g} df" if np.isfinite(statistic) else UNDEFINED
    return Estimate(name, TEST, statistic, p=fdtrc(count - 1, df, statistic), method=method)
