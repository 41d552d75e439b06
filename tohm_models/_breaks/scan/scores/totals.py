"""Running totals along so many splits that they are made when wanted, and never held all at once."""

from typing import Any

import numpy as np

from tohm_models._breaks.inputs.columns import AddedColumns, Split
from tohm_models._breaks.scan.scores.efficient import CANCELLING, EMPTY, EfficientScores
from tohm_models._numerics.arrays import LEAST_NEW, MOST_HELD, blocks, inverse_cholesky, transpose
from tohm_models._regression.null import RegressionFit
from tohm_models._regression.null_model.family import FamilyNull
from tohm_models._typing import Array

_MOST_TABULATED = 4.5e8  # numbers in the scores' tables: 3.6 GB
_STRETCH_NUMBERS = 2**16
_MOST_REMEASURED = 16  # points


def is_long(term: AddedColumns, vectors: int) -> bool:
    """Tell whether these are splits whose products with so many vectors are too many to hold."""
    return isinstance(term, Split) and term.size > 1 and len(term.grid) * term.size * vectors > 2 * MOST_HELD


def cross(term: AddedColumns, vectors: Array, weights: Array) -> Any:
    """Return `term.cross(vectors * weights)`, or a stand-in that can be indexed by grid points."""
    if isinstance(term, Split) and is_long(term, len(vectors)):
        return Totals(term, vectors, weights)
    return term.cross(vectors * weights)


def cross_both(term: Split, first: tuple[Array, Array], second: tuple[Array, Array]) -> tuple[Any, Any]:
    """Return `cross` for two sets of vectors with their weights, in one pass if the sample is short."""
    count = len(first[0])
    if is_long(term, count + len(second[0])):
        return Totals(term, *first), Totals(term, *second)
    sums = term.cross(np.vstack([first[0] * first[1], second[0] * second[1]]))
    return sums[..., :count], sums[..., count:]


class Totals:
    """The totals beyond each stretch of rows are kept, and those within it are summed on request."""

    def __init__(self, term: Split, vectors: Array, weights: Array) -> None:
        self._switching = term.switching
        self._vectors = vectors
        self._weights = weights
        self._first = np.searchsorted(term.x, term.grid, side="right")
        self._length = max(_STRETCH_NUMBERS // (term.size * max(len(vectors), 1)), 64)
        stretches = blocks(len(term.x), 1, self._length)
        sums = [(term.switching[:, rows] * weights[rows]) @ vectors[:, rows].T for rows in stretches]
        self._beyond = np.cumsum([np.zeros_like(sums[0]), *sums[::-1]], axis=0)[::-1]

    def __getitem__(self, points: Any) -> Array:
        first = self._first[points]
        starts = first.ravel()
        stretches = starts // self._length
        totals = np.zeros((len(starts), *self._beyond.shape[1:]))
        inside = starts < len(self._weights)
        for stretch in np.unique(stretches[inside]):
            chosen = inside & (stretches == stretch)
            low = starts[chosen].min()
            rows = slice(low, (stretch + 1) * self._length)
            left = (self._switching[:, rows] * self._weights[rows]).T[::-1]
            products = np.einsum("na,nb->nab", left, self._vectors[:, rows].T[::-1], order="C")
            products[0] += self._beyond[stretch + 1]
            totals[chosen] = np.cumsum(products, axis=0, out=products)[low - 1 - starts[chosen]]
        return totals.reshape(*first.shape, *totals.shape[1:])


class _Whiteners:
    """The matrices that standardise the scores, indexed by grid points."""

    def __init__(self, gram: Totals, loadings: Totals, count: int) -> None:
        self._gram = gram
        self._loadings = loadings
        self._points = np.arange(count)
        self.remeasured: dict[int, Array] = {}

    def measure(self, points: Any) -> tuple[Array, Array, Array]:
        """Return the whiteners, which of them exist, and which have lost digits."""
        gram = self._gram[points]
        loadings = self._loadings[points]
        lengths = np.einsum("...ii->...i", gram)
        floor = LEAST_NEW * lengths + EMPTY * lengths.sum(axis=-1, keepdims=True)
        whitener, usable = inverse_cholesky(gram - loadings @ transpose(loadings).copy(), floor)
        weak = (np.einsum("...ii->...i", whitener) ** 2 * lengths > CANCELLING).any(axis=-1)
        return whitener, usable, weak

    def __getitem__(self, points: Any) -> Array:
        whitener = self.measure(points)[0]
        for point, better in self.remeasured.items():
            whitener[self._points[points] == point] = better
        return whitener


class LongScores(EfficientScores):
    """Efficient scores whose tables are stand-ins, which can only be indexed by grid points."""

    loadings: Any
    gram: Any
    whitener: Any

    def __init__(self, term: Split, null: RegressionFit) -> None:
        self.term = term
        self.null = null
        self.loadings = Totals(term, null.basis.T, null.sqrt_weights)
        self.gram = Totals(term, term.switching, null.sqrt_weights**2)
        self.whitener = _Whiteners(self.gram, self.loadings, len(term.grid))
        self.usable = np.empty(len(term.grid), dtype=bool)
        weak = np.empty_like(self.usable)
        # Several parts of a test ask for the data's scores, which cost little while the whiteners are here.
        self.observed = np.empty((len(term.grid), term.size))
        sums = Totals(term, null.residuals[None], null.sqrt_weights)
        for points in blocks(len(term.grid), term.size**2):
            whitener, self.usable[points], weak[points] = self.whitener.measure(points)
            self.observed[points] = (whitener @ sums[points])[..., 0]
        for point in np.flatnonzero(weak)[:_MOST_REMEASURED]:
            directions = self.directions([point])
            correction, self.usable[[point]] = inverse_cholesky(directions @ transpose(directions), 0.01)
            self.whitener.remeasured[point] = (correction @ self.whitener[[point]])[0]
            self.observed[point] = correction[0] @ self.observed[point]

    def scores(self, residuals: Array) -> Array:
        """Return standardised scores, as (grid, columns, samples), of rows orthogonal to the regressors."""
        if np.array_equal(residuals, self.null.residuals[None]):
            return self.observed[..., None]
        scores = self.term.cross(residuals * self.null.sqrt_weights)
        for points in blocks(len(scores), self.term.size**2):
            scores[points] = self.whitener[points] @ scores[points]
        return scores

    def spread(self, gram: Array, cross: Any, inner: Array, first: Any, second: Any) -> Array:
        """Return the scores' covariance between grid points; for a variance, make each table once."""
        if first is not second:
            return super().spread(gram, cross, inner, first, second)
        loadings = self.loadings[first]
        whitener = self.whitener[first]
        half = (loadings @ inner / 2 - cross[first]) @ transpose(loadings)
        return whitener @ (gram + half + transpose(half)) @ transpose(whitener)


def regression_scores(null: FamilyNull, term: AddedColumns, robust: bool) -> EfficientScores:
    """Return the added columns, less what the null explains of them."""
    fit = null.fit
    can_wait = robust and null.data.family.least_squares  # these sub-tests read their tables in blocks
    if can_wait and fit.effects is None and isinstance(term, Split) and is_long(term, fit.basis.shape[1]):
        return LongScores(term, fit)
    _check_size(len(term.grid), term.size, fit.basis.shape[1])
    return EfficientScores(term, fit)


def _check_size(points: int, added: int, regressors: int) -> None:
    numbers = points * added * (2 * added + regressors)
    if numbers > _MOST_TABULATED:
        fewer = "Name fewer regressors in switching=" if added > 1 else "Use fewer regressors"
        raise ValueError(
            f"{points:,} grid points, with {added} added columns and {regressors} regressors, need "
            f"{numbers / 1e9:.2g} billion numbers, and the limit is {_MOST_TABULATED / 1e9:g}. {fewer}, "
            "narrow the search, or test on a coarser grid=."
        )
