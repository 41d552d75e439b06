"""What the intervals that allow for the search need of one break."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tohm_models._base.problem import ScanOptions
from tohm_models._breaks.fit.maximum import Maximum, deviance_drops
from tohm_models._breaks.fit.profile import Profile
from tohm_models._breaks.fit.trends import trend_columns
from tohm_models._breaks.inputs.kinds import Regime
from tohm_models._breaks.inputs.read import BreakInputs
from tohm_models._breaks.problem import BreakProblem
from tohm_models._breaks.scan.parts import parts_of
from tohm_models._breaks.scan.scan import ScanPlan
from tohm_models._breaks.scan.subtests.base import RegressionSubtests, Subtests
from tohm_models._inference.after_search.finding import CLEAR, Evidence
from tohm_models._inference.after_search.scores import Noise, PlaceProfile, ScoreProcess, Size, choose_places
from tohm_models._numerics.arrays import TINY
from tohm_models._regression.covariance.sandwich import Sandwich
from tohm_models._typing import Array


def break_evidence(
    problem: BreakProblem,
    maximum: Maximum,
    profile: Profile,
    *,
    variance: float,
    xi: Array,
    root: Array,
    sandwich: Sandwich | None,
    options: ScanOptions,
    critical: Callable[[], float],
    suffix: str = "",
) -> Evidence:
    """Gather the scores. The problem holds any other breaks; `xi` and its covariance's `root` are the fit's.

    `variance` is what the profile's statistics were divided by.
    """
    inputs = problem.inputs
    dispersion = max(maximum.estimate.dispersion, TINY)
    df = _degrees_of_freedom(problem, maximum, sandwich)
    falls = profile.statistics * variance / dispersion
    held = problem.regression.covariance_root(maximum.estimate, maximum.estimate.design, None)[
        inputs.layout.xi
    ]
    robust = held
    if sandwich is not None:
        robust = problem.regression.covariance_root(maximum.estimate, maximum.estimate.design, sandwich)
        robust = robust[inputs.layout.xi]

    def size(name: str, weights: Array, at_fit: Array, reported: Array) -> Size:
        error, held_error, robust_error = (np.linalg.norm(at_fit @ each) for each in (reported, held, robust))
        inflation = robust_error / held_error if 0 < robust_error < np.inf and held_error > 0 else 1.0
        return Size(name, weights, float(at_fit @ xi), float(error), float(held_error), float(inflation))

    sizes = [size("xi", unit, unit, root) for unit in np.eye(len(xi))]
    near = variance / dispersion
    if sandwich is not None and sandwich.groups is not None and not (inputs.absorb or inputs.kind.smooth):
        # Hansen's scale counts all that a cluster shares, though its rows may lie on both sides of a split.
        near = min(near, max(one.inflation for one in sizes) ** 2)
    places = [PlaceProfile(profile.thetas, falls, not inputs.kind.smooth, profile.ends, near)]
    top = deviance_drops(problem, np.array([maximum.theta]))[0] / dispersion
    scores = None
    if top < CLEAR * max(one.inflation for one in sizes) ** 2:
        subtests = _at_chosen_places(problem, maximum.theta, profile.thetas, falls, options)
        heights = top - falls[np.searchsorted(profile.thetas, subtests.projection.term.grid)]
        whole = np.nan if inputs.kind.is_partly_tested else critical()
        scores = _score_process(problem, subtests, heights, maximum, whole, df)
    if (step := _step_weights(inputs, np.array([maximum.theta]))) is not None:
        weights = None if scores is None else _step_weights(inputs, scores.places[:, 0])
        sizes.append(size(f"step{suffix}", step[0] if weights is None else weights, step[0], root))
    return Evidence(scores, sizes, places, df)


def known_steps(inputs: BreakInputs, params: Array) -> dict[str, Array]:
    """Return the step at each known break as a combination of the parameters, if there is one."""
    thetas = inputs.thetas_in(params)
    given = np.flatnonzero(inputs.are_given(thetas))
    weights = _step_weights(inputs, thetas) if len(given) else None
    if weights is None:
        return {}
    picks = np.eye(len(params))[inputs.xis_in(np.arange(len(params)))]
    return {"step" + f"_{j + 1}" * (len(thetas) > 1): weights[j] @ picks[j] for j in given}


def _step_weights(inputs: BreakInputs, thetas: Array) -> Array | None:
    """Return the change of the fitted line at each theta as a combination of xi, if level and slope switch.

    Any other switching regressor is at its mean.
    """
    if not inputs.kind.switching:
        return None
    columns = inputs.kind.columns(inputs.exog, inputs.x, -np.inf)
    if columns.shape[1] < 2 or np.ptp(columns, axis=0).all():
        return None
    slopes = trend_columns(columns, inputs.x)
    return columns.mean(axis=0) + np.outer(thetas - inputs.x.mean(), slopes) if slopes.any() else None


def _degrees_of_freedom(problem: BreakProblem, maximum: Maximum, sandwich: Sandwich | None) -> float:
    if sandwich is None:
        return maximum.estimate.df_resid if problem.inputs.estimated_dispersion else np.inf
    if sandwich.groups is not None:
        return sandwich.count - 1
    periods = len(problem.inputs.y) if sandwich.time is None else sandwich.time.max() + 1
    return max(min(1.5 * periods / (sandwich.maxlags + 1), maximum.estimate.df_resid), 1)  # Bartlett's kernel


def _at_chosen_places(
    problem: BreakProblem, theta: float, thetas: Array, falls: Array, options: ScanOptions
) -> Subtests:
    search = problem.search
    searched = (thetas >= search.low) & (thetas <= search.high) & ~search.in_gaps(thetas) | (thetas == theta)
    thetas = thetas[searched]
    chosen = choose_places(falls[searched], int(np.abs(thetas - theta).argmin()), problem.inputs.kind.size)
    kind = problem.inputs.kind
    if isinstance(kind, Regime) and kind.untested:  # the fit chose its place by all the columns
        problem = problem.with_inputs(kind=replace(kind, untested=()))
    return ScanPlan(problem, options).along(thetas[chosen]).subtests


def _score_process(
    problem: BreakProblem, subtests: Subtests, heights: Array, maximum: Maximum, critical: float, df: float
) -> ScoreProcess | None:
    points = np.flatnonzero(subtests.usable)
    if not len(points):
        return None
    z, scale = (part[points] for part in subtests.signed_scores())
    z = z * np.sqrt(np.maximum(heights[points], 0) / ((z**2).sum(axis=1) + TINY))[:, None]
    switching = problem.inputs.kind.switching
    if len(switching) > 1:  # the scan has other columns, of the same span
        data = subtests.data
        columns = data.design[:, switching]
        lengths = np.linalg.norm(columns, axis=0)
        own = np.linalg.lstsq(columns / lengths, data.spanning(switching), rcond=0)[0] / lengths[:, None]
        scale[:, -len(own) :] = own @ scale[:, -len(own) :]
    correlation = subtests.geometry().correlation(points)
    noise = None
    if subtests.sandwich is not None:
        # A regression's scores are in the units of its residuals; an adapter's are standardised already.
        dispersion = maximum.estimate.dispersion if isinstance(subtests, RegressionSubtests) else 1.0
        noise = Noise(correlation, np.linalg.cholesky(subtests.score_variances()[points] / dispersion))
        correlation = parts_of(problem).geometry(subtests.projection).correlation(points)
    places = subtests.projection.term.grid[points]
    best = int(np.abs(places - maximum.theta).argmin())
    return ScoreProcess(places[:, None], z, scale, correlation, best, critical, df=df, noise=noise)
