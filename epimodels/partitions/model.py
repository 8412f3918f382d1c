"""A model fitted to partitions. Its sample and rows are only the data's outline."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from epimodels.arrays import Array, ones
from epimodels.formula.design import Rows
from epimodels.inference.sampling import Sampling, Units
from epimodels.labels import value_name
from epimodels.models.solved import SolvedModel
from epimodels.models.spec import ModelSpec
from epimodels.partitions.data import PartitionedData, Piece

# So few people that they change no count. A power of two, so that dividing by it is exact.
_NOBODY = 2.0**-200


@dataclass(frozen=True)
class PartitionedSpec(ModelSpec):
    """`units` is the number of independent people or clusters in the whole data."""

    units: int = 0

    @staticmethod
    def around(spec: ModelSpec, units: int) -> "PartitionedSpec":
        parts = {entry.name: getattr(spec, entry.name) for entry in fields(ModelSpec) if entry.init}
        return PartitionedSpec(**parts, units=units)

    def sampling(self) -> Sampling:
        """Good only for counting the units."""
        size = len(self.sample)
        freq = np.append(float(self.units), np.zeros(size - 1))
        return Units(freq, ones(size), trusts_model=not self.options.robust)


@dataclass(frozen=True, kw_only=True)
class PartitionedModel(SolvedModel):
    """The outline has the data's levels, extremes and size. All else takes a reading of `data`."""

    data: PartitionedData
    observed_information: Array

    def without_data(self) -> SolvedModel:
        """What can be sent to a worker."""
        return SolvedModel(
            **{entry.name: getattr(self, entry.name) for entry in fields(SolvedModel)}
        )


def summed(model: SolvedModel, job: str, sums_of: Callable[[SolvedModel], Any]) -> Any:
    """Sums over a model's rows, whether those are in memory or in partitions."""
    if not isinstance(model, PartitionedModel):
        return sums_of(model)
    return model.data.total_by_block(job, partial(_on_block, model.without_data(), sums_of))


def _on_block(model: SolvedModel, sums_of: Callable[[SolvedModel], Any], block: Piece) -> Any:
    return sums_of(replace(model, spec=replace(model.spec, sample=block.sample, rows=block.rows)))


def tallied(model: PartitionedModel) -> PartitionedModel:
    """The model on made-up rows that have the data's counts at each level of each factor.

    Those counts are all that a printed fit shows of its data. One set of rows carries the people,
    one the events and one the person-time.
    """
    census, design, outline = model.data.census, model.design, model.rows
    margins = {}
    for code in model.formula.factors:
        if design.is_discrete(outline, code):
            levels = map(value_name, design.factors[code].levels or (0, 1))
            margins[code] = np.array([census.by_level[code].get(v, np.zeros(3)) for v in levels])
    carried = (
        [0] + [1] * (model.kind.outcome != "continuous") + [2] * (model.kind.quantity == "rate")
    )
    layers = [_coupled(census.counts[k], {c: m[:, k] for c, m in margins.items()}) for k in carried]
    amount = np.concatenate([amounts for amounts, _ in layers])
    layer = np.repeat(carried, [len(amounts) for amounts, _ in layers])
    freq = np.where(layer == 0, amount, _NOBODY)
    y, time = (np.where(layer == k, amount / _NOBODY, 0) for k in (1, 2))

    # Continuous factors keep the outline's values, by which they are known to be continuous.
    picked = np.arange(len(amount) + outline.size) % outline.size
    freq, y, time = (np.pad(values, (0, outline.size)) for values in (freq, y, time))
    rows = outline.take(picked)
    values, columns = dict(rows.values), dict(rows.columns)
    for code in margins:
        values[code][: len(amount)] = np.concatenate([codes[code] for _, codes in layers])
    if design.person_time is not None:
        columns[design.person_time] = time
    elif model.kind.quantity == "rate":
        values |= dict.fromkeys(design.offsets, np.zeros(len(time)))
        values[design.offsets[0]] = np.log(time, where=time > 0, out=np.full(len(time), -np.inf))
    sample = replace(model.sample.take(picked), y=y, freq=freq, weights=ones(len(y)))
    sample = replace(sample, positions=np.arange(len(y)), others=pd.DataFrame(index=range(len(y))))
    return replace(
        model, spec=replace(model.spec, sample=sample, rows=Rows(columns, values, len(y)))
    )


def _coupled(total: float, margins: dict[str, Array]) -> tuple[Array, dict[str, Array]]:
    """Lay each factor's levels along the total, and cut it wherever any of them changes."""
    ends = {code: np.cumsum(margin)[:-1] for code, margin in margins.items()}
    cuts = np.unique(np.concatenate([[0, total], *ends.values()]))
    codes = {code: np.searchsorted(own, cuts[:-1], "right") for code, own in ends.items()}
    return np.diff(cuts), codes
