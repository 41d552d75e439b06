"""Signals of known sizes in the cells: for the screen, and for importance sampling."""

from collections.abc import Callable

import numpy as np
from scipy import special

from tohm_models._mixture.likelihood import deficit_bound as floor
from tohm_models._mixture.likelihood.density_fit import DensityFit
from tohm_models._mixture.likelihood.normalized import Normalized
from tohm_models._mixture.scan.sampling.cells import Cells
from tohm_models._numerics.arrays import TINY, blocks, log_sum_exp, transpose
from tohm_models._numerics.newton import Region, maximize
from tohm_models._numerics.roots import solve_increasing
from tohm_models._typing import Array

_LEAST_LOG_RATIO = -50  # of a signal to the null
_LEAST_SHARE_OF_LEVEL = 1e-9  # keeps its log finite
_FARTHEST_SHIFT = 30.0

# The screen compares a sample with trial signals at each grid point.
TRIAL_SIZES = np.array([1, 2, 3, 4.2, 5.5, 7, 9, 12, 16])  # their sizes, in standard errors
_LARGEST_FRACTION = 0.9
_DEEPEST_TRIAL = 0.995  # a share of the deepest dip
_MOST_LOG_RATIO = 100  # of a signal to the null; its square stays finite

Sized = Callable[[Array], Array]  # from the size of each alternative to its log ratios to the null


def trial_signals(null: DensityFit, log_alternative: Array, cells: Cells, signs: tuple[int, ...]) -> Array:
    """Return the log ratios, to the null, of mixtures with each size of signal, the points running fastest.

    Their null components give way to the signal, as a fit's would, so the null needs no refit either.
    """
    masses = np.exp(cells.log_mass)
    scores = _centred_scores(null, cells)
    log_signal = np.fmax(log_alternative - null.log_prob(cells.points), _LEAST_LOG_RATIO)
    signal = np.exp(_normalize(np.minimum(log_signal, _MOST_LOG_RATIO), cells))
    weighted = scores * masses
    explained = signal @ weighted.T @ np.linalg.pinv(weighted @ scores.T) @ scores
    variance = (signal - 1 - explained) ** 2 @ masses

    def bump(size: float) -> Array:
        events = size * np.sqrt(cells.size / variance) + size**2 / 6  # Poisson's, to second order
        eta = np.minimum(events / cells.size, _LARGEST_FRACTION)[:, None]
        background = np.exp(np.clip(-eta / (1 - eta) * explained, _LEAST_LOG_RATIO, _MOST_LOG_RATIO))
        return np.log((1 - eta) * background / (background @ masses)[:, None] + eta * signal)

    def dip(size: float, dip_shape: Array) -> Array:
        first_order = size * np.sqrt(cells.size / variance)
        events = np.maximum(first_order - size**2 / 6, first_order / 2)
        deepest = dip_shape @ masses
        taken = np.minimum(events / cells.size, _DEEPEST_TRIAL * deepest)
        shift = np.clip((taken / (1 - taken))[:, None] * explained, _LEAST_LOG_RATIO, _MOST_LOG_RATIO)
        return _normalize(np.log1p(-(taken / deepest)[:, None] * dip_shape) + shift, cells)

    signals = []
    with np.errstate(all="ignore"):
        if 1 in signs:
            signals += [bump(size) for size in TRIAL_SIZES]
        if -1 in signs:
            dip_shape = _dip_shape(log_alternative, null.log_prob(cells.points))
            signals += [dip(size, dip_shape) for size in TRIAL_SIZES]
    return np.vstack(signals).astype(np.float32)  # enough for a guess, and twice as fast


def _dip_shape(log_alternative: Array, log_null: Array) -> Array:
    """Return the share of each cell that the deepest dip takes away."""
    heights = floor.log_heights(floor.visible(log_alternative), log_null)
    return np.exp(heights - floor.log_max_ratio(heights)[:, None])


def _centred_scores(null: DensityFit, cells: Cells) -> Array:
    scores = null.scores(cells.points)
    return scores - (scores @ np.exp(cells.log_mass))[:, None]


class MixtureProposal:
    """Alternatives that differ from the null by a factor in each cell, so that the weights are exact."""

    def __init__(
        self,
        null: DensityFit,
        alternative: Normalized,
        params: Array,
        cells: Cells,
        level: float,
        signs: tuple[int, ...],
    ) -> None:
        self._cells = cells
        scores = _centred_scores(null, cells)
        log_null = null.log_prob(cells.points)
        # One event with this ratio reaches the level by itself; rarer ones add nothing.
        most_log_ratio = level / 2 + np.log(cells.size) + 1
        parts = []
        for rows in blocks(len(params), len(log_null)):
            log_alternative = alternative.log_prob(cells.points, params[rows])
            if 1 in signs:
                logs = np.clip(np.fmax(log_alternative - log_null, _LEAST_LOG_RATIO), None, most_log_ratio)
                parts.append(_sized(*_bumps(logs, cells, scores, level), cells, scores, level))
            if -1 in signs:
                dip_shape = _dip_shape(log_alternative, log_null)
                parts.append(_sized(*_dips(dip_shape, cells, scores, level), cells, scores, level))
        self._log_ratios = np.vstack(parts)

    def draw(self, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        """Return counts, and the log of the null's probability of them over the alternatives' mean."""
        n_alternatives = len(self._log_ratios)
        chosen = rng.integers(n_alternatives, size=size)
        counts = self._cells.count(rng, self._log_ratios[chosen])
        log_weights = np.log(n_alternatives) - log_sum_exp(counts @ self._log_ratios.T)
        return counts, log_weights


def _bumps(log_signal: Array, cells: Cells, scores: Array, level: float) -> tuple[Sized, Array]:
    """Return mixtures with each signal, by the log odds of eta, and a guess of those that reach `level`."""
    log_signal = _normalize(log_signal, cells)
    pull = np.exp(log_signal + cells.log_mass) @ scores.T

    def mixture(log_odds: Array) -> Array:
        null = _shifted(np.zeros_like(log_signal), -np.exp(log_odds)[:, None] * pull, cells, scores)
        return _normalize(np.logaddexp(null, log_signal + log_odds[:, None]), cells)

    return mixture, 0.5 * (np.log(level / cells.size) - log_sum_exp(2 * log_signal + cells.log_mass))


def _dips(dip_shape: Array, cells: Cells, scores: Array, level: float) -> tuple[Sized, Array]:
    """Return nulls with each dip, by the log odds of its depth, and a guess of those that reach `level`."""
    centred = np.zeros((len(dip_shape), len(scores)))

    def mixture(log_odds: Array) -> Array:
        return _shifted(np.log1p(-special.expit(log_odds)[:, None] * dip_shape), centred, cells, scores)

    return mixture, 0.5 * np.log(level / cells.size / (dip_shape**2 @ np.exp(cells.log_mass) + TINY))


def _sized(mixture: Sized, guess: Array, cells: Cells, scores: Array, level: float) -> Array:
    """Return the log ratios, to the null, of mixtures whose expected likelihood ratio is `level`.

    Each mixture's null component is shifted so that the null's score has mean zero. Null samples
    that reach the level look like these; any other alternative makes the weights uneven.
    """
    centred = np.zeros((len(guess), len(scores)))

    def excess(logs: Array) -> Array:
        divergence = (np.exp(logs + cells.log_mass) * logs).sum(axis=1)
        return np.log(np.maximum(2 * cells.size * divergence / level, _LEAST_SHARE_OF_LEVEL))

    with np.errstate(all="ignore"):
        log_odds = solve_increasing(lambda x: excess(mixture(x)), guess, low=-60.0, high=8.0, tolerance=0.02)
        logs = mixture(log_odds)

        def exaggerated(log_power: Array) -> Array:
            return _shifted(np.exp(log_power)[:, None] * logs, centred, cells, scores)

        # Where even a pure signal falls short, exaggerate its shape.
        start = np.zeros(len(logs))
        log_power = solve_increasing(
            lambda x: excess(exaggerated(x)), start, low=-0.1, high=3.0, tolerance=0.03
        )
        sized = exaggerated(log_power)
    return np.where(np.isfinite(sized).all(axis=1, keepdims=True), sized, 0.0)


def _normalize(logs: Array, cells: Cells) -> Array:
    return logs - log_sum_exp(logs + cells.log_mass)[:, None]


def _shifted(logs: Array, means: Array, cells: Cells, scores: Array) -> Array:
    """Tilt each row exponentially along the null's scores until they have these means; NaN if they cannot."""
    if not len(scores):
        return _normalize(logs, cells)

    def objective(shifts: Array, problems: Array) -> tuple[Array, Array, Array]:
        tilted = logs[problems] + cells.log_mass + shifts @ scores
        total = log_sum_exp(tilted)
        weighted = np.exp(tilted - total[:, None])[:, None] * scores
        mean = weighted.sum(axis=2, keepdims=True)
        value = (shifts * means[problems]).sum(axis=1) - total
        gradient = means[problems] - mean[..., 0]
        hessian = mean @ transpose(mean) - weighted @ scores.T
        return value, gradient, hessian

    box = np.full(len(scores), _FARTHEST_SHIFT)
    region = Region(np.eye(len(box)), -box, box)
    found = maximize(objective, np.zeros_like(means), region, tolerance=1e-3 / cells.size)
    reached = found.converged & (np.abs(found.x) < box).all(axis=1)
    return np.where(reached[:, None], _normalize(logs + found.x @ scores, cells), np.nan)
