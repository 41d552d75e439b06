"""A regression's arrays, in a canonical order and well scaled."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from tohm_models._numerics.whiten import CollinearError, whiten
from tohm_models._regression.absorb import Effects
from tohm_models._regression.adapters.base import Adapter
from tohm_models._regression.family import Family
from tohm_models._typing import Array

_LEAST_WITHIN = 1e-10  # of a centred column's length; less than this beside the effects is rounding


@dataclass(frozen=True)
class Within:
    """A design beside absorbed effects. If it has a constant, the effects have a weighted mean of zero."""

    effects: Effects
    varies: Array  # false for the constant, and for regressors that the effects hold
    basis: Array  # orthonormal: the other columns, weighted, less what the effects explain
    transform: Array  # from the coefficients of `columns` to those of the design

    @classmethod
    def of(cls, effects: Effects, design: Array) -> "Within":
        """Remove the effects from a design."""
        constant = np.flatnonzero((np.ptp(design, axis=0) == 0) & (design[0] != 0))[:1]
        varies = ~np.isin(np.arange(design.shape[1]), [*constant, *effects.held])
        total = effects.totals.sum()
        columns = design.T[varies]
        means = columns @ effects.root**2 / total
        centred = (columns - means[:, None]) * effects.root
        left = effects.remove(centred)
        absorbed = np.linalg.norm(left, axis=1) <= _LEAST_WITHIN * np.linalg.norm(centred, axis=1)
        left[absorbed] = 0
        try:
            basis, slopes = whiten(left.T)
        except CollinearError as error:
            raise CollinearError(int(np.flatnonzero(varies)[error.column])) from None
        transform = np.zeros((design.shape[1], len(slopes) + len(constant)))
        transform[varies, : len(slopes)] = slopes
        for j in constant:
            transform[j] = np.append(-means @ slopes, total**-0.5) / design[0, j]
        return cls(effects, varies, basis, transform)

    @property
    def has_constant(self) -> bool:
        """Whether the design has one."""
        return self.transform.shape[1] > self.basis.shape[1]

    @property
    def columns(self) -> Array:
        """The basis, and then any constant, weighted and of length one."""
        root = self.effects.root
        return np.column_stack([self.basis, root / np.linalg.norm(root)]) if self.has_constant else self.basis


@dataclass(frozen=True)
class RegressionData:
    """The null model's data. `weights` divide the variance, and include a binomial's trials."""

    y: Array
    design: Array
    x: Array
    weights: Array
    offset: Array
    counts: Array  # the observations that each row stands for
    family: Family
    estimated_dispersion: bool
    source: Array | None = None  # the model's number for each row, unless rows were pooled
    effects: Effects | None = None  # for least squares
    adapter: Adapter | None = None  # the likelihood, where `family` gives only its link

    @cached_property
    def within(self) -> Within:
        """The regressors, less the absorbed effects."""
        assert self.effects is not None
        return Within.of(self.effects, self.design)

    @cached_property
    def basis(self) -> Array:
        """The regressors, orthonormal."""
        return whiten(self.design)[0] if self.effects is None else self.within.basis

    def spanning(self, columns: tuple[int, ...]) -> Array:
        """Return well-scaled columns that span some of the regressors."""
        if len(columns) < 2:
            return self.design[:, columns]
        if len(columns) == self.design.shape[1] and self.effects is None:
            return self.basis
        if columns not in self._spans:
            self._spans[columns] = whiten(self.design[:, columns])[0]
        return self._spans[columns]

    @cached_property
    def _spans(self) -> dict[tuple[int, ...], Array]:
        return {}

    def sorted(self) -> "RegressionData":
        """Order the rows by `x`, and break ties so that the user's order does not matter."""
        if (self.x[1:] > self.x[:-1]).all():
            return replace(self, source=np.arange(len(self.x)))
        order = np.argsort(self.x)
        if (np.diff(self.x[order]) == 0).any():
            others: Any = [] if self.adapter is None else np.vstack([*self.adapter.row_arrays.values()])
            order = np.lexsort([*others, self.y, self.weights, self.offset, *self.design.T, self.x])
        return self.take(order)

    def take(self, order: Array) -> "RegressionData":
        """Put the rows in another order."""
        rows = {
            name: getattr(self, name)[order] for name in ("y", "design", "x", "weights", "offset", "counts")
        }
        effects = None if self.effects is None else self.effects.take(order)
        adapter = None if self.adapter is None else self.adapter.take(order)
        return replace(self, **rows, source=order, effects=effects, adapter=adapter)

    def pooled(self) -> "RegressionData":
        """Merge sorted binomial rows that differ only in their outcome."""
        keys = np.column_stack([self.x, self.design, self.offset])
        starts = np.flatnonzero(np.append(True, (keys[1:] != keys[:-1]).any(axis=1)))
        if len(starts) == len(keys):
            return self
        weights = np.add.reduceat(self.weights, starts)
        successes = np.add.reduceat(self.weights * self.y, starts)
        counts = np.add.reduceat(self.counts, starts)
        shared = {name: getattr(self, name)[starts] for name in ("design", "x", "offset")}
        return replace(self, y=successes / weights, weights=weights, counts=counts, source=None, **shared)
