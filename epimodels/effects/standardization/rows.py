"""Standardized quantities as rows: each quantity, its comparisons, and tests across groups."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epimodels.errors import listing
from epimodels.inference.derived import fraction_from, number_needed, spans_zero_text
from epimodels.inference.measures import LinearForm, Measure, comparison, entries, quantity
from epimodels.inference.vector import UNDEFINED, EstimateVector
from epimodels.labels import value_name
from epimodels.models.averaging import Average, Times
from epimodels.models.kind import ModelKind
from epimodels.notes import Notes
from epimodels.results.estimate import NOT_ESTIMABLE, Estimate


@dataclass(frozen=True)
class Layout:
    """What the entries of the vectors are. `versus` labels each scenario against the first."""

    kind: ModelKind
    scenarios: Mapping[str, Mapping[str, Any]]
    versus: list[str]
    groups: list[Any]
    is_curve: bool

    def rows(
        self, times: Times, vectors: Sequence[EstimateVector], last: Sequence[Average] = ()
    ) -> list[Estimate]:
        """`last` says which averages are of people at a level with no events."""
        extreme = np.array([each.is_extreme for each in last] or [False] * len(vectors[0].values))
        return [
            replace(row, time=time)
            for time, vector in zip(times, vectors, strict=True)
            for row in self._at_one_time(vector, extreme)
        ]

    def _at_one_time(self, vector: EstimateVector, extreme: Any) -> list[Estimate]:
        shape = -1, len(self.groups), len(self.scenarios)
        forms = np.array(entries(len(vector.values))).reshape(shape)
        quantities = [
            (self.kind.quantity, self.kind.marginal_measures),
            ("RMST", ("RMST difference",)),
        ]

        def is_known(measure: Measure) -> bool:
            return not any(form.weights[extreme].any() for form in measure.above + measure.below)

        def estimate(measure: Measure) -> Estimate:
            if is_known(measure):
                return vector.estimate(measure)
            value = math.nan if measure.tested else float(measure.value(vector.values))
            return Estimate(measure.term, measure.name, value, method=NOT_ESTIMABLE)

        rows: list[Estimate] = []
        across_groups: dict[str, list[Measure]] = {}
        for (name, measures), by_group in zip(quantities, forms, strict=False):
            for group, cells in zip(self.groups, by_group, strict=True):
                positive = self.kind.outcome != "continuous"
                own = [
                    estimate(quantity(scenario, name, cell, positive))
                    for scenario, cell in zip(self.scenarios, cells, strict=True)
                ]
                for term, cell in list(zip(self.versus, cells, strict=True))[1:]:
                    compared = [comparison(term, measure, cell, cells[0]) for measure in measures]
                    effects = list(map(estimate, compared))
                    own += effects
                    if name == "risk" and not self.is_curve and not math.isnan(effects[0].lower):
                        own.append(number_needed(effects[0]))
                    for measure in filter(is_known, compared):
                        across_groups.setdefault(f"{measure.name}: {term}", []).append(measure)
                if positive and name != "RMST":
                    ratios = map(estimate, self._against_natural_course(cells))
                    own += [fraction_from(row, "PAF") for row in ratios if row.method != UNDEFINED]
                rows += [replace(row, group=group) for row in own]
        return rows + [
            vector.test(term, measures, "heterogeneity", alike=True)
            for term, measures in across_groups.items()
            if len(measures) > 1
        ]

    def _against_natural_course(self, cells: list[LinearForm]) -> list[Measure]:
        names = list(self.scenarios)
        natural = next((i for i, name in enumerate(names) if not self.scenarios[name]), None)
        if natural is None:
            return []
        return [
            comparison(f"{name} vs {names[natural]}", "RR", cells[i], cells[natural])
            for i, name in enumerate(names)
            if i != natural
        ]


def note_rows(rows: list[Estimate], notes: Notes) -> None:
    needed = {(r.term, r.time, r.group) for r in rows if r.measure in ("NNT", "NNH")}
    for row in rows:
        has_number = row.measure == "RD" and (row.term, row.time, row.group) in needed
        if has_number and (text := spans_zero_text(row)):
            notes.add(text)
    if groups := {value_name(r.group): None for r in rows if r.method == NOT_ESTIMABLE}:
        notes.warn(
            f"Not estimable in group {listing(groups)}, which under some scenario has no events "
            "or only events. The heterogeneity tests leave it out."
        )
    unlimited = (r for r in rows if math.isnan(r.lower) and r.method != NOT_ESTIMABLE)
    if any(row.measure != "heterogeneity" for row in unlimited):
        notes.add("Rows without limits are fixed by the model, or compare risks of zero.")
