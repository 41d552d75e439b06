"""The likelihood as a function of the scanned parameters, with the others fitted at each place.

The others may follow a tight curve, as a cycle's phase does its frequency, which no straight step can take.
"""

import numpy as np

from tohm_models._generic.likelihood import Likelihood
from tohm_models._numerics.differences import Box, step_size
from tohm_models._numerics.newton_by_values import Maximum, maximize
from tohm_models._typing import Array

_ITERATIONS = 20


class ProfileLikelihood:
    """Fits of the `free` parameters, by default all that a sub-test fits, near one place."""

    def __init__(self, likelihood: Likelihood, start: Array, root: Array, free: Array | None = None) -> None:
        inputs = likelihood.inputs
        self._likelihood = likelihood
        self._free = inputs.fitted if free is None else free
        self.start_fit = likelihood.maximize(start, self._free, root)
        self.place = start[inputs.scanned]
        self.box = Box(*(values[inputs.scanned] for values in likelihood.box))
        self.root = np.diag(1 / self.start_fit.scales[inputs.scanned])  # a first guess, for the places
        self.step = step_size(self.start_fit.params, self.start_fit.value, self.start_fit.root)
        self._known = {self.place.tobytes(): self.start_fit}

    def fit(self, place: Array) -> Maximum:
        """Return the fit at a place."""
        if place.tobytes() not in self._known:
            fits = [fit for fit in self._known.values() if fit.converged] or [self.start_fit]
            nearest = min(fits, key=lambda fit: np.abs(self.root @ (fit.params[-len(place) :] - place)).sum())
            start = self._likelihood.placed(nearest.params, place)
            self._known[place.tobytes()] = self._likelihood.maximize(start, self._free, nearest.root)
        return self._known[place.tobytes()]

    def height(self, place: Array) -> float:
        """Return the profile log-likelihood."""
        return self.fit(place).value

    def maximize(self) -> Maximum:
        """Return the fit at the nearest peak."""
        with np.errstate(all="ignore"):
            peak = maximize(
                self.height, self.place, np.arange(len(self.place)), self.box, self.root, _ITERATIONS
            )
        return self.fit(peak.params)
