"""How far a process that moves in steps overshoots a threshold (Siegmund 1985)."""

from functools import cache

import numpy as np
from scipy import special

from tohm_models._numerics.arrays import TINY
from tohm_models._typing import Array

_DIRECTIONS = (np.arange(5) + 0.5) / 5
_EVEN = 1e-4  # keeps a beta law proper where all directions are alike
_MEAN_OVERSHOOT = 0.5826  # of a Gaussian random walk: -zeta(1/2) / sqrt(2 pi)
_SERIES_TERMS = np.arange(1, 60)
_SERIES_FROM = 0.5  # below this half step the series converges slowly, and the approximation holds


def relative_steps(angles: Array) -> Array:
    """Return quantiles of each step's length in the direction of a peak, over its mean; a row a quantile.

    Where regressors trend with x, the scores are rough in one direction alone. The squared length is
    taken as a beta law of the right mean and variance, weighted by itself, as excursions are.
    """
    columns = angles.shape[1]
    squares = angles**2 + TINY
    squares = squares / squares.max(axis=1, keepdims=True)
    mean = squares.mean(axis=1)
    variance = 2 * squares.var(axis=1) / (columns + 2)
    if columns == 1:
        return np.ones((1, len(angles)))
    total = mean * (1 - mean + _EVEN) / (variance + _EVEN**2) - 1
    shares = special.betaincinv(mean * total + 1, (1 - mean + _EVEN) * total, _DIRECTIONS[:, None])
    return np.sqrt(shares / mean)


def siegmund_nu(x: Array) -> Array:
    """Return the share of a diffusion's excursions that a walk sees, if its steps times the level are `x`."""
    half = np.maximum(x, 1e-9) / 2
    series = np.exp(-2 * np.interp(half, *_series())) / (2 * half**2)
    return np.where(half < _SERIES_FROM, np.exp(-2 * _MEAN_OVERSHOOT * half), series)


@cache
def _series() -> tuple[Array, Array]:
    """Tabulate the sum over n of Phi(-half sqrt(n)) / n, out to where it vanishes."""
    halves = np.geomspace(_SERIES_FROM, 8, 600)
    return halves, (special.ndtr(-halves[:, None] * np.sqrt(_SERIES_TERMS)) / _SERIES_TERMS).sum(axis=1)
