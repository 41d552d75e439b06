"""Derivatives of a function that is known only by its values.

Differences are taken along directions that the information makes orthonormal, over a small part of a
standard error. So neither units nor collinear parameters matter.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tohm_models._typing import Array

FLAT = 1e-2  # a smaller curvature along a direction, or one above its inverse, has the directions redrawn
_LEAST_STEP = 3e-3  # of a difference, in standard errors
_LONGEST_STEP = 0.5
_ROUNDING = 1e-14  # of a log-likelihood, relative to its size
_PARAMETER_ROUNDING = 1e-15
_SLACK = FLAT**-0.5
_MOST_CHANGE = 1e3  # of a direction's length, from one try to the next
_MOST_TRIES = 30
_LONGEST_SCALE = 1e15  # times the parameter's size and its unit, for one that has no effect
_MOST_COLLINEAR = 1e10  # a parameter's standard error, over that with the others held
# The search for a parameter's rough unit.
_UNIT_STEP = 1e-4  # the step that tries a unit, and the factor to the next unit
_MOST_UNITS = 25
_LEAST_SEEN = 1e-12  # of the values' size; a smaller change is close to rounding

Function = Callable[[Array], float]  # minus infinity where it is not defined


class Box(NamedTuple):
    """The bounds of all parameters, and the rough size of a move in each."""

    lower: Array
    upper: Array
    units: Array

    @property
    def ends(self) -> Array:
        """The lower and the upper bounds, a row each."""
        return np.array([self.lower, self.upper])


class Frame(NamedTuple):
    """A direction for each free parameter. One that is beside a bound moves along its own alone."""

    directions: Array  # as (free, all parameters)
    inverse: Array  # gives a move's coordinates, as (free, all parameters)


class Quadratic(NamedTuple):
    """Derivatives along the directions of a frame."""

    frame: Frame
    slopes: Array
    curvature: Array  # minus the second derivatives
    step: float  # of the differences, along each direction
    noise: float  # of a slope, from rounding
    root: Array  # R with R'R about the information of all parameters, for the next differences

    @property
    def gradient(self) -> Array:
        """The first derivatives in the parameters."""
        return self.slopes @ self.frame.inverse

    @property
    def hessian(self) -> Array:
        """The second derivatives in the parameters."""
        return -self.frame.inverse.T @ self.curvature @ self.frame.inverse


def first_root(params: Array, box: Box) -> Array:
    """Guess the root of the information, for `differentiate` to correct."""
    return np.diag(10 / np.where(params == 0, box.units, np.abs(params)))


def rough_unit(change: Callable[[float], float], guess: float) -> float:
    """Return a unit, a small part of which changes some values beyond rounding, and by less than their size.

    `change` gives that relative change for a step. A parameter with no effect keeps its `guess`.
    """
    unit = guess
    is_long = not change(_UNIT_STEP * unit) <= 1
    for _ in range(_MOST_UNITS):
        size = change(_UNIT_STEP * unit)
        if size <= 1 if is_long else not size <= _LEAST_SEEN:
            return unit if _LEAST_SEEN < size <= 1 else guess
        unit = unit * _UNIT_STEP if is_long else unit / _UNIT_STEP
    return guess


def scales_of(root: Array) -> Array:
    """Return each parameter's standard error with the others held."""
    return 1 / np.sqrt((root * root).sum(axis=0))


def rounding(params: Array, value: float, root: Array) -> float:
    """Return a bound on the error that rounding leaves in the function's value."""
    return _ROUNDING * abs(value) + _PARAMETER_ROUNDING * float(np.abs(params) @ (1 / scales_of(root)))


def step_size(params: Array, value: float, root: Array) -> float:
    """Return the step of a second difference, in standard errors."""
    return min(max(_LEAST_STEP, rounding(params, value, root) ** 0.25), _LONGEST_STEP)


def make_frame(
    params: Array, free: Array, box: Box, root: Array, part: float, longest: Array | float = np.inf
) -> Frame:
    """Whiten the free parameters, so that a `part` of any two directions stays within the bounds."""
    count = len(free)
    longest = np.minimum(longest, (box.upper - box.lower)[free] / (4 * part))
    longest = np.minimum(longest, _LONGEST_SCALE * (box.units + np.abs(params))[free])
    longest = np.minimum(longest, _MOST_COLLINEAR * scales_of(root)[free])
    limited = np.concatenate([root[:, free], np.diag(1 / longest)])  # a ridge bounds every direction
    room = np.minimum(params - box.lower, box.upper - params)[free]
    beside = room <= 0
    while True:
        order = np.argsort(beside, kind="stable")
        triangle = np.asarray(np.linalg.qr(limited[:, order], mode="r"))
        if (inner := count - int(beside.sum())) < count - 1:
            triangle[inner:, inner:] = np.diag(np.linalg.norm(triangle[inner:, inner:], axis=0))
        triangle *= np.sign(triangle.diagonal())[:, None]
        directions, inverse = np.zeros((2, count, len(params)))
        directions[order[:, None], free[order]] = np.linalg.inv(triangle).T
        inverse[order[:, None], free[order]] = triangle
        cramped = ~beside & (2 * part * np.abs(directions).sum(axis=0)[free] > room)
        if not cramped.any():
            return Frame(directions, inverse)
        # Only the most cramped gives way, so that the others can still make up for it.
        beside[np.where(cramped, room / np.abs(directions).sum(axis=0)[free], np.inf).argmin()] = True


def differentiate(
    function: Function, params: Array, value: float, free: Array, box: Box, root: Array, least: float = 0.0
) -> Quadratic | None:
    """Return derivatives by steps of at `least` so many errors; None if no differences are finite."""
    longest = np.full(len(free), np.inf)
    part = max(least, step_size(params, value, root))
    frame = make_frame(params, free, box, root, part)
    found = None
    for _ in range(_MOST_TRIES):
        slopes, curvature = _differences(function, params, value, free, box, frame, part)
        if not np.isfinite(curvature).all():
            undefined = ~np.isfinite(curvature.diagonal())
            own = frame.directions[np.arange(len(free)), free]
            longest = np.where(undefined | ~undefined.any(), own / _SLACK, longest)
            frame = make_frame(params, free, box, root, part, longest)
            continue
        values, vectors = np.linalg.eigh(curvature)
        sizes = np.sqrt(np.abs(values))
        root = np.diag(1 / scales_of(root))
        root[free] = (vectors * np.maximum(sizes, 1 / _MOST_CHANGE)).T @ frame.inverse
        settled = sizes.min() > 1 / _SLACK and sizes.max() < _SLACK
        reach = np.abs(params) + part * np.abs(frame.directions).sum(axis=0)
        found = Quadratic(frame, slopes, curvature, part, rounding(reach, value, root) / part, root)
        if settled:
            break
        if sizes.max() > _MOST_CHANGE:  # so long a step says little of the right one
            root[free] = (vectors * np.clip(sizes, 1, _MOST_CHANGE)).T @ frame.inverse
        part = max(least, step_size(params, value, root))
        frame = make_frame(params, free, box, root, part, longest)
        changes = np.linalg.svd(found.frame.inverse @ frame.directions.T, compute_uv=False)
        if changes[-1] > 1 / _SLACK and changes[0] < _SLACK:  # a flat direction is as long as it may be
            break
    return found


def _differences(
    function: Function, params: Array, value: float, free: Array, box: Box, frame: Frame, part: float
) -> tuple[Array, Array]:
    """Return the slopes and the curvature along the directions, which may not be finite."""
    moves = part * frame.directions
    # Beside a bound the differences are taken further in, and carried back by the curvature.
    own = moves[np.arange(len(free)), free]
    here = params[free]
    inward = (np.minimum(np.maximum(here, box.lower[free] + own), box.upper[free] - own) - here) / own
    centre = params + inward @ moves
    middle = function(centre) if inward.any() else value

    def at(moves: Array) -> Array:
        points = np.minimum(np.maximum(centre + moves, box.lower), box.upper)
        return np.array([function(point) - middle for point in points])

    up, down = at(moves), at(-moves)
    bends = up + down
    second = np.diag(bends)
    for i in range(1, len(free) if np.isfinite(bends).all() else 0):
        both = moves[i] + moves[:i]
        second[i, :i] = second[:i, i] = (at(both) + at(-both) - bends[i] - bends[:i]) / 2
    return ((up - down) / 2 - second @ inward) / part, -second / part**2
