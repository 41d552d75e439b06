"""Fixed effects, projected out of a least-squares regression exactly, with no iteration."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from tohm_models._numerics.arrays import tail_sums
from tohm_models._typing import Array


@dataclass(frozen=True)
class Effects:
    """One or two sets of effects. Vectors are weighted by `root`, and have the rows as their last axis.

    The set with more levels is removed by its groups' means. The other is a block of dense columns.
    """

    groups: Array  # the level of each row in the larger set
    others: Array  # and in the smaller; all zero if there is none
    free: Array  # the smaller set's levels, less one for each connected part of the panel
    root: Array  # of the weights
    held: tuple[int, ...] = ()  # the regressors that they absorb, whose coefficients are set to zero

    def take(self, order: Array) -> "Effects":
        """Put the rows in another order."""
        return replace(self, groups=self.groups[order], others=self.others[order], root=self.root[order])

    @cached_property
    def totals(self) -> Array:
        """The weight of each group."""
        return np.bincount(self.groups, self.root**2)

    @cached_property
    def unit(self) -> Array:
        """Each row's entry in its group's dummy, which is weighted and has length one."""
        return self.root / np.sqrt(self.totals)[self.groups]

    @cached_property
    def members(self) -> Any:
        """Those dummies, as the rows of a sparse matrix."""
        return sparse.csc_array((self.unit, self.groups, np.arange(len(self.groups) + 1)))

    def means(self, vectors: Array) -> Array:
        """Return each group's mean, with the weighting undone."""
        return (self.members @ vectors.T).T / np.sqrt(self.totals)

    def demean(self, vectors: Array) -> Array:
        """Remove the larger set."""
        flat = vectors.reshape(-1, len(self.groups))
        explained = np.take(self.means(flat), self.groups, axis=1)
        explained *= self.root
        return np.subtract(flat, explained, out=explained).reshape(vectors.shape)

    @cached_property
    def _smaller(self) -> tuple[Array, Array]:
        counts = sparse.csr_array((self.root**2, (self.groups, self.others)))[:, self.free]
        shares = sparse.diags(1 / self.totals) @ counts
        gram = np.diag(np.bincount(self.others, self.root**2)[self.free]) - (counts.T @ shares).toarray()
        levels = np.zeros((self.others.max() + 1, len(self.free)))
        levels[self.free] = np.linalg.inv(np.linalg.cholesky(gram)).T
        return levels, shares @ levels[self.free]

    @property
    def levels(self) -> Array:
        """The combinations of the smaller set's dummies that `demean` turns into `basis`."""
        return self._smaller[0]

    @property
    def level_means(self) -> Array:
        """Each group's mean of those combinations."""
        return self._smaller[1]

    @cached_property
    def basis(self) -> Array:
        """Orthonormal columns that span what the smaller set adds."""
        basis = np.take(self.levels, self.others, axis=0)
        basis -= np.take(self.level_means, self.groups, axis=0)
        basis *= self.root[:, None]
        return basis

    def remove(self, vectors: Array) -> Array:
        """Remove both sets."""
        vectors = self.demean(vectors)
        return vectors - (vectors @ self.basis) @ self.basis.T if len(self.free) else vectors

    def explained(self, values: Array, centred: bool) -> Array:
        """Return each row's effects, fitted to unweighted values; `centred` leaves their mean out."""
        fitted = values - self.remove(values * self.root) / self.root
        return fitted - np.average(fitted, weights=self.root**2) if centred else fitted

    def nests_in(self, clusters: Array) -> bool:
        """Tell whether each group lies in one cluster."""
        cluster_of = np.empty(len(self.totals), dtype=clusters.dtype)
        cluster_of[self.groups] = clusters
        return bool((cluster_of[self.groups] == clusters).all())

    @cached_property
    def _runs(self) -> tuple[Array, Array, Array]:
        """The rows in the order of their groups; each row's place in that, and where its group ends."""
        order = sparse.csr_array(self.members).indices
        places = np.empty_like(order)
        places[order] = np.arange(len(order))
        return order, places, np.cumsum(np.bincount(self.groups))[self.groups]

    def later(self, values: Array) -> Array:
        """Sum the later rows of each row's group, and half of the row itself."""
        order, places, ends = self._runs
        tails = tail_sums(np.take(values, order, axis=-1))
        return np.take(tails, places, axis=-1) - np.take(tails, ends, axis=-1) - values / 2
