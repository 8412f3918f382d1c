"""Several fits' effects, named and put against the same references."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from epimodels.data.columns import level_positions
from epimodels.errors import InputError
from epimodels.formula.design import MatrixColumn
from epimodels.formula.factors import Factor
from epimodels.inference.wald import Scale, from_link
from epimodels.labels import natural_order, value_name, without_spacing
from epimodels.models.fit import Fit, model_of
from epimodels.notes import Notes
from epimodels.results.estimate import Estimate

if TYPE_CHECKING:
    pass

# A coefficient's row, with its column of the design.
Effect = tuple[Estimate, MatrixColumn]


def named_fits(fits: tuple[Any, ...], exposure: str | None) -> dict[str, Fit]:
    if len(fits) == 1 and isinstance(fits[0], list | tuple):
        fits = tuple(fits[0])
    given = fits[0] if len(fits) == 1 and isinstance(fits[0], Mapping) else None
    models = [model_of(fit, "each argument") for fit in (fits if given is None else given.values())]
    if given is not None:
        return {str(name): fit for name, fit in given.items()}
    crude = False
    if models and exposure is not None:
        design = models[0].design
        alone = [*design.predictors, *map(without_spacing, design.term_columns())]
        crude = len(design.predictors) == 1 and (
            exposure in alone or without_spacing(exposure) in alone
        )
    return {f"model {i}" if i else "crude": fit for i, fit in enumerate(fits, start=1 - crude)}


def labels_of_all(named: dict[str, Fit]) -> dict[str, str]:
    return {name: label for fit in named.values() for name, label in fit._content.labels}


def common_level(named: dict[str, Fit]) -> float:
    levels = {fit.level for fit in named.values()}
    if len(levels) > 1:
        raise InputError("the fits have different confidence levels; give them the same level=")
    return levels.pop()


def _coefficients(fit: Fit) -> list[Effect]:
    return list(zip(fit, fit._model.design.columns, strict=True))


def not_baselines(fit: Fit) -> list[Effect]:
    return [effect for effect in _coefficients(fit) if effect[1].role != "baseline"]


def effects_of(fit: Fit, exposure: str) -> list[Effect]:
    """`exposure` is a column, or a term made from one, such as scale(x)."""
    design = fit._model.design
    named = [
        term
        for term in design.terms
        if without_spacing(design.label(term)) == without_spacing(exposure)
    ]
    variables = set(design.variables(named[0])) if named else {exposure}
    terms = [term for term in design.terms if variables & set(design.variables(term))]
    found = [e for e in _coefficients(fit) if terms and e[1].term == design.label(terms[0])]
    if len(terms) != 1 or any(row.measure != fit.measure for row, _ in found):
        raise InputError(
            f"exposure {exposure!r} must be one plain term of every model, and is not in "
            f"{fit._model.formula.text!r}; for products and splines use em.contrast"
        )
    return found


def aligned(
    named: dict[str, Fit], effects: dict[str, list[Effect]], notes: Notes
) -> dict[str, list[Effect]]:
    """Give each category the reference that it has in the first fit to use it."""
    references: dict[str, Any] = {}
    restated = {}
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
        restated[name] = found
    return restated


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
