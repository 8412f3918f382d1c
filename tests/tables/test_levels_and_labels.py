"""Exposures of several levels, and tables that carry their own labels."""

import warnings

import numpy as np
import pandas as pd
import pytest
from support import Z, close, interval, jacobian, noted, printed_as, r_output, same_numbers

import epimodels as em

R = r_output("study")["trend"]
STRATA = [[[8, 98], [5, 115]], [[22, 76], [16, 69]], [[3, 9], [4, 30]]]


@pytest.mark.parametrize("design", ["cohort", "cross-sectional", "case-control"])
def test_each_levels_fraction_is_a_share_of_all_cases(design):
    data = em.datasets.load("breast_cancer")
    result = em.crosstab("death ~ stage", data, freq="n", design=design)
    counts = data.groupby(["stage", "death"]).n.sum().to_numpy(float)

    def log_remaining(counts, level):
        others, cases = counts.reshape(3, 2).T
        frequency = cases / (others if design == "case-control" else cases + others)
        return np.log(1 - cases[level] / cases.sum() * (1 - frequency[0] / frequency[level]))

    for level, term in (1, "II vs I"), (2, "III vs I"):
        centre = log_remaining(counts, level)
        se = np.sqrt(counts @ jacobian(lambda n, k=level: log_remaining(n, k), counts) ** 2)
        close(interval(result["PAF", term]), 1 - np.exp([centre, centre + Z * se, centre - Z * se]))
    shares = [row.estimate for row in result if row.measure == "PAF"]
    whole = em.crosstab("death ~ I(stage != 'I')", data, freq="n", design=design)["PAF"]
    close(sum(shares), whole.estimate)
    if design == "cohort":
        printed_as(shares, "0.2957435", "0.3327805")


@pytest.mark.parametrize("reference, measure", [("I", "PAF"), ("III", "PPF")])
def test_fractions_agree_with_the_g_formula(reference, measure):
    data = em.datasets.load("breast_cancer")
    row = em.crosstab("death ~ stage", data, freq="n", reference={"stage": reference})
    moved = {"now": {}, "moved": {"stage": lambda d: d.stage.replace("II", reference)}}
    ratio = em.standardize(em.logistic("death ~ stage", data, freq="n"), moved)["RR"]
    remaining = np.array(interval(ratio)) ** (1 if measure == "PAF" else -1)
    close(sorted(interval(row[measure, f"II vs {reference}"])), sorted(1 - remaining))


def test_trend_tests(cohort):
    printed_as(
        em.crosstab("death ~ stage", em.datasets.load("breast_cancer"), freq="n")["trend"].estimate,
        "34.07555",
    )
    close(em.crosstab("y ~ site", cohort, reference={"site": 2})["trend"].estimate, R["people"])
    close(em.crosstab("y ~ site + strata(family)", cohort)["trend"].estimate, R["strata"])
    close(
        em.crosstab("count ~ site + strata(g)", cohort, person_time="py")["trend"].estimate,
        R["rates"],
    )


@pytest.mark.parametrize(
    "levels",
    [
        ["0-39", "40-79", "120+"],
        ["<5", "5-9", ">=10"],
        ["VIII", "IX", "X"],
        pd.CategoricalDtype(["low", "mid", "high"], ordered=True),
    ],
)
def test_evident_orders_get_a_trend(cohort, levels):
    names = list(getattr(levels, "categories", levels))
    dose = cohort.site.map(dict(enumerate(names, 1)))
    data = cohort.assign(dose=dose if isinstance(levels, list) else dose.astype(levels))
    close(em.crosstab("y ~ dose", data)["trend"].estimate, R["people"])


def test_unordered_levels_get_none(cohort):
    assert not any("trend" in em.crosstab(f"y ~ {x}", cohort) for x in ("g", "C(site)", "a"))


@pytest.mark.parametrize(
    "recode", [lambda v: v, lambda v: v == 1, lambda v: v.map({0: "No", 1: "Yes"})]
)
@pytest.mark.parametrize(
    "tabulate",
    [lambda d: pd.crosstab(d.smoke, d.low), lambda d: d[["smoke", "low"]].value_counts()],
)
def test_labelled_tables_are_oriented(birthwt, recode, tabulate):
    data = birthwt.assign(smoke=recode(birthwt.smoke), low=recode(birthwt.low))
    with warnings.catch_warnings(action="error"):
        result = em.mantel_haenszel([tabulate(rows) for _, rows in data.groupby("race")])
    printed_as(result["RR", "MH"].estimate, "2.15139")
    same_numbers(result, em.crosstab("low ~ smoke + strata(race)", birthwt))


def test_a_stratum_with_no_cases_lacks_a_column(birthwt):
    tables = [pd.crosstab(rows.smoke, rows.low) for _, rows in birthwt.groupby("age")]
    same_numbers(em.mantel_haenszel(tables), em.crosstab("low ~ smoke + strata(age)", birthwt))


def test_other_labels_are_read_in_order_and_announced():
    expected = em.mantel_haenszel(STRATA)
    with warnings.catch_warnings(action="error"):
        same_numbers(em.mantel_haenszel(list(map(pd.DataFrame, STRATA))), expected)
    named = [pd.DataFrame(t, ["drug", "placebo"], ["dead", "alive"]) for t in STRATA]
    with pytest.warns(em.EpiWarning, match="row 'drug' as the exposed and column 'dead' as the"):
        same_numbers(em.mantel_haenszel(named), expected)


def test_person_time_tables_are_oriented_by_their_rows():
    doctors = em.datasets.load("british_doctors")
    tables = [
        rows.set_index("smoker").sort_index()[["deaths", "person_years"]]
        for _, rows in doctors.groupby("age")
    ]
    printed_as(em.mantel_haenszel(tables, design="person-time")["IRR", "MH"].estimate, "1.4247")


def test_arrays_with_their_strata_last():
    for array in (np.dstack(STRATA), np.array(STRATA)):
        same_numbers(em.mantel_haenszel(array), em.mantel_haenszel(STRATA))
    cube = np.dstack(STRATA[:2])
    with pytest.warns(em.EpiWarning, match="first axis"):
        printed_as(em.mantel_haenszel(cube)["OR", "MH"].estimate, "0.2386")
    pooled = em.mantel_haenszel(np.moveaxis(cube, -1, 0).tolist())
    printed_as(pooled["OR", "MH"].estimate, "1.40315")
    assert not noted(pooled, "axis")
