"""Judge an adapter's sample against the depth of its test, by the built-in models' thresholds."""

import numpy as np

from tohm_models._breaks.scan.adapted.robust import information_shares
from tohm_models._breaks.scan.adapted.scores import AdaptedScores
from tohm_models._breaks.scan.checks import judge
from tohm_models._breaks.scan.checks.measure import unequal_variance, variance_values
from tohm_models._breaks.scan.subtests.base import Subtests
from tohm_models._inference.protocol import CheckLevel, DiagnosticValues, Findings
from tohm_models._numerics.arrays import TINY, spread_indices
from tohm_models._regression.adapters.counts import Counts
from tohm_models._regression.null_model.adapted import AdaptedNull
from tohm_models._typing import Array

_LOOKED_AT = 7  # grid points
_SHALLOW = "samples of a wrapped model cannot be steered into the tail"
_OVERDISPERSED = "Use a negative binomial model, or cov_type='HC0'."


def check(
    subtests: Subtests[AdaptedNull, AdaptedScores], process: Array | None, depth: CheckLevel
) -> Findings:
    """Measure the weakest of a spread of the usable sub-tests and, if there is a process, the best fit."""
    sandwich = subtests.sandwich
    values = _of_design(subtests)
    if process is not None and sandwich is None:
        values |= _of_counts(subtests, judge.best_point(subtests, process))
    warnings = (
        *judge.variance_warnings(values, depth, _OVERDISPERSED),
        *(sandwich.warnings if sandwich else ()),
    )
    return Findings(
        values,
        poor_limit=tuple(
            judge.limit_failures(values, subtests, depth, "rows, groups or events for each parameter")
        ),
        poor_bootstrap=tuple(judge.wild_failures(values, sandwich)),
        shallow_bootstrap=_SHALLOW if sandwich is None else judge.shallow_bootstrap(None, sandwich),
        warnings=warnings,
    )


def _of_design(subtests: Subtests[AdaptedNull, AdaptedScores]) -> DiagnosticValues:
    null = subtests.null
    term = subtests.projection.term
    usable = np.flatnonzero(subtests.usable)
    shares = information_shares(
        null, term.columns(usable[spread_indices(len(usable), _LOOKED_AT)]), bool(subtests.sandwich)
    )
    even = (term.size + 2) / (3 * term.size)  # the sum of squared shares, times the rows, if all count alike
    values = DiagnosticValues()
    skewness = null.adapter.skewness(null.basis, null.maximum.x)
    if skewness is not None:
        values["effective_events"] = even / max(float(((shares * skewness) ** 2).sum(axis=1).max()), TINY)
    if (sandwich := subtests.sandwich) is not None:
        concentration = (sandwich.per_period(shares) ** 2).sum(axis=1).max() * max(
            2 * (sandwich.maxlags + 1) / 3, 1
        )
        values["effective_rows"] = float(even / term.size / concentration)
        values["multipliers"] = sandwich.multipliers
    elif (units := null.adapter.independent_units(term.x)) is not None:
        values["effective_rows"] = units / (len(null.maximum.x) + term.size)
    return values


def _of_counts(subtests: Subtests[AdaptedNull, AdaptedScores], point: int) -> DiagnosticValues:
    """Look for overdispersion in an inflated Poisson model, which has no parameter for it."""
    null = subtests.null
    adapter = null.adapter
    if not isinstance(adapter, Counts) or adapter.law != "poisson":
        return {}
    columns = subtests.projection.term.columns([point])
    design = np.vstack([null.basis, columns[0]])
    params, llf = adapter.fit(design)
    if np.isnan(llf):
        return {}
    mean, variance = adapter.poisson_moments(design, params)
    squares = (adapter.y - mean) ** 2 / np.maximum(variance, TINY)
    skewness = adapter.skewness(design, params)
    return variance_values(unequal_variance(squares, information_shares(null, columns)[0], skewness, False))
