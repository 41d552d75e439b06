"""Find the columns that earlier responses determine, though they are no copies of them.

Such are a lag that was centred, scaled or rounded, a lagged difference or moving average, and the lagged
level beside a differenced response. All arrays here are in order of time.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tohm_models._numerics.arrays import TINY
from tohm_models._regression.series.lags import Lag, link
from tohm_models._typing import Array

_STRETCH = 250  # rows that are examined
_MOST_LAGS = 24
_ROWS_PER_LAG = 8
_FEWEST_ROWS = 16
_CLEAN_SHARE = 0.7  # of the rows; gaps, and the first rows of a panel's units, follow no rule
_REFITS = 3
_EXACT = 0.05  # a misfit, over what the column's own past leaves, and over the errors that it would carry
_UNRELATED = 0.8  # a first misfit, over the column's spread
_NEGLIGIBLE = 0.02  # a weight, over the largest
_ROUNDING = 1e-9
_SMOOTH = 0.25  # a column's steps in the order of the last response, over those in time


def find_filter(column: Array, y: Array, residuals: Array, order: Array) -> Lag | None:
    """Return the linear filter of past responses that a column is, if any. `order` sorts the rows in time."""
    rows = _stretch(order)
    if len(rows) < _FEWEST_ROWS:
        return None
    most = _most_lags(len(rows))
    values = column[rows]
    if not np.diff(values, 2).any():
        return None
    past = _past(y[rows], most)
    for is_sum in (False, True):
        target = np.diff(values, prepend=values[0]) if is_sum else values
        # This also passes over a column that is mostly one value, which weights of zero would fit.
        spread = _typical(target - np.median(target))
        if _typical(_fit(past, target[most:], refits=0)[1]) >= _UNRELATED * spread:
            continue
        surprise = _surprise(values)
        if surprise <= _ROUNDING * np.ptp(values) or spread <= _SMOOTH * surprise:
            continue
        if _typical(_fit(past, target[most:])[1]) > _EXACT * surprise:
            continue
        for count in range(1, most + 1):
            weights, misfit = _fit(_past(y[rows], count), target[count:])
            # A regressor that explains y well is predicted by y too, but only up to y's errors.
            tolerance = _EXACT * min(surprise, _typical(_past(residuals[rows], count) @ weights))
            if _typical(misfit) < tolerance:
                return _as_lag(column, y, order, weights, tolerance / _EXACT, is_sum=is_sum)
    return None


def follows_last_response(column: Array, y: Array, order: Array) -> bool:
    """Tell whether a column is some smooth function of the last response, such as its logarithm."""
    rows = _stretch(order)
    if len(rows) < _FEWEST_ROWS:
        return False
    values = column[rows[1:]]
    steps = np.abs(np.diff(values[np.argsort(y[rows[:-1]], kind="stable")]))
    return bool(
        np.quantile(steps, _CLEAN_SHARE) < _SMOOTH * np.quantile(np.abs(np.diff(values)), _CLEAN_SHARE)
        and steps.mean() < 2 * _SMOOTH * np.abs(np.diff(values)).mean()
        and _is_erratic(values)
    )


def _is_erratic(values: Array) -> bool:
    """Tell noise from a trend, a season or a dummy, which the response may follow as closely."""
    return bool(_surprise(values) > _SMOOTH * np.abs(np.diff(values)).mean())


def _surprise(values: Array) -> float:
    """Return the typical part of a value that its own past does not predict."""
    most = _most_lags(len(values))
    return _typical(_fit(_past(values, most), values[most:], refits=0)[1])


def _most_lags(rows: int) -> int:
    return min(rows // _ROWS_PER_LAG, _MOST_LAGS)


def _stretch(order: Array) -> Array:
    start = max((len(order) - _STRETCH) // 2, 0)
    return order[start : start + _STRETCH]


def _past(values: Array, count: int) -> Array:
    """Return, for each row from the `count`-th on, the values one to `count` rows earlier."""
    return sliding_window_view(values[:-1], count)[:, ::-1]


def _typical(values: Array) -> float:
    return float(np.sort(np.abs(values))[len(values) // 2])


def _fit(past: Array, target: Array, refits: int = _REFITS) -> tuple[Array, Array]:
    """Return weights and residuals, from least squares with a constant on the rows that fit best."""
    design = np.column_stack([past - past.mean(), np.full(len(past), past.std())])
    target = target - target.mean()
    kept = np.arange(len(target))
    for _ in range(refits + 1):
        gram = design[kept].T @ design[kept]
        ridge = 1e-14 * np.trace(gram) + TINY
        weights = np.linalg.solve(gram + ridge * np.eye(len(gram)), target[kept] @ design[kept])
        misfit = target - design @ weights
        kept = np.argsort(np.abs(misfit))[: int(_CLEAN_SHARE * len(target))]
    return weights[:-1], misfit


def _as_lag(column: Array, y: Array, order: Array, weights: Array, noise: float, *, is_sum: bool) -> Lag:
    """Link the rows that follow the filter to within a share of the `noise`."""
    count = len(weights)
    values = column[order]
    target = np.diff(values, prepend=values[0]) if is_sum else values
    reach = np.flatnonzero(np.abs(weights) > _NEGLIGIBLE * np.abs(weights).max())
    misfit = target[count:] - _past(y[order], count) @ weights
    strays = np.flatnonzero(np.abs(misfit - np.median(misfit)) > _SMOOTH * noise) + count
    places = np.setdiff1d(np.arange(1, len(order)), strays)

    def back(periods: int) -> Array:
        later = places[places >= periods]
        return link(order[later], order[later - periods], len(order))

    kept = {int(j) + 1: float(weights[j]) for j in reach}
    return Lag(
        kept, sum(weight * back(periods) for periods, weight in kept.items()), back(1) if is_sum else None
    )
