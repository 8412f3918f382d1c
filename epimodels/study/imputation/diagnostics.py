"""Whether the chains have settled, and how imputed values compare with observed ones."""

from collections.abc import Sequence

import numpy as np

from epimodels.arrays import Array
from epimodels.data.columns import is_categorical
from epimodels.errors import listing
from epimodels.inference.wald import two_sided_p
from epimodels.notes import Notes
from epimodels.results.output.charts import Chart, Curve, Curves, Panels
from epimodels.study.imputation.chain import Imputation, Incomplete

_MOST_DRAWN = 10
_BINS = 25
_DRIFT_P = 1e-3
_MOSTLY_MISSING = 0.5


def note_chains(
    incomplete: Sequence[Incomplete], chains: Sequence[Imputation], notes: Notes
) -> None:
    means = np.array([chain.means for chain in chains])
    iterations = means.shape[1]
    changes = means[:, -1] - means[:, 2 * (iterations - 1) // 3]
    drifting = [
        each.name
        for each, change in zip(incomplete, changes.T, strict=True)
        if _differs_from_zero(change, _DRIFT_P / len(incomplete))
    ]
    if drifting:
        notes.warn(
            f"The chains for {listing(drifting)} were still drifting at the end; look at .plot(), "
            f"and use iterations={max(4 * iterations, 20)}."
        )
    scarce = [each.name for each in incomplete if (each.places < 0).mean() > _MOSTLY_MISSING]
    if scarce:
        notes.add(f"Over half of {listing(scarce)} is imputed, so results lean on the models.")


def _differs_from_zero(values: Array, alpha: float) -> bool:
    se = values.std(ddof=1) / np.sqrt(len(values))
    return bool(se > 0 and two_sided_p(values.mean() / se, len(values) - 1) < alpha)


def charts(
    incomplete: Sequence[Incomplete], chains: Sequence[Imputation]
) -> tuple[tuple[str, Chart], ...]:
    drawn, traces, spreads = chains[:_MOST_DRAWN], [], []
    steps = np.arange(1.0, len(chains[0].means) + 1)
    for j, each in enumerate(incomplete):
        what = "level, numbered in order" if is_categorical(each.values) else "value"
        lines = tuple(Curve("", steps, chain.means[:, j].copy()) for chain in drawn)
        traces.append((each.name, Curves(lines, "Iteration", f"Mean imputed {what.split(',')[0]}")))
        curves = [_shares("observed", each, each.places[each.places >= 0])]
        curves += [_shares("imputed", each, chain.places[j]) for chain in drawn]
        spreads.append((each.name, Curves(tuple(curves), what.capitalize(), "Share")))
    return ("chains", Panels(tuple(traces))), ("distributions", Panels(tuple(spreads)))


def _shares(label: str, covariate: Incomplete, places: Array) -> Curve:
    numbers = covariate.numbers
    if covariate.has_levels:
        return Curve(label, numbers, np.bincount(places, minlength=len(numbers)) / len(places))
    counts, edges = np.histogram(
        numbers[places], min(_BINS, len(numbers)), (numbers[0], numbers[-1])
    )
    return Curve(label, (edges[1:] + edges[:-1]) / 2, counts / len(places))
