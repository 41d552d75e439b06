"""Where a user's formula stops being a density, which its bounds need not say."""

import numpy as np

from tohm_models._mixture.data.spectrum import Space
from tohm_models._numerics.arrays import spread_indices
from tohm_models._typing import Array
from tohm_models.densities import Custom, Density

_PLACES = 1000  # values of y at which the formula is tried
_HALVINGS = 64
_STAND_OFF = 1e-5  # of the way back to the start
_NEXT_TO_ZERO = 1e-9  # of the distance searched
# In the standard deviations that a single event would leave. With several parameters the edge may run
# aslant, so it stands for a bound only where the fit touches it.
_SEARCHED_ALONE = 30.0
_SEARCHED = 0.01


class Validity:
    """The parameters at which a density is a number wherever it is one at `start`."""

    def __init__(self, density: Density, space: Space, start: Array) -> None:
        self._density = density
        self._domain = space.domain
        self._y = np.zeros(0)
        self._start = start
        if isinstance(density, Custom):  # the others know their own bounds
            y = self._domain.from_axis(space.probes[spread_indices(len(space.probes), _PLACES)])
            self._y = y[~self._domain.is_remote(y) | np.isin(y, [self._domain.low, self._domain.high])]
            self._y = self._y[~self._undefined(start)]

    def holds(self, params: Array) -> bool:
        """Tell whether the formula is a density at these parameters."""
        try:
            return not (len(self._y) and self._undefined(params).any())
        except (ValueError, ArithmeticError):  # as the math module says that it is not a number
            return False

    def last_valid(self, inside: Array, target: Array) -> Array:
        """Return `target`, or the edge of the domain on the way there."""
        if self.holds(target):
            return target
        for _ in range(_HALVINGS):
            middle = (inside + target) / 2
            if self.holds(middle):
                inside = middle
            else:
                target = middle
        return inside

    def stand_off(self, params: Array) -> Array:
        """Step back from the edge, which the formula may cross between the values of y that are tried."""
        return params + _STAND_OFF * (self._start - params)

    def bounds(self, params: Array, basis: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Return the bounds, drawn in to any edge of the domain near `params`."""
        reach = (_SEARCHED_ALONE if len(params) == 1 else _SEARCHED) * np.linalg.norm(basis, axis=0)
        ends = np.array([lower, upper], dtype=float)
        for j, axis in enumerate(np.eye(len(params))):
            for side, sign in enumerate((-1, 1)):
                target = np.clip(params + sign * reach[j] * axis, lower, upper)
                if self.holds(target):
                    continue
                if len(params) > 1:
                    ends[side, j] = params[j]  # a corner any further out would lie beyond the edge
                else:
                    edge = self.last_valid(params, target)[j]
                    ends[side, j] = edge if abs(edge) > _NEXT_TO_ZERO * reach[j] else 0.0
        return ends[0], ends[1]

    def _undefined(self, params: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.isnan(self._density._log_kernel(self._y, params[None], self._domain)[0])
