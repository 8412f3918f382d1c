"""Survival curves against R's survfit and survdiff, and by algebra."""

import numpy as np
import pandas as pd
import pytest
from support import (
    close,
    interval,
    jacobian,
    load,
    noted,
    printed_as,
    r_output,
    repeated,
    same_numbers,
)

import epimodels as em

R = r_output("paper")


@pytest.mark.parametrize(
    "name, formula, options",
    [
        ("lung", "Surv(time, status) ~ sex", {"event": 2, "times": [180, 365, 730]}),
        ("entry", "Surv(start, stop, event) ~ site", {"times": [5, 12]}),
        ("weights", "Surv(stop, event) ~ a", {"times": [5, 12], "weights": "w"}),
        ("clusters", "Surv(stop, event) ~ a", {"times": [5, 12], "cluster": "family"}),
    ],
)
def test_curves_equal_survfit(name, formula, options):
    curves = em.kaplan_meier(formula, load("lung" if name == "lung" else "cohort"), **options)
    table, expected = curves.table().sort_values(["term", "time"], kind="stable"), R[name]
    close(
        table[table.measure == "survival"][["estimate", "lower", "upper", "se"]],
        expected["survival"],
    )
    close(table[table.measure == "median"][["estimate", "lower", "upper"]], expected["median"])
    means = table[(table.measure == "RMST") & (table.time == options["times"][-1])]
    close(means.estimate, np.array(expected["mean"])[:, 0])
    if name in ("lung", "entry"):
        close(means.se, np.array(expected["mean"])[:, 1])
    if name == "lung":
        close(table[table.measure == "at risk"].estimate, expected["at_risk"])


def test_lung_as_published():
    curves = em.kaplan_meier("Surv(time, status) ~ 1", load("lung"), event=2, times=[365, 730])
    printed_as(interval(curves["survival", 365]), "0.4092416", "0.3387143", "0.4783808")
    printed_as([curves["RMST", 730].estimate, curves["RMST", 730].se], "357.07325", "16.21934")
    assert interval(curves["median"]) == [310, 284, 361]


@pytest.mark.parametrize(
    "name, formula, options",
    [
        ("plain", "Surv(stop, event) ~ site", {}),
        ("strata", "Surv(stop, event) ~ site + strata(g)", {}),
        ("entry", "Surv(start, start + exact, event) ~ site", {}),
        ("weights", "Surv(stop, event) ~ site", {"weights": "w"}),
    ],
)
def test_log_rank_equals_r(cohort, name, formula, options):
    close(em.kaplan_meier(formula, cohort, **options)["log-rank"].estimate, R["log_rank"][name])


@pytest.mark.parametrize("name, options", [("plain", {}), ("weights", {"weights": "w"})])
def test_cumulative_incidence_equals_survfit(cohort, name, options):
    curves = em.kaplan_meier(
        "Surv(stop, cause) ~ a", cohort, event=1, competing=True, times=[5, 12], **options
    )
    rows = [curves["risk", f"a={a}", time] for a in (0, 1) for time in (5, 12)]
    close([(row.estimate, row.se) for row in rows], R["incidence"][name])
    assert "survival" not in curves and "median" not in curves


def test_the_causes_risks_add_up_to_that_of_any(cohort):
    parts = [
        em.kaplan_meier("Surv(stop, cause) ~ 1", cohort, event=k, competing=[3 - k], times=9)
        for k in (1, 2)
    ]
    whole = em.kaplan_meier("Surv(stop, cause > 0) ~ 1", cohort, times=9)
    close(sum(each["risk"].estimate for each in parts), whole["risk"].estimate)
    close(interval(parts[0]["RMST"]), interval(whole["RMST"]))


def test_without_censoring_it_is_the_hand_table(cohort):
    curves = em.kaplan_meier("Surv(stop, one) ~ a", cohort.assign(one=1), times=9)
    table = em.crosstab("(stop <= 9) ~ a", cohort)
    for measure in ("RD", "RR"):
        close(interval(curves[measure]), interval(table[measure]))
    close(curves["RMST", "a=1"].estimate, cohort.stop[cohort.a == 1].clip(upper=9).mean())


@pytest.mark.parametrize("options", [{}, {"weights": "w"}, {"competing": True}])
def test_the_plotted_band_is_the_tables_interval(cohort, options):
    curves = em.kaplan_meier("Surv(start, stop, cause) ~ 1", cohort, event=1, times=12, **options)
    (curve,) = dict(curves._content.charts)["risk"].curves
    at = np.searchsorted(curve.x, 12, "right") - 1
    close([curve.y[at], curve.lower[at], curve.upper[at]], interval(curves["risk"]))


def test_counts_split_follow_up_and_row_order_change_nothing(cohort):
    formula, data = "Surv(stop, event) ~ g", cohort.drop(columns="start")
    rows = repeated(data, "k").sample(frac=1, random_state=1)
    same_numbers(em.kaplan_meier(formula, data, freq="k"), em.kaplan_meier(formula, rows))
    episodes = em.split_time(data, "Surv(stop, event)", {"period": [3, 8]})
    for options in ({}, {"weights": "w"}):
        split = em.kaplan_meier("Surv(start, stop, event) ~ g", episodes, id="id", **options)
        same_numbers(split, em.kaplan_meier(formula, data, **options))


def test_surveys_by_replicates_and_by_the_effect_of_each_psu():
    data, design = load("survey"), {"weights": "w", "strata": "stratum", "psu": "psu"}
    row = em.kaplan_meier(
        "Surv(time, event) ~ 1", em.survey(data, **design, method="JKn"), times=10
    )["survival"]
    close([row.estimate, row.se], R["jackknife"])
    psu, names = pd.factorize(data.stratum * 10 + data.psu)

    def rows(data):
        curves = em.kaplan_meier("Surv(time, cause) ~ a", data, event=1, competing=True, times=10)
        return curves["RD"], curves["RMST difference"]

    def estimates(factors):
        return np.array(
            [r.estimate for r in rows(em.survey(data.assign(w=data.w * factors[psu]), weights="w"))]
        )

    effects = pd.DataFrame(jacobian(estimates, np.ones(len(names)), 1e-4).T).groupby(names // 10)
    expected = np.sqrt(effects.var().mul(effects.size(), axis=0).sum())
    close([row.se for row in rows(em.survey(data, **design))], expected, 1e-5)


def test_imputations_are_pooled_on_the_log_log_scale():
    filled = em.imputations(load("imputed"), by=".imp")
    curves = em.kaplan_meier("Surv(time, event) ~ site", filled, times=10)
    each = [
        em.kaplan_meier("Surv(time, event) ~ site", f, times=10)["survival", "site=2"]
        for f in filled.frames()
    ]
    row = curves["survival", "site=2"]
    close(row.estimate, np.exp(-np.exp(np.mean([np.log(-np.log(r.estimate)) for r in each]))))
    curve = dict(curves._content.charts)["survival"].curves[1]
    at = np.searchsorted(curve.x, 10, "right") - 1
    close([curve.y[at], curve.lower[at], curve.upper[at]], interval(row))
    assert row.fmi > 0 and curves["log-rank"].method.startswith("D1")


@pytest.mark.parametrize("causes", [(1, 2), ("relapse", "death")])
def test_with_two_causes_and_no_censoring_a_risk_is_a_share(causes):
    first, second = causes
    data = {"t": [1, 2, 3, 4, 5], "cause": [second, first, second, first, first]}
    curves = em.kaplan_meier("Surv(t, cause) ~ 1", data, event=first, competing=True, times=4)
    close(curves["risk"].estimate, 2 / 5)
    assert noted(curves, "Nobody is censored")


@pytest.mark.parametrize("no, yes", [(0, 1), ("no", "yes"), ("N", "Y"), (False, True)])
def test_a_plain_no_is_censoring_and_not_a_competing_event(no, yes):
    data = {"t": [1, 2, 3, 4, 5], "died": [no, yes, no, yes, yes]}
    curves = em.kaplan_meier("Surv(t, died) ~ 1", data, competing=True, times=4)
    close(curves["risk"].estimate, 1 - 3 / 4 * 1 / 2)


def test_the_competing_status_suggested_is_not_the_event():
    data = {"t": [1, 2, 3], "cause": ["alive", "cancer", "stroke"]}
    with pytest.raises(em.EpiError, match=r"competing=\['cancer'\]"):
        em.kaplan_meier("Surv(t, cause) ~ 1", data, event="stroke", competing=True)


def test_the_edges_of_a_curve():
    data = {"t": [1, 2, 3, 4, 1, 2, 3], "d": [1, 1, 1, 1, 0, 0, 0], "g": list("aaaabbb")}
    with pytest.warns(em.EpiWarning, match="beyond a group's follow-up"):
        curves = em.kaplan_meier("Surv(t, d) ~ g", data, times=[0.5, 9])
    assert (
        curves["survival", "g=a", 0.5].estimate == 1 and curves["survival", "g=a", 9].estimate == 0
    )
    assert np.isnan(curves["survival", "g=b", 9].estimate) and np.isnan(curves["RD", 9].estimate)
    assert curves["median", "g=a"].estimate == 2.5 == curves["RMST", "g=a", 9].estimate
    assert curves["median", "g=b"].method == "not reached"


def test_several_variables_make_combined_groups(cohort):
    curves = em.kaplan_meier("Surv(stop, event) ~ a + b", cohort, times=5)
    alone = em.kaplan_meier("Surv(stop, event) ~ 1", cohort.query("a == 1 and b == 0"), times=5)
    close(interval(curves["survival", "a=1, b=0"]), interval(alone["survival"]))
    assert not noted(curves, "competing") and "Number at risk" in str(
        [t.get_text() for t in curves.plot().texts]
    )
