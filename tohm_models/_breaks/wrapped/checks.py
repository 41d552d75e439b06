"""Judge a wrapped model's sample against the depth of its test, by the built-in models' thresholds."""

from collections.abc import Iterator

import numpy as np

from tohm_models._breaks.scan.checks.judge import least_events, variance_warnings
from tohm_models._breaks.scan.checks.measure import unequal_variance
from tohm_models._breaks.wrapped.problem import WrappedProblem
from tohm_models._inference.protocol import CheckLevel, DiagnosticValues, Findings
from tohm_models._numerics.arrays import TINY, spread_indices
from tohm_models._regression.adapters.base import orthogonal
from tohm_models._regression.adapters.counts import Counts
from tohm_models._typing import Array

_LOOKED_AT = 7  # grid points
_SHALLOW = "samples of a wrapped model cannot be steered into the tail"
_OVERDISPERSED = "Use a negative binomial model, or BreakpointGLM with cov_type='HC3'."


def check(
    problem: WrappedProblem, thetas: Array, best: float | None, subtest: str, depth: CheckLevel
) -> Findings:
    """Measure the weakest of a spread of the usable sub-tests and, if there is one, the best fit."""
    values = _of_design(problem, thetas[spread_indices(len(thetas), _LOOKED_AT)])
    if best is not None:
        values |= _of_counts(problem, best)
    return Findings(
        values,
        poor_limit=tuple(_limit_failures(values, subtest, depth)),
        shallow_bootstrap=_SHALLOW,
        warnings=tuple(variance_warnings(values, depth, _OVERDISPERSED)),
    )


def _shares(problem: WrappedProblem, theta: float) -> Array:
    """Return each row's share in the variance of the sub-test's score."""
    design = problem.design(theta)
    count = len(problem.null.basis)
    if problem.breaks.constant is None and problem.inputs.adapter.has_own_level:
        design = np.vstack([np.ones(design.shape[1]), design])
        count += 1
    directions = orthogonal(design * np.sqrt(problem.null.expansion.weights))[0][count:]
    return (directions**2).mean(axis=0) / design.shape[1]


def _of_design(problem: WrappedProblem, thetas: Array) -> DiagnosticValues:
    null = problem.null
    size = problem.inputs.breaks.kind.size
    values = DiagnosticValues()
    skewness = null.adapter.skewness(null.basis, null.params)
    if skewness is not None:
        worst = max(float(((_shares(problem, theta) * skewness) ** 2).sum()) for theta in thetas)
        values["effective_events"] = (size + 2) / (3 * size) / max(worst, TINY)
    units = null.adapter.independent_units(problem.inputs.breaks.x)
    if units is not None:
        values["effective_rows"] = units / (len(null.params) + size)
    return values


def _of_counts(problem: WrappedProblem, theta: float) -> DiagnosticValues:
    """Look for overdispersion in a Poisson model, which has no parameter for it."""
    adapter = problem.inputs.adapter
    if not isinstance(adapter, Counts) or adapter.law != "poisson":
        return {}
    design = problem.design(theta)
    params, llf = adapter.fit(design)
    if np.isnan(llf):
        return {}
    mean, variance = adapter.poisson_moments(design, params)
    squares = (adapter.y - mean) ** 2 / np.maximum(variance, TINY)
    skewness = adapter.skewness(design, params)
    plain, faint = unequal_variance(squares, _shares(problem, theta), skewness, False).tolist()
    values = DiagnosticValues()
    if plain > 1:
        values["variance_ratio"] = plain
    if faint > 1:
        values["suspected_variance_ratio"] = faint
    return values


def _limit_failures(values: DiagnosticValues, subtest: str, depth: CheckLevel) -> Iterator[str]:
    events = values.get("effective_events", np.inf)
    if events < least_events(subtest, depth):
        count = f"about {events:.2g}" if events >= 0.1 else "under 0.1"
        yield f"a sub-test rests on {count} effective events, so its score is skewed"
    rows = values.get("effective_rows", np.inf)
    if rows < 2 * depth.c:
        yield f"the sample is small, with {rows:.3g} rows, groups or events for each parameter"
