"""The tables made from a fit, against R and against the same refits made by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import close, interval, load, noted, r_output, repeated, same_numbers

import epimodels as em

R = r_output("paper")
SURVIVAL = "Surv(stop, event) ~"


def logged(rows):
    return [(np.log(row.estimate), row.se) for row in rows]


def test_an_exposure_table_equals_r(cohort):
    fit = em.cox(f"{SURVIVAL} ns(level, df=2) + a + z + strata(g)", cohort)
    table = em.exposure_table(fit, "level", adjust={"Crude": "", "One": "a"}, per=100)
    terms = ["level[Q2]", "level[Q3]", "level[Q4]", "trend", "per SD"]
    for model, expected in R["exposure"].items():
        close(logged(table[term, model] for term in terms), expected)
    quarters = cohort.groupby(pd.qcut(cohort.level, 4), observed=True)
    counts = {
        m: [table[f"level[Q{k}]", m].estimate for k in range(1, 5)]
        for m in ("n", "cases", "person-time", "rate")
    }
    close(counts["person-time"], R["years"])
    close([counts["n"], counts["cases"]], [quarters.size(), quarters.event.sum()])
    close(counts["rate"], 100 * np.divide(counts["cases"], R["years"]))


def test_a_categorys_crude_column_is_the_hand_table_and_its_last_the_fit(cohort):
    fit = em.poisson("count ~ g + z", cohort, person_time="py", reference={"g": "q"})
    table, hand = (
        em.exposure_table(fit, "g"),
        em.crosstab("count ~ g", cohort, person_time="py", reference={"g": "q"}),
    )
    close(interval(table["g[r]", "Crude"]), interval(hand["IRR", "r vs q"]))
    close(interval(table["g[r]", "Adjusted"]), interval(fit["g[r]"]))
    assert table["g[q]", "Crude"].estimate == 1 and "trend" not in table


def test_subgroups_equal_r(cohort):
    fit, expected = em.cox(f"{SURVIVAL} a + z", cohort), R["subgroups"]
    for method in ("product", "separate"):
        table = em.subgroups(fit, "a", by=["site"], separate=method == "separate")
        close(logged(table["HR", f"site={k}"] for k in (1, 2, 3)), expected[method])
        close(interval(table["overall"]), interval(fit["a"]))
    close(
        em.subgroups(fit, "a", "site")["p for interaction", "site"].p,
        stats.chi2.sf(expected["test"], 2),
    )


def studies():
    data = load("survey")
    design = em.survey(data, weights="w", strata="stratum", psu="psu")
    filled = em.imputations(load("imputed").assign(b=lambda d: d[".id"] % 2), by=".imp")
    return {
        "plain": (data, {}),
        "counts": (data.assign(k=1 + data.site), {"freq": "k"}),
        "clusters": (data, {"cluster": "house", "weights": "w"}),
        "survey": (design, {}),
        "imputed": (filled, {}),
        "weighted": (em.ipw("a ~ z", data), {}),
    }


@pytest.mark.parametrize("name", studies())
def test_every_table_follows_the_fits_design(name):
    data, options = studies()[name]
    fit = em.logistic("y ~ a + z", data, **options)
    close(interval(em.univariable(fit)["z", "crude"]), interval(fit.update("y ~ z")["z"]))
    close(
        interval(em.exposure_table(fit, "a")["a[1]", "Crude"]), interval(fit.update("y ~ a")["a"])
    )
    product, table = fit.update("y ~ a * b + z"), em.subgroups(fit, "a", "b")
    close(interval(table["b=0"]), interval(product["a"]))
    close(table["p for interaction"].p, product["a:b"].p)
    curved = em.contrast(fit.update("y ~ rcs(z, 3) + a"), "z", (0, 1))["OR"]
    close(
        interval(em.dose_response(fit, "z", knots=3, reference=0, values=1)["1 vs 0"]),
        interval(curved),
    )
    # With nothing else in the model, separate fits are the model with the product.
    one, other = (em.subgroups(fit.update("y ~ a"), "a", "b", separate=s) for s in (False, True))
    close(
        one["p for interaction"].p,
        other["p for interaction"].p,
        1e-3 if name == "imputed" else 1e-6,
    )


def test_counts_are_repeated_rows(cohort):
    fits = (
        em.logistic("y ~ a + z", cohort, freq="k"),
        em.logistic("y ~ a + z", repeated(cohort, "k")),
    )
    same_numbers(*(em.exposure_table(fit, "z", quantiles=3) for fit in fits))
    same_numbers(*(em.dose_response(fit, "z") for fit in fits))
    same_numbers(*(em.subgroups(fit, "a", ["g", "qcut(z, 2)"]) for fit in fits))


@pytest.mark.parametrize("separate", [False, True])
@pytest.mark.parametrize("terms", ["g + b", "C(b) + I(z > 0)", "strata(b) + z", "b * z"])
def test_a_subgroup_variable_may_already_be_in_the_model(cohort, terms, separate):
    fit = em.cox(f"{SURVIVAL} a + {terms}", cohort)
    table = em.subgroups(fit, "a", ["b", "z > 0"], separate=separate)
    assert np.isfinite(table.table().p).all() and "z > 0=yes" in table
    if not separate:
        close(
            table["p for interaction", "b"].p,
            fit.update(". ~ . + a:b" if "C(" not in terms else ". ~ . + a:C(b)")
            .joint_tests()
            .table()
            .p.iloc[-1],
        )


def test_a_subgroup_with_no_exposed_events_costs_only_its_own_row(cohort):
    data = cohort.assign(y=cohort.y.mask((cohort.site == 3) & (cohort.a == 1), 0))
    for separate in (False, True):
        with pytest.warns(em.EpiWarning, match="Not estimable"):
            table = em.subgroups(em.logistic("y ~ a", data), "a", "site", separate=separate)
        assert table["site=3"].method == "not estimable"
        close(interval(table["site=1"]), interval(em.crosstab("y ~ a", data[data.site == 1])["OR"]))
        close(
            table["p for interaction"].p,
            em.logistic("y ~ a * site", data[data.site < 3])["a:site"].p,
        )


def test_subgroups_of_a_continuous_or_many_level_exposure(cohort):
    fit = em.linear("level ~ z + g", cohort)
    close(em.subgroups(fit, "z", "b")["b=0"].estimate, fit.update("level ~ z * b + g").coef["z"])
    table, product = em.subgroups(fit, "g", "b"), fit.update("level ~ z + g * b")
    close(table["b=0", "r vs p"].estimate, product.coef["g[r]"])
    close(table["p for interaction"].p, product.joint_tests()["g:b"].p)


def test_univariable_keeps_the_rows_matched_sets_and_a_variables_terms_together(cohort):
    gaps = cohort.assign(z=cohort.z.mask(cohort.index < 50))
    table = em.univariable(em.logistic("y ~ a * g + z + I(z**2)", gaps))
    close(interval(table["a", "crude"]), interval(em.crosstab("y ~ a", gaps[50:])["OR"]))
    close(interval(table["z", "crude"]), interval(em.logistic("y ~ z + I(z**2)", gaps)["z"]))
    assert ("a:g[q]", "crude") not in table and noted(table, "Several terms involve")
    matched = em.univariable(em.conditional_logistic("y ~ a + z + strata(family)", cohort))
    close(
        interval(matched["a", "crude"]),
        interval(em.conditional_logistic("y ~ a + strata(family)", cohort)["a"]),
    )


def test_dose_response_equals_r(cohort):
    curve = em.dose_response(em.cox(f"{SURVIVAL} level + a", cohort), "level", values=55)
    (row,) = (row for row in curve if row.term.startswith("55 vs"))
    close(
        [*logged([row])[0], curve["overall"].estimate, curve["non-linearity"].estimate], R["dose"]
    )
    assert dict(curve._content.charts)["curve"].counts.sum() > 580


def test_sensitivity_analyses_keep_their_own_rows(cohort):
    main = em.logistic("y ~ a + z", cohort)
    fits = {
        "Main": main,
        "Some": main.update(subset="b == 1"),
        "Risks": em.modified_poisson("y ~ a", cohort),
    }
    table = em.compare(fits, exposure="a", same_rows=False)
    for name, fit in fits.items():
        assert (
            interval(table["a", name]) == interval(fit["a"]) and table["n", name].estimate == fit.n
        )
    assert "chi-square" not in table and "AIC" not in table


def test_an_outbreak_table_has_each_exposures_own_table(cohort):
    gaps = cohort.assign(b=cohort.b.mask(cohort.index < 40))
    table = em.crosstab("y ~ a + b + g", gaps)
    for name, term in [("a", "1 vs 0"), ("b", "1 vs 0"), ("g", "r vs p")]:
        assert interval(table["RR", name, term]) == interval(
            em.crosstab(f"y ~ {name}", gaps)["RR", term]
        )
    (section,) = table._content.sections
    assert [row[0] for row in section.rows] == ["a", "b", "g: q vs p", "g: r vs p"]
    adjusted = em.crosstab("y ~ a + b + strata(g)", gaps)["MH", "RR", "a"]
    assert interval(adjusted) == interval(em.crosstab("y ~ a + strata(g)", gaps)["MH", "RR"])
    assert len(em.crosstab("y ~ g", gaps)._content.sections) == 2


def test_exclusions_add_up_and_leave_a_domain():
    data = load("survey")
    criteria = {"Low": "z < -1", "Second": lambda d: d.psu == 2, "None": np.zeros(400, bool)}
    steps, kept = em.exclusions(data, criteria), (data.z >= -1) & (data.psu != 2)
    assert steps["Second", "excluded"].estimate == ((data.z >= -1) & (data.psu == 2)).sum()
    assert steps["None", "remaining"].estimate == kept.sum() and steps.data.equals(data[kept])
    assert steps.table().query("measure == 'excluded'").estimate.sum() == 400 - kept.sum()
    design = em.survey(data, weights="w", strata="stratum", psu="psu")
    same_numbers(
        *(
            em.logistic("y ~ a", d)
            for d in (em.exclusions(design, criteria).data, design.subset(kept))
        )
    )
    same_numbers(
        em.exclusions(data, {"Low": "z < -1"}, freq="site"),
        em.exclusions(repeated(data, "site"), {"Low": "z < -1"}),
    )
