"""Inputs for which statsmodels, lifelines or patsy give a wrong number. Right values are R's."""

import pickle
import warnings

import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
from support import close, load, noted, printed_as, same_numbers, table_frame

import epimodels as em

TIED = {"t": [1, 1, 1, 2, 2, 3, 3, 4], "e": [1, 1, 0, 1, 1, 1, 0, 1], "x": [1, 0, 1, 1, 1, 0, 0, 0]}
LATE = {
    "start": [0, 0, 0, 0, 2, 3, 4, 4],
    "stop": [1, 3, 5, 6, 7, 8, 9, 10],
    "e": [1, 1, 0, 1, 1, 1, 0, 1],
    "x": [1, 0, 1, 0, 1, 1, 0, 0],
}


@pytest.mark.parametrize(
    "recode",
    [
        lambda y: y.astype(bool),
        lambda y: y.astype("boolean"),
        lambda y: y.map({0: "No", 1: "Yes"}),
        lambda y: y.map({0: "FALSE", 1: "true"}),
        lambda y: pd.Categorical(y.map({0: "No", 1: "Yes"}), ["Yes", "No"]),
        lambda y: y.astype("category"),
        lambda y: np.where(y == 0, "no", np.resize(["Yes", "YES ", "yes"], len(y))),
    ],
)
def test_outcome_and_exposure_codings_keep_the_direction(birthwt, recode):
    fit = em.logistic("low ~ smoke", birthwt.assign(low=recode(birthwt.low)))
    printed_as(fit["smoke"].estimate, "2.021944")
    fit = em.logistic("low ~ smoke", birthwt.assign(smoke=recode(birthwt.smoke)))
    printed_as(fit["OR"].estimate, "2.021944")


def test_outcome_coded_one_and_two():
    lung = load("lung")
    for model, formula in (
        (em.cox, "Surv(time, status) ~ sex"),
        (em.logistic, "status ~ sex"),
        (em.poisson, "status ~ sex"),
    ):
        with pytest.raises(em.EpiError, match="'status'.*values 1 and 2.*event=2"):
            model(formula, lung)
    printed_as(em.cox("Surv(time, status) ~ sex", lung, event=2)["sex"].estimate, "0.588003")


@pytest.mark.parametrize("square", ["I(age**2)", "I(age^2)", "I(age * age)"])
def test_small_integers_do_not_overflow(birthwt, square):
    fit = em.logistic(f"low ~ smoke + age + {square}", birthwt.astype({"age": "int8"}))
    printed_as(fit["age"].estimate, "1.322068")


@pytest.mark.parametrize(
    "convert",
    [
        lambda d: d.convert_dtypes(),
        lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
        lambda d: d.astype(object),
        lambda d: d.astype({"race": "category"}),
        lambda d: polars.from_pandas(d),
        lambda d: polars.from_pandas(d).cast({"race": polars.Categorical}),
        lambda d: pyarrow.Table.from_pandas(d),
        lambda d: pyarrow.Table.from_pandas(d.astype({"race": "category"})).to_pandas(
            types_mapper=pd.ArrowDtype
        ),
    ],
)
def test_every_dtype_backend_gives_the_same_fit(birthwt, convert):
    data = birthwt.assign(
        race=birthwt.race.astype(str), ht=birthwt.ht == 1, age=birthwt.age.where(birthwt.index != 3)
    )
    fit = em.logistic("low ~ race + ht + age", convert(data))
    same_numbers(fit, em.logistic("low ~ C(race) + ht + age", birthwt.drop(3)))
    assert list(fit.coef.index) == ["Intercept", "race[2]", "race[3]", "ht", "age"]


def test_numbers_stored_as_text(birthwt):
    text = birthwt.assign(lwt=birthwt.lwt.astype(str).astype(object))
    with pytest.warns(em.EpiWarning, match="taken as numeric"):
        same_numbers(em.logistic("low ~ lwt", text), em.logistic("low ~ lwt", birthwt))
    for stray in ("n/a", "12,5", "<5"):
        text.loc[4, "lwt"] = stray
        with pytest.raises(em.EpiError, match=f"'lwt'.*{stray}"):
            em.logistic("low ~ lwt", text)


@pytest.mark.parametrize(
    "term", ["center(age)", "bs(age, df=4)", "I(age > 25)", "cr(age, df=3, constraints='center')"]
)
def test_missing_values_go_before_transforms(birthwt, term):
    fit = em.logistic(f"low ~ {term}", birthwt.assign(age=birthwt.age.where(birthwt.index > 4)))
    same_numbers(fit, em.logistic(f"low ~ {term}", birthwt[5:]))
    assert noted(fit, "age: 5")


@pytest.mark.parametrize(
    "model, formula, options, column",
    [
        (em.logistic, "y ~ a", {"cluster": "family"}, "family"),
        (em.logistic, "y ~ a", {"weights": "w"}, "w"),
        (em.poisson, "count ~ a", {"person_time": "py"}, "py"),
        (em.cox, "Surv(stop, event) ~ a + strata(site)", {}, "site"),
    ],
)
def test_missing_design_columns_drop_the_row(cohort, model, formula, options, column):
    holed = cohort.assign(**{column: cohort[column].where(cohort.index > 6)})
    fit = model(formula, holed, **options)
    same_numbers(fit, model(formula, cohort[7:], **options))
    assert fit.n == 593 and noted(fit, f"{column}: 7")
    with pytest.raises(em.EpiError, match=f"{column}: 7"):
        model(formula, holed, missing="raise", **options)


def test_unused_and_emptied_levels_are_removed(birthwt):
    data = birthwt.assign(
        race=pd.Categorical(birthwt.race, [0, 1, 2, 3]), age=birthwt.age.where(birthwt.race > 1)
    )
    assert list(em.logistic("low ~ race + age", data).coef.index) == ["Intercept", "race[3]", "age"]


def test_collinear_columns_are_named(birthwt):
    data = birthwt.assign(copy=birthwt.lwt, total=birthwt.lwt / 3 + birthwt.age)
    with pytest.raises(em.EpiError, match="'copy' is collinear with 'lwt',"):
        em.logistic("low ~ smoke + lwt + copy", data)
    with pytest.raises(em.EpiError, match="'total' is collinear with 'lwt' and 'age'"):
        em.logistic("low ~ lwt + smoke + age + total", data)


def test_awkward_names_levels_and_index(birthwt):
    data = birthwt.rename(columns={"smoke": "C", "age": "age (y)", "lwt": "class", "ht": "np"})
    data["race"] = data.race.map({1: "Nan", 2: "None", 3: "nul"})
    data.index = [0] * len(data)
    fit = em.logistic("low ~ C + `age (y)` + np.log(class) + np + C(race)", data)
    same_numbers(fit, em.logistic("low ~ smoke + age + log(lwt) + ht + C(race)", birthwt))
    assert fit["age (y)"].measure == fit["race[None]"].measure == "OR"


@pytest.mark.parametrize("term", ["age**2", "age^2", "age*age"])
def test_a_bare_power_is_an_error(birthwt, term):
    with pytest.raises(em.EpiError, match=r"I\(age\*\*2\)"):
        em.logistic(f"low ~ smoke + {term}", birthwt)


def test_the_callers_variables_are_not_seen(birthwt):
    smokes = birthwt.smoke
    with pytest.raises(em.EpiError, match="'smokes'.*did you mean 'smoke'"):
        em.logistic("low ~ smokes", birthwt.assign(other=smokes))


@pytest.mark.parametrize(
    "terms, rr, loglik",
    [("ht + ui + lwt", "1.521219", "-107.661951"), ("lwt + ht", "1.642314", "-108.994863")],
)
@pytest.mark.parametrize("seed", range(4))
def test_log_binomial_in_any_row_order(birthwt, terms, rr, loglik, seed):
    fit = em.log_binomial(f"low ~ smoke + {terms}", birthwt.sample(frac=1, random_state=seed))
    printed_as([fit["smoke"].estimate, fit.loglik], rr, loglik)


def test_log_binomial_boundary():
    with pytest.warns(em.EpiWarning, match="boundary.*Wald"):
        fit = em.log_binomial("y ~ x", {"x": range(1, 11), "y": [0, 0, 0, 1, 0, 1, 0, 1, 1, 1]})
    printed_as([fit["x"].estimate, fit.loglik], "1.217593", "-4.543359")
    assert fit["x"].method == "profile"


@pytest.mark.parametrize("model", [em.logistic, em.log_binomial, em.modified_poisson, em.poisson])
def test_no_events_in_a_group(model):
    with pytest.raises(em.EpiError, match="no finite estimate for 'x'.*Merge"):
        model("y ~ x", table_frame(0, 20, 16, 64), freq="n", robust=True)


def test_a_saturated_poisson_table_does_not_warn():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit = em.poisson(
            "d ~ x", {"x": [1, 0], "d": [41, 15], "t": [28010, 19017]}, person_time="t"
        )
    assert fit.notes == ()


def test_weights_and_frequencies_differ(birthwt):
    data = birthwt.assign(w=birthwt.race + np.where(birthwt.smoke, 8, 3))
    for role, se in ("weights", "0.321757"), ("freq", "0.120317"):
        row = em.logistic("low ~ smoke", data, **{role: "w"})["smoke"]
        printed_as([row.estimate, row.se], "1.823596", se)


def test_a_weight_of_zero_has_no_effect(cohort):
    data = cohort.assign(w=cohort.w.where(cohort.family > 5, 0))
    options = {"weights": "w", "cluster": "family"}
    formula = "y ~ a + ns(z, df=3)"
    same_numbers(
        em.logistic(formula, data, **options), em.logistic(formula, data[data.w > 0], **options)
    )


def test_modified_poisson_on_counts():
    row = em.modified_poisson("y ~ x", {"x": [1, 0], "y": [30, 29], "n": [74, 115]}, trials="n")[
        "x"
    ]
    printed_as([row.estimate, row.se], "1.607642", "0.213558")


@pytest.mark.parametrize(
    "suffix, options", [("", {"person_time": "Holders"}), ("+ offset(log(Holders))", {})]
)
def test_predictions_keep_the_offset(suffix, options):
    data = load("insurance")
    fit = em.poisson(f"Claims ~ C(District) {suffix}", data, **options)
    close(fit.predict(data)["estimate"].mean(), 49.234375)
    rates = fit.predict(data[["District"]], measure="rate")["estimate"]
    close(rates * data.Holders, fit.predict()["estimate"])


@pytest.mark.parametrize(
    "term", ["I(age - age.mean())", "I(age > age.median())", "I(age / age.max())", "age.rank()"]
)
def test_sample_statistics_are_never_recomputed(birthwt, term):
    fit = em.logistic(f"low ~ smoke + {term}", birthwt)
    with pytest.raises(em.EpiError, match=r"center\(age\)"):
        em.standardize(fit, {"now": {}, "older": {"age": lambda d: d.age + 5}})
    assert em.standardize(fit, "smoke")["RR"].estimate > 1


def test_center_is_remembered(birthwt):
    fit = em.logistic("low ~ smoke + center(age)", birthwt)
    printed_as(
        em.standardize(fit, {"now": {}, "older": {"age": lambda d: d.age + 5}})["RR"].estimate,
        "0.842989",
    )


def test_natural_splines(birthwt):
    fit = em.logistic("low ~ smoke + ns(age, df=3)", birthwt)
    printed_as(fit["smoke"].estimate, "2.162778")
    assert list(fit.table().measure) == ["odds", "OR", "basis", "basis", "basis"]


def test_unseen_levels(birthwt):
    fit = em.logistic("low ~ smoke + C(race)", birthwt)
    for call in (
        lambda: fit.predict({"smoke": [1], "race": [4]}),
        lambda: em.standardize(fit, {"a": {}, "b": {"race": 4}}),
        lambda: em.standardize(fit, {"a": {}, "b": {"race": lambda d: d.race + 1}}),
        lambda: em.standardize(fit, "smoke", (0, 4)),
    ):
        with pytest.raises(em.EpiError, match="no level 4"):
            call()


def test_fits_pickle(birthwt):
    formula = "low ~ C(race) + bs(age, df=4) + cr(lwt, df=3, constraints='center') + I(half(smoke))"
    fit = em.logistic(formula, birthwt, env={"half": lambda x: x / 2})
    assert fit.native is fit.native
    copy = pickle.loads(pickle.dumps(fit))
    assert repr(copy) == repr(fit)
    close(copy.predict(birthwt), fit.predict())


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    "ties, figures",
    [
        ("efron", ("1.522967", "1.179536", "1.205598", "0.908549")),
        ("breslow", ("1.311629", "1.159122", "1.095588", "0.899328")),
    ],
)
def test_tied_times(ties, figures, order):
    data = pd.DataFrame(TIED)[::order]
    fit, robust = (em.cox("Surv(t, e) ~ x", data, ties=ties, robust=r) for r in (False, True))
    before, after = fit.predict({"x": [0]}, times=[0.5, 1.5], measure="survival")["estimate"]
    printed_as([fit.coef["x"], fit["x"].se, robust["x"].se, after], *figures)
    assert before == 1
    close(robust.vcov.iloc[0, 0], robust["x"].se ** 2)


def test_late_entry():
    fit, robust = (em.cox("Surv(start, stop, e) ~ x", LATE, robust=r) for r in (False, True))
    survival = 1 - fit.predict({"x": [0]}, times=6)["estimate"].iloc[0]
    printed_as(
        [fit.coef["x"], fit["x"].se, robust["x"].se, survival],
        "0.632052",
        "0.921982",
        "0.633419",
        "0.609626",
    )


@pytest.mark.parametrize(
    "suffix, options",
    [("", {"cluster": "id"}), (" + cluster(id)", {}), ("", {"id": "id", "robust": True})],
)
def test_recurrent_events(suffix, options):
    row = em.cox(f"Surv(tstart, tstop, status) ~ treat{suffix}", load("cgd"), **options)["HR"]
    printed_as([row.estimate, row.se], "0.334444", "0.311937")


def test_impossible_times_show_their_rows():
    data = pd.DataFrame(LATE, index=list("abcdefgh"))
    with pytest.raises(em.EpiError, match=r"'stop' is negative in 2 rows \(index a and b\)"):
        em.cox("Surv(stop, e) ~ x", data.assign(stop=data.stop - 4))
    with pytest.raises(em.EpiError, match=r"before start.*index a\)"):
        em.cox("Surv(start, stop, e) ~ x", data.assign(start=data.start + 2))


def test_rounding_noise_does_not_break_ties():
    data = pd.DataFrame(TIED)
    noisy = data.assign(t=data.t * 0.1 + np.arange(8) * 1e-16)
    same_numbers(em.cox("Surv(t, e) ~ x", noisy), em.cox("Surv(t, e) ~ x", data))
