"""The efficient scores of the added columns under an adapter's expansion, and their geometry."""

from functools import cached_property

import numpy as np

from tohm_models._breaks.inputs.columns import AddedColumns, Split
from tohm_models._breaks.scan.scores.geometry import principal_angles
from tohm_models._numerics.arrays import LEAST_NEW, PER_BATCH, blocks, inverse_cholesky, transpose
from tohm_models._regression.adapters.expansion import Expansion
from tohm_models._regression.null_model.adapted import AdaptedNull
from tohm_models._typing import Array


class AdaptedScores:
    """Sums along the grid are running totals, except those of a coupling with columns that are no splits."""

    def __init__(self, term: AddedColumns, expansion: Expansion) -> None:
        self.term = term
        self.expansion = expansion
        self.loadings = term.cross((expansion.cross @ expansion.root).T)
        self._gram = term.gram(expansion.diagonal)
        points = np.arange(len(term.grid))
        floor = LEAST_NEW * np.einsum("pii->pi", term.gram(expansion.weights))
        self.whitener, self.usable = inverse_cholesky(self._covariance(points, points), floor)
        self.observed = (self.whitener @ term.cross(expansion.residuals[None]))[..., 0]

    def _covariance(self, first: Array, second: Array) -> Array:
        """Return the covariance of the scores at pairs of grid points, of which `first` are no later."""
        return self._products(first, second) - self.loadings[first] @ transpose(self.loadings[second])

    def _products(self, first: Array, second: Array) -> Array:
        """Return the same before the null's own parameters are allowed for."""
        term = self.term
        coupling = self.expansion.coupling
        products = term.products(self.expansion.diagonal, self._gram)
        if products is not None and coupling is None:
            return products(first, second)
        if products is not None and isinstance(term, Split):
            return products(first, second) - self._coupled(first, second)
        return self._by_rows(first, second)

    def _by_rows(self, first: Array, second: Array) -> Array:
        term = self.term
        parts = [np.zeros((0, term.size, term.size))]
        for part in term.point_blocks(len(first)):
            columns = term.columns(first[part])
            others = columns if first is second else term.columns(second[part])
            parts.append(self.expansion.weigh(columns) @ transpose(others))
        return np.vstack(parts)

    @cached_property
    def _half(self) -> Array:
        """The coupling's upper triangle beyond each split: two rows are both there when the earlier is."""
        term = self.term
        assert isinstance(term, Split) and self.expansion.coupling is not None
        return term.cross(
            self.expansion.coupling.apply_upper_triangle(term.switching, np.arange(len(term.x)))
        )

    def _coupled(self, earlier: Array, later: Array) -> Array:
        """Return the coupling between two splits, from the pairs of rows that lie between them."""
        term = self.term
        coupling = self.expansion.coupling
        assert isinstance(term, Split) and coupling is not None
        products = self._half[earlier] + transpose(self._half[later])
        starts, stops = np.searchsorted(term.x, term.grid[[earlier, later]], side="right")
        counts = stops - starts
        apart = np.flatnonzero(counts)
        for pairs in (apart[part] for part in blocks(len(apart), counts.max(initial=0), PER_BATCH)):
            firsts = np.cumsum(counts[pairs]) - counts[pairs]
            places = np.arange(counts[pairs].sum()) - np.repeat(firsts, counts[pairs])
            rows = np.repeat(starts[pairs], counts[pairs]) + places
            values = term.switching[:, rows]
            pulls = coupling.take(rows).apply_upper_triangle(values, places)
            products[pairs] -= np.add.reduceat(np.einsum("an,bn->nab", values, pulls), firsts)
        return products

    def angles(self, first: Array, second: Array) -> Array:
        """Return the principal angles between pairs of grid points."""
        earlier = np.minimum(first, second)
        later = np.maximum(first, second)
        covariance = self._covariance(earlier, later)
        return principal_angles(self.whitener[earlier] @ covariance @ transpose(self.whitener[later]))

    def correlation(self, points: Array) -> Array:
        """Return the correlation matrix of the limit, visiting the rows once for each point."""
        term = self.term
        strips = []
        for part in blocks(len(points), term.size * len(term.x), PER_BATCH):
            weighed = self.expansion.weigh(self.whitener[points[part]] @ term.columns(points[part]))
            strips.append(self.whitener[points] @ term.cross(np.vstack(list(weighed)))[points])
        loadings = np.vstack(list(self.whitener[points] @ self.loadings[points]))
        correlation = np.concatenate(strips, axis=2).reshape(len(loadings), -1) - loadings @ loadings.T
        return (correlation + correlation.T) / 2


def adapted_scores(null: AdaptedNull, term: AddedColumns, robust: bool) -> AdaptedScores:
    """Return the scores under the information that suits the covariance."""
    return AdaptedScores(term, null.bread if robust else null.variance)
