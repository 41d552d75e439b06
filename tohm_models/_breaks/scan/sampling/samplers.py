"""Samples from the fitted null of a break model."""

import copy
from abc import ABC, abstractmethod
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import signal

from tohm_models._breaks.scan.sampling.proposals import DefensiveMixture, ExponentialTilt, Tilt, WildProposal
from tohm_models._breaks.scan.scores.geometry import orthonormal
from tohm_models._breaks.scan.subtests.base import RegressionSubtests, Subtests
from tohm_models._breaks.scan.subtests.glm import LikelihoodSubtests
from tohm_models._breaks.scan.subtests.robust import RobustSubtests
from tohm_models._inference.protocol import Proposal, Unavailable
from tohm_models._numerics.arrays import PER_BATCH
from tohm_models._regression.covariance.sandwich import Sandwich
from tohm_models._regression.data import RegressionData
from tohm_models._regression.response_law import NoDistributionError, ResponseLaw
from tohm_models._regression.series.sieve import fit_sieve, polynomial
from tohm_models._typing import Array

_LARGEST_BATCH = 100
_MOST_FITTED = 0.4  # coefficients a row; at two rows a unit, the power came out half as large again


def regression_sampler(subtests: RegressionSubtests) -> "Sampler | Unavailable":
    """Return the sampler that suits the sub-tests' assumptions."""
    if isinstance(subtests, RobustSubtests):
        sampler = SieveSampler(subtests) if subtests.sandwich.is_series else WildSampler(subtests)
        sampler.draw_from(subtests.projection.null.residuals)
        return sampler
    if subtests.data.family.least_squares:
        return ErrorSampler(subtests, ResponseLaw.standard_normal(len(subtests.data.y)))
    try:
        return ResponseSampler(subtests)
    except NoDistributionError as error:
        return Unavailable(str(error))


def batch_size(subtests: Subtests[Any, Any], vectors: int = 1) -> int:
    """Return how many samples to scan at once, if each has so many vectors to sum along the grid."""
    term = subtests.projection.term
    width = vectors * term.size * max(len(term.x), len(term.grid))
    return int(np.clip(PER_BATCH // width, 1, _LARGEST_BATCH))


def multiplier_law(sandwich: Sandwich | None, count: int) -> ResponseLaw:
    """Return the law of the multipliers of residuals: random signs, unless the user chose normal ones."""
    if sandwich is not None and sandwich.multipliers == "normal":
        return ResponseLaw.standard_normal(count)
    return ResponseLaw.fair_coins(count)


class Sampler(ABC):
    """A break model's samples: from its fitted null, or with a signal added to the null's predictor."""

    signal: Array | None = None

    def __init__(self, subtests: Subtests[Any, Any]) -> None:
        self._subtests = subtests
        self.batch = batch_size(subtests)
        self.work = subtests.work

    def with_signal(self, signal: Array) -> "Sampler":
        """Return the sampler whose samples have this signal."""
        other = copy.copy(self)
        other.signal = signal
        return other

    @abstractmethod
    def draw(self, rng: np.random.Generator, size: int) -> Array:
        """Return samples, a row each."""

    @abstractmethod
    def data_of(self, sample: Array) -> RegressionData:
        """Return the data that a sample stands for."""

    def scan(self, samples: Array) -> Array:
        """Return the process of each sample."""
        return self._subtests.scan(samples)

    def proposal(self, level: float, points: Array) -> Proposal | None:
        """Return effects at these grid points whose expected statistic is near `level`, if there are any."""
        return None

    def _weighted_signal(self) -> Array | float:
        return 0.0 if self.signal is None else self.signal * self._subtests.projection.null.sqrt_weights

    def _with_errors(self, weighted: Array) -> RegressionData:
        null = self._subtests.projection.null
        return replace(self._subtests.data, y=null.linear + weighted / null.sqrt_weights)


class LawSampler(Sampler):
    """Independent draws from one law, which can be tilted into the tail."""

    exact = True  # whether the sub-test is the likelihood ratio of the draws, or a function of it

    def __init__(self, subtests: Subtests[Any, Any], law: ResponseLaw) -> None:
        super().__init__(subtests)
        self._law = law

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        """Return samples, a row each."""
        return self._law.draw(rng, np.zeros((size, len(self._law.mean))))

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


class ErrorSampler(LawSampler):
    """Weighted errors of least squares, in units of their spread."""

    @property
    def _spread(self) -> float:
        return np.sqrt(self._subtests.projection.null.dispersion)

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        """Return errors, a row each."""
        errors = super().draw(rng, size)
        return errors if self.signal is None else errors + self._weighted_signal() / self._spread

    def data_of(self, sample: Array) -> RegressionData:
        """Add the errors to the null's fit."""
        return self._with_errors(sample * self._spread)


class ResponseSampler(LawSampler):
    """Responses from a GLM's own family."""

    def __init__(self, subtests: RegressionSubtests) -> None:
        data = subtests.data
        super().__init__(subtests, _response_law(subtests, data.family.mean(subtests.projection.null.linear)))
        self.exact = subtests.name == "lr" and not data.estimated_dispersion
        self.screen = subtests if isinstance(subtests, LikelihoodSubtests) and subtests.name == "lr" else None

    def with_signal(self, signal: Array) -> Sampler:
        """Return the sampler of the means that the signal leads to."""
        family = self._subtests.data.family
        with np.errstate(all="ignore"):
            mean = family.mean(self._subtests.projection.null.linear + signal)
        lowest = -np.inf if family.variance_power == 0 and not family.is_binomial else 0
        highest = 1 if family.is_binomial else np.inf
        if not (np.isfinite(mean) & (mean >= lowest) & (mean <= highest)).all():
            raise ValueError(
                f"signal leads to means that the {family.name} family does not allow. Weaken it."
            )
        other = copy.copy(self)
        other._law = _response_law(self._subtests, mean)
        return other

    def data_of(self, sample: Array) -> RegressionData:
        """Take the sample for the response."""
        return replace(self._subtests.data, y=sample)

    def _tilt(self, points: Array, level: float) -> Tilt:
        subtests = self._subtests
        sized_by = "lr" if subtests.data.estimated_dispersion else subtests.name
        nuisance = subtests.projection.null.basis
        return ExponentialTilt(
            self._law, subtests.directions, nuisance, sized_by, points, subtests.law, level
        )


def _response_law(subtests: Subtests[Any, Any], mean: Array) -> ResponseLaw:
    data = subtests.data
    dispersion = subtests.projection.null.dispersion / data.weights
    return ResponseLaw.of(data.family, mean, dispersion, estimated=data.estimated_dispersion)


class WildSampler(LawSampler):
    """A multiplier for the null's residuals in each row, cluster, or window of a panel's periods.

    With clusters in two ways, a row takes the sum of its two multipliers. Those of one way alone would lose
    the other's part in the correlation between places, on which the highest peak depends.
    """

    exact = False

    _residuals: Array

    def __init__(self, subtests: Subtests[Any, Any]) -> None:
        assert subtests.sandwich is not None
        self._sandwich = subtests.sandwich
        super().__init__(subtests, multiplier_law(self._sandwich, self._units))

    @property
    def _units(self) -> int:
        return self._sandwich.width

    def scan(self, samples: Array) -> Array:
        """Return the process for each row of multipliers."""
        return self._subtests.scan(self.errors(samples))

    def errors(self, samples: Array) -> Array:
        """Return the errors for each row of multipliers."""
        errors = self._errors(self._law.standardize(samples))
        if self.signal is None:
            return errors
        null = self._subtests.projection.null
        errors = null.project(errors)
        # Residuals are smaller than errors, and a second fit shrinks them again; beside a signal it shows.
        errors *= np.sqrt(len(errors) * np.sum(null.residuals**2) / np.sum(errors**2))
        return errors + self._weighted_signal()

    def with_signal(self, signal: Array) -> Sampler:
        """Return the sampler whose samples have this signal, if the residuals can stand for errors."""
        null = self._subtests.projection.null
        if null.rank > _MOST_FITTED * len(signal):
            raise ValueError(
                "With a robust cov_type, samples are made from the residuals, and here the null model has "
                f"{null.rank:,} coefficients for {len(signal):,} rows, so its residuals are unlike its "
                "errors. Leave cov_type out, or simulate the data and call tohm_test()."
            )
        # A break in the data would stay in the null's residuals, and pass for noise that its clusters share.
        projection = self._subtests.projection
        point = int(projection.explained.argmax())
        other = copy.copy(self)
        other.signal = signal
        other.draw_from(null.residuals - projection.observed[point] @ projection.directions([point])[0])
        return other

    def data_of(self, sample: Array) -> RegressionData:
        """Add the errors to the null's fit."""
        return self._with_errors(self.errors(sample[None])[0])

    def _errors(self, multipliers: Array) -> Array:
        return self._sandwich.scatter(multipliers) * self._residuals

    def draw_from(self, residuals: Array) -> None:
        """Take the residuals that the samples are made from."""
        self._residuals = residuals

    def _tilt(self, points: Array, level: float) -> Tilt:
        if self._sandwich.multipliers != "normal":
            return super()._tilt(points, level)
        return WildProposal(self._units, self._directions, points, self._subtests.law, level)


class SieveSampler(WildSampler):
    """A multiplier for each innovation of an autoregression that is fitted to the null's residuals."""

    def draw_from(self, residuals: Array) -> None:
        """Take the residuals that the samples are made from."""
        null = self._subtests.projection.null
        assert self._sandwich.time is not None
        self._time = self._sandwich.time
        self._order = np.argsort(self._time)
        residuals = residuals[self._order]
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
