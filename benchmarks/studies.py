"""Time surveys, imputation, a paper's tables and the causal estimators against peers, check that
they agree, and print the ratios.

python benchmarks/studies.py [--scale 0.1] [--only surveys]
"""

import numpy as np
import pandas as pd
import patsy
from cohort import TERMS, cohort
from scipy.special import expit
from timing import faster, in_r, main, timed, within

import epimodels as em

FORMULA = f"y ~ {TERMS}"
INCOMPLETE = ["sex", "age", "bmi", "score", "grade"]


def surveys(rows):
    """The standard error is compared, since the design does not change the estimate."""
    data, rng = cohort(rows // 5), np.random.default_rng(1)
    data["w"] = rng.uniform(1, 10, len(data))
    data["stratum"], data["psu"] = rng.integers([[100], [4]], size=(2, len(data)))

    def ours():
        design = em.survey(data, weights="w", strata="stratum", psu="psu")
        return em.logistic(FORMULA, design)["x"].se

    job = f"Survey logistic, {len(data):,} rows"
    faster(job, "R `svyglm`", timed(ours), in_r("survey", data, "studies.R"), 10)


def imputation(rows):
    """Each of five covariates lacks 15%. mice keeps its default of 5 iterations, to our 10."""
    data, rng = cohort(rows // 100)[["y", *TERMS.split(" + ")]], np.random.default_rng(1)
    data[INCOMPLETE] = data[INCOMPLETE].mask(rng.random((len(data), len(INCOMPLETE))) < 0.15)

    def ours():
        filled = em.impute(data, FORMULA, m=20, seed=1)
        return em.logistic(FORMULA, filled).coef["x"]

    job = f"20 imputations of {len(data):,} rows, fitted and pooled"
    faster(job, "R `mice`", timed(ours, 1), in_r("mice", data, "studies.R", 1), 1, tolerance=0.01)


def paper(rows):
    data = cohort(rows)
    fit = timed(lambda: em.logistic(FORMULA, data).n)
    table = timed(lambda: em.table1(data, TERMS.split(" + ")[1:], by="x"))
    within("Table 1", "our logistic", table, fit, 2)
    for time, name in ("days", "Kaplan-Meier"), ("exact", "Kaplan-Meier, all times differ"):
        curves = timed(lambda time=time: em.kaplan_meier(f"Surv({time}, event) ~ x", data))
        within(name, "our logistic", curves, fit, 2)


def weighting(rows):
    """The peer is given its matrices ready made, and its standard error is compared."""
    from delicatessen import MEstimator
    from delicatessen.estimating_equations import ee_aipw, ee_ipw

    data, covariates = cohort(rows // 5), TERMS.removeprefix("x + ")
    w, y, x = np.asarray(patsy.dmatrix(covariates, data)), data.y.to_numpy(), data.x.to_numpy()
    observed, exposed, unexposed = (np.column_stack([w, each]) for each in (x, x * 0 + 1, x * 0))

    def peer(equations, size):
        estimator = MEstimator(equations, init=[0, 0.1, 0.1, *[0] * size])
        estimator.estimate()
        return np.sqrt(estimator.variance[0, 0])

    ours = timed(lambda: em.linear("y ~ x", em.ipw(f"x ~ {covariates}", data))["x"].se)
    theirs = timed(
        lambda: peer(lambda theta: ee_ipw(theta, y, x, w, weight_type="hajek"), w.shape[1]), 1
    )
    faster(f"IPW, {len(data):,} rows", "delicatessen", ours, theirs, 10, 1e-7)
    ours = timed(
        lambda: em.standardize(em.logistic(FORMULA, data), "x", propensity=covariates)["RD"].se
    )
    arrays = y, x, w, observed, exposed, unexposed
    theirs = timed(lambda: peer(lambda theta: ee_aipw(theta, *arrays), 2 * w.shape[1] + 1), 1)
    faster(f"AIPW, {len(data):,} rows", "delicatessen", ours, theirs, 10, 1e-7)


def over_time(rows):
    """Ours has two strategies, the natural course and limits; zepid's, the two risks alone."""
    from zepid.causal.gformula import IterativeCondGFormula

    rng, size, periods = np.random.default_rng(1), rows // 10, range(10)
    frames, alive, a = [], np.ones(size, bool), np.zeros(size)
    for time in periods:
        marker = rng.normal(-0.5 * a)
        a = rng.binomial(1, expit(0.5 * marker + 2 * a - 1))
        y = rng.binomial(1, expit(-4 + 0.4 * marker - 0.3 * a))
        frames.append(
            pd.DataFrame({"id": range(size), "t": time, "L": marker, "a": a, "y": y})[alive]
        )
        alive = alive & (y == 0)
    long = pd.concat(frames)
    wide = long.pivot(index="id", columns="t")
    wide.columns = [f"{name}{time}" for name, time in wide.columns]

    def ours():
        strategies = {"never": {"a": 0}, "always": {"a": 1}}
        result = em.g_formula("y ~ a + L + lag(a)", long, strategies, id="id", time="t", times=9)
        return result["RD"].estimate

    def zepid():
        risks = []
        for value in (0, 1):
            model = IterativeCondGFormula(
                wide, [f"a{k}" for k in periods], [f"y{k}" for k in periods]
            )
            model.outcome_model([f"a{k} + L{k}" + f" + a{k - 1}" * (k > 0) for k in periods], False)
            model.fit([value] * len(periods))
            risks.append(model.marginal_outcome)
        return risks[1] - risks[0]

    faster(f"G-formula, {size:,} people, 10 periods", "zepid", timed(ours, 3), timed(zepid, 1), 1)


if __name__ == "__main__":
    main(__doc__, surveys, imputation, paper, weighting, over_time)
