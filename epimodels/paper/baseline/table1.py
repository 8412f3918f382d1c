"""The characteristics of the people in a study, overall and by group."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epimodels.arguments import as_list, confidence_level, flag, mapping
from epimodels.errors import InputError, NotFoundError, listing, suggestion
from epimodels.formula.copies import Learned
from epimodels.formula.expressions import source_label
from epimodels.formula.sample import Roles, Sample
from epimodels.inference.measures import entries, quantity
from epimodels.inference.pooling import pooled_vector
from epimodels.inference.sampling import Sampling
from epimodels.inference.vector import UNDEFINED
from epimodels.labels import plain_level, value_name
from epimodels.notes import Notes
from epimodels.origins.cautions import note_lone_groups
from epimodels.origins.episodes import note_split_rows, refuse_split_rows
from epimodels.origins.origin import Origin
from epimodels.origins.samples import in_imputation, units_of, weight_column
from epimodels.origins.study_data import parts_of
from epimodels.paper.baseline import comparisons
from epimodels.paper.baseline.display import TOTAL, Layout
from epimodels.paper.baseline.summaries import People, Summaries, level_terms, summarized, totals
from epimodels.paper.baseline.variables import (
    Variable,
    groups_of,
    people_of,
    variable_code,
    variables_of,
)
from epimodels.results.estimate import Estimate
from epimodels.results.output.naming import labels_about
from epimodels.results.result import Content, Result
from epimodels.tables.sheet import scaled

OVERALL = "overall"


@dataclass(frozen=True)
class _Described:
    """One imputation, or the data themselves."""

    origin: Origin
    sample: Sample
    people: People
    variables: list[Variable]
    roles: Roles

    def sampling(self) -> Sampling:
        return self.origin.sampling(units_of(self.sample, self.roles.cluster), self.sample)

    def summaries(self) -> Summaries:
        groups, imputed = self.people.groups, self.origin.imputed
        found = {(TOTAL, "n"): totals(groups.codes, self.people.freq, len(groups.levels))}
        for variable in self.variables:
            found |= summarized(variable, self.people)
            if imputed is not None:
                known, numbers = variable.known, self.origin.numbers(self.sample.positions)
                filled = imputed.incomplete(numbers, variable.columns) * self.people.freq
                found[variable.name, "missing"] += totals(
                    groups.codes[known], filled[known], len(groups.levels)
                )
        return found


def table1(
    data: Any,
    variables: Sequence[str] | Mapping[str, Sequence[str]],
    *,
    by: str | None = None,
    skewed: Sequence[str] = (),
    p_values: bool = False,
    freq: str | None = None,
    weights: str | None = None,
    cluster: str | None = None,
    reference: Mapping[str, Any] | None = None,
    env: Mapping[str, Any] | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    level: float = 0.95,
) -> Result:
    """Means or medians, counts and percentages, missing values and standardized differences.

    `variables` are columns or expressions, such as `"C(stage)"` for numeric codes; a dict puts them
    under headings. `skewed` names those printed as medians. The measures are `mean`, `SD`,
    `median`, `Q1`, `Q3`, `n`, `percent`, `missing`, `SMD` and, with `p_values`, `test`. The groups
    are the levels of `by`, and "overall".

    >>> import epimodels as em
    >>> table = em.table1(em.datasets.load("nhefs"), ["age", "sex", "C(education)"], by="qsmk")
    >>> round(table["age", "mean", "qsmk=1"].estimate, 1), round(table["age", "SMD"].estimate, 2)
    (46.7, 0.31)
    """
    (frame, origin), notes, level = next(parts_of(data)), Notes(), confidence_level(level)
    refuse_split_rows(origin, "table1")
    note_split_rows(frame, "table1", notes)
    texts, headings = _listed(variables)
    codes = [variable_code(text, frame.columns) for text in texts]
    grouping = None if by is None else variable_code(by, frame.columns)
    column = weight_column(origin, {"freq": freq, "weights": weights, "cluster": cluster})
    roles = Roles(
        freq=freq, weights=column, cluster=cluster, dayfirst=dayfirst, date_format=date_format
    )
    names, references = (
        mapping("env", env, "{'cutoff': 25}"),
        mapping("reference", reference, "{'arm': 'B'}"),
    )
    each: list[_Described] = []
    learned = Learned()
    for number, (frame, own) in enumerate(parts_of(data)):
        with in_imputation(number, notes) as noted:
            people = people_of(frame, grouping, roles, names, noted)
            like = each[0].variables if each else None
            found, sample = variables_of(codes, frame, people, roles, names, learned, like, noted)
            groups = groups_of(people, grouping, references)
        before = None
        if own.weighting is not None and own.weighting.is_estimated:
            before = own.weighting.unestimated(own.numbers(sample.positions))
        each.append(
            _Described(
                own, sample, People(groups, sample.freq, sample.weights, before), found, roles
            )
        )
    first, groups = each[0], each[0].people.groups
    _check_names(first, each, references)
    ranked = _skewed(skewed, first.variables, frame.columns)

    summaries = [one.summaries() for one in each]
    means = {key: np.mean([one[key] for one in summaries], axis=0) for key in summaries[0]}
    rows = _rows(first, means)
    is_weighted = roles.weights is not None
    if is_weighted or cluster is not None:
        levels = [f"{groups.name}={value_name(each)}" for each in groups.levels]
        note_lone_groups(first.sampling(), groups.codes, levels, notes)
        rows = _with_limits(rows, each, level)
    tests = _tests(each, ranked, level) if flag("p_values", p_values) else {}

    imputed = () if origin.imputed is None else origin.imputed.filled
    gaps = {v.name: "Imputed" for v in first.variables if set(v.columns) & set(imputed)}
    layout = Layout(groups, means, ranked, tests, headings, gaps, list(first.people.stages()))
    sentences = _sentences(first, tests, is_weighted)
    for sentence in sentences:
        notes.add(sentence)
    for name in _could_be_codes(first.variables):
        notes.add(f"{name} is summarized as a number; if it holds codes, write C({name}).")
    return Result(
        Content(
            "Characteristics of the participants",
            (*rows, *tests.values()),
            level,
            notes.publish(),
            (layout.table(first.variables, ()),),
            layout.charts(first.variables),
            methods=" ".join(
                [
                    "We described variables by means and SDs, medians and quartiles, or counts.",
                    *sentences,
                ]
            ),
            provenance=(
                ("variables", ", ".join(texts)),
                *origin.settings,
                *first.sample.provenance(),
            ),
            by=groups.name,
            labels=labels_about(first.sample.labels, first.sample.columns),
            exposure=groups.name,
        )
    )


def _listed(variables: Any) -> tuple[list[str], dict[int, str]]:
    texts: list[str] = []
    headings: dict[int, str] = {}
    for heading, own in (variables if isinstance(variables, Mapping) else {"": variables}).items():
        headings |= {len(texts): str(heading)} if heading else {}
        texts += as_list(own)
    if not texts:
        raise InputError("variables is empty; list some, such as ['age', 'sex']")
    return texts, headings


def _check_names(first: _Described, each: list[_Described], references: dict[str, Any]) -> None:
    names, groups = [variable.name for variable in first.variables], first.people.groups
    if len({*names, TOTAL}) <= len(names) or OVERALL in groups.levels:
        raise InputError(
            f"each variable must be listed once, none be called {TOTAL!r} and no group "
            f"{OVERALL!r}; remove or rename the other"
        )
    for name in references.keys() - {groups.name}:
        raise NotFoundError(f"reference= names {name!r}; it is for the column in by=")
    if any(one.people.groups.levels != groups.levels for one in each):
        raise InputError(f"some imputation has nobody in a group of {groups.name!r}; merge groups")


def _skewed(given: Any, variables: list[Variable], columns: Any) -> set[str]:
    numeric = [variable.name for variable in variables if variable.levels is None]
    names = {source_label(variable_code(text, columns)) for text in as_list(given)}
    for name in names.difference(numeric):
        raise NotFoundError(
            f"skewed= names {name!r}, which is not a numeric variable of the table; "
            f"{suggestion(name, numeric)}"
        )
    return names


def _group_names(first: _Described) -> list[Any]:
    groups = first.people.groups
    return [*map(plain_level, groups.levels), OVERALL] if groups.name else [None, None]


def _rows(first: _Described, found: Summaries) -> list[Estimate]:
    groups, names = first.people.groups, _group_names(first)
    compared = [i for i in range(len(groups.levels)) if i != groups.reference]
    shown = [-1, *range(len(groups.levels))] if groups.name else [-1]
    return [
        Estimate(
            term, measure, values[i], method=UNDEFINED * bool(np.isnan(values[i])), group=names[i]
        )
        for (term, measure), values in found.items()
        for i in (compared if measure.endswith("SMD") else shown)
    ]


def _pooled(each: list[_Described], place: int, level: float, ranked: bool = False) -> Any:
    samplings = [one.sampling() for one in each]
    parts = [
        comparisons.means_vector(one.variables[place], one.people.groups, sampling, level, ranked)
        for one, sampling in zip(each, samplings, strict=True)
    ]
    spare = samplings[0].count - len(each[0].people.groups.levels)
    return pooled_vector(parts, samplings[0].df or max(spare, 1))


def _with_limits(rows: list[Estimate], each: list[_Described], level: float) -> list[Estimate]:
    """Weighted means and percentages get limits, which no hand formula would give."""
    limits, names = {}, _group_names(each[0])
    for place, variable in enumerate(each[0].variables):
        vector = _pooled(each, place, level)
        forms = np.array(entries(len(vector.values))).reshape(len(names), -1)
        for group, own in zip(names, forms, strict=True):
            if variable.levels is None:
                limits[variable.name, "mean", group] = vector.estimate(
                    quantity("", "mean", own[0], False)
                )
            for i, term in level_terms(variable).items():
                limits[term, "percent", group] = scaled(
                    vector.estimate(quantity("", "risk", own[i])), 100
                )

    def completed(row: Estimate) -> Estimate:
        found = limits.get((row.term, row.measure, row.group))
        if found is None or np.isnan(row.estimate):
            return row
        return replace(
            found, term=row.term, measure=row.measure, estimate=row.estimate, group=row.group
        )

    return list(map(completed, rows))


def _tests(each: list[_Described], ranked: set[str], level: float) -> dict[str, Estimate]:
    first, groups, tests = each[0], each[0].people.groups, {}
    if len(groups.levels) < 2:
        raise InputError("p_values=True compares groups; name them with by=")
    for place, variable in enumerate(first.variables):
        name = variable.name
        if first.origin.is_plain and first.roles.cluster is None and first.roles.weights is None:
            tests[name] = comparisons.plain_test(
                variable, groups, first.sample.freq, name in ranked
            )
        else:
            present = np.bincount(groups.codes[variable.known], minlength=len(groups.levels)) > 0
            tests[name] = comparisons.wald_test(
                name, _pooled(each, place, level, name in ranked), present
            )
    return tests


def _sentences(first: _Described, tests: dict[str, Estimate], is_weighted: bool) -> list[str]:
    origin, groups = first.origin, first.people.groups
    names = dict.fromkeys(row.method.split(",")[0] for row in tests.values() if row.p >= 0)
    has_gaps = any(not isinstance(variable.known, slice) for variable in first.variables)
    applicable = {
        "Counts are unweighted; means, quartiles and percentages are weighted.": is_weighted,
        "Percentages are of those with a value.": has_gaps,
        "Values are means over the imputations.": origin.imputed is not None,
        "The SMD is each group less the reference, over the root of their mean unweighted "
        "variance; for several levels it is one unsigned distance.": len(groups.levels) > 1,
        f"The p-values are from {listing(names)} tests.": names,
    }
    sentences = [sentence for sentence, applies in applicable.items() if applies]
    if origin.weighting is not None:
        sentences.append(origin.weighting.sentence(origin.numbers(first.sample.positions)))
    return sentences


def _could_be_codes(variables: list[Variable]) -> list[str]:
    def has_few_whole_values(values: Any) -> bool:
        return not (values[:100] % 1).any() and np.ptp(values) <= 6 and not (values % 1).any()

    return [v.name for v in variables if v.levels is None and has_few_whole_values(v.values)]
