"""Peaks as a detector records them: a Gaussian core with heavier tails."""

import numpy as np
from scipy import special

from tohm_models._checks import check_between
from tohm_models._numerics.quadrature import Domain
from tohm_models._typing import Array
from tohm_models.densities._peaks import Peak, log_normal_mass
from tohm_models.densities._smooth import log_exponential_mass


class CrystalBall(Peak, stored_as="CrystalBall"):
    """A Gaussian peak at ``theta`` with a power-law tail on one side.

    With neither width given, ``width`` is a second parameter.

    Parameters
    ----------
    alpha : float
        The tail begins this many widths below ``theta``. A negative value puts it above, as in ROOT.
    n : float
        The power of the tail. It must exceed 1 if the support is open on that side.
    width : float, optional
        The standard deviation of the core, in the units of the data.
    rel_width : float, optional
        The same as a fraction of ``theta``.

    Examples
    --------
    >>> from tohm_models.densities import CrystalBall
    >>> CrystalBall(alpha=1.5, n=3, rel_width=0.02).param_names
    ('theta',)
    """

    _settings = ("alpha", "n", *Peak._settings)

    def __init__(
        self, alpha: float, n: float, *, width: float | None = None, rel_width: float | None = None
    ) -> None:
        self.alpha = check_between("alpha", alpha, -np.inf, np.inf)
        if self.alpha == 0:
            raise ValueError(
                "alpha must not be zero: it is positive for a low tail, and negative for a high."
            )
        self.n = check_between("n", n, 0, np.inf)
        super().__init__(width=width, rel_width=rel_width)

    def _depth(self, z: Array) -> Array:
        """Return u, such that the tail is exp(-n u) of its height at the joint; zero in the core."""
        joint = abs(self.alpha)
        return np.log1p(joint / self.n * np.maximum(-joint - z, 0))

    def _log_kernel(self, y: Array, params: Array, domain: Domain) -> Array:
        z = np.sign(self.alpha) * self._standardize(y, params)
        return -0.5 * np.maximum(z, -abs(self.alpha)) ** 2 - self.n * self._depth(z)

    def _log_mass(self, edges: Array, params: Array, domain: Domain) -> Array:
        joint = abs(self.alpha)
        side = 1 if self.alpha > 0 else -1
        z = side * self._standardize(edges, params)[:, ::side]  # rising, with the tail first
        core = log_normal_mass(np.maximum(z, -joint)) + np.log(2 * np.pi) / 2
        tail = log_exponential_mass(-self._depth(z), np.array(1 - self.n))
        tail += np.log(self.n / joint) - joint**2 / 2
        core = np.where(z[:, 1:] > -joint, core, -np.inf)
        return np.logaddexp(core, tail)[:, ::side] + np.log(self._widths(params))


class Voigt(Peak, stored_as="Voigt"):
    """A `BreitWigner` resonance at ``theta``, blurred by a Gaussian resolution.

    With neither `width` nor `rel_width` given, ``width`` is a second parameter.

    Parameters
    ----------
    natural_width : float, optional
        The resonance's own full width at half maximum, in the units of the data.
    rel_natural_width : float, optional
        The same as a fraction of ``theta``. Give one of the two.
    width : float, optional
        The standard deviation of the resolution, in the units of the data.
    rel_width : float, optional
        The same as a fraction of ``theta``.

    Examples
    --------
    >>> from tohm_models.densities import Voigt
    >>> Voigt(natural_width=2.5, width=1.8)
    Voigt(natural_width=2.5, width=1.8)
    """

    _settings = ("natural_width", "rel_natural_width", *Peak._settings)
    _has_mass = False

    def __init__(
        self,
        *,
        natural_width: float | None = None,
        rel_natural_width: float | None = None,
        width: float | None = None,
        rel_width: float | None = None,
    ) -> None:
        if (natural_width is None) == (rel_natural_width is None):
            raise ValueError(
                "Give natural_width or rel_natural_width, and not both. For a resonance with no width of its "
                "own, use GaussianBump."
            )
        self.natural_width = _positive_if_given("natural_width", natural_width)
        self.rel_natural_width = _positive_if_given("rel_natural_width", rel_natural_width)
        super().__init__(width=width, rel_width=rel_width)

    def _bounds(self, domain: Domain) -> tuple[Array, Array]:
        lower, upper = super()._bounds(domain)
        if self.rel_natural_width is not None:
            lower[0] = 0
        return lower, upper

    def _log_kernel(self, y: Array, params: Array, domain: Domain) -> Array:
        theta = params[:, :1]
        full_width = self.natural_width if self.rel_natural_width is None else self.rel_natural_width * theta
        assert full_width is not None
        return np.log(special.voigt_profile(y - theta, self._widths(params), full_width / 2))


def _positive_if_given(name: str, value: float | None) -> float | None:
    return None if value is None else check_between(name, value, 0, np.inf)
