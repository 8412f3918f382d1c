"""What was fitted, in words: a model's methods paragraph and provenance."""

from epimodels.data.columns import quoted
from epimodels.errors import listing, plural
from epimodels.models.options import Options
from epimodels.models.solved import SolvedModel
from epimodels.origins.episodes import are_episodes
from epimodels.results.output.display import percent

_MEASURE_NAMES = {
    "OR": "odds ratios",
    "RR": "risk ratios",
    "RD": "risk differences",
    "PR": "prevalence ratios",
    "PD": "prevalence differences",
    "IRR": "incidence rate ratios",
    "CR": "count ratios",
    "HR": "hazard ratios",
    "MD": "mean differences",
}
_PROPER_NAMES = ("Cox", "Poisson")


def size_text(model: SolvedModel) -> str:
    sample = model.sample
    are_rows = sample.start is not None or model.options.aggregated
    unit = " rows" if are_rows or are_episodes(sample, model.origin) else ""
    size = f"n = {sample.people:,.0f}{unit}"
    if model.kind.outcome != "continuous":
        size += f", {plural(sample.events, 'event')}"
    if model.origin.imputed is not None:
        size += f", {plural(model.origin.complete_cases(sample), 'complete case')}"
    if model.options.roles.weights is not None:
        size += " (unweighted counts)"
    return size


def methods(model: SolvedModel) -> str:
    kind, options, roles, design = model.kind, model.options, model.options.roles, model.design
    title, outcome = kind.title, model.spec.outcome
    title = title if title.startswith(_PROPER_NAMES) else title[0].lower() + title[1:]
    covariates = listing(design.term_columns(), 200) if design.terms else "no covariates"
    sentences = [
        f"We estimated {_MEASURE_NAMES[kind.measure]} by {title} of {outcome} on {covariates} "
        f"({size_text(model)})."
    ]
    if roles.event is not None:
        sentences.append(f"The event was {outcome} = {quoted(roles.event)}.")
    sentences += kind.describe(model) + model.origin.sentences(model.sample)
    has_no_design = model.origin.weighting is None
    strata = listing(design.factors[code].label for code in design.strata)
    time = roles.person_time or listing(design.factors[code].label for code in design.offsets)
    unit = roles.cluster or roles.id
    clustered = f", clustered by {unit}" if unit else ""
    dropped = len(model.sample.others) - model.sample.rows_used
    applicable = {
        f"The design was {options.design}.": options.design != "cohort",
        f"The model was stratified by {strata}.": design.strata,
        f"Person-time or the offset was {time}.": roles.person_time or design.offsets,
        "The likelihood was penalized by Firth's method.": options.firth,
        "The maximum lay on the boundary of valid risks.": model.boundary,
        "Coefficients with no finite estimate of their own were left out.": model.limit,
        f"Rows were weighted by {roles.weights}.": roles.weights and has_no_design,
        f"The variance was the robust (sandwich) estimate{clustered}.": options.robust
        and has_no_design,
        "Variances were scaled by the Pearson dispersion.": options.dispersion,
        f"We excluded {plural(dropped, 'row')}, for the reasons in the notes.": dropped,
        f"We report {percent(options.level)} {model.interval_method} confidence limits.": True,
    }
    return " ".join(sentences + [sentence for sentence, applies in applicable.items() if applies])


def settings(model: SolvedModel) -> tuple[tuple[str, str], ...]:
    options = model.options
    usual = {"inestimable": Options.inestimable, "design": Options.design}
    shown = {
        name: value
        for name, value in (vars(options.roles) | vars(options)).items()
        if (value or (name in ("event", "aggregated") and value is not None))
        and name != "roles"
        and value != usual.get(name)
        and (name != "ties" or name in model.spec.keywords)
    }
    return (
        ("model", model.kind.function),
        ("formula", model.formula.text),
        ("options", ", ".join(f"{name}={value!r}" for name, value in shown.items())),
        ("engine", model.engine),
        *model.origin.settings,
    )
