"""The sub-tests of an adapter's model, and their samples."""

import numpy as np

from tohm_models._breaks.scan.adapted.path import AdaptedPath, is_predicted
from tohm_models._breaks.scan.adapted.scores import AdaptedScores
from tohm_models._breaks.scan.sampling.samplers import Sampler
from tohm_models._breaks.scan.subtests.base import Observation, Subtests
from tohm_models._inference.progress import Report, progress_bar, quiet
from tohm_models._inference.protocol import ScoreGeometry
from tohm_models._regression.data import RegressionData
from tohm_models._regression.null_model.adapted import AdaptedNull
from tohm_models._typing import Array

_STEPS = 3  # of Newton's method, in a usual fit
_USUAL_FITS = 300  # that many splits cost, where most are predicted
_SAMPLE_WORK = 2e6  # to draw a sample and refit its null
_SCORE_WORK = 30  # for each row and added column


class AdaptedSubtests(Subtests[AdaptedNull, AdaptedScores]):
    """A sample is a response, to which the null is fitted again."""

    @property
    def work(self) -> float:
        """The operations that the scan of one sample takes."""
        term = self.projection.term
        points = int(self.usable.sum())
        if is_predicted(term, points):
            points = min(points, _USUAL_FITS)
        per_row = _SCORE_WORK if self.name == "score" else _STEPS * self.null.adapter.cost
        return _SAMPLE_WORK + per_row * term.size * len(term.x) * points

    def geometry(self) -> ScoreGeometry:
        """Return the geometry of the efficient scores."""
        return self.projection

    def observe(self) -> Observation:
        """Scan the user's data."""
        with progress_bar(self._progress, int(self.usable.sum()), "fit") as report:
            return Observation(self._process(self.null, report))

    @np.errstate(all="ignore")  # a sample may have no events, and then fails
    def scan(self, samples: Array) -> Array:
        """Return the process for each row of responses."""
        return np.array([self._process(self.null.of_sample(sample), quiet) for sample in samples])

    def _process(self, null: AdaptedNull, report: Report) -> Array:
        term = self.projection.term
        if not null.maximum.converged:
            return np.full(len(term.grid), np.nan)
        if self.name == "score":
            scores = AdaptedScores(term, null.expansion)
            return self._from_roots(np.where(scores.usable[:, None], scores.observed, np.nan))
        roots = np.zeros((len(term.grid), 1))
        roots[self.usable, 0] = AdaptedPath(null, term, self.name == "wald", report).roots(
            self.usable.nonzero()[0]
        )
        return self._from_roots(roots)


class AdaptedSampler(Sampler):
    """Responses from the adapter's own likelihood. They are not steered into the tail."""

    _subtests: AdaptedSubtests

    def __init__(self, subtests: AdaptedSubtests) -> None:
        super().__init__(subtests)
        self.batch = 8

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        """Return samples, a row each."""
        null = self._subtests.null
        design, params = null.basis, null.maximum.x
        if self.signal is not None:  # one more regressor, of coefficient 1
            design, params = np.vstack([design, self.signal]), np.insert(params, len(design), 1.0)
        return np.array([null.adapter.simulate(design, params, rng) for _ in range(size)])

    def data_of(self, sample: Array) -> RegressionData:
        """Take the sample for the response."""
        return self._subtests.null.of_sample(sample).data
