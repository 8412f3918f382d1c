"""What was fitted, in words: a model's methods paragraph and provenance."""

from epimodels.data.columns import quoted
from epimodels.errors import listing, plural
from epimodels.models.model import Model
from epimodels.results.output.display import (
    percent,
)

_MEASURE_NAMES = {
    "OR": "odds ratios",
    "RR": "risk ratios",
    "RD": "risk differences",
    "IRR": "incidence rate ratios",
    "CR": "count ratios",
    "HR": "hazard ratios",
    "MD": "mean differences",
}


def size_text(model: Model) -> str:
    sample = model.sample
    unit = " rows" if sample.start is not None else ""
    size = f"n = {sample.freq.sum():,.0f}{unit}"
    if model.kind.outcome != "continuous":
        size += f", {plural(sample.y @ sample.freq, 'event')}"
    if model.options.roles.weights is not None:
        size += " (unweighted counts)"
    return size


def methods(model: Model) -> str:
    kind, options, roles, design = model.kind, model.options, model.options.roles, model.design
    title = (
        kind.title
        if kind.is_cox or kind.function == "poisson"
        else kind.title[0].lower() + kind.title[1:]
    )
    covariates = listing(design.term_columns(), 200) if design.terms else "no covariates"
    sentences = [
        f"We estimated {_MEASURE_NAMES[kind.measure]} by {title} of {model.outcome} on "
        f"{covariates} ({size_text(model)})."
    ]
    strata = listing(design.factors[code].label for code in design.strata)
    time = roles.person_time or listing(design.factors[code].label for code in design.offsets)
    dropped = len(model.sample.others) - model.sample.rows_used
    applicable = {
        f"The event was {model.outcome} = {quoted(roles.event)}.": roles.event is not None,
        "Other causes were censored, so hazards are cause-specific.": model.sample.other_causes,
        f"Ties were handled by {options.ties.capitalize()}'s method.": kind.is_cox,
        "People were at risk from their start time.": model.sample.start is not None,
        f"The model was stratified by {strata}.": design.strata,
        f"Person-time or the offset was {time}.": roles.person_time or design.offsets,
        "The likelihood was penalized by Firth's method.": options.firth,
        "The maximum lay on the boundary of valid risks.": model.boundary,
        f"Rows were weighted by {roles.weights}.": roles.weights,
        "The variance was the robust (sandwich) estimate"
        + (
            f", clustered by {roles.cluster or roles.id}." if roles.cluster or roles.id else "."
        ): options.robust,
        "Variances were scaled by the Pearson dispersion.": options.dispersion,
        f"We excluded {plural(dropped, 'row')}, for the reasons in the notes.": dropped,
        f"We report {percent(options.level)} {model.interval_method} confidence limits.": True,
    }
    return " ".join(sentences + [sentence for sentence, applies in applicable.items() if applies])


def provenance(model: Model) -> tuple[tuple[str, str], ...]:
    options = model.options
    chosen = (
        vars(options.roles) | vars(options) | {"ties": options.ties if model.kind.is_cox else None}
    )
    shown = {
        k: v for k, v in chosen.items() if k != "roles" and (v or (k == "event" and v is not None))
    }
    return (
        ("model", model.kind.function),
        ("formula", model.formula.text),
        ("options", ", ".join(f"{name}={value!r}" for name, value in shown.items())),
        ("engine", model.engine),
        *model.sample.provenance(),
    )
