"""Find rows of totals, which would count their parts twice.

A word is not enough: a gastrectomy can be 'Total'. The row must also be the sum of its parts.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epimodels.arrays import Array
from epimodels.errors import InputError
from epimodels.files.cell_values import inspected_columns
from epimodels.files.cells import Cells, PlainNumbers, PlainTexts, Table, line_names
from epimodels.files.options import Options
from epimodels.notes import Notes

_BARE = re.compile(r"(grand |sub-? ?)?totals?:?|sum:?", re.IGNORECASE)
_CLOSING = re.compile(r"(grand )?totals?:?|sum:?", re.IGNORECASE)
_BLANK = re.compile("")
_TOTAL = re.compile(r"(.*\W)?(sub)?total(s|e|es|t)?(\W.*)?|sum:?", re.IGNORECASE)
# People select these rows on purpose, so they stay, with a warning.
_EVERYONE = re.compile(r"(all|both|overall)(\W.*)?", re.IGNORECASE)
# Lower-case text that has none of these has no such row.
_WHOLE_WORDS = ("sum", "all", "both", "overall")
TELLTALES = f"total|(?:^|[^a-z])(?:{'|'.join(_WHOLE_WORDS)})(?:[^a-z]|$)"
_SMALLEST_TELLING_SUM = 10
_MANY_ROWS = 2000


@dataclass(frozen=True)
class _Parts:
    """For each supposed total and each column of numbers, what its supposed parts come to."""

    sums: Array
    nonzero: Array
    missing: Array


def _has_telltales(cells: Cells) -> bool:
    # Plain words are far quicker to rule out than the pattern.
    has_word = any(word in cells.lowered for word in ("total", *_WHOLE_WORDS))
    return has_word and bool(re.search(TELLTALES, cells.lowered))


def rows_of_totals(table: Table, options: Options, notes: Notes) -> Array:
    """Which rows to leave out. Those that only resemble totals get a warning."""
    left_out = np.zeros(len(table.lines), dtype=bool)
    labelled = {
        name: cells
        for name, cells in table.columns.items()
        if isinstance(cells, Cells) and options.declared_type(name) != "text"
        if _has_telltales(cells)
    }
    if not labelled:
        return left_out
    labels, numbers = _comparable(table, options)
    doubts = []
    for name, cells in labelled.items():
        bare, worded = _rows_like(_BARE, cells), _rows_like(_TOTAL, cells)
        others = labels.drop(columns=name, errors="ignore")
        is_marked = table.is_wonder and name == "Notes"
        for rows in [worded, bare] if (worded != bare).any() else [bare]:
            if rows.any() and (is_marked or _judged(rows, others, numbers) == "sums"):
                left_out |= rows
                notes.warn(
                    f"Totals were left out, since they would count twice: "
                    f"{_described(table, name, rows)}. To keep them, set text=[{name!r}]."
                )
                break
        else:
            is_only_label = (bare | _rows_like(_BLANK, cells)).all() and not bare.all()
            doubts.append((name, worded, bare.sum() == 1 or is_only_label, {"near"}))
        doubts.append((name, _rows_like(_EVERYONE, cells) & ~worded, False, {"sums"}))
    kept = ~left_out
    for name, rows, is_suspect, verdicts in doubts:
        rows = rows & kept
        others = labels.drop(columns=name, errors="ignore")[kept]
        if rows.any() and (is_suspect or _judged(rows[kept], others, numbers[kept]) in verdicts):
            _doubt(table, name, rows, notes)
    return left_out


def _rows_like(pattern: re.Pattern[str], cells: Cells) -> Array:
    matches = [isinstance(value, str) and bool(pattern.fullmatch(value)) for value in cells.values]
    return np.array(matches)[cells.codes]


def _described(table: Table, name: str, rows: Array) -> str:
    return f"{line_names(table.lines[rows])} ({_label(table, name, rows.argmax())!r} in {name!r})"


def _label(table: Table, name: str, row: int | np.integer) -> str:
    cells = table.columns[name]
    assert isinstance(cells, Cells)
    return cells.values[cells.codes[row]]


def _doubt(table: Table, name: str, rows: Array, notes: Notes) -> None:
    opens_last_line = rows[-1] and rows.sum() == 1 and name == table.names[0]
    if opens_last_line and _CLOSING.fullmatch(_label(table, name, -1)):
        raise InputError(
            f"line {table.lines[-1]} looks like a row of totals but is not the sum of the others; "
            f"delete it, or set text=[{name!r}] if it is data"
        )
    notes.warn(
        f"Rows that look like totals were kept: {_described(table, name, rows)}. Drop them if "
        f"they count other rows again, or set text=[{name!r}] if they are data."
    )


def _comparable(table: Table, options: Options) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Every column as floats that are equal where its cells are, and the columns of numbers."""
    labels, numbers = {}, {}
    for name, column in inspected_columns(table, options, Notes()).items():
        if isinstance(column, PlainNumbers):
            values = column.values.astype(float)
        elif isinstance(column, PlainTexts):
            codes = pd.factorize(column.values)[0]
            labels[name] = np.where(codes < 0, np.nan, codes)
            continue
        elif column.readings:
            # 1.250 has two readings, and semicolons go with decimal commas.
            favoured = "," if table.delimiter == ";" else "."
            reading = column.readings.get(favoured, next(iter(column.readings.values())))
            values = reading[column.cells.codes]
        else:
            codes = pd.factorize(np.array(column.values, dtype=object))[0]
            labels[name] = np.where(codes < 0, np.nan, codes)[column.cells.codes]
            continue
        unusable = options.markers(name).among(values) | (abs(values) > 1e100)
        labels[name] = numbers[name] = np.where(unusable, np.nan, values)
    index = pd.RangeIndex(len(table.lines))
    return pd.DataFrame(labels, index, copy=False), pd.DataFrame(numbers, index, copy=False)


def _judged(rows: Array, labels: pd.DataFrame, numbers: pd.DataFrame) -> str:
    """'sums' if these rows add up others, 'near' if they roughly do, and otherwise 'data'."""
    if rows.all() or numbers.empty:
        return "data"
    if len(rows) > _MANY_ROWS and not _are_large(rows, numbers):
        return "data"
    totals, values = numbers[rows].to_numpy(), numbers.to_numpy()
    is_whole = ((values % 1 == 0) | np.isnan(values)).all(axis=0)
    rounding = np.where(is_whole, 0, 0.002) * abs(totals)
    adds_up, telling, near = (np.zeros(totals.shape, dtype=bool) for _ in range(3))
    for parts in _groupings(rows, labels, numbers):
        equal = abs(totals - parts.sums) <= rounding
        # Where a part is withheld, the total can only be larger than what is left.
        larger = (parts.missing > 0) & (totals >= parts.sums)
        adds_up |= equal | larger
        telling |= equal & (parts.nonzero > 1)
        # A total of one part repeats it in every column.
        near |= equal.all() & (totals >= _SMALLEST_TELLING_SUM)
        near |= (parts.nonzero > 1) & (abs(totals - parts.sums) <= 0.1 * abs(totals))
    telling &= (adds_up | np.isnan(totals)).all(axis=0)
    is_enough = telling.sum() > 1 or (totals[telling] >= _SMALLEST_TELLING_SUM).any()
    covers_all = adds_up[:, telling.any(axis=0)].any(axis=1).all()
    if telling.any() and covers_all and (is_enough or numbers.shape[1] == 1):
        return "sums"
    is_largest = (totals > np.nan_to_num(values[~rows]).max(axis=0)) & adds_up
    return "near" if ((near | is_largest).mean(axis=0) > 0.5).any() else "data"


def _are_large(rows: Array, numbers: pd.DataFrame) -> bool:
    """A quick test for a long file: totals exceed their parts, and stand for a fair share of it."""
    for _, column in numbers.items():
        totals, others = column[rows].abs(), column[~rows].abs()
        if totals.mean() > 1.1 * others.mean() and totals.sum() > 0.01 * others.sum():
            return True
    return False


def _groupings(rows: Array, labels: pd.DataFrame, numbers: pd.DataFrame) -> Iterator[_Parts]:
    """A total may sum all rows, the run above or below it, or the rows that share its labels."""
    values = numbers.to_numpy()
    tallies = np.hstack([np.nan_to_num(values), np.nan_to_num(values) != 0, np.isnan(values)])

    def summed(groups: Array) -> _Parts:
        sums = pd.DataFrame(tallies[~rows]).groupby(groups[~rows]).sum().reindex(groups[rows])
        return _Parts(*np.hsplit(sums.to_numpy(), 3))

    yield summed(np.zeros(len(rows)))
    if rows.sum() > 1:
        yield summed(np.cumsum(rows) - rows)
        yield summed(np.cumsum(rows))
    # A total leaves blank the labels that it sums over, and shares the rest with its parts.
    shared = [
        name
        for name, column in labels.items()
        if column[rows].dropna().isin(column[~rows][column[~rows].duplicated()]).all()
    ]
    patterns = labels.loc[rows, shared].notna().drop_duplicates().to_numpy()
    for is_given in patterns[:20]:
        keys = [name for name, given in zip(shared, is_given, strict=True) if given]
        # A count can equal some part's by chance, so the columns of words are also tried alone.
        for subset in {tuple(keys), tuple(key for key in keys if key not in numbers)} - {()}:
            yield summed(labels.groupby(list(subset), dropna=False).ngroup().to_numpy())
