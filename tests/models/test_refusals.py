import numpy as np
import pandas as pd
import pytest
from support import close, load, noted, table_frame

import epimodels as em
from epimodels.engines import newton
from epimodels.formula import limits


@pytest.mark.parametrize(
    "model, formula, options, message",
    [
        (em.logistic, "y ~ a + leak", {}, "'leak'.*separation.*firth=True"),
        (em.logistic, "y ~ a + z + rare", {}, "for 'rare' because"),
        (em.logistic, "y ~ a + z + rare", {"engine": "statsmodels"}, "for 'rare' because"),
        (em.cox, "Surv(stop, event) ~ a + spared", {}, "'spared'.*monotone"),
        (em.cox, "Surv(exact, event) ~ a + I(exact / 2)", {}, "monotone|converge"),
        (em.cox, "Surv(stop, event) ~ a + site + strata(site)", {}, "'site'.*within the strata"),
        (em.conditional_logistic, "y ~ a + site + strata(site)", {}, "'site'.*within matched sets"),
        (em.logistic, "zero ~ a", {}, "'zero' has no events"),
        (em.cox, "Surv(stop, zero) ~ a", {}, "'zero' has no events"),
        (em.logistic, "I(zero + 1) ~ a", {}, "only events"),
        (em.logistic, "y ~ zero", {}, "'zero' is constant"),
        (em.logistic, "y ~ a * I(b > a)", {}, "empty cell"),
        (em.logistic, "y ~ endless", {}, r"'endless' is infinite.*index 2\)"),
        (em.logistic, "y ~ log(z)", {}, r"log\(z\)' is infinite, undefined"),
        (em.logistic, "y ~ void", {}, "no rows are left.*void: 600"),
        (em.logistic, "y ~ name", {}, "'name' has 600 levels.*identifier"),
        (em.logistic, "y ~ C(family) * C(stop)", {}, "columns or more.*family:stop"),
        (em.logistic, "y ~ spelt", {}, "differ only in case"),
        (em.logistic, "y ~ date", {}, "dates"),
        (em.logistic, "y ~ a + (1 | site)", {}, "random effects"),
        (em.logistic, "y ~ a +", {}, "cannot read the formula"),
        (em.logistic, "y ~ ''''", {}, "cannot read the formula"),
        (em.logistic, "y ~ y", {}, "both the outcome"),
        (em.logistic, "y ~ a + strata(site)", {}, "conditional_logistic"),
        (em.logistic, "y ~ a", {"freq": "w"}, "not a whole number.*weights="),
        (em.logistic, "y ~ a", {"weights": "z"}, "negative"),
        (em.logistic, "y ~ a", {"weights": "w", "robust": False}, "robust=False"),
        (em.logistic, "y ~ a", {"cluster": "a"}, "robust variance of 'a' is zero"),
        (em.logistic, "y ~ a", {"robust": True, "ci": "profile"}, "robust variance.*profile"),
        (em.logistic, "y ~ g", {"reference": {"g": "s"}}, "no level 's'"),
        (em.logistic, "y ~ z", {"reference": {"z": 0}}, r"C\(z\)"),
        (em.logistic, "y ~ a", {"level": 95}, "level=0.95"),
        (em.logistic, "count ~ a", {"trials": "k"}, "exceeds trials"),
        (em.logistic, "y ~ a", {"engine": "lifelines"}, "cannot fit"),
        (em.poisson, "level ~ a", {}, "whole number"),
        (em.poisson, "count ~ a", {"person_time": "b"}, "events but zero person-time"),
        (em.log_binomial, "y ~ 0 + z", {}, "keep the intercept"),
        (em.linear, "I(2 * z) ~ z", {}, "exactly"),
        (em.cox, "y ~ a", {}, "Surv"),
    ],
)
def test_errors_name_the_cause(cohort, model, formula, options, message):
    data = cohort.assign(
        leak=cohort.y + cohort.w / 10,
        rare=(cohort.y == 1) & (cohort.family == 1),
        spared=(cohort.event == 0) & (cohort.family < 9),
        zero=0,
        endless=cohort.z.where(cohort.index != 2, np.inf),
        void=np.nan,
        name=[f"person {i}" for i in cohort.index],
        spelt=cohort.g.replace({"p": "Q "}),
        date=pd.Timestamp("2020-01-01"),
    )
    with pytest.raises(em.EpiError, match=message) as caught:
        model(formula, data, **options)
    assert isinstance(caught.value, ValueError | RuntimeError)


def test_empty_data_and_wrong_types(cohort):
    with pytest.raises(ValueError, match="no rows"):
        em.logistic("y ~ a", cohort[:0])
    with pytest.raises(TypeError, match="em.read"):
        em.logistic("y ~ a", "cohort.csv")
    with pytest.raises(TypeError, match="name of a column"):
        em.logistic("y ~ a", cohort, weights=cohort.w)


def test_non_convergence(cohort, monkeypatch):
    monkeypatch.setattr(newton, "MAX_ITERATIONS", 1)
    with pytest.raises(RuntimeError, match="did not converge.*'a'"):
        em.logistic("y ~ a", cohort, engine="newton")


def test_a_design_beyond_memory_is_refused(cohort, monkeypatch):
    monkeypatch.setattr(limits, "available_memory", lambda: 100_000)
    monkeypatch.setattr(limits, "_NOT_WORTH_ASKING_BYTES", 0)
    with pytest.raises(em.EpiError, match="too large.*'family'"):
        em.logistic("y ~ z + C(family)", cohort)


@pytest.mark.parametrize("engine", ["auto", "newton"])
@pytest.mark.parametrize(
    "cells", [(999, 1, 1, 999), (9, 1, 1, 10**7), (10**9, 1, 1, 10**9), (1, 10**6, 5, 5)]
)
def test_huge_finite_effects_are_accepted(cells, engine):
    a, b, c, d = cells
    row = em.logistic("y ~ x", table_frame(*cells), freq="n", engine=engine)["x"]
    close([row.estimate, row.se], [a * d / (b * c), sum(1 / n for n in cells) ** 0.5])


def test_an_outlier_is_not_separation(cohort):
    case = cohort.index[cohort.y == 1][0]
    fit = em.logistic("y ~ z", cohort.assign(z=cohort.z.where(cohort.index != case, 99999)))
    close(fit.coef, em.logistic("y ~ z", cohort.drop(case)).coef)


def test_cautions(birthwt, cohort):
    assert noted(
        em.logistic("low ~ age + lwt + smoke + C(race) + ht + ui", birthwt), "59 events for 7"
    )
    with pytest.warns(em.EpiWarning, match="Only 3 clusters"):
        em.logistic("y ~ a", cohort, cluster="site")
    assert noted(
        em.poisson("Claims ~ C(District)", load("insurance"), person_time="Holders"),
        "overdispersed",
    )
    empty = cohort.assign(py=cohort.py.where(cohort["count"] > 0, 0))
    assert noted(em.poisson("count ~ a + offset(log(py))", empty), "zero person-time and no events")
