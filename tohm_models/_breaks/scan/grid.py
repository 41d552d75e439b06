"""The default grid of a break model."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from tohm_models._breaks.inputs.columns import Split
from tohm_models._breaks.inputs.search import Search
from tohm_models._breaks.problem import BreakProblem
from tohm_models._breaks.scan.scores.efficient import EfficientScores
from tohm_models._breaks.scan.scores.geometry import classical_geometry
from tohm_models._breaks.scan.scores.totals import LongScores, is_long
from tohm_models._inference.analytic.tube import path_steps
from tohm_models._inference.grid import equal_length_axis, is_capped
from tohm_models._numerics.arrays import blocks, spread_indices
from tohm_models._numerics.peaks import highest_peaks
from tohm_models._typing import Array

_NEAR_ENDS = np.array([1e-4, 1e-3, 1e-2])  # as shares of the search
_SPEED_SAMPLES = 500
_NUDGE = 1e-4  # of a step of the capped grid
_FINE_STEP = 0.6  # radians; a peak keeps 90 % of its height, enough to be among the highest
_KEPT_PEAKS = 10
_MOST_WORK = 4e8  # points times rows: about ten seconds
_MOST_TABULATED = 4.5e8  # numbers in the scores' tables: 3.6 GB
_CALL_COST = 600  # of the user's function, in rows


def efficient_scores(problem: BreakProblem, grid: Array, robust: bool = False) -> EfficientScores:
    """Return the added columns along a grid, less what the null explains of them."""
    problem.require_two_sides()
    null = problem.null(robust)
    term = problem.inputs.kind.along(null.data.x, grid, null.switching)
    can_wait = robust and null.data.family.least_squares  # these sub-tests read their tables in blocks
    if (
        can_wait
        and null.fit.effects is None
        and isinstance(term, Split)
        and is_long(term, null.fit.basis.shape[1])
    ):
        return LongScores(term, null.fit)
    _check_size(len(grid), term.size, null.fit.basis.shape[1])
    return EfficientScores(term, null.fit)


def _check_size(points: int, added: int, regressors: int) -> None:
    numbers = points * added * (2 * added + regressors)
    if numbers > _MOST_TABULATED:
        fewer = "Name fewer regressors in switching=" if added > 1 else "Use fewer regressors"
        raise ValueError(
            f"{points:,} grid points, with {added} added columns and {regressors} regressors, need "
            f"{numbers / 1e9:.2g} billion numbers, and the limit is {_MOST_TABULATED / 1e9:g}. {fewer}, "
            "narrow the search, or test on a coarser grid=."
        )


class DefaultGrid(NamedTuple):
    """The points that stand for the whole search."""

    points: Array
    distance: Array | None = None  # along the tube at each point, where the grid is too coarse to follow it
    warnings: tuple[str, ...] = ()


def default_grid(problem: BreakProblem) -> DefaultGrid:
    """Return every observed split or, for a smooth term, points spaced equally in tube length."""
    search = problem.search
    if not problem.inputs.kind.smooth:
        return DefaultGrid(search.observed)
    if search.low == search.high:
        return DefaultGrid(np.array([search.low]))
    points = np.concatenate([_equal_steps(problem, piece) for piece in search.pieces])
    return _past_the_cap(problem, points) if is_capped(points) else DefaultGrid(points)


def _steps(problem: BreakProblem, points: Array) -> Array:
    projection = efficient_scores(problem, points.ravel())
    lengths = path_steps(classical_geometry(projection), np.arange(len(points)))
    return lengths * (projection.usable[1:] & projection.usable[:-1])


def _equal_steps(problem: BreakProblem, search: Search) -> Array:
    pilot = pilot_grid(search)
    usable = efficient_scores(problem, pilot).usable
    if usable.sum() < 2:
        return pilot[usable] if usable.any() else pilot
    return equal_length_axis(partial(_steps, problem), pilot[usable])


def _past_the_cap(problem: BreakProblem, points: Array) -> DefaultGrid:
    """Measure the whole tube, scan its scores in blocks, and add their highest peaks to the capped grid."""
    starts = points[spread_indices(len(points) - 1, _SPEED_SAMPLES)]
    nudges = _NUDGE * np.interp(starts, points[:-1], np.diff(points))
    speeds = _steps(problem, np.column_stack([starts, starts + nudges]).ravel())[::2] / nudges
    distance = cumulative_trapezoid(np.interp(points, starts, speeds), points, initial=0)
    count = int(distance[-1] / _FINE_STEP) + 2
    if count * (len(problem.inputs.x) + _CALL_COST) > _MOST_WORK:
        warning = (
            f"The search needs about {count:,} points, and the default grid has {len(points):,}, so the true "
            "peak may be missed. Narrow the search."
        )
        return DefaultGrid(points, distance, (warning,))
    fine = np.interp(np.linspace(0, distance[-1], count), distance, points)
    squares = np.concatenate(
        [_squared_scores(problem, fine[part]) for part in blocks(count, len(problem.inputs.x), 2**20)]
    )
    around = np.clip(highest_peaks(squares, _KEPT_PEAKS)[:, None] + [-1, 0, 1], 0, count - 1)
    together = np.union1d(points, fine[around])
    return DefaultGrid(together, np.interp(together, points, distance))


def _squared_scores(problem: BreakProblem, points: Array) -> Array:
    projection = efficient_scores(problem, points)
    return (projection.scores(projection.null.residuals[None]) ** 2).sum(axis=(1, 2))


def pilot_grid(search: Search) -> Array:
    """Return a first grid. An end may be degenerate, so it creeps up to each."""
    shares = np.concatenate([np.linspace(0, 1, 13), _NEAR_ENDS, 1 - _NEAR_ENDS])
    pilot = np.unique(np.interp(shares, [0, 1], [search.low, search.high]))
    if count := len(search.observed):
        ranks = np.geomspace(1, count, 6).astype(int) - 1
        picked = np.concatenate([spread_indices(count, 9), ranks, -1 - ranks])
        pilot = np.union1d(pilot, search.observed[picked])
    return pilot[np.append(True, np.diff(pilot) > 1e-9 * np.abs(pilot[1:] - search.low))]
