"""The variance of an analysis whose weights were estimated."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from epimodels.arrays import Array
from epimodels.effects.weights import effective_size
from epimodels.errors import InputError, listing
from epimodels.formula.absorption import is_constant_within
from epimodels.formula.sample import Sample
from epimodels.formula.syntax import Formula
from epimodels.inference.sampling import Influence, Sampling, Units, group_sums
from epimodels.notes import Notes
from epimodels.origins.origin import Weighting
from epimodels.study.weighting.models import WeightModel


@dataclass(frozen=True)
class Stacked(Sampling):
    """`everyone` is how the people behind the weights were sampled. `places` locate these rows
    among them, so that the censored, who are in no analysis, still count in its variance."""

    freq: Array
    weights: Array
    df: float | None
    places: Array
    everyone: Sampling
    model: WeightModel

    draws_weights = True

    @property
    def count(self) -> int:
        return self.everyone.count

    @property
    def noun(self) -> str:
        return self.everyone.noun

    @property
    def testable(self) -> float:
        return self.df or self.everyone.testable

    def covariance(self, influence: Influence) -> Array:
        """A person's influence is their own weighted value, plus their effect on all weights."""
        base = self.everyone.weights
        totals = group_sums(self, influence, self.places, len(base)) @ influence.loadings
        whole = totals / base[:, None] + self.model.influence(totals)
        return self.everyone.covariance(Influence.of(whole))

    @cached_property
    def _estimated(self) -> Array:
        return self.model.weights()

    def _with_new_weights(self, freq: Array) -> Array:
        with np.errstate(all="ignore"):
            again = self.model.refitted(freq * self.everyone.weights).weights() / self._estimated
            return self.freq * np.where(freq > 0, freq * again, 0)[self.places]

    def replicated(self, statistic: Callable[[Array], Array], centre: Array) -> Array | None:
        return self.everyone.replicated(lambda f: statistic(self._with_new_weights(f)), centre)

    def check_resampling(self, bca: bool) -> None:
        if bca:
            raise InputError("ci='bca' does not apply to estimated weights; use ci='bootstrap'")
        self.everyone.check_resampling(bca)

    def draw(self, rng: np.random.Generator) -> Array:
        return self._with_new_weights(self.everyone.draw(rng))

    def take(self, rows: Array) -> Self:
        kept = {name: getattr(self, name)[rows] for name in ("freq", "weights", "places")}
        return replace(self, df=self.everyone.take(kept["places"]).df, **kept)


@dataclass(frozen=True, eq=False)
class EstimatedWeights(Weighting):
    """`rows` are the numbers of the people behind the weights, and `people` their clusters and
    sampling weights. `survey` is their design, if they have one. `columns` are all that the weights
    depend on, among them those of the `exposure` and its `confounders`."""

    column: str
    settings: str
    description: str
    rows: Array
    people: Units
    cluster: str | None
    survey: Weighting | None
    model: WeightModel
    population: str
    columns: tuple[str, ...]
    exposure: tuple[str, ...] = ()
    confounders: tuple[str, ...] = ()

    noun = "weighted data"
    limits = "stacked-sandwich Wald"
    is_estimated = True

    @property
    def covariates(self) -> tuple[str, ...]:
        return self.columns

    @property
    def target(self) -> str:
        return self.population

    def cautions(self, formula: Formula, sample: Sample, notes: Notes) -> None:
        for label in sample.outcomes_among(formula, self.confounders):
            notes.warn(
                f"The weights balance the outcome, {label}, which removes the effect on it; leave "
                "it out of the formula in em.ipw."
            )
        used = {name for code in formula.factors for name in sample.expressions[code].columns}
        if formula.terms and self.exposure and used.isdisjoint(self.exposure):
            notes.warn(
                f"The weights adjust only the effect of {listing(self.exposure)}, which is not "
                "in this formula; give em.ipw the model of this exposure."
            )

    def _places(self, rows: Array) -> Array:
        return np.searchsorted(self.rows, rows)

    def sampling(self, units: Units, rows: Array) -> Sampling:
        places, df = self._places(rows), None
        everyone: Sampling = self.people
        if self.survey is not None:
            df = self.survey.sampling(units, rows).df
            everyone = self.survey.sampling(self.people, self.rows)
        elif units.cluster is not None:
            own = places if self.people.cluster is None else self.people.cluster[places]
            if not is_constant_within(own, units.cluster):
                raise InputError(
                    "the weights took as independent some rows that this analysis groups; give "
                    "em.ipw the person, set or cluster as cluster="
                )
        return Stacked(units.freq, units.weights, df, places, everyone, self.model)

    def check_keywords(self, keywords: Mapping[str, Any]) -> None:
        if self.survey is not None:
            self.survey.check_keywords(keywords)
        if keywords.get("weights"):
            raise InputError(
                "data from em.ipw carry their own weights; for sampling weights give em.ipw a "
                "survey"
            )
        if any(keywords.get(name) for name in ("freq", "set_freq", "trials")):
            raise InputError(
                "em.ipw took each row as one person; give it a row for each, not counts"
            )

    def unestimated(self, rows: Array) -> Array:
        return self.people.weights[self._places(rows)]

    def facts(self, rows: Array) -> dict[str, float]:
        weights = self.model.weights()[self._places(rows)]
        return {
            **({} if self.survey is None else self.survey.facts(rows)),
            "smallest weight": weights.min(),
            "mean weight": weights.mean(),
            "largest weight": weights.max(),
            "effective sample size": effective_size(weights * self.unestimated(rows)),
        }

    def sentence(self, rows: Array) -> str:
        clustered = f", clustered by {self.cluster}," if self.cluster else ""
        design = "" if self.survey is None else f" {self.survey.sentence(rows)}"
        return f"{self.description} Variances{clustered} allow for their estimation.{design}"
