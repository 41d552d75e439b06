"""The range and the grid of a mixture's scanned parameters."""

from collections.abc import Callable, Mapping
from functools import partial
from numbers import Number
from typing import Any

import numpy as np

from tohm_models._data.columns import numbers
from tohm_models._inference import grid as grids
from tohm_models._mixture.data.inputs import Ranges
from tohm_models._mixture.likelihood.density_fit import DensityFit
from tohm_models._mixture.likelihood.mixture import Component
from tohm_models._mixture.likelihood.normalized import Normalized, find_panels
from tohm_models._mixture.scan.geometry import MixtureScores
from tohm_models._numerics.quadrature import subdivide
from tohm_models._typing import Array
from tohm_models.densities import Custom, Density, FromScipy

# The default search of a rival, around its own fit.
_AROUND_FIT = 0.9  # of the standard deviation that a single event would leave
_MOST_LOG_FACTOR = 1.5  # for a positive parameter
_TOWARD_BOUND = 0.9  # of the way to a bound

_MOST_POINTS = grids.MAX_POINTS // 10
_PILOT_ON_LINE = 25
_PILOT_ON_MAP = 9
_MEASURED_TOGETHER = 400

# A tiny step is followed by one 100 times as long. The angle then grows 100-fold for a smooth
# density, and 10-fold for a moving edge.
_TINY_STEP = 1e-5  # of the pilot's spacing
_LEAST_GROWTH = 20
_LEAST_ANGLE = 1e-5  # a smaller one may be rounding
_MOST_ANGLE = 0.5  # larger ones stop growing anyway


def around_fit(fit: DensityFit, role: str) -> Ranges:
    """Return ranges around a density's own fit, wide enough to hold the shapes that resemble the data."""
    density = fit.family.density
    space = fit.family.space
    logged = density._logged()
    # Near a limiting shape, only the logs of the parameters can be told apart.
    stencil = fit.stencil if logged.any() else Component(density, space, fit.params, role).stencil
    widths = _AROUND_FIT / np.linalg.norm(stencil.region.inverse, axis=1) * np.where(logged, fit.params, 1)
    ranges = {}
    for name, value, width, lower, upper in zip(
        density.param_names, fit.params, widths, *density._bounds(space.domain), strict=True
    ):
        if lower == 0 < value:
            log_factor = min(width / value, _MOST_LOG_FACTOR)
            low, high = value * np.exp([-log_factor, log_factor])
        else:
            low = value - min(width, _TOWARD_BOUND * (value - lower))
            high = value + width
        high = min(high, value + _TOWARD_BOUND * (upper - value))
        ranges[name] = (float(low), float(high))
    return ranges


def user_axes(grid: Any, search: Ranges, written: Ranges) -> list[Array]:
    """Read the user's grid, an axis for each scanned parameter; `written` is the search as given."""
    if isinstance(grid, Mapping):
        parts = [grid[name] for name in search] if set(grid) == set(search) else []
    elif isinstance(grid, Number) or len(search) < 2:
        parts = [grid] * len(search)
    elif list(written) == list(search)[::-1]:
        raise ValueError(
            f"grid is a pair, but search lists {list(written)} and the density has {list(search)}, so its "
            "order is ambiguous. Give grid as a dict keyed by those names."
        )
    else:
        parts = list(grid)
    if len(parts) != len(search):
        raise ValueError(f"grid must give a number of points, or an array, for each of {list(search)}.")
    axes = [
        grids.user_axis(part, ends, partial(numbers, "grid"))
        for part, ends in zip(parts, search.values(), strict=True)
    ]
    count = np.prod([float(len(axis)) for axis in axes])
    if count > _MOST_POINTS:
        raise ValueError(
            f"grid has {count:,.0f} points, and the limit for a mixture is {_MOST_POINTS:,}. Use fewer."
        )
    return axes


def default_layout(null: DensityFit, density: Density, role: str, search: Ranges) -> grids.GridAxes:
    """Space the grid equally in tube length, or evenly where the tube is infinite."""
    if not search:
        return grids.GridAxes([])
    count = _PILOT_ON_LINE if len(search) == 1 else _PILOT_ON_MAP
    pilots = [_pilot(low, high, count) for low, high in search.values()]
    if len(search) == 1:
        # A narrow peak needs a pilot that steps by its width.
        places = density._places(pilots[0][[0, -1], None])
        if places is not None and 2 * len(places) > count:
            pilots = [subdivide(places, 2)]
    steps = partial(_steps, null, density, role)
    try:
        if isinstance(density, (Custom, FromScipy)) and null.family.space.bins is None:
            _check_smooth(steps, pilots, f"The {role} {density!r}", list(search))
        if len(search) == 1:
            return grids.equal_length_line(steps, pilots[0])
        # This meets an infinite variance before the long measurements do.
        steps(grids.product([pilot[[0, count // 2, -1]] for pilot in pilots]))
        return grids.equal_length_map(steps, pilots)
    except _InfiniteTubeError:
        return grids.GridAxes(pilots)


def _pilot(low: float, high: float, count: int) -> Array:
    return np.geomspace(low, high, count) if low > 0 else np.linspace(low, high, count)


def _check_smooth(steps: Callable[[Array], Array], pilots: list[Array], label: str, names: list[str]) -> None:
    """Refuse a moving edge, whose tube has no end: its angles grow as the root of the step."""
    for j, name in enumerate(names):
        points = np.tile([pilot[len(pilot) // 2] for pilot in pilots], (3, 1))
        middle = len(pilots[j]) // 2
        spacing = pilots[j][middle + 1] - pilots[j][middle]
        points[:, j] += _TINY_STEP * spacing * np.array([0, 1, 101])
        short, long = steps(points)
        if short > _LEAST_ANGLE and long < min(_LEAST_GROWTH * short, _MOST_ANGLE):
            raise ValueError(
                f"{label} has a sharp edge that moves with {name!r}, so no grid is fine enough and fit() "
                "has no smooth maximum. Give tohm_test() a grid, use from_histogram, or smooth the edge."
            )


class _InfiniteTubeError(Exception):
    pass


def _steps(null: DensityFit, density: Density, role: str, points: Array) -> Array:
    """Return the angle between the scores at each point and the next; zero where there is no test."""
    if len(points) > _MEASURED_TOGETHER + 1:
        # Neighbours need a fine quadrature only around themselves, so the work grows as their number.
        firsts = range(0, len(points) - 1, _MEASURED_TOGETHER)
        parts = [points[first : first + _MEASURED_TOGETHER + 1] for first in firsts]
        return np.concatenate([_steps(null, density, role, part) for part in parts])
    space = null.family.space
    alternative = Normalized(density, space, find_panels(density, space, points, role))
    scores = MixtureScores(null, alternative, points)
    if not scores.finite:
        raise _InfiniteTubeError
    starts = np.arange(len(points) - 1)
    angles = scores.angles(starts, starts + 1)[:, 0]
    return np.where(scores.usable[:-1] & scores.usable[1:], angles, 0.0)
