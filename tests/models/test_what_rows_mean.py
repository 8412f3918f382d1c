"""Counts of sets, cells of a table, people with several rows, and the study's design."""

import warnings

import numpy as np
import pandas as pd
import pytest
from support import close, interval, load, noted, numbers, printed_as, repeated, same_numbers

import epimodels as em

PAIRS = pd.DataFrame(
    {
        "s": [1, 1, 2, 2, 3, 3, 4, 4],
        "case": [1, 0] * 4,
        "x": [1, 1, 1, 0, 0, 1, 0, 0],
        "n": [27, 27, 29, 29, 3, 3, 4, 4],
    }
)


@pytest.fixture
def strict():
    with warnings.catch_warnings():
        warnings.simplefilter("error", em.EpiWarning)
        yield


def test_a_table_of_pairs(strict):
    fit = em.conditional_logistic("case ~ x + strata(s)", PAIRS, set_freq="n")
    printed_as(interval(fit["x"]), "9.67", "2.94", "31.73")
    close(fit["x"].se, (1 / 29 + 1 / 3) ** 0.5)
    assert fit.n == 126 and noted(fit, "63 informative matched sets")
    for model in (em.conditional_logistic, em.crosstab):
        with pytest.warns(em.EpiWarning, match="set_freq="):
            model("case ~ x + strata(s)", PAIRS, freq="n")


@pytest.mark.parametrize("options", [{}, {"robust": True}, {"freq": "k"}, {"cluster": "town"}])
def test_counted_sets_equal_repeated_sets(cohort, options):
    data = cohort.assign(copies=cohort.family % 4, town=cohort.family // 2)
    copied = repeated(data, "copies")
    copied = copied.assign(copy=copied.groupby(level=0).cumcount().to_numpy())
    counted = em.conditional_logistic(
        "y ~ a + z + strata(family)", data, set_freq="copies", **options
    )
    long = em.conditional_logistic("y ~ a + z + strata(family, copy)", copied, **options)
    same_numbers(counted, long)
    close([counted.n, counted.loglik], [long.n, long.loglik])


def test_counts_with_an_id_equal_repeated_people(cohort):
    def split(data):
        return em.split_time(data.drop(columns="start"), "Surv(stop, event)", {"period": [5]})

    counted, long = (
        em.cox("Surv(start, stop, event) ~ a + z", split(data), id="id", robust=True, **options)
        for data, options in [(cohort, {"freq": "k"}), (repeated(cohort, "k"), {})]
    )
    same_numbers(counted, long)
    same_numbers(em.standardize(counted, "a", times=8), em.standardize(long, "a", times=8))
    resampled = em.standardize(counted, "a", times=8, ci="bca", replicates=250, seed=1)
    close(resampled["RD"].se, em.standardize(long, "a", times=8)["RD"].se, 0.15)


def test_cells_of_a_table_are_not_people(strict):
    cells = load("flchain_cells")
    with warnings.catch_warnings(action="ignore"):
        fit = em.poisson("death ~ sex + age", cells, person_time="years")
        table, people = (fit.update(aggregated=is_table) for is_table in (True, False))
    with pytest.warns(em.EpiWarning, match="taken as a sampled person.*aggregated=True"):
        guessed = em.standardize(fit, "sex")
    same_numbers(guessed, em.standardize(people, "sex"))
    # The delta method by hand: each rate's gradient is the mean design row, weighted by events.
    row = em.standardize(table, "sex")["rate", "sex=F"]
    x = np.column_stack([np.ones(len(cells)), np.zeros(len(cells)), cells.age])
    gradient = (np.exp(x @ fit.coef.to_numpy()) * cells.years) @ x / cells.years.sum()
    close(row.se, (gradient @ fit.vcov @ gradient) ** 0.5)
    assert guessed["rate", "sex=F"].se > 3 * row.se
    assert "Rows" in repr(table)


def test_people_are_not_cells_however_long_the_model():
    formula = "y ~ trt + ns(base, df=3) + age"
    fit = em.poisson(formula, load("epil"))
    people, robust = fit.update(aggregated=False), fit.update(robust=True, aggregated=False)
    with pytest.warns(em.EpiWarning, match="look like a table of counts.*aggregated=False"):
        em.standardize(fit, "trt")
    same_numbers(em.standardize(people, "trt"), em.standardize(robust, "trt"))
    assert not noted(em.standardize(people, "trt"), "aggregated=")


def test_a_guess_that_changes_nothing_is_only_noted(cohort, strict):
    counts = np.random.default_rng(1).poisson(np.exp(0.2 * cohort.a + 0.1 * cohort.z))
    result = em.standardize(em.poisson("count ~ a + z", cohort.assign(count=counts)), "a")
    assert noted(result, "taken as a sampled person")


def test_recurrent_events_get_a_robust_variance_and_no_risk(strict):
    data, formula = load("cgd"), "Surv(tstart, tstop, status) ~ treat"
    fit = em.cox(formula, data, id="id")
    printed_as(interval(fit["treat[rIFN-g]"])[1:], "0.1814689", "0.6163734")
    for each in (fit, em.cox(formula, data, cluster="id")):
        for measure in ("risk", "survival"):
            with pytest.raises(em.EpiError, match="recurrent events"):
                each.predict(data[:1], times=100, measure=measure)
    assert fit.predict(data[:1], times=100, measure="cumulative hazard").estimate.iloc[0] > 0
    with pytest.warns(em.EpiWarning, match="does not give survival"):
        assert fit.baseline_hazard().survival.isna().all()
    with pytest.warns(em.EpiWarning, match="too narrow; use robust=True"):
        em.cox(formula, data, id="id", robust=False)
    with pytest.warns(em.EpiWarning, match="recurrent events.*id="):
        em.cox(formula, data)
    first = em.cox(formula, data.drop_duplicates("id"), id="id")
    assert first["treat[rIFN-g]"].method == "Wald"


@pytest.mark.parametrize(
    "formula",
    [
        "Surv(time, status) ~ karno + karno:log(time)",
        "Surv(time / 30, status) ~ karno + strata(I(time > 90))",
        "Surv(age, I(age + time), status) ~ karno:time",
    ],
)
def test_follow_up_time_on_the_right_gets_a_warning(formula):
    with pytest.warns(em.EpiWarning, match=r"follow-up time \(time\).*split_time"):
        em.cox(formula, em.datasets.load("veteran"))


def test_what_is_known_at_entry_does_not(cohort, strict):
    for outcome in ("Surv(start, stop, event)", "Surv(stop - start, event)"):
        assert em.cox(f"{outcome} ~ a + start", cohort).n == 600


def test_time_before_a_stratum_is_seen_is_not_free_of_risk(cohort):
    entry = 50 + 16 * (cohort.site == 3)
    data = cohort.assign(entry=entry, age=entry + cohort.exact * 2, id=cohort.index)
    fit = em.cox("Surv(entry, age, event) ~ a + strata(site)", data, id="id")
    late = {"a": [0], "site": [3]}
    for call, message in [
        (lambda: em.standardize(fit, "a", times=65), "65 is before anyone in the stratum site=3"),
        (lambda: fit.predict(late, times=65), "before anyone"),
        (lambda: em.standardize(fit, "a", times=70), "site=3 is at risk for 80% of the time"),
        (lambda: em.standardize(fit, "a"), "site=3 is at risk for"),
        (lambda: fit.predict({"a": [0], "site": [1]}, times=40), "before anyone"),
    ]:
        with pytest.raises(em.EpiError, match=message):
            call()
    assert em.standardize(fit, "a", times=65, population=data[data.site < 3])["RD"].se > 0
    slight = data.assign(entry=data.entry.where(data.site < 3, 50.5))
    with pytest.warns(em.EpiWarning, match="somewhat too low"):
        em.cox("Surv(entry, age, event) ~ a + strata(site)", slight).predict(late, times=70)


def test_a_standard_population_is_not_a_sample(cohort, strict):
    fit = em.logistic("y ~ a + z", cohort, weights="w")
    standard = pd.DataFrame({"z": [-1, 0, 1, 2], "w": [0.4, 0.25, 0.2, 0.15]})
    with pytest.warns(em.EpiWarning, match='sample of 4 people.*variance="conditional"'):
        em.standardize(fit, "a", population=standard)
    result = em.standardize(fit, "a", population=standard, variance="conditional")
    close(result["risk", "a=1"].estimate, fit.predict(standard.assign(a=1)).estimate @ standard.w)
    with pytest.warns(em.EpiWarning, match="counts once, and 'share' is not used"):
        shares = standard.rename(columns={"w": "share"})
        em.standardize(fit, "a", population=shares, variance="conditional")


def test_heterogeneity_needs_a_product_term(strict):
    data = em.datasets.load("nhefs")
    with pytest.warns(em.EpiWarning, match="no product term for sex and race.*its form"):
        em.standardize(em.logistic("death ~ sex + age + race", data), "sex", by="race")
    with pytest.warns(em.EpiWarning, match="produced by its form"):
        em.standardize(em.logistic("death ~ sex + age", data), "sex", by="education")
    assert em.standardize(em.logistic("death ~ sex * race + age", data), "sex", by="race").notes


def test_counts_given_as_weights_get_a_warning():
    with pytest.warns(em.EpiWarning, match="12 rows as that many sampled people.*freq="):
        em.logistic("death ~ stage", em.datasets.load("breast_cancer"), weights="n")


@pytest.mark.parametrize(
    "model, measure", [(em.log_binomial, "PR"), (em.modified_poisson, "PR"), (em.linear_risk, "PD")]
)
def test_a_cross_sectional_study_has_prevalences(cohort, model, measure):
    survey, followed = (
        model("y ~ a * b", cohort, design="cross-sectional"),
        model("y ~ a * b", cohort),
    )
    same_numbers(survey, followed)
    assert (survey.measure, survey["Intercept"].measure) == (measure, "prevalence")
    close(survey.predict(measure="prevalence"), followed.predict())
    result = em.standardize(survey, "a")
    assert list(result.table().measure) == ["prevalence", "prevalence", "PD", "PR", "OR"]
    close(numbers(result), numbers(em.standardize(followed, "a"))[:5])
    for other in (
        em.interaction(survey, "a", "b", marginal=True),
        em.contrast(survey, "a", at={"b": 0}),
    ):
        assert not {"RR", "RD", "risk"} & set(other.table().measure)
    hand = em.crosstab("y ~ a", cohort, design="cross-sectional")[measure]
    close(interval(survey.update(". ~ a")["a"]), interval(hand))


def test_a_case_control_study_has_no_risks(cohort):
    fit = em.logistic("y ~ a * b", cohort, design="case-control")
    same_numbers(
        em.interaction(fit, "a", "b"), em.interaction(fit.update(design="cohort"), "a", "b")
    )
    assert not noted(em.interaction(fit, "a", "b"), "marginal=True")
    for call in (
        fit.predict,
        lambda: em.standardize(fit, "a"),
        lambda: em.interaction(fit, "a", "b", marginal=True),
        lambda: em.confounding(fit, "a", at={"b": 0}),
        *(
            lambda model=model: model("y ~ a", cohort, design="case-control")
            for model in (em.log_binomial, em.modified_poisson, em.linear_risk, em.poisson)
        ),
    ):
        with pytest.raises(em.EpiError, match="case-control"):
            call()
