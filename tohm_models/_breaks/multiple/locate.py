"""Find the breaks of the highest likelihood: exactly where that is possible, else from many starts."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from tohm_models._breaks.fit.likelihood import linearize
from tohm_models._breaks.fit.maximum import deviance_drops, fit_at, places_to_try
from tohm_models._breaks.multiple.held import HeldProblem
from tohm_models._breaks.multiple.partition import best_partitions, is_separable
from tohm_models._breaks.multiple.spacing import Spacing
from tohm_models._breaks.multiple.starts import Candidates
from tohm_models._breaks.problem import BreakProblem
from tohm_models._inference.progress import progress_bar
from tohm_models._numerics.arrays import spread_indices
from tohm_models._numerics.peaks import refine_on_line
from tohm_models._numerics.whiten import CollinearError
from tohm_models._typing import Array

_MOST_CANDIDATES = 200
_MOST_COLUMNS = 800  # of all candidates together
_LEAST_CANDIDATES = 30
_STARTS = 8
_MOST_ROUNDS = 25
_HALVINGS = 6
_SETTLED = 1e-10  # a relative fall in the deviance
_FAILURES = (CollinearError, RuntimeError)  # breaks that the data cannot tell apart; a GLM that diverges


class Locator:
    """The best breaks for each count, each found once."""

    def __init__(self, problem: BreakProblem) -> None:
        self.problem = problem
        self.spacing = Spacing.of(problem)
        self._found: dict[int, Array | None] = {0: np.zeros(0)}
        self._deviances: dict[tuple[float, ...], float] = {}
        size = problem.inputs.kind.size
        self._candidates = int(np.clip(_MOST_COLUMNS // size, _LEAST_CANDIDATES, _MOST_CANDIDATES))

    def find(self, count: int, progress: bool | str = False) -> Array | None:
        """Return so many breaks, ascending, or None if no such model can be estimated."""
        if count not in self._found:
            self.problem.require_two_sides()
            if is_separable(self.problem):
                self._found |= enumerate(best_partitions(self.problem, self.spacing, count, progress))
            else:
                with np.errstate(over="ignore"):  # in the link, where the data are separated
                    self._found[count] = self._from_many_starts(count, progress)
        return self._found[count]

    def require(self, count: int, progress: bool | str = False) -> Array:
        """Return the breaks, or say why there are none."""
        if (thetas := self.find(count, progress)) is None:
            raise ValueError(
                f"No model with {count} breaks can be estimated: wherever they lie, a segment has too few "
                "distinct rows, a switching regressor does not vary in it, or the fit fails. Ask for fewer "
                "breaks, or name fewer regressors in switching."
            )
        return thetas

    def beside(self, held: Array, *, movable: bool = False) -> HeldProblem:
        """Return the problem of one more break, anywhere that the held ones leave room."""
        return HeldProblem(
            self.problem, self.spacing.search, held, self.spacing.ranges(held), movable=movable
        )

    def _from_many_starts(self, count: int, progress: bool | str) -> Array | None:
        visited: set[tuple[float, ...]] = set()
        maxima = []
        starts = list(self._starts(count, progress))
        with progress_bar(progress, len(starts), "start") as report:
            for start in starts:
                maxima.append(self._descend(start, visited))
                report(1)
        best = min(maxima, key=self._deviance)
        # Two breaks may be able to improve only together, so try all combinations of places close by.
        nearby = Candidates(self.problem, self.spacing, self._near(best)).best_sets(count)[:2]
        maxima += [self._descend(start, visited) for start in nearby]
        if self.problem.inputs.kind.smooth:
            distinct = sorted(set(map(tuple, maxima)), key=lambda thetas: self._deviance(np.array(thetas)))
            maxima = [self._descend(np.array(thetas), set(), refine=True) for thetas in distinct[:2]]
        best = min(maxima, key=self._deviance)
        return best if np.isfinite(self._deviance(best)) else None

    def _starts(self, count: int, progress: bool | str) -> Iterator[Array]:
        search = self.spacing.search
        places = search.observed[spread_indices(len(search.observed), self._candidates)]
        if self.problem.inputs.kind.smooth:
            spare = max(self._candidates - len(places), 2)
            places = np.union1d(places, np.linspace(search.low, search.high, spare))
        yield from Candidates(self.problem, self.spacing, places).best_sets(count)[:_STARTS]
        packed = self.spacing.packed(count)
        even = places[spread_indices(len(places), count + 2)[1:-1]]
        yield even if len(even) == count and self.spacing.allows(even) else packed
        fewer = self.find(count - 1, progress)
        if fewer is not None and (added := self._best_place(fewer)) is not None:
            yield np.sort(np.append(fewer, added))

    def _near(self, thetas: Array) -> Array:
        observed = self.spacing.search.observed
        reach = max(self._candidates // (2 * len(thetas)), 1)
        stride = len(observed) // (self._candidates * reach) + 1
        around = np.searchsorted(observed, thetas)[:, None] + stride * np.arange(-reach, reach + 1)
        return np.union1d(observed[around.clip(0, len(observed) - 1)], thetas)

    def _deviance(self, thetas: Array) -> float:
        key = tuple(thetas)
        if key not in self._deviances:
            try:
                self._deviances[key] = fit_at(self.problem.with_breaks(len(thetas)), thetas).estimate.deviance
            except _FAILURES:
                self._deviances[key] = np.inf
        return self._deviances[key]

    def _descend(self, thetas: Array, visited: set[tuple[float, ...]], *, refine: bool = False) -> Array:
        """Move each break in turn to its best place anywhere, until none gains. `refine` is for kinks."""
        deviance = self._deviance(thetas)
        for _ in range(_MOST_ROUNDS):
            if tuple(thetas) in visited:
                break
            visited.add(tuple(thetas))
            if self.problem.inputs.kind.smooth and np.isfinite(deviance):
                thetas = self._step_together(thetas, deviance)
            for theta in thetas:
                others = thetas[thetas != theta]
                if (moved := self._best_place(others, theta, refine=refine)) is not None:
                    thetas = np.sort(np.append(others, moved))
            before, deviance = deviance, self._deviance(thetas)
            if not _has_fallen(deviance, before):
                break
        return thetas

    def _best_place(self, held: Array, now: float | None = None, *, refine: bool = False) -> float | None:
        problem = self.beside(held)
        if not problem.ranges:
            return None
        search = problem.search
        grid = places_to_try(problem, search.observed)
        if problem.inputs.kind.smooth:
            grid = np.union1d(grid[~search.in_gaps(grid)], np.ravel(problem.ranges))
        grid = grid if now is None else np.union1d(grid, now)
        with suppress(*_FAILURES):
            drops = deviance_drops(problem, grid)
            if np.isfinite(drops).any():
                if refine and len(grid) > 1:
                    return refine_on_line(partial(_drops_outside_gaps, problem), grid, drops)
                return float(grid[np.nanargmax(drops)])
        return None

    def _step_together(self, thetas: Array, deviance: float) -> Array:
        """Take Gauss-Newton steps in all kinks at once (Muggeo 2003): single moves zigzag along a ridge."""
        problem = self.problem.with_breaks(len(thetas))
        data = problem.data
        layout = problem.inputs.layout
        for _ in range(_MOST_ROUNDS):
            try:
                slopes = linearize(problem.inputs, fit_at(problem, thetas).params, data.design, data.x)[1]
                step = problem.regression.fit_with(slopes[:, layout.mean]).coefficients[layout.theta]
            except _FAILURES:
                break
            tried = (thetas + step / 2**halving for halving in range(_HALVINGS))
            lower = ((new, self._deviance(new)) for new in tried if self.spacing.allows(new))
            found = next((pair for pair in lower if _has_fallen(pair[1], deviance)), None)
            if found is None:
                break
            thetas, deviance = found
        return thetas


def _has_fallen(deviance: float, before: float) -> bool:
    return deviance < before * (1 - np.copysign(_SETTLED, before))


def _drops_outside_gaps(problem: HeldProblem, thetas: Array) -> Array:
    return np.where(problem.search.in_gaps(thetas), -np.inf, deviance_drops(problem, thetas))
