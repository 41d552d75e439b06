"""Samples from the user's ``simulate``: under the null, and under alternatives that reach its far tail."""

from dataclasses import dataclass, field

import numpy as np

from tohm_models._generic.likelihood import Likelihood
from tohm_models._generic.null import check_samples
from tohm_models._generic.scan.subtests import fit_along
from tohm_models._inference.laws import LocalLaw
from tohm_models._numerics.arrays import log_sum_exp, spread_indices
from tohm_models._numerics.newton_by_values import Maximum
from tohm_models._typing import Array

_POOLED_ROWS = 20_000
_POOLED_SAMPLES = (4, 50)  # the least and the most
_CALL_WORK = 30_000  # operations for one call of loglikeobs,
_VALUE_WORK = 20  # and for each value that it reads
_ITERATIONS = 3  # of a typical fit
_INSIDE = 0.9  # an alternative goes at most this share of the way to a bound
_DIRECTIONS = 4  # of the alternatives at one place, for each tested parameter
_CHECKED_PLACES = 3


def pooled_samples(observed: Likelihood, params: Array, root: Array) -> Likelihood:
    """Draw enough samples to measure scores by, and check them. They are the same in every run."""
    count = int(np.clip(np.ceil(_POOLED_ROWS / len(observed.inputs.endog)), *_POOLED_SAMPLES))
    rng = np.random.default_rng(0)
    drawn = [observed.simulate(params, rng) for _ in range(count)]
    if not np.array_equal(drawn[0], observed.simulate(params, np.random.default_rng(0)), equal_nan=True):
        raise ValueError("simulate gave two samples for one seed. Draw every random number from its rng.")
    samples = observed.of(drawn)
    check_samples(observed, samples, params, root)
    return samples


def shifted(likelihood: Likelihood, params: Array, shift: Array) -> Array:
    """Return moved parameters, well within their bounds."""
    lower, upper = likelihood.box.ends
    return params + np.clip(shift, _INSIDE * (lower - params), _INSIDE * (upper - params))


@dataclass(frozen=True)
class Alternatives:
    """An even mixture of alternatives. The likelihood itself gives the importance weights."""

    likelihood: Likelihood
    null: Array
    params: Array  # a row for each alternative

    def draw(self, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        """Return samples, and the log of their importance weights."""
        chosen = self.params[rng.integers(len(self.params), size=size)]
        samples = np.array([self.likelihood.simulate(params, rng) for params in chosen])
        log_weights = np.empty(size)
        for j, sample in enumerate(samples):
            total = self.likelihood.of([sample]).total
            log_mixture = log_sum_exp(np.array([total(params) for params in self.params]))
            log_weights[j] = total(self.null) - log_mixture + np.log(len(self.params))
        return samples, log_weights


@dataclass
class GenericSampler:
    """Draws samples from the fitted null, and scans them."""

    likelihood: Likelihood
    null: Maximum
    law: LocalLaw
    places: Array
    usable: Array
    shifts: list[Array | None]  # see `Score`
    batch: int = 10
    signal: Array | None = None  # the parameters to draw from, in place of the null's
    work: float = field(init=False)

    def __post_init__(self) -> None:
        inputs = self.likelihood.inputs
        free = len(inputs.fitted)
        calls = _ITERATIONS * (free**2 + free + 1) / (2 if inputs.on_boundary else 1)
        self.work = float(self.usable.sum() * calls * (_CALL_WORK + _VALUE_WORK * inputs.endog.size))

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        """Return samples, not yet scanned."""
        params = self.null.params if self.signal is None else self.signal
        return np.array([self.likelihood.simulate(params, rng) for _ in range(size)])

    def scan(self, samples: Array) -> Array:
        """Return the process of each sample; NaN where a sub-test failed."""
        inputs = self.likelihood.inputs
        processes = np.full((len(samples), len(self.places)), np.nan)
        for process, sample in zip(processes, samples, strict=True):
            likelihood = self.likelihood.of([sample])
            null = likelihood.maximize(self.null.params, inputs.nuisance, self.null.root)
            if null.converged:
                profile = fit_along(likelihood, null, self.places[self.usable])
                process[self.usable] = profile.process(self.law, inputs.tested)
        return processes

    def proposal(self, level: float, points: Array) -> Alternatives | None:
        """Return alternatives at `points` that reach about `level`, if every score there is known."""
        rng = np.random.default_rng(0)
        alternatives = []
        for point in points:
            shifts = self.shifts[point]
            if shifts is None:
                return None
            params = self.likelihood.placed(self.null.params, self.places[point])
            for direction in self._directions(rng, shifts):
                alternatives.append(shifted(self.likelihood, params, np.sqrt(level) * direction @ shifts))
        if any(self.likelihood.total(params) == -np.inf for params in alternatives):
            return None  # beyond the model's range, where the bounds should have ended
        for j in spread_indices(len(alternatives), _CHECKED_PLACES):
            pooled_samples(self.likelihood, alternatives[j], self.null.root)
        return Alternatives(self.likelihood, self.null.params, np.array(alternatives))

    def _directions(self, rng: np.random.Generator, shifts: Array) -> Array:
        """Return unit vectors along which the process counts against the null."""
        if len(shifts) > 1:
            normals = rng.normal(size=(_DIRECTIONS * len(shifts), len(shifts)))
            return normals / np.linalg.norm(normals, axis=1, keepdims=True)
        if not self.law.signed:
            return np.ones((1, 1))
        upward = np.sign(shifts[:, self.likelihood.inputs.tested])
        return np.vstack([upward, -upward]) if self.law.tails == 2 else self.law.orient(upward)
