"""The profile likelihood of theta, and the interval that it gives."""

from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from tohm_models._breaks.fit.maximum import Maximum, deviance_drops
from tohm_models._breaks.problem import BreakProblem
from tohm_models._display.tables import format_place
from tohm_models._inference.thresholds import hansen_cutoff
from tohm_models._regression.covariance.sandwich import Sandwich
from tohm_models._regression.data import RegressionData
from tohm_models._typing import Array

_STRETCHES = 3
_FARTHEST = 100.0  # no interval reaches a larger statistic
_NEAR = np.linspace(-5, 5, 41)  # in standard errors of theta
_EPANECHNIKOV = 2.344  # Silverman's rule for that kernel's bandwidth
_LEAST_EVENTS = 10  # on each side of a kink
# Twice the gain in log-likelihood, in the trimmed ends, that chance gives to about one sample in a hundred.
_CLEARLY_BETTER = 9.0
_PER_COLUMN = 2.0


class Profile(NamedTuple):
    """Values of theta with the statistic that tests each, as far as an interval could reach."""

    thetas: Array
    statistics: Array  # negative where a break in the trimmed ends fits better
    ends: Array | None = None  # for a split: how far beyond each theta the likelihood stays the same


def smooth_profile(
    problem: BreakProblem, maximum: Maximum, error: float, classical_error: float
) -> tuple[Profile, float]:
    """Return the profile of a kink or a function, and the scale that suits it to theta's standard error."""
    theta = maximum.theta
    scale = maximum.estimate.dispersion
    if np.isfinite(error) and classical_error > 0 and error > 0:
        scale *= (error / classical_error) ** 2
    near = np.unique(np.clip(theta + np.nan_to_num(error) * _NEAR, maximum.grid[0], maximum.grid[-1]))
    drops = deviance_drops(problem, np.append(near, theta))
    thetas, first = np.unique(np.concatenate([[theta], maximum.grid, near]), return_index=True)
    rises = np.concatenate([[0], maximum.rises, drops[-1] - drops[:-1]])[first]
    return _within_reach(thetas, rises / scale), scale


def threshold_profile(
    problem: BreakProblem, maximum: Maximum, sandwich: Sandwich | None
) -> tuple[Profile, float]:
    """Return the profile of a jump or a regime, and the scale that suits it to Hansen's (2000) law."""
    scale = maximum.estimate.dispersion if sandwich is None else _robust_scale(problem, maximum, sandwich)
    return _with_ends(problem, _within_reach(maximum.grid, maximum.rises / scale)), scale


def _with_ends(problem: BreakProblem, profile: Profile) -> Profile:
    """Add how far beyond each split the likelihood stays the same."""
    x = problem.sorted.x
    following = x[np.searchsorted(x, profile.thetas, side="right")]
    if problem.inputs.search is not None:
        following = np.minimum(following, problem.search.high)
    return profile._replace(ends=following)


def _robust_scale(problem: BreakProblem, maximum: Maximum, sandwich: Sandwich) -> float:
    data = problem.data
    xi = maximum.params[problem.inputs.layout.xi]
    change = problem.inputs.kind.columns(data.design, data.x, -np.inf) @ xi
    scores, information = problem.regression.score_rows(maximum.estimate, change, sandwich)
    if not scores.any():
        return maximum.estimate.dispersion
    variance = _threshold_variance(data.x, maximum.theta, scores, information)
    if sandwich.time is not None and not sandwich.is_series:  # the few periods near it say too little
        variance = max(variance, float(scores @ scores / information.sum()))
    return variance * _dependence(data, scores, sandwich)


def _within_reach(thetas: Array, statistics: Array) -> Profile:
    """Keep the part of a profile that an interval could reach."""
    fitted = np.isfinite(statistics)
    statistics = statistics[fitted]
    with_neighbours = np.convolve(statistics < _FARTHEST, np.ones(3))[1:-1] > 0
    return Profile(thetas[fitted][with_neighbours], statistics[with_neighbours])


def _threshold_variance(x: Array, theta: float, scores: Array, information: Array) -> float:
    """Return Hansen's (2000) scale for the profile of a threshold: the error variance near it.

    Rows count by their `information` on the change at the threshold, and by a kernel in the ranks of
    `x`, so that the result does not depend on how `x` is measured.
    """
    ordered = np.sort(x)
    ranks = (np.searchsorted(ordered, x) + np.searchsorted(ordered, x, side="right")) / 2
    bandwidth = _EPANECHNIKOV * ranks.std() * len(x) ** -0.2
    distance = np.abs(ranks - np.searchsorted(ordered, theta, side="right"))
    kernel = np.maximum(1 - (distance / max(bandwidth, 2 * distance.min())) ** 2, 0)
    return float(kernel @ scores**2 / (kernel @ information))


def _dependence(data: RegressionData, scores: Array, sandwich: Sandwich) -> float:
    """Return the scores' variance over that of independent rows, undoing what fitted levels hide of it."""
    variances: list[Any] = [scores @ scores, float(sandwich.variance(scores[None])[0, 0])]
    if sandwich.time is not None and not sandwich.is_series:  # a panel's few periods, about two levels
        periods = sandwich.per_period(scores)
        variances = [
            each * len(periods) / max(len(periods) - 2, 1) for each in (*variances, periods @ periods)
        ]
    elif sandwich.groups is not None and data.effects is not None:
        # Each unit's residuals sum to zero, so its dependence shows only in stretches of x.
        stretch = np.searchsorted(np.quantile(data.x, np.arange(1, _STRETCHES) / _STRETCHES), data.x)
        for groups in (way.groups for way in sandwich.ways if way.groups is not None):
            sums = np.bincount(groups * _STRETCHES + stretch, scores)
            variances.append(sums @ sums * _STRETCHES / (_STRETCHES - 1))
    return float(max(variances) / (scores @ scores))


def smooth_interval(profile: Profile, alpha: float, df: float) -> tuple[float, float]:
    """Return the outermost values of theta at which the root of the statistic is t's critical value."""
    critical = stats.t.isf(alpha / 2, df)
    roots = np.sqrt(np.maximum(profile.statistics, 0))
    inside = np.flatnonzero(roots <= critical)
    low = [inside[0], max(inside[0] - 1, 0)]
    high = [inside[-1], min(inside[-1] + 1, len(roots) - 1)]
    first, last = (float(np.interp(critical, roots[pair], profile.thetas[pair])) for pair in (low, high))
    return first, last


def threshold_interval(profile: Profile, alpha: float) -> tuple[float, float]:
    """Return the span of the thresholds that Hansen's (2000) law does not reject."""
    inside = profile.statistics <= hansen_cutoff(alpha)
    ends = profile.thetas if profile.ends is None else profile.ends
    return profile.thetas[inside][0], ends[inside][-1]


def trimmed_away(problem: BreakProblem, profile: Profile) -> tuple[str, ...]:
    """Warn if the data reject the best break within the search, for one in a trimmed end."""
    trimmed = (profile.thetas < problem.search.low) | (profile.thetas > problem.search.high)
    gains = np.where(trimmed, -profile.statistics, 0.0)
    best = int(gains.argmax())
    if gains[best] < _CLEARLY_BETTER + _PER_COLUMN * problem.inputs.kind.size:
        return ()
    place = format_place(problem.inputs.theta_label(profile.thetas[best]))
    where = (
        "where trimming leaves too short a segment"
        if len(problem.held)
        else "in an end that trimming leaves out"
    )
    return (
        f"The log-likelihood is {gains[best] / 2:.1f} higher for a break at {place}, {where}, so "
        "this break and its coefficients are not the best fit. Fit with trim=0, or a search that reaches it.",
    )


def interval_warnings(problem: BreakProblem, maximum: Maximum) -> tuple[str, ...]:
    """Warn where one side of a kink holds too few events for the profile's chi-square law."""
    data = problem.data
    kind = problem.inputs.kind
    is_searched_kink = kind.smooth and kind.divides_rows and problem.inputs.known_theta is None
    events = problem.regression.events(maximum.estimate) if is_searched_kink else None
    if events is None or np.bincount(data.x > maximum.theta, events, 2).min() >= _LEAST_EVENTS:
        return ()
    return (
        "One side of the kink holds few events, or few non-events, so the interval for the break is too "
        "narrow. Treat it as rough.",
    )
