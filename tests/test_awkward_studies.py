"""As test_awkward_input, for designs, imputation, a paper's tables and the causal estimators."""

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from test_awkward_input import TERMS, attempt, frames, mostly, pick, seeded, some_of

import epimodels as em

pytestmark = pytest.mark.filterwarnings("ignore::epimodels.EpiWarning")
CONDITIONS = mostly("z > 0", "g == 'p' | is.na(b)", "z >", lambda d: d.a == 1)
OUTCOMES = [
    ("logistic", "y"),
    ("cox", "Surv(stop, event)"),
    ("linear", "level"),
    ("poisson", "count"),
]


def prepared(draw, frame, formula):
    """The frame, with whichever of a design, a domain, imputations and weights it will take."""
    design = some_of(
        strata=mostly("site"),
        psu=mostly("family", ["family", "g"]),
        fpc=mostly("k"),
        lonely=mostly("adjust", "average"),
        method=mostly("JKn", "BRR"),
        replicate_weights=mostly("w|py", ["w", "py"]),
    )
    imputing = some_of(
        auxiliary=mostly(["level"]), model=mostly("linear"), event=mostly(1), m=mostly(3)
    )
    weighting = some_of(
        population=mostly("overlap", "exposed"),
        truncate=mostly(0.05),
        censoring=mostly("b ~ z"),
        cluster=mostly("family"),
    )
    steps = {
        "survey": lambda d: em.survey(d, weights=draw(mostly("w")), **draw(design)),
        "exclusions": lambda d: em.exclusions(d, {"Out": draw(CONDITIONS)}).data,
        "impute": lambda d: em.impute(
            d, formula, **{"m": 2, "seed": 1, "iterations": 2} | draw(imputing)
        ),
        "ipw": lambda d: em.ipw(f"a ~ {draw(pick(['z', 'z + g', '1']))}", d, **draw(weighting)),
    }
    for step in steps.values():
        made = attempt(step, frame) if draw(st.booleans()) else None
        frame = frame if made is None else made
    return frame


@pytest.mark.parametrize("function, outcome", OUTCOMES)
@seeded
@given(frames(), st.lists(pick(TERMS), max_size=2), st.data())
def test_fits_and_the_tables_made_from_them(function, outcome, frame, terms, data):
    before, draw, formula = (
        frame.copy(),
        data.draw,
        f"{outcome} ~ {' + '.join(['a + b + z', *terms])}",
    )
    study = prepared(draw, frame, formula)
    fit = attempt(getattr(em, function), formula, study)
    if fit is not None:
        times = {"times": draw(mostly(3))} if function == "cox" else {}
        options = some_of(adjust=mostly({"One": "g"}), quantiles=mostly(3), per=mostly(10))
        attempt(em.exposure_table, fit, draw(mostly("z", "a")), **draw(options))
        options = some_of(separate=mostly(True), values=mostly((1, 0)))
        attempt(em.subgroups, fit, "a", draw(mostly("g", ["b", "z > 0"])), **draw(options))
        attempt(
            em.dose_response,
            fit,
            "z",
            **draw(some_of(knots=mostly(3), reference=mostly(0), values=mostly([1]))),
        )
        attempt(em.univariable, fit)
        attempt(em.compare, fit, fit, same_rows=draw(mostly(False)))
        attempt(
            em.standardize,
            fit,
            "a",
            **times,
            **draw(some_of(propensity=mostly("z + g"), by=mostly("b"))),
        )
        mediator = attempt(*draw(pick([(em.logistic, "b ~ a"), (em.linear, "z ~ a")])), study)
        options = some_of(marginal=mostly(False), mediator_value=mostly(1), at=mostly({"g": "p"}))
        attempt(em.mediation, fit, mediator, "a", **times, **draw(options))
    pd.testing.assert_frame_equal(frame, before)


@seeded
@given(frames(), st.data())
def test_descriptions(frame, data):
    before, draw = frame.copy(), data.draw
    study = prepared(draw, frame, "y ~ a + z + g")
    shared = {
        "freq": mostly("k"),
        "weights": mostly("w"),
        "cluster": mostly("family"),
        "level": mostly(0.9),
    }
    options = some_of(skewed=mostly("z"), p_values=mostly(True), **shared)
    attempt(
        em.table1,
        study,
        draw(mostly(["z", "g", "b"], "log(w)")),
        by=draw(mostly("a", "g")),
        **draw(options),
    )
    options = some_of(
        times=mostly(3, [0, 99]), competing=mostly(True, [2]), id=mostly("family"), **shared
    )
    formula = (
        f"Surv({draw(pick(['stop', 'start, stop']))}, cause) ~ "
        f"{draw(pick(['1', 'a', 'g + strata(b)']))}"
    )
    attempt(em.kaplan_meier, formula, study, event=1, **draw(options))
    attempt(
        em.crosstab,
        f"y ~ {draw(pick(['a', 'site', 'a + g', 'a + strata(g)']))}",
        study,
        **draw(some_of(**shared)),
    )
    attempt(em.split_time, study, "Surv(exact, event)", {"period": draw(mostly(3))})
    attempt(em.imputations, draw(mostly([frame, before[::-1]], frame)), by=draw(mostly(None, "a")))
    pd.testing.assert_frame_equal(frame, before)


@seeded
@given(
    frames(),
    st.lists(pick([*TERMS, "lag(a)", "cumsum(b)", "lag(g, 2)", "lag()"]), max_size=2),
    st.data(),
)
def test_the_g_formula_over_time(frame, terms, data):
    frame, draw = (
        frame.assign(id=[i // 2 for i in range(len(frame))], t=[i % 2 for i in range(len(frame))]),
        data.draw,
    )
    before = frame.copy()
    strategies = {
        "one": {"a": draw(mostly(0, [0, 1]))},
        "other": draw(mostly({}, {"a": lambda d: d.b})),
    }
    options = some_of(
        times=mostly(1), competing=mostly("event"), survival=mostly(True, False), freq=mostly("k")
    )
    formula = f"{draw(pick(['y', 'level']))} ~ {' + '.join(['a', *terms])}"
    attempt(
        em.g_formula, formula, frame, strategies, id="id", time=draw(mostly("t")), **draw(options)
    )
    pd.testing.assert_frame_equal(frame, before)
