"""One imputation, by substantive-model-compatible chained equations (Bartlett and others 2015).

Each incomplete covariate x is drawn in turn, given the other covariates z and the outcome y, from

    p(x | z, y)  proportional to  p(x | z) p(y | x, z)

The second factor is the analysis model itself, with its products, splines and censoring.
"""

from dataclasses import dataclass

import numpy as np

from epimodels.arrays import Array
from epimodels.data.columns import MOST_CODED_LEVELS, Column, is_categorical
from epimodels.formula.design import Design, Rows
from epimodels.shared_state import one_blas_thread
from epimodels.study.imputation.covariates import CovariateModel, Levels, Measurement
from epimodels.study.imputation.outcomes import Drawn, Outcome


@dataclass(frozen=True)
class Incomplete:
    """A covariate's observed `values` in order, and each row's place among them, or -1.

    `donors` has a row that holds each value.
    """

    name: str
    values: Column
    places: Array
    donors: Array

    @property
    def missing(self) -> Array:
        return np.flatnonzero(self.places < 0)

    @property
    def has_levels(self) -> bool:
        return is_categorical(self.values) or len(self.values) <= MOST_CODED_LEVELS

    @property
    def numbers(self) -> Array:
        """The values, with categories as 1, 2, 3 and so on."""
        return np.arange(1.0, len(self.values) + 1) if is_categorical(self.values) else self.values


@dataclass(frozen=True)
class Problem:
    """What every chain starts from. `rows` have any observed value in each missing cell.

    `extra` columns, such as a survey's, enter every model beside the design's.
    """

    design: Design
    rows: Rows
    extra: Array
    outcomes: tuple[Outcome, ...]
    incomplete: tuple[Incomplete, ...]
    iterations: int
    seed: int


@dataclass(frozen=True)
class Imputation:
    """For each incomplete covariate: the places of its imputed values, and their running mean."""

    places: list[Array]
    means: Array


class _Step:
    """The columns of the matrix that one covariate changes, and its model given the others."""

    model: CovariateModel

    def __init__(self, problem: Problem, covariate: Incomplete) -> None:
        design, self.covariate, self.missing = problem.design, covariate, covariate.missing
        self.held = covariate.places.copy()
        self.factors = {
            code: factor
            for code, factor in design.factors.items()
            if covariate.name in factor.expression.columns
        }
        uses = np.array([any(p.code in self.factors for p in c.parts) for c in design.columns])
        self.own, self.design = np.flatnonzero(uses), design.with_columns(np.flatnonzero(uses))
        self.others = np.flatnonzero(np.append(~uses, np.ones(problem.extra.shape[1], bool)))
        # A function of this covariate alone is worked out once for each value.
        self.tables = {
            code: factor.evaluate({covariate.name: covariate.values})
            for code, factor in self.factors.items()
            if len(factor.expression.columns) == 1
        }

    def learn(self, x: Array) -> None:
        covariate, values = self.covariate, self.covariate.values
        if covariate.has_levels:
            is_ordered = not is_categorical(values) or values.ordered
            self.model = Levels(x[:, self.others], len(values), is_ordered)
        else:
            observed = np.flatnonzero(covariate.places >= 0)
            self.model = Measurement(x[:, self.others], self.held, observed, values)

    def given(self, people: Rows, places: Array) -> Rows:
        """The people who lack this covariate, with those values of it."""
        values = {code: table[places] for code, table in self.tables.items()}
        columns = people.columns
        if len(values) < len(self.factors):
            columns = columns | {self.covariate.name: self.covariate.values[places]}
        for code in self.factors.keys() - values.keys():
            values[code] = self.factors[code].evaluate(columns)
        return Rows(columns, people.values | values, people.size)


class _Chain:
    def __init__(self, problem: Problem, number: int) -> None:
        self.problem, self.rng = problem, np.random.default_rng([problem.seed, number])
        self.rows = problem.rows.take(np.arange(problem.rows.size))
        self.x = np.asfortranarray(np.hstack([problem.design.matrix(self.rows), problem.extra]))
        self.centre, self.spread = self.x.mean(axis=0), self.x.std(axis=0)
        self.centre[0], self.spread[self.spread == 0] = 0, 1
        self.x = (self.x - self.centre) / self.spread
        self.steps = [_Step(problem, covariate) for covariate in problem.incomplete]
        for step in self.steps:
            start = self.rng.choice(step.held[step.held >= 0], len(step.missing))
            self._assign(step, self.rows.take(step.missing), start)
        for step in self.steps:
            step.learn(self.x)
        self.posteriors = [outcome.posterior(self.x) for outcome in problem.outcomes]

    def _columns(self, step: _Step, people: Rows) -> Array:
        return (step.design.matrix(people) - self.centre[step.own]) / self.spread[step.own]

    def _assign(self, step: _Step, people: Rows, places: Array) -> None:
        people, missing = step.given(people, places), step.missing
        step.held[missing] = places
        self.rows.columns[step.covariate.name][missing] = step.covariate.values[places]
        for code in step.factors:
            self.rows.values[code][missing] = people.values[code]
        self.x[np.ix_(missing, step.own)] = self._columns(step, people)

    def sweep(self) -> list[float]:
        pairs = zip(self.problem.outcomes, self.posteriors, strict=True)
        drawn = [outcome.draw(self.x, posterior, self.rng) for outcome, posterior in pairs]
        for step in self.steps:
            self._update(step, drawn)
        return [step.covariate.numbers[step.held[step.missing]].mean() for step in self.steps]

    def _update(self, step: _Step, drawn: list[Drawn]) -> None:
        missing, people, others = step.missing, self.rows.take(step.missing), self.x[:, step.others]
        candidates, chances = step.model.candidates(others, step.held, missing, self.rng)
        thetas = np.column_stack([each.theta for each in drawn])
        rest = others[missing] @ thetas[step.others]
        # The largest of log chances plus Gumbel noise is a draw in proportion to the chances.
        scores = chances + self.rng.gumbel(size=candidates.shape)
        for score, places in zip(scores, candidates, strict=True):
            eta = rest + self._columns(step, step.given(people, places)) @ thetas[step.own]
            score += sum(each.loglik(missing, eta[:, j]) for j, each in enumerate(drawn))
        best = np.argmax(np.nan_to_num(scores, nan=-np.inf), axis=0)
        step.model.tune(best)
        self._assign(step, people, candidates[best, np.arange(len(missing))])


def run_chain(problem: Problem, number: int) -> Imputation:
    """It depends on the seed and its number alone, not on which worker runs it."""
    with one_blas_thread, np.errstate(all="ignore"):
        chain = _Chain(problem, number)
        means = np.array([chain.sweep() for _ in range(problem.iterations)])
    return Imputation([step.held[step.missing].astype(np.int32) for step in chain.steps], means)
