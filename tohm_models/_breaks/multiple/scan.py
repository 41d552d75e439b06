"""The test of one break fewer against the model's number of breaks."""

from dataclasses import replace
from functools import partial

from tohm_models._base.problem import ScanOptions
from tohm_models._breaks.multiple.held import HeldProblem
from tohm_models._breaks.multiple.locate import Locator
from tohm_models._breaks.scan.grid import default_grid
from tohm_models._breaks.scan.scan import BreakScan, build_scan
from tohm_models._checks import Unsupported
from tohm_models._global_test.description import Description


def one_fewer(locator: Locator, count: int, progress: bool | str) -> HeldProblem | None:
    """Return the null of the test for `count` breaks, if its own breaks leave room for another."""
    problem = locator.beside(locator.require(count - 1, progress), movable=True)
    return problem if problem.ranges and len(problem.search.observed) else None


def scan_for_one_more(locator: Locator, count: int, options: ScanOptions) -> tuple[BreakScan, Description]:
    """Hold the best `count` - 1 breaks, and scan for another (Bai and Perron 1998)."""
    ranges = locator.problem.inputs.ranges
    if ranges and all(low == high for low, high in ranges):
        raise Unsupported(
            "Every break is known, so there is no search to allow for. Use the fit's pvalues or f_test."
        )
    problem = one_fewer(locator, count, options.progress)
    if problem is None and not locator.spacing.rule:
        raise ValueError(
            f"The best fit with {counted(count - 1)} leaves no place in the search for another term that the "
            "data can tell from them, so there is nothing to test. Widen the search."
        )
    if problem is None:
        raise ValueError(
            f"The best fit with {counted(count - 1)} has no segment long enough for another, so there is "
            f"nothing to test: with {locator.spacing.rule}, it needs {2 * locator.spacing.least:,} "
            "observations. Lower trim or min_size."
        )
    scan, description = build_scan(problem, options, partial(default_grid, problem))
    noun = problem.inputs.kind.noun
    return scan, replace(
        description,
        title=f"TOHM test for one more {noun}",
        null_hypothesis=f"{counted(count - 1)}, fitted at {problem.places}, and no further {noun} (xi = 0).",
        alternative_hypothesis=f"{counted(count)}: {description.alternative_hypothesis}",
    )


def counted(count: int) -> str:
    """Say how many breaks."""
    return {0: "no break", 1: "1 break"}.get(count, f"{count} breaks")
