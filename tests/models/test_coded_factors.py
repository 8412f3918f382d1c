"""Factors kept as codes give the dense matrix's numbers, notes and refusals."""

import pickle
import tracemalloc
from contextlib import contextmanager
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from support import close, noted, numbers, same_numbers

import epimodels as em
from epimodels.likelihoods import coded, pieces, risk_sets
from epimodels.likelihoods.coded import CodedMatrix
from epimodels.models import storage

CENTRES = 54


def registry(rows=3000, centres=CENTRES, seed=0):
    rng = np.random.default_rng(seed)
    centre, grade = rng.integers(centres, size=rows), rng.integers(4, size=rows)
    a, b = rng.integers(2, size=(2, rows))
    z = rng.normal(size=rows)
    eta = 0.4 * a + 0.2 * b + 0.3 * z + 0.1 * grade + 0.3 * np.sin(centre)
    failure, censoring = rng.exponential(30 * np.exp(-eta)), rng.uniform(5, 40, rows)
    exact = np.minimum(failure, censoring)
    return pd.DataFrame(
        {
            "y": rng.binomial(1, 1 / (1 + np.exp(0.9 - eta))),
            "count": rng.negative_binomial(3, 3 / (3 + np.exp(eta))),
            "level": eta + rng.normal(size=rows),
            "event": (failure < censoring).astype(int),
            "exact": exact,
            "stop": np.ceil(exact),
            "start": np.floor(exact * rng.uniform(0, 0.5, rows)),
            "a": a,
            "b": b,
            "z": z,
            "year": rng.integers(1990, 2020, size=rows),
            "grade": np.array(list("ABCD"))[grade],
            "centre": [f"c{i:04}" for i in centre],
            "surgeon": [f"s{i:02}" for i in rng.integers(52, size=rows)],
            "beds": 100 + 7.3 * (centre % 11),
            "region": [f"r{i}" for i in centre % 3],
            "family": rng.integers(rows // 4, size=rows),
            "w": rng.uniform(0.5, 3, rows),
            "n": rng.integers(1, 4, size=rows),
            "stratum": np.arange(rows) % 5,
            "psu": np.arange(rows) % 150,
        }
    )


DATA = registry()
# Two centres with no events, and one with only events.
_NONE, _ALL = DATA.centre.isin(["c0003", "c0040"]), DATA.centre == "c0011"
SPARSE = DATA.assign(
    y=DATA.y.mask(_NONE, 0).mask(_ALL, 1),
    event=DATA.event.mask(_NONE, 0),
    count=DATA["count"].mask(_NONE, 0),
)


@contextmanager
def stored_as(way):
    least = 0 if way == "codes" else np.inf
    with (
        mock.patch.multiple(storage, FEWEST_CODED_ROWS=least, FEWEST_WIDE_CELLS=least),
        mock.patch.object(coded, "_FEW_CELLS", 0),
    ):
        yield


def both_ways(job):
    with stored_as("codes"):
        first = job()
    with stored_as("dense"):
        return first, job()


def agree(one, other, rtol=1e-7):
    if isinstance(one, pd.DataFrame):
        return close(one, other, rtol)
    same_numbers(one, other, rtol)
    assert one.notes == other.notes
    assert list(one.table().method) == list(other.table().method)


def check_fit(model, formula, data=DATA, is_coded=True, **options):
    def job():
        fit = getattr(em, model)(formula, data, engine="newton", **options)
        return fit, fit.joint_tests(), isinstance(fit._model.rebuilt().x, CodedMatrix)

    (fit, tests, used), (dense, dense_tests, dense_used) = both_ways(job)
    assert (used, dense_used) == (is_coded, False)
    agree(fit, dense)
    agree(tests, dense_tests)
    close(fit.vcov, dense.vcov, 1e-6, atol=1e-10)


VARIANCES = [
    {},
    {"robust": True, "freq": "n"},
    {"weights": "w", "freq": "n", "cluster": "family"},
    {"weights": "w", "cluster": "psu"},
]


@pytest.mark.parametrize("options", VARIANCES, ids=str)
@pytest.mark.parametrize("factor", ["centre", "region"])
@pytest.mark.parametrize(
    "model, outcome",
    [
        ("logistic", "y ~ offset(z / 9) +"),
        ("poisson", "count ~ offset(log(stop)) +"),
        ("negative_binomial", "count ~"),
        ("linear", "level ~"),
        ("cox", "Surv(stop, event) ~"),
        ("cox", "Surv(start, exact, event) ~ strata(b) + offset(z / 9) +"),
    ],
)
def test_models_and_variances(model, outcome, factor, options):
    check_fit(model, f"{outcome} a + z + grade + {factor}", **options)


@pytest.mark.parametrize(
    "terms",
    [
        "centre",
        "0 + centre",
        "0 + z + centre",
        "a + grade + centre",
        "a * centre + z",
        "centre + z:centre + a",
        "centre + a:centre",
        "centre * year",
        "a + centre + surgeon",
        "centre + year + I(year**2) + I(year**3)",
        "centre + a * ns(z, df=3) + C(grade, Sum) * b",
        "C(centre, Treatment('c0007')) + z",
    ],
)
@pytest.mark.parametrize("model, outcome", [("poisson", "count"), ("cox", "Surv(stop, event)")])
def test_terms(model, outcome, terms):
    check_fit(model, f"{outcome} ~ {terms}", cluster="family")


def test_other_likelihoods():
    check_fit("modified_poisson", "y ~ a + z + centre")
    check_fit("poisson", "count ~ a + z + centre", dispersion="pearson")
    check_fit("cox", "Surv(stop, event) ~ a + z + centre", ties="breslow", robust=True)
    check_fit("log_binomial", "y ~ a + z + centre", ci="wald")
    check_fit("linear_risk", "y ~ a + z + centre", ci="wald")
    check_fit("log_binomial", "y ~ a + z + grade + region", ci="profile")
    check_fit("logistic", "y ~ a + centre", DATA[:1500], ci="profile")
    check_fit("logistic", "y ~ a + z + grade + region", is_coded=False, firth=True)
    check_fit("conditional_logistic", "y ~ a + centre + strata(family)", is_coded=False)


def test_cross_tables_too_large_to_write_out():
    with (
        mock.patch.object(pieces, "MOST_CELLS", 10),
        mock.patch.object(risk_sets, "_CELLS_AT_ONCE", 500),
    ):
        check_fit("logistic", "y ~ a + z + centre", cluster="family")
        for clock in "exact", "start, stop":
            check_fit("cox", f"Surv({clock}, event) ~ a + z + centre", robust=True)


def test_near_collinearity_with_the_factor_falls_back_on_a_dense_matrix():
    data = DATA.assign(beds=DATA.beds + 1e-4 * DATA.z)
    check_fit("logistic", "y ~ a + beds + centre", data, is_coded=False)


@pytest.mark.parametrize("options", VARIANCES[::2], ids=str)
@pytest.mark.parametrize(
    "terms",
    [
        "a + z + centre",
        "a + centre",
        "a + beds + centre",
        "centre + region + z",
        "a * centre + z",
        "z + C(centre, Treatment('c0003'))",
    ],
)
@pytest.mark.parametrize(
    "model, outcome",
    [("logistic", "y ~"), ("poisson", "count ~"), ("cox", "Surv(stop, event) ~ strata(b) +")],
)
def test_omitting_what_is_inestimable(model, outcome, terms, options):
    check_fit(model, f"{outcome} {terms}", SPARSE, inestimable="omit", **options)


@pytest.mark.parametrize(
    "data, terms, cause",
    [
        (DATA, "a + beds + centre", "collinear"),
        (DATA, "centre + beds + a", "collinear"),
        (DATA, "centre + region", "collinear"),
        (DATA, "centre + z + I(2 * z)", "collinear"),
        (DATA.assign(k=3.3), "centre + k", "constant"),
        (DATA.assign(a=DATA.a.mask(_ALL, 0)), "a * centre", "empty cell"),
        (
            DATA.assign(y=DATA.y.mask(_ALL, 0), event=DATA.event.mask(_ALL, 0)),
            "z + centre",
            "c0011",
        ),
        (DATA.assign(k=DATA.y + DATA.z / 10), "k + centre", None),
    ],
)
@pytest.mark.parametrize("model, outcome", [("logistic", "y"), ("cox", "Surv(stop, event)")])
def test_refusals(model, outcome, data, terms, cause):
    if cause is None:
        model, outcome = "logistic", "y"

    def job():
        with pytest.raises(em.EpiError, match=cause or "separation") as error:
            getattr(em, model)(f"{outcome} ~ {terms}", data, engine="newton")
        return str(error.value)

    coded_text, dense_text = both_ways(job)
    assert coded_text == dense_text or (cause is None and "'k'" in coded_text)


def sources():
    holed = DATA.assign(z=DATA.z.mask(DATA.index % 9 == 0))
    filled = [holed.fillna({"z": value}) for value in (-0.3, 0.1, 0.4)]
    return {
        "plain": (DATA, {}),
        "weighted": (DATA, {"weights": "w", "freq": "n", "cluster": "family"}),
        "omitted": (SPARSE, {"inestimable": "omit"}),
        "survey": (em.survey(DATA, weights="w", strata="stratum", psu="psu"), {}),
        "imputed": (em.imputations(filled), {}),
    }


@pytest.mark.parametrize("source", sources())
@pytest.mark.parametrize("factor", ["centre", "region"])
@pytest.mark.parametrize(
    "model, outcome", [("logistic", "y"), ("poisson", "count"), ("cox", "Surv(stop, event)")]
)
def test_verbs(model, outcome, factor, source):
    data, options = sources()[source]
    times = {"times": [5, 12]} if model == "cox" else {}
    drawn = {"ci": "bootstrap", "replicates": 8, "seed": 1}

    def job():
        formula = f"{outcome} ~ a * b + z + grade + {factor}"
        fit = getattr(em, model)(formula, data, engine="newton", **options)
        results = [
            fit,
            fit.joint_tests(),
            fit.predict(**times),
            fit.predict(DATA[:7], **times),
            em.contrast(fit, factor, sorted(set(DATA[factor]))[:2]),
            em.interaction(fit, "a", "b"),
            em.standardize(fit, "a", **times),
            em.standardize(fit, "a", by="grade", population="exposed", **times),
            em.compare(fit.update(". ~ . - z"), fit),
            em.compare(fit.update(f". ~ . - {factor}"), fit),
        ]
        if model == "cox" and source in ("plain", "weighted"):
            results += [em.proportional_hazards(fit), fit.baseline_hazard()]
        if source != "imputed":
            results.append(em.standardize(fit, "a", **times, **drawn))
        return results

    for one, other in zip(*both_ways(job), strict=True):
        agree(one, other)


@pytest.mark.parametrize("terms", ["centre * z + surgeon", "0 + centre"])
def test_predictions_from_several_large_terms_or_no_others(terms):
    agree(*both_ways(lambda: em.logistic(f"y ~ {terms}", DATA, engine="newton").predict()))


def test_a_resample_that_leaves_a_centre_without_events():
    data = DATA.assign(y=DATA.y.mask(_ALL, 0))
    data.loc[_ALL.idxmax(), "y"] = 1

    def job():
        fit = em.logistic("y ~ a + z + centre", data, engine="newton")
        return em.standardize(fit, "a", ci="bootstrap", replicates=20, seed=1)

    agree(*both_ways(job))


@pytest.fixture(scope="module")
def large():
    return registry(12_000, 120)


def test_against_statsmodels(large):
    fit = em.logistic("y ~ a + z + centre", large)
    assert fit._model.rebuilt().x.is_wide
    theirs = smf.logit("y ~ a + z + centre", large).fit(disp=0, tol=1e-12)
    names = [name.replace("[", "[T.") for name in fit.coef.index]
    close(fit.coef, theirs.params[names])
    close(fit.vcov, theirs.cov_params().loc[names, names])
    wald = theirs.wald_test_terms(scalar=True).table.statistic["centre"]
    close(fit.joint_tests()["centre"].estimate, wald)


def test_a_large_factor_is_one_printed_line(large):
    fit = em.logistic("y ~ a + z + centre", large)
    (line,) = [line for line in str(fit).splitlines() if "120 levels" in line]
    assert line.split()[0] == "centre" and "(joint)" in line and "c0005" not in str(fit)
    assert len(fit.table()) == 122 and "centre[c0005]" in fit and noted(fit, ".table() has them")
    labels = [label.get_text().strip() for label in fit.plot().get_yticklabels()]
    assert "centre" in labels and len(labels) < 8
    assert "119 coefficients" in str(em.linear("level ~ z * centre", large))
    assert "c0005" in str(em.linear("level ~ centre", large[large.centre < "c0101"]))


def test_a_fit_pickles_and_workers_give_the_same_numbers(large):
    fit = em.logistic("y ~ a + z + centre", large)
    drawn = {"ci": "bootstrap", "replicates": 10, "seed": 1}
    here = em.standardize(fit, "a", **drawn)
    there = em.standardize(pickle.loads(pickle.dumps(fit)), "a", n_jobs=2, **drawn)
    np.testing.assert_array_equal(numbers(here), numbers(there))


def test_no_check_or_verb_writes_the_factor_out():
    data = registry(40_000, 500)
    data.loc[data.centre == "c0003", ["y", "event"]] = 0

    def analyse():
        with pytest.raises(em.EpiError, match="c0003.*inestimable='omit'"):
            em.logistic("y ~ a + z + centre", data)
        fit = em.logistic("y ~ a + z + centre", data, inestimable="omit", cluster="family")
        fit.predict(), em.standardize(fit, "a"), em.compare(fit.update(". ~ . - z"), fit)
        fit = em.cox("Surv(stop, event) ~ a + z + centre", data, inestimable="omit")
        em.standardize(fit, "a", times=5)

    analyse()
    tracemalloc.start()
    analyse()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(data) * 500 / 2


def test_thousands_of_levels_against_the_within_estimator():
    data = registry(30_000, 2500)
    fit = em.linear("level ~ z + centre", data)
    groups = data.groupby("centre")[["level", "z"]]
    level, z = (data[["level", "z"]] - groups.transform("mean")).to_numpy().T
    slope = level @ z / (z @ z)
    variance = ((level - slope * z) ** 2).sum() / (len(data) - len(fit.coef))
    close([fit["z"].estimate, fit["z"].se], [slope, np.sqrt(variance / (z @ z))])
    heights = groups.mean().eval(f"level - {slope} * z")
    close(fit.coef[2:], heights[1:] - heights.iloc[0])
