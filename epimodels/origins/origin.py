"""What an analysis must know of its rows besides their values."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from epimodels.arrays import Array
from epimodels.errors import InputError
from epimodels.formula.sample import Sample
from epimodels.formula.syntax import Formula
from epimodels.inference.sampling import Sampling, Units
from epimodels.notes import Notes


class Weighting(ABC):
    """Weights that bring their own variance. Rows are numbered as in the data first given.

    The weights are in `column`. `settings` is the call that made them, which must agree for
    analyses to be combined. `noun` and `limits` are what to call such data and their limits.
    """

    column: str
    settings: str
    noun: ClassVar[str]
    limits: ClassVar[str]
    is_estimated: ClassVar[bool] = False

    @property
    def covariates(self) -> Collection[str]:
        """The columns that estimated weights depend on."""
        return ()

    def cautions(self, formula: Formula, sample: Sample, notes: Notes) -> None:  # noqa: B027
        """Warn of an analysis that the weights were not made for."""

    @property
    def target(self) -> str | None:
        """The population that estimated weights stand for."""
        return None

    @abstractmethod
    def sampling(self, units: Units, rows: Array) -> Sampling:
        """For `rows`, which the model alone would take as those `units`."""

    @abstractmethod
    def check_keywords(self, keywords: Mapping[str, Any]) -> None:
        """Refuse the keywords of an analysis that contradict the weights."""

    @abstractmethod
    def unestimated(self, rows: Array) -> Array:
        """The weights that those rows were sampled with."""

    @abstractmethod
    def sentence(self, rows: Array) -> str:
        """For the notes and methods of an analysis of those rows."""

    @abstractmethod
    def facts(self, rows: Array) -> dict[str, float]:
        """The numbers that summarize it, by name."""


@dataclass(frozen=True)
class ImputationModel:
    """What the imputation knew. `terms` are sets of factors, each with its columns."""

    outcome: str
    outcome_kind: str
    terms: tuple[dict[str, tuple[str, ...]], ...]
    columns: frozenset[str]


@dataclass(frozen=True)
class Imputed:
    """`filled` lists the rows of each column's imputed cells.

    `model` is None for imputations made elsewhere. The rows were chosen by the imputed values of
    `selected_by`.
    """

    m: int
    filled: dict[str, Array]
    sentence: str
    settings: str
    model: ImputationModel | None = None
    selected_by: frozenset[str] = frozenset()

    def incomplete(self, rows: Array, columns: Collection[str]) -> Array:
        result = np.zeros(len(rows), dtype=bool)
        for name in self.filled.keys() & columns:
            result |= np.isin(rows, self.filled[name])
        return result

    def with_derived(self, name: str, sources: tuple[str, ...]) -> "Imputed":
        """For a column made from others, which is imputed and known wherever they are."""
        gaps = [self.filled[source] for source in sources if source in self.filled]
        filled = self.filled | ({name: np.unique(np.concatenate(gaps))} if gaps else {})
        if self.model is None:
            return replace(self, filled=filled)
        renamed = (
            {
                name if columns == sources else label: (name,) if columns == sources else columns
                for label, columns in term.items()
            }
            for term in self.model.terms
        )
        return replace(
            self, filled=filled, model=replace(self.model, terms=(*self.model.terms, *renamed))
        )


@dataclass(frozen=True, eq=False)
class Origin:
    """`rows` number a frame's rows as in the data first given; None if they are those data."""

    weighting: Weighting | None = None
    imputed: Imputed | None = None
    rows: Array | None = None

    @property
    def is_plain(self) -> bool:
        return self.weighting is None and self.imputed is None

    @property
    def is_weighted_by_a_model(self) -> bool:
        return self.weighting is not None and self.weighting.is_estimated

    @property
    def is_split(self) -> bool:
        """Whether `split_time` has given people several rows, which share their number."""
        return self.rows is not None and bool((self.rows[1:] == self.rows[:-1]).any())

    def columns_behind(self, sample: Sample) -> set[str]:
        """Those of an analysis, of the models that gave its weights, and that chose its rows."""
        weighted_by = () if self.weighting is None else self.weighting.covariates
        selected_by = () if self.imputed is None else self.imputed.selected_by
        return {*sample.columns, *weighted_by, *selected_by}

    @property
    def noun(self) -> str:
        return "imputed data" if self.weighting is None else self.weighting.noun

    @property
    def settings(self) -> tuple[tuple[str, str], ...]:
        parts = {"weighting": self.weighting, "imputation": self.imputed}
        return tuple((name, part.settings) for name, part in parts.items() if part is not None)

    def numbers(self, positions: Array) -> Array:
        return positions if self.rows is None else self.rows[positions]

    def take(self, positions: Array) -> "Origin":
        return self if self.is_plain else replace(self, rows=self.numbers(positions))

    def sampling(self, units: Units, sample: Sample) -> Sampling:
        if self.weighting is None:
            return units
        return self.weighting.sampling(units, self.numbers(sample.positions))

    def complete_cases(self, sample: Sample, also: Collection[str] = ()) -> int:
        """How many of a sample an analysis without the imputations would have had."""
        assert self.imputed is not None
        columns = self.columns_behind(sample) | set(also)
        incomplete = self.imputed.incomplete(self.numbers(sample.positions), columns)
        return int(sample.freq @ ~incomplete)

    def sentences(self, sample: Sample) -> list[str]:
        found = []
        if self.weighting is not None:
            found.append(self.weighting.sentence(self.numbers(sample.positions)))
        if self.imputed is not None:
            found.append(
                f"{self.imputed.sentence} Estimates were pooled by Rubin's rules, with "
                "Barnard-Rubin degrees of freedom, and joint tests by the D1 method."
            )
        return found


PLAIN = Origin()


def refuse_resampling_imputations(origin: Origin) -> None:
    if origin.imputed is not None:
        raise InputError(
            "the bootstrap would have to impute each resample again; with imputed data use "
            "ci='delta'"
        )


def refuse_crude_with_weights(origin: Origin, verb: str) -> None:
    if origin.is_weighted_by_a_model:
        raise InputError(
            f"{verb} needs crude estimates, and em.ipw's weights adjust every model; set an "
            "unweighted fit beside this one with em.compare(..., same_rows=False)"
        )
