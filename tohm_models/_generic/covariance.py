"""The covariance of a user's estimates: that with the scanned parameters held, plus what they add."""

import numpy as np

from tohm_models._generic.likelihood import Likelihood
from tohm_models._generic.ridge import Ridge
from tohm_models._numerics.differences import FLAT, Quadratic, differentiate
from tohm_models._numerics.newton_by_values import Maximum
from tohm_models._typing import Array

_WIDER = (3.0, 9.0)  # times the step, for the differences that check it; a corner may deceive one of them
_AGREEMENT = 0.02  # between the errors from those steps, where the profile has no corner
_SKEW = 0.1  # and what is added for a step of a whole standard error, over which no peak is a parabola
_SCORE_STEP = 0.02  # of a step of the grid
_LEAST_ROWS = 3.0  # behind the variance of a score
_FALLS = (0.1, 6.0)  # of the likelihood ratio one standard error away, where a parabola has 1
_MOST_BEND = 2.0  # the factor by which the error along the ridge may differ from that along its tangent


def covariance_root(
    likelihood: Likelihood, best: Maximum, regular: Array, axes: list[Array]
) -> tuple[Array, tuple[str, ...]]:
    """Return S with S S' the covariance of the `regular` parameters and NaN elsewhere, and any warning."""
    root = np.zeros((len(best.params), len(best.params)))
    inputs = likelihood.inputs
    fitted = np.intersect1d(regular, inputs.fitted)
    moving = np.flatnonzero(np.isin(inputs.scanned, regular))
    remedy = "Centre any regressor or time that is far from zero, and remove redundant parameters."
    with np.errstate(all="ignore"):
        if len(fitted):
            local = differentiate(
                likelihood.total, best.params, best.value, fitted, likelihood.box, best.root
            )
            root[:, fitted] = _inverse_root(local, len(best.params), len(fitted))
        if len(moving) and np.isfinite(root).all():
            ridge = Ridge(likelihood, best.params, best.root, fitted)
            spacings = np.array([np.ptp(axis) / len(axis) for axis in axes])
            added = _along_ridge(likelihood, ridge, moving, spacings, (root * root).sum(axis=1))
            root[:, inputs.scanned[moving]] = added
            if np.isnan(added[inputs.scanned[moving]]).any():
                remedy = (
                    "The profile likelihood is far from a parabola: use the scanned parameters' intervals."
                )
    unknown = regular[np.isnan(root[regular].sum(axis=1))]
    root[unknown] = np.nan
    root[~np.isin(np.arange(len(root)), regular)] = np.nan
    if not len(unknown):
        return root, ()
    return root, (f"No standard error holds for {inputs.listed(unknown)}. {remedy}",)


def _inverse_root(local: Quadratic | None, size: int, count: int) -> Array:
    """Return independent moves of one standard error, as columns; NaN if this is no strict maximum."""
    if local is not None:
        values, vectors = np.linalg.eigh(local.curvature)
        if values[0] > FLAT**2 + local.noise / local.step:
            return local.frame.directions.T @ vectors / np.sqrt(values)
    return np.full((size, count), np.nan)


def _along_ridge(likelihood: Likelihood, ridge: Ridge, moving: Array, spacings: Array, held: Array) -> Array:
    """Return the moves of all parameters that go with a standard error of the `moving` scanned ones.

    Fits a whole standard error away check them. `held` are the variances that they add to.
    """
    moves = _by_curvature(ridge, moving)
    if moves is None or not _spans_peak(ridge, moves):
        moves = _by_scores(likelihood, ridge, moving, spacings)
    if moves is None or not _spans_peak(ridge, moves):
        return np.full((len(held), len(moving)), np.nan)
    tangents, chords = [], []
    for move in moves.T:
        lengths, (low, high) = _either_side(ridge, ridge.step * move)
        tangents.append((high.params - low.params) / (ridge.step * lengths.sum()))
        lengths, fits = _either_side(ridge, move)
        chords.append(sum((fit.params - ridge.anchor.params) ** 2 for fit in fits) / (lengths @ lengths))
    added = np.transpose(tangents)
    bends = np.sqrt((held + np.sum(chords, axis=0)) / (held + (added * added).sum(axis=1)))
    added[np.abs(np.log(bends)) > np.log(_MOST_BEND)] = np.nan
    return added


def _spans_peak(ridge: Ridge, moves: Array) -> bool:
    """Tell whether the profile falls over each move about as it should over a standard error."""
    for move in moves.T:
        lengths, fits = _either_side(ridge, move)
        fall = sum(2 * (ridge.anchor.value - fit.value) for fit in fits) / (lengths @ lengths)
        if not _FALLS[0] < fall < _FALLS[1]:
            return False
    return True


def _either_side(ridge: Ridge, move: Array) -> tuple[Array, list[Maximum]]:
    """Fit a move back and a move ahead, or such shares of it as the search allows. Return the shares too."""
    moved = move != 0
    reaches = (np.array(ridge.box) - ridge.place)[:, moved] / move[moved]
    lengths = np.minimum([-reaches.min(axis=0).max(), reaches.max(axis=0).min()], 1.0)
    places = np.clip(ridge.place + np.outer(lengths * [-1, 1], move), *ridge.box)
    return lengths, [ridge.fit(place) for place in places]


def _by_curvature(ridge: Ridge, moving: Array) -> Array | None:
    """Invert the profile's observed information, unless it depends on the step, as it does at a corner."""
    at_peak = (ridge.height, ridge.place, ridge.anchor.value, moving, ridge.box)
    near = differentiate(*at_peak, ridge.root, ridge.step)
    if near is not None:  # again, since the first steps may have been ten times too short or too long
        near = differentiate(*at_peak, near.root, ridge.step)
    moves = _inverse_root(near, len(ridge.place), len(moving))
    if near is None or np.isnan(moves).any():
        return None
    for factor in _WIDER:
        wide = differentiate(*at_peak, near.root, min(factor * ridge.step, 1.0))
        if wide is None:
            return None
        ratios = np.linalg.eigvalsh(-moves.T @ wide.hessian @ moves)
        if not (np.abs(np.sqrt(ratios) - 1) < _AGREEMENT + _SKEW * wide.step**2).all():
            return None
    return moves


def _by_scores(likelihood: Likelihood, ridge: Ridge, moving: Array, spacings: Array) -> Array | None:
    """Invert the outer product of the rows' efficient scores, to which a corner adds nothing."""
    steps = _SCORE_STEP * np.diag(spacings)[moving]
    scores = []
    for step in steps:
        lengths, (low, high) = _either_side(ridge, step)
        scores.append((likelihood.rows(high.params) - likelihood.rows(low.params))[0] / lengths.sum())
    if not np.isfinite(scores).all():
        return None
    units, sizes, turn = np.linalg.svd(np.transpose(scores), full_matrices=False)
    if not sizes[-1] > 0 or (units**4).sum(axis=0).max() > 1 / _LEAST_ROWS:
        return None
    return steps.T @ turn.T / sizes
