"""The fit of a wrapped model: the maximum, with its covariance and theta's profile."""

from dataclasses import dataclass

import numpy as np
from statsmodels.tools.numdiff import approx_fprime

from tohm_models._base.fit import Fit
from tohm_models._base.problem import ScanOptions
from tohm_models._breaks.fit import profile as interval
from tohm_models._breaks.scan.description import lost_splits
from tohm_models._breaks.wrapped import checks
from tohm_models._breaks.wrapped.problem import WrappedProblem
from tohm_models._breaks.wrapped.scan import WrappedScan
from tohm_models._global_test.assessment import assess
from tohm_models._numerics.arrays import inverse_cholesky, spread_indices
from tohm_models._numerics.peaks import refine_on_line
from tohm_models._regression.adapters.base import orthogonal
from tohm_models._typing import Array

_MOST_KINKS = 200  # observed values at which a kink is tried, beside the default grid
_TIE = 1e-7  # between two likelihood ratios
_LEAST_PIVOT = 1e-11  # of a parameter's own information
_VANISHED = 1e-5  # of the information that a combination of coefficients had at the start
_SEPARATED = (
    "The data are separated at this break: some coefficients are infinite, and their values and standard "
    "errors here mean nothing. Narrow the search, or drop the regressor that separates them."
)
_FEW_EVENTS = (
    "One side of the kink holds few events, so the interval for the break is too narrow. Treat it as rough."
)


@dataclass(frozen=True, kw_only=True)
class WrappedFit(Fit, stored_as="wrapped_fit"):
    """A wrapped model's estimates."""

    theta: float
    estimates: Array  # all but theta, on the adapter's own scales
    profile: tuple[Array, Array, Array | None]
    limits: tuple[float, float]  # the ends of all values of theta that were tried

    effects = None  # none are absorbed


def fit_wrapped(problem: WrappedProblem, progress: bool | str) -> WrappedFit:
    """Maximise the likelihood within the search."""
    inputs = problem.inputs.breaks
    adapter = problem.inputs.adapter
    search = problem.breaks.search
    grid = candidates(problem)
    ratios = problem.ratios(grid, progress)
    searched = (grid >= search.low) & (grid <= search.high)
    theta, top = best_theta(problem, grid[searched], ratios[searched])
    design = problem.design(theta)
    estimates, llf = _fit_at(problem, design, top)
    root = _covariance_root(problem, theta, estimates)
    profile = _profile(problem, grid, top - ratios, theta, top, root)

    warnings = [*problem.default_grid.warnings, *interval.trimmed_away(problem.breaks, profile)]
    warnings += lost_splits(inputs, grid[searched], ratios[searched] != -np.inf)
    if failed := int(np.isnan(ratios[searched]).sum()):
        warnings.append(
            f"The fit failed at {failed} values of theta, so this may not be the global maximum. Narrow the "
            "search, or simplify the model."
        )
    if _is_separated(problem, design, estimates):
        warnings.append(_SEPARATED)
    scan = WrappedScan(problem, ScanOptions(), problem.default_grid.points)
    usable = scan.thetas[scan.grid.usable]
    statistic = float(scan.law.from_squared(top))
    assessment = assess(scan, statistic, lambda depth: checks.check(problem, usable, theta, "lr", depth))

    coefficients, extra = adapter.split(estimates)
    null_coefficients, null_extra = adapter.split(problem.null_params)
    searched_theta = [theta] if inputs.known_theta is None else []
    df_resid = len(inputs.y) - len(estimates) - len(searched_theta) * inputs.kind.smooth
    last = profile.ends[-1] if profile.ends is not None and profile.thetas[-1] == grid[-1] else grid[-1]
    return WrappedFit(
        params=np.concatenate([coefficients, searched_theta, adapter.report(extra)]),
        covariance_root=root,
        null_params=np.append(null_coefficients, adapter.report(null_extra)),
        llf=llf,
        llnull=problem.null.llf,
        nobs=len(inputs.y),
        df_model=len(inputs.y) - df_resid - len(extra) - (problem.breaks.constant is not None),
        df_resid=df_resid,
        df_resid_inference=df_resid,
        details=tuple(problem.details()),
        notes=assessment.notes,
        warnings=(*warnings, *assessment.warnings),
        interval_warnings=_interval_warnings(problem, theta, estimates),
        search_log_pvalue=assessment.log_pvalue,
        theta=theta,
        estimates=estimates,
        profile=(*profile,),
        limits=(float(grid[0]), float(last)),
    )


def candidates(problem: WrappedProblem) -> Array:
    """Return the values of theta to try. Trimming guards the test, so the interval may pass it."""
    inputs = problem.inputs.breaks
    default = problem.default_grid.points
    if not inputs.kind.divides_rows or inputs.known_theta is not None:
        return default
    observed = np.unique(inputs.x)[:-1] if inputs.search is None else problem.breaks.search.observed
    if not inputs.kind.smooth:
        return observed
    return np.union1d(default, observed[spread_indices(len(observed), _MOST_KINKS)])


def best_theta(problem: WrappedProblem, grid: Array, ratios: Array) -> tuple[float, float]:
    """Return the best break, and its likelihood ratio."""
    if not np.isfinite(ratios).any():
        raise ValueError(
            "The alternative cannot be fitted anywhere in the search: the null model already contains it, "
            "too few rows lie on one side, or no fit converges. Change the search or the model."
        )
    top = float(np.nanmax(ratios))
    theta = float(grid[np.argmax(ratios >= top - _TIE)])
    if not problem.inputs.breaks.kind.smooth or len(grid) == 1:
        return theta, top
    refined = refine_on_line(problem.ratios, grid, ratios)
    height = float(problem.ratios(np.array([refined]))[0])
    return (refined, height) if height > top + _TIE else (theta, top)


def _fit_at(problem: WrappedProblem, design: Array, ratio: float) -> tuple[Array, float]:
    """Return the estimates at the break, which must reach the likelihood that the search found."""
    adapter = problem.inputs.adapter
    added = np.zeros(problem.inputs.breaks.kind.size)
    from_null = np.insert(adapter.restart(problem.null_params), len(problem.null.basis), added)
    for start in (from_null, None):
        estimates, llf = adapter.fit(design, start)
        if 2 * (llf - problem.null.llf) > ratio - 1e-3:
            return estimates, llf
    raise RuntimeError(
        "The likelihood has several maxima at the best break, and the highest cannot be found again. "
        "Simplify the model, or narrow the search."
    )


def _covariance_root(problem: WrappedProblem, theta: float, estimates: Array) -> Array:
    """Invert the information, with a smooth theta as the coefficient of the predictor's slope in it."""
    inputs = problem.inputs.breaks
    adapter = problem.inputs.adapter
    layout = inputs.layout
    design = problem.design(theta)
    coefficients, extra = adapter.split(estimates)
    attempts = [(design, coefficients)]
    if inputs.kind.smooth and inputs.known_theta is None:
        slope = inputs.kind.theta_slope(inputs.exog, inputs.x, theta, coefficients[layout.xi])
        attempts.insert(0, (np.vstack([design, slope]), np.append(coefficients, 0)))
    size = layout.size + len(extra)
    for columns, values in attempts:  # theta is held fixed if it is not identified to first order
        basis, triangle = orthogonal(columns)
        if (np.abs(np.diag(triangle)) <= 1e-9 * np.abs(columns).mean(axis=1)).any():
            continue
        information = -adapter.derivatives(basis[None], np.append(triangle @ values, extra)[None])[2]
        whitener, regular = inverse_cholesky(information, _LEAST_PIVOT * np.abs(np.diag(information[0])))
        if regular[0]:
            root = np.full((size, len(whitener[0])), np.nan)
            root[: len(values)] = np.linalg.solve(triangle, whitener[0].T[: len(values)])
            if len(extra):
                slopes = approx_fprime(extra, adapter.report, centered=True).reshape(len(extra), -1)
                root[layout.size :] = slopes @ whitener[0].T[len(values) :]
                root[layout.size :][adapter.on_boundary(extra)] = np.nan
            return root
    return np.full((size, 1), np.nan)


def _profile(
    problem: WrappedProblem, grid: Array, rises: Array, theta: float, top: float, root: Array
) -> interval.Profile:
    inputs = problem.inputs.breaks
    if inputs.known_theta is not None:
        return interval.Profile(np.array([theta]), np.zeros(1))
    if inputs.kind.smooth:
        error = np.nan_to_num(np.linalg.norm(root[inputs.layout.theta]))
        near = np.unique(np.clip(theta + error * interval.NEAR, grid[0], grid[-1]))
        thetas, first = np.unique(np.concatenate([[theta], grid, near]), return_index=True)
        return interval.within_reach(thetas, np.concatenate([[0], rises, top - problem.ratios(near)])[first])
    return interval.with_ends(problem.breaks, interval.within_reach(grid, rises))


def _is_separated(problem: WrappedProblem, design: Array, estimates: Array) -> bool:
    """Tell whether some combination of the regressors has lost its information."""
    adapter = problem.inputs.adapter
    if adapter.skewness(design, estimates) is None:
        return False
    basis = orthogonal(design)[0]
    before = adapter.variance(basis, adapter.start(basis)).weigh(basis) @ basis.T
    after = adapter.variance(design, estimates).weigh(basis) @ basis.T
    whitener, regular = inverse_cholesky(before[None], 0.0)
    return not regular[0] or np.linalg.eigvalsh(whitener[0] @ after @ whitener[0].T)[0] < _VANISHED


def _interval_warnings(problem: WrappedProblem, theta: float, estimates: Array) -> tuple[str, ...]:
    inputs = problem.inputs.breaks
    adapter = problem.inputs.adapter
    design = problem.design(theta)
    is_searched_kink = inputs.kind.smooth and inputs.kind.divides_rows and inputs.known_theta is None
    if not is_searched_kink or adapter.skewness(design, estimates) is None:
        return ()
    information = np.bincount(inputs.x > theta, adapter.variance(design, estimates).weights, 2)
    return (_FEW_EVENTS,) if information.min() < interval.LEAST_EVENTS else ()
