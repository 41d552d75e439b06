"""One fit of a mixture, on the quadrature of its scan, as the checks need it."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg

from tohm_models._mixture.likelihood.density_fit import DensityFit
from tohm_models._mixture.likelihood.mixture import log_mixture
from tohm_models._mixture.likelihood.normalized import Normalized
from tohm_models._typing import Array
from tohm_models.densities import Bernstein

_STEP = 1e-6  # of a scanned parameter's range, for its score
_TOUCHING = 1e-8  # a distance from a bound, in the standard deviations that a single event would leave


@dataclass(frozen=True)
class FittedMixture:
    """(1 - eta) f + eta g, with g at one place of the search."""

    null: DensityFit  # f, fitted alone
    alternative: Normalized
    grid: Array  # of g's parameters, a row a point
    panels: Array  # these resolve both densities
    eta: float
    free: Array  # f's parameters in the mixture
    place: Array  # g's
    deepest: bool = False  # whether a deficit has made the density touch zero

    @property
    def held(self) -> Array:
        """Marks those of f's parameters that a bound has stopped."""
        region = self.null.stencil.region
        room = np.minimum(self.free - region.lower, region.upper - self.free)
        return room <= _TOUCHING * np.linalg.norm(region.basis, axis=0)

    def bound_advice(self) -> str:
        """Return what to add to a message about misfit, if a bound may be its cause."""
        density = self.null.family.density
        if not (names := np.compress(self.held, density.param_names).tolist()):
            return ""
        advice = f" The fit stopped at the end of the range of {', '.join(names)}."
        if isinstance(density, Bernstein):
            advice += " Raise the degree: with no negative coefficient, a low one cannot dip far."
        return advice

    def log_prob(self, points: Array) -> Array:
        """Return log-densities of values, or log-probabilities of bins."""
        with np.errstate(all="ignore"):
            null = self.null.family.log_prob_free(points, self.free[None])[0]
            return self._mix(null, self.alternative.log_prob(points, self.place[None])[0])

    def gains(self, points: Array) -> Array:
        """Return what an event at each point adds to the likelihood-ratio statistic."""
        with np.errstate(invalid="ignore"):
            return 2 * (self.log_prob(points) - self.null.log_prob(points))

    def log_prob_and_scores(self, points: Array, counts: Array) -> tuple[Array, Array]:
        """Return `log_prob`, and a row in proportion to the score of each direction that the fit could take.

        A bound leaves its parameter's score unused, so that score is evidence of misfit. The data have
        `counts` events at the points.
        """
        stencil = self.null.stencil
        with np.errstate(all="ignore"):
            null, around = stencil.sample(partial(self.null.family.log_prob_free, points), self.free[None])
            alternative = self.alternative.log_prob(points, self._nearby_places())
            total = self._mix(null[0], alternative[0])
            null_ratio = np.exp(null[0] - total)
            ratios = np.exp(alternative - total)
            scores = []
            if self.eta < 1:
                scores.append(null_ratio * (self._open_directions() @ stencil.slopes(around)[0]))
            if self.eta != 0:
                inward = np.nan_to_num(ratios[1:] - ratios[0], posinf=0, neginf=0)
                pulled_out = self.eta * (inward @ counts) < 0
                scores.append(inward[~(self._at_ends() & pulled_out)])
            if self.eta not in (0, 1) and not self.deepest:
                scores.append(ratios[:1] - null_ratio)
        return total, np.nan_to_num(np.vstack(scores), posinf=0, neginf=0)

    def _open_directions(self) -> Array:
        """Return the steps along the stencil's basis, a row each, in which the held parameters stay put."""
        normals = self.null.stencil.region.basis[:, self.held]
        if not normals.size:
            return np.eye(len(self.free))
        return linalg.null_space((normals / np.linalg.norm(normals, axis=0)).T).T

    def _at_ends(self) -> Array:
        """Mark, among the axes that were searched, those on which the place is the first or the last."""
        low = self.grid.min(axis=0)
        high = self.grid.max(axis=0)
        return ((self.place <= low) | (self.place >= high))[high > low]

    def _nearby_places(self) -> Array:
        """Return the place, then a small step from it toward the middle of each axis that was searched."""
        low = self.grid.min(axis=0)
        high = self.grid.max(axis=0)
        inward = np.where(self.place > (low + high) / 2, -_STEP, _STEP)
        steps = np.diag(inward * (high - low))[high > low]
        return np.vstack([self.place, self.place + steps])

    def _mix(self, null: Array, alternative: Array) -> Array:
        # A formula that overflows deep in a tail counts as zero.
        return log_mixture(self.eta, np.fmax(null, -np.inf), np.fmax(alternative, -np.inf))
