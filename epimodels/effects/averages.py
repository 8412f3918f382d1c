"""The average prediction for one group under one scenario, with its derivatives."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from epimodels.arrays import Array, blocks, combinations, members_by_code
from epimodels.formula.design import Rows
from epimodels.likelihoods.cox import Hazard
from epimodels.likelihoods.risk_sets import RiskSets
from epimodels.models.cox.follow_up import reach
from epimodels.models.cox.interpolation import Grid
from epimodels.models.model import Model

_CELLS_AT_ONCE = 200_000


@dataclass(frozen=True)
class State:
    """One model's estimates. A Cox model's include its baseline hazard."""

    theta: Array
    hazard: Hazard | None = None
    sets: RiskSets | None = None


@dataclass(frozen=True)
class Average:
    """`value` is the sum of weight * `totals` over the sum of weight * `sizes`.

    The slopes, one for each model, are its derivatives in the coefficients and hazard increments.
    """

    value: float
    totals: Array
    sizes: Array | float = 1.0
    theta_slopes: Sequence[Array] = ()
    hazard_slopes: Sequence[Array] = ()

    def influence(self, weight: Array) -> Array:
        """How much each person moves the average by being in the population."""
        return (self.totals - self.value * self.sizes) / np.sum(weight * self.sizes)


class GlmCell:
    def __init__(self, models: Sequence[Model], rows: Sequence[Rows]) -> None:
        (model,), (people,) = models, rows
        assert model.kind.family is not None
        self.family, self.rotation = model.kind.family, model.basis.rotation
        # Rotating the coefficients and the gradient costs far less than rotating every row.
        self.x = model.design.matrix(people)
        self.x -= model.basis.centre
        self.offset, self.time = model.offset_and_time(people)

    def averages(
        self, states: Sequence[State], weight: Array, times: Sequence[float | None], slopes: bool
    ) -> Iterator[list[Average]]:
        eta = self.x @ (self.rotation @ states[0].theta)
        mean = self.family.mean(eta if self.offset is None else eta + self.offset)
        share = weight * self.time
        share /= share.sum()
        gradient = [(share * self.family.slope(mean)) @ self.x @ self.rotation] if slopes else []
        yield [Average(share @ mean, mean * self.time, self.time, gradient)]


class SurvivalCell:
    """Risks from the first model, with any others competing, and the restricted mean if wanted."""

    def __init__(self, models: Sequence[Model], rows: Sequence[Rows], with_mean: bool) -> None:
        pairs = list(zip(models, rows, strict=True))
        self.x = [model.matrix(people) for model, people in pairs]
        self.offsets = [model.design.offset(people) for model, people in pairs]
        self.strata = [model.design.stratum(people) for model, people in pairs]
        self.members = members_by_code(combinations(self.strata, rows[0].size)[0])
        start = models[0].sample.start
        self.origin = 0.0 if start is None else float(start.min())
        self.with_mean = with_mean

    def averages(
        self, states: Sequence[State], weight: Array, times: Sequence[float | None], slopes: bool
    ) -> Iterator[list[Average]]:
        """For each time: the risk, then the restricted mean."""
        eta = np.column_stack(
            [
                x @ state.theta + (0 if offset is None else offset)
                for x, state, offset in zip(self.x, states, self.offsets, strict=True)
            ]
        )
        share = weight / weight.sum()
        pools = [
            _Pool(states, [strata[m[0]] for strata in self.strata], eta[m], share[m], self.origin)
            for m in self.members
        ]
        for time in times:
            assert time is not None
            yield [
                self._average(pools, share, time, restricted_mean, slopes)
                for restricted_mean in (False, True)[: 1 + self.with_mean]
            ]

    def _average(
        self, pools: list["_Pool"], share: Array, time: float, restricted_mean: bool, slopes: bool
    ) -> Average:
        each = np.empty((len(share), 1 + len(self.x)))
        by_hazard = [np.zeros(size) for size in pools[0].hazard_sizes]
        for pool, members in zip(pools, self.members, strict=True):
            each[members] = pool.predict(time, restricted_mean, by_hazard if slopes else None)
        by_theta = [(share * each[:, 1 + c]) @ x for c, x in enumerate(self.x)] if slopes else []
        return Average(float(share @ each[:, 0]), each[:, 0], 1.0, by_theta, by_hazard)


class _Pool:
    """People who share a baseline hazard for every cause."""

    def __init__(
        self, states: Sequence[State], strata: list[int], eta: Array, share: Array, origin: float
    ) -> None:
        self.eta, self.share, self.origin = eta, share, origin
        own, self.parts, self.hazard_sizes = [], [], []
        for state, stratum in zip(states, strata, strict=True):
            assert state.sets is not None and state.hazard is not None
            part = state.sets.of_stratum(stratum)
            own.append((state.sets.times[part], state.hazard.increments[part]))
            self.parts.append(part)
            self.hazard_sizes.append(len(state.sets.times))
        self.times = np.unique(np.concatenate([times for times, _ in own]))
        self.places = [np.searchsorted(self.times, times) for times, _ in own]
        self.increments = np.zeros((len(states), len(self.times)))
        for cause, (_, increments) in enumerate(own):
            self.increments[cause, self.places[cause]] = increments
        self._grid: tuple[Grid, Array] | None = None

    def predict(self, time: float, restricted_mean: bool, by_hazard: list[Array] | None) -> Array:
        """Each person's value and its derivatives in eta. Adds the pool's part to `by_hazard`."""
        count = int(np.searchsorted(self.times, reach(time), "right"))
        slopes = np.zeros_like(self.increments)
        if len(self.parts) == 1 and not restricted_mean:
            relative = np.exp(self.eta[:, 0])
            hazard = relative * self.increments[0, :count].sum()
            survival = np.exp(-hazard)
            slopes[0, :count] = self.share @ (relative * survival)
            each = np.column_stack([-np.expm1(-hazard), hazard * survival])
        else:
            edges = np.concatenate([[min(self.origin, time)], self.times[:count], [time]])
            widths = np.diff(edges) if restricted_mean else None
            each = self._over_time(count, widths, None if by_hazard is None else slopes)
        for cause, total in enumerate(by_hazard or ()):
            total[self.parts[cause]] += slopes[cause, self.places[cause]]
        return each

    def _over_time(self, count: int, widths: Array | None, slopes: Array | None) -> Array:
        if self._grid is None:
            grid = Grid(self.eta)
            self._grid = grid, grid.collect(self.share)
        grid, weight = self._grid
        increments = self.increments[:, :count]
        values = np.zeros((len(grid.nodes), 1 + len(increments)))
        for rows in blocks(len(values), max(1, _CELLS_AT_ONCE // max(count, 1))):
            relative = np.exp(grid.nodes[rows])
            step = relative @ increments
            if widths is None:
                values[rows, 0], by_step = _incidence(
                    step, relative[:, :1] * increments[0], slopes is not None
                )
            else:
                values[rows, 0], by_step = _restricted_mean(step, widths, slopes is not None)
            if slopes is None:
                continue
            for cause in range(len(increments)):
                slope = by_step[min(cause, 1)]
                values[rows, 1 + cause] = relative[:, cause] * (slope @ increments[cause])
                slopes[cause, :count] += (weight[rows] * relative[:, cause]) @ slope
        return grid.spread(values)


def _from_here_on(values: Array) -> Array:
    return np.cumsum(values[:, ::-1], axis=1)[:, ::-1]


def _restricted_mean(step: Array, widths: Array, slopes: bool) -> tuple[Array, list[Array]]:
    """The area under survival, and its derivatives in the first cause's and any other's steps."""
    areas = np.exp(-np.cumsum(step, axis=1)) * widths[1:]
    return widths[0] + areas.sum(axis=1), [-_from_here_on(areas)] * 2 if slopes else []


def _incidence(step: Array, own: Array, slopes: bool) -> tuple[Array, list[Array]]:
    """The first cause's cumulative incidence, with derivatives as in `_restricted_mean`.

    Each drop in survival is shared among the causes in proportion to their hazards, so the
    incidences add up to exactly 1 - exp(-H), however heavy the ties.
    """
    before = np.exp(step - np.cumsum(step, axis=1))
    step = np.maximum(step, 1e-300)
    lost = -np.expm1(-step)
    failing = lost / step
    gains = before * own * failing
    if not slopes:
        return gains.sum(axis=1), []
    bend = np.where(step < 1e-5, step / 3 - 0.5, (1 - lost - failing) / step)
    any_cause = before * own * bend - _from_here_on(gains) + gains
    return gains.sum(axis=1), [any_cause + before * failing, any_cause]
