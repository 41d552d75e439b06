"""Clusters in two ways (Cameron, Gelbach and Miller 2011), and the mending of their variance."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from tohm_models._numerics.arrays import inverse_cholesky
from tohm_models._regression.covariance.sandwich import Sandwich, matrix_root
from tohm_models._typing import Array

_ROUNDING = 1e-9  # of the sum of the ways' variances; a difference under this is not positive
# Of the same sum, where a half or more is expected. A search would find the places where the difference is
# nearly zero by chance, and these raised the 5 % value of a t statistic from 4 to 13 in a small panel.
LEAST_LEFT = 0.25


@dataclass(frozen=True, kw_only=True)
class TwoWay(Sandwich):
    """The variance is V1 + V2 - V12, where the last clusters by the cells that both ways share.

    That is no D'D. So D holds the units of both ways, and its V1 + V2, which is never negative, gives the
    scores' correlation and the wild bootstrap's weights. The methods for running totals are the `terms`' own.
    """

    groups: Array  # the way with fewer clusters, which sets `count` and `adjust`
    others: Array
    is_searched: bool = False  # whether the break's place is unknown

    @cached_property
    def ways(self) -> tuple[Sandwich, ...]:
        """Each way's own sandwich."""
        return tuple(Sandwich(self.cov_type, self.rows, codes) for codes in (self.groups, self.others))

    @cached_property
    def terms(self) -> tuple[Sandwich, ...]:
        """The two ways, and their cells."""
        cells = cell_codes(self.groups, self.others)
        return (
            *self.ways,
            Sandwich(self.cov_type, self.rows, cells if cells.max() + 1 < self.rows else None),
        )

    def signed_sums(self, variances: Sequence[Array]) -> tuple[Array, Array]:
        """Return V1 + V2 - V12 and V1 + V2, each term with its own small-sample correction."""
        factors = [term.count / (term.count - 1) if self.use_correction else 1.0 for term in self.terms]
        first, second, cells = (v * (f / factors[0]) for v, f in zip(variances, factors, strict=True))
        return first + second - cells, first + second

    def combine(self, variances: Sequence[Array]) -> Array:
        """Return V1 + V2 - V12 where it is positive definite (in a search, safely so), and else V1 + V2."""
        signed, cautious = self.signed_sums(variances)
        margin = signed - LEAST_LEFT * cautious if self.is_searched else signed
        return np.where(_is_positive(margin, cautious)[..., None, None], signed, cautious)

    def root(self, influence: Array, transform: Array) -> Array:
        """Mend no more than is needed: one fixed effect with a negative variance must not spoil the rest.

        The last parameters, the break's among them, keep their covariance as far back as it is positive
        definite. The others take their correlations from V1 + V2, and their variances too where not positive.
        """
        upper, rotation = linalg.rq(transform, mode="economic", check_finite=False)
        pulls = rotation @ influence  # the last k of these move the last k parameters
        signed, cautious = self.signed_sums([term.variance(pulls) for term in self.terms])
        root = linalg.rq(matrix_root(cautious), check_finite=False)[0]
        root *= np.where(np.diag(root) < 0, -1, 1)
        backward = signed[::-1, ::-1], cautious[::-1, ::-1]
        kept = bisect_left(
            range(1, len(root) + 1), True, key=lambda k: not _is_positive(*(v[:k, :k] for v in backward))
        )
        last = slice(len(root) - kept, None)
        root[last, last] = np.linalg.cholesky(backward[0][:kept, :kept])[::-1, ::-1]
        root = upper @ root
        if kept < len(signed):
            wanted, most = (((upper @ each) * upper).sum(axis=1) for each in (signed, cautious))
            wanted = np.where(wanted > _ROUNDING * most, wanted, np.maximum(most, 0))
            found = (root**2).sum(axis=1)
            root *= np.sqrt(np.divide(wanted, found, out=np.ones_like(found), where=found > 0))[:, None]
        return root

    @property
    def width(self) -> int:
        """The clusters of both ways."""
        return sum(way.count for way in self.ways)

    def matrix(self) -> Any:
        """Return the matrix D of `gather`, sparse."""
        return sparse.csc_array(sparse.vstack([way.matrix() for way in self.ways]))

    def gather(self, values: Array) -> Array:
        """Sum the last axis from rows into the clusters of one way, and then of the other."""
        return np.concatenate([way.gather(values) for way in self.ways], axis=-1)

    def scatter(self, values: Array) -> Array:
        """Hand each row the sum of its two clusters' values."""
        return values[..., self.groups] + values[..., self.count + self.others]

    @property
    def gather_work(self) -> float:
        """The operations for each row that the further terms take."""
        return 12.0

    def take(self, order: Array) -> "TwoWay":
        """Return the sandwich for the rows in another order."""
        return replace(self, groups=self.groups[order], others=self.others[order])


def cell_codes(first: Array, second: Array) -> Array:
    """Number the pairs of labels that occur."""
    return np.unique(first * (second.max() + 1) + second, return_inverse=True)[1]


def _is_positive(signed: Array, cautious: Array) -> Array:
    return inverse_cholesky(signed, _ROUNDING * np.abs(np.einsum("...ii->...i", cautious)))[1]
