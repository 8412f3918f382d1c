"""The g-formula over time, against What If, hand sums, known truths and a stacked sandwich."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from stacking import columns, contrast, pair, psu_error, sandwich, scores
from support import close, interval, noted, repeated, same_numbers

import epimodels as em

pytestmark = pytest.mark.filterwarnings("ignore::epimodels.EpiWarning")
STATIC = {"never": {"a": 0}, "always": {"a": 1}}
KEYS = {"id": "id", "time": "time"}


def followed(size, periods=3, strategy=None, losses=0.0, seed=1):
    """Treatment lowers L, which raises both the next treatment and the hazard."""
    rng, rows = np.random.default_rng(seed), []
    alive, a, frail = np.ones(size, bool), np.zeros(size), rng.random(size) < 0.5
    for time in range(periods):
        marker = (rng.random(size) < expit(2 * frail - 1.5 * a - 0.5)) * 1
        natural = (rng.random(size) < expit(1.5 * marker + a - 1)) * 1
        a = natural if strategy is None else strategy(marker, a) + 0 * natural
        y = (rng.random(size) < expit(1.5 * frail - 0.5 * a - 2.2)) * 1.0
        other = (y == 0) & (rng.random(size) < losses)
        y[(rng.random(size) < losses * (1 + marker)) & ~other] = np.nan
        frame = pd.DataFrame(
            {"id": range(size), "time": time, "L": marker, "a": a, "y": y, "other": other * 1}
        )
        rows.append(frame[alive])
        alive &= (y == 0) & ~other & (rng.random(size) > losses * (1 + marker))
    return pd.concat(rows, ignore_index=True)


def test_what_if_table_20_1():
    trial = em.datasets.load("sequential_trial")
    strategies = {str(each): {"a": each} for each in ([0, 0], [0, 1], [1, 0], [1, 1])}
    result = em.g_formula("y ~ a * lag(a) * L", trial, strategies, **KEYS, freq="n")
    close([result["mean", name, 1].estimate for name in strategies], [60] * 4)
    assert [result["followers", name].estimate for name in strategies] == [4800, 11200, 6400, 9600]
    crude = em.g_formula("y ~ a * lag(a)", trial, strategies, **KEYS, freq="n")
    close([crude["mean", name].estimate for name in strategies], [68, 56.5714, 68, 54.6667], 1e-5)


def test_feedback_misleads_ordinary_adjustment_but_not_the_g_formula():
    data, saturated = followed(60000, 2), "y ~ a * lag(a) * L * lag(L)"
    rules = {
        "never": lambda L, a: 0,
        "always": lambda L, a: 1,
        "once": lambda L, a: np.maximum(L, a),
    }
    strategies = STATIC | {"once": {"a": lambda d: (d.L == 1) | (d["lag(a)"] == 1)}}
    result = em.g_formula(saturated, data, strategies, **KEYS)
    for name, rule in rules.items():
        truth, row = followed(600000, 2, rule, seed=2).y.sum() / 600000, result["risk", name, 1]
        assert abs(row.estimate - truth) < 3 * row.se
    # Earlier treatment has no effect of its own on a later hazard, but given L it seems to.
    wide = (
        data.pivot(index="id", columns="time")
        .dropna()
        .set_axis([f"{n}{t}" for n in ("L", "a", "y", "o") for t in (0, 1)], axis=1)
    )
    assert em.logistic("y1 ~ a0 + a1 + L0 + L1", wide)["a0"].p < 1e-4


def test_limits_equal_the_stacked_sandwich_with_every_kind_of_ending():
    data = followed(900, 2, losses=0.08)
    wide = data.pivot(index="id", columns="time")
    (l0, l1), (a0, a1), (y0, y1), (o0, _) = (
        wide[name].T.to_numpy() for name in ("L", "a", "y", "other")
    )
    stays, seen, ended = ~np.isnan(l1), ~np.isnan(y1), (y0 == 1) | (o0 == 1)
    l1, a1, y1 = map(np.nan_to_num, (l1, a1, y1))
    late, early = columns(1, a1, l1, a0), columns(1, a0, l0)

    def equations(theta):
        parts = [scores(late, seen * (y1 - expit(late @ theta[:4])))]
        means = []
        for a, (onward, first) in enumerate(theta[4:16].reshape(2, 2, 3)):
            future = expit(columns(1, a, l1, a) @ theta[:4])
            expected = np.where(ended, y0 == 1, np.where(stays, future, expit(early @ onward)))
            parts.append(scores(early, stays * (future - expit(early @ onward))))
            parts.append(scores(early, ~np.isnan(y0) * (expected - expit(early @ first))))
            means.append(expit(columns(1, a, l0) @ first) - theta[16 + a])
        return np.hstack([*parts, columns(*means)])

    clustered = data.assign(family=data.id // 3)
    result = em.g_formula(
        "y ~ a + L + lag(a)", clustered, STATIC, **KEYS, competing="other", cluster="family"
    )
    close(pair(result["RD", 1]), contrast(sandwich(equations, 18, wide.index // 3), [-1, 1]), 1e-5)
    assert noted(result, "effects are total")


@pytest.mark.parametrize("competing", [None, "other"])
def test_the_observed_risk_is_kaplan_meiers(competing):
    data = followed(800, 4, losses=0.06)
    result = em.g_formula("y ~ a + L", data, STATIC, **KEYS, competing=competing)
    last = data.dropna().groupby("id").last()
    last["status"] = last.y + 2 * last.other
    curves = em.kaplan_meier(
        "Surv(time + 1, status) ~ 1", last, event=1, competing=bool(competing), times=[2, 4]
    )
    for time in (1, 3):
        close(pair(result["risk", "observed", time]), pair(curves["risk", time + 1]))


def test_without_censoring_the_natural_course_is_what_was_observed():
    result = em.g_formula(
        "y ~ a + L + cumsum(a)", followed(800), {"as is": {}, "never": {"a": 0}}, **KEYS
    )
    close(interval(result["risk", "as is", 2]), interval(result["risk", "observed", 2]))
    assert ("PAF", 2) in result and "natural course" not in result


def test_one_period_is_standardization(cohort):
    data = cohort.assign(id=cohort.index, time=0)
    expected = em.standardize(em.logistic("y ~ a * z + g", data), "a")
    close(
        interval(em.g_formula("y ~ a * z + g", data, STATIC, **KEYS)["RR"]),
        interval(expected["RR"]),
    )


def doses(size=4000):
    rng = np.random.default_rng(1)
    first, second = rng.integers(0, 4, (2, size))
    y = 2 * first + 3 * second + rng.normal(size=size)
    return pd.DataFrame({"id": np.tile(range(size), 2), "time": np.repeat([0, 1], size)}).assign(
        a=np.append(first, second), y=np.append(np.full(size, np.nan), y)
    )


def test_thresholds_and_shifts_act_once_in_each_period():
    rules = {
        "as is": {},
        "at least 2": {"a": lambda d: np.maximum(d.a, 2)},
        "one more": {"a": lambda d: d.a + 1},
    }
    result = em.g_formula("y ~ a + lag(a)", doses(), rules, **KEYS)
    for name, truth in [("at least 2", 5 * 0.75), ("one more", 5)]:
        row = result["MD", f"{name} vs as is"]
        assert abs(row.estimate - truth) < 3 * row.se
    same_numbers(em.g_formula("y ~ a + cumsum(a)", doses(), rules, **KEYS), result)
    assert result["followers", "one more"].estimate == 0 and noted(result, "Under 30 people follow")


def test_a_period_with_no_events_adds_no_risk():
    data = followed(600)
    data = data[~data.id.isin(data.id[(data.time == 1) & (data.y == 1)])]
    result = em.g_formula("y ~ a + L", data, STATIC, **KEYS)
    close(pair(result["RD", 1]), pair(result["RD", 0]))
    assert noted(result, "Period 1 has no events")


def test_counts_order_labels_and_rows_after_an_event_change_nothing():
    data = followed(500, losses=0.05).assign(n=lambda d: 1 + d.id % 3)
    expected = em.g_formula("y ~ a + L + lag(L, 2)", data, STATIC, **KEYS, freq="n")
    rows = repeated(data, "n")
    rows = rows.assign(id=rows.id.astype(str) + "-" + rows.groupby(level=0).cumcount().astype(str))
    after = rows[(rows.y == 1) & (rows.time == 1)].assign(time=2, y=0)
    rows = pd.concat([rows, after]).sample(frac=1, random_state=1)
    rows = rows.assign(a=rows.a.map({0: "off", 1: "on"}), time=2000 + 5 * rows.time)
    named = {"never": {"a": "off"}, "always": {"a": "on"}}
    same_numbers(
        em.g_formula("y ~ a + L + lag(L, 2)", rows, named, **KEYS, survival=True), expected
    )


def test_surveys_imputations_and_the_bootstrap():
    data = followed(600, losses=0.05).assign(
        w=lambda d: 1.0 + d.id % 4, stratum=lambda d: d.id % 3, psu=lambda d: d.id % 5
    )

    def analysis(data, **options):
        return em.g_formula("y ~ a + L + lag(a)", data, STATIC, **KEYS, times=2, **options)["RD"]

    design = {"weights": "w", "strata": "stratum", "psu": "psu"}
    expected = psu_error(lambda d: analysis(em.survey(d, **design)).estimate, data)
    close(analysis(em.survey(data, **design)).se, expected, 1e-5)
    close(analysis(em.survey(data, **design, method="JKn")).se, expected, 0.1)
    close(analysis(data, ci="bootstrap", replicates=200, seed=1).se, analysis(data).se, 0.15)
    frames = [data.assign(L=data.L.mask(data.index % 7 == k, 1)) for k in range(3)]
    each = pd.DataFrame([pair(analysis(frame)) for frame in frames])
    variance = (each[1] ** 2).mean() + 4 / 3 * each[0].var()
    close(pair(analysis(em.imputations(frames))), [each[0].mean(), np.sqrt(variance)])


def test_a_missing_covariate_censors_from_then_on():
    data = followed(600)
    lacking = (data.time == 1) & (data.id % 5 == 0)
    gaps = em.g_formula("y ~ a + L", data.assign(L=data.L.mask(lacking)), STATIC, **KEYS)
    same_numbers(
        gaps, em.g_formula("y ~ a + L", data[(data.time == 0) | (data.id % 5 > 0)], STATIC, **KEYS)
    )
    assert (
        noted(gaps, "count as censored from their first missing L") and len(gaps.plot().lines) >= 4
    )
