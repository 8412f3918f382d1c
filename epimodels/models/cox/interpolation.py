"""Evaluate a survival quantity at a few linear predictors instead of at everyone's.

A restricted mean or cumulative incidence costs a pass over the event times for each person. But
it is a smooth function of that person's linear predictors, one for each cause, so Chebyshev
interpolation from a fixed number of nodes is accurate to about 1e-9, and makes the cost linear.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from epimodels.arrays import Array, blocks

_LOG_ACCURACY = math.log(1e9)


class Grid:
    """`nodes` has a row of linear predictors for each node: the people's own, if they are fewer."""

    def __init__(self, eta: Array) -> None:
        low, high = eta.min(axis=0), eta.max(axis=0)
        middle, radius = (low + high) / 2, np.maximum((high - low) / 2, 1e-12)
        # exp(-H exp(eta)) is bounded within pi/2 of the real line, which sets the convergence rate.
        self._counts = [math.ceil(_LOG_ACCURACY / math.asinh(math.pi / 2 / r)) + 1 for r in radius]
        self._exact = math.prod(self._counts) >= len(eta)
        self.nodes = eta
        if not self._exact:
            points = [chebpts1(count) for count in self._counts]
            mesh = np.stack(np.meshgrid(*points, indexing="ij"), axis=-1)
            self.nodes = middle + radius * mesh.reshape(-1, len(points))
            self._scaled = (eta - middle) / radius
            self._to_series = [np.linalg.inv(chebvander(p, len(p) - 1)) for p in points]

    def _polynomials(self) -> Iterator[tuple[slice, Array, Array]]:
        """By block of people: the first cause's polynomials, and the products of the others'."""
        for rows in blocks(len(self._scaled)):
            first, *others = (
                chebvander(self._scaled[rows, c], n - 1) for c, n in enumerate(self._counts)
            )
            rest = np.ones((len(first), 1))
            for other in others:
                rest = (rest[:, :, None] * other[:, None, :]).reshape(len(first), -1)
            yield rows, first, rest

    def _along_axes(self, values: Array, matrices: list[Array]) -> Array:
        values = values.reshape(*self._counts, -1)
        for axis, matrix in enumerate(matrices):
            values = np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)
        return values

    def collect(self, weight: Array) -> Array:
        """Node weights whose sum over any smooth function equals the people's weighted sum."""
        if self._exact:
            return weight
        moments = sum(
            first.T @ (weight[rows, None] * rest) for rows, first, rest in self._polynomials()
        )
        return self._along_axes(np.asarray(moments), [m.T for m in self._to_series]).ravel()

    def spread(self, values: Array) -> Array:
        """From columns of values at the nodes to their values for each person."""
        if self._exact:
            return values
        series = self._along_axes(values, self._to_series).reshape(self._counts[0], -1)
        result = np.empty((len(self._scaled), values.shape[1]))
        for rows, first, rest in self._polynomials():
            partial = (first @ series).reshape(len(first), rest.shape[1], -1)
            result[rows] = np.einsum("nmk,nm->nk", partial, rest)
        return result
