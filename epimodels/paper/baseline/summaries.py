"""One variable's summaries in each group, and last in everyone."""

from dataclasses import dataclass

import numpy as np

from epimodels.arrays import Array, is_ones, quantiles
from epimodels.labels import value_name
from epimodels.paper.baseline.variables import Groups, Variable
from epimodels.tables.balance import several_levels, standardized_differences

Summaries = dict[tuple[str, str], Array]
_QUARTILES = {"median": 0.5, "Q1": 0.25, "Q3": 0.75}


@dataclass(frozen=True)
class People:
    """`before` are the weights without their estimated part, if they have one."""

    groups: Groups
    freq: Array
    weights: Array
    before: Array | None

    def stages(self) -> dict[str, Array]:
        earlier = {} if self.before is None else {"unweighted SMD": self.before}
        return earlier | {"SMD": self.weights}


def level_terms(variable: Variable) -> dict[int, str]:
    if variable.is_indicator:
        return {1: variable.name}
    return {i: f"{variable.name}[{value_name(v)}]" for i, v in enumerate(variable.levels or ())}


def _times(freq: Array, weights: Array) -> Array:
    return freq if is_ones(weights) else freq * weights


def _part(values: Array, rows: Array | slice) -> Array:
    """Indexing, which keeps a vector of ones free of memory."""
    if is_ones(values) and not isinstance(rows, slice):
        return values[: len(rows)]
    return values[rows]


@np.errstate(all="ignore")
def summarized(variable: Variable, people: People) -> Summaries:
    groups, known = people.groups, variable.known
    count, freq = len(groups.levels), _part(people.freq, known)
    everyone, present = (
        totals(groups.codes, people.freq, count),
        totals(groups.codes[known], freq, count),
    )
    found = (_measured if variable.levels is None else _counted)(variable, people, freq)
    return found | {(variable.name, "missing"): everyone - present}


def totals(codes: Array, weight: Array, count: int) -> Array:
    sums = np.bincount(codes, None if is_ones(weight) else weight, count)
    return np.append(sums, sums.sum()).astype(float)


def _counted(variable: Variable, people: People, freq: Array) -> Summaries:
    groups, known, width = people.groups, variable.known, len(variable.levels or ())
    cells = groups.codes[known] * width + variable.values

    def table(weight: Array) -> Array:
        sums = totals(cells, weight, len(groups.levels) * width)[:-1].reshape(-1, width)
        return np.vstack([sums, sums.sum(axis=0)])

    def shares(weights: Array) -> Array:
        sums = counts if is_ones(weights) else table(_times(freq, _part(weights, known)))
        return sums / sums.sum(axis=1, keepdims=True)

    counts, found = table(freq), Summaries()
    plain, weighted = counts / counts.sum(axis=1, keepdims=True), shares(people.weights)
    for i, term in level_terms(variable).items():
        found[term, "n"], found[term, "percent"] = counts[:, i], 100 * weighted[:, i]
    for measure, weights in people.stages().items():
        own = shares(weights)
        each = standardized_differences(own, plain * (1 - plain), groups.reference)
        found |= {(term, measure): each[:, i] for i, term in level_terms(variable).items()}
        is_binary = width == 2
        whole = each[:, 1] if is_binary else several_levels(own, plain, groups.reference)
        found[variable.name, measure] = whole
    return found


def _measured(variable: Variable, people: People, freq: Array) -> Summaries:
    groups, known, name = people.groups, variable.known, variable.name
    codes = groups.codes[known]
    members: list[Array | slice] = [slice(None)]
    if len(groups.levels) > 1:
        members = [*(np.flatnonzero(codes == i) for i in range(len(groups.levels))), slice(None)]
    stages = {measure: _part(weights, known) for measure, weights in people.stages().items()}
    each = []
    for rows in members:
        values, counts = variable.values[rows], _part(freq, rows)
        own = {measure: _part(weights, rows) for measure, weights in stages.items()}
        each.append(_described(values, counts, own) if len(values) else {})
    each = each * 2 if len(each) == 1 else each
    columns = {key: np.array([one.get(key, np.nan) for one in each]) for key in each[-1]}
    found = {(name, key): columns[key] for key in ("mean", "SD", *_QUARTILES)}
    for measure in stages:
        gaps = standardized_differences(columns[measure], columns["variance"], groups.reference)
        found[name, measure] = gaps
    return found


def _moments(values: Array, weight: Array, size: float) -> tuple[float, float]:
    if is_ones(weight):
        return values.mean(), values.var() * size / (size - 1)
    mean = np.average(values, weights=weight)
    return mean, np.average((values - mean) ** 2, weights=weight) * size / (size - 1)


def _described(values: Array, freq: Array, stages: dict[str, Array]) -> dict[str, float]:
    """Under each SMD's name is the mean that it compares."""
    size, weights = np.float64(len(values) if is_ones(freq) else freq.sum()), stages["SMD"]
    plain = _moments(values, freq, size)
    weighted = {
        measure: plain if is_ones(own) else _moments(values, freq * own, size)
        for measure, own in stages.items()
    }
    shares = list(_QUARTILES.values())
    if not is_ones(weights):
        cuts = weighted_quantiles(values, freq * weights, shares)
    else:
        cuts = np.quantile(values, shares) if is_ones(freq) else quantiles(values, freq, shares)
    return (
        {"mean": weighted["SMD"][0], "SD": np.sqrt(weighted["SMD"][1]), "variance": plain[1]}
        | {measure: own[0] for measure, own in weighted.items()}
        | dict(zip(_QUARTILES, cuts, strict=True))
    )


def weighted_quantiles(values: Array, weight: Array, shares: list[float]) -> Array:
    """The smallest value with that share of the weight at or below it, as in R's survey."""
    order = np.argsort(values)
    reached = np.cumsum(weight[order])
    return values[order][np.searchsorted(reached, np.multiply(shares, reached[-1] * (1 - 1e-12)))]
