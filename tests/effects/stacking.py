"""A numerical sandwich for stacked estimating equations, which shares no code with the package."""

import numpy as np
import pandas as pd
from scipy.optimize import root
from support import jacobian


def sandwich(equations, size, cluster=None, start=None):
    """The root of equations that give a row for each person, and its covariance."""

    def total(theta):
        return equations(theta).sum(axis=0)

    theta = root(total, np.full(size, 0.1) if start is None else start, method="lm", tol=1e-14).x
    assert abs(total(theta)).max() < 1e-7
    influence = equations(theta) @ np.linalg.inv(jacobian(total, theta, 1e-5)).T
    if cluster is not None:
        influence = pd.DataFrame(influence).groupby(np.asarray(cluster)).sum().to_numpy()
        influence = influence * np.sqrt(len(influence) / (len(influence) - 1))
    return theta, influence.T @ influence


def contrast(found, weights):
    """The estimate and standard error of a combination of the last parameters."""
    theta, covariance = found
    weights = np.append(np.zeros(len(theta) - len(weights)), weights)
    return weights @ theta, np.sqrt(weights @ covariance @ weights)


def columns(*values):
    return np.column_stack(np.broadcast_arrays(*(np.asarray(each, float) for each in values)))


def scores(x, residuals):
    return x * np.asarray(residuals)[:, None]


def pair(row):
    return row.estimate, row.se


def psu_error(estimate, data, weights="w"):
    """A survey's standard error, from the numerical effect of each PSU's weights."""
    psu, names = pd.factorize(data.stratum * 10 + data.psu)

    def reweighted(factors):
        return estimate(data.assign(**{weights: data[weights] * factors[psu]}))

    effects = pd.Series(jacobian(reweighted, np.ones(len(names)), 1e-4)).groupby(names // 10)
    return np.sqrt((effects.var() * effects.size()).sum())
