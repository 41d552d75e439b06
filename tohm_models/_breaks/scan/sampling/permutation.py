"""Absolute residuals in a random order, which holds for errors of any law."""

from dataclasses import replace

import numpy as np

from tohm_models._breaks.scan.sampling.samplers import Sampler
from tohm_models._regression.data import RegressionData
from tohm_models._typing import Array


class PermutationSampler(Sampler):
    """Shuffles the responses' ratios to their fitted means, which have the log link."""

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        """Return responses, a row each."""
        linear = self._subtests.projection.null.linear
        ratios = np.tile(self._subtests.data.y * np.exp(-linear), (size, 1))
        return rng.permuted(ratios, axis=1) * np.exp(linear if self.signal is None else linear + self.signal)

    def scan(self, samples: Array) -> Array:
        """Return the process of each sample. A constant alone needs no new fit."""
        subtests = self._subtests
        null = subtests.projection.null
        if subtests.name != "score" or null.rank > 1:
            return subtests.scan(samples)
        residuals = samples - samples.mean(axis=1, keepdims=True)
        scores = subtests.projection.scores(residuals / residuals.std(axis=1, ddof=1, keepdims=True))
        return np.where(subtests.usable, scores[:, 0].T, 0.0)

    def data_of(self, sample: Array) -> RegressionData:
        """Take the sample for the response."""
        return replace(self._subtests.data, y=sample)
