"""The options that a fit was asked for, checked."""

from dataclasses import dataclass, field, fields, replace
from typing import Any

from epimodels.arguments import confidence_level, flag, mapping, one_of
from epimodels.engines.choice import ENGINES
from epimodels.errors import InputError
from epimodels.formula.sample import Roles
from epimodels.formula.syntax import Formula
from epimodels.origins.origin import Origin
from epimodels.tables.cells import DESIGNS


@dataclass(frozen=True)
class Options:
    """`robust` and `ci` are None until the model and the data show what suits them."""

    roles: Roles
    reference: dict[str, Any] = field(default_factory=dict)
    robust: bool | None = None
    ci: str | None = None
    engine: str = "auto"
    level: float = 0.95
    firth: bool = False
    dispersion: str | None = None
    ties: str = "efron"
    inestimable: str = "raise"
    design: str = "cohort"
    aggregated: bool | None = None


def checked_options(
    formula: Formula, keywords: dict[str, Any], always_robust: bool, origin: Origin
) -> Options:
    keywords = _suited_to(origin, keywords, formula)
    role_names = {entry.name for entry in fields(Roles)}
    roles = Roles(**{name: value for name, value in keywords.items() if name in role_names})
    if formula.cluster is not None:
        if roles.cluster is not None:
            raise InputError("give the clusters once: as cluster= or as cluster() in the formula")
        roles = replace(roles, cluster=formula.cluster)
    if roles.person_time is not None and formula.offsets:
        raise InputError("give person-time once: as person_time= or as offset() in the formula")
    given = Options(roles, **{k: value for k, value in keywords.items() if k not in role_names})
    robust = None if given.robust is None else flag("robust", given.robust)
    if always_robust or roles.weights is not None or roles.cluster is not None:
        if robust is False:
            raise InputError(
                "robust=False would give wrong limits with weights=, cluster= or modified Poisson; "
                "leave it out, and use freq= for counts of people"
            )
        robust = True
    options = replace(
        given,
        reference=mapping("reference", given.reference, "{'stage': 'I'}"),
        robust=robust,
        ci=None if given.ci is None else one_of("ci", given.ci, ("wald", "profile")),
        engine=one_of("engine", given.engine, ENGINES),
        level=confidence_level(given.level),
        firth=flag("firth", given.firth),
        ties=one_of("ties", given.ties, ("efron", "breslow")),
        inestimable=one_of("inestimable", given.inestimable, ("raise", "omit")),
        design=one_of("design", given.design, DESIGNS),
        aggregated=None if given.aggregated is None else flag("aggregated", given.aggregated),
    )
    if options.dispersion is not None:
        one_of("dispersion", options.dispersion, ("pearson",))
    _refuse_conflicts(options)
    return options


def _suited_to(origin: Origin, keywords: dict[str, Any], formula: Formula) -> dict[str, Any]:
    """The keywords, with those that the data's origin settles."""
    if origin.is_plain:
        return keywords
    if keywords.get("ci") == "profile":
        raise InputError(
            f"profile limits need a likelihood, which a fit to {origin.noun} lacks; use ci='wald'"
        )
    keywords = keywords | {"ci": keywords.get("ci") or "wald"}
    if origin.weighting is None:
        return keywords
    written = {"cluster": formula.cluster, "trials": formula.non_events}
    origin.weighting.check_keywords(keywords | {k: v for k, v in written.items() if v})
    given = {"firth=True": keywords.get("firth"), "dispersion=": keywords.get("dispersion")}
    given |= {"robust=False": keywords["robust"] is False}
    given |= {"aggregated=True": keywords.get("aggregated")}
    for name in (name for name, value in given.items() if value):
        raise InputError(
            f"{name} does not apply to {origin.noun}, whose variance is a sandwich that allows for "
            "the weights; leave it out"
        )
    return keywords | {"weights": origin.weighting.column}


def _refuse_conflicts(options: Options) -> None:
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
