"""A noisy template and a signal at given parameters, with each bin's background profiled."""

import numpy as np
from scipy import linalg, special

from tohm_models._mixture.likelihood.barlow_beeston import NoisyBins
from tohm_models._mixture.likelihood.mixture import Component
from tohm_models._typing import Array


class NoisyMixture:
    """The likelihood given the number of events, as for any other mixture."""

    def __init__(self, bins: NoisyBins, eta: float, signal: Component) -> None:
        self._bins = bins
        self._eta = eta
        self._signal = signal
        self._numbers = np.arange(len(bins.counts))
        self._shape = np.exp(np.fmax(signal.log_prob(self._numbers), -np.inf))
        possible = 0 <= eta <= 1
        self._fit = bins.with_share(self._shape, eta) if possible else bins.at(self._shape, np.nan)
        self._total = self._fit.means.sum()

    @property
    def means(self) -> Array:
        """The fitted count in each bin."""
        return self._fit.means * (self._bins.total / self._total)

    def loglikeobs(self) -> Array:
        """Return each bin's count times its log-probability, less half the deviance of its simulation."""
        return special.xlogy(self._bins.counts, self._fit.means / self._total) - self._fit.template_loss

    def pulls(self) -> Array:
        """Return the signed roots of the deviances of both samples together."""
        loss = special.kl_div(self._bins.counts, self.means) + self._fit.template_loss
        return np.sign(self._bins.counts - self.means) * np.sqrt(2 * np.maximum(loss, 0))

    def derivatives(self) -> tuple[Array, Array, Array]:
        """Return the score and Hessian along the rows of a basis, and that basis.

        The log-likelihood is the extended one less the Poisson term of the total, at the point where
        that difference is stationary in the logs of the total and of the norm.
        """
        fit = self._fit
        eta = self._eta
        events = self._total * self._shape
        scores, curvature = self._signal.derivatives(self._numbers, eta * events * fit.surplus)
        # Of each bin's signal: in eta, in the signal's parameters, and in the log of the total.
        slopes = np.vstack([events, eta * events * scores, eta * events])
        score = slopes @ fit.surplus
        bends = np.zeros((len(slopes), len(slopes)))
        bends[1:-1, 1:-1] = curvature
        bends[0, 1:-1] = bends[1:-1, 0] = scores @ (events * fit.surplus)
        bends[-1] = bends[:, -1] = score
        bends[-1, -1] += self._total
        bends += (slopes * fit.signal_signal) @ slopes.T
        cross = (slopes @ fit.signal_norm)[:, None]
        full = np.block([[bends, cross], [cross.T, fit.norm_norm.sum()]])
        hessian = full[:-2, :-2] - full[:-2, -2:] @ np.linalg.pinv(full[-2:, -2:]) @ full[-2:, :-2]
        return score[:-1], hessian, linalg.block_diag(1.0, self._signal.stencil.region.basis)
