"""The sandwich of the least-squares fit at every split, in one pass over the rows.

On either side of a split, a row's pull on the estimates is linear in the products of its regressors with
themselves and with the null's residual. So the units' second moments of those products give the sandwich.
A window slides along the rows: the units that it reaches are summed directly, and the rest by their moments.
"""

from collections.abc import Iterator

import numpy as np

from tohm_models._breaks.inputs.columns import Split
from tohm_models._breaks.scan.scores.efficient import EfficientScores
from tohm_models._numerics.arrays import MOST_HELD, blocks, transpose
from tohm_models._regression.covariance.sandwich import Sandwich
from tohm_models._typing import Array

_WINDOW = 64  # rows
_WINDOW_WORK = 2e5  # of the calls that one window makes
_SPANNED = 1e-13  # of a column's length; less than this outside the regressors is rounding


def moment_work(projection: EfficientScores, sandwich: Sandwich) -> float:
    """Return about the operations that one sample takes; infinite where moments cannot serve."""
    if len(sandwich.terms) > 1:
        return sum(moment_work(projection, each) for each in sandwich.terms)
    term = projection.term
    if not isinstance(term, Split) or sandwich.uses_leverage or projection.null.effects is not None:
        return np.inf
    columns = projection.null.basis.shape[1] + (term.size == 1)  # a jump may add a constant
    width = 2 * columns * (columns + 1)
    if width * max(width, 0 if sandwich.independent else sandwich.count) > 8 * MOST_HELD:
        return np.inf
    reached = _WINDOW + sandwich.maxlags if sandwich.is_ordered else _WINDOW * (sandwich.maxlags + 1)
    reached = min(reached, sandwich.count)
    per_window = _WINDOW_WORK + reached * width * (0.1 * width + 10)
    per_point = term.size * (0.1 * (width + reached) * (width + _WINDOW) + 10 * (width + _WINDOW))
    return per_window * (len(term.x) / _WINDOW + 2) + per_point * len(term.grid)


class SplitMoments:
    """The sandwiches for one row of the null's residuals, before any small-sample correction."""

    def __init__(self, projection: EfficientScores, sandwich: Sandwich, residuals: Array) -> None:
        term = projection.term
        assert isinstance(term, Split)
        self._projection = projection
        self._sandwich = sandwich
        self._first = np.searchsorted(term.x, term.grid, side="right")
        self.estimates = projection.scores(residuals[None])[..., 0]
        columns, self._added = _span(projection.null.basis.T, term.switching * projection.null.sqrt_weights)
        self._values = np.vstack([residuals, columns])
        self._half = len(columns) * len(self._values)

    def _products(self, rows: slice) -> Array:
        """Return each row's regressors times its residual and regressors, as (rows, products)."""
        values = self._values[:, rows].T
        return (values[:, 1:, None] * values[:, None]).reshape(len(values), -1)

    def _start(self) -> tuple[Array, Array]:
        """Return the sums of units of several rows, and the moments, while every row is after the split."""
        sandwich = self._sandwich
        after = slice(self._half, None)
        moments = np.zeros((2 * self._half, 2 * self._half))
        sums = np.zeros((0 if sandwich.independent else sandwich.count, 2 * self._half))
        if sandwich.independent:
            for rows in blocks(sandwich.rows, self._half):
                products = self._products(rows)
                moments[after, after] += products.T @ products
        else:
            for j, column in enumerate(self._values[1:]):
                start = self._half + j * len(self._values)
                sums[:, start : start + len(self._values)] = sandwich.gather(column * self._values).T
            moments[after, after] = sums[:, after].T @ sums[:, after]
        return sums, moments

    def variances(self) -> Iterator[tuple[slice, Array, Array]]:
        """Yield some grid points, their variances, and the size of the terms that each diagonal came from."""
        sandwich = self._sandwich
        sums, moments = self._start()
        largest = np.diag(moments).copy()
        for start in range(0, min(self._first[-1] + 1, sandwich.rows), _WINDOW):
            rows = slice(start, min(start + _WINDOW, sandwich.rows))
            moved = self._products(rows)
            if sandwich.independent:
                outside = None
                moments[self._half :, self._half :] -= (square := moved.T @ moved)
            else:
                units, weights = sandwich.reach(rows)
                moved = weights @ moved
                outside = sums[units]
                moments -= outside.T @ outside
                outside[:, self._half :] -= moved
            stop = np.inf if rows.stop == sandwich.rows else rows.stop
            points = slice(*np.searchsorted(self._first, [start, stop]))
            if points.start < points.stop:
                mixing, pulls = self._pulls(points, rows)
                if outside is not None:
                    pulls = _times(pulls, weights.T) + _times(mixing, outside.T)
                variances = _times(mixing, moments) @ transpose(mixing) + pulls @ transpose(pulls)
                yield points, variances, (np.abs(mixing) @ np.sqrt(largest)) ** 2
            if outside is None:
                moments[: self._half, : self._half] += square
            else:
                outside[:, : self._half] += moved
                sums[units] = outside
                moments += outside.T @ outside
            np.maximum(largest, np.diag(moments), out=largest)

    def _pulls(self, points: slice, rows: slice) -> tuple[Array, Array]:
        """Return the matrices that turn a unit's sums into its pull, and the pulls of the window's rows."""
        whitener = self._projection.whitener[points]
        loadings = self._projection.loadings[points]
        explained = np.zeros((len(loadings), *self._added.shape))
        explained[..., : loadings.shape[2]] = loadings
        # Each side's directions and residuals, as coefficients of the rows' values.
        directions = whitener @ np.array([-explained, self._added - explained])
        fitted = self.estimates[points, None] @ directions
        left = np.concatenate([np.ones((2, len(loadings), 1, 1)), -fitted], axis=-1)
        mixing = np.einsum("spqa,spb->pqsab", directions, left[:, :, 0], order="C")
        values = self._values[:, rows]
        pulls = _times(directions, values[1:]) * _times(left, values)
        is_after = np.arange(rows.start, rows.stop) >= self._first[points, None, None]
        return mixing.reshape(*mixing.shape[:2], -1), np.where(is_after, pulls[1], pulls[0])


def _times(stack: Array, matrix: Array) -> Array:
    """Multiply a stack of matrices by one, in a single product."""
    return (stack.reshape(-1, len(matrix)) @ matrix).reshape(*stack.shape[:-1], -1)


def _span(basis: Array, added: Array) -> tuple[Array, Array]:
    """Return the basis with what it lacks of the added columns, and their coefficients on the whole."""
    inside = added @ basis.T
    rest = added - inside @ basis
    is_new = np.linalg.norm(rest, axis=1) > _SPANNED * np.linalg.norm(added, axis=1)
    return np.vstack([basis, rest[is_new]]), np.hstack([inside, np.eye(len(added))[:, is_new]])
