"""The efficient scores of a mixture: g / f - 1, less its projection on the null's scores."""

from functools import partial
from typing import NamedTuple

import numpy as np

from tohm_models._mixture.likelihood.density_fit import DensityFit
from tohm_models._mixture.likelihood.normalized import (
    ORDER,
    REFINED_TOGETHER,
    Normalized,
    measure,
    representatives,
)
from tohm_models._mixture.scan.tube_size import Arcs
from tohm_models._mixture.scan.windows import NullBasis, Window
from tohm_models._numerics.arrays import MOST_HELD, TINY, blocks
from tohm_models._numerics.quadrature import refine
from tohm_models._typing import Array

_MOST_LOG_VARIANCE = 600.0
_NEGLIGIBLE = -22.0  # the log of a probability
_MOST_STACKED = 2**24  # numbers; a correlation of more is summed over runs of nodes
_MOST_STRAY = 1e-6  # the alternative's probability where the null has none
_MOST_TAIL_EFFECT = 0.005  # on the log of the score's length, from the alternative's far tail
_LEAST_LENGTH = 1e-6  # of a score, over its largest entry before the projection
_LOG_RANGE = 100  # entries further below the largest count as zero
_MOST_LOG = 300  # keeps an exponential finite
_LOG_OF_ZERO = -1e300  # finite, so that it can be subtracted from itself
_VARIANCE_TOLERANCE = 1e-7


class _Projection(NamedTuple):
    """Scores at some grid points, a row each."""

    directions: Array  # in the coordinates of a window
    length: Array  # of the efficient score, in units of exp(log_scale)
    loadings: Array  # on the constant and the null's scores, in the same units
    log_scale: Array


class MixtureScores:
    """Unit vectors over the nodes of a quadrature, one for each grid point."""

    def __init__(
        self, null: DensityFit, alternative: Normalized, grid: Array, arcs: Arcs | None = None
    ) -> None:
        self._arcs = arcs
        self._alternative = alternative
        self._grid = grid
        panels, converges = _resolve_variance(null, alternative, representatives(alternative.density, grid))
        points, log_weights = measure(alternative.space, panels)
        log_null = null.log_prob(points)
        live = (log_null > -np.inf) & (log_weights > -np.inf)
        self._points = points[live]
        self._shift = (log_weights[live] - log_null[live]) / 2
        # A divergence that only a billionth of the alternative causes has no effect on the test.
        self._least = np.full(live.sum(), -np.inf) if converges else _NEGLIGIBLE - log_weights[live]
        log_root = (log_weights[live] + log_null[live]) / 2
        inverse_root = np.exp(np.minimum(-log_root, _MOST_LOG))
        spanned = np.vstack([np.ones(live.sum()), null.scores(self._points)]) * np.exp(log_root)
        # Householder's Q would put rounding errors on nodes of no mass, where the skewness magnifies them.
        self._basis = NullBasis(spanned.T @ np.linalg.pinv(np.linalg.qr(spanned.T, mode="r")), inverse_root)

        self.finite = True  # whether every score has a variance
        self.usable = np.zeros(len(grid), dtype=bool)
        self.overlap = np.zeros(len(grid))  # the variance that the null's scores explain, over the rest
        self.skewness = np.zeros(len(grid))  # of one event
        self.log_lengths = np.zeros(len(grid))  # the log of the standard deviation of one event's score
        self._kept = np.zeros((len(grid), live.sum())) if len(grid) * live.sum() <= MOST_HELD else None
        self._starts, self._stops = self._reached(_LOG_RANGE - log_root.min())
        self._next_angles = np.full(len(grid), np.nan)  # from each point to the next, once they are known
        for rows, window in self._basis.windows(self._starts, self._stops):
            found = self._project(rows, window)
            self.finite &= bool(2 * found.log_scale.max() < _MOST_LOG_VARIANCE)
            if not live.all():
                self.finite &= self._avoids(rows, points[~live], log_weights[~live])
            if not converges:
                self.finite &= self._ignores_far_tail(rows, window, found)
            explained = (found.loadings[:, 1:] ** 2).sum(axis=1)
            self.usable[rows] = found.length > _LEAST_LENGTH
            self.log_lengths[rows] = np.log(found.length + TINY) + found.log_scale[:, 0]
            self.overlap[rows] = explained / np.maximum(found.length, _LEAST_LENGTH) ** 2
            loadings = found.loadings / np.maximum(found.length, _LEAST_LENGTH)[:, None]
            self.skewness[rows] = self._basis.skewness(window, found.directions, loadings)
            if self._kept is not None:
                self._kept[rows] = found.directions

    def _reached(self, depth: float) -> tuple[Array, Array]:
        """Return the run of nodes beyond which each alternative is `depth` down; all, if scores are kept."""
        count = len(self._points)
        if self._kept is not None:
            return np.zeros(len(self._grid), dtype=int), np.full(len(self._grid), count)
        space = self._alternative.space
        low, high = self._alternative.density._reach(self._grid, space.domain, depth)
        if space.bins is None:
            lefts = rights = self._points
        else:
            lefts = space.bins[self._points]
            rights = space.bins[self._points + 1]
        # One node more on each side leaves no run empty.
        starts = np.searchsorted(rights, low) - 1
        stops = np.searchsorted(lefts, high, side="right") + 1
        return np.maximum(starts, 0), np.minimum(stops, count)

    def _avoids(self, rows: slice, points: Array, log_weights: Array) -> bool:
        """Tell whether the alternatives put next to no events on these nodes."""
        log_mass = np.fmax(self._alternative.log_prob(points, self._grid[rows]) + log_weights, -np.inf)
        return bool(np.exp(np.minimum(log_mass, 0)).sum(axis=1).max() < _MOST_STRAY)

    def _ignores_far_tail(self, rows: slice, window: Window, whole: _Projection) -> bool:
        """Tell whether the scores keep their length when more of the alternative's tail is cut off."""
        trimmed = self._project(rows, window, trim=-_NEGLIGIBLE / 2)
        change = np.log((trimmed.length + TINY) / (whole.length + TINY))
        change += (trimmed.log_scale - whole.log_scale)[:, 0]
        return bool((np.abs(change) < _MOST_TAIL_EFFECT).all())

    def _logs(self, points: Array | slice, nodes: slice, trim: float = 0.0) -> Array:
        logs = self._alternative.log_prob(self._points[nodes], self._grid[points])
        return np.where(logs > self._least[nodes] + trim, logs + self._shift[nodes], _LOG_OF_ZERO)

    def _project(self, points: Array | slice, window: Window, trim: float = 0.0) -> _Projection:
        logs = self._logs(points, window.nodes, trim)
        log_scale = logs.max(axis=1, keepdims=True)
        raw = np.zeros((len(logs), len(window.basis)))
        raw[:, : logs.shape[1]] = _scaled(logs, log_scale)
        loadings = raw @ window.basis
        raw -= loadings @ window.basis.T
        length = np.linalg.norm(raw, axis=1)
        return _Projection(raw / np.maximum(length, TINY)[:, None], length, loadings, log_scale)

    def _directions(self, points: Array, window: Window) -> Array:
        return self._project(points, window).directions if self._kept is None else self._kept[points]

    def angles(self, first: Array, second: Array) -> Array:
        """Return the angle between each pair of grid points or, on a coarse grid, the length of the arc."""
        if self._arcs is not None:
            return self._arcs.between(self._grid[first], self._grid[second])[:, None]
        adjacent = second == first + 1
        angles = np.where(adjacent, self._next_angles[first], np.nan)
        unknown = np.isnan(angles)
        angles[unknown] = 2 * np.arcsin(np.minimum(self._chords(first[unknown], second[unknown]) / 2, 1))
        self._next_angles[first[adjacent]] = angles[adjacent]
        return angles[:, None]

    def _chords(self, first: Array, second: Array) -> Array:
        pairs = np.array([first, second])
        starts = self._starts[pairs].min(axis=0)
        stops = self._stops[pairs].max(axis=0)
        chords = np.zeros(len(first))
        for rows, window in self._basis.windows(starts, stops):
            points, positions = np.unique(pairs[:, rows].ravel(), return_inverse=True)
            one, other = self._directions(points, window)[positions.reshape(2, -1)]
            chords[rows] = np.linalg.norm(one - other, axis=1)
        return chords

    def steps_along(self, shape: tuple[int, ...], axis: int) -> Array:
        """Return the angle from each point to the next along an axis; zero where there is no test."""
        index = np.arange(len(self._grid)).reshape(shape)
        first = np.delete(index, -1, axis)
        second = np.delete(index, 0, axis)
        angles = self.angles(first.ravel(), second.ravel()).reshape(first.shape)
        return np.where(self.usable[first] & self.usable[second], angles, 0.0)

    def correlation(self, points: Array) -> Array:
        """Return the correlation matrix of the limit."""
        if self._kept is not None:
            directions = self._kept[points]
            return directions @ directions.T
        windows = self._basis.windows(self._starts[points], self._stops[points])
        parts = [self._project(points[rows], window)[1:] for rows, window in windows]
        length, loadings, log_scale = map(np.concatenate, zip(*parts, strict=True))
        products = np.zeros((len(points), len(points)))
        for nodes in blocks(len(self._points), len(points), _MOST_STACKED):
            scores = -loadings @ self._basis.columns[nodes].T
            near = np.flatnonzero((self._starts[points] < nodes.stop) & (self._stops[points] > nodes.start))
            for block in blocks(len(near), scores.shape[1]):
                rows = near[block]
                scores[rows] += _scaled(self._logs(points[rows], nodes), log_scale[rows])
            scores /= np.maximum(length, TINY)[:, None]
            products += scores @ scores.T
        return products


def _scaled(logs: Array, log_scale: Array) -> Array:
    with np.errstate(invalid="ignore"):
        # NumPy's exponential is slow where it underflows.
        relative = logs - log_scale
        return np.where(relative > -_LOG_RANGE, np.exp(np.maximum(relative, -_LOG_RANGE)), 0.0)


def _resolve_variance(null: DensityFit, alternative: Normalized, grid: Array) -> tuple[Array, bool]:
    """Return panels that resolve g^2 / f, and whether all its integrals converge."""
    space = alternative.space
    panels = np.union1d(null.panels, alternative.panels)
    if space.bins is not None:
        return panels, True

    def integrand(y: Array, params: Array) -> Array:
        log_null = null.log_prob(y)
        return np.where(log_null > -np.inf, 2 * alternative.log_prob(y, params) - log_null, -np.inf)

    for rows in blocks(len(grid), 1, REFINED_TOGETHER):
        finer, totals = refine(
            partial(integrand, params=grid[rows]), space.domain, panels, ORDER, _VARIANCE_TOLERANCE
        )
        if not (totals < _MOST_LOG_VARIANCE).all():
            return panels, False
        panels = finer
    return panels, True
