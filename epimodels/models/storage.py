"""Build a design's matrix in a basis: dense if it is small, and otherwise with factors as codes."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from epimodels.arrays import Array, ones
from epimodels.formula import limits
from epimodels.formula.compact import Compact, compact, wide_columns
from epimodels.formula.design import Design, Rows
from epimodels.likelihoods.basis import Basis, CollinearityError, learn_basis
from epimodels.likelihoods.coded import CodedMatrix
from epimodels.likelihoods.matrix import Matrix
from epimodels.likelihoods.pieces import Codes, Numbers, Piece
from epimodels.likelihoods.wide_basis import WideBasis, is_well_conditioned, refuse_collinear
from epimodels.threads import fill_rows

# Codes repay their bookkeeping from this many rows or, with a large factor, this many cells.
FEWEST_CODED_ROWS = 50_000
FEWEST_WIDE_CELLS = 500_000
# The most by which the numbers' and the categories' shares of a column may exceed their sum.
_MOST_CANCELLATION = 100


def large_columns(design: Design, size: int) -> list[int]:
    """The columns of large factors, if there are rows enough for them to matter."""
    return wide_columns(design) if size * len(design.columns) >= FEWEST_WIDE_CELLS else []


def suits_codes(design: Design, size: int) -> bool:
    if large_columns(design, size):
        return True
    # A code costs about as much as three columns of numbers.
    levels = {code for code, factor in design.factors.items() if factor.levels}
    categories = sum(all(p.code in levels for p in entry.parts) for entry in design.columns)
    return size >= FEWEST_CODED_ROWS and categories >= max(4, len(design.columns) / 3)


def unrotated(design: Design, rows: Rows) -> Matrix:
    """The user's own columns, for products with coefficients and for `whole`."""
    wide = large_columns(design, rows.size)
    if not wide:
        return Matrix(design.matrix(rows))
    parts, width = compact(design, rows, wide), len(design.columns)
    pieces = _narrow_pieces(parts, np.arange(width))
    for levels in parts.levels:
        entries = np.ones(len(levels.cells)), (levels.cells, levels.columns)
        table = sparse.csr_array(entries, (levels.size, width))
        pieces.append(Codes(levels.codes, levels.values, table, slice(0, width)))
    return CodedMatrix(pieces, rows.size, 0, width)


def in_basis(design: Design, rows: Rows, basis: Basis) -> CodedMatrix:
    wide = wide_columns(design) if isinstance(basis, WideBasis) else []
    return _rotated(compact(design, rows, wide), basis)


def keeps_its_digits(x: CodedMatrix) -> bool:
    """False if some numbers are so nearly a function of the categories that sums would cancel."""
    numbers = x.pieces[0].values
    assert numbers is not None
    return bool(np.linalg.norm(numbers) <= _MOST_CANCELLATION * np.sqrt(len(x) * x.narrow))


def with_new_basis(
    design: Design, rows: Rows, centred: bool, kept: Array | None = None, live: Array | None = None
) -> tuple[CodedMatrix, Basis] | None:
    """The basis is that of the `kept` columns in the `live` rows.

    None if the columns are so nearly collinear that only a dense matrix keeps their digits.
    """
    width, intercept = len(design.columns), design.has_intercept
    wide = large_columns(design, rows.size)
    parts = compact(design, rows, wide)
    kept = np.arange(width) if kept is None else kept
    narrow = np.setdiff1d(kept, wide) if wide else kept
    plain = CodedMatrix(_narrow_pieces(parts, narrow), rows.size, len(narrow), len(narrow))
    seen = plain if live is None else plain.part(live)
    if not wide:
        basis = learn_basis(seen, intercept, centred)
        basis = basis if live is None else basis.among(kept, width)
        x = _rotated(parts, basis)
        return (x, basis) if keeps_its_digits(x) else None

    limits.check_covariance(width, design.widest_term)
    weight = ones(rows.size) if live is None else np.bincount(live, minlength=rows.size) * 1.0
    columns, mean_squares = _mean_squares(parts, weight, kept)
    try:
        inner = learn_basis(seen, intercept, centred)
    except CollinearityError:
        inner = None
    if inner is not None and mean_squares.all():
        basis = WideBasis(inner, narrow, columns, mean_squares**-0.5, width)
        x = _rotated(parts, basis)
        if keeps_its_digits(x) and is_well_conditioned(x, weight, centred and not intercept):
            return x, basis
    whole = unrotated(design, rows).whole()
    refuse_collinear(whole if live is None else whole[live][:, kept], intercept, centred)
    return None


def beside_levels(narrow: Array, design: Design, rows: Rows) -> CodedMatrix:
    """Some dense columns, then those of a design that is all large factors, if not empty."""
    columns = np.arange(len(design.columns))
    parts, count = compact(design, rows, columns.tolist()), narrow.shape[1]
    columns, mean_squares = _mean_squares(parts, ones(rows.size), columns)
    columns, scale = columns[mean_squares > 0], mean_squares[mean_squares > 0] ** -0.5
    pieces = [Numbers(narrow, np.eye(count), slice(0, count))]
    levels = _wide_pieces(parts, columns, scale, count)
    return CodedMatrix([*pieces, *levels], rows.size, count, count + len(columns))


def _mean_squares(parts: Compact, weight: Array, kept: Array) -> tuple[Array, Array]:
    """The wide columns that are kept, in the order of their pieces, and their mean squares."""
    columns, squares = [], []
    for levels in parts.levels:
        each = weight if levels.values is None else weight * levels.values**2
        columns.append(levels.columns)
        squares.append(np.bincount(levels.codes, each, levels.size)[levels.cells])
    is_kept = np.isin(np.concatenate(columns), kept)
    return np.concatenate(columns)[is_kept], np.concatenate(squares)[is_kept] / weight.sum()


def _placed(own: Sequence[int], columns: Array) -> Array:
    """The 0s and 1s that take some of the design's columns to their places among `columns`."""
    return (np.array(own, dtype=int)[:, None] == columns).astype(float)


def _narrow_pieces(parts: Compact, columns: Array) -> list[Piece]:
    span = slice(0, len(columns))
    tables = (
        Codes(each.codes, None, each.table @ _placed(each.columns, columns), span)
        for each in parts.patterns
    )
    return [Numbers(parts.numbers, _placed(parts.number_columns, columns), span), *tables]


def _wide_pieces(parts: Compact, columns: Array, scale: Array, start: int) -> list[Piece]:
    pieces: list[Piece] = []
    for levels in parts.levels:
        cells = levels.cells[np.isin(levels.columns, columns)]
        own, scale = np.split(scale, [len(cells)])
        if len(cells):
            entries = own, (cells, np.arange(len(cells)))
            table = sparse.csr_array(entries, (levels.size, len(cells)))
            pieces.append(Codes(levels.codes, levels.values, table, slice(start, start + len(own))))
        start += len(cells)
    return pieces


def _rotated(parts: Compact, basis: Basis) -> CodedMatrix:
    """This overwrites the numbers of `parts`."""
    if isinstance(basis, WideBasis):
        centre, rotation = basis.centre, np.zeros((basis.width, basis.inner.rotation.shape[1]))
        rotation[basis.narrow] = basis.inner.rotation
        wide = _wide_pieces(parts, basis.wide, basis.scale, rotation.shape[1])
    else:
        centre, rotation, wide = basis.centre, basis.rotation, []
    span, own = slice(0, rotation.shape[1]), parts.number_columns
    # The numbers take their share of the rotation now, or a year and its square would lose
    # their digits in every sum of squares.
    table, triangle = np.linalg.qr(rotation[own].T)
    numbers = parts.numbers[:, : len(triangle)]

    def fill(rows: slice) -> None:
        np.matmul(triangle, parts.numbers[rows].T - centre[own, None], out=numbers[rows].T)

    fill_rows(fill, parts.size, 16_384)
    tables = (
        Codes(each.codes, None, (each.table - centre[each.columns]) @ rotation[each.columns], span)
        for each in parts.patterns
    )
    width = wide[-1].columns.stop if wide else span.stop
    return CodedMatrix(
        [Numbers(numbers, table.T, span), *tables, *wide], parts.size, span.stop, width
    )
