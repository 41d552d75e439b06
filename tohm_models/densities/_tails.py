"""The usual rivals of a power law (Clauset, Shalizi and Newman, 2009). Each has it as a limit."""

import numpy as np

from tohm_models._numerics.quadrature import Domain
from tohm_models._typing import Array
from tohm_models.densities._base import Density, moments
from tohm_models.densities._smooth import log_ratio

_LEAST_RATE = 1e-8  # over the data's centre; a cut-off that far out no longer matters
_LEAST_BETA = 0.05  # below this, the scale soon underflows
_LEAST_HAZARD = 1e-6


class CutoffPowerLaw(Density, stored_as="CutoffPowerLaw"):
    """Proportional to ``y ** -(phi + 1) * exp(-rate * y)``, with parameters ``phi`` and ``rate``.

    Fits to data with no cut-off stop at a ``rate`` of 1e-8 over their median. Where the support
    starts at zero, ``phi`` is negative.

    Examples
    --------
    >>> from tohm_models.densities import CutoffPowerLaw
    >>> CutoffPowerLaw().param_names
    ('phi', 'rate')
    """

    param_names = ("phi", "rate")
    _needs_positive = True
    _is_log_linear = True
    _has_floors = True

    def _log_kernel(self, y: Array, params: Array, domain: Domain) -> Array:
        phi, rate = params.T[:, :, None]
        return (-1 - phi) * log_ratio(y, domain) + rate * (domain.centre - y)

    def _start(self, y: Array, weights: Array, domain: Domain) -> Array:
        mean, sd = moments(y, weights)
        if domain.low == 0:  # a gamma distribution
            return np.array([-((mean / sd) ** 2), mean / sd**2])
        # The power and the cut-off each explain half of the fall.
        mean_log, _ = moments(np.log1p((y - domain.low) / domain.low), weights)
        return np.array([0.5 / mean_log, 0.5 / (mean - domain.low + sd)])

    def _bounds(self, domain: Domain) -> tuple[Array, Array]:
        return np.array([-np.inf, 0]), np.array([0 if domain.low == 0 else np.inf, np.inf])

    def _free_bounds(self, domain: Domain) -> tuple[Array, Array]:
        return np.array([-np.inf, _LEAST_RATE / domain.centre]), self._bounds(domain)[1]


class StretchedExponential(Density, stored_as="StretchedExponential"):
    """Weibull's shape, ``y ** (beta - 1) * exp(-(y / scale) ** beta)``, with ``scale`` and ``beta``.

    It tends to a power law as ``beta`` falls. Fits to data that prefer the power law stop at
    ``beta`` = 0.05, with a warning if going further would raise the likelihood.

    Examples
    --------
    >>> from tohm_models.densities import StretchedExponential
    >>> StretchedExponential().param_names
    ('scale', 'beta')
    """

    param_names = ("scale", "beta")
    _has_mass = True
    _has_floors = True
    _needs_positive = True

    def _cumulative_hazard(self, u: Array, params: Array, domain: Domain) -> Array:
        """Return (y / scale) ** beta, less its value at the centre, for u = log(y / centre)."""
        scale, beta = params.T[:, :, None]
        return (domain.centre / scale) ** beta * np.expm1(beta * u)

    def _log_kernel(self, y: Array, params: Array, domain: Domain) -> Array:
        u = log_ratio(y, domain)
        power = params[:, 1:] - 1
        return np.where(power == 0, 0, power * u) - self._cumulative_hazard(u, params, domain)

    def _log_mass(self, edges: Array, params: Array, domain: Domain) -> Array:
        cumulative = self._cumulative_hazard(log_ratio(edges, domain), params, domain)
        hazard = self._to_free(params, domain)[:, :1]
        return np.log(-np.expm1(-np.diff(cumulative)) * domain.centre / hazard) - cumulative[:, :-1]

    def _start(self, y: Array, weights: Array, domain: Domain) -> Array:
        # With no upper end, the best scale for each beta is in closed form.
        u = log_ratio(y[y > 0], domain)
        shares = weights[y > 0] / weights[y > 0].sum()
        betas = np.maximum(np.geomspace(0.02, 3, 20) / moments(u, shares)[1], _LEAST_BETA)
        floor = (domain.low / domain.centre) ** betas
        means = np.array([np.exp(beta * u) @ shares for beta in betas]) - floor
        best = np.nanargmax(np.log(betas / means) + betas * (u @ shares))
        return self._from_free(np.array([betas[best] / means[best], betas[best]]), domain)

    def _bounds(self, domain: Domain) -> tuple[Array, Array]:
        return np.zeros(2), np.full(2, np.inf)

    def _to_free(self, params: Array, domain: Domain) -> Array:
        # The hazard per unit of log y, at the centre, stays finite on the way to a power law.
        beta = params[..., 1]
        return np.stack([beta * (domain.centre / params[..., 0]) ** beta, beta], axis=-1)

    def _from_free(self, free: Array, domain: Domain) -> Array:
        beta = free[..., 1]
        return np.stack([domain.centre * (beta / free[..., 0]) ** (1 / beta), beta], axis=-1)

    def _free_bounds(self, domain: Domain) -> tuple[Array, Array]:
        return np.array([_LEAST_HAZARD, _LEAST_BETA]), np.full(2, np.inf)
