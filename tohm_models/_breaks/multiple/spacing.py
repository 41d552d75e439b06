"""Where several breaks may lie, so that every segment keeps enough observations."""

from dataclasses import dataclass, replace

import numpy as np

from tohm_models._breaks.inputs.search import Search
from tohm_models._breaks.inputs.trimming import least_between
from tohm_models._breaks.problem import BreakProblem
from tohm_models._breaks.scan.grid import default_grid, tube_steps
from tohm_models._numerics.arrays import distinct, head_sums
from tohm_models._typing import Array

_PER_RADIAN = 100
# Two terms that are closer, so correlated above 0.88, merge into one term and its derivative.
_LEAST_LENGTH = 50


@dataclass(frozen=True)
class Spacing:
    """The search, which bounds the outer breaks, and the least count of observations between two."""

    search: Search
    values: Array  # of x, distinct
    counts: Array  # of observations up to each value
    least: int
    rule: str  # the user's option behind `least`; none for a function

    @classmethod
    def of(cls, problem: BreakProblem) -> "Spacing":
        """Read the rule from the inputs. A function has no segments, so its counts are of tube length."""
        inputs = problem.inputs
        if not inputs.kind.divides_rows:
            points = default_grid(problem).points
            lengths = (head_sums(tube_steps(problem, points)) * _PER_RADIAN).round()
            return cls(replace(problem.search, observed=points), points, lengths, _LEAST_LENGTH, "")
        values, which = distinct(inputs.x)
        counts = np.cumsum(np.bincount(which, inputs.trials))
        least = least_between(counts[-1], inputs.kind, inputs.trim, inputs.min_size)
        return cls(problem.search, values, counts, *least)

    def count_to(self, thetas: Array) -> Array:
        """Return the observations up to each theta."""
        return np.append(0, self.counts)[np.searchsorted(self.values, thetas, side="right")]

    def count_through(self, thetas: Array) -> Array:
        """Return those up to the first value at or after each, so that a kink's range has closed ends."""
        return self.counts[np.minimum(np.searchsorted(self.values, thetas), len(self.values) - 1)]

    def allows(self, thetas: Array) -> Array:
        """Tell whether the ascending breaks on the last axis are within the search, and far enough apart."""
        inside = (thetas >= self.search.low) & (thetas <= self.search.high)
        between = self.count_to(thetas[..., 1:]) - self.count_through(thetas[..., :-1])
        return np.asarray(inside.all(axis=-1) & (between >= self.least).all(axis=-1))

    def room(self, thetas: Array) -> Array:
        """Return at most how many more breaks fit beside those on the last axis."""
        first, last = self.count_to(np.array([self.search.low, self.search.high]))
        gaps = np.diff(self.count_to(thetas), prepend=first - self.least, append=last + self.least)
        return (gaps // self.least - 1).sum(axis=-1)

    def ranges(self, held: Array) -> list[tuple[float, float]]:
        """Return the range for one more break in each segment; it is reversed where there is no room."""
        after = np.searchsorted(self.counts, self.count_through(held) + self.least)
        before = np.searchsorted(self.counts, self.count_to(held) - self.least, side="right")
        lows = np.append(-np.inf, np.append(self.values, np.inf)[after]).clip(min=self.search.low)
        highs = np.append(np.append(-np.inf, self.values)[before], np.inf).clip(max=self.search.high)
        return list(zip(lows.tolist(), highs.tolist(), strict=True))

    def packed(self, most: int) -> Array:
        """Return as many breaks as fit, up to `most`, each as early as it may lie."""
        thetas = np.zeros(0)
        while len(thetas) < most:
            low, high = self.ranges(thetas)[-1]
            observed = self.search.observed
            if (place := np.searchsorted(observed, low)) == len(observed) or observed[place] > high:
                break
            thetas = np.append(thetas, observed[place])
        return thetas

    def check(self, option: str, count: int) -> None:
        """Refuse more breaks than the segments can hold."""
        most = len(self.packed(count))
        if most < count and not self.rule:
            raise ValueError(
                f"{option}={count} is more than the search can hold: it has room for {most} terms that the "
                "data can tell apart. Ask for fewer, or widen the search."
            )
        if most < count:
            raise ValueError(
                f"{option}={count} is more than the segments can hold: with {self.rule}, each needs "
                f"{self.least:,} observations, so the search has room for {most}. Ask for fewer breaks, or "
                "lower trim or min_size."
            )
