"""Find a parameter of `start` that drops out of the null. A fit of it is a search, which must be counted."""

import numpy as np

from tohm_models._generic.likelihood import Likelihood, probe_places
from tohm_models._generic.scan.subtests import NUDGE, nudged, nudged_along
from tohm_models._numerics.arrays import TINY, spread_indices
from tohm_models._numerics.newton_by_values import Maximum
from tohm_models._typing import Array

_MOVE = 0.1  # of a parameter's standard error or, if that is larger, of its size
_PLACES = 5
_VANISHED = 1e-6  # a move's effect under the null, over its effect with a signal
_ROUNDING = 1e-9  # of the rows' log-likelihoods, relative to their size
_LEAST_PART = 0.01  # of a direction, for a parameter to be named


def check_identified(likelihood: Likelihood, null: Maximum) -> None:
    """Refuse a move of the null's parameters that changes nothing without a signal, and does with one."""
    inputs = likelihood.inputs
    if not len(inputs.nuisance):
        return
    sizes = np.minimum(null.scales, likelihood.box.units + np.abs(null.params))
    axes = np.diag(sizes)[inputs.nuisance]
    signal = null.params + sum(nudged(likelihood, null, position, 1.0) for position in inputs.tested)
    places = probe_places(likelihood)
    signals = [likelihood.placed(signal, place) for place in places[spread_indices(len(places), _PLACES)]]
    rounding = _ROUNDING * np.linalg.norm(likelihood.rows(null.params))
    for parts in (*np.eye(len(axes)), _flattest(likelihood, null, axes)):
        move = nudged_along(likelihood, null, parts @ axes, _MOVE)
        least = max(_effect(likelihood, null.params, move) / _VANISHED, rounding)
        if any(least < _effect(likelihood, params, move) < np.inf for params in signals):
            named = inputs.nuisance[np.abs(parts) > _LEAST_PART]
            what = inputs.listed(named) if len(named) == 1 else f"a combination of {inputs.listed(named)}"
            raise ValueError(
                f"With {inputs.listed(inputs.tested)} at zero, loglikeobs does not depend on {what}, so "
                "fitting it is a search that the p-value would leave out. Move it from start to search, as "
                "one parameter with its range, or hold it at a known value."
            )


def _effect(likelihood: Likelihood, params: Array, move: Array) -> float:
    with np.errstate(all="ignore"):
        return float(np.linalg.norm(likelihood.rows(params + move) - likelihood.rows(params)))


def _flattest(likelihood: Likelihood, null: Maximum, axes: Array) -> Array:
    """Return the combination of the axes that changes the null's rows the least."""
    slopes = []
    for axis in axes:
        move = nudged_along(likelihood, null, axis, NUDGE)
        here, near, far = (likelihood.rows(null.params + count * move).ravel() for count in range(3))
        part = (move @ (axis != 0)) / axis.sum()
        with np.errstate(all="ignore"):
            slopes.append((4 * near - 3 * here - far) / (part or TINY))
    triangle = np.linalg.qr(np.nan_to_num(slopes, posinf=0, neginf=0).T, mode="r")
    return np.linalg.svd(np.asarray(triangle))[2][-1]
