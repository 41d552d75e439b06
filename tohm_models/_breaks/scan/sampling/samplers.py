"""Samples from the fitted null of a break model."""

from functools import partial
from typing import Any

import numpy as np
from scipy import signal

from tohm_models._breaks.scan.sampling.proposals import DefensiveMixture, ExponentialTilt, Tilt, WildProposal
from tohm_models._breaks.scan.scores.geometry import orthonormal
from tohm_models._breaks.scan.subtests.base import Subtests
from tohm_models._breaks.scan.subtests.glm import LikelihoodSubtests
from tohm_models._breaks.scan.subtests.robust import RobustSubtests
from tohm_models._inference.protocol import NullSampler, Unavailable
from tohm_models._numerics.arrays import PER_BATCH
from tohm_models._regression.covariance.sandwich import Sandwich
from tohm_models._regression.response_law import NoDistributionError, ResponseLaw
from tohm_models._regression.series.sieve import fit_sieve, polynomial
from tohm_models._typing import Array

_LARGEST_BATCH = 100


def make_sampler(subtests: Subtests) -> NullSampler | Unavailable:
    """Return the sampler that suits the sub-tests' assumptions."""
    if isinstance(subtests, RobustSubtests):
        return SieveSampler(subtests) if subtests.sandwich.is_series else WildSampler(subtests)
    if subtests.data.family.least_squares:
        return Sampler(subtests, ResponseLaw.standard_normal(len(subtests.data.y)))
    try:
        return ResponseSampler(subtests)
    except NoDistributionError as error:
        return Unavailable(str(error))


def batch_size(subtests: Subtests, vectors: int = 1) -> int:
    """Return how many samples to scan at once, if each has so many vectors to sum along the grid."""
    term = subtests.projection.term
    width = vectors * term.size * max(len(term.x), len(term.grid))
    return int(np.clip(PER_BATCH // width, 1, _LARGEST_BATCH))


def multiplier_law(sandwich: Sandwich | None, count: int) -> ResponseLaw:
    """Return the law of the multipliers of residuals: random signs, unless the user chose normal ones."""
    if sandwich is not None and sandwich.multipliers == "normal":
        return ResponseLaw.standard_normal(count)
    return ResponseLaw.fair_coins(count)


class Sampler:
    """Independent draws from one law, which the sub-tests take as they are."""

    exact = True  # whether the sub-test is the likelihood ratio of the draws, or a function of it

    def __init__(self, subtests: Subtests, law: ResponseLaw) -> None:
        self._subtests = subtests
        self._law = law
        self.batch = batch_size(subtests)
        self.work = subtests.work

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        """Return samples, a row each."""
        return self._law.draw(rng, np.zeros((size, len(self._law.mean))))

    def scan(self, samples: Array) -> Array:
        """Return the process of each sample."""
        return self._subtests.scan(samples)

    def proposal(self, level: float, points: Array) -> DefensiveMixture:
        """Return effects at these grid points whose expected statistic is near `level`."""
        return DefensiveMixture(partial(self._tilt, points), level, exact=self.exact)

    def _tilt(self, points: Array, level: float) -> Tilt:
        nuisance = np.zeros((len(self._law.mean), 0))
        return ExponentialTilt(
            self._law, self._directions, nuisance, "score", points, self._subtests.law, level
        )

    def _directions(self, points: Any) -> Array:
        """Return the scores at some grid points as orthonormal vectors over the draws."""
        return self._subtests.directions(points)


class ResponseSampler(Sampler):
    """Responses from a GLM's own family."""

    def __init__(self, subtests: Subtests) -> None:
        data = subtests.data
        null = subtests.projection.null
        mean = data.family.mean(null.linear)
        dispersion = null.dispersion / data.weights
        law = ResponseLaw.of(data.family, mean, dispersion, estimated=data.estimated_dispersion)
        super().__init__(subtests, law)
        self.exact = subtests.name == "lr" and not data.estimated_dispersion
        self.screen = subtests if isinstance(subtests, LikelihoodSubtests) and subtests.name == "lr" else None

    def _tilt(self, points: Array, level: float) -> Tilt:
        subtests = self._subtests
        sized_by = "lr" if subtests.data.estimated_dispersion else subtests.name
        nuisance = subtests.projection.null.basis
        return ExponentialTilt(
            self._law, subtests.directions, nuisance, sized_by, points, subtests.law, level
        )


class WildSampler(Sampler):
    """A multiplier for the null's residuals in each row, cluster, or window of a panel's periods."""

    exact = False

    def __init__(self, subtests: RobustSubtests) -> None:
        self._sandwich = subtests.sandwich
        super().__init__(subtests, multiplier_law(self._sandwich, self._units))

    @property
    def _units(self) -> int:
        return self._sandwich.count

    def scan(self, samples: Array) -> Array:
        """Return the process for each row of multipliers."""
        return self._subtests.scan(self.errors(samples))

    def errors(self, samples: Array) -> Array:
        """Return the errors for each row of multipliers."""
        return self._errors(self._law.standardize(samples))

    def _errors(self, multipliers: Array) -> Array:
        return self._sandwich.scatter(multipliers) * self._subtests.projection.null.residuals

    def _tilt(self, points: Array, level: float) -> Tilt:
        if self._sandwich.multipliers != "normal":
            return super()._tilt(points, level)
        return WildProposal(self._units, self._directions, points, self._subtests.law, level)


class SieveSampler(WildSampler):
    """A multiplier for each innovation of an autoregression that is fitted to the null's residuals."""

    def __init__(self, subtests: RobustSubtests) -> None:
        super().__init__(subtests)
        null = subtests.projection.null
        assert self._sandwich.time is not None
        self._time = self._sandwich.time
        self._order = np.argsort(self._time)
        residuals = null.residuals[self._order]
        self._whitening = polynomial(fit_sieve(residuals, null.basis[self._order]))
        self._innovations = signal.lfilter(self._whitening, [1], residuals)

    @property
    def _units(self) -> int:
        return self._sandwich.rows

    def _errors(self, multipliers: Array) -> Array:
        return signal.lfilter([1], self._whitening, multipliers * self._innovations)[:, self._time]

    def _directions(self, points: Any) -> Array:
        # An innovation reaches the score through every later error, so the filter runs backward.
        backward = self._subtests.projection.directions(points)[..., self._order[::-1]]
        return orthonormal(signal.lfilter([1], self._whitening, backward)[..., ::-1] * self._innovations)
