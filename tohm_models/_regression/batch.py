"""Generalised linear models, fitted for many responses and grid points at once."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.linalg import lapack

from tohm_models._numerics.arrays import blocks, inverse_cholesky, transpose
from tohm_models._numerics.newton import Maxima, Region, maximize
from tohm_models._regression.data import RegressionData
from tohm_models._typing import Array

_ROWS_PER_BLOCK = 1024
_ELEMENTS = 2**15
WIDE = 40  # columns; the products of more, two by two, take far more memory than the design


class Columns(Protocol):
    """Further regressors, which differ from one grid point to the next."""

    def columns(self, points: Any, rows: slice) -> Array:
        """Return them as (points, columns, rows)."""


class Problems(NamedTuple):
    """Which response and which grid point each fit has, and the scale of its added columns."""

    samples: Array
    points: Array | None = None
    scales: Array | None = None


class Fitter:
    """Fits whose parameters are the coefficients of `data.basis`, then those of the scaled added columns."""

    def __init__(
        self,
        data: RegressionData,
        responses: Array,
        dispersion: float = 1.0,
        added: Columns | None = None,
    ) -> None:
        self._data = data
        self._responses = responses
        self._added = added
        self._weights = data.weights / dispersion
        self._unweighted = bool((self._weights == 1).all())
        magnitude = len(data.y) if data.estimated_dispersion else self._weights @ (1 + np.abs(data.y))
        self.tolerance = float(np.clip(1e-14 * magnitude, 1e-9, 1e-5))

    def linear(self, x: Array, problems: Problems) -> Array:
        """Return the linear predictors, a row for each problem."""
        return self._linear(x, problems, slice(None))[0]

    def _linear(self, x: Array, problems: Problems, rows: slice) -> tuple[Array, Array]:
        count = self._data.basis.shape[1]
        linear = x[:, :count] @ self._data.basis[rows].T
        if self._data.offset[rows].any():
            linear += self._data.offset[rows]
        if self._added is None:
            return linear, np.zeros((len(x), 0, linear.shape[1]))
        added = self._added.columns(problems.points, rows)
        linear += np.einsum("pq,pqn->pn", x[:, count:] * problems.scales, added)
        return linear, added

    def _blocks(self, count: int) -> Iterator[tuple[slice, list[slice]]]:
        """Cut the rows, and for each block the problems, so that temporaries stay in cache."""
        for rows in blocks(len(self._data.y), 1, max(_ROWS_PER_BLOCK, _ELEMENTS // count)):
            yield rows, list(blocks(count, rows.stop - rows.start, _ELEMENTS))

    def _terms(self, x: Array, problems: Problems, rows: slice) -> tuple[Array, Array, Array, Array]:
        """Return some rows' log-likelihoods and unscaled scores, each row's information, and its columns."""
        weights = self._weights[rows]
        linear, added = self._linear(x, problems, rows)
        y = self._responses[problems.samples if len(self._responses) > 1 else slice(None), rows]
        value, score, curvature = self._data.family.newton_terms(linear, y, weights)
        if not self._unweighted:
            score = score * weights
            curvature = curvature * weights
        gradient = np.hstack([score @ self._data.basis[rows], (added @ score[..., None])[..., 0]])
        return value, gradient, curvature, added

    def _scales(self, x: Array, problems: Problems) -> Array:
        scales = np.ones(x.shape)
        if problems.scales is not None:
            scales[:, self._data.basis.shape[1] :] = problems.scales
        return scales

    def slopes(self, x: Array, problems: Problems) -> tuple[Array, Array]:
        """Return log-likelihoods and scores."""
        value = np.zeros(len(x))
        gradient = np.zeros(x.shape)
        for rows, parts in self._blocks(len(x)):
            for part in parts:
                terms = self._terms(x[part], select(problems, part), rows)
                value[part] += terms[0]
                gradient[part] += terms[1]
        return value, gradient * self._scales(x, problems)

    def evaluate(self, x: Array, problems: Problems) -> tuple[Array, Array, Array]:
        """Return log-likelihoods, scores and minus the expected information."""
        count = self._data.basis.shape[1]
        value = np.zeros(len(x))
        gradient = np.zeros(x.shape)
        information = np.zeros((*x.shape, x.shape[1]))
        # The products of pairs of regressors pay only when many problems share them.
        shared = count <= min(WIDE, len(x))
        left, right = np.tril_indices(count if shared else 0)
        pairs = np.zeros((len(x), len(left)))
        for rows, parts in self._blocks(len(x)):
            basis = self._data.basis[rows]
            products = basis[:, left] * basis[:, right]
            for part in parts:
                log_likelihood, score, curvature, added = self._terms(x[part], select(problems, part), rows)
                value[part] += log_likelihood
                gradient[part] += score
                if shared:
                    pairs[part] += curvature @ products
                else:
                    for matrix, root in zip(information[part], np.sqrt(curvature), strict=True):
                        weighted = basis * root[:, None]
                        matrix[:count, :count] += weighted.T @ weighted
                if added.size:
                    heavy = added * curvature[:, None]
                    mixed = heavy.reshape(-1, len(basis)) @ basis
                    information[part, count:, :count] += mixed.reshape(*added.shape[:2], count)
                    information[part, count:, count:] += heavy @ transpose(added)
        information[:, left, right] = information[:, right, left] = pairs
        information[:, :count, count:] = transpose(information[:, count:, :count])
        scales = self._scales(x, problems)
        information *= -scales[:, None]
        information *= scales[:, :, None]
        return value, gradient * scales, information

    def maximize(self, start: Array, problems: Problems, gains: Array | None = None) -> tuple[Maxima, Array]:
        """Maximise each problem; also return the information at its last step."""
        information = np.zeros((*start.shape, start.shape[1]))

        def objective(x: Array, active: Array) -> tuple[Array, Array, Array]:
            found = self.evaluate(x, select(problems, active))
            information[active] = -found[2]
            return found

        if not start.shape[1]:
            values = self.evaluate(start, problems)[0]
            return Maxima(start, values, np.ones(len(start), dtype=bool)), information
        region = Region.everywhere(start.shape[1])
        found = maximize(objective, start, region, tolerance=self.tolerance, gains=gains)
        if not self._data.family.is_canonical:
            self._polish(found.x, np.flatnonzero(found.converged), problems)
        return found, information

    def _polish(self, x: Array, active: Array, problems: Problems) -> None:
        """Step on while steps shrink: scoring converges linearly, so estimates lag the likelihood."""
        last = np.full(len(active), 1e3 * self.tolerance)
        while len(active):
            with np.errstate(all="ignore"):
                _, gradient, hessian = self.evaluate(x[active], select(problems, active))
                whitener = whiteners(-hessian)
                scores = whitener @ gradient[..., None]
            gains = (scores**2).sum(axis=(1, 2))
            shrinking = gains < 0.3 * last
            x[active[shrinking]] += (transpose(whitener) @ scores)[shrinking, :, 0]
            going = shrinking & (gains > 1e-14)
            active = active[going]
            last = gains[going]


def whiteners(matrices: Array) -> Array:
    """Return W with W M W' = I for each matrix M, and zeros where it is not positive definite."""
    if matrices.shape[-1] <= WIDE:
        return inverse_cholesky(matrices, 0.0)[0]
    found = np.zeros_like(matrices)
    for matrix, out in zip(matrices, found, strict=True):
        factor, failure = lapack.dpotrf(matrix, lower=True)
        if not failure:
            out[:] = lapack.dtrtri(factor, lower=True)[0]
    return found


def select(problems: Problems, which: Any) -> Problems:
    """Return some of the problems."""
    return Problems(*(None if item is None else item[which] for item in problems))  # type: ignore[arg-type]
