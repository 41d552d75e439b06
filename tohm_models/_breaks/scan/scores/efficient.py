"""The added columns, less what the null's regressors explain of them."""

from functools import cached_property
from typing import Any

import numpy as np

from tohm_models._breaks.inputs.columns import AddedColumns
from tohm_models._breaks.scan.scores.within import between_groups
from tohm_models._numerics.arrays import IN_CACHE, LEAST_NEW, blocks, eliminate, inverse_cholesky, transpose
from tohm_models._regression.null import RegressionFit
from tohm_models._typing import Array

EMPTY = 1e-26  # a column this much shorter than its fellows, in squares, is zero
CANCELLING = 1e7  # a column's squared length over what is left of it; more loses digits
_MOST_REMEASURED = 2**24  # points times rows


class EfficientScores:
    """The efficient scores at every grid point, in a form that never holds rows times grid."""

    def __init__(self, term: AddedColumns, null: RegressionFit) -> None:
        self.term = term
        self.null = null
        loadings, gram = term.moments(null.basis, null.sqrt_weights)
        within = (
            gram if null.effects is None else gram - np.moveaxis(between_groups(term, null.effects), 0, 2)
        )
        self._whitener = np.zeros(gram.shape)
        self.usable = np.empty(len(term.grid), dtype=bool)
        cancels = np.empty(len(term.grid), dtype=bool)
        for points in blocks(len(term.grid), term.size**2, IN_CACHE):
            lengths = np.einsum("iip->ip", gram[..., points])
            floors = LEAST_NEW * lengths + (EMPTY * lengths.sum(axis=0) if term.size > 1 else 0)
            left = within[..., points] - np.einsum(
                "akp,bkp->abp", loadings[..., points], loadings[..., points]
            )
            whitener = self._whitener[..., points]
            self.usable[points] = eliminate(left, floors, whitener)
            cancels[points] = (np.einsum("iip->ip", whitener) ** 2 * lengths > CANCELLING).any(axis=0)
        # Views of these, with a matrix for each grid point.
        self.loadings = np.moveaxis(loadings, 2, 0)
        self.gram = np.moveaxis(gram, 2, 0)
        self.whitener = np.moveaxis(self._whitener, 2, 0)
        self.cancels = bool(cancels.any())
        self._correct_cancellation(np.flatnonzero(cancels))

    def _correct_cancellation(self, weak: Array) -> None:
        """Where the regressors explain nearly all of a column, measure what is left from the rows."""
        weak = weak[: max(_MOST_REMEASURED // len(self.term.x), 16)]
        for points in (weak[part] for part in self.term.point_blocks(len(weak))):
            directions = self.directions(points)
            correction, self.usable[points] = inverse_cholesky(directions @ transpose(directions), 0.01)
            self.whitener[points] = correction @ self.whitener[points]

    def scores(self, residuals: Array) -> Array:
        """Return standardised scores, as (grid, columns, samples), of rows orthogonal to the regressors."""
        sums = self.term.cross_by_point(residuals * self.null.sqrt_weights)
        return np.moveaxis(np.einsum("abp,bsp->asp", self._whitener, sums), 2, 0)

    @cached_property
    def observed(self) -> Array:
        """The data's own scores, as (grid, columns)."""
        return self.scores(self.null.residuals[None])[..., 0]

    @property
    def explained(self) -> Array:
        """The sum of the null's squared residuals that each grid point explains."""
        return (self.observed**2).sum(axis=1)

    def directions(self, points: Any) -> Array:
        """Return the orthonormal columns behind `scores`, as (points, columns, rows)."""
        whitener = np.ascontiguousarray(self.whitener[points])
        loadings = whitener @ np.ascontiguousarray(self.loadings[points])
        flat = loadings.reshape(len(whitener) * self.term.size, loadings.shape[2])
        directions = np.empty((len(whitener), self.term.size, len(self.term.x)))
        for rows in self.term.row_blocks(len(whitener)):
            part = whitener @ self.term.columns(points, rows)
            part *= self.null.sqrt_weights[rows]
            explained = (flat @ self.null.basis[rows].T).reshape(part.shape)
            np.subtract(part, explained, out=directions[..., rows])
        return directions if self.null.effects is None else self.null.effects.demean(directions)

    def spread(self, gram: Array, cross: Array, inner: Array, first: Any, second: Any) -> Array:
        """Return the scores' covariance between grid points, under any covariance K of the residuals.

        The arguments are z'Kz for each pair, z'K basis for every point, and basis'K basis.
        """
        left = self.loadings[first]
        right = transpose(self.loadings[second])
        raw = gram + (left @ inner - cross[first]) @ right - left @ transpose(cross[second])
        return self.whitener[first] @ raw @ transpose(self.whitener[second])
