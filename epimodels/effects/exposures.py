"""Exposures, the values to compare, and the design rows that those values imply."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epimodels.arguments import as_list, mapping, number
from epimodels.arrays import Array
from epimodels.data.columns import (
    default_reference,
    is_categorical,
    level_position,
    levels_of,
    recoded,
)
from epimodels.errors import EstimationError, InputError, NotFoundError, listing, suggestion
from epimodels.labels import value_name
from epimodels.models.model import Model
from epimodels.notes import Notes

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


def require_predictor(model: Model, name: object, role: str) -> str:
    known = model.design.predictors
    if not isinstance(name, str) or name not in known:
        raise NotFoundError(
            f"{role} {name!r} is not in the model {model.formula.text!r}; name a column that its "
            f"terms use: {suggestion(name, known)}"
        )
    return name


def discrete_levels(model: Model, name: str) -> tuple[Any, ...] | None:
    """A column's levels with the reference first, if it has levels or only two values."""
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
    return (levels.pop(reference), *levels)


def checked_value(model: Model, name: str, value: Any, levels: Any, notes: Notes) -> Any:
    if levels is not None:
        return levels[level_position(value, levels, repr(name))]
    amount = number(f"the value of {name!r}", value)
    note_extrapolation(model, name, np.array([amount]), notes)
    return amount


def note_extrapolation(model: Model, name: str, values: Array, notes: Notes) -> None:
    seen = model.sample.columns[name]
    outside = np.mean((values < seen.min()) | (values > seen.max()))
    if outside:
        notes.add(
            f"Some values of {name} are outside the range in the data, {seen.min():.6g} to "
            f"{seen.max():.6g}: the result there is an extrapolation.",
            serious=outside > 0.05,
        )


def exposure_of(model: Model, name: object, values: Any, notes: Notes) -> Exposure:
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
        flat = [value for item in as_list(values) for value in as_list(item)]
        chosen = [
            checked_value(model, name, value, levels, notes) for value in flat[: MAX_VALUES + 1]
        ]
    chosen = list(dict.fromkeys(chosen))
    if not 2 <= len(chosen) <= MAX_VALUES:
        raise InputError(
            f"exposure {name!r} needs from 2 to {MAX_VALUES:,} different values, reference first; "
            f"got {listing(map(value_name, chosen))}"
        )
    return Exposure(name, tuple(chosen), levels)


def fixed_values(model: Model, at: Any, exposures: Sequence[str], notes: Notes) -> dict[str, Any]:
    fixed = {}
    for name, value in mapping("at", at, "{'age': 50}").items():
        if require_predictor(model, name, "at= column") in exposures:
            raise InputError(f"at= is for covariates; set the exposure {name!r} with values=")
        fixed[name] = checked_value(model, name, value, discrete_levels(model, name), notes)
    return fixed


def setting_text(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value_name(value)}" for name, value in settings.items())


def modifiers(model: Model, exposures: Sequence[str]) -> list[str]:
    """The covariates that share a term with an exposure."""
    terms = (model.design.variables(term) for term in model.design.terms)
    shared = (name for names in terms if set(names) & set(exposures) for name in names)
    return [name for name in dict.fromkeys(shared) if name not in exposures]


def conditional_contrasts(
    model: Model, cells: Sequence[Mapping[str, Any]], at: Mapping[str, Any], alternative: str
) -> Array:
    """Each cell's design row less the first cell's, in the user's columns."""
    design, exposures = model.design, list(cells[0])
    unset = [name for name in modifiers(model, exposures) if name not in at]
    if unset:
        raise InputError(
            f"the effect of {listing(exposures)} depends on {listing(map(repr, unset))} in this "
            f"model; fix it with at={{{unset[0]!r}: ...}}, or average over it with {alternative}"
        )
    for name in exposures:
        _require_estimable(model, name)
    rows = design.assign(model.rows.take(np.zeros(len(cells), dtype=int)), at)
    x = design.matrix(design.assign(rows, {name: [c[name] for c in cells] for name in exposures}))
    return x - x[0]


def _require_estimable(model: Model, name: str) -> None:
    design = model.design
    if name in design.variables(design.offsets) and model.kind.outcome != "count":
        raise InputError(
            f"exposure {name!r} is also in an offset; use em.standardize for its effect"
        )
    if design.strata:
        stratum, codes = design.stratum(model.rows), levels_of(model.sample.columns[name])[0]
        one_member = np.zeros(stratum.max() + 1, dtype=codes.dtype)
        one_member[stratum] = codes
        if name in design.variables(design.strata) or (codes == one_member[stratum]).all():
            raise EstimationError(
                f"{name!r} defines the strata or is constant within them, so the model has no "
                "effect for it; make it an ordinary term, or use at= to see another exposure's "
                "effect at its levels"
            )


def note_adjustment(model: Model, exposures: Sequence[str], notes: Notes) -> str:
    covariates = [name for name in model.design.predictors if name not in exposures]
    text = (
        f"Adjusted for {listing(covariates, 200)}." if covariates else "Not adjusted for anything."
    )
    notes.add(text)
    return text


def note_delta_limits(model: Model, notes: Notes) -> None:
    if model.boundary:
        notes.warn(
            "The fit is on the boundary, where delta-method limits are unreliable; use "
            "ci='bootstrap' or a logistic model."
        )
    if model.options.firth:
        notes.add(
            "These are delta-method limits, rougher in sparse data than the fit's profile limits."
        )
