"""The likelihood ratio of a break under AR errors, which are fitted again at every grid point."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tohm_models._breaks.inputs.columns import Split
from tohm_models._breaks.scan.scores.efficient import EfficientScores
from tohm_models._breaks.scan.scores.geometry import DenseScores, SplitScores, orthonormal
from tohm_models._breaks.scan.subtests.base import Observation, Subtests, check_imperfect
from tohm_models._inference.laws import LocalLaw
from tohm_models._inference.protocol import ScoreGeometry
from tohm_models._numerics.arrays import PER_BATCH, blocks, transpose
from tohm_models._numerics.newton import Maxima
from tohm_models._regression.data import RegressionData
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

    ratios: Array
    signs: Array
    phi: Array
    null: Maxima


class LaggedScores:
    """The moments of the regressors and the added columns, made orthonormal, at every grid point."""

    def __init__(self, projection: EfficientScores, series: ar.Series) -> None:
        self.projection = projection
        self.series = series
        term = projection.term
        basis = projection.null.basis
        self.size = basis.shape[1] + term.size
        applied = series.apply(basis.T)
        self._inner = applied @ basis
        mixed = []
        grams = []
        everywhere = slice(None)
        for form, vectors, inner in zip(series.forms, applied, self._inner, strict=True):
            cross = term.cross(vectors)
            mixed.append(projection.whitener @ (cross - projection.loadings @ inner))
            grams.append(projection.spread(term.quadratic(form), cross, inner, everywhere, everywhere))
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
        ratios = 2 * np.maximum(found.value - null.value, 0)
        fits.ratios[samples, points] = np.where(np.isfinite(found.value + null.value), ratios, np.nan)
        fits.phi[samples, points] = found.x
        if self.projection.term.size == 1:
            fits.signs[samples, points] = -ar.regress(moments, found.x).residual[:, -2]


def _bordered(moments: Array, cross: Array, own: Array) -> Array:
    """Fill in the response's row and column."""
    moments[..., -1, :-1] = cross
    moments[..., :-1, -1] = cross
    moments[..., -1, -1] = own
    return moments


class ARSubtests(Subtests):
    """A sample is a row of errors. `projection` is that of least squares, and only scales the columns."""

    def __init__(
        self, data: RegressionData, projection: EfficientScores, law: LocalLaw, series: ar.Series, phi: Array
    ) -> None:
        super().__init__(data, projection, "lr", law)
        self.series = series
        self.phi = phi  # the null's
        self._whitened_basis = np.linalg.qr(series.whiten(phi, projection.null.basis.T).T)[0]

    @cached_property
    def lagged(self) -> LaggedScores:
        """The moments of the columns."""
        return LaggedScores(self.projection, self.series)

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
        residuals = self.projection.null.residuals
        explained = (self.projection.scores(residuals[None]) ** 2).sum(axis=1).max()
        check_imperfect(1 - explained / (residuals @ residuals))
        return Observation(self._finish(self.fits.ratios, self.fits.signs)[0])

    def scan(self, samples: Array) -> Array:
        """Return the process for each row of errors."""
        fits = self.lagged.fit(self.projection.null.project(samples), thorough=False)
        return self._finish(fits.ratios, fits.signs)

    def directions(self, points: Any) -> Array:
        """Return the scores at some grid points as orthonormal vectors over the null's innovations."""
        columns = self.series.whiten(self.phi, self.projection.directions(points))
        return orthonormal(columns - columns @ self._whitened_basis @ self._whitened_basis.T)

    def geometry(self) -> ScoreGeometry:
        """Return the geometry of the scores, under the null's autocorrelation."""
        term = self.projection.term
        if isinstance(term, Split):
            precision = self.series.precision(self.phi)
            return SplitScores(self.directions, term, self.projection.null.basis, precision)
        return DenseScores(self.directions, term.size * len(term.x))
