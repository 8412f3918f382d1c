"""Time epimodels and its peers on the same data, check that they agree, and print the ratios.

python benchmarks/speed.py [--scale 0.1] [--only cox,bootstrap]
"""

import subprocess
import sys
import time
from functools import partial

import numpy as np
import statsmodels.api as sm
import statsmodels.formula.api as smf
from cohort import CATEGORICAL_TERMS, TERMS, cohort
from peers import glum, peak_megabytes, rust_survival, scikit_learn
from registry import centres, levels
from timing import PEER_REPEATS, faster, fitting, in_r, line, main, timed, within

import epimodels as em


def _glm_jobs(data):
    yield "Logistic", em.logistic, "binomial", f"y ~ {TERMS}", None
    poisson = partial(em.poisson, person_time="days")
    yield "Poisson with offset", poisson, "poisson", f"event ~ {TERMS}", np.log(data.days)


def glms(rows):
    data = cohort(rows)
    for name, model, family, formula, offset in _glm_jobs(data):
        ours = timed(fitting(model, formula, data))
        faster(name, "glum", ours, timed(glum(family, formula, data, offset)), 4, tolerance=1e-3)
        peer = timed(scikit_learn(family, formula, data, offset))
        faster(name, "scikit-learn", ours, peer, 3, tolerance=1e-3)


def statsmodels(rows):
    data = cohort(rows)
    for name, model, family, formula, offset in _glm_jobs(data):

        def peer(formula=formula, family=family, offset=offset):
            distribution = getattr(sm.families, family.title())()
            fit = smf.glm(formula, data, family=distribution, offset=offset).fit()
            return fit.conf_int().loc["x"].mean()

        faster(
            name, "`smf.glm`", timed(fitting(model, formula, data)), timed(peer, PEER_REPEATS), 10
        )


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
    faster("Cox", "lifelines", plain, timed(lifelines, PEER_REPEATS), 8)
    rust = timed(rust_survival(TERMS, data), PEER_REPEATS)
    faster("Cox", "`survival` (Rust)", plain, rust, 1)
    faster("Cox", "R `coxph`", plain, in_r("coxph", data), 5)


def cox_variants(rows):
    data = cohort(rows)
    plain = timed(fitting(em.cox, f"Surv(days, event) ~ {TERMS}", data))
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
    for name, model, outcome in (
        ("Logistic", em.logistic, "y"),
        ("Cox", em.cox, "Surv(days, event)"),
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


def memory(rows):
    data, exact = cohort(rows), "Surv(exact, event)"
    for name, model, outcome, width, options in (
        ("Logistic", em.logistic, "y", 19, {}),
        ("Cox", em.cox, "Surv(days, event)", 18, {}),
        ("Cox, all times differ", em.cox, exact, 18, {}),
        ("Cox, robust, all times differ", em.cox, exact, 18, {"robust": True}),
        ("Cox, clustered, all times differ", em.cox, exact, 18, {"cluster": "family"}),
    ):
        peak = peak_megabytes(fitting(model, f"{outcome} ~ {TERMS}", data, **options))
        design = 8 * width * rows / 1e6
        sizes = f"{peak:.0f} MB", f"{design:.0f} MB", f"{peak / design:.2f}× the size"
        line(
            f"{name}, peak memory above the input",
            "design matrix",
            *sizes,
            "≤ 2",
            peak <= 2 * design,
        )


def importing(rows):
    def run(code):
        command = [sys.executable, "-c", code]
        return timed(lambda: subprocess.check_call(command), clock=time.perf_counter)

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
    against_peers = centres, levels, glms, statsmodels, cox, gformula, bootstrap
    main(__doc__, *against_peers, memory, variants, cox_variants, scaling, importing, engines)
