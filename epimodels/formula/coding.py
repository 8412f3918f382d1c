"""Learn a design from a sample.

patsy decides how each term is coded. Only plain arrays are kept from it, so a design pickles.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import patsy

from epimodels.arrays import Array, combinations
from epimodels.errors import InputError, NotFoundError, suggestion
from epimodels.formula import limits
from epimodels.formula.absorption import Term, absorbed_terms
from epimodels.formula.copies import Learned
from epimodels.formula.design import INTERCEPT, Design, MatrixColumn, Part, Role, Rows
from epimodels.formula.factors import Factor, learn_factor
from epimodels.formula.sample import PERSON_TIME, Sample
from epimodels.formula.syntax import Formula
from epimodels.labels import value_name


def learn_design(
    formula: Formula,
    sample: Sample,
    references: Mapping[str, Any],
    person_time: str | None = None,
    groups_of: Callable[[Array], Array] | None = None,
    learned: Learned | None = None,
) -> tuple[Design, Rows]:
    """`groups_of` is given for a model with a free baseline in place of an intercept.

    From each row's stratum, it says which rows share a baseline.
    """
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
            sample.expressions[code],
            sample,
            references if key == code else {},
            key in strata,
            (learned or {}).get(code),
        )
        if key in offsets and (factors[key].levels is not None or factors[key].width > 1):
            raise InputError(
                f"offset {factors[key].label!r} must be one numeric column, as in offset(log(py))"
            )
    _check_size(formula, factors, sample)
    stratum: Array = np.broadcast_to(0, len(sample))
    keys = np.zeros((1, 0), dtype=int)
    if strata:
        stratum, first = combinations([values[key] for key in strata], len(sample))
        keys = np.column_stack([values[key][first] for key in strata])
    absorbed: tuple[Term, ...] = ()
    if groups_of is not None and (strata or sample.start is not None):
        absorbed = absorbed_terms(formula.terms, factors, values, partial(groups_of, stratum))
    terms = tuple(term for term in formula.terms if term not in absorbed)
    # What the baseline absorbs shapes the coding of the other terms, but gets no columns.
    implied = ((), *absorbed) if groups_of is not None else ()
    listed = ((), *terms) if formula.intercept and groups_of is None else terms
    columns = _matrix_columns(listed, implied, factors, contrasts, len(sample))
    design = Design(
        factors,
        columns,
        terms,
        (*strata,),
        (*offsets,),
        person_time,
        keys,
        absorbed,
        sample.expressions.get(PERSON_TIME),
    )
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
    limits.check_columns(
        sum(widths.values()), len(sample), max(widths, key=widths.__getitem__, default="")
    )


def _matrix_columns(
    terms: tuple[Term, ...],
    implied: tuple[Term, ...],
    factors: dict[str, Factor],
    contrasts: dict[str, Any],
    rows: int,
) -> tuple[MatrixColumn, ...]:
    """Ask patsy for the coding of each term, on a stand-in for the data of one row."""
    stand_in: dict[str, Array] = {}
    lookups = {}
    for code in {code for term in (*implied, *terms) for code in term}:
        factor = factors[code]
        if factor.levels is None:
            stand_in[code], lookups[code] = np.zeros((1, factor.width)), patsy.LookupFactor(code)
        else:
            # For indicators, two levels show whether the reference gets a column.
            is_plain = contrasts[code] is None
            coding = patsy.Treatment(0) if is_plain else contrasts[code]
            levels = tuple(range(2 if is_plain else len(factor.levels)))
            stand_in[code] = np.zeros(1, dtype=int)
            lookups[code] = patsy.LookupFactor(code, True, coding, levels)
    listed = [patsy.Term([lookups[c] for c in term]) for term in (*implied, *terms)]
    try:
        (info,) = patsy.design_matrix_builders([listed], lambda: iter([stand_in]), 0)
    except (patsy.PatsyError, ValueError, TypeError, AttributeError) as error:
        raise InputError(f"cannot code the formula's terms: {error}; check each C()") from error

    columns: list[MatrixColumn] = []
    for term in listed[len(implied) :]:
        label = ":".join(factors[lookup.name()].label for lookup in term.factors)
        for subterm in info.term_codings[term]:
            options = [
                _options(f.name(), factors[f.name()], subterm.contrast_matrices.get(f), contrasts)
                for f in subterm.factors
            ]
            limits.check_columns(len(columns) + math.prod(map(len, options)) - 1, rows, label)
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
    role: Role = "baseline" if coding.matrix.shape[1] == 2 else "effect"
    return [
        (f"{label}[{value_name(factor.levels[j])}]", role, Part(code, j))
        for j in range(len(factor.levels))
        if role == "baseline" or j != factor.reference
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
