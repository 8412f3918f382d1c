"""The steps that every fitter shares: check the options, select rows, design, solve, summarize."""

from dataclasses import fields, replace
from typing import Any

from epimodels.arguments import confidence_level, flag, mapping, one_of
from epimodels.data.frames import as_frame
from epimodels.engines.choice import ENGINES
from epimodels.errors import InputError
from epimodels.formula.coding import learn_design
from epimodels.formula.sample import Roles, Sample
from epimodels.formula.selection import select
from epimodels.formula.syntax import Formula, parse
from epimodels.models import refusals
from epimodels.models.estimation import solve
from epimodels.models.fit import Fit
from epimodels.models.kinds import MODIFIED_POISSON, POISSON_COUNTS, POISSON_RATES, Kind, Options
from epimodels.models.matched import informative_sets
from epimodels.models.problem import Problem
from epimodels.models.summary import summarize
from epimodels.notes import Notes


def fit_model(kind: Kind, formula: str, data: Any, env: Any, **keywords: Any) -> Fit:
    notes = Notes()
    frame = as_frame(data)
    parsed = parse(formula, set(frame.columns))
    refusals.check_formula(kind, parsed)
    options = _checked_options(kind, parsed, keywords)
    if kind is POISSON_RATES and options.roles.person_time is None and not parsed.offsets:
        kind = POISSON_COUNTS
    names = mapping("env", env, "{'cutoff': 25}")
    sample = select(parsed, frame, kind.outcome, options.roles, names, notes)
    refusals.check_outcome(kind, options, parsed, sample)
    if kind.is_matched:
        sample = informative_sets(sample, parsed, options.roles, notes)
    model, likelihood = solve(pose(kind, options, parsed, sample), notes)
    return Fit(summarize(model, likelihood, notes), model)


def pose(kind: Kind, options: Options, formula: Formula, sample: Sample) -> Problem:
    design, rows = learn_design(
        formula, sample, options.reference, options.roles.person_time, kind.family is None
    )
    return Problem(kind, options, formula, sample, design, rows)


def _checked_options(kind: Kind, formula: Formula, keywords: dict[str, Any]) -> Options:
    roles = Roles(**{f.name: keywords.pop(f.name) for f in fields(Roles) if f.name in keywords})
    if formula.cluster is not None:
        if roles.cluster is not None:
            raise InputError("give the clusters once: as cluster= or as cluster() in the formula")
        roles = replace(roles, cluster=formula.cluster)
    if roles.person_time is not None and formula.offsets:
        raise InputError("give person-time once: as person_time= or as offset() in the formula")
    given = Options(roles, **keywords)
    needs_robust = (
        kind is MODIFIED_POISSON or roles.weights is not None or roles.cluster is not None
    )
    if given.robust is not None and not flag("robust", given.robust) and needs_robust:
        raise InputError(
            "robust=False would give wrong limits with weights=, cluster= or modified Poisson; "
            "leave it out, and use freq= for counts of people"
        )
    options = replace(
        given,
        reference=mapping("reference", given.reference, "{'stage': 'I'}"),
        robust=bool(given.robust) or needs_robust,
        ci=None if given.ci is None else one_of("ci", given.ci, ("wald", "profile")),
        engine=one_of("engine", given.engine, ENGINES),
        level=confidence_level(given.level),
        firth=flag("firth", given.firth),
        ties=one_of("ties", given.ties, ("efron", "breslow")),
    )
    if options.dispersion is not None:
        one_of("dispersion", options.dispersion, ("pearson",))
    conflicts = (
        (options.ci == "profile", "ci='profile' would ignore it; use ci='wald'"),
        (options.firth, "firth=True needs a true likelihood; use freq= for counts, or drop one"),
        (options.dispersion, "that already allows for overdispersion; drop dispersion="),
    )
    for conflicting, reason in conflicts:
        if conflicting and options.robust:
            raise InputError(
                "this fit has a robust variance (from robust=, weights=, cluster= or modified "
                f"Poisson), and {reason}"
            )
    return options
