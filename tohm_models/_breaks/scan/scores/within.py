"""What removing each group's mean takes from the products of the added columns."""

from typing import Any

import numpy as np
from scipy import sparse

from tohm_models._breaks.inputs.columns import AddedColumns, Hinge, Ramp, Split
from tohm_models._numerics.arrays import blocks, transpose
from tohm_models._regression.absorb import Effects
from tohm_models._typing import Array

_MOST_TABULATED = 1024  # splits times columns, in a table of every pair
_NEAR = 32  # rows between two splits


def between_groups(term: AddedColumns, effects: Effects) -> Array:
    """Return the part of the columns' products that the groups explain, as (grid, size, size)."""
    if isinstance(term, Split):
        return -GroupProducts(term, effects).own
    pulls = effects.unit * effects.root
    if isinstance(term, Hinge):
        # Of two rows beyond the kink, the later's value is the earlier's plus their distance.
        x = term.x - term.x[len(term.x) // 2]
        mass, moment = effects.later(np.array([pulls, pulls * x]))
        return term.gram(2 * pulls * mass) + 2 * term.cross((pulls * (moment - x * mass))[None])
    if isinstance(term, Ramp):  # a line less a hinge
        hinge = Hinge(term.x, term.grid)
        line = (term.x - term.origin) * effects.root
        means = line - effects.demean(line)
        return means @ means - 2 * hinge.cross((means * effects.root)[None]) + between_groups(hinge, effects)
    parts = []
    for points in term.point_blocks(len(term.grid)):
        columns = term.columns(points) * effects.root
        parts.append((columns - effects.demean(columns)) @ transpose(columns))
    return np.vstack(parts)


class GroupProducts:
    """What demeaning adds to the products of splits, for independent rows with given `variances`.

    It is the sum over groups of R S' + S R', where R and S total two weightings of the rows beyond a split.
    """

    def __init__(self, term: Split, effects: Effects, variances: Array | None = None) -> None:
        self._term = term
        self._effects = effects
        pulls = effects.unit * effects.root
        later = effects.later(term.switching * pulls)
        if variances is None:
            shares = np.full(len(pulls), -0.5)
            half = term.cross(-pulls * later)
        else:
            shares = np.bincount(effects.groups, effects.unit**2 * variances)[effects.groups] / 2 - variances
            half = term.cross(pulls * (shares * later + effects.later(term.switching * pulls * shares)))
        self._weights = pulls, pulls * shares
        self._first = np.searchsorted(term.x, term.grid, side="right")
        self.half = half
        self.own = half + transpose(half)

    def __call__(self, first: Any, second: Any) -> Array:
        """Return it for pairs of splits."""
        if first is second:
            return self.own[first]
        shape = np.broadcast_shapes(np.shape(first), np.shape(second))
        first, second = (np.broadcast_to(each, shape).ravel() for each in (first, second))
        products = np.empty((len(first), *self.own.shape[1:]))
        is_near = (np.abs(self._first[first] - self._first[second]) <= _NEAR) & (len(shape) == 1)
        near = np.flatnonzero(is_near)
        for part in (near[block] for block in blocks(len(near), _NEAR * self._term.size**2, 2**20)):
            products[part] = self._near(first[part], second[part])
        far = np.flatnonzero(~is_near)
        step = max(len(far) if len(shape) > 1 else _MOST_TABULATED // self._term.size, 1)
        for part in (far[start : start + step] for start in range(0, len(far), step)):
            points, which = np.unique(np.append(first[part], second[part]), return_inverse=True)
            products[part] = self._table(points)[which[: len(part)], :, which[len(part) :]]
        return products.reshape(*shape, *self.own.shape[1:])

    def _near(self, first: Array, second: Array) -> Array:
        """Two rows are both beyond the earlier split, but the second must also be beyond the later one."""
        earlier = np.minimum(first, second)
        later = np.maximum(first, second)
        starts = self._first[earlier]
        stops = self._first[later]
        products = self.half[earlier] + transpose(self.half[later])
        groups = self._effects.groups
        pulls, others = self._weights
        switching = self._term.switching
        for i in range((stops - starts).max()):
            live = np.flatnonzero(starts + i < stops)
            for j in range(i, (stops - starts).max()):
                live = live[starts[live] + j < stops[live]]
                pairs = live[groups[starts[live] + i] == groups[starts[live] + j]]
                one = starts[pairs] + i
                two = starts[pairs] + j
                weights = (pulls[one] * others[two] + others[one] * pulls[two]) / (1 + (i == j))
                products[pairs] -= np.einsum("ap,bp->pab", switching[:, one] * weights, switching[:, two])
        return np.where((first > second)[:, None, None], transpose(products), products)

    def _table(self, points: Array) -> Array:
        """Return every pair of ascending splits, from the groups' totals between neighbouring ones."""
        size = self._term.size
        starts = self._first[points]
        left, right = (self._totals(starts, weights) for weights in self._weights)
        half = (left.T @ right).toarray()
        table = (half + half.T).reshape(size, len(points), size, len(points)).transpose(1, 0, 3, 2)
        return table[::-1, :, ::-1].cumsum(axis=0).cumsum(axis=2)[::-1, :, ::-1]

    def _totals(self, starts: Array, weights: Array) -> Any:
        """Return a sparse row for each group: each column's total from one start to the next."""
        rows = slice(starts[0], None)
        values = self._term.switching[:, rows] * weights[rows]
        bounds = np.append(
            starts - starts[0] + values.shape[1] * np.arange(len(values))[:, None], values.size
        )
        groups = np.tile(self._effects.groups[rows], len(values))
        shape = (len(self._effects.totals), len(bounds) - 1)
        totals = sparse.csc_array((values.ravel(), groups, bounds), shape).tocsr()
        totals.sum_duplicates()
        return totals
