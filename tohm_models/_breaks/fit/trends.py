"""Which regressors are the break variable in other units, and which bend its trend."""

import numpy as np
from scipy import optimize

from tohm_models._typing import Array

_EXACT = 1e-6  # a relative residual that only rounding explains
_NEARLY = 5e-3
_DISTINCT = 1e-9  # the squared sine of the angle between two columns that are not the same
_SMOOTH = 5e-3  # the error of interpolating a value from its neighbours, over the change between them
_NEIGHBOURS = (-2, -1, 1, 2)
_LEAST_CROSSINGS = 4  # of its mean by a season: two whole cycles


def straight_columns(exog: Array, x: Array, tolerance: float = _EXACT) -> Array:
    """Return the slope in x of each column that is a straight line in x, and zero for the others."""
    x = x - x.mean()
    columns = exog - exog.mean(axis=0)
    slopes = x @ columns / (x @ x)
    residuals = np.linalg.norm(columns - np.outer(x, slopes), axis=0)
    straight = (residuals < tolerance * np.linalg.norm(columns, axis=0)) & (np.ptp(exog, axis=0) > 0)
    return np.where(straight, slopes, 0.0)


def trend_columns(exog: Array, x: Array) -> Array:
    """Return the same; where none is exact, a count of months may stand for their dates."""
    exact = straight_columns(exog, x)
    return exact if exact.any() else straight_columns(exog, x, _NEARLY)


def has_other_trend(exog: Array, x: Array) -> bool:
    """Tell whether a column only rises, or only falls, with x, in more than the one step of a dummy."""
    steps = np.diff(exog[np.argsort(x, kind="stable")], axis=0)
    is_monotone = (steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)
    return bool((is_monotone & (np.count_nonzero(steps, axis=0) > 1)).any())


def bending_columns(exog: Array, x: Array, built_from_x: Array) -> Array:
    """Mark the curves in x and the products with x, which leave the regression no single slope.

    Dummies and sine waves shift the level about the trend, and leave it its slope.
    """
    two_valued = ((exog == exog.min(axis=0)) | (exog == exog.max(axis=0))).all(axis=0)
    candidates = np.flatnonzero(~two_valued & (straight_columns(exog, x) == 0))
    bending = np.zeros(exog.shape[1], dtype=bool)
    if not len(candidates):
        return bending
    bending[candidates] = _are_products(exog, x, candidates)
    points, firsts, which = np.unique(x, return_index=True, return_inverse=True)
    for j in candidates:
        values = exog[firsts, j]
        follows_x = np.abs(values[which] - exog[:, j]).max() <= _EXACT * np.ptp(exog[:, j])
        if built_from_x[j] or (follows_x and _is_curve(points, values)):
            bending[j] |= not (follows_x and _is_wave(points, values))
    return bending


def _are_products(exog: Array, x: Array, candidates: Array) -> Array:
    """Tell which candidates are another regressor times a straight line in x."""
    plain = exog / np.linalg.norm(exog, axis=0)
    tilted = plain * (x - x.mean())[:, None]
    tilted -= plain * (plain * tilted).sum(axis=0)
    tilted /= np.maximum(np.linalg.norm(tilted, axis=0), _EXACT * x.std())
    columns = plain[:, candidates]
    alike = (plain.T @ columns) ** 2
    unexplained = 1 - alike - (tilted.T @ columns) ** 2
    return ((unexplained < _EXACT**2) & (1 - alike > _DISTINCT)).any(axis=0)


def _is_curve(points: Array, values: Array) -> bool:
    """Tell whether cubics through its neighbours give most values, as they do not where there is noise."""
    inner = np.arange(2, len(points) - 2)
    if not len(inner):
        return True
    errors = values[inner].copy()
    for k in _NEIGHBOURS:
        others = [points[inner + m] for m in _NEIGHBOURS if m != k]
        weights = np.prod([(points[inner] - other) / (points[inner + k] - other) for other in others], axis=0)
        errors -= weights * values[inner + k]
    changes = np.abs(values[inner + 1] - values[inner - 1])
    moving = changes > 0
    return bool(moving.any() and np.median(np.abs(errors[moving]) / changes[moving]) < _SMOOTH)


def _is_wave(points: Array, values: Array) -> bool:
    """Tell whether the values are exactly a sine wave of at least two cycles."""
    above = values > (values.max() + values.min()) / 2
    crossings = ((points[1:] + points[:-1]) / 2)[above[1:] != above[:-1]]
    if len(crossings) < _LEAST_CROSSINGS:
        return False
    position = (points - crossings[0]) / (crossings[-1] - crossings[0])
    scaled = (values - values.mean()) / np.linalg.norm(values - values.mean())

    def residuals(frequency: Array) -> Array:
        phase = frequency[0] * position
        wave = np.column_stack([np.ones(len(phase)), np.sin(phase), np.cos(phase)])
        return scaled - wave @ np.linalg.lstsq(wave, scaled, rcond=None)[0]

    best = optimize.least_squares(residuals, [np.pi * (len(crossings) - 1)], method="lm", xtol=1e-14)
    return bool(np.linalg.norm(best.fun) < _EXACT)
