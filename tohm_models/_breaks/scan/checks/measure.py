"""What the design and the residuals say about a regression test's assumptions."""

from dataclasses import replace

import numpy as np
from scipy import signal, sparse, special

from tohm_models._breaks.scan.scores.efficient import EfficientScores
from tohm_models._breaks.scan.scores.geometry import orthonormal
from tohm_models._inference.protocol import DiagnosticValues
from tohm_models._numerics.arrays import spread_indices
from tohm_models._numerics.whiten import CollinearError
from tohm_models._regression.covariance.sandwich import Sandwich
from tohm_models._regression.data import RegressionData
from tohm_models._regression.null import RegressionFit, fit_null
from tohm_models._regression.series import sieve as autoregression
from tohm_models._typing import Array

# How often a well-specified model may show each symptom plainly, and faintly.
_CHANCES = np.array([0.002, 0.05])
_KURTOSIS_ERRORS = 5  # standard errors
_NO_VARIATION = 1e-20  # between periods, as where each has a dummy
_MOST_LAGS = 200
_MOSTLY_BETWEEN = 0.9  # of a score's weights, the share that is constant within periods
_MANY_ROWS = 200_000  # from here, only the two ends of the search are looked at


def of_design(
    data: RegressionData, projection: EfficientScores, sandwich: Sandwich | None
) -> DiagnosticValues:
    """Return how few observations carry the weakest of a spread of sub-tests."""
    term = projection.term
    usable = np.flatnonzero(projection.usable)
    skewness = _skewness(data, projection.null)
    even = term.size * (term.size + 2) / 3  # the sum of squared shares, times the rows, if all count alike
    events = []
    rows = []
    looked_at = 7 if len(data.y) < _MANY_ROWS else 2
    if skewness is None and sandwich is None:
        looked_at = 0
    for point in usable[spread_indices(len(usable), looked_at)]:
        directions = projection.directions([point])
        shares = np.einsum("qn,qn->n", directions[0], directions[0])
        if skewness is not None:
            score_skewness = np.abs((directions[0] ** 2 * directions[0]) @ skewness).max()
            events.append((even / ((shares * skewness) ** 2).sum(), score_skewness))
        if sandwich is not None:
            rows += [even / term.size / _concentration(directions, shares, way) for way in sandwich.ways]
    values = DiagnosticValues()
    if events:
        values["effective_events"], values["score_skewness"] = map(float, min(events))
    if rows:
        values["effective_rows"] = float(min(rows))
    if not term.smooth:
        ends = np.searchsorted(data.x, term.grid[usable[[0, -1]]], side="right")
        before = np.append(0, np.cumsum(data.counts))[ends]
        values["smallest_regime"] = float(min(before[0], data.counts.sum() - before[1]))
    return values


def _concentration(directions: Array, shares: Array, sandwich: Sandwich) -> float:
    """Return the sum of the independent units' squared shares in a sub-test."""
    concentration = shares @ shares
    apart = sandwich.per_period(shares)
    if len(apart) < len(shares):
        # Rows of one cluster or period may move together or apart; the worse case counts.
        together = (orthonormal(sandwich.per_period(directions))[0] ** 2).sum(axis=0)
        concentration = max(together @ together, apart @ apart)
    return float(concentration) * max(2 * (sandwich.maxlags + 1) / 3, 1)


def _skewness(data: RegressionData, fit: RegressionFit) -> Array | None:
    return data.family.skewness(fit.linear, data.weights, fit.dispersion)


def of_residuals(
    data: RegressionData,
    projection: EfficientScores,
    sandwich: Sandwich | None,
    point: int,
    time: Array | None,
) -> DiagnosticValues:
    """Check the variance that the sub-test at `point` assumes against the residuals that it leaves."""
    null = projection.null
    directions = projection.directions([point])[0]
    scores = directions @ null.residuals
    if not scores.any() or len(data.y) < null.rank + len(scores) + 3:
        return {}
    explained = scores @ directions
    along = explained / np.linalg.norm(scores)
    left = replace(null, residuals=null.residuals - explained)
    values = of_fit(data, left, along, sandwich, time, np.einsum("qn,qn->n", directions, directions))
    if not values or data.family.least_squares:
        return values
    # A large effect changes a GLM's variances too, which the linearised residuals miss.
    design = np.hstack([data.basis, projection.term.columns([point])[0].T])
    try:
        refit = fit_null(replace(data, design=design))
    except (RuntimeError, CollinearError):
        return values
    return of_fit(data, refit, along, sandwich, time)


def whitened_ratio(projection: EfficientScores, point: int, time: Array) -> float:
    """Return a lower bound, near enough, on the likelihood ratio at `point` if the errors are AR(1)."""
    order = np.argsort(time)
    residuals = projection.null.residuals[order]
    directions = projection.directions([point])[0][:, order]
    left = residuals - directions @ residuals @ directions
    without, with_break = autoregression.least_squares(np.array([residuals, left]), 1)[1]
    return len(residuals) * float(np.log(without / max(with_break, 1e-15 * without)))


def of_fit(
    data: RegressionData,
    fit: RegressionFit,
    along: Array,
    sandwich: Sandwich | None,
    time: Array | None,
    added_leverage: Array | float = 0.0,
) -> DiagnosticValues:
    """Check the variance of the score `along` a unit vector against a fit's residuals."""
    residuals = fit.residuals / np.sqrt(np.maximum(1 - fit.leverage - added_leverage, 1e-9))
    ratios = np.ones(2)
    values = DiagnosticValues()
    if sandwich is None:
        skewness = _skewness(data, fit)
        squares = residuals**2
        ratios = unequal_variance(squares, along**2, skewness, data.estimated_dispersion)
        excess = len(squares) * (squares @ squares) / squares.sum() ** 2 - 3
        if skewness is None and excess > _KURTOSIS_ERRORS * np.sqrt(24 / len(residuals)):
            values["score_kurtosis"] = float(excess * (along**2 @ along**2))
    ways = [None] if sandwich is None else [way.groups for way in sandwich.ways]
    if sandwich is not None and sandwich.time is not None:
        ratios *= _autocorrelation(residuals, along, sandwich.time, sandwich.maxlags)
    elif time is not None:
        # What either way of clustering allows for is no fault.
        by_way = [_common_shocks(residuals, along, time, groups) for groups in ways]
        shocks = np.min(by_way, axis=0)
        lasting = np.max(
            [_autocorrelation_between(residuals, along, time, groups) for groups in ways], axis=0
        )
        if len(ways) > 1:  # a unit's own errors may last, so only the share that is common to units counts
            lasting = 1 + (lasting - 1) * (1 - 1 / np.max(by_way, axis=0))
        ratios *= shocks * lasting
        if shocks[1] > 1:
            values["common_shock_ratio"] = float(shocks[1])
    if data.effects is not None and (sandwich is None or sandwich.time is None):
        for labels in (data.effects.groups, data.effects.others):
            # Residuals sum to zero in each unit, but its lasting errors still move the score together.
            if labels.any() and (
                time is None or len(np.unique(labels + 1j * time)) > max(labels.max(), time.max()) + 1
            ):
                by_way = [_comovement(residuals * along, labels, groups) for groups in ways]
                ratios = np.maximum(ratios, np.min(by_way, axis=0))
    return values | variance_values(ratios)


def variance_values(ratios: Array) -> DiagnosticValues:
    """Name the ratios of variances that show plainly, and faintly."""
    values = DiagnosticValues()
    if ratios[0] > 1:
        values["variance_ratio"] = float(ratios[0])
    if ratios[1] > 1:
        values["suspected_variance_ratio"] = float(ratios[1])
    return values


def unequal_variance(squares: Array, shares: Array, skewness: Array | None, estimated: bool) -> Array:
    """Return the score's variance over the model's, where that shows plainly, and faintly; else one."""
    # Few events make squared residuals noisier than a chi-square's.
    noise = 2 + (0 if skewness is None else 1.5 * np.minimum(skewness**2, 1e12))
    if estimated:
        squares = squares / squares.mean()
        noise = np.maximum(noise, squares @ squares / len(squares) - 1)
    ratio = float(shares @ squares)
    shape = 1 / (shares**2 * noise).sum()
    return np.where(special.gammaincc(shape, shape * ratio) < _CHANCES, ratio, 1.0)


def _period_sums(values: Array, time: Array) -> Array:
    """Sum within periods, keeping the variance of independent rows."""
    sums = np.bincount(time, values)
    return sums if len(sums) == len(time) else sums / np.sqrt(np.bincount(time))


def _common_shocks(residuals: Array, along: Array, time: Array, groups: Array | None) -> Array:
    """Return the score's variance where a period's units move together, over that where they do not."""
    if time.max() + 1 == len(time):
        return np.ones(2)
    between = (_period_sums(along, time) ** 2).sum()
    of_levels = 1 + between * (_comovement(residuals / np.sqrt(np.bincount(time))[time], time, groups) - 1)
    # A shock may also move a slope, or only some units. The scores themselves show that.
    return (
        of_levels
        if between > _MOSTLY_BETWEEN
        else np.maximum(of_levels, _comovement(residuals * along, time, groups))
    )


def _comovement(values: Array, time: Array, groups: Array | None) -> Array:
    """Return the variance of the periods' sums over that of their parts, as `unequal_variance` does."""
    if groups is None:
        own = np.bincount(time, values**2)
        total, noise = own.sum(), own @ own
    else:  # a cluster's own dependence makes the periods' sums noisier
        parts = sparse.csr_array((values, (groups, time)))
        total = (parts.data**2).sum()
        pairs = parts.T @ parts if parts.shape[1] < parts.shape[0] else parts @ parts.T
        noise = (pairs.data**2).sum() - (np.ravel(parts.multiply(parts).sum(axis=1)) ** 2).sum()
    if not noise > _NO_VARIATION * total**2:  # each period lies in one cluster
        return np.ones(2)
    ratio = (np.bincount(time, values) ** 2).sum() / total
    shape = total**2 / (2 * noise)
    return np.where(special.gammaincc(shape, shape * ratio) < _CHANCES, max(ratio, 1), 1.0)


def _autocorrelation_between(residuals: Array, along: Array, time: Array, groups: Array | None) -> Array:
    """Return the effect of autocorrelation between periods, or between clusters of whole periods."""
    if groups is not None:
        group_of = np.zeros(time.max() + 1, dtype=groups.dtype)
        group_of[time] = groups
        runs = np.cumsum(np.diff(group_of, prepend=group_of[0]) != 0)
        if (group_of[time] != groups).any() or runs[-1] > groups.max():
            return np.ones(2)
        time = runs[time]
    return _autocorrelation(residuals, along, time, 0)


def _autocorrelation(residuals: Array, along: Array, time: Array, maxlags: int) -> Array:
    """Return the score's variance under AR(1) residuals, over what Bartlett's weights recover of it."""
    centred = _period_sums(residuals - residuals.mean(), time)
    if centred @ centred <= _NO_VARIATION * (residuals @ residuals):
        return np.ones(2)
    rho = centred[1:] @ centred[:-1] / (centred @ centred)
    shown = special.ndtr(-rho * np.sqrt(len(centred))) < _CHANCES
    if not shown.any():
        return np.ones(2)
    along = _period_sums(along, time)
    whole = 1 + 2 * along @ (signal.lfilter([1], [1, -rho], along) - along)
    seen = 1.0
    for lag in range(1, min(maxlags, _MOST_LAGS) + 1):
        seen += 2 * (1 - lag / (maxlags + 1)) * rho**lag * (along[lag:] @ along[:-lag])
    return np.where(shown, max(whole / seen, 1.0), 1.0)
