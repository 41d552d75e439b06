"""The likelihood of a histogram and of the simulation that gives its background (Barlow and Beeston, 1993).

Both are Poisson samples. Given the signal and the template's norm, each bin's background has a closed form.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special

from tohm_models._mixture.data.effective_counts import fit_norm
from tohm_models._mixture.data.spectrum import Sample
from tohm_models._mixture.likelihood.density_fit import tolerance_for
from tohm_models._mixture.likelihood.mixture import Component
from tohm_models._numerics.newton import ROUNDING, Maxima, Objective, Region, maximize
from tohm_models._typing import Array

_LOG_REACH = 40.0  # of the norm, from its value with no signal
_LONGEST_STEP = 2.0  # in the log of the norm, and in the signal as a multiple of the data
_MOST_CLIMBS = 8
_OTHER_ETAS = (0.15, 0.6)  # to start from, since a small simulation can give a second maximum
_TOTAL_TOLERANCE = 1e-12


class BinFit(NamedTuple):
    """Each bin at its best background."""

    background: Array
    means: Array
    surplus: Array  # count / mean - 1, which is the log-likelihood's slope in the bin's signal
    template_loss: Array  # half the deviance of the simulation
    loss: Array  # half that of both samples
    # Second derivatives of the log-likelihood, in the bin's signal and in the log of the norm.
    signal_signal: Array
    signal_norm: Array
    norm_norm: Array


@dataclass(frozen=True)
class NoisyBins:
    """The data's counts, and a template in the same units. A `signal` is a probability for each bin."""

    counts: Array
    heights: Array
    weights: Array  # of one simulated event

    @property
    def total(self) -> float:
        """The number of events in the data."""
        return float(self.counts.sum())

    @cached_property
    def norm(self) -> float:
        """The factor from the template to the data, with no signal."""
        return fit_norm(self.counts, self.heights, self.weights)

    @cached_property
    def null(self) -> BinFit:
        """The fit with no signal."""
        return self.at(np.zeros(len(self.counts)), 0.0)

    def asimov(self) -> "NoisyBins":
        """Return both samples as the fit with no signal expects them."""
        return replace(self, counts=self.null.background, heights=self.null.background / self.norm)

    def at(self, added: Array, log_norm: Array | float) -> BinFit:
        """Profile the background under `added` events in each bin; `log_norm` is relative to `norm`."""
        norm = self.norm * np.exp(log_norm)
        simulated = norm * self.heights
        odds = norm * self.weights  # the template's variance over the data's
        # The background solves b**2 - linear b - constant = 0; each sign of `linear` has its stable form.
        linear = (odds * self.counts + simulated) / (1 + odds) - added
        constant = added * simulated / (1 + odds)
        larger = (np.abs(linear) + np.sqrt(linear**2 + 4 * constant)) / 2
        background = np.where(linear > 0, larger, _ratio(constant, larger))
        means = background + added
        ratio = _ratio(self.counts, means)
        surplus = ratio - 1
        shift = np.maximum(-odds * surplus, -1)  # simulated / background - 1, without its rounding
        template_loss = background * _ratio(special.xlog1py(1 + shift, shift) - shift, odds)
        loss = special.kl_div(self.counts, means) + template_loss

        information = _ratio(ratio, means)
        cross = information * background
        own = background * (surplus - cross)
        freedom = _ratio(odds, odds * cross * background + simulated)  # the variance of log(background)
        kept = 1 + freedom * own
        curvatures = (freedom * cross**2 - information, -cross * kept, own * kept)
        return BinFit(background, means, surplus, template_loss, loss, *curvatures)

    def fit(self, signals: Array) -> Maxima:
        """Fit each signal. Solutions are eta and the log of the norm; values are gains over the null."""
        region = Region(np.eye(2), np.array([0, -_LOG_REACH]), np.array([1, _LOG_REACH]), _LONGEST_STEP)
        count = len(signals)
        best = Maxima(np.zeros((count, 2)), np.zeros(count), np.ones(count, dtype=bool))
        rising = np.flatnonzero(signals @ self.null.surplus > 0)
        rows = np.append(rising, np.tile(np.arange(count), len(_OTHER_ETAS)))
        etas = np.append(np.zeros(len(rising)), np.repeat(_OTHER_ETAS, count))
        starts = np.column_stack([etas, np.log1p(-etas)])
        found = self._maximize(partial(self._objective, signals[rows]), starts, region)
        best = best.with_rows(rising, found.take(slice(len(rising))))
        for first in range(len(rising), len(rows), count):
            other = found.take(slice(first, first + count))
            higher = np.flatnonzero(other.value > best.value + ROUNDING * self._tolerance)
            best = best.with_rows(higher, other.take(higher))
        return best

    def fit_held(self, signals: Array, yields: Array) -> Maxima:
        """Fit the log of the norm, with so many events of each signal."""

        def objective(x: Array, problems: Array) -> tuple[Array, Array, Array]:
            both = np.column_stack([yields[problems] / self.total, x])
            value, gradient, hessian = self._objective(signals, both, problems)
            return value, gradient[:, 1:], hessian[:, 1:, 1:]

        region = Region(np.eye(1), np.array([-_LOG_REACH]), np.array([_LOG_REACH]), _LONGEST_STEP)
        return self._maximize(objective, np.zeros((len(signals), 1)), region)

    def with_share(self, signal: Array, eta: float) -> BinFit:
        """Return the best fit, up to a factor, in which the signal is a share `eta` of the events."""
        if eta == 0:
            return self.null
        if eta == 1:
            return self.at(self.total * signal, -_LOG_REACH)

        def held(total: float) -> BinFit:
            log_norm = self.fit_held(signal[None], np.array([eta * total])).x[0, 0]
            return self.at(eta * total * signal, log_norm)

        def spare(total: float) -> float:
            return (1 - eta) * total - held(total).background.sum()

        # No fit has more background than there are events.
        return held(optimize.brentq(spare, 0, 2 * self.total / (1 - eta), rtol=_TOTAL_TOLERANCE))

    @cached_property
    def _tolerance(self) -> float:
        return tolerance_for(Sample(np.arange(len(self.counts)), self.counts))

    def _maximize(self, objective: Objective, start: Array, region: Region) -> Maxima:
        """Climb until a fresh start gains nothing.

        The curvature jumps where the signal fills an empty bin of the template, so one climb may stop short.
        """
        tolerance = self._tolerance
        found = maximize(objective, start, region, tolerance=tolerance)
        for _ in range(_MOST_CLIMBS):
            last = found
            found = maximize(objective, last.x, region, tolerance=tolerance)
            rose = found.value > last.value + ROUNDING * tolerance
            if not rose.any():
                break
        return found._replace(converged=(found.converged | last.converged) & ~rose)

    def _objective(self, signals: Array, x: Array, problems: Array) -> tuple[Array, Array, Array]:
        events = self.total * signals[problems]
        bins = self.at(x[:, :1] * events, x[:, 1:])
        value = (self.null.loss - bins.loss).sum(axis=1)
        gradient = (np.array([events, bins.background]) * bins.surplus).sum(axis=2)
        cross = events * bins.signal_norm
        hessian = np.array([[events**2 * bins.signal_signal, cross], [cross, bins.norm_norm]]).sum(axis=3)
        return value, gradient.T, hessian.T


def _ratio(top: Array, bottom: Array) -> Array:
    """Divide, with zero wherever a bin has nothing to divide by."""
    return top / np.where(bottom > 0, bottom, np.inf)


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
