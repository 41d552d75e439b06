"""Where the sub-tests are made."""

import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tohm_models._checks import check_count
from tohm_models._typing import Array

MAX_POINTS = 10_000_000
STEP = 0.2  # radians; a peak midway between two points keeps cos(0.1)^2 > 99 % of its squared height
_STEP_ON_MAP = 0.28  # the same loss in each direction, on the scale of the root
FINE_STEP = 0.5  # with longer steps, the true peak need not be beside the highest points
_LEAST = 25
_MOST = 20_000
_MOST_MEASURED = 60_000
_LEAST_ON_MAP = 7
_MOST_ON_MAP = 2500
_LEAST_WHEN_SHRUNK = 3  # points on one axis of a map that would be too large
_SAFE_STEP = 0.95 * STEP  # respaced steps are only nearly equal
_LONG_STEP = 2.5 * STEP  # a longer chord may cut a bend of the curve
_SPLITTING_ROUNDS = 8
_LEAST_LENGTH = 1e-3  # spreads the points evenly where the curve stands still

Steps = Callable[[Array], Array]  # grid points, a row each -> the length of each step between them


@dataclass(frozen=True)
class Grid:
    """The points of a scan, which processes hold flattened."""

    shape: tuple[int, ...]
    usable: Array  # marks the points at which the alternative differs from the null
    smooth: bool  # whether the process is differentiable in theta
    refined: bool = False  # a point was added at the data's peak, so the maximum is that of the continuum
    arc_lengths: Array | None = None  # of the steps between usable points, where chords would cut corners
    lk_curvatures: tuple[float, float] | None = None  # of the search, where chords would cut corners
    gaps: tuple[
        int, ...
    ] = ()  # the steps between usable points that pass from one piece of a search to the next

    @property
    def points(self) -> Array:
        """The numbers of the usable points."""
        return np.flatnonzero(self.usable)

    @property
    def pieces(self) -> list[Array]:
        """The same, cut at the gaps."""
        return np.split(self.points, np.array(self.gaps, dtype=int) + 1)


def product(axes: Sequence[Array]) -> Array:
    """Return all combinations of the axes, a row each, the last axis running fastest."""
    if not axes:
        return np.zeros((1, 0))
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def user_axis(grid: Any, search: tuple[float, float], convert: Callable[[Any], Array]) -> Array:
    """Read one axis of the user's `grid`: a number of equal steps, or the points themselves."""
    if isinstance(grid, numbers.Number):
        return np.linspace(*search, check_count("grid", grid, 2, MAX_POINTS))
    if np.ndim(grid) != 1 or not 0 < len(grid) <= MAX_POINTS:
        raise ValueError(f"grid must be a number of points, or a flat array of 1 to {MAX_POINTS:,} values.")
    points = convert(grid)
    if not np.isfinite(points).all():
        raise ValueError("grid holds a missing or infinite value; remove it.")
    if (np.diff(points) <= 0).any():
        raise ValueError("grid must increase strictly; sort it and remove repeats, as np.unique does.")
    return points


def equal_length_axis(steps: Steps, pilot: Array) -> Array:
    """Space points equally in tube length, so finely that no peak loses 1 % of its height."""
    points, distance = _measure(lambda axis: steps(axis[:, None]), pilot)
    return _respace(points, distance, _count_on_line(distance))


def is_capped(axis: Array) -> bool:
    """Tell whether `equal_length_axis` wanted more points than it may give."""
    return len(axis) >= _MOST


class GridAxes(NamedTuple):
    """The axes of a default grid."""

    axes: list[Array]
    fine: list[Array] | None = None  # those that would follow the search, where a cap leaves `axes` coarse


def equal_length_line(steps: Steps, pilot: Array) -> GridAxes:
    """Lay out the axis of `equal_length_axis`, and a finer one if it is coarse."""
    measured = _measure(lambda axis: steps(axis[:, None]), pilot, _MOST_MEASURED)
    return _layout([measured], np.array([_count_on_line(measured[1])]))


def equal_length_map(steps: Steps, pilots: Sequence[Array]) -> GridAxes:
    """Space each of two or three axes for the most demanding values of the others."""
    measured = []
    ends_and_middles = [pilot[[0, len(pilot) // 2, -1]] for pilot in pilots]
    for own, pilot in enumerate(pilots):
        others = product(ends_and_middles[:own] + ends_and_middles[own + 1 :])
        measured.append(_measure(partial(_longest_steps, steps, own, others), pilot, _MOST_MEASURED))
    lengths = np.array([distance[-1] for _, distance in measured])
    counts = np.maximum(np.ceil(lengths / _STEP_ON_MAP) + 1, _LEAST_ON_MAP)
    shrinkage = min((_MOST_ON_MAP / counts.prod()) ** (1 / len(pilots)), 1)
    counts = np.clip(
        counts * shrinkage, _LEAST_WHEN_SHRUNK, _MOST_ON_MAP / _LEAST_WHEN_SHRUNK ** (len(pilots) - 1)
    )
    return _layout(measured, counts)


def _layout(measured: list[tuple[Array, Array]], counts: Array) -> GridAxes:
    def axes(sizes: Array) -> list[Array]:
        return [_respace(*path, size) for path, size in zip(measured, sizes, strict=True)]

    needed = np.array([np.ceil(distance[-1] / FINE_STEP) + 1 for _, distance in measured])
    if (counts >= needed).all():
        return GridAxes(axes(counts))
    return GridAxes(axes(counts), axes(np.maximum(needed, counts)))


def _count_on_line(distance: Array) -> float:
    return float(np.clip(np.ceil(distance[-1] / _SAFE_STEP) + 1, _LEAST, _MOST))


def _longest_steps(steps: Steps, column: int, fixed: Array, axis: Array) -> Array:
    """Return the longest of each step along the `axis` in `column`, over the `fixed` rows of the others."""
    lines = [np.insert(np.tile(others, (len(axis), 1)), column, axis, axis=1) for others in fixed]
    return np.max([steps(line) for line in lines], axis=0)


def _measure(steps: Steps, points: Array, most: int = _MOST) -> tuple[Array, Array]:
    """Split long steps until the chords follow the curve; return the points and their distances."""
    lengths = steps(points)
    for _ in range(_SPLITTING_ROUNDS):
        pieces = np.where(lengths > _LONG_STEP, np.ceil(lengths / STEP), 1).astype(int)
        if pieces.max() == 1 or pieces.sum() > most:
            break
        knots = np.concatenate([[0], np.cumsum(pieces)])
        points = np.unique(np.interp(np.arange(knots[-1] + 1), knots, points))
        lengths = steps(points)
    padded = lengths + _LEAST_LENGTH * np.diff(points) / np.ptp(points)
    return points, np.concatenate([[0], np.cumsum(padded)])


def _respace(points: Array, distance: Array, count: float) -> Array:
    wanted = np.linspace(0, distance[-1], int(count))
    return np.unique(np.interp(wanted, distance, points))
