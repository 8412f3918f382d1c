import math

import numpy as np
import pandas as pd
import pytest
from support import Z, close, interval, jacobian, load, noted, printed_as, r_output, same_numbers

import epimodels as em
from epimodels.effects.interaction.measures import measures_of
from epimodels.inference.measures import comparison, entries

R = r_output("effects")


def oral_cancer(**options):
    fit = em.logistic("case ~ alcohol * smoking", em.datasets.load("oral_cancer"), freq="n")
    return em.interaction(fit, "alcohol", "smoking", **options)


def four_risks(*cases):
    return pd.DataFrame({"a": [0, 1, 0, 1], "b": [0, 0, 1, 1], "y": cases, "n": 1000})


def test_oral_cancer():
    # The published limits are good to about five digits; tests/r/published.R has them converged.
    delta, mover = oral_cancer(), oral_cancer(ci="mover")
    close(interval(delta["RERI"]), r_output("published")["oral"])
    close(interval(delta["RERI"]), [3.739848, -1.836679, 9.316376], atol=2e-5)
    close(interval(delta["AP"]), [0.413877, -0.073063, 0.900816], atol=2e-6)
    close(interval(delta["S"]), [1.870482, 0.646043, 5.415588], 1e-5)
    close(interval(delta["multiplicative"]), [0.914910, 0.15436, 5.42274], 1e-5)
    close(interval(mover["RERI"])[1:], [-11.429767, 21.872215], 1e-5)
    close(interval(mover["AP"])[1:], [-0.377508, 0.811324], 1e-5)
    close(interval(oral_cancer(level=0.9)["RERI"])[1:], [-0.940121, 8.419818], 1e-5)
    close(interval(oral_cancer(level=0.9, ci="mover")["RERI"])[1:], [-6.354034, 16.653217], 1e-5)
    assert (
        "IC" not in delta
        and "391" in repr(delta)
        and "R11 - R10 - R01 + 1 = 9.03614" in delta.explain()
    )


def test_joint_and_stratum_effects_are_the_hand_tables():
    result = oral_cancer()
    for term, cells in {
        "alcohol=1, smoking=1": (225, 166, 3, 20),
        "alcohol=0, smoking=1": (8, 18, 3, 20),
        "alcohol: 1 vs 0 | smoking=1": (225, 166, 8, 18),
        "smoking: 1 vs 0 | alcohol=1": (225, 166, 6, 12),
    }.items():
        close(interval(result["OR", term]), interval(em.two_by_two(*cells)["OR"]))


def test_herniated_disc():
    fit = em.logistic("case ~ no_sport * smoking", em.datasets.load("herniated_disc"), freq="n")
    result = em.interaction(fit, "no_sport", "smoking", ci="mover")
    printed_as(
        [result[m].estimate for m in ("RERI", "AP", "S")], "-1.282635", "-0.649235", "0.432021"
    )
    printed_as(interval(result["RERI"])[1:], "-3.65513", "0.42020")


@pytest.mark.parametrize(
    "model, marginal", [(em.log_binomial, False), (em.modified_poisson, False), (em.logistic, True)]
)
def test_smoking_by_crowding(model, marginal):
    result = em.interaction(
        model("y ~ a * b", four_risks(100, 200, 300, 400), trials="n"), "a", "b", marginal=marginal
    )
    labels = ["IC", "RERI", "a: 1 vs 0 | b=0", "a: 1 vs 0 | b=1", "multiplicative"]
    close([result[label].estimate for label in labels], [0, 0, 2, 4 / 3, 2 / 3], atol=1e-9)
    close(result["IC"].upper, Z * ((0.09 + 0.16 + 0.21 + 0.24) / 1000) ** 0.5)


@pytest.mark.parametrize(
    "name, fit",
    [
        ("poisson", lambda d: em.poisson("count ~ a * b + z", d, person_time="py")),
        (
            "cox",
            lambda d: em.cox("Surv(stop, event) ~ a * b + z", d, weights="w", cluster="family"),
        ),
        (
            "clogit",
            lambda d: em.conditional_logistic("case ~ a * b + z + strata(set)", load("matched")),
        ),
    ],
)
def test_against_delta_method(cohort, name, fit):
    fitted = fit(cohort)
    result = em.interaction(fitted, "a", "b")
    for measure, (estimate, se, lower, upper) in R[name].items():
        row = result[fitted.measure, "a=1, b=1"] if measure == "joint" else result[measure]
        scale = np.asarray if measure in ("RERI", "AP") else np.log
        close([*scale(interval(row)), row.se], [estimate, lower, upper, se])


def test_gradients_are_analytic():
    cells, base = entries(4), np.array([0.5, 0.3, 0.2, 0.12])
    others = [comparison("", name, *cells[:2]) for name in ("RD", "RR", "OR")]
    for measure in [*measures_of("", *cells).values(), *others]:
        close(measure.gradient(base), jacobian(measure.value, base), atol=1e-8)


@pytest.mark.parametrize("model, outcome", [(em.linear, "level"), (em.linear_risk, "y")])
def test_ic_is_the_product_term_of_an_additive_model(cohort, model, outcome):
    fit = model(f"{outcome} ~ a * b + z", cohort)
    result = em.interaction(fit, "a", "b")
    close([*interval(result["IC"]), result["IC"].p], [*interval(fit["a:b"]), fit["a:b"].p])
    assert "RERI" not in result


def test_adjusted_ic_is_the_standardized_one(cohort):
    fit = em.poisson("count ~ a * b + z", cohort, person_time="py")
    cells = {f"{a}{b}": {"a": a, "b": b} for a in (0, 1) for b in (0, 1)}
    rates = em.standardize(fit, cells).table().query("measure == 'rate'").estimate
    close(em.interaction(fit, "a", "b")["IC"].estimate, rates @ [1, -1, -1, 1])

    def ic(b):
        baseline = np.average(np.exp(b[0] + b[3] * cohort.z), weights=cohort.py)
        return baseline * (np.exp(b[1] + b[2] + b[4]) - np.exp(b[1]) - np.exp(b[2]) + 1)

    beta = fit.coef.to_numpy()
    gradient = jacobian(ic, beta)
    margin = Z * (gradient @ fit.vcov.to_numpy() @ gradient) ** 0.5
    close(interval(em.interaction(fit, "a", "b")["IC"]), ic(beta) + np.array([0, -margin, margin]))


@pytest.mark.parametrize(
    "terms", ["C(E):C(EE)", "C(E) * C(EE, Sum)", "EE + E + I(E * EE)", "C(EE) / E"]
)
def test_any_coding_gives_the_same_answer(cohort, terms):
    expected = em.interaction(em.logistic("y ~ a * b + z", cohort), "a", "b")
    data = cohort.rename(columns={"a": "E", "b": "EE"})
    same_numbers(em.interaction(em.logistic(f"y ~ {terms} + z", data), "E", "EE"), expected)
    flipped = em.logistic("y ~ a * b + z", cohort, reference={"a": 1})
    same_numbers(em.interaction(flipped, "a", "b", {"a": (0, 1)}), expected)


def test_several_levels(cohort):
    fit = em.logistic("y ~ a * g", cohort)
    result = em.interaction(fit, "a", "g")
    subset = em.interaction(em.logistic("y ~ a * g", cohort[cohort.g != "q"]), "a", "g")
    close(interval(result["RERI", "a=1, g=r"]), interval(subset["RERI"]))
    close(result["multiplicative interaction"].p, fit.joint_tests()["a:g"].p)

    def reri(b):
        return np.exp(b[1] + b[2:4] + b[4:]) - np.exp(b[1]) - np.exp(b[2:4]) + 1

    beta = fit.coef.to_numpy()
    gradient = jacobian(reri, beta)
    statistic = reri(beta) @ np.linalg.solve(
        gradient @ fit.vcov.to_numpy() @ gradient.T, reri(beta)
    )
    close(result["additive interaction"].estimate, statistic)


def test_continuous_exposures_and_splines(cohort):
    fit = em.logistic("y ~ a * ns(z, df=3)", cohort)
    risks = fit.predict({"a": [0, 1, 0, 1], "z": [-1, -1, 1, 1]})["estimate"].to_numpy()
    odds = risks / (1 - risks)
    result = em.interaction(fit, "a", "z", {"z": (-1, 1)})
    close(result["RERI"].estimate, odds @ [1, -1, -1, 1] / odds[0])
    close(
        interval(em.contrast(fit, "z", (-1, 1), at={"a": 1})["OR"]),
        interval(result["z: 1 vs -1 | a=1"]),
    )
    with pytest.raises(em.EpiError, match="'z' is continuous.*values="):
        em.interaction(fit, "a", "z")


def test_contrast_is_the_coefficient_times_the_distance(cohort):
    fit = em.cox("Surv(stop, event) ~ a + z", cohort, level=0.9)
    curve = em.contrast(fit, "z", [0, -1, 1, 2])
    close(interval(curve["2 vs 0"]), np.square(interval(fit["z"])))
    assert list(curve.plot().lines[-1].get_xdata()) == [-1, 0, 1, 2]


def test_a_modifying_covariate_is_never_picked_silently(cohort):
    fit = em.logistic("y ~ a * b + a * z", cohort)
    with pytest.raises(em.EpiError, match="'z'.*at=.*marginal=True"):
        em.interaction(fit, "a", "b")
    shifted = em.logistic("y ~ a * b + a * z", cohort.assign(z=cohort.z - 1))
    same_numbers(
        em.interaction(fit, "a", "b", at={"z": 1}), em.interaction(shifted, "a", "b", at={"z": 0})
    )
    close(
        em.interaction(shifted, "a", "b", at={"z": 0})["OR", "a=1, b=0"].estimate,
        shifted["a"].estimate,
    )


@pytest.mark.parametrize("options", [{}, {"ci": "mover"}, {"ci": "bootstrap"}, {"ci": "bca"}])
def test_p_values_agree_with_limits(cohort, options):
    fit = em.logistic("y ~ a * b", cohort)
    options = options | {"seed": 1, "replicates": 200}
    first = em.interaction(fit, "a", "b", **options)
    for measure in ("RERI", "AP"):
        row = em.interaction(fit, "a", "b", level=1 - first[measure].p, **options)[measure]
        assert min(abs(row.lower), abs(row.upper)) < 1e-8


def test_marginal_cox(cohort):
    fit = em.cox("Surv(stop, event) ~ a * b + z", cohort)
    result = em.interaction(fit, "a", "b", marginal=True, times=[4, 10])
    risks = em.standardize(fit, {"neither": {"a": 0, "b": 0}, "both": {"a": 1, "b": 1}}, times=10)
    close(interval(result["RR", "a=1, b=1", 10]), interval(risks["RR"]))
    cells = result.table().query("measure == 'risk' and time == 4").estimate
    close(result["IC", 4].estimate, cells @ [1, -1, -1, 1])


def test_what_misleads_is_said(cohort):
    fit = em.log_binomial("y ~ a * b", four_risks(200, 100, 250, 300), trials="n")
    with pytest.warns(em.EpiWarning, match="preventive"):
        result = em.interaction(fit, "a", "b")
    assert math.isnan(result["S"].estimate) and noted(result, "S is undefined")
    recoded = em.interaction(fit, "a", "b", recode=True)
    assert noted(recoded, "lowest-risk cell, a=1, b=0") and not noted(recoded, "preventive")
    close(recoded["RERI"].estimate, 2.5 - 2 - 3 + 1)
    with pytest.warns(em.EpiWarning, match="no product term"):
        result = em.interaction(em.logistic("y ~ a + b", cohort), "a", "b")
    assert (
        noted(result, "outcome is common")
        and result["multiplicative"].method == "fixed by the model"
    )


def test_impossible_requests(cohort):
    with pytest.raises(em.EpiError, match="'z' is not in the model"):
        em.interaction(em.logistic("y ~ a * b", cohort), "a", "z")
    with pytest.raises(em.EpiError, match="nobody has a=1, b=1"):
        em.interaction(em.logistic("y ~ a + b", cohort[cohort.a * cohort.b == 0]), "a", "b")
    with pytest.raises(em.EpiError, match="'b' defines the strata"):
        em.contrast(em.cox("Surv(stop, event) ~ a * strata(b)", cohort), "b", at={"a": 1})
