"""Choose and set up the method that turns a statistic into a global p-value."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from tohm_models._checks import Unsupported
from tohm_models._inference.analytic import tube, upcrossings
from tohm_models._inference.analytic.bounds import Bound
from tohm_models._inference.analytic.crossing import Crossing
from tohm_models._inference.analytic.upcrossings import Excursions
from tohm_models._inference.bootstrap.plain import NullDraws
from tohm_models._inference.bootstrap.tail import Bootstrap, is_affordable
from tohm_models._inference.grid import Grid
from tohm_models._inference.limit.tail import Limit
from tohm_models._inference.montecarlo.estimate import SUPREMUM, Averages, AverageTails, Estimate, Tails
from tohm_models._inference.montecarlo.runner import Runner
from tohm_models._inference.protocol import Findings, Scan, ScoreGeometry, Unavailable
from tohm_models._typing import Array

METHODS = ("auto", "tube", "upcrossings", "limit", "bootstrap", "crossing")
_UPCROSSING_SIMS = 500
_MOST_FOR_BOUND = 2  # scanned parameters
_LOG_RARE = -20.0  # below this, the chance of any of several excursions is the sum of their chances


@dataclass(frozen=True)
class GlobalTail:
    """What a method says about one statistic."""

    method: str
    estimate: Estimate
    critical_values: dict[str, float]
    excursions: Excursions | None = None  # the TOHM bound, where there is one
    averages: AverageTails | None = None  # the tails of Andrews and Ploberger's statistics
    steps: Array | None = None  # of the tube
    largest_step: float | None = None  # between neighbours on a smooth grid
    infinite_variance: bool = False  # no asymptotic p-value holds, not even the local one
    replaced: "GlobalTail | None" = None  # the cheap method's, where the default went on to the bootstrap


def _default_method(scan: Scan) -> str:
    if isinstance(scan.geometry, Unavailable):
        return "bootstrap"
    if scan.grid.smooth and len(scan.grid.shape) < 2:
        return "tube"
    return "limit"


def _check_applies(name: str, geometry: ScoreGeometry | Unavailable) -> None:
    if not isinstance(geometry, Unavailable) or name == "bootstrap":
        return
    # Counting upcrossings needs no geometry, but it does need the local law to hold.
    if name != "upcrossings" or geometry.infinite_variance:
        raise ValueError(f"method={name!r} does not apply: {geometry.reason}")


def _count_excursions(
    null: NullDraws, grid: Grid, levels: Array, rng: np.random.Generator, size: int
) -> Array:
    processes = np.where(null.usable, null.processes(rng, size), np.nan)
    pieces = np.split(processes, grid.points[1:][list(grid.gaps)], axis=1)
    return np.sum(
        [upcrossings.count_excursions(null.law, piece, grid.shape, levels) for piece in pieces], axis=0
    )


class Method:
    """The user's method, applied to one scan. Nothing is simulated until it is asked for."""

    def __init__(self, scan: Scan, name: str, c0: Any, n_sims: int | None, runner: Runner) -> None:
        if not scan.grid.usable.any():
            raise ValueError(
                "The alternative adds nothing that can be estimated at any grid point: the null model "
                "already contains it, or too few rows lie on one side. Change the search, the grid or the "
                "model."
            )
        self._automatic = name == "auto"
        self.name = _default_method(scan) if self._automatic else name
        _check_applies(self.name, scan.geometry)
        self._scan = scan
        self._n_sims = n_sims
        self._runner = runner
        dimensions = len(scan.grid.shape)
        if name == "crossing" and (scan.grid.smooth or dimensions > 1):
            raise Unsupported(
                "method='crossing' is for a jump or a regime, whose statistic moves in steps along one "
                "parameter. Here use method='tube', which needs no random numbers either."
            )
        if dimensions > _MOST_FOR_BOUND and (self.name in ("tube", "upcrossings") or c0 is not None):
            raise ValueError(
                "The tube, the upcrossings and c0 are for one or two scanned parameters. For three, use "
                "method='limit' or 'bootstrap'."
            )
        self._levels = upcrossings.choose_thresholds(scan.law, c0, min(dimensions, _MOST_FOR_BOUND))

    def global_tail(self, statistic: float, averages: Averages | None = None) -> GlobalTail:
        """Return the global p-value of a statistic, with all that is reported beside it."""
        tails = self.tails([statistic], averages)
        geometry = self._scan.geometry
        return GlobalTail(
            method=self.name,
            estimate=tails.suprema[0],
            critical_values=tails.critical_values,
            excursions=self.excursions,
            averages=tails.averages,
            steps=self.steps,
            largest_step=self._largest_step(),
            infinite_variance=isinstance(geometry, Unavailable) and geometry.infinite_variance,
        )

    def fallback(self, findings: Findings) -> "Method | None":
        """Return the bootstrap, if the choice was left to us, the findings call for it, and it is quick."""
        if not self._automatic or self.name == "bootstrap" or not findings.needs_bootstrap:
            return None
        sampler = self._scan.sampler
        if isinstance(sampler, Unavailable) or not (findings.only_bootstrap or is_affordable(sampler)):
            return None
        remedy = copy.copy(self)
        remedy.name = "bootstrap"
        vars(remedy).pop("engine", None)
        return remedy

    def tails(self, thresholds: Sequence[float], averages: Averages | None = None) -> Tails:
        """Return the tail at each threshold, with the critical values."""
        tails = self.engine.tails(thresholds, averages)
        if not self._scan.grid.refined or isinstance(self.engine, Bound):
            return tails
        pairs = zip(tails.suprema, thresholds, strict=True)
        return replace(tails, suprema=[self._between_points(found, c) for found, c in pairs])

    def _between_points(self, found: Estimate, c: float) -> Estimate:
        """Allow for the peaks that null samples, unlike the data, lose between grid points."""
        shape = self._scan.grid.shape
        gain = 1.0
        for steps, size in zip(self._axis_steps, shape, strict=False):
            gain *= tube.continuum_gain(
                steps, int(np.prod(shape)) // size + len(self._scan.grid.gaps), self._scan.law, c
            )
        if found.log_p < _LOG_RARE:
            return replace(found, log_p=min(found.log_p + np.log(gain), 0.0))
        return replace(found, log_p=float(np.log1p(-((-np.expm1(found.log_p)) ** gain))))

    @cached_property
    def _axis_steps(self) -> list[Array]:
        geometry = self._scan.geometry
        return [] if isinstance(geometry, Unavailable) else tube.axis_steps(geometry, self._scan.grid)

    def _largest_step(self) -> float | None:
        if not self._scan.grid.smooth or not self._axis_steps:
            return None
        return float(np.concatenate(self._axis_steps).max(initial=0))

    def simulate(self, n_sims: int) -> Array:
        """Return the processes of null samples, a row each."""
        null = NullDraws.of(self._scan)
        return self._runner.fill(null.processes, n_sims, null.sampler.batch, len(null.usable))

    def simulate_maxima(self, n_sims: int) -> Array:
        """Return the statistics of null samples."""
        null = NullDraws.of(self._scan)
        draws = self._runner.run(null.table, n_sims, null.sampler.batch)
        return null.law.from_squared(draws[:, SUPREMUM])

    @cached_property
    def steps(self) -> Array | None:
        """The steps of the tube, where it is a curve that is smooth or was asked for."""
        grid = self._scan.grid
        geometry = self._scan.geometry
        wanted = grid.smooth or self.name == "tube"
        if isinstance(geometry, Unavailable) or len(grid.shape) > 1 or not wanted:
            return None
        return self._axis_steps[0]

    @cached_property
    def excursions(self) -> Excursions | None:
        """The TOHM bound: simulated if that is the method, else from the tube where there is one."""
        scan = self._scan
        grid = scan.grid
        if self.name == "upcrossings":
            if grid.arc_lengths is not None:
                raise ValueError(
                    "method='upcrossings' would miss most crossings, since the search is too wide for a "
                    "default grid to follow. Use method='tube', or narrow the search."
                )
            null = NullDraws.of(scan)
            task = partial(_count_excursions, null, grid, self._levels)
            counts = self._runner.run(task, self._n_sims or _UPCROSSING_SIMS, null.sampler.batch)
            return Excursions.counted(scan.law, counts, self._levels, len(grid.gaps) + 1)
        if self.steps is not None:
            lk_curvatures = (self.steps.sum(), 0.0)
        elif self.name == "tube":
            usable = grid.usable.reshape(grid.shape)
            lk_curvatures = grid.lk_curvatures or tube.surface_curvatures(self._geometry, usable)
        else:
            return None
        bound = Bound(scan.law, np.array(lk_curvatures), pieces=len(grid.gaps) + 1)
        return Excursions.computed(bound, self._levels)

    @cached_property
    def engine(self) -> Bound | Crossing | Limit | Bootstrap:
        """What gives the method's own tail probabilities and critical values."""
        scan = self._scan
        if self.name == "bootstrap":
            return Bootstrap(scan, self._runner, self._n_sims, unasked=self._automatic)
        if self.name == "limit":
            return Limit(scan.grid, scan.law, self._geometry, self._runner, self._n_sims)
        if self.name == "crossing":
            return Crossing(scan.grid, scan.law, self._geometry)
        assert self.excursions is not None
        return self.excursions.bound

    @property
    def _geometry(self) -> ScoreGeometry:
        """The geometry, for the methods that were refused without one."""
        geometry = self._scan.geometry
        assert not isinstance(geometry, Unavailable)
        return geometry
