"""The fit of several breaks: the profile of each, and a p-value that allows for the search."""

from dataclasses import replace
from functools import partial

import numpy as np

from tohm_models._base.problem import ScanOptions
from tohm_models._breaks.fit.fit import BreakFit, Located, assess_at, complete_fit, locate_break
from tohm_models._breaks.fit.maximum import FitAt, Maximum, deviance_drops, fit_at, places_to_try
from tohm_models._breaks.fit.profile import Profile
from tohm_models._breaks.multiple.held import HeldProblem
from tohm_models._breaks.multiple.locate import Locator
from tohm_models._breaks.multiple.scan import one_fewer
from tohm_models._breaks.problem import BreakProblem
from tohm_models._breaks.scan.grid import DefaultGrid, default_grid
from tohm_models._breaks.scan.scan import ScanPlan
from tohm_models._breaks.scan.subtests.base import PerfectFitError
from tohm_models._global_test.assessment import Assessment, assess
from tohm_models._regression.covariance.sandwich import Sandwich
from tohm_models._typing import Array


def fit_breaks(problem: BreakProblem, locator: Locator, options: ScanOptions, use_t: bool | None) -> BreakFit:
    """Fit the problem's number of breaks, which may be none."""
    thetas = locator.require(problem.inputs.n_breaks, options.progress)
    joint = fit_at(problem, thetas)
    searched = np.flatnonzero(~problem.inputs.are_given(thetas)).tolist()
    alone = {j: _between_neighbours(locator, thetas, j) for j in searched}
    assessment = Assessment(np.nan)
    if len(searched):
        assessment = _assess(locator, alone[searched[-1]], thetas[searched[-1]], len(thetas), options)
    elif len(thetas):  # for the checks alone
        last = _between_neighbours(locator, thetas, len(thetas) - 1)
        assessment = assess_at(last, DefaultGrid(thetas[-1:]), thetas[-1], options)

    def locate(errors: Array, classical_errors: Array, sandwich: Sandwich | None) -> list[Located]:
        found = [
            Located(Profile(np.array([theta]), np.zeros(1)), (np.nan, np.nan), (), ()) for theta in thetas
        ]
        for j, one in alone.items():
            check = partial(_assess_alone, one, thetas[j], options)
            maximum = _profiled(joint, one, thetas[j])
            found[j] = locate_break(one, maximum, errors[j], classical_errors[j], sandwich, check)
        return found

    return complete_fit(problem, joint, options, use_t, assessment, locate)


def _between_neighbours(locator: Locator, thetas: Array, j: int) -> HeldProblem:
    others = np.delete(thetas, j)
    return HeldProblem(
        locator.problem, locator.spacing.search, others, [locator.spacing.ranges(others)[j]], movable=True
    )


def _profiled(joint: FitAt, problem: HeldProblem, theta: float) -> Maximum:
    """Move one break between its neighbours. As for a single break, that passes the trimming."""
    inputs = problem.inputs
    low = problem.held[problem.held < theta].max(initial=-np.inf)
    high = problem.held[problem.held > theta].min(initial=np.inf)
    observed = np.unique(inputs.x)[:-1] if inputs.search is None else problem.parent.search.observed
    if not inputs.kind.divides_rows or problem.parent.inputs.ranges:
        observed = problem.search.observed
    grid = np.union1d(places_to_try(problem, observed[(observed > low) & (observed < high)]), theta)
    drops = deviance_drops(problem, grid)
    rises = drops[np.searchsorted(grid, theta)] - drops
    own = fit_at(problem, np.array([theta]))
    return Maximum(
        own.params, replace(own.estimate, dispersion=joint.estimate.dispersion), theta, grid, rises
    )


def _assess_alone(problem: HeldProblem, theta: float, options: ScanOptions) -> Assessment:
    return assess_at(problem, default_grid(problem), theta, options)


def _assess(
    locator: Locator, last: HeldProblem, theta: float, count: int, options: ScanOptions
) -> Assessment:
    """Bound the p-value of one break fewer, and run the test's checks on the whole fit."""
    problem = one_fewer(locator, count, options.progress)
    if problem is None:
        return replace(_assess_alone(last, theta, options), log_pvalue=np.nan, notes=())
    scan = ScanPlan(problem, options).around_peak(default_grid(problem))
    at_break = ScanPlan(last, options).along(np.array([theta]))
    if not scan.grid.usable.any() or not at_break.grid.usable.any():
        return Assessment(np.nan)
    try:
        heights = scan.law.fold(scan.observe()[scan.grid.usable])
        process = at_break.observe()
    except PerfectFitError:
        return Assessment(-np.inf)
    if np.isnan(heights).all() or np.isnan(process).all():
        return Assessment(np.nan)
    return assess(scan, float(np.nanmax(heights)), partial(at_break.check, process))
