"""Check that every kind of person is seen at each exposure level that a scenario assigns."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from epimodels.arrays import Array, ones
from epimodels.effects.exposures import Exposure, discrete_levels
from epimodels.effects.standardization.gformula import GFormula
from epimodels.engines.newton import maximize
from epimodels.errors import listing
from epimodels.formula.design import Rows
from epimodels.labels import value_name
from epimodels.likelihoods.base import Point
from epimodels.likelihoods.families import Logistic
from epimodels.likelihoods.glm import GlmLikelihood
from epimodels.models.model import Model
from epimodels.notes import Notes
from epimodels.results.output.charts import Curve, Curves

ASSUMPTIONS = (
    "A causal reading assumes consistency (a well-defined exposure), exchangeability (no "
    "unmeasured confounding) and positivity (every kind of person could have each exposure)."
)
_SERIOUS_SHARE = 0.05
_ROWS_PER_SIDE = 5000
_MOST_STRATA_MODELLED = 50
_MOST_LEVELS_MODELLED = 10


def covariate_codes(model: Model, exposures: Sequence[str]) -> list[str]:
    """The factors, strata included, that use none of the exposures."""
    codes = [*model.formula.factors, *model.design.strata]
    return [code for code in codes if not set(model.design.variables([code])) & set(exposures)]


def pattern_name(model: Model, rows: Rows, codes: Sequence[str], row: int) -> str:
    def value(code: str) -> str:
        levels, held = model.design.factors[code].levels, rows.values[code][row]
        return f"{model.design.factors[code].label}={value_name(levels[held] if levels else held)}"

    return ", ".join(map(value, codes)) or "everyone"


def overlap_charts(formula: GFormula, changed: Sequence[str]) -> list[tuple[str, Curves]]:
    """Check each column that the scenarios set, and return the propensity plots."""
    charts: list[tuple[str, Curves]] = []
    for name in changed:
        cause = next(c for c, m in enumerate(formula.models) if name in m.design.predictors)
        model = formula.models[cause]
        levels = discrete_levels(model, name)
        if levels is None:
            formula.notes.add(f"Positivity: {name} is continuous, so only its range was checked.")
            continue
        exposure = Exposure(name, levels, levels)
        before = formula.people.rows[cause].columns
        assigned = [
            rows[cause].columns
            for rows in formula.changed
            if rows[cause].columns[name] is not before[name]
        ]
        needed = np.flatnonzero(np.bincount(np.concatenate([exposure.codes(c) for c in assigned])))
        chart = _check_overlap(
            model, exposure, needed.tolist(), formula.people.members, formula.notes
        )
        if chart is not None:
            charts.append((f"positivity: {name}" if charts else "positivity", chart))
    return charts


def _check_overlap(
    model: Model, exposure: Exposure, needed: Sequence[int], members: Array | None, notes: Notes
) -> Curves | None:
    """Note where the population's people have no counterpart at the `needed` exposure values.

    Returns the plot of propensities for the last of them.
    """
    codes, held = covariate_codes(model, [exposure.name]), exposure.codes(model.sample.columns)
    weight = model.sample.freq * model.sample.weights
    target = weight if members is None else weight * np.bincount(members, minlength=len(weight))
    discrete = [code for code in codes if model.design.is_discrete(model.rows, code)]
    gaps = [_note_gaps(model, exposure, needed, held, target, [code], notes) for code in discrete]
    if len(discrete) == len(codes) > 1 and not any(gaps):
        gaps.append(_note_gaps(model, exposure, needed, held, target, discrete, notes))
    chart, chance = None, np.zeros(0)
    for index in needed[-_MOST_LEVELS_MODELLED:]:
        has = held == index
        if has.all():
            continue
        rows, scale = _thinned(has)
        if len(exposure.levels or ()) == 2 and index != needed[0]:
            chance = 1 - chance
        else:
            chance = _propensity(model, codes, rows, has[rows], weight[rows] * scale)
        below = chance < chance[has[rows]].min() - 1e-9
        share = (target[rows] * scale) @ below / max(target[rows] @ scale, 1e-300)
        if share > 0.01 and len(discrete) < len(codes):
            gaps.append(True)
            notes.add(
                f"Positivity: {share:.1%} of the population is less likely to have "
                f"{exposure.label(index)} than anyone who does (propensity below "
                f"{chance[has[rows]].min():.2g}); their predictions are extrapolated.",
                serious=share > _SERIOUS_SHARE,
            )
        chart = _chart(exposure.label(index), chance, has[rows], weight[rows])
    if not any(gaps):
        notes.add(
            f"Positivity: no covariate region was found that lacks a level of {exposure.name}."
        )
    return chart


def _note_gaps(
    model: Model,
    exposure: Exposure,
    needed: Sequence[int],
    held: Array,
    target: Array,
    codes: list[str],
    notes: Notes,
) -> bool:
    patterns = model.design.patterns(model.rows, codes)
    assert patterns is not None
    pattern, first = patterns
    size, found = np.bincount(pattern, target), False
    seen = np.zeros((len(exposure.values), len(size)), dtype=bool)
    seen[held, pattern] = True
    for index in needed:
        lacking = np.flatnonzero(~seen[index] & (size > 0))
        if len(lacking):
            found, share = True, size[lacking].sum() / size.sum()
            names = [f"({pattern_name(model, model.rows, codes, first[k])})" for k in lacking[:5]]
            more = f" and {len(lacking) - 5:,} more" if len(lacking) > 5 else ""
            notes.add(
                f"Positivity: nobody has {exposure.label(index)} in {listing(names)}{more}, "
                f"{share:.1%} of the population; their predictions rest on the model alone.",
                serious=len(codes) == 1 or share > _SERIOUS_SHARE,
            )
    return found


def _thinned(has: Array) -> tuple[Array, Array]:
    """Enough rows from each side to see the overlap, and how many rows each stands for."""
    keep = np.zeros(len(has))
    for side in (np.flatnonzero(has), np.flatnonzero(~has)):
        kept = side[np.linspace(0, len(side) - 1, min(len(side), _ROWS_PER_SIDE)).astype(int)]
        keep[kept] = len(side) / len(kept)
    rows = np.flatnonzero(keep)
    return rows, keep[rows]


class _Ridge(GlmLikelihood):
    """A slight penalty keeps the fit finite under separation, which is the case of interest."""

    def evaluate(self, theta: Array) -> Point:
        loglik, score, curvature = super().evaluate(theta)
        penalty = 1e-5 * self.magnitude
        stiffness = penalty * np.eye(len(theta))
        return Point(
            loglik - penalty * float(theta @ theta) / 2,
            score - penalty * theta,
            curvature + stiffness,
        )


def _propensity(model: Model, codes: list[str], rows: Array, has: Array, weight: Array) -> Array:
    design, people = model.design, model.rows.take(rows)
    columns = [j for j, c in enumerate(design.columns) if all(p.code in codes for p in c.parts)]
    parts = [design.matrix(people)[:, columns]]
    for code in set(codes) & set(design.strata):
        count = len(design.factors[code].levels or ())
        if count <= _MOST_STRATA_MODELLED:
            parts.append(np.eye(count)[people.values[code]])
    x = np.hstack(parts)
    x = (x - x.mean(axis=0))[:, np.ptp(x, axis=0) > 0]
    x /= x.std(axis=0)
    variances, directions = np.linalg.eigh(x.T @ x / len(x))
    varying = variances > 1e-10
    z = np.column_stack([ones(len(x)), x @ (directions[:, varying] / np.sqrt(variances[varying]))])
    likelihood = _Ridge(Logistic(), z, has.astype(float), ones(len(z)), weight, ones(len(z)))
    return expit(z @ maximize(likelihood, enough=1e-6 * likelihood.magnitude).theta)


def _chart(label: str, chance: Array, has: Array, weight: Array) -> Curves:
    edges = np.linspace(max(chance.min() - 0.01, 0), min(chance.max() + 0.01, 1), 26)

    def histogram(name: str, side: Array) -> Curve:
        shares = np.histogram(chance[side], edges, weights=weight[side])[0] / weight[side].sum()
        return Curve(name, np.append(edges[0], edges), np.concatenate([[0], shares, [0]]))

    curves = histogram(label, has), histogram("the others", ~has)
    return Curves(curves, f"Propensity: the chance of {label}", "Share of the group", steps=True)
