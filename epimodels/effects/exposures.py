"""Exposures, the values to compare, and the design rows that those values imply."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

import numpy as np

from epimodels.arguments import each_of, mapping, number
from epimodels.arrays import Array
from epimodels.data.columns import (
    default_reference,
    is_categorical,
    level_position,
    levels_of,
    recoded,
)
from epimodels.errors import EstimationError, InputError, NotFoundError, listing, suggestion
from epimodels.formula.absorption import is_constant_within
from epimodels.labels import natural_order, value_name
from epimodels.models.solved import SolvedModel
from epimodels.partitions.model import PartitionedModel

MAX_VALUES = 1000


@dataclass(frozen=True)
class Exposure:
    """`values` start with the reference. `levels` are all there are, or None if continuous."""

    name: str
    values: tuple[Any, ...]
    levels: tuple[Any, ...] | None

    def label(self, index: int) -> str:
        return f"{self.name}={value_name(self.values[index])}"

    def versus(self, index: int) -> str:
        return f"{value_name(self.values[index])} vs {value_name(self.values[0])}"

    def codes(self, columns: Mapping[str, Any]) -> Array:
        """Each row's position among `values`, or -1 for another level."""
        assert self.levels is not None
        position = np.array([self.values.index(v) if v in self.values else -1 for v in self.levels])
        return position[recoded(columns[self.name], self.levels, repr(self.name))]


def require_predictor(model: SolvedModel, name: object, role: str) -> str:
    known = model.design.predictors
    if not isinstance(name, str) or name not in known:
        raise NotFoundError(
            f"{role} {name!r} is not in the model {model.formula.text!r}; name a column that its "
            f"terms use: {suggestion(name, known)}"
        )
    if (clock := model.sample.clocks.get(name)) and clock.is_date:
        raise InputError(
            f"{role} {name!r} holds dates, which cannot be set; add a column for the age or year "
            "that you mean, and refit with it"
        )
    return name


def discrete_levels(model: SolvedModel, name: str) -> tuple[Any, ...] | None:
    """A column's levels, the reference first, if it has levels or only two values."""
    for factor in model.design.factors.values():
        if factor.expression.column == name and factor.levels is not None:
            levels, reference = list(factor.levels), factor.reference
            break
    else:
        values = model.sample.columns[name]
        if not is_categorical(values) and ((values > values.min()) & (values < values.max())).any():
            return None
        levels = levels_of(values)[1]
        reference = default_reference(levels)
    others = (levels[i] for i in natural_order(levels) if i != reference)
    return (levels[reference], *others)


def checked_value(name: str, value: Any, levels: Any) -> Any:
    if levels is None:
        return number(f"the value of {name!r}", value)
    return levels[level_position(value, levels, repr(name))]


def exposure_of(model: SolvedModel, name: object, values: Any) -> Exposure:
    name = require_predictor(model, name, "exposure")
    levels = discrete_levels(model, name)
    if values is None:
        if levels is None:
            low, high = np.quantile(model.sample.columns[name], [0.25, 0.75])
            raise InputError(
                f"exposure {name!r} is continuous; say which values to compare, reference first, "
                f"e.g. values=({low:.4g}, {high:.4g}), or for an interaction "
                f"values={{{name!r}: (...)}}"
            )
        chosen = list(levels)
    else:
        flat = (value for item in each_of(values) for value in each_of(item))
        chosen = [checked_value(name, value, levels) for value in islice(flat, MAX_VALUES + 1)]
    if len(chosen) <= MAX_VALUES:
        chosen = list(dict.fromkeys(chosen))
    if not 2 <= len(chosen) <= MAX_VALUES:
        raise InputError(
            f"exposure {name!r} needs from 2 to {MAX_VALUES:,} different values, reference first; "
            f"got {listing(map(value_name, chosen))}"
        )
    return Exposure(name, tuple(chosen), levels)


def fixed_values(model: SolvedModel, at: Any, exposures: Sequence[str]) -> dict[str, Any]:
    fixed = {}
    for name, value in mapping("at", at, "{'age': 50}").items():
        if require_predictor(model, name, "at= column") in exposures:
            raise InputError(f"at= is for covariates; set the exposure {name!r} with values=")
        fixed[name] = checked_value(name, value, discrete_levels(model, name))
    return fixed


def setting_text(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value_name(value)}" for name, value in settings.items())


def modifiers(model: SolvedModel, exposures: Sequence[str]) -> list[str]:
    """The covariates that share a term with an exposure."""
    terms = (model.design.variables(term) for term in model.design.terms)
    shared = (name for names in terms if set(names) & set(exposures) for name in names)
    return [name for name in dict.fromkeys(shared) if name not in exposures]


def conditional_contrasts(
    model: SolvedModel, cells: Sequence[Mapping[str, Any]], at: Mapping[str, Any], alternative: str
) -> Array:
    """Each cell's design row less the first cell's, in the user's columns."""
    design, exposures = model.design, list(cells[0])
    unset = [name for name in modifiers(model, exposures) if name not in at]
    if unset:
        averaged = f", or average over it with {alternative}" * can_be_standardized(model)
        raise InputError(
            f"the effect of {listing(exposures)} depends on {listing(map(repr, unset))} in this "
            f"model; fix it with at={{{unset[0]!r}: ...}}{averaged}"
        )
    for name in exposures:
        _require_own_effect(model, name)
    rows = design.assign(model.rows.take(np.zeros(len(cells), dtype=int)), at)
    x = design.matrix(design.assign(rows, {name: [c[name] for c in cells] for name in exposures}))
    changes = x - x[0]
    for cell, change in zip(cells, changes, strict=True):
        if model.limit is not None and (leaning := model.limit.leaning(change)).any():
            what = f"{setting_text(cell)} against {setting_text(cells[0])}"
            raise model.not_estimable(what, leaning, "other values= or at=")
    return changes


def can_be_standardized(model: SolvedModel) -> bool:
    if isinstance(model, PartitionedModel) and model.kind.outcome == "survival":
        return False
    try:
        model.kind.averaging([model]).people()
    except InputError:
        return False
    return True


def is_absorbed(model: SolvedModel, name: str) -> bool:
    """Whether the strata take up all or part of a variable's effect."""
    design = model.design
    if name in design.variables([*design.strata, *chain(*design.absorbed)]):
        return True
    codes = levels_of(model.sample.columns[name])[0] if design.strata else None
    return codes is not None and is_constant_within(codes, design.stratum(model.rows))


def _require_own_effect(model: SolvedModel, name: str) -> None:
    if name in model.design.variables(model.design.offsets) and model.kind.outcome != "count":
        raise InputError(
            f"exposure {name!r} is also in an offset; use em.standardize for its effect"
        )
    if is_absorbed(model, name):
        raise EstimationError(
            f"{name!r} defines the strata or is constant within them, so the model has no "
            "effect for it; make it an ordinary term, or use at= to see another exposure's "
            "effect at its levels"
        )
