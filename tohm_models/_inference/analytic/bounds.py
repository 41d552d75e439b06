"""Closed-form global p-values, all in logs and capped at one."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from tohm_models._inference.laws import LocalLaw
from tohm_models._inference.montecarlo.estimate import LEVELS, Averages, Estimate, Tails
from tohm_models._numerics.roots import solve_increasing
from tohm_models._typing import Array

_LEAST_SIZE = 1e-300
_MOST_LOG_TRIALS = 200.0  # the log of the global p-value over the local one, beyond which we give up


def log_bonferroni(law: LocalLaw, c: float, n_points: int) -> float:
    """Return the number of sub-tests times the local p-value."""
    return min(float(law.log_tail(c)) + np.log(n_points), 0.0)


def log_davies(law: LocalLaw, process: Array, least_length: float = 0.0) -> float:
    """Return Davies's approximation: the bound, with the length read off the observed path."""
    squared = law.to_squared(process)
    path = law.squared_law.stabilize(np.sign(squared) * np.sqrt(np.abs(squared)))
    speed = law.squared_law.mean_speed
    if not law.signed:
        speed *= law.tail_weight  # a chi-bar path moves only half of the time
    length = max(np.abs(np.diff(path)).sum() / speed, least_length)
    return Bound(law, np.array([length, 0.0])).tail(law.fold(process).max()).log_p


@dataclass(frozen=True)
class Bound:
    """The TOHM bound P(W > c) + length a(c), plus an area term for two scanned parameters."""

    law: LocalLaw
    lk_curvatures: Array  # length and area
    covariance: Array | None = None  # of the curvatures, where they are simulated
    n_sims: int = 0
    pieces: int = 1  # of the search; the process may start above c in each

    def _log_terms(self, c: Array) -> tuple[Array, Array, Array]:
        """Return the log of the bound before capping, that of a(c), and the weights of the curvatures."""
        law = self.law
        log_rate = np.log(law.tails) + law.law.log_upcrossing_rate(c)
        ratio = law.squared_law.ec_density_ratio(np.abs(law.to_squared(c)))
        loadings = np.stack([np.ones(c.shape), ratio], axis=-1)
        size = np.maximum(loadings @ self.lk_curvatures, _LEAST_SIZE)
        log_bound = np.logaddexp(np.log(self.pieces) + law.log_tail(c), log_rate + np.log(size))
        return log_bound, log_rate, loadings

    def tail(self, c: float) -> Estimate:
        """Return the bound at `c`."""
        log_p, log_rate, loadings = self._log_terms(np.array(c))
        if log_p >= 0 or self.covariance is None:
            return Estimate(min(float(log_p), 0.0), n_sims=self.n_sims)
        error = np.sqrt(loadings @ self.covariance @ loadings) * np.exp(log_rate - log_p)
        return Estimate(float(log_p), float(error), self.n_sims)

    def tails(self, thresholds: Iterable[float], averages: Averages | None = None) -> Tails:
        """Return the bound at each threshold. It says nothing of the average statistics."""
        return Tails([self.tail(c) for c in thresholds], None, self.critical_values())

    def critical_values(self) -> dict[str, float]:
        """Return the thresholds at which the bound equals the usual levels."""
        thresholds = self.thresholds(np.log([*LEVELS.values()]))
        return dict(zip(LEVELS, thresholds.tolist(), strict=True))

    def thresholds(self, log_levels: Array) -> Array:
        """Return the statistics at which the bound falls to these levels; infinite if it never does."""
        return solve_thresholds(self.law, lambda c: self._log_terms(c)[0], log_levels, 1e-9)


def solve_thresholds(
    law: LocalLaw, log_tail: Callable[[Array], Array], log_levels: Array, tolerance: float
) -> Array:
    """Invert a global tail, which is the local one times a trials factor that varies slowly."""

    def excess(log_trials: Array) -> Array:
        return log_levels - log_tail(law.threshold(log_levels - log_trials))

    start = -excess(np.zeros(len(log_levels)))
    log_trials = solve_increasing(excess, start, -1.0, _MOST_LOG_TRIALS, tolerance, slope=1.0)
    reached = log_trials < _MOST_LOG_TRIALS - 1
    return np.where(reached, law.threshold(log_levels - log_trials), np.inf)
