"""Weights and imputations used for an analysis that they were not made for."""

import pytest
from support import noted

import epimodels as em


@pytest.fixture(scope="module")
def nhefs():
    return em.datasets.load("nhefs")


@pytest.fixture(scope="module")
def filled(nhefs):
    return em.impute(nhefs, "death ~ qsmk + wt82_71 + age", m=3, seed=1)


ANALYSES = {
    "logistic": lambda exposure, data: em.logistic(f"death ~ {exposure}", data),
    "cox": lambda exposure, data: em.cox(f"Surv(months, death) ~ {exposure}", data),
    "curves": lambda exposure, data: em.kaplan_meier(f"Surv(months, death) ~ {exposure}", data),
    "crosstab": lambda exposure, data: em.crosstab(f"death ~ {exposure}", data),
}


@pytest.mark.parametrize("analyse", ANALYSES.values(), ids=ANALYSES)
def test_weights_serve_their_own_exposure_and_must_not_know_the_outcome(nhefs, analyse):
    assert noted(analyse("sex", em.ipw("qsmk ~ age", nhefs)), "adjust only the effect of qsmk")
    assert noted(analyse("qsmk", em.ipw("qsmk ~ age + death", nhefs)), "balance the outcome, death")
    for exposure in "qsmk", "sex":
        assert not noted(analyse(exposure, em.ipw(f"{exposure} ~ age", nhefs)), "The weights ")


def test_a_change_from_baseline_and_a_refit_raise_no_alarm(nhefs):
    weighted = em.ipw("qsmk ~ wt71", nhefs.assign(wt82=nhefs.wt71 + nhefs.wt82_71))
    fit = em.linear("I(wt82 - wt71) ~ qsmk", weighted)
    assert not noted(fit, "The weights ")
    assert not noted(em.exposure_table(fit, "qsmk"), "The weights ")


def test_subgroups_need_their_variable_in_the_weights(nhefs):
    def subgroups(terms):
        fit = em.logistic("death ~ qsmk", em.ipw(f"qsmk ~ {terms}", nhefs))
        return em.subgroups(fit, "qsmk", ["sex"])

    assert noted(subgroups("age"), "do not depend on sex")
    assert not noted(subgroups("age + sex"), "do not depend on")


def test_weights_from_a_case_control_sample_get_a_warning(nhefs):
    weighted = em.logistic("death ~ qsmk", em.ipw("qsmk ~ age", nhefs), design="case-control")
    assert noted(weighted, "cases and controls as sampled")
    assert not noted(em.logistic("death ~ qsmk + age", nhefs, design="case-control"), "as sampled")


def test_curves_of_groups_made_from_the_follow_up_get_a_warning(nhefs):
    assert noted(em.kaplan_meier("Surv(months, death) ~ I(months > 60)", nhefs), "known at entry")
    assert not noted(em.kaplan_meier("Surv(months, death) ~ I(age > 60)", nhefs), "known at entry")


@pytest.mark.parametrize(
    "fit",
    [
        lambda data: em.logistic("death ~ qsmk", data.subset("wt82_71 > 0")),
        lambda data: em.logistic("death ~ qsmk", data.subset(lambda d: d.wt82_71 > 0)),
        lambda data: em.logistic("death ~ qsmk", em.exclusions(data, {"x": "wt82_71 <= 0"}).data),
        lambda data: em.logistic("death ~ qsmk", data).update(subset="wt82_71 > 0"),
    ],
)
def test_someone_chosen_by_an_imputed_value_is_not_a_complete_case(nhefs, filled, fit):
    assert noted(fit(filled), f"complete-case n is {(nhefs.wt82_71 > 0).sum():,}.")


def test_someone_chosen_by_an_observed_value_is_a_complete_case(nhefs, filled):
    fit = em.logistic("death ~ qsmk", filled.subset("age > 40"))
    assert noted(fit, f"complete-case n is {(nhefs.age > 40).sum():,}.")


def test_a_table_says_once_and_in_the_users_names_what_the_imputation_lacked(filled):
    fit = em.logistic("death ~ qsmk + wt82_71 + age", filled)
    assert sum("did not know" in note for note in em.dose_response(fit, "wt82_71").notes) == 1
    assert noted(em.subgroups(fit, "qsmk", ["sex"]), "did not know sex and qsmk:sex,")
