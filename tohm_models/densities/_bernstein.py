"""A polynomial that cannot go negative."""

import numpy as np
from scipy import special

from tohm_models._checks import check_count
from tohm_models._numerics.quadrature import Domain
from tohm_models._typing import Array
from tohm_models.densities._base import Density

_MOST_DEGREE = 10
_NODES, _WEIGHTS = special.roots_legendre(_MOST_DEGREE // 2 + 1)  # exact up to that degree
_LARGEST = 1e4  # coefficient; data that vanish at the low end would send them all to infinity
_EM_STEPS = 30


class Bernstein(Density, stored_as="Bernstein"):
    """A polynomial in Bernstein's basis, on a bounded support, with parameters ``c1``, ``c2``, ...

    It is proportional to the sum of ``ck * comb(degree, k) * x**k * (1 - x)**(degree - k)``, where
    ``x`` is y rescaled to run from 0 to 1, and ``c0`` is 1. Fits keep each coefficient between 0 and
    10,000, so the density stays positive.

    Parameters
    ----------
    degree : int
        The highest power, up to 10. Degree 0 is the uniform density.

    Examples
    --------
    >>> from tohm_models.densities import Bernstein
    >>> Bernstein(3).param_names
    ('c1', 'c2', 'c3')
    """

    _settings = ("degree",)
    _has_mass = True

    def __init__(self, degree: int) -> None:
        self.degree = check_count("degree", degree, 0, _MOST_DEGREE)
        self.param_names = tuple(f"c{k}" for k in range(1, self.degree + 1))

    def _basis(self, y: Array, domain: Domain) -> Array:
        """Return the basis polynomials, along a new first axis."""
        width = domain.high - domain.low
        if np.isinf(width):
            raise ValueError(
                f"{self!r} needs a bounded support, not ({domain.low:g}, {domain.high:g}). Close the "
                "support, or use ExpPolynomial."
            )
        x = np.clip((y - domain.low) / width, 0, 1)
        rest = np.clip((domain.high - y) / width, 0, 1)
        degree = self.degree
        return np.array([special.comb(degree, k) * x**k * rest ** (degree - k) for k in range(degree + 1)])

    def _log_kernel(self, y: Array, params: Array, domain: Domain) -> Array:
        basis = self._basis(y, domain)
        return np.log(basis[0] + params @ basis[1:])

    def _log_mass(self, edges: Array, params: Array, domain: Domain) -> Array:
        half = np.diff(edges) / 2
        masses = self._basis(edges[:-1, None] + half[:, None] * (1 + _NODES), domain) @ _WEIGHTS * half
        return np.log(masses[0] + params @ masses[1:])

    def _start(self, y: Array, weights: Array, domain: Domain) -> Array:
        # The basis polynomials have equal integrals, so the coefficients are a mixture's shares.
        basis = self._basis(y, domain)
        shares = np.ones(self.degree + 1)
        for _ in range(_EM_STEPS):
            shares = shares * (basis @ (weights / (shares @ basis)))
        return shares[1:] / max(shares[0], shares.max() / _LARGEST)

    def _bounds(self, domain: Domain) -> tuple[Array, Array]:
        return np.zeros(self.degree), np.full(self.degree, np.inf)

    def _to_free(self, params: Array, domain: Domain) -> Array:
        # A fit then reaches a zero in any coefficient, c0 too, by a finite step.
        return 1 / (1 + params)

    def _from_free(self, free: Array, domain: Domain) -> Array:
        return 1 / free - 1

    def _free_bounds(self, domain: Domain) -> tuple[Array, Array]:
        return np.full(self.degree, 1 / (1 + _LARGEST)), np.ones(self.degree)
