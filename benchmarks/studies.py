"""Time surveys and imputation against R, check that they agree, and print the ratios.

python benchmarks/studies.py [--scale 0.1] [--only surveys]
"""

import numpy as np
from cohort import TERMS, cohort
from timing import faster, in_r, main, timed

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


if __name__ == "__main__":
    main(__doc__, surveys, imputation)
