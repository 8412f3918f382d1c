"""Time epimodels and its peers on the same data, check that they agree, and print the ratios.

python benchmarks/speed.py [--scale 0.1] [--only cox,bootstrap]
"""

import subprocess
import sys
import tracemalloc
from functools import partial

import numpy as np
import statsmodels.api as sm
import statsmodels.formula.api as smf
from cohort import CATEGORICAL_TERMS, TERMS, cohort
from timing import PEER_REPEATS, faster, fitting, in_r, line, main, timed, within

import epimodels as em


def glms(rows):
    from glum import GeneralizedLinearRegressor

    data = cohort(rows)
    jobs = [
        ("Logistic", em.logistic, "y", sm.families.Binomial(), None),
        (
            "Poisson with offset",
            partial(em.poisson, person_time="days"),
            "event",
            sm.families.Poisson(),
            np.log(data.days),
        ),
    ]
    for name, model, outcome, family, offset in jobs:
        formula = f"{outcome} ~ {TERMS}"

        def statsmodels(formula=formula, family=family, offset=offset):
            fit = smf.glm(formula, data, family=family, offset=offset).fit()
            return fit.conf_int().loc["x"].mean()

        def glum(formula=formula, family=family, offset=offset):
            fit = GeneralizedLinearRegressor(
                family=type(family).__name__.lower(),
                alpha=0,
                formula=formula,
                drop_first=True,
                robust=False,
            ).fit(data, offset=offset, store_covariance_matrix=True)
            return fit.coef_table().loc["x", "coef"]

        ours = timed(fitting(model, formula, data))
        faster(name, "`smf.glm`", ours, timed(statsmodels, PEER_REPEATS), 10)
        faster(name, "glum", ours, timed(glum), 1.5, tolerance=1e-3)


def variants(rows):
    data, formula = cohort(rows), f"y ~ {TERMS}"
    base = timed(fitting(em.logistic, formula, data))
    within(
        "Log-binomial, interior",
        "our logistic",
        timed(fitting(em.log_binomial, formula, data)),
        base,
        2,
    )
    for name, options in ("profile limits (default)", {}), ("Wald limits", {"ci": "wald"}):
        job = fitting(em.log_binomial, f"steep ~ {TERMS}", data, **options)
        within(f"Log-binomial, boundary, {name}", "our logistic", timed(job, 3), base, 10)
    text = data.astype({"region": str, "grade": str})
    within("Text columns", "Categoricals", timed(fitting(em.logistic, formula, text)), base, 1.5)
    large = cohort(10 * rows)
    categorical = timed(fitting(em.logistic, f"y ~ {CATEGORICAL_TERMS}", large), 3)
    within(
        "All categorical, 10× the rows, per row",
        "our logistic",
        categorical._replace(seconds=categorical.seconds / 10),
        base,
        0.5,
    )


def cox(rows):
    from lifelines import CoxPHFitter

    data = cohort(rows)

    def lifelines():
        columns = data[["days", "event", *TERMS.split(" + ")]]
        return CoxPHFitter().fit(columns, "days", "event", formula=TERMS).summary.loc["x", "coef"]

    plain = timed(fitting(em.cox, f"Surv(days, event) ~ {TERMS}", data))
    faster("Cox", "lifelines", plain, timed(lifelines, PEER_REPEATS), 3)
    faster("Cox", "R `coxph`", plain, in_r("coxph", data), 5)
    for clock, label in ("days", ""), ("exact", ", all times differ"):
        formula = f"Surv({clock}, event) ~ {TERMS}"
        base = plain
        if label:
            base = timed(fitting(em.cox, formula, data))
            within(f"Cox{label}", "our Cox in days", base, plain, 2)
        jobs = {
            "robust": fitting(em.cox, formula, data, robust=True),
            "clustered": fitting(em.cox, formula, data, cluster="family"),
            "start-stop": fitting(em.cox, formula.replace("Surv(", "Surv(entry, "), data),
        }
        for name, job in jobs.items():
            within(f"Cox, {name}{label}", "our plain Cox, same times", timed(job), base, 2)


def gformula(rows):
    import marginaleffects

    data = cohort(rows // 5)
    formula = f"y ~ {TERMS}"

    def logistic():
        return em.standardize(em.logistic(formula, data), "x")["RD"].estimate

    def peer():
        fit = smf.logit(formula, data).fit(disp=0)
        return marginaleffects.avg_comparisons(fit, variables={"x": [0, 1]})["estimate"][0]

    def survival():
        fit = em.cox(f"Surv(days, event) ~ {TERMS}", data)
        return em.standardize(fit, "x", times=[1000, 2000])["RD", 1000].estimate

    rows = f"{len(data):,} rows"
    faster(
        f"G-formula, logistic, {rows}",
        "marginaleffects",
        timed(logistic),
        timed(peer, PEER_REPEATS),
        5,
    )
    faster(
        f"G-formula, Cox, two times, {rows}",
        "`riskRegression::ate`",
        timed(survival),
        in_r("ate", data),
        10,
    )


def bootstrap(rows):
    data, formula = cohort(2000), f"y ~ {TERMS}"

    def ours():
        return em.standardize(
            em.logistic(formula, data), "x", ci="bootstrap", seed=1, progress=False
        )["RD"].se

    def loop():
        differences = []
        for seed in range(1000):
            sample = data.sample(frac=1, replace=True, random_state=seed)
            fit = smf.glm(formula, sample, family=sm.families.Binomial()).fit()
            x = fit.model.exog
            rest = x @ fit.params.to_numpy() - x[:, fit.params.index.get_loc("x")] * fit.params["x"]
            differences.append(
                np.mean(fit.family.fitted(rest + fit.params["x"]) - fit.family.fitted(rest))
            )
        return np.std(differences)

    # The two draw different samples, so their standard errors agree only to Monte Carlo error.
    faster(
        "1,000 replicates of 2,000 rows",
        "a loop of `smf.glm`",
        timed(ours),
        timed(loop, 1),
        20,
        2e-3,
    )


def scaling(rows):
    small, large = cohort(rows // 10), cohort(rows)
    huge = cohort(10 * rows)
    for name, model, outcome, width in (
        ("Logistic", em.logistic, "y", 19),
        ("Cox", em.cox, "Surv(days, event)", 18),
    ):
        jobs = [fitting(model, f"{outcome} ~ {TERMS}", data) for data in (small, large, huge)]
        timings = [timed(job, 3) for job in jobs]
        for i, data in enumerate((small, large)):
            within(
                f"{name}, {10 * len(data):,} rows",
                f"{len(data):,} rows",
                timings[i + 1],
                timings[i],
                12,
            )
        tracemalloc.start()
        jobs[1]()
        peak, design = tracemalloc.get_traced_memory()[1] / 1e6, 8 * width * rows / 1e6
        tracemalloc.stop()
        line(
            f"{name}, peak memory above the input",
            "design matrix",
            f"{peak:.0f} MB",
            f"{design:.0f} MB",
            f"{peak / design:.2f}× the size",
            "≤ 2",
            peak <= 2 * design,
        )


def importing(rows):
    def run(code):
        return timed(lambda: subprocess.check_call([sys.executable, "-c", code]))

    base = run("import pandas")
    within("`import epimodels`", "`import pandas`", run("import epimodels"), base, 1.5)


def engines(rows):
    """What the libraries cost at the largest sizes for which engine='auto' takes them."""
    for library, model, outcome, size in (
        ("statsmodels", em.logistic, "y", 10_000),
        ("lifelines", em.cox, "Surv(exact, event)", 5_000),
    ):
        job = partial(fitting, model, f"{outcome} ~ {TERMS}", cohort(size))
        theirs, ours = (timed(job(engine=engine)).seconds for engine in (library, "newton"))
        print(
            f"| `engine='{library}'`, {size:,} rows | `engine='newton'` | {theirs:.2f} s | "
            f"{ours:.2f} s | {theirs / ours:.1f}× the time | | |"
        )


if __name__ == "__main__":
    main(__doc__, glms, variants, cox, gformula, bootstrap, scaling, importing, engines)
