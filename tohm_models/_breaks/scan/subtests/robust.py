"""Score and Wald sub-tests with a sandwich for their variance."""

from functools import cached_property
from typing import Any

import numpy as np

from tohm_models._breaks.inputs.columns import Split
from tohm_models._breaks.scan.glm import exact as alternatives
from tohm_models._breaks.scan.scores.efficient import EfficientScores
from tohm_models._breaks.scan.scores.geometry import (
    CumulativeScores,
    DenseScores,
    DependentScores,
    SummedCovariance,
    has_totals,
    orthonormal,
)
from tohm_models._breaks.scan.subtests.base import (
    Observation,
    RegressionSubtests,
    Subtest,
)
from tohm_models._breaks.scan.subtests.studentized import (
    dense_work,
    glm_wald,
    robust_score,
    robust_wald,
    score_variances,
    studentize,
    wald_work,
    whiten_variance,
)
from tohm_models._inference.progress import Report, progress_bar
from tohm_models._inference.protocol import ScoreGeometry
from tohm_models._numerics.arrays import blocks
from tohm_models._regression.covariance.sandwich import Sandwich
from tohm_models._regression.null_model.family import FamilyNull
from tohm_models._typing import Array

_MOST_PAIR_NUMBERS = 2**22
_FITTED_AT_ONCE = 2**23  # rows times fits, between two reports of progress


class RobustSubtests(RegressionSubtests):
    """A sample is a row of Pearson residuals, so a GLM is linearised around its null fit."""

    sandwich: Sandwich

    def __init__(self, null: FamilyNull, projection: EfficientScores, subtest: Subtest) -> None:
        super().__init__(null, projection, subtest)
        residuals = projection.null.residuals
        scale = float(np.mean(residuals**2))
        self.usable = projection.usable.copy()
        for points, variance in score_variances(projection, self.sandwich, residuals):
            self.usable[points] &= whiten_variance(variance, scale)[1]

    def geometry(self) -> ScoreGeometry:
        """Return the geometry of the scores, under the covariance that the residuals show."""
        term = self.projection.term
        if not has_totals(self.projection, self.sandwich):
            return DenseScores(self.directions, term.size * len(term.x))
        if self.sandwich.independent and term.cumulative:
            return CumulativeScores(self.projection, self.projection.null.residuals**2)
        if isinstance(term, Split):
            covariance = SummedCovariance(self.projection, self.sandwich, self.projection.null.residuals)
            return DependentScores(self.directions, term, covariance)
        return DenseScores(self.directions, term.size * len(term.x))

    def directions(self, points: Any) -> Array:
        """Return the scores as orthonormal vectors over the independent units."""
        pulls = self.projection.directions(points) * self.projection.null.residuals
        return orthonormal(self.sandwich.gather(pulls))

    def score_variances(self) -> Array:
        """Return the variance of the standardised scores at each grid point."""
        parts = score_variances(self.projection, self.sandwich, self.projection.null.residuals)
        return np.vstack([variance for _, variance in parts])

    def observe(self) -> Observation:
        """Scan the user's data."""
        with progress_bar(self._progress, len(self.usable), "point") as report:
            return self._observe(report)

    def _observe(self, report: Report) -> Observation:
        projection = self.projection
        residuals = projection.null.residuals
        if self.name == "score":
            return Observation(self._from_roots(robust_score(projection, self.sandwich, residuals, report)))
        if not self.data.family.least_squares:
            return self._observe_glm_wald(report)
        self._check_imperfect()
        return Observation(
            self._from_roots(robust_wald(projection, self.sandwich, residuals[None], report)[0])
        )

    def scan(self, samples: Array) -> Array:
        """Return the process for each row of errors."""
        projection = self.projection
        residuals = projection.null.project(samples)
        if self.name == "wald":
            return self._from_roots(robust_wald(projection, self.sandwich, residuals))
        if self._is_small:
            return self._from_roots(self._by_pairs(residuals))
        return self._from_roots(np.array([robust_score(projection, self.sandwich, row) for row in residuals]))

    @property
    def work(self) -> float:
        """The operations that the scan of one sample takes."""
        term = self.projection.term
        rows = len(self.data.y)
        finishing = 40.0 * len(term.grid) * term.size**2
        if self.name == "score" and self._is_small:
            return finishing + 100 * rows + 0.15 * self._pair_numbers + 10 * self._pair_count
        if self.name == "wald":
            return finishing + wald_work(self.projection, self.sandwich)
        if not (isinstance(term, Split) and has_totals(self.projection, self.sandwich)):
            return finishing + dense_work(self.projection, self.sandwich)
        columns = term.size + self.data.basis.shape[1]
        work = 10 * finishing
        for each in self.sandwich.terms:
            per_row = 12 + 2 * each.gather_work + each.triangle_work
            passes = columns if has_totals(self.projection, each) else each.count
            work += 3e5 + passes * (term.work + per_row * rows)
        return work

    @cached_property
    def _pair_count(self) -> float:
        return sum(each.pair_count for each in self.sandwich.terms)

    @cached_property
    def _pair_numbers(self) -> float:
        term = self.projection.term
        return len(term.grid) * term.size**2 * self._pair_count

    @property
    def _is_small(self) -> bool:
        return self._pair_numbers <= _MOST_PAIR_NUMBERS

    @cached_property
    def _pair_tables(self) -> list[tuple[Array, Array, Array]]:
        """Each term's pairs of rows, and what the product of their residuals adds to every variance."""
        directions = self.projection.directions(slice(None))
        tables = []
        for pairs in (each.pairs() for each in self.sandwich.terms):
            half = directions[:, :, None, pairs.row] * (directions[:, None, :, pairs.col] * pairs.data)
            tables.append((pairs.row, pairs.col, (half + half.swapaxes(1, 2)).reshape(-1, len(pairs.data))))
        return tables

    def _by_pairs(self, residuals: Array) -> Array:
        """Return `robust_score` for many samples, whose variances are then one product of matrices."""
        null = self.projection.null
        size = self.projection.term.size
        adjusted = self.sandwich.adjust(residuals, null.leverage, null.rank)
        sums = [(adjusted[:, i] * adjusted[:, j]) @ table.T for i, j, table in self._pair_tables]
        variances = self.sandwich.combine([each.reshape(len(residuals), -1, size, size) for each in sums])
        scores = np.moveaxis(self.projection.scores(residuals), 2, 0)
        return studentize(scores, variances, float(np.mean(residuals**2)))

    def _observe_glm_wald(self, report: Report) -> Observation:
        data = self.data
        null = self.projection.null
        roots = np.full((len(self.usable), self.projection.term.size), np.nan)
        alternatives_fitter = alternatives.AlternativeFitter(
            data, self.projection, data.y[None], null.coefficients[None]
        )
        points = np.flatnonzero(self.projection.usable)
        information = []
        for part in blocks(len(points), len(data.y), _FITTED_AT_ONCE):
            fits = alternatives_fitter.fit(np.zeros_like(points[part]), points[part])
            roots[points[part]] = glm_wald(fits, data, self.projection, self.sandwich)
            information.append(fits.information)
            report(len(fits.x))
        can_separate = information and not data.estimated_dispersion
        separated = (
            alternatives.count_separated(np.vstack(information), self.projection) if can_separate else 0
        )
        return Observation(self._from_roots(roots), separated)
