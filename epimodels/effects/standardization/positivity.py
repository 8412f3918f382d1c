"""Check that every kind of person is seen at each exposure level that a scenario assigns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from epimodels.arrays import Array, ones
from epimodels.effects.exposures import Exposure, discrete_levels
from epimodels.effects.standardization.gformula import Standardized
from epimodels.engines.newton import maximize
from epimodels.formula.design import Rows
from epimodels.labels import value_name
from epimodels.likelihoods.families import Logistic, Terms
from epimodels.likelihoods.glm import GlmLikelihood
from epimodels.likelihoods.matrix import Matrix
from epimodels.models import storage
from epimodels.models.solved import SolvedModel

_ROWS_PER_SIDE = 5000
_PENALTY = 1e-5
_ROWS_PER_PAIR = 200
_MOST_STRATA_MODELLED = 50
_MOST_LEVELS_MODELLED = 10


@dataclass(frozen=True)
class Gap:
    """Covariate patterns in which nobody has a `level`; `named` are the first few of `count`."""

    level: str
    named: list[str]
    count: int
    share: float
    is_one_covariate: bool


@dataclass(frozen=True)
class Propensities:
    """The chance of a `level` for some rows, of which `has` marks those with it.

    `share` of the population is less likely to have it than any of those.
    """

    level: str
    chance: Array
    has: Array
    weight: Array
    share: float


@dataclass(frozen=True)
class Overlap:
    """What was found for one column that the scenarios set. A continuous one has no `gaps`."""

    name: str
    gaps: list[Gap] | None
    propensities: list[Propensities]


def covariate_codes(model: SolvedModel, exposures: Sequence[str]) -> list[str]:
    """The factors, strata included, that use none of the exposures."""
    codes = [*model.formula.factors, *model.design.strata]
    return [code for code in codes if not set(model.design.variables([code])) & set(exposures)]


def pattern_name(model: SolvedModel, rows: Rows, codes: Sequence[str], row: int) -> str:
    def value(code: str) -> str:
        levels, held = model.design.factors[code].levels, rows.values[code][row]
        return f"{model.design.factors[code].label}={value_name(levels[held] if levels else held)}"

    return ", ".join(map(value, codes)) or "everyone"


def _thinned(has: Array) -> tuple[Array, Array]:
    """Enough rows from each side to see the overlap, and how many rows each stands for."""
    keep = np.zeros(len(has))
    for side in (np.flatnonzero(has), np.flatnonzero(~has)):
        kept = side[np.linspace(0, len(side) - 1, min(len(side), _ROWS_PER_SIDE)).astype(int)]
        keep[kept] = len(side) / len(kept)
    rows = np.flatnonzero(keep)
    return rows, keep[rows]


def overlaps(found: Standardized, changed: Sequence[str]) -> list[Overlap]:
    models, people, result = found.formula.averaging.models, found.formula.people, []
    for name in changed:
        cause = next(c for c, model in enumerate(models) if name in model.design.predictors)
        levels = discrete_levels(models[cause], name)
        if levels is None:
            result.append(Overlap(name, None, []))
            continue
        exposure, before = Exposure(name, levels, levels), people.rows[cause].columns[name]
        assigned = [
            exposure.codes(rows[cause].columns)
            for rows in found.changed
            if rows[cause].columns[name] is not before
        ]
        needed = np.flatnonzero(np.bincount(np.concatenate(assigned))).tolist()
        result.append(_overlap(models[cause], exposure, needed, people.members))
    return result


def _overlap(
    model: SolvedModel, exposure: Exposure, needed: Sequence[int], members: Array | None
) -> Overlap:
    """Where the population's people have no counterpart at the `needed` exposure values."""
    codes, held = covariate_codes(model, [exposure.name]), exposure.codes(model.sample.columns)
    weight = model.sample.freq * model.sample.weights
    target = weight if members is None else weight * np.bincount(members, minlength=len(weight))
    discrete = [code for code in codes if model.design.is_discrete(model.rows, code)]
    gaps = [g for code in discrete for g in _gaps(model, exposure, needed, held, target, [code])]
    if len(discrete) == len(codes) > 1 and not gaps:
        gaps = _gaps(model, exposure, needed, held, target, discrete)
    propensities, chance = [], np.zeros(0)
    for index in needed[-_MOST_LEVELS_MODELLED:]:
        has = held == index
        if has.all():
            continue
        rows, scale = _thinned(has)
        if len(exposure.levels or ()) == 2 and index != needed[0]:
            chance = 1 - chance
        else:
            chance = _propensity(model, codes, rows, has[rows], weight[rows] * scale)
        # With only categories, the gaps say it exactly.
        below = (chance < chance[has[rows]].min() - 1e-9) & (len(discrete) < len(codes))
        share = (target[rows] * scale) @ below / max(target[rows] @ scale, 1e-300)
        propensities.append(
            Propensities(exposure.label(index), chance, has[rows], weight[rows], share)
        )
    return Overlap(exposure.name, gaps, propensities)


def _gaps(
    model: SolvedModel,
    exposure: Exposure,
    needed: Sequence[int],
    held: Array,
    target: Array,
    codes: list[str],
) -> list[Gap]:
    if len(codes) == 1 and _every_pair_occurs(model.rows.values[codes[0]], held, exposure):
        return []
    patterns = model.design.patterns(model.rows, codes)
    assert patterns is not None
    pattern, first = patterns
    size, gaps = np.bincount(pattern, target), []
    seen = np.zeros((len(exposure.values), len(size)), dtype=bool)
    seen[held, pattern] = True
    for index in needed:
        lacking = np.flatnonzero(~seen[index] & (size > 0))
        if len(lacking):
            named = [pattern_name(model, model.rows, codes, first[k]) for k in lacking[:5]]
            share = size[lacking].sum() / size.sum()
            gaps.append(Gap(exposure.label(index), named, len(lacking), share, len(codes) == 1))
    return gaps


def _every_pair_occurs(values: Array, held: Array, exposure: Exposure) -> bool:
    """A look at some of the rows, which settles most covariates of a large cohort."""
    levels, count = int(values.max()) + 1, len(exposure.values)
    some = slice(None, None, max(len(held) // (_ROWS_PER_PAIR * levels * count), 1))
    pairs = values[some].astype(np.intp) * count + held[some]
    return bool(np.count_nonzero(np.bincount(pairs)) == levels * count)


class _PenalizedLogistic(Logistic):
    """A slight penalty on the squared predictor keeps the fit finite under separation, which is
    the case of interest."""

    def __init__(self, penalty: float) -> None:
        self.penalty = penalty

    def terms(self, eta: Array, events: Array, size: Array) -> Terms:
        loglik, slope, bend = super().terms(eta, events, size)
        pull = self.penalty * eta
        return loglik - float(pull @ eta) / 2, slope - pull, bend + self.penalty

    def score(self, eta: Array, events: Array, size: Array) -> Array:
        return self.terms(eta, events, size)[1]


def _propensity(
    model: SolvedModel, codes: list[str], rows: Array, has: Array, weight: Array
) -> Array:
    design, people = model.design, model.rows.take(rows)
    columns = [j for j, c in enumerate(design.columns) if all(p.code in codes for p in c.parts)]
    wide = sorted(set(storage.large_columns(design, len(rows))).intersection(columns))
    parts = [design.with_columns(sorted(set(columns).difference(wide))).matrix(people)]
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
    terms = storage.beside_levels(z, design.with_columns(wide), people) if wide else Matrix(z)
    one, rarer = ones(len(z)), min(weight @ has, weight @ ~has)
    family = _PenalizedLogistic(_PENALTY * rarer / len(z))
    likelihood = GlmLikelihood(family, terms, has.astype(float), one, weight, one, None, None, True)
    return expit(terms.times(maximize(likelihood, enough=1e-6 * rarer).theta))
