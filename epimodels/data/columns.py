"""Every dtype as one of two kinds of column: float64 numbers or a Categorical.

Integers become floats so that no power overflows; booleans become 0 and 1.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from decimal import Decimal
from itertools import compress
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandas.api import types

from epimodels.arrays import Array, is_binary, renumber
from epimodels.data.clocks import date_labels, holds_times
from epimodels.data.foreign import (
    is_only_encoded,
    lost_digits,
    with_signed_codes,
    with_sorted_levels,
)
from epimodels.errors import InputError, NotFoundError, listing
from epimodels.labels import value_name
from epimodels.notes import Notes

Column: TypeAlias = Any  # a float64 array or a pd.Categorical

NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
MISSING_MARKERS = frozenset({"na", "n/a", "#n/a", "nan", ".", "null", "<na>", "-", "?"})
TRUTH = {"no": 0, "yes": 1, "false": 0, "true": 1}
_INITIALS = {"n": 0, "y": 1}
MOST_CODED_LEVELS = 10
_PUNCTUATED_NUMBER = re.compile(r"[+-]?[0-9][0-9.,]*")
_MOST_LEVELS_INSPECTED = 20_000
_FIRST_ROWS = 20_000


def is_categorical(values: Column) -> bool:
    return isinstance(values, pd.Categorical)


def is_missing(values: Column) -> Array:
    return values.codes < 0 if is_categorical(values) else np.isnan(values)


def categorical(codes: Array, levels: Sequence[Any], ordered: bool = False) -> pd.Categorical:
    index = pd.Index(levels, dtype=object, tupleize_cols=False)
    return pd.Categorical.from_codes(codes, categories=index, ordered=ordered, validate=False)


def typed(name: str, series: pd.Series, notes: Notes, as_labels: bool = False) -> Column:
    """Copy a column into its clean form. `as_labels` says that its values only name groups."""
    if holds_times(series):
        series = date_labels(series)
        as_labels = True
    dtype = series.dtype
    if isinstance(dtype, pd.ArrowDtype) and str(dtype).startswith("dictionary"):
        series = with_signed_codes(series.array.__arrow_array__()).to_pandas()
        if is_only_encoded(dtype.pyarrow_dtype):
            series = with_sorted_levels(series)
        dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        levels = dtype.categories.tolist()
        return _tidy_levels(name, series.array.codes.copy(), levels, notes, True, dtype.ordered)
    if types.is_complex_dtype(dtype):
        raise InputError(f"column {name!r} holds complex numbers; use their real part")
    if types.is_bool_dtype(dtype) or types.is_numeric_dtype(dtype):
        values = series.to_numpy(dtype=float, na_value=np.nan, copy=True)
        if not (as_labels and lost_digits(values)):
            return values
        if not types.is_integer_dtype(dtype):
            notes.warn(
                f"Column {name!r} names groups by floats too long to keep their last digits, so "
                "different groups may have merged; load it as text or as Int64."
            )
            return values
    try:
        cells = series.to_numpy() if isinstance(dtype, np.dtype) else series.array
        codes, uniques = pd.factorize(cells)
    except (TypeError, NotImplementedError) as error:
        raise InputError(f"column {name!r} holds lists or dicts; keep one value a cell") from error
    return _from_distinct_values(name, codes, uniques.tolist(), notes, as_labels)


def _is_number(value: object) -> bool:
    return isinstance(value, Real | Decimal | np.bool_)


def _reads_as_number(value: object) -> bool:
    return _is_number(value) or (isinstance(value, str) and bool(NUMBER.fullmatch(value.strip())))


def _is_blank(value: object) -> bool:
    return isinstance(value, str) and not value.strip()


def _numbers_by_code(codes: Array, levels: Sequence[Any]) -> Array:
    return np.array([np.nan if _is_blank(v) else float(v) for v in levels] + [np.nan])[codes]


def _from_distinct_values(
    name: str, codes: Array, levels: list[Any], notes: Notes, as_labels: bool
) -> Column:
    many_words = len(levels) > _MOST_LEVELS_INSPECTED and all(
        isinstance(level, str) and not _reads_as_number(level) for level in levels[:100]
    )
    if many_words:
        # Identifiers: their order is of no interest, and finding it would take seconds.
        kept = np.array([not _is_blank(level) for level in levels])
        codes = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)[codes]
        return categorical(codes, list(compress(levels, kept)))
    filled = [level for level in levels if not _is_blank(level)]
    if all(map(_is_number, filled)) and not (as_labels and any(abs(v) >= 2**53 for v in filled)):
        return _numbers_by_code(codes, levels)
    if not as_labels and _text_is_numeric(name, filled, notes):
        return _numbers_by_code(codes, levels)
    if len(levels) <= _MOST_LEVELS_INSPECTED and all(map(_reads_as_number, filled)):
        keys: list[Any] = [-np.inf if _is_blank(v) else float(v) for v in levels]
    else:
        keys = [str(level) for level in levels]
    order = sorted(range(len(levels)), key=keys.__getitem__)
    codes = np.append(np.argsort(order), -1)[codes]
    return _tidy_levels(name, codes, [levels[i] for i in order], notes, as_labels)


def _text_is_numeric(name: str, levels: list[Any], notes: Notes) -> bool:
    """Tell measurements stored as text from labels, and refuse a mixture."""
    strays = [level for level in levels if not _reads_as_number(level)]
    readable = len(levels) - len(strays)
    if not strays:
        texts = [value_name(level).strip() for level in levels]
        padded = any(re.match(r"0[0-9]", text) for text in texts)
        if padded or (len(texts) <= MOST_CODED_LEVELS and all(map(str.isdigit, texts))):
            notes.add(
                f"Column {name!r} holds digits as text and is taken as categories; convert it "
                "with pd.to_numeric to use it as a number."
            )
            return False
        notes.warn(
            f"Column {name!r} holds numbers as text and is taken as numeric; write C({name}) if "
            "they are the codes of categories."
        )
        return True
    punctuated = [v for v in strays if _PUNCTUATED_NUMBER.fullmatch(str(v).strip())]
    markers = [v for v in strays if str(v).strip().casefold() in MISSING_MARKERS]
    only_slips = len(punctuated) + len(markers) == len(strays) and bool(readable or punctuated)
    has_decimals = any(_reads_as_number(level) and float(level) % 1 for level in levels)
    measured = readable > max(0 if has_decimals else MOST_CODED_LEVELS, len(strays))
    if only_slips or measured or any(map(_is_number, levels)):
        raise InputError(
            f"column {name!r} looks numeric but holds {listing(map(repr, strays))}; correct "
            f"those values or set them to missing, or write C({name}) if it holds categories"
        )
    return False


def spelling_key(text: str) -> str:
    return "".join(unicodedata.normalize("NFKC", text).split()).casefold()


def _tidy_levels(
    name: str, codes: Array, levels: list[Any], notes: Notes, declared: bool, ordered: bool = False
) -> pd.Categorical:
    """Make blanks missing, merge the spellings of yes and no, and catch other near-twins."""
    kept = {i: i for i, level in enumerate(levels) if not _is_blank(level)}
    spellings = defaultdict(list)
    if len(levels) <= _MOST_LEVELS_INSPECTED:
        for i in kept:
            spellings[spelling_key(value_name(levels[i]))].append(i)
    for key, twins in spellings.items():
        used = [i for i in twins if (codes == i).any()] if len(twins) > 1 else twins
        if len(used) < 2:
            continue
        shown = listing(repr(levels[i]) for i in used)
        if key in truth_words(spellings):
            commonest = max(used, key=lambda i: np.count_nonzero(codes == i))
            kept |= dict.fromkeys(twins, commonest)
            notes.add(f"In {name!r}, {shown} are taken as one level.")
        elif declared:
            notes.warn(
                f"In {name!r}, {shown} differ only in case or spaces and are kept as separate "
                "groups; merge them if they are one."
            )
        else:
            raise InputError(
                f"column {name!r} has the levels {shown}, which differ only in case or spaces; "
                "merge them (.str.strip().str.lower(), or merge_case when reading the file), or "
                f"write C({name}) if they are distinct"
            )
    survivors = {old: new for new, old in enumerate(sorted(set(kept.values())))}
    if len(survivors) < len(levels):
        codes = np.array([survivors.get(kept.get(i, -1), -1) for i in range(len(levels) + 1)])[
            codes
        ]
    return categorical(codes, [levels[i] for i in survivors], ordered)


def as_numbers(values: Column, what: str) -> Array:
    """Numbers from a column in a role that needs them."""
    if not is_categorical(values):
        return values
    codes, levels = levels_of(values)
    truth = truth_values(levels)
    strays = [level for level in levels if not _reads_as_number(level)]
    if strays and truth is None:
        raise InputError(
            f"{what} must be numeric but holds {listing(map(repr, strays))}; convert it to numbers"
        )
    return _numbers_by_code(codes, truth or levels)


def truth_values(levels: Sequence[Any]) -> list[int] | None:
    """0 or 1 for each level, if they are all yes, no, Y, N, true or false."""
    keys = [spelling_key(str(level)) for level in levels]
    words = truth_words(keys)
    return [words[key] for key in keys] if all(key in words for key in keys) else None


def truth_words(keys: Iterable[str]) -> dict[str, int]:
    """Y and N mean yes and no only with nothing else beside them: N could be north."""
    return _INITIALS | TRUTH if set(keys) <= {*_INITIALS, *TRUTH} else TRUTH


def levels_of(values: Column) -> tuple[Array, list[Any]]:
    """Codes into the levels that occur, in order; -1 where missing."""
    if not is_categorical(values):
        if len(values) and is_binary(values):
            low, high = int(values.min()), int(values.max())
            return values.astype(np.int8) - low, [float(v) for v in range(low, high + 1)]
        if len(values) and values.min() >= 0 and values.max() < 4 * len(values):
            # Numbered groups need no hashing or sorting.
            whole = values.astype(np.intp)
            if (whole == values).all():
                codes, used = renumber(whole, int(whole.max()) + 1)
                return codes, used.astype(values.dtype).tolist()
        codes, uniques = pd.factorize(values, sort=True)
        return codes, uniques.tolist()
    present = np.zeros(len(values.categories) + 1, dtype=bool)
    used = present[:-1]
    # The first rows nearly always have every category.
    for codes in (values.codes[:_FIRST_ROWS], values.codes[_FIRST_ROWS:]):
        present[codes] = True
        if used.all():
            return values.codes, values.categories.tolist()
    return np.append(np.cumsum(used) - 1, -1)[values.codes], values.categories[used].tolist()


def default_reference(levels: Sequence[Any]) -> int:
    truth = truth_values(levels)
    return truth.index(0) if truth and 0 in truth else 0


def level_positions(values: Sequence[Any], levels: Sequence[Any]) -> list[int]:
    """Where each value is among the levels, or -1. 2, 2.0 and '2' are the same level."""

    few = [*levels, *values] if len(levels) + len(values) < MOST_CODED_LEVELS else ["?"]
    words = truth_words(spelling_key(v) for v in few if isinstance(v, str))

    def loose(value: object) -> str:
        key = spelling_key(str(value))
        return str(words[key]) if key in words else value_name(value)

    exact = {value_name(level): i for i, level in enumerate(levels)}
    numeric = {float(v): i for i, v in enumerate(levels) if _reads_as_number(v)}
    # yes and no match in any case, and match 1 and 0.
    binary = {loose(level): i for i, level in enumerate(levels)}
    if truth_values(levels) is None and not set(binary) <= {"0", "1"}:
        binary = {spelling_key(str(v)): i for i, v in enumerate(levels) if truth_values([v])}

    def position(value: Any) -> int:
        if value_name(value) in exact:
            return exact[value_name(value)]
        if _reads_as_number(value) and float(value) in numeric:
            return numeric[float(value)]
        return binary.get(loose(value), binary.get(spelling_key(str(value)), -1))

    return [position(value) for value in values]


def level_position(value: object, levels: Sequence[Any], what: str) -> int:
    (position,) = level_positions([value], levels)
    if position < 0:
        raise NotFoundError(
            f"{what} has no level {quoted(value)} in the rows analysed; its levels are "
            f"{listing(map(quoted, levels), 12)}"
        )
    return position


def quoted(value: object) -> str:
    return repr(str(value)) if isinstance(value, str) else value_name(value)


def conformed(name: str, series: pd.Series, like: Column) -> Column:
    """New values for a fitted column, in that column's form."""
    values = typed(name, series, Notes(), as_labels=True)
    if not is_categorical(like):
        return as_numbers(values, f"column {name!r}")
    levels = like.categories.tolist()
    return categorical(recoded(values, levels, f"column {name!r}"), levels, like.ordered)


def recoded(values: Column, levels: Sequence[Any], what: str) -> Array:
    """Codes into fitted levels. An unseen level is an error, never the reference."""
    codes, present = levels_of(values)
    positions = level_positions(present, levels)
    if -1 in positions:
        level_position(present[positions.index(-1)], levels, what)
    return np.array([*positions, -1])[codes]
