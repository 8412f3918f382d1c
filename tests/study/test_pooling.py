"""Rubin's rules against mice, mitml and mitools, and by hand for the derived measures."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logit
from support import close, interval, load, noted, numbers, r_output, same_numbers

import epimodels as em

R = r_output("surveys")
LONG = load("imputed").astype({"site": "category"})
FRAMES = [frame for number, frame in LONG.groupby(".imp") if number]


@pytest.fixture(scope="module")
def filled():
    return em.imputations(LONG, by=".imp")


def by_hand(rows, forward=np.asarray, back=np.asarray, slope=lambda value: 1):
    centres = forward([row.estimate for row in rows])
    within = np.mean([(row.se * slope(row.estimate)) ** 2 for row in rows])
    return back(centres.mean()), np.sqrt(within + (1 + 1 / len(rows)) * centres.var(ddof=1))


@pytest.mark.parametrize(
    "function, outcome", [("logistic", "y"), ("linear", "time"), ("cox", "Surv(time, event)")]
)
def test_coefficients_equal_mice(filled, function, outcome):
    fit, expected = (
        getattr(em, function)(f"{outcome} ~ a + z + site", filled),
        R["pooled"][function],
    )
    close(fit.coef, expected["coef"])
    close(np.sqrt(np.diag(fit.vcov)), expected["se"])
    close(fit.table().fmi, expected["fmi"])
    t = np.abs(expected["coef"]) / expected["se"]
    close(fit.table().p, 2 * stats.t.sf(t, expected["df"]))


def test_the_d1_test_equals_mitml(filled):
    large = em.logistic("y ~ a + z + site", filled)
    test, (statistic, k, df, p) = em.compare(large.update("y ~ a"), large)["F"], R["d1"]
    close([test.estimate, test.p], [statistic, p])
    assert test.method == f"D1, F on {k} and {df:.6g} df"
    close(large.joint_tests()["z"].p, large["z"].p)
    close(large.joint_tests()["site"].p, em.compare(large.update(". ~ . - site"), large)["F"].p)


def test_an_imputed_survey_equals_mitools(filled):
    fit = em.logistic("y ~ a + z", em.survey(filled, weights="w", strata="stratum", psu="psu"))
    close(fit.coef, R["pooled"]["survey"]["coef"])
    close(fit.vcov, R["pooled"]["survey"]["vcov"])
    row = fit["a"]
    assert np.log(row.upper / row.estimate) / row.se > stats.t.ppf(0.975, 6)


def competing(data):
    data = data if isinstance(data, em.StudyData) else data.copy()
    one, other = (em.cox(f"Surv(time, event * (y == {k})) ~ a + z", data) for k in (0, 1))
    return em.standardize(one, "a", times=10, competing=[other])


@pytest.mark.parametrize(
    "analysis, labels",
    [
        (lambda d: em.standardize(em.logistic("y ~ a * z", d), "a"), "RD"),
        (lambda d: em.standardize(em.logistic("y ~ a * z", d), "a"), "RR"),
        (lambda d: em.standardize(em.logistic("y ~ a * z", d), "a"), ("risk", "a=1")),
        (lambda d: em.standardize(em.logistic("y ~ a * z", d), "a", by="site"), ("RD", 2)),
        (lambda d: em.contrast(em.logistic("y ~ a * z", d), "a", at={"z": 1}), "OR"),
        (lambda d: em.interaction(em.logistic("y ~ a * z", d), "a", "z", {"z": (0, 1)}), "RERI"),
        (lambda d: em.confounding(em.logistic("y ~ a + z", d), "a"), "standardized"),
        (lambda d: em.crosstab("y ~ site", d), ("RR", "2 vs 1")),
        (lambda d: em.crosstab("event ~ site", d, person_time="time"), ("IRR", "2 vs 1")),
        (competing, "RD"),
    ],
)
def test_each_effect_is_pooled_on_the_scale_of_its_interval(filled, analysis, labels):
    row, each = analysis(filled)[labels], [analysis(frame)[labels] for frame in FRAMES]
    if row.measure == "risk":
        estimate, se = by_hand(each, logit, expit, lambda p: 1 / p / (1 - p))
        se *= estimate * (1 - estimate)
    else:
        estimate, se = by_hand(each, *[np.log, np.exp] * (row.measure in ("RR", "OR", "IRR")))
    close([row.estimate, row.se], [estimate, se])
    assert 0 < row.fmi < 1 and row.lower < row.estimate < row.upper


def test_predictions_are_pooled_on_the_link_scale(filled):
    fit = em.logistic("y ~ z", filled)
    intercept = fit["Intercept"]
    found = fit.predict({"z": [0]}).iloc[0]
    close([*found[:3], found.fmi], [*expit(np.log(interval(intercept))), intercept.fmi])
    risks = em.cox("Surv(time, event) ~ z", filled).predict(times=[0, 10])
    assert (risks[risks.time == 0].upper == 0).all() and (risks[risks.time == 10].se > 0).all()


def test_with_no_covariates_the_table_and_the_g_formula_agree_with_the_fit(filled):
    fit = em.logistic("y ~ site", filled)
    for result in (em.crosstab("y ~ site", filled), em.standardize(fit, "site")):
        row = result["OR", "3 vs 1"]
        close(interval(row), interval(fit["site[3]"]))
    close(em.confounding(fit, "site")["confounding", "2 vs 1"].estimate, 1)


def test_complete_variables_lose_nothing(filled):
    pooled, plain = em.logistic("y ~ a", filled), em.logistic("y ~ a", FRAMES[0])
    close(numbers(pooled)[:, [0, 3]], numbers(plain)[:, [0, 3]])
    assert pooled["a"].fmi < 0.011 and not noted(pooled, "too few")


@pytest.mark.parametrize("term", ["bs(z, df=4)", "rcs(z, 3)", "qcut(z, 3)", "scale(z)"])
def test_knots_are_shared_so_the_order_of_imputations_does_not_matter(term):
    fits = [em.logistic(f"y ~ {term}", em.imputations(each)) for each in (FRAMES, FRAMES[::-1])]
    same_numbers(*fits, rtol=1e-6)


def test_the_complete_case_n_and_a_small_m_are_reported(filled):
    fit, complete = em.logistic("y ~ a + z + site", filled), len(LONG[LONG[".imp"] == 0].dropna())
    assert fit.n == 200 and f"{complete} complete cases" in repr(fit) and "FMI" in repr(fit)
    for result in (fit, em.standardize(fit, "a"), em.contrast(fit, "z", (0, 1))):
        assert noted(result, f"n = 200, where the complete-case n is {complete}")
        assert "Rubin's rules" in result._content.methods and "FMI" in str(result.explain())
    assert noted(fit, "6 imputations are too few")


def test_a_subset_on_an_imputed_variable_is_taken_in_each(filled):
    each = [em.logistic("y ~ a", frame[frame.z > 0])["a"] for frame in FRAMES]
    fit = em.logistic("y ~ a", filled.subset("z > 0"))
    close([fit["a"].estimate, fit["a"].se], by_hand(each, np.log, np.exp))
    same_numbers(em.logistic("y ~ a", filled).update(subset="z > 0"), fit)


def test_frames_come_back_as_given_and_results_are_stored(filled):
    for ours, theirs in zip(filled.frames(), FRAMES, strict=True):
        pd.testing.assert_frame_equal(ours, theirs.drop(columns=".imp").set_axis(ours.index))
    fit = em.logistic("y ~ a + z", filled)
    same_numbers(em.standardize(pickle.loads(pickle.dumps(fit)), "a"), em.standardize(fit, "a"))
    close(em.Result.from_json(fit.to_json()).table().fmi, fit.table().fmi)


def test_splitting_follow_up_keeps_the_imputations(filled):
    episodes = em.split_time(filled, "Surv(time, event)", {"period": [5]})
    split = em.cox("Surv(start, stop, event) ~ z + site", episodes, id="id")
    same_numbers(split, em.cox("Surv(time, event) ~ z + site", filled))
