"""Say, in the user's terms, why a model cannot be estimated and what to do instead."""

import numpy as np

from epimodels.engines.newton import NoMaximumError
from epimodels.errors import ConvergenceError, EpiError, EstimationError, InputError, listing
from epimodels.formula.sample import Sample
from epimodels.formula.syntax import Formula
from epimodels.likelihoods.base import Likelihood
from epimodels.likelihoods.basis import Basis, CollinearityError
from epimodels.models.kinds import LOGISTIC, Kind, Options
from epimodels.models.problem import Problem

MAX_EFRON_EVENTS = 50_000_000


def check_formula(kind: Kind, formula: Formula) -> None:
    name = f"{kind.function}()"
    if kind.is_cox and not formula.times:
        raise InputError("cox() needs Surv(time, status) or Surv(start, stop, status) before the ~")
    if formula.times and not kind.is_cox:
        raise InputError(
            f"{name} does not take Surv(); use em.cox, or em.poisson with person_time="
        )
    if formula.strata and kind.family:
        raise InputError(
            f"{name} does not take strata(); adjust with C(), or use em.conditional_logistic for "
            "matched sets"
        )
    if kind.is_matched and not formula.strata:
        raise InputError(f"{name} needs the matched sets in the formula, as + strata(set)")
    if formula.offsets and not kind.takes_offset:
        raise InputError(f"{name} models risks and takes no offset(); use em.poisson for rates")
    if not (formula.terms or kind.is_cox or (formula.intercept and kind.family)):
        raise InputError(f"the formula {formula.text!r} has no term to estimate; add an exposure")


def check_outcome(kind: Kind, options: Options, formula: Formula, sample: Sample) -> None:
    outcome = sample.expressions[formula.outcome]
    name, y = outcome.label, sample.y
    if outcome.column is not None and formula.outcome in formula.factors:
        raise InputError(f"{name!r} is both the outcome and a term; remove it from the terms")
    if kind.outcome == "continuous":
        if y.min() == y.max():
            raise EstimationError(f"outcome {name!r} is constant; check the column and any filter")
    elif not y.any():
        raise EstimationError(
            f"outcome {name!r} has no events in the rows analysed; check event= and any filter"
        )
    elif kind.outcome == "binary" and y.all():
        raise EstimationError(
            f"outcome {name!r} has only events, and no non-cases to compare them with; check "
            "event= and any filter"
        )
    if kind.is_cox and options.ties == "efron" and y @ sample.freq > MAX_EFRON_EVENTS:
        raise InputError(
            f"outcome {name!r} has over {MAX_EFRON_EVENTS:,} events, too many for Efron's ties; "
            "use ties='breslow' or em.poisson"
        )


def collinear(problem: Problem, error: CollinearityError) -> EpiError:
    columns = problem.design.columns
    entry = columns[error.column]
    if error.empty and len(entry.parts) > 1:
        return EstimationError(
            f"{entry.name!r} is zero in every row: an empty cell, as nobody has that combination. "
            f"Merge levels, or remove the term {entry.term!r}"
        )
    others = [columns[j].name for j in error.others if columns[j].parts]
    if not others:
        return EstimationError(
            f"{entry.name!r} is constant in the rows analysed, so it has no effect to estimate; "
            "remove it from the formula"
        )
    remedy = "remove one of them"
    if entry.term.startswith(("cr(", "cc(", "te(")):
        remedy = "use ns(), or add constraints='center'"
    elif len(entry.parts) > 1:
        remedy += ", or merge levels if a combination of them is an empty cell"
    return EstimationError(
        f"{entry.name!r} is collinear with {listing(map(repr, others))}, so their effects cannot "
        f"be told apart; {remedy}"
    )


def _terms_along(problem: Problem, basis: Basis, direction: np.ndarray) -> str:
    leading = basis.leading_columns(np.nan_to_num(direction)) or range(len(direction))
    return listing((repr(problem.design.names[j]) for j in leading), 5)


@np.errstate(all="ignore")
def no_maximum(
    problem: Problem, likelihood: Likelihood, basis: Basis, error: NoMaximumError
) -> EpiError:
    kind = problem.kind
    if kind.family is None:
        curvature = likelihood.evaluate(likelihood.start()).curvature
        if np.isfinite(curvature).all():
            values, directions = np.linalg.eigh(curvature)
            if values[0] < 1e-11 * likelihood.magnitude:
                within = "matched sets" if kind.is_matched else "the strata and risk sets"
                return EstimationError(
                    f"{_terms_along(problem, basis, directions[:, 0])}: constant or "
                    "collinear within "
                    f"{within}, so there is no effect to estimate; remove the term (its product "
                    "with another can stay)"
                )
    terms = _terms_along(problem, basis, error.direction)
    if not error.unbounded:
        return ConvergenceError(
            f"the fit did not converge, mainly in {terms}; look for extreme values, merge sparse "
            "levels, or remove the term"
        )
    if kind.is_cox:
        cause = (
            "a monotone likelihood (separation): a group has no events, or all its events come "
            "first"
        )
    elif kind is LOGISTIC or kind.is_matched:
        cause = "separation: it predicts the outcome perfectly for some people"
    else:
        cause = "separation: a group has no events"
    remedy = "Merge sparse levels, remove the term, or correct any extreme values"
    if kind.outcome == "binary" and kind.family:
        remedy += "; em.logistic(..., firth=True) gives finite odds ratios"
    return EstimationError(f"no finite estimate for {terms} because of {cause}. {remedy}")
