"""Whatever goes in, what comes out is a valid result or an EpiError, and the input is unchanged."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import load

import epimodels as em

EXAMPLES = 60
seeded = settings(
    max_examples=EXAMPLES,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
COHORT = load("cohort")
ODDITIES = [
    None,
    "",
    "x",
    -1,
    0,
    0.5,
    1,
    2,
    10**12,
    1e300,
    1e-300,
    math.nan,
    math.inf,
    True,
    [],
    [1, 2],
    {},
    {"a": 1},
    pd.NA,
]
DAMAGE = [
    lambda s: s.where(s.index % 3 > 0),
    lambda s: s.where(s.index < 0),
    lambda s: s.astype(str),
    lambda s: s.astype("category"),
    lambda s: s.convert_dtypes(dtype_backend="pyarrow"),
    lambda s: s.astype(object).where(s.index != 1, "n/a"),
    lambda s: s.astype(object).where(s.index != 1, math.inf),
    lambda s: s.map(lambda value: [value]),
    lambda s: s.iloc[0],
    lambda s: s.factorize()[0] * 1e90,
    lambda s: s.factorize()[0] * 1e-200,
    lambda s: -s.factorize()[0],
    lambda s: s.factorize()[0] == 1,
    lambda s: pd.to_datetime(s.factorize()[0]),
]
TERMS = [
    "b",
    "z",
    "g",
    "a:b",
    "a*g",
    "a:z",
    "C(site)",
    "C(a):C(b)",
    "ns(z,df=2)",
    "bs(z,df=3)",
    "poly(z,2)",
    "center(z)",
    "I(z**2)",
    "log(w)",
    "I(z>0)",
    "I(z-z.mean())",
    "0",
    "strata(site)",
    "offset(log(py))",
    "nothing",
    "I()",
    "C(g,Sum)",
    "z^2",
    "g>1",
    "(",
]
OUTCOMES = {
    em.negative_binomial: ["count"],
    em.cox: ["Surv(stop, event)", "Surv(start, stop, event)", "Surv(exact, cause == 1)"],
    em.poisson: ["count", "y"],
    em.linear: ["level"],
} | dict.fromkeys(
    [
        em.logistic,
        em.log_binomial,
        em.modified_poisson,
        em.linear_risk,
        em.conditional_logistic,
        em.crosstab,
    ],
    ["y", "I(z > 0)"],
)
pick = st.sampled_from


def mostly(*good):
    return st.integers(0, 9).flatmap(lambda n: pick(good if n < 9 else ODDITIES))


def attempt(function, *arguments, **options):
    try:
        result = function(*arguments, **options)
    except em.EpiError as error:
        assert len(str(error)) > 20
        return None
    if isinstance(result, em.Result):
        for row in result:
            assert not row.lower > row.upper and not (row.p < 0 or row.p > 1), row
            is_explained = result.notes or "undefined" in row.method or row.method == "not reached"
            assert not math.isnan(row.estimate) or is_explained, row
        assert repr(em.Result.from_json(result.to_json())) == repr(result)
        assert (
            result.to_html()
            and result.to_latex()
            and result.to_csv()
            and result.explain() is not None
        )
    return result


@st.composite
def frames(draw):
    frame = COHORT.sample(
        draw(pick([150, 60, 150, 25, 8, 2, 1])), random_state=draw(st.integers(0, 9))
    ).reset_index(drop=True)
    for name in draw(st.sets(pick(list(frame)), max_size=3)):
        frame[name] = draw(pick(DAMAGE))(frame[name])
    return frame.set_axis([0] * len(frame)) if draw(st.booleans()) else frame


def some_of(**strategies):
    return st.lists(pick(list(strategies)), max_size=2, unique=True).flatmap(
        lambda names: st.fixed_dictionaries({name: strategies[name] for name in names})
    )


@pytest.mark.parametrize("model", OUTCOMES, ids=lambda f: f.__name__)
@seeded
@given(frames(), st.lists(pick(TERMS), max_size=3), st.data())
def test_models_and_their_effects(model, frame, terms, data):
    before = frame.copy()
    terms = ["a", *terms] + ["strata(family)"] * (model is em.conditional_logistic)
    shared = {
        "freq": mostly("k"),
        "level": mostly(0.9),
        "reference": mostly({"a": 1}),
        "ci": mostly("wald", "profile"),
    }
    if model is not em.crosstab:
        shared |= {
            "weights": mostly("w"),
            "cluster": mostly("family"),
            "robust": mostly(True),
            "engine": mostly("newton"),
            "inestimable": mostly("omit"),
            "design": mostly("cross-sectional", "case-control"),
        }
    shared |= {"firth": mostly(True), "trials": mostly("k")} if model is em.logistic else {}
    shared |= {"person_time": mostly("py")} if model in (em.poisson, em.crosstab) else {}
    fit = attempt(
        model,
        f"{data.draw(pick(OUTCOMES[model]))} ~ {' + '.join(terms)}",
        frame,
        **data.draw(some_of(**shared)),
    )
    if isinstance(fit, em.Fit):
        known = [row.method != "not estimable" for row in fit]
        assert np.isfinite(fit.coef[known]).all()
        assert np.isfinite(fit.vcov.loc[known, known]).all(axis=None)
        attempt(
            fit.update,
            data.draw(mostly(". ~ . + b", None)),
            subset=data.draw(mostly("z > 0", None)),
        )
        times = {"times": data.draw(mostly(3, [0, 5]))} if model is em.cox else {}
        resampling = {"replicates": 4, "seed": 1, "progress": False}
        exposure = data.draw(mostly("a", "a", "g", {"now": {}, "then": {"a": lambda d: 1 - d.a}}))
        options = some_of(
            by=mostly("b", "g"),
            population=mostly("exposed", frame),
            ci=mostly("bootstrap"),
            values=mostly((1, 0)),
        )
        attempt(em.standardize, fit, exposure, **times, **resampling, **data.draw(options))
        options = some_of(ci=mostly("mover", "bootstrap"), recode=mostly(True), at=mostly({"z": 0}))
        marginal = {"marginal": True, **times} if data.draw(st.booleans()) else {}
        attempt(
            em.interaction,
            fit,
            "a",
            data.draw(mostly("b", "g")),
            **marginal,
            **resampling,
            **data.draw(options),
        )
        attempt(
            em.contrast,
            fit,
            "z",
            data.draw(mostly((0, 1), (0, 1e5))),
            at=data.draw(mostly({"a": 0}, None)),
        )
        attempt(em.confounding, fit, exposure)
        attempt(em.proportional_hazards, fit)
        attempt(em.compare, fit, data.draw(mostly(fit)), exposure=data.draw(mostly("a", None)))
        attempt(fit.predict, data.draw(mostly(frame, COHORT[:5], None)), **times)
        attempt(fit.joint_tests)
    pd.testing.assert_frame_equal(frame, before)


# The tests above accept any refusal. These inputs are all valid, and must give results.
HARMLESS = [
    lambda s: s,
    lambda s: s.where(s.index % 11 > 0),
    lambda s: s.convert_dtypes(),
    lambda s: s.convert_dtypes(dtype_backend="pyarrow"),
    lambda s: s.astype(object),
]
VALID_TERMS = ["z", "g", "a:z", "C(site)", "ns(w,df=2)", "poly(py,2)", "log(k)", "I(level>52)"]


@pytest.mark.parametrize(
    "model", [m for m in OUTCOMES if m is not em.crosstab], ids=lambda f: f.__name__
)
@settings(seeded, max_examples=12)
@given(st.lists(pick(VALID_TERMS), max_size=3), st.data())
def test_valid_input_always_gives_results(model, terms, data):
    frame = COHORT.sample(400, random_state=data.draw(st.integers(0, 9))).reset_index(drop=True)
    for name in data.draw(st.sets(pick(["a", "b", "z", "g", "y", "w", "k"]), max_size=3)):
        frame[name] = data.draw(pick(HARMLESS))(frame[name])
    matched = model is em.conditional_logistic
    choices = [{}, {"freq": "k"}, {"cluster": "family"}, {"robust": True}, {"inestimable": "omit"}]
    options = data.draw(pick(choices + [{"weights": "w"}] * (not matched)))
    right = " + ".join(["a * b", *terms] + ["strata(family)"] * matched)
    fit = model(f"{OUTCOMES[model][0]} ~ {right}", frame, **options)
    at, times = {"z": 0} if "a:z" in terms else {}, {"times": 5} if model is em.cox else {}
    results = [
        fit,
        fit.joint_tests(),
        em.contrast(fit, "a", at=at | {"b": 1}),
        em.interaction(fit, "a", "b", at=at),
        em.compare(fit.update(". ~ . - a:b"), fit),
    ]
    if not matched:
        results += [
            em.standardize(fit, "a", by="b", **times),
            em.confounding(fit, "b", at={"a": 0}),
        ]
        assert np.isfinite(fit.predict(**times)).all(axis=None)
    for result in results:
        numbers = result.table().query("measure != 'S'")
        assert np.isfinite(numbers.estimate).all() and numbers.p.between(0, 1).any()


@seeded
@given(st.lists(st.integers(1, 10**6), min_size=4, max_size=4), pick(["wald", "score", "exact"]))
def test_a_table_with_no_zero_always_gives_limits(four, ci):
    for row in (
        em.two_by_two(*four, ci=ci)["RR"],
        em.rate_table(*four, ci=ci)["IRR"],
        em.mantel_haenszel([four, four[::-1]])["OR", "MH"],
        em.diagnostic_accuracy(*four, ci=ci)["LR+"],
    ):
        assert 0 < row.lower <= row.estimate <= row.upper < math.inf


counts = mostly(0, 0, 1, 3, 40, 10**6)
cells = st.lists(counts, min_size=4, max_size=4)


@seeded
@given(
    cells,
    st.lists(cells, max_size=3),
    mostly("wald", "score", "exact", "mid-p"),
    mostly(0.95, 0.5, 0.9999),
    mostly(0.5, 0),
)
def test_tables(four, strata, ci, level, correction):
    for design in ("cohort", "case-control"):
        attempt(em.two_by_two, *four, design=design, ci=ci, level=level, correction=correction)
    for design in ("cohort", "person-time"):
        attempt(em.mantel_haenszel, strata, design=design, level=level, correction=correction)
    attempt(em.rate_table, *four, ci=ci, level=level, correction=correction)
    attempt(
        em.diagnostic_accuracy,
        *four,
        ci=ci,
        prevalence=correction or None if correction is not pd.NA else None,
    )
    for function in (em.risk, em.prevalence, em.rate, em.smr):
        attempt(function, *four[:2], ci=ci, level=level)
    attempt(em.direct_standardization, four[:2], four[2:], four[1:3], level=level)
    attempt(em.or_to_rr, four[0], correction, lower=four[1], upper=four[2])
    attempt(em.e_value, *four[:3], measure="HR", rare=False)


@seeded
@given(
    st.lists(
        pick(["X", "Y", "Z", "->", "<-", "<->", ";", "\n", "{", "}", "[latent]", '"', "dag", ","]),
        max_size=12,
    )
)
def test_diagrams(tokens):
    result = attempt(em.adjustment_sets, "X -> Y; " + " ".join(tokens), "X", "Y")
    assert result is None or all(not nodes & {"X", "Y"} for nodes in result.sets)


@seeded
@given(st.text('ab1,;.\t\n" é\0', max_size=40), pick(["utf-8", "utf-16", "cp1252"]))
def test_files(tmp_path_factory, text, encoding):
    path = tmp_path_factory.getbasetemp() / "awkward.csv"
    path.write_bytes(text.encode(encoding))
    frame = attempt(em.read, path)
    assert frame is None or (len(frame) and frame.columns.is_unique)


@pytest.mark.parametrize("odd", ODDITIES, ids=repr)
def test_things_that_are_not_results(odd, tmp_path):
    for call in (
        em.forest,
        em.compare,
        em.datasets.load,
        em.Result.from_json,
        lambda x: em.report(x, tmp_path / "r.html"),
        lambda x: em.standardize(x, "a"),
    ):
        with pytest.raises(em.EpiError):
            call(odd)
