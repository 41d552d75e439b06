"""The extended likelihood of one sample, profiled with the signal's yield held."""

from functools import partial

import numpy as np

from tohm_models._mixture.data.spectrum import Sample
from tohm_models._mixture.likelihood.barlow_beeston import NoisyBins
from tohm_models._mixture.likelihood.density_fit import DensityFit, tolerance_for
from tohm_models._mixture.likelihood.solver import Solver
from tohm_models._numerics.newton import Maxima, maximize
from tohm_models._typing import Array

_SAME_MAXIMUM = 1e-4  # in log-likelihood


class YieldProfile:
    """Fits at several signals, a row each. Each fit starts from where the last one of its row ended.

    With s signal events, the expected total is s / eta. So the extended likelihood is the mixture's
    times a Poisson term in eta, and to fit eta is to profile the background's total.
    """

    def __init__(self, null: DensityFit, solver: Solver, log_signal: Array, best: Maxima) -> None:
        self._null = null
        self._solver = solver
        self._log_signal = log_signal
        self._total = solver.weights.sum()
        self._tolerance = tolerance_for(Sample(solver.points, solver.weights))
        self._peak = np.where(best.converged, np.maximum(best.value, 0), np.nan)
        self.estimates = best.x[:, 0] * self._total
        self._yields = np.full(len(log_signal), np.nan)
        self._fits = best.copy()
        self._backgrounds = self._total - self.estimates

    def q_tilde(self, yields: Array) -> Array:
        """Return twice the fall from the best fit, for yields above the estimates; NaN where a fit fails."""
        rows = np.flatnonzero(yields != self._yields)
        self._keep(rows, yields[rows], self._maximize(rows, yields[rows], self._fits.x[rows, 1:]))
        fall = np.maximum(self._peak - self._fits.value, 0)
        return np.where(self._fits.converged, 2 * fall, np.nan)

    def restart(self) -> bool:
        """Climb again from other shapes of the background, where a fit is in doubt; tell if any rose."""
        rows = np.flatnonzero(self._solver.doubtful(self._fits))
        if not (len(rows) and len(self._solver.free)):
            return False
        rose = False
        for shape in self._other_shapes():
            found = self._maximize(rows, self._yields[rows], np.tile(shape, (len(rows), 1)))
            known = np.where(self._fits.converged, self._fits.value, -np.inf)[rows]
            higher = found.converged & (found.value > known + _SAME_MAXIMUM)
            self._keep(rows[higher], self._yields[rows[higher]], found.take(higher))
            rose |= bool(higher.any())
        return rose

    def _other_shapes(self) -> Array:
        """Return the background's own fit, and shapes at a middling distance all around it."""
        restarts = self._null.restarts
        return np.vstack([self._solver.free, restarts[len(restarts) // 2]])

    def _keep(self, rows: Array, yields: Array, found: Maxima) -> None:
        good = found.converged
        self._yields[rows] = yields
        self._fits.value[rows] = found.value
        self._fits.converged[rows] = good
        self._fits.x[rows[good]] = found.x[good]
        self._backgrounds[rows[good]] = yields[good] / found.x[good, 0] - yields[good]

    def _maximize(self, rows: Array, yields: Array, shapes: Array) -> Maxima:
        start = np.column_stack([yields / (yields + self._backgrounds[rows]), shapes])
        objective = partial(self._objective, self._log_signal[rows], yields)
        return maximize(objective, start, self._null.joint_region, tolerance=self._tolerance)

    def _objective(
        self, log_signal: Array, yields: Array, x: Array, problems: Array
    ) -> tuple[Array, Array, Array]:
        value, gradient, hessian = self._solver._objective(log_signal, x, problems)
        eta = x[:, 0]
        surplus = yields[problems] / eta - self._total  # of the expected events over the observed
        value += self._total * np.log1p(surplus / self._total) - surplus
        gradient[:, 0] += surplus / eta
        hessian[:, 0, 0] -= (self._total + 2 * surplus) / eta**2
        return value, gradient, hessian


class NoisyYieldProfile:
    """The same for a noisy template, whose fits have only the norm to find."""

    def __init__(self, bins: NoisyBins, signals: Array) -> None:
        self._bins = bins
        self._signals = signals
        best = bins.fit(signals)
        self._peak = np.where(best.converged, np.maximum(best.value, 0), np.nan)
        self.estimates = best.x[:, 0] * bins.total

    def q_tilde(self, yields: Array) -> Array:
        """Return twice the fall from the best fit, for yields above the estimates; NaN where a fit fails."""
        fits = self._bins.fit_held(self._signals, yields)
        return np.where(fits.converged, 2 * np.maximum(self._peak - fits.value, 0), np.nan)

    def restart(self) -> bool:
        """Tell that there is no other shape of the background to climb from."""
        return False


HeldFits = YieldProfile | NoisyYieldProfile
