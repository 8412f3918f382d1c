"""What a Cox model's follow-up allows one to ask."""

import ast
from collections.abc import Sequence
from typing import Any

import numpy as np

from epimodels.arguments import as_list, number
from epimodels.arrays import Array, members_by_code
from epimodels.errors import InputError, listing
from epimodels.formula.expressions import column_name
from epimodels.formula.sample import Sample
from epimodels.formula.syntax import Formula
from epimodels.models.solved import SolvedModel
from epimodels.notes import Notes

CAUSE_SPECIFIC_RISK = (
    "This fit censors other causes, so its risk is that of a world in which they never occur, and "
    "overstates the real one. For cumulative incidence pass the other causes' fits to "
    "em.standardize as competing=[...]."
)
# Shares of the time to a risk in which a stratum has nobody at risk. Staggered entry always
# leaves a little.
UNOBSERVED_WARNED = 0.02
UNOBSERVED_REFUSED = 0.1
_SPLIT_TIME = "For an effect that changes with time, use em.split_time and x * strata(period)."


def warn_of_time_as_a_term(
    formula: Formula, sample: Sample, notes: Notes, remedy: str = _SPLIT_TIME
) -> None:
    *starts, stop = formula.times
    known_at_entry = {name for code in starts for name in sample.expressions[code].columns}
    for node in ast.walk(ast.parse(stop, mode="eval")):
        # In exit - entry, only the exit lies in the future.
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Sub):
            known_at_entry |= {column_name(inner) or "" for inner in ast.walk(node.right)}
    right = (*formula.factors, *formula.strata, *formula.offsets)
    used = {name for code in right for name in sample.expressions[code].columns}
    future = [name for name in sample.expressions[stop].columns if name not in known_at_entry]
    if misused := [name for name in future if name in used]:
        notes.warn(
            f"The follow-up time ({listing(misused)}) is also on the right of the formula. There "
            "it is each row's own end, which is unknown while at risk, so the estimates can be "
            f"badly wrong. {remedy}"
        )


def last_times(model: SolvedModel) -> Array:
    """The end of follow-up in each stratum."""
    assert model.sample.stop is not None
    last = np.zeros(len(model.design.stratum_keys))
    np.maximum.at(last, model.design.stratum(model.rows), model.sample.stop)
    return last


def unobserved_shares(model: SolvedModel, times: Sequence[float], strata: Array) -> Array:
    """By stratum and time: the share of the way from the first entry with nobody at risk."""
    start, stop, asked = model.sample.start, model.sample.stop, np.asarray(times, dtype=float)
    shares = np.zeros((len(strata), len(asked)))
    if start is None or stop is None:
        return shares
    origin, members = start.min(), members_by_code(model.design.stratum(model.rows))
    for i, stratum in enumerate(strata):
        rows = members[stratum][np.argsort(start[members[stratum]])]
        covered_to = np.append(origin, np.maximum.accumulate(stop[rows])[:-1])
        gaps = start[rows] > covered_to
        low, high = covered_to[gaps], start[rows][gaps]
        missed = (np.clip(asked[:, None], low, high) - low).sum(axis=1)
        shares[i] = np.where(asked < origin, 1, missed / np.maximum(asked - origin, 1e-300))
    return shares


def checked_times(model: SolvedModel, times: Any, strata: Array) -> list[float]:
    """The times asked for, if every one of `strata` was followed until then."""
    asked = list(dict.fromkeys(number("times", time, minimum=0) for time in as_list(times)))
    if not asked:
        raise InputError("times is empty; give at least one, e.g. times=[365, 1825]")
    last = last_times(model)
    shortest = int(strata[np.argmin(last[strata])])
    if max(asked) > reach(last[shortest]):
        raise InputError(
            f"time {max(asked):g} is beyond the end of follow-up{_where(model, shortest)}, "
            f"{last[shortest]:g}, where the data say nothing about the hazard; choose earlier times"
        )
    share, gap = _worst_gap(model, asked, strata)
    if share > UNOBSERVED_REFUSED:
        raise InputError(
            f"{gap}, and the data say nothing about the hazard then; choose other times, adjust "
            "for the variable in place of strata(), or refit with every start moved up to a time "
            "from which all are observed"
        )
    return asked


def warn_of_unobserved_time(
    model: SolvedModel, times: Sequence[float], strata: Array, notes: Notes
) -> None:
    share, gap = _worst_gap(model, times, strata)
    if share > UNOBSERVED_WARNED:
        notes.warn(f"Risks are somewhat too low: {gap}, and that time counts as free of risk.")


def _worst_gap(model: SolvedModel, times: Sequence[float], strata: Array) -> tuple[float, str]:
    start = model.sample.start
    if start is None:
        return 0.0, ""
    shares = unobserved_shares(model, times, strata)
    i, j = divmod(int(shares.argmax()), len(times))
    entry = start[model.design.stratum(model.rows) == strata[i]].min()
    where = _where(model, strata[i])
    if times[j] <= entry:
        return shares[i, j], f"time {times[j]:g} is before anyone{where} enters, at {entry:g}"
    return shares[i, j], (
        f"nobody{where} is at risk for {shares[i, j]:.0%} of the time from {start.min():g} to "
        f"{times[j]:g}"
    )


def _where(model: SolvedModel, stratum: int) -> str:
    return f" in the stratum {model.design.stratum_name(stratum)}" if model.design.strata else ""


def reach(time: float) -> float:
    """A time widened by rounding error, so that 0.3 includes an event at 0.1 + 0.2."""
    return time * (1 + 1e-12)
