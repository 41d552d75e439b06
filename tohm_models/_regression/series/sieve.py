"""Autoregressions for the bootstrap: fitted to residuals, and corrected for their bias."""

from collections.abc import Callable

import numpy as np
from scipy import signal

from tohm_models._numerics.arrays import TINY, transpose
from tohm_models._typing import Array

_ROUNDS = 4
_MOST_SIMULATED = 400  # series in each round
_LEAST_SIMULATED = 20
_SIMULATED_VALUES = 400_000  # a longer series has less bias, and a steadier estimate
_LARGEST_SIEVE_ROOT = 0.99


def polynomial(coefficients: Array) -> Array:
    """Return 1, -phi_1, -phi_2, ...: the filter that whitens the series."""
    return np.append(1.0, -coefficients)


def largest_root(coefficients: Array) -> float:
    """Return the rate at which a shock dies away; above 1 it explodes."""
    return float(np.abs(np.roots(polynomial(coefficients))).max(initial=0.0))


def damped(coefficients: Array, most: float) -> Array:
    """Shrink all roots alike, until the largest is at `most`."""
    shrinkage = most / max(largest_root(coefficients), most)
    return coefficients * shrinkage ** np.arange(1, len(coefficients) + 1)


def least_squares(series: Array, order: int) -> tuple[Array, Array]:
    """Regress each row on its own lags; return the coefficients and the mean squared innovations."""
    windows = np.lib.stride_tricks.sliding_window_view(series, order + 1, axis=-1)[..., ::-1]
    moments = transpose(windows) @ windows / windows.shape[-2]
    coefficients = (np.linalg.pinv(moments[..., 1:, 1:], hermitian=True) @ moments[..., 1:, :1])[..., 0]
    return coefficients, moments[..., 0, 0] - (coefficients * moments[..., 0, 1:]).sum(axis=-1)


def median_unbiased(
    estimate: Array,
    replicate: Callable[[Array, Array], Array],
    admissible: Callable[[Array], Array],
    rows: int,
    persistence: Array,
) -> Array:
    """Return the coefficients under which the typical estimate is the one observed.

    That is the median for the persistence, `coefficients @ persistence`, and the mean in other directions.
    `replicate(coefficients, signs)` estimates them again in a sample for each row of random signs.
    """
    count = int(np.clip(_SIMULATED_VALUES // rows, _LEAST_SIMULATED, _MOST_SIMULATED))
    # The same signs in every round and every call make this a function of the data alone.
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (count, rows))
    coefficients = admissible(estimate)
    for _ in range(_ROUNDS):
        shortfall = estimate - _centre(replicate(coefficients, signs), persistence)
        coefficients = admissible(coefficients + shortfall)
    return coefficients


def _centre(estimates: Array, persistence: Array) -> Array:
    """Move the mean to the median persistence. Medians by column would depend on how lags are written."""
    mean = estimates.mean(axis=0)
    deviations = (estimates - mean) @ persistence
    if not deviations.any():
        return mean
    return mean + np.median(deviations) * (deviations @ (estimates - mean)) / (deviations @ deviations)


def fit_sieve(residuals: Array, basis: Array) -> Array:
    """Return the autoregression of a regression's errors, from its residuals and basis in order of time."""
    order = _best_order(residuals)

    def replicate(coefficients: Array, signs: Array) -> Array:
        innovations = signal.lfilter(polynomial(coefficients), [1], residuals)
        errors = signal.lfilter([1], polynomial(coefficients), signs * innovations)
        return least_squares(errors - errors @ basis @ basis.T, order)[0]

    def admissible(coefficients: Array) -> Array:
        return damped(coefficients, _LARGEST_SIEVE_ROOT)

    estimate = least_squares(residuals, order)[0]
    return median_unbiased(estimate, replicate, admissible, len(residuals), np.ones(order))


def _best_order(residuals: Array) -> int:
    """Choose by Schwarz's criterion, from one lag up to Schwert's (1989) short rule."""
    most = max(int(4 * (len(residuals) / 100) ** 0.25), 1)
    count = len(residuals) - most
    orders = np.arange(1, most + 1)
    variances = np.array([least_squares(residuals[most - order :], order)[1] for order in orders.tolist()])
    return int(orders[np.argmin(count * np.log(np.maximum(variances, TINY)) + orders * np.log(count))])
