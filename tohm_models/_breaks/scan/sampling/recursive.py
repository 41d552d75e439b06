"""The recursive bootstrap: each sample rebuilds the series, its lags, and a break variable that is a lag."""

from dataclasses import replace

import numpy as np

from tohm_models._breaks.dynamics import Dynamics
from tohm_models._breaks.inputs.columns import AddedColumns, Split
from tohm_models._breaks.inputs.kinds import Kind
from tohm_models._breaks.scan.sampling.samplers import Sampler, batch_size, multiplier_law
from tohm_models._breaks.scan.scores.efficient import EfficientScores
from tohm_models._breaks.scan.subtests.base import PerfectFitError, RegressionSubtests, Subtest
from tohm_models._breaks.scan.subtests.least_squares import LeastSquaresSubtests
from tohm_models._numerics.arrays import LEAST_NEW, inverse_cholesky, transpose
from tohm_models._numerics.whiten import CollinearError
from tohm_models._regression.data import RegressionData
from tohm_models._typing import Array

_SETTING_UP = 8e5  # operations, for the sub-tests of one sample's own design


class RecursiveSampler(Sampler):
    """A sample is a response, from the null's residuals with random signs.

    It has no proposal: a tilt of the errors would change the regressors that define it.
    """

    def __init__(self, subtests: RegressionSubtests, dynamics: Dynamics, kind: Kind) -> None:
        super().__init__(subtests)
        self._dynamics = dynamics
        self._kind = kind
        sandwich = subtests.sandwich
        self._clusters = sandwich if sandwich is not None and sandwich.groups is not None else None
        rows = len(subtests.data.y)
        self._law = multiplier_law(sandwich, rows if self._clusters is None else self._clusters.width)
        moving_kink = dynamics.x_lag is not None and kind.smooth
        is_batched = kind.smooth or isinstance(subtests.projection.term, Split)
        self._together = isinstance(subtests, LeastSquaresSubtests) and is_batched and not moving_kink
        columns = subtests.data.basis.shape[1] + kind.size
        self.batch = batch_size(subtests, columns)
        self.work = 2 * subtests.work + 30.0 * rows * columns * (kind.size + 2)
        if not self._together:
            self.work += _SETTING_UP

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        """Return responses, a row each. A signal is added to their errors."""
        multipliers = self._law.standardize(self._law.draw(rng, np.zeros((size, len(self._law.mean)))))
        if self._clusters is not None:
            multipliers = self._clusters.scatter(multipliers) / np.sqrt(len(self._clusters.ways))
        return self._dynamics.draw(multipliers, 0.0 if self.signal is None else self.signal)

    def data_of(self, sample: Array) -> RegressionData:
        """Take the sample for the response, with its own lags."""
        return replace(self._dynamics.data, y=sample, design=self._dynamics.designs(sample[None])[0])

    def scan(self, samples: Array) -> Array:
        """Return the process of each response, with its own lags."""
        data = self._dynamics.data
        designs = self._dynamics.designs(samples)
        x_lag = self._dynamics.x_lag
        x = (
            np.broadcast_to(data.x, samples.shape)
            if x_lag is None
            else x_lag.rebuild(data.x, samples - data.y)
        )
        if self._together:
            return self._scan_together(samples, designs, x)
        return np.array([self._scan_one(*sample) for sample in zip(samples, designs, x, strict=True)])

    def _scan_one(self, y: Array, design: Array, x: Array) -> Array:
        observed = self._subtests
        order = np.argsort(x, kind="stable")
        data = replace(observed.data, y=y, design=design, x=x).take(order)
        grid = observed.projection.term.grid
        if self._dynamics.x_lag is not None and self._kind.divides_rows:
            grid = _at_same_ranks(grid, observed.data.x, data.x, smooth=self._kind.smooth)
        sandwich = None if observed.sandwich is None else observed.sandwich.take(order)
        null = type(observed.null)(data)
        try:
            term = self._kind.along(data.x, grid, data.spanning(self._kind.switching))
            subtest = Subtest(observed.name, observed.law, sandwich)
            return type(observed)(null, EfficientScores(term, null.fit), subtest).observe().process
        except (CollinearError, PerfectFitError):
            return np.full(len(grid), np.nan)

    def _scan_together(self, samples: Array, designs: Array, x: Array) -> Array:
        """Scan all samples at once. Sorted by their own x, they split at the ranks of the data's splits."""
        subtests = self._subtests
        assert isinstance(subtests, LeastSquaresSubtests)
        data = subtests.data
        order = np.argsort(x, axis=1, kind="stable")
        root = np.sqrt(data.weights)[order]
        designs = np.take_along_axis(designs, order[..., None], axis=1) * root[..., None]
        basis = np.linalg.qr(designs)[0]
        residuals = (np.take_along_axis(samples - data.offset, order, axis=1) * root)[..., None]
        residuals = residuals - basis @ (transpose(basis) @ residuals)
        cross, gram = self._sums(transpose(np.concatenate([basis, residuals], axis=2)), designs, root)
        loadings = cross[..., :-1]
        floor = LEAST_NEW * np.einsum("...ii->...i", gram)
        whitener = inverse_cholesky(gram - loadings @ transpose(loadings), floor)[0]
        scores = (whitener @ cross[..., -1:])[..., 0]
        shares = (scores**2).sum(axis=2) / (residuals**2).sum(axis=(1, 2))
        return subtests.from_shares(shares.T, scores[..., 0].T)

    def _sums(self, vectors: Array, designs: Array, root: Array) -> tuple[Array, Array]:
        """Return the added columns' products with `vectors` and with each other, as (grid, samples, ...)."""
        term: AddedColumns = self._subtests.projection.term
        count, _, rows = vectors.shape
        if term.smooth:
            cross = term.cross((vectors * root[:, None]).reshape(-1, rows))
            cross = cross.reshape(len(term.grid), term.size, count, -1).swapaxes(1, 2)
            return cross, np.broadcast_to(term.gram(root[0] ** 2)[:, None], (*cross.shape[:3], term.size))
        switching = designs[..., self._kind.switching] if self._kind.switching else root[..., None]
        switching = transpose(np.linalg.qr(switching)[0] if term.size > 1 else switching)
        products = switching[:, :, None] * np.concatenate([vectors, switching], axis=1)[:, None]
        steps = Split(term.x, term.grid, np.ones((rows, 1)))
        sums = steps.cross(products.reshape(-1, rows)).reshape(len(term.grid), *products.shape[:3])
        return sums[..., : -term.size], sums[..., -term.size :]


def _at_same_ranks(grid: Array, observed: Array, simulated: Array, *, smooth: bool) -> Array:
    """Move a grid over sorted values of x to the same ranks among others."""
    if smooth:
        return np.interp(grid, observed, simulated)
    return simulated[np.maximum(np.searchsorted(observed, grid, side="right") - 1, 0)]
