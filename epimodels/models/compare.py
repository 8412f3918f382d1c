"""Several fits side by side."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from epimodels.arguments import flag
from epimodels.errors import InputError, WrongTypeError, listing
from epimodels.labels import natural_order
from epimodels.models.alignment import (
    Effect,
    aligned,
    common_level,
    effects_of,
    labels_of_all,
    named_fits,
    not_baselines,
)
from epimodels.models.fit import Fit, note_data
from epimodels.models.forest import side_by_side_forest
from epimodels.models.nesting import has_true_likelihood, nested_test, require_comparable
from epimodels.notes import Notes
from epimodels.results.estimate import Estimate
from epimodels.results.output.display import (
    Section,
    cell,
    count_text,
    estimate_texts,
    p_text,
    percent,
    section,
)
from epimodels.results.result import Content, Result

if TYPE_CHECKING:
    pass


def compare(
    *fits: Fit | Mapping[str, Fit], exposure: str | None = None, same_rows: bool = True
) -> Result:
    """Each fit's `AIC`, and the likelihood-ratio `chi-square` of each against the one before.

    Pass the fits in order, or one dict that names them; the names are the rows' groups. They must
    be the same kind of model on the same rows. With `exposure`, its effect in each is shown too:
    the usual "crude, model 1, model 2" table. Robust fits get Wald tests and Firth fits penalized
    likelihood ratios, with no AIC.

    `same_rows=False` sets sensitivity analyses side by side, with each one's `n` and no tests.

    >>> import epimodels as em
    >>> crude = em.logistic("death ~ qsmk", em.datasets.load("nhefs"))
    >>> both = em.compare(crude, crude.update(". ~ . + age"), exposure="qsmk")
    >>> round(both["OR", "crude"].estimate, 2), round(both["OR", "model 1"].estimate, 2)
    (1.43, 0.98)
    """
    if not isinstance(exposure, str | None):
        raise WrongTypeError(f"exposure must be a column name; got {exposure!r}")
    named, notes = named_fits(fits, exposure), Notes()
    if len(named) < 2:
        raise InputError("compare needs at least two fits")
    if not flag("same_rows", same_rows):
        return _sensitivity(named, exposure, notes)
    models = {name: fit._model for name, fit in named.items()}
    require_comparable(models)
    level, first = common_level(named), next(iter(named.values()))
    effects = {}
    if exposure is not None:
        effects = aligned(named, {k: effects_of(f, exposure) for k, f in named.items()}, notes)
    tests = {
        after: nested_test(
            f"vs {before}", named[before]._coefficients(), named[after]._coefficients()
        )
        for before, after in pairwise(models)
    }

    rows = [replace(row, group=name) for name, found in effects.items() for row, _ in found]
    if true_likelihood := all(map(has_true_likelihood, models.values())):
        rows += [
            Estimate("fit", "AIC", f.aic, method="likelihood", group=k) for k, f in named.items()
        ]
    else:
        which = "Robust, scaled and Firth fits"
        which = which if first._model.origin.is_plain else f"Fits to {first._model.origin.noun}"
        notes.add(f"{which} have no ordinary likelihood, and so no AIC.")
    rows += [replace(test, group=name) for name, test in tests.items() if test]
    for before, after in pairwise(models):
        if tests[after] is None:
            notes.add(f"There is no test of {after} against {before}: neither extends the other.")
    origin = note_data(first, rows, notes)
    formulas = tuple((name, model.formula.text) for name, model in models.items())
    for name, formula in formulas:
        notes.add(f"{name}: {formula}")
    how = [f"{test.method.split(',')[0]} tests" for test in tests.values() if test and test.p >= 0]
    how = [text.replace("likelihood ratio", "likelihood-ratio") for text in how]
    how = list(dict.fromkeys(how)) + ["AIC"] * true_likelihood or ["their estimates"]
    return Result(
        Content(
            f"{first._model.kind.title} models compared, n = {first.n:,}",
            tuple(rows),
            level,
            notes.publish(),
            _sections(named, effects, rows, level),
            (("forest", side_by_side_forest(named, effects, level)),) if effects else (),
            methods=f"We compared {len(named)} models on the same rows by {listing(how)}.{origin}",
            provenance=(
                *formulas,
                *first._model.origin.settings,
                *first._model.sample.provenance(),
            ),
            by="model",
            labels=tuple(labels_of_all(named).items()),
        )
    )


def _sensitivity(named: dict[str, Fit], exposure: str | None, notes: Notes) -> Result:
    level = common_level(named)
    every = {k: effects_of(f, exposure) if exposure else not_baselines(f) for k, f in named.items()}
    effects, measures = aligned(named, every, notes), {fit.measure for fit in named.values()}
    rows = [replace(row, group=name) for name, found in effects.items() for row, _ in found]
    texts = dict(zip(((row.term, row.group) for row in rows), estimate_texts(rows), strict=True))
    terms, lines = list(dict.fromkeys(row.term for row in rows)), []
    for name, fit in named.items():
        sizes = {"n": fit.n, "events": fit.events}
        rows += [
            Estimate("fit", k, size, group=name) for k, size in sizes.items() if size is not None
        ]
        counts = ["" if size is None else count_text(size) for size in sizes.values()]
        lines.append(
            [
                name,
                fit.measure * (len(measures) > 1),
                *counts,
                *(texts.get((t, name), "") for t in terms),
            ]
        )
        notes.add(f"{name}: {fit._model.formula.text}")
    heading = f"{measures.pop() if len(measures) == 1 else 'Estimate'} ({percent(level)} CI)"
    header: list[Any] = ["Model", "Measure", "n", "Events", *((term, heading) for term in terms)]
    is_one_scale = len({fit._model.kind.is_ratio for fit in named.values()}) == 1
    return Result(
        Content(
            "Sensitivity analyses",
            tuple(rows),
            level,
            notes.publish(),
            (section("", header, lines, 2),),
            (("forest", side_by_side_forest(named, effects, level)),)
            if is_one_scale and terms
            else (),
            methods=" ".join(f"{name}: {fit._content.methods}" for name, fit in named.items()),
            provenance=tuple(
                (f"{k}: {key}", v) for k, f in named.items() for key, v in f._content.provenance
            ),
            by="model",
            labels=tuple(labels_of_all(named).items()),
        )
    )


def _sections(
    named: dict[str, Fit], effects: dict[str, list[Effect]], rows: list[Estimate], level: float
) -> tuple[Section, ...]:
    def line(name: str, fit: Fit) -> list[str]:
        own = {row.measure: row for row in rows if row.group == name}
        aic, test = own.get("AIC"), own.get("chi-square") or own.get("F")
        cells = [name, str(fit._model.parameters)]
        cells += (
            [cell("{}", v, decimals=2) for v in (fit.loglik, aic.estimate)] if aic else ["", ""]
        )
        if test is None:
            return [*cells, "", "", ""]
        statistic = "" if np.isnan(test.estimate) else cell("{}", test.estimate, decimals=2)
        return [*cells, statistic, p_text(test.p), f"{test.method}, {test.term}"]

    statistic = "F" if any(row.measure == "F" for row in rows) else "Chi-square"
    header = ["Model", "Parameters", "Log-likelihood", "AIC", statistic, "p", "Method"]
    fit_table = section("", header, (line(*item) for item in named.items()))
    if not effects:
        return (fit_table,)
    cells = {(row.term, name): row for name, found in effects.items() for row, _ in found}
    texts = dict(zip(cells, estimate_texts(list(cells.values())), strict=True))
    terms = list(dict.fromkeys(term for term, _ in cells))
    lines = (
        [terms[i], *(texts.get((terms[i], name), "") for name in named)]
        for i in natural_order(terms)
    )
    title = f"{next(iter(named.values())).measure} ({percent(level)} CI)"
    return section(title, ["Term", *named], lines), fit_table
