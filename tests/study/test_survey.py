"""Survey designs against R's survey, and against answers known without computing."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import close, interval, jacobian, load, noted, printed_as, r_output, same_numbers

import epimodels as em

R = r_output("surveys")
BOTH = {"strata": "stratum", "psu": "psu"}
FPC = BOTH | {"fpc": "psus"}
DESIGNS = {
    "weights": {},
    "strata": {"strata": "stratum"},
    "clusters": {"psu": "house"},
    "both": BOTH,
    "fpc": FPC,
    "stages": {"strata": "stratum", "psu": ["psu", "house"], "fpc": ["psus", "houses"]},
    **{rule: FPC | {"lonely": rule} for rule in ("remove", "adjust", "average")},
    "JK1": {"psu": "house", "method": "JK1"},
    "JKn": FPC | {"method": "JKn"},
    "BRR": {"replicate_weights": "half[0-9]+", "method": "BRR"},
    "Fay": {"replicate_weights": "rep[0-9]+", "method": "Fay", "rho": 0.5},
    "SDR": {"replicate_weights": [f"rep{r}" for r in range(1, 13)], "method": "SDR"},
    "bootstrap": {"replicate_weights": "rep[0-9]+", "method": "bootstrap"},
}
MODELS = {
    "logistic": "y ~ a + z",
    "modified_poisson": "y ~ a + z",
    "log_binomial": "y ~ a + b",
    "linear_risk": "y ~ a + b",
    "poisson": "count ~ a + z + offset(log(py))",
    "linear": "score ~ a + z",
    "cox": "Surv(time, event) ~ a + z",
}
DOMAIN = "z > -0.8 and not (stratum == 2 and psu == 1)"


@pytest.fixture
def data():
    return load("survey")


@pytest.fixture
def design(data):
    return em.survey(data, weights="w", **BOTH)


@pytest.fixture(scope="module")
def nhanes():
    return em.datasets.load("nhanes")


@pytest.mark.parametrize("part", ["all", "domain"])
@pytest.mark.parametrize("name", DESIGNS)
def test_coefficients_and_covariances_equal_svyglm_and_svycoxph(data, name, part):
    if "lonely" in DESIGNS[name]:
        data = data[~((data.stratum == 1) & (data.psu == 2))]
    design, expected = em.survey(data, weights="w", **DESIGNS[name]), R[name][part]
    design = design if part == "all" else design.subset(DOMAIN)
    assert design["degrees of freedom"].estimate == expected["df"]
    for function, formula in MODELS.items():
        fit = getattr(em, function)(formula, design, engine="newton")
        close(fit.coef, expected[function]["coef"])
        # A covariance near zero is judged against its two standard errors.
        units = np.outer(*[np.sqrt(np.diag(expected[function]["vcov"]))] * 2)
        close(fit.vcov / units, expected[function]["vcov"] / units, 0, atol=1e-6)


def test_nhanes(nhanes):
    formula = "high_cholesterol ~ female + age_group + race"
    design = em.survey(nhanes, weights="w", **BOTH)
    row = em.logistic(formula, design)["female"]
    printed_as(
        [*np.log(interval(row)), row.se], "0.2127605", "0.0333899", "0.3921311", "0.08461257"
    )
    jackknife = em.logistic(formula, em.survey(nhanes, weights="w", **BOTH, method="JKn"))
    printed_as(jackknife["female"].se, "0.0846822")
    printed_as(em.standardize(jackknife, "female")["RD"].se, "0.00786")
    difference = em.standardize(em.logistic(formula, design), "female")["RD"]
    printed_as([difference.estimate, difference.se], "0.02019075", "0.0078537")
    domain = design.subset("race == 'Black' and age_group == '60+'")
    printed_as(em.logistic("high_cholesterol ~ female", domain)["female"].se, "0.3627854")


def test_limits_and_tests_use_the_designs_degrees_of_freedom(design):
    fit, df = em.logistic("y ~ a + C(site)", design), R["both"]["all"]["df"]
    row = fit["a"]
    close(np.log(row.upper / row.estimate) / row.se, stats.t.ppf(0.975, df))
    test = fit.joint_tests()["site", "F"]
    close([test.estimate, test.p], R["test"])
    close(em.compare(fit.update("y ~ a"), fit)["F"].p, test.p)
    close(interval(em.contrast(fit, "a")["OR"]), interval(row))
    assert noted(fit, f"design's {df} degrees") and "Taylor" in fit._content.methods


@pytest.mark.parametrize("name", ["both", "stages", "JKn", "Fay"])
def test_with_no_covariates_every_route_gives_the_weighted_risks(data, name):
    design = em.survey(data, weights="w", **DESIGNS[name])
    fit, table = em.logistic("y ~ a", design), em.crosstab("y ~ a", design)
    standardized = em.standardize(fit, "a")
    for labels in (("risk", "a=0"), ("risk", "a=1"), "RD", "RR", "OR"):
        close(interval(standardized[labels]), interval(table[labels]))
    close(table["risk", "a=1"].estimate, np.average(data.y, weights=data.w * data.a))
    close(em.confounding(fit, "a")["confounding"].estimate, 1)
    if "method" not in DESIGNS[name]:
        close(interval(table["OR"]), interval(fit["a"]))
        close(fit.predict({"a": [1]}).iloc[0, :3], interval(table["risk", "a=1"]))
        close(table["F"].p, fit["a"].p)


def test_tables_equal_svymean_and_svyratio(design):
    table, covariance = em.crosstab("y ~ a", design), np.array(R["risks"]["vcov"])
    close([table["risk", f"a={i}"].se for i in (0, 1)], np.sqrt(np.diag(covariance)))
    close(table["RD"].se, np.sqrt([1, -1] @ covariance @ [1, -1]))
    rate = em.crosstab("count ~ a", design, person_time="py", per=100)["rate", "a=1"]
    close([rate.estimate, rate.se], 100 * np.array(R["rate"]))


def test_replicates_repeat_the_whole_g_formula(data):
    fit = em.logistic("y ~ a + z", em.survey(data, weights="w", **DESIGNS["JKn"]))
    close(em.standardize(fit, "a")["RD"].se, R["standardized"])


def competing_risk(design):
    one, other = (
        em.cox("Surv(time, cause) ~ a + z", design, event=k, engine="newton") for k in (1, 2)
    )
    return em.standardize(one, "a", times=10, competing=[other])["RD"]


def on_log_scale(row):
    return np.log(row.estimate) if row.measure in ("RR", "OR", "IRR") else row.estimate


@pytest.mark.parametrize(
    "analysis",
    [
        competing_risk,
        lambda s: em.interaction(em.logistic("y ~ a * b + z", s), "a", "b")["RERI"],
        lambda s: em.interaction(em.logistic("y ~ a * b + z", s), "a", "b", marginal=True)["IC"],
        lambda s: em.standardize(em.linear("score ~ a * z", s), "a", population="exposed")["MD"],
        lambda s: em.crosstab("y ~ a + strata(site)", s)["MH", "RR"],
        lambda s: em.crosstab("y ~ a + strata(site)", s)["MH", "OR"],
        lambda s: em.crosstab("count ~ a + strata(site)", s, person_time="py")["MH", "IRD"],
        lambda s: em.crosstab("y ~ a", s)["PAF"],
    ],
)
def test_linearization_equals_the_numerical_effect_of_each_psus_weight(data, analysis):
    psu, names = pd.factorize(data.stratum * 10 + data.psu)

    def estimate(factors):
        return on_log_scale(analysis(em.survey(data.assign(w=data.w * factors[psu]), weights="w")))

    effects = pd.Series(jacobian(estimate, np.ones(len(names)), 1e-4)).groupby(names // 10)
    expected = np.sqrt((effects.var() * effects.size()).sum())
    close(analysis(em.survey(data, weights="w", **BOTH)).se, expected, 1e-5)


def test_equal_weights_give_the_hand_tables_estimates(data):
    design = em.survey(data.assign(w=7), weights="w")
    for formula in ("y ~ site", "y ~ a + strata(site)"):
        for kind in ("cohort", "case-control", "cross-sectional"):
            plain = em.crosstab(formula, data, design=kind)
            for row in em.crosstab(formula, design, design=kind):
                if not np.isnan(row.lower):
                    close(row.estimate, plain[row.term, row.measure].estimate)
    close(em.crosstab("y ~ site", design)["trend"].p, plain_trend(data), 0.1)


def plain_trend(data):
    return em.linear("y ~ site", data, robust=True)["site"].p


@pytest.mark.parametrize("name", ["stages", "Fay"])
def test_row_order_the_weights_scale_and_psu_names_change_nothing(data, name):
    other = data.sample(frac=1, random_state=1).assign(psu=lambda d: "p" + d.psu.astype(str))
    other[other.filter(regex="^(w|rep.*)$").columns] *= 1000
    one, two = (em.survey(d, weights="w", **DESIGNS[name]) for d in (data, other))
    for formula, function in [("y ~ a * z", em.logistic), ("Surv(time, event) ~ a", em.cox)]:
        same_numbers(function(formula, one), function(formula, two))


def test_a_domain_a_subset_missing_values_and_zero_weights_all_keep_the_psus(data, design):
    inside = data.psu + data.z > 2
    expected = em.logistic("y ~ a", design.subset(inside))
    same_numbers(em.logistic("y ~ a", design).update(subset="psu + z > 2"), expected)
    for change in ({"y": data.y.where(inside)}, {"w": data.w * inside}):
        changed = em.survey(data.assign(**change), weights="w", **BOTH)
        same_numbers(em.logistic("y ~ a", changed), expected)


def test_fractions_and_sizes_are_the_same_correction(data):
    drawn = data.groupby("stratum").psu.transform("nunique")
    designs = (
        em.survey(d, weights="w", **FPC) for d in (data, data.assign(psus=drawn / data.psus))
    )
    same_numbers(*(em.logistic("y ~ a", design) for design in designs))


def test_jackknife_columns_give_their_own_multipliers(data):
    sizes, columns = data.groupby("stratum").psu.transform("nunique"), {}
    for stratum, psu in data[["stratum", "psu"]].drop_duplicates().to_numpy():
        factor = np.where(data.stratum == stratum, (data.psu != psu) * sizes / (sizes - 1), 1)
        columns[f"jk{stratum}{psu}"] = data.w * factor
    given = em.survey(data.assign(**columns), weights="w", replicate_weights="jk.*", method="JKn")
    made = em.survey(data, weights="w", **BOTH, method="JKn")
    same_numbers(em.logistic("y ~ a", given), em.logistic("y ~ a", made))


@pytest.mark.parametrize("name", ["both", "stages"])
def test_the_bootstrap_of_psus_agrees_with_linearization(data, name):
    fit = em.linear("score ~ a", em.survey(data, weights="w", **DESIGNS[name]))
    drawn = em.standardize(fit, "a", ci="bootstrap", replicates=1500, seed=1)
    close(drawn["MD"].se, fit["a"].se, 0.08)
    assert noted(drawn, "Bootstrap of PSUs")


def test_mover_limits_reach_zero_at_their_own_p_value(design):
    fit = em.logistic("y ~ a * b", design)
    p = em.interaction(fit, "a", "b", ci="mover")["RERI"].p
    row = em.interaction(fit, "a", "b", ci="mover", level=1 - p)["RERI"]
    assert min(abs(row.lower), abs(row.upper)) < 1e-6


def test_splitting_follow_up_keeps_the_design(design):
    episodes = em.split_time(design, "Surv(time, event)", {"period": [5, 10]})
    split = em.cox("Surv(start, stop, event) ~ a + z", episodes, id="id")
    whole = em.cox("Surv(time, event) ~ a + z", design)
    same_numbers(split, whole)
    same_numbers(*(em.standardize(fit, "a", times=8) for fit in (split, whole)))


def test_matched_sets_within_psus_are_a_clustered_fit(data):
    data = data.assign(w=data.groupby("house").w.transform("mean"))
    formula = "y ~ a + strata(house)"
    fit = em.conditional_logistic(formula, em.survey(data, weights="w", psu="house"))
    close(fit.vcov, em.conditional_logistic(formula, data, weights="w").vcov * 100 / 99)


def test_it_keeps_its_own_copy_prints_and_pickles(data):
    design = em.survey(data, weights="w", **BOTH)
    before = em.logistic("y ~ a", design)
    data.loc[:, "y"] = 1 - data.y
    same_numbers(em.logistic("y ~ a", pickle.loads(pickle.dumps(design))), before)
    assert [design[name].estimate for name in ("rows", "PSUs", "strata")] == [400, 15, 5]
    assert "Degrees of freedom" in repr(design) and len(design.subset("a == 1").data) < 400


def test_a_pattern_that_matches_the_weight_itself_adds_no_replicate(cohort):
    rng = np.random.default_rng(1)
    data = cohort.assign(
        **{f"w{k}": cohort.w * rng.uniform(0.5, 1.5, len(cohort)) for k in range(20)}
    )
    exact, loose = (
        em.logistic("y ~ a", em.survey(data, weights="w", replicate_weights=names, method="SDR"))
        for names in ("w[0-9]+", "w[0-9]*")
    )
    same_numbers(loose, exact)
