"""How deep a deficit may be.

(1 - eta) f + eta g is nowhere negative as long as eta >= -1 / (R - 1), where R is the highest g / f
on the support.
"""

import numpy as np

from tohm_models._mixture.likelihood.normalized import Normalized, measure
from tohm_models._numerics.arrays import blocks, spread_indices
from tohm_models._numerics.quadrature import Domain, subdivide
from tohm_models._typing import Array

_NEGLIGIBLE = 36.0  # this far below its peak, in logs, a signal is lost to rounding
_LOG_RATIO_RANGE = (1e-6, 100.0)  # keeps the deepest eta finite, and not zero
_PIECES = 4  # of each panel, in a mesh
_MOST_PEAKS = 400  # in a mesh; those of a finer grid lie close to these
_ZOOMS = 5
_ZOOM_POINTS = 17
_ZOOMED_TOGETHER = 24  # rows; each is evaluated at the points of all


def visible(log_signal: Array) -> Array:
    """Return each row of a signal's logs, with minus infinity where it is lost to rounding."""
    peaks = np.fmax.reduce(log_signal, axis=-1, keepdims=True)
    return np.where(log_signal > peaks - _NEGLIGIBLE, log_signal, -np.inf)


def log_heights(log_signal: Array, log_null: Array) -> Array:
    """Return log(g / f); minus infinity where there is no signal, and large where there is no null."""
    with np.errstate(invalid="ignore"):
        return np.where(log_signal > -np.inf, np.fmin(log_signal - log_null, _LOG_RATIO_RANGE[1]), -np.inf)


def log_max_ratio(heights: Array) -> Array:
    """Return log R for each row of `log_heights`."""
    return np.clip(heights.max(axis=-1), *_LOG_RATIO_RANGE)


def deepest_eta(log_max_ratios: Array) -> Array:
    """Return the eta at which the density touches zero."""
    return -1 / np.expm1(log_max_ratios)


def mesh_for(null: Normalized, free: Array, signal: Normalized, params: Array) -> Array:
    """Return the points at which to keep the density positive: every bin, or a mesh."""
    space = signal.space
    panels = np.union1d(null.panels, signal.panels)
    if space.bins is not None:
        return measure(space, panels)[0]
    with np.errstate(all="ignore"):
        edges = space.domain.from_axis(subdivide(panels, _PIECES))
    knots = np.concatenate([null.density._knots(), signal.density._knots(), np.ravel(space.gaps)])
    # A density may jump at a knot.
    points = np.concatenate([edges, np.nextafter(knots, -np.inf), np.nextafter(knots, np.inf)])
    points = np.unique(_possible(points[np.isfinite(points)], space.domain))
    some = params[spread_indices(len(params), _MOST_PEAKS)]
    return np.union1d(points, max_ratio_places(null, np.tile(free, (len(some), 1)), signal, some, points))


def _possible(points: Array, domain: Domain) -> Array:
    """Return the nearest values that an event can take."""
    if domain.discrete:
        return np.clip(np.round(points), np.ceil(domain.low), np.floor(domain.high))
    return np.clip(points, domain.low, domain.high)


def max_ratio_places(null: Normalized, free: Array, signal: Normalized, params: Array, mesh: Array) -> Array:
    """Return the max ratio's place for each row of both densities' parameters, zooming in from a mesh."""
    found = np.empty(len(params))
    for block in blocks(len(params), 1, _ZOOMED_TOGETHER):
        log_signal = signal.log_prob(mesh, params[block])
        least = np.fmax.reduce(log_signal, axis=1, keepdims=True) - _NEGLIGIBLE
        heights = log_heights(visible(log_signal), null.log_prob_free(mesh, free[block]))
        rows = np.arange(len(heights))
        points = np.broadcast_to(mesh, heights.shape)
        for _ in range(_ZOOMS):
            top = points[rows, heights.argmax(axis=1), None]
            left = np.where(points < top, points, points[:, :1]).max(axis=1)
            right = np.where(points > top, points, points[:, -1:]).min(axis=1)
            points = _possible(np.linspace(left, right, _ZOOM_POINTS, axis=1), signal.space.domain)
            shape = (len(rows), *points.shape)
            log_signal = signal.log_prob(points.ravel(), params[block]).reshape(shape)[rows, rows]
            log_null = null.log_prob_free(points.ravel(), free[block]).reshape(shape)[rows, rows]
            heights = log_heights(np.where(log_signal > least, log_signal, -np.inf), log_null)
        found[block] = points[rows, heights.argmax(axis=1)]
    return found


def least_etas(null: Normalized, free: Array, signal: Normalized, params: Array, mesh: Array) -> Array:
    """Return the deepest eta on a mesh for each row of the signal's parameters, under one null."""
    log_null = null.log_prob_free(mesh, free[None])
    parts = [
        log_max_ratio(log_heights(visible(signal.log_prob(mesh, params[rows])), log_null))
        for rows in blocks(len(params), len(mesh))
    ]
    return deepest_eta(np.concatenate(parts))
