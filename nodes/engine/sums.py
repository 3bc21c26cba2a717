"""Weighted sums over each agent's links, added in one fixed order so that placement changes no bit."""

from typing import Any

import numpy as np

from tickmesh.protocol.arrays import Floats, Ints

_SPARSE_FROM = 400
"""Below this many terms numpy is as fast as scipy, and a small node need not import scipy at all."""


class WeightedSum:
    """out[row] = Σ weight · pool[column] over the terms of that row, in the order given."""

    def __init__(self, rows: Ints, columns: Ints, weights: Floats, shape: tuple[int, int]) -> None:
        self._order = np.argsort(rows, kind="stable")
        self._rows, self._columns = rows[self._order], columns[self._order]
        self._height = shape[0]
        self._cells: dict[int, Ints] = {}
        self._matrix = None
        if len(rows) >= _SPARSE_FROM:
            from scipy.sparse import csr_array

            index = np.int32 if max(len(rows), *shape) < 2**31 else np.int64
            starts = np.searchsorted(self._rows, np.arange(shape[0] + 1)).astype(index)
            self._matrix = csr_array((np.ones(len(rows)), self._columns.astype(index), starts), shape=shape)
        self.reweigh(weights)

    def reweigh(self, weights: Floats) -> None:
        self._weights = weights[self._order, None]
        if self._matrix is not None:
            self._matrix.data = self._weights[:, 0]

    def __call__(self, pool: Floats) -> Floats:
        if self._matrix is not None:
            product: Floats = self._matrix @ pool
            return product
        width = pool.shape[1]
        cells = self._cells.get(width)
        if cells is None:
            cells = self._cells[width] = (self._rows[:, None] * width + np.arange(width)).ravel()
        terms = pool.take(self._columns, 0) * self._weights
        if not len(cells):
            return np.zeros((self._height, width))  # bincount would give whole numbers
        total: Any = np.bincount(cells, terms.ravel(), self._height * width)
        sums: Floats = total.reshape(self._height, width)
        return sums


def put_rows(array: Floats, places: Ints | slice, rows: Floats) -> None:
    """array[places] = rows. Seen as one item each, narrow rows are placed several times faster."""
    if (
        isinstance(places, slice)
        or len(places) < 64
        or not (array.flags.c_contiguous and rows.flags.c_contiguous)
    ):
        array[places] = rows
    else:
        item = np.dtype((np.void, array.strides[0]))
        array.view(item).ravel()[places] = rows.view(item).ravel()
