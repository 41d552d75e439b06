"""The maximum of a break model's likelihood, over theta and the coefficients."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from tohm_models._breaks.problem import BreakProblem
from tohm_models._breaks.scan.description import lost_splits
from tohm_models._breaks.scan.grid import DefaultGrid, efficient_scores
from tohm_models._breaks.scan.parts import parts_of
from tohm_models._inference.progress import progress_bar
from tohm_models._numerics.arrays import spread_indices
from tohm_models._numerics.peaks import refine_on_line
from tohm_models._numerics.quadrature import subdivide
from tohm_models._regression.null_model.base import Estimates
from tohm_models._typing import Array

SEPARATED = (
    "The data are separated at this break: some coefficients are infinite, and their values and standard "
    "errors here mean nothing. Narrow the search if one side holds few rows; else report the shares on "
    "each side, with the p-value of tohm_test()."
)
_MOST_NAMED = 5
_SHORT_GRID = 1000  # a kink is also tried midway between the points of a shorter one


@dataclass(frozen=True)
class FitAt:
    """The fit with its breaks at given places."""

    params: Array
    estimate: Estimates


@dataclass(frozen=True)
class Maximum(FitAt):
    """The maximum over one break, and how far the deviance rises from it at other values of theta."""

    theta: float
    grid: Array
    rises: Array
    warnings: tuple[str, ...] = ()


def deviance_drops(problem: BreakProblem, thetas: Array, progress: bool | str = False) -> Array:
    """Return how far each theta lowers the deviance: -inf where it adds nothing, NaN where its fit fails."""
    order = np.argsort(thetas)
    projection = efficient_scores(problem, thetas[order])
    drops = np.full(len(thetas), -np.inf)
    if count := int(projection.usable.sum()):
        searched = (thetas[order] >= problem.search.low) & (thetas[order] <= problem.search.high)
        with progress_bar(progress, count, "fit") as report:
            found = parts_of(problem).deviance_drops(problem.null(), projection, searched, report)
        drops[order[projection.usable]] = found
    return drops


@np.errstate(over="ignore")  # in the link, where the data are separated
def find_maximum(problem: BreakProblem, default: DefaultGrid, progress: bool | str = False) -> Maximum:
    """Maximise the likelihood within the search."""
    grid = _candidates(problem, default.points)
    drops = deviance_drops(problem, grid, progress)
    searched = (grid >= problem.search.low) & (grid <= problem.search.high)
    theta, top = _best_theta(problem, grid[searched], drops[searched])
    found = fit_at(problem, np.array([theta]))
    usable = drops[searched] != -np.inf
    warnings = [*default.warnings, *lost_splits(problem.inputs, grid[searched], usable)]
    if failed := int(np.isnan(drops[searched]).sum()):
        warnings.append(
            f"The fit failed at {failed} values of theta, so this may not be the global maximum. Narrow the "
            "search, or simplify the model."
        )
    problem.regression.check_gain(found.estimate, top)
    return Maximum(found.params, found.estimate, theta, grid, top - drops, tuple(warnings))


@np.errstate(over="ignore")  # in the link, where the data are separated
def fit_at(problem: BreakProblem, thetas: Array) -> FitAt:
    """Maximise the likelihood over all but the breaks."""
    inputs = problem.inputs
    searched = thetas if inputs.known_theta is None else thetas[:0]
    design = inputs.design(inputs.exog, inputs.x, thetas)
    estimate = problem.regression.fit_at(
        design, thetas, int((~inputs.are_given(thetas)).sum()) * inputs.kind.smooth
    )
    return FitAt(np.concatenate([estimate.coefficients, searched, estimate.extra]), estimate)


def separation_warnings(problem: BreakProblem, estimate: Estimates) -> tuple[str, ...]:
    """Say which coefficients are infinite: those that only the perfectly predicted rows determine."""
    separated = problem.regression.separated_rows(estimate)
    if separated is None:
        return ()
    design = estimate.design
    informative = design[~separated]
    names = problem.inputs.exog_names
    infinite = np.ones(design.shape[1], dtype=bool)
    if len(informative):
        triangle = np.linalg.qr(informative / np.linalg.norm(design, axis=0), mode="r")
        infinite = np.linalg.norm(linalg.null_space(triangle, rcond=1e-9), axis=1) > 1e-6
    if infinite[len(names) :].any() or not infinite.any():
        return (SEPARATED,)
    culprits = [repr(name) for name in np.compress(infinite[: len(names)], names).tolist()]
    listed = ", ".join(culprits[:_MOST_NAMED]) + (" and others" if len(culprits) > _MOST_NAMED else "")
    return (
        f"The data are separated by {listed}: {len(design) - len(informative)} rows are predicted perfectly, "
        "so those coefficients are infinite. The break's estimates stand. Drop those rows to be rid of this.",
    )


def _candidates(problem: BreakProblem, default: Array) -> Array:
    """Return the values of theta to try.

    Trimming guards the test; it says nothing on where the break is not, so the interval may pass it.
    """
    inputs = problem.inputs
    search = problem.search
    if not inputs.kind.divides_rows or inputs.known_theta is not None:
        return default
    observed = np.unique(inputs.x)[:-1] if inputs.search is None else search.observed
    return places_to_try(problem, observed, default)


def places_to_try(problem: BreakProblem, observed: Array, also: ArrayLike = ()) -> Array:
    """Return the places for a break among these observed values; for a kink, between them too."""
    if not problem.inputs.kind.smooth:
        return observed
    # A kink's profile can peak between any two observed values.
    if problem.inputs.kind.divides_rows and len(observed) > problem.regression.most_refits:
        observed = observed[spread_indices(len(observed), int(problem.regression.most_refits))]
    grid = np.union1d(also, observed)
    return subdivide(grid, 2) if 1 < len(grid) < _SHORT_GRID else grid


def _best_theta(problem: BreakProblem, grid: Array, drops: Array) -> tuple[float, float]:
    """Return the best theta, and how far it lowers the deviance."""
    if not np.isfinite(drops).any():
        raise ValueError(
            "The alternative cannot be fitted anywhere in the search: the null model already contains it, "
            "too few rows lie on one side, or no fit converges. Change the search or the model."
        )
    x = problem.inputs.x
    kind = problem.inputs.kind
    top = np.nanmax(drops)
    rounding = problem.null().rounding(top)
    tied = grid[drops >= top - rounding]
    # A kink's likelihood is flat between the two outermost values of x; the inner one gives sane slopes.
    theta = float(tied[np.isin(tied, x).argmax()])
    if not kind.smooth or len(grid) == 1:
        return theta, top
    refined = refine_on_line(partial(deviance_drops, problem), grid, drops)
    nearest = x[np.abs(x - refined).argmin()]
    if kind.divides_rows and abs(nearest - refined) < 1e-7 * (problem.search.high - problem.search.low):
        refined = nearest
    height = deviance_drops(problem, np.array([refined]))[0]
    return (float(refined), height) if height > top + rounding else (theta, top)
