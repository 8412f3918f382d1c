import itertools
import math
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import Z, close, interval, noted, printed_as, r_output, same_numbers, table_frame

import epimodels as em

R = r_output("tables")
INTERVALS = ["wald", "score", "exact", "mid-p"]
SIMPSON = [(60, 740, 10, 190), (125, 75, 400, 400)]


def test_textbook_arithmetic():
    close(em.prevalence(120, 800)["prevalence"].estimate, 0.15)
    close(em.risk(50, 1000)["risk"].estimate, 0.05)
    close(interval(em.rate(45, 450, per=1000)["rate"]), [100, *np.multiply(R["rate"], 1000)])
    table = em.two_by_two(3, 97, 8, 92)
    close(
        [table[m].estimate for m in ("RD", "RR", "NNT", "PFe", "PPF")],
        [-0.05, 0.375, 20, 0.625, 0.3125],
    )
    close(interval(table["NNT"])[1:], [-1 / table["RD"].lower, np.inf])
    assert noted(table, "through infinity (no effect) to NNH")
    close(interval(em.or_to_rr(2.5, 0.2, lower=1, upper=6)["RR"]), [25 / 13, 1, 3])


@pytest.mark.parametrize("case", R["proportions"])
@pytest.mark.parametrize("ci", ["wilson", "exact"])
def test_proportions(case, ci):
    close(interval(em.risk(*case["x"], ci=ci)["risk"])[1:], case[ci])


def test_odds_and_wald_frequency_limits():
    wilson = np.array([0.05, *R["proportions"][0]["wilson"]])
    close(interval(em.two_by_two(50, 950, 1, 6)["odds", "exposed"]), wilson / (1 - wilson))
    sides = Z * np.array([0, -1, 1])
    close(interval(em.risk(50, 1000, ci="wald")["risk"]), 0.05 + sides * (0.0475 / 1000) ** 0.5)
    close(interval(em.rate(45, 450, ci="wald")["rate"]), 0.1 * np.exp(sides / 45**0.5))


def test_mid_p_limits_solve_their_equations():
    risk, rate = em.risk(3, 20, ci="mid-p")["risk"], em.rate(3, 1, ci="mid-p")["rate"]
    for row, law in (risk, lambda p: stats.binom(20, p)), (rate, stats.poisson):
        tails = [law(limit).sf(3) + law(limit).pmf(3) / 2 for limit in (row.lower, row.upper)]
        close(tails, [0.025, 0.975])
    score = em.rate(3, 1, ci="score")["rate"]
    close([(3 - mean) ** 2 / mean for mean in (score.lower, score.upper)], [Z**2] * 2)


@pytest.mark.parametrize("case", R["two_by_two"], ids=lambda case: str(case["cells"]))
def test_intervals_against_r(case):
    wald, score, exact, mid_p = (em.two_by_two(*case["cells"], ci=ci) for ci in INTERVALS)
    for measure in ("OR", "RR", "RD"):
        close(interval(wald[measure]), case["wald"][measure])
        close(interval(score[measure])[1:], case["score"][measure])
    close(interval(exact["OR"]), case["exact"])
    close(interval(mid_p["OR"]), case["mid_p"])
    # These two R functions stop searching at a tolerance of about 1e-4 on the OR or its inverse.
    close(interval(exact["OR"]), case["fisher_test"][:3], 2e-3, 1e-4)
    close(interval(mid_p["OR"]), case["epitools_mid_p"], 2e-3, 1e-4)
    close([wald["Fisher"].p, mid_p["OR"].p], [case["fisher_test"][3], case["mid_p_value"]])
    close([wald["chi-square"].estimate, wald["chi-square"].p], case["chi_square"])
    paf, lower, upper = case["population_fraction"]
    if paf > 0:
        close(interval(wald["PAF"]), [paf, lower, upper])
        close(interval(wald["AFe"]), 1 - 1 / np.array(case["wald"]["RR"]))
    else:
        close(interval(wald["PPF"]), 1 - 1 / (1 - np.array([paf, upper, lower])))


def test_case_control_shows_no_risk():
    table = em.two_by_two(30, 44, 29, 86, design="case-control")
    assert set(table.table().measure) == {"OR", "AFe", "PAF", "chi-square", "Fisher"}
    # 1 - PAF is the ratio of two binomial shares: the unexposed among cases and among controls.
    shares = em.two_by_two(29, 30, 86, 44)["RR"]
    close(interval(table["PAF"]), 1 - np.array([shares.estimate, shares.upper, shares.lower]))
    close(table["PAF"].estimate, R["two_by_two"][0]["case_control_fraction"])
    survey = set(em.two_by_two(30, 44, 29, 86, design="cross-sectional").table().measure)
    assert {"prevalence", "PR", "PD"} <= survey and not {"risk", "RR", "NNH"} & survey


@pytest.mark.parametrize("ci", INTERVALS)
def test_p_values_agree_with_their_limits(ci):
    for measure, make in [(m, em.two_by_two) for m in ("OR", "RR", "RD")] + [
        ("IRR", em.rate_table)
    ]:
        p = make(30, 44, 29, 86, ci=ci)[measure].p
        close(make(30, 44, 29, 86, ci=ci, level=1 - p)[measure].lower, measure != "RD", atol=1e-8)
    close(em.smr(30, 20, ci=ci, level=1 - em.smr(30, 20, ci=ci)["SMR"].p)["SMR"].lower, 1)


@pytest.mark.parametrize("ci", INTERVALS)
@pytest.mark.parametrize("cells", list(itertools.product([0, 7], [0, 3], [0, 2], [0, 9])))
def test_every_pattern_of_zeros(cells, ci):
    a, b, c, d = cells
    if not (a + b and c + d):
        with pytest.raises(em.EpiError, match="nobody is"):
            em.two_by_two(*cells, ci=ci)
        return
    table = em.two_by_two(*cells, ci=ci)
    assert math.isnan(table["OR"].estimate) == (not (a + c and b + d))
    assert math.isnan(table["RR"].estimate) == (a + c == 0)
    close(table["RD"].estimate, a / (a + b) - c / (c + d))
    assert table["RD"].lower < table["RD"].upper
    assert noted(table, "0.5 was added") == (ci == "wald" and 0 in cells and a + c > 0)
    for row in table:
        assert not (row.lower > row.estimate or row.upper < row.estimate), row
    if a + c and b + d and 0 in cells:
        corrected = (a + 0.5) * (d + 0.5) / ((b + 0.5) * (c + 0.5))
        close(table["OR"].estimate, corrected if ci == "wald" else np.inf if a * d else 0)


def test_the_correction_can_be_changed():
    close(em.two_by_two(0, 20, 16, 64, correction=1)["OR"].estimate, 65 / (21 * 17))
    assert em.two_by_two(0, 20, 16, 64, correction=0)["OR"].estimate == 0
    close(em.rate_table(0, 10, 4, 10)["IRR"].estimate, 1 / 9)


@pytest.mark.parametrize("ci", INTERVALS)
def test_billions(ci):
    cells = np.array([3, 4, 2, 5], dtype=np.int64) * 10**9
    margin = Z * (1 / cells).sum() ** 0.5
    close(interval(em.two_by_two(*cells, ci=ci)["OR"]), 15 / 8 * np.exp([0, -margin, margin]), 1e-8)


@pytest.mark.parametrize("bad", [-1, 2.5, None, math.nan, math.inf, "3", pd.NA])
def test_bad_counts(bad):
    with pytest.raises(em.EpiError, match="cell b"):
        em.two_by_two(1, bad, 3, 4)


def test_rate_ratio_limits():
    expected, counts = R["rate_ratio"], (41, 28010, 15, 19017)
    close(interval(em.rate_table(*counts, ci="exact")["IRR"])[1:], expected["exact"])
    mid_p = em.rate_table(*counts, ci="mid-p")["IRR"]
    close(interval(mid_p)[1:], expected["mid_p"], 1e-3)  # epitools searches to about 1e-4
    close(mid_p.p, expected["mid_p_value"])
    share = np.array(expected["odds_wilson"])
    close(
        interval(em.rate_table(*counts, ci="score")["IRR"])[1:], share / (1 - share) * 19017 / 28010
    )
    difference, se = 41 / 28.010 - 15 / 19.017, (41 / 28.010**2 + 15 / 19.017**2) ** 0.5
    close(
        interval(em.rate_table(*counts, per=1000)["IRD"]),
        difference + Z * se * np.array([0, -1, 1]),
    )


@pytest.mark.parametrize("seed", range(25))
def test_models_reproduce_the_hand_table(seed):
    rng = np.random.default_rng(seed)
    cells = np.ceil(10 ** rng.uniform(-0.3, 4, 4)).astype(int)
    hand, data = em.two_by_two(*cells), table_frame(*cells)
    for model in (em.logistic, em.log_binomial, em.modified_poisson, em.linear_risk):
        fit = model("y ~ x", data, freq="n")
        close(interval(fit["x"]), interval(hand[fit.measure]), 1e-8)
    fit = em.poisson("d ~ x", {"x": [1, 0], "d": cells[::2], "t": cells[1::2]}, person_time="t")
    close(interval(fit["x"]), interval(em.rate_table(*cells)["IRR"]), 1e-8)


def test_rothman_chapter_15():
    def analysed(name, formula, **options):
        return em.crosstab(formula, em.datasets.load(name), level=0.9, **options)

    trial = analysed("tolbutamide", "death ~ tolbutamide + strata(age)", freq="n")
    printed_as(interval(trial["RR", "MH"]), "1.3256", "0.8658", "2.0296")
    printed_as(interval(trial["OR", "MH"]), "1.4031", "0.8411", "2.3409")
    printed_as(interval(trial["RD", "MH"]), "0.0349", "-0.0176", "0.0874")
    same_numbers(trial, em.mantel_haenszel([(22, 76, 16, 69), [[8, 98], [5, 115]]], level=0.9))
    doctors = analysed(
        "british_doctors", "deaths ~ smoker + strata(age)", person_time="person_years"
    )
    printed_as(interval(doctors["IRR", "MH"]), "1.4247", "1.1944", "1.6994")
    printed_as(doctors["IRR across strata"].estimate, "12.1324")
    close(
        [doctors["IRD", "MH"].estimate, doctors["IRD", "MH"].se],
        [R["mh"]["IRD"][k] for k in ("estimate", "se")],
    )
    close(doctors["chi-square"].estimate, R["mh"]["IRR"]["test"])
    study = analysed(
        "spermicide", "case ~ spermicide + strata(maternal_age)", freq="n", design="case-control"
    )
    printed_as(interval(study["OR", "MH"]), "3.7812", "1.4304", "9.9954")
    assert "RR" not in study


def test_pooling_against_metafor():
    pooled = em.mantel_haenszel([em.two_by_two(*cells) for cells in R["strata"]])
    for measure, scale in ("OR", np.log), ("RR", np.log), ("RD", float):
        row, expected = pooled[measure, "MH"], R["mh"][measure]
        close([scale(row.estimate), row.se], [expected["estimate"], expected["se"]])
        close(
            pooled[f"{measure} across strata"].estimate,
            expected["tarone" if measure == "OR" else "q"],
        )
    close(pooled["chi-square"].estimate, R["mh"]["OR"]["test"])


def test_thousands_of_matched_pairs():
    pairs = [(1, 0, 0, 1)] * 1500 + [(0, 1, 1, 0)] * 600 + [(1, 1, 0, 0)] * 900
    pooled = em.mantel_haenszel(pairs, design="case-control")
    close([pooled["OR", "MH"].estimate, pooled["OR", "MH"].se], [2.5, (1 / 1500 + 1 / 600) ** 0.5])
    close(pooled["chi-square"].estimate, 900**2 / 2100)
    assert math.isnan(pooled["homogeneity"].p) and len(repr(pooled).splitlines()) < 30


def test_simpsons_paradox():
    with pytest.warns(em.EpiWarning, match="Simpson"):
        pooled = em.mantel_haenszel(dict(zip(["low", "high"], SIMPSON, strict=True)))
    close([pooled["RR", term].estimate for term in ("low", "high", "crude")], [1.5, 1.25, 37 / 82])
    assert not noted(em.mantel_haenszel(R["strata"]), "Simpson")


def test_crosstab_with_several_levels():
    data = em.datasets.load("breast_cancer")
    table = em.crosstab("death ~ stage", data, freq="n", reference={"stage": "II"})
    close(interval(table["OR", "III vs II"]), interval(em.two_by_two(21, 8, 26, 70)["OR"]))
    close(table["risk", "stage=II"].estimate, 26 / 96)
    pooled = em.crosstab("death ~ stage + strata(receptor)", data, freq="n")
    close(
        interval(pooled["RR", "MH", "III vs I"]),
        interval(em.mantel_haenszel([(9, 6, 5, 50), (12, 2, 2, 10)])["RR", "MH"]),
    )


def test_standard_rates():
    direct = em.direct_standardization(
        [32, 104, 206, 186, 102], [52407, 43248, 28612, 12663, 5317], [40, 30, 15, 10, 5], per=1000
    )
    close(
        [direct["crude"].estimate, *interval(direct["standardized"])],
        np.multiply(R["direct"], 1000),
    )
    close(
        interval(em.smr([10, 20], person_time=[1000, 500], reference_rates=[0.01, 0.02])["SMR"]),
        [1.5, *R["smr"]],
    )
    with pytest.raises(em.EpiError, match="different orders"):
        em.direct_standardization(
            {"young": 1, "old": 2}, {"young": 9, "old": 9}, {"old": 1, "young": 5}
        )


def test_diagnostic_accuracy():
    result = em.diagnostic_accuracy(90, 30, 10, 870)
    names = ["sensitivity", "specificity", "PPV", "NPV", "LR+", "LR-"]
    for name, expected in zip(names, R["diagnostic"].values(), strict=True):
        close(interval(result[name]), expected)
    screening = em.diagnostic_accuracy(90, 30, 10, 870, prevalence=0.01)
    close(interval(screening["PPV"]), [lr / (lr + 99) for lr in R["diagnostic"]["lr.pos"]])
    close(
        sorted(interval(screening["NPV"])),
        sorted(99 / (lr + 99) for lr in R["diagnostic"]["lr.neg"]),
    )


@pytest.mark.parametrize(
    "make",
    [
        lambda: em.two_by_two(30, 44, 29, 86),
        lambda: em.two_by_two(0, 20, 16, 64, design="case-control"),
        lambda: em.rate_table(41, 28010, 15, 19017, per=1000),
        lambda: em.mantel_haenszel(SIMPSON),
        lambda: em.mantel_haenszel(SIMPSON, design="person-time"),
        lambda: em.diagnostic_accuracy(90, 30, 10, 870, prevalence=0.01),
        lambda: em.smr(30, 20, ci="score"),
    ],
)
def test_the_working_can_be_followed_on_a_calculator(make):
    result = make()
    steps = [
        line.split(" = ")[-2:] for line in result.explain().splitlines() if line.count(" = ") > 1
    ]
    sums = [step for step in steps if re.fullmatch(r"([-+*/^(). \de]|sqrt|exp|abs)+", step[0])]
    assert len(sums) >= 5
    for arithmetic, answer in sums:
        close(eval(arithmetic.replace("^", "**"), vars(math).copy()), float(answer), 1e-4, 1e-5)
    row = next(row for row in result if row.measure in ("OR", "IRR", "LR+", "SMR"))
    assert f"{row.upper:.6g}" in result.explain()
