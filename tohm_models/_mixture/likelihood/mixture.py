"""The mixture's likelihood and its derivatives, in the parameters that the user sees."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import linalg

from tohm_models._mixture.data.spectrum import Sample, Space
from tohm_models._mixture.likelihood import deficit_bound as floor
from tohm_models._mixture.likelihood.density_fit import information_basis
from tohm_models._mixture.likelihood.normalized import Normalized, find_panels
from tohm_models._mixture.likelihood.validity import Validity
from tohm_models._numerics.arrays import blocks
from tohm_models._numerics.newton import Region
from tohm_models._numerics.quadrature import subdivide
from tohm_models._numerics.stencil import Stencil
from tohm_models._typing import Array
from tohm_models.densities import Density

_NEAR = 0.01
_MOST_LOG_RATIO = 300  # of a component to the mixture; its square stays finite


def log_mixture(eta: float, log_null: Array, log_alternative: Array) -> Array:
    """Return log((1 - eta) f + eta g); minus infinity where a deficit leaves nothing."""
    with np.errstate(all="ignore"):
        from_null = np.log1p(-eta) + log_null
        from_alternative = np.log(abs(eta)) + log_alternative
        if eta >= 0:
            return np.logaddexp(from_null, from_alternative)
        return from_null + np.log1p(-np.exp(np.fmin(from_alternative - from_null, 0)))


class Component:
    """One density at given parameters."""

    def __init__(self, density: Density, space: Space, params: Array, role: str) -> None:
        self.params = params
        panels = find_panels(density, space, params[None], role)
        self._family = Normalized(density, space, subdivide(panels, 2))

    def log_prob(self, points: Array) -> Array:
        """Return log-densities of values, or log-probabilities of bins."""
        return self._family.log_prob(points, self.params[None])[0]

    @cached_property
    def stencil(self) -> Stencil:
        """Finite differences scaled to the density's own information."""
        density = self._family.density
        space = self._family.space
        lower, upper = density._bounds(space.domain)
        # The information is not yet known, so the parameters' own sizes say how far to look.
        sizes = np.diag(_NEAR * np.abs(self.params))
        lower, upper = Validity(density, space, self.params).bounds(self.params, sizes, lower, upper)
        basis = information_basis(self._family, self._family.log_prob, self.params, lower, upper)
        return Stencil(Region(basis, lower, upper))

    def derivatives(self, points: Array, weights: Array) -> tuple[Array, Array]:
        """Return each point's score, and the weighted sum of the density's own Hessian over the density."""
        with np.errstate(invalid="ignore"):
            around = self.stencil.sample(partial(self._family.log_prob, points), self.params[None])[1]
        around = np.where(np.isfinite(around).all(axis=1, keepdims=True), around, 0)
        scores = self.stencil.slopes(around)[0]
        log_curvature = self.stencil.curvature(around, weights[None])[0]
        return scores, log_curvature + (scores * weights) @ scores.T


@dataclass(frozen=True)
class MixtureDensity:
    """(1 - eta) f + eta g, at given parameters."""

    null: Component
    eta: float
    alternative: Component
    signed: bool = False  # whether eta may be negative

    def log_prob(self, points: Array) -> Array:
        """Return log-densities of values, or log-probabilities of bins; NaN for eta outside its range."""
        eta = self.eta if self.signed or self.eta >= 0 else np.nan
        return log_mixture(eta, self.null.log_prob(points), self.alternative.log_prob(points))

    def least_eta(self) -> float:
        """Return the eta at which the density would touch zero."""
        null = self.null._family
        free = null.density._to_free(self.null.params, null.space.domain)
        densities = (null, free, self.alternative._family, self.alternative.params[None])
        return float(floor.least_etas(*densities, floor.mesh_for(*densities))[0])

    def derivatives(self, sample: Sample) -> tuple[Array, Array, Array]:
        """Return the score and Hessian along the rows of a basis, and that basis."""
        eta_at = len(self.null.params)
        size = eta_at + 1 + len(self.alternative.params)
        score = np.zeros(size)
        hessian = np.zeros((size, size))
        basis = np.eye(size)
        # Each component, with its parameters' places, its share, and that share's slope in eta.
        parts = (
            (self.null, slice(eta_at), 1 - self.eta, -1),
            (self.alternative, slice(eta_at + 1, size), self.eta, 1),
        )
        for rows in blocks(len(sample.points), 4):
            points = sample.points[rows]
            weights = sample.weights[rows]
            total = self.log_prob(points)
            slopes = np.zeros((size, len(points)))
            for component, where, share, sign in parts:
                ratio = np.exp(np.minimum(component.log_prob(points) - total, _MOST_LOG_RATIO))
                scores, curvature = component.derivatives(points, share * ratio * weights)
                slopes[where] = share * ratio * scores
                basis[where, where] = component.stencil.region.basis
                slopes[eta_at] += sign * ratio
                hessian[where, where] += curvature
                hessian[eta_at, where] += sign * scores @ (ratio * weights)
                hessian[where, eta_at] = hessian[eta_at, where]
            score += slopes @ weights
            hessian -= (slopes * weights) @ slopes.T
        return score, hessian, basis


def covariance_root(hessian: Array, basis: Array, free: Array) -> Array:
    """Return S with S S' the covariance of the `free` parameters; the others' rows are NaN."""
    root = np.full((len(free), max(free.sum(), 1)), np.nan)
    # The directions in which the other parameters stay put.
    held = basis[:, ~free] / np.linalg.norm(basis[:, ~free], axis=0)
    directions = linalg.null_space(held.T) if held.size else np.eye(len(free))
    try:
        triangle = np.linalg.cholesky(-directions.T @ hessian @ directions)
    except np.linalg.LinAlgError:
        return root
    if free.any():
        root[free] = np.linalg.solve(triangle, directions.T @ basis).T[free]
    return root
