"""A fit's specification with another formula, fewer rows or other keywords."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from epimodels.arguments import mapping
from epimodels.data.clocks import Clock
from epimodels.errors import InputError, WrongTypeError, plural, suggestion
from epimodels.formula.conditions import Verdict, judge
from epimodels.formula.expressions import source_label
from epimodels.formula.syntax import parse
from epimodels.formula.updates import updated
from epimodels.models.pipeline import specify
from epimodels.models.spec import ModelSpec
from epimodels.notes import Notes
from epimodels.origins.selection import chosen_by
from epimodels.origins.study_data import Part


def respecified(
    specs: Sequence[ModelSpec],
    change: str | None,
    subset: Any,
    changes: dict[str, Any],
    notes: Notes,
) -> list[ModelSpec]:
    spec = specs[0]
    changes, known = dict(changes), [*spec.keywords, "env"]
    for name in changes.keys() - known:
        raise WrongTypeError(
            f"{spec.kind.function}() has no keyword {name!r}; {suggestion(name, known)}"
        )
    env = spec.sample.env
    env |= mapping("env", changes.pop("env", None), "{'cutoff': 25}")
    columns = {*spec.sample.columns, *spec.sample.others.columns}
    formula = spec.formula.text if change is None else updated(spec.formula.text, change, columns)
    # The reference of a term that has gone goes with it.
    terms = set(map(source_label, parse(formula, columns).factors))
    references = {name: v for name, v in spec.options.reference.items() if name in terms}
    parts = (_part(each, subset, env, Notes() if i else notes) for i, each in enumerate(specs))
    keywords = spec.keywords | {"reference": references} | changes
    return specify(spec.kind, formula, parts, env, keywords, notes)


def _part(spec: ModelSpec, subset: Any, env: Any, notes: Notes) -> Part:
    frame, positions = spec.sample.frame(), np.unique(spec.sample.positions)
    origin = spec.origin.take(positions)
    if subset is None:
        return Part(frame, origin)
    condition = partial(_verdict, spec, subset, env)
    chosen = _chosen(subset, condition(frame), notes)
    return Part(frame[chosen], chosen_by(origin, frame, [condition]).take(np.flatnonzero(chosen)))


def _verdict(spec: ModelSpec, subset: Any, env: Any, frame: pd.DataFrame) -> Verdict:
    roles = spec.options.roles
    is_mask = not (isinstance(subset, str) or callable(subset)) and np.ndim(subset) == 1
    if is_mask and len(subset) == len(spec.sample.others):
        # A mask for the user's whole frame, of which some rows may have been dropped.
        analysed = np.unique(spec.sample.positions)
        verdict = judge(subset, spec.sample.others)
        return Verdict(verdict.true[analysed], verdict.unknown[analysed])
    return judge(subset, frame, env, Clock(True, None, roles.dayfirst, roles.date_format))


def _chosen(subset: Any, verdict: Verdict, notes: Notes) -> Any:
    true, unknown = verdict.true, verdict.unknown
    if not true.any():
        raise InputError("no row analysed meets subset=; check the condition")
    where = f", where {subset}" if isinstance(subset, str) else ""
    notes.add(f"A subset of {true.sum():,} of the {plural(len(true), 'row')} analysed{where}.")
    if unknown.any():
        notes.add(f"Dropped {plural(unknown.sum(), 'row')} for which the condition is unknown.")
    return true
