"""The steps that every fitter shares: check the request, select rows, design, solve, summarize."""

from typing import Any

from epimodels.arguments import mapping
from epimodels.data.frames import as_frame
from epimodels.formula.selection import select
from epimodels.formula.syntax import parse, require_text
from epimodels.models.cautions import note_fit
from epimodels.models.coefficients import Coefficients
from epimodels.models.estimation import solve
from epimodels.models.kind import ModelKind
from epimodels.models.options import checked_options
from epimodels.models.refusals import check_outcome
from epimodels.models.solved import SolvedModel
from epimodels.models.spec import ModelSpec
from epimodels.models.summary import summarize
from epimodels.notes import Notes
from epimodels.results.result import Content


def specify(
    kind: ModelKind, formula: str, data: Any, env: Any, keywords: dict[str, Any], notes: Notes
) -> ModelSpec:
    require_text(formula)
    frame = as_frame(data)
    parsed = parse(formula, set(frame.columns))
    options = checked_options(parsed, keywords, kind.always_robust)
    kind = kind.suited_to(parsed, options)
    names = mapping("env", env, "{'cutoff': 25}")
    sample = select(parsed, frame, kind.outcome, options.roles, names, notes)
    check_outcome(kind.outcome, parsed, sample)
    sample, options = kind.prepare(sample, parsed, options, notes)
    return ModelSpec.of(kind, options, parsed, sample, keywords)


def fitted(spec: ModelSpec, notes: Notes) -> tuple[Content, SolvedModel]:
    model, likelihood = solve(spec)
    coefficients = Coefficients(model, likelihood)
    spec.kind.cautions(model, likelihood, notes)
    note_fit(coefficients, notes)
    return summarize(coefficients, notes), model
