"""Maximise the mixture's likelihood at all grid points together."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from tohm_models._mixture.data.spectrum import Sample
from tohm_models._mixture.likelihood.density_fit import DensityFit, maximize_density, tolerance_for
from tohm_models._numerics.arrays import blocks, transpose
from tohm_models._numerics.newton import ROUNDING, Maxima, Objective, maximize
from tohm_models._typing import Array

# The ratios' powers stay finite, and clear of slow subnormal numbers.
_LEAST_LOG_RATIO = -100.0
_MOST_LOG_RATIO = 300.0

# The rough search for eta alone. Distances are in events: eta times their number.
_FIRST_EVENTS = 0.25
_LEAST_NULL_EVENTS = 0.01
_NARROW_BRACKET = 1e-3
_SMALL_STEP = 0.3  # squared, in standard errors
_LEAST_BEND = 1e-9  # of the information
_BRACKET_MARGIN = 0.05  # of its width; a step that would leave the bracket stops this far inside

# A climb is doubted this far from the null's fit, in the standard deviations that one event would leave.
_LARGE_MOVE = 0.3

# Restarts. All but the first are differences in log-likelihood.
_OTHER_FRACTION = 0.05  # a climb that ends this far from the known eta has found another maximum
_ROUGH_TOLERANCE = 1e-4  # that of the first pass; a lead any smaller means nothing
_ROUGH_SHORTFALL = 2e-3  # how far behind another maximum may be, and still win when polished
_UNCONVERGED_DISCOUNT = 1e-3  # from the value to beat, if its own climb failed
_TIE = 1e-6


def best_fractions(ratios: Array, weights: Array) -> Array:
    """Return, roughly, the eta that maximises sum(weights log(1 - eta + eta ratios)) for each row."""
    total = weights.sum()
    fractions = np.zeros(len(ratios))
    active = np.flatnonzero(ratios @ weights > total)
    excess = ratios[active] - 1
    low = np.zeros(len(active))
    high = np.full(len(active), 1 - _LEAST_NULL_EVENTS / total)
    eta = np.full(len(active), _FIRST_EVENTS / total)
    with np.errstate(all="ignore"):
        while len(active):
            # Halley's step is exact where a few events with huge ratios drive the fit; Newton's crawls.
            slopes = excess / (1 + eta[:, None] * excess)
            squares = slopes * slopes
            score = slopes @ weights
            information = squares @ weights
            low = np.where(score > 0, eta, low)
            high = np.where(score > 0, high, eta)
            bent = information - score * ((squares * slopes) @ weights) / information
            trial = eta + score / np.maximum(bent, _LEAST_BEND * information)
            margin = _BRACKET_MARGIN * (high - low)
            raised = np.where(trial > low, trial, low + margin)
            trial = np.where(trial >= high, high - margin, raised)
            fractions[active] = trial
            going = ((trial - eta) ** 2 * information > _SMALL_STEP) & (high - low > _NARROW_BRACKET / total)
            active = active[going]
            excess = excess[going]
            eta = trial[going]
            low = low[going]
            high = high[going]
    return fractions


class Solver:
    """The fits to one sample. Solutions are rows of eta and the null's free parameters."""

    large_fraction = 0.4  # a first climb that ends with more of the alternative is doubted

    def __init__(self, null: DensityFit, sample: Sample, free: Array, converged: bool) -> None:
        self.points = sample.points
        self.free = free
        self.converged = bool(converged)
        self._null = null
        self.weights = sample.weights
        self._tolerance = tolerance_for(sample)
        self._log_prob = partial(null.family.log_prob_free, sample.points)
        self._region = null.joint_region
        self._base = self._log_prob(free[None])[0]

    @classmethod
    def of(cls, null: DensityFit, sample: Sample) -> "Solver":
        """Fit the null to the sample first."""
        found = maximize_density(null.family, null.stencil, sample, null.free)
        return cls(null, sample, found.x[0], found.converged[0])

    @staticmethod
    def solve(solvers: Sequence["Solver"], log_alternatives: Sequence[Array]) -> list[Maxima]:
        """Climb from each sample's null fit; values are log-likelihoods less the null's.

        The samples share one Newton iteration, whose bookkeeping costs as much as a small sample's sums.
        """
        initial = []
        rising = []  # of each sample, the rows at which some of the alternative raises the likelihood
        objectives = []
        for solver, logs in zip(solvers, log_alternatives, strict=True):
            ratios, _ = solver._rough_ratios(logs, solver.free[None], solver._base)
            fractions = best_fractions(ratios, solver.weights)
            start = np.column_stack([fractions, np.tile(solver.free, (len(logs), 1))])
            rows = np.flatnonzero((fractions > 0) & solver.converged)
            initial.append(Maxima(start, np.zeros(len(logs)), np.full(len(logs), solver.converged)))
            rising.append(rows)
            objectives.append(partial(solver._objective, logs[rows]))
        firsts = np.cumsum([0, *map(len, rising)])
        starts = np.vstack([own.x[rows] for own, rows in zip(initial, rising, strict=True)])
        found = solvers[0]._maximize(partial(_joined, objectives, firsts), starts)
        return [
            own.with_rows(rows, found.take(slice(first, first + len(rows))))
            for own, rows, first in zip(initial, rising, firsts[:-1], strict=True)
        ]

    def doubtful(self, fits: Maxima) -> Array:
        """Mark the climbs that failed, or that ended so far away that they may have missed a maximum."""
        moved = np.linalg.norm((fits.x[:, 1:] - self.free) @ self._region.inverse[1:, 1:], axis=1)
        return ~fits.converged | (fits.x[:, 0] > self.large_fraction) | (moved > _LARGE_MOVE)

    def explore(self, log_alternative: Array, best: Maxima) -> Maxima:
        """Return `best`, improved by climbs from near, middle and far values of the null's parameters.

        The likelihood is concave in eta alone, so it can have a second, higher maximum.
        """
        if not (len(self.free) and self.converged):
            return best
        by_distance = [group.reshape(-1, len(self.free)) for group in np.array_split(self._null.restarts, 3)]
        chosen = [self._best_starts(log_alternative, candidates) for candidates in by_distance]
        starts = np.vstack([start[promising] for start, promising in chosen])
        rows = np.concatenate([np.flatnonzero(promising) for _, promising in chosen])
        floors = np.where(best.converged, best.value, best.value - _UNCONVERGED_DISCOUNT)[rows]
        objective = partial(self._objective, log_alternative[rows])
        tolerance = max(_ROUGH_TOLERANCE, self._tolerance)
        rough = maximize(objective, starts, self._region, tolerance=tolerance, floors=floors)
        # Most climbs lead back to the maximum that is known, and need no polish.
        elsewhere = np.abs(rough.x[:, 0] - best.x[rows, 0]) > _OTHER_FRACTION
        needed_lead = np.where(elsewhere, -_ROUGH_SHORTFALL, _ROUGH_TOLERANCE)
        higher = np.flatnonzero(rough.value > floors + needed_lead)
        polished = self._maximize(partial(self._objective, log_alternative[rows[higher]]), rough.x[higher])
        return self._keep_better(best, rows[higher], polished)

    def _keep_better(self, known: Maxima, rows: Array, found: Maxima) -> Maxima:
        """Return `known`, with each climb that beats its row; a row may have several."""
        best = known.copy()
        for j, row in enumerate(rows):
            gain = found.value[j] - best.value[row]
            mends_failure = found.converged[j] and not best.converged[row] and gain > -_TIE
            if gain > ROUNDING * self._tolerance or mends_failure:
                best.x[row] = found.x[j]
                best.value[row] = found.value[j]
                best.converged[row] = found.converged[j]
        return best

    def _best_starts(self, log_alternative: Array, candidates: Array) -> tuple[Array, Array]:
        """Return each row's best candidate with its own eta, and whether that eta is positive."""
        logs = self._log_prob(candidates)
        possible = np.isfinite(logs).all(axis=1)
        logs = logs[possible]
        candidates = candidates[possible]
        starts = np.zeros((len(log_alternative), 1 + len(self.free)))
        promising = np.zeros(len(log_alternative), dtype=bool)
        if not len(candidates):
            return starts, promising
        for rows in blocks(len(log_alternative), len(logs) * len(self.points)):
            ratios, log_null = self._rough_ratios(log_alternative[rows, None], candidates, logs)
            eta = best_fractions(ratios.reshape(-1, logs.shape[1]), self.weights).reshape(-1, len(logs), 1)
            values = (np.log(1 - eta + eta * ratios) + log_null) @ self.weights
            values = np.where(eta[..., 0] > 0, values, -np.inf)
            choice = values.argmax(axis=1)
            starts[rows] = np.column_stack([eta[np.arange(len(eta)), choice], candidates[choice]])
            promising[rows] = np.isfinite(values.max(axis=1))
        return starts, promising

    def _rough_ratios(self, log_alternative: Array, free: Array, logs: Array) -> tuple[Array, Array]:
        """Return the ratios that eta mixes in, to the nulls at `free`, and the logs that they multiply."""
        log_null = logs if logs.ndim == 1 else np.maximum(logs, log_alternative - _MOST_LOG_RATIO)
        return _ratios(log_alternative, logs), log_null

    def _maximize(self, objective: Objective, start: Array) -> Maxima:
        found = maximize(objective, start, self._region, tolerance=self._tolerance)
        # With eta = 0 nothing can beat the null's own fit, except by rounding.
        return found._replace(value=np.where(found.x[:, 0] > 0, found.value, np.minimum(found.value, 0)))

    def _objective(self, log_alternative: Array, x: Array, problems: Array) -> tuple[Array, Array, Array]:
        eta = x[:, :1]
        weights = self.weights
        stencil = self._null.stencil
        logs, around = stencil.sample(self._log_prob, x[:, 1:])
        alternative = log_alternative[problems]
        floor = alternative - _MOST_LOG_RATIO
        if (negligible := logs < floor).any():
            # The null's probability may have underflowed there, and its differences with it.
            logs = np.maximum(logs, floor)
            around = np.where(negligible[:, None], 0, around)
        ratios = np.exp(np.maximum(alternative - logs, _LEAST_LOG_RATIO))
        mixture = (1 - eta) + eta * ratios
        value = (np.log(mixture) + (logs - self._base)) @ weights

        inverse = 1 / mixture
        slope = (ratios - 1) * inverse
        from_null = (1 - eta) * inverse
        scores = stencil.slopes(around)
        null_weights = from_null * weights
        gradient = np.empty(x.shape)
        hessian = np.empty((*x.shape, x.shape[1]))
        gradient[:, 0] = slope @ weights
        gradient[:, 1:] = (scores @ null_weights[..., None])[..., 0]
        hessian[:, 0, 0] = -(slope * slope) @ weights
        cross = -(scores @ (ratios * inverse * inverse * weights)[..., None])[..., 0]
        # At eta = 1 the null's parameters drop out, and must not steer the step.
        cross = np.where(eta < 1, cross, 0.0)
        hessian[:, 0, 1:] = cross
        hessian[:, 1:, 0] = cross
        spread = (scores * (null_weights * (1 - from_null))[:, None]) @ transpose(scores)
        hessian[:, 1:, 1:] = stencil.curvature(around, null_weights) + spread
        return value, gradient, hessian


def _joined(
    objectives: Sequence[Objective], firsts: Array, x: Array, problems: Array
) -> tuple[Array, Array, Array]:
    """Evaluate several objectives as one; each numbers its problems on from its entry in `firsts`."""
    cuts = np.searchsorted(problems, firsts)
    parts = [
        objective(x[low:high], problems[low:high] - first)
        for objective, first, low, high in zip(objectives, firsts, cuts, cuts[1:], strict=False)
        if high > low
    ]
    value, gradient, hessian = map(np.concatenate, zip(*parts, strict=True))
    return value, gradient, hessian


def _ratios(log_alternative: Array, log_null: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return np.exp(np.clip(log_alternative - log_null, _LEAST_LOG_RATIO, _MOST_LOG_RATIO))
