import joblib
import numpy as np
import pytest
from scipy import stats
from support import close, interval, noted, numbers, table_frame

import epimodels as em
from epimodels.inference import bootstrap
from epimodels.inference.measures import Measure, entries
from epimodels.inference.sampling import Units


@pytest.mark.parametrize("options", [{}, {"freq": "k"}, {"cluster": "family", "weights": "w"}])
@pytest.mark.parametrize(
    "model, formula, times",
    [
        (em.logistic, "y ~ a * z", None),
        (em.log_binomial, "y ~ a * z", None),
        (em.cox, "Surv(stop, event) ~ a + z", 8),
    ],
)
def test_a_replicate_is_a_refit_on_resampled_people(cohort, model, formula, times, options):
    fit = model(formula, cohort, **options)
    row = em.standardize(fit, "a", times=times, ci="bootstrap", replicates=2, seed=4)["RD"]
    refits = []
    for number in range(2):
        counts = fit._model.spec.sampling().draw(np.random.default_rng([4, 1, number]))
        refit = model(formula, cohort.assign(k=counts), **options | {"freq": "k"})
        refits.append(em.standardize(refit, "a", times=times)["RD"].estimate)
    close([row.lower, row.upper], sorted(refits), atol=1e-5)


@pytest.mark.parametrize("options", [{}, {"freq": "k"}, {"cluster": "family"}])
def test_its_spread_is_the_delta_standard_error(cohort, options):
    fit = em.logistic("y ~ a * b + z", cohort, **options)
    # 600 replicates estimate a standard error to about 3%.
    for analyse, measure in (
        (lambda **k: em.standardize(fit, "a", **k), "RD"),
        (lambda **k: em.interaction(fit, "a", "b", **k), "multiplicative"),
    ):
        close(
            analyse(ci="bootstrap", seed=1, replicates=600)[measure].se, analyse()[measure].se, 0.12
        )


@pytest.mark.parametrize("method", ["percentile", "BCa"])
def test_limits_against_scipy(method):
    sample = np.random.default_rng(0).exponential(size=40)
    theirs = stats.bootstrap((sample,), np.mean, n_resamples=40_000, method=method, rng=1)
    jackknife = (sample.sum() - sample[:, None]) / 39 if method == "BCa" else None
    ours = bootstrap.Replicates(theirs.bootstrap_distribution[:, None], jackknife)
    row = ours.estimate(Measure("", "mean", (entries(1)[0],)), sample.mean(), 0.95)
    # The two interpolate differently between neighbouring replicates.
    close(interval(row)[1:], theirs.confidence_interval, 1e-3)


def test_jackknife_folds_leave_each_person_out_once():
    units = Units(np.array([5.0, 1, 12, 2]), np.ones(4))
    left_out = [
        units.freq - units.without_fold(fold, 7, np.array([2, 0, 3, 1])) for fold in range(7)
    ]
    assert (np.sum(left_out, axis=0) == units.freq).all() and set(np.sum(left_out, axis=1)) == {
        2,
        3,
    }


def test_a_seed_gives_the_same_numbers_on_any_workers(cohort):
    fit = em.logistic("y ~ a * z", cohort)
    one, two, other = (
        numbers(em.standardize(fit, "a", ci="bca", replicates=120, seed=seed, n_jobs=jobs))
        for seed, jobs in [(3, 1), (3, 2), (4, 1)]
    )
    np.testing.assert_array_equal(one, two)
    assert not np.array_equal(one, other, equal_nan=True)


def test_on_a_dask_cluster(cohort, monkeypatch):
    distributed = pytest.importorskip("distributed")
    fit, sent = em.logistic("y ~ a * z", cohort), []
    options = {"ci": "bootstrap", "replicates": 1000, "seed": 3}
    local = numbers(em.standardize(fit, "a", **options))
    reduce = bootstrap.Job.__reduce__
    monkeypatch.setattr(bootstrap.Job, "__reduce__", lambda job: sent.append(1) or reduce(job))
    cluster = distributed.LocalCluster(
        2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, distributed.Client(cluster), joblib.parallel_config(backend="dask"):
        np.testing.assert_array_equal(numbers(em.standardize(fit, "a", **options)), local)
    assert 1 <= len(sent) <= 2, "the data should travel once for each worker, not with 20 tasks"


def test_failures_are_counted_and_progress_is_shown(capsys):
    fit = em.logistic("y ~ x", table_frame(1, 30, 10, 30), freq="n")
    with pytest.warns(em.EpiWarning, match="of 200 replicates had no finite estimate"):
        result = em.standardize(fit, "x", ci="bootstrap", replicates=200, seed=1, progress=True)
    draws = (fit._model.spec.sampling().draw(np.random.default_rng([1, 1, i])) for i in range(200))
    assert noted(result, f"seed 1; {sum(not counts.all() for counts in draws)} failed")
    assert "bootstrap" in capsys.readouterr().err
