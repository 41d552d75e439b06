"""The sub-tests of least squares with one error variance."""

import numpy as np

from tohm_models._breaks.scan.scores.efficient import EfficientScores
from tohm_models._breaks.scan.subtests.base import Observation, RegressionSubtests
from tohm_models._inference.progress import Report
from tohm_models._regression.null_model.family import FamilyNull
from tohm_models._typing import Array


class LeastSquaresSubtests(RegressionSubtests):
    """Every sub-test follows from the share of the null's residuals that the added columns explain."""

    @property
    def work(self) -> float:
        """The operations that the scan of one sample takes."""
        return self.projection.term.work + 30.0 * (len(self.data.y) + len(self.usable))

    def observe(self) -> Observation:
        """Scan the user's data."""
        self._check_imperfect()
        return Observation(self.scan(self.projection.null.residuals[None])[0])

    def scan(self, samples: Array) -> Array:
        """Return the process for each row of weighted errors."""
        residuals = self.projection.null.project(samples)
        scores = self.projection.scores(residuals)
        squares = np.einsum("pqs,pqs->sp", scores, scores)
        if not self.data.estimated_dispersion:  # all three sub-tests are the fall in chi-square
            return self._finish(squares, scores[:, 0].T)
        totals = np.einsum("sn,sn->s", residuals, residuals)
        return self.from_shares(squares / totals[:, None], scores[:, 0].T)

    def from_shares(self, shares: Array, signs: Array) -> Array:
        """Return the process from the share that each grid point explains."""
        left = np.maximum(1 - shares, 1e-15)
        if self.name == "wald":
            return self._finish(self.law.squared_law.dfd * shares / left, signs)
        if self.name == "score":
            return self._finish(len(self.data.y) * shares, signs)
        return self._finish(len(self.data.y) * np.log1p(shares / left), signs)


def deviance_drops(null: FamilyNull, projection: EfficientScores, searched: Array, report: Report) -> Array:
    """Return how far each usable point lowers the sum of squares."""
    return projection.explained[projection.usable]
