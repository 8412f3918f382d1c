"""A fit to partitions equals the fit in memory, which other tests check against R."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from partition_support import agree, awkwardly, cut_at, gappy_cohort, joined, same_fit
from support import close, load, noted, table_frame

import epimodels as em
from epimodels.partitions import clusters, solving, stand_ins

SURV = "Surv(start, stop, event) ~ "
FITS = [
    ("logistic", "y ~ a * b + z + g", {}),
    ("logistic", "y ~ a + C(site) + z", {"freq": "k", "reference": {"site": 2, "a": 1}}),
    ("logistic", "y ~ a + g + offset(z / 2)", {"weights": "w", "cluster": "home"}),
    ("logistic", "cause ~ 0 + g + z", {"event": 2, "robust": True}),
    ("logistic", "y ~ a + g", {"trials": "k"}),
    ("logistic", "cbind(count, k) ~ a + z", {"cluster": "site"}),
    ("logistic", "(level > 50) ~ 1", {}),
    ("modified_poisson", "y ~ a + g + z", {"freq": "k", "weights": "w"}),
    ("log_binomial", "y ~ a + b", {}),
    ("linear_risk", "y ~ a + g", {"robust": True}),
    ("poisson", "count ~ a + g + z", {"person_time": "py", "dispersion": "pearson"}),
    ("poisson", "count ~ a + g + offset(log(py))", {"freq": "k"}),
    ("poisson", "event ~ a + g", {"person_time": "stop - start", "cluster": "family"}),
    ("poisson", "I(count * count) ~ a", {}),
    ("linear", "level ~ a * g + z + I(z**2)", {}),
    ("linear", "level ~ a + I(z + 2000) + I((z + 2000)**2)", {"weights": "w"}),
    ("logistic", "y ~ ns(z, df=3) + center(level) + qcut(exact, 3)", {"freq": "k"}),
    ("logistic", "y ~ rcs(standardize(z)) + poly(level, 3) + cut(exact, 2)", {}),
    ("cox", "Surv(stop, event) ~ a + g + z", {}),
    ("cox", "Surv(exact, cause) ~ a + bs(z, df=4)", {"event": 1, "robust": True}),
    ("cox", SURV + "a + z + strata(g)", {"ties": "breslow", "weights": "w"}),
    ("cox", SURV + "a * strata(g) + z + strata(b)", {"freq": "k", "cluster": "home"}),
    ("cox", SURV + "a + g + offset(z / 2)", {"id": "family", "weights": "w"}),
    ("cox", SURV + "a + g", {"id": "family"}),
]


@pytest.mark.parametrize("function, formula, options", FITS)
def test_awkward_partitions_give_the_fit_in_memory(function, formula, options):
    data, fit = gappy_cohort(), getattr(em, function)
    same_fit(fit(formula, awkwardly(data), **options), fit(formula, data, **options))


@pytest.mark.parametrize(
    "function, formula",
    [("logistic", "y ~ a + g + z"), ("linear", "level ~ a + z"), ("cox", SURV + "a + z")],
)
def test_starting_from_the_first_partition_changes_nothing(function, formula, monkeypatch):
    monkeypatch.setattr(solving, "FEWEST_PILOT_ROWS", 50)
    data, fit = gappy_cohort(), getattr(em, function)
    same_fit(fit(formula, cut_at(data, 150, 200)), fit(formula, data))
    same_fit(fit(formula, cut_at(data.sort_values("z"), 60)), fit(formula, data))


def test_partitions_may_lack_events_or_complete_rows(cohort):
    data = cohort.assign(state=cohort.y.map({0: "well", 1: "ill"})).sort_values("y")
    data.iloc[:10, data.columns.get_loc("z")] = np.nan
    found = em.logistic("state ~ a + z", cut_at(data, 10, 50, -20), event="ill")
    same_fit(found, em.logistic("state ~ a + z", data, event="ill"))


def test_text_is_typed_by_all_its_values(cohort):
    data = cohort.assign(
        dose=(cohort.family // 4).astype(str),
        smoker=np.where(cohort.a, np.where(cohort.index < 30, "YES", "yes"), "no"),
    ).sort_values("family")
    formula = "y ~ dose + smoker"
    same_fit(em.logistic(formula, cut_at(data, 20, 60)), em.logistic(formula, data))


def test_categories_keep_a_declared_order_and_are_otherwise_sorted(cohort):
    declared = cohort.assign(g=pd.Categorical(cohort.g, ["r", "unused", "p", "q"]))
    same_fit(em.logistic("y ~ g", awkwardly(declared)), em.logistic("y ~ g", declared))
    own = [cohort[cohort.g == level].astype({"g": "category"}) for level in "qrp"]
    same_fit(em.logistic("y ~ g", joined(own)), em.logistic("y ~ g", cohort))


@pytest.mark.parametrize(
    "term", ["ns(x, df=4)", "rcs(x, 5)", "qcut(x, 5)", "bs(dose, df=5)", "rcs(dose)"]
)
def test_knots_are_exact_without_collecting_the_column(term, monkeypatch):
    monkeypatch.setattr(stand_ins, "_FENCES", 400)
    rng = np.random.default_rng(1)
    x = rng.lognormal(size=6000)
    data = pd.DataFrame({"x": x, "dose": np.maximum(x - 0.4, 0), "k": rng.integers(1, 4, len(x))})
    data["y"] = np.log1p(x) + rng.normal(size=len(x))
    found = em.linear(f"y ~ {term}", cut_at(data.sort_values("y"), 100, 4000), freq="k")
    same_fit(found, em.linear(f"y ~ {term}", data, freq="k"))


@pytest.mark.parametrize("name", ["family", "home", "long"])
def test_clusters_too_many_to_hold_are_summed_in_batches(name, monkeypatch):
    monkeypatch.setattr(clusters, "MOST_CELLS_HELD", 250)
    data = gappy_cohort()
    data["long"] = data.family + 2**60 * (data.family > 20)
    found = em.logistic("y ~ a + z", awkwardly(data, "stop"), cluster=name)
    assert found._model.data.census.hashes[name].batches(3) > 1
    same_fit(found, em.logistic("y ~ a + z", data, cluster=name))


def test_a_cluster_is_one_whatever_its_dtype_in_each_partition(cohort):
    pieces = [cohort[:100], cohort[100:].astype({"family": float})]
    found = em.logistic("y ~ a", joined(pieces), cluster="family")
    same_fit(found, em.logistic("y ~ a", cohort, cluster="family"))


def test_times_apart_only_by_rounding_are_tied_across_partitions(cohort):
    data = cohort.assign(stop=np.where(cohort.index < 100, cohort.stop * 0.1, cohort.stop / 10))
    assert data.stop.nunique() > cohort.stop.nunique()
    formula = "Surv(stop, event) ~ a + z"
    same_fit(em.cox(formula, cut_at(data, 100)), em.cox(formula, data))


def test_recurrent_events_are_noticed_across_partitions():
    data, formula = load("cgd"), "Surv(tstart, tstop, status) ~ treat"
    found = em.cox(formula, awkwardly(data, "tstart"))
    assert any("recurrent" in note for note in found.notes)
    same_fit(found, em.cox(formula, data))


def test_it_is_an_ordinary_fit(cohort):
    formula = "y ~ a * g + ns(z, df=2)"
    found, expected = em.logistic(formula, awkwardly(cohort)), em.logistic(formula, cohort)
    assert isinstance(found, em.Fit)
    assert (repr(found), found.to_html()) == (repr(expected), expected.to_html())
    close(found.predict(cohort[:9]), expected.predict(cohort[:9]), 1e-8)
    agree(found.joint_tests(), expected.joint_tests())
    agree(em.Result.from_json(found.to_json()), expected)
    agree(
        em.contrast(pickle.loads(pickle.dumps(found)), "z", (0, 1)),
        em.contrast(expected, "z", (0, 1)),
    )
    assert dict(found._content.provenance)["rows used"] == str(len(cohort))


def test_counts_given_as_weights_are_noticed():
    table = table_frame(30, 70, 10, 90)
    found = em.logistic("y ~ x", cut_at(table, 1, 3), weights="n")
    assert noted(found, "use freq= instead")
    same_fit(found, em.logistic("y ~ x", table, weights="n"))


def test_a_stored_fit_opens_without_its_files(cohort, tmp_path):
    cohort.to_parquet(path := tmp_path / "cohort.parquet")
    fit = em.logistic("y ~ a + z", dd.read_parquet(path))
    opened, unread = (pickle.loads(pickle.dumps(fit)) for _ in range(2))
    agree(em.standardize(opened, "a"), em.standardize(fit, "a"))
    path.unlink()
    agree(em.contrast(pickle.loads(pickle.dumps(unread)), "a"), em.contrast(fit, "a"))
    with pytest.raises(em.EpiError, match="cannot read a partition"):
        em.standardize(unread, "a")
