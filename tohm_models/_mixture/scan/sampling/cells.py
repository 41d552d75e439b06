"""The places on which simulated events fall."""

import numpy as np

from tohm_models._mixture.likelihood.density_fit import DensityFit
from tohm_models._mixture.likelihood.normalized import measure
from tohm_models._numerics.arrays import log_sum_exp
from tohm_models._typing import Array

_CROWDED = 20  # events in a panel
_GRADED_PANELS = 256  # about how many the sparse panels are cut into
_LEAST_LOG_MASS = -700  # of a cell; any less would underflow
_LARGE_CELL = 0.1  # within this of the largest log mass


class Cells:
    """Where simulated events fall: in the bins, or on the nodes of a Gauss rule for the null.

    A scan sees events only through sums of smooth functions, and those have the same cumulants on
    the nodes as on the continuum. A sample then costs the same at any size.
    """

    def __init__(self, null: DensityFit, panels: Array, size: int) -> None:
        self.size = size
        space = null.family.space
        if space.bins is None:
            panels = _graded(null, panels, size)
        points, log_weights = measure(space, panels)
        log_mass = null.log_prob(points) + log_weights
        live = np.flatnonzero((log_mass > _LEAST_LOG_MASS) & (log_mass < np.inf))
        # NumPy gives the last cell whatever rounding leaves over, so that one must be large.
        first_large = int(np.argmax(log_mass[live] > log_mass[live].max() - _LARGE_CELL))
        live = np.roll(live, -1 - first_large)
        self.points = points[live]
        self.log_mass = log_mass[live] - log_sum_exp(log_mass[live])

    def count(self, rng: np.random.Generator, log_ratios: Array) -> Array:
        """Share the events out among the cells, with the null's probabilities times each row of ratios."""
        masses = np.exp(self.log_mass + log_ratios)
        probabilities = masses / masses.sum(axis=1, keepdims=True)
        return rng.multinomial(self.size, probabilities).astype(float)


def _graded(null: DensityFit, panels: Array, size: int) -> Array:
    """Cut up the sparse panels, where the places of single events matter. Empty nodes cost nothing."""
    points, log_weights = measure(null.family.space, panels)
    masses = np.exp(null.log_prob(points) + log_weights)
    expected = size * masses.reshape(len(panels) - 1, -1).sum(axis=1)
    pieces = np.where(expected > _CROWDED, 1, np.clip(_GRADED_PANELS // len(panels), 2, 8))
    knots = np.append(0, np.cumsum(pieces))
    return np.interp(np.arange(knots[-1] + 1), knots, panels)
