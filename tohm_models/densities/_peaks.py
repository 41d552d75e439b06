"""Signal shapes with a position ``theta`` and a width."""

import numpy as np
from scipy import special

from tohm_models._checks import check_between
from tohm_models._numerics.arrays import log_difference
from tohm_models._numerics.quadrature import Domain
from tohm_models._typing import Array
from tohm_models.densities._base import Density, moments

_MOST_WIDTHS = 100_000
_FAR = 1e100  # stands for an infinite edge; its square is still finite


def log_normal_mass(z: Array) -> Array:
    """Return the log of the standard normal probability between successive columns."""
    # Mirror the upper tail into the lower, where the log of the normal integral is accurate.
    mirrored = z[:, :-1] > 0
    low = np.where(mirrored, -z[:, 1:], z[:, :-1])
    high = np.where(mirrored, -z[:, :-1], z[:, 1:])
    return log_difference(special.log_ndtr(high), special.log_ndtr(low))


class Peak(Density):
    """A shape with a position and a width."""

    _settings: tuple[str, ...] = ("width", "rel_width")
    _has_mass = True

    def __init__(self, *, width: float | None = None, rel_width: float | None = None) -> None:
        if width is not None and rel_width is not None:
            raise ValueError("Give width or rel_width, not both; give neither to scan the width too.")
        self.width = None if width is None else check_between("width", width, 0, np.inf)
        self.rel_width = None if rel_width is None else check_between("rel_width", rel_width, 0, np.inf)
        self.param_names = ("theta", "width") if width is None and rel_width is None else ("theta",)

    def _widths(self, params: Array) -> Array:
        if self.rel_width is not None:
            return self.rel_width * params
        if self.width is not None:
            return np.full(params.shape, self.width)
        return params[:, 1:]

    def _standardize(self, y: Array, params: Array) -> Array:
        return (y - params[:, :1]) / self._widths(params)

    def _start(self, y: Array, weights: Array, domain: Domain) -> Array:
        return np.array(moments(y, weights))[: len(self.param_names)]

    def _bounds(self, domain: Domain) -> tuple[Array, Array]:
        size = len(self.param_names)
        lowest_theta = -np.inf if self.rel_width is None else 0
        return np.array([lowest_theta, 0])[:size], np.full(size, np.inf)

    def _places(self, params: Array) -> Array:
        low = params[:, 0].min()
        high = params[:, 0].max()
        if self.rel_width is None:
            count = (high - low) / self._widths(params).min()
        else:
            count = np.log(high / low) / np.log1p(self.rel_width)
        if count > _MOST_WIDTHS:
            raise ValueError(
                f"search spans {count:,.0f} widths of the signal, and the limit is {_MOST_WIDTHS:,}. Check "
                "the units of the width, or narrow the search."
            )
        spacing = np.linspace if self.rel_width is None else np.geomspace
        return spacing(low, high, int(count) + 2)


class GaussianBump(Peak, stored_as="GaussianBump"):
    """A Gaussian peak at ``theta``. With neither width given, ``width`` is a second parameter.

    Parameters
    ----------
    width : float, optional
        The standard deviation, in the units of the data.
    rel_width : float, optional
        The standard deviation as a fraction of ``theta``.

    Examples
    --------
    >>> from tohm_models.densities import GaussianBump
    >>> GaussianBump(rel_width=0.1).param_names
    ('theta',)
    >>> GaussianBump().param_names
    ('theta', 'width')
    """

    def _log_kernel(self, y: Array, params: Array, domain: Domain) -> Array:
        z = self._standardize(y, params)
        return -0.5 * z * z

    def _reach(self, params: Array, domain: Domain, depth: float) -> tuple[Array, Array]:
        mode = np.clip(params[:, 0], domain.low, domain.high)
        distance = np.sqrt(2 * depth) * self._widths(params)[:, 0]
        return mode - distance, mode + distance

    def _log_mass(self, edges: Array, params: Array, domain: Domain) -> Array:
        z = self._standardize(edges, params)
        return log_normal_mass(z) + np.log(self._widths(params) * np.sqrt(2 * np.pi))


class BreitWigner(Peak, stored_as="BreitWigner"):
    """A non-relativistic resonance at ``theta``. With neither width given, ``width`` is a second parameter.

    Parameters
    ----------
    width : float, optional
        The full width at half maximum, in the units of the data.
    rel_width : float, optional
        The full width as a fraction of ``theta``.

    Examples
    --------
    >>> from tohm_models.densities import BreitWigner
    >>> BreitWigner(width=2.5).param_names
    ('theta',)
    >>> BreitWigner().param_names
    ('theta', 'width')
    """

    def _widths(self, params: Array) -> Array:
        return super()._widths(params) / 2

    def _log_kernel(self, y: Array, params: Array, domain: Domain) -> Array:
        return -np.log1p(self._standardize(y, params) ** 2)

    def _log_mass(self, edges: Array, params: Array, domain: Domain) -> Array:
        z = np.clip(self._standardize(edges, params), -_FAR, _FAR)
        # The difference of two arctangents as one, which does not cancel in the tails.
        angle = np.arctan2(np.diff(z), 1 + z[:, :-1] * z[:, 1:])
        return np.log(angle * self._widths(params))
