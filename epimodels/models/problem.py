"""A sample and a design, turned into a likelihood."""

from dataclasses import dataclass

import numpy as np

from epimodels.arrays import Array, ones
from epimodels.data.columns import levels_of
from epimodels.formula.design import Design, Rows
from epimodels.formula.sample import Sample
from epimodels.formula.syntax import Formula
from epimodels.inference.sampling import Units
from epimodels.likelihoods.base import Likelihood
from epimodels.likelihoods.basis import Basis, learn_basis
from epimodels.likelihoods.conditional import ConditionalLikelihood, batches_of
from epimodels.likelihoods.cox import CoxLikelihood
from epimodels.likelihoods.firth import FirthLikelihood
from epimodels.likelihoods.glm import GlmLikelihood
from epimodels.likelihoods.risk_sets import RiskSets
from epimodels.models.kinds import Kind, Options


@dataclass(frozen=True)
class Problem:
    """What is to be fitted. The matrix is built on demand, so that a fit does not hold it."""

    kind: Kind
    options: Options
    formula: Formula
    sample: Sample
    design: Design
    rows: Rows

    @property
    def outcome(self) -> str:
        return self.sample.expressions[self.formula.outcome].label

    def offset_and_time(self, rows: Rows) -> tuple[Array | None, Array]:
        """A Poisson model's offset is person-time, which multiplies its mean."""
        offset = self.design.offset(rows)
        if offset is None or self.kind.outcome != "count":
            return offset, ones(rows.size)
        return None, np.exp(offset)

    def likelihood(self, basis: Basis | None = None) -> tuple[Likelihood, Basis]:
        """The likelihood in `basis`, which is learned if not given."""
        sample, design, family = self.sample, self.design, self.kind.family
        offset, time = self.offset_and_time(self.rows)
        pattern, rows = None, self.rows
        if (
            family is not None
            and offset is None
            and (found := design.patterns(rows, self.formula.factors))
        ):
            pattern, rows = found[0], rows.take(found[1])
        x = design.matrix(rows, "C" if family is None else "F")
        basis = basis or learn_basis(x, design.has_intercept, design.has_intercept or not family)
        basis.apply(x)
        weights, freq = sample.weights, sample.freq
        if family is not None:
            glm = FirthLikelihood if self.options.firth else GlmLikelihood
            return glm(family, x, sample.y, time, weights, freq, offset, pattern), basis
        stratum = design.stratum(rows)
        if self.kind.is_matched:
            batches = batches_of(stratum, sample.y, x.shape[1])
            return ConditionalLikelihood(x, batches, weights, freq, offset), basis
        assert sample.stop is not None
        sets = RiskSets(sample.start, sample.stop, sample.y > 0, stratum)
        return CoxLikelihood(x, sets, weights, freq, self.options.ties == "efron", offset), basis

    def units(self) -> Units:
        roles, sample = self.options.roles, self.sample
        name = roles.cluster or roles.id
        if name is None:
            sets = self.design.stratum(self.rows) if self.kind.is_matched else None
            return Units(sample.freq, sample.weights, sets)
        codes, levels = levels_of(sample.columns[name])
        correction = len(levels) / max(len(levels) - 1, 1) if self.kind.family else 1.0
        return Units(sample.freq, sample.weights, codes.astype(np.int64), correction)
