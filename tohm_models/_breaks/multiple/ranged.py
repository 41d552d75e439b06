"""Several breaks, each in a range of its own, or known."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from tohm_models._breaks.multiple.locate import Locator
from tohm_models._breaks.multiple.spacing import Spacing
from tohm_models._breaks.problem import BreakProblem
from tohm_models._typing import Array

_STARTS = 8


def locator_of(problem: BreakProblem) -> Locator:
    """Return what finds the problem's breaks."""
    return _RangedLocator(problem) if problem.inputs.ranges else Locator(problem)


@dataclass(frozen=True)
class _RangedSpacing(Spacing):
    own: Array  # the ranges, a row each

    def _holding(self, thetas: Array) -> Array:
        return (thetas[..., None] >= self.own[:, 0]) & (thetas[..., None] <= self.own[:, 1])

    def allows(self, thetas: Array) -> Array:
        """Tell whether each break has a range to itself."""
        return np.asarray(self._holding(thetas).any(axis=-2).sum(axis=-1) == thetas.shape[-1])

    def ranges(self, held: Array) -> list[tuple[float, float]]:
        """Return the ranges, reversed where one holds a break."""
        taken: Any = self._holding(held).any(axis=0)
        return [
            (np.inf, -np.inf) if full else (low, high)
            for full, (low, high) in zip(taken, self.own, strict=True)
        ]


class _RangedLocator(Locator):
    """Fewer breaks than ranges keep the known ones, and take the best of the other ranges."""

    def __init__(self, problem: BreakProblem) -> None:
        super().__init__(problem)
        self._own = np.array(problem.inputs.ranges)
        self.spacing = _RangedSpacing(**vars(self.spacing), own=self._own)

    def find(self, count: int, progress: bool | str = False) -> Array | None:
        """Return so many breaks, ascending, or None if no such model can be estimated."""
        if count not in self._found:
            is_known = self._own[:, 0] == self._own[:, 1]
            visited: set[tuple[float, ...]] = set()
            maxima = []
            for chosen in combinations(self._own[~is_known], count - is_known.sum()):
                for start in self._spread(list(chosen)):
                    maxima.append(self._descend(np.sort(np.append(self._own[is_known, 0], start)), visited))
            best = min(maxima, key=self._deviance)
            if self.problem.inputs.kind.smooth:
                best = self._descend(best, set(), refine=True)
            self._found[count] = best if np.isfinite(self._deviance(best)) else None
        return self._found[count]

    def _spread(self, ranges: list[Array]) -> Array:
        """Return starts that cover each range, and their combinations, evenly."""
        count = _STARTS if len(ranges) > 1 else 1
        observed = self.spacing.search.observed
        starts = np.empty((count, len(ranges)))
        for j, (low, high) in enumerate(ranges):
            inside = observed[(observed >= low) & (observed <= high)]
            shares = ((2 * j + 1) * np.arange(count) % count + 0.5) / count
            starts[:, j] = inside[(shares * len(inside)).astype(int)] if len(inside) else (low + high) / 2
        return starts

    def _best_place(self, held: Array, now: float | None = None, *, refine: bool = False) -> float | None:
        if now is not None and self.problem.inputs.are_given(np.array(now)):
            return None
        return super()._best_place(held, now, refine=refine)
