"""One forest plot of several fits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from epimodels.arguments import as_list
from epimodels.errors import InputError, NotFoundError, listing, suggestion
from epimodels.labels import without_spacing
from epimodels.models.alignment import (
    Effect,
    aligned,
    common_level,
    labels_of_all,
    named_fits,
    not_baselines,
)
from epimodels.models.fit import Fit
from epimodels.models.summary import forest_line
from epimodels.notes import Notes
from epimodels.results.output.charts import Forest, ForestLine
from epimodels.results.result import Content, Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def forest(
    *fits: Fit | Mapping[str, Fit],
    terms: Sequence[str] | None = None,
    ax: Axes | None = None,
    digits: int | None = None,
    labels: Mapping[str, Any] | None = None,
    title: str | None = None,
) -> Axes:
    """One forest plot of the effects in several fits, given in order or as a dict that names them.

    `terms` picks rows or whole terms by name, such as `["smoke", "race[Black]", "x:sex"]`.

    >>> import epimodels as em
    >>> crude = em.logistic("death ~ sex", em.datasets.load("nhefs"))
    >>> axes = em.forest({"crude": crude, "adjusted": crude.update(". ~ . + age")}, terms=["sex"])
    >>> [label.get_text() for label in axes.get_yticklabels()]
    ['sex: crude', 'sex: adjusted']
    """
    named, notes = named_fits(fits, None), Notes()
    every = {name: not_baselines(fit) for name, fit in named.items()}
    effects = aligned(named, every, notes)
    if terms is not None:
        wanted = [str(term) for term in as_list(terms)]
        known = {n: None for found in effects.values() for r, c in found for n in (c.term, r.term)}
        for term in wanted:
            if without_spacing(term) not in map(without_spacing, known):
                raise NotFoundError(f"no fit has the effect {term!r}; {suggestion(term, known)}")
        keys = set(map(without_spacing, wanted))
        effects = {
            name: [
                (r, c)
                for r, c in found
                if keys & {without_spacing(r.term), without_spacing(c.term)}
            ]
            for name, found in effects.items()
        }
    if not any(effects.values()) or len({fit._model.kind.is_ratio for fit in named.values()}) > 1:
        raise InputError("a forest plot needs fits with effects, all ratios or all differences")
    level, names = common_level(named), tuple(labels_of_all(named).items())
    charts = (("forest", side_by_side_forest(named, effects, level)),)
    plotted = Result(Content("", (), level, notes.publish(), charts=charts, labels=names))
    return plotted.plot(ax, digits=digits, labels=labels, title=title)


def side_by_side_forest(
    named: dict[str, Fit], effects: dict[str, list[Effect]], level: float
) -> Forest:
    measures = list(dict.fromkeys(fit.measure for fit in named.values()))
    by_label: dict[str, dict[str, ForestLine]] = {}
    for series, (name, found) in enumerate(effects.items()):
        suffix = f": {name}" * (len(effects) > 1) + f" ({named[name].measure})" * (
            len(measures) > 1
        )
        for row, entry in found:
            if line := forest_line(row.term, row, entry):
                shown = replace(line, label=line.label + suffix, series=series)
                by_label.setdefault(line.label, {})[name] = shown
    lines = [line for by_fit in by_label.values() for line in by_fit.values()]
    return Forest(tuple(lines), listing(measures), level)
