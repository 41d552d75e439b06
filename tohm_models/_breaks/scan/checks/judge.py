"""Judge what the design and the residuals show, against the depth of the test.

The thresholds come from ``benchmarks/calibration/thresholds.py``; docs/calibration.md has its results.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from tohm_models._breaks.dynamics import LITTLE_REVERSION, Dynamics
from tohm_models._breaks.problem import BreakProblem
from tohm_models._breaks.scan.checks import measure as symptoms
from tohm_models._breaks.scan.subtests.base import Subtests
from tohm_models._inference.protocol import CheckLevel, DiagnosticValues, Findings
from tohm_models._numerics.arrays import spread_indices
from tohm_models._regression.covariance.sandwich import Sandwich
from tohm_models._regression.covariance.two_way import LEAST_LEFT, TwoWay
from tohm_models._typing import Array

# The errors that we put up with, in the log of the p-value.
_MOST_VARIANCE_ERROR = 0.25
_MOST_KURTOSIS_ERROR = 0.5
_FEWEST_DECIDING = 2.75  # effective clusters
_LEAST_ROWS_WILD = 40
_ENOUGH_REVERSION = 2000  # rows times (1 - the sum of the lags' coefficients), for the limit to hold
_MOST_AR_OVER_HAC = 2.0  # the likelihood ratio under AR(1) errors, over the HAC score
PERSISTENT = (
    "The series is so persistent that asymptotic p-values for a break can be several times too small. Quote "
    "that of tohm_test(method='bootstrap')."
)


def check(
    problem: BreakProblem,
    subtests: Subtests[Any, Any],
    process: Array | None,
    n_separated: int,
    depth: CheckLevel,
) -> Findings:
    """Measure the design and, if there is a process, the residuals that the break leaves."""
    values = _measure(problem, subtests, process, n_separated)
    dynamics = problem.dynamics
    sandwich = subtests.sandwich
    has_sieve = sandwich is not None and sandwich.is_series and dynamics is None
    variance = tuple(variance_warnings(values, depth, _variance_remedy(subtests, values)))
    warnings = (*_warnings(values, subtests, depth), *_feedback_warnings(problem.unrebuilt_lag))
    warnings += tuple(_nickell_warnings(problem.lag_beside_effects))
    if process is not None:
        warnings += (*_saturation(subtests, process, depth), *_few_clusters(subtests, process))
        if isinstance(sandwich, TwoWay):
            warnings += tuple(cancelling_warnings(sandwich, *_pulls(subtests, best_point(subtests, process))))
    return Findings(
        values,
        poor_limit=(*limit_failures(values, subtests, depth), *_lag_failures(dynamics)),
        unless_bootstrapped=(*(variance if has_sieve else ()), *_persistence_warnings(dynamics)),
        poor_bootstrap=tuple(wild_failures(values, sandwich)),
        shallow_bootstrap=shallow_bootstrap(dynamics, sandwich),
        warnings=warnings if has_sieve else warnings + variance,
        notes=tuple(_notes(n_separated, subtests.name)),
    )


def _measure(
    problem: BreakProblem, subtests: Subtests[Any, Any], process: Array | None, n_separated: int
) -> DiagnosticValues:
    data = subtests.data
    sandwich = subtests.sandwich
    values = symptoms.of_design(data, subtests.projection, sandwich)
    if sandwich is not None:
        values["multipliers"] = sandwich.multipliers
    elif data.family.least_squares and subtests.name != "wald":
        values["effective_rows"] = len(data.y) / (
            subtests.projection.null.rank + subtests.projection.term.size
        )
    if problem.dynamics is not None:
        values["response_lags"] = problem.dynamics.periods
    if process is not None:
        time = None if data.source is None else problem.sorted_periods
        values |= symptoms.of_residuals(
            data, subtests.projection, sandwich, best_point(subtests, process), time
        )
        values["n_separated"] = n_separated
    return values


def best_point(subtests: Subtests[Any, Any], process: Array) -> int:
    """Return the grid point that fits best: a robust sub-test may peak where much of a break is left."""
    heights = subtests.law.fold(process)
    if subtests.sandwich is not None:
        heights = (subtests.projection.observed**2).sum(axis=1)
    return int(np.nanargmax(np.where(subtests.usable, heights, np.nan)))


def _reverting_rows(dynamics: Dynamics) -> float:
    """Return the rows times the share of a shock that dies away in each: few, near a unit root."""
    return len(dynamics.data.y) * (1 - float(dynamics.autoregression(dynamics.estimate).sum()))


def _lag_failures(dynamics: Dynamics | None) -> Iterator[str]:
    if dynamics is not None and _reverting_rows(dynamics) < _ENOUGH_REVERSION:
        yield "the model holds a lag of its own response, which the limit takes as fixed"


def _persistence_warnings(dynamics: Dynamics | None) -> Iterator[str]:
    if dynamics is not None and _reverting_rows(dynamics) < LITTLE_REVERSION:
        yield PERSISTENT


def _feedback_warnings(name: str | None) -> Iterator[str]:
    if name is not None:
        yield (
            f"{name!r} is a function of the last response, which every method here takes as fixed. In so "
            "persistent a series, p-values can then be several times too small. Use BreakpointOLS, with the "
            "response and its lag on one scale."
        )


def _nickell_warnings(name: str | None) -> Iterator[str]:
    if name is not None:
        yield (
            f"{name!r} is a lag of the response. Beside absorbed effects, that biases the coefficients by "
            "about one over the number of periods (Nickell 1981), and no p-value here allows for it. Unless "
            "the panel is long, leave the lag out and cluster by unit."
        )


def shallow_bootstrap(dynamics: Dynamics | None, sandwich: Sandwich | None) -> str:
    """Say why the bootstrap may not resolve a far tail."""
    if dynamics is not None:
        return "samples that rebuild a lagged response cannot be steered into the tail"
    if sandwich is not None:
        return "a sub-test that estimates its own variance seldom reaches so far, even when steered"
    return ""


def _saturation(subtests: Subtests[Any, Any], process: Array, depth: CheckLevel) -> Iterator[str]:
    """Warn where a break is so large that HAC takes it for dependence, which caps the score."""
    sandwich = subtests.sandwich
    if sandwich is None or not sandwich.is_series or subtests.name != "score":
        return
    assert sandwich.time is not None
    statistic = float(subtests.law.to_squared(np.nanmax(subtests.law.fold(process[subtests.usable]))))
    ratio = symptoms.whitened_ratio(subtests.projection, best_point(subtests, process), sandwich.time)
    # Past 5 sigma, where depth.c stops, a larger statistic would change no verdict.
    if 0 < statistic <= 1.001 * depth.c and ratio > _MOST_AR_OVER_HAC * max(statistic, depth.c_5pct):
        remedy = "BreakpointOLS(ar=1), or " * subtests.data.family.is_linear + "tohm_test(subtest='wald')"
        yield (
            "The break itself swamps the HAC variance, so the score test is too conservative here, and more "
            f"lags only make that worse. Use {remedy}."
        )


def _few_clusters(subtests: Subtests[Any, Any], process: Array) -> Iterator[str]:
    """Warn where one or two clusters hold the information on the break (Conley and Taber 2011)."""
    sandwich = subtests.sandwich
    if sandwich is None or sandwich.groups is None:
        return
    # Near an end of the search any clusters are few, and the bootstrap allows for that.
    usable = np.flatnonzero(subtests.usable)
    points = [best_point(subtests, process), *usable[spread_indices(len(usable), 5)]]
    shares = ((subtests.projection.directions([point])[0] ** 2).mean(axis=0) for point in points)
    squares = (max((way.per_period(rows) ** 2).sum() for way in sandwich.ways) for rows in shares)
    if all(square > 1 / _FEWEST_DECIDING for square in squares):
        yield (
            "One or two clusters hold nearly all that is known of the break, as when few units are treated. "
            "Clustered errors are then far too small, and no test on them holds. Use smaller clusters, or "
            "model the treated units' difference from the others as one series, with ar=."
        )


def _pulls(subtests: Subtests[Any, Any], point: int) -> tuple[Array, Array]:
    """Return the rows' parts in the scores at a point, by the residuals without the break and with it."""
    directions = subtests.projection.directions([point])[0]
    residuals = subtests.projection.null.residuals
    return directions * residuals, directions * (residuals - directions @ residuals @ directions)


def cancelling_warnings(sandwich: Sandwich | None, *pulls: Array) -> Iterator[str]:
    """Warn where the two-way variance of any of these (columns, rows) is negative, or nearly so."""
    if not isinstance(sandwich, TwoWay):
        return
    signed, cautious = sandwich.signed_sums([term.variance(np.array(pulls)) for term in sandwich.terms])
    if (np.linalg.eigvalsh(signed - LEAST_LEFT * cautious) < 0).any():
        yield (
            "The two-way variance is a difference, and at this break it is negative or nearly zero, so it is "
            "unreliable. Where it is negative, the sum of the two one-way variances stands in; elsewhere "
            "standard errors may be too small. Compare with each way alone, and quote the larger error."
        )


def _least_events(subtest: str, depth: CheckLevel) -> float:
    """Return the fewest effective events with which the limit holds at this depth."""
    # The error of a likelihood ratio's law hardly grows with depth; the others' does.
    return {"lr": 0.7 * depth.c_5pct, "score": depth.c**2 / 50, "wald": depth.c**2 / 15}[subtest]


def _least_rows(subtests: Subtests[Any, Any], depth: CheckLevel) -> float:
    if subtests.sandwich is None:
        return 2 * depth.c
    return depth.c**2 * (0.15 if subtests.name == "score" else 1)


def limit_failures(
    values: DiagnosticValues, subtests: Subtests[Any, Any], depth: CheckLevel, units: str = ""
) -> Iterator[str]:
    """Say why the limit is a poor guide. `units` are what effective rows count, with no sandwich."""
    events = values.get("effective_events", np.inf)
    if events < _least_events(subtests.name, depth):
        count = f"about {events:.2g}" if events >= 0.1 else "under 0.1"
        yield f"a sub-test rests on {count} effective events, so its score is skewed"
    rows = values.get("effective_rows", np.inf)
    if units and subtests.sandwich is None:
        # The log of p errs by about c / (2 rows). In a tail that no bootstrap reaches, twofold will do.
        if rows < max(2 * depth.c_5pct, depth.c / (2 * np.log(2))):
            yield f"the sample is small, with {rows:.3g} {units}"
    elif rows < _least_rows(subtests, depth):
        clustered = subtests.sandwich is not None and subtests.sandwich.groups is not None
        unit = "clusters" if clustered else "observations"
        smallest = values.get("smallest_regime")
        regime = f", and the smallest regime has {smallest:.0f} rows" if smallest else ""
        yield f"the sample is small, with {rows:.3g} effective {unit} for each coefficient{regime}"


def wild_failures(values: DiagnosticValues, sandwich: Sandwich | None) -> Iterator[str]:
    """Say why the wild bootstrap is a poor guide."""
    if sandwich is None or values.get("effective_rows", 0) >= _LEAST_ROWS_WILD:
        return
    if sandwich.time is not None and not sandwich.is_series:
        yield (
            "With so few periods, a panel's wild bootstrap can give a p-value too small by half or more. "
            "Treat it as rough, or cluster by period if the periods are independent."
        )
    elif sandwich.multipliers == "normal":
        yield (
            "In a sample this small, normal multipliers can make the wild bootstrap's p-value too small by "
            "half or more. Leave multipliers out, for random signs."
        )


def _warnings(values: DiagnosticValues, subtests: Subtests[Any, Any], depth: CheckLevel) -> Iterator[str]:
    if subtests.sandwich is not None:
        yield from subtests.sandwich.warnings
    if values.get("n_separated") and subtests.name == "wald":
        yield (
            f"The data are separated at {values['n_separated']} grid points, where a Wald statistic "
            "collapses to zero. Use subtest='lr' or 'score'."
        )
    yield from tail_warnings(values, depth, "Test with cov_type='HC0' and method='bootstrap'.")


def tail_warnings(values: DiagnosticValues, depth: CheckLevel, remedy: str) -> Iterator[str]:
    """Warn where heavy tails matter at this depth."""
    if values.get("score_kurtosis", 0) * depth.c**2 / 24 > _MOST_KURTOSIS_ERROR:
        yield (
            "The residuals have heavy tails, so a p-value that assumes normal errors may be too small. "
            f"{remedy}"
        )


def _variance_remedy(subtests: Subtests[Any, Any], values: DiagnosticValues) -> str:
    sandwich = subtests.sandwich
    if "common_shock_ratio" in values:
        # Clusters by period alone would give up what those by unit allow for.
        by_unit = sandwich is not None and sandwich.groups is not None
        return (
            "The rows of a period move together, across units. Cluster by period"
            + (" and unit, with cov_kwds={'groups': [unit, period]}," if by_unit else "")
            + " or, if those shocks last, use cov_type='HAC' (Driscoll and Kraay)."
        )
    if subtests.sandwich is not None and subtests.sandwich.groups is not None:
        return "The clusters move together. If they are periods, use cov_type='HAC'; else, larger clusters."
    remedy = "Use cov_type='HC3' for unequal variances or overdispersion, or 'HAC' for a time series."
    if subtests.data.effects is not None and (subtests.sandwich is None or subtests.sandwich.independent):
        remedy = "Use cov_type='cluster', with the units as cov_kwds={'groups': ...}."
    elif subtests.sandwich is not None:
        remedy = "This covariance takes the rows as independent. For a time series, use cov_type='HAC'."
    if not subtests.data.estimated_dispersion and subtests.sandwich is None:
        remedy += " For overdispersion alone, BreakpointGLM's scale='X2' is the better in a small sample."
    if subtests.sandwich is not None and subtests.sandwich.time is not None:
        remedy = "Model the dependence, by ar= or by lags of the response, or else raise maxlags in cov_kwds."
    return remedy


def variance_warnings(values: DiagnosticValues, depth: CheckLevel, remedy: str) -> Iterator[str]:
    """Warn where the score's variance is so much above the model's that it matters at this depth."""
    ratio = values.get("variance_ratio", 1)
    suspected = values.get("suspected_variance_ratio", 1)
    if (1 - 1 / ratio) * depth.c / 2 > _MOST_VARIANCE_ERROR:
        yield (
            f"The residuals imply {ratio:.2f} times the variance that the model assumes, so p-values are "
            f"too small and intervals too narrow. {remedy}"
        )
    elif depth.c / suspected < depth.c_5pct < depth.c * (1 - 1e-9):
        yield (
            f"The residuals hint at {suspected:.2f} times the variance that the model assumes, which would "
            f"put the p-value above 5 %. {remedy}"
        )


def _notes(n_separated: int, subtest: str) -> Iterator[str]:
    if n_separated and subtest != "wald":
        yield (
            f"The data are separated at {n_separated} grid points: the statistic is finite there, but "
            "the coefficients are not. Narrow the search to avoid them."
        )
