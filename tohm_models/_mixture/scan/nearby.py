"""Shorten the data for a stretch of a long search, so that each fit costs the same at any length.

Events that no signal of the stretch reaches enter the likelihood through the null alone. That is
smooth over far wider panels than the signal is, so they can be compressed much further.
"""

from collections.abc import Iterator

import numpy as np

from tohm_models._mixture.data.spectrum import Sample
from tohm_models._mixture.likelihood.density_fit import DensityFit
from tohm_models._mixture.likelihood.solver import Solver
from tohm_models._numerics.arrays import blocks
from tohm_models._typing import Array
from tohm_models.densities import Density

_STRETCH = 200  # grid points
_DEPTH = 100  # of a signal's log-density below its peak, where it no longer counts beside a flat null
_LEAST_SPARED = 2000  # values; to compress fewer does not pay


def stretches(
    solver: Solver, null: DensityFit, signal: Density, params: Array
) -> Iterator[tuple[slice, Solver]]:
    """Cut a grid into stretches, each with a solver whose sample stands in for the given one there."""
    space = null.family.space
    if space.bins is not None or len(solver.points) < _LEAST_SPARED:
        yield slice(None), solver
        return
    points, positions = np.unique(solver.points, return_inverse=True)
    weights = np.bincount(positions, solver.weights)
    low, high = signal._reach(params, space.domain, _DEPTH + np.ptp(null.log_prob(points)))
    for rows in blocks(len(params), 1, _STRETCH):
        ends = np.array([low[rows].min(), high[rows].max()])
        far = (points < ends[0]) | (points > ends[1])
        if far.sum() < _LEAST_SPARED:
            yield rows, solver
            continue
        knots = np.append(null.family.density._knots(), ends)
        rest = space.compress(Sample(points[far], weights[far]), null.family.panels, knots, pieces=4)
        sample = Sample(np.append(points[~far], rest.points), np.append(weights[~far], rest.weights))
        yield rows, Solver(null, sample, solver.free, solver.converged)
