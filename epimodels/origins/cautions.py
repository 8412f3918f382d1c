"""What a reader must know of an analysis of weighted or imputed data."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from epimodels.data.columns import is_categorical
from epimodels.errors import InputError, listing
from epimodels.formula.expressions import Expression
from epimodels.formula.sample import PERSON_TIME, Roles, Sample
from epimodels.formula.syntax import Formula
from epimodels.notes import Notes
from epimodels.origins.origin import ImputationModel, Origin
from epimodels.results.estimate import Estimate
from epimodels.results.output.display import section
from epimodels.results.working import Working, shown

UNKNOWN_TO_IMPUTATION = "The imputation did not know"
_KINDS = {"count": "a count", "continuous": "a measurement"}


def note_origin(
    origin: Origin, samples: Sequence[Sample], rows: Iterable[Estimate], notes: Notes
) -> None:
    sample = samples[0]
    if origin.weighting is not None:
        notes.add(origin.weighting.sentence(origin.numbers(sample.positions)))
    if origin.imputed is None:
        return
    m, complete = origin.imputed.m, origin.complete_cases(sample)
    sizes = [int(each.freq.sum()) for each in samples]
    size = f"{sizes[0]:,}" if min(sizes) == max(sizes) else f"{min(sizes):,} to {max(sizes):,}"
    notes.add(
        f"Pooled over {m} imputations: n = {size}, where the complete-case n is {complete:,}."
    )
    highest = max((row.fmi for row in rows if row.fmi >= 0), default=0)
    # White, Royston and Wood's (2011) rule keeps Monte Carlo error near a tenth of the SE.
    if m < 100 * highest and complete < sizes[0]:
        notes.add(
            f"Up to {highest:.0%} of the information is missing, so {m} imputations are too few "
            f"for stable limits; use m={10 * math.ceil(10 * highest)}."
        )


def outcome_label(formula: Formula, sample: Sample) -> str:
    """The outcome as an imputation remembers it. Of a status, any value may be the event."""
    outcome = sample.expressions[formula.outcome]
    if formula.times:
        return f"survival outcome {listing(outcome.columns)}"
    return f"outcome {outcome.label}"


def factors_of(codes: Iterable[str], sample: Sample) -> dict[str, tuple[str, ...]]:
    return {sample.expressions[code].label: sample.expressions[code].columns for code in codes}


def check_imputation(
    origin: Origin, formula: Formula, sample: Sample, roles: Roles, notes: Notes
) -> None:
    """Whether the imputation suits this analysis, if the analysis uses any imputed value."""
    imputed = origin.imputed
    if imputed is None or imputed.model is None or not imputed.filled.keys() & sample.columns:
        return
    if roles.freq or roles.set_freq or roles.trials or formula.non_events:
        raise InputError(
            "the imputation took each row as one person, so all whom a row counts would share "
            "one imputed value; repeat each row by its count, and impute those"
        )
    if roles.id is not None:
        _refuse_separately_imputed_rows(origin, sample, roles.id)
    known = imputed.model
    unknown = _unknown_outcome(known, formula, sample)
    terms = [*formula.terms, *((code,) for code in formula.strata if formula.times)]
    for term in terms:
        if not _is_known(known, term, sample):
            unknown.append(":".join(factors_of(term, sample)))
    unknown += [name for name in [roles.weights] if name and name not in known.columns]
    if unknown:
        notes.warn(
            f"{UNKNOWN_TO_IMPUTATION} {listing(unknown)}, so the imputed values lack those "
            "associations, which biases estimates toward the null. Impute with this formula."
        )
    if roles.cluster is not None and roles.cluster not in known.columns:
        notes.warn(
            f"The imputation took rows as independent, not as clustered by {roles.cluster!r}. If "
            "those are people with several rows, impute one row for each person."
        )


def _unknown_outcome(known: ImputationModel, formula: Formula, sample: Sample) -> list[str]:
    label = outcome_label(formula, sample)
    if label == known.outcome:
        differs = {sample.kind, known.outcome_kind} == _KINDS.keys()
        return [f"the {label} as {_KINDS[sample.kind]} (see model=)"] if differs else []
    codes = [formula.outcome, *formula.times, *sample.expressions.keys() & {PERSON_TIME}]
    used = {name for code in codes for name in sample.expressions[code].columns}
    return [] if used <= known.columns else [f"the {label}"]


def _is_known(known: ImputationModel, term: Sequence[str], sample: Sample) -> bool:
    """A term is covered by one with the same factors, or with functions of its plain columns."""

    def covers(theirs: dict[str, tuple[str, ...]], code: str) -> bool:
        own = sample.expressions[code]
        return own.label in theirs or (own.columns in theirs.values() and _is_linear(own, sample))

    return any(all(covers(theirs, code) for code in term) for theirs in known.terms)


def _is_linear(expression: Expression, sample: Sample) -> bool:
    """Whether it is one column as it stands, or only in other units."""
    if expression.declared or expression.column is not None:
        return not expression.declared
    column = sample.columns[expression.columns[0]]
    values = expression.evaluate(sample.columns, freq=sample.freq).data
    if len(expression.columns) > 1 or values.ndim > 1 or any(map(is_categorical, (column, values))):
        return False
    with np.errstate(all="ignore"):
        return bool(abs(np.corrcoef(column, values)[0, 1]) > 1 - 1e-12)


def _refuse_separately_imputed_rows(origin: Origin, sample: Sample, name: str) -> None:
    """Rows that were split from one after imputing share its number."""
    numbers, people = origin.numbers(sample.positions).tolist(), list(sample.columns[name])
    if len(set(zip(people, numbers, strict=True))) > len(set(people)):
        raise InputError(
            f"some {name!r} have several rows, which were imputed as different people; impute one "
            "row for each person, and pass the result to em.split_time"
        )


def pooled_working(origin: Origin, working: str, rows: Sequence[Estimate]) -> str:
    """`working` is that of the first imputation, if there are any."""
    if origin.imputed is None:
        return working
    work = Working()
    work.heading(f"Pooled over m = {origin.imputed.m} imputations, on each interval's scale")
    work.say("estimate = the mean of the m estimates")
    work.say("SE^2 = the mean of their SE^2 + (1 + 1/m) * their variance")
    lines = (
        [row.term, row.measure, *map(shown, (row.estimate, row.se, row.fmi))]
        for row in rows
        if row.fmi >= 0
    )
    work.table(section("", ["Term", "Measure", "Estimate", "SE", "FMI"], lines, 2))
    return f"In the first imputation\n\n{working}\n\n{work.text()}" if working else work.text()
