"""The samples that one formula selects from several imputations of the same data."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from epimodels.data.columns import Column, is_categorical
from epimodels.formula.sample import Sample
from epimodels.formula.syntax import Formula

# What each factor's transforms have learned, such as knots, by the factor's code.
Learned = dict[str, dict[int, Any]]


def _equal(one: Column, other: Column) -> bool:
    if is_categorical(one) or is_categorical(other):
        return is_categorical(one) and is_categorical(other) and one.equals(other)
    return np.array_equal(one, other)


def sharing_with(first: Sample, sample: Sample) -> Sample:
    """The same sample, using the first one's memory for whatever was not imputed."""

    def shared(theirs: Any, own: Any) -> Any:
        return theirs if theirs is not None and _equal(theirs, own) else own

    columns = {name: shared(first.columns.get(name), v) for name, v in sample.columns.items()}
    arrays = {
        name: shared(getattr(first, name), value)
        for name, value in vars(sample).items()
        if isinstance(value, np.ndarray)
    }
    others = sample.others
    if others.index.equals(first.others.index) and others.columns.is_unique:
        unused = {
            name: first.others[name] if values.equals(first.others.get(name)) else values
            for name, values in others.items()
        }
        others = pd.DataFrame(unused, copy=False) if unused else others
    return replace(sample, columns=columns, others=others, **arrays)


def shared_transforms(formula: Formula, samples: Sequence[Sample]) -> Learned:
    """Knots, centres and cut points of imputed columns, from all the imputations together."""
    first, learned = samples[0], Learned()
    for code in {*formula.factors, *formula.strata, *formula.offsets}:
        expression = first.expressions[code]
        versions = {name: [s.columns[name] for s in samples] for name in expression.columns}
        varies = any(values is not each[0] for each in versions.values() for values in each)
        if varies and expression.column is None:
            stacked = {name: _joined(each) for name, each in versions.items()}
            learned[code] = {}
            expression.evaluate(stacked, learned[code], np.concatenate([s.freq for s in samples]))
    return learned


def _joined(versions: list[Column]) -> Column:
    if not is_categorical(versions[0]):
        return np.concatenate(versions)
    return pd.concat(map(pd.Series, versions)).astype("category").array
