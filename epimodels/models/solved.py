"""A model with its estimates: the numbers from which every table and effect is made."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from epimodels.arrays import Array
from epimodels.engines.newton import Maximum
from epimodels.errors import EstimationError, listing
from epimodels.formula import limits
from epimodels.formula.design import Design, Rows
from epimodels.formula.sample import Sample
from epimodels.formula.syntax import Formula
from epimodels.likelihoods.base import Likelihood
from epimodels.likelihoods.basis import Basis
from epimodels.likelihoods.limit import Limit
from epimodels.likelihoods.matrix import Matrix
from epimodels.likelihoods.wide_basis import WideBasis
from epimodels.models import storage
from epimodels.models.kind import ModelKind
from epimodels.models.options import Options
from epimodels.models.spec import ModelSpec
from epimodels.origins.episodes import people_behind
from epimodels.origins.origin import Origin


@dataclass(frozen=True)
class SolvedModel:
    """`theta`, `covariance` and `bread`, the inverse information, are in the rotated basis.

    `df` is set where limits come from t. `limit` is set where some coefficients are infinite or
    aliased; the basis then has fewer columns than the design.
    """

    spec: ModelSpec
    basis: Basis
    maximum: Maximum
    covariance: Array
    bread: Array
    loglik: float
    engine: str
    boundary: bool
    dispersion: float
    df: float | None
    limit: Limit | None = None

    @cached_property
    def person(self) -> Array | None:
        """Each row's person, or None if each row is one."""
        return people_behind(self.sample, self.origin, self.options.roles.id)

    @property
    def has_several_rows_a_person(self) -> bool:
        return self.person is not None and self.person.max() + 1 < len(self.person)

    @property
    def kind(self) -> ModelKind:
        return self.spec.kind

    @property
    def options(self) -> Options:
        return self.spec.options

    @property
    def formula(self) -> Formula:
        return self.spec.formula

    @property
    def sample(self) -> Sample:
        return self.spec.sample

    @property
    def design(self) -> Design:
        return self.spec.design

    @property
    def rows(self) -> Rows:
        return self.spec.rows

    @property
    def origin(self) -> Origin:
        return self.spec.origin

    @property
    def theta(self) -> Array:
        return self.maximum.theta

    @property
    def parameters(self) -> int:
        """The coefficients that the likelihood depends on, infinite ones included."""
        return len(self.theta) + (self.limit.infinite_parameters if self.limit else 0)

    @property
    def interval_method(self) -> str:
        if self.options.ci == "profile":
            return "penalized profile" if self.options.firth else "profile"
        method, weighting = "robust Wald" if self.options.robust else "Wald", self.origin.weighting
        method = method if weighting is None else weighting.limits
        return method if self.origin.imputed is None else f"pooled {method}"

    def rebuilt(self) -> Likelihood:
        return self.spec.likelihood(self.basis, self.limit)[0]

    def is_coded(self, size: int) -> bool:
        """Whether `matrix` keeps the factors of so many rows as codes."""
        if isinstance(self.basis, WideBasis):
            return True
        return self.kind.takes_codes and storage.suits_codes(self.design, size)

    def check_memory(self, size: int) -> None:
        """Refuse a `matrix` of so many rows, if it would not fit."""
        columns = len(self.design.columns)
        if isinstance(self.basis, WideBasis):
            columns = len(self.basis.narrow) + len(self.design.terms)
        limits.check_memory(size, columns, self.design.widest_term)

    def matrix(self, rows: Rows) -> Matrix:
        if self.is_coded(rows.size):
            return storage.in_basis(self.design, rows, self.basis)
        return Matrix(self.basis.apply(self.design.matrix(rows)))

    def shift(self, rows: Rows) -> Array | None:
        """Each row's 0, infinity or NaN, as in `Limit.shift`; None for an ordinary fit."""
        if self.limit is None:
            return None
        design, pattern = self.design, slice(None)
        involved = np.flatnonzero(self.limit.open.any(axis=1))
        codes = [part.code for j in involved for part in design.columns[j].parts]
        found: Any = design.patterns(rows, list(dict.fromkeys([*codes, *design.strata])))
        if found:
            pattern, rows = found[0], rows.take(found[1])
        along = storage.unrotated(design, rows).times(self.limit.open)
        return self.limit.shift(along, design.stratum(rows))[pattern]

    def known_shift(self, rows: Rows) -> Array | None:
        """The same, for rows that must all have a prediction."""
        self.design.require_real_strata(rows, self.rows)
        shift = self.shift(rows)
        if self.limit is not None and shift is not None and np.isnan(shift).any():
            first = rows.take(np.flatnonzero(np.isnan(shift))[:1])
            origin = self.limit.origins[self.design.stratum(first)[0]]
            leaning = abs(self.design.matrix(first)[0] @ self.limit.open - origin) > 1e-5
            raise self.not_estimable("a prediction asked for", leaning, "other values")
        return shift

    def not_estimable(self, what: str, leaning: Any, others: str) -> EstimationError:
        """The error for something that changes along some of the limit's open directions."""
        assert self.limit is not None
        involved: Any = self.limit.open[:, leaning].any(axis=1)
        columns = [entry for entry, j in zip(self.design.columns, involved, strict=True) if j]
        names = [repr(entry.name) for entry in columns if entry.parts] or ["the intercept"]
        return EstimationError(
            f"{what} is not estimable, because it needs the coefficient of {listing(names, 5)}; "
            f"ask for {others}, merge sparse levels, or remove the term"
        )

    def scores(self, likelihood: Likelihood, loadings: Array) -> Array:
        """One person's score in each row, times `loadings`. The bread gives influence on theta."""
        if (whole := likelihood.score_matrix(self.theta)) is not None:
            return whole.times(loadings)
        result = np.empty((len(self.sample), loadings.shape[1]))
        for rows, scores in likelihood.score_rows(self.theta):
            np.matmul(scores, loadings, out=result[rows])
        return result
