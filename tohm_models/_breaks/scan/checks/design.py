"""Doubts that hold whatever the sub-test: about the regressors, and about the rows that decide the break."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from scipy import stats

from tohm_models._breaks.inputs.curve import curve_columns
from tohm_models._breaks.inputs.kinds import Variance
from tohm_models._breaks.problem import BreakProblem
from tohm_models._breaks.scan.subtests.base import Subtests
from tohm_models._inference.protocol import CheckLevel
from tohm_models._numerics.arrays import TINY
from tohm_models._numerics.whiten import CollinearError
from tohm_models._regression.null_model.family import FamilyNull, LeastSquaresNull
from tohm_models._typing import Array

# ``benchmarks/calibration/messy.py`` measures the level on each side of these.
_CHANCE = 0.002  # that an exogenous regressor is doubted
# The rows times the share of a shock that dies away in each, over the squared correlation.
_HARMLESS_REVERSION = 30
_FEWEST_ROWS = 20
_NEW_POWER = 1e-12  # of a standardised power's squared length
_FEWEST_BEYOND = 10  # observations on one side of the best break


def design_warnings(problem: BreakProblem, theta: float | None) -> tuple[str, ...]:
    """Return those of the inputs, of the regressors and, if there is one, of the best break."""
    return (*problem.inputs.warnings, *_endogenous_steps(problem), *_thin_side(problem, theta))


def _endogenous_steps(problem: BreakProblem) -> Iterator[str]:
    """Warn where the errors move with the steps of a persistent regressor (Stambaugh 1999)."""
    data = problem.sorted
    time = problem.sorted_periods
    rows = len(time)
    if (
        not data.family.is_linear
        or data.adapter
        or data.effects
        or time.max() + 1 < rows
        or rows < _FEWEST_ROWS
    ):
        return
    order = np.argsort(time)
    regressors = data.design[order]
    steps = np.diff(regressors, axis=0)
    reversion = (steps**2).sum(axis=0) / np.maximum(2 * regressors.var(axis=0), TINY)
    is_noisy = (steps != np.median(steps, axis=0)).mean(axis=0) > 0.5  # no dummy, no straight trend
    persistent = np.flatnonzero(is_noisy & (reversion < _HARMLESS_REVERSION) & (reversion < rows / 2))
    rebuilt = {} if problem.dynamics is None else problem.dynamics.lags
    suspects = [j for j in persistent if j not in rebuilt and _is_erratic(steps[:, j])]
    if not suspects:
        return
    null = problem.null()
    assert isinstance(null, FamilyNull)
    residuals = null.fit.residuals[order]
    for j, (shift, when) in product(suspects, enumerate(("next", "last"))):
        step = steps[:, j] - steps[:, j].mean()
        errors = residuals[shift : rows - 1 + shift]
        correlation = step @ errors / max(np.linalg.norm(step) * np.linalg.norm(errors), TINY)
        is_plain = abs(step @ errors) > stats.norm.isf(_CHANCE / 4) * np.linalg.norm(step * errors)
        if is_plain and reversion[j] < _HARMLESS_REVERSION * correlation**2:
            yield (
                f"{problem.inputs.exog_names[j]!r} is persistent, and the errors move with its {when} step "
                f"(correlation {correlation:.2f}), so p-values can be several times too small. Sort the rows "
                f"in time, and add that step to the regressors, as .diff(){'' if shift else '.shift(-1)'}."
            )
            return


def _is_erratic(steps: Array) -> bool:
    """Tell the steps of a random walk from those of a curve or a season, which follow each other smoothly."""
    return bool(np.diff(steps).var() > steps.var() / 2)


def _thin_side(problem: BreakProblem, theta: float | None) -> Iterator[str]:
    """Warn where ties in the break variable have let the default search leave few rows on one side."""
    inputs = problem.inputs
    if theta is None or not problem.search.by_values or not inputs.kind.divides_rows:
        return
    fewest = np.bincount(inputs.x > theta, inputs.trials, 2).min()
    if fewest < _FEWEST_BEYOND:
        yield (
            f"Most rows share one value of {inputs.axis.name!r}, and only {fewest:.0f} observations lie on "
            "one side of the best break, so it may describe no more than those. Fix the break at that value, "
            "with search=(a, a), or set min_size."
        )


def chi_square_warnings(problem: BreakProblem, subtests: Subtests[Any, Any], point: int) -> Iterator[str]:
    """Warn where the best fit's chi-square refutes the errors that the user gave."""
    if not problem.inputs.has_known_errors or subtests.sandwich is not None:
        return
    projection = subtests.projection
    residuals = projection.null.residuals
    chi_square = residuals @ residuals - projection.explained[point]
    df = len(residuals) - projection.null.rank - projection.term.size - (len(projection.term.grid) > 1)
    if df > 0 and min(stats.chi2.sf(chi_square, df), stats.chi2.cdf(chi_square, df)) < _CHANCE:
        effect = (
            "small, or the model misfits, and p-values are too small"
            if chi_square > df
            else "large, and the test is weak"
        )
        yield (
            f"The best fit has a chi-square of {chi_square:.4g} on {df:,} degrees of freedom, so the given "
            f"errors are too {effect}. To estimate their scale, give weights=1 / errors**2 in their place."
        )


def curve_notes(
    problem: BreakProblem, subtests: Subtests[Any, Any], point: int, depth: CheckLevel
) -> Iterator[str]:
    """Note where a break is significant, and a smooth curve fits about as well."""
    inputs = problem.inputs
    is_plain = inputs.kind.divides_rows and not (len(problem.held) or isinstance(inputs.kind, Variance))
    if (
        not is_plain
        or inputs.is_follow_up
        or inputs.known_theta is not None
        or depth.c <= depth.c_5pct * (1 + 1e-9)
    ):
        return
    if _lead_over_curve(problem, subtests, point) < depth.c_5pct:
        yield (
            f"A smooth curve in {inputs.axis.name} fits about as well as this break. See the fit's "
            "sensitivity()."
        )


def _lead_over_curve(problem: BreakProblem, subtests: Subtests[Any, Any], point: int) -> float:
    """Return how much better the break at a grid point fits than a curve, on the chi-square scale."""
    inputs = problem.inputs
    projection = subtests.projection
    if isinstance(subtests.null, LeastSquaresNull) and not inputs.ar:  # no fit is needed
        null = projection.null
        x = (subtests.data.x - inputs.x.mean()) / inputs.x.std()
        left = null.project(np.array([np.ones(len(x)), x, x * x]) * null.sqrt_weights)
        sums, gram = left @ null.residuals, left @ left.T
        values, axes = np.linalg.eigh(gram)
        is_new = values > _NEW_POWER * (null.sqrt_weights @ null.sqrt_weights)
        of_curve = ((sums @ axes)[is_new] ** 2 / values[is_new]).sum()
        of_break = (projection.observed[point] ** 2).sum()
        left_over = max(null.residuals @ null.residuals - of_break, TINY) / (len(x) - null.rank)
        return float((of_break - of_curve) / (left_over if inputs.estimated_dispersion else 1.0))
    powers = curve_columns(inputs.exog, inputs.x, inputs.has_own_level or bool(inputs.absorb))
    try:
        curve = problem.regression.fit_with(np.column_stack([inputs.exog, *powers.values()]))
        broken = problem.regression.fit_with(
            inputs.design(inputs.exog, inputs.x, projection.term.grid[[point]])
        )
    except (CollinearError, RuntimeError):
        return np.inf
    return (curve.deviance - broken.deviance) / broken.dispersion
