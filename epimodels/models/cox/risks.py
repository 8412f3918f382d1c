"""Risks, cumulative incidences and restricted means averaged over people, with derivatives."""

from collections.abc import Iterator, Sequence

import numpy as np

from epimodels.arrays import Array, blocks, combinations, members_by_code
from epimodels.formula.design import Rows
from epimodels.models.averaging import Average, Times
from epimodels.models.cox.follow_up import reach
from epimodels.models.cox.interpolation import Grid
from epimodels.models.refitting import Parameters
from epimodels.models.solved import SolvedModel

_CELLS_AT_ONCE = 200_000


class SurvivalCell:
    """Risks from the first model, with any others competing, and the restricted mean if wanted."""

    def __init__(
        self, models: Sequence[SolvedModel], rows: Sequence[Rows], with_mean: bool
    ) -> None:
        pairs = list(zip(models, rows, strict=True))
        self.x = [model.matrix(people) for model, people in pairs]
        self.offsets = [model.design.offset(people) for model, people in pairs]
        self.strata = [model.design.stratum(people) for model, people in pairs]
        self.shifts = [model.known_shift(people) for model, people in pairs]
        self.members = members_by_code(combinations(self.strata, rows[0].size)[0])
        start = models[0].sample.start
        self.origin = 0.0 if start is None else float(start.min())
        self.with_mean = with_mean

    def averages(
        self, parameters: Sequence[Parameters], weight: Array, times: Times, slopes: bool
    ) -> Iterator[list[Average]]:
        """For each time: the risk, then the restricted mean."""
        eta, shift = np.zeros((2, len(weight), len(parameters)))
        for c, own in enumerate(parameters):
            offset = self.offsets[c]
            eta[:, c] = self.x[c].times(own.theta) + (0 if offset is None else offset)
            found = own.shift(self.x[c], self.strata[c], self.shifts[c])
            shift[:, c] = 0 if found is None else np.where(weight > 0, found, 0)
        # People at a level with no events of some cause are pooled apart, with no hazard of it.
        spared, members = shift == -np.inf, self.members
        if spared.any():
            members = members_by_code(combinations([*self.strata, *spared.T], len(weight))[0])
            eta[spared] = 0
        share = weight / weight.sum()
        if (shift[~spared] != 0).any():
            share = share * np.nan
        pools = [
            _Pool(
                parameters,
                [strata[rows[0]] for strata in self.strata],
                spared[rows[0]],
                eta[rows],
                share[rows],
                self.origin,
            )
            for rows in members
        ]
        is_extreme = bool(spared[weight > 0, 0].all())
        for time in times:
            assert time is not None
            yield [
                self._average(pools, members, share, time, restricted_mean, slopes, is_extreme)
                for restricted_mean in (False, True)[: 1 + self.with_mean]
            ]

    def _average(
        self,
        pools: list["_Pool"],
        members: list[Array],
        share: Array,
        time: float,
        restricted_mean: bool,
        slopes: bool,
        is_extreme: bool,
    ) -> Average:
        each = np.empty((len(share), 1 + len(self.x)))
        by_hazard = [np.zeros(size) for size in pools[0].hazard_sizes]
        for pool, rows in zip(pools, members, strict=True):
            each[rows] = pool.predict(time, restricted_mean, by_hazard if slopes else None)
        by_theta = [x.totals(share * each[:, 1 + c]) for c, x in enumerate(self.x) if slopes]
        return Average(float(share @ each[:, 0]), each[:, 0], 1.0, by_theta, by_hazard, is_extreme)


class _Pool:
    """People who share a baseline hazard for every cause."""

    def __init__(
        self,
        parameters: Sequence[Parameters],
        strata: list[int],
        spared: Array,
        eta: Array,
        share: Array,
        origin: float,
    ) -> None:
        self.eta, self.share, self.origin = eta, share, origin
        own, self.parts, self.hazard_sizes = [], [], []
        for estimates, stratum, no_hazard in zip(parameters, strata, spared, strict=True):
            hazard = estimates.hazard
            assert hazard is not None
            part = slice(0) if no_hazard else hazard.sets.of_stratum(stratum)
            own.append((hazard.sets.times[part], hazard.increments[part]))
            self.parts.append(part)
            self.hazard_sizes.append(len(hazard.sets.times))
        self.times = np.unique(np.concatenate([times for times, _ in own]))
        self.places = [np.searchsorted(self.times, times) for times, _ in own]
        self.increments = np.zeros((len(parameters), len(self.times)))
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
    """The area under survival, and its derivatives in the first cause's and any other's steps.

    With a_k the hazard's step at event time k, from all causes, and w_k the wait to the next:

        RMST = w_0 + sum_k w_k exp(-(a_1 + ... + a_k))
    """
    areas = np.exp(-np.cumsum(step, axis=1)) * widths[1:]
    return widths[0] + areas.sum(axis=1), [-_from_here_on(areas)] * 2 if slopes else []


def _incidence(step: Array, own: Array, slopes: bool) -> tuple[Array, list[Array]]:
    """The first cause's cumulative incidence, with derivatives as in `_restricted_mean`.

    With a_k the hazard's step from all causes, b_k that from the first, and S_k the survival
    just before it:

        F = sum_k S_k b_k f(a_k),   where f(a) = (1 - exp(-a)) / a

    So each drop in survival is shared among the causes in proportion to their hazards, and the
    incidences add up to exactly 1 - exp(-H), however heavy the ties.
    """
    survival = np.exp(step - np.cumsum(step, axis=1))
    step = np.maximum(step, 1e-300)
    lost = -np.expm1(-step)
    failing = lost / step
    gains = survival * own * failing
    if not slopes:
        return gains.sum(axis=1), []
    failing_slope = np.where(step < 1e-5, step / 3 - 0.5, (1 - lost - failing) / step)
    later_gains = _from_here_on(gains) - gains
    # Any cause's step changes f at its own time, and lowers survival at all later ones.
    by_any_cause = survival * own * failing_slope - later_gains
    by_first_cause = by_any_cause + survival * failing
    return gains.sum(axis=1), [by_first_cause, by_any_cause]
