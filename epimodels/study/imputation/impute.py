"""Fill incomplete covariates many times over, for one analysis and those within it."""

import math
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from epimodels.arguments import as_list, flag, job_count, mapping, whole
from epimodels.arrays import Array
from epimodels.errors import InputError, listing
from epimodels.formula.sample import Roles
from epimodels.formula.syntax import parse, require_text
from epimodels.imports import load
from epimodels.notes import Notes
from epimodels.origins.cautions import factors_of, outcome_label
from epimodels.origins.episodes import refuse_split_rows
from epimodels.origins.origin import ImputationModel, Imputed, Origin
from epimodels.origins.study_data import StudyData, Version, parts_of, study_data
from epimodels.progress import progress_bar
from epimodels.study.imputation import diagnostics
from epimodels.study.imputation.chain import Imputation, Problem, run_chain
from epimodels.study.imputation.setup import Setup, set_up, stratum_columns
from epimodels.study.survey_design import SurveyDesign

MOST_IMPUTATIONS = 2000


def impute(
    data: Any,
    formula: str,
    *,
    m: int | None = None,
    seed: int | None = None,
    auxiliary: Sequence[str] = (),
    event: Any = None,
    person_time: str | None = None,
    model: str | None = None,
    iterations: int | None = None,
    env: Mapping[str, Any] | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> StudyData:
    """Impute the formula's incomplete covariates, compatibly with that analysis model.

    Give the largest model that you will fit, with its products and splines. `auxiliary` columns
    help to predict what is missing. Rows with a missing outcome are dropped. `model` is
    "logistic", "poisson", "linear" or "cox", and by default follows from the outcome.

    `m` defaults to the percentage of incomplete rows, from 20 to 100. A `seed` gives the same
    imputations whatever `n_jobs`. `.plot()` shows the chains, and `.plot(kind="distributions")`
    the observed and imputed values.

    >>> import epimodels as em
    >>> formula = "death ~ qsmk + age + wt82_71"
    >>> filled = em.impute(em.datasets.load("nhefs"), formula, seed=1)
    >>> em.logistic(formula, filled).n, int(filled["complete rows"].estimate)
    (1629, 1566)
    """
    require_text(formula)
    (frame, origin), notes = next(parts_of(data)), Notes()
    design = origin.weighting
    if origin.imputed is not None or not isinstance(design, SurveyDesign | None):
        raise InputError(
            f"these are already {origin.noun}; impute the plain frame or the survey, in one call"
        )
    refuse_split_rows(origin, "impute", frame)
    seed = secrets.randbits(32) if seed is None else whole("seed", seed)
    workers, shown = job_count(n_jobs), None if progress is None else flag("progress", progress)
    weights = None if design is None else design.column
    roles = Roles(
        event, weights=weights, person_time=person_time, dayfirst=dayfirst, date_format=date_format
    )
    parsed, names = parse(formula, set(frame.columns)), mapping("env", env, "{'cutoff': 25}")
    setup = set_up(parsed, frame, roles, auxiliary, model, names, notes)
    origin = replace(origin, rows=origin.numbers(setup.positions))
    m, iterations = _sizes(setup, m, iterations)

    extra = _design_columns(setup, origin)
    problem = Problem(
        setup.design, setup.rows, extra, setup.outcomes, setup.incomplete, iterations, seed
    )
    chains = _run(problem, m, workers, shown)

    diagnostics.note_chains(setup.incomplete, chains, notes)
    notes.add("The imputations assume that values are missing at random, given these variables.")
    settings = f"impute({formula!r}, m={m}, seed={seed}, iterations={iterations}, "
    settings += f"model={setup.model!r}, auxiliary={as_list(auxiliary)}, event={event!r})"
    filled = {each.name: origin.numbers(each.missing) for each in setup.incomplete}
    sentence = _sentence(setup, formula, as_list(auxiliary), design is not None, m, iterations)
    origin = replace(origin, imputed=Imputed(m, filled, sentence, settings, _knowledge(setup)))
    shared, kept = frame.iloc[setup.positions].copy(), np.arange(len(setup.positions))
    gaps = [each.missing for each in setup.incomplete]
    versions = []
    for chain in chains:
        cells = {
            each.name: (gap, shared[each.name].take(each.donors[places]).reset_index(drop=True))
            for each, gap, places in zip(setup.incomplete, gaps, chain.places, strict=True)
        }
        versions.append(Version(origin, kept, cells))
    earlier = data._content if isinstance(data, StudyData) else None
    return study_data(
        shared, versions, notes, earlier, diagnostics.charts(setup.incomplete, chains)
    )


def _sizes(setup: Setup, m: Any, iterations: Any) -> tuple[int, int]:
    share = np.any([each.places < 0 for each in setup.incomplete], axis=0).mean()
    m = int(np.clip(math.ceil(100 * share), 20, 100)) if m is None else whole("m", m, 2)
    if m > MOST_IMPUTATIONS:
        raise InputError(f"m must be at most {MOST_IMPUTATIONS:,}; 100 is nearly always enough")
    if iterations is not None:
        return m, whole("iterations", iterations, 1)
    # Of the starting values' influence, each iteration leaves the missing share of the information.
    # That can be well above the missing share of the values, so its root is taken.
    left = math.sqrt(max((each.places < 0).mean() for each in setup.incomplete))
    return m, int(np.clip(math.ceil(math.log(1e-4) / math.log(left)), 10, 100))


def _design_columns(setup: Setup, origin: Origin) -> Array:
    """The Cox model's strata, and a survey's log weight and strata."""
    size, design = len(setup.sample), origin.weighting
    parts = [stratum_columns(setup.design.stratum(setup.rows))]
    if isinstance(design, SurveyDesign):
        parts.append(np.log(setup.sample.weights)[:, None])
        for stage in design.stages[:1]:
            parts.append(
                stratum_columns(stage.stratum[stage.unit[origin.numbers(np.arange(size))]])
            )
    return np.hstack(parts, dtype=float)


def _run(problem: Problem, m: int, n_jobs: int | None, progress: bool | None) -> list[Imputation]:
    joblib, chains = load("joblib"), []
    tasks = (joblib.delayed(run_chain)(problem, number) for number in range(m))
    with progress_bar("imputation", m, progress) as bar:
        for chain in joblib.Parallel(n_jobs, return_as="generator")(tasks):
            chains.append(chain)
            bar.update(1)
    return chains


def _knowledge(setup: Setup) -> ImputationModel:
    formula, sample = setup.formula, setup.sample
    terms = (*formula.terms, *((code,) for code in formula.strata))
    return ImputationModel(
        outcome_label(formula, sample),
        sample.kind,
        tuple(factors_of(term, sample) for term in terms),
        frozenset(sample.columns),
    )


def _sentence(
    setup: Setup, formula: str, auxiliary: list[str], is_survey: bool, m: int, iterations: int
) -> str:
    counts = listing((f"{each.name} ({len(each.missing):,})" for each in setup.incomplete), 200)
    helpers = [*auxiliary, *["the survey's weights", "its strata"] * is_survey]
    name = setup.model.capitalize() if setup.model in ("cox", "poisson") else setup.model
    return (
        f"Missing values of {counts} were imputed {m} times, in {iterations} iterations of chained "
        f"equations compatible with the {name} model {formula} (Bartlett and others 2015)"
        + (f", with {listing(helpers, 200)} as further predictors." if helpers else ".")
    )
