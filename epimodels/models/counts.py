"""The people, events and person-time that a table shows beside its estimates."""

from collections.abc import Sequence

import numpy as np

from epimodels.arrays import Array, ones, product, sums_by_code
from epimodels.formula.compact import cross_tables
from epimodels.models.solved import SolvedModel

# By column heading, a total for each group.
Counts = dict[str, Array]


def group_counts(models: Sequence[SolvedModel], codes: Sequence[Array], groups: int) -> Counts:
    """`codes` give each row's group, in each imputation."""
    each = [_own_counts(model, own, groups) for model, own in zip(models, codes, strict=True)]
    return _averaged(each)


def level_counts(models: Sequence[SolvedModel], factors: Sequence[str]) -> dict[str, Counts]:
    """The counts at each level of some discrete factors."""
    each = [_own_level_counts(model, factors) for model in models]
    return {code: _averaged([own[code] for own in each]) for code in factors}


def _averaged(imputations: list[Counts]) -> Counts:
    means = {name: np.mean([own[name] for own in imputations], axis=0) for name in imputations[0]}
    return {name: v if name == "Person-time" else v.round() for name, v in means.items()}


def _own_level_counts(model: SolvedModel, factors: Sequence[str]) -> dict[str, Counts]:
    """The margins of a cross-table take one pass over the rows, not one for each factor."""
    found = {}
    for codes, shape, cells in cross_tables(model.design, model.rows, factors):
        counts = _own_counts(model, cells, int(np.prod(shape)))
        for axis, code in enumerate(codes):
            others = tuple(other for other in range(len(shape)) if other != axis)
            found[code] = {name: own.reshape(shape).sum(others) for name, own in counts.items()}
    return found


def _own_counts(model: SolvedModel, codes: Array, groups: int) -> Counts:
    sample, kind = model.sample, model.kind
    totals = {"Rows" if model.options.aggregated else "n": ones(len(sample))}
    if kind.outcome != "continuous":
        totals[kind.events_heading] = sample.y
    if kind.quantity == "rate":
        totals["Person-time"] = model.spec.offset_and_time(model.rows)[1]
    return {
        name: sums_by_code(codes, product(values, sample.freq), groups)
        for name, values in totals.items()
    }
