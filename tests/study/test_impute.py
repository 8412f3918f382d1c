"""Imputed values are possible ones, and they keep the associations of the analysis model."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from support import close, noted, same_numbers

import epimodels as em


def cohort(size, seed=1):
    rng = np.random.default_rng(seed)
    a, z = rng.integers(0, 2, size), rng.normal(size=size)
    return rng, pd.DataFrame({"a": a, "z": z, "x": 0.4 * z + 0.3 * a + rng.normal(size=size)})


def hidden(data, rng, name, by):
    """About 40% missing, at random given `by`."""
    chance = expit(-0.45 + 0.8 * (by - by.mean()) / by.std())
    return data.assign(**{name: data[name].mask(rng.random(len(data)) < chance)})


def recovers(function, formula, data, gaps, impute=None, **options):
    """Each coefficient is where the full data put it.

    With 40% of the information lost, two pooled standard errors are three of the difference's.
    """
    full = function(formula, data, **options)
    pooled = function(formula, em.impute(gaps, formula, m=6, seed=1, **impute or {}), **options)
    assert (abs(pooled.coef - full.coef) < 2 * np.sqrt(np.diag(pooled.vcov))).all(), (
        pooled.coef,
        full.coef,
    )


def test_a_product_term_is_kept():
    rng, data = cohort(12000)
    data["y"] = rng.random(len(data)) < expit(-1 + 0.3 * data.x + 0.7 * data.a * data.x)
    recovers(em.logistic, "y ~ a * x + z", data, hidden(data, rng, "x", data.y))


def test_a_curve_is_kept():
    rng, data = cohort(6000)
    data["y"] = 0.5 * data.x**2 + data.z + rng.normal(size=len(data))
    recovers(em.linear, "y ~ x + I(x**2) + z", data, hidden(data, rng, "x", data.y))


def test_a_function_of_two_columns_is_kept():
    rng, data = cohort(5000)
    data["y"] = data.x * data.z + rng.normal(size=len(data))
    recovers(em.linear, "y ~ I(x * z)", data, hidden(data, rng, "x", data.y))


def test_a_cut_of_an_imputed_column_is_kept():
    rng, data = cohort(5000)
    data["y"] = (data.x >= 0.5) + data.z + rng.normal(size=len(data))
    recovers(em.linear, "y ~ I(x >= 0.5) + z", data, hidden(data, rng, "x", data.y))


def test_an_outcome_that_nearly_fixes_the_value_is_followed():
    rng, data = cohort(2000)
    data["y"] = data.x + rng.normal(0, 0.1, len(data))
    recovers(em.linear, "y ~ x + z", data, hidden(data, rng, "x", data.z))


def test_hazard_ratios_are_kept_with_strata_delayed_entry_and_a_competing_cause():
    rng, data = cohort(12000)
    times = rng.exponential(np.exp([-data.x - data.a, 0.7 * data.x, 0 * data.x]))
    data = data.assign(t=times.min(axis=0), entry=rng.uniform(0, 0.1, len(data)))
    data = data.assign(cause=(times.argmin(axis=0) + 1) % 3)[data.t > data.entry]
    # Entry selects on x, which the covariate's model follows only roughly.
    gaps, formula = hidden(data, rng, "x", data.z), "Surv(entry, t, cause) ~ x + z + strata(a)"
    for cause in (1, 2):
        recovers(em.cox, formula, data, gaps, {"event": 1}, event=cause)


@pytest.mark.parametrize("spread", [0.01, 1])
def test_rate_ratios_are_kept_with_or_without_overdispersion(spread):
    rng, data = cohort(8000)
    data["py"] = rng.uniform(0.5, 3, len(data))
    frailty = rng.gamma(1 / spread, spread, len(data))
    data["y"] = rng.poisson(data.py * np.exp(0.5 * data.x) * frailty)
    gaps, time = hidden(data, rng, "x", data.z + (data.y > 1)), {"person_time": "py"}
    recovers(em.negative_binomial, "y ~ x + z", data, gaps, time, **time)


@pytest.mark.parametrize("kind", ["binary", "ordered", "unordered", "skewed", "heaped"])
def test_every_kind_of_covariate_keeps_its_effect(kind):
    rng, data = cohort(8000)
    bands = pd.cut(data.x, [-9, -0.5, 0.3, 1, 9], labels=["none", "low", "mid", "high"])
    data["v"] = {
        "binary": data.x > 0,
        "ordered": bands,
        "unordered": bands.astype(str),
        "skewed": np.exp(data.x / 2),
        "heaped": np.where(rng.random(len(data)) < expit(data.z), 0, np.exp(data.x / 2)),
    }[kind]
    effect = data.v.astype(float) if kind not in ("ordered", "unordered") else bands.cat.codes % 3
    data["y"] = rng.random(len(data)) < expit(-1 + 0.7 * effect + 0.3 * data.z)
    recovers(em.logistic, "y ~ v + a + z", data, hidden(data, rng, "v", data.y))


@pytest.fixture(scope="module")
def messy():
    rng, data = cohort(400)
    data = data.assign(
        y=(rng.random(400) < expit(data.x)) * 1.0,
        bmi=np.exp(3 + data.x / 4).round(1),
        children=pd.array(rng.poisson(2, 400), dtype="Int64"),
        smoker=pd.array(rng.random(400) < 0.3, dtype="boolean"),
        stage=pd.Categorical(rng.choice(["I", "II", "III"], 400), ordered=True),
        region=rng.choice(["north", "south", "rare"], 400, p=[0.6, 0.38, 0.02]),
    ).set_axis(np.arange(400) // 2)
    gaps = pd.DataFrame(rng.random(data.shape) < 0.1, data.index, data.columns).assign(z=False)
    return data.mask(gaps.to_numpy())


FORMULA = "y ~ bmi * smoker + children + stage + region + z"


def test_imputed_values_were_observed_and_observed_values_are_untouched(messy):
    filled, kept = em.impute(messy, FORMULA, m=3, seed=1), messy[messy.y.notna().to_numpy()]
    assert noted(filled, f"Dropped {messy.y.isna().sum()} rows with a missing outcome")
    pd.testing.assert_frame_equal(filled.data, kept, check_column_type=False)
    for frame in filled.frames():
        for name in ("bmi", "smoker", "children", "stage", "region"):
            seen = kept[name].notna().to_numpy()
            assert frame[name].dtype == kept[name].dtype and frame[name][seen].equals(
                kept[name][seen]
            )
            assert frame[name].isin(kept[name][seen]).all()
            assert filled[name].estimate == (~seen).sum()
        assert frame.x.isna().sum() == kept.x.isna().sum()


def test_a_seed_gives_the_same_imputations_on_any_number_of_workers(messy, capsys):
    one, two = (em.impute(messy, FORMULA, m=4, seed=5, n_jobs=n, progress=True) for n in (1, 2))
    assert all(map(pd.DataFrame.equals, one.frames(), two.frames()))
    assert "imputation" in capsys.readouterr().err
    assert not one.frames()[0].equals(em.impute(messy, FORMULA, m=2, seed=6).frames()[0])
    same_numbers(em.logistic(FORMULA, one), em.logistic(FORMULA, em.imputations(two.frames())))


def test_only_the_filled_cells_are_stored():
    rng, data = cohort(20000)
    data = data.assign(y=data.x + rng.normal(size=20000), x=data.x.mask(data.index < 200))
    few, many = (len(pickle.dumps(em.impute(data, "y ~ x", m=m, iterations=2))) for m in (2, 22))
    assert many - few < 20 * 200 * 8 * 2


def test_m_follows_the_share_of_incomplete_rows():
    rng, data = cohort(100)
    for missing, m in [(5, 20), (37, 37)]:
        gaps = data.assign(x=data.x.mask(data.index < missing))
        assert em.impute(gaps, "z ~ x", iterations=1)["imputations"].estimate == m


def test_parameters_are_drawn_so_imputing_an_unrelated_covariate_adds_no_information():
    rng, data = cohort(200)
    data = data.assign(y=rng.normal(size=200), x=data.x.mask(data.index >= 80))
    pooled = em.linear("y ~ x", em.impute(data, "y ~ x", m=100, seed=1, iterations=10))
    close(pooled["x"].se, em.linear("y ~ x", data)["x"].se, 0.15)


def test_an_auxiliary_variable_restores_information():
    rng, data = cohort(1000)
    data = data.assign(y=data.x + rng.normal(size=1000), twin=data.x + rng.normal(0, 0.1, 1000))
    gaps = data.assign(x=data.x.mask(data.index < 500))
    helped = em.linear("y ~ x", em.impute(gaps, "y ~ x", m=10, seed=1, auxiliary=["twin"]))
    assert helped["x"].fmi < 0.1 and "twin as further" in helped._content.methods


@pytest.mark.parametrize("by", ["w", "stratum"])
def test_a_surveys_weights_and_strata_predict_the_missing_values(by):
    rng, data = cohort(2000)
    data = data.assign(w=1.0, stratum=1).assign(**{by: 1 + 4 * data.a})
    data["x"] += 3 * data.a
    gaps = data.assign(x=data.x.mask((data.a == 1) & (rng.random(2000) < 0.6)))
    design = em.survey(gaps, weights="w", strata="stratum")
    filled = em.impute(design, "z ~ x", m=5, seed=1)
    close(np.mean([frame.x[data.a == 1].mean() for frame in filled.frames()]), 3.3, 0.04)
    assert "design-based" in repr(em.linear("z ~ x", filled))


def test_an_imputed_domain_keeps_the_whole_design():
    design = em.survey(em.datasets.load("nhanes2"), weights="w", strata="stratum", psu="psu")
    domain = design.subset("race == 'Other'")
    filled = em.impute(domain, "hypertension ~ zinc + region", m=3, seed=1)
    fits = (em.logistic("hypertension ~ region", each) for each in (filled, domain))
    close(*(fit.vcov for fit in fits))


def test_the_plots_show_chains_and_distributions(messy):
    filled = em.impute(messy, FORMULA, m=3, seed=1)
    for kind, lines in [("chains", 3), ("distributions", 4)]:
        panels = filled.plot(kind=kind).child_axes
        assert len(panels) == 5 and len(panels[0].lines) == lines


@pytest.mark.filterwarnings("error::epimodels.EpiWarning")
def test_models_within_the_imputations_own_raise_no_warning():
    rng, data = cohort(600)
    data = hidden(data.assign(y=data.x + rng.normal(size=600)), rng, "x", data.z)
    filled = em.impute(data, "y ~ a * ns(x, df=3)", m=2, seed=1, auxiliary="z")
    for formula in ("y ~ I(x / 10)", "y ~ a * x + z", "z ~ x", "y ~ a * I(z**2)"):
        assert em.linear(formula, filled).n == 600
