"""Scores and estimates along a grid, whitened by their sandwiches."""

from collections.abc import Iterator

import numpy as np

from tohm_models._breaks.inputs.columns import Split
from tohm_models._breaks.scan.glm import exact as alternatives
from tohm_models._breaks.scan.scores.efficient import CANCELLING, EfficientScores
from tohm_models._breaks.scan.scores.geometry import (
    has_totals,
    split_covariances,
)
from tohm_models._breaks.scan.scores.split_sandwich import SplitMoments, moment_work
from tohm_models._inference.progress import Report, quiet
from tohm_models._numerics.arrays import LEAST_NEW, blocks, inverse_cholesky, transpose
from tohm_models._regression.batch import select
from tohm_models._regression.covariance.sandwich import Sandwich, influence
from tohm_models._regression.data import RegressionData
from tohm_models._typing import Array

_MOMENTS_PAY = 2  # times less work; the rows are shared by a batch of samples, and the moments are not


def whiten_variance(variance: Array, scale: float) -> tuple[Array, Array]:
    """Return the whiteners of variances of the order of `scale`, and which are regular."""
    return inverse_cholesky(variance, LEAST_NEW * (np.einsum("...ii->...i", variance) + 1e-3 * scale))


def studentize(estimates: Array, variance: Array, scale: float) -> Array:
    """Whiten each row of `estimates`; NaN where its variance, of the order of `scale`, is singular."""
    whitener, regular = whiten_variance(variance, scale)
    return np.where(regular[..., None], (whitener @ estimates[..., None])[..., 0], np.nan)


def score_variances(
    projection: EfficientScores, sandwich: Sandwich, residuals: Array
) -> Iterator[tuple[slice, Array]]:
    """Yield blocks of grid points, with the variance of the standardised scores at each."""
    term = projection.term
    if isinstance(term, Split) and has_totals(projection, sandwich):
        parts = split_covariances(projection, sandwich.terms, residuals)
        for points in blocks(len(term.grid), term.size * max(projection.null.basis.shape[1], term.size)):
            yield points, sandwich.combine([part.variance(points) for part in parts])
    else:
        chunks = term.point_blocks(len(term.grid))
        variances = [sandwich.variance(projection.directions(points) * residuals) for points in chunks]
        yield slice(None), np.vstack(variances)


def robust_score(
    projection: EfficientScores, sandwich: Sandwich, residuals: Array, report: Report = quiet
) -> Array:
    """Return the whitened scores, with their variance from the null's residuals."""
    null = projection.null
    adjusted = sandwich.adjust(residuals, null.leverage if sandwich.uses_leverage else 0, null.rank)
    scores = projection.scores(residuals[None])[..., 0]
    scale = float(np.mean(residuals**2))
    roots = np.empty_like(scores)
    for points, variance in score_variances(projection, sandwich, adjusted):
        roots[points] = studentize(scores[points], variance, scale)
        report(len(variance))
    return roots


def wald_work(projection: EfficientScores, sandwich: Sandwich) -> float:
    """Return the operations that `robust_wald` takes for one sample."""
    moments = moment_work(projection, sandwich)
    dense = dense_work(projection, sandwich)
    return moments if _MOMENTS_PAY * moments < dense else dense


def dense_work(projection: EfficientScores, sandwich: Sandwich) -> float:
    """Return the operations that one sample takes if every grid point visits every row."""
    term = projection.term
    return (6 + sandwich.gather_work) * len(term.grid) * (term.size + 1) * len(term.x)


def robust_wald(
    projection: EfficientScores, sandwich: Sandwich, residuals: Array, report: Report = quiet
) -> Array:
    """Return the whitened estimates for each row of residuals, with each alternative's own variance."""
    if wald_work(projection, sandwich) < dense_work(projection, sandwich):
        return np.array([wald_by_moments(projection, sandwich, row, report) for row in residuals])
    return wald_by_rows(projection, sandwich, residuals, np.arange(len(projection.term.grid)), report)


def wald_by_moments(
    projection: EfficientScores, sandwich: Sandwich, residuals: Array, report: Report
) -> Array:
    """Return `robust_wald` for one sample of a split. Where the moments cancel, go back to the rows."""
    moments = [SplitMoments(projection, each, residuals) for each in sandwich.terms]
    estimates = moments[0].estimates
    parameters = projection.null.basis.shape[1] + projection.term.size
    correction = sandwich.adjust(np.ones(1), 0.0, parameters) ** 2
    scale = float(np.mean(residuals**2))
    roots = np.empty_like(estimates)
    is_precise = np.empty(len(roots), dtype=bool)
    for parts in zip(*(each.variances() for each in moments), strict=True):
        (points, *_), own, sizes = zip(*parts, strict=True)
        variances, terms = sandwich.combine(own), sum(sizes)
        roots[points] = studentize(estimates[points], correction * variances, scale)
        is_precise[points] = inverse_cholesky(variances, terms / CANCELLING)[1]
        report(int((is_precise[points] | ~projection.usable[points]).sum()))
    doubtful = np.flatnonzero(projection.usable & ~is_precise)
    if len(doubtful):
        roots[doubtful] = wald_by_rows(projection, sandwich, residuals[None], doubtful, report)[0]
    return roots


def wald_by_rows(
    projection: EfficientScores, sandwich: Sandwich, residuals: Array, wanted: Array, report: Report
) -> Array:
    """Return `robust_wald` at the wanted grid points, from each alternative's residuals."""
    term = projection.term
    null = projection.null
    scale = float(np.mean(residuals**2))
    null_leverage = null.leverage if sandwich.uses_leverage else 0.0
    roots = []
    for part in blocks(len(wanted), term.size * residuals.size):
        points = wanted[part]
        directions = projection.directions(points)
        estimates = directions @ residuals.T
        left = residuals - transpose(estimates) @ directions
        leverage: Array | float = 0.0
        if sandwich.uses_leverage:
            leverage = null_leverage + (directions**2).sum(axis=1, keepdims=True)
        left = sandwich.adjust(left, leverage, null.rank + term.size)
        variances = sandwich.variance(directions[:, None] * left[:, :, None])
        roots.append(studentize(transpose(estimates), variances, scale))
        report(len(points))
    return np.vstack(roots).swapaxes(0, 1)


def glm_wald(
    fits: alternatives.Alternatives, data: RegressionData, projection: EfficientScores, sandwich: Sandwich
) -> Array:
    """Return the whitened estimates of the added coefficients, with each fit's own sandwich."""
    term = projection.term
    count = data.basis.shape[1]
    roots = np.empty((len(fits.x), term.size))
    for part in term.point_blocks(len(fits.x)):
        some = select(fits.problems, part)
        assert some.scales is not None
        added = term.columns(some.points) * some.scales[..., None]
        shared = np.broadcast_to(data.basis.T, (len(added), *data.basis.T.shape))
        design = np.concatenate([shared, added], axis=1)
        pulls = influence(data, design, fits.fitter.linear(fits.x[part], some), sandwich)[:, count:]
        whitened = studentize(fits.x[part, count:], sandwich.variance(pulls), 0.0)
        roots[part] = np.where(np.isnan(fits.gain[part, None]), np.nan, whitened)
    return roots
