"""The steps of a fit to a Dask frame: check the request, learn the design, solve, summarize."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from epimodels.arguments import mapping
from epimodels.data.frames import variable_labels
from epimodels.errors import InputError, plural
from epimodels.formula.coding import learn_design
from epimodels.formula.sample import Sample
from epimodels.formula.selection import select
from epimodels.formula.syntax import parse, require_text
from epimodels.models.cautions import note_fit
from epimodels.models.coefficients import Coefficients
from epimodels.models.fit import Fit
from epimodels.models.kind import ModelKind
from epimodels.models.options import Options, checked_options
from epimodels.models.refusals import check_outcome
from epimodels.models.spec import ModelSpec
from epimodels.models.summary import summarize
from epimodels.notes import Notes
from epimodels.origins.origin import PLAIN
from epimodels.partitions import people
from epimodels.partitions.census import Census, take_census
from epimodels.partitions.data import PartitionedData
from epimodels.partitions.fit import PartitionedFit
from epimodels.partitions.model import tallied
from epimodels.partitions.reader import Reader
from epimodels.partitions.solving import solve
from epimodels.partitions.source import Source
from epimodels.partitions.transforms import learn_transforms
from epimodels.results.result import Content

_IN_MEMORY = "or fit data.compute() if that fits in memory"
_UNSUPPORTED_MODELS = {
    "negative_binomial": "use em.poisson with robust=True",
    "conditional_logistic": "use em.cox with strata() and ties='breslow' for one case a set",
}
# Some checks of the outcome wait for this many rows.
_ENOUGH_TO_JUDGE = 100


def fit_partitions(
    kind: ModelKind, text: str, frame: Any, env: Any, keywords: dict[str, Any]
) -> Fit:
    require_text(text)
    source, notes = Source(frame), Notes()
    formula = parse(text, set(source.empty.columns))
    options = checked_options(formula, keywords, kind.always_robust, PLAIN)
    _refuse_unsupported(kind, options)
    kind, env = kind.suited_to(formula, options), mapping("env", env, "{'cutoff': 25}")

    reader = Reader.of(source, formula, kind.outcome, options.roles, env, notes)
    source = source.reading(reader.names)
    learned = learn_transforms(source, reader, env)
    census, reader, dropped = take_census(source, reader, learned, notes)
    sample = replace(
        _outline_sample(census, reader, env, notes), labels=variable_labels(source.empty)
    )
    groups_of = np.asarray if kind.compared_within else None
    design, rows = learn_design(
        formula, sample, options.reference, options.roles.person_time, groups_of, learned
    )
    if not design.columns:
        raise InputError(f"the formula {formula.text!r} has no term to estimate; add an exposure")
    data = PartitionedData(source, reader, design, census)
    if kind.outcome == "survival":
        options = people.settled_options(data, sample, options, notes)

    model, likelihood = solve(
        ModelSpec(kind, options, formula, sample, design, rows, keywords), data
    )
    if kind.outcome == "survival":
        people.note_who_rows_are(census, model.options, notes)
    else:
        kind.cautions(model, likelihood, notes)
        people.note_counts_as_weights(model, notes)
    coefficients = Coefficients(tallied(model))
    note_fit(coefficients, notes)
    # There is no digest of the rows, since they are never joined.
    counts = census.sums["rows"], dropped, source.data.npartitions
    of_data = zip(("rows used", "rows dropped", "partitions"), map(str, counts), strict=True)
    content = summarize(coefficients, tuple(of_data), notes)
    return PartitionedFit(_with_exclusions(content, dropped), model)


def _refuse_unsupported(kind: ModelKind, options: Options) -> None:
    roles = options.roles
    refused = {
        f"{kind.function}()": _UNSUPPORTED_MODELS.get(kind.function),
        "firth=True": options.firth and "merge sparse levels",
        "ci='profile'": options.ci == "profile" and "use ci='wald'",
        "inestimable='omit'": options.inestimable == "omit" and "filter out those levels' rows",
        f"engine={options.engine!r}": options.engine not in ("auto", "newton") and "leave it out",
        "freq= with id=": roles.freq and roles.id and not roles.cluster and "repeat the rows",
    }
    for what, remedy in refused.items():
        if remedy:
            raise InputError(f"{what} is not supported on a Dask frame; {remedy}, {_IN_MEMORY}")


def _outline_sample(census: Census, reader: Reader, env: Any, notes: Notes) -> Sample:
    """The outline, checked as any frame is. Its rows stand for all the people between them."""
    dates = {n: clock.restored(census.outline[n]) for n, clock in reader.clocks.items()}
    frame = pd.DataFrame(census.outline | dates).assign(**dict.fromkeys(reader.units, 0.0))
    size = max(len(frame), min(census.sums["rows"], _ENOUGH_TO_JUDGE))
    frame = frame.iloc[np.arange(size) % len(frame)].reset_index(drop=True)
    sample = select(reader.formula, frame, reader.kind, reader.roles, env, notes)
    outcomes = sample.y
    if reader.kind == "binary":
        outcomes = np.array([census.events > 0, census.events == census.people], dtype=float)
    check_outcome(reader.kind, reader.formula, replace(sample, y=outcomes))
    freq = np.ones(len(sample))
    freq[0] += census.people - len(sample)
    orderings = census.sums["log orderings"]
    return replace(sample, freq=freq, log_orderings=orderings, expressions=reader.expressions)


def _with_exclusions(content: Content, dropped: int) -> Content:
    if not dropped:
        return content
    excluded = f"We excluded {plural(dropped, 'row')}, for the reasons in the notes. "
    before, last, after = content.methods.rpartition("We report ")
    return replace(content, methods=before + excluded + last + after)
