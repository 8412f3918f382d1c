import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit
from scipy.stats import chi2
from support import Z, close, interval, jacobian, load, noted, r_output, table_frame

import epimodels as em

R = r_output("checks")


def matches(fit, expected):
    close(fit.coef, expected["coef"])
    close(fit.vcov, expected["vcov"])


def test_firth_against_brglm2(birthwt):
    matches(em.logistic("low ~ smoke + ht + lwt", birthwt, firth=True), R["firth"])
    matches(em.logistic("low ~ smoke + I(bwt / 1000)", birthwt, firth=True), R["firth_separated"])


@pytest.mark.parametrize("cells", [(0, 20, 16, 64), (5, 0, 0, 7), (30, 44, 29, 86)])
def test_firth_adds_a_half_to_each_cell(cells):
    a, b, c, d = np.add(cells, 0.5)
    fit = em.logistic("y ~ x", table_frame(*cells), freq="n", firth=True)
    close(fit["x"].estimate, a * d / (b * c), 1e-9)
    close(interval(em.contrast(fit, "x")["OR"]), interval(fit["x"]))
    standardized = em.standardize(fit, "x")
    close(standardized["risk", "x=1"].estimate, a / (a + b))
    assert noted(standardized, "toward one half")


def test_penalized_profile_limits_and_p(birthwt):
    data = birthwt.assign(rare=(birthwt.low == 1) & (birthwt.age == 20))
    fit = em.logistic("low ~ rare + smoke", data, firth=True)
    x, y = np.column_stack([np.ones(189), data.rare, data.smoke]), data.low.to_numpy()

    def penalized(beta):
        p = expit(x @ beta)
        return (
            np.log(np.where(y, p, 1 - p)).sum() + np.linalg.slogdet(x.T * (p * (1 - p)) @ x)[1] / 2
        )

    def deviance(value):
        found = minimize(lambda free: -penalized(np.insert(free, 1, value)), [0, 0], tol=1e-9)
        return 2 * (penalized(fit.coef.to_numpy()) + found.fun)

    row = fit["rare"]
    assert row.method == "penalized profile"
    close([deviance(np.log(row.lower)), deviance(np.log(row.upper))], [Z**2] * 2)
    close(row.p, chi2.sf(deviance(0), 1))
    likelihood, theta = fit._model.rebuilt(), fit._model.theta
    close(
        likelihood.evaluate(theta).curvature,
        -jacobian(lambda t: likelihood.evaluate(t).score, theta),
        atol=1e-5,
    )


@pytest.mark.parametrize(
    "model, formula",
    [("logistic", "y ~ a + b + z"), ("poisson", "count ~ a + b + z + offset(log(py))")],
)
def test_profile_against_confint(cohort, model, formula):
    table = getattr(em, model)(formula, cohort, ci="profile").table()
    close(np.log(table[["lower", "upper"]]), R[f"profile_{model}"]["limits"], atol=1e-6)
    close(table.p[1:], R[f"profile_{model}"]["p"])


@pytest.mark.parametrize("model", [em.logistic, em.log_binomial, em.linear_risk])
def test_a_profile_fit_tests_terms_by_likelihood_ratio(birthwt, model):
    fit = model("low ~ lwt + ht + C(race)", birthwt, ci="profile")
    close(
        fit.joint_tests()["race"].estimate,
        2 * (fit.loglik - model("low ~ lwt + ht", birthwt).loglik),
    )


def test_cox_profile(cohort):
    row = em.cox("Surv(stop, event) ~ a + z", cohort, ci="profile")["a"]
    close(np.log([row.lower, row.upper]), R["profile_cox"])


def test_conditional_logistic_against_clogit():
    data = load("matched")
    fit = em.conditional_logistic("case ~ a * b + z + strata(set)", data)
    matches(fit, R["clogit"])
    close(fit.loglik, R["clogit"]["loglik"])
    assert noted(fit, f"{(data.groupby('set').case.nunique() == 1).sum()} uninformative sets")
    with pytest.raises(em.EpiError, match="baseline risk"):
        em.standardize(fit, "a")


def test_matched_pairs_are_mcnemar():
    pairs = [(1, 0)] * 25 + [(0, 1)] * 10 + [(1, 1)] * 7
    data = pd.DataFrame({"x": np.ravel(pairs), "y": [1, 0] * 42, "pair": np.repeat(range(42), 2)})
    row = em.conditional_logistic("y ~ x + strata(pair)", data)["x"]
    close([row.estimate, row.se], [2.5, (1 / 25 + 1 / 10) ** 0.5])
    close(em.conditional_logistic("y ~ x + strata(pair)", data, robust=True)["x"].se, row.se)
    profile = em.conditional_logistic("y ~ x + strata(pair)", data, ci="profile")["x"]
    loglik = [25 * np.log(odds) - 35 * np.log1p(odds) for odds in interval(profile)]
    close(2 * (loglik[0] - np.array(loglik[1:])), [Z**2] * 2)


def test_one_large_set_gives_the_conditional_mle():
    fit = em.conditional_logistic(
        "y ~ x + strata(s)", table_frame(900, 1100, 700, 1500, s=1), freq="n"
    )
    close(fit["x"].estimate, em.two_by_two(900, 1100, 700, 1500, ci="exact")["OR"].estimate)


def test_pearson_dispersion(cohort):
    matches(
        em.poisson("count ~ a + z", cohort, person_time="py", dispersion="pearson"),
        R["quasipoisson"],
    )


@pytest.mark.parametrize("case", R["zph"], ids=lambda case: str(list(case.values())[:4]))
def test_proportional_hazards_against_cox_zph(cohort, case):
    fit = em.cox(
        case["formula"], cohort, ties=case["ties"], weights="w" if case["weighted"] else None
    )
    table = em.proportional_hazards(fit, transform=case["transform"]).table()
    assert list(table.term) == ["a", "z", "g", "global"]
    close(table[["estimate", "p"]], np.array(case["table"])[:, [0, 2]])


def test_schoenfeld_plot_shows_cox_zph_residuals(cohort):
    axes = em.proportional_hazards(em.cox("Surv(stop, event) ~ a + z", cohort)).plot(kind="z")
    close(np.sort(axes.lines[0].get_ydata()), R["schoenfeld"])


def test_compare_against_anova(cohort):
    small, large = (em.logistic(f, cohort) for f in ("y ~ a", "y ~ a + z + g"))
    result = em.compare(small, large, exposure="a")
    close([result["chi-square"].estimate, result["chi-square"].p], R["anova"]["test"])
    close([result["AIC", name].estimate for name in ("crude", "model 1")], R["anova"]["aic"])
    assert interval(result["OR", "model 1"]) == interval(large["a"])
    joint = large.joint_tests()["g"]
    close([joint.estimate, joint.p], R["anova"]["joint"])
    assert f"{joint.p:.3f} (joint)" in repr(large)
    row = em.compare(*(em.cox(f"Surv(stop, event) ~ {t}", cohort) for t in ("a", "a + z")))[
        "chi-square"
    ]
    close([row.estimate, row.p], R["anova"]["cox"])


def test_compare_tests_only_what_is_valid(cohort):
    fit = em.logistic("y ~ a", cohort)
    with pytest.raises(em.EpiError, match="different rows"):
        em.compare(fit, em.logistic("y ~ a + z", cohort[1:]))
    with pytest.raises(em.EpiError, match="kind of model"):
        em.compare(fit, em.log_binomial("y ~ a + z", cohort))
    assert "chi-square" not in em.compare(fit, em.logistic("y ~ b + z", cohort))
    small, large = (em.modified_poisson(f, cohort) for f in ("y ~ a", "y ~ a + g"))
    robust = em.compare(small, large)
    assert "AIC" not in robust
    close(robust["chi-square"].estimate, large.joint_tests()["g"].estimate)
