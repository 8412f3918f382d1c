"""Hand tables from rows of data."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epimodels.arguments import mapping, one_of, positive
from epimodels.arrays import Array
from epimodels.errors import InputError, NotFoundError, listing
from epimodels.formula.copies import shared_transforms
from epimodels.formula.expressions import source_label
from epimodels.formula.sample import OutcomeKind, Roles, Sample
from epimodels.formula.syntax import Formula, parse
from epimodels.inference.sampling import Units
from epimodels.inference.vector import UNDEFINED
from epimodels.notes import Notes, Relayed
from epimodels.origins.cautions import note_lone_groups, note_origin, pooled_working
from epimodels.origins.episodes import note_episodes
from epimodels.origins.origin import Origin
from epimodels.origins.samples import selected, units_of, weight_column
from epimodels.origins.study_data import parts_of
from epimodels.results.estimate import Estimate
from epimodels.results.output.display import Section, count_texts, section
from epimodels.results.output.naming import labels_about
from epimodels.results.result import Content, Result
from epimodels.tables.cells import (
    DESIGNS,
    INTERVALS,
    PERSON_TIME,
    Cells,
    Labels,
    RateCells,
    checked_correction,
)
from epimodels.tables.counting import Counts, counted
from epimodels.tables.frequency import per_text
from epimodels.tables.mantel_haenszel import printed_rows, stratified_rows
from epimodels.tables.outbreak import side_by_side
from epimodels.tables.rate_table import rate_rows
from epimodels.tables.sheet import Sheet
from epimodels.tables.trend import TERM, trend_test
from epimodels.tables.two_by_two import table_rows
from epimodels.tables.two_groups import Comparer
from epimodels.tables.weighted import weighted_rows


def crosstab(
    formula: str,
    data: Any,
    *,
    person_time: str | None = None,
    freq: str | None = None,
    weights: str | None = None,
    cluster: str | None = None,
    trials: str | None = None,
    event: Any = None,
    reference: Mapping[str, Any] | None = None,
    missing: str = "drop",
    env: Mapping[str, Any] | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    design: str = "cohort",
    ci: str = "wald",
    correction: float = 0.5,
    per: float = 1,
    level: float = 0.95,
) -> Result:
    """`two_by_two`, `rate_table` or, with `strata()`, `mantel_haenszel`, from rows.

    The formula is `outcome ~ exposure` or `outcome ~ exposure + strata(z, ...)`. Each level is
    compared with the reference, in terms like "II vs I"; with strata and several levels, that
    label is the row's group. Columns are read as in the models. Numbers, ordered categories, bands
    and Roman numerals also get a `trend` test.

    Several exposures, as in `ill ~ ham + milk + cake`, give an outbreak's table with a line for
    each. A row's group is then its exposure. With `weights`, `cluster`, a survey or imputations,
    the limits and tests are Wald's.

    >>> import epimodels as em
    >>> table = em.crosstab("death ~ stage", em.datasets.load("breast_cancer"), freq="n")
    >>> round(table["RR", "II vs I"].estimate, 2), round(table["trend"].estimate, 2)
    (2.59, 34.08)
    """
    sheet, per, correction = Sheet(level), positive("per", per), checked_correction(correction)
    frame, origin = next(parts_of(data))
    parsed = parse(formula, set(frame.columns))
    _check_request(
        parsed, one_of("ci", ci, INTERVALS), one_of("design", design, DESIGNS), person_time, trials
    )
    weights = weight_column(
        origin,
        {
            "trials": trials or parsed.non_events,
            "freq": freq,
            "weights": weights,
            "cluster": cluster,
        },
    )
    roles = Roles(
        event,
        missing,
        freq,
        weights,
        trials,
        person_time,
        cluster,
        dayfirst=dayfirst,
        date_format=date_format,
    )
    request = _Request(
        roles,
        mapping("reference", reference, "{'stage': 'I'}"),
        mapping("env", env, "{'cutoff': 25}"),
        design if person_time is None else PERSON_TIME,
        ci,
        correction,
        per,
    )
    if len(parsed.terms) == 1:
        return Result(_one_exposure(parsed, data, request, sheet)[0])
    found = []
    for (code,) in parsed.terms:
        name, own = source_label(code), Sheet(level)
        own.notes = Relayed(sheet.notes, name)
        references = {k: v for k, v in request.references.items() if k == name}
        alone = replace(parsed, terms=((code,),))
        found.append(_one_exposure(alone, data, replace(request, references=references), own))
    for name in request.references.keys() - {content.exposure for content, _ in found}:
        raise NotFoundError(f"reference= names {name!r}, which is not one of the exposures")
    title = f"Table of {source_label(parsed.outcome)} by exposure, {request.design}{per_text(per)}"
    return Result(replace(side_by_side(found, request.design, sheet.notes), title=title))


@dataclass(frozen=True)
class _Request:
    roles: Roles
    references: dict[str, Any]
    env: dict[str, Any]
    design: str
    ci: str
    correction: float
    per: float


def _one_exposure(
    formula: Formula, data: Any, request: _Request, sheet: Sheet
) -> tuple[Content, list[Counts]]:
    roles, notes, design = request.roles, sheet.notes, request.design
    kind: OutcomeKind = "count" if design == PERSON_TIME else "binary"
    samples, origins = selected(formula, data, kind, roles, request.env, notes)
    learned, origin = shared_transforms(formula, samples), origins[0]
    each = [counted(formula, s, request.references, roles.person_time, learned) for s in samples]
    counts, stratified = each[0], bool(formula.strata)
    is_by_hand = _is_by_hand(origin, roles, request.ci)
    if is_by_hand:
        rows = _by_hand(counts, stratified, request, sheet)
    else:
        samplings = map(Origin.sampling, origins, (_people(s, roles) for s in samples), samples)
        pairs = list(zip(each, samplings, strict=True))
        rows = weighted_rows(pairs, design, stratified, request.per, sheet.level)
        _note_weighted(origin, roles, counts, rows, sheet)
        names = list(map(counts.label, range(len(counts.levels))))
        note_lone_groups(pairs[0][1], counts.cell % len(names), names, notes)
        if origin.is_weighted_by_a_model:
            # They would be those of the weighted population, in which the exposure is not as it is.
            rows = [row for row in rows if row.measure not in ("AFe", "PFe", "PAF", "PPF")]
        note_origin(origin, samples, rows, notes)
    # The reference level's own rows come with every comparison.
    rows = list({(row.term, row.measure, row.group): row for row in rows}.values())
    trend = [row for row in rows if row.term == TERM]
    printed = printed_rows([row for row in rows if row.term != TERM], len(counts.strata)) + trend
    _note_readings(notes, counts, rows, roles.freq)
    note_episodes(samples[0], origin, roles, notes, design == PERSON_TIME)
    title = f"Table of {formula.text}, {design}{per_text(request.per)}"
    by = counts.name if stratified and len(counts.levels) > 2 else None
    content = sheet.content(title, rows, formula.text, [_table(each, design)], printed, by)
    sample = samples[0]
    content = replace(
        content,
        working=content.working if is_by_hand else pooled_working(origin, sheet.work.text(), rows),
        methods=" ".join([content.methods, *origin.sentences(sample)]),
        provenance=(("formula", formula.text), *origin.settings, *sample.provenance()),
        labels=labels_about(sample.labels, sample.columns),
        exposure=counts.name,
    )
    return content, each


def _people(sample: Sample, roles: Roles) -> Units:
    is_simple = roles.weights is None and roles.cluster is None
    return replace(units_of(sample, roles.cluster), trusts_model=is_simple)


def _whole(means: Array) -> Array:
    """Mean counts, rounded so that they keep their total."""
    return np.diff(np.cumsum(means).round(), prepend=0).reshape(means.shape)


def _labels(counts: Counts, index: int) -> Labels:
    return Labels(counts.label(index), counts.label(counts.reference), counts.comparisons()[index])


def _table(each: list[Counts], design: str) -> Section:
    """Every level's counts."""
    counts, is_timed = each[0], design == PERSON_TIME
    totals = np.mean([one.totals.sum(axis=0) for one in each], axis=0)
    totals = np.where([True, False], totals.round(), totals) if is_timed else _whole(totals)
    if len(counts.levels) == 2:
        (index,), make = counts.comparisons(), RateCells if is_timed else Cells
        return make(*totals[[index, counts.reference]].ravel()).section(
            _labels(counts, index), design
        )
    labels = [*map(counts.label, range(len(totals))), "total"]
    columns = list(np.vstack([totals, totals.sum(axis=0)]).T)
    others = "Controls" if design == "case-control" else "Non-cases"
    header = ["", "Cases", "Person-time"] if is_timed else ["", "Cases", others, "Total"]
    columns += [] if is_timed else [columns[0] + columns[1]]
    return section("", header, zip(labels, *map(count_texts, columns), strict=True))


def _by_hand(counts: Counts, stratified: bool, request: _Request, sheet: Sheet) -> list[Estimate]:
    design, per = request.design, request.per
    rows: list[Estimate] = []
    make = RateCells if design == PERSON_TIME else Cells
    for index, versus in counts.comparisons().items():
        pairs = counts.totals[:, [index, counts.reference]].reshape(-1, 4)
        cells, labels = make(*pairs.sum(axis=0).tolist()), _labels(counts, index)
        comparer = Comparer(sheet, versus, request.ci, request.correction)
        if stratified:
            strata = {k: make(*pair) for k, pair in zip(counts.strata, pairs.tolist(), strict=True)}
            sheet.work.heading(f"{counts.name}: {versus}")
            found = stratified_rows(sheet, strata, design, request.correction, per)
            rows += [replace(r, group=versus if len(counts.levels) > 2 else None) for r in found]
        elif isinstance(cells, RateCells):
            rows += rate_rows(comparer, cells, labels, per)
        else:
            other_cases = counts.totals[..., 0].sum() - cells.a - cells.c
            rows += table_rows(comparer, cells, labels, design, other_cases)
    return rows + _trend(sheet, counts, design == PERSON_TIME, stratified)


def _is_by_hand(origin: Origin, roles: Roles, ci: str) -> bool:
    is_simple = origin.is_plain and roles.weights is None and roles.cluster is None
    if ci != "wald" and not is_simple:
        raise InputError(
            f"ci={ci!r} needs whole counts of independent people, which weighted, clustered or "
            "imputed data do not give; leave it out for Wald limits"
        )
    return is_simple


def _note_weighted(
    origin: Origin, roles: Roles, counts: Counts, rows: list[Estimate], sheet: Sheet
) -> None:
    notes, work = sheet.notes, sheet.work
    if roles.cluster is not None:
        notes.add(f"The limits are clustered by {roles.cluster}.")
    if roles.weights is not None:
        notes.add("The counts shown are unweighted, and every estimate is weighted.")
    if origin.imputed is not None:
        notes.add("The counts shown are means over the imputations.")
    if any(row.method == UNDEFINED for row in rows):
        notes.warn("Some rows are undefined, because a cell is empty; merge rare levels.")
    if len(counts.strata) > 1 and np.median(np.bincount(counts.cell // len(counts.levels))) < 10:
        notes.warn("These limits need large strata; for matched sets use em.conditional_logistic.")
    if any(row.term == TERM for row in rows):
        _note_scores(counts, notes)
    work.heading("Each measure is the hand formula's, on the weighted totals of the cells")
    work.say(
        "Its variance is that of the sum of each row's weight times its slope in those totals."
    )


def _note_scores(counts: Counts, notes: Notes) -> None:
    assert counts.scores is not None
    pairs = (f"{v} = {score:g}" for v, score in zip(counts.levels, counts.scores, strict=True))
    notes.add(f"The trend test takes the levels as ordered, and scores {listing(pairs)}.")


def _trend(sheet: Sheet, counts: Counts, rates: bool, stratified: bool) -> list[Estimate]:
    if counts.scores is None or len(counts.levels) < 3:
        return []
    cases, others = np.moveaxis(counts.totals, -1, 0)
    sizes = others if rates else cases + others
    _note_scores(counts, sheet.notes)
    return [trend_test(sheet.work, counts.scores, cases, sizes, rates, stratified)]


def _note_readings(notes: Notes, counts: Counts, rows: list[Estimate], freq: str | None) -> None:
    if len(counts.levels) > 2 and any(row.measure in ("PAF", "PPF") for row in rows):
        notes.add(
            "Each population fraction is that level's share of all cases, so attributable "
            "fractions add up."
        )
    if freq is not None and counts.freq_is_by_stratum:
        notes.warn(
            f"freq= makes each stratum larger, but {freq!r} is the same throughout every one. If "
            "it counts identical matched sets, use em.conditional_logistic with set_freq=."
        )


def _check_request(formula: Formula, ci: str, design: str, person_time: Any, trials: Any) -> None:
    if (
        {len(term) for term in formula.terms} != {1}
        or formula.times
        or formula.offsets
        or formula.cluster
    ):
        raise InputError(
            "crosstab takes 'outcome ~ exposure' and any strata(); put other variables in "
            "strata(), and time in person_time="
        )
    if formula.strata and ci != "wald":
        raise InputError(f"ci={ci!r} is for a single table; with strata(), leave it out")
    if person_time is not None and (design != "cohort" or trials is not None):
        raise InputError("person_time= is for a cohort's rates; leave out design= and trials=")
