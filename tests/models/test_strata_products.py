"""Effects that differ by a stratifying or matching variable, or by period of follow-up."""

import numpy as np
import pytest
from support import close, interval, load, noted, printed_as, r_output, same_numbers

import epimodels as em

R = r_output("study")
CELLS = {"adeno": "1.229553", "large": "1.535624", "smallcell": "1.652064", "squamous": "0.5443813"}
SPELLINGS = [
    "trt * strata(celltype)",
    "trt + trt:celltype + strata(celltype)",
    "trt * celltype + strata(celltype)",
    "trt:celltype + strata(celltype)",
    "strata(celltype):trt",
    "celltype / trt + strata(celltype)",
    "C(trt) * C(celltype) + strata(celltype)",
]
CODINGS = {
    "text": lambda trt: trt,
    "number": lambda trt: (trt == "test").astype(int),
    "boolean": lambda trt: trt == "test",
}


@pytest.mark.parametrize("terms", SPELLINGS)
@pytest.mark.parametrize("coding", CODINGS.values(), ids=CODINGS)
def test_every_spelling_gives_the_effect_in_each_stratum(terms, coding):
    trial = em.datasets.load("veteran")
    fit = em.cox(f"Surv(time, status) ~ {terms}", trial.assign(trt=coding(trial.trt)))
    rows = [em.contrast(fit, "trt", at={"celltype": cell})["HR"] for cell in CELLS]
    printed_as([row.estimate for row in rows], *CELLS.values())
    close([row.se**2 for row in rows], np.diag(R["by_stratum"]["vcov"]))
    assert len(fit.coef) == 4 and noted(fit, "No rows for celltype")


def test_an_exposure_of_several_levels_and_two_strata(cohort):
    fit = em.cox("Surv(stop, event) ~ g * strata(site, b)", cohort)
    alone = em.cox("Surv(stop, event) ~ g", cohort[(cohort.site == 2) & (cohort.b == 1)])
    same_numbers(em.contrast(fit, "g", at={"site": 2, "b": 1}), em.contrast(alone, "g"), 1e-6)


def test_a_spline_by_stratum(cohort):
    spline = "ns(z, knots=[0], boundary_knots=[-2, 2])"
    fit = em.cox(f"Surv(stop, event) ~ {spline} * strata(g)", cohort)
    alone = em.cox(f"Surv(stop, event) ~ {spline}", cohort[cohort.g == "r"])
    same_numbers(
        em.contrast(fit, "z", (0, 1), at={"g": "r"}), em.contrast(alone, "z", (0, 1)), 1e-6
    )


@pytest.mark.parametrize("order", [1, -1])
def test_interaction_gives_what_the_strata_leave(order):
    fit = em.cox("Surv(time, status) ~ trt * strata(celltype)", em.datasets.load("veteran"))
    result = em.interaction(fit, *["trt", "celltype"][::order])
    within = [result[f"trt: test vs standard | celltype={cell}"].estimate for cell in CELLS]
    printed_as(within, *CELLS.values())
    ratios = [interval(row) for row in result if row.measure == "multiplicative"]
    close(ratios, [interval(row) for row in fit if row.measure == "ratio of HRs"])
    close(result["multiplicative interaction"].p, fit.joint_tests()["trt:celltype"].p)
    unknown = [row for row in result if row.measure in ("RERI", "AP", "S")]
    assert len(unknown) == 9 and all(np.isnan(row.estimate) for row in unknown)
    assert np.isnan(result["additive interaction"].p) and result.plot().lines
    assert "1.53562 / 1.22955" in result.explain()


def test_standardized_risks_come_from_each_stratums_own_fit():
    trial = em.datasets.load("veteran")
    fit = em.cox("Surv(time, status) ~ trt * strata(celltype)", trial)
    alone = em.cox("Surv(time, status) ~ trt", trial[trial.celltype == "large"])
    expected = interval(em.standardize(alone, "trt", times=60)["risk", "trt=test"])
    by_cell = em.standardize(fit, "trt", times=60, by="celltype")
    close(interval(by_cell["risk", "trt=test", "large"]), expected)
    both = em.interaction(fit, "trt", "celltype", marginal=True, times=60)
    close(interval(both["risk", "trt=test, celltype=large"]), expected)


def test_a_variable_nested_in_the_strata_cannot_be_set(cohort):
    data = cohort.assign(north=cohort.site == 1)
    fit = em.cox("Surv(stop, event) ~ a * north + strata(site)", data)
    assert em.standardize(fit, "a", times=5)["RD"].se > 0
    for exposure in ("north", "site"):
        with pytest.raises(em.EpiError, match="'north' is constant within each stratum"):
            em.standardize(fit, exposure, times=5)


@pytest.mark.parametrize("terms", ["trt * strata(period)", "trt * period", "trt + trt:period"])
def test_an_effect_by_period(terms):
    rows = em.split_time(em.datasets.load("veteran"), "Surv(time, status)", {"period": [90]})
    fit = em.cox(f"Surv(start, stop, event) ~ {terms} + karno", rows, id="id")
    names = ["trt[test]", "karno", "trt[test]:period[90+]"]
    printed_as([fit[names[0]].estimate, fit[names[2]].estimate], "1.468840", "0.5897271")
    close(fit.vcov.loc[names, names], R["by_period"]["vcov"])
    close(interval(em.interaction(fit, "trt", "period")["multiplicative"]), interval(fit[names[2]]))


@pytest.mark.parametrize("terms", ["sp * age", "sp + sp:age", "age * sp"])
def test_a_product_with_a_matching_variable(terms):
    data = load("infert")
    data["sp"] = np.where(data.spontaneous > 0, "yes", "no")
    fit = em.conditional_logistic(f"case ~ {terms} + strata(stratum)", data)
    close(fit.coef, R["matched_product"]["coef"])
    close(fit.vcov, R["matched_product"]["vcov"])
    printed_as(np.exp(fit.coef.iloc[1]), "1.131311")
    assert noted(fit, "No rows for age")
    close(em.contrast(fit, "sp", at={"age": 30})["OR"].estimate, np.exp(fit.coef @ [1, 30]))
    result = em.interaction(fit, "sp", "age", {"age": (25, 35)})
    close(result["multiplicative"].estimate, np.exp(10 * fit.coef.iloc[1]))


def test_fits_with_and_without_the_product_are_nested():
    fit = em.cox("Surv(time, status) ~ trt * strata(celltype)", em.datasets.load("veteran"))
    small = fit.update(". ~ trt + strata(celltype)", reference={"trt": "test"})
    test = em.compare(small, fit)["chi-square"]
    close(test.estimate, 2 * (R["by_stratum"]["loglik"] - small.loglik))
    assert test.method.endswith("3 df")
