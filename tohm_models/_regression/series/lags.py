"""Find the columns that are lags of the response, by their values, and rebuild them for a new response."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import splu

from tohm_models._numerics.arrays import spread_indices
from tohm_models._typing import Array

_PROBES = 24  # rows whose values are looked for in the response
_MOST_MISSES = 6  # among the first of them, after which a column is no lag
_MOST_CANDIDATES = 5
# The share of rows, beyond chance, that must equal the earlier response. Gaps, and the first rows of
# a panel's units, do not; but few distinct values can agree for other reasons.
_LEAST_AGREEMENT = 0.6
_LEAST_AGREEMENT_WITH_TIES = 0.9
_MANY_TIES = 0.1
_MOST_CHANCE = 0.9


@dataclass(frozen=True)
class Lag:
    """A column that follows earlier responses: its change is `carry @ that + links @ the response's`."""

    weights: dict[int, float]  # of the response, by how many periods earlier
    links: Any  # sparse; a row whose past is not in the data has none
    carry: Any = None  # sparse, for a column that sums those terms, as a level sums its differences
    rows: Any = None  # sparse and diagonal, for a column that is all that in some rows, and zero in the rest

    def rebuild(self, column: Array, changes: Array) -> Array:
        """Return the column for each row of changes in the response."""
        moved = self.links @ changes.T
        if self.carry is not None:
            moved = splu(sparse.csc_matrix(sparse.identity(len(column)) - self.carry)).solve(moved)
        return column + (moved if self.rows is None else self.rows @ moved).T


def link(rows: Array, sources: Array, count: int) -> Any:
    """Return the sparse matrix that hands each of these rows the value of its source."""
    return sparse.csr_matrix((np.ones(len(rows)), (rows, sources)), (count, count))


def find_lag(column: Array, y: Array, clocks: Sequence[Array]) -> Lag | None:
    """Return the lag that a column is a copy of, along the first of the clocks that shows one."""
    probes = spread_indices(len(y), _PROBES)
    middle = probes[len(probes) // 2 :][:_MOST_MISSES]
    if not any((y == value).any() for value in column[middle]) or np.ptp(column) == 0:
        return None
    for time in clocks:
        for periods in _candidates(column, y, time, probes):
            sources = _sources(column, y, time, periods)
            shuffled = np.random.default_rng(0).permutation(column)
            chance = np.mean(_sources(shuffled, y, time, periods) >= 0)
            agreement = (np.mean(sources >= 0) - chance) / max(1 - chance, 1e-9)
            least = _LEAST_AGREEMENT_WITH_TIES if chance > _MANY_TIES else _LEAST_AGREEMENT
            if chance < _MOST_CHANCE and agreement >= least:
                rows = np.flatnonzero(sources >= 0)
                return Lag({abs(periods): 1.0}, link(rows, sources[rows], len(y)))
    return None


def _candidates(column: Array, y: Array, time: Array, probes: Array) -> list[int]:
    """Return the distances in time at which most probes find their value. Rows may run backward in time."""
    distances = np.concatenate([np.unique(time[row] - time[y == column[row]]) for row in probes])
    values, votes = np.unique(distances[distances != 0], return_counts=True)
    ranked = np.lexsort([np.abs(values), -votes])[:_MOST_CANDIDATES]
    return values[ranked][votes[ranked] >= len(probes) / 3].tolist()


def _sources(column: Array, y: Array, time: Array, periods: int) -> Array:
    known = pd.MultiIndex.from_arrays([time, y])
    first = np.flatnonzero(~known.duplicated())
    found = known[first].get_indexer(pd.MultiIndex.from_arrays([time - periods, column]))
    return np.where(found >= 0, first[found], -1)
