import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit
from support import (
    NHEFS_COVARIATES,
    Z,
    close,
    interval,
    jacobian,
    noted,
    printed_as,
    repeated,
    same_numbers,
    table_frame,
)

import epimodels as em


def simpson():
    data = pd.concat(
        [table_frame(60, 740, 10, 190, z="low"), table_frame(125, 75, 400, 400, z="high")]
    )
    return em.logistic("y ~ x * z", data, freq="n")


def test_nhefs_weight_gain():
    data = em.datasets.load("nhefs")
    fit = em.linear(f"wt82_71 ~ qsmk + {NHEFS_COVARIATES} + qsmk:smokeintensity", data)
    everyone = em.standardize(fit, "qsmk", population=data.drop(columns=["wt82_71", "qsmk"]))
    printed_as([everyone["mean", f"qsmk={x}"].estimate for x in (1, 0)], "5.178841", "1.660267")
    row = em.standardize(fit, "qsmk")["MD"]
    printed_as([row.estimate, row.se], "3.517374", "0.48")


def test_nhefs_risks():
    fit = em.logistic(f"(wt82_71 > 0) ~ qsmk + {NHEFS_COVARIATES}", em.datasets.load("nhefs"))
    result = em.standardize(fit, "qsmk")
    printed_as([result["risk", f"qsmk={x}"].estimate for x in (1, 0)], "0.771535", "0.638608")
    printed_as([np.log(result["RR"].estimate), result["RR"].se], "0.189091", "0.032917")
    printed_as(em.standardize(fit, "qsmk", variance="conditional")["RR"].se, "0.033323")


def test_breast_cancer():
    fit = em.logistic("death ~ stage + receptor", em.datasets.load("breast_cancer"), freq="n")
    result = em.standardize(fit, "stage", variance="conditional")
    rd, rr = (
        [result[measure, f"{stage} vs I"] for stage in ("II", "III")] for measure in ("RD", "RR")
    )
    printed_as(
        [x for row in rd for x in (row.estimate, row.se)],
        "0.163032",
        "0.059640",
        "0.570966",
        "0.099620",
    )
    printed_as(
        [x for row in rr for x in (np.log(row.estimate), row.se)],
        "0.898927",
        "0.387487",
        "1.808706",
        "0.378374",
    )


def test_a_saturated_model_equals_standardization_by_hand():
    result = em.standardize(simpson(), "x")
    close([result[m].estimate for m in ("RR", "RD", "NNH")], [14 / 11, 0.075, 1 / 0.075])
    assert "0.5 * 0.625 + 0.5 * 0.075 = 0.35" in result.explain()
    within = sum(
        0.25 * p * (1 - p) / n for p, n in [(0.075, 800), (0.05, 200), (0.625, 200), (0.5, 800)]
    )
    close(result["RD"].se ** 2, within + 0.05**2 / 2000)
    close(em.standardize(simpson(), "x", variance="conditional")["RD"].se ** 2, within)
    close(
        em.standardize(simpson(), "x", population="exposed")["RD"].estimate,
        0.8 * 0.025 + 0.2 * 0.125,
    )
    close(
        em.standardize(simpson(), "x", population="unexposed")["RD"].estimate,
        0.2 * 0.025 + 0.8 * 0.125,
    )
    standard = {"z": ["low", "high"], "n": [0.9, 0.1]}
    close(em.standardize(simpson(), "x", population=standard)["RD"].estimate, 0.035)


MEANS = {"logistic": expit, "linear": np.asarray, "linear_risk": np.asarray}


@pytest.mark.parametrize("options", [{}, {"weights": "w"}, {"weights": "w", "cluster": "family"}])
@pytest.mark.parametrize("population", ["all", "exposed"])
@pytest.mark.parametrize(
    "model, outcome",
    [
        ("logistic", "y"),
        ("log_binomial", "y"),
        ("linear_risk", "y"),
        ("modified_poisson", "y"),
        ("poisson", "count"),
        ("linear", "level"),
    ],
)
def test_against_a_numerical_stacked_sandwich(cohort, model, outcome, population, options):
    rates = {"person_time": "py"} if model == "poisson" else {}
    fit = getattr(em, model)(f"{outcome} ~ a * z", cohort, **options, **rates)
    y, z, one = cohort[outcome].to_numpy(), cohort.z.to_numpy(), np.ones(len(cohort))
    time, weight = cohort.py.to_numpy() if rates else one, cohort.w.to_numpy() if options else one
    member, mean = cohort.a.to_numpy() if population == "exposed" else one, MEANS.get(model, np.exp)
    x, x0, x1 = (np.column_stack([one, a, z, a * z]) for a in (cohort.a, 0 * one, one))

    def equations(theta):
        beta, fitted = theta[:4], mean(x @ theta[:4])
        scale = {"log_binomial": 1 - fitted, "linear_risk": fitted * (1 - fitted)}.get(model, 1)
        averages = [
            member * time * (mean(xs @ beta) - m) for xs, m in zip((x0, x1), theta[4:], strict=True)
        ]
        return weight[:, None] * np.column_stack(
            [x * ((y - time * fitted) / scale)[:, None], *averages]
        )

    means = [
        np.average(mean(xs @ fit.coef.to_numpy()), weights=weight * member * time)
        for xs in (x0, x1)
    ]
    theta = np.append(fit.coef, means)
    influence = (
        equations(theta) @ np.linalg.inv(jacobian(lambda t: equations(t).sum(axis=0), theta)).T
    )
    if "cluster" in options:
        influence = (
            pd.DataFrame(influence).groupby(cohort.family).sum().to_numpy() * (80 / 79) ** 0.5
        )
    rows = list(em.standardize(fit, "a", population=population))
    se = np.linalg.norm(influence[:, 5] - influence[:, 4])
    close([rows[0].estimate, rows[0].se], [means[0], np.linalg.norm(influence[:, 4])])
    close(interval(rows[2]), means[1] - means[0] + Z * se * np.array([0, -1, 1]))
    if model != "linear":
        se = np.linalg.norm(influence[:, 5] / means[1] - influence[:, 4] / means[0])
        close(interval(rows[3]), means[1] / means[0] * np.exp(Z * se * np.array([0, -1, 1])))


def test_without_covariates_it_is_the_hand_table():
    fit, hand = (
        em.logistic("y ~ x", table_frame(30, 44, 29, 86), freq="n"),
        em.two_by_two(30, 44, 29, 86),
    )
    result = em.standardize(fit, "x")
    for measure in ("RD", "RR", "OR", "NNH"):
        close(interval(result[measure]), interval(hand[measure]))
    close(
        interval(em.standardize(fit, {"natural": {}, "ban": {"x": 0}})["PAF"]),
        interval(hand["PAF"]),
    )
    margin = Z * (1 / 30 + 1 / 44) ** 0.5
    close(interval(result["risk", "x=1"]), expit(logit(30 / 74) + np.array([0, -margin, margin])))


def test_a_table_of_rates_is_not_taken_for_two_people():
    fit = em.poisson("d ~ x", {"x": [1, 0], "d": [41, 15], "t": [28010, 19017]}, person_time="t")
    result, hand = em.standardize(fit, "x"), em.rate_table(41, 28010, 15, 19017)
    for measure in ("IRR", "IRD"):
        close(interval(result[measure]), interval(hand[measure]))


def test_counts_trials_and_order(cohort):
    same_numbers(
        em.standardize(em.logistic("y ~ a * z", cohort, freq="k"), "a", by="g"),
        em.standardize(em.logistic("y ~ a * z", repeated(cohort, "k")[::-1]), "a", by="g"),
    )
    grouped = cohort.groupby(["a", "g"], as_index=False).agg(y=("y", "sum"), n=("y", "size"))
    same_numbers(
        em.standardize(em.logistic("y ~ a + g", grouped, trials="n"), "a"),
        em.standardize(em.logistic("y ~ a + g", cohort), "a"),
    )


def test_subgroups_and_their_difference(cohort):
    result = em.standardize(em.logistic("y ~ a * z * b", cohort), "a", by="b")
    apart = [
        em.standardize(em.logistic("y ~ a * z", cohort[cohort.b == b]), "a")["RD"] for b in (0, 1)
    ]
    close(interval(result["RD", "b=1"]), interval(apart[1]))
    statistic = (apart[0].estimate - apart[1].estimate) ** 2 / (apart[0].se ** 2 + apart[1].se ** 2)
    close(result["heterogeneity", "RD: 1 vs 0"].estimate, statistic)
    assert set(result.table()["b"].dropna()) == {0, 1}


def test_rules_see_every_column(cohort):
    fit = em.logistic("y ~ a * z + b", cohort)
    policy = {"a": lambda d: d.g == "p", "z": lambda d: d.z.sort_values() - 0.1, "b": 1}
    changed = cohort.assign(a=cohort.g == "p", z=cohort.z - 0.1, b=1)
    close(
        em.standardize(fit, {"policy": policy})["risk"].estimate,
        fit.predict(changed)["estimate"].mean(),
    )


def test_a_supplied_population_adds_its_own_sampling_variance(cohort):
    fit, target = em.linear("level ~ a * z", cohort), cohort[:50]
    fixed, sampled = (
        em.standardize(fit, "a", population=target, variance=v)["MD"]
        for v in ("conditional", "unconditional")
    )
    robust = em.linear("level ~ a * z", cohort, robust=True)
    at_mean = [em.contrast(f, "a", at={"z": target.z.mean()})["MD"].se for f in (fit, robust)]
    close(fixed.se, at_mean[0])
    close(sampled.se**2, at_mean[1] ** 2 + fit.coef["a:z"] ** 2 * target.z.var(ddof=0) / 50)


def test_positivity(cohort):
    gap = cohort[(cohort.g != "r") | (cohort.a == 0)]
    fit = em.logistic("y ~ a + g", gap)
    with pytest.warns(em.EpiWarning, match=r"nobody has a=1 in \(g=r\)"):
        em.standardize(fit, "a")
    assert not noted(em.standardize(fit, "a", population="exposed"), "nobody has")
    with pytest.warns(em.EpiWarning, match="Positivity.*extrapolated"):
        result = em.standardize(em.logistic("y ~ a + z", cohort.assign(a=cohort.z > 0.5)), "a")
    assert (
        noted(result, "consistency") and "Propensity" in result.plot(kind="positivity").get_xlabel()
    )


def test_impossible_risks_are_flagged(cohort):
    with pytest.warns(em.EpiWarning, match="outside 0 to 1"):
        result = em.standardize(em.modified_poisson("y ~ a + z", cohort), "z", (0, 20))
    assert result["risk", "z=20"].upper <= 1
