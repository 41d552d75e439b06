"""A regime of which only some terms are tested. At each cut, the others join the null."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from tohm_models._breaks.inputs.kinds import Regime
from tohm_models._breaks.problem import BreakProblem
from tohm_models._breaks.scan.adapted.robust import ScoreSampler
from tohm_models._breaks.scan.scores.geometry import DenseScores
from tohm_models._breaks.scan.subtests.base import GridScores, Observation, Subtest, Subtests
from tohm_models._inference.progress import progress_bar
from tohm_models._inference.protocol import Scan, ScoreGeometry, Unavailable
from tohm_models._numerics.whiten import CollinearError
from tohm_models._regression.null_model.base import NullModel
from tohm_models._typing import Array

MOST_CUTS = 100  # of the default grid, since each costs a fit
_NO_SAMPLES = Unavailable(
    "With tested, null samples are the robust scores with new signs. Leave cov_type and subtest out."
)


class AtCut(BreakProblem):
    """The problem of the tested terms at one known cut."""

    def __init__(self, parent: BreakProblem, theta: float) -> None:
        inputs = parent.inputs
        kind = inputs.kind
        assert isinstance(kind, Regime) and parent.sorted.source is not None
        regressors = tuple(kind.regressors[j - kind.level] for j in kind.tested if j >= kind.level)
        changes = kind.columns(inputs.exog, inputs.x, theta)[:, list(kind.untested)]
        labels = kind.labels(inputs.exog_names)
        own = replace(
            inputs,
            exog=np.hstack([inputs.exog, changes]),
            exog_names=(*inputs.exog_names, *(f"the change in {labels[j]}" for j in kind.untested)),
            kind=Regime(regressors, kind.level and 0 in kind.tested),
            search=(theta, theta),
        )
        super().__init__(own, parent.rows)
        self.frame = parent.frame
        vars(self).update(
            sorted=self.data.take(parent.sorted.source),
            search=replace(parent.search, low=theta, high=theta, observed=np.array([theta])),
            clock=parent.clock,
            dynamics=None,
            unrebuilt_lag=None,
        )


class SubgroupSubtests(Subtests[NullModel, GridScores]):
    """Each cut's sub-test, and its scores over the independent units. A sample is a sign for each unit."""

    def __init__(
        self, null: NullModel, projection: GridScores, subtest: Subtest, at_cut: Callable[[float, bool], Any]
    ) -> None:
        super().__init__(null, projection, subtest)
        self._at_cut = at_cut
        self.usable = projection.usable.copy()
        self._process = np.full(len(self.usable), np.nan)
        self._directions: dict[int, Array] = {}
        with progress_bar(self._progress, int(self.usable.sum()), "fit") as report:
            for point in np.flatnonzero(projection.usable).tolist():
                self._test(point)
                report(1)

    def at_cut(self, point: int, robust: bool = False) -> Scan:
        """Return the scan of one grid point."""
        return self._at_cut(self.projection.term.grid[point], robust)

    def _test(self, point: int) -> None:
        try:
            scan: Any = self.at_cut(point)
            robust: Any = scan if self.sandwich else self.at_cut(point, robust=True)
        except (CollinearError, RuntimeError):
            self.usable[point] = False
            return
        self.usable[point] = scan.grid.usable[0] and robust.grid.usable[0]
        if self.usable[point]:
            self._process[point] = scan.observe()[0]
            self._directions[point] = robust.subtests.directions(np.zeros(1, dtype=int))[0]

    def observe(self) -> Observation:
        """Return the data's process."""
        return Observation(self._process)

    def directions(self, points: Any) -> Array:
        """Return the scores as orthonormal vectors over the independent units."""
        return np.array([self._directions[point] for point in points])

    def geometry(self) -> ScoreGeometry:
        """Return their geometry."""
        return DenseScores(self.directions, self.projection.term.size * len(self.data.y))

    @cached_property
    def _stacked(self) -> Array:
        return self.directions(np.flatnonzero(self.usable))

    def scan(self, samples: Array) -> Array:
        """Return the process for each row of multipliers."""
        roots = np.zeros((len(samples), len(self.usable), self._stacked.shape[1]))
        roots[:, self.usable] = np.moveaxis(self._stacked @ samples.T, 2, 0)
        return self._from_roots(roots)

    @property
    def work(self) -> float:
        """The operations that the scan of one sample takes."""
        return float(self._stacked.size)


def subgroup_sampler(subtests: SubgroupSubtests) -> Any:
    """Return the wild bootstrap of the scores (Kline and Santos 2012)."""
    return (
        ScoreSampler(subtests) if subtests.sandwich is not None and subtests.name == "score" else _NO_SAMPLES
    )
