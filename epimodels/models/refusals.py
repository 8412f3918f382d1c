"""Say, in the user's terms, why a model cannot be estimated and what to do instead."""

import numpy as np

from epimodels.arrays import Array
from epimodels.engines.newton import NoMaximumError
from epimodels.errors import ConvergenceError, EpiError, EstimationError, InputError, listing
from epimodels.formula.sample import OutcomeKind, Sample
from epimodels.formula.syntax import Formula
from epimodels.likelihoods.base import Likelihood
from epimodels.likelihoods.basis import Basis, CollinearityError
from epimodels.likelihoods.limit import Limit
from epimodels.models.spec import ModelSpec


class Inestimable(Exception):
    """A refusal whose first remedy depends on whether the rest of the model can be fitted."""

    def __init__(self, cause: str, remedy: str, error: type[EpiError] = EstimationError) -> None:
        self.cause, self.remedy, self.error = cause, remedy, error

    def worded(self, omitting_helps: bool) -> EpiError:
        first = "; inestimable='omit' leaves that out and estimates the rest" * omitting_helps
        return self.error(f"{self.cause}{first}. {self.remedy[0].upper()}{self.remedy[1:]}")


def check_outcome(kind: OutcomeKind, formula: Formula, sample: Sample) -> None:
    outcome = sample.expressions[formula.outcome]
    name, y = outcome.label, sample.y
    if outcome.column is not None and formula.outcome in formula.factors:
        raise InputError(f"{name!r} is both the outcome and a term; remove it from the terms")
    if kind == "continuous":
        if y.min() == y.max():
            raise EstimationError(f"outcome {name!r} is constant; check the column and any filter")
    elif not y.any():
        raise EstimationError(
            f"outcome {name!r} has no events in the rows analysed; check event= and any filter"
        )
    elif kind == "binary" and y.all():
        raise EstimationError(
            f"outcome {name!r} has only events, and no non-cases to compare them with; check "
            "event= and any filter"
        )


def collinear(spec: ModelSpec, error: CollinearityError, limit: Limit | None) -> Inestimable:
    columns = (spec.design if limit is None else spec.design.with_columns(limit.kept)).columns
    entry = columns[error.column]
    if error.empty and len(entry.parts) > 1:
        return Inestimable(
            f"{entry.name!r} is zero in every row: an empty cell, as nobody has that combination",
            f"merge levels, or remove the term {entry.term!r}",
        )
    others = [columns[j].name for j in error.others if columns[j].parts]
    if not others:
        return Inestimable(
            f"{entry.name!r} is constant in the rows analysed, so it has no effect to estimate",
            "remove it from the formula",
        )
    remedy = "remove one of them"
    if entry.term.startswith(("cr(", "cc(", "te(")):
        remedy = "use ns(), or add constraints='center'"
    elif len(entry.parts) > 1:
        remedy += ", or merge levels if a combination of them is an empty cell"
    return Inestimable(
        f"{entry.name!r} is collinear with {listing(map(repr, others))}, so their effects cannot "
        "be told apart",
        remedy,
    )


def _terms_along(spec: ModelSpec, basis: Basis, direction: Array) -> str:
    leading = basis.leading_columns(np.nan_to_num(direction)) or range(len(direction))
    return listing((repr(spec.design.names[j]) for j in leading), 5)


@np.errstate(all="ignore")
def no_maximum(
    spec: ModelSpec, likelihood: Likelihood, basis: Basis, error: NoMaximumError
) -> Inestimable:
    if within := spec.kind.compared_within:
        curvature = likelihood.evaluate(likelihood.start()).curvature
        if np.isfinite(curvature).all():
            values, directions = np.linalg.eigh(curvature)
            if values[0] < 1e-11 * likelihood.magnitude:
                return Inestimable(
                    f"{_terms_along(spec, basis, directions[:, 0])}: constant or collinear within "
                    f"{within}, so there is no effect to estimate",
                    "remove the term (its product with another can stay)",
                )
    terms = _terms_along(spec, basis, error.direction)
    if not error.unbounded:
        return Inestimable(
            f"the fit did not converge, mainly in {terms}",
            "look for extreme values, merge sparse levels, or remove the term",
            ConvergenceError,
        )
    cause, own_remedy = spec.kind.separation(spec)
    return Inestimable(
        f"no finite estimate for {terms} because of {cause}",
        f"merge sparse levels, remove the term, or correct any extreme values{own_remedy}",
    )
