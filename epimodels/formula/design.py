"""A fitted design, which builds the same matrix columns for the sample and for any other rows.

patsy decides how each term is coded. Only plain arrays are kept from it, so a design pickles.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, Literal

import numpy as np
import pandas as pd
import patsy

from epimodels.arrays import Array, blocks, combinations
from epimodels.data.columns import Column, as_numbers, conformed, is_missing
from epimodels.data.frames import column
from epimodels.data.outcomes import is_binary
from epimodels.errors import InputError, NotFoundError, listing, suggestion
from epimodels.formula import limits
from epimodels.formula.factors import Factor, learn_factor
from epimodels.formula.sample import Sample
from epimodels.formula.syntax import Formula
from epimodels.results.display import value_name

INTERCEPT = "Intercept"
# baseline: no comparison; stratum: one comparison within a level of another factor.
Role = Literal["baseline", "effect", "stratum", "product", "basis"]


@dataclass(frozen=True)
class Rows:
    """Some people's columns, and what each factor of the design makes of them."""

    columns: dict[str, Column]
    values: dict[str, Array]
    size: int

    def take(self, index: Array) -> "Rows":
        return Rows(
            {name: values[index] for name, values in self.columns.items()},
            {code: values[index] for code, values in self.values.items()},
            len(index),
        )


@dataclass(frozen=True)
class Part:
    """One factor's share of a matrix column: its `index`th number, level or contrast."""

    code: str
    index: int
    contrast: Array | None = None


@dataclass(frozen=True)
class MatrixColumn:
    name: str
    term: str
    role: Role
    parts: tuple[Part, ...]


@dataclass(frozen=True)
class Design:
    """`factors` are keyed by their code; those of `strata` and `offsets` are among them."""

    factors: dict[str, Factor]
    columns: tuple[MatrixColumn, ...]
    terms: tuple[tuple[str, ...], ...]
    strata: tuple[str, ...]
    offsets: tuple[str, ...]
    person_time: str | None
    stratum_keys: Array

    @property
    def names(self) -> list[str]:
        return [entry.name for entry in self.columns]

    @property
    def has_intercept(self) -> bool:
        return bool(self.columns) and not self.columns[0].parts

    def variables(self, codes: Collection[str]) -> list[str]:
        """The data columns behind some factors."""
        return list(dict.fromkeys(n for c in codes for n in self.factors[c].expression.columns))

    @property
    def predictors(self) -> list[str]:
        return self.variables([code for term in self.terms for code in term] + list(self.strata))

    def term_columns(self) -> dict[str, list[int]]:
        grouped: dict[str, list[int]] = {}
        for j, entry in enumerate(self.columns):
            if entry.parts:
                grouped.setdefault(entry.term, []).append(j)
        return grouped

    def is_discrete(self, rows: Rows, code: str) -> bool:
        values = rows.values[code]
        return self.factors[code].levels is not None or (values.ndim == 1 and is_binary(values))

    def patterns(self, rows: Rows, codes: Sequence[str]) -> tuple[Array, Array] | None:
        """Each row's pattern and each pattern's first row, if those factors are all discrete."""
        if not all(self.is_discrete(rows, code) for code in codes):
            return None
        values = (rows.values[code] for code in codes)
        return combinations([v > 0 if v.dtype == float else v for v in values], rows.size)

    def check_memory(self, rows: int) -> None:
        terms = self.term_columns()
        widest = max(terms, key=lambda term: len(terms[term]), default=INTERCEPT)
        limits.check_memory(rows, len(self.columns), widest)

    def matrix(self, rows: Rows, order: Literal["C", "F"] = "F") -> Array:
        self.check_memory(rows.size)
        result = np.empty((rows.size, len(self.columns)), order=order)
        for chunk in blocks(rows.size, 16384):
            in_place = order == "F"
            block = result[chunk] if in_place else np.empty_like(result[chunk], order="F")
            for j, entry in enumerate(self.columns):
                values = [self._part_values(p, rows.values[p.code][chunk]) for p in entry.parts]
                block[:, j] = values[0] if values else 1.0
                for other in values[1:]:
                    block[:, j] *= other
            if not in_place:
                result[chunk] = block
        return result

    def _part_values(self, part: Part, values: Array) -> Array:
        if part.contrast is not None:
            return part.contrast[values]
        if self.factors[part.code].levels is not None:
            return values == part.index
        return values if values.ndim == 1 else values[:, part.index]

    def offset(self, rows: Rows) -> Array | None:
        """The sum of the offsets and of log person-time."""
        parts = [rows.values[code] for code in self.offsets]
        if self.person_time is not None:
            time = as_numbers(rows.columns[self.person_time], f"column {self.person_time!r}")
            if not (np.isfinite(time) & (time >= 0)).all():
                raise InputError(
                    f"person-time {self.person_time!r} must be finite and not negative"
                )
            with np.errstate(divide="ignore"):
                parts.append(np.log(time))
        return sum(parts[1:], parts[0]) if parts else None

    def stratum(self, rows: Rows) -> Array:
        """Each row's stratum, numbered as in the fit."""
        if not self.strata:
            return np.broadcast_to(0, rows.size)
        keys = [rows.values[code] for code in self.strata]
        if len(keys) == 1:
            return keys[0].astype(np.int64)
        known = pd.MultiIndex.from_arrays(list(self.stratum_keys.T))
        found = known.get_indexer(pd.MultiIndex.from_arrays(keys))
        if (found < 0).any():
            unseen = self._stratum_name([key[np.argmin(found)] for key in keys])
            raise InputError(f"the stratum {unseen} is not in the fitted data; leave it out")
        return found

    def stratum_name(self, stratum: int) -> str:
        return self._stratum_name(self.stratum_keys[stratum])

    def _stratum_name(self, key: Any) -> str:
        factors = [self.factors[code] for code in self.strata]
        pairs = zip(factors, key, strict=True)
        return ", ".join(f"{f.label}={value_name((f.levels or ())[i])}" for f, i in pairs)

    def assign(self, rows: Rows, changes: Mapping[str, Any]) -> Rows:
        """The same people with some columns set to one value, or to a value each."""
        columns = dict(rows.columns)
        for name, value in changes.items():
            one_each = np.ndim(value) > 0
            new = conformed(name, pd.Series(value if one_each else [value]), rows.columns[name])
            if is_missing(new).any():
                raise InputError(f"{name!r} cannot be set to a missing value; give a real one")
            columns[name] = new if one_each else new[np.zeros(rows.size, dtype=np.intp)]
        rebuilt = {
            code: factor.evaluate(columns)
            for code, factor in self.factors.items()
            if changes.keys() & factor.expression.columns
        }
        return Rows(columns, rows.values | rebuilt, rows.size)

    def new_rows(self, frame: pd.DataFrame, like: Rows) -> tuple[Rows, Array]:
        """The complete rows of new data, and which those are."""
        names = self.variables(self.factors) + ([self.person_time] if self.person_time else [])
        columns = {n: conformed(n, column(frame, n), like.columns[n]) for n in names}
        complete = np.ones(len(frame), dtype=bool)
        for values in columns.values():
            complete &= ~is_missing(values)
        if not complete.any():
            raise InputError(f"the new data have no row that is complete in {listing(names)}")
        columns = {name: values[complete] for name, values in columns.items()}
        evaluated = {code: factor.evaluate(columns) for code, factor in self.factors.items()}
        return Rows(columns, evaluated, int(complete.sum())), complete


def learn_design(
    formula: Formula,
    sample: Sample,
    references: Mapping[str, Any],
    person_time: str | None = None,
    intercept_absorbed: bool = False,
) -> tuple[Design, Rows]:
    """`intercept_absorbed` codes the terms as if there were an intercept, but leaves it out."""
    # The same column can be a term and a stratum or an offset, so those get their own keys.
    strata = {f"strata({code})": code for code in formula.strata}
    offsets = {f"offset({code})": code for code in formula.offsets}
    labels = [sample.expressions[code].label for code in formula.factors]
    for name in references.keys() - labels:
        raise NotFoundError(
            f"reference= names {name!r}, which is not a term; {suggestion(name, labels)}"
        )
    factors, values, contrasts = {}, {}, {}
    for key, code in ({code: code for code in formula.factors} | strata | offsets).items():
        factors[key], values[key], contrasts[key] = learn_factor(
            sample.expressions[code], sample, references if key == code else {}, key in strata
        )
        if key in offsets and (factors[key].levels is not None or factors[key].width > 1):
            raise InputError(f"offset {factors[key].label!r} must be one numeric column")
    _check_size(formula, factors, sample)
    intercept = formula.intercept or intercept_absorbed
    columns = _matrix_columns(formula.terms, intercept, factors, contrasts)[intercept_absorbed:]
    keys = np.zeros((1, 0), dtype=int)
    if strata:
        _, first = combinations([values[key] for key in strata], len(sample))
        keys = np.column_stack([values[key][first] for key in strata])
    design = Design(factors, columns, formula.terms, (*strata,), (*offsets,), person_time, keys)
    return design, Rows(sample.columns, values, len(sample))


def _check_size(formula: Formula, factors: dict[str, Factor], sample: Sample) -> None:
    for code in formula.factors:
        label, levels = factors[code].label, factors[code].levels
        if levels is not None and len(levels) == 1:
            raise InputError(
                f"{label!r} is constant: it has only the level {value_name(levels[0])!r} in the "
                "rows analysed. Remove it from the formula"
            )
        if levels is not None and len(levels) > limits.IDENTIFIER_LEVELS:
            # A row of a table of counts stands for its events.
            each = np.maximum(sample.y, 1) if sample.kind == "count" else 1
            limits.check_levels(label, len(levels), float(np.sum(each * sample.freq)))
    widths = {
        ":".join(factors[code].label for code in term): math.prod(
            len(f.levels) - 1 if f.levels else f.width for f in map(factors.__getitem__, term)
        )
        for term in formula.terms
    }
    limits.check_columns(sum(widths.values()), max(widths, key=widths.__getitem__, default=""))


def _matrix_columns(
    terms: tuple[tuple[str, ...], ...],
    intercept: bool,
    factors: dict[str, Factor],
    contrasts: dict[str, Any],
) -> tuple[MatrixColumn, ...]:
    """Ask patsy for the coding of each term, on a stand-in for the data of one row."""
    stand_in: dict[str, Array] = {}
    lookups = {}
    for code in {code for term in terms for code in term}:
        factor = factors[code]
        if factor.levels is None:
            stand_in[code], lookups[code] = np.zeros((1, factor.width)), patsy.LookupFactor(code)
        else:
            coding = (
                patsy.Treatment(factor.reference) if contrasts[code] is None else contrasts[code]
            )
            stand_in[code] = np.zeros(1, dtype=int)
            lookups[code] = patsy.LookupFactor(code, True, coding, tuple(range(len(factor.levels))))
    listed = [patsy.Term([lookups[c] for c in term]) for term in [()] * intercept + list(terms)]
    try:
        (info,) = patsy.design_matrix_builders([listed], lambda: iter([stand_in]), 0)
    except (patsy.PatsyError, ValueError, TypeError, AttributeError) as error:
        raise InputError(f"cannot code the formula's terms: {error}; check each C()") from error

    columns: list[MatrixColumn] = []
    for term in listed:
        label = ":".join(factors[lookup.name()].label for lookup in term.factors)
        for subterm in info.term_codings[term]:
            limits.check_columns(len(columns) + subterm.num_columns - 1, label)
            options = [
                _options(f.name(), factors[f.name()], subterm.contrast_matrices.get(f), contrasts)
                for f in subterm.factors
            ]
            # The first factor varies fastest, as in R.
            for chosen in product(*reversed(options)):
                columns.append(_matrix_column(label, chosen[::-1]))
    return tuple(columns)


def _options(
    code: str, factor: Factor, coding: Any, contrasts: dict[str, Any]
) -> list[tuple[str, Role, Part]]:
    label = factor.label
    if factor.levels is None and factor.width == 1:
        return [(label, "product" if factor.expression.is_product else "effect", Part(code, 0))]
    if factor.levels is None:
        return [(f"{label}[{j + 1}]", "basis", Part(code, j)) for j in range(factor.width)]
    if contrasts[code] is not None:
        return [
            (f"{label}[contrast {j + 1}]", "basis", Part(code, j, contrast))
            for j, contrast in enumerate(coding.matrix.T)
        ]
    role: Role = "baseline" if coding.matrix.shape[1] == len(factor.levels) else "effect"
    return [
        (f"{label}[{value_name(factor.levels[j])}]", role, Part(code, j))
        for j in coding.matrix.argmax(axis=0).tolist()
    ]


def _matrix_column(term: str, chosen: tuple[tuple[str, Role, Part], ...]) -> MatrixColumn:
    roles = [role for _, role, _ in chosen]
    role: Role = "baseline"
    if "basis" in roles:
        role = "basis"
    elif "product" in roles or roles.count("effect") > 1:
        role = "product"
    elif "effect" in roles:
        role = "stratum" if "baseline" in roles else "effect"
    name = ":".join(name for name, _, _ in chosen) or INTERCEPT
    return MatrixColumn(name, term, role, tuple(part for _, _, part in chosen))
