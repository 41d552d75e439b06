"""Regression quantiles for a stack of designs, by a primal-dual interior-point method."""

import numpy as np

from tohm_models._numerics.arrays import TINY, transpose
from tohm_models._typing import Array

_MOST_STEPS = 100
_GAP = 1e-9  # for each row, in typical residuals
_INSIDE = 0.9995  # of the way to the boundary
_RIDGE = 1e-13  # where the solution is not unique, the normal equations end up singular


def minimize_check_loss(designs: Array, y: Array, q: float) -> tuple[Array, Array]:
    """Return the coefficients, NaN if they fail, and the rows' signs, for (fits, columns, rows).

    The signs are q - 1{residual < 0}. Where a residual is zero they lie between, so that they are exactly
    orthogonal to the design.
    """
    count, size, rows = designs.shape
    unit = float(np.median(np.abs(y - np.median(y))) or np.abs(y).mean() or 1)
    y = y / unit
    share = np.full((count, rows), 1 - q)  # the dual: between 0 and 1, and `rest` is one less it
    rest = 1 - share
    above, below = (np.tile(np.maximum(side, 0) + 1, (count, 1)) for side in (y, -y))
    coefficients = np.zeros((count, size))
    for _ in range(_MOST_STEPS):
        gap = (share * below + rest * above).mean(axis=1, keepdims=True)
        if (gap < _GAP).all():
            break
        state = share, rest, below, above
        weighted = designs / (below / share + above / rest)[:, None]
        normal = weighted @ transpose(designs)
        normal += _RIDGE * normal * np.eye(size)
        # Mehrotra's rule: a trial step shows how far to aim inside, and what its products leave over.
        _, move, lower, upper, primal, dual = _step(designs, weighted, normal, state, 0.0, 0.0)
        left = (share + primal * move) * (below + dual * lower)
        left += (rest - primal * move) * (above + dual * upper)
        aim = left.mean(axis=1, keepdims=True) ** 3 / gap**2
        aims = aim - move * lower, aim + move * upper
        change, move, lower, upper, primal, dual = _step(designs, weighted, normal, state, *aims)
        primal, dual = primal * (gap >= _GAP), dual * (gap >= _GAP)
        share, rest = share + primal * move, rest - primal * move
        below, above = below + dual * lower, above + dual * upper
        coefficients += dual * change
    return np.where(gap < _GAP, coefficients * unit, np.nan), share - (1 - q)


def _step(
    designs: Array,
    weighted: Array,
    normal: Array,
    state: tuple[Array, ...],
    low: Array | float,
    high: Array | float,
) -> tuple[Array, ...]:
    """Return Newton's step to share * below = low and rest * above = high, and its two lengths."""
    share, rest, below, above = state
    target = above - below + low / share - high / rest
    change = np.linalg.solve(normal, weighted @ target[..., None])
    move = (target - (transpose(change) @ designs)[:, 0]) / (below / share + above / rest)
    lower = (low - below * move) / share - below
    upper = (high + above * move) / rest - above
    primal = _length(np.maximum(-move / share, move / rest))
    return change[..., 0], move, lower, upper, primal, _length(np.maximum(-lower / below, -upper / above))


def _length(falls: Array) -> Array:
    return np.minimum(_INSIDE / np.maximum(falls.max(axis=1, keepdims=True), TINY), 1)
