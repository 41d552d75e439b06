"""The evidence against each size and each place, from which an interval of any level is read."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from tohm_models._stored import Stored
from tohm_models._typing import Array


def to_sigmas(log_pvalues: Array | float) -> Array:
    """Return two-sided significances, along which a curve is nearly straight."""
    return -special.ndtri_exp(np.maximum(log_pvalues, -1e12) - np.log(2))


def _accepted(values: Array, sigmas: Array, alpha: float) -> tuple[Array, Array]:
    """Return the first and the last position of each run that the level accepts, and where it is crossed."""
    critical = to_sigmas(np.log(alpha))
    inside = np.concatenate([[False], sigmas <= critical, [False]])
    runs: Array = np.flatnonzero(np.diff(inside)).reshape(-1, 2) - [0, 1]
    beyond = np.clip(runs + np.array([-1, 1]), 0, len(values) - 1)
    rises = sigmas[beyond] - sigmas[runs]
    shares = np.divide(critical - sigmas[runs], rises, out=np.zeros(runs.shape), where=rises > 0)
    return runs, values[runs] + shares * (values[beyond] - values[runs])


@dataclass(frozen=True)
class SizeCurve(Stored, stored_as="size curve"):
    """The significance against each size. The field names are part of the stored format."""

    name: str
    estimate: float
    corrected: float
    sizes: Array  # ascending
    sigmas: Array

    @property
    def pvalue(self) -> float:
        """That of a size of zero; 0 if that lies beyond all that were tried."""
        if not self.sizes[0] <= 0 <= self.sizes[-1]:
            return 0.0
        return float(2 * special.ndtr(-np.interp(0.0, self.sizes, self.sigmas)))

    def interval(self, alpha: float, pvalue: float = np.nan) -> Array:
        """Return the span of the accepted sizes. A given `pvalue` decides whether it holds zero."""
        sizes, sigmas = self.sizes, self.sigmas
        if np.isnan(sigmas).any():
            return np.full(2, np.nan)
        if pvalue < alpha and self.estimate:
            own = sizes * self.estimate > 0
            at = 0 if self.estimate > 0 else own.sum()
            with np.errstate(divide="ignore"):
                at_zero = min(to_sigmas(np.log(pvalue)), max(sigmas.max(), to_sigmas(np.log(alpha)) + 1))
            sizes, sigmas = np.insert(sizes[own], at, 0.0), np.insert(sigmas[own], at, at_zero)
        ends = np.append(_accepted(sizes, sigmas, alpha)[1], [0.0] if pvalue >= alpha else [])
        return np.array([ends.min(initial=self.estimate), ends.max(initial=self.estimate)])


@dataclass(frozen=True)
class PlaceCurve(Stored, stored_as="place curve"):
    """The significance against each value of a scanned parameter. The field names are stored."""

    values: Array
    sigmas: Array
    ends: Array | None = None  # for steps: how far beyond each value the likelihood stays the same

    def pieces(self, alpha: float) -> Array:
        """Return the two ends of each stretch of accepted values."""
        runs, crossings = _accepted(self.values, self.sigmas, alpha)
        if self.ends is None:
            return crossings
        return np.column_stack([self.values[runs[:, 0]], self.ends[runs[:, 1]]])
