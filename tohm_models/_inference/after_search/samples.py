"""Samples of the limiting score process around any effect. They are the same on every call."""

from functools import cache
from typing import NamedTuple

import numpy as np

from tohm_models._inference.after_search.scores import ScoreProcess
from tohm_models._inference.limit.paths import Paths
from tohm_models._numerics.arrays import TINY
from tohm_models._typing import Array

_DRAWS = 2000
_FEWER_DRAWS = 1000  # with several columns, and for the place
_LEAST_BEYOND = 10  # draws; further out, a tail is carried on as a chi-square's


class Peaks(NamedTuple):
    """For each sample, the highest score at the places that were left out."""

    z: Array  # (samples, columns)
    like: Array  # a place with a like standard error


class Samples:
    """The noise of the scores, as (columns, places, samples), and its highest peak between the places."""

    def __init__(self, scores: ScoreProcess) -> None:
        self.scores = scores
        count, columns = scores.z.shape
        self._shapes = scores.correlation.reshape(count, columns, count, columns)
        size = _DRAWS if columns == 1 else _FEWER_DRAWS
        rng = np.random.default_rng(0)
        self._variances = np.ones(size) if scores.df == np.inf else rng.chisquare(scores.df, size) / scores.df
        correlation = scores.correlation if scores.noise is None else scores.noise.correlation
        paths = Paths(correlation, np.ones(len(correlation)), np.inf).draw(rng, size)[0]
        noise = paths.reshape(size, count, columns).T
        between = self._peaks_between(noise)
        if scores.noise is not None:
            noise = np.einsum("pab,bps->aps", scores.noise.roots, noise)
            between = between._replace(z=np.einsum("sab,sb->sa", scores.noise.roots[between.like], between.z))
        self.noise = np.ascontiguousarray(noise, dtype=np.float32)
        self.between = between
        self._between_heights = (between.z**2).sum(axis=1)

    def _peaks_between(self, noise: Array) -> Peaks:
        """Stand one more peak in for all other places, so that the 5 % point is that of the whole search.

        A maximum's tail falls as exp(-c / 2), so that of m more searches lies 2 log(m) higher.
        """
        z = self.allowed(np.roll(noise, 1, axis=2))
        heights = (z**2).sum(axis=0)
        like = heights.argmax(axis=0)
        tops = heights.max(axis=0)
        shortfall = self.scores.critical - np.quantile(tops, 0.95)
        rise = 2 * np.log(np.expm1(shortfall / 2)) if shortfall > 0 else -np.inf
        stretch = np.sqrt(np.maximum(tops + rise, 0) / np.maximum(tops, 1e-30))
        return Peaks((z[:, like, np.arange(len(like))] * stretch).T, like)

    def allowed(self, z: Array) -> Array:
        """Put scores of a sign that the effect cannot have to zero, as the fit does."""
        side = self.scores.side
        return z if not side else np.maximum(z, 0) if side > 0 else np.minimum(z, 0)

    def signal(self, place: int, z: Array) -> Array:
        """Return the scores' means under an effect at `place`, where they are `z`."""
        return (self._shapes[:, :, place] @ z).T[..., None].astype(np.float32)

    def residuals(self, place: int) -> Array:
        """Return the noise, less what a fit at `place` takes for an effect."""
        shape = self._shapes[:, :, place].astype(np.float32).swapaxes(0, 1)
        noise = self.noise[..., :_FEWER_DRAWS]
        return noise - shape @ noise[:, place]

    def noise_factor(self, inflation: float, directions: Array) -> float:
        """Return what brings the noise, along some directions at the best place, to the fit's `inflation`.

        The noise is measured by the null's residuals, which still hold the effect, and the fit's residuals
        have lost the noise that was taken for one. So as much is put back as noise alone could have given.
        """
        scores = self.scores
        if scores.noise is None:
            return 1.0
        of_null = ((directions @ scores.noise.roots[scores.best]) ** 2).sum() / len(directions) + TINY
        of_fit = inflation**2
        by_chance = np.fmin(scores.critical * of_fit / (scores.heights[scores.best] + TINY), 1)
        return float(np.sqrt(of_fit / of_null + by_chance * max(1 - of_fit / of_null, 0)))

    def maxima(self, z: Array, factor: float) -> Array:
        """Return the statistic of each sample of scores, whose noise was scaled by `factor`."""
        z = self.allowed(z)
        heights = np.einsum("cps,cps->ps", z, z).max(axis=0)
        return np.maximum(heights, factor**2 * self._between_heights[: len(heights)])

    def log_tail(self, excesses: Array, observed: float, variance: float) -> float:
        """Return the log of the share of samples whose excess, with an estimated variance, is as large."""
        falling = -np.sort(-excesses / self._variances[: len(excesses)])[_LEAST_BEYOND - 1 :]
        log_shares = _log_shares(len(excesses))
        if observed > falling[0]:
            return float(log_shares[0] - (observed - falling[0]) / (2 * variance))
        return float(np.interp(-observed, -falling, log_shares)) if observed > 0 else 0.0


@cache
def _log_shares(count: int) -> Array:
    return np.log(np.arange(_LEAST_BEYOND, count + 1) / count)
