"""Weight people by the inverse of their chance of their own exposure, and of staying observed."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from epimodels.arguments import as_list, flag, mapping, number, one_of
from epimodels.arrays import Array, ones
from epimodels.data.columns import is_categorical, is_missing, levels_of, typed
from epimodels.data.frames import column
from epimodels.effects.covariates import covariate_sample
from epimodels.effects.propensity import Propensity
from epimodels.effects.standardization.cautions import ASSUMPTIONS
from epimodels.effects.weights import note_extreme_weights
from epimodels.errors import InputError, listing, plural
from epimodels.formula.coding import learn_design
from epimodels.formula.conditions import judge
from epimodels.formula.factors import learn_factor
from epimodels.formula.sample import Roles, Sample
from epimodels.formula.syntax import Formula, parse, require_text
from epimodels.labels import natural_order, value_name
from epimodels.notes import Notes
from epimodels.origins.cautions import note_unknown_terms
from epimodels.origins.episodes import note_split_rows, refuse_split_rows
from epimodels.origins.origin import Origin
from epimodels.origins.samples import in_imputation, units_of
from epimodels.origins.study_data import Part, StudyData, Version, parts_of, study_data
from epimodels.study.weighting import balance
from epimodels.study.weighting.models import Factor, WeightModel
from epimodels.study.weighting.sampling import EstimatedWeights

MOST_LEVELS = 10
_POPULATIONS = ("all", "exposed", "unexposed", "overlap")


@dataclass(frozen=True)
class _Request:
    exposure: Formula
    censoring: Formula | None
    observed: str
    population: str
    stabilized: bool
    shares: tuple[float, float] | None
    reference: dict[str, Any]
    roles: Roles
    env: dict[str, Any]
    column: str
    settings: str


def ipw(
    formula: str,
    data: Any,
    *,
    population: str = "all",
    stabilized: bool = True,
    truncate: Any = None,
    censoring: str | None = None,
    cluster: str | None = None,
    reference: Mapping[str, Any] | None = None,
    env: Mapping[str, Any] | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
) -> StudyData:
    """The data, with inverse-probability weights from the exposure's model `formula`.

    Pass the result to any fitter, `kaplan_meier` or `table1`. Their variances allow for the weights
    being estimated. It prints the weights' range and the balance, and `.plot()` is a Love plot.

    `population` is "all", "exposed", "unexposed" or "overlap". `truncate=0.01`, or `(0.01, 0.99)`,
    caps the weights at those quantiles. `censoring` is a formula for staying observed, such as
    `"not is.na(y) ~ qsmk + age"`; the others then leave the data.

    >>> import epimodels as em
    >>> weighted = em.ipw("qsmk ~ sex + age", em.datasets.load("nhefs"))
    >>> round(em.logistic("death ~ qsmk", weighted)["qsmk"].estimate, 2)
    0.94
    """
    given = {k: v for k, v in locals().items() if k not in ("data", "env") and v is not None}
    require_text(formula)
    (frame, origin), notes = next(parts_of(data)), Notes()
    _check_data(origin, cluster)
    note_split_rows(frame, "ipw", notes)
    columns = set(frame.columns)
    observed, terms = _sides(censoring)
    request = _Request(
        parse(formula, columns),
        None if censoring is None else parse(f"observed ~ {terms}", columns),
        observed,
        one_of("population", population, _POPULATIONS),
        flag("stabilized", stabilized),
        _shares(truncate),
        mapping("reference", reference, "{'stage': 'I'}"),
        Roles(
            weights=None if origin.weighting is None else origin.weighting.column,
            cluster=cluster,
            dayfirst=dayfirst,
            date_format=date_format,
        ),
        mapping("env", env, "{'cutoff': 25}"),
        next(
            name
            for name in ("ipw" + "_" * k for k in range(len(columns) + 1))
            if name not in columns
        ),
        f"ipw({', '.join(f'{name}={value!r}' for name, value in given.items())})",
    )
    is_study = isinstance(data, StudyData)
    shared = (data._frame if is_study else frame).assign(**{request.column: np.nan})
    bases = data._versions if is_study else (Version(origin, np.arange(len(frame))),)
    versions, tables = [], []
    for place, (base, part) in enumerate(zip(bases, parts_of(data), strict=True)):
        with in_imputation(place, notes) as own:
            weighting, positions, weights, table = _weighted(part, request, own)
        kept, total = base.kept[positions], pd.Series(weights)
        made = Origin(weighting, origin.imputed, part.origin.numbers(positions))
        versions.append(Version(made, kept, base.cells | {request.column: (kept, total)}))
        tables.append(table)
    balance.note_imbalance(tables, notes)
    notes.add(ASSUMPTIONS)
    weighted = study_data(shared, versions, notes, data._content if is_study else None)
    return replace(weighted, _content=balance.added_to(weighted._content, tables))


def _check_data(origin: Origin, cluster: Any) -> None:
    refuse_split_rows(origin, "ipw")
    if origin.is_weighted_by_a_model:
        raise InputError("these data are already weighted; call em.ipw once, with any censoring=")
    if origin.weighting is not None:
        origin.weighting.check_keywords({"cluster": cluster})


def _sides(censoring: Any) -> tuple[str, str]:
    if censoring is None:
        return "", ""
    require_text(censoring)
    observed, _, terms = censoring.rpartition("~")
    if not observed.strip():
        raise InputError("censoring= must say who stays observed, as in 'not is.na(y) ~ age'")
    return observed.strip(), terms


def _shares(truncate: Any) -> tuple[float, float] | None:
    if truncate is None:
        return None
    given = [number("truncate", value) for value in as_list(truncate)]
    shares = sorted([given[0], 1 - given[0]]) if len(given) == 1 else given
    if len(shares) != 2 or not 0 <= shares[0] < 0.5 < shares[1] <= 1:
        raise InputError("truncate takes quantiles, such as 0.01 or (0.01, 0.99)")
    return shares[0], shares[1]


def _weighted(
    part: Part, request: _Request, notes: Notes
) -> tuple[EstimatedWeights, Array, Array, balance.Table]:
    """The weighting, the positions of those who stay observed, their weights and their balance."""
    (frame, origin), formula, staying = part, request.exposure, request.censoring
    terms = (*formula.terms, *(staying.terms if staying else ()), (formula.outcome,))
    sample = covariate_sample(
        replace(formula, terms=terms), frame, request.roles, request.env, notes
    )
    name, codes, names = _exposure(sample, request)
    design, rows = learn_design(formula, sample, {})
    exposure = Propensity.of(design, rows, codes, len(names))
    everyone, chances = np.ones(len(names), bool), exposure.fit(sample.weights)
    is_exposed = np.arange(len(names)) > 0
    targets = {"all": everyone, "exposed": is_exposed, "unexposed": ~is_exposed}
    factors = [Factor(chances, targets.get(request.population, "overlap"), 1)]
    labels = [f"{name}={level}" for level in names]
    chances.require_positivity(chances.tilt(factors[0].target)[0], everyone, labels, design, rows)
    if request.stabilized and request.population == "all":
        marginal = replace(exposure, x=np.ones((len(sample), 1)))
        factors.append(Factor(marginal.fit(sample.weights), everyone, -1))
    stays = np.ones(len(sample), bool)
    if staying is not None:
        stays = _stays(request, frame, notes)[sample.positions]
        factors += _censoring(staying, sample, stays, exposure.held.T * 1.0, request.stabilized)

    model = _truncated(WeightModel(tuple(factors)), request.shares, stays, notes)
    weights, unit = model.weights(), ones(len(sample))
    remedy = "check the overlap, and consider truncate= or population='overlap'"
    note_extreme_weights(weights[stays], codes[stays], unit[stays], remedy, notes)
    cluster = request.roles.cluster
    people = units_of(sample, cluster)
    population = _population(request.population, labels)
    description, numbers = (
        _description(request, model, population),
        origin.numbers(sample.positions),
    )
    notes.add(f"The weights stand for {population}.")
    if origin.imputed is not None and origin.imputed.filled.keys() & sample.columns:
        note_unknown_terms(origin, terms, sample, notes)
    earlier = "" if origin.weighting is None else f"{origin.weighting.settings}; "
    settings = earlier + request.settings
    weighting = EstimatedWeights(
        request.column,
        settings,
        description,
        numbers,
        people,
        cluster,
        origin.weighting,
        model,
        population,
        tuple(sample.columns),
        sample.expressions[formula.outcome].columns,
        tuple(name for code in formula.factors for name in sample.expressions[code].columns),
    )
    total = weights * sample.weights
    table = balance.table(design, sample, name, names, codes, total * stays)
    return weighting, sample.positions[stays], total[stays], table


def _exposure(sample: Sample, request: _Request) -> tuple[str, Array, list[str]]:
    """Its name, each row's level, and the levels' names, the reference first."""
    expression = sample.expressions[request.exposure.outcome]
    values = sample.one_column(expression)
    count = len(levels_of(values)[1])
    in_terms = any(
        set(expression.columns) <= set(sample.expressions[c].columns)
        for c in request.exposure.factors
    )
    is_compound = request.exposure.times or request.exposure.non_events
    if not 2 <= count <= MOST_LEVELS or in_terms or is_compound:
        raise InputError(
            f"exposure {expression.label!r} has {plural(count, 'value')}; it needs from 2 to "
            f"{MOST_LEVELS}, as in (x > 25) ~ age, and must stand alone before the ~ and not after "
            "it"
        )
    factor, codes, _ = learn_factor(replace(expression, declared=True), sample, request.reference)
    levels = factor.levels or ()
    is_ordered = is_categorical(values) and values.ordered
    listed = range(len(levels)) if is_ordered else natural_order(levels)
    order = [factor.reference, *(i for i in listed if i != factor.reference)]
    return factor.label, np.argsort(order)[codes], [value_name(levels[i]) for i in order]


def _stays(request: _Request, frame: pd.DataFrame, notes: Notes) -> Array:
    text = request.observed
    if text in frame.columns:
        values = typed(text, column(frame, text), Notes(), as_labels=True)
        if is_missing(values).any() or len(levels_of(values)[1]) > 2:
            raise InputError(
                f"censoring= needs true or false for staying observed, and {text!r} is not that; "
                f"if it is the outcome, write 'not is.na({text}) ~ ...'"
            )
    verdict = judge(text, frame, request.env)
    if verdict.unknown.any() or verdict.true.all() or not verdict.true.any():
        raise InputError(
            f"{text!r} in censoring= must be known for everyone, true for some and false for "
            "others; correct it, or leave out censoring= if nobody is censored"
        )
    notes.add(
        f"{plural((~verdict.true).sum(), 'row')} for which {text} is false count as censored."
    )
    return verdict.true


def _censoring(
    formula: Formula, sample: Sample, stays: Array, exposure: Array, stabilized: bool
) -> list[Factor]:
    design, rows = learn_design(formula, sample, {})
    model, both = Propensity.of(design, rows, stays.astype(int), 2), np.ones(2, bool)
    chances = model.fit(sample.weights)
    names, needed = ["", "staying observed"], np.array([False, True])
    chances.require_positivity(ones(len(sample)), needed, names, design, rows)
    numerator = [Factor(replace(model, x=exposure).fit(sample.weights), both, -1)] * stabilized
    return [Factor(chances, both, 1), *numerator]


def _truncated(
    model: WeightModel, shares: tuple[float, float] | None, stays: Array, notes: Notes
) -> WeightModel:
    if shares is None:
        return model
    weights = model.weights()[stays]
    low, high = np.quantile(weights, shares)
    notes.add(
        f"Truncation at {low:.3g} and {high:.3g} raised {plural((weights < low).sum(), 'weight')} "
        f"and lowered {(weights > high).sum():,}. It trades some bias for precision."
    )
    return replace(model, bounds=(low if shares[0] else 0, high if shares[1] < 1 else np.inf))


def _population(population: str, labels: list[str]) -> str:
    if population in ("all", "overlap"):
        return "everyone" if population == "all" else "the overlap population"
    return f"the {population} ({listing(labels[1:] if population == 'exposed' else labels[:1])})"


def _description(request: _Request, model: WeightModel, population: str) -> str:
    is_stabilized = any(factor.power < 0 for factor in model.factors)
    text = (
        f"We used {'stabilized ' * is_stabilized}inverse-probability weights for "
        f"{population}, from the model "
        f"{request.exposure.text}"
    )
    if request.censoring is not None:
        terms = request.censoring.text.partition("~")[2].strip()
        text += f" and, for staying observed, {request.observed} ~ {terms}"
    if request.shares is not None:
        text += f", truncated at the quantiles {request.shares[0]:g} and {request.shares[1]:g}"
    return text + "."
