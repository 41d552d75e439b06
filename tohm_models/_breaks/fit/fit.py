"""The fit of a break model: the maximum, with its covariance and theta's profile."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tohm_models._base.fit import Fit
from tohm_models._base.problem import ScanOptions
from tohm_models._breaks.covariance import read_column, read_sandwich
from tohm_models._breaks.fit import profile as interval
from tohm_models._breaks.fit.effects import FittedEffects, fit_effects
from tohm_models._breaks.fit.likelihood import BreakLikelihood, linearize
from tohm_models._breaks.fit.maximum import FitAt, Maximum, fit_design
from tohm_models._breaks.fit.regimes import baselines
from tohm_models._breaks.problem import BreakProblem
from tohm_models._breaks.scan.grid import DefaultGrid
from tohm_models._breaks.scan.scan import ScanPlan
from tohm_models._breaks.scan.subtests.base import PerfectFitError
from tohm_models._data.labels import read_codes
from tohm_models._global_test.assessment import Assessment, assess
from tohm_models._regression.covariance.read import read_cov_type, read_flag
from tohm_models._regression.covariance.sandwich import Sandwich, covariance_root
from tohm_models._regression.data import CollinearError, RegressionData
from tohm_models._regression.null import RegressionFit
from tohm_models._regression.series import ar_errors as ar
from tohm_models._typing import Array


@dataclass(frozen=True, kw_only=True)
class BreakFit(Fit, stored_as="break_fit"):
    """A break model's estimates. `null_params` holds the regressors' coefficients alone."""

    deviance: float
    rsquared: float | None  # for least squares
    rsquared_adj: float | None
    profile_thetas: Array
    profile_statistics: Array
    profile_ends: Array | None = None  # the next value of x, for a jump or a regime
    limits: tuple[float, float]  # the ends of all values of theta that were tried
    baselines: dict[str, Array]  # what each xi changes, as a combination of the null's regressors
    later_profiles: tuple[tuple[Array, Array, Array | None], ...] = ()  # of the breaks after the first
    effects: FittedEffects | None = None

    def profile(self, j: int) -> interval.Profile:
        """Return the profile of one of the breaks."""
        first = (self.profile_thetas, self.profile_statistics, self.profile_ends)
        return interval.Profile(*(first, *self.later_profiles)[j])


class Located(NamedTuple):
    """What the data say of one break's place."""

    profile: interval.Profile
    limits: tuple[float, float]
    warnings: tuple[str, ...]
    interval_warnings: tuple[str, ...]


# The standard errors of each theta, its classical ones and the covariance -> each break's place
Locate = Callable[[Array, Array, Sandwich | None], list[Located]]
_NOWHERE = Located(interval.Profile(np.zeros(0), np.zeros(0)), (np.nan, np.nan), (), ())


def fit_break(
    problem: BreakProblem, grid: DefaultGrid, maximum: Maximum, options: ScanOptions, use_t: bool | None
) -> BreakFit:
    """Complete the maximum over one break, for one covariance."""

    def locate(errors: Array, classical_errors: Array, sandwich: Sandwich | None) -> list[Located]:
        return [locate_break(problem, maximum, errors.sum(), classical_errors.sum(), sandwich)]

    assessment = assess_at(problem, grid, maximum.theta, options)
    return complete_fit(problem, maximum, options, use_t, assessment, locate)


def complete_fit(
    problem: BreakProblem,
    maximum: FitAt,
    options: ScanOptions,
    use_t: bool | None,
    assessment: Assessment,
    locate: Locate,
) -> BreakFit:
    """Add the covariance, the breaks' profiles and the measures of fit."""
    data = problem.data
    sandwich = read_sandwich(problem, read_cov_type(options.cov_type), options.cov_kwds, data)
    cov_kwds = lasting_options(problem, options.cov_kwds)
    root = _covariance_root(problem, maximum, sandwich)
    is_rescaled = sandwich is not None and problem.inputs.kind.smooth
    classical = _covariance_root(problem, maximum, None) if is_rescaled else root
    errors = (np.linalg.norm(each[problem.inputs.layout.theta], axis=1) for each in (root, classical))
    breaks = locate(next(errors), next(errors), sandwich) or [_NOWHERE]
    profile = breaks[0].profile
    null_params, null = fit_design(data, data.design)
    scale = maximum.dispersion
    if problem.inputs.ar:
        null_params = problem.ar_null.coefficients
        scale *= maximum.df_resid / len(data.y)  # the maximum likelihood estimate, as in SARIMAX
    usual_t = data.family.least_squares and sandwich is None and not problem.inputs.ar
    deviance = float(data.weights @ data.family.unit_deviance(data.y, data.family.mean(maximum.fit.linear)))
    rsquared, rsquared_adj = _rsquared(data, null, deviance, maximum.df_resid)
    df_inference = maximum.df_resid
    if sandwich is not None and sandwich.groups is not None and read_flag(cov_kwds, "df_correction", True):
        df_inference = sandwich.count - 1
    return BreakFit(
        params=maximum.params,
        covariance_root=root,
        null_params=null_params,
        llf=log_likelihood(problem, maximum),
        llnull=_null_log_likelihood(problem, null),
        nobs=len(data.y),
        df_model=len(data.y)
        - maximum.df_resid
        - int(problem.constant is not None or data.effects is not None),
        df_resid=maximum.df_resid,
        df_resid_inference=df_inference,
        scale=scale,
        use_t=usual_t if use_t is None else use_t,
        cov_type="nonrobust" if sandwich is None else sandwich.cov_type,
        cov_kwds=cov_kwds,
        details=tuple(problem.details(sandwich, cov_kwds)),
        notes=assessment.notes,
        warnings=_each_once(maximum.warnings, *(one.warnings for one in breaks), assessment.warnings),
        interval_warnings=_each_once(*(one.interval_warnings for one in breaks)),
        search_log_pvalue=assessment.log_pvalue,
        deviance=deviance,
        rsquared=rsquared,
        rsquared_adj=rsquared_adj,
        profile_thetas=profile.thetas,
        profile_statistics=profile.statistics,
        profile_ends=profile.ends,
        later_profiles=tuple((*one.profile,) for one in breaks[1:]),
        limits=(breaks[0].limits[0], breaks[-1].limits[1]),
        baselines=baselines(problem),
        effects=_fitted_effects(problem, maximum, root, sandwich),
    )


def _fitted_effects(
    problem: BreakProblem, maximum: FitAt, root: Array, sandwich: Sandwich | None
) -> FittedEffects | None:
    data = problem.data
    if data.effects is None:
        return None
    linear, slopes = linearize(problem.inputs, maximum.params, data.design, data.x)
    moved = np.isfinite(root.sum(axis=1))
    return fit_effects(data, maximum.fit, linear, slopes, moved, maximum.dispersion, sandwich)


def _each_once(*groups: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(text for group in groups for text in group))


def assess_at(problem: BreakProblem, grid: DefaultGrid, theta: float, options: ScanOptions) -> Assessment:
    """Run the test's checks at the fitted break, and bound the global p-value of the sub-test there."""
    plan = ScanPlan(problem, options)
    at_break = plan.along(np.array([theta]))
    if not at_break.grid.usable.any():
        return Assessment(np.nan)
    try:
        process = at_break.observe()
    except PerfectFitError:
        return Assessment(-np.inf)
    statistic = float(at_break.law.fold(process)[0])
    if np.isnan(statistic):
        return Assessment(np.nan)
    return assess(plan.along(grid.points, grid.distance), statistic, partial(at_break.check, process))


def _limits(maximum: Maximum, profile: interval.Profile) -> tuple[float, float]:
    last = maximum.grid[-1]
    if profile.ends is not None and profile.thetas[-1] == last:
        last = profile.ends[-1]
    return float(maximum.grid[0]), float(last)


def lasting_options(problem: BreakProblem, cov_kwds: Any) -> dict[str, Any]:
    """Replace row-wise entries by codes for the kept rows, which serve a later test even after saving."""
    kept = dict(cov_kwds or {})
    for name in ("groups", "time"):
        if kept.get(name) is not None:
            codes = read_codes(name, read_column(problem, name, kept[name]))
            kept[name] = pd.Series(codes, problem.require_rows().labels)
    return kept


def _covariance_root(problem: BreakProblem, maximum: FitAt, sandwich: Sandwich | None) -> Array:
    data = problem.data
    inputs = problem.inputs
    layout = inputs.layout
    slopes = linearize(inputs, maximum.params, data.design, data.x)[1]

    def root_of(moved: slice) -> Array:
        if inputs.ar:
            errors = data.y - maximum.fit.linear
            part = ar.covariance_root(problem.series, maximum.params[layout.ar], errors, slopes[:, moved])
        else:
            part = covariance_root(data, maximum.fit, slopes[:, moved], maximum.dispersion, sandwich)
        root = np.full((layout.size, part.shape[1]), np.nan)
        root[layout.positions(moved) + layout.positions(layout.ar)] = part
        return root

    if inputs.kind.smooth:
        with suppress(CollinearError):  # theta is not identified to first order, so it is held fixed
            return root_of(layout.mean)
    return root_of(layout.linear)


def locate_break(
    problem: BreakProblem, maximum: Maximum, error: float, classical_error: float, sandwich: Sandwich | None
) -> Located:
    """Return the profile of a break, given the standard errors of its theta."""
    if problem.inputs.known_theta is not None:
        profile = interval.Profile(np.array([maximum.theta]), np.zeros(1))
    elif problem.inputs.kind.smooth:
        profile = interval.smooth_profile(problem, maximum, error, classical_error)
    else:
        profile = interval.threshold_profile(problem, maximum, sandwich)
    warnings = interval.trimmed_away(problem, profile)
    return Located(profile, _limits(maximum, profile), warnings, interval.interval_warnings(problem, maximum))


def log_likelihood(problem: BreakProblem, found: FitAt) -> float:
    """Return the log-likelihood of a fit, at its own dispersion."""
    if problem.inputs.ar:
        phi = found.params[problem.inputs.layout.ar]
        return float(ar.loglikeobs(problem.series, phi, problem.data.y - found.fit.linear).sum())
    return _at_dispersion(problem, found.fit, found.dispersion)


def _null_log_likelihood(problem: BreakProblem, null: RegressionFit) -> float:
    if problem.inputs.ar:
        return float(ar.loglikeobs(problem.sorted_series, problem.ar_null.phi, problem.ar_null.errors).sum())
    return _at_dispersion(problem, null, null.dispersion)


def _at_dispersion(problem: BreakProblem, fit: RegressionFit, dispersion: float) -> float:
    likelihood = BreakLikelihood(problem, lambda: dispersion)
    return float(likelihood.at_linear(fit.linear, likelihood.scale(fit.linear)).sum())


def _rsquared(
    data: RegressionData, null: RegressionFit, ssr: float, df_resid: int
) -> tuple[float, float] | tuple[None, None]:
    """Return R-squared and its adjusted form, centred if the regressors span a constant."""
    if not data.family.least_squares:
        return None, None
    has_constant = np.abs(null.project(null.sqrt_weights)).max() < 1e-9 * null.sqrt_weights.max()
    y = data.y - data.offset
    centre = np.average(y, weights=data.weights) if has_constant else 0.0
    unexplained = ssr / float(data.weights @ (y - centre) ** 2)
    return 1 - unexplained, 1 - unexplained * (len(data.y) - int(has_constant)) / df_resid
