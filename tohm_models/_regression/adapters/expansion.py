"""An adapter's log-likelihood to second order in a shift z of the linear predictor."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from tohm_models._numerics.arrays import TINY, head_sums, tail_sums
from tohm_models._typing import Array

_LEAST_EIGENVALUE = 1e-10  # of a scaled information; below it a parameter is on its boundary


@dataclass(frozen=True)
class Coupling:
    """What rows share through a risk set or a random effect: sum over slots t of mass(t) f_i(t) f_j(t).

    Row i's f is a sum of steps, height * 1{t < end}, whose heights add up to zero. So any sum over pairs
    of rows is a running total in the order of the ends.
    """

    ends: Array  # (steps, rows)
    heights: Array
    masses: Array

    def take(self, rows: Array) -> "Coupling":
        """Return that of some rows."""
        return Coupling(self.ends[:, rows], self.heights[:, rows], self.masses)

    @cached_property
    def _steps(self) -> Any:
        steps, rows = self.ends.shape
        entries = self.heights.T.ravel(), self.ends.T.ravel(), steps * np.arange(rows + 1)
        return sparse.csc_array(entries, (len(self.masses) + 1, rows))

    def apply(self, values: Array) -> Array:
        """Multiply the last axis by the whole matrix."""
        flat = values.reshape(-1, values.shape[-1])
        in_slots = tail_sums((self._steps @ flat.T).T)[:, 1:-1]
        return (self._steps.T @ head_sums(in_slots * self.masses).T).T.reshape(values.shape)

    def apply_upper_triangle(self, values: Array, places: Array) -> Array:
        """Apply the upper triangle, with half the diagonal, within runs of rows whose `places` count from 0.

        Two rows meet once: in the two halves of the smallest block of 2, 4, 8, ... rows that holds both.
        """
        rows = np.arange(len(places))
        totals = head_sums(self.masses)[self.ends]
        sums = self._within(values, rows, totals) / 2
        for level in range(int(places.max(initial=0)).bit_length()):
            is_later = (places >> level) & 1
            sums += (1 - is_later) * self._within(values * is_later, rows - places % (2 << level), totals)
        return sums

    def _within(self, values: Array, blocks: Array, totals: Array) -> Array:
        """Apply the matrix within blocks of rows. What other blocks add to the running totals cancels."""
        order = np.argsort((blocks * (len(self.masses) + 1) + self.ends).ravel(), kind="stable")
        pulls = (values[:, None] * self.heights).reshape(len(values), -1)[:, order]
        reached = totals.ravel()[order]
        sums = np.empty_like(pulls)
        sums[:, order] = head_sums(pulls * reached)[:, :-1] + reached * tail_sums(pulls)[:, :-1]
        return (sums.reshape(len(values), *self.ends.shape) * self.heights).sum(axis=1)


@dataclass(frozen=True)
class Expansion:
    """The score of z is z @ residuals, and its information is that of `diagonal` less `coupling`."""

    residuals: Array
    diagonal: Array
    cross: Array  # z @ cross is the information between z and the parameters
    information: Array  # of the parameters
    coupling: Coupling | None = None

    @classmethod
    def coupled(cls, design: Array, residuals: Array, diagonal: Array, coupling: Coupling) -> "Expansion":
        """Return that of a model in which only the design's coefficients share information with z."""
        cross = (diagonal * design - coupling.apply(design)).T
        return cls(residuals, diagonal, cross, design @ cross, coupling)

    @property
    def weights(self) -> Array:
        """The size of each row's own part in the information."""
        return np.abs(self.diagonal)

    def weigh(self, columns: Array) -> Array:
        """Multiply the last axis by the information."""
        own = self.diagonal * columns
        return own if self.coupling is None else own - self.coupling.apply(columns)

    @cached_property
    def root(self) -> Array:
        """R, with R R' the inverse information of the parameters that are off their boundaries."""
        return inverse_root(self.information)


def inverse_root(information: Array) -> Array:
    """Return R with R R' the inverse, over the directions that have any information."""
    scale = 1 / np.sqrt(np.abs(np.diag(information)) + TINY)
    values, vectors = np.linalg.eigh(information * scale * scale[:, None])
    kept = values > _LEAST_EIGENVALUE
    return scale[:, None] * vectors[:, kept] / np.sqrt(values[kept])
