"""The parametric bootstrap under AR errors, and the alternatives that lead it into the tail."""

from functools import partial

import numpy as np

from tohm_models._breaks.scan.sampling.proposals import DefensiveMixture, _effects
from tohm_models._breaks.scan.sampling.samplers import Sampler, batch_size
from tohm_models._breaks.scan.subtests.ar import ARSubtests
from tohm_models._numerics.arrays import inverse_cholesky, log_sum_exp, transpose
from tohm_models._regression.data import RegressionData
from tohm_models._regression.series import ar_errors as ar
from tohm_models._typing import Array

_HALVINGS = 16


class ARSampler(Sampler):
    """Stationary Gaussian errors, with the null's AR coefficients and innovations of variance one."""

    _subtests: ARSubtests

    def __init__(self, subtests: ARSubtests) -> None:
        super().__init__(subtests)
        self.batch = batch_size(subtests, len(subtests.series.forms))
        self.work += 40.0 * subtests.series.rows
        self._spread = np.sqrt(subtests.null.scale(subtests.null.estimate))

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        """Return errors, a row each."""
        series = self._subtests.series
        errors = series.colour(self._subtests.phi, rng.standard_normal((size, series.rows)))
        return errors + self._weighted_signal() / self._spread

    def data_of(self, sample: Array) -> RegressionData:
        """Add the errors to the null's fit."""
        return self._with_errors(sample * self._spread)

    def proposal(self, level: float, points: Array) -> DefensiveMixture:
        """Return breaks at these grid points whose expected statistic is near `level`."""
        return DefensiveMixture(partial(ARTilt, self._subtests, points), level, exact=False)


class ARTilt:
    """Breaks, each with the errors that leave the series the null's autocovariances.

    A null sample with a large statistic shows a break and less persistence about it. A shift alone would
    seldom draw those. The densities are those of what the regressors leave, which is all that the scan
    sees; the rest would only add noise to the weights. The alternatives are held as (points, effects, ...).
    """

    def __init__(self, subtests: ARSubtests, points: Array, level: float) -> None:
        self._subtests = subtests
        self._points = points
        rows = subtests.series.rows
        size = subtests.projection.term.size
        moments = subtests.lagged.of_columns(points)
        whitener = inverse_cholesky(np.tensordot(moments, ar.pair_weights(subtests.phi), (1, 0)), 0.0)[0]
        units = _effects(subtests.law, len(points), size, rows) @ whitener[:, -size:]
        own = np.einsum("pea,pkab,peb->pek", units, moments, units, optimize=True)
        squares, phi, variances = _match(subtests.phi, own.reshape(-1, own.shape[2]), level / rows)
        squares = rows * squares.reshape(*own.shape[:2], 1)
        self._means = np.sqrt(squares) * units  # as combinations of the columns
        self._phi = phi.reshape(*own.shape[:2], -1)
        self._variances = variances.reshape(own.shape[:2])
        self._weights = ar.pair_weights(self._phi) / self._variances[..., None]
        determinants = ar.half_log_determinant(phi)[0] - ar.half_log_determinant(subtests.phi[None])[0]
        self._constants = (determinants - rows / 2 * np.log(variances)).reshape(own.shape[:2])
        self._constants -= (self._weights * own * squares).sum(axis=2) / 2
        count = subtests.projection.null.basis.shape[1]
        inner = moments[0, :, :count, :count]
        self._whiteners = inverse_cholesky(np.tensordot(self._weights, inner, 1), 0.0)[0]
        self._null_whitener = whitener[0, :count, :count]
        self._constants += np.log(np.einsum("peii->pei", self._whiteners)).sum(axis=2)
        self._constants -= np.log(np.diag(self._null_whitener)).sum()
        self._centres = np.einsum(
            "pek,pkab,peb->pea", self._weights, moments[:, :, :count], self._means, optimize=True
        )

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        """Return draws from random alternatives, a row each."""
        series = self._subtests.series
        projection = self._subtests.projection
        chosen = np.unravel_index(rng.integers(self._variances.size, size=size), self._variances.shape)
        shocks = rng.standard_normal((size, series.rows)) * np.sqrt(self._variances[chosen])[:, None]
        errors = np.array([series.colour(*pair) for pair in zip(self._phi[chosen], shocks, strict=True)])
        regressors, added = np.split(self._means[chosen], [projection.null.basis.shape[1]], axis=1)
        breaks = added[:, None] @ projection.directions(self._points[chosen[0]])
        return errors + regressors @ projection.null.basis.T + breaks[:, 0]

    def log_ratio(self, values: Array) -> Array:
        """Return the log of the alternatives' mean density over the null's."""
        sums = self._subtests.lagged.of_samples(values)
        count = len(values)
        regressors = np.broadcast_to(sums.regressors, (len(self._points), *sums.regressors.shape))
        cross = np.concatenate([regressors, sums.added[:, self._points].swapaxes(0, 1)], axis=3)
        pulls = (self._weights[..., None] * self._means[:, :, None]).reshape(*self._variances.shape, -1)
        logs = pulls @ transpose(cross.reshape(len(pulls), count, -1))
        logs -= (self._weights - ar.pair_weights(self._subtests.phi)) @ sums.own.T / 2
        logs += self._constants[..., None]
        pulled = np.tensordot(self._weights, sums.regressors, (2, 1)) - self._centres[:, :, None]
        logs += ((pulled @ transpose(self._whiteners)) ** 2).sum(axis=3) / 2
        explained = ar.pair_weights(self._subtests.phi) @ sums.regressors @ self._null_whitener.T
        logs -= (explained**2).sum(axis=1) / 2
        return log_sum_exp(logs.reshape(-1, count).T) - np.log(self._variances.size)


def _match(phi: Array, own: Array, level: float) -> tuple[Array, Array, Array]:
    """Size each break, whose moments are `own`, to give a likelihood ratio of `level` for each row.

    Return its squared size for each row, and the errors' coefficients and innovation variance.
    """
    # With the present value last, the last row of a whitener is the autoregression.
    lagged = ar.by_lags(own, len(phi))[:, ::-1, ::-1]
    whole = ar.autocovariances(phi)

    def errors(squares: Array) -> tuple[Array, Array, Array]:
        whitener, regular = inverse_cholesky(whole - squares[:, None, None] * lagged, 0.0)
        pivots = np.where(regular, whitener[:, -1, -1], 1.0)
        coefficients = -whitener[:, -1, -2::-1] / pivots[:, None]
        stationary = inverse_cholesky(ar.start_precision(coefficients), 0.0)[1]
        return coefficients, pivots**-2, regular & stationary

    squares = np.zeros(len(own))
    for step in -np.expm1(-level) / 2.0 ** np.arange(1, _HALVINGS + 1):
        _, variances, valid = errors(squares + step)
        squares += np.where(valid & (variances > np.exp(-level)), step, 0.0)
    return squares, *errors(squares)[:2]
