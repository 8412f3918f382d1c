"""From a formula and incomplete data to the models that impute them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from epimodels.arguments import as_list, one_of
from epimodels.arrays import Array, is_binary
from epimodels.data.columns import Column, is_categorical, is_missing, levels_of
from epimodels.data.frames import column, with_row_values
from epimodels.errors import InputError, plural
from epimodels.formula.coding import learn_design
from epimodels.formula.design import Design, Rows
from epimodels.formula.expressions import Expression
from epimodels.formula.inputs import typed_columns
from epimodels.formula.sample import PERSON_TIME, OutcomeKind, Roles, Sample
from epimodels.formula.selection import select
from epimodels.formula.syntax import Formula
from epimodels.likelihoods.risk_sets import RiskSets
from epimodels.models.cox.people import seems_split
from epimodels.notes import Notes
from epimodels.study.imputation import outcomes
from epimodels.study.imputation.chain import Incomplete

MODELS: dict[str, OutcomeKind] = {
    "logistic": "binary",
    "poisson": "count",
    "linear": "continuous",
    "cox": "survival",
}
MOST_LEVELS = 30
_MOST_CAUSES = 5


@dataclass(frozen=True)
class Setup:
    """`sample` has any observed value in each missing cell. Its rows are at `positions`."""

    model: str
    formula: Formula
    sample: Sample
    positions: Array
    design: Design
    rows: Rows
    incomplete: tuple[Incomplete, ...]
    outcomes: tuple[outcomes.Outcome, ...]


def set_up(
    formula: Formula,
    frame: pd.DataFrame,
    roles: Roles,
    auxiliary: Any,
    model: Any,
    env: Mapping[str, Any],
    notes: Notes,
) -> Setup:
    _refuse_dependent_rows(formula)
    frame = with_row_values(frame, env)
    names = [column(frame, name, "auxiliary= column").name for name in as_list(auxiliary)]
    formula = _with_terms(formula, [f"Q({name!r})" for name in names])
    columns, expressions = typed_columns(formula, frame, roles, env, notes)
    codes = {formula.outcome, *formula.times, *formula.offsets, PERSON_TIME} & expressions.keys()
    of_outcome = {name for code in codes for name in expressions[code].columns}
    known = ~np.any([is_missing(columns[name]) for name in of_outcome], axis=0)
    if not known.all():
        notes.add(f"Dropped {plural((~known).sum(), 'row')} with a missing outcome.")
    if roles.weights is not None:
        known &= columns[roles.weights] > 0
    lacking = [name for name, values in columns.items() if is_missing(values)[known].any()]
    _check_lacking(lacking, columns, expressions, known)
    formula = _for_imputing(formula, expressions, lacking)

    model = _model(formula, roles, model, columns, expressions, known, notes)
    kept = np.flatnonzero(known)
    sample = select(
        formula, _filled(frame, columns, lacking, kept), MODELS[model], roles, env, notes
    )
    if seems_split(sample):
        raise InputError(
            "rows start where others stop, so people seem to have several rows; impute one row "
            "for each person, and pass the result to em.split_time"
        )
    positions = kept[sample.positions]
    design, rows = learn_design(formula, sample, {}, roles.person_time)
    absent = {name: is_missing(columns[name])[positions] for name in lacking}
    incomplete = [
        _incomplete(n, sample.columns[n], gaps) for n, gaps in absent.items() if gaps.any()
    ]
    found = _outcomes(formula, sample, design, rows)
    return Setup(model, formula, sample, positions, design, rows, tuple(incomplete), found)


def _refuse_dependent_rows(formula: Formula) -> None:
    if formula.cluster is not None or formula.non_events is not None:
        raise InputError(
            "impute takes each row as one independent person; give it a row for each person, and "
            "a formula without cluster() or cbind()"
        )
    if formula.strata and not formula.times:
        raise InputError(
            "matched sets cannot enter the imputation; impute with the matching variables in "
            "place of strata(), and then fit the matched model"
        )


def _with_terms(formula: Formula, codes: list[str]) -> Formula:
    return replace(formula, terms=(*formula.terms, *((code,) for code in dict.fromkeys(codes))))


def _check_lacking(
    lacking: list[str], columns: dict[str, Column], expressions: dict[str, Expression], known: Array
) -> None:
    if not lacking:
        raise InputError(
            "no covariate of the formula is missing in a row with an outcome, so there is nothing "
            "to impute; fit the model to the data as they are"
        )
    dates = {name for each in expressions.values() for name, clock in each.clocks}
    for name in lacking:
        count = len(levels_of(columns[name][known])[1])
        if name in dates:
            raise InputError(
                f"{name!r} holds dates or durations, which are not imputed; add a numeric column "
                "for the age or duration that you mean, and use that"
            )
        if count < 2 or (is_categorical(columns[name]) and count > MOST_LEVELS):
            raise InputError(
                f"{name!r} has {plural(count, 'observed value')}, and imputing it needs from 2 to "
                f"{MOST_LEVELS}; merge its levels, or leave it out of the formula"
            )


def _for_imputing(
    formula: Formula, expressions: dict[str, Expression], lacking: list[str]
) -> Formula:
    """With a term of its own for every variable, so that each can predict the others.

    An incomplete stratum becomes a term, as a person has no hazard in another stratum's times.
    """
    moved = [code for code in formula.strata if set(expressions[code].columns) & set(lacking)]
    alone = {expressions[term[0]].columns for term in formula.terms if len(term) == 1}
    added = [
        code if len(expressions[code].columns) == 1 else f"Q({name!r})"
        for code in formula.factors
        for name in expressions[code].columns
        if (name,) not in alone and name not in dict(expressions[code].clocks)
    ]
    strata = tuple(code for code in formula.strata if code not in moved)
    formula = replace(formula, strata=strata, intercept=True)
    return _with_terms(formula, added + [f"C({code})" for code in moved])


def _model(
    formula: Formula,
    roles: Roles,
    given: Any,
    columns: dict[str, Column],
    expressions: dict[str, Expression],
    known: Array,
    notes: Notes,
) -> str:
    if given is not None:
        if (one_of("model", given, MODELS) == "cox") != bool(formula.times):
            raise InputError("model='cox' and Surv() go together; leave out model=")
        return given
    if formula.times:
        return "cox"
    if roles.person_time is not None or formula.offsets:
        return "poisson"
    outcome = expressions[formula.outcome]
    values = outcome.evaluate({name: columns[name][known] for name in outcome.columns}).data
    if roles.event is not None or is_categorical(values) or len(np.unique(values)) <= 2:
        return "logistic"
    if values.min() >= 0 and not (values % 1).any() and not is_binary(values):
        notes.add(f"{outcome.label} is taken as a measurement; for a count use model='poisson'.")
    return "linear"


def _filled(
    frame: pd.DataFrame, columns: dict[str, Column], lacking: list[str], kept: Array
) -> pd.DataFrame:
    """The observed values fill the gaps evenly, so that knots fall where they should."""
    result = frame.iloc[kept].copy(deep=False)
    for name in lacking:
        absent, source = is_missing(columns[name])[kept], kept.copy()
        source[absent] = np.random.default_rng(0).choice(kept[~absent], absent.sum())
        result[name] = frame[name].take(source).set_axis(result.index)
    return result


def _incomplete(name: str, values: Column, absent: Array) -> Incomplete:
    observed = np.flatnonzero(~absent)
    codes = levels_of(values[observed])[0]
    donors = observed[np.unique(codes, return_index=True)[1]]
    places = np.full(len(absent), -1)
    places[observed] = codes
    return Incomplete(name, values[donors], places, donors)


def _outcomes(
    formula: Formula, sample: Sample, design: Design, rows: Rows
) -> tuple[outcomes.Outcome, ...]:
    given, y = design.offset(rows), sample.y
    offset = np.zeros(len(y)) if given is None else given
    if np.ptp(y) == 0 and not (sample.kind == "survival" and y.any()):
        name = sample.expressions[formula.outcome].label
        raise InputError(f"outcome {name!r} does not vary; check it, and event=")
    if sample.kind == "continuous":
        return (outcomes.Linear(y - offset),)
    if sample.stop is None:
        return ((outcomes.Logistic if sample.kind == "binary" else outcomes.Count)(y, offset),)
    causes = [y > 0]
    if sample.other_causes:
        # Which status is censoring is not known, and modelling that one too does no harm.
        status = levels_of(sample.columns[sample.expressions[formula.outcome].columns[0]])[0]
        commonest = np.argsort(-np.bincount(status, y == 0), kind="stable")[:_MOST_CAUSES]
        causes += [(status == code) & (y == 0) for code in commonest]
    stratum = design.stratum(rows)
    return tuple(
        outcomes.Cause(each * 1.0, offset, RiskSets(sample.start, sample.stop, each, stratum))
        for each in causes
        if each.any()
    )


def stratum_columns(codes: Array) -> Array:
    """Indicators of strata. Neighbours are joined, to keep about 50 rows to each of at most 100."""
    codes = levels_of(codes.astype(float))[0].astype(int)
    count = codes.max() + 1
    groups = int(np.clip(len(codes) // 50, 1, min(count, 100)))
    return (codes * groups // count)[:, None] == np.arange(1, groups)
