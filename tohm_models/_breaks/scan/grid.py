"""The default grid of a break model."""

from functools import partial

import numpy as np

from tohm_models._breaks.inputs.search import Search
from tohm_models._breaks.problem import BreakProblem
from tohm_models._breaks.scan.parts import efficient_scores, parts_of
from tohm_models._breaks.scan.subgroup import MOST_CUTS
from tohm_models._inference.analytic.tube import path_steps
from tohm_models._inference.default_grid import DefaultGrid, past_the_cap
from tohm_models._inference.grid import equal_length_axis, is_capped
from tohm_models._numerics.arrays import PER_BATCH, blocks, spread_indices
from tohm_models._typing import Array

_NEAR_ENDS = np.array([1e-4, 1e-3, 1e-2])  # as shares of the search
_MOST_WORK = 4e8  # points times rows: about ten seconds
_CALL_COST = 600  # of the user's function, in rows


def default_grid(problem: BreakProblem) -> DefaultGrid:
    """Return every observed split or, for a smooth term, points spaced equally in tube length."""
    search = problem.search
    if problem.inputs.kind.is_partly_tested:
        return DefaultGrid(search.observed[spread_indices(len(search.observed), MOST_CUTS)])
    if not problem.inputs.kind.smooth:
        return DefaultGrid(search.observed)
    if search.low == search.high:
        return DefaultGrid(np.array([search.low]))
    points = np.concatenate([_equal_steps(problem, piece) for piece in search.pieces])
    if not is_capped(points):
        return DefaultGrid(points)
    most = _MOST_WORK / (len(problem.inputs.x) + _CALL_COST)
    return past_the_cap(points, partial(tube_steps, problem), partial(_squared_scores, problem), most)


def tube_steps(problem: BreakProblem, points: Array) -> Array:
    """Return the length of the tube between neighbouring points."""
    projection = efficient_scores(problem, points.ravel())
    lengths = path_steps(parts_of(problem).geometry(projection), np.arange(len(points)))
    return lengths * (projection.usable[1:] & projection.usable[:-1])


def _equal_steps(problem: BreakProblem, search: Search) -> Array:
    pilot = _pilot_grid(search)
    usable = efficient_scores(problem, pilot).usable
    if usable.sum() < 2:
        return pilot[usable] if usable.any() else pilot
    return equal_length_axis(partial(tube_steps, problem), pilot[usable])


def _squared_scores(problem: BreakProblem, points: Array) -> Array:
    parts = blocks(len(points), len(problem.inputs.x), 2 * PER_BATCH)
    return np.concatenate(
        [(efficient_scores(problem, points[part]).observed ** 2).sum(axis=1) for part in parts]
    )


def _pilot_grid(search: Search) -> Array:
    """Return a first grid. An end may be degenerate, so it creeps up to each."""
    shares = np.concatenate([np.linspace(0, 1, 13), _NEAR_ENDS, 1 - _NEAR_ENDS])
    pilot = np.unique(np.interp(shares, [0, 1], [search.low, search.high]))
    if count := len(search.observed):
        ranks = np.geomspace(1, count, 6).astype(int) - 1
        picked = np.concatenate([spread_indices(count, 9), ranks, -1 - ranks])
        pilot = np.union1d(pilot, search.observed[picked])
    return pilot[np.append(True, np.diff(pilot) > 1e-9 * np.abs(pilot[1:] - search.low))]
