"""What the intervals that allow for the search need of a mixture."""

import numpy as np

from tohm_models._inference import grid as grids
from tohm_models._inference.after_search.finding import CLEAR, Evidence
from tohm_models._inference.after_search.scores import (
    PlaceProfile,
    ScoreProcess,
    Size,
    choose_places,
    held_errors,
)
from tohm_models._mixture.problem import MixtureProblem
from tohm_models._mixture.scan.scan import Fits, MixtureScan
from tohm_models._numerics.newton import Maxima
from tohm_models._typing import Array

_NEAR = np.delete(np.linspace(-5, 5, 21), 10)  # in standard errors of a scanned parameter
_SIDES = {"excess": 1, "deficit": -1, "either": 0}


def mixture_evidence(
    problem: MixtureProblem,
    scan: MixtureScan,
    fits: Fits,
    axes: list[Array],
    params: Array,
    root: Array,
    critical: float,
) -> Evidence:
    """Gather the scores on the grid, and along the likelihood's ridges through its peak."""
    at = problem.eta_position
    place = params[at + 1 :]
    ridges = [_ridge(place, root[at + 1 :], axes, axis) for axis in range(len(axes))]
    near = np.vstack(ridges)
    places = np.vstack([grids.product(axes), near])
    maxima = Maxima.join([fits.on_grid, fits.at(near)])
    usable = np.append(scan.grid.usable, np.ones(len(near), dtype=bool)) & maxima.converged
    heights = np.where(usable, 2 * np.maximum(maxima.value, 0), np.nan)
    best = len(scan.grid.usable)  # each ridge starts at the peak
    falls = np.nanmax(heights) - heights
    on_grid, *on_ridges = np.split(falls, best + np.cumsum([0, *map(len, ridges[:-1])]))
    on_grid = on_grid.reshape(scan.grid.shape)
    profiles = [
        _profile(axes[j], np.moveaxis(on_grid, j, 0), ridges[j][:, j], on_ridges[j]) for j in range(len(axes))
    ]

    scores = None
    if heights[best] < CLEAR:
        chosen = np.flatnonzero(usable)[choose_places(falls[usable], int(usable[:best].sum()), 1)]
        z = np.sign(maxima.x[chosen, 0]) * np.sqrt(heights[chosen])
        scores = _score_process(problem, scan, places[chosen], z, place, critical)
    error = float(np.linalg.norm(root[at]))
    held = float(held_errors(root[[at]], root[at + 1 :])[0])
    events = problem.counted.sample.weights.sum()
    yields = events * problem.yields_per_count(
        np.vstack([place, *([] if scores is None else [scores.places])])
    )
    sizes = [
        Size("eta", np.ones(1), params[at], error, held),
        Size("yield", yields[1:, None], params[at] * yields[0], error * yields[0], held * yields[0]),
    ]
    return Evidence(scores, sizes, profiles)


def _ridge(place: Array, root: Array, axes: list[Array], axis: int) -> Array:
    """Return the peak, and points along one parameter with the others at their best to first order."""
    pulls = np.nan_to_num(root) @ np.nan_to_num(root[axis])
    low, high = np.array([(points[0], points[-1]) for points in axes]).T
    if not pulls[axis] > 0:  # the peak is at an end of the search, or there is none
        pulls = np.eye(len(axes))[axis] * (np.diff(axes[axis]).min(initial=np.ptp(axes[axis])) / 5) ** 2
    moves = np.outer(_NEAR, pulls / np.sqrt(pulls[axis] or 1.0))
    return np.vstack([place, np.clip(place + moves, low, high)])


def _profile(points: Array, on_grid: Array, near: Array, on_ridge: Array) -> PlaceProfile:
    """Join the grid's profile to the ridge's. Both can only overstate the fall."""
    values = np.union1d(points, near)
    roots = []
    for known, falls in (
        (points, np.fmin.reduce(on_grid.reshape(len(points), -1), axis=1)),
        (near, on_ridge),
    ):
        fitted = np.flatnonzero(np.isfinite(falls))
        order = fitted[np.argsort(known[fitted])]
        if len(order):
            roots.append(np.interp(values, known[order], np.sqrt(falls[order]), left=np.inf, right=np.inf))
    falls = np.min(roots, axis=0) ** 2
    return PlaceProfile(values[np.isfinite(falls)], falls[np.isfinite(falls)])


def _score_process(
    problem: MixtureProblem, scan: MixtureScan, places: Array, z: Array, peak: Array, critical: float
) -> ScoreProcess | None:
    geometry = scan.geometry_at(places)
    points = np.flatnonzero(geometry.usable)
    if not len(points):
        return None
    errors = np.exp(-geometry.log_lengths[points]) / np.sqrt(problem.counted.sample.weights.sum())
    best = int(np.abs(places[points] - peak).sum(axis=1).argmin())
    side = _SIDES[problem.inputs.kind]
    correlation = geometry.correlation(points)
    return ScoreProcess(
        places[points], z[points, None], errors[:, None, None], correlation, best, critical, side
    )
