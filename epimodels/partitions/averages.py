"""A GLM's predictions under each scenario, averaged over partitions, and their covariance."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epimodels.arrays import Array
from epimodels.data.columns import is_categorical
from epimodels.effects.exposures import Exposure, discrete_levels
from epimodels.effects.standardization.population import Population, under
from epimodels.errors import InputError
from epimodels.formula.design import Rows
from epimodels.inference.sampling import Units
from epimodels.models.averaging import Average
from epimodels.models.refitting import Parameters
from epimodels.models.solved import SolvedModel
from epimodels.notes import Notes
from epimodels.partitions.columns import Labels
from epimodels.partitions.data import Piece, PieceTask, Scaled
from epimodels.sums import Largest


@dataclass(frozen=True)
class Averager:
    """`model` holds the outline. `by_labels` reads a `by` column that the model does not use."""

    model: SolvedModel
    scenarios: Sequence[Mapping[str, Any]]
    population: str
    exposure: Exposure | None
    by: str | None
    by_labels: Labels | None

    def members(self, block: Piece) -> Array:
        if self.population == "all" or self.exposure is None:
            return np.arange(block.rows.size)
        codes = self.exposure.codes(block.rows.columns)
        return np.flatnonzero(codes > 0 if self.population == "exposed" else codes == 0)

    def people(self, block: Piece) -> Population | None:
        members = self.members(block)
        if not len(members):
            return None
        sample, rows = block if len(members) == block.rows.size else block.take(members)
        if self.by is not None and self.by_labels is not None:
            groups = self.by_labels(sample.others[self.by].iloc[sample.positions])
            rows = replace(rows, columns=rows.columns | {self.by: groups})
        units, dates = Units(sample.freq, sample.weights), sample.clocks.items()
        clocks = tuple((name, clock) for name, clock in dates if clock.is_date)
        return Population(
            "", (rows,), units, members, sample.others, sample.positions, clocks=clocks
        )

    def changed(self, people: Population) -> list[Rows]:
        return [under(scenario, [self.model], people)[0] for scenario in self.scenarios]

    def averages(
        self, people: Population, changed: list[Rows]
    ) -> Iterator[tuple[Any, Array, list[Average]]]:
        """Each group, its rows, and its average under each scenario."""
        averaging, theta = self.model.kind.averaging([self.model]), [Parameters(self.model.theta)]
        for group, members in people.groups(self.by, Notes()).items():
            is_whole, weight = len(members) == people.size, people.weight[members]
            own = (rows if is_whole else rows.take(members) for rows in changed)
            cells = (averaging.cell([rows], False) for rows in own)
            yield group, members, [next(c.averages(theta, weight, [None], True))[0] for c in cells]

    def sums(self, people: Population, changed: list[Rows]) -> dict[Any, tuple[Any, ...]]:
        """By group: the rows, their size, the totals and slopes by scenario, and the extremes."""
        found = {}
        for group, members, averages in self.averages(people, changed):
            size = np.sum(people.weight[members] * averages[0].sizes)
            totals = np.array([[each.value, *each.theta_slopes[0]] for each in averages]) * size
            ends = np.array([[-each.totals.min(), each.totals.max()] for each in averages])
            found[group] = len(members), size, totals, Largest(ends)
        return found

    def of_block(self, block: Piece) -> tuple[Any, ...] | None:
        people = self.people(block)
        if people is None:
            return None
        changed = self.changed(people)
        for scenario, rows in zip(self.scenarios, changed, strict=True):
            for name in (name for name, value in scenario.items() if callable(value)):
                self._require_row_wise(name, scenario[name], people, rows)
        return self.sums(people, changed), self.assigned(changed)

    def assigned(self, changed: list[Rows]) -> dict[tuple[int, str], Array]:
        """By scenario and column: the rows at each level, or within and beyond the range."""
        found = {}
        for number, rows in enumerate(changed):
            for name in self.scenarios[number]:
                if (levels := discrete_levels(self.model, name)) is not None:
                    codes = Exposure(name, levels, levels).codes(rows.columns)
                else:
                    seen, values = self.model.sample.columns[name], rows.columns[name]
                    codes = (values < seen.min()) | (values > seen.max())
                found[number, name] = np.bincount(codes, minlength=len(levels or (0, 1)))
        return found

    def _require_row_wise(self, name: str, rule: Any, people: Population, changed: Rows) -> None:
        """A row must get alone the value that it gets among others."""

        def numbers(rows: Rows) -> Array:
            values = rows.columns[name]
            return values.codes if is_categorical(values) else values

        given, before = numbers(changed), numbers(people.rows[0])
        keys = given, before, given - before
        for row in {int(pick(key)) for key in keys for pick in (np.argmin, np.argmax)}:
            own = np.array([row])
            alone = replace(
                people, rows=(people.rows[0].take(own),), positions=people.positions[own]
            )
            found = numbers(under({name: rule}, [self.model], alone)[0])[0]
            if not np.isclose(found, given[row], rtol=1e-10, atol=1e-13):
                raise InputError(
                    f"the rule for {name!r} is random or depends on other rows than its own, so it "
                    "would differ between partitions; write a mean or quantile as a number"
                )

    def in_population(
        self, people: Population, places: Mapping[Any, int], values: Array, sizes: Array
    ) -> Array:
        """How far each person moves each group's average under each scenario by being in it."""
        influence = np.zeros((people.size, *values.shape))
        for group, members, averages in self.averages(people, self.changed(people)):
            g = places[group]
            for s, each in enumerate(averages):
                influence[members, g, s] = (each.totals - values[g, s] * each.sizes) / sizes[g]
        return influence.reshape(people.size, -1)


def influence(
    scores: PieceTask, loadings: Array, sampled: PieceTask | None, block: Piece
) -> Scaled:
    """Each row's influence through the coefficients and, if `sampled`, as one of the people."""
    x, factor = scores(block)
    values = x.times(loadings) * factor[:, None]
    return Scaled.of(values if sampled is None else values + sampled(block))


def as_one_of_the_people(
    averager: Averager, places: Mapping[Any, int], values: Array, sizes: Array, block: Piece
) -> Array:
    result = np.zeros((block.rows.size, values.size))
    if (people := averager.people(block)) is not None:
        result[people.members] = averager.in_population(people, places, values, sizes)
    return result
