"""The likelihood ratio of any sample at each grid point, with restarts where a second maximum may hide."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tohm_models._mixture.likelihood.density_fit import DensityFit
from tohm_models._mixture.likelihood.normalized import Normalized
from tohm_models._mixture.likelihood.solver import Solver
from tohm_models._mixture.scan.nearby import stretches
from tohm_models._numerics.arrays import PER_BATCH, blocks
from tohm_models._numerics.newton import Maxima
from tohm_models._typing import Array

# Three standard errors of eta move the null by 3 sqrt(overlap / n); a second maximum needs about 0.15.
_SAFE_EVENTS_PER_OVERLAP = 400
# The user's own data are treated with more care than null samples.
_MARGIN_FOR_DATA = 4
_SMALL_SAMPLE = 1000  # below this, they are restarted at every grid point

# All climbs are doubted if the null plainly does not fit: some log-likelihood gains this much, and
# one more for each so many events.
_MISFIT_GAIN = 5
_MISFIT_EVENTS_PER_GAIN = 20

# The work of a scan, in operations of about a nanosecond, as fitted to timings.
_WORK_PER_SAMPLE = 6e5
_WORK_PER_POINT = 3000
_WORK_PER_NUMBER = 28  # that a fit holds
_RESTART_WORK_PER_PARAMETER = 7e6  # of the null; a few slow climbs keep the whole iteration going
_RESTART_WORK_PER_NUMBER = 700


def likelihood_ratios(fits: Maxima) -> Array:
    """Return twice the log-likelihood ratios; NaN where a fit failed."""
    return np.where(fits.converged, 2 * np.maximum(fits.value, 0), np.nan)


class Task(NamedTuple):
    """One sample to fit."""

    solver: Solver
    log_alternative: Array | None = None  # at the sample's points, a row per grid point, if it is known


@dataclass(frozen=True)
class Subtests:
    """Tests of eta = 0 at each row of `params`, the null's parameters refitted in each."""

    null: DensityFit
    alternative: Normalized
    params: Array  # the alternative's
    usable: Array
    overlap: Array  # the score's variance that the null's scores explain, over what they leave
    n_events: int

    @property
    def signs(self) -> tuple[int, ...]:
        """The signs that eta may take."""
        return (1,)

    def fit_data(self, solver: Solver, params: Array | None = None) -> Maxima:
        """Fit the user's data on the grid, or at other parameters within its range."""
        if params is not None:
            # The overlap is unknown between grid points.
            return self._fit([Task(solver)], params, np.ones(len(params), dtype=bool))[0]
        return self._fit([Task(solver)], self.params, self._risky_for_data)[0]

    def fit_data_in_stretches(self, solver: Solver) -> Maxima:
        """Return `fit_data` on the grid, sooner where a signal reaches few of the events."""
        parts = [
            self._maximize([Task(nearby)], self.params[rows])[0]
            for rows, nearby in stretches(solver, self.null, self.alternative.density, self.params)
        ]
        return self._restart_where_needed(Task(solver), self.params, Maxima.join(parts), self._risky_for_data)

    def fit_between(self, solver: Solver, params: Array) -> Maxima:
        """Fit the user's data at a few other parameters, with the care that the nearest grid points get."""
        spans = np.ptp(self.params, axis=0)
        nearest = [(np.abs(self.params - row) / spans).sum(axis=1).argmin() for row in params]
        return self._fit([Task(solver)], params, self._risky_for_data[nearest])[0]

    @property
    def _risky_for_data(self) -> Array:
        overlapping = _MARGIN_FOR_DATA * self.overlap * _SAFE_EVENTS_PER_OVERLAP > self.n_events
        return overlapping | (self.n_events < _SMALL_SAMPLE)

    def fit_simulated(self, tasks: Sequence[Task]) -> list[Maxima]:
        """Fit simulated samples on the grid."""
        return self._fit(tasks, self.params, self.risky)

    def fit_simulated_at(self, tasks: Sequence[Task], wanted: Array) -> Maxima:
        """Fit each simulated sample at the grid points that its row of `wanted` marks; join the results."""
        chosen = [np.flatnonzero(row) for row in wanted]
        pairs = list(zip(tasks, chosen, strict=True))
        logs = [self._log_alternative(task, self.params, rows) for task, rows in pairs]
        firsts = Solver.solve([task.solver for task in tasks], logs)
        width = self._width(max(len(task.solver.points) for task in tasks))
        results = []
        for (task, rows), log_alternative, first in zip(pairs, logs, firsts, strict=True):
            again = np.flatnonzero(self.risky[rows] | self._doubtful(task.solver, first))
            narrowed = Task(task.solver, log_alternative)
            results.append(self._restart(narrowed, self.params[rows], first, again, width))
        return Maxima.join(results)

    @property
    def risky(self) -> Array:
        """The grid points at which every simulated sample is restarted."""
        return self.overlap * _SAFE_EVENTS_PER_OVERLAP > self.n_events

    def process(self, fits: Maxima) -> Array:
        """Return twice the log-likelihood ratios: NaN where a fit failed, zero where there is no test."""
        return np.where(self.usable, likelihood_ratios(fits), 0.0)

    def work(self, n_values: float) -> float:
        """Return the operations that the scan of a null sample with so many distinct values takes."""
        width = self._width(round(n_values))
        work = _WORK_PER_SAMPLE + len(self.params) * (_WORK_PER_POINT + _WORK_PER_NUMBER * width)
        if self.risky.any() and len(self.null.free):
            work += _RESTART_WORK_PER_PARAMETER * len(self.null.free)
            work += _RESTART_WORK_PER_NUMBER * width * int(self.risky.sum())
        return work

    def _width(self, n_values: int) -> int:
        """Return the numbers that one fit holds at once."""
        return len(self.null.stencil) * (n_values + self.null.family.cost)

    def _fit(self, tasks: Sequence[Task], params: Array, risky: Array) -> list[Maxima]:
        """Climb from each sample's null fit, and restart at the `risky` and the doubtful points."""
        pairs = zip(tasks, self._maximize(tasks, params), strict=True)
        return [self._restart_where_needed(task, params, first, risky) for task, first in pairs]

    def _maximize(self, tasks: Sequence[Task], params: Array) -> list[Maxima]:
        solvers = [task.solver for task in tasks]
        width = self._width(max(len(solver.points) for solver in solvers))
        by_block = [
            Solver.solve(solvers, [self._log_alternative(task, params, rows) for task in tasks])
            for rows in blocks(len(params), width, PER_BATCH)
        ]
        return [Maxima.join(parts) for parts in zip(*by_block, strict=True)]

    def _restart_where_needed(self, task: Task, params: Array, first: Maxima, risky: Array) -> Maxima:
        rows = np.flatnonzero(risky | self._doubtful(task.solver, first))
        return self._restart(task, params, first, rows, self._width(len(task.solver.points)))

    def _doubtful(self, solver: Solver, fits: Maxima) -> Array:
        """Mark the climbs that may have missed a higher maximum."""
        misfit = fits.value.max() > _MISFIT_GAIN + self.n_events / _MISFIT_EVENTS_PER_GAIN
        return misfit | solver.doubtful(fits)

    def _restart(self, task: Task, params: Array, fits: Maxima, rows: Array, width: int) -> Maxima:
        """Return `fits`, with the best of further climbs at these rows."""
        if not len(rows):
            return fits
        parts = [
            task.solver.explore(self._log_alternative(task, params, rows[block]), fits.take(rows[block]))
            for block in blocks(len(rows), width, PER_BATCH)
        ]
        return fits.with_rows(rows, Maxima.join(parts))

    def _log_alternative(self, task: Task, params: Array, rows: Array | slice) -> Array:
        if task.log_alternative is None:
            return self.alternative.log_prob(task.solver.points, params[rows])
        return task.log_alternative[rows]
