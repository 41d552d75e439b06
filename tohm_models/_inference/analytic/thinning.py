"""A few of a grid's points, spaced equally along its path."""

import numpy as np

from tohm_models._inference.analytic.tube import path_steps
from tohm_models._inference.protocol import ScoreGeometry
from tohm_models._numerics.arrays import spread_indices
from tohm_models._typing import Array

KEPT_ROUGH = 64
_LEAST_KEPT_ROUGH = 16
_ROUGH_STEP = 0.055  # in squared length
_SMOOTH_STEP = 0.1
_PILOT_EVEN = 128  # points that measure a rough path,
_PILOT_PER_END = 32  # and more toward its ends, where it moves fastest
_LEAST_STEP = 1e-12  # keeps the distance along a path increasing


def subgrid_points(geometry: ScoreGeometry, points: Array, *, smooth: bool, most: int = KEPT_ROUGH) -> Array:
    """Return positions among `points`, spaced equally in length or, on a rough path, in squared length."""
    count = len(points)
    if count <= KEPT_ROUGH:
        return np.arange(count)
    if smooth:
        pilot = np.arange(count)
        distance = _distances(path_steps(geometry, points))
        wanted = int(np.clip(distance[-1] / _SMOOTH_STEP, KEPT_ROUGH, most))
    else:
        ends = np.geomspace(1, count / 2, _PILOT_PER_END).astype(int)
        pilot = np.unique(np.concatenate([spread_indices(count, _PILOT_EVEN), ends, count - 1 - ends]))
        angles = geometry.angles(points[pilot[:-1]], points[pilot[1:]])
        distance = _distances((angles**2).mean(axis=1))
        wanted = int(np.clip(distance[-1] / _ROUGH_STEP, _LEAST_KEPT_ROUGH, most))
    positions = np.interp(np.linspace(0, distance[-1], wanted), distance, pilot)
    return np.unique(positions.round().astype(int))


def _distances(steps: Array) -> Array:
    return np.concatenate([[0], np.cumsum(steps + _LEAST_STEP)])
