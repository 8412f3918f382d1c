import numpy as np
import pandas as pd
import pytest
from support import close, interval, r_output, repeated, same_numbers

import epimodels as em


def test_tied_knots_as_in_r():
    fit, r = (
        em.logistic("death ~ ns(smokeintensity, df=5)", em.datasets.load("nhefs")),
        r_output("study"),
    )
    close(fit.coef, r["tied_knots"]["coef"])
    close(fit.vcov, r["tied_knots"]["vcov"])


def test_a_knot_on_the_end_moves_inside(cohort):
    data = cohort.assign(dose=cohort.z.clip(lower=-0.3))
    second, third = data.dose.quantile([0.5, 0.75])
    knots = [-0.3 + (second + 0.3) / 8, second, third]
    given = em.logistic("y ~ ns(dose, knots=at)", data, env={"at": knots})
    same_numbers(em.logistic("y ~ ns(dose, df=4)", data), given)


def test_logs_to_any_base(cohort):
    same_numbers(em.logistic("y ~ log(w, 2)", cohort), em.logistic("y ~ log2(w)", cohort))


@pytest.mark.parametrize("levels", ["levels=c(3, 1, 2)", "c(3, 1, 2)"])
def test_factor_takes_labels(cohort, levels):
    fit = em.logistic(f"y ~ factor(site, {levels}, labels=c('far', 'near', 'mid'))", cohort)
    plain = em.logistic("y ~ C(site)", cohort, reference={"site": 3})
    close(interval(fit["site[near]"]), interval(plain["site[1]"]))
    close(fit.predict(cohort[:9]), plain.predict(cohort[:9]))
    assert em.contrast(fit, "site", (3, 1))["OR"].estimate == pytest.approx(
        plain["site[1]"].estimate
    )


@pytest.mark.parametrize("term", ["sqrt(w, 2)", "I(w, 2)", "ns(w, 2, degree=3)", "factor(g, x=1)"])
def test_errors_name_no_internals(cohort, term):
    with pytest.raises(em.EpiError) as caught:
        em.logistic(f"y ~ {term}", cohort)
    assert not any(word in str(caught.value) for word in ("lambda", "locals", "Declared", "freq"))


@pytest.mark.parametrize("no, yes", [("N", "Y"), ("n", "y")])
def test_y_and_n_read_as_yes_and_no(cohort, no, yes):
    data = cohort.assign(y=np.where(cohort.y, yes, no), a=np.where(cohort.a, yes, no))
    fit = em.logistic("y ~ a", data)
    same_numbers(fit, em.logistic("y ~ a", cohort))
    same_numbers(em.contrast(fit, "a", (0, 1)), em.contrast(fit, "a"))


def test_n_is_not_no_among_other_letters(cohort):
    data = cohort.assign(g=cohort.g.map({"p": "N", "q": "E", "r": "S"}))
    assert list(em.logistic("y ~ g", data).coef.index) == ["Intercept", "g[N]", "g[S]"]
    with pytest.raises(em.EpiError, match="event="):
        em.logistic("g ~ a", data)


@pytest.mark.parametrize(
    "model, formula",
    [(em.logistic, "y"), (em.poisson, "y"), (em.cox, "Surv(t, y)"), (em.linear, "t")],
)
def test_rare_huge_values_fit_in_any_row_order(model, formula):
    rng, size = np.random.default_rng(5), 200_000
    data = pd.DataFrame({"dose": rng.random(size) / 100, "t": rng.integers(1, 99, size)})
    data["y"] = rng.random(size) < 0.2
    # Off every stride that the subsamples take.
    hidden = 1 + 40 * np.arange(30)
    data.loc[hidden, "dose"] = np.linspace(100, 1000, 30)
    data.loc[hidden, "y"] = np.arange(30) % 2 == 0
    seen_first = data.sort_values("dose", ascending=False)
    same_numbers(
        *(model(f"{formula} ~ dose + I(dose**2)", each) for each in (data, seen_first)), 1e-6
    )


@pytest.mark.parametrize(
    "case", r_output("splines")["cases"], ids=lambda c: f"{c['column']}{c['knots']}"
)
def test_restricted_cubic_splines_as_in_hmisc(case):
    data = em.datasets.load("nhefs")[: case["rows"]]
    data["heaped"] = (data.wt71 - 60).clip(lower=0)
    fit = em.logistic(f"death ~ rcs({case['column']}, knots={case['knots']})", data)
    close(fit.coef, case["coef"])
    close(fit.vcov, case["vcov"])


def test_rcs_spans_what_a_natural_spline_does(cohort):
    given = em.logistic("y ~ rcs(z, [-1, 0, 0.5, 1])", cohort)
    natural = em.logistic("y ~ ns(z, knots=[0, 0.5], boundary_knots=[-1, 1])", cohort)
    close(given.predict({"z": [-5, 0.2, 7]}), natural.predict({"z": [-5, 0.2, 7]}))


@pytest.mark.parametrize(
    "term, column",
    [
        ("cut(z, c(-Inf, 0, 1, Inf))", lambda d: pd.cut(d.z, [-np.inf, 0, 1, np.inf])),
        ("cut(k, [1, 2, 3])", lambda d: d.k > 2),
        ("cut(k, [1, 2, 3], right=False, labels=['one', 'more'])", lambda d: d.k > 1),
        ("cut(w, 3)", lambda d: pd.cut(d.w, 3)),
        ("qcut(w, 4)", lambda d: pd.qcut(d.w, 4)),
        ("qcut(stop, [0.2, 0.9])", lambda d: pd.qcut(d.stop, [0, 0.2, 0.9, 1])),
        ("ifelse(z > 0, w, 0)", lambda d: d.w * (d.z > 0)),
        ("ifelse(a, g, 'none')", lambda d: d.g.where(d.a == 1, "none")),
        ("pmin(2, w, py)", lambda d: d[["w", "py"]].min(axis=1).clip(upper=2)),
        ("pmax(z, 0)", lambda d: d.z.clip(lower=0)),
        ("relevel(g, ref='r')", lambda d: pd.Categorical(d.g, ["r", "p", "q"])),
        ("relevel(factor(site), '3')", lambda d: pd.Categorical(d.site, [3, 1, 2])),
    ],
)
def test_helpers_equal_columns_made_beforehand(cohort, term, column):
    fit, made = em.logistic(f"y ~ {term}", cohort), em.logistic("y ~ u", cohort.assign(u=column))
    same_numbers(fit, made)
    # New rows must remember the cut points, however few they are.
    close(fit.predict(cohort[:2]), made.predict()[:2])


@pytest.mark.parametrize("term", ["qcut(z, 4)", "rcs(z, 4)"])
def test_counts_place_cut_points_as_repeated_rows_do(cohort, term):
    same_numbers(
        em.logistic(f"y ~ {term}", cohort, freq="k"),
        em.logistic(f"y ~ {term}", repeated(cohort, "k")),
    )


@pytest.mark.parametrize("model", [em.logistic, em.log_binomial, em.modified_poisson, em.crosstab])
def test_cbind_is_events_out_of_a_total(cohort, model):
    expected = model("count ~ a", cohort.assign(n=cohort["count"] + cohort.k), trials="n")
    same_numbers(model("cbind(count, k) ~ a", cohort), expected)
