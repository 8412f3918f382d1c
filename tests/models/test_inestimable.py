"""Small centres: levels with no events, empty cells and aliased columns."""

import numpy as np
import pandas as pd
import pytest
from support import close, interval, load, noted, numbers, printed_as, r_output, same_numbers

import epimodels as em

R = r_output("study")["limit"]
OMIT = {"inestimable": "omit"}
KEPT = ["a", "z", "centre[2]", "centre[3]"]
FORMULAS = {
    "logistic": "y ~ {}",
    "log_binomial": "y ~ {}",
    "modified_poisson": "y ~ {}",
    "poisson": "count ~ {} + offset(log(py))",
    "negative_binomial": "count ~ {} + offset(log(py))",
    "cox": "Surv(stop, event) ~ {}",
    "conditional_logistic": "y ~ {} + strata(family)",
}
ALL_FORMULAS = FORMULAS | {"linear": "level ~ {}", "linear_risk": "y ~ {}"}


@pytest.fixture
def centres():
    data = load("cohort")
    spared = (data.y == 0) & (data["count"] == 0) & (data.event == 0) & (data.family < 15)
    return data.assign(centre=data.site.where(~spared, 4))


def fit_of(name, terms, data, **options):
    return getattr(em, name)(ALL_FORMULAS[name].format(terms), data, **options)


def indomethacin_trial():
    """The counts by site of Elmunzer and others (2012), as in R's medicaldata."""
    return pd.DataFrame(
        {
            "site": np.repeat(["1_UM", "2_IU", "3_UK", "4_Case"], 2),
            "rx": [0, 1] * 4,
            "cases": [25, 11, 26, 15, 1, 1, 0, 0],
            "n": [87, 77, 207, 206, 12, 10, 1, 2],
        }
    )


def test_a_trial_with_a_site_of_three_patients():
    with pytest.raises(em.EpiError, match=r"'site\[4_Case\]'.*; inestimable='omit'.*firth"):
        em.logistic("cases ~ rx + site", indomethacin_trial(), trials="n")
    with pytest.warns(em.EpiWarning, match=r"Not estimable: site\[4_Case\].*no events \(n = 3\)"):
        fit = em.logistic("cases ~ rx + site", indomethacin_trial(), trials="n", **OMIT)
    printed_as([fit["rx"].estimate, fit["rx"].se], "0.4983317", "0.2559071")
    row = fit["site[4_Case]"]
    assert np.isnan(interval(row)).all() and row.method == "not estimable" and fit.n == 602
    assert "not estimable" in repr(fit) and "not estimable" in [
        t.get_text() for t in fit.plot().texts
    ]


@pytest.mark.parametrize("name", ["logistic", "poisson", "cox", "conditional_logistic"])
def test_the_limit_is_where_r_is_heading(centres, name):
    fit = fit_of(name, "a + z + C(centre)", centres, **OMIT)
    close(fit.coef[KEPT], R[name]["coef"])
    close(fit.vcov.loc[KEPT, KEPT], R[name]["vcov"])
    close(fit.loglik, R[name]["loglik"])
    assert np.isnan(fit.coef["centre[4]"]) and fit.vcov["centre[4]"].isna().all()


@pytest.mark.parametrize("name", FORMULAS)
@pytest.mark.parametrize("options", [{}, {"robust": True}, {"freq": "k"}, {"engine": "newton"}])
@pytest.mark.parametrize("terms", ["a + z + C(centre)", "a + C(centre)"])
def test_the_other_rows_are_those_without_the_level(centres, name, options, terms):
    fit = fit_of(name, terms, centres, **options, **OMIT)
    without = fit_of(name, terms, centres[centres.centre < 4], **options)
    close(
        fit.table().set_index("term").loc[without.table().term, ["estimate", "lower", "se"]],
        without.table()[["estimate", "lower", "se"]],
    )
    same_numbers(em.contrast(fit, "centre", [2, 3]), em.contrast(without, "centre", [2, 3]), 1e-6)


@pytest.mark.parametrize("name", FORMULAS)
def test_a_reference_with_no_events_spoils_only_what_needs_it(centres, name):
    usual = fit_of(name, "a + C(centre)", centres, **OMIT)
    fit = fit_of(name, "a + C(centre)", centres, reference={"centre": 4}, **OMIT)
    assert list(fit.coef.dropna().index) == ["a"] and noted(fit, "reference=")
    close(interval(fit["a"]), interval(usual["a"]))
    close(interval(em.contrast(fit, "centre", [1, 2])["2 vs 1"]), interval(usual["centre[2]"]))
    with pytest.raises(em.EpiError, match="centre=1 against centre=4 is not estimable"):
        em.contrast(fit, "centre")


def test_profile_limits_and_likelihood_ratios(centres):
    fit = fit_of("logistic", "a + z + C(centre)", centres, ci="profile", **OMIT)
    close(interval(fit["a"]), interval(fit.update(subset="centre < 4")["a"]))
    close(fit.aic, R["aic"])
    test = em.compare(fit.update(". ~ a + z"), fit)["chi-square"]
    close(test.estimate, R["ratio_test"])
    assert test.method.endswith("3 df") and fit.joint_tests()["centre"].method == "not estimable"
    robust = fit.update(ci=None, robust=True)
    assert em.compare(robust.update(". ~ a + z"), robust)["chi-square"].method == "not estimable"
    close(em.compare(robust.update(". ~ . - z"), robust)["chi-square"].p, robust["z"].p)


def test_the_level_has_no_risk_in_an_average(centres):
    fit = fit_of("logistic", "a + z + C(centre)", centres, **OMIT)
    close(em.standardize(fit, "a").table().estimate[:2], R["risks"])
    fit = fit_of("cox", "a + z + C(centre)", centres, **OMIT)
    close(em.standardize(fit, "a", times=8).table().estimate[:2], R["cox_risks"])


@pytest.mark.parametrize("name", ["logistic", "log_binomial", "poisson", "cox"])
def test_averages_shrink_by_the_levels_share_and_ratios_do_not(centres, name):
    times = {"times": 8} if name == "cox" else {}
    fit = fit_of(name, "a * b + z + C(centre)", centres, **OMIT)
    without = fit.update(subset="centre < 4")
    size = centres.py if name == "poisson" else centres.a * 0 + 1
    share = size[centres.centre < 4].sum() / size.sum()
    whole, part = (em.standardize(each, "a", **times) for each in (fit, without))
    close(numbers(whole)[:3, 0], share * numbers(part)[:3, 0])
    ratio = "IRR" if name == "poisson" else "RR"
    close(interval(whole[ratio]), interval(part[ratio]))
    for options in ({}, {"marginal": True, **times}):
        whole, part = (em.interaction(each, "a", "b", **options) for each in (fit, without))
        close(interval(whole["RERI"]), interval(part["RERI"]))
        if "IC" in whole:
            close(whole["IC"].estimate, share * part["IC"].estimate)
    with pytest.warns(em.EpiWarning, match="No limits for"):
        predicted = fit.predict(centres, **times)
    assert (predicted.estimate[centres.centre == 4] == 0).all()
    close(predicted[centres.centre < 4], without.predict(**times))
    with pytest.raises(em.EpiError, match=r"not estimable.*centre\[4\]"):
        em.standardize(fit, "centre", **times)


def test_a_saturated_model_with_zero_and_full_cells_is_the_hand_calculation():
    table = pd.DataFrame(
        {
            "g": list("ppqqrr"),
            "x": [0, 1] * 3,
            "y": [0, 4, 5, 9, 6, 8],
            "n": [10, 10, 20, 20, 12, 8],
        }
    )
    result = em.standardize(em.logistic("y ~ x * g", table, trials="n", **OMIT), "x")
    share = np.array([20, 40, 20]) / 80
    for x, arm in table.groupby("x"):
        risks, n = (arm.y / arm.n).to_numpy(), arm.n.to_numpy()
        risk = share @ risks
        variance = share**2 @ (risks * (1 - risks) / n) + share @ (risks - risk) ** 2 / 80
        close(
            [result["risk", f"x={x}"].estimate, result["risk", f"x={x}"].se], [risk, variance**0.5]
        )


def test_a_group_with_no_events_has_no_effect_of_its_own(centres):
    fit = fit_of("logistic", "a * C(centre)", centres, **OMIT)
    with pytest.warns(em.EpiWarning, match="Not estimable in group 4"):
        result = em.standardize(fit, "a", by="centre")
    assert result["risk", "a=1", 4].estimate == 0 and np.isnan(result["RD", 4].estimate)
    without = em.standardize(fit.update(subset="centre < 4"), "a", by="centre")
    close(result["RD: 1 vs 0"].p, without["RD: 1 vs 0"].p)
    with pytest.raises(em.EpiError, match="not estimable"):
        em.interaction(fit, "a", "centre")


def test_one_cause_can_spare_a_centre_that_another_does_not(centres):
    first, second = (
        em.cox("Surv(stop, cause) ~ a + C(centre)", centres, event=k, **OMIT) for k in (1, 2)
    )
    one, two = (
        em.standardize(fit, "a", times=8, competing=other, by="centre")["risk", "a=0", 4].estimate
        for fit, other in [(first, second), (second, first)]
    )
    assert one == 0
    close(two, second.predict({"a": [0], "centre": [4]}, times=8).estimate.iloc[0])


@pytest.mark.parametrize("name", ALL_FORMULAS)
def test_a_redundant_term_is_left_out(cohort, name):
    data = cohort.assign(twice=2 * cohort.z + 1, north=cohort.site == 1, same=3)
    with pytest.warns(em.EpiWarning, match="twice, which is collinear with z"):
        fit = fit_of(name, "a + z + C(site) + twice + north + same", data, **OMIT)
    plain = fit_of(name, "a + z + C(site)", data)
    close(fit.coef.dropna(), plain.coef)
    close([fit.aic, fit.joint_tests()["site"].p], [plain.aic, plain.joint_tests()["site"].p])
    assert list(fit.coef.index[fit.coef.isna()]) == ["twice", "north", "same"]
    same_numbers(em.contrast(fit, "a"), em.contrast(plain, "a"))
    for exposure in ("z", "twice"):
        with pytest.raises(em.EpiError, match="not estimable"):
            em.contrast(fit, exposure, (0, 1))


def test_an_empty_cell_spoils_only_the_rows_that_compare_it(cohort):
    data = cohort[~((cohort.a == 1) & (cohort.g == "p"))]
    fit = em.logistic("y ~ a * g", data, **OMIT)
    assert list(fit.coef.dropna().index) == ["Intercept", "g[q]", "g[r]"]
    within = em.logistic("y ~ a", data[data.g == "q"])
    close(interval(em.contrast(fit, "a", at={"g": "q"})["OR"]), interval(within["a"]))
    close(fit.joint_tests()["a:g"].p, em.logistic("y ~ a * g", data[data.g != "p"])["a:g[r]"].p)
    close(fit.predict().estimate, data.groupby(["a", "g"]).y.transform("mean"))
    for call in (lambda: em.standardize(fit, "a"), lambda: fit.predict({"a": [1], "g": ["p"]})):
        with pytest.raises(em.EpiError, match="not estimable"):
            call()
    assert em.standardize(fit, "a", population="exposed")["RD"].se > 0


@pytest.mark.parametrize("name", ["logistic", "conditional_logistic"])
def test_an_indicator_with_only_events(cohort, name):
    data = cohort.assign(rare=1 + ((cohort.y == 1) & (cohort.family < 5)))
    fit = fit_of(name, "a + rare", data, **OMIT)
    assert noted(fit, "only events")
    close(interval(fit["a"]), interval(fit_of(name, "a", data[data.rare == 1])["a"]))


@pytest.mark.parametrize("name", ["logistic", "poisson", "cox", "conditional_logistic"])
@pytest.mark.parametrize("options", [{}, OMIT])
def test_separation_by_a_continuous_term_stays_an_error(centres, name, options):
    data = centres.assign(dose=(centres.centre == 4) * centres.w)
    with pytest.raises(em.EpiError, match="no finite estimate for 'dose'") as caught:
        fit_of(name, "a + dose", data, **options)
    assert "omit" not in str(caught.value)


def test_the_other_verbs_take_such_a_fit(centres):
    fit = fit_of("cox", "a + z + C(centre)", centres, **OMIT)
    without = fit.update(subset="centre < 4")
    same_numbers(*(em.proportional_hazards(f, transform="identity") for f in (fit, without)))
    close(fit.baseline_hazard(), without.baseline_hazard())
    close(fit.native.params_, fit.coef.dropna(), atol=1e-5)
    logistic = fit_of("logistic", "a + C(centre)", centres, **OMIT)
    close(logistic.native.params, logistic.coef.dropna())
    close(em.confounding(logistic, "a")["conditional"].estimate, logistic["a"].estimate)


def test_bootstrap_replicates_take_the_limit():
    trial = indomethacin_trial()
    for data, options in (trial[:6], {}), (trial, OMIT):
        fit = em.logistic("cases ~ rx + site", data, trials="n", **options)
        result = em.standardize(fit, "rx", ci="bootstrap", replicates=300, seed=1)
        assert noted(result, "; 0 failed")
        close(result["RD"].se, em.standardize(fit, "rx")["RD"].se, 0.15)


@pytest.mark.parametrize("name", FORMULAS)
def test_such_a_replicate_is_a_refit_with_the_level_omitted(centres, name):
    # One person gives the centre its events, so about a third of resamples lose them.
    lone = centres.index[(centres.y == 1) & (centres["count"] > 0) & (centres.event == 1)][0]
    data = centres.assign(centre=centres.centre.where(centres.index != lone, 4))
    fit = fit_of(name, "a * b + C(centre)", data)
    draws = {
        seed: [fit._model.spec.sampling().draw(np.random.default_rng([seed, 1, i])) for i in (0, 1)]
        for seed in range(30)
    }
    place = list(fit._model.sample.positions).index(lone)
    seed = next(s for s, pair in draws.items() if not (pair[0][place] or pair[1][place]))
    if name == "conditional_logistic":
        data, counts, options, measure = (
            data.iloc[fit._model.sample.positions],
            "set_freq",
            {},
            "RERI",
        )
    else:
        counts, options, measure = "freq", {"marginal": True}, "IC"
        options |= {"times": 8} if name == "cox" else {}
    row = em.interaction(fit, "a", "b", ci="bootstrap", replicates=2, seed=seed, **options)[measure]
    refits = [
        fit_of(name, "a * b + C(centre)", data.assign(k=k), **{counts: "k"}, **OMIT)
        for k in draws[seed]
    ]
    expected = [em.interaction(each, "a", "b", **options)[measure].estimate for each in refits]
    close([row.lower, row.upper], sorted(expected), atol=1e-6)


@pytest.mark.parametrize("seed", range(25))
def test_sparse_tables_agree_with_a_vanishing_penalty(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {name: rng.choice(list("pqrs"), 30, p=[0.5, 0.3, 0.1, 0.1]) for name in "uv"}
    )
    data["y"] = rng.random(30) < 0.3
    fit = em.logistic("y ~ u + v", data, **OMIT)
    x, beta = pd.get_dummies(data[["u", "v"]]).to_numpy(float), 0
    for _ in range(200):
        risk = 1 / (1 + np.exp(-x @ (beta + np.zeros(x.shape[1]))))
        curvature = (x.T * risk * (1 - risk)) @ x + 1e-9 * np.eye(x.shape[1])
        beta = beta + 0.5 * np.linalg.solve(curvature, x.T @ (data.y - risk) - 1e-9 * beta)
    close(fit.predict().estimate, risk, atol=1e-6)
