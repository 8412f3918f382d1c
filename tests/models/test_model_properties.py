import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from support import close, jacobian, load, repeated, same_numbers

import epimodels as em
from epimodels.engines import newton

MODELS = [
    (em.logistic, "y ~ a * b + g + {}"),
    (em.log_binomial, "y ~ a * b + g + {}"),
    (em.linear_risk, "y ~ a * b + g + {}"),
    (em.modified_poisson, "y ~ a * b + g + {}"),
    (em.poisson, "count ~ a * b + g + {} + offset(log(py))"),
    (em.negative_binomial, "count ~ a * b + g + {} + offset(log(py))"),
    (em.linear, "level ~ a * b + g + {}"),
    (em.cox, "Surv(start, stop, event) ~ a * b + g + {} + strata(site)"),
    (em.conditional_logistic, "y ~ a * b + g + {} + strata(family)"),
]
every_model = pytest.mark.parametrize("model, formula", MODELS)


@every_model
@pytest.mark.parametrize("term", ["ns(z, df=2)", "I(z > 0)"])
@pytest.mark.parametrize("robust", [None, True])
def test_counts_equal_repeated_rows_in_any_order(cohort, model, formula, term, robust):
    formula = formula.format(term)
    counted = model(formula, cohort, freq="k", robust=robust)
    shuffled = model(formula, repeated(cohort, "k").sample(frac=1, random_state=1), robust=robust)
    same_numbers(counted, shuffled)
    close([counted.n, counted.loglik], [shuffled.n, shuffled.loglik], 1e-10)


@every_model
def test_scaling_changes_nothing(cohort, model, formula):
    data = cohort.assign(t=cohort.k + cohort.site, income=cohort.w)
    raw = data.assign(t=data.t + 2010, income=data.w * 1e7 + 1e9)
    centred, scaled = (model(formula.format("t + I(t**2) + income"), d) for d in (data, raw))
    close(scaled["a"].estimate, centred["a"].estimate)
    close(scaled.loglik, centred.loglik, 1e-10)
    same_numbers(em.contrast(scaled, "t", (2012, 2015)), em.contrast(centred, "t", (2, 5)), 1e-6)


@every_model
def test_the_scale_of_weights_changes_nothing(cohort, model, formula):
    fits = [
        model(formula.format("z"), cohort.assign(w=(1 + cohort.family % 3) * s), weights="w")
        for s in (1e-9, 1, 1e9)
    ]
    same_numbers(fits[0], fits[1])
    same_numbers(fits[2], fits[1])


@every_model
@pytest.mark.parametrize("seed", range(3))
def test_engines_agree(cohort, model, formula, seed):
    data = cohort.sample(500, replace=True, random_state=seed)
    formula = formula.format("I(z > 0)")
    library = {em.cox: "lifelines", em.conditional_logistic: "newton"}.get(model, "statsmodels")
    fit = model(formula, data, engine=library)
    same_numbers(fit, model(formula, data, engine="newton"), 1e-6)
    assert fit.engine == library
    assert model(formula, data).engine == (
        "newton" if model in (em.log_binomial, em.linear_risk) else library
    )


@every_model
def test_native_objects_hold_the_same_fit(cohort, model, formula):
    fit = model(formula.format("z"), cohort)
    native = fit.native
    assert type(native).__module__.split(".")[0] in ("statsmodels", "lifelines")
    close(native.params_ if model is em.cox else native.params, fit.coef, atol=1e-5)


@every_model
def test_derivatives_are_analytic(cohort, model, formula):
    fitted = model(formula.format("z"), cohort, freq="k")._model
    likelihood, theta = fitted.rebuilt(), fitted.theta + 0.001
    point = likelihood.evaluate(theta)
    close(point.score, jacobian(lambda t: likelihood.evaluate(t).loglik, theta), atol=1e-4)
    # The negative binomial's curvature holds its shape fixed, as its covariance does.
    held = likelihood.at(theta) if model is em.negative_binomial else likelihood
    close(point.curvature, -jacobian(lambda t: held.evaluate(t).score, theta), atol=1e-3)
    total = sum(fitted.sample.freq[rows] @ scores for rows, scores in likelihood.score_rows(theta))
    close(total, point.score, atol=1e-8)


@every_model
def test_the_large_data_path_gives_the_same_numbers(cohort, model, formula, monkeypatch):
    data = pd.concat([cohort.assign(family=cohort.family + 80 * i) for i in range(9)])
    formula = formula.format("z").replace(" + strata(site)", "")
    plain = model(formula, data, engine="newton", robust=True)
    monkeypatch.setattr(newton, "_THINNED_ROWS", 750)
    same_numbers(model(formula, data, engine="newton", robust=True), plain)


def test_cox_keeps_its_digits_when_strata_differ_enormously(cohort):
    formula = "Surv(start, stop, event) ~ a + z + strata(site)"
    shifted = cohort.assign(z=cohort.z + 90 * cohort.site)
    same_numbers(em.cox(formula, shifted, robust=True), em.cox(formula, cohort, robust=True))


def test_splitting_follow_up_changes_nothing(cohort):
    data = cohort.assign(id=cohort.index, start=0)
    late = data.stop > 5
    split = pd.concat([data[~late], data[late].assign(stop=5, event=0), data[late].assign(start=5)])
    whole = em.cox("Surv(stop, event) ~ a + z", data, robust=True)
    pieces = em.cox("Surv(start, stop, event) ~ a + z", split, cluster="id")
    same_numbers(whole, pieces)
    same_numbers(em.standardize(whole, "a", times=9), em.standardize(pieces, "a", times=9))
    close(whole.predict(data[:2], times=9), pieces.predict(data[:2], times=9))


def test_robust_cox_predictions_match_a_standardized_risk(cohort):
    fit = em.cox("Surv(stop, event) ~ a + z", cohort, weights="w", cluster="family")
    person = pd.DataFrame({"a": [1], "z": [0.7]})
    row = em.standardize(fit, "a", times=6, population=person)["risk", "a=1"]
    close(fit.predict(person, times=6)[["estimate", "se"]].iloc[0], [row.estimate, row.se])


def test_labels(cohort):
    table = em.logistic("y ~ a * g + C(site)", cohort, reference={"g": "q", "site": 3}).table()
    assert dict(zip(table.term, table.measure, strict=True)) == {
        "Intercept": "odds",
        **dict.fromkeys(["a", "g[p]", "g[r]", "site[1]", "site[2]"], "OR"),
        **dict.fromkeys(["a:g[p]", "a:g[r]"], "ratio of ORs"),
    }
    assert em.logistic("y ~ g + a:g", cohort)["a:g[p]"].measure == "stratum OR"
    assert em.logistic("y ~ 0 + g", cohort)["g[p]"].measure == "odds"
    assert em.linear_risk("y ~ a * b", cohort)["a:b"].measure == "difference of RDs"
    assert em.poisson("count ~ a", cohort).measure == "CR"
    assert em.logistic("y ~ I(z^2)", cohort)["I(z**2)"].term == "I(z ** 2)"


def test_formulas_read_as_in_r(cohort):
    data = cohort.assign(both=cohort.a * cohort.b, total=cohort.a + (cohort.z > 0))
    for term, column in ("I(a & b)", "both"), ("I((a == 1) + (z > 0))", "total"):
        same_numbers(em.logistic(f"y ~ {term}", data), em.logistic(f"y ~ {column}", data))
    plain = em.logistic("y ~ g", data, reference={"g": "r"})
    same_numbers(em.logistic("y ~ C(g, Treatment('r'))", data), plain)
    same_numbers(em.logistic("y ~ factor(g, levels=c('r', 'p', 'q'))", data), plain)
    same_numbers(
        em.contrast(em.logistic("y ~ C(g, Sum)", data), "g", ("r", "p")),
        em.contrast(plain, "g", ("r", "p")),
    )


def test_env_and_named_surv_arguments(cohort):
    data = cohort.assign(b=cohort.b.where(cohort.index > 9))
    env = {"extra": cohort.z.to_numpy(), "cut": 1}
    same_numbers(
        em.cox("Surv(time=stop, event=event) ~ b + extra + I(w > cut)", data, env=env),
        em.cox("Surv(stop, event) ~ b + z + I(w > 1)", data),
    )


def test_results_are_immutable_and_independent_of_the_data():
    data = load("cohort")
    fit = em.logistic("y ~ a + z", data)
    pd.testing.assert_frame_equal(data, load("cohort"))
    before = em.standardize(fit, "a", by="g")
    data.loc[:, ["z", "g"]] = [0.0, "p"]
    coef = fit.coef
    coef[:] = 0
    same_numbers(em.standardize(fit, "a", by="g"), before)
    assert np.all(fit.coef != 0)
    with pytest.raises(AttributeError):
        fit.n = 3


def test_no_global_state_changes_and_nothing_prints():
    script = """
import pickle, sys, warnings, numpy, pandas
import epimodels as em
assert not {"scipy", "statsmodels", "lifelines", "matplotlib", "patsy"} & set(sys.modules)
state = lambda: (list(warnings.filters), pickle.dumps(numpy.random.get_state()), numpy.geterr())
before = state()
data = em.datasets.load("veteran")
fit = em.logistic("status ~ trt + age", data)
em.standardize(fit, "trt", ci="bootstrap", replicates=5, progress=False)
em.cox("Surv(time, status) ~ trt + ns(age, df=2)", data).native
assert state() == before
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, ""), done.stderr
