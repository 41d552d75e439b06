"""What every density provides."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from tohm_models._numerics.quadrature import Domain
from tohm_models._stored import Stored
from tohm_models._typing import Array


class Density(Stored, ABC):
    """A family of shapes, known up to a factor. For one of your own, use `Custom`.

    Attributes
    ----------
    param_names : tuple of str
        The free parameters.

    Examples
    --------
    >>> from tohm_models.densities import Density, PowerLaw
    >>> isinstance(PowerLaw(), Density)
    True
    >>> PowerLaw().param_names
    ('phi',)
    """

    param_names: tuple[str, ...] = ()
    _settings: tuple[str, ...] = ()  # the constructor's arguments, which are kept as attributes
    _has_mass = False  # whether `_log_mass` is in closed form; if not, quadrature stands in
    _needs_positive = False  # whether it exists for y > 0 only
    _may_hide_peaks = False  # whether it may have narrow features that we know nothing of
    _is_log_linear = False  # whether its log is linear in the free coordinates
    _failure_advice = ""  # a likely cause of a failed fit, and its remedy
    _has_floors = False  # whether its positive `_free_bounds` stand in for zero

    @abstractmethod
    def _log_kernel(self, y: Array, params: Array, domain: Domain) -> Array:
        """Return the unnormalised log-density at `y`, a row for each row of `params`."""

    def _log_mass(self, edges: Array, params: Array, domain: Domain) -> Array:
        """Return the log integral of the kernel between successive `edges`."""
        raise NotImplementedError

    def _start(self, y: Array, weights: Array, domain: Domain) -> Array:
        """Return rough estimates of the parameters."""
        return np.zeros(len(self.param_names))

    def _plain_start(self, y: Array, weights: Array, domain: Domain) -> Array:
        """Return cruder estimates, for when a fit from `_start` fails."""
        return self._start(y, weights, domain)

    def _bounds(self, domain: Domain) -> tuple[Array, Array]:
        """Return the lower and the upper ends of the parameters' ranges."""
        return np.full(len(self.param_names), -np.inf), np.full(len(self.param_names), np.inf)

    def _to_free(self, params: Array, domain: Domain) -> Array:
        """Map parameters to the coordinates in which they are fitted."""
        logged = self._logged()
        if not logged.any():
            return params
        return np.where(logged, np.log(np.where(logged, params, 1)), params)

    def _from_free(self, free: Array, domain: Domain) -> Array:
        logged = self._logged()
        if not logged.any():
            return free
        return np.where(logged, np.exp(np.where(logged, free, 0)), free)

    def _free_bounds(self, domain: Domain) -> tuple[Array, Array]:
        lower, upper = self._bounds(domain)
        return np.where(self._logged(), -np.inf, lower), upper

    def _floored(self) -> Array:
        """Mark the free coordinates that could fall to zero, but stop at a floor of our own choosing."""
        return np.full(len(self.param_names), self._has_floors)

    def _logged(self) -> Array:
        """Mark the parameters that are fitted by their logarithms."""
        return np.zeros(len(self.param_names), dtype=bool)

    def _knots(self) -> Array:
        """Return the values of y at which the density jumps or bends."""
        return np.zeros(0)

    def _places(self, params: Array) -> Array | None:
        """For a peak: return values of y, a width apart, across all that rows of `params` reach."""
        return None

    def _reach(self, params: Array, domain: Domain, depth: float) -> tuple[Array, Array]:
        """Return, for each row, values of y beyond which the log-density lies `depth` below its highest."""
        return np.full(len(params), domain.low), np.full(len(params), domain.high)

    def _state(self) -> dict[str, Any]:
        """Return the constructor's arguments."""
        return {name: getattr(self, name) for name in self._settings}

    def __repr__(self) -> str:
        settings = (
            f"{name}={value!r}"
            for name, value in vars(self).items()
            if name[0] != "_" and name != "param_names" and value is not None
        )
        return f"{type(self).__name__}({', '.join(settings)})"


def moments(values: Array, weights: Array) -> tuple[float, float]:
    """Return the weighted mean and standard deviation."""
    mean = np.average(values, weights=weights)
    return float(mean), float(np.sqrt(np.average((values - mean) ** 2, weights=weights)))
