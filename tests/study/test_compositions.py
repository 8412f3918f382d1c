"""Designs, imputations, weights and split follow-up together, where the answer is known."""

import numpy as np
import pandas as pd
import pytest
from support import close, interval, load, noted, numbers, same_numbers

import epimodels as em

pytestmark = pytest.mark.filterwarnings("ignore::epimodels.EpiWarning")


@pytest.fixture
def data():
    return load("survey")


def test_splitting_follow_up_keeps_competing_events(data):
    data = data.drop(columns="event")
    episodes = em.split_time(data, "Surv(time, cause)", {"period": [2, 5]}, event=1)
    options = {"event": 1, "competing": True, "times": 9}
    split = em.kaplan_meier("Surv(start, stop, cause) ~ a", episodes, id="id", **options)
    same_numbers(split, em.kaplan_meier("Surv(time, cause) ~ a", data, **options))
    assert em.cox("Surv(start, stop, cause) ~ a", episodes, event=2).events == sum(data.cause == 2)


def test_a_person_with_several_episodes_counts_once(data):
    design = em.survey(data, weights="w", strata="stratum", psu="psu")
    episodes = em.split_time(design, "Surv(time, event)", {"period": [2, 5, 9]})
    assert episodes["population"].estimate == design["population"].estimate
    fits = (
        em.cox("Surv(start, stop, event) ~ a + z", episodes),
        em.cox("Surv(time, event) ~ a + z", design),
    )
    same_numbers(*(em.exposure_table(fit, "z") for fit in fits))
    same_numbers(*(em.subgroups(fit, "a", "qcut(z, 2)") for fit in fits))
    close(*(numbers(em.dose_response(fit, "z"))[:, :3] for fit in fits), 1e-4)
    assert em.kaplan_meier("Surv(start, stop, event) ~ 1", episodes)["n"].estimate == 400


def test_weighted_results_name_their_population_and_have_no_fractions(data):
    weighted = em.ipw("a ~ b", data, population="exposed")
    assert "the exposed (a=1)" in repr(weighted)
    assert "Standardized to the exposed (a=1)" in repr(
        em.standardize(em.logistic("y ~ a", weighted), "a")
    )
    assert not {"PAF", "AFe"} & set(em.crosstab("y ~ a", weighted).table().measure)


def test_the_complete_case_n_counts_every_model_behind_a_result(data):
    filled = em.impute(data.assign(z=data.z.mask(data.index < 50)), "y ~ a * z", m=2, seed=1)
    fit = em.logistic("y ~ a", filled)
    results = [
        em.logistic("y ~ a", em.ipw("a ~ z", filled)),
        em.standardize(fit, "a", propensity="z"),
        em.subgroups(fit, "a", "z > 0"),
        em.exposure_table(fit, "a", adjust={"One": "z"}),
    ]
    for result in results:
        assert noted(result, "complete-case n is 350") and not noted(result, "did not know")
    total = em.crosstab("y ~ qcut(z, 5)", filled)._content.sections[0].rows[-1][-1]
    assert total == "400"


def test_a_group_in_one_psu_gets_no_limits(data):
    design = em.survey(data, weights="w", strata="stratum", psu="psu")
    assert np.isnan(em.crosstab("y ~ I(house < 9)", design)["risk", "I(house < 9)=1"].lower)
    assert noted(em.table1(design, "z", by="house < 9"), "lies in one PSU")
    assert noted(em.kaplan_meier("Surv(time, event) ~ I(house < 9)", design), "lies in one PSU")


def test_a_curve_is_unknown_before_anyone_enters(data):
    curves = em.kaplan_meier("Surv(20 * a, 20 * a + time, event) ~ a", data, times=10)
    assert curves["survival", "a=1"].method == curves["RD"].method == "not estimable"


def test_separate_subgroups_survive_an_empty_one_and_a_missing_reference(cohort):
    fit = em.logistic(
        "y ~ a + g", cohort.assign(y=cohort.y * (cohort.site < 3)), reference={"g": "q"}
    )
    table = em.subgroups(fit, "a", ["site", "g == 'q'"], separate=True)
    assert table["site=3"].method == "not estimable" and table["g == 'q'=no"].p > 0


def test_cells_of_a_table_are_not_counted_as_people():
    fit = em.poisson(
        "deaths ~ smoker + age", em.datasets.load("british_doctors"), person_time="person_years"
    )
    assert "Events/n" not in repr(em.subgroups(fit, "smoker", "age"))


def test_a_baseline_row_without_an_outcome_is_event_free():
    rng = np.random.default_rng(1)
    last, treated = rng.geometric(0.2, 500), rng.integers(0, 2, 500)
    rows = [
        (i, t, treated[i], t == last[i]) for i in range(500) for t in range(min(last[i], 3) + 1)
    ]
    long = pd.DataFrame(rows, columns=["id", "t", "a", "y"]).astype(float)
    blank = long.assign(y=long.y.mask(long.t == 0))
    one, other = (
        em.g_formula("y ~ a", d, {"no": {"a": 0}}, id="id", time="t") for d in (long, blank)
    )
    close(interval(other["risk", "no", 3]), interval(one["risk", "no", 3]))
    close(other["risk", "observed", 3].estimate, np.mean(last <= 3))


def test_a_constant_condition_holds_for_everyone(cohort):
    assert len(em.exclusions(cohort, {"Nobody": "0 * z"}).data) == len(cohort)


def test_the_effective_size_does_not_depend_on_the_weights_scale(cohort):
    sizes = [
        em.ipw("a ~ 1", em.survey(cohort.assign(w=scale), weights="w"))["effective sample size"]
        for scale in (1, 1e-200)
    ]
    close([size.estimate for size in sizes], [len(cohort)] * 2)


def test_groups_that_share_no_stratum_get_a_note_for_a_log_rank_test(cohort):
    curves = em.kaplan_meier("Surv(stop, event) ~ a + strata(copy)", cohort.assign(copy=cohort.a))
    assert any("log-rank test is undefined" in note for note in curves.notes)


def test_a_condition_nested_too_deeply_is_refused(cohort):
    with pytest.raises(em.EpiError, match="cannot read the condition"):
        em.exclusions(cohort, {"Deep": "+" * 400 + "z > 0"})
