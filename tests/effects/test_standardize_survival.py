import numpy as np
import pandas as pd
import pytest
from support import Z, close, interval, load, printed_as, r_output, repeated, same_numbers

import epimodels as em
from epimodels.models.cox import interpolation

R = r_output("effects")


def cause_fits(formula, data, **options):
    return [em.cox(formula, data, event=cause, **options) for cause in (1, 2)]


def risks_and_differences(result):
    table = result.table()
    return [table[table.measure == m][["estimate", "se"]] for m in ("risk", "RD")]


@pytest.mark.parametrize("ties, figure", [("efron", "0.1034387"), ("breslow", "0.1026759")])
def test_bladder(ties, figure):
    fit = em.cox("Surv(stop, event) ~ rx + size + number", load("bladder"), ties=ties)
    printed_as(-em.standardize(fit, "rx", times=20)["RD", 20].estimate, figure)


@pytest.mark.parametrize(
    "name, terms", [("ate", "a * b + z"), ("ate_strata", "a + z + strata(site)")]
)
def test_against_ate(cohort, name, terms):
    result = em.standardize(em.cox(f"Surv(exact, event) ~ {terms}", cohort), "a", times=[3, 8])
    for ours, theirs in zip(risks_and_differences(result), R[name].values(), strict=True):
        close(ours, pd.DataFrame(theirs))


def test_cumulative_incidence(cohort):
    first, second = cause_fits("Surv(exact, cause) ~ a + z", cohort)
    result = em.standardize(first, "a", times=[3, 8], competing=[second])
    close([result["risk", f"a={a}", 8].estimate for a in (0, 1)], R["incidence"])
    # ate uses a product limit where this package, like survfit, uses exp(-H). The two differ by
    # a term of order 1/n, and its standard errors use a first-order form of that product.
    for ours, theirs in zip(
        risks_and_differences(result), R["ate_competing"].values(), strict=True
    ):
        close(ours.estimate, pd.DataFrame(theirs).estimate, atol=1 / len(cohort))
        close(ours.se, pd.DataFrame(theirs).se, 0.01)


def test_incidences_add_up_under_heavy_ties(cohort):
    first, second = cause_fits("Surv(stop, cause) ~ a + z", cohort)
    pairs = (first, second), (second, first)
    total = sum(
        em.standardize(f, "a", times=9, competing=[g])["risk", "a=1"].estimate for f, g in pairs
    )
    free = [
        f.predict(cohort.assign(a=1), times=9, measure="survival")["estimate"]
        for f in (first, second)
    ]
    close(total, 1 - (free[0] * free[1]).mean(), 1e-8)


def test_restricted_mean_against_survfit(cohort):
    result = em.standardize(em.cox("Surv(stop, event) ~ a + z", cohort), "a", times=15.5)
    close([result["RMST", f"a={a}"].estimate for a in (0, 1)], R["rmst"], 1e-8)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("competing", [False, True])
def test_standard_errors_equal_the_infinitesimal_jackknife(cohort, ties, competing):
    """A cluster's influence is the derivative of the estimate in that cluster's weight."""
    data = cohort[:240].assign(unit=np.arange(240) % 6, id=range(240))

    def analysed(weights):
        options = {"weights": "w", "cluster": "unit", "id": "id", "ties": ties, "engine": "newton"}
        first, second = cause_fits(
            "Surv(start, stop, cause) ~ a * z + strata(b)", data.assign(w=weights), **options
        )
        table = em.standardize(
            first, "a", times=9, competing=[second] if competing else None
        ).table()
        return table[table.measure.isin(["risk", "RD", "RMST", "RMST difference"])]

    def nudged(unit, step):
        return analysed(data.w * (1 + step * (data.unit == unit))).estimate.to_numpy()

    influence = [(nudged(unit, 1e-4) - nudged(unit, -1e-4)) / 2e-4 for unit in range(6)]
    close(analysed(data.w).se, np.linalg.norm(influence, axis=0))


@pytest.mark.parametrize(
    "analyse, labels",
    [
        (
            lambda f: em.interaction(f, "a", "b", marginal=True, times=9),
            ["IC", "RERI", "AP", "multiplicative"],
        ),
        (lambda f: em.confounding(f, "a", at={"b": 0}, time=9), ["crude", "standardized"]),
    ],
)
def test_limits_built_on_cox_risks_equal_the_infinitesimal_jackknife(cohort, analyse, labels):
    data = cohort.assign(unit=cohort.index % 6)
    logged = np.isin(labels, ["multiplicative", "crude", "standardized"])

    def intervals(unit, step):
        nudged = data.assign(w=data.w * (1 + step * (data.unit == unit)))
        options = {"weights": "w", "cluster": "unit", "engine": "newton"}
        result = analyse(em.cox("Surv(stop, event) ~ a * b + z", nudged, **options))
        values = np.array([interval(result[label]) for label in labels])
        values[logged] = np.log(values[logged])
        return values.T

    influence = [(intervals(unit, 1e-4)[0] - intervals(unit, -1e-4)[0]) / 2e-4 for unit in range(6)]
    estimate, lower, upper = intervals(0, 0)
    close([estimate - lower, upper - estimate], [Z * np.linalg.norm(influence, axis=0)] * 2)


def test_interpolation_matches_the_direct_sum(cohort, monkeypatch):
    data = pd.concat([cohort.assign(z=cohort.z + i / 100, w=cohort.w - i / 50) for i in range(4)])
    first, second = cause_fits("Surv(stop, cause) ~ a + z + w", data)
    assert len(interpolation.Grid(np.column_stack([data.z / 2, data.z / 3])).nodes) < len(data) / 2
    interpolated = em.standardize(first, "a", times=12, competing=[second])
    monkeypatch.setattr(interpolation, "_LOG_ACCURACY", 1e6)
    same_numbers(interpolated, em.standardize(first, "a", times=12, competing=[second]), 1e-6)


def test_counts_equal_repeated_rows(cohort):
    formula = "Surv(stop, event) ~ a + z + strata(site)"
    counted, long = em.cox(formula, cohort, freq="k"), em.cox(formula, repeated(cohort, "k"))
    same_numbers(
        em.standardize(counted, "a", times=9, by="b"), em.standardize(long, "a", times=9, by="b")
    )
    same_numbers(em.proportional_hazards(counted), em.proportional_hazards(long))


def test_whole_curves(cohort):
    fit = em.cox("Surv(stop, event) ~ a + z", cohort)
    curves = em.standardize(fit, "a")
    close(interval(curves["RD", 7]), interval(em.standardize(fit, "a", times=7.5)["RD"]))
    assert curves.table().query("term == 'a=1'").estimate.is_monotonic_increasing
    assert len(curves.plot().collections) == 2
    assert em.standardize(fit, "a", times=0.5)["risk", "a=1"].estimate == 0


def test_what_has_no_answer(cohort):
    first, second = cause_fits("Surv(stop, cause) ~ a + z", cohort)
    with pytest.raises(em.EpiError, match="beyond the end of follow-up"):
        em.standardize(first, "a", times=1000)
    with pytest.warns(em.EpiWarning, match="competing="):
        em.standardize(first, "a", times=5)
    three = cause_fits(
        "Surv(stop, cause) ~ a", cohort.assign(cause=cohort.cause.mask(cohort.z > 2, 3))
    )
    with pytest.warns(em.EpiWarning, match="only 2 causes"):
        em.standardize(three[0], "a", times=5, competing=three[1:])
    with pytest.raises(em.EpiError, match="event in two"):
        em.standardize(first, "a", times=5, competing=[first])
    with pytest.raises(em.EpiError, match="same rows"):
        em.standardize(
            first, "a", times=5, competing=[em.cox("Surv(stop, cause) ~ a", cohort[1:], event=2)]
        )
    data = cohort.assign(id=cohort.index, start=0)
    late = data[data.stop > 5]
    split = pd.concat(
        [data.drop(late.index), late.assign(stop=5, event=0), late.assign(start=5, z=0)]
    )
    for options in ({"id": "id"}, {"cluster": "id"}, {}):
        with pytest.raises(em.EpiError, match="changes? within a person"):
            em.standardize(
                em.cox("Surv(start, stop, event) ~ a + z", split, **options), "a", times=5
            )
    with pytest.raises(em.EpiError, match="recurrent"):
        em.standardize(
            em.cox("Surv(tstart, tstop, status) ~ treat", load("cgd"), id="id"), "treat", times=99
        )
