"""The exact likelihood of a regression with stationary Gaussian AR(p) errors.

With a = (1, -phi), the sum of squared innovations of a series e is the sum over i and j of a_i a_j e'Q_ij e,
where Q_ij pairs e[t + i] with e[t + j] (Box and Jenkins 1970, A7.5). So a fit needs the rows only for its
moments: the products of its columns under each Q_ij. These are held as (fits, lag pairs, columns, columns),
with the response last.
"""

from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, signal, sparse

from tohm_models._numerics.arrays import TINY, inverse_cholesky, transpose
from tohm_models._numerics.newton import Maxima, Region, maximize
from tohm_models._numerics.whiten import whiten
from tohm_models._regression.series.sieve import polynomial
from tohm_models._typing import Array

_PERSISTENT_START = 0.95  # the likelihood may have a second peak, near a unit root
_REACH = 0.5  # the longest step in a coefficient


@cache
def _pair_numbers(order: int) -> Array:
    """Return the number of the lag pair for every i and j."""
    first, second = np.triu_indices(order + 1)
    numbers = np.empty((order + 1, order + 1), dtype=int)
    numbers[first, second] = np.arange(len(first))
    numbers[second, first] = np.arange(len(first))
    return numbers


@cache
def _start_forms(order: int) -> Array:
    """Return the Q_ij of the first p values alone, by Gohberg and Semencul's formula."""
    forms = []
    for i, j in np.transpose(np.triu_indices(order + 1)).tolist():
        forward = np.eye(order, k=-i) @ np.eye(order, k=j)
        backward = np.eye(order, k=i - order) @ np.eye(order, k=order - j)
        forms.append((forward - backward + (forward - backward).T) / 2)
    return np.array(forms)


def _filters(phi: Array) -> Array:
    return np.concatenate([np.ones((*phi.shape[:-1], 1)), -phi], axis=-1)


def pair_weights(phi: Array) -> Array:
    """Return what each lag pair counts in the sum of squared innovations, for each row of `phi`."""
    filters = _filters(phi)
    first, second = np.triu_indices(filters.shape[-1])
    return filters[..., first] * filters[..., second] * np.where(first == second, 1, 2)


def by_lags(values: Array, order: int) -> Array:
    """Spread the second axis, of lag pairs, over two axes of lags."""
    return values[:, _pair_numbers(order)]


def start_precision(phi: Array) -> Array:
    """Return the inverse covariance of p successive values. It is positive only if they are stationary."""
    return np.tensordot(pair_weights(phi), _start_forms(phi.shape[-1]), 1)


def autocovariances(phi: Array) -> Array:
    """Return the covariance of p + 1 successive values, for innovations of variance one."""
    return np.linalg.inv(start_precision(np.append(phi, 0.0)))


def half_log_determinant(phi: Array) -> tuple[Array, Array, Array]:
    """Return that of the errors' precision, -inf unless stationary, with its two derivatives in phi."""
    count, order = phi.shape
    whitener, stationary = inverse_cholesky(start_precision(phi), 0.0)
    diagonal = np.where(stationary[:, None], np.einsum("pii->pi", whitener), np.inf)
    covariance = transpose(whitener) @ whitener
    forms = _start_forms(order)[_pair_numbers(order)]
    changes = covariance[:, None] @ np.tensordot(_filters(phi), forms[:, 1:], 1)
    direct = covariance.reshape(count, -1) @ forms[1:, 1:].reshape(order**2, -1).T
    hessian = direct.reshape(count, order, order) - 2 * np.einsum("piab,pjba->pij", changes, changes)
    return -np.log(diagonal).sum(axis=1), -np.einsum("piaa->pi", changes), hessian


class Series:
    """Rows that follow each other in time, in any order of storage, with errors of so many lags."""

    def __init__(self, times: Array, order: int) -> None:
        self.order = order
        self.rows = len(times)
        self._times = times  # numbered from zero
        self._in_time = np.argsort(times)

    @cached_property
    def forms(self) -> list[Any]:
        """The symmetric sparse matrix Q_ij of each lag pair."""
        forms = []
        for i, j in zip(*np.triu_indices(self.order + 1), strict=True):
            places = self._in_time[i : self.rows - j], self._in_time[j : self.rows - i]
            half = sparse.csr_array((np.full(len(places[0]), 0.5), places), (self.rows, self.rows))
            forms.append(half + half.T)
        return forms

    def precision(self, phi: Array) -> Any:
        """Return the sparse inverse covariance of the errors."""
        return sum(form * weight for weight, form in zip(pair_weights(phi), self.forms, strict=True))

    def apply(self, vectors: Array) -> Array:
        """Multiply each row of `vectors` by every Q_ij, as (lag pairs, vectors, rows)."""
        return np.array([(form @ vectors.T).T for form in self.forms])

    def moments(self, vectors: Array) -> Array:
        """Return the moments of one fit, whose columns are the rows of `vectors`."""
        return (self.apply(vectors) @ vectors.T)[None]

    def whiten(self, phi: Array, errors: Array) -> Array:
        """Turn the last axis into innovations of equal variance, each in its own row's place."""
        series = errors[..., self._in_time]
        innovations = series.copy()
        for lag, coefficient in enumerate(phi, 1):
            innovations[..., lag:] -= coefficient * series[..., :-lag]
        innovations[..., : self.order] = series[..., : self.order] @ _start_whitener(phi).T
        return innovations[..., self._times]

    def colour(self, phi: Array, innovations: Array) -> Array:
        """Return stationary errors, in the rows' order, from innovations in order of time."""
        start = innovations[..., : self.order] @ np.linalg.inv(_start_whitener(phi)).T
        shocks = innovations.copy()
        shocks[..., : self.order] = start @ np.triu(linalg.toeplitz(polynomial(phi)[:-1]))
        return signal.lfilter([1], polynomial(phi), shocks)[..., self._times]

    def in_time(self, values: Array) -> Array:
        """Put the last axis in order of time."""
        return values[..., self._in_time]


def _start_whitener(phi: Array) -> Array:
    """Return the lower triangle that turns the first p values into their prediction errors."""
    return np.linalg.cholesky(start_precision(phi)).T[::-1, ::-1]


class GLSFit(NamedTuple):
    """Generalised least squares at given AR coefficients, a row for each fit."""

    residual: Array  # the combination of the columns that is the residual, over the root of `squares`
    squares: Array  # of the innovations
    whitener: Array  # of the regressors


def regress(moments: Array, phi: Array) -> GLSFit:
    """Fit the last column by the others."""
    count, pairs, size, _ = moments.shape
    gram = pair_weights(phi)[:, None] @ moments.reshape(count, pairs, -1)
    whitener, regular = inverse_cholesky(gram.reshape(count, size, size), 0.0)
    squares = np.where(regular, whitener[:, -1, -1], np.nan) ** -2
    return GLSFit(whitener[:, -1], squares, whitener[:, :-1, :-1])


def _products(moments: Array, residual: Array) -> tuple[Array, Array]:
    """Return the residual's products under each Q_ij: with the columns, and with itself."""
    count, pairs, size, _ = moments.shape
    with_columns = (moments.reshape(count, -1, size) @ residual[..., None]).reshape(count, pairs, size)
    return with_columns, np.einsum("pkc,pc->pk", with_columns, residual)


def _derivatives(moments: Array, residual: Array, phi: Array, rows: int) -> tuple[Array, Array, Array, Array]:
    """Differentiate the log-likelihood in phi, at fixed coefficients and with the variance concentrated out.

    Return half the log determinant, the gradient, the Hessian, and each lag's pull on the coefficients.
    """
    order = phi.shape[1]
    filters = _filters(phi)
    with_columns, with_itself = _products(moments, residual)
    lagged = by_lags(with_itself, order)[:, 1:]
    slopes = np.einsum("pij,pj->pi", lagged, filters)
    pulls = 2 * np.einsum("pijc,pj->pic", by_lags(with_columns, order)[:, 1:, :, :-1], filters)
    value, gradient, hessian = half_log_determinant(phi)
    hessian = hessian + rows * (2 * slopes[:, :, None] * slopes[:, None] - lagged[..., 1:])
    return value, gradient + rows * slopes, hessian, pulls


def maximize_phi(moments: Array, start: Array, rows: int) -> Maxima:
    """Maximise each log-likelihood, less its constant, by Newton's method on its profile in phi."""

    def profile(phi: Array, fits: Array) -> tuple[Array, Array, Array]:
        some = moments if len(fits) == len(moments) else moments[fits]
        fit = regress(some, phi)
        value, gradient, hessian, pulls = _derivatives(some, fit.residual, phi, rows)
        moves = np.einsum("pac,pic->pia", fit.whitener, pulls)
        hessian += rows * np.einsum("pia,pja->pij", moves, moves)
        return value - rows / 2 * np.log(fit.squares), gradient, hessian

    return maximize(profile, start, Region.everywhere(start.shape[1], _REACH))


def yule_walker(moments: Array, order: int) -> Array:
    """Return stationary coefficients from the least-squares residuals. The regressors are orthonormal."""
    residual = -moments[:, 0, -1]
    residual[:, -1] = 1
    covariances = _products(moments[:, : order + 1], residual)[1]
    whitener = inverse_cholesky(covariances[:, linalg.toeplitz(np.arange(order))], 0.0)[0]
    return np.einsum("pai,pa->pi", whitener, np.einsum("paj,pj->pa", whitener, covariances[:, 1:]))


def maximize_again(found: Maxima, moments: Array, start: Array, fits: Array, rows: int) -> Maxima:
    """Try some of the fits from another start, and keep the higher peak."""
    if not len(fits):
        return found
    again = maximize_phi(moments[fits], start[fits], rows)
    higher = again.value > found.value[fits]
    return found.with_rows(fits[higher], again.take(higher))


def best_peak(moments: Array, series: Series) -> Maxima:
    """Climb from the residuals' own autocorrelation, and from near a unit root."""
    found = maximize_phi(moments, yule_walker(moments, series.order), series.rows)
    persistent = np.zeros_like(found.x)
    persistent[:, 0] = _PERSISTENT_START
    return maximize_again(found, moments, persistent, np.arange(len(moments)), series.rows)


class ARFit(NamedTuple):
    """One regression at the maximum of its likelihood."""

    coefficients: Array
    phi: Array
    errors: Array


def fit_regression(series: Series, design: Array, target: Array, start: Array | None = None) -> ARFit:
    """Fit one regression, with `start` as one more guess at phi."""
    basis, transform = whiten(design)
    plain = target @ basis
    residuals = target - basis @ plain
    length = np.linalg.norm(residuals)
    if not length:
        return ARFit(transform @ plain, np.zeros(series.order), residuals)
    moments = series.moments(np.vstack([basis.T, residuals / length]))
    found = best_peak(moments, series)
    if start is not None:
        found = maximize_again(found, moments, start[None], np.arange(1), series.rows)
    combination = regress(moments, found.x).residual[0]
    change = -length * combination[:-1] / combination[-1]
    return ARFit(transform @ (plain + change), found.x[0], residuals - basis @ change)


def loglikeobs(series: Series, phi: Array, errors: Array) -> Array:
    """Return each row's log density given the earlier ones, at the best variance; -inf unless stationary."""
    if not inverse_cholesky(start_precision(phi[None]), 0.0)[1][0]:
        return np.full(series.rows, -np.inf)
    squares = series.whiten(phi, errors) ** 2
    variance = max(squares.mean(), TINY)
    logs = -(np.log(2 * np.pi * variance) + squares / variance) / 2
    logs[series.in_time(np.arange(series.rows))[: series.order]] += np.log(np.diag(_start_whitener(phi)))
    return logs


def score(series: Series, phi: Array, errors: Array) -> tuple[Array, Array]:
    """Return the gradient of their sum in the rows' means, and in phi."""
    pulls = series.precision(phi) @ errors
    squares = pulls @ errors
    moments = series.moments(errors[None] / np.sqrt(squares))
    in_phi = _derivatives(moments, np.ones((1, 1)), phi[None], series.rows)[1][0]
    return pulls * series.rows / squares, in_phi


def covariance_root(series: Series, phi: Array, errors: Array, jacobian: Array) -> Array:
    """Return S with S S' the inverse observed information: on the parameters of `jacobian`, then on phi."""
    basis, transform = whiten(jacobian)
    count = basis.shape[1]
    length = max(np.linalg.norm(series.whiten(phi, errors)), 1e-150)
    moments = series.moments(np.vstack([basis.T, errors / length]))
    _, _, hessian, pulls = _derivatives(moments, np.eye(count + 1)[-1:], phi[None], series.rows)
    gram = np.tensordot(pair_weights(phi), moments[0, :, :-1, :-1], 1)
    information = np.block([[gram, pulls[0].T], [pulls[0], -hessian[0] / series.rows]]) * series.rows
    whitener, regular = inverse_cholesky(information[None], 0.0)
    if not regular[0]:  # a kink may peak at a corner; in expectation the two blocks are apart
        expected = linalg.block_diag(gram, autocovariances(phi)[1:, 1:]) * series.rows
        whitener = inverse_cholesky(expected[None], 0.0)[0]
    return linalg.block_diag(transform * length, np.eye(series.order)) @ whitener[0].T
