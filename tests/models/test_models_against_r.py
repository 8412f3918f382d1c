import numpy as np
import pandas as pd
import pytest
from support import close, interval, load, printed_as, r_output

import epimodels as em

R = r_output("models")
PEOPLE = pd.DataFrame({"a": [0, 1], "b": 1, "z": [-0.5, 4], "g": "q", "py": [2, 3], "site": 2})


@pytest.mark.parametrize("engine", ["auto", "newton"])
@pytest.mark.parametrize(
    "case", R["cases"], ids=lambda c: f"{c['model']} {c['formula']} {c['options']}"
)
def test_coefficients_and_covariance(case, engine, cohort):
    fit = getattr(em, case["model"])(case["formula"], cohort, engine=engine, **case["options"])
    expected = np.atleast_2d(case["vcov"])
    scale = np.sqrt(np.diag(expected))
    close(fit.coef, np.atleast_1d(case["coef"]), atol=1e-8)
    close(fit.vcov / np.outer(scale, scale), expected / np.outer(scale, scale), atol=1e-7)
    if case["loglik"] not in (None, "NA"):
        close(fit.loglik, case["loglik"], 1e-9)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_cox_predictions_and_baseline(ties, cohort):
    fit = em.cox("Surv(start, stop, event) ~ a + z + strata(site)", cohort, ties=ties)
    expected = R["predictions"][ties]
    survival = fit.predict(PEOPLE, times=[3, 10], measure="survival")
    close(survival["estimate"], expected["survival"])
    for name in ("lower", "upper", "se"):
        close(survival[name], expected[name])
    close(fit.predict(PEOPLE, times=[3, 10])["upper"], 1 - survival["lower"])
    baseline = fit.baseline_hazard().query("stratum == 'site=2' and time <= 10")
    close(baseline["cumulative_hazard"].iloc[-1], expected["baseline"])


@pytest.mark.parametrize(
    "model, formula",
    [
        ("logistic", "y ~ a + ns(z, df=3)"),
        ("poisson", "count ~ a + z + offset(log(py))"),
        ("linear", "level ~ a + z"),
    ],
)
def test_glm_predictions(model, formula, cohort):
    predicted = getattr(em, model)(formula, cohort).predict(PEOPLE)
    close(predicted[["estimate", "lower", "upper"]], R["predictions"][model])


def test_grouped_binomial_aic(cohort):
    grouped = cohort.groupby(["a", "g"], as_index=False).agg(y=("y", "sum"), total=("y", "size"))
    fit = em.logistic("y ~ a + g", grouped, trials="total")
    close(fit.aic, R["trials_aic"])
    assert (fit.n, fit.events, len(fit.predict())) == (600, cohort.y.sum(), 6)


@pytest.mark.parametrize(
    "model, coef, se",
    [
        (em.log_binomial, ("0.931439", "1.769521", "0.443609"), ("0.39305", "0.38509", "0.19684")),
        (
            em.modified_poisson,
            ("0.924553", "1.777216", "0.489055"),
            ("0.39321", "0.38552", "0.21287"),
        ),
    ],
)
def test_breast_cancer(model, coef, se):
    fit = model("death ~ stage + receptor", em.datasets.load("breast_cancer"), freq="n")
    printed_as(fit.coef.iloc[1:], *coef)
    printed_as(fit.table()["se"].iloc[1:], *se)


def test_british_doctors():
    data = em.datasets.load("british_doctors")
    fit = em.poisson("deaths ~ smoker + age", data, person_time="person_years", level=0.9)
    printed_as(interval(fit["smoker"]), "1.4255", "1.1947", "1.7009")


def test_dotted_names_and_recoded_status():
    fit = em.cox("Surv(time, status == 2) ~ sex + ph.ecog", load("lung"))
    assert list(fit.coef.index) == ["sex", "ph.ecog"] and fit.n == 227
