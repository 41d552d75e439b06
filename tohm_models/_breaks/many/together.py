"""Least squares of many complete series on one design, which share one scan and one null law."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import interpolate, special

from tohm_models._base.problem import ScanOptions
from tohm_models._breaks.inputs.kinds import Variance
from tohm_models._breaks.scan.scan import BreakScan, ScanPlan
from tohm_models._inference.default_grid import DefaultGrid
from tohm_models._inference.search_bound import SearchBound
from tohm_models._numerics.arrays import PER_BATCH, TINY, blocks
from tohm_models._numerics.quadrature import subdivide
from tohm_models._typing import Array

_KNOTS = 60
_LONG_GRID = 5000
_CHANCE = 0.002  # that a sound series fails each check
_MATTERS = 1.2  # times the variance that the model assumes
_CHECKS = (
    "Its residuals are autocorrelated. Use ar=1.",
    "Its residuals are larger where the break is decided. Use cov_type='HC3'.",
    "Its residuals have heavy tails. Use cov_type='HC0'.",
    "Its chi-square refutes the given errors. Use weights=1 / errors**2.",
)


def can_share(model: Any, options: dict[str, Any]) -> bool:
    """Tell whether every response has the same null law, and the user left the method to us."""
    inputs = model._problem.inputs
    is_plain = inputs.family.least_squares and inputs.cov_type == "nonrobust" and not inputs.ar
    is_single = inputs.n_breaks == 1 and not (
        inputs.kind.is_partly_tested or isinstance(inputs.kind, Variance)
    )
    return is_plain and is_single and not options


def scan_together(model: Any, responses: Array) -> pd.DataFrame:
    """Test each row of `responses`. One that leaves no residuals gets no p-value."""
    problem = model._problem
    grid = model._default_grid
    if problem.inputs.kind.smooth and 1 < len(grid.points) < _LONG_GRID:  # in place of a climb to each peak
        grid = DefaultGrid(subdivide(grid.points, 4))
    scan = ScanPlan(problem, ScanOptions()).along(grid.points, grid.distance)
    data = scan.subtests.data
    statistics, points, failures = [], [], []
    for part in blocks(
        len(responses), problem.inputs.kind.size * max(len(data.y), len(grid.points)), PER_BATCH
    ):
        weighted = (responses[part][:, data.source] - data.offset) * np.sqrt(data.weights)
        with np.errstate(all="ignore"):
            heights = np.where(scan.grid.usable, scan.law.fold(scan.subtests.scan(weighted)), -np.inf)
            best = heights.argmax(axis=1)
            is_noisy, failed = _check(scan, weighted, best)
        statistics.append(np.where(is_noisy, heights.max(axis=1), np.nan))
        points.append(best)
        failures.append(failed)
    statistic = np.concatenate(statistics)
    notes = [" ".join(np.compress(failed, _CHECKS)) if failed.any() else "" for failed in np.vstack(failures)]
    theta = problem.inputs.theta_axis.to_labels(grid.points, observed=not scan.grid.smooth)[
        np.concatenate(points)
    ]
    return pd.DataFrame(
        {"theta": theta, "statistic": statistic, "pvalue": _pvalues(scan, statistic), "note": notes}
    )


def _pvalues(scan: BreakScan, statistics: Array) -> Array:
    """Read the formula off a table: its trials factor varies slowly."""
    law = scan.law
    bound = SearchBound(scan.grid, law, scan.geometry)
    found = np.unique(statistics[np.isfinite(statistics)])
    knots = found if len(found) <= _KNOTS else np.unique(np.geomspace(max(found[0], 1e-3), found[-1], _KNOTS))
    if not len(knots):
        return statistics
    trials = np.array([bound.log_tail(c) for c in knots]) - law.log_tail(knots)
    read = interpolate.PchipInterpolator(knots, trials) if len(knots) > 1 else np.poly1d(trials)
    known = np.nan_to_num(statistics, nan=knots[0])
    log_pvalues = np.minimum(read(np.clip(known, knots[0], knots[-1])) + law.log_tail(known), 0)
    return np.where(np.isnan(statistics), np.nan, np.exp(log_pvalues))


def _check(scan: BreakScan, weighted: Array, best: Array) -> tuple[Array, Array]:
    """Mark the series that have noise, and those that fail each check on what their best break leaves."""
    projection = scan.subtests.projection
    problem = scan.problem
    rows = weighted.shape[1]
    residuals = projection.null.project(weighted)
    points, which = np.unique(best, return_inverse=True)
    directions = projection.directions(points)[which]
    explained = np.einsum("sk,skn->sn", np.einsum("skn,sn->sk", directions, residuals), directions)
    left = residuals - explained
    totals = (left**2).sum(axis=1)
    is_noisy = totals > 1e-12 * (residuals**2).sum(axis=1) + 1e-26 * (weighted**2).sum(axis=1)
    df = rows - projection.null.rank - projection.term.size
    plain = -special.ndtri(_CHANCE)

    ordered = left[:, np.argsort(problem.sorted_periods, kind="stable")]
    is_series = problem.sorted_periods.max() + 1 == rows
    correlation = (ordered[:, 1:] * ordered[:, :-1]).sum(axis=1) / totals * is_series
    is_serial = (correlation > plain / np.sqrt(rows)) & (1 + 2 * correlation > _MATTERS)
    squares = left**2 / totals[:, None] * rows
    shares = explained**2 / ((explained**2).sum(axis=1, keepdims=True) + TINY)
    kurtosis = (squares**2).mean(axis=1)
    shape = 1 / (np.maximum(kurtosis - 1, 2) * (shares**2).sum(axis=1))
    ratio = (shares * squares).sum(axis=1)
    is_unequal = (special.gammaincc(shape, shape * ratio) < _CHANCE) & (ratio > _MATTERS)
    is_heavy = (kurtosis - 3 > 2 * plain * np.sqrt(24 / rows)) & (
        (kurtosis - 3) * (shares**2).sum(axis=1) > 0.02
    )
    misfits = problem.inputs.has_known_errors & (special.chdtrc(df, totals) < _CHANCE)
    return is_noisy, np.column_stack([is_serial, is_unequal, is_heavy, misfits])
