"""A default grid that stands for the whole search: past its cap, and through the data's peak."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from tohm_models._inference.grid import GridAxes, Steps
from tohm_models._numerics.arrays import spread_indices
from tohm_models._numerics.peaks import highest_peaks
from tohm_models._typing import Array

_SPEED_SAMPLES = 500
_NUDGE = 1e-4  # of a step of the capped grid
_SURVEY_STEP = 0.6  # radians; a peak keeps 90 % of its height, enough to be among the highest
_KEPT_PEAKS = 10

Heights = Callable[[Array], Array]  # places on a line -> the data's sub-test at each, or a guide to it


class DefaultGrid(NamedTuple):
    """The points of a line that stand for the whole search."""

    points: Array
    distance: Array | None = None  # along the tube at each point, where the grid is too coarse to follow it
    warnings: tuple[str, ...] = ()

    def with_points(self, added: Any) -> "DefaultGrid":
        """Return the grid with more points."""
        points = np.union1d(self.points, added)
        distance = None if self.distance is None else np.interp(points, self.points, self.distance)
        return self._replace(points=points, distance=distance)


def past_the_cap(points: Array, steps: Steps, heights: Heights, most: float) -> DefaultGrid:
    """Measure the whole tube, survey it at `most` points, and add its highest peaks to the capped grid."""
    starts = points[spread_indices(len(points) - 1, _SPEED_SAMPLES)]
    nudges = _NUDGE * np.interp(starts, points[:-1], np.diff(points))
    speeds = steps(np.column_stack([starts, starts + nudges]).reshape(-1, 1))[::2] / nudges
    distance = cumulative_trapezoid(np.interp(points, starts, speeds), points, initial=0)
    count = int(distance[-1] / _SURVEY_STEP) + 2
    if count > most:
        return DefaultGrid(points, distance, (too_coarse(f"about {count:,} points", len(points)),))
    fine = np.interp(np.linspace(0, distance[-1], count), distance, points)
    around = np.clip(highest_peaks(heights(fine), _KEPT_PEAKS)[:, None] + [-1, 0, 1], 0, count - 1)
    return DefaultGrid(points, distance).with_points(fine[around])


def too_coarse(needed: str, size: int) -> str:
    """Warn that a capped grid cannot follow the search."""
    return (
        f"The search needs {needed}, and the default grid has {size:,}, so the true peak may be missed. "
        "Narrow the search."
    )


def coarse_warnings(grid: GridAxes) -> tuple[str, ...]:
    """Say so, if a cap has left these axes coarse."""
    if grid.fine is None:
        return ()
    needed, size = (np.prod([float(len(axis)) for axis in axes]) for axes in (grid.fine, grid.axes))
    return (too_coarse(f"{needed:,.0f} points or more", int(size)),)


def with_point(axes: list[Array], point: Array) -> list[Array]:
    """Return axes that pass through a point."""
    return [np.union1d(axis, value) for axis, value in zip(axes, point, strict=True)]
