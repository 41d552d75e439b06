"""Judge an adapter's sample against the depth of its test, by the built-in models' thresholds."""

from collections.abc import Iterator

import numpy as np

from tohm_models._breaks.inputs.columns import Split
from tohm_models._breaks.scan.adapted.robust import SandwichedSubtests, information_shares
from tohm_models._breaks.scan.adapted.scores import AdaptedScores
from tohm_models._breaks.scan.checks import judge
from tohm_models._breaks.scan.checks.measure import unequal_variance, variance_values
from tohm_models._breaks.scan.subtests.base import Subtests
from tohm_models._inference.protocol import CheckLevel, DiagnosticValues, Findings
from tohm_models._numerics.arrays import TINY, spread_indices
from tohm_models._numerics.whiten import CollinearError
from tohm_models._regression.adapters.counts import Counts
from tohm_models._regression.null_model.adapted import AdaptedNull
from tohm_models._typing import Array

# The likelihood ratio of a change of level, where the regime's evidence survives it, and where it does not.
_PLAIN_LEVEL = 3.84
_FAINT_LEVEL = 1.0
_LEAST_RATE = 1e-6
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
    if process is not None:
        warnings += tuple(_level_warnings(subtests, judge.best_point(subtests, process), depth))
        if isinstance(subtests, SandwichedSubtests) and len(subtests.sandwich.ways) > 1:
            rows = subtests.score_rows(judge.best_point(subtests, process))
            warnings += tuple(judge.cancelling_warnings(sandwich, rows))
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
    columns = term.columns(usable[spread_indices(len(usable), _LOOKED_AT)])
    shares = information_shares(null, columns, (null.bread if subtests.sandwich else null.variance).weights)
    even = (term.size + 2) / (3 * term.size)  # the sum of squared shares, times the rows, if all count alike
    values = DiagnosticValues()
    skewness = null.adapter.skewness(null.basis, null.maximum.x)
    if skewness is not None:
        values["effective_events"] = even / max(float(((shares * skewness) ** 2).sum(axis=1).max()), TINY)
    if (sandwich := subtests.sandwich) is not None:
        concentration = max((way.per_period(shares) ** 2).sum(axis=1).max() for way in sandwich.ways)
        concentration *= max(2 * (sandwich.maxlags + 1) / 3, 1)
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
    # Positive counts are a truncated Poisson's, whatever the inflation.
    counted = adapter.y > 0
    rate = np.maximum(np.exp(adapter.linear(design, params))[counted], _LEAST_RATE)
    mean = rate / -np.expm1(-rate)
    variance = mean * (1 + rate - mean)
    weights = np.zeros(len(counted))
    weights[counted] = variance
    shares = information_shares(null, columns, weights)[0, counted]
    squares = (adapter.y[counted] - mean) ** 2 / variance
    return variance_values(unequal_variance(squares, shares / shares.sum(), variance**-0.5, False))


def _level_warnings(
    subtests: Subtests[AdaptedNull, AdaptedScores], point: int, depth: CheckLevel
) -> Iterator[str]:
    """Warn where a regime that cannot change the level may owe its evidence to a change of level."""
    null = subtests.null
    term = subtests.projection.term
    if not (null.adapter.has_own_level and isinstance(term, Split)) or depth.c <= depth.c_5pct * (1 + 1e-9):
        return
    changes = term.columns([point])[0]
    step = 1.0 * (term.x > term.grid[point])
    try:
        regime, level, both = (
            null.fit_with(np.column_stack([null.data.design, *columns])).deviance
            for columns in (changes, [step], [step, *changes])
        )
    except (CollinearError, RuntimeError):  # the level does change
        return
    if regime - both > (_PLAIN_LEVEL if level - both > depth.c_5pct else _FAINT_LEVEL):
        yield (
            "This model has no intercept to switch, so a break variable that moves the outcome by itself "
            "passes for a change in the coefficients, and here it may. Give it a flexible term of its own in "
            "the model, such as bs(x, df=6)."
        )
