"""Judge a test under AR errors: its limit, and the innovations that the break leaves."""

from dataclasses import replace

import numpy as np
from scipy import signal, stats

from tohm_models._breaks.problem import BreakProblem
from tohm_models._breaks.scan.checks import judge as checks
from tohm_models._breaks.scan.checks import measure as symptoms
from tohm_models._breaks.scan.subtests.ar import ARSubtests
from tohm_models._inference.protocol import CheckLevel, DiagnosticValues, Findings
from tohm_models._numerics.arrays import TINY
from tohm_models._regression.series import sieve as autoregression
from tohm_models._typing import Array

# In rows times the share of a shock that dies away in each.
_ENOUGH_REVERSION = 50  # for each unit of the statistic
_LITTLE_REVERSION = 30
_MORE_LAGS = 4  # that the check for remaining autocorrelation tries,
_ROWS_PER_LAG = 10  # if there are so many rows for each
_CHANCE = 0.002  # that a well-specified model fails it
_WITHOUT_AR = "Leave ar out, and test with cov_type='HAC'."


def check(problem: BreakProblem, subtests: ARSubtests, process: Array | None, depth: CheckLevel) -> Findings:
    """Measure the design and, if there is a process, the innovations at its peak."""
    values = symptoms.of_design(subtests.data, subtests.projection, None)
    warnings = list(problem.gap_warnings)
    phi = subtests.phi
    if process is not None:
        point = checks.best_point(subtests, process)
        phi = subtests.fits.phi[0, point]
        found, remaining = _of_innovations(subtests, point, phi)
        values |= found
        warnings += checks.variance_warnings(
            found, depth, f"AR errors need innovations of one variance. {_WITHOUT_AR}"
        )
        warnings += checks.tail_warnings(found, depth, _WITHOUT_AR)
        warnings += checks.variance_warnings(
            {"variance_ratio": remaining}, depth, f"Autocorrelation remains with ar={len(phi)}: raise ar."
        )
        if remaining > 1:
            values["variance_ratio"] = remaining * found.get("variance_ratio", 1.0)
    rows = subtests.series.rows
    is_short = rows * min(1 - subtests.phi.sum(), 1) < _ENOUGH_REVERSION * depth.c
    is_persistent = phi.sum() > 0.5 and rows * (1 - phi.sum()) < _LITTLE_REVERSION
    clause = "the series is too short, for its persistence, to take the errors' AR coefficients as known"
    return Findings(
        values,
        poor_limit=(clause,) if is_short else (),
        unless_bootstrapped=(checks.PERSISTENT,) if is_persistent else (),
        warnings=tuple(warnings),
    )


def _of_innovations(subtests: ARSubtests, point: int, phi: Array) -> tuple[DiagnosticValues, float]:
    """Return the symptoms of unequal variances and heavy tails, and the effect of remaining lags."""
    series = subtests.series
    null = subtests.projection.null
    columns = np.vstack([null.basis.T, subtests.projection.directions([point])[0]])
    basis = np.linalg.qr(series.whiten(phi, columns).T)[0]
    innovations = series.whiten(phi, null.residuals)
    added = basis[:, null.basis.shape[1] :]
    along = added @ (innovations @ added)
    if not along.any():
        return {}, 1.0
    along /= np.linalg.norm(along)
    left = replace(null, basis=basis, residuals=innovations - basis @ (innovations @ basis))
    remaining = _remaining_lags(series.in_time(left.residuals), series.in_time(along), series.order)
    return symptoms.of_fit(subtests.data, left, along, None, None), remaining


def _remaining_lags(innovations: Array, along: Array, order: int) -> float:
    """Return the score's variance under the innovations' own autoregression, if that is plain, over one."""
    more = min(_MORE_LAGS, len(innovations) // _ROWS_PER_LAG - order)
    if more < 1:
        return 1.0
    lags = order + more
    coefficients, variance = autoregression.least_squares(innovations, lags)
    share = max(float(variance / np.mean(innovations[lags:] ** 2)), TINY)
    if stats.chi2.sf(-(len(innovations) - 2 * lags) * np.log(share), more) > _CHANCE:
        return 1.0
    whitening = autoregression.polynomial(autoregression.damped(coefficients, 1.0))
    return max(share * float((signal.lfilter([1], whitening, along[::-1]) ** 2).sum()), 1.0)
