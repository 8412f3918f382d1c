"""A design matrix whose categories stay as codes, so that a level costs no column of memory."""

from collections.abc import Iterable, Sequence
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy import sparse

from epimodels.arrays import Array, blocks
from epimodels.errors import MemoryLimitError
from epimodels.likelihoods.bordered import Bordered
from epimodels.likelihoods.matrix import Matrix, RowTerms
from epimodels.likelihoods.pieces import Codes, Piece, cross_products, dense
from epimodels.memory import available_memory
from epimodels.threads import fill_rows, in_order, sum_over_rows

# Up to this many cells, a dense matrix is the quicker.
_FEW_CELLS = 500_000
_ROWS_WRITTEN_OUT = 32_768


class CodedMatrix(Matrix):
    """The sum of some pieces, of which at most the first is numbers.

    The first `narrow` columns may be dense. Each of the rest is a level of a large factor.
    """

    def __init__(self, pieces: Sequence[Piece], length: int, narrow: int, width: int) -> None:
        self.pieces, self.narrow = tuple(pieces), narrow
        self._length, self._width = length, width

    def __repr__(self) -> str:
        return f"CodedMatrix({self._length} by {self._width})"

    def __len__(self) -> int:
        return self._length

    @property
    def width(self) -> int:
        return self._width

    @property
    def is_wide(self) -> bool:
        return self.narrow < self._width

    def _of(self, pieces: Iterable[Piece], length: int | None = None) -> "CodedMatrix":
        length = self._length if length is None else length
        return CodedMatrix(list(pieces), length, self.narrow, self._width)

    def scaled(self, factor: Array) -> "CodedMatrix":
        """Each row times its own factor."""
        return self._of(piece.scaled(factor) for piece in self.pieces)

    def plus(self, codes: Array, values: Array, table: Array) -> "CodedMatrix":
        """With `values[i] * table[codes[i]]` added to row i."""
        return self._of([*self.pieces, Codes(codes, values, table, slice(0, self._width))])

    def _by_piece(self, coefficients: Array) -> list[Array]:
        return [piece.table @ coefficients[piece.columns] for piece in self.pieces]

    def _block(self, rows: slice) -> list[Piece]:
        return [piece.take(rows) for piece in self.pieces]

    def times(self, coefficients: Array) -> Array:
        by_piece = self._by_piece(coefficients)
        result = np.empty((self._length, *coefficients.shape[1:]))

        def fill(rows: slice) -> None:
            result[rows] = _times(self._block(rows), by_piece)

        fill_rows(fill, self._length)
        return result

    def bound(self, coefficients: Array) -> float:
        pairs = zip(self.pieces, self._by_piece(coefficients), strict=True)
        return sum(piece.bound(own) for piece, own in pairs)

    def totals(self, weight: Any) -> Array:
        if weight.ndim == 1:
            sums = sum_over_rows(lambda rows: _sums(self._block(rows), weight[rows]), self._length)
        else:
            members = sparse.coo_array(weight)
            sums = in_order(lambda piece: piece.group_sums(members), self.pieces)
        return self._totals_from(sums, weight.shape[:-1])

    def _totals_from(self, sums: Iterable[Any], shape: tuple[int, ...] = ()) -> Array:
        result = np.zeros((*shape, self._width))
        for piece, own in zip(self.pieces, sums, strict=True):
            result[..., piece.columns] += dense(own @ piece.table)
        return result

    def gram(self, weight: Array) -> Array:
        return self._gram_from(self._products(weight), compactly=False)

    def compact_gram(self, weight: Array) -> Any:
        return self._gram_from(self._products(weight), compactly=True)

    def _products(self, weight: Array) -> tuple[Any, ...]:
        return sum_over_rows(lambda rows: _products(self._block(rows), weight[rows]), self._length)

    def sweep(
        self, coefficients: Array, terms: RowTerms, compactly: bool = False
    ) -> tuple[float, Array, Any]:
        by_piece = self._by_piece(coefficients)

        def of_block(rows: slice) -> tuple[Any, ...]:
            pieces = self._block(rows)
            number, v, weight = terms(rows, _times(pieces, by_piece))
            return number, _sums(pieces, v), None if weight is None else _products(pieces, weight)

        number, sums, products = sum_over_rows(of_block, self._length)
        return number, self._totals_from(sums), products and self._gram_from(products, compactly)

    def _assembled(self, products: Iterable[tuple[Piece, Piece, Any]], width: int) -> Array:
        result = np.zeros((width, width))
        for one, other, inner in products:
            block = _through_tables(one, other, inner)
            result[one.columns, other.columns] += block
            if one is not other:
                result[other.columns, one.columns] += block.T
        return result

    def _gram_from(self, sums: Sequence[Any], compactly: bool) -> Any:
        pairs = combinations_with_replacement(self.pieces, 2)
        products = [
            (one, other, sparse.diags_array(inner) if inner.ndim == 1 else inner)
            for (one, other), inner in zip(pairs, sums, strict=True)
        ]
        large = [piece for piece in self.pieces if piece.columns.stop > self.narrow]
        if not compactly or len(large) != 1:
            return self._assembled(products, self._width)
        edge, diagonal = np.zeros((self._width - self.narrow, self.narrow)), np.zeros(0)
        in_corner = []
        for one, other, inner in products:
            if one is large[0]:
                diagonal = (one.table.T @ inner @ one.table).diagonal()
            elif other is large[0]:
                edge += _through_tables(one, other, inner).T
            else:
                in_corner.append((one, other, inner))
        return Bordered(self._assembled(in_corner, self.narrow), edge, diagonal)

    def gram_of_totals(self, members: Any) -> Array:
        """T' T for T = `totals(members)`, without writing out a row of T for each group
        if the matrix is wide."""
        if not self.is_wide:
            totals = self.totals(members)
            return totals.T @ totals
        members = sparse.coo_array(members)

        def sums_of(piece: Piece) -> Any:
            sums: Any = piece.group_sums(members)
            # Dense products are so much quicker that they win unless most cells are empty.
            if not sparse.issparse(sums):
                return sums
            return sums.toarray() if 20 * sums.nnz > np.prod(sums.shape) else sums.tocsr()

        def product(pair: Any) -> tuple[Piece, Piece, Any]:
            (one, first), (other, second) = pair
            return one, other, first.T @ second

        sums = list(zip(self.pieces, in_order(sums_of, self.pieces), strict=True))
        products = in_order(product, combinations_with_replacement(sums, 2))
        return self._assembled(products, self._width)

    def variances(self, covariance: Array) -> Array:
        if not self.is_wide:
            return super().variances(covariance)
        result = np.empty(self._length)
        corner, edge = map(
            np.ascontiguousarray, np.split(covariance[:, : self.narrow], [self.narrow])
        )
        for rows in blocks(self._length, _ROWS_WRITTEN_OUT):
            x = self.take(rows).sparse()
            first, levels = x[:, : self.narrow].toarray(), x[:, self.narrow :]
            result[rows] = ((first @ corner + 2 * (levels @ edge)) * first).sum(axis=1)
            result[rows] += _sparse_variances(levels, covariance[self.narrow :, self.narrow :])
        return result

    def take(self, index: Any) -> "CodedMatrix":
        """Some rows, still as codes."""
        if isinstance(index, slice):
            length = len(range(self._length)[index])
        else:
            index = np.flatnonzero(index) if index.dtype == bool else index
            length = len(index)
        return self._of((piece.take(index) for piece in self.pieces), length)

    def part(self, index: slice | Array) -> Matrix:
        part = self.take(index)
        if self.is_wide or len(part) * self._width > _FEW_CELLS:
            return part
        return Matrix(part.rows())

    def rows(self, index: Any = slice(None)) -> Array:
        if not isinstance(index, slice) and np.ndim(index) != 1:
            return self.rows(np.ravel(index)).reshape(*np.shape(index), self._width)
        part = self.take(index if isinstance(index, slice) else np.asarray(index))
        _check_memory(len(part), self._width)
        result = np.zeros((len(part), self._width))
        for piece in part.pieces:
            if sparse.issparse(piece.table):
                entries = piece.sparse().tocoo()
                result[:, piece.columns][entries.row, entries.col] += entries.data
            else:
                result[:, piece.columns] += piece.times(piece.table)
        return result

    def whole(self) -> Any:
        return self.sparse() if self.is_wide else self.rows()

    def sparse(self) -> Any:
        result = sparse.csr_array((self._length, self._width))
        for piece in self.pieces:
            own = piece.sparse()
            entries = own.data, own.indices + piece.columns.start, own.indptr
            result = result + sparse.csr_array(entries, result.shape)
        return result


def _times(pieces: list[Piece], by_piece: list[Array]) -> Array:
    result = pieces[0].times(by_piece[0])
    for piece, own in zip(pieces[1:], by_piece[1:], strict=True):
        result += piece.times(own)
    return result


def _sums(pieces: list[Piece], weight: Array) -> tuple[Array, ...]:
    return tuple(piece.sums(weight) for piece in pieces)


def _products(pieces: list[Piece], weight: Array) -> tuple[Any, ...]:
    return tuple(cross_products(*two, weight) for two in combinations_with_replacement(pieces, 2))


def _sparse_variances(x: Any, covariance: Array) -> Array:
    """A row has only a few entries, so each is paired with its next, the one after, and so on."""
    entries = x.tocoo()
    row, column, value = entries.row, entries.col, entries.data
    result = np.zeros(x.shape[0])
    for gap in range(np.diff(x.indptr).max()):
        one = np.flatnonzero(row[: len(row) - gap] == row[gap:])
        products = value[one] * value[one + gap] * covariance[column[one], column[one + gap]]
        result += np.bincount(row[one], products, len(result)) * (2 if gap else 1)
    return result


def _check_memory(rows: int, columns: int) -> None:
    needed = 8 * rows * columns
    if rows > _ROWS_WRITTEN_OUT and needed > available_memory() / 4:
        raise MemoryLimitError(
            f"this needs {rows:,} rows by {columns:,} columns written out, which is too large: "
            f"{needed / 2**30:,.1f} GiB, and copies of it. Use engine='newton' if you chose "
            "another; otherwise merge levels, or put a large factor in strata()"
        )


def _through_tables(one: Piece, other: Piece, inner: Any) -> Array:
    """A block of X' W X from that of Z' W Z, taking the smaller step first."""
    if one.table.shape[1] * inner.shape[1] <= inner.shape[0] * other.table.shape[1]:
        return dense((one.table.T @ inner) @ other.table)
    return dense(one.table.T @ (inner @ other.table))
