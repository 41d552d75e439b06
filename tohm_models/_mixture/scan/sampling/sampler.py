"""Samples from the fitted null, and from alternatives that make a large statistic common."""

import copy
from functools import cached_property
from typing import Any

import numpy as np

from tohm_models._mixture.data.spectrum import Sample
from tohm_models._mixture.likelihood.density_fit import maximize_density
from tohm_models._mixture.likelihood.solver import Solver
from tohm_models._mixture.scan.sampling.cells import Cells
from tohm_models._mixture.scan.sampling.proposals import TRIAL_SIZES, MixtureProposal, trial_signals
from tohm_models._mixture.scan.subtests import Subtests, Task, likelihood_ratios
from tohm_models._numerics.arrays import MOST_HELD, PER_BATCH, blocks
from tohm_models._numerics.newton import Maxima
from tohm_models._typing import Array

_MOST_PROPOSAL_NUMBERS = 50_000_000
_MOST_RISKY = 0.5  # the share of the grid that may need restarts, which no guess foresees


class MixtureSampler:
    """Draws counts in the cells, and scans them. It holds none of the user's data."""

    batch = 50
    _signal: Array | float = 0.0  # the log of each cell's probability over the null's

    def __init__(self, subtests: Subtests, panels: Array) -> None:
        self._subtests = subtests
        self.cells = Cells(subtests.null, panels, subtests.n_events)
        occupied = -np.expm1(-subtests.n_events * np.exp(self.cells.log_mass)).sum()
        self.work = subtests.work(occupied)

    def __getstate__(self) -> dict[str, Any]:
        # The table is quicker to compute than to send to a worker.
        return {name: value for name, value in vars(self).items() if name != "_log_alternative"}

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        """Return counts from the fitted null, a row for each sample."""
        return self.cells.count(rng, np.zeros((size, 1)) + self._signal)

    def with_signal(self, log_ratios: Array) -> "MixtureSampler":
        """Return the sampler whose cells have these probabilities, over the null's."""
        other = copy.copy(self)
        other._signal = log_ratios
        return other

    def scan(self, samples: Array) -> Array:
        """Return the process for each row of counts; NaN where a sub-test failed."""
        subtests = self._subtests
        null_fits = self._fit_nulls(samples)
        fits = []
        for group in blocks(len(samples), len(self.cells.points) * len(subtests.params), PER_BATCH):
            starts = zip(samples[group], null_fits.x[group], null_fits.converged[group], strict=True)
            fits += subtests.fit_simulated([self._task(*start) for start in starts])
        return np.array([subtests.process(found) for found in fits])

    @property
    def screen(self) -> "MixtureSampler | None":
        """The sampler itself, if its trial signals are few enough to keep and can stand in for most fits."""
        subtests = self._subtests
        numbers = len(TRIAL_SIZES) * len(subtests.signs) * len(subtests.params) * len(self.cells.points)
        regular = subtests.risky.mean() <= _MOST_RISKY and not subtests.null.on_boundary
        return self if regular and numbers <= MOST_HELD else None

    def guess(self, samples: Array) -> Array:
        """Return the best trial signal's ratio at each grid point; NaN where restarts are needed."""
        by_size = samples.astype(self._trial_signals.dtype) @ self._trial_signals.T
        gains = by_size.reshape(len(samples), -1, len(self._subtests.params)).max(axis=1).astype(float)
        return np.where(self._subtests.risky, np.nan, 2 * np.maximum(gains, 0))

    def scan_at(self, samples: Array, wanted: Array) -> Array:
        """Return `scan(samples)[wanted]`, and fit nothing else."""
        null_fits = self._fit_nulls(samples)
        tasks = [self._task(*start) for start in zip(samples, null_fits.x, null_fits.converged, strict=True)]
        numbers = np.cumsum(wanted.sum(axis=1)) * len(self.cells.points)
        groups = numbers // PER_BATCH
        fits = []
        for group in np.unique(groups):
            rows = np.flatnonzero(groups == group)
            fits.append(self._subtests.fit_simulated_at([tasks[row] for row in rows], wanted[rows]))
        return likelihood_ratios(Maxima.join(fits))

    def proposal(self, level: float, points: Array) -> "MixtureProposal | None":
        """Return signals at these grid points whose expected statistic is near `level`, if they fit."""
        if not self.can_propose(len(points)):
            return None
        subtests = self._subtests
        return MixtureProposal(
            subtests.null, subtests.alternative, subtests.params[points], self.cells, level, subtests.signs
        )

    def can_propose(self, n_points: int) -> bool:
        """Tell whether there is memory for a signal at each of so many points."""
        return len(self._subtests.signs) * n_points * len(self.cells.points) <= _MOST_PROPOSAL_NUMBERS

    @cached_property
    def _log_alternative(self) -> Array | None:
        """The alternative's log-probabilities in every cell, if they are few enough to keep."""
        params = self._subtests.params
        if len(self.cells.points) * len(params) > MOST_HELD:
            return None
        return self._subtests.alternative.log_prob(self.cells.points, params)

    @cached_property
    def _trial_signals(self) -> Array:
        assert self._log_alternative is not None
        return trial_signals(self._subtests.null, self._log_alternative, self.cells, self._subtests.signs)

    def _fit_nulls(self, samples: Array) -> Maxima:
        null = self._subtests.null
        seen = samples.any(axis=0)
        return maximize_density(
            null.family, null.stencil, Sample(self.cells.points[seen], samples[:, seen]), null.free
        )

    def _task(self, counts: Array, free: Array, converged: bool) -> Task:
        """Set up the fits to one sample's occupied cells, given its null fit."""
        occupied = np.flatnonzero(counts)
        sample = Sample(self.cells.points[occupied], counts[occupied])
        solver = Solver(self._subtests.null, sample, free, converged)
        if self._log_alternative is None:
            return Task(solver)
        return Task(solver, self._log_alternative[:, occupied])
