"""The steps that every fitter shares: check the request, select rows, design, solve, summarize."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from epimodels.arguments import mapping
from epimodels.errors import InputError, listing
from epimodels.formula.copies import shared_transforms, sharing_with
from epimodels.formula.selection import select
from epimodels.formula.syntax import parse, require_text
from epimodels.models.cautions import note_fit
from epimodels.models.coefficients import Coefficients
from epimodels.models.estimation import solve
from epimodels.models.kind import ModelKind
from epimodels.models.options import checked_options
from epimodels.models.pooled import PooledCoefficients
from epimodels.models.refusals import check_outcome
from epimodels.models.solved import SolvedModel
from epimodels.models.spec import ModelSpec
from epimodels.models.summary import summarize
from epimodels.notes import Notes, Relayed
from epimodels.origins.cautions import check_imputation, note_origin, pooled_working
from epimodels.origins.samples import in_imputation
from epimodels.origins.study_data import Part
from epimodels.results.result import Content
from epimodels.threads import meanwhile


def specify(
    kind: ModelKind,
    formula: str,
    parts: Iterable[Part],
    env: Any,
    keywords: dict[str, Any],
    notes: Notes,
) -> list[ModelSpec]:
    """One specification for each imputation, all with the same knots and levels."""
    require_text(formula)
    prepared: list[tuple[Any, ...]] = []
    for number, (frame, origin) in enumerate(parts):
        parsed = parse(formula, set(frame.columns))
        options = checked_options(parsed, keywords, kind.always_robust, origin)
        kind = kind.suited_to(parsed, options)
        names = mapping("env", env, "{'cutoff': 25}")
        with in_imputation(number, notes) as own:
            sample = select(parsed, frame, kind.outcome, options.roles, names, own)
            check_outcome(kind.outcome, parsed, sample)
            sample, options = kind.prepare(sample, parsed, options, own)
        if prepared:
            sample = sharing_with(prepared[0][0], sample)
        else:
            check_imputation(origin, parsed, sample, options.roles, notes)
            # A refit for a table renames the exposure, and its first fit has been checked.
            if origin.weighting is not None and not isinstance(notes, Relayed):
                origin.weighting.cautions(parsed, sample, notes)
        prepared.append((sample, options, origin))
    learned = shared_transforms(parsed, [sample for sample, _, _ in prepared])
    specs = []
    for number, (sample, options, origin) in enumerate(prepared):
        with in_imputation(number, notes):
            specs.append(ModelSpec.of(kind, options, parsed, sample, keywords, origin, learned))
        if differing := set(specs[-1].design.names) ^ set(specs[0].design.names):
            raise InputError(
                f"{listing(sorted(differing))} is in some imputations and not in others; merge "
                "rare levels"
            )
    return specs


def fitted(specs: Sequence[ModelSpec], notes: Notes) -> tuple[Content, tuple[SolvedModel, ...]]:
    with meanwhile(specs[0].sample.provenance, specs[0].rows.size) as of_data:
        model, likelihood = solve(specs[0])
    models, coefficients = [model], Coefficients(model, likelihood)
    model.kind.cautions(model, likelihood, notes)
    for number, spec in enumerate(specs[1:], start=1):
        with in_imputation(number, notes):
            models.append(solve(_with_quick_engine(spec))[0])
    if len(models) > 1:
        coefficients = PooledCoefficients(models)
    note_fit(coefficients, notes)
    content, origin, later = summarize(coefficients, of_data(), notes), model.origin, Notes()
    note_origin(origin, [each.sample for each in models], content.rows, later)
    working = pooled_working(origin, "", content.rows)
    return replace(content, notes=content.notes + later.publish(), working=working), tuple(models)


def _with_quick_engine(spec: ModelSpec) -> ModelSpec:
    engine = "newton" if spec.options.engine == "auto" else spec.options.engine
    return replace(spec, options=replace(spec.options, engine=engine))
