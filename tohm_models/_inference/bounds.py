"""Closed-form global p-values, all in logs and capped at one."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from tohm_models._inference.estimate import LEVELS, Estimate
from tohm_models._inference.laws import Marginal
from tohm_models._typing import Array


def log_bonferroni(marginal: Marginal, c: float, n_points: int) -> float:
    """Return the number of sub-tests times the local p-value."""
    return min(float(marginal.log_tail(c)) + np.log(n_points), 0.0)


def log_davies(marginal: Marginal, process: Array) -> float:
    """Return Davies's approximation: the bound, with the length read off the observed path."""
    root = marginal.to_squared(process)
    path = marginal.radius.stabilize(np.sign(root) * np.sqrt(np.abs(root)))
    # A chi-bar path moves only half of the time.
    speed = marginal.radius.mean_speed * (1 if marginal.signed else marginal.share)
    length = np.abs(np.diff(path)).sum() / speed
    return Bound(marginal, np.array([length, 0.0])).tail(marginal.fold(process).max()).log_p


@dataclass(frozen=True)
class Bound:
    """The TOHM bound P(W > c) + length a(c), plus an area term for two scanned parameters."""

    marginal: Marginal
    measures: Array  # length and area
    covariance: Array | None = None  # of simulated measures
    n_sims: int = 0

    def tail(self, c: float) -> Estimate:
        """Return the bound at `c`."""
        log_local = float(self.marginal.log_tail(c))
        log_rate = np.log(self.marginal.tails) + float(self.marginal.law.log_upcrossing_rate(c))
        loadings = np.array([1.0, self.marginal.radius.area_factor(np.abs(self.marginal.to_squared(c)))])
        size = max(float(loadings @ self.measures), 1e-300)
        log_p = float(np.logaddexp(log_local, log_rate + np.log(size)))
        if log_p >= 0 or self.covariance is None:
            return Estimate(min(log_p, 0.0), n_sims=self.n_sims)
        error = np.sqrt(loadings @ self.covariance @ loadings) * np.exp(log_rate - log_p)
        return Estimate(log_p, float(error), self.n_sims)

    def critical_values(self) -> dict[str, float]:
        """Return the thresholds at which the bound equals the usual levels."""
        return {label: self.threshold(np.log(level)) for label, level in LEVELS.items()}

    def threshold(self, log_level: float) -> float:
        """Return the statistic at which the log of the bound is `log_level`."""

        def excess(c: float) -> float:
            return self.tail(c).log_p - log_level

        low = float(self.marginal.threshold(log_level + 0.1))
        for depth in (12, 48, 200):
            high = float(self.marginal.threshold(log_level - depth))
            if excess(high) < 0:
                return float(optimize.brentq(excess, low, high, rtol=1e-10))
        return np.inf  # with one residual degree of freedom the bound never falls
