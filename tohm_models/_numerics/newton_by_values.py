"""Newton's method within bounds, on a function that is known only by its values."""

from typing import NamedTuple

import numpy as np

from tohm_models._numerics.differences import FLAT, Box, Function, Quadratic, differentiate, scales_of
from tohm_models._numerics.newton import most_steps
from tohm_models._typing import Array

MAX_ITERATIONS = 100
_LEAST_CURVATURE = 1e-10  # of a direction that could not be made long enough to have one
_LAST_GAIN = 1e-5  # a step that promises less is the last; it leaves an error of about its square
_STALLED_GAIN = 1e-3  # a fit that finds no step upward has failed, if more was promised
_ESCAPE = 1e-4  # the least gain that a step away from a saddle aims for
_HALVINGS = 40
_UNDERSHOOT = 1.2  # a step that gains so many times its promise is lengthened


class Maximum(NamedTuple):
    """Where a search ended."""

    params: Array
    value: float
    root: Array  # R with R'R about the information
    converged: bool

    @property
    def scales(self) -> Array:
        """Each parameter's standard error with the others held."""
        return scales_of(self.root)


def maximize(
    function: Function, start: Array, free: Array, box: Box, root: Array, maxiter: int = MAX_ITERATIONS
) -> Maximum:
    """Climb from `start` in the `free` parameters."""
    params = start
    value = function(start)
    if value == -np.inf or not len(free):
        return Maximum(params, value, root, value > -np.inf)
    for _ in range(most_steps(maxiter)):
        local = differentiate(function, params, value, free, box, root)
        if local is None:
            break
        root = local.root
        step, promise = _newton_step(local, (params <= box.lower)[free], (params >= box.upper)[free])
        if promise == 0:
            return Maximum(params, value, root, True)
        higher = _search_line(function, params, value, step @ local.frame.directions, promise, box)
        if higher is None:
            return Maximum(params, value, root, promise < _STALLED_GAIN)
        params, value = higher
        if promise < _LAST_GAIN:
            return Maximum(params, value, root, True)
    return Maximum(params, value, root, False)


def _newton_step(local: Quadratic, at_lower: Array, at_upper: Array) -> tuple[Array, float]:
    """Return a step upward along the frame, and its promise. It holds those that press against bounds."""
    moving = ~((at_lower & (local.slopes <= 0)) | (at_upper & (local.slopes >= 0)))
    while moving.any():
        values, vectors = np.linalg.eigh(local.curvature[moving][:, moving])
        sizes = np.maximum(np.abs(values), _LEAST_CURVATURE)
        slopes = local.slopes[moving] @ vectors
        slopes[(sizes < FLAT) & (np.abs(slopes) < local.noise)] = 0.0  # redundant parameters must not drift
        if values[0] < -FLAT:  # a saddle has no slope to follow, and is no maximum
            slopes[0] = np.copysign(max(abs(slopes[0]), np.sqrt(2 * _ESCAPE * sizes[0])), slopes[0])
        step = np.zeros(len(moving))
        step[moving] = vectors @ (slopes / sizes)
        blocked = (at_lower & (step < 0)) | (at_upper & (step > 0))
        if not blocked.any():
            return step, float(slopes @ (slopes / sizes)) / 2
        moving &= ~blocked
    return np.zeros(len(moving)), 0.0


def _search_line(
    function: Function, params: Array, value: float, step: Array, promise: float, box: Box
) -> tuple[Array, float] | None:
    """Return a point along `step` that is no lower, if there is one."""
    ends = np.where(step > 0, box.upper, box.lower)
    rooms = np.divide(ends - params, step, out=np.full(len(step), np.inf), where=step != 0)
    room = float(rooms.min())

    def along(length: float) -> tuple[Array, float]:
        point = np.where(length >= rooms, ends, params + length * step)
        return point, function(point)

    length = min(1.0, room)
    best = along(length)
    for _ in range(_HALVINGS if promise >= _LAST_GAIN else 0):
        if best[1] > value:
            break
        length /= 2
        best = along(length)
    # A step that only reaches a bound may gain nothing, and still frees the others to move.
    if not (best[1] > value or (best[1] == value and length == room)):
        return None
    while length < room and promise >= _LAST_GAIN and best[1] - value > _UNDERSHOOT * promise:
        length = min(2 * length, room)
        further = along(length)
        if not further[1] > best[1]:
            break
        best = further
    return best
