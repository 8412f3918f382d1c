"""One group's Kaplan-Meier or Aalen-Johansen curve, and what its uncertainty needs.

At the event times k, h is the hazard of any event and h1 that of the one of interest:

    S(k) = product of (1 - h),   F(k) = sum of S(k - 1) h1

With no competing event, F = 1 - S.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epimodels.arrays import Array


@dataclass(frozen=True)
class FollowUp:
    """A row is at risk at the `times` from number `begin` up to, but not including, `end`.

    `cause` is 0 if it is then censored, 1 for the event and 2 for a competing one.
    """

    origin: float
    times: Array
    begin: Array | None
    end: Array
    cause: Array

    def curve(self, weight: Array) -> "Curve":
        def at_each(places: Array, values: Array) -> Array:
            return np.bincount(places, values, len(self.times) + 1)

        net = at_each(self.end, weight)
        if self.begin is not None:
            net -= at_each(self.begin, weight)
        at_risk = np.cumsum(net[::-1])[::-1][1:]
        ended = np.flatnonzero(self.cause)
        events, own = (
            at_each(self.end[ended], weight[ended] * k)[1:] for k in (1, self.cause[ended] == 1)
        )
        at_risk = np.where(events > 0, at_risk, 1)
        # Rounding must not leave anyone alive after the last one at risk has failed.
        at_risk = np.where(events > at_risk * (1 - 1e-11), np.maximum(events, 1e-300), at_risk)
        return Curve(self.origin, self.times, at_risk, events / at_risk, own / at_risk)

    def influence(self, curve: "Curve", of_any: Array, of_own: Array) -> Array:
        """Each row's influence on quantities with those slopes in h and h1, a column each."""
        zero = np.zeros((1, of_any.shape[1]))
        of_any, of_own = (slopes / curve.at_risk[:, None] for slopes in (of_any, of_own))
        expected = of_any * curve.hazard[:, None] + of_own * curve.own[:, None]
        spent = np.vstack([zero, np.cumsum(expected, axis=0)])
        result = (0 if self.begin is None else spent[self.begin]) - spent[self.end]
        ended = np.flatnonzero(self.cause)
        step = self.end[ended] - 1
        result[ended] += of_any[step] + of_own[step] * (self.cause[ended] == 1)[:, None]
        return result


@dataclass(frozen=True)
class Curve:
    origin: float
    times: Array
    at_risk: Array
    hazard: Array
    own: Array

    @cached_property
    def survival(self) -> Array:
        """From time zero, and then after each event time."""
        return np.append(1, np.cumprod(1 - self.hazard))

    @cached_property
    def risk(self) -> Array:
        if np.array_equal(self.own, self.hazard):
            return 1 - self.survival
        return np.append(0, np.cumsum(self.survival[:-1] * self.own))

    @cached_property
    def _odds(self) -> Array:
        """1 / (1 - h), or 0 where nobody survives, since nothing then follows."""
        return np.divide(1, 1 - self.hazard, out=np.zeros(len(self.hazard)), where=self.hazard < 1)

    def steps(self, times: Array) -> Array:
        # Widened by rounding error, so that 0.3 includes an event at 0.1 + 0.2.
        return np.searchsorted(self.times, times * (1 + 1e-12), "right")

    def risk_slopes(self, times: Array) -> tuple[Array, Array]:
        reached = np.arange(len(self.times))[:, None] < self.steps(times)
        later = self.risk[self.steps(times)] - self.risk[1:, None]
        return -later * self._odds[:, None] * reached, self.survival[:-1, None] * reached

    @cached_property
    def _areas(self) -> Array:
        widths = np.diff(self.times, prepend=self.origin)
        return np.append(0, np.cumsum(self.survival[:-1] * widths))

    def mean(self, times: Array) -> Array:
        """The restricted mean: the area under S from the origin."""
        steps = self.steps(times)
        since = times - np.append(self.origin, self.times)[steps]
        return self._areas[steps] + self.survival[steps] * since

    def mean_slopes(self, times: Array) -> tuple[Array, Array]:
        reached = np.arange(len(self.times))[:, None] < self.steps(times)
        later = self.mean(times) - self._areas[1:, None]
        return -later * self._odds[:, None] * reached, np.zeros(reached.shape)

    def covariance(self, of_any: Array, of_own: Array) -> Array:
        """Greenwood's, from the multinomial outcome of those at risk at each time."""
        if_own, expected = (
            of_any + of_own,
            of_any * self.hazard[:, None] + of_own * self.own[:, None],
        )
        other = (self.hazard - self.own) / self.at_risk
        squares = (if_own.T * (self.own / self.at_risk)) @ if_own + (of_any.T * other) @ of_any
        return squares - (expected.T / self.at_risk) @ expected

    def risk_errors(self) -> Array:
        """The same standard error of F at every time, by running sums."""
        before, risk = self.survival[:-1], self.risk[1:]
        squared = self.hazard * self._odds / self.at_risk
        if np.array_equal(self.own, self.hazard):
            return self.survival * np.sqrt(np.append(0, np.cumsum(squared)))
        mixed = before * self.own / self.at_risk
        variance = (
            np.cumsum(before * mixed * (1 - self.own) + 2 * mixed * risk + squared * risk**2)
            - 2 * risk * np.cumsum(mixed + squared * risk)
            + risk**2 * np.cumsum(squared)
        )
        return np.append(0, np.sqrt(np.maximum(variance, 0)))
