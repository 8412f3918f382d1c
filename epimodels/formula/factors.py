"""One variable of a design: numbers, a basis of several columns, or coded levels."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from patsy import Treatment

from epimodels.arguments import as_list
from epimodels.arrays import Array
from epimodels.data.columns import (
    Column,
    default_reference,
    is_categorical,
    level_position,
    level_positions,
    levels_of,
    recoded,
)
from epimodels.data.outcomes import refuse_rows
from epimodels.errors import EpiError, InputError
from epimodels.formula.expressions import Expression
from epimodels.formula.sample import Sample


@dataclass(frozen=True)
class Factor:
    """`row_wise` is False when a row's value depends on other rows, as in I(x - x.mean())."""

    expression: Expression
    learned: dict[int, Any]
    levels: tuple[Any, ...] | None = None
    reference: int = 0
    width: int = 1
    row_wise: bool = True

    @property
    def label(self) -> str:
        return self.expression.label

    def evaluate(self, columns: Mapping[str, Column]) -> Array:
        """Numbers or level codes for new rows."""
        if not self.row_wise:
            raise InputError(
                f"{self.label} depends on the whole sample, so it cannot be rebuilt for other "
                f"values; use center({self.expression.columns[0]}) or standardize(), or write "
                "the constant as a number"
            )
        values = self.expression.evaluate(columns, self.learned).data
        if self.levels is not None:
            values = recoded(values, self.levels, repr(self.label))
        if (values < 0).any() if self.levels is not None else not np.isfinite(values).all():
            raise InputError(
                f"{self.label} is missing, infinite or undefined at the values asked for; choose "
                "values at which it is defined"
            )
        return values


def learn_factor(
    expression: Expression,
    sample: Sample,
    references: Mapping[str, Any],
    as_levels: bool = False,
    known: Mapping[int, Any] | None = None,
) -> tuple[Factor, Array, Any]:
    """The factor, its values in the sample, and any patsy contrast other than Treatment.

    `known` holds transforms that were learned elsewhere.
    """
    label = expression.label
    learned = dict(known or {})
    declared = expression.evaluate(sample.columns, learned, sample.freq)
    values, contrast = declared.data, declared.contrast
    if not is_categorical(values):
        sample.refuse_infinite(values, repr(label))
    if not (as_levels or expression.declared or is_categorical(values) or label in references):
        factor = Factor(expression, learned, width=1 if values.ndim == 1 else values.shape[1])
        return _checked(factor, values, sample), values, None
    if values.ndim != 1:
        raise InputError(f"{label} gives several columns, so it cannot be taken as categories")

    codes, levels = levels_of(values)
    refuse_rows(codes < 0, sample.row_labels, f"{label} is undefined", "cover every value")
    if len(levels) > 2 and not (as_levels or expression.declared or is_categorical(values)):
        raise InputError(
            f"reference= names {label!r}, which is numeric; write C({label}) in the formula to "
            "take it as categories"
        )
    reference = default_reference(levels)
    if declared.levels is not None:
        codes, levels = _reordered(label, codes, levels, as_list(declared.levels))
        reference = 0
    if isinstance(contrast, Treatment) or contrast is Treatment:
        reference = _treatment_reference(label, contrast, levels, reference)
        contrast = None
    if label in references:
        reference = level_position(references[label], levels, f"reference= column {label!r}")
    factor = Factor(expression, learned, tuple(levels), reference)
    return _checked(factor, codes, sample), codes, contrast


def _reordered(
    label: str, codes: Array, levels: list[Any], wanted: list[Any]
) -> tuple[Array, list[Any]]:
    order = [i for i in dict.fromkeys(level_positions(wanted, levels)) if i >= 0]
    if len(order) < len(levels):
        raise InputError(f"levels= in C({label}) leaves out values that occur; list them all")
    return np.argsort(order)[codes], [levels[i] for i in order]


def _treatment_reference(label: str, contrast: Any, levels: list[Any], default: int) -> int:
    chosen = getattr(contrast, "reference", None)
    if chosen is None:
        return default
    # As in patsy, an integer that is not itself a level is a position.
    is_position = isinstance(chosen, int) and -len(levels) <= chosen < len(levels)
    if is_position and level_positions([chosen], levels) == [-1]:
        return chosen % len(levels)
    return level_position(chosen, levels, repr(label))


def _checked(factor: Factor, values: Array, sample: Sample) -> Factor:
    """Find out whether single rows, the extreme ones, get the values they got in the sample."""
    expression = factor.expression
    if expression.column is not None:
        return factor
    inputs = [sample.columns[name] for name in expression.columns]
    keys = [values.reshape(len(values), -1)[:, 0], *(x for x in inputs if not is_categorical(x))]
    probes = {int(pick(key)) for key in keys for pick in (np.argmin, np.argmax)} | {
        len(values) // 2
    }
    tolerance = 1e-9 * np.abs(values).max()

    def reproduces(row: int) -> bool:
        alone = {name: sample.columns[name][[row]] for name in expression.columns}
        try:
            return np.allclose(factor.evaluate(alone)[0], values[row], rtol=0, atol=tolerance)
        except (EpiError, ValueError, TypeError):
            return False

    if all(map(reproduces, probes)):
        return factor
    if (sample.freq != 1).any():
        raise InputError(
            f"{factor.label} depends on the whole sample and would ignore the counts in freq= or "
            f"trials=; use center({expression.columns[0]}), or write the constant as a number"
        )
    return replace(factor, row_wise=False)
