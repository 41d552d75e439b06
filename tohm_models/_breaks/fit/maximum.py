"""The maximum of a break model's likelihood, over theta and the coefficients."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from tohm_models._breaks.problem import BreakProblem
from tohm_models._breaks.scan.description import lost_splits
from tohm_models._breaks.scan.glm.path import GLMPath
from tohm_models._breaks.scan.grid import DefaultGrid, efficient_scores
from tohm_models._breaks.scan.scores.efficient import EfficientScores
from tohm_models._breaks.scan.subtests.ar import LaggedScores
from tohm_models._breaks.scan.subtests.base import LEAST_UNEXPLAINED
from tohm_models._inference.progress import progress_bar
from tohm_models._numerics.arrays import spread_indices
from tohm_models._numerics.peaks import refine_on_line
from tohm_models._numerics.quadrature import subdivide
from tohm_models._regression.data import RegressionData, whiten
from tohm_models._regression.null import RegressionFit, fit_null
from tohm_models._regression.series import ar_errors as ar
from tohm_models._typing import Array

_MOST_GLM_WORK = 2_000_000  # rows times the observed values at which a GLM's kink is tried
_LEAST_TRIED = 30
_LEAST_DISPERSION = 1e-300  # stands for zero in a perfect fit
_UNINFORMATIVE = 1e-7  # a row's information, where its fitted probability or rate has run off to zero or one
_MOST_NAMED = 5
_SHORT_GRID = 1000  # a kink is also tried midway between the points of a shorter one


@dataclass(frozen=True)
class FitAt:
    """The fit with its breaks at given places."""

    params: Array
    fit: RegressionFit
    deviance: float  # under AR errors, that of independent ones with the same likelihood
    dispersion: float
    df_resid: int
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Maximum(FitAt):
    """The maximum over one break, and how far the deviance rises from it at other values of theta."""

    theta: float
    grid: Array
    rises: Array


def deviance_drops(problem: BreakProblem, thetas: Array, progress: bool | str = False) -> Array:
    """Return how far each theta lowers the deviance: -inf where it adds nothing, NaN where its fit fails."""
    data, null, _ = problem.null()
    order = np.argsort(thetas)
    projection = efficient_scores(problem, thetas[order])
    usable = order[projection.usable]
    drops = np.full(len(thetas), -np.inf)
    if problem.inputs.ar:
        # The deviance is the sum of squared innovations that gives independent errors the same likelihood.
        lagged = LaggedScores(projection, problem.sorted_series).fit(null.residuals[None])
        deviance = (null.residuals @ null.residuals) * np.exp(-2 * lagged.null.value[0] / len(data.y))
        ratios = np.where(_fits_perfectly(projection), np.inf, lagged.ratios[0])
        drops[usable] = -deviance * np.expm1(-ratios[projection.usable] / len(data.y))
    elif data.family.least_squares:
        drops[usable] = (projection.scores(null.residuals[None])[projection.usable] ** 2).sum(axis=(1, 2))
    elif len(usable):
        searched = (thetas[order] >= problem.search.low) & (thetas[order] <= problem.search.high)
        path = GLMPath(data, projection, data.y[None], null.coefficients[None])
        with progress_bar(progress, len(usable), "fit") as report:
            fits = path.everywhere(searched, report)
        drops[usable] = fits.gain * null.dispersion
    return drops


def _fits_perfectly(projection: EfficientScores) -> Array:
    residuals = projection.null.residuals
    explained = (projection.scores(residuals[None]) ** 2).sum(axis=(1, 2))
    return explained > (1 - LEAST_UNEXPLAINED) * (residuals @ residuals)


def fit_design(data: RegressionData, design: Array) -> tuple[Array, RegressionFit]:
    """Fit a regression, and return the coefficients of the design's own columns."""
    data = replace(data, design=design)
    fit = fit_null(data)
    transform = whiten(design)[1] if data.effects is None else data.within.transform
    return transform @ fit.coefficients, fit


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
            "search, or change the link."
        )
    found = replace(found, warnings=(*warnings, *found.warnings))
    return Maximum(**vars(found), theta=theta, grid=grid, rises=top - drops)


@np.errstate(over="ignore")  # in the link, where the data are separated
def fit_at(problem: BreakProblem, thetas: Array) -> FitAt:
    """Maximise the likelihood over all but the breaks."""
    data = problem.data
    inputs = problem.inputs
    design = inputs.design(data.design, data.x, thetas)
    layout = inputs.layout
    params = np.empty(layout.size)
    params[layout.linear], fit = fit_design(data, design)
    params[layout.theta] = thetas
    deviance = float(data.weights @ data.family.unit_deviance(data.y, data.family.mean(fit.linear)))
    if inputs.ar:
        found = ar.fit_regression(problem.series, design, data.y - data.offset, problem.ar_null.phi)
        params[layout.linear] = found.coefficients
        params[layout.ar] = found.phi
        innovations = problem.series.whiten(found.phi, found.errors)
        fit = replace(fit, linear=data.y - found.errors, residuals=innovations)
        mean_log = ar.loglikeobs(problem.series, found.phi, found.errors).mean()
        deviance = float(len(data.y) * np.exp(-2 * mean_log - 1) / (2 * np.pi))
    df_resid = len(data.y) - design.shape[1] - problem.n_absorbed - inputs.ar
    if inputs.kind.smooth:
        df_resid -= len(params[layout.theta])
    dispersion = 1.0
    if data.estimated_dispersion:
        dispersion = max(float(fit.residuals @ fit.residuals / max(df_resid, 1)), _LEAST_DISPERSION)
    warnings = (_separation(problem, design, fit),) if fit.separated else ()
    return FitAt(params, fit, deviance, dispersion, df_resid, warnings)


def _separation(problem: BreakProblem, design: Array, fit: RegressionFit) -> str:
    """Say which coefficients are infinite: those that only the perfectly predicted rows determine."""
    information = fit.sqrt_weights**2 / problem.data.weights
    informative = design[information > _UNINFORMATIVE]
    names = problem.inputs.exog_names
    infinite = np.ones(design.shape[1], dtype=bool)
    if len(informative):
        triangle = np.linalg.qr(informative / np.linalg.norm(design, axis=0), mode="r")
        infinite = np.linalg.norm(linalg.null_space(triangle, rcond=1e-9), axis=1) > 1e-6
    if infinite[len(names) :].any() or not infinite.any():
        return (
            "The data are separated at this break: some coefficients are infinite, and their values and "
            "standard errors here mean nothing. Narrow the search."
        )
    culprits = [repr(name) for name in np.compress(infinite[: len(names)], names).tolist()]
    listed = ", ".join(culprits[:_MOST_NAMED]) + (" and others" if len(culprits) > _MOST_NAMED else "")
    return (
        f"The data are separated by {listed}: {len(design) - len(informative)} rows are predicted perfectly, "
        "so those coefficients are infinite. The break's estimates stand. Drop those rows to be rid of this."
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
    inputs = problem.inputs
    if not inputs.kind.smooth:
        return observed
    # A kink's profile can peak between any two observed values.
    if not inputs.family.least_squares:
        observed = observed[spread_indices(len(observed), max(_MOST_GLM_WORK // len(inputs.x), _LEAST_TRIED))]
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
    rounding = _rounding(problem, top)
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


def _rounding(problem: BreakProblem, top: float) -> float:
    """Return the difference between two drops in deviance that counts as a tie."""
    data, null, _ = problem.null()
    if not data.family.least_squares:
        return 1e-9 * top + 1e-8 * null.dispersion
    left = max(null.residuals @ null.residuals - top, 0.0)
    return 1e-13 * top + 1e-8 * left / len(data.y) + min(1e-9 * top, 1e-6 * left)
