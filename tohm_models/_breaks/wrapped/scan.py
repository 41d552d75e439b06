"""The scan of a wrapped model, and its null samples."""

from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from tohm_models._base.problem import ScanOptions
from tohm_models._breaks.inputs.columns import AddedColumns
from tohm_models._breaks.scan import description as words
from tohm_models._breaks.scan.scan import observed_places, read_law
from tohm_models._breaks.wrapped import checks
from tohm_models._breaks.wrapped.inputs import NO_SANDWICH
from tohm_models._breaks.wrapped.likelihood import Null
from tohm_models._breaks.wrapped.problem import WrappedProblem
from tohm_models._checks import check_choice
from tohm_models._global_test.description import Description
from tohm_models._inference.grid import Grid, user_axis
from tohm_models._inference.laws import LocalLaw
from tohm_models._inference.progress import progress_bar
from tohm_models._inference.protocol import CheckLevel, Findings
from tohm_models._numerics.peaks import missed_peak
from tohm_models._typing import Array

_STEPS = 3  # of Newton's method, in a usual fit
_SAMPLE_WORK = 2e6  # to draw a sample and refit its null
_SCORE_WORK = 30  # for each row and added column


@dataclass
class Sampler:
    """The sub-tests along a grid, for the data or for samples from their fitted null."""

    null: Null
    term: AddedColumns
    points: Array  # the usable ones
    subtest: str
    signed: bool
    batch: int = 8
    work: float = field(init=False)

    def __post_init__(self) -> None:
        per_row = _SCORE_WORK if self.subtest == "score" else _STEPS * self.null.adapter.cost
        self.work = _SAMPLE_WORK + per_row * self.term.size * len(self.term.x) * len(self.points)

    def process(self, null: Null, progress: bool | str = False) -> Array:
        """Scan one response. Where nothing can be estimated, nothing is gained."""
        if np.isnan(null.llf):
            return np.full(len(self.term.grid), np.nan)
        if self.subtest == "score":
            squares, signs = null.score_tests(self.term, self.points)
        else:
            with progress_bar(progress, len(self.points), "fit") as report:
                squares, signs = null.ratios(self.term, self.points, report)
        process = np.full(len(self.term.grid), 0.0 if self.term.size == 1 else np.nan)
        process[self.points] = np.copysign(np.sqrt(squares), signs) if self.signed else squares
        return process

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        """Return samples, a row each."""
        null = self.null
        return np.array([null.adapter.simulate(null.basis, null.params, rng) for _ in range(size)])

    @np.errstate(all="ignore")  # a sample may have no events, and then fails
    def scan(self, samples: Array) -> Array:
        """Refit the null to each sample, and scan it."""
        adapters = map(self.null.adapter.with_sample, samples)
        return np.array([self.process(Null(adapter, self.null.basis)) for adapter in adapters])

    def proposal(self, level: float, points: Array) -> None:
        """Samples are not steered into the tail."""


class WrappedScan:
    """A wrapped model's sub-tests, as the inference sees them."""

    def __init__(
        self, problem: WrappedProblem, options: ScanOptions, thetas: Array, *, refined: bool = False
    ) -> None:
        if str(options.cov_type).lower() != "nonrobust" or options.cov_kwds:
            raise ValueError(f"{NO_SANDWICH} Leave cov_type and cov_kwds out.")
        self.subtest = check_choice("subtest", options.subtest or "lr", ("lr", "score"))
        self.law: LocalLaw = read_law(problem.inputs.breaks.kind, options.alternative)
        self.thetas = thetas
        term = problem.term(thetas)
        self.geometry = problem.scores(thetas)
        self.grid = Grid((len(thetas),), self.geometry.usable, term.smooth, refined)
        self.sampler = Sampler(problem.null, term, self.grid.points, self.subtest, self.law.signed)
        self._problem = problem
        self._progress = options.progress

    @cached_property
    def _process(self) -> Array:
        return self.sampler.process(self._problem.null, self._progress)

    def observe(self) -> Array:
        """Scan the user's data."""
        return self._process

    def heights(self) -> Array:
        """Return the folded process, with NaN where it has no sub-test."""
        return np.where(self.grid.usable, self.law.fold(self._process), np.nan)

    def check(self, process: Array | None, depth: CheckLevel) -> Findings:
        """Judge the design, and the counts' spread at the best break."""
        best = None if process is None else float(self.thetas[np.nanargmax(self.heights())])
        return checks.check(self._problem, self.thetas[self.grid.usable], best, self.subtest, depth)


def build_scan(problem: WrappedProblem, options: ScanOptions) -> tuple[WrappedScan, Description]:
    """Check the options, and set up the sub-tests along the user's grid or the default."""
    inputs = problem.inputs.breaks
    along = partial(WrappedScan, problem, options)
    places = None
    warnings: tuple[str, ...] = ()
    if options.grid is None:
        points, _, warnings = problem.default_grid
        scan = along(points)
        if scan.grid.smooth:
            peak = missed_peak(lambda thetas: along(thetas).heights(), points, scan.heights())
            scan = scan if peak is None else along(np.union1d(points, peak), refined=True)
    else:
        search = problem.breaks.search
        points = user_axis(options.grid, (search.low, search.high), partial(inputs.read_thetas, "grid"))
        scan = along(np.unique(points))
        places = observed_places(problem.breaks, scan.thetas)
    tests = words.Tested(scan.subtest, scan.law, scan.thetas, scan.grid.usable)
    return scan, words.describe_tests(
        problem.inputs.worded, tests, problem.details(), places=places, warnings=warnings
    )
