"""A table's measures when its counts are weighted or imputed, so that no hand formula holds.

Every measure is a function of the weighted totals, and gets its variance from their influence.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epimodels.arrays import Array, blocks
from epimodels.errors import EstimationError, InputError
from epimodels.inference.derived import fraction_from, number_needed
from epimodels.inference.measures import LinearForm, Measure, comparison, entries, quantity
from epimodels.inference.pooling import pooled_vector
from epimodels.inference.sampling import Influence, Sampling
from epimodels.inference.vector import EstimateVector
from epimodels.results.estimate import Estimate, is_ratio
from epimodels.tables.cells import PERSON_TIME
from epimodels.tables.counting import Counts
from epimodels.tables.mantel_haenszel import CRUDE
from epimodels.tables.pooling import POOLED
from epimodels.tables.sheet import scaled
from epimodels.tables.trend import TERM

MOST_CELLS = 400
_COMPARISONS = {
    "cohort": ("RR", "RD", "OR"),
    "cross-sectional": ("PR", "PD", "OR"),
    "case-control": ("OR",),
    PERSON_TIME: ("IRR", "IRD"),
}
_QUANTITIES = {"cohort": "risk", "cross-sectional": "prevalence", PERSON_TIME: "rate"}


def _share(top: Any, bottom: Any) -> Any:
    return top / np.where(bottom == 0, 1, bottom) * (bottom != 0)


@dataclass(frozen=True)
class WeightedTable:
    counts: Counts
    design: str
    is_stratified: bool

    def values(self, totals: Array) -> dict[Any, Any]:
        """By key: each risk or rate, each Mantel-Haenszel estimate, and so on."""
        cases, others, base = totals[..., 0], totals[..., 1], self.counts.reference
        sizes = others if self.design == PERSON_TIME else cases + others
        crude = _share(cases.sum(axis=0), sizes.sum(axis=0))
        found: dict[Any, Any] = {(CRUDE, i): value for i, value in enumerate(crude)}
        for i in (i for i in range(len(crude)) if i != base):
            a, c, n1, n0 = cases[:, i], cases[:, base], sizes[:, i], sizes[:, base]
            b, d = others[:, i], others[:, base]
            if self.is_stratified:
                r, s, w, ad, bc = (
                    _share(top, n1 + n0).sum() for top in (a * n0, c * n1, n1 * n0, a * d, b * c)
                )
                pooled = {"ratio": (r, s), "difference": (r - s, w), "OR": (ad, bc)}
                found |= {(name, i): _share(*parts) for name, parts in pooled.items()}
            else:
                # All cases, over those there would be if this level were like the reference.
                expected = _share(b * c, d) if self.design == "case-control" else n1 * crude[base]
                found["cases", i] = _share(cases.sum(), cases.sum() + (expected - a).sum())
        if self.is_stratified:
            found |= dict(np.ndenumerate(_share(cases, sizes)))
        if self.counts.scores is not None:
            centred = self.counts.scores - _share(sizes @ self.counts.scores, sizes.sum(1))[:, None]
            found[TERM] = (cases * centred).sum() / sizes.sum()
        return found

    def vector(self, counts: Counts, sampling: Sampling, level: float) -> EstimateVector:
        def values(totals: Array) -> Array:
            return np.array(list(self.values(totals).values()))

        totals = counts.weighted(sampling.freq * sampling.weights)
        # A tiny imaginary step gives a derivative exactly, with no difference taken.
        steps = 1e-30j * np.eye(totals.size).reshape(-1, *totals.shape) * (totals != 0)
        slopes = np.array([values(totals + step).imag * 1e30 for step in steps])
        of_cases, of_others, cell = slopes[0::2], slopes[1::2], counts.cell

        def influence() -> Iterator[tuple[slice, Array]]:
            for rows in blocks(len(cell)):
                own = counts.cases[rows, None] * of_cases[cell[rows]]
                yield rows, own + counts.others[rows, None] * of_others[cell[rows]]

        poisson = (of_cases.T * totals[..., 0].ravel()) @ of_cases
        modelled = poisson if self.design == PERSON_TIME else None
        centre = values(totals)
        covariance = sampling.replicated(
            lambda freq: values(counts.weighted(freq * sampling.weights)), centre
        )
        if covariance is None:
            covariance = sampling.covariance(Influence(influence, np.eye(len(centre)), modelled))
        return EstimateVector(centre, covariance, level, sampling.df, testable=sampling.testable)


def weighted_rows(
    each: Sequence[tuple[Counts, Sampling]], design: str, stratified: bool, per: float, level: float
) -> list[Estimate]:
    """`each` has the counts of every imputation."""
    first, sampling = each[0]
    if first.totals[..., 0].size > MOST_CELLS:
        raise InputError(
            f"the strata and levels make over {MOST_CELLS} cells, too many for a weighted or "
            "imputed table; merge strata, or fit a model"
        )
    if any((counts.levels, counts.strata) != (first.levels, first.strata) for counts, _ in each):
        raise EstimationError("a level or stratum is empty in some imputations; merge rare ones")
    table = WeightedTable(first, design, stratified)
    complete_df = sampling.df or max(sampling.freq.sum() - len(first.levels), 1)
    vector = pooled_vector([table.vector(*one, level) for one in each], complete_df)
    forms = dict(zip(table.values(first.totals), entries(len(vector.values)), strict=True))
    occupied = np.all([counts.totals.any(axis=-1) for counts, _ in each], axis=0)

    rows, grouped = [], stratified and len(first.levels) > 2
    for index, versus in first.comparisons().items():
        if stratified:
            found = _stratified(table, vector, forms, index, occupied)
            rows += [replace(row, group=versus if grouped else None) for row in found]
        else:
            rows += _single(table, vector, forms, index, versus)
    if TERM in forms and len(first.levels) > 2:
        rows.append(vector.test(TERM, [Measure(TERM, "", (forms[TERM],))]))
    return [scaled(row, per) if row.measure in ("rate", "IRD") else row for row in rows]


def _single(
    table: WeightedTable,
    vector: EstimateVector,
    forms: dict[Any, LinearForm],
    index: int,
    versus: str,
) -> list[Estimate]:
    counts, design, rows = table.counts, table.design, []
    pair = forms[CRUDE, index], forms[CRUDE, counts.reference]
    if design in _QUANTITIES:
        for place, form in zip((index, counts.reference), pair, strict=True):
            rows.append(vector.estimate(quantity(counts.label(place), _QUANTITIES[design], form)))
    measures = [comparison(versus, name, *pair) for name in _COMPARISONS[design]]
    compared = list(map(vector.estimate, measures))
    rows += compared
    if design == "cohort" and not math.isnan(compared[1].lower):
        rows.append(number_needed(compared[1]))
    if design != PERSON_TIME and not math.isnan(compared[0].lower):
        harm = compared[0].estimate >= 1
        overall = vector.estimate(Measure(versus, "ratio", (forms["cases", index],), (), "log"))
        rows.append(fraction_from(compared[0], "AFe" if harm else "PFe", harm))
        rows.append(fraction_from(overall, "PAF" if harm else "PPF", harm))
    tested = measures[0] if design == PERSON_TIME else measures[-1]
    return [*rows, vector.test(versus, [tested])]


def _stratified(
    table: WeightedTable,
    vector: EstimateVector,
    forms: dict[Any, LinearForm],
    index: int,
    occupied: Array,
) -> list[Estimate]:
    counts, base = table.counts, table.counts.reference
    compared = np.flatnonzero(occupied[:, index] & occupied[:, base])
    if not len(compared):
        raise InputError("no stratum has both exposed and unexposed people; merge strata")
    rows: list[Estimate] = []
    tests: list[Estimate] = []
    for name in _COMPARISONS[table.design]:
        key = "OR" if name == "OR" else "ratio" if is_ratio(name) else "difference"
        pooled = Measure(
            POOLED, name, (forms[key, index],), (), "log" if is_ratio(name) else "identity"
        )
        crude = comparison(CRUDE, name, forms[CRUDE, index], forms[CRUDE, base])
        own = [
            comparison(counts.strata[k], name, forms[k, index], forms[k, base]) for k in compared
        ]
        rows += map(vector.estimate, [crude, pooled, *own])
        tests += [vector.test(POOLED, [pooled])] * (not tests)
        tests += (
            [vector.test(f"{name} across strata", own, "homogeneity", alike=True)]
            if len(own) > 1
            else []
        )
    return rows + tests
