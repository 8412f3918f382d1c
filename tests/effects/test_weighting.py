"""Inverse-probability weights and AIPW, against What If and a numerical stacked sandwich."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, softmax
from stacking import columns, contrast, pair, psu_error, sandwich, scores
from support import NHEFS_COVARIATES, close, interval, load, noted, printed_as, same_numbers

import epimodels as em

L = NHEFS_COVARIATES
DESIGN = {"weights": "w", "strata": "stratum", "psu": "psu"}


def test_what_if_chapters_12_and_13():
    everyone = em.datasets.load("nhefs")
    weighed = everyone.dropna(subset="wt82_71")
    weighted = em.ipw(f"qsmk ~ {L}", weighed)
    printed_as(pair(em.linear("wt82_71 ~ qsmk", weighted)["qsmk"]), "3.440535", "0.487073")
    printed_as(em.linear("wt82_71 ~ qsmk", weighted.data, weights="ipw")["qsmk"].se, "0.525494")
    ends = [weighted[f"{which} weight"].estimate for which in ("mean", "smallest", "largest")]
    printed_as(ends, "0.998844", "0.331249", "4.297662")
    printed_as(em.logistic("death ~ qsmk", weighted)["qsmk"].estimate, "1.030578")
    censored = em.ipw(f"qsmk ~ {L}", everyone, censoring=f"not is.na(wt82_71) ~ qsmk + {L}")
    printed_as(em.linear("wt82_71 ~ qsmk", censored)["qsmk"].estimate, "3.496493")
    outcome = em.linear(f"wt82_71 ~ qsmk + {L} + qsmk:smokeintensity", everyone)
    printed_as(pair(em.standardize(outcome, "qsmk", propensity=L)["MD"]), "3.457284", "0.484017")


@pytest.mark.parametrize("cluster", [None, "family"])
@pytest.mark.parametrize("population", ["all", "exposed", "unexposed", "overlap"])
def test_three_levels_with_censoring_equal_the_stacked_sandwich(cohort, population, cluster):
    d = cohort.assign(seen=cohort.k > 1)
    x, held = columns(1, d.z, d.b), pd.get_dummies(d.site, dtype=float).to_numpy()
    model = columns(1, d.site == 2, d.site == 3, d.z)

    def equations(theta):
        exposure, staying, first, kept, beta = np.split(theta, [6, 9, 12, 15])
        p, c = softmax(columns(0, *(exposure.reshape(2, 3) @ x.T)), axis=1), expit(x @ staying)
        tilt = {"all": held @ first, "exposed": 1 - p[:, 0], "unexposed": p[:, 0]}
        share = tilt.get(population, 1 / (1 / p).sum(axis=1))
        weight = d.seen * share / (p * held).sum(axis=1) * (held @ kept) / c
        parts = [scores(x, held[:, k] - p[:, k]) for k in (1, 2)] + [scores(x, d.seen - c)]
        parts += [held - first, scores(held, d.seen - held @ kept)]
        return np.hstack([*parts, scores(model, weight * (d.y - expit(model @ beta)))])

    theta, covariance = sandwich(equations, 19, cluster and d[cluster])
    weighted = em.ipw(
        "site ~ z + b", d, population=population, censoring="seen ~ z + b", cluster=cluster
    )
    fit = em.logistic("y ~ C(site) + z", weighted)
    close(fit.coef, theta[-4:])
    close(fit.vcov, covariance[-4:, -4:], 1e-5)


def test_truncated_weights_are_held_at_their_bounds(cohort):
    weighted, x = em.ipw("a ~ z", cohort, stabilized=False, truncate=0.0525), columns(1, cohort.z)
    bounds, model = weighted.data.ipw.agg(["min", "max"]), columns(1, cohort.a)

    def equations(theta):
        p = expit(x @ theta[:2])
        weight = np.clip(np.where(cohort.a, 1 / p, 1 / (1 - p)), *bounds)
        return np.hstack(
            [scores(x, cohort.a - p), scores(model, weight * (cohort.level - model @ theta[2:]))]
        )

    close(pair(em.linear("level ~ a", weighted)["a"]), contrast(sandwich(equations, 4), [1]), 1e-5)
    close(bounds, em.ipw("a ~ z", cohort, stabilized=False).data.ipw.quantile([0.0525, 0.9475]))
    assert noted(weighted, "raised 32 weights and lowered 32")


@pytest.mark.parametrize("population", ["all", "exposed", "unexposed"])
def test_saturated_models_make_ipw_aipw_and_the_g_formula_one(cohort, population):
    fit = em.logistic("y ~ a * g", cohort)
    expected = em.standardize(fit, "a", population=population)
    weighted = em.logistic("y ~ a", em.ipw("a ~ g", cohort, population=population))
    same_numbers(em.standardize(weighted, "a"), expected, 1e-6)
    # Either model being saturated is enough, for the variance too.
    same_numbers(
        em.standardize(fit.update("y ~ a"), "a", population=population, propensity="g"),
        expected,
        1e-6,
    )
    same_numbers(em.standardize(fit, "a", population=population, propensity="1"), expected, 1e-6)


def test_with_no_covariates_the_weights_do_nothing(cohort):
    weighted = em.ipw("a ~ 1", cohort)
    close(weighted.data.ipw, 1)
    same_numbers(em.linear("level ~ a", weighted), em.linear("level ~ a", cohort, robust=True))


@pytest.mark.parametrize(
    "analysis",
    [
        lambda s: em.cox("Surv(time, event) ~ a", em.ipw("a ~ z", s))["a"],
        lambda s: em.poisson(
            "count ~ a", em.ipw("a ~ z", s, censoring="b ~ a + z"), person_time="py"
        )["a"],
        lambda s: em.kaplan_meier("Surv(time, event) ~ a", em.ipw("a ~ z", s), times=10)["RD"],
        lambda s: em.crosstab("y ~ a", em.ipw("a ~ z", s, population="overlap"))["RD"],
        lambda s: em.standardize(
            em.cox("Surv(time, event) ~ a + b", em.ipw("a ~ z", s)), "a", times=9
        )["RD"],
        lambda s: em.standardize(em.logistic("y ~ a + b", s), "a", propensity="z", by="b")["RD", 1],
    ],
)
def test_a_weighted_surveys_variance_follows_both_sets_of_weights(analysis):
    def estimate(data):
        row = analysis(em.survey(data, weights="w"))
        return row.estimate if row.measure == "RD" else np.log(row.estimate)

    data = load("survey")
    expected = psu_error(estimate, data)
    close(analysis(em.survey(data, **DESIGN)).se, expected, 1e-5)
    close(analysis(em.survey(data, **DESIGN, method="JKn")).se, expected, 0.1)


@pytest.mark.parametrize("population", ["all", "exposed"])
@pytest.mark.parametrize("function", [em.logistic, em.modified_poisson, em.linear])
def test_aipw_equals_the_stacked_sandwich(cohort, function, population):
    d, mean = (
        cohort,
        {em.logistic: expit, em.modified_poisson: np.exp, em.linear: np.asarray}[function],
    )
    x = columns(1, d.z, d.level / 50)

    def equations(theta):
        def predicted(a):
            return mean(columns(1, a, d.b, d.z) @ theta[3:7])

        p = expit(x @ theta[:3])
        inside, share = (1, 1) if population == "all" else (d.a, p)
        terms = [
            inside * (predicted(a) - theta[7 + a])
            + (d.a == a) * share / chance * (d.y - predicted(a))
            for a, chance in [(0, 1 - p), (1, p)]
        ]
        fits = scores(x, d.a - p), scores(columns(1, d.a, d.b, d.z), d.y - predicted(d.a))
        return np.hstack([*fits, columns(*terms)])

    fit = function("y ~ a + b + z", d, cluster="family")
    result = em.standardize(fit, "a", propensity="z + level", population=population)
    expected = contrast(sandwich(equations, 9, d.family), [-1, 1])
    close(pair(result["MD" if function is em.linear else "RD"]), expected, 1e-5)


def test_aipw_is_unbiased_when_either_model_alone_is_wrong():
    rng, size = np.random.default_rng(1), 40000
    z = rng.uniform(-2, 2, size)
    a = rng.random(size) < expit(z**2 / 2 - 0.7)
    data = pd.DataFrame({"z": z, "a": a, "y": a + z**2 + rng.normal(size=size)})

    def errors(outcome, propensity):
        row = em.standardize(em.linear(f"y ~ a + {outcome}", data), "a", propensity=propensity)[
            "MD"
        ]
        return abs(row.estimate - 1) / row.se

    assert errors("I(z**2)", "z") < 3 and errors("z", "I(z**2)") < 3 and errors("z", "z") > 20


def test_the_bootstrap_estimates_the_weights_again(cohort):
    data = cohort.assign(outcome=cohort.level + 30 * cohort.z)
    weighted = em.linear("outcome ~ a", em.ipw("a ~ z", data))
    drawn = em.standardize(weighted, "a", ci="bootstrap", replicates=400, seed=1)["MD"]
    close(drawn.se, weighted["a"].se, 0.15)
    assert (
        em.linear("outcome ~ a", em.ipw("a ~ z", data).data, weights="ipw")["a"].se > 2 * drawn.se
    )
    fit = em.linear("outcome ~ a", data)
    rows = [
        em.standardize(fit, "a", propensity="z", ci=ci, replicates=400, seed=1)["MD"]
        for ci in ("delta", "bca")
    ]
    close(rows[1].se, rows[0].se, 0.15)


def test_weights_are_estimated_in_each_imputation():
    filled = em.imputations(load("imputed"), by=".imp")
    for analysis in (
        lambda d: em.linear("time ~ a", em.ipw("a ~ z", d))["a"],
        lambda d: em.standardize(em.linear("time ~ a", d), "a", propensity="z + site")["MD"],
    ):
        each = np.array([pair(analysis(frame)) for frame in filled.frames()])
        variance = np.mean(each[:, 1] ** 2) + 7 / 6 * each[:, 0].var(ddof=1)
        close(pair(analysis(filled)), [each[:, 0].mean(), np.sqrt(variance)])


def test_order_recoding_splitting_and_pickling_change_nothing(cohort):
    data = cohort.drop(columns="start")
    expected = em.cox("Surv(stop, event) ~ a", em.ipw("a ~ z + g", data))["a"]
    other = data.sample(frac=1, random_state=1).assign(z=lambda d: 1e6 + 100 * d.z)
    weighted = pickle.loads(pickle.dumps(em.ipw("a ~ z + g", other, reference={"a": 1})))
    episodes = em.split_time(weighted, "Surv(stop, event)", {"period": [5]})
    close(
        interval(em.cox("Surv(start, stop, event) ~ a", episodes, id="id")["a"]), interval(expected)
    )


def test_it_prints_its_weights_and_balance(cohort):
    weighted = em.ipw("a ~ z + g", cohort, population="overlap")
    weights = weighted.data.ipw
    close(weighted["effective sample size"].estimate, weights.sum() ** 2 / (weights**2).sum())
    # Overlap weights balance the means of a logistic model's columns exactly.
    close([weighted[term, "SMD"].estimate for term in ("z", "g[q]")], [0, 0], atol=1e-9)
    close(
        weighted["z", "unweighted SMD"].estimate,
        em.table1(cohort, "z", by="a")["z", "SMD"].estimate,
    )
    assert "SMD after" in repr(weighted) and len(weighted.plot().get_yticklabels()) == 4
