"""Stand a few grid points in for very many, in the limiting process.

The maximum over the kept points falls short of the maximum over all. Lowering the threshold by
the overshoot of a random walk (Siegmund 1985) makes up for it.
"""

import numpy as np
from scipy import special

from tohm_models._inference.analytic.overshoot import relative_steps, siegmund_nu
from tohm_models._inference.analytic.thinning import KEPT_ROUGH, subgrid_points
from tohm_models._inference.analytic.tube import path_steps, step_lengths
from tohm_models._inference.chi2_f import Chi2OrF
from tohm_models._inference.protocol import ScoreGeometry
from tohm_models._numerics.arrays import TINY, spread_indices
from tohm_models._typing import Array

_MOST_EXACT = 1200  # points times columns; an eigendecomposition of this size takes a moment
_MOST_EXACT_ROUGH = 400  # a rough path has no few main axes, so each draw is slow
_SAMPLED_STEPS = 512
_UNEVEN_OVERSHOOT = 1.9  # steps of uneven size overshoot more: Spitzer's series, to first order


class Subgrid:
    """The points at which the limit is simulated, and the correction that they need."""

    def __init__(
        self, geometry: ScoreGeometry, pieces: list[Array], squared_law: Chi2OrF, *, smooth: bool, line: bool
    ) -> None:
        points = np.concatenate(pieces)
        self._squared_law = squared_law
        self._smooth = smooth
        count = len(points)
        affordable = (
            count * squared_law.df <= (_MOST_EXACT if smooth else _MOST_EXACT_ROUGH)
            or count <= 2 * KEPT_ROUGH
        )
        self.is_whole = affordable or not line
        kept = np.arange(count)
        if not self.is_whole:
            most = max(int(_MOST_EXACT // squared_law.df), KEPT_ROUGH)
            firsts = np.searchsorted(points, [piece[0] for piece in pieces])
            within = (subgrid_points(geometry, piece, smooth=smooth, most=most) for piece in pieces)
            kept = np.concatenate(list(map(np.add, firsts, within)))
            self._measure_steps(geometry, points, kept)
        self.points = points[kept]
        borders = np.concatenate([[-0.5], (kept[1:] + kept[:-1]) / 2, [count - 0.5]])
        self.shares = np.diff(borders) / count  # of the grid, that each kept point stands for

    def _measure_steps(self, geometry: ScoreGeometry, points: Array, kept: Array) -> None:
        """Measure the coarse steps between kept points, and the fine ones between all points."""
        self._strides = np.diff(kept)
        coarse_angles = geometry.angles(points[kept[:-1]], points[kept[1:]])
        self._coarse = np.sqrt((coarse_angles**2).mean(axis=1))
        if self._smooth:
            self._fine = path_steps(geometry, points)
            return
        self._fine = self._coarse / np.sqrt(self._strides)
        sampled = spread_indices(len(points) - 1, _SAMPLED_STEPS)
        cell = np.searchsorted(kept, sampled, side="right") - 1
        relative = geometry.angles(points[sampled], points[sampled + 1]) / (self._fine[cell, None] + TINY)
        evenness = step_lengths(relative).mean() / np.sqrt((relative**2).mean() + TINY)
        # What is uneven at every scale is a matter of direction, and is allowed for apart.
        lasting = (step_lengths(coarse_angles) / (self._coarse + TINY))[cell].mean()
        self._excess_overshoot = _UNEVEN_OVERSHOOT * max(1 - evenness / lasting, 0)
        self._by_direction = relative_steps(coarse_angles)

    def corrected_threshold(self, squared: float) -> float:
        """Return the threshold for the kept points that matches `squared` for all points."""
        if self.is_whole or squared <= 0:
            return squared
        z = np.sqrt(squared)
        if self._smooth:
            fine = special.erf(z * self._fine / np.sqrt(8)).sum()
            coarse = special.erf(z * self._coarse / np.sqrt(8)).sum()
        else:
            fine = self._strides @ self._new_excursions(z * self._fine, self._excess_overshoot)
            # A stride averages its steps, so a short one is still uneven.
            coarse = self._new_excursions(z * self._coarse, self._excess_overshoot / self._strides).sum()
        gain = np.log(max(fine / coarse, 1))
        # The log of the tail falls with z at the rate z / (1 + z^2 / dfd).
        lowered = z - gain * (1 + squared / self._squared_law.dfd) / z
        return float(min(max(lowered, 0) ** 2, squared))

    def _new_excursions(self, x: Array, excess_overshoot: Array | float) -> Array:
        """Return the chance that a point above a high threshold starts an excursion, x^2 nu(x) / 2."""
        return x**2 / 2 * siegmund_nu(x * (1 + excess_overshoot) * self._by_direction).mean(axis=0)
