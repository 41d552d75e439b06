"""Find the columns that lie in the span of the response's past, though they are no copies of them.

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
_FEWEST_MOVES = 6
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
        # A sticky series mostly stays put, and any weights would fit those rows. So judge by the others.
        moves = np.abs(target - np.median(target)) > _ROUNDING * np.ptp(values)
        if moves[most:].sum() < _FEWEST_MOVES:
            continue
        spread = _typical((target - np.median(target))[moves])
        if _misfit(past, target, moves, refits=0)[1] >= _UNRELATED * spread:
            continue
        surprise = _surprise(values, moves)
        if surprise <= _ROUNDING * np.ptp(values) or spread <= _SMOOTH * surprise:
            continue
        if _misfit(past, target, moves)[1] > _EXACT * surprise:
            continue
        for count in range(1, most + 1):
            weights, misfit = _misfit(_past(y[rows], count), target, moves)
            # A regressor that explains y well is predicted by y too, but only up to y's errors.
            carried = _typical((_past(residuals[rows], count) @ weights)[moves[count:]])
            tolerance = _EXACT * min(surprise, carried)
            if misfit < tolerance:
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
    return bool(
        _surprise(values, np.ones(len(values), dtype=bool)) > _SMOOTH * np.abs(np.diff(values)).mean()
    )


def _surprise(values: Array, moves: Array) -> float:
    """Return the typical part of a value that its own past does not predict."""
    return _misfit(_past(values, _most_lags(len(values))), values, moves, refits=0)[1]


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


def _misfit(past: Array, target: Array, moves: Array, refits: int = _REFITS) -> tuple[Array, float]:
    """Project a series on a past, over the rows that fit best. Return the weights and a typical miss."""
    design = np.column_stack([past - past.mean(), np.full(len(past), past.std())])
    target, moves = target[past.shape[1] :] - target.mean(), moves[past.shape[1] :]
    kept = np.ones(len(target), dtype=bool)
    for _ in range(refits + 1):
        gram = design[kept].T @ design[kept]
        ridge = 1e-14 * np.trace(gram) + TINY
        weights = np.linalg.solve(gram + ridge * np.eye(len(gram)), target[kept] @ design[kept])
        misfit = np.abs(target - design @ weights)
        kept = misfit <= np.quantile(misfit[moves], _CLEAN_SHARE)
    return weights[:-1], _typical(misfit[moves])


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
