"""The people over whom predictions are averaged, and the scenarios applied to them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epimodels.arrays import Array, members_by_code, ones
from epimodels.data.clocks import Clock
from epimodels.data.columns import Column, as_numbers, is_categorical, levels_of, recoded, typed
from epimodels.data.frames import as_frame, column, widened
from epimodels.effects.exposures import Exposure, discrete_levels
from epimodels.errors import InputError, listing, plural
from epimodels.formula.design import Rows
from epimodels.inference.sampling import Sampling, Units
from epimodels.labels import natural_order, plain_level
from epimodels.models.averaging import Averaging
from epimodels.models.solved import SolvedModel
from epimodels.notes import Notes

MAX_GROUPS = 50


@dataclass(frozen=True)
class Population:
    """`rows` has these people as each model sees them, and `others` their unused columns.

    `members` locate them in the fitted sample, and is None for a supplied frame. Such a frame
    may be `weighted_by` some columns, and have had incomplete rows `dropped`.
    """

    description: str
    rows: tuple[Rows, ...]
    units: Sampling
    members: Array | None
    others: pd.DataFrame
    positions: Array
    weighted_by: tuple[str, ...] = ()
    dropped: int = 0
    clocks: tuple[tuple[str, Clock], ...] = ()

    @property
    def size(self) -> int:
        return self.rows[0].size

    @property
    def weight(self) -> Array:
        return self.units.freq * self.units.weights

    def column(self, name: Any, role: str, notes: Notes) -> Column:
        for rows in self.rows:
            if isinstance(name, str) and name in rows.columns:
                return rows.columns[name]
        series = column(self.others, name, role, elsewhere=self.rows[0].columns)
        return typed(name, series.iloc[self.positions], notes, as_labels=True)

    def frame(self) -> pd.DataFrame:
        """What a rule is given. Integers are widened so that it cannot overflow."""
        frame = widened(self.others.iloc[self.positions].reset_index(drop=True))
        for rows in self.rows:
            for name, values in rows.columns.items():
                ordered = is_categorical(values) and values.ordered
                frame[name] = values.copy() if ordered else np.array(values)
        for name, clock in self.clocks:
            if any(name in rows.columns for rows in self.rows):
                frame[name] = clock.restored(frame[name].to_numpy())
        return frame

    def groups(self, by: Any, notes: Notes) -> dict[Any, Array]:
        if by is None:
            return {None: np.arange(self.size)}
        codes, levels = levels_of(self.column(by, "by= column", notes))
        if (codes < 0).any() or len(levels) > MAX_GROUPS:
            problem = "missing values" if (codes < 0).any() else f"{len(levels):,} values"
            raise InputError(
                f"by= column {by!r} has {problem}; give every row one of at most "
                f"{MAX_GROUPS} groups"
            )
        members = members_by_code(codes)
        return {plain_level(levels[i]): members[i] for i in natural_order(levels)}


def population_of(
    averaging: Averaging, population: Any = "all", exposure: Exposure | None = None
) -> Population:
    models, members = averaging.models, averaging.people()
    sample = models[0].sample
    if not isinstance(population, str):
        return _supplied(models, as_frame(population, "population"), exposure)
    if population not in ("all", "exposed", "unexposed"):
        raise InputError(
            f"population must be 'all', 'exposed', 'unexposed' or a frame; got {population!r}"
        )
    description = "everyone analysed"
    if population != "all":
        if exposure is None or exposure.levels is None:
            raise InputError(
                f"population={population!r} needs one categorical exposure; pass those people's "
                "rows as population=, or use by="
            )
        codes = exposure.codes(sample.columns)[members]
        exposed = population == "exposed"
        members = members[codes > 0 if exposed else codes == 0]
        held = range(1, len(exposure.values)) if exposed else [0]
        description = f"the {population} ({listing(map(exposure.label, held))})"
    whole = len(members) == len(sample)
    rows = tuple(m.rows if whole else m.rows.take(members) for m in models)
    units = models[0].spec.sampling()
    units = units if whole else units.take(members)
    positions = sample.positions[members]
    return Population(
        description, rows, units, members, sample.others, positions, clocks=_dates(models)
    )


def _supplied(
    models: Sequence[SolvedModel], frame: pd.DataFrame, exposure: Exposure | None
) -> Population:
    roles = models[0].options.roles
    if exposure is not None:
        # Everyone's exposure is about to be set, so the frame need not have it.
        known = exposure.name in frame.columns and column(frame, exposure.name).notna().all()
        if not known:
            frame[exposure.name] = pd.Series([exposure.values[0]] * len(frame), frame.index, object)
    built = [m.design.new_rows(frame, m.rows) for m in models]
    complete = np.logical_and.reduce([kept for _, kept in built])
    if not complete.any():
        raise InputError("the population has no row that is complete for every fit; fill some in")
    frame = frame[complete]
    rows = tuple(own.take(np.flatnonzero(complete[kept])) for own, kept in built)
    counts, shares = (
        [name for name in names if name is not None and name in frame.columns]
        for names in ((roles.freq, roles.trials), (roles.weights,))
    )
    freq, weights = _product(frame, counts), _product(frame, shares)
    if (freq % 1).any():
        # Fractions are shares of a standard population, not people.
        freq, weights = ones(len(frame)), freq * weights
    cluster = None
    if roles.cluster in frame.columns and column(frame, roles.cluster).notna().all():
        cluster = pd.factorize(column(frame, roles.cluster))[0]
    return Population(
        f"the supplied population of {plural(len(frame), 'row')}",
        rows,
        Units(freq, weights, cluster),
        None,
        frame,
        np.arange(len(frame)),
        (*counts, *shares),
        int((~complete).sum()),
        _dates(models),
    )


def _dates(models: Sequence[SolvedModel]) -> tuple[tuple[str, Clock], ...]:
    clocks = {name: clock for model in models for name, clock in model.sample.clocks.items()}
    return tuple((name, clock) for name, clock in clocks.items() if clock.is_date)


def _product(frame: pd.DataFrame, names: list[str]) -> Array:
    product = ones(len(frame))
    for name in names:
        values = as_numbers(typed(name, column(frame, name), Notes()), f"column {name!r}")
        if not (np.isfinite(values) & (values >= 0)).all() or not values.any():
            raise InputError(
                f"column {name!r} of the population must be complete, not negative and not all zero"
            )
        product = product * values
    return product


def under(
    scenario: Mapping[str, Any], models: Sequence[SolvedModel], people: Population
) -> list[Rows]:
    """The population as each model would see it in a scenario."""
    changes = {
        name: _rule_values(name, v, people) if callable(v) else v for name, v in scenario.items()
    }
    result = []
    for model, rows in zip(models, people.rows, strict=True):
        used = {name: v for name, v in changes.items() if name in model.design.predictors}
        result.append(model.design.assign(rows, used))
        for name in (name for name in used if callable(scenario[name])):
            values, levels = result[-1].columns[name], discrete_levels(model, name)
            if levels is not None and not is_categorical(values):
                recoded(values, levels, repr(name))
    return result


def _rule_values(name: str, rule: Any, people: Population) -> Any:
    frame = people.frame()
    index = frame.index
    try:
        values = rule(frame)
    except Exception as error:
        raise InputError(
            f"the rule for {name!r} failed ({type(error).__name__}: {error}); it receives the "
            f"population as a frame, e.g. lambda d: d[{name!r}] + 1"
        ) from error
    if np.ndim(values) > 1 or (np.ndim(values) == 1 and len(values) != len(index)):
        raise InputError(
            f"the rule for {name!r} must give one value, or one for each row it receives"
        )
    if isinstance(values, pd.Series) and values.index.sort_values().equals(index):
        return values.sort_index()
    return values
