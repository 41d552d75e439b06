"""The sub-tests of a GLM with its own variance function."""

import numpy as np

from tohm_models._breaks.scan.glm import exact as alternatives
from tohm_models._breaks.scan.glm.path import GLMPath, Sweep
from tohm_models._breaks.scan.scores.efficient import EfficientScores
from tohm_models._breaks.scan.subtests.base import Observation, RegressionSubtests, check_imperfect
from tohm_models._inference.progress import Report, progress_bar
from tohm_models._numerics.arrays import TINY
from tohm_models._numerics.newton import Maxima
from tohm_models._regression.batch import Fitter, Problems
from tohm_models._regression.null import linearize
from tohm_models._regression.null_model.family import FamilyNull
from tohm_models._typing import Array

# The work of a scan, in operations of about a nanosecond, as fitted to timings.
_WORK_PER_ROW = 30
_WORK_PER_PRODUCT = 2  # of two regressors, in a row
_WORK_PER_PARAMETER = 2000.0
_SCORING_FACTOR = 8  # with a link that is not canonical, a fit converges slowly
_SIGNAL_FACTOR = 1.3  # importance sampling draws strong effects, whose fits take more steps
_WORK_TO_PROJECT = 5e5  # the added columns, on each sample's own null fit


class LikelihoodSubtests(RegressionSubtests):
    """A sample is a response, to which the null is fitted again."""

    @property
    def work(self) -> float:
        """The operations that the scan of one sample takes."""
        term = self.projection.term
        parameters = self.data.basis.shape[1] + term.size
        per_row = _WORK_PER_ROW + _WORK_PER_PRODUCT * parameters**2
        if not self.data.family.is_canonical:
            per_row *= _SCORING_FACTOR
        one_fit = per_row * len(self.data.y) + _WORK_PER_PARAMETER * parameters
        if self.name == "score":
            return _WORK_TO_PROJECT + one_fit + parameters * term.work
        return _SIGNAL_FACTOR * one_fit * (1 + self.usable.sum())

    def observe(self) -> Observation:
        """Scan the user's data."""
        if self.name == "score":
            return Observation(self._score(self.projection))
        path = self._path(self.data.y[None], self.projection.null.coefficients[None])
        with progress_bar(self._progress, int(self.usable.sum()), "fit") as report:
            fits = path.everywhere(report=report)
        check_imperfect(np.fmin.reduce(fits.dispersion))
        process = self._from_fits(fits, self.usable[None])[0]
        if self.data.estimated_dispersion:
            return Observation(process)
        return Observation(process, alternatives.count_separated(fits.information, self.projection))

    def scan(self, samples: Array) -> Array:
        """Return the process for each row of responses."""
        nulls = self._fit_nulls(samples)
        if self.name == "score":
            refits = (linearize(self.data, y, x) for y, x in zip(samples, nulls.x, strict=True))
            processes = np.array([self._score(EfficientScores(self.projection.term, fit)) for fit in refits])
        else:
            fits = self._path(samples, nulls.x).everywhere()
            processes = self._from_fits(fits, np.tile(self.usable, (len(samples), 1)))
        return np.where(nulls.converged[:, None], processes, np.nan)

    def guess(self, samples: Array) -> Array:
        """Return the score's process at the data's own null fit, which is near the likelihood ratio's."""
        null = self.projection.null
        residuals = self.data.family.working_terms(null.linear[None], samples, self.data.weights)[1]
        residuals = residuals - (residuals @ null.basis) @ null.basis.T
        scores = self.projection.scores(residuals)
        squares = (scores**2).sum(axis=1).T
        dispersions: Array | float = null.dispersion
        if self.data.estimated_dispersion:
            left = len(self.data.y) - null.basis.shape[1] - self.projection.term.size
            dispersions = ((residuals**2).sum(axis=1, keepdims=True) - squares) / left
        with np.errstate(all="ignore"):
            return self._finish(squares / dispersions, scores[:, 0].T)

    def scan_at(self, samples: Array, wanted: Array) -> Array:
        """Return `scan(samples)[wanted]` for a sub-test that fits the alternative, and fit nothing else."""
        nulls = self._fit_nulls(samples)
        fitted = wanted & self.usable
        which, points = np.nonzero(fitted)
        processes = self._from_fits(self._path(samples, nulls.x).exact(which, points), fitted)
        return np.where(nulls.converged[:, None], processes, np.nan)[wanted]

    def _fit_nulls(self, samples: Array) -> Maxima:
        null = self.projection.null
        start = np.tile(null.coefficients, (len(samples), 1))
        fitter = Fitter(self.data, samples, null.dispersion)
        return fitter.maximize(start, Problems(np.arange(len(samples))))[0]

    def _score(self, projection: EfficientScores) -> Array:
        scores = projection.observed
        return self._finish((scores**2).sum(axis=1) / max(projection.null.dispersion, TINY), scores[:, 0])

    def _path(self, responses: Array, nulls: Array) -> GLMPath:
        return GLMPath(self.data, self.projection, responses, nulls, self.name == "wald")

    def _from_fits(self, fits: Sweep, fitted: Array) -> Array:
        """Lay the fits out as processes; `fitted` marks their samples and grid points."""
        full = np.zeros((2, *fitted.shape))
        full[:, fitted] = [fits.squares(self.name == "wald"), fits.x[:, self.data.basis.shape[1]]]
        return self._finish(*full)


def deviance_drops(null: FamilyNull, projection: EfficientScores, searched: Array, report: Report) -> Array:
    """Return how far each usable point lowers the deviance; NaN where its fit fails."""
    path = GLMPath(null.data, projection, null.data.y[None], null.fit.coefficients[None])
    return path.everywhere(searched, report).gain * null.fit.dispersion
