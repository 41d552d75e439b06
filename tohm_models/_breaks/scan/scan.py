"""The scan of a break model, from the options of `tohm_test`."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from tohm_models._base.problem import ScanOptions
from tohm_models._breaks.covariance import read_sandwich
from tohm_models._breaks.inputs.kinds import Kind, Spread
from tohm_models._breaks.problem import BreakProblem
from tohm_models._breaks.scan import description as words
from tohm_models._breaks.scan.checks.design import chi_square_warnings, curve_notes, design_warnings
from tohm_models._breaks.scan.checks.judge import best_point
from tohm_models._breaks.scan.grid import DefaultGrid, efficient_scores
from tohm_models._breaks.scan.parts import parts_of
from tohm_models._breaks.scan.sampling.permutation import PermutationSampler
from tohm_models._breaks.scan.sampling.samplers import Sampler
from tohm_models._breaks.scan.subgroup import AtCut, SubgroupSubtests, subgroup_sampler
from tohm_models._breaks.scan.subtests.base import Observation, PerfectFitError, Subtest, Subtests
from tohm_models._checks import Unsupported, check_choice
from tohm_models._global_test.description import Description
from tohm_models._inference import laws
from tohm_models._inference.grid import Grid, user_axis
from tohm_models._inference.protocol import CheckLevel, Findings, ScoreGeometry, Unavailable
from tohm_models._numerics.peaks import missed_peak
from tohm_models._regression.covariance.read import read_cov_type
from tohm_models._typing import Array


class BreakScan:
    """A regression's sub-tests, as the inference sees them."""

    def __init__(
        self, problem: BreakProblem, subtests: Subtests[Any, Any], distance: Array | None, refined: bool
    ) -> None:
        term = subtests.projection.term
        arc_lengths = None if distance is None else np.diff(distance[subtests.usable])
        self.subtests = subtests
        gaps: tuple[int, ...] = ()
        if problem.search.gaps:
            gaps = tuple(
                np.flatnonzero(np.diff(problem.search.piece_of(term.grid[subtests.usable]))).tolist()
            )
        self.grid = Grid((len(term.grid),), subtests.usable, term.smooth, refined, arc_lengths, gaps=gaps)
        self.law = subtests.law
        self._refusal: PerfectFitError | None = None
        self.problem = problem

    @cached_property
    def geometry(self) -> ScoreGeometry:
        """The efficient scores."""
        return self.subtests.geometry()

    @cached_property
    def sampler(self) -> Sampler | Unavailable:
        """The source of null samples."""
        if _is_spread(self.problem) and self.subtests.sandwich is None:
            return PermutationSampler(self.subtests)
        return parts_of(self.problem).sampler(self.problem, self.subtests)

    @cached_property
    def _observation(self) -> Observation:
        return self.subtests.observe()

    def observe(self) -> Array:
        """Scan the user's data."""
        if self._refusal is not None:
            raise self._refusal
        return self._observation.process

    def refuse(self, error: PerfectFitError) -> None:
        """Note that the data have no statistic, though none of the grid's own points shows it."""
        self._refusal = error

    def check(self, process: Array | None, depth: CheckLevel) -> Findings:
        """Judge the design and the residuals."""
        n_separated = 0 if process is None else self._observation.n_separated
        findings = parts_of(self.problem).check(self.problem, self.subtests, process, n_separated, depth)
        if _is_spread(self.problem) and self.subtests.sandwich is None:
            findings = replace(
                findings, shallow_bootstrap="shuffled residuals cannot be steered into the tail"
            )
        point = None if process is None else best_point(self.subtests, process)
        warnings = design_warnings(
            self.problem, None if point is None else self.subtests.projection.term.grid[point]
        )
        if point is not None:
            warnings = (*chi_square_warnings(self.problem, self.subtests, point), *warnings)
            if len(self.grid.usable) > 1:
                notes = curve_notes(self.problem, self.subtests, point, depth)
                findings = replace(findings, notes=(*findings.notes, *notes))
        return replace(findings, warnings=findings.warnings + warnings)


class SubgroupScan(BreakScan):
    """The scan of a regime of which only some terms are tested."""

    subtests: SubgroupSubtests

    @cached_property
    def sampler(self) -> Any:
        """The source of null samples."""
        return subgroup_sampler(self.subtests)

    def check(self, process: Array | None, depth: CheckLevel) -> Findings:
        """Judge the test at the two outermost cuts, and the model at the best."""
        points = self.grid.points
        ends = [
            self.subtests.at_cut(point).check(None, depth).poor_limit for point in {points[0], points[-1]}
        ]
        best = points[0] if process is None else points[np.nanargmax(self.law.fold(process[points]))]
        scan = self.subtests.at_cut(best)
        findings = scan.check(None if process is None else scan.observe(), depth)
        return replace(findings, poor_limit=max(ends, key=len))


class ScanPlan:
    """A checked sub-test and covariance, which can be scanned along any grid."""

    def __init__(self, problem: BreakProblem, options: ScanOptions) -> None:
        cov_type = read_cov_type(options.cov_type)
        self._problem = problem
        self._options = options
        robust = cov_type != "nonrobust"
        name = _read_subtest(problem, options.subtest, cov_type)
        law = _local_law(problem, name, options.alternative, robust)
        self.sandwich = read_sandwich(problem, cov_type, options.cov_kwds, problem.sorted)
        self._subtest = Subtest(name, law, self.sandwich, options.progress)

    def along(self, points: Array, distance: Array | None = None, *, refined: bool = False) -> BreakScan:
        """Return the scan at these values of theta."""
        problem = self._problem
        if not problem.inputs.kind.is_partly_tested:
            return BreakScan(problem, self._subtests(points), distance, refined)
        robust = self.sandwich is not None
        projection = efficient_scores(problem, points, robust)
        subtests = SubgroupSubtests(problem.null(robust), projection, self._subtest, self._at_cut)
        return SubgroupScan(problem, subtests, distance, refined)

    def _at_cut(self, theta: float, robust: bool) -> BreakScan:
        """Return the test at one cut, with a sandwich if one is wanted that the user did not give."""
        options = replace(self._options, progress=False)
        if robust and self.sandwich is None:
            options = replace(options, cov_type="HC0", subtest=None)
        return ScanPlan(AtCut(self._problem, theta), options).along(np.array([theta]))

    def around_peak(self, grid: DefaultGrid) -> BreakScan:
        """Return the scan along a default grid, with one more point if that steps over the data's peak."""
        scan = self.along(grid.points, grid.distance, refined=grid.distance is not None)
        if not (scan.grid.smooth and scan.grid.usable.any()) or len(grid.points) < 2:
            return scan
        try:
            peak = missed_peak(self._heights, grid.points, self._fold(scan.subtests, scan.observe()))
        except PerfectFitError as error:  # for the test to raise: the null's samples and tails still exist
            scan.refuse(error)
            return scan
        if peak is None:
            return scan
        return self.along(*grid.with_points(peak)[:2], refined=True)

    def _subtests(self, points: Array) -> Subtests[Any, Any]:
        robust = self.sandwich is not None
        parts = parts_of(self._problem)
        projection = efficient_scores(self._problem, points, robust)
        return (parts.robust if robust else parts.classical)(
            self._problem.null(robust), projection, self._subtest
        )

    def _heights(self, points: Array) -> Array:
        subtests = self._subtests(points)
        if not subtests.usable.any():
            return np.full(len(points), np.nan)
        heights = self._fold(subtests, subtests.observe().process)
        return np.where(self._problem.search.in_gaps(points), np.nan, heights)

    def _fold(self, subtests: Subtests[Any, Any], process: Array) -> Array:
        return np.where(subtests.usable, subtests.law.fold(process), np.nan)


def build_scan(
    problem: BreakProblem, options: ScanOptions, default: Callable[[], DefaultGrid]
) -> tuple[BreakScan, Description]:
    """Check the options, and set up the sub-tests along the user's grid or the default."""
    plan = ScanPlan(problem, options)
    details = problem.details(plan.sandwich, options.cov_kwds)
    if options.grid is None:
        grid = default()
        scan = plan.around_peak(grid)
        return scan, words.describe(problem.inputs, scan.subtests, details, warnings=grid.warnings)
    to_numbers = partial(problem.inputs.read_thetas, "grid")
    points = np.unique(user_axis(options.grid, (problem.search.low, problem.search.high), to_numbers))
    points = problem.clear_of_other_breaks(points)
    scan = plan.along(points)
    return scan, words.describe(
        problem.inputs, scan.subtests, details, places=_observed_places(problem, points)
    )


def _is_spread(problem: BreakProblem) -> bool:
    kind = problem.inputs.kind
    return isinstance(getattr(kind, "kind", kind), Spread)  # an episode holds the break's own kind


def _read_subtest(problem: BreakProblem, given: str | None, cov_type: str) -> str:
    robust = cov_type != "nonrobust"
    usual = "score" if robust or _is_spread(problem) else problem.regression.default_subtest
    name = check_choice("subtest", given or usual, tuple(words.SUBTESTS))
    if robust and name == "lr":
        raise Unsupported(
            f"subtest='lr' has no robust form, so it cannot go with cov_type={cov_type!r}; use 'score' "
            "or 'wald'."
        )
    return name


def _local_law(problem: BreakProblem, subtest: str, alternative: str | None, robust: bool) -> laws.LocalLaw:
    inputs = problem.inputs
    size = inputs.kind.size
    # These divide by the dispersion that the alternative leaves.
    dividing = ("wald",) if inputs.family.least_squares else ("wald", "lr")
    studentized = not robust and inputs.estimated_dispersion and subtest in dividing and not inputs.ar
    df = len(inputs.y) - len(inputs.exog_names) - problem.n_absorbed - size
    return _read_law(inputs.kind, alternative, df if studentized else None)


def _read_law(kind: Kind, alternative: str | None, df: int | None = None) -> laws.LocalLaw:
    """Return the law of a sub-test, which has `df` if it divides by an estimated dispersion."""
    size = len(kind.tested)
    one_sided = check_choice("alternative", alternative or "two-sided", laws.ALTERNATIVES) != "two-sided"
    if one_sided and size > 1:
        raise Unsupported(
            f"alternative={alternative!r} needs a single added column, and this model adds "
            f"{size}. Leave it out, or name one regressor in switching."
        )
    if kind.signed or one_sided:
        return laws.LocalLaw.of(laws.Normal() if df is None else laws.T(df), alternative)
    return laws.LocalLaw.of(laws.Chi2(size) if df is None else laws.F(size, df, scale=size), None)


def _observed_places(problem: BreakProblem, points: Array) -> pd.Index | None:
    """Return the last value of the first regime for each split of the user's grid."""
    if problem.inputs.kind.smooth:
        return None
    x = problem.sorted.x
    last = np.maximum(np.searchsorted(x, points, side="right") - 1, 0)
    return problem.inputs.axis.to_labels(x[last], observed=True)
