"""How far one test can be trusted: the checks that hold for any model, beside the model's own.

The thresholds come from ``benchmarks/calibration/thresholds.py``; docs/calibration.md has its results.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from tohm_models._inference.grid import Grid
from tohm_models._inference.methods import GlobalTail
from tohm_models._inference.montecarlo.estimate import LEAST_EFFECTIVE, Estimate
from tohm_models._inference.protocol import Findings
from tohm_models._inference.thresholds import MOST_FAILED
from tohm_models._stored import Stored
from tohm_models._typing import Array

_COARSE_STEP = 0.6  # radians
_SHAKY_EFFECTIVE = 50  # weighted draws in the tail
_DRAWS_PER_EFFECTIVE = 20
_DEEP_BUDGET = 500  # samples with which importance sampling has room to work
_SHAKY_BOUND = 0.3  # relative error
_SIGNIFICANT = 0.05  # above this, a p-value that is too small misleads nobody


@dataclass(frozen=True)
class Diagnostics(Stored, Mapping[str, Any], stored_as="Diagnostics"):
    """Named facts on how far a test can be trusted, as attributes or by key.

    A fact that does not apply to the model or the method is None.

    Attributes
    ----------
    warnings : tuple of str
        Why the p-value may mislead, with the remedy. Empty if nothing was found.
    notes : tuple of str
        What is worth knowing, though the p-value stands.
    poor_limit : bool
        The limiting law is a poor guide at this sample size.
    infinite_variance : bool
        The score has no variance under the null, so no limiting law applies.
    effective_events : float
        The Poisson count that would be as far from Gaussian as a typical sub-test is.
    score_skewness : float
        The size of the score's skewness at a typical grid point.
    effective_rows : float
        The independent rows, clusters or stretches of time behind an estimated variance.
    smallest_regime : float
        The fewest observations on one side of any break that was tried.
    variance_ratio : float
        The score's variance as the residuals show it, over the variance that the test assumes,
        where the two differ beyond chance.
    suspected_variance_ratio : float
        The same on weaker evidence, such as one sound model in twenty would show.
    common_shock_ratio : float
        The part of that ratio which comes from shocks that the rows of a period share.
    null_shift : float
        How far one standard error of eta moves a mixture's null parameters, in the standard
        deviations that a single event would leave.
    score_kurtosis : float
        The excess kurtosis of a least-squares score, where the residuals have heavy tails.
    response_lags : tuple of int
        The lags of the response that were found among the regressors, or as the break variable.
    multipliers : str
        The law of the wild bootstrap's multipliers.
    null_on_boundary : bool
        The fitted null has a parameter at the end of its range.
    largest_step : float
        The largest angle, in radians, between neighbouring sub-tests.
    coarse_grid : bool
        A peak between two grid points could lose more than a tenth of its height.
    at_edge : bool
        The maximum is at an end of the search.
    n_degenerate : int
        Grid points left out because the alternative adds nothing that can be estimated there.
    n_separated : int
        Grid points at which a coefficient runs to infinity.
    n_unconverged : int
        Grid points left out because their fit failed. The process is NaN there.
    n_sims : int
        Samples drawn for the p-value.
    upper_bound : bool
        The samples did not resolve the p-value, which is only a bound on it.
    effective_sample_size : float
        The plain draws, or Kish's effective number of weighted draws in the tail.
    degenerate_weights : bool
        A few importance weights dominate.
    goodness_of_fit : float
        The p-value of Neyman's smooth test of the best mixture on the grid.
    decisive_events : int
        One or two, if removing so few events removes a significant excess.
    rounding_step : float
        The step between the recorded values, if it is coarse enough to matter.

    Examples
    --------
    >>> import tohm_models as tm
    >>> down = tm.datasets.load_down()
    >>> model = tm.BreakpointLogit.from_formula(
    ...     "cases ~ age", down, trials="births", break_var="age", search=(20, 44)
    ... )
    >>> facts = model.tohm_test().diagnostics
    >>> print(facts.warnings, facts["at_edge"])
    () False
    """

    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    poor_limit: bool = False
    infinite_variance: bool = False
    effective_events: float | None = None
    score_skewness: float | None = None
    effective_rows: float | None = None
    smallest_regime: float | None = None
    variance_ratio: float | None = None
    suspected_variance_ratio: float | None = None
    null_shift: float | None = None
    score_kurtosis: float | None = None
    multipliers: str | None = None
    null_on_boundary: bool = False
    largest_step: float | None = None
    coarse_grid: bool = False
    at_edge: bool = False
    n_degenerate: int = 0
    n_separated: int = 0
    n_unconverged: int = 0
    n_sims: int = 0
    effective_sample_size: float | None = None
    degenerate_weights: bool = False
    response_lags: tuple[int, ...] = ()
    goodness_of_fit: float | None = None
    decisive_events: int | None = None
    rounding_step: float | None = None
    upper_bound: bool = False
    common_shock_ratio: float | None = None

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]

    def __iter__(self) -> Iterator[str]:
        return (field.name for field in fields(self))

    def __len__(self) -> int:
        return len(fields(self))


def diagnose(
    process: Array, grid: Grid, tail: GlobalTail, findings: Findings, *, at_edge: bool
) -> Diagnostics:
    """Judge a scan and the p-value made from it."""
    estimate = tail.estimate
    largest_step = tail.largest_step
    found = Diagnostics(
        **findings.values,
        poor_limit=bool(findings.poor_limit) or tail.infinite_variance,
        infinite_variance=tail.infinite_variance,
        largest_step=largest_step,
        coarse_grid=(largest_step or 0) > _COARSE_STEP and not grid.refined,
        at_edge=at_edge,
        n_degenerate=len(process) - int(grid.usable.sum()),
        n_unconverged=int(np.isnan(process[grid.usable]).sum()),
        n_sims=estimate.n_sims,
        upper_bound=bool(estimate.upper_bound),
        effective_sample_size=estimate.effective_size,
        degenerate_weights=_has_degenerate_weights(estimate),
    )
    warnings = method_warnings(tail.method, estimate, findings, found.n_unconverged)
    notes = [*_notes(found), *findings.notes]
    if tail.method == "bootstrap":
        notes += _bootstrap_notes(tail, findings)
    return replace(found, warnings=tuple(warnings), notes=tuple(notes))


def method_warnings(
    method: str, estimate: Estimate, findings: Findings, n_unconverged: int = 0
) -> Iterator[str]:
    """Say why this method's p-value may mislead."""
    if findings.poor_limit and method != "bootstrap":
        reasons = "; ".join(findings.poor_limit)
        yield f"The limiting law is a poor guide here: {reasons}. Use method='bootstrap'."
    if method != "bootstrap":
        yield from findings.unless_bootstrapped
    if n_unconverged:
        yield (
            f"The fit failed at {n_unconverged} grid points, which are left out, so the statistic may "
            "be too small. Narrow the search, or simplify or bound the model."
        )
    yield from findings.warnings
    yield from simulation_warnings(estimate, findings)
    if method == "bootstrap" and _is_significant(estimate):
        yield from findings.poor_bootstrap


def simulation_warnings(estimate: Estimate, findings: Findings) -> Iterator[str]:
    """Say what is wrong with a simulated p-value."""
    why = f": {findings.shallow_bootstrap}" if findings.shallow_bootstrap else ""
    if estimate.weighted and estimate.upper_bound:
        yield (
            f"The importance weights are degenerate at the statistic, so the p-value is only an upper "
            f"bound{why}. Quote it as one, or raise n_sims."
        )
    elif _has_degenerate_weights(estimate):
        effective = estimate.effective_size or 0
        outcome = "mc_se may understate the error" if effective >= LEAST_EFFECTIVE else "the p-value is rough"
        yield (
            f"The importance weights are degenerate (effective sample size {effective:.1f}), so {outcome}. "
            "Raise n_sims."
        )
    elif estimate.upper_bound:
        enough = "" if why or estimate.n_sims >= _DEEP_BUDGET else f": {_DEEP_BUDGET} reach any depth"
        yield (
            f"None of the {estimate.n_sims} samples reached the statistic, so the p-value is only an upper "
            f"bound{why}. Raise n_sims{enough}."
        )
    elif estimate.effective_size is None and estimate.relative_error > _SHAKY_BOUND:
        yield (
            "The null samples had too few excursions above c0: the bound is uncertain by "
            f"{estimate.relative_error:.0%}. Use the default c0, or more null samples."
        )
    if estimate.failed_share > MOST_FAILED:
        yield (
            f"In {estimate.failed_share:.0%} of the null samples a sub-test failed and was left out, so the "
            "p-value may be too small. Narrow the search, or simplify or bound the model."
        )


def _has_degenerate_weights(estimate: Estimate) -> bool:
    # A few draws can be evenly weighted, and still not be many.
    enough = np.clip(estimate.n_sims / _DRAWS_PER_EFFECTIVE, LEAST_EFFECTIVE, _SHAKY_EFFECTIVE)
    return estimate.weighted and bool(estimate.upper_bound or (estimate.effective_size or 0) < enough)


def _is_significant(estimate: Estimate) -> bool:
    return bool(estimate.log_p <= np.log(_SIGNIFICANT))


def _bootstrap_notes(tail: GlobalTail, findings: Findings) -> Iterator[str]:
    estimate = tail.estimate
    reasons = "; ".join(findings.poor_limit) or "the residuals are more dependent than the covariance allows"
    if tail.replaced is not None:
        yield (
            f"The default chose the bootstrap, since the limiting law is a poor guide here ({reasons}): "
            "rely on the bootstrap row alone."
        )
        if borrowed := ", ".join(tail.replaced.critical_values):
            yield f"The critical values at {borrowed} are asymptotic, so they are rough."
        if np.isnan(list(tail.critical_values.values())).any():
            yield "A critical value is NaN where the samples refute the asymptotic one, and cannot give it."
    elif findings.poor_limit:
        yield f"The limiting law is a poor guide here ({reasons}): rely on the bootstrap row alone."
    if not _is_significant(estimate):
        yield from findings.poor_bootstrap


def _notes(found: Diagnostics) -> Iterator[str]:
    if found.infinite_variance:
        yield (
            "The score has infinite variance under the null, so the asymptotic methods do not apply, only "
            "the bootstrap."
        )
    if found.coarse_grid:
        yield (
            "The grid is coarse: the p-value holds for these points, but a peak between them could be "
            "missed. Use more points, or a narrower search."
        )
    if found.at_edge:
        yield (
            "The maximum is at the edge of the search, so the peak may lie beyond it. Fix a wider search "
            "in advance, if one makes sense."
        )
    if found.n_degenerate:
        yield f"{found.n_degenerate} grid points are left out, since nothing can be estimated there."
