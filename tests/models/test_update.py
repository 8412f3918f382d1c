import numpy as np
import pytest
from support import noted, same_numbers

import epimodels as em


@pytest.mark.parametrize(
    "change, formula",
    [
        (". ~ . - z + w", "y ~ a + g + w"),
        ("~ . - g", "y ~ a + z"),
        (". ~ . * b - z:b", "y ~ a + z + g + b + a:b + g:b"),
        ("event ~ .", "event ~ a + z + g"),
        ("I(1 - .) ~ . + I(z * .5 > (w).mean() * 0)", None),
        (". ~ . - 1", "y ~ 0 + a + z + g"),
        (". ~ . + `py (y)`", "y ~ a + z + g + `py (y)`"),
        (". ~ b", "y ~ b"),
    ],
)
def test_dots_stand_for_the_old_formula(cohort, change, formula):
    data = cohort.rename(columns={"py": "py (y)"})
    fit = em.logistic("y ~ a + z + g", data, reference={"g": "q"}, freq="k", level=0.9)
    formula = formula or "I(1 - y) ~ a + z + g + I(z * 0.5 > w.mean() * 0)"
    references = {"g": "q"} if " g" in formula else {}
    refit = fit.update(change)
    same_numbers(refit, em.logistic(formula, data, reference=references, freq="k", level=0.9))
    assert repr(refit).startswith(f"Logistic regression: {formula}\n")


def test_it_keeps_the_rows_analysed(cohort):
    data = cohort.assign(z=cohort.z.where(cohort.index % 5 > 0)).set_axis([7] * 600)
    data.attrs["variable_labels"] = {"b": "Second exposure"}
    fit = em.cox("Surv(start, stop, event) ~ a + z + strata(site)", data, ties="breslow")
    crude = fit.update(". ~ . - z + b")
    same_numbers(
        crude,
        em.cox("Surv(start, stop, event) ~ a + b + strata(site)", data.dropna(), ties="breslow"),
    )
    assert "Second exposure" in repr(crude) and fit.update(". ~ . - z").n == fit.n == 480


def test_trials_matched_sets_and_env_survive(cohort):
    grouped = em.logistic("y ~ a + I(z > cut)", cohort, trials="k", env={"cut": 0.5})
    matched = em.conditional_logistic("y ~ a + strata(family)", cohort, freq="k")
    for fit in (grouped, matched):
        same_numbers(fit.update(), fit)


def test_what_the_fit_settled_is_settled_again(cohort):
    weighted = em.logistic("y ~ a", cohort, weights="w")
    assert weighted.update(weights=None)["a"].method == "Wald"
    assert em.logistic("y ~ a", cohort, firth=True).update(firth=False)["a"].method == "Wald"
    assert em.poisson("count ~ a", cohort).update(person_time="py").measure == "IRR"


@pytest.mark.parametrize(
    "condition",
    [
        "z >= 0 & g != 'p'",
        "z >= 0 and not g == 'p'",
        "!(z < 0 | g == 'p')",
        "0 <= z < 100 && g %in% c('q', 'r')",
        "(exp(z) >= 1) & (g not in ['p']) & !is.na(w)",
        lambda d: (d.z >= 0) & (d.g != "p"),
        "mask",
        "series",
    ],
)
def test_subsets(cohort, condition):
    data = cohort.assign(
        b=cohort.b.where(cohort.index % 7 > 0), z=cohort.z.where(cohort.index != 1)
    )
    mask = (data.z >= 0) & (data.g != "p")
    condition = {"mask": mask.to_numpy(), "series": mask[::-1]}.get(condition, condition)
    fit = em.logistic("y ~ a + b", data).update(subset=condition)
    same_numbers(fit, em.logistic("y ~ a + b", data[mask]))
    assert noted(fit, f"A subset of {fit.n} of the 514 rows")


def test_a_missing_value_decides_a_condition_only_when_it_must(cohort):
    data = cohort.assign(z=np.where(cohort.index < 100, np.nan, cohort.z))
    fit = em.logistic("y ~ a", data)
    assert fit.update(subset="z > 0 | b == 1").n == ((data.z > 0) | (data.b == 1)).sum()
    assert fit.update(subset="missing(z)").n == 100
    assert noted(fit.update(subset="z != 0"), "100 rows for which the condition is unknown")
