"""The covariance of a user's estimates: that with the scanned parameters held, plus what they add."""

import numpy as np

from tohm_models._generic.likelihood import Likelihood
from tohm_models._generic.profile_likelihood import ProfileLikelihood
from tohm_models._numerics.differences import FLAT, Quadratic, differentiate
from tohm_models._numerics.newton_by_values import Maximum
from tohm_models._typing import Array

_WIDER = (3.0, 9.0)  # times the step, for the differences that check it; a corner may deceive one of them
_AGREEMENT = 0.02  # between the errors from those steps, where the profile has no corner
_SKEW = 0.1  # and what is added for a step of a whole standard error, over which no peak is a parabola
_SCORE_STEP = 0.02  # of a step of the grid
_LEAST_ROWS = 3.0  # behind the variance of a score
_FALLS = (0.1, 6.0)  # of the likelihood ratio one standard error away, where a parabola has 1
_MOST_BEND = 2.0  # the factor by which the error along the profile may differ from that along its tangent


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
            profile = ProfileLikelihood(likelihood, best.params, best.root, fitted)
            spacings = np.array([np.ptp(axis) / len(axis) for axis in axes])
            added = _along_profile(likelihood, profile, moving, spacings, (root * root).sum(axis=1))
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


def _along_profile(
    likelihood: Likelihood, profile: ProfileLikelihood, moving: Array, spacings: Array, held: Array
) -> Array:
    """Return the moves of all parameters that go with a standard error of the `moving` scanned ones.

    Fits a whole standard error away check them. `held` are the variances that they add to.
    """
    moves = _by_curvature(profile, moving)
    if moves is None or not _spans_peak(profile, moves):
        moves = _by_scores(likelihood, profile, moving, spacings)
    if moves is None or not _spans_peak(profile, moves):
        return np.full((len(held), len(moving)), np.nan)
    tangents, chords = [], []
    for move in moves.T:
        lengths, (low, high) = _either_side(profile, profile.step * move)
        tangents.append((high.params - low.params) / (profile.step * lengths.sum()))
        lengths, fits = _either_side(profile, move)
        chords.append(sum((fit.params - profile.start_fit.params) ** 2 for fit in fits) / (lengths @ lengths))
    added = np.transpose(tangents)
    bends = np.sqrt((held + np.sum(chords, axis=0)) / (held + (added * added).sum(axis=1)))
    added[np.abs(np.log(bends)) > np.log(_MOST_BEND)] = np.nan
    return added


def _spans_peak(profile: ProfileLikelihood, moves: Array) -> bool:
    """Tell whether the profile falls over each move about as it should over a standard error."""
    for move in moves.T:
        lengths, fits = _either_side(profile, move)
        fall = sum(2 * (profile.start_fit.value - fit.value) for fit in fits) / (lengths @ lengths)
        if not _FALLS[0] < fall < _FALLS[1]:
            return False
    return True


def _either_side(profile: ProfileLikelihood, move: Array) -> tuple[Array, list[Maximum]]:
    """Fit a move back and a move ahead, or such shares of it as the search allows. Return the shares too."""
    moved = move != 0
    reaches = (profile.box.ends - profile.place)[:, moved] / move[moved]
    lengths = np.minimum([-reaches.min(axis=0).max(), reaches.max(axis=0).min()], 1.0)
    places = np.clip(profile.place + np.outer(lengths * [-1, 1], move), *profile.box.ends)
    return lengths, [profile.fit(place) for place in places]


def _by_curvature(profile: ProfileLikelihood, moving: Array) -> Array | None:
    """Invert the profile's observed information, unless it depends on the step, as it does at a corner."""
    at_peak = (profile.height, profile.place, profile.start_fit.value, moving, profile.box)
    near = differentiate(*at_peak, profile.root, profile.step)
    if near is not None:  # again, since the first steps may have been ten times too short or too long
        near = differentiate(*at_peak, near.root, profile.step)
    moves = _inverse_root(near, len(profile.place), len(moving))
    if near is None or np.isnan(moves).any():
        return None
    for factor in _WIDER:
        wide = differentiate(*at_peak, near.root, min(factor * profile.step, 1.0))
        if wide is None:
            return None
        ratios = np.linalg.eigvalsh(-moves.T @ wide.hessian @ moves)
        if not (np.abs(np.sqrt(ratios) - 1) < _AGREEMENT + _SKEW * wide.step**2).all():
            return None
    return moves


def _by_scores(
    likelihood: Likelihood, profile: ProfileLikelihood, moving: Array, spacings: Array
) -> Array | None:
    """Invert the outer product of the rows' efficient scores, to which a corner adds nothing."""
    steps = _SCORE_STEP * np.diag(spacings)[moving]
    scores = []
    for step in steps:
        lengths, (low, high) = _either_side(profile, step)
        scores.append((likelihood.rows(high.params) - likelihood.rows(low.params))[0] / lengths.sum())
    if not np.isfinite(scores).all():
        return None
    units, sizes, turn = np.linalg.svd(np.transpose(scores), full_matrices=False)
    if not sizes[-1] > 0 or (units**4).sum(axis=0).max() > 1 / _LEAST_ROWS:
        return None
    return steps.T @ turn.T / sizes
