"""The fit of a break model: the maximum, with its covariance and theta's profile."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from tohm_models._base.fit import Fit
from tohm_models._base.problem import ScanOptions
from tohm_models._breaks.covariance import lasting_options, read_sandwich
from tohm_models._breaks.fit import profile as interval
from tohm_models._breaks.fit.effects import FittedEffects, fit_effects
from tohm_models._breaks.fit.evidence import break_evidence, known_steps
from tohm_models._breaks.fit.likelihood import linearize
from tohm_models._breaks.fit.maximum import SEPARATED, FitAt, Maximum, separation_warnings
from tohm_models._breaks.fit.regimes import baselines
from tohm_models._breaks.problem import BreakProblem
from tohm_models._breaks.scan.grid import DefaultGrid
from tohm_models._breaks.scan.scan import ScanPlan
from tohm_models._breaks.scan.subtests.base import PerfectFitError
from tohm_models._global_test.assessment import Assessment, assess
from tohm_models._inference.after_search.finding import Evidence, Finding
from tohm_models._numerics.whiten import CollinearError
from tohm_models._regression.covariance.read import read_cov_type, read_flag
from tohm_models._regression.covariance.sandwich import Sandwich
from tohm_models._regression.null_model.base import NullModel
from tohm_models._regression.null_model.family import FamilyNull, LeastSquaresNull
from tohm_models._typing import Array


@dataclass(frozen=True, kw_only=True)
class BreakFit(Fit, stored_as="break_fit"):
    """A break model's estimates. `null_params` leaves out any AR coefficients."""

    deviance: float
    rsquared: float | None  # for least squares
    rsquared_adj: float | None
    profile_thetas: Array
    profile_statistics: Array
    profile_ends: Array | None = None  # the next value of x, for a jump or a regime
    limits: tuple[float, float]  # the ends of all values of theta that were tried
    # What each xi changes, as a combination of the null's regressors; None for a wrapped fit of release 0.2.
    baselines: dict[str, Array] | None
    later_profiles: tuple[tuple[Array, Array, Array | None], ...] = ()  # of the breaks after the first
    effects: FittedEffects | None = None
    separated: bool = False  # at the break, so that xi is infinite
    known_steps: dict[str, Array] = field(default_factory=dict)  # at known breaks, as combinations of params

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
    evidence: Callable[..., Evidence] | None = None  # `break_evidence`, lacking what the whole fit knows


# The standard errors of each theta, its classical ones and the covariance -> each break's place
Locate = Callable[[Array, Array, Sandwich | None], list[Located]]
_NOWHERE = Located(interval.Profile(np.zeros(0), np.zeros(0)), (np.nan, np.nan), (), ())


def fit_break(
    problem: BreakProblem, grid: DefaultGrid, maximum: Maximum, options: ScanOptions, use_t: bool | None
) -> BreakFit:
    """Complete the maximum over one break, for one covariance."""

    def locate(errors: Array, classical_errors: Array, sandwich: Sandwich | None) -> list[Located]:
        return [
            locate_break(problem, maximum, errors.sum(), classical_errors.sum(), sandwich, lambda: assessment)
        ]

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
    model = problem.regression
    estimate = maximum.estimate
    null = model.estimate
    usual_t = isinstance(model, LeastSquaresNull) and sandwich is None and data.estimated_dispersion
    deviance = model.reported_deviance(estimate)
    rsquared, rsquared_adj = _rsquared(model, deviance, estimate.df_resid)
    has_level = problem.constant is not None or data.effects is not None
    searching = maximum.warnings if isinstance(maximum, Maximum) else ()
    separation = separation_warnings(problem, estimate)
    is_separated = SEPARATED in separation
    df_inference = estimate.df_resid
    if sandwich is not None and sandwich.groups is not None and read_flag(cov_kwds, "df_correction", True):
        df_inference = sandwich.count - 1
    return BreakFit(
        params=maximum.params,
        covariance_root=root,
        null_params=null.coefficients
        if problem.inputs.adapter is None
        else np.append(null.coefficients, null.extra),
        llf=model.llf(estimate),
        llnull=model.llf(null),
        nobs=len(data.y),
        df_model=len(data.y)
        - estimate.df_resid
        - has_level
        - len(estimate.extra) * (data.adapter is not None),
        df_resid=estimate.df_resid,
        df_resid_inference=df_inference,
        scale=model.scale(estimate),
        use_t=usual_t if use_t is None else use_t,
        cov_type="nonrobust" if sandwich is None else sandwich.cov_type,
        cov_kwds=cov_kwds,
        details=tuple(problem.details(sandwich, cov_kwds)),
        notes=assessment.notes,
        warnings=_each_once(
            searching,
            separation,
            *(one.warnings for one in breaks),
            assessment.warnings,
        ),
        interval_warnings=_each_once(*(one.interval_warnings for one in breaks)),
        search_log_pvalue=assessment.log_pvalue,
        findings=_findings(problem, maximum.params * (np.nan if is_separated else 1), root, breaks, options),
        deviance=deviance,
        rsquared=rsquared,
        rsquared_adj=rsquared_adj,
        profile_thetas=profile.thetas,
        profile_statistics=profile.statistics,
        profile_ends=profile.ends,
        later_profiles=tuple((*one.profile,) for one in breaks[1:]),
        limits=(breaks[0].limits[0], breaks[-1].limits[1]),
        baselines=baselines(problem),
        separated=is_separated,
        known_steps=known_steps(problem.inputs, maximum.params),
        effects=_fitted_effects(problem, maximum, root, sandwich),
    )


def _findings(
    problem: BreakProblem, params: Array, root: Array, breaks: list[Located], options: ScanOptions
) -> tuple[Finding, ...]:
    inputs = problem.inputs
    if inputs.known_theta is not None:
        return ()
    positions = inputs.xis_in(np.arange(len(params)))
    suffixes = [f"_{j + 1}" * (len(breaks) > 1) for j in range(len(breaks))]
    return tuple(
        Finding(partial(one.evidence, xi=params[own], root=root[own], options=options, suffix=suffix))
        for one, own, suffix in zip(breaks, positions, suffixes, strict=False)
        if one.evidence is not None
    )


def _fitted_effects(
    problem: BreakProblem, maximum: FitAt, root: Array, sandwich: Sandwich | None
) -> FittedEffects | None:
    data = problem.data
    if data.effects is None:
        return None
    linear, slopes = linearize(problem.inputs, maximum.params, data.design, data.x)
    moved = np.isfinite(root.sum(axis=1))
    assert maximum.estimate.fit is not None
    return fit_effects(
        data, maximum.estimate.fit, linear, slopes, moved, maximum.estimate.dispersion, sandwich
    )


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
    scan = plan.along(grid.points, grid.distance)
    if plan.sandwich is not None:  # a robust sub-test need not peak where the likelihood does
        counts = scan.grid.usable
        if problem.inputs.kind.size == 1:  # a peak of the other sign is no evidence for this estimate
            signs, own = (np.sign(each.subtests.signed_scores()[0][:, 0]) for each in (scan, at_break))
            counts = counts & (signs == own)
        statistic = float(np.fmax.reduce(scan.law.fold(scan.observe()[counts]), initial=statistic))
    return assess(scan, statistic, partial(at_break.check, process))


def _limits(maximum: Maximum, profile: interval.Profile) -> tuple[float, float]:
    last = maximum.grid[-1]
    if profile.ends is not None and profile.thetas[-1] == last:
        last = profile.ends[-1]
    return float(maximum.grid[0]), float(last)


def _covariance_root(problem: BreakProblem, maximum: FitAt, sandwich: Sandwich | None) -> Array:
    data = problem.data
    inputs = problem.inputs
    layout = inputs.layout
    slopes = linearize(inputs, maximum.params, data.design, data.x)[1]

    def root_of(moved: list[int]) -> Array:
        part = problem.regression.covariance_root(maximum.estimate, slopes[:, moved], sandwich)
        root = np.full((layout.size, part.shape[1]), np.nan)
        root[moved + layout.positions(layout.extra)] = part
        return root

    if inputs.kind.smooth:
        with suppress(CollinearError):  # theta is not identified to first order, so it is held fixed
            free = np.compress(
                ~inputs.are_given(maximum.params[layout.theta]), layout.positions(layout.theta)
            )
            return root_of(layout.positions(layout.linear) + free.astype(int).tolist())
    return root_of(layout.positions(layout.linear))


def locate_break(
    problem: BreakProblem,
    maximum: Maximum,
    error: float,
    classical_error: float,
    sandwich: Sandwich | None,
    assessment: Callable[[], Assessment],
) -> Located:
    """Return the profile of a break, given the standard errors of its theta."""
    if problem.inputs.known_theta is not None:
        profile, variance = interval.Profile(np.array([maximum.theta]), np.zeros(1)), 1.0
    elif problem.inputs.kind.smooth:
        profile, variance = interval.smooth_profile(problem, maximum, error, classical_error)
    else:
        profile, variance = interval.threshold_profile(problem, maximum, sandwich)
    warnings = interval.trimmed_away(problem, profile)
    evidence = partial(
        break_evidence,
        problem,
        maximum,
        profile,
        variance=variance,
        sandwich=sandwich,
        critical=lambda: assessment().critical,
    )
    return Located(
        profile, _limits(maximum, profile), warnings, interval.interval_warnings(problem, maximum), evidence
    )


def _rsquared(model: NullModel, ssr: float, df_resid: int) -> tuple[float, float] | tuple[None, None]:
    """Return R-squared and its adjusted form, centred if the regressors span a constant."""
    data = model.data
    if not data.family.least_squares:
        return None, None
    assert isinstance(model, FamilyNull)
    null = model.fit
    has_constant = np.abs(null.project(null.sqrt_weights)).max() < 1e-9 * null.sqrt_weights.max()
    y = data.y - data.offset
    centre = np.average(y, weights=data.weights) if has_constant else 0.0
    unexplained = ssr / float(data.weights @ (y - centre) ** 2)
    return 1 - unexplained, 1 - unexplained * (len(data.y) - int(has_constant)) / df_resid
