"""Several fits side by side."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from epimodels.arguments import as_list, flag
from epimodels.data.columns import level_positions
from epimodels.errors import InputError, NotFoundError, WrongTypeError, listing, suggestion
from epimodels.formula.design import MatrixColumn
from epimodels.formula.factors import Factor
from epimodels.inference.wald import Scale, from_link
from epimodels.labels import natural_order, value_name
from epimodels.models.fit import Fit, model_of, note_data
from epimodels.models.nesting import has_true_likelihood, nested_test, require_comparable
from epimodels.models.summary import forest_line
from epimodels.notes import Notes
from epimodels.results.estimate import Estimate
from epimodels.results.output.charts import Forest, ForestLine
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
    from matplotlib.axes import Axes

# A coefficient's row, with its column of the design.
Effect = tuple[Estimate, MatrixColumn]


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
    named, notes = _named(fits, exposure), Notes()
    if len(named) < 2:
        raise InputError("compare needs at least two fits")
    if not flag("same_rows", same_rows):
        return _sensitivity(named, exposure, notes)
    models = {name: fit._model for name, fit in named.items()}
    require_comparable(models)
    level, first = _common_level(named), next(iter(named.values()))
    effects = {}
    if exposure is not None:
        effects = _aligned(named, {k: _effects_of(f, exposure) for k, f in named.items()}, notes)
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
            (("forest", _forest(named, effects, level)),) if effects else (),
            methods=f"We compared {len(named)} models on the same rows by {listing(how)}.{origin}",
            provenance=(
                *formulas,
                *first._model.origin.settings,
                *first._model.sample.provenance(),
            ),
            by="model",
            labels=tuple(_labels(named).items()),
        )
    )


def _sensitivity(named: dict[str, Fit], exposure: str | None, notes: Notes) -> Result:
    level = _common_level(named)
    every = {
        k: _effects_of(f, exposure) if exposure else _not_baselines(f) for k, f in named.items()
    }
    effects, measures = _aligned(named, every, notes), {fit.measure for fit in named.values()}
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
            (("forest", _forest(named, effects, level)),) if is_one_scale and terms else (),
            methods=" ".join(f"{name}: {fit._content.methods}" for name, fit in named.items()),
            provenance=tuple(
                (f"{k}: {key}", v) for k, f in named.items() for key, v in f._content.provenance
            ),
            by="model",
            labels=tuple(_labels(named).items()),
        )
    )


def _not_baselines(fit: Fit) -> list[Effect]:
    return [effect for effect in _coefficients(fit) if effect[1].role != "baseline"]


def forest(
    *fits: Fit | Mapping[str, Fit],
    terms: Sequence[str] | None = None,
    ax: Axes | None = None,
    digits: int | None = None,
    labels: Mapping[str, Any] | None = None,
    title: str | None = None,
) -> Axes:
    """One forest plot of the effects in several fits, given in order or as a dict that names them.

    `terms` picks rows or whole terms by name, such as `["smoke", "race[Black]", "x:sex"]`.

    >>> import epimodels as em
    >>> crude = em.logistic("death ~ sex", em.datasets.load("nhefs"))
    >>> axes = em.forest({"crude": crude, "adjusted": crude.update(". ~ . + age")}, terms=["sex"])
    >>> [label.get_text() for label in axes.get_yticklabels()]
    ['sex: crude', 'sex: adjusted']
    """
    named, notes = _named(fits, None), Notes()
    every = {name: _not_baselines(fit) for name, fit in named.items()}
    effects = _aligned(named, every, notes)
    if terms is not None:
        wanted = [str(term) for term in as_list(terms)]
        known = {n: None for found in effects.values() for r, c in found for n in (c.term, r.term)}
        for term in wanted:
            if _tight(term) not in map(_tight, known):
                raise NotFoundError(f"no fit has the effect {term!r}; {suggestion(term, known)}")
        keys = set(map(_tight, wanted))
        effects = {
            name: [(r, c) for r, c in found if keys & {_tight(r.term), _tight(c.term)}]
            for name, found in effects.items()
        }
    if not any(effects.values()) or len({fit._model.kind.is_ratio for fit in named.values()}) > 1:
        raise InputError("a forest plot needs fits with effects, all ratios or all differences")
    level, names = _common_level(named), tuple(_labels(named).items())
    charts = (("forest", _forest(named, effects, level)),)
    plotted = Result(Content("", (), level, notes.publish(), charts=charts, labels=names))
    return plotted.plot(ax, digits=digits, labels=labels, title=title)


def _tight(term: str) -> str:
    return term.replace(" ", "").replace("^", "**")


def _named(fits: tuple[Any, ...], exposure: str | None) -> dict[str, Fit]:
    if len(fits) == 1 and isinstance(fits[0], list | tuple):
        fits = tuple(fits[0])
    given = fits[0] if len(fits) == 1 and isinstance(fits[0], Mapping) else None
    models = [model_of(fit, "each argument") for fit in (fits if given is None else given.values())]
    if given is not None:
        return {str(name): fit for name, fit in given.items()}
    crude = False
    if models and exposure is not None:
        design = models[0].design
        alone = [*design.predictors, *map(_tight, design.term_columns())]
        crude = len(design.predictors) == 1 and (exposure in alone or _tight(exposure) in alone)
    return {f"model {i}" if i else "crude": fit for i, fit in enumerate(fits, start=1 - crude)}


def _labels(named: dict[str, Fit]) -> dict[str, str]:
    return {name: label for fit in named.values() for name, label in fit._content.labels}


def _common_level(named: dict[str, Fit]) -> float:
    levels = {fit.level for fit in named.values()}
    if len(levels) > 1:
        raise InputError("the fits have different confidence levels; give them the same level=")
    return levels.pop()


def _coefficients(fit: Fit) -> list[Effect]:
    return list(zip(fit, fit._model.design.columns, strict=True))


def _effects_of(fit: Fit, exposure: str) -> list[Effect]:
    """`exposure` is a column, or a term made from one, such as scale(x)."""
    design = fit._model.design
    named = [term for term in design.terms if _tight(design.label(term)) == _tight(exposure)]
    variables = set(design.variables(named[0])) if named else {exposure}
    terms = [term for term in design.terms if variables & set(design.variables(term))]
    found = [e for e in _coefficients(fit) if terms and e[1].term == design.label(terms[0])]
    if len(terms) != 1 or any(row.measure != fit.measure for row, _ in found):
        raise InputError(
            f"exposure {exposure!r} must be one plain term of every model, and is not in "
            f"{fit._model.formula.text!r}; for products and splines use em.contrast"
        )
    return found


def _aligned(
    named: dict[str, Fit], effects: dict[str, list[Effect]], notes: Notes
) -> dict[str, list[Effect]]:
    """Give each category the reference that it has in the first fit to use it."""
    references: dict[str, Any] = {}
    aligned = {}
    for name, found in effects.items():
        fit = named[name]
        for code in dict.fromkeys(part.code for _, entry in found for part in entry.parts):
            factor = fit._model.design.factors[code]
            levels = factor.levels or ()
            if not levels:
                continue
            common = references.setdefault(factor.label, levels[factor.reference])
            (position,) = level_positions([common], levels)
            if position != factor.reference:
                found = _against(fit, found, code, position)
                notes.add(
                    f"{name} has another reference for {factor.label}, so its rows were restated "
                    f"against {value_name(common)} where possible, and otherwise name their own."
                )
        aligned[name] = found
    return aligned


def _against(fit: Fit, found: list[Effect], code: str, position: int) -> list[Effect]:
    """The effects with one factor's reference moved to the level at `position`."""
    design = fit._model.design
    factor: Factor = design.factors[code]
    levels = factor.levels or ()
    own = [j for j, entry in enumerate(design.columns) if code in (p.code for p in entry.parts)]
    is_plain = all(len(design.columns[j].parts) == 1 for j in own) and len(own) == len(levels) - 1
    if position < 0 or not is_plain or design.columns[own[0]].role != "effect":
        versus = f" vs {value_name(levels[factor.reference])}"
        uses = [design.columns[j].name for j in own]
        return [(replace(r, term=r.term + versus) if c.name in uses else r, c) for r, c in found]
    coded = np.zeros((len(levels), len(design.columns)))
    for j in own:
        coded[design.columns[j].parts[0].index, j] = 1
    coefficients, entry = fit._coefficients(), design.columns[own[0]]
    scale: Scale = "log" if fit._model.kind.is_ratio else "identity"
    restated = []
    for i in (i for i in natural_order(levels) if i != position):
        term = f"{factor.label}[{value_name(levels[i])}]"
        values = vars(coefficients.combination(coded[i] - coded[position], fit.level)).values()
        restated.append((from_link(term, fit.measure, scale, *values), entry))
    place = next(i for i, (_, column) in enumerate(found) if column.term == entry.term)
    return found[:place] + restated + [e for e in found[place:] if e[1].term != entry.term]


def _forest(named: dict[str, Fit], effects: dict[str, list[Effect]], level: float) -> Forest:
    measures = list(dict.fromkeys(fit.measure for fit in named.values()))
    by_label: dict[str, dict[str, ForestLine]] = {}
    for series, (name, found) in enumerate(effects.items()):
        suffix = f": {name}" * (len(effects) > 1) + f" ({named[name].measure})" * (
            len(measures) > 1
        )
        for row, entry in found:
            if line := forest_line(row.term, row, entry):
                shown = replace(line, label=line.label + suffix, series=series)
                by_label.setdefault(line.label, {})[name] = shown
    lines = [line for by_fit in by_label.values() for line in by_fit.values()]
    return Forest(tuple(lines), listing(measures), level)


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
