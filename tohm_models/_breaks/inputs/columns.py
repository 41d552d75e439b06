"""The columns that the alternative adds at each grid point, and sums of products with them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from tohm_models._numerics.arrays import (
    IN_CACHE,
    MOST_HELD,
    blocks,
    grouped_tail_sums,
    tail_sums,
    transpose,
    whole_groups,
)
from tohm_models._typing import Array

ALL = slice(None)
Products = Callable[[Any, Any], Array]  # two sets of grid points -> sum(w z(first) z(second)') for each pair


class AddedColumns(ABC):
    """`size` columns at each grid point. Their sums need `x` and the grid ascending."""

    smooth = True
    size = 1
    cumulative = True  # whether its sums are running totals

    def __init__(self, x: Array, grid: Array) -> None:
        self.x = x
        self.grid = grid

    @cached_property
    def _first(self) -> Array:
        """The first row beyond each grid point."""
        return np.searchsorted(self.x, self.grid, side="right")

    @abstractmethod
    def columns(self, points: Any, rows: slice = ALL) -> Array:
        """Return the columns as (points, size, rows)."""

    @abstractmethod
    def cross(self, vectors: Array) -> Array:
        """Return the product of each column with each row of `vectors`, as (grid, size, vectors)."""

    @abstractmethod
    def gram(self, weights: Array) -> Array:
        """Return the weighted products of the columns with each other, as (grid, size, size)."""

    def cross_by_point(self, vectors: Array) -> Array:
        """Return `cross` as (size, vectors, grid), so that each matrix entry is a long vector."""
        return np.moveaxis(self.cross(vectors), 0, 2)

    def moments(self, regressors: Array, root: Array) -> tuple[Array, Array]:
        """Return in that layout the products of root * columns with the regressors, and with each other."""
        return self.cross_by_point(regressors.T * root), np.moveaxis(self.gram(root**2), 0, 2)

    def quadratic(self, form: Any) -> Array:
        """Return the products of the columns under a symmetric sparse matrix, as (grid, size, size)."""
        grams = []
        for points in self.point_blocks(len(self.grid)):
            part = self.columns(points)
            applied = (form @ part.reshape(-1, len(self.x)).T).T
            grams.append(part @ transpose(applied.reshape(part.shape)))
        return np.vstack(grams)

    def products(self, weights: Array, gram: Array) -> Products | None:
        """Return a way to get products between grid points without touching the rows, if there is one."""
        return None

    @property
    def work(self) -> float:
        """The operations that `cross` takes for one vector."""
        per_row = 10 if self.cumulative else len(self.grid) / 2
        return self.size * (per_row * len(self.x) + 10.0 * len(self.grid))

    def row_blocks(self, count: int) -> Any:
        """Cut the rows into slices in which the columns at `count` grid points are quick to work on."""
        return blocks(len(self.x), self.size * min(count, 16)) if self.cumulative else [ALL]

    def point_blocks(self, count: int) -> Any:
        """Cut `count` grid points into slices whose columns fit in memory."""
        return blocks(count, self.size * len(self.x), 2**18)


class Split(AddedColumns):
    """Given columns times 1{x > theta}: every sum is a running total."""

    smooth = False

    def __init__(self, x: Array, grid: Array, switching: Array) -> None:
        super().__init__(x, grid)
        self.switching = np.ascontiguousarray(switching.T)
        self.size = switching.shape[1]
        self._given = switching

    def columns(self, points: Any, rows: slice = ALL) -> Array:
        """Return the columns as (points, size, rows)."""
        return (self.x[rows] > self.grid[points, None, None]) * self.switching[:, rows]

    def cross(self, vectors: Array) -> Array:
        """Return the product of each column with each row of `vectors`."""
        return np.ascontiguousarray(np.moveaxis(self.cross_by_point(vectors), 2, 0))

    def cross_by_point(self, vectors: Array) -> Array:
        """Total the products from the last row back, a block of rows at a time."""
        first = self._first
        assert (first[1:] >= first[:-1]).all()
        totals = np.zeros((self.size, len(vectors), len(first)))
        if not len(vectors):
            return totals
        beyond = np.zeros(totals.shape[:2])
        step = whole_groups(min(IN_CACHE // beyond.size + 1, len(self.x)))
        products = np.zeros((*beyond.shape, step))  # the zeros pad the last block, which comes first
        for start in reversed(range(0, len(self.x), step)):
            rows = slice(start, min(start + step, len(self.x)))
            np.multiply(
                self.switching[:, None, rows], vectors[:, rows], out=products[..., : rows.stop - start]
            )
            sums = grouped_tail_sums(products, beyond)
            beyond = sums[..., 0]
            low, high = np.searchsorted(first, [start, rows.stop])
            totals[..., low:high] = sums[..., _as_slice(first[low:high] - start)]
        return totals

    def moments(self, regressors: Array, root: Array) -> tuple[Array, Array]:
        """Where every regressor switches, and no row has a weight, the two are one."""
        if regressors is self._given and (root == 1).all():
            gram = self.cross_by_point(self.switching)
            return gram, gram
        return self.cross_by_point(regressors.T * root), self.cross_by_point(self.switching * root**2)

    def gram(self, weights: Array) -> Array:
        """Return the weighted products of the columns with each other."""
        return self.cross(self.switching * weights)

    def quadratic(self, form: Any) -> Array:
        """Two rows are both beyond a split when the earlier is."""
        later = (sparse.triu(form, k=1) @ self.switching.T).T
        half = self.cross(later + self.switching * form.diagonal() / 2)
        return half + transpose(half)

    def quadratic_between(self, form: Any) -> Products:
        """Return a way to get such products between two splits, from the rows that lie between them."""
        own = self.quadratic(form)
        upper = sparse.csr_array(sparse.triu(form, k=1))
        rows = np.repeat(np.arange(len(self.x)), np.diff(upper.indptr))

        def between(earlier: Array, later: Array) -> Array:
            starts = upper.indptr[self._first[earlier]]
            counts = upper.indptr[self._first[later]] - starts
            products = own[later]
            for part in blocks(len(counts), counts.max(initial=0) * self.size**2):
                pairs, steps = np.nonzero(np.arange(counts[part].max()) < counts[part, None])
                entries = starts[part][pairs] + steps
                partners = upper.indices[entries]
                weights = upper.data[entries] * (partners >= self._first[later[part]][pairs])
                left = self.switching[:, rows[entries]] * weights
                np.add.at(products[part], pairs, np.einsum("an,bn->nab", left, self.switching[:, partners]))
            return products

        return between

    def products(self, weights: Array, gram: Array) -> Products:
        """Two splits share the rows beyond the later one."""
        return lambda first, second: gram[np.maximum(first, second)]


def _as_slice(ascending: Array) -> Array | slice:
    """Return consecutive positions as a slice, which is quicker to take."""
    if len(ascending) and (np.diff(ascending) == 1).all():
        return slice(ascending[0], ascending[-1] + 1)
    return ascending


class Hinge(AddedColumns):
    """The column max(x - theta, 0). Sums are built from gaps between values, so nothing cancels."""

    @cached_property
    def _gaps(self) -> Array:
        return np.diff(self.x, append=self.x[-1])

    @cached_property
    def _lead(self) -> Array:
        """The distance from each grid point to the first value beyond it."""
        return np.append(self.x, self.x[-1])[self._first] - self.grid

    def columns(self, points: Any, rows: slice = ALL) -> Array:
        """Return the column as (points, 1, rows)."""
        beyond = self.x[rows] - self.grid[points, None, None]
        return np.maximum(beyond, 0, out=beyond)

    def _moments(self, vectors: Array) -> tuple[Array, Array]:
        mass = tail_sums(vectors)
        return mass, tail_sums(self._gaps * mass[..., 1:])

    def cross(self, vectors: Array) -> Array:
        """Return the product of the column with each row of `vectors`."""
        mass, moment = self._moments(vectors)
        return (moment[:, self._first] + self._lead * mass[:, self._first]).T[:, None]

    def gram(self, weights: Array) -> Array:
        """Return the weighted square of the column."""
        mass, moment = self._moments(weights)
        second = tail_sums(self._gaps * (2 * moment[1:] + self._gaps * mass[1:]))
        at = self._first
        lead = self._lead
        return (second[at] + lead * (2 * moment[at] + lead * mass[at]))[:, None, None]

    def quadratic(self, form: Any) -> Array:
        """Of two rows beyond the kink, the later's value is the earlier's plus their distance."""
        upper = sparse.triu(form, k=1, format="coo")
        weights = 2 * np.bincount(upper.row, upper.data, len(self.x)) + form.diagonal()
        distances = np.bincount(upper.row, upper.data * (self.x[upper.col] - self.x[upper.row]), len(self.x))
        return self.gram(weights) + 2 * self.cross(distances[None])

    def products(self, weights: Array, gram: Array) -> Products:
        """Beyond the later kink, the earlier column is the later plus a constant."""
        sums = self.cross(weights[None])

        def between(first: Any, second: Any) -> Array:
            later = np.maximum(first, second)
            return gram[later] + np.abs(self.grid[first] - self.grid[second])[..., None, None] * sums[later]

        return between


class Ramp(AddedColumns):
    """The column min(x, theta) - origin: its height on the plateau, less a hinge that faces left."""

    def __init__(self, x: Array, grid: Array, origin: float) -> None:
        super().__init__(x, grid)
        self.origin = origin
        self._heights = (grid - origin)[:, None, None]
        self._mirrored = Hinge(-x[::-1], -grid)

    def columns(self, points: Any, rows: slice = ALL) -> Array:
        """Return the column as (points, 1, rows)."""
        return np.minimum(self.x[rows], self.grid[points, None, None]) - self.origin

    def cross(self, vectors: Array) -> Array:
        """Return the product of the column with each row of `vectors`."""
        return self._heights * vectors.sum(axis=1) - self._mirrored.cross(vectors[:, ::-1])

    def gram(self, weights: Array) -> Array:
        """Return the weighted square of the column."""
        sums = self._mirrored.cross(weights[None, ::-1])
        return self._heights * (self._heights * weights.sum() - 2 * sums) + self._mirrored.gram(weights[::-1])

    def products(self, weights: Array, gram: Array) -> Products:
        """The later column is the earlier plus a part that starts on the earlier's plateau."""
        sums = self.cross(weights[None])

        def between(first: Any, second: Any) -> Array:
            earlier = np.minimum(first, second)
            return gram[earlier] + self._heights[earlier] * (sums[np.maximum(first, second)] - sums[earlier])

        return between


def call_term(function: Callable[..., Any], x: Array, theta: float) -> Array:
    """Return the user's columns as (columns, rows)."""
    with np.errstate(all="ignore"):
        given = function(x.copy(), float(theta))
    listed = isinstance(given, (list, tuple)) and np.shape(given)[1:] == x.shape
    columns = np.atleast_2d(np.asarray(given, dtype=float) if listed else np.asarray(given, dtype=float).T)
    if columns.ndim != 2 or columns.shape[1] != len(x):
        raise ValueError(
            f"kind returned shape {np.shape(given)} for {len(x)} values of x; return one column, a tuple of "
            "columns, or an array with a row for each value."
        )
    if not np.isfinite(columns).all():
        raise ValueError(
            f"kind returned missing or infinite values at theta={theta:g}; mend it, or narrow the search."
        )
    return columns


class Supplied(AddedColumns):
    """Columns from the user's function of x and theta."""

    cumulative = False

    def __init__(self, x: Array, grid: Array, function: Callable[..., Any], size: int) -> None:
        super().__init__(x, grid)
        self._function = function
        self.size = size

    @cached_property
    def _kept(self) -> Array | None:
        numbers = len(self.grid) * self.size * len(self.x)
        return self._evaluate(ALL, ALL) if numbers <= MOST_HELD else None

    def _evaluate(self, points: Any, rows: slice) -> Array:
        return np.array([call_term(self._function, self.x[rows], theta) for theta in self.grid[points]])

    def columns(self, points: Any, rows: slice = ALL) -> Array:
        """Return the columns as (points, size, rows)."""
        return self._evaluate(points, rows) if self._kept is None else self._kept[points, :, rows]

    def cross(self, vectors: Array) -> Array:
        """Return the product of each column with each row of `vectors`."""
        parts = (self.columns(points) for points in self.point_blocks(len(self.grid)))
        sums = np.vstack([part.reshape(-1, len(self.x)) @ vectors.T for part in parts])
        return sums.reshape(len(self.grid), self.size, -1)

    def gram(self, weights: Array) -> Array:
        """Return the weighted products of the columns with each other."""
        parts = (self.columns(points) for points in self.point_blocks(len(self.grid)))
        return np.vstack([(part * weights) @ transpose(part) for part in parts])
