"""The score and Wald sub-tests of an adapter's model with a sandwich, and their wild bootstrap.

The bootstrap multiplies each unit's efficient score (Kline and Santos 2012), and so fits nothing.
"""

from typing import Any

import numpy as np
from scipy import linalg

from tohm_models._breaks.scan.adapted.path import AdaptedPath
from tohm_models._breaks.scan.adapted.scores import AdaptedScores
from tohm_models._breaks.scan.sampling.samplers import WildSampler
from tohm_models._breaks.scan.scores.geometry import DenseScores, orthonormal
from tohm_models._breaks.scan.subtests.base import Observation, Subtest, Subtests
from tohm_models._breaks.scan.subtests.studentized import studentize, whiten_variance
from tohm_models._inference.progress import progress_bar
from tohm_models._inference.protocol import ScoreGeometry
from tohm_models._numerics.arrays import PER_BATCH, TINY, blocks, transpose
from tohm_models._regression.covariance.sandwich import Sandwich
from tohm_models._regression.null_model.adapted import AdaptedNull
from tohm_models._typing import Array


class SandwichedSubtests(Subtests[AdaptedNull, AdaptedScores]):
    """A sample is a row of multipliers, one for each unit."""

    sandwich: Sandwich

    def __init__(self, null: AdaptedNull, projection: AdaptedScores, subtest: Subtest) -> None:
        super().__init__(null, projection, subtest)
        term = projection.term
        self._parts = [np.arange(len(term.grid))[part] for part in term.point_blocks(len(term.grid))]
        self._variances = np.vstack([self.sandwich.variance(self._rows(points)) for points in self._parts])
        self._whitener, regular = whiten_variance(self._variances, 1.0)
        self.usable = projection.usable & regular

    def _rows(self, points: Any) -> Array:
        """Return each row's part in the standardised efficient scores, as (points, columns, rows)."""
        null = self.null
        scores = self.projection
        own, others = null.adapter.score_rows(null.basis, null.maximum.x, scores.term.columns(points))
        rows = scores.whitener[points] @ (own - scores.loadings[points] @ (scores.expansion.root.T @ others))
        return null.adjust(rows, null.basis, scores.expansion, self.sandwich)

    def directions(self, points: Any) -> Array:
        """Return the scores as orthonormal vectors over the independent units."""
        units = self.sandwich.gather(self._rows(points))
        return self._whitener[points] @ units if self._is_one_way else orthonormal(units)

    @property
    def _is_one_way(self) -> bool:
        return len(self.sandwich.ways) == 1

    def score_rows(self, point: int) -> Array:
        """Return each row's part in the scores at one grid point, as (columns, rows)."""
        return self._rows([point])[0]

    def score_variances(self) -> Array:
        """Return the variance of the standardised scores at each grid point."""
        return self._variances

    def geometry(self) -> ScoreGeometry:
        """Return the geometry of the scores, under the covariance that the units show."""
        return DenseScores(self.directions, self.projection.term.size * len(self.data.y))

    @property
    def work(self) -> float:
        """The operations that the scan of one sample takes, in a batch that shares the units' scores."""
        term = self.projection.term
        units = self.sandwich.count if self._is_one_way else 2 * len(term.x)
        return len(term.grid) * term.size * (len(term.x) + 10.0 * term.size * units)

    def observe(self) -> Observation:
        """Scan the user's data."""
        if self.name == "score":
            return Observation(
                self._from_roots((self._whitener @ self.projection.observed[..., None])[..., 0])
            )
        roots = [np.zeros((0, self.projection.term.size))]
        with progress_bar(self._progress, int(self.usable.sum()), "fit") as report:
            for fits in AdaptedPath(self.null, self.projection.term, False).fits(np.flatnonzero(self.usable)):
                roots += map(self._wald, fits.designs, fits.params, np.isfinite(fits.roots))
                report(len(fits.roots))
        full = np.zeros_like(self.projection.observed)
        full[self.usable] = np.vstack(roots)
        return Observation(self._from_roots(full))

    def _wald(self, design: Array, params: Array, is_fitted: bool) -> Array:
        added = slice(len(self.null.basis), len(design))
        if not is_fitted:
            return params[added] * np.nan
        pulls = self.null.influence(design, params, self.sandwich)[added]
        return studentize(params[added], self.sandwich.variance(pulls), 0.0)

    def scan(self, samples: Array) -> Array:
        """Return the process for each row of multipliers."""
        if not self._is_one_way:  # the ways share their rows, so those are multiplied
            samples = self.sandwich.scatter(samples)
        roots = []
        for points in self._parts:
            units = (
                self.directions(points) if self._is_one_way else self._whitener[points] @ self._rows(points)
            )
            scores = transpose(units @ samples.T)
            shares = self._shares(points)
            for part in blocks(len(points), units[0].size * len(samples), PER_BATCH):
                # A sample's own fit takes each unit's share of the total out of its score.
                left = units[part, None] * samples[:, None]
                if shares is not None:
                    left -= scores[part, ..., None] * shares[part, None, None]
                variances = left @ transpose(left) if self._is_one_way else self.sandwich.variance(left)
                roots.append(studentize(scores[part], variances, 1.0))
        return self._from_roots(np.vstack(roots).swapaxes(0, 1))

    def _shares(self, points: Array) -> Array | None:
        """Return each unit's share in the information, which only Wald's sub-test refits."""
        if self.name == "score":
            return None
        rows = information_shares(self.null, self.projection.term.columns(points), self.null.bread.weights)
        shares = self.sandwich.gather(rows) if self._is_one_way else rows
        return shares / np.maximum(shares.sum(axis=1, keepdims=True), TINY)


def information_shares(null: AdaptedNull, columns: Array, weights: Array) -> Array:
    """Return each row's share in the information on some sets of columns, as (sets, rows)."""
    root = np.sqrt(weights)
    others = np.vstack([null.basis, *[np.ones(len(root))] * null.adapter.has_own_level])
    basis = linalg.orth((others * root).T)
    weighted = columns * root
    return (orthonormal(weighted - weighted @ basis @ basis.T) ** 2).mean(axis=1)


class ScoreSampler(WildSampler):
    """A multiplier for the scores of each row, cluster or window of time."""

    def __init__(self, subtests: Subtests[Any, Any]) -> None:
        super().__init__(subtests)
        self.batch = 100

    def _errors(self, multipliers: Array) -> Array:
        return multipliers
