"""Changes to the data that must change nothing: every row and method of every verb stays."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from support import load, repeated, same_numbers

import epimodels as em

ROWS = load("survey")[:320].assign(
    id=range(320),
    k=lambda d: 1 + d.house % 3,
    town=lambda d: d.house // 2,
    g=lambda d: np.array(["p", "q", "r"])[d.index % 3],
    one=1,
)
# People who would move every estimate if they counted.
STRANGERS = ROWS[5:300:7].assign(id=lambda d: d.id + 1000, z=9.0, y=1, event=1, time=0.01, b=1)


def with_strangers(**values):
    return pd.concat([STRANGERS.assign(**values), ROWS])


def imputed(frame):
    """The same people get the same two values, however the rows are ordered."""
    filled = [frame.z.mask(frame.id % 9 == k, frame.id % 5 / 4) for k in range(2)]
    return em.imputations([frame.assign(z=z) for z in filled])


def survey(frame, **options):
    return em.survey(frame, weights="k", psu="town", **options)


# How each kind of data is made from a frame, and its keywords.
KINDS = {
    "plain": (lambda frame: frame, {}),
    "counts": (lambda frame: frame, {"freq": "k"}),
    "weights": (lambda frame: frame, {"weights": "k"}),
    "clusters": (lambda frame: frame, {"cluster": "town"}),
    "survey": (survey, {}),
    "imputed": (imputed, {}),
    "ipw": (lambda frame: em.ipw("a ~ z + b", frame), {}),
}
WEIGHTED, STUDIES = ["weights", "survey"], ["survey", "imputed"]
# Each change: the kinds it applies to, the changed frame, and a step after the data are made.
CHANGES = {
    "incomplete rows": (KINDS, with_strangers(a=np.nan), None),
    "rows that count for nothing": (["counts", *WEIGHTED], with_strangers(k=0), None),
    "rows outside a domain": (STUDIES, with_strangers(), lambda data: data.subset("id < 1000")),
    "weights in other units": (WEIGHTED, ROWS.assign(k=ROWS.k * 1e4), None),
    "order and index": (KINDS, ROWS.sample(frac=1, random_state=1).set_axis(["x"] * 320), None),
    "other dtypes and an unused level": (
        KINDS,
        ROWS.convert_dtypes().assign(g=pd.Categorical(ROWS.g, ["none", "p", "q", "r"])),
        None,
    ),
    "pickling": (KINDS, ROWS, lambda thing: pickle.loads(pickle.dumps(thing))),
}
MODELS = {
    "logistic": ("y", {}),
    "poisson": ("count", {"person_time": "py", "aggregated": False}),
    "cox": ("Surv(time, event)", {"ties": "breslow"}),
}


def of_data(data, **options):
    yield em.table1(data, ["z", "g", "b", "py"], by="a", skewed="py", p_values=True, **options)
    yield em.kaplan_meier("Surv(time, event) ~ a", data, times=8, **options)
    yield em.crosstab("y ~ a", data, **options)
    yield em.kaplan_meier(
        "Surv(time, cause) ~ a + strata(g)", data, event=1, competing=True, **options
    )
    yield em.crosstab("count ~ a + strata(g)", data, person_time="py", **options)


def of_a_fit(model, data, after, **options):
    outcome, own = MODELS[model]
    fit = getattr(em, model)(f"{outcome} ~ a + b + z + g", data, engine="newton", **own | options)
    fit, times = after(fit), {"times": 8} if model == "cox" else {}
    yield from (fit, fit.joint_tests(), em.compare(fit.update(". ~ . - g"), fit))
    yield em.interaction(fit.update(". ~ . + a:b"), "a", "b", marginal=True, **times)
    yield em.standardize(fit, "a", by="g", **times)
    yield em.exposure_table(fit, "z", quantiles=3)
    yield em.subgroups(fit, "a", ["g", "z > 0"], separate=True)
    yield em.dose_response(fit, "z", knots=3)
    mediator = em.logistic("b ~ a + z + g", data, engine="newton", **options)
    yield em.mediation(fit, mediator, "a", **times)
    if not fit._model.origin.is_weighted_by_a_model:
        yield em.univariable(fit)
        yield em.confounding(fit, "a", **{"time": 8} if times else {})
        if model == "logistic":
            yield em.standardize(fit, "a", propensity="z + g")


@cache
def results(group, kind, change=None):
    _, frame, step = CHANGES.get(change, (None, ROWS, None))
    make, options = KINDS[kind]
    data = step(make(frame)) if step else make(frame)
    if group == "data":
        return list(of_data(data, **options))
    return list(of_a_fit(group, data, step if change == "pickling" else lambda f: f, **options))


def labels(result):
    return [(row.term, row.measure, row.method, row.group, row.time) for row in result]


@pytest.mark.parametrize("group", ["data", *MODELS])
def test_counts_are_repeated_rows(group):
    copies = repeated(ROWS, "k")
    expanded = of_data(copies) if group == "data" else of_a_fit(group, copies, lambda fit: fit)
    for counted, plain in zip(results(group, "counts"), expanded, strict=True):
        assert labels(counted) == labels(plain)
        same_numbers(counted, plain, 1e-6)


@pytest.mark.parametrize("kind", ["counts", "survey"])
def test_people_who_count_for_nothing_are_left_out_of_the_g_formula(kind):
    make, options = KINDS[kind]
    strategies = {"never": {"a": 0}, "always": {"a": 1}}
    changed, plain = (
        em.g_formula("y ~ a + z", make(frame), strategies, id="id", time="one", **options)
        for frame in (with_strangers(k=0), ROWS)
    )
    same_numbers(changed, plain)


@pytest.mark.parametrize("model", MODELS)
def test_imputing_an_unused_column_moves_no_estimate(model):
    def effects(result):
        rows = (row for row in result if np.isfinite(row.lower))
        return {(row.term, row.measure, row.group): row.estimate for row in rows}

    data = em.imputations([ROWS.assign(unused=k) for k in range(3)])
    pooled = of_a_fit(model, data, lambda fit: fit)
    for ours, plain in zip(pooled, results(model, "plain"), strict=True):
        assert effects(ours) == pytest.approx(effects(plain), rel=1e-6)


@pytest.mark.parametrize(
    "kind, change", [(kind, name) for name, (kinds, *_) in CHANGES.items() for kind in kinds]
)
@pytest.mark.parametrize("group", ["data", *MODELS])
def test_nothing_changes(group, kind, change):
    for changed, plain in zip(results(group, kind, change), results(group, kind), strict=True):
        assert labels(changed) == labels(plain), plain._content.title
        same_numbers(changed, plain, 1e-6)
        assert set(plain.notes) <= set(changed.notes), plain._content.title
