"""The geometry of a regression's efficient scores: from running totals where possible, else from the rows."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from tohm_models._breaks.inputs.columns import Split
from tohm_models._breaks.scan.scores import totals
from tohm_models._breaks.scan.scores.efficient import EfficientScores
from tohm_models._breaks.scan.scores.within import GroupProducts
from tohm_models._numerics.arrays import MOST_HELD, blocks, inverse_cholesky, transpose
from tohm_models._regression.covariance.sandwich import Sandwich
from tohm_models._regression.null import RegressionFit
from tohm_models._typing import Array

_MOST_CLUSTER_SCORES = 2**27  # splits times columns times clusters: 1 GB


def orthonormal(vectors: Array) -> Array:
    """Make the rows of each matrix orthonormal."""
    return inverse_cholesky(vectors @ transpose(vectors), 0.0)[0] @ vectors


def weigh_form(form: Any, root: Array) -> Any:
    """Scale the rows and the columns of a sparse matrix by the roots of the weights."""
    weighed = form.tocoo(copy=True)
    weighed.data *= root[weighed.row] * root[weighed.col]
    return weighed.tocsr()


def principal_angles(cosines: Array) -> Array:
    """Keep the sign for one column: a one-sided test sees it, and the bound only grows."""
    values = cosines[:, 0] if cosines.shape[1] == 1 else np.linalg.svd(cosines, compute_uv=False)
    return np.arccos(np.clip(values, -1, 1))


class CumulativeScores:
    """Independent rows with given `variances`, relative to the null's own, for a split or a kink."""

    def __init__(self, projection: EfficientScores, variances: Array | None = None) -> None:
        term = projection.term
        null = projection.null
        self._projection = projection
        self._weights = null.sqrt_weights**2
        self._gram = projection.gram
        self._cross = projection.loadings
        self._inner = np.eye(null.basis.shape[1])
        self._is_standard = variances is None
        self._demeaning = None
        if null.effects is not None:
            assert isinstance(term, Split)
            self._demeaning = GroupProducts(term, null.effects, variances)
        if variances is not None:
            self._weights = self._weights * variances
            self._gram = (
                totals.cross(term, term.switching, self._weights)
                if isinstance(term, Split)
                else term.gram(self._weights)
            )
            if null.effects is None:
                self._cross = totals.cross(term, null.basis.T, variances * null.sqrt_weights)
            else:
                self._cross = term.cross(null.effects.demean(null.basis.T * variances) * null.sqrt_weights)
            self._inner = (null.basis.T * variances) @ null.basis

    def _cosines(self, first: Array, second: Array) -> Array:
        products = self._projection.term.products(self._weights, self._gram)
        assert products is not None

        def covariance(a: Array, b: Array) -> Array:
            gram = products(a, b) if self._demeaning is None else products(a, b) + self._demeaning(a, b)
            return self._projection.spread(gram, self._cross, self._inner, a, b)

        if self._is_standard and not self._projection.cancels:
            return covariance(first, second)
        left = inverse_cholesky(covariance(first, first), 0.0)[0]
        right = inverse_cholesky(covariance(second, second), 0.0)[0]
        return left @ covariance(first, second) @ transpose(right)

    def angles(self, first: Array, second: Array) -> Array:
        """Return the principal angles between pairs of grid points."""
        parts = blocks(len(first), self._projection.term.size * (len(self._inner) + 1))
        angles = [principal_angles(self._cosines(first[part], second[part])) for part in parts]
        return np.vstack([np.zeros((0, self._projection.term.size)), *angles])

    def correlation(self, points: Array) -> Array:
        """Return the correlation matrix of the limit."""
        pairs = self._cosines(points[:, None], points[None])
        return pairs.transpose(0, 2, 1, 3).reshape(len(points) * pairs.shape[2], -1)


class DenseScores:
    """Any scores, from a function that gives their orthonormal columns at some grid points."""

    def __init__(self, directions: Callable[[Any], Array], width: int) -> None:
        self._directions = directions
        self._width = width

    def angles(self, first: Array, second: Array) -> Array:
        """Return the principal angles between pairs of grid points."""
        cosines = []
        for pairs in blocks(len(first), self._width, 2**21):
            points, which = np.unique(np.concatenate([first[pairs], second[pairs]]), return_inverse=True)
            directions = self._directions(points)
            half = len(which) // 2
            cosines.append(directions[which[:half]] @ transpose(directions[which[half:]]))
        return principal_angles(np.vstack(cosines))

    def correlation(self, points: Array) -> Array:
        """Return the correlation matrix of the limit."""
        parts = [points[part] for part in blocks(len(points), self._width, MOST_HELD)]
        pieces = {}
        for i, some in enumerate(parts):
            left = np.vstack(list(self._directions(some)))
            for j in range(i + 1):
                pieces[i, j] = left @ (left if i == j else np.vstack(list(self._directions(parts[j])))).T
                pieces[j, i] = pieces[i, j].T
        return np.block([[pieces[i, j] for j in range(len(parts))] for i in range(len(parts))])


class SplitCovariance:
    """The covariance of splits' scores under a sandwich, from running totals."""

    def __init__(self, projection: EfficientScores, sandwich: Sandwich, residuals: Array) -> None:
        term = projection.term
        assert isinstance(term, Split)
        sandwich.check_upper_triangle()
        basis = projection.null.basis.T
        self._projection = projection
        self._sandwich = sandwich
        self._switching = term.switching
        self._residuals = residuals
        self._weighted = weighted = residuals * projection.null.sqrt_weights
        units = sandwich.gather(basis * residuals)
        self._inner = units @ units.T
        if sandwich.independent:  # with no copy of the rows
            own = term.switching, weighted**2 / 2
            shared = basis, weighted * residuals
        else:  # two rows are both beyond a split when the earlier is
            own = sandwich.apply_upper_triangle(term.switching * weighted), weighted
            shared = sandwich.scatter(units), weighted
        effects = projection.null.effects
        if effects is None or not sandwich.independent:  # a group's residuals sum to zero in its cluster
            self._half, self._cross = totals.cross_both(term, own, shared)
        else:
            self._half = term.gram(own[1]) + GroupProducts(term, effects, residuals**2).half
            self._cross = term.cross(effects.demean(basis * residuals**2) * effects.root)

    def variance(self, points: Any) -> Array:
        """Return the variance at some grid points."""
        half = self._half[points]
        return self._projection.spread(half + transpose(half), self._cross, self._inner, points, points)

    def with_units(self, points: Array, starts: Array, units: Array) -> Array:
        """Return the covariance of ascending splits, beyond rows `starts`, with sums over the units."""
        projection = self._projection
        pulls = self._sandwich.scatter(units) * self._residuals
        explained = projection.loadings[points] @ (pulls @ projection.null.basis).T
        pulls *= projection.null.sqrt_weights
        stretches = map(slice, starts, [*starts[1:], None])
        sums = np.array([self._switching[:, rows] @ pulls[:, rows].T for rows in stretches])
        return projection.whitener[points] @ (np.cumsum(sums[::-1], axis=0)[::-1] - explained)

    def between(self, earlier: Array, later: Array, starts: Array, stops: Array) -> Array:
        """Return the covariance of pairs of splits, which the few rows from `starts` to `stops` part."""
        steps = np.arange((stops - starts).max())
        rows = np.minimum(starts[:, None] + steps, len(self._weighted) - 1)
        is_between = steps < (stops - starts)[:, None]
        values = np.moveaxis(self._switching[:, rows] * (self._weighted[rows] * is_between), 0, 1)
        upper = (1 + np.sign(steps - steps[:, None])) / 2
        within = (
            values @ (self._sandwich.weights(rows[:, :, None], rows[:, None]) * upper) @ transpose(values)
        )
        gram = self._half[earlier] + transpose(self._half[later]) - within
        return self._projection.spread(gram, self._cross, self._inner, earlier, later)


class ClusterCovariance:
    """The same for clusters that cut across absorbed effects: a pass over the rows for each cluster."""

    def __init__(self, projection: EfficientScores, sandwich: Sandwich, residuals: Array) -> None:
        term = projection.term
        clusters = np.arange(sandwich.count)[:, None]
        self._units = np.empty((len(term.grid), term.size, sandwich.count))
        for part in blocks(sandwich.count, term.size * len(residuals)):
            own = (sandwich.groups == clusters[part]) * residuals
            self._units[..., part] = projection.scores(projection.null.project(own))

    def variance(self, points: Any) -> Array:
        """Return the variance at some grid points."""
        return self._units[points] @ transpose(self._units[points])

    def with_units(self, points: Array, starts: Array, units: Array) -> Array:
        """Return the covariance of splits with sums over the units."""
        return self._units[points] @ units.T

    def between(self, earlier: Array, later: Array, starts: Array, stops: Array) -> Array:
        """Return the covariance of pairs of splits."""
        return self._units[earlier] @ transpose(self._units[later])


def split_covariances(
    projection: EfficientScores, sandwiches: Sequence[Sandwich], residuals: Array
) -> list[SplitCovariance | ClusterCovariance]:
    """Return the covariance of splits' scores under each of some one-way sandwiches."""
    return [
        (SplitCovariance if has_totals(projection, each) else ClusterCovariance)(projection, each, residuals)
        for each in sandwiches
    ]


class SummedCovariance:
    """The covariance of splits' scores over the units of all a sandwich's ways."""

    def __init__(self, projection: EfficientScores, sandwich: Sandwich, residuals: Array) -> None:
        self._parts = split_covariances(projection, sandwich.ways, residuals)
        self._ends = np.cumsum([way.count for way in sandwich.ways])[:-1]

    def variance(self, points: Any) -> Array:
        """Return the variance at some grid points."""
        return reduce(np.add, (part.variance(points) for part in self._parts))

    def with_units(self, points: Array, starts: Array, units: Array) -> Array:
        """Return the covariance of ascending splits, beyond rows `starts`, with sums over the units."""
        pairs = zip(self._parts, np.split(units, self._ends, axis=-1), strict=True)
        return reduce(np.add, (part.with_units(points, starts, own) for part, own in pairs))

    def between(self, earlier: Array, later: Array, starts: Array, stops: Array) -> Array:
        """Return the covariance of pairs of splits, which the few rows from `starts` to `stops` part."""
        return reduce(np.add, (part.between(earlier, later, starts, stops) for part in self._parts))


class DependentScores(DenseScores):
    """Splits of clustered or serially dependent rows. The angles between near ones need few rows."""

    def __init__(self, directions: Callable[[Any], Array], term: Split, covariance: SummedCovariance) -> None:
        super().__init__(directions, term.size * len(term.x))
        self._size = term.size
        self._first = np.searchsorted(term.x, term.grid, side="right")
        self._covariance = covariance

    def angles(self, first: Array, second: Array) -> Array:
        """Return the principal angles between pairs of grid points."""
        earlier = np.minimum(first, second)
        later = np.maximum(first, second)
        gaps = self._first[later] - self._first[earlier]
        is_near = gaps**2 <= min(self._width, MOST_HELD // 8)
        angles = np.empty((len(first), self._size))
        if not is_near.all():
            angles[~is_near] = super().angles(first[~is_near], second[~is_near])
        near = np.flatnonzero(is_near)
        near = near[np.argsort(gaps[near])]
        for part in blocks(len(near), (gaps[near].max(initial=0) + self._size) ** 2):
            angles[near[part]] = self._near_angles(earlier[near[part]], later[near[part]])
        return angles

    def correlation(self, points: Array) -> Array:
        """Return the correlation matrix of the limit, visiting the rows once for each point."""
        if len(points) * self._width <= MOST_HELD:
            return super().correlation(points)
        ascending, which = np.unique(points, return_inverse=True)
        parts = []
        for part in blocks(len(points), self._width, MOST_HELD // 4):
            units = np.vstack(list(self._directions(points[part])))
            parts.append(self._covariance.with_units(ascending, self._first[ascending], units)[which])
        whitener = inverse_cholesky(self._covariance.variance(points), 0.0)[0]
        correlation = (whitener @ np.concatenate(parts, axis=2)).reshape(len(points) * self._size, -1)
        return (correlation + correlation.T) / 2

    def _near_angles(self, earlier: Array, later: Array) -> Array:
        left = inverse_cholesky(self._covariance.variance(earlier), 0.0)[0]
        right = inverse_cholesky(self._covariance.variance(later), 0.0)[0]
        between = self._covariance.between(earlier, later, self._first[earlier], self._first[later])
        return principal_angles(left @ between @ transpose(right))


class SplitScores(DenseScores):
    """Splits of rows with a sparse `precision`. The angles between neighbours come from running totals."""

    def __init__(
        self, directions: Callable[[Any], Array], term: Split, null: RegressionFit, precision: Any
    ) -> None:
        super().__init__(directions, term.size * len(term.x))
        applied = (precision @ null.basis).T
        pulls = np.linalg.solve(np.linalg.cholesky(applied @ null.basis), applied)
        self._loadings = term.cross(pulls * null.sqrt_weights)
        self._products = term.quadratic_between(weigh_form(precision, null.sqrt_weights))
        everywhere = np.arange(len(term.grid))
        self._whitener = inverse_cholesky(self._covariance(everywhere, everywhere), 0.0)[0]

    def _covariance(self, earlier: Array, later: Array) -> Array:
        return self._products(earlier, later) - self._loadings[earlier] @ transpose(self._loadings[later])

    def angles(self, first: Array, second: Array) -> Array:
        """Return the principal angles between pairs of grid points."""
        earlier = np.minimum(first, second)
        later = np.maximum(first, second)
        cosines = (
            self._whitener[earlier] @ self._covariance(earlier, later) @ transpose(self._whitener[later])
        )
        return principal_angles(cosines)


def has_totals(projection: EfficientScores, sandwich: Sandwich | None = None) -> bool:
    """Tell whether running totals can allow for any absorbed effects."""
    effects = projection.null.effects
    if effects is None:
        return True
    if not isinstance(projection.term, Split):
        return False
    if sandwich is None or sandwich.independent:
        return True
    if len(sandwich.terms) > 1:  # a pass for each cluster must be quicker than one for each split
        points = len(projection.term.grid)
        most = min(points, _MOST_CLUSTER_SCORES / (points * projection.term.size))
        return all(has_totals(projection, term) or term.count < most for term in sandwich.terms)
    return sandwich.groups is not None and effects.nests_in(sandwich.groups)


def classical_geometry(projection: EfficientScores) -> CumulativeScores | DenseScores:
    """Return the geometry under the null model's own variances."""
    term = projection.term
    if not (term.cumulative and has_totals(projection)):
        return DenseScores(projection.directions, term.size * len(term.x))
    return CumulativeScores(projection)
