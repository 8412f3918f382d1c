"""What is to be fitted: a kind of model, its options, the rows and their design."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from epimodels.arrays import Array, combinations, ones
from epimodels.data.columns import levels_of
from epimodels.formula import limits
from epimodels.formula.coding import learn_design
from epimodels.formula.copies import Learned
from epimodels.formula.design import Design, Rows
from epimodels.formula.sample import Sample
from epimodels.formula.syntax import Formula
from epimodels.inference.sampling import Sampling
from epimodels.likelihoods.base import Likelihood
from epimodels.likelihoods.basis import Basis, learn_basis
from epimodels.likelihoods.limit import Limit, find_limit
from epimodels.likelihoods.matrix import Matrix
from epimodels.likelihoods.separation import Indicators, Outcomes, settled_rows
from epimodels.likelihoods.wide_basis import WideBasis
from epimodels.models import storage
from epimodels.models.kind import ModelKind
from epimodels.models.options import Options
from epimodels.origins.origin import PLAIN, Origin


@dataclass(frozen=True)
class ModelSpec:
    """The matrix is built on demand, so that a fit does not hold it.

    `keywords` are the fitter's own, as the user gave them.
    """

    kind: ModelKind
    options: Options
    formula: Formula
    sample: Sample
    design: Design
    rows: Rows
    keywords: dict[str, Any]
    origin: Origin = PLAIN

    @staticmethod
    def of(
        kind: ModelKind,
        options: Options,
        formula: Formula,
        sample: Sample,
        keywords: dict[str, Any],
        origin: Origin,
        learned: Learned | None = None,
    ) -> "ModelSpec":
        groups_of = partial(kind.groups, sample) if kind.compared_within else None
        design, rows = learn_design(
            formula, sample, options.reference, options.roles.person_time, groups_of, learned
        )
        return ModelSpec(kind, options, formula, sample, design, rows, keywords, origin)

    @property
    def outcome(self) -> str:
        return self.sample.expressions[self.formula.outcome].label

    def offset_and_time(self, rows: Rows) -> tuple[Array | None, Array]:
        """A count model's offset is person-time, which multiplies its mean."""
        design = self.design
        if self.kind.outcome == "count" and design.person_time is not None and not design.offsets:
            return None, design.time(rows, design.person_time)
        offset = design.offset(rows)
        if offset is None or self.kind.outcome != "count":
            return offset, ones(rows.size)
        return None, np.exp(offset)

    def sampling(self) -> Sampling:
        units = replace(self.kind.units(self), trusts_model=not self.options.robust)
        return self.origin.sampling(units, self.sample)

    def likelihood(
        self, basis: Basis | None = None, limit: Limit | None = None
    ) -> tuple[Likelihood, Basis]:
        """The likelihood in `basis`, which is learned if not given."""
        pattern, rows = None, self.rows
        if found := self.kind.patterns(self):
            pattern, rows = found[0], rows.take(found[1])
        found_coded = self._coded(rows, pattern, basis, limit)
        x, basis = found_coded or self._dense(rows, pattern, basis, limit)
        likelihood = self.kind.likelihood(self, x, pattern)
        if limit is not None and limit.settled.any():
            likelihood = likelihood.without(limit.settled)
        return likelihood, basis

    @property
    def _is_centred(self) -> bool:
        return self.design.has_intercept or bool(self.kind.compared_within)

    def _coded(
        self, rows: Rows, pattern: Array | None, basis: Basis | None, limit: Limit | None
    ) -> tuple[Matrix, Basis] | None:
        if isinstance(basis, WideBasis):
            return storage.in_basis(self.design, rows, basis), basis
        # Firth's leverages need every row written out.
        if self.options.firth or not self.kind.takes_codes:
            return None
        if not storage.suits_codes(self.design, rows.size):
            return None
        if basis is not None:
            x = storage.in_basis(self.design, rows, basis)
            return (x, basis) if storage.keeps_its_digits(x) else None
        if limit is None:
            return storage.with_new_basis(self.design, rows, self._is_centred)
        if not len(limit.kept):
            return None
        live = _live_rows(limit, pattern)
        return storage.with_new_basis(self.design, rows, self._is_centred, limit.kept, live)

    def _dense(
        self, rows: Rows, pattern: Array | None, basis: Basis | None, limit: Limit | None
    ) -> tuple[Matrix, Basis]:
        limits.check_covariance(len(self.design.columns), self.design.widest_term)
        # Risk sets and matched sets gather rows; the other models sweep down columns.
        x = self.design.matrix(rows, "C" if self.kind.compared_within else "F")
        basis = basis or self._basis(x, pattern, limit)
        return Matrix(basis.apply(x)), basis

    def _basis(self, x: Array, pattern: Array | None, limit: Limit | None) -> Basis:
        intercept, centred = self.design.has_intercept, self._is_centred
        if limit is None:
            return learn_basis(x, intercept, centred)
        if not len(limit.kept):
            nothing = np.zeros((x.shape[1], 0))
            return Basis(np.zeros(x.shape[1]), nothing, nothing, np.zeros(x.shape[1]))
        live = _live_rows(limit, pattern)
        return learn_basis(x[np.ix_(live, limit.kept)], intercept, centred).among(
            limit.kept, x.shape[1]
        )

    def outcomes(self) -> Outcomes:
        side = self.kind.sides(self.sample) * (not self.options.firth)
        if not self.kind.compared_within:
            return Outcomes(side)
        stratum = self.design.stratum(self.rows)
        return Outcomes(side, self.kind.groups(self.sample, stratum), stratum)

    def indicators(self) -> Indicators:
        """The columns made only of categories and of variables with two values."""
        codes = {}
        for code in self.formula.factors:
            values = self.rows.values[code]
            if self.design.factors[code].levels is not None:
                codes[code] = values
            elif values.ndim == 1 and not ((values > values.min()) & (values < values.max())).any():
                codes[code] = levels_of(values)[0]
        columns = enumerate(self.design.columns)
        kept = [j for j, entry in columns if all(part.code in codes for part in entry.parts)]
        pattern, first = combinations(list(codes.values()), self.rows.size)
        values = storage.unrotated(self.design.with_columns(kept), self.rows.take(first)).whole()
        return Indicators.scaled(values, pattern)

    def limit(self) -> Limit:
        outcomes, everyone = self.outcomes(), np.ones(self.rows.size, dtype=bool)
        settled = settled_rows(self.indicators(), outcomes, everyone)
        rows, among = self.rows, settled
        if found := self.kind.patterns(self):
            # A pattern's rows are settled together, so one can stand for them all.
            first = found[1]
            rows, among, outcomes = rows.take(first), settled[first], Outcomes(outcomes.side[first])
        x = storage.unrotated(self.design, rows).whole()
        limit = find_limit(x, outcomes, ~among, among, self.design.has_intercept)
        return replace(limit, settled=settled)


def _live_rows(limit: Limit, pattern: Array | None) -> Array:
    live = np.flatnonzero(~limit.settled)
    return live if pattern is None else np.unique(pattern[live])
