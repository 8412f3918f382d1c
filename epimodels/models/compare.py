"""Several fits side by side."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epimodels.arguments import as_list
from epimodels.arrays import Array
from epimodels.engines.linear_algebra import null_space
from epimodels.errors import InputError, NotFoundError, WrongTypeError, listing, suggestion
from epimodels.inference.wald import chi_square_row, joint_test
from epimodels.models.fit import Fit, model_of
from epimodels.models.model import Model
from epimodels.notes import Notes
from epimodels.results.estimate import Estimate
from epimodels.results.output.charts import Forest, ForestLine, new_axes
from epimodels.results.output.display import Section, estimate_text, p_text, percent, section
from epimodels.results.result import Content, Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def compare(*fits: Fit | Mapping[str, Fit], exposure: str | None = None) -> Result:
    """Each fit's `AIC`, and the likelihood-ratio `chi-square` of each against the one before.

    Pass the fits in order, or one dict that names them; the names are the rows' groups. They must
    be the same kind of model on the same rows. With `exposure`, its effect in each is shown too:
    the usual "crude, model 1, model 2" table. Robust and Firth fits get Wald tests, and no AIC.
    """
    if not isinstance(exposure, str | None):
        raise WrongTypeError(f"exposure must be a column name; got {exposure!r}")
    named, notes = _named(fits, exposure), Notes()
    if len(named) < 2:
        raise InputError("compare needs at least two fits")
    models = {name: fit._model for name, fit in named.items()}
    _require_comparable(models)
    level = _common_level(named)
    effects = {} if exposure is None else {k: _effect_rows(f, exposure) for k, f in named.items()}
    rows = [replace(row, group=name) for name, found in effects.items() for row in found]
    true_likelihood = all(map(_has_true_likelihood, models.values()))
    if true_likelihood:
        rows += [
            Estimate("fit", "AIC", fit.aic, method="likelihood", group=k)
            for k, fit in named.items()
        ]
    else:
        notes.add(
            "Robust, scaled and Firth fits have no true likelihood: tests are Wald's, with no AIC."
        )
    for before, after in pairwise(models):
        test = _nested_test(f"vs {before}", models[before], models[after], true_likelihood)
        if test is None:
            notes.add(f"There is no test of {after} against {before}: neither extends the other.")
        else:
            rows.append(replace(test, group=after))
    for name, model in models.items():
        notes.add(f"{name}: {model.formula.text}")
    first = next(iter(named.values()))
    formulas = tuple((name, model.formula.text) for name, model in models.items())
    tests = "likelihood-ratio tests and AIC" if true_likelihood else "Wald tests"
    return Result(
        Content(
            f"{first._model.kind.title} models compared, n = {first.n:,}",
            tuple(rows),
            level,
            notes.publish(),
            _sections(named, effects, rows, level),
            (("forest", _forest(effects, level)),) if effects else (),
            methods=f"We compared {len(named)} models on the same rows by {tests}.",
            provenance=(*formulas, *first._model.sample.provenance()),
            by="model",
        )
    )


def forest(
    *fits: Fit | Mapping[str, Fit], terms: Sequence[str] | None = None, ax: Axes | None = None
) -> Axes:
    """One forest plot of the effects in several fits, given in order or as a dict that names them.

    `terms` picks rows by name, such as `["smoke", "race[Black]"]`.
    """
    named = _named(fits, None)
    effects = {k: [row for row in fit if row.measure == fit.measure] for k, fit in named.items()}
    if terms is not None:
        known = dict.fromkeys(row.term for rows in effects.values() for row in rows)
        for term in (str(term) for term in as_list(terms) if str(term) not in known):
            raise NotFoundError(f"no fit has the effect {term!r}; {suggestion(term, known)}")
        effects = {k: [r for r in rows if r.term in as_list(terms)] for k, rows in effects.items()}
    if not any(effects.values()) or len({fit._model.kind.is_ratio for fit in named.values()}) > 1:
        raise InputError("a forest plot needs fits with effects, all ratios or all differences")
    chart = _forest(effects, _common_level(named))
    axes = new_axes(chart) if ax is None else ax
    chart.draw(axes)
    return axes


def _named(fits: tuple[Any, ...], exposure: str | None) -> dict[str, Fit]:
    if len(fits) == 1 and isinstance(fits[0], list | tuple):
        fits = tuple(fits[0])
    given = fits[0] if len(fits) == 1 and isinstance(fits[0], Mapping) else None
    models = [model_of(fit, "each argument") for fit in (fits if given is None else given.values())]
    if given is not None:
        return {str(name): fit for name, fit in given.items()}
    crude = bool(models) and models[0].design.predictors == [exposure]
    return {f"model {i}" if i else "crude": fit for i, fit in enumerate(fits, start=1 - crude)}


def _common_level(named: dict[str, Fit]) -> float:
    levels = {fit.level for fit in named.values()}
    if len(levels) > 1:
        raise InputError("the fits have different confidence levels; give them the same level=")
    return levels.pop()


def _has_true_likelihood(model: Model) -> bool:
    return not (model.options.robust or model.options.firth or model.options.dispersion)


def _strata(model: Model) -> Array:
    """Numbered by first appearance, so that their coding does not matter."""
    return pd.factorize(model.design.stratum(model.rows))[0]


def _require_comparable(models: dict[str, Model]) -> None:
    (first_name, first), *others = models.items()
    for name, model in others:
        if not (
            model.sample.same_rows(first.sample) and np.array_equal(model.sample.y, first.sample.y)
        ):
            raise InputError(
                f"{name} and {first_name} are on different rows or outcomes ({len(model.sample):,} "
                f"and {len(first.sample):,} rows), so they cannot be compared; drop the "
                "rows missing "
                "any variable of the largest model first, and keep the order"
            )
        same_strata = np.array_equal(_strata(model), _strata(first))
        if (model.kind, model.options.ties) != (first.kind, first.options.ties) or not same_strata:
            raise InputError(
                f"{name} and {first_name} differ in their kind of model, ties or strata, so their "
                "likelihoods cannot be compared; em.forest plots any fits together"
            )


def _nested_test(term: str, one: Model, other: Model, by_likelihood: bool) -> Estimate | None:
    small, large = sorted((one, other), key=lambda model: len(model.theta))
    df = len(large.theta) - len(small.theta)
    inner, outer = small.matrix(small.rows), large.matrix(large.rows)
    # The small model lies within the large one if projection loses nothing.
    projection = np.linalg.solve(outer.T @ outer, outer.T @ inner)
    offsets = [model.design.offset(model.rows) for model in (small, large)]
    first, second = (0 if offset is None else offset for offset in offsets)
    same_offset = np.allclose(first, second)
    if not (df and same_offset) or np.abs(inner - outer @ projection).max(initial=0) > 1e-5:
        return None
    if by_likelihood:
        return chi_square_row(
            term, max(2 * (large.loglik - small.loglik), 0), df, "likelihood ratio"
        )
    added = null_space(projection.T).T
    return joint_test(term, added @ large.theta, added @ large.covariance @ added.T)


def _effect_rows(fit: Fit, exposure: str) -> list[Estimate]:
    design = fit._model.design
    rows = [
        row
        for row, entry in zip(fit, design.columns, strict=True)
        if exposure in design.variables([part.code for part in entry.parts])
    ]
    terms = [term for term in design.terms if exposure in design.variables(term)]
    if len(terms) != 1 or any(row.measure != fit.measure for row in rows):
        raise InputError(
            f"exposure {exposure!r} must be one plain term of every model, and is not in "
            f"{fit._model.formula.text!r}; for products and splines use em.contrast"
        )
    return rows


def _forest(effects: dict[str, list[Estimate]], level: float) -> Forest:
    every = [(i, name, row) for i, (name, rows) in enumerate(effects.items()) for row in rows]
    measures = list(dict.fromkeys(row.measure for _, _, row in every))
    lines = [
        ForestLine(
            term + f": {name}" * (len(effects) > 1) + f" ({row.measure})" * (len(measures) > 1),
            row,
            series=i,
        )
        for term in dict.fromkeys(row.term for _, _, row in every)
        for i, name, row in every
        if row.term == term
    ]
    return Forest(tuple(lines), listing(measures), level)


def _sections(
    named: dict[str, Fit], effects: dict[str, list[Estimate]], rows: list[Estimate], level: float
) -> tuple[Section, ...]:
    def line(name: str, fit: Fit) -> list[str]:
        own = {row.measure: row for row in rows if row.group == name}
        aic, test = own.get("AIC"), own.get("chi-square")
        cells = [
            name,
            str(len(fit.coef)),
            *([f"{fit.loglik:.2f}", f"{aic.estimate:.2f}"] if aic else ["", ""]),
        ]
        return cells + (
            [f"{test.estimate:.2f}", p_text(test.p), f"{test.method}, {test.term}"]
            if test
            else [""] * 3
        )

    header = ["Model", "Parameters", "Log-likelihood", "AIC", "Chi-square", "p", "Method"]
    fit_table = section("", header, (line(*item) for item in named.items()))
    if not effects:
        return (fit_table,)
    texts = [{row.term: estimate_text(row) for row in found} for found in effects.values()]
    terms = dict.fromkeys(term for column in texts for term in column)
    lines = ([term, *(column.get(term, "") for column in texts)] for term in terms)
    title = f"{next(iter(named.values())).measure} ({percent(level)} CI)"
    return section(title, ["Term", *named], lines), fit_table
