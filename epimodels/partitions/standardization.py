"""The g-formula for a GLM fitted to partitions: a reading for averages, and one for variance."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from epimodels.arrays import Array
from epimodels.data.columns import conformed, typed
from epimodels.data.frames import column
from epimodels.effects.exposures import Exposure, discrete_levels
from epimodels.effects.standardization.gformula import GFormula, Standardized, widest_ratio
from epimodels.effects.standardization.population import Population, population_of
from epimodels.errors import EstimationError, InputError
from epimodels.formula.design import Rows
from epimodels.inference.bootstrap import Plan
from epimodels.inference.sampling import Influence
from epimodels.inference.vector import EstimateVector
from epimodels.labels import value_name
from epimodels.models.averaging import Average
from epimodels.models.fit import Fit, refuse_partitioned
from epimodels.notes import Notes
from epimodels.partitions.averages import Averager, as_one_of_the_people, influence
from epimodels.partitions.columns import Labels, distinct_values
from epimodels.partitions.data import PartitionedData, Piece
from epimodels.partitions.glm import scores_of
from epimodels.partitions.likelihood import Predictor
from epimodels.partitions.model import PartitionedModel
from epimodels.partitions.positivity import CrossTable, cross_tables, note_positivity
from epimodels.results.estimate import Estimate
from epimodels.results.working import Working

_SERIOUS_SHARE = 0.05


@dataclass(frozen=True)
class Averaged:
    """`groups` gives the number of rows in each. `counted` and `assigned` are for the cautions."""

    standardized: Standardized
    groups: dict[Any, int]
    counted: list[tuple[CrossTable, Array]]
    assigned: dict[tuple[int, str], Array]

    def note(self, notes: Notes, exposures: Sequence[str]) -> None:
        """The cautions that the outline cannot give."""
        formula = self.standardized.formula
        model = formula.averaging.models[0]
        if formula.people.members is not None:
            _note_rules(model, formula.scenarios, self.assigned, notes)
        for name in exposures:
            given = np.sum([each for key, each in self.assigned.items() if key[1] == name], axis=0)
            note_positivity(model, self.counted, name, given, notes)

    def working(self, scenarios: Sequence[str], rows: Sequence[Estimate]) -> str:
        found, work = self.standardized, Working()
        name, averages = found.formula.averaging.quantity, iter(found.last)
        for group, size in self.groups.items():
            where = f" in group {value_name(group)}" * (group is not None)
            work.heading(
                f"Predicted {name}{where}, averaged over {found.formula.people.description}"
            )
            for scenario in scenarios:
                value = next(averages).value
                work.say(
                    f"{name}, {scenario} = the mean of {size:,} rows' predictions = {value:.6g}"
                )
            work.heading("Comparisons")
            for row in (r for r in rows if r.group == group and " vs " in r.term and r.se > 0):
                work.say(f"{row.measure}, {row.term} = {row.estimate:.6g}")
                work.say(
                    f"  {row.method}: SE {row.se:.6g}, limits {row.lower:.6g} and {row.upper:.6g}"
                )
        return work.text()


def check_request(fit: Fit, plan: Plan | None, standardizes: bool, **asked: Any) -> None:
    """Refuse what an effect of a fit to partitions cannot do. `asked` are keywords, or None."""
    if plan is not None:
        refuse_partitioned(fit, "the bootstrap", "use ci='delta', or ")
    if standardizes and fit._model.kind.outcome == "survival":
        refuse_partitioned(fit, "standardizing a Cox model", "use em.contrast, or ")
    for name in (name for name, value in asked.items() if value is not None):
        refuse_partitioned(fit, f"{name}=", "leave it out, or ")


@np.errstate(all="ignore")
def averaged(
    model: PartitionedModel,
    scenarios: Sequence[Mapping[str, Any]],
    level: float,
    unconditional: bool = True,
    population: Any = "all",
    exposure: Exposure | None = None,
    by: str | None = None,
    notes: Notes | None = None,
) -> Averaged:
    local, notes = model.without_data(), notes or Notes()
    averaging = local.kind.averaging([local])
    people = population_of(averaging, population, exposure)
    is_supplied, as_cells = people.members is None, _rows_are_cells(model)
    data, labels = (model.data, None) if is_supplied else _data_for(model, scenarios, by, notes)
    averager = Averager(
        local, scenarios, "all" if is_supplied else population, exposure, by, labels
    )
    tables = cross_tables(local, list(dict.fromkeys(n for each in scenarios for n in each)))
    own, counts = data.total_by_block("averages", partial(_of_block, averager, tables, is_supplied))
    if is_supplied:
        changed, groups = averager.changed(people), list(people.groups(by, notes))
        sums, assigned = _supplied_sums(averager, people, changed), averager.assigned(changed)
    else:
        (sums, assigned), changed = own, [local.rows] * len(scenarios)
        groups = _in_order(people, by, list(own[0]), labels)
    counted = list(zip(tables, counts, strict=True))

    rows, sizes, totals, ends = zip(*(sums[group] for group in groups), strict=True)
    means = np.array(totals) / np.array(sizes)[:, None, None]
    values, slopes = means[..., 0], means[..., 1:].reshape(-1, len(model.theta))
    in_doubt = unconditional and as_cells is not None and model.options.aggregated is None
    unconditional = unconditional and not as_cells
    fixed = sampled = slopes @ model.covariance @ slopes.T
    separate = np.zeros_like(fixed)
    if unconditional or in_doubt:
        whole = {group: g for g, group in enumerate(groups)}, values, np.array(sizes)
        as_people = None if is_supplied else partial(as_one_of_the_people, averager, *whole)
        sampled = _empirical(model, data, slopes, as_people)
        if is_supplied:
            separate = people.units.covariance(Influence.of(averager.in_population(people, *whole)))
    covariance = sampled + separate if unconditional else fixed
    if not (np.isfinite(values).all() and np.isfinite(covariance).all()):
        raise EstimationError(
            "the predictions overflow or the population has no person-time; keep the scenarios "
            "and the population near the fitted data"
        )
    testable = model.spec.sampling().testable
    vector = EstimateVector(values.ravel(), covariance, level, testable=testable)
    extremes = np.concatenate([each.value for each in ends]) * [-1, 1]
    found = Standardized(
        GFormula(averaging, people, scenarios, []),
        [None],
        (vector,),
        list(map(Average, vector.values, extremes)),
        [[each] for each in changed],
        unconditional,
        float(np.nan_to_num(np.diag(separate) / np.diag(covariance)).max()) * unconditional,
        widest_ratio(fixed, sampled + separate) if in_doubt else 1.0,
    )
    return Averaged(found, dict(zip(groups, rows, strict=True)), counted, assigned)


def _rows_are_cells(model: PartitionedModel) -> bool | None:
    """The outline settles it, unless each row could be a covariate pattern of its own."""
    design, codes, as_cells = model.design, model.formula.factors, model.kind.rows_are_cells(model)
    is_open = as_cells is False and not model.options.robust
    if is_open and all(design.is_discrete(model.rows, code) for code in codes):
        patterns = np.prod([float(len(design.factors[code].levels or (0, 1))) for code in codes])
        if model.data.census.people <= patterns:
            raise InputError(
                "the rows could be the cells of a table or sampled people, which give different "
                "limits; refit with aggregated=True for cells, or aggregated=False for people"
            )
    return as_cells


def _data_for(
    model: PartitionedModel, scenarios: Sequence[Mapping[str, Any]], by: str | None, notes: Notes
) -> tuple[PartitionedData, Labels | None]:
    """A rule may look at any column, and `by` at one that the model does not use."""
    data, labels, empty = model.data, None, model.data.source.empty
    if any(callable(value) for scenario in scenarios for value in scenario.values()):
        data = data.also_reading(list(empty.columns))
    if by is not None:
        column(empty, by, "by= column")
        if by not in data.census.outline:
            distinct = distinct_values(data.source, [by])[by]
            labels = Labels.of(distinct, typed(by, distinct, notes, as_labels=True))
            data = data.also_reading([by])
    return data, labels


def _of_block(
    averager: Averager, tables: list[CrossTable], is_supplied: bool, block: Piece
) -> tuple[Any, tuple[Array, ...]]:
    target = block.weight * np.bincount(averager.members(block), minlength=block.rows.size)
    counts = tuple(table.counts(block, target) for table in tables)
    return None if is_supplied else averager.of_block(block), counts


def _supplied_sums(averager: Averager, people: Population, changed: list[Rows]) -> dict[Any, Any]:
    if not all(people.weight[rows].any() for rows in people.groups(averager.by, Notes()).values()):
        raise InputError("a group of the population has no weight; leave its rows out")
    return averager.sums(people, changed)


def _in_order(people: Population, by: str | None, groups: list[Any], labels: Any) -> list[Any]:
    if by is None:
        return groups
    like = people.rows[0].columns[by] if labels is None else labels.read
    one_each = Rows({by: conformed(by, pd.Series(groups, dtype=object), like)}, {}, len(groups))
    return list(replace(people, rows=(one_each,)).groups(by, Notes()))


def _note_rules(
    model: Any,
    scenarios: Sequence[Mapping[str, Any]],
    assigned: Mapping[tuple[int, str], Array],
    notes: Notes,
) -> None:
    for (number, name), counts in assigned.items():
        if callable(scenarios[number][name]) and discrete_levels(model, name) is None and counts[1]:
            seen = model.sample.columns[name]
            notes.add(
                f"Some values of {name} are outside the range in the data, {seen.min():.6g} to "
                f"{seen.max():.6g}: the result there is an extrapolation.",
                serious=counts[1] > _SERIOUS_SHARE * counts.sum(),
            )


def _empirical(
    model: PartitionedModel, data: PartitionedData, slopes: Array, sampled: Any
) -> Array:
    """An influence function needs the observed information, whatever the link."""
    scores = scores_of(Predictor(model.spec, model.basis, model.theta))
    loadings = np.linalg.solve(model.observed_information, slopes.T)
    task = partial(influence, scores, loadings, sampled)
    return data.spread(task, len(slopes), is_coded=False)[0]
