"""Every verb, on every kind of model and data: a result that another route confirms, or a refusal.

The limits page shows the grid. UPDATE_DOCS=1 rewrites it there.
"""

import re
from functools import cache

import dask.dataframe as dd
import numpy as np
import pytest
from support import HERE, close, load, repeated
from test_docs import assert_current

import epimodels as em
from epimodels.results.estimate import is_ratio

pytestmark = pytest.mark.filterwarnings("ignore::epimodels.EpiWarning")

# A house is a matched set, so it has one weight.
ROWS = load("survey")[:320].assign(
    id=range(320), k=lambda d: 1 + d.house % 3, town=lambda d: d.house // 2
)
ROWS = ROWS.assign(one=1, row=ROWS.id)
COPIES = repeated(ROWS, "k").reset_index(drop=True).assign(row=lambda d: d.index)
FRAMES = [ROWS.assign(z=ROWS.z.mask(ROWS.id % 9 == k, ROWS.z[::-1].to_numpy())) for k in range(2)]
MODELS = {
    "logistic": ("y ~ {}", {}),
    "log_binomial": ("y ~ {}", {"ci": "wald"}),
    "modified_poisson": ("y ~ {}", {}),
    "linear_risk": ("y ~ {}", {"ci": "wald"}),
    "poisson": ("count ~ {}", {"person_time": "py", "aggregated": False}),
    "negative_binomial": ("count ~ {}", {"person_time": "py", "aggregated": False}),
    "linear": ("py ~ {}", {}),
    "cox": ("Surv(time, event) ~ {}", {"ties": "breslow"}),
    "conditional_logistic": ("y ~ {} + strata(house)", {}),
}
WEIGHTED = em.ipw("a ~ z", ROWS)
# Each kind of data with its keywords, and then the other routes to the same estimates.
KINDS = {
    "Plain": [(ROWS, {"engine": "auto"}), (ROWS[::-1], {})],
    "Counts": [(ROWS, {"freq": "k"}), (COPIES, {})],
    "Weights": [(ROWS, {"weights": "k"}), (COPIES, {"cluster": "id"})],
    "Clusters": [
        (ROWS, {"cluster": "town"}),
        (em.survey(ROWS, weights="one", psu="town"), {}),
    ],
    "Survey": [(em.survey(ROWS, weights="k", psu="town"), {}), (COPIES, {"cluster": "town"})],
    "Imputed": [(em.imputations(FRAMES), {}), *((frame, {}) for frame in FRAMES)],
    "`ipw`": [(WEIGHTED, {}), (WEIGHTED.data, {"weights": "ipw"})],
    "Dask": [(dd.from_pandas(ROWS, npartitions=2), {}), (ROWS, {})],
}
# Routes differ in whether they correct for the number of clusters, of which there are 40 or more.
CORRECTED = dict.fromkeys(("Weights", "Clusters", "Survey"), 0.015)

# The models that a verb refuses, besides conditional logistic ones.
FOOTNOTES = {
    frozenset({"poisson", "negative_binomial", "cox"}): "²",
    frozenset({"negative_binomial"}): "³",
    frozenset({"negative_binomial", "cox"}): "³⁴",
}
CAUSES = (
    "conditional logistic model|varies within a matched set|binary and continuous outcomes|"
    "weight these data twice|its own adjusting|needs crude estimates|Dask"
)


@cache
def fitted(model, kind, route, terms="a + b + I(z / 9)"):
    (formula, own), (data, options) = MODELS[model], KINDS[kind][route]
    if model == "conditional_logistic" and kind == "Weights" and route:
        data, options = (
            COPIES.assign(
                house=COPIES.house * 9 + COPIES.groupby("id").cumcount(), home=COPIES.house
            ),
            {"cluster": "home"},
        )
    elif model == "conditional_logistic" and kind == "Survey" and route:
        data = COPIES.assign(house=COPIES.house * 9 + COPIES.groupby("id").cumcount())
    return getattr(em, model)(formula.format(terms), data, **{"engine": "newton"} | own | options)


def when(fit):
    return {"times": 8} if fit.measure == "HR" else {}


def difference(result):
    return next(row for row in result if row.measure in ("RD", "IRD", "MD"))


def predicted(fit):
    row = fit.predict({"a": [1], "b": [0], "z": [0.5], "py": [1], "house": [1]}, **when(fit)).iloc[
        0
    ]
    return em.Estimate("", "prediction", row.estimate, se=row.se)


OF_A_FIT = {
    "the fitters": lambda fit, own: fit()["a"],
    "`predict`": lambda fit, own: predicted(fit()),
    "`contrast`": lambda fit, own: em.contrast(fit(), "z", (0, 1))[fit().measure],
    "`interaction`": lambda fit, own: em.interaction(fit("a * b"), "a", "b")[
        "IC" if fit().measure in ("MD", "RD") else "RERI"
    ],
    "`standardize`": lambda fit, own: difference(em.standardize(fit(), "a", **when(fit()))),
    "AIPW": lambda fit, own: difference(em.standardize(fit(), "a", propensity="z")),
    "`mediation`": lambda fit, own: difference(
        em.mediation(fit(), own(em.logistic, "b ~ a"), "a", **when(fit()))
    ),
    "`confounding`": lambda fit, own: em.confounding(
        fit(), "a", **{"time": 8} if when(fit()) else {}
    )["standardized"],
    "`compare`, `update`": lambda fit, own: em.compare(
        fit().update(". ~ . - b"), fit(), exposure="a"
    )["a", "model 1"],
    "`exposure_table`": lambda fit, own: em.exposure_table(fit(), "a", adjust={"One": "b"})[
        "a[1]", "One"
    ],
    "`subgroups`": lambda fit, own: em.subgroups(fit(), "a", "b")["b=1"],
    "`univariable`": lambda fit, own: em.univariable(fit())["b", "crude"],
    "`dose_response`": lambda fit, own: em.dose_response(
        fit("a + z"), "z", knots=[-1, 0, 1], reference=0, values=1
    )["1 vs 0"],
}
OF_DATA = {
    "`crosstab`": lambda data, **options: em.crosstab("y ~ I(z > 0)", data, **options)["RR"],
    "`table1`": lambda data, **options: em.table1(data, "z", by="a", **options)["z", "mean", 1],
    "`kaplan_meier`": lambda data, **options: em.kaplan_meier(
        "Surv(time, event) ~ I(z > 0)", data, times=8, **options
    )["RD"],
    "`g_formula`": lambda data, weights=None, **options: em.g_formula(
        "y ~ a + z",
        em.survey(data, weights=weights) if weights else data,
        {"no": {"a": 0}, "yes": {"a": 1}},
        id="row",
        time="one",
        **options,
    )["RD"],
}


def confirm(kind, ours, *others):
    if ours.measure == "prediction" and kind == "Imputed":
        # Predictions are pooled on the link scale.
        assert (
            min(row.estimate for row in others)
            <= ours.estimate
            <= max(row.estimate for row in others)
        )
        return
    values = np.array([row.estimate for row in (ours, *others)])
    values = np.log(values) if is_ratio(ours.measure) else values
    close(values[0], values[1:].mean(), 1e-5)
    errors = np.array([row.se for row in others])
    if kind != "`ipw`" and np.isfinite([ours.se, *errors]).all():
        between = (1 + 1 / len(others)) * values[1:].var(ddof=1) if len(others) > 1 else 0
        close(ours.se, np.sqrt(np.mean(errors**2) + between), CORRECTED.get(kind, 1e-5))


@cache
def refused(verb, kind):
    """The models for which the verb refuses this kind of data, once the rest are confirmed."""
    found = {}
    for model in MODELS if verb in OF_A_FIT else ["data"]:

        def row(route, model=model):
            data, options = KINDS[kind][route]
            if verb in OF_DATA:
                return OF_DATA[verb](data, **{k: v for k, v in options.items() if k != "engine"})
            return OF_A_FIT[verb](
                lambda *terms: fitted(model, kind, route, *terms),
                lambda function, formula: function(formula, data, **options),
            )

        try:
            ours = row(0)
        except em.EpiError as error:
            found[model] = str(error)
            continue
        confirm(kind, ours, *map(row, range(1, len(KINDS[kind]))))
    return found


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("verb", [*OF_A_FIT, *OF_DATA])
def test_a_result_is_confirmed_or_the_refusal_names_its_cause(verb, kind):
    for model, message in refused(verb, kind).items():
        assert re.search(CAUSES, message), (model, message)


def test_the_limits_page_shows_the_grid():
    def cell(verb, kind):
        models = list(refused(verb, kind))
        if len(models) == len(MODELS) or models == ["data"]:
            return "refused"
        rest = [name for name in models if name != "conditional_logistic"]
        return "✓" + "¹" * (len(rest) < len(models)) + FOOTNOTES.get(frozenset(rest), "")

    lines = [f"| | {' | '.join(KINDS)} |", f"|{'---|' * (len(KINDS) + 1)}"]
    lines += [f"| {v} | {' | '.join(cell(v, k) for k in KINDS)} |" for v in (*OF_A_FIT, *OF_DATA)]
    page = HERE.parent / "docs" / "limits.md"
    table = "\n".join(["<!-- grid -->", *lines, "<!-- end of grid -->"])
    pattern = "(?s)<!-- grid -->.*<!-- end of grid -->"
    assert_current(page, re.sub(pattern, table, page.read_text(encoding="utf-8")))
    for verb, kind in ((verb, kind) for verb in OF_A_FIT for kind in KINDS):
        others = set(refused(verb, kind)) - {"conditional_logistic"}
        assert others in (set(), *FOOTNOTES) or len(others) == 8
