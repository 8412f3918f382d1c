"""The peers' fits, each from the data frame to the coefficient of x, and a measure of memory."""

import tracemalloc

import numpy as np
import pandas as pd


def glum(family, formula, data, offset):
    from glum import GeneralizedLinearRegressor

    def job():
        fit = GeneralizedLinearRegressor(
            family=family, alpha=0, formula=formula, drop_first=True, robust=False
        ).fit(data, offset=offset, store_covariance_matrix=True)
        return fit.coef_table().loc["x", "coef"]

    return job


def scikit_learn(family, formula, data, offset):
    """It gives no standard errors, and takes an offset as a weighted rate."""
    from sklearn.linear_model import LogisticRegression, PoissonRegressor

    outcome, terms = formula.split(" ~ ")

    def job():
        x = pd.get_dummies(data[terms.split(" + ")], drop_first=True, dtype=float)
        if family == "binomial":
            fit = LogisticRegression(C=np.inf, solver="newton-cholesky").fit(x, data[outcome])
        else:
            time = np.exp(offset) / np.exp(offset).mean()
            fit = PoissonRegressor(alpha=0, solver="newton-cholesky")
            fit.fit(x, data[outcome] / time, sample_weight=time)
        return fit.coef_.ravel()[x.columns.get_loc("x")]

    return job


def pyfixest(family, formula, absorbed, data, offset):
    """The `absorbed` factor is a fixed effect, so its levels get no standard errors."""
    import pyfixest as pf

    formula = f"{formula} | {absorbed}"
    options = {"vcov": "iid", "lean": True, "copy_data": False, "store_data": False}

    def job():
        if family == "binomial":
            return pf.feglm(formula, data.copy(), "logit", **options).tidy().Estimate["x"]
        fit = pf.fepois(formula, data.assign(log_time=offset), offset="log_time", **options)
        return fit.tidy().Estimate["x"]

    return job


def rust_survival(terms, data):
    """Through its interface for arrays, which is quicker than its formulas."""
    from survival.regression import coxph_fit

    def job():
        x = pd.get_dummies(data[terms.split(" + ")], drop_first=True, dtype=float)
        follow_up = data.days.to_numpy(), data.event.to_numpy(np.int32)
        return coxph_fit(*follow_up, np.ascontiguousarray(x)).coefficients[x.columns.get_loc("x")]

    return job


def peak_megabytes(job):
    job()  # Imports do not count.
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return peak
