"""The sub-tests of a break under AR errors, which are fitted again at every grid point."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tohm_models._breaks.inputs.columns import Split
from tohm_models._breaks.scan.scores.efficient import EfficientScores
from tohm_models._breaks.scan.scores.geometry import DenseScores, SplitScores, orthonormal, weigh_form
from tohm_models._breaks.scan.subtests.base import (
    LEAST_UNEXPLAINED,
    Observation,
    RegressionSubtests,
    Subtest,
)
from tohm_models._inference.progress import Report
from tohm_models._inference.protocol import ScoreGeometry
from tohm_models._numerics.arrays import PER_BATCH, blocks, inverse_cholesky, transpose
from tohm_models._numerics.newton import Maxima
from tohm_models._regression.null_model.ar import ARNull
from tohm_models._regression.series import ar_errors as ar
from tohm_models._typing import Array

_FAR = 9.0  # rows times the squared distance from the null's phi, beyond which another peak may lie between


class SampleMoments(NamedTuple):
    """The products of some series, under each lag pair, with the regressors, the added columns and itself."""

    regressors: Array  # (samples, lag pairs, regressors)
    added: Array  # (samples, grid, lag pairs, columns)
    own: Array  # (samples, lag pairs)


class Fits(NamedTuple):
    """The alternatives, as (samples, grid, ...), with each sample's null."""

    squares: Array  # the sub-tests
    signs: Array
    phi: Array
    null: Maxima


class LaggedScores:
    """The moments of the regressors and the added columns, made orthonormal, at every grid point."""

    def __init__(self, projection: EfficientScores, series: ar.Series, subtest: str = "lr") -> None:
        self.projection = projection
        self.series = series
        self._subtest = subtest
        term = projection.term
        root = projection.null.sqrt_weights
        basis = projection.null.basis
        self.size = basis.shape[1] + term.size
        applied = series.apply(basis.T)
        self._inner = applied @ basis
        mixed = []
        grams = []
        everywhere = slice(None)
        for form, vectors, inner in zip(series.forms, applied, self._inner, strict=True):
            cross = term.cross(vectors * root)
            gram = term.quadratic(weigh_form(form, root))
            mixed.append(projection.whitener @ (cross - projection.loadings @ inner))
            grams.append(projection.spread(gram, cross, inner, everywhere, everywhere))
        self._mixed = np.stack(mixed, axis=1)
        self._grams = np.stack(grams, axis=1)

    def of_columns(self, points: Array, spare: int = 0) -> Array:
        """Return the moments of the columns at some points, with room for `spare` more."""
        count = self._inner.shape[1]
        size = self.size
        moments = np.empty((len(points), len(self._inner), size + spare, size + spare))
        moments[..., :count, :count] = self._inner
        moments[..., count:size, :count] = self._mixed[points]
        moments[..., :count, count:size] = transpose(self._mixed[points])
        moments[..., count:size, count:size] = self._grams[points]
        return moments

    def of_samples(self, samples: Array) -> SampleMoments:
        """Return the products of each row of `samples`."""
        projection = self.projection
        applied = self.series.apply(samples)
        added = projection.scores(projection.null.project(applied.reshape(-1, samples.shape[1])))
        return SampleMoments(
            (applied @ projection.null.basis).swapaxes(0, 1),
            added.reshape(*added.shape[:2], *applied.shape[:2]).transpose(3, 0, 2, 1),
            np.einsum("ksn,sn->sk", applied, samples),
        )

    def fit(self, residuals: Array, *, thorough: bool = True) -> Fits:
        """Fit the null and every usable alternative to each row of least-squares residuals.

        Unless `thorough`, an alternative's second peak is sought only where there is a sign of one.
        """
        sums = self.of_samples(residuals / np.linalg.norm(residuals, axis=1, keepdims=True))
        null = self._fit_nulls(sums)
        shape = (len(residuals), len(self.projection.usable))
        fits = Fits(np.zeros(shape), np.ones(shape), np.zeros((*shape, self.series.order)), null)
        samples, points = np.nonzero(np.broadcast_to(self.projection.usable, shape))
        for part in blocks(len(points), len(self._inner) * (self.size + 1) ** 2, PER_BATCH):
            self._fit_alternatives(fits, sums, samples[part], points[part], thorough)
        return fits

    def _fit_nulls(self, sums: SampleMoments) -> Maxima:
        count = self._inner.shape[1]
        moments = np.empty((*sums.own.shape, count + 1, count + 1))
        moments[..., :-1, :-1] = self._inner
        return ar.best_peak(_bordered(moments, sums.regressors, sums.own), self.series)

    def _fit_alternatives(
        self, fits: Fits, sums: SampleMoments, samples: Array, points: Array, thorough: bool
    ) -> None:
        rows = self.series.rows
        cross = np.concatenate([sums.regressors[samples], sums.added[samples, points]], axis=2)
        moments = _bordered(self.of_columns(points, spare=1), cross, sums.own[samples])
        null = fits.null.take(samples)
        if thorough:
            found = ar.best_peak(moments, self.series)
        else:
            found = ar.maximize_phi(moments, ar.yule_walker(moments, self.series.order), rows)
        doubtful = (found.value < null.value) | (rows * ((found.x - null.x) ** 2).sum(axis=1) > _FAR)
        found = ar.maximize_again(found, moments, null.x, np.flatnonzero(doubtful), rows)
        # The profile is smooth and bounded, so a climb that stops short has met rounding, and is at the top.
        squares = 2 * (found.value - null.value)
        phi = null.x if self._subtest == "score" else found.x
        if self._subtest != "lr":  # generalised least squares, at one fit's phi
            kept = np.append(np.arange(self._inner.shape[1]), -1)
            ratios = (
                ar.regress(moments[..., kept[:, None], kept], phi).squares / ar.regress(moments, phi).squares
            )
            squares = rows * (ratios - 1 if self._subtest == "wald" else 1 - 1 / ratios)
        is_fitted = np.isfinite(found.value + null.value)
        fits.squares[samples, points] = np.where(is_fitted, np.maximum(squares, 0), np.nan)
        fits.phi[samples, points] = found.x
        if self.projection.term.size == 1:
            fits.signs[samples, points] = -ar.regress(moments, phi).residual[:, -2]


def _bordered(moments: Array, cross: Array, own: Array) -> Array:
    """Fill in the response's row and column."""
    moments[..., -1, :-1] = cross
    moments[..., :-1, -1] = cross
    moments[..., -1, -1] = own
    return moments


class ARSubtests(RegressionSubtests):
    """A sample is a row of weighted errors. `projection`, of least squares, only scales the columns."""

    def __init__(self, null: ARNull, projection: EfficientScores, subtest: Subtest) -> None:
        super().__init__(null, projection, subtest)
        self.series = null.series
        self.phi = null.estimate.extra
        self._whitened_basis = np.linalg.qr(self.series.whiten(self.phi, projection.null.basis.T).T)[0]

    @cached_property
    def lagged(self) -> LaggedScores:
        """The moments of the columns."""
        return LaggedScores(self.projection, self.series, self.name)

    @cached_property
    def fits(self) -> Fits:
        """The fits to the user's data."""
        return self.lagged.fit(self.projection.null.residuals[None])

    @property
    def work(self) -> float:
        """The operations that the scan of one sample takes."""
        term = self.projection.term
        pairs = len(self.series.forms)
        size = self.data.basis.shape[1] + term.size + 1
        one_fit = 1800 + 25 * pairs * size**2 + 10 * size**3 + 60 * self.series.order**4
        return pairs * (term.work + 20.0 * len(term.x)) + one_fit * (float(self.usable.sum()) + 10)

    def observe(self) -> Observation:
        """Scan the user's data."""
        self._check_imperfect()
        return Observation(self._finish(self.fits.squares, self.fits.signs)[0])

    def scan(self, samples: Array) -> Array:
        """Return the process for each row of errors."""
        fits = self.lagged.fit(self.projection.null.project(samples), thorough=False)
        return self._finish(fits.squares, fits.signs)

    def directions(self, points: Any) -> Array:
        """Return the scores at some grid points as orthonormal vectors over the null's innovations."""
        return orthonormal(self._innovations(points))

    def _innovations(self, points: Any) -> Array:
        columns = self.series.whiten(self.phi, self.projection.directions(points))
        return columns - columns @ self._whitened_basis @ self._whitened_basis.T

    def signed_scores(self) -> tuple[Array, Array]:
        """Return the scores of generalised least squares at the null's phi, and their scale."""
        residuals = self.series.whiten(self.phi, self.projection.null.residuals[None])[0]
        scores, whiteners = [], []
        for points in self.projection.term.point_blocks(len(self.usable)):
            columns = self._innovations(points)
            whitener = inverse_cholesky(columns @ transpose(columns), 0.0)[0]
            scores.append((whitener @ (columns @ residuals)[..., None])[..., 0])
            whiteners.append(whitener @ self.projection.whitener[points])
        return np.vstack(scores), transpose(np.vstack(whiteners))

    def geometry(self) -> ScoreGeometry:
        """Return the geometry of the scores, under the null's autocorrelation."""
        term = self.projection.term
        if isinstance(term, Split):
            precision = self.series.precision(self.phi)
            return SplitScores(self.directions, term, self.projection.null, precision)
        return DenseScores(self.directions, term.size * len(term.x))


def deviance_drops(null: ARNull, projection: EfficientScores, searched: Array, report: Report) -> Array:
    """Return how far each usable point lowers the deviance of `ARNull`."""
    rows = null.series.rows
    residuals = null.fit.residuals
    fits = LaggedScores(projection, null.series).fit(residuals[None])
    deviance = (residuals @ residuals) * np.exp(-2 * fits.null.value[0] / rows)
    is_perfect = projection.explained > (1 - LEAST_UNEXPLAINED) * (residuals @ residuals)
    return -deviance * np.expm1(-np.where(is_perfect, np.inf, fits.squares[0])[projection.usable] / rows)
