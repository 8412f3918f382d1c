"""What a survey's design tells each analysis."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from epimodels.arrays import Array, ones
from epimodels.errors import InputError, plural
from epimodels.formula.absorption import is_constant_within
from epimodels.inference.linearized import Linearized, Stage
from epimodels.inference.replicated import Replicated, ReplicateWeights
from epimodels.inference.sampling import Sampling, Units
from epimodels.origins.origin import Weighting


@dataclass(frozen=True, eq=False)
class SurveyDesign(Weighting):
    """There are no `stages` if the replicates came with the data."""

    column: str
    weights: Array
    stages: tuple[Stage, ...]
    lonely: str
    replicates: ReplicateWeights | None
    method: str | None
    settings: str

    noun = "a survey"
    limits = "design-based Wald"

    def sampling(self, units: Units, rows: Array) -> Sampling:
        psus = (stage.unit[rows] for stage in self.stages[:1])
        if units.cluster is not None and not all(
            is_constant_within(p, units.cluster) for p in psus
        ):
            raise InputError(
                "a person or matched set has rows in several PSUs, which the survey takes as "
                "independent; name the person or the set, or something larger, in psu="
            )
        sampling = self._of(units.freq, units.weights, rows)
        if not sampling.df:
            raise InputError(
                "the rows analysed lie in one PSU of each stratum, which leaves the design no "
                "degrees of freedom; widen the domain"
            )
        return sampling

    def _of(self, freq: Array, weights: Array, rows: Array) -> Sampling:
        if self.replicates is None:
            return Linearized(freq, weights, rows, self.stages, self.lonely)
        return Replicated(freq, weights, rows, self.replicates)

    def check_keywords(self, keywords: Mapping[str, Any]) -> None:
        for name in ("weights", "cluster", "freq", "set_freq"):
            if keywords.get(name) is not None:
                raise InputError(
                    f"{name}= does not apply to a survey, whose rows are sampled people with "
                    "their own weights and PSUs; leave it out"
                )

    def unestimated(self, rows: Array) -> Array:
        return self.weights[rows]

    def facts(self, rows: Array) -> dict[str, float]:
        facts = {"population": float(self.weights[rows].sum())}
        rows = rows[self.weights[rows] > 0]
        if self.stages:
            facts["PSUs"], facts["strata"] = self.stages[0].counts(rows)
        if self.replicates is not None:
            facts["replicates"] = len(self.replicates.scales)
        df = self._of(ones(len(rows)), self.weights[rows], rows).df if len(rows) else 0
        return facts | {"degrees of freedom": df or 0}

    def sentence(self, rows: Array) -> str:
        facts, how = self.facts(rows), "Taylor linearization"
        if self.replicates is not None:
            how = f"{len(self.replicates.scales):,} {self.method} replicates"
        if self.stages:
            strata = "1 stratum" if facts["strata"] == 1 else f"{facts['strata']:,} strata"
            how += f" of {plural(facts['PSUs'], 'PSU')} in {strata}"
            how += ", with a finite-population correction" * bool(np.any(self.stages[0].fraction))
        return (
            f"Estimates were weighted by {self.column}, with variances from {how}, and t limits "
            f"on the design's {facts['degrees of freedom']:,.0f} degrees of freedom."
        )
