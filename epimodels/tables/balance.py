"""Means in groups, and their standardized differences."""

import numpy as np

from epimodels.arrays import Array


def group_means(values: Array, codes: Array, weight: Array, groups: int) -> Array:
    with np.errstate(invalid="ignore"):
        return np.bincount(codes, values * weight, groups) / np.bincount(codes, weight, groups)


@np.errstate(all="ignore")
def group_variances(values: Array, codes: Array, freq: Array, groups: int, is_share: bool) -> Array:
    """A share p has p (1 - p), and a measurement its sample variance."""
    means, sizes = group_means(values, codes, freq, groups), np.bincount(codes, freq, groups)
    if is_share:
        return means * (1 - means)
    return np.bincount(codes, freq * (values - means[codes]) ** 2, groups) / (sizes - 1)


@np.errstate(all="ignore")
def standardized_differences(means: Array, variances: Array, reference: int) -> Array:
    """Each group less the reference, over the root of their mean unweighted variance."""
    gaps = means - means[reference]
    return np.where(gaps == 0, 0, gaps / np.sqrt((variances + variances[reference]) / 2))


def several_levels(shares: Array, unweighted: Array, reference: int) -> Array:
    """Yang and Dalton's (2012) one figure for all levels. Both have a row for each group."""

    def covariance(p: Array) -> Array:
        return np.diag(p) - np.outer(p, p)

    def distance(group: int) -> float:
        gap = shares[group] - shares[reference]
        spread = (covariance(unweighted[group]) + covariance(unweighted[reference])) / 2
        if not np.isfinite(spread).all():
            return np.nan
        solved = np.linalg.pinv(spread, 1e-12, hermitian=True) @ gap
        # Groups with no level in common are as far apart as can be.
        return np.sqrt(max(gap @ solved, 0)) if np.allclose(spread @ solved, gap) else np.inf

    return np.array([distance(group) for group in range(len(shares))])
