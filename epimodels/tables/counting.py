"""Rows of data as counts, by stratum and level of an exposure."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from epimodels.arrays import Array
from epimodels.data.columns import as_numbers, is_categorical
from epimodels.errors import InputError
from epimodels.formula.absorption import is_constant_within
from epimodels.formula.coding import learn_design
from epimodels.formula.copies import Learned
from epimodels.formula.sample import Sample
from epimodels.formula.syntax import Formula
from epimodels.labels import has_evident_order, natural_order, value_name

MAX_EXPOSURE_LEVELS = 50
_MOST_NUMERIC_LEVELS = 10


@dataclass(frozen=True)
class Counts:
    """`totals` are by stratum, level, and cases then non-cases or person-time.

    `scores` are set if the levels have an order. `cell`, `cases` and `others` are each row's.
    """

    name: str
    levels: list[str]
    reference: int
    strata: list[str]
    cell: Array
    cases: Array
    others: Array
    freq: Array
    scores: Array | None
    freq_is_by_stratum: bool

    @cached_property
    def totals(self) -> Array:
        return self.weighted(self.freq)

    def weighted(self, weight: Array) -> Array:
        shape = len(self.strata), len(self.levels)
        sums = (
            np.bincount(self.cell, v * weight, math.prod(shape)) for v in (self.cases, self.others)
        )
        return np.stack([each.reshape(shape) for each in sums], axis=-1)

    def label(self, index: int) -> str:
        return f"{self.name}={self.levels[index]}"

    def comparisons(self) -> dict[int, str]:
        """The label of each level against the reference."""
        base = self.levels[self.reference]
        return {i: f"{v} vs {base}" for i, v in enumerate(self.levels) if i != self.reference}


def counted(
    formula: Formula,
    sample: Sample,
    references: dict[str, Any],
    person_time: str | None,
    learned: Learned,
) -> Counts:
    (code,) = formula.factors
    values = sample.one_column(sample.expressions[code])
    is_number = not (sample.expressions[code].declared or is_categorical(values))
    design, rows = learn_design(
        formula, _with_categorical_exposure(sample, code), references, person_time, learned=learned
    )
    factor, stratum = design.factors[code], design.stratum(rows)
    levels = factor.levels or ()
    other = 1 - sample.y if person_time is None else as_numbers(sample.columns[person_time], "time")
    shape = len(design.stratum_keys), len(levels)
    is_ordered = is_categorical(values) and values.ordered
    order = list(range(len(levels))) if is_ordered else natural_order(levels)
    scores = None
    if is_number:
        scores = np.array(levels, dtype=float)
    elif is_ordered or (is_categorical(values) and has_evident_order(levels)):
        # C(levels=) may have moved the reference to the front, which is no change of rank.
        names = values.categories.tolist() if is_ordered else sorted(map(value_name, levels))
        ranked = names if is_ordered else [names[i] for i in natural_order(names)]
        rank = {value_name(level): place + 1.0 for place, level in enumerate(ranked)}
        scores = np.array([rank[value_name(levels[i])] for i in order])
    return Counts(
        factor.label,
        [value_name(levels[i]) for i in order],
        order.index(factor.reference),
        [design.stratum_name(k) for k in range(shape[0])],
        stratum * len(levels) + np.argsort(order)[rows.values[code]],
        sample.y,
        other,
        sample.freq,
        scores,
        shape[0] > 1 and sample.freq.max() > 1 and is_constant_within(sample.freq, stratum),
    )


def _with_categorical_exposure(sample: Sample, code: str) -> Sample:
    expression = sample.expressions[code]
    values = sample.one_column(expression)
    labelled = expression.declared or is_categorical(values)
    distinct = len(values.unique() if is_categorical(values) else np.unique(values))
    if distinct > (MAX_EXPOSURE_LEVELS if labelled else _MOST_NUMERIC_LEVELS):
        raise InputError(
            f"exposure {expression.label!r} has {distinct:,} values, too many to tabulate; group "
            f"them, as in I({expression.label} > 25), or fit a model"
        )
    declared = {code: replace(expression, declared=True)}
    return replace(sample, expressions=sample.expressions | declared)
