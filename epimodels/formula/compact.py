"""A design's columns for some rows, with the categories as codes in place of indicator columns."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from epimodels.arrays import Array
from epimodels.formula.design import Design, Part, Rows
from epimodels.threads import fill_rows

# A factor with more levels than this is large.
MOST_NARROW_LEVELS = 50
_MOST_PATTERNS = 512


@dataclass(frozen=True)
class Patterns:
    """Columns made only of small categories: `table` has their values for each of the `codes`."""

    columns: list[int]
    codes: Array
    table: Array


@dataclass(frozen=True)
class Levels:
    """Columns of which a row is in at most one. `cells` has the code of each, and `values` what
    a product with numbers puts there in place of 1."""

    columns: list[int]
    codes: Array
    size: int
    cells: Array
    values: Array | None


@dataclass(frozen=True)
class Compact:
    number_columns: list[int]
    numbers: Array
    patterns: list[Patterns]
    levels: list[Levels]
    size: int


def _level_count(design: Design, part: Part) -> int:
    """0 unless the part is the indicator of a level."""
    return len(design.factors[part.code].levels or ()) * (part.contrast is None)


def wide_columns(design: Design) -> list[int]:
    """Those of large factors, and of their products."""
    large = {code for code, f in design.factors.items() if len(f.levels or ()) > MOST_NARROW_LEVELS}
    return [
        j
        for j, entry in enumerate(design.columns if large else ())
        if any(part.code in large and part.contrast is None for part in entry.parts)
    ]


def compact(design: Design, rows: Rows, wide: Sequence[int]) -> Compact:
    """The `wide` columns become `Levels`."""
    used = {code for term in design.terms for code in term}
    discrete = {code for code in used if design.is_discrete(rows, code)}
    numbers, by_factors = [], defaultdict(list)
    for j in sorted(set(range(len(design.columns))).difference(wide)):
        codes = tuple(part.code for part in design.columns[j].parts)
        if discrete.issuperset(codes) and _cell_count(design, codes) <= _MOST_PATTERNS:
            by_factors[codes].append(j)
        else:
            numbers.append(j)
    alike = defaultdict(list)
    for j in wide:
        parts = design.columns[j].parts
        alike[tuple((p.code, -1 if _level_count(design, p) else p.index) for p in parts)].append(j)
    return Compact(
        numbers,
        design.with_columns(numbers).matrix(rows),
        [_patterns(design, rows, *group) for group in _merged(design, by_factors)],
        [_levels(design, rows, columns) for columns in alike.values()],
        rows.size,
    )


def cross_tables(
    design: Design, rows: Rows, factors: Sequence[str]
) -> Iterator[tuple[list[str], list[int], Array]]:
    """Discrete factors, crossed in short tables: each one's factors, shape and rows' cells."""
    for codes, _ in _merged(design, {(code,): [] for code in factors}):
        yield codes, _shape(design, codes), _cells(design, rows, codes)


def _shape(design: Design, codes: Sequence[str]) -> list[int]:
    return [len(design.factors[code].levels or (0, 1)) for code in codes]


def _cell_count(design: Design, codes: Sequence[str]) -> int:
    return math.prod(_shape(design, codes))


def _merged(
    design: Design, by_factors: dict[tuple[str, ...], list[int]]
) -> list[tuple[list[str], list[int]]]:
    """Terms share one code for as long as their joint table stays short."""
    groups: list[tuple[list[str], list[int]]] = []
    for codes, columns in by_factors.items():
        for i, (held, theirs) in enumerate(groups):
            joint = list(dict.fromkeys([*held, *codes]))
            if _cell_count(design, joint) <= _MOST_PATTERNS:
                groups[i] = joint, theirs + columns
                break
        else:
            groups.append((list(codes), columns))
    return groups


def _cells(design: Design, rows: Rows, codes: Sequence[str]) -> Array:
    """Each row's place in the full cross-table of some factors."""
    cells, shape = np.empty(rows.size, dtype=np.intp), _shape(design, codes)
    # Arithmetic is quicker in the shortest integers that hold the result.
    short = np.min_scalar_type(-math.prod(shape) - 1)

    def fill(block: slice) -> None:
        own = np.zeros(block.stop - block.start, dtype=short)
        for code, count in zip(codes, shape, strict=True):
            values = rows.values[code][block]
            own *= count
            own += values > 0 if values.dtype == float else values
        cells[block] = own

    fill_rows(fill, rows.size)
    return cells


def _patterns(design: Design, rows: Rows, codes: list[str], columns: list[int]) -> Patterns:
    size = _cell_count(design, codes)
    grid = np.indices(_shape(design, codes)).reshape(len(codes), size)
    table = design.with_columns(columns).matrix(Rows({}, dict(zip(codes, grid, strict=True)), size))
    return Patterns(columns, _cells(design, rows, codes), table)


def _levels(design: Design, rows: Rows, columns: list[int]) -> Levels:
    parts = design.columns[columns[0]].parts
    places = [i for i, part in enumerate(parts) if _level_count(design, part)]
    codes = [parts[i].code for i in places]
    indices = [[design.columns[j].parts[i].index for j in columns] for i in places]
    values = None
    for part in (part for part in parts if not _level_count(design, part)):
        own = design.part_values(part, rows.values[part.code])
        values = own if values is None else values * own
    cells = np.asarray(np.ravel_multi_index(tuple(indices), _shape(design, codes)))
    return Levels(columns, _cells(design, rows, codes), _cell_count(design, codes), cells, values)
