"""Promising sets of breaks among a few candidates, from the efficient scores alone.

For least squares their gains are exact; otherwise they are those of the score test.
"""

import numpy as np

from tohm_models._breaks.multiple.spacing import Spacing
from tohm_models._breaks.problem import BreakProblem
from tohm_models._breaks.scan.grid import efficient_scores
from tohm_models._breaks.scan.parts import parts_of
from tohm_models._numerics.arrays import LEAST_NEW, blocks, inverse_cholesky, transpose
from tohm_models._typing import Array

_BEAM = 200  # sets that are kept as each break is added; with no more candidates, all pairs are tried
_SWAPS = 4  # rounds in which each break moves to its best place


class Candidates:
    """Places for a break, with the scores there and their correlation."""

    def __init__(self, problem: BreakProblem, spacing: Spacing, places: Array) -> None:
        projection = efficient_scores(problem, places)
        usable = np.flatnonzero(projection.usable)
        self._spacing = spacing
        self._places = places[usable]
        self._size = projection.term.size
        self._scores = projection.observed[usable].ravel()
        self._correlation = (
            parts_of(problem).geometry(projection).correlation(usable) if len(usable) else np.eye(0)
        )

    def best_sets(self, count: int) -> Array:
        """Return sets of `count` breaks that no single move improves, a row each, the best first."""
        sets = np.zeros((1, 0), dtype=int)
        for size in range(1, count + 1):
            larger, gains = self._extend(sets, still_to_come=count - size)
            ranked = np.argsort(-gains.ravel(), kind="stable")[: size * _BEAM]
            ranked = ranked[np.isfinite(gains.ravel()[ranked])]
            sets = _first_of_each(larger.reshape(-1, size)[ranked])[:_BEAM]
            if not len(sets):
                return np.zeros((0, count))
        for step in range(_SWAPS * count):
            larger, gains = self._extend(np.delete(sets, step % count, axis=1))
            ranked = np.argsort(-gains.max(axis=1), kind="stable")
            sets = _first_of_each(larger[ranked, gains.argmax(axis=1)[ranked]])
        return self._places[sets]

    def _extend(self, sets: Array, still_to_come: int = 0) -> tuple[Array, Array]:
        """Return each set with each candidate added, and the gain of that; -inf where it is not allowed."""
        count = len(self._places)
        larger = np.empty((len(sets), count, sets.shape[1] + 1), dtype=int)
        larger[..., :-1] = sets[:, None]
        larger[..., -1] = np.arange(count)
        larger.sort(axis=2)
        width = len(self._scores) * self._size * (sets.shape[1] + 1)
        gains = np.vstack([self._gains(sets[part]) for part in blocks(len(sets), width, 2**20)])
        thetas = self._places[larger]
        allowed = self._spacing.allows(thetas)
        if still_to_come:
            allowed &= self._spacing.room(thetas) >= still_to_come
        return larger, np.where(allowed, gains, -np.inf)

    def _gains(self, sets: Array) -> Array:
        """Return the squared length of each set's scores together with each candidate's."""
        size = self._size
        count = len(self._places)
        columns = (size * sets[..., None] + np.arange(size)).reshape(len(sets), -1)
        whitener = inverse_cholesky(self._correlation[columns[..., None], columns[:, None]], 0.0)[0]
        own = (whitener @ self._scores[columns][..., None])[..., 0]
        loadings = transpose(whitener @ self._correlation[columns])
        left = self._scores - (loadings @ own[..., None])[..., 0]
        loadings = loadings.reshape(len(sets), count, size, columns.shape[1])
        variances = np.eye(size) - np.einsum("skac,skbc->skab", loadings, loadings)
        whitener, regular = inverse_cholesky(variances, LEAST_NEW)
        added = np.einsum("skab,skb->ska", whitener, left.reshape(len(sets), count, size))
        return np.where(regular, (own**2).sum(axis=1)[:, None] + (added**2).sum(axis=2), -np.inf)


def _first_of_each(rows: Array) -> Array:
    return rows[np.sort(np.unique(rows, axis=0, return_index=True)[1])]
