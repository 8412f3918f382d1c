"""The variables of a Table 1, each on the rows that have it, and the groups of people."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from epimodels.arrays import Array, is_binary
from epimodels.data.columns import is_categorical, is_missing, levels_of, recoded
from epimodels.effects.covariates import covariate_sample
from epimodels.errors import InputError
from epimodels.formula.copies import Learned
from epimodels.formula.factors import learn_factor
from epimodels.formula.inputs import typed_columns
from epimodels.formula.sample import Roles, Sample
from epimodels.formula.syntax import Formula
from epimodels.labels import natural_order
from epimodels.notes import Notes

MOST_GROUPS = 20
MOST_LEVELS = 200


@dataclass(frozen=True)
class Groups:
    """Each row's code among `levels`, which are in reading order."""

    name: str | None
    levels: list[Any]
    reference: int
    codes: Array


@dataclass(frozen=True)
class Variable:
    """`values` are those of the `known` rows: numbers, or codes among `levels`.

    An indicator has the levels 0 and 1, of which only 1 is shown.
    """

    name: str
    columns: tuple[str, ...]
    known: Array | slice
    values: Array
    levels: list[Any] | None
    is_indicator: bool


def ordered_levels(values: Any, levels: list[Any]) -> list[int]:
    is_ordered = is_categorical(values) and values.ordered
    return list(range(len(levels))) if is_ordered else natural_order(levels)


def groups_of(sample: Sample, code: str | None, references: Mapping[str, Any]) -> Groups:
    if code is None:
        return Groups(None, [None], 0, np.zeros(len(sample), dtype=np.intp))
    expression = replace(sample.expressions[code], declared=True)
    factor, codes, _ = learn_factor(expression, sample, references)
    levels = list(factor.levels or ())
    if len(levels) > MOST_GROUPS:
        raise InputError(
            f"{factor.label!r} has {len(levels):,} values, and makes at most {MOST_GROUPS} groups; "
            f"group them, as in qcut({factor.label}, 4)"
        )
    order = ordered_levels(sample.one_column(sample.expressions[code]), levels)
    listed = [levels[i] for i in order]
    return Groups(factor.label, listed, order.index(factor.reference), np.argsort(order)[codes])


def people_of(
    frame: pd.DataFrame, by: str | None, roles: Roles, env: Mapping[str, Any], notes: Notes
) -> Sample:
    formula = Formula("", "", (), () if by is None else ((by,),), True)
    return covariate_sample(formula, frame, roles, env, notes)


def variables_of(
    codes: list[str],
    frame: pd.DataFrame,
    people: Sample,
    roles: Roles,
    env: Mapping[str, Any],
    learned: Learned,
    like: list[Variable] | None,
    notes: Notes,
) -> tuple[list[Variable], Sample]:
    """Also the sample with their columns. Later imputations are coded `like` the first."""
    formula = Formula("", codes[0], (), tuple((code,) for code in codes), True)
    reading = Roles(dayfirst=roles.dayfirst, date_format=roles.date_format)
    columns, expressions = typed_columns(formula, frame, reading, env, notes)
    if not people.is_whole:
        columns = {name: values[people.positions] for name, values in columns.items()}
    sample = replace(people, columns=columns | people.columns)
    found = []
    for i, code in enumerate(codes):
        expression = expressions[code]
        absent = np.any([is_missing(columns[name]) for name in expression.columns], axis=0)
        if absent.all():
            raise InputError(f"{expression.label!r} is missing for everyone; leave it out")
        known = np.flatnonzero(~absent) if absent.any() else slice(None)
        own = {name: columns[name][known] for name in expression.columns}
        values = expression.evaluate(own, learned.setdefault(code, {}), people.freq[known]).data
        is_undefined = is_missing(values) if is_categorical(values) else ~np.isfinite(values)
        if values.ndim > 1 or is_undefined.any():
            raise InputError(
                f"{expression.label!r} is infinite or undefined for some, or gives several "
                "columns; describe the column itself, with such values set to missing"
            )
        variable = Variable(expression.label, expression.columns, known, values, None, False)
        if like is None:
            found.append(_coded(variable, expression.declared))
        elif (levels := like[i].levels) is not None:
            coded = recoded(values, levels, repr(variable.name))
            found.append(replace(like[i], known=known, values=coded))
        else:
            found.append(variable)
    return found, sample


def _coded(variable: Variable, declared: bool) -> Variable:
    values = variable.values
    if not (declared or is_categorical(values)):
        if is_binary(values):
            return replace(
                variable, values=values.astype(np.int8), levels=[0, 1], is_indicator=True
            )
        return variable
    codes, levels = levels_of(values)
    if len(levels) > MOST_LEVELS:
        raise InputError(
            f"{variable.name!r} has {len(levels):,} levels, too many to list; merge them, or leave "
            "it out"
        )
    order = ordered_levels(values, levels)
    return replace(variable, values=np.argsort(order)[codes], levels=[levels[i] for i in order])
