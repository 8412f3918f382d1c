"""Effects and predictions from a fit to partitions equal those from the fit in memory."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from partition_support import agree, awkwardly, gappy_cohort, same_fit, table_text
from support import close, noted

import epimodels as em

SURV = "Surv(start, stop, event) ~ "
MODELS = {
    "logistic": (em.logistic, "y ~ a * b + ns(z, df=2) + a:z + g", {"freq": "k"}),
    "clustered": (em.logistic, "y ~ a * b + z + g", {"cluster": "home", "weights": "w"}),
    "risks": (em.modified_poisson, "y ~ a * b + z", {"weights": "w"}),
    "log-binomial": (em.log_binomial, "y ~ a * b", {}),
    "rates": (em.poisson, "count ~ a * b + z + g", {"person_time": "py"}),
    "linear": (em.linear, "level ~ a * b + z + g", {}),
    "sparse": (em.linear, "level ~ a + b + C(family)", {}),
    "cox": (em.cox, "Surv(stop, event) ~ a * b + z", {}),
    "strata": (em.cox, SURV + "a * strata(b) + z", {"weights": "w"}),
    "families": (em.cox, "Surv(stop, event) ~ a + offset(z) + strata(b)", {"cluster": "home"}),
}


@cache
def fits(name):
    function, formula, options = MODELS[name]
    data = gappy_cohort()
    return function(formula, awkwardly(data), **options), function(formula, data, **options)


def same_result(name, verb, *arguments, **options):
    found, expected = (verb(fit, *arguments, **options) for fit in fits(name))
    agree(found, expected)
    assert table_text(found) == table_text(expected)
    # Only a fit in memory models the propensity.
    differing = set(found.notes) ^ set(expected.notes)
    assert all(note.startswith("Positivity") and "nobody" not in note for note in differing)
    return found


def test_contrast():
    same_result("logistic", em.contrast, "z", (0, -1, 1, 9), at={"a": 1})
    same_result("rates", em.contrast, "g")
    same_result("strata", em.contrast, "a", at={"b": 1})


@pytest.mark.parametrize("name", ["clustered", "risks", "rates", "linear", "cox"])
def test_conditional_interaction(name):
    same_result(name, em.interaction, "a", "b", recode=name == "rates")


def test_interaction_with_strata_suggests_nothing_that_is_refused():
    found, expected = (em.interaction(fit, "a", "b") for fit in fits("strata"))
    agree(found, expected)
    assert noted(expected, "marginal=True") and not noted(found, "marginal=True")


@pytest.mark.parametrize("name", ["logistic", "clustered", "log-binomial", "rates", "linear"])
def test_standardized_effects(name):
    same_result(name, em.standardize, "a")
    same_result(name, em.interaction, "a", "b", marginal=True)


@pytest.mark.parametrize(
    "options",
    [
        {"variance": "conditional"},
        {"population": "exposed", "by": "g"},
        {"population": "unexposed", "by": "site"},
        {"population": gappy_cohort()[:80], "by": "b"},
    ],
    ids=["conditional", "exposed", "unexposed", "supplied"],
)
def test_populations_and_groups(options):
    same_result("clustered", em.standardize, "a", **options)


def test_scenarios_with_rules():
    rules = {"a": lambda d: d.a * (d.site > 1), "z": lambda d: d.z + 2}
    found = same_result("logistic", em.standardize, {"natural": {}, "changed": rules})
    assert noted(found, "extrapolation") and "the mean of" in found.explain()


def test_gaps_in_positivity_are_counted_over_all_partitions():
    assert noted(same_result("sparse", em.standardize, "a"), "nobody has a=")


@pytest.mark.parametrize("name", ["cox", "strata", "families"])
def test_cox_predictions(name):
    found, expected = fits(name)
    people = gappy_cohort()[1:8]
    close(*(fit.predict(people, times=[6, 12]) for fit in (found, expected)), 1e-8)
    pd.testing.assert_frame_equal(found.baseline_hazard(), expected.baseline_hazard(), rtol=1e-8)
    with pytest.raises(em.EpiError, match="beyond the end of follow-up"):
        found.predict(people, times=99)


@pytest.mark.parametrize("written", [False, True])
def test_dates(cohort, written):
    entry = pd.Timestamp("2019-01-01") + pd.to_timedelta(cohort.start * 30, unit="D")
    dates = {"entry": entry, "exit": entry + pd.to_timedelta(np.ceil(cohort.exact * 50), unit="D")}
    data = cohort.assign(
        **{k: v.dt.strftime("%d/%m/%Y") if written else v for k, v in dates.items()}
    )
    for formula in (
        "Surv(exit - entry, event) ~ a + center(year(exit))",
        "Surv(entry, exit, event) ~ a",
    ):
        found, expected = em.cox(formula, awkwardly(data, "start")), em.cox(formula, data)
        same_fit(found, expected)
        close(found.predict(data[:3], times=400), expected.predict(data[:3], times=400), 1e-8)
