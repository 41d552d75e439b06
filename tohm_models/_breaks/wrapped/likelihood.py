"""The wrapped null model, and what added columns gain over it."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from tohm_models._breaks.inputs.columns import AddedColumns
from tohm_models._breaks.scan.scores.geometry import principal_angles
from tohm_models._numerics.arrays import TINY, blocks, inverse_cholesky, transpose
from tohm_models._numerics.newton import Maxima
from tohm_models._regression.adapters.base import Adapter, Expansion
from tohm_models._typing import Array

_LEAST_NEW = 1e-10  # of a column's information; less than this beside the null's regressors is rounding
_LEAST_EIGENVALUE = 1e-10  # of a scaled information; below it a parameter is on its boundary
_TOGETHER = 2**14  # rows times the neighbouring fits that climb at once, from one warm start
_FAR = 3.0  # a larger coefficient of a unit column may be running off to infinity, and is no warm start
_SLACK = 1e-6  # how far rounding may leave an alternative below its null
_HELD = 2**22  # numbers


class Scores:
    """The efficient scores of the added columns, under one estimate of the information."""

    def __init__(self, term: AddedColumns, expansion: Expansion) -> None:
        self._term = term
        self._expansion = expansion
        scale = 1 / np.sqrt(np.abs(np.diag(expansion.information)) + TINY)
        values, vectors = np.linalg.eigh(expansion.information * scale * scale[:, None])
        kept = values > _LEAST_EIGENVALUE
        cross = expansion.cross * scale @ (vectors[:, kept] / np.sqrt(values[kept]))
        parts = [self._tabulate(part, cross) for part in term.point_blocks(len(term.grid))]
        self._loadings, self._whitener, self.usable, scores = map(np.concatenate, zip(*parts, strict=True))
        self.standardized = (self._whitener @ scores[..., None])[..., 0]

    def _tabulate(self, points: Any, cross: Array) -> tuple[Array, ...]:
        expansion = self._expansion
        columns = self._term.columns(points)
        loadings = columns @ cross
        variance = expansion.weigh(columns) @ transpose(columns) - loadings @ transpose(loadings)
        whitener, usable = inverse_cholesky(variance, _LEAST_NEW * columns**2 @ expansion.weights)
        return loadings, whitener, usable, columns @ expansion.residuals

    def _whitened(self, points: Array) -> tuple[Array, Array]:
        whitener = self._whitener[points]
        return whitener @ self._term.columns(points), whitener @ self._loadings[points]

    def angles(self, first: Array, second: Array) -> Array:
        """Return the principal angles between pairs of grid points."""
        angles = [np.zeros((0, self._term.size))]
        for part in self._term.point_blocks(len(first)):
            left, left_loadings = self._whitened(first[part])
            right, right_loadings = self._whitened(second[part])
            shared = left_loadings @ transpose(right_loadings)
            angles.append(principal_angles(self._expansion.weigh(left) @ transpose(right) - shared))
        return np.vstack(angles)

    def correlation(self, points: Array) -> Array:
        """Return the correlation matrix of the limit."""
        count = len(self._term.x)
        parts = [points[part] for part in blocks(len(points), self._term.size * count, _HELD)]
        strips = []
        for part in parts:
            weighed = self._expansion.weigh(self._whitened(part)[0]).reshape(-1, count)
            strips.append([weighed @ self._whitened(other)[0].reshape(-1, count).T for other in parts])
        loadings = np.vstack(list(self._whitener[points] @ self._loadings[points]))
        correlation = np.block(strips) - loadings @ loadings.T
        return (correlation + correlation.T) / 2


class Null:
    """The model without a break, fitted. `basis` spans its regressors, orthogonally and at unit size."""

    def __init__(self, adapter: Adapter, basis: Array, start: Array | None = None) -> None:
        self.adapter = adapter
        self.basis = basis
        found = adapter.maximize(basis[None], (adapter.start(basis) if start is None else start)[None])
        self.params = found.x[0]
        self.llf = float(found.value[0]) if found.converged[0] else np.nan

    def __getstate__(self) -> dict[str, Any]:
        """Workers need no expansion, and its function does not pickle."""
        return {name: value for name, value in vars(self).items() if not isinstance(value, Expansion)}

    @cached_property
    def expansion(self) -> Expansion:
        """The score and the observed information of any added column."""
        return self.adapter.expand(self.basis, self.params)

    @cached_property
    def variance(self) -> Expansion:
        """The same, with an information that is never negative."""
        return self.adapter.variance(self.basis, self.params)

    def score_tests(self, term: AddedColumns, points: Array) -> tuple[Array, Array]:
        """Return the score statistics at some grid points, and their signs."""
        scores = Scores(term, self.expansion)
        squares = np.where(scores.usable, (scores.standardized**2).sum(axis=1), np.nan)
        return squares[points], scores.standardized[points, 0]

    def ratios(
        self, term: AddedColumns, points: Array, report: Callable[[int], object] = lambda count: None
    ) -> tuple[Array, Array]:
        """Return the likelihood ratios at some grid points, NaN where a fit fails, and the signs of xi."""
        squares = np.full(len(points), np.nan)
        signs = np.ones(len(points))
        xi = slice(len(self.basis), len(self.basis) + term.size)
        warm = cold = np.insert(self.adapter.restart(self.params), xi.start, np.zeros(term.size))
        for part in blocks(len(points), len(term.x), _TOGETHER):
            designs = self.designs(term.columns(points[part]))
            found = self._maximize(designs, warm)
            if warm is not cold and len(failed := np.flatnonzero(~found.converged)):
                found = found.with_rows(failed, self._maximize(designs[failed], cold))
            squares[part] = np.where(found.converged, 2 * np.maximum(found.value - self.llf, 0), np.nan)
            signs[part] = found.x[:, xi.start]
            is_sound = found.converged[-1] and np.abs(found.x[-1, xi]).max() < _FAR
            warm = self.adapter.restart(found.x[-1]) if is_sound else cold
            report(len(designs))
        return squares, signs

    def designs(self, columns: Array) -> Array:
        """Put beside the basis what each set of columns adds to it, so that neighbours' estimates agree."""
        count = columns.shape[-1]
        new = columns - columns @ self.basis.T @ self.basis / count
        new = inverse_cholesky(new @ transpose(new) / count, 0.0)[0] @ new
        return np.concatenate([np.broadcast_to(self.basis, (len(new), *self.basis.shape)), new], axis=1)

    def _maximize(self, designs: Array, start: Array) -> Maxima:
        found = self.adapter.maximize(designs, np.tile(start, (len(designs), 1)))
        return found._replace(converged=found.converged & (found.value > self.llf - _SLACK))
