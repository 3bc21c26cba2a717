"""Weighted sums over each agent's links, added in one fixed order so that placement changes no bit."""

from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import numpy as np

from tickmesh.protocol.arrays import Floats, Ints

_FEW_TERMS, _CACHED_TERMS = 400, 20_000
"""Below the first, numpy's overhead is all that counts. Up to the second, all terms stay in the cache."""
_MOST_LAYERS = 10
_ZERO = np.zeros(())
"""Sums start from it, which turns a negative zero into a positive one."""

Product = Callable[[Floats], Floats]


class WeightedSum:
    """out[row] = Σ weight · pool[column] over the terms of that row, from 0 and in the order given.

    Three methods give those same bits. Which is quickest depends on the size, and is settled for each width
    of the pool. A small node thus never imports scipy.
    """

    def __init__(self, rows: Ints, columns: Ints, weights: Floats, shape: tuple[int, int]) -> None:
        self._order = np.argsort(rows, kind="stable")
        self._rows, self._columns, self._shape = rows[self._order], columns[self._order], shape
        self._weights = weights[self._order].astype(float, copy=False)
        self._products: dict[int, Product] = {}
        self._followers: list[tuple[Floats, Floats]] = []
        """The methods' copies of the weights, each with a view of those that it follows."""

    def reweigh(self, weights: Floats) -> None:
        weights.take(self._order, out=self._weights)
        for copy, view in self._followers:
            copy[...] = view

    def __call__(self, pool: Floats) -> Floats:
        try:
            product = self._products[pool.shape[1]]
        except KeyError:
            product = self._products[pool.shape[1]] = self._lay_out(pool.shape[1])
        return product(pool)

    def _lay_out(self, width: int) -> Product:
        terms, counts = len(self._rows), np.bincount(self._rows, minlength=self._shape[0])
        if not terms:
            return lambda pool: np.zeros((self._shape[0], width))
        if 1 < counts.min() == counts.max() <= _MOST_LAYERS and _FEW_TERMS <= terms <= _CACHED_TERMS / width:
            return self._by_layers(width, int(counts[0]))
        return self._by_bins(width) if terms < _FEW_TERMS else self._sparse

    def _spread(self, weights: Floats, width: int) -> Floats:
        """A weight for each number, since numpy is slow to broadcast along short rows."""
        self._followers.append((np.repeat(weights[..., None], width, axis=-1), weights[..., None]))
        return self._followers[-1][0]

    def _by_bins(self, width: int) -> Product:
        columns, weights, shape = self._columns, self._spread(self._weights, width), (self._shape[0], width)
        cells = (self._rows[:, None] * width + np.arange(width)).ravel()
        size = shape[0] * width

        def product(pool: Floats) -> Floats:
            sums: Any = np.bincount(cells, (pool.take(columns, 0) * weights).ravel(), size)
            return sums.reshape(shape)  # type: ignore[no-any-return]

        return product

    def _by_layers(self, width: int, count: int) -> Product:
        """All rows have as many terms, as on a ring: each row's first, then each row's second, and so on."""
        columns = np.ascontiguousarray(self._columns.reshape(-1, count).T)
        weights = self._spread(self._weights.reshape(-1, count).T, width)
        terms = np.empty(weights.shape)
        first, *rest = terms

        def product(pool: Floats) -> Floats:
            np.multiply(pool.take(columns, 0), weights, terms)
            sums: Floats = first + _ZERO
            for layer in rest:
                sums += layer
            return sums

        return product

    @cached_property
    def _sparse(self) -> Product:
        from scipy.sparse import csr_array

        index = np.int32 if max(len(self._rows), *self._shape) < 2**31 else np.int64
        starts = np.searchsorted(self._rows, np.arange(self._shape[0] + 1)).astype(index)
        matrix = csr_array((self._weights, self._columns.astype(index), starts), shape=self._shape)
        matrix.data = self._weights
        product: Product = matrix.__matmul__
        return product


@cache
def _item(size: int) -> np.dtype[np.void]:
    return np.dtype((np.void, size))


def put_rows(array: Floats, places: Ints | slice, rows: Floats) -> None:
    """array[places] = rows. Seen as one item each, narrow rows are placed several times faster."""
    if (
        isinstance(places, slice)
        or len(places) < 64
        or not (array.flags.c_contiguous and rows.flags.c_contiguous)
    ):
        array[places] = rows
    else:
        item = _item(array.strides[0])
        array.view(item).put(places, rows.view(item))
