"""Prepare matched sets for the conditional likelihood."""

from dataclasses import replace

import numpy as np

from epimodels.arrays import Array, combinations, ones
from epimodels.data.columns import levels_of
from epimodels.errors import EstimationError, InputError, plural
from epimodels.formula.sample import Roles, Sample
from epimodels.formula.syntax import Formula
from epimodels.notes import Notes

MAX_PEOPLE = 20_000_000
MAX_SET_OPERATIONS = 1e8


def informative_sets(sample: Sample, formula: Formula, roles: Roles, notes: Notes) -> Sample:
    """One row a person, in the sets that have both a case and a control."""
    keys = [levels_of(sample.one_column(sample.expressions[code]))[0] for code in formula.strata]
    sets, first = combinations(keys, len(sample))
    for role, name in roles.columns().items():
        if role in ("weights", "cluster"):
            _require_constant(role, name, levels_of(sample.columns[name])[0], first[sets])
    sizes, cases = np.bincount(sets, sample.freq), np.bincount(sets, sample.freq * sample.y)
    rarer = np.minimum(cases, sizes - cases)
    if not rarer.any():
        raise EstimationError("no matched set has both a case and a control; check strata()")
    if sizes.sum() > MAX_PEOPLE or (sizes * rarer).max() > MAX_SET_OPERATIONS:
        raise InputError(
            f"the matched sets, of up to {sizes.max():,.0f} people, are too large for the exact "
            "conditional likelihood; use em.logistic with the sets as a category"
        )
    notes.add(f"{plural(np.count_nonzero(rarer), 'informative matched set')}.")
    reason = (
        f"no case or no control in their set ({plural(np.sum(rarer == 0), 'uninformative set')})"
    )
    sample = sample.drop(rarer[sets] == 0, reason, notes)
    if roles.freq is None:
        return sample
    people = np.repeat(np.arange(len(sample)), sample.freq.astype(int))
    return replace(sample.take(people), freq=ones(len(people)))


def _require_constant(role: str, name: str, codes: Array, leader: Array) -> None:
    if (codes != codes[leader]).any():
        raise InputError(
            f"{role}= column {name!r} varies within a matched set; the set is the unit of "
            "analysis, so give all its members one value"
        )
