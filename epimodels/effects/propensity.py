"""The chance of each level of an exposure, and the weights that follow from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epimodels.arrays import Array
from epimodels.effects.nuisance import Whitening, chances, fit_chances
from epimodels.errors import EstimationError
from epimodels.formula.design import Design, Rows

_IMPOSSIBLE = 1e-9


@dataclass(frozen=True, eq=False)
class Propensity:
    """A logistic or multinomial model of `codes`, numbered from 0, on the columns x."""

    x: Array
    codes: Array
    count: int

    @staticmethod
    def of(design: Design, rows: Rows, codes: Array, count: int) -> "Propensity":
        x = design.matrix(rows)
        return Propensity(Whitening.of(x)(x), codes, count)

    @cached_property
    def held(self) -> Array:
        return self.codes == np.arange(self.count)[:, None]

    def fit(self, weight: Array, start: Array | None = None) -> "Chances":
        theta, bread = fit_chances(self.x, self.held[1:], weight, start)
        others, log_total = chances(theta.reshape(self.count - 1, -1) @ self.x.T)
        return Chances(self, theta, bread, np.vstack([np.exp(-log_total), others]))


@dataclass(frozen=True, eq=False)
class Chances:
    """`values` has a row for each level."""

    model: Propensity
    theta: Array
    bread: Array
    values: Array

    @property
    def own(self) -> Array:
        return self.values[self.model.codes, np.arange(self.values.shape[1])]

    def tilt(self, target: Array | str) -> tuple[Array, Array]:
        """Each row's share h in a target population, and the slopes of log(h / own chance) in its
        log odds. The target marks the levels whose people it consists of, or is "overlap"."""
        if isinstance(target, str):
            parts = 1 / np.maximum(self.values, 1e-300)
            share = 1 / parts.sum(axis=0)
        else:
            parts = self.values * target[:, None]
            share = parts.sum(axis=0)
        return share, (parts / np.maximum(parts.sum(axis=0), 1e-300) - self.model.held)[1:]

    def influence(self, slopes: Array, totals: Array) -> Array:
        """Each row's influence, through the coefficients, on the column sums of `totals`.

        `slopes` are the derivatives of each row's log total in its log odds.
        """
        x, width = self.model.x, self.model.x.shape[1]
        gradient = np.vstack([(x.T * slope) @ totals for slope in slopes])
        loadings = (self.bread @ gradient).reshape(len(slopes), width, -1)
        residuals = (self.model.held - self.values)[1:]
        parts = [r[:, None] * (x @ each) for r, each in zip(residuals, loadings, strict=True)]
        return np.sum(parts, axis=0)

    def require_positivity(
        self, share: Array, needed: Array, names: list[str], design: Design, rows: Rows
    ) -> None:
        """Everyone with a `share` in the target must have some chance of each `needed` level."""
        for level in np.flatnonzero(needed):
            lacking = (self.values[level] < _IMPOSSIBLE) & (share > 1e-4)
            if lacking.any():
                raise EstimationError(
                    f"positivity fails: {lacking.sum():,} rows, marked out by "
                    f"{_marker(design, rows, lacking)}, have no chance of {names[level]}; restrict "
                    "the data to those who have, or merge sparse levels"
                )


def _marker(design: Design, rows: Rows, marked: Array) -> str:
    """The column that best tells some rows from the rest."""
    x = design.matrix(rows)[:, 1:]
    gaps = abs(x[marked].mean(axis=0) - x.mean(axis=0)) / np.maximum(x.std(axis=0), 1e-300)
    return repr(design.columns[1 + int(np.argmax(gaps))].term)
