"""Which people each period's regression is fitted to, and predicts for."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epimodels.arrays import Array
from epimodels.effects.longitudinal.cohort import Cohort
from epimodels.effects.longitudinal.iterated import Step
from epimodels.effects.nuisance import Whitening
from epimodels.errors import EstimationError
from epimodels.labels import value_name


class Steps:
    """`x` is the observed design, and `changed` that under each strategy in `names`."""

    def __init__(
        self, cohort: Cohort, x: Array, changed: Sequence[Array], names: Sequence[str]
    ) -> None:
        self.cohort, self.x, self.changed, self.names = cohort, x, changed, names
        self._earlier: dict[int, list[Step]] = {}
        person = cohort.panel.person
        self._continues = np.append(person[1:] == person[:-1], False)

    def chain(self, period: int) -> list[Step]:
        cohort, rows = self.cohort, self._rows(period)
        seen = rows[~np.isnan(cohort.y[rows])]
        last = self._step(period, seen, rows, seen)
        return [last, *(step for k in reversed(range(period)) for step in self._before_the_last(k))]

    def _rows(self, period: int) -> Array:
        return np.flatnonzero(self.cohort.panel.period == period)

    def _before_the_last(self, period: int) -> list[Step]:
        if period not in self._earlier:
            cohort, rows = self.cohort, self._rows(period)
            ended, staying = rows[cohort.ends[rows]], rows[self._continues[rows]]
            steps, known = [], staying
            if len(ended):
                known = rows[~np.isnan(cohort.y[rows])]
                leaving = known[~cohort.ends[known] & ~self._continues[known]]
                # Those last seen alive must stay in the fit, or this period's events would count
                # for too much. They get the future of people like them who were followed on.
                if len(leaving):
                    steps.append(
                        self._step(period, staying, leaving, leaving[:0], as_observed=True)
                    )
            self._earlier[period] = [*steps, self._step(period, known, rows, ended)]
        return self._earlier[period]

    def _step(
        self,
        period: int,
        fitted: Array,
        predicted: Array,
        settled: Array,
        as_observed: bool = False,
    ) -> Step:
        panel, when = self.cohort.panel, value_name(self.cohort.panel.times[period])
        whitening = Whitening.of(self.x[fitted])
        changed: list[Array] = []
        for name, x in zip(self.names, self.changed, strict=True):
            own = (self.x if as_observed else x)[predicted]
            if whitening.is_unseen(own).any():
                raise EstimationError(
                    f"in period {when}, {name!r} needs a history that nobody followed on from "
                    "there has, so the model cannot predict it; simplify the formula, merge "
                    "periods or sparse levels, or choose another strategy"
                )
            changed.append(changed[0] if as_observed and changed else whitening(own))
        step = Step(
            settled, self.cohort.y[settled], fitted, whitening(self.x[fitted]), predicted, changed
        )
        return replace(
            step, **{k: panel.person[getattr(step, k)] for k in ("settled", "fitted", "predicted")}
        )
