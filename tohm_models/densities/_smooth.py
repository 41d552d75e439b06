"""Smooth continuum shapes."""

import numpy as np
from scipy import special

from tohm_models._checks import check_count
from tohm_models._numerics.arrays import log_difference
from tohm_models._numerics.quadrature import Domain
from tohm_models._typing import Array
from tohm_models.densities._base import Density, moments

_SMALLEST_RATE = 1e-300  # stands for zero, where the integral is 0 / 0
_CUT_OFF = 7.8  # of the annihilation spectrum, in units of y / theta
_LARGEST_THETA = 1e8  # in units of the data's centre
_LARGEST_SIGMA = 1000


def log_exponential_mass(edges: Array, rate: Array) -> Array:
    """Return the log integral of exp(-rate u) between edges that may be infinite."""
    width = np.diff(edges)
    size = np.maximum(np.abs(rate), _SMALLEST_RATE)
    log_peak = np.where(rate >= 0, -size * edges[..., :-1], size * edges[..., 1:])
    return np.log(-np.expm1(-size * width) / size) + log_peak


def log_ratio(y: Array, domain: Domain) -> Array:
    """Return log(y / centre), accurately even where all values are close to the centre."""
    near = np.abs(y - domain.centre) < domain.centre / 2
    return np.where(near, np.log1p((y - domain.centre) / domain.centre), np.log(y / domain.centre))


class PowerLaw(Density, stored_as="PowerLaw"):
    """A Pareto shape, proportional to ``y ** -(phi + 1)``, with parameter ``phi``.

    The support must start above zero. Where it is unbounded, ``phi`` is positive.

    Examples
    --------
    >>> from tohm_models.densities import PowerLaw
    >>> PowerLaw().param_names
    ('phi',)
    """

    param_names = ("phi",)
    _has_mass = True
    _needs_positive = True
    _is_log_linear = True

    def _log_kernel(self, y: Array, params: Array, domain: Domain) -> Array:
        return (-1 - params) * log_ratio(y, domain)

    def _log_mass(self, edges: Array, params: Array, domain: Domain) -> Array:
        return log_exponential_mass(log_ratio(edges, domain), params) + np.log(domain.centre)

    def _start(self, y: Array, weights: Array, domain: Domain) -> Array:
        if domain.low == 0:
            return np.array([-1.0])
        mean_log, _ = moments(np.log1p((y - domain.low) / domain.low), weights)
        return np.array([1 / mean_log])

    def _bounds(self, domain: Domain) -> tuple[Array, Array]:
        lower = 0 if domain.high == np.inf else -np.inf
        upper = 0 if domain.low == 0 else np.inf
        return np.array([lower]), np.array([upper])


class Exponential(Density, stored_as="Exponential"):
    """Proportional to ``exp(-rate * y)``, with parameter ``rate``. On a bounded support it may rise.

    Examples
    --------
    >>> from tohm_models.densities import Exponential
    >>> Exponential().param_names
    ('rate',)
    """

    param_names = ("rate",)
    _has_mass = True
    _is_log_linear = True

    def _log_kernel(self, y: Array, params: Array, domain: Domain) -> Array:
        return params * (domain.centre - y)

    def _log_mass(self, edges: Array, params: Array, domain: Domain) -> Array:
        return log_exponential_mass(edges - domain.centre, params)

    def _start(self, y: Array, weights: Array, domain: Domain) -> Array:
        end = domain.low if np.isfinite(domain.low) else domain.high
        mean, _ = moments(y - end, weights)
        return np.array([1.0 if np.isinf(mean) else 1 / mean])

    def _bounds(self, domain: Domain) -> tuple[Array, Array]:
        lower = 0 if domain.high == np.inf else -np.inf
        upper = 0 if domain.low == -np.inf else np.inf
        return np.array([lower]), np.array([upper])


class DarkMatter(Density, stored_as="DarkMatter"):
    """The annihilation spectrum ``y ** -1.5 * exp(-7.8 * y / theta)``, with parameter ``theta``.

    The support must start above zero.

    Examples
    --------
    >>> from tohm_models.densities import DarkMatter
    >>> DarkMatter().param_names
    ('theta',)
    """

    param_names = ("theta",)
    _has_floors = True
    _needs_positive = True
    _is_log_linear = True

    def _log_kernel(self, y: Array, params: Array, domain: Domain) -> Array:
        return _CUT_OFF / params * (domain.low - y) - 1.5 * log_ratio(y, domain)

    def _start(self, y: Array, weights: Array, domain: Domain) -> Array:
        mean, _ = moments(y - domain.low, weights)
        return np.array([15 * mean])  # a cut-off at about twice the mean

    def _bounds(self, domain: Domain) -> tuple[Array, Array]:
        return np.zeros(1), np.full(1, np.inf)

    def _to_free(self, params: Array, domain: Domain) -> Array:
        return 1 / params

    def _from_free(self, free: Array, domain: Domain) -> Array:
        return 1 / free

    def _free_bounds(self, domain: Domain) -> tuple[Array, Array]:
        # Heavy-tailed data send theta to infinity; stop where the cut-off no longer matters.
        return np.array([1 / _LARGEST_THETA / domain.centre]), np.full(1, np.inf)


class LogNormal(Density, stored_as="LogNormal"):
    """A shape whose logarithm is normal, with parameters ``mu`` and ``sigma``.

    A truncated lognormal tends to a power law as ``sigma`` grows. Fits to data that prefer the
    power law stop at ``sigma`` = 1,000.

    Examples
    --------
    >>> from tohm_models.densities import LogNormal
    >>> LogNormal().param_names
    ('mu', 'sigma')
    """

    param_names = ("mu", "sigma")
    _has_floors = True
    _has_mass = True
    _needs_positive = True
    _is_log_linear = True

    def _log_kernel(self, y: Array, params: Array, domain: Domain) -> Array:
        u = log_ratio(y, domain)
        slope, curvature = self._to_free(params, domain).T[:, :, None]
        return np.where(y > 0, u * (slope - 1 - curvature * u), -np.inf)

    def _log_mass(self, edges: Array, params: Array, domain: Domain) -> Array:
        u = log_ratio(edges, domain)
        slope, curvature = self._to_free(params, domain).T[:, :, None]
        sigma = params[:, 1:]
        z = u / sigma - slope * sigma
        # The mass beyond each edge, away from the mode, without the huge factor exp(mu^2 / 2 sigma^2).
        scaled_tail = special.erfcx(np.abs(z) / 2**0.5) / 2
        beyond = np.where(np.isinf(u), -np.inf, u * (slope - curvature * u) + np.log(scaled_tail))
        first = beyond[:, :-1]
        second = beyond[:, 1:]
        across = log_difference((slope * sigma) ** 2 / 2, np.logaddexp(first, second))
        aside = log_difference(np.maximum(first, second), np.minimum(first, second))
        holds_mode = (z[:, :-1] < 0) & (z[:, 1:] > 0)
        return np.where(holds_mode, across, aside) + np.log(sigma * domain.centre * np.sqrt(2 * np.pi))

    def _start(self, y: Array, weights: Array, domain: Domain) -> Array:
        return np.array(moments(np.log(y[y > 0]), weights[y > 0]))

    def _bounds(self, domain: Domain) -> tuple[Array, Array]:
        return np.array([-np.inf, 0]), np.full(2, np.inf)

    def _to_free(self, params: Array, domain: Domain) -> Array:
        precision = params[..., 1] ** -2.0
        return np.stack([(params[..., 0] - np.log(domain.centre)) * precision, precision / 2], axis=-1)

    def _from_free(self, free: Array, domain: Domain) -> Array:
        variance = 0.5 / free[..., 1]
        return np.stack([np.log(domain.centre) + free[..., 0] * variance, np.sqrt(variance)], axis=-1)

    def _free_bounds(self, domain: Domain) -> tuple[Array, Array]:
        return np.array([-np.inf, 0.5 / _LARGEST_SIGMA**2]), np.full(2, np.inf)


class ExpPolynomial(Density, stored_as="ExpPolynomial"):
    """Proportional to ``exp(c1 * x + c2 * x**2 + ...)``, with parameters ``c1``, ``c2``, ...

    On a bounded support, ``x`` is y rescaled to run from 0 to 1. Otherwise it is y less the
    support's finite end, if there is one.

    Parameters
    ----------
    degree : int
        The highest power, up to 10. Degree 0 is the uniform density.

    Examples
    --------
    >>> from tohm_models.densities import ExpPolynomial
    >>> ExpPolynomial(2).param_names
    ('c1', 'c2')
    """

    _settings = ("degree",)
    _is_log_linear = True

    def __init__(self, degree: int) -> None:
        self.degree = check_count("degree", degree, 0, 10)
        self.param_names = tuple(f"c{power}" for power in range(1, self.degree + 1))

    @staticmethod
    def _rescale(y: Array, domain: Domain) -> Array:
        width = domain.high - domain.low
        origin = next((end for end in (domain.low, domain.high) if np.isfinite(end)), 0.0)
        return (y - origin) / (width if np.isfinite(width) else 1)

    def _log_kernel(self, y: Array, params: Array, domain: Domain) -> Array:
        x = self._rescale(y, domain)
        total = np.zeros((len(params), len(y)))
        for coefficient in params.T[::-1]:
            total = (total + coefficient[:, None]) * x
        return total

    def _start(self, y: Array, weights: Array, domain: Domain) -> Array:
        start: Array = np.zeros(self.degree)
        if self.degree and np.isinf(domain.high - domain.low):
            # -((x - mean) / (2 sd))^degree, which decays toward the open end.
            mean, sd = moments(self._rescale(y, domain), weights)
            sign = -1 if domain.high == np.inf else 1
            standardized = np.polynomial.Polynomial(np.array([sign * mean, -sign]) / (2 * sd))
            start = -(standardized**self.degree).coef[1:]
        return start

    def _bounds(self, domain: Domain) -> tuple[Array, Array]:
        lower, upper = super()._bounds(domain)
        if self.degree == 0:
            return lower, upper
        # The highest power must decay toward an open end.
        if domain.high == np.inf or (domain.low == -np.inf and self.degree % 2 == 0):
            upper[-1] = 0
        elif domain.low == -np.inf:
            lower[-1] = 0
        return lower, upper
