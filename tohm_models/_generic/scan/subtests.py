"""Likelihood-ratio tests along a grid, each started from its neighbour's fit."""

from dataclasses import dataclass

import numpy as np

from tohm_models._generic.likelihood import Likelihood
from tohm_models._inference.laws import LocalLaw
from tohm_models._numerics.newton_by_values import Maximum
from tohm_models._typing import Array

NUDGE = 1e-4  # of a parameter, in standard errors
_RESTARTS = (0.9, 0.99)  # shares of the way from zero to a bound


def nudged(likelihood: Likelihood, null: Maximum, position: int, part: float = NUDGE) -> Array:
    """Return a small move of one parameter from the null's fit, toward the side with more room."""
    direction = np.zeros(len(null.params))
    direction[position] = null.scales[position]
    return nudged_along(likelihood, null, direction, part)


def nudged_along(likelihood: Likelihood, null: Maximum, direction: Array, part: float) -> Array:
    """Return a `part` of a direction, or of its opposite if that has more room."""
    moved = direction != 0
    lengths = (likelihood.box.ends - null.params)[:, moved] / direction[moved]
    ahead = lengths.max(axis=0).min()
    behind = -lengths.min(axis=0).max()
    size = min(part, max(ahead, behind) / 4)
    return direction * (size if ahead >= behind else -size)


@dataclass(frozen=True)
class ScanFits:
    """The fits of one sample at some places, a row each."""

    params: Array
    ratios: Array  # twice the gain in log-likelihood; NaN where the fit failed

    def process(self, law: LocalLaw, tested: Array) -> Array:
        """Return the sub-tests: the ratios, or their signed roots."""
        return np.sign(self.params[:, tested[0]]) * np.sqrt(self.ratios) if law.signed else self.ratios


def fit_along(likelihood: Likelihood, null: Maximum, places: Array) -> ScanFits:
    """Fit the alternative at each place."""
    inputs = likelihood.inputs
    free = inputs.fitted
    on_boundary = inputs.on_boundary
    inward = nudged(likelihood, null, inputs.tested[0])
    params = np.array([likelihood.placed(null.params, place) for place in places])
    ratios = np.full(len(places), np.nan)
    last = None
    for j, cold in enumerate(params):
        starts = [(cold, null.root)]
        warm = None if last is None else likelihood.placed(last.params, places[j])
        if last is not None and warm is not None and likelihood.total(warm) > null.value:
            starts.insert(0, (warm, last.root))
        elif on_boundary and -np.inf < likelihood.total(cold + inward) <= null.value:
            ratios[j] = 0.0
            last = None
            continue
        fits = (likelihood.maximize(start, free, root) for start, root in starts)
        last = next((fit for fit in fits if fit.converged), None)
        if last is not None:
            last = _best_within_bounds(likelihood, last, cold, null.root)
            params[j] = last.params
            ratios[j] = 2 * max(last.value - null.value, 0.0)
    return ScanFits(params, ratios)


def _best_within_bounds(likelihood: Likelihood, fit: Maximum, cold: Array, root: Array) -> Maximum:
    """Try again from inside if a tested parameter ends on its far bound.

    There the null's parameters may drop out, as at eta = 1 in a mixture, and hide a higher maximum.
    """
    inputs = likelihood.inputs
    tested = inputs.tested
    reached = fit.params[tested]
    if not ((reached != 0) & ((reached == inputs.lower[tested]) | (reached == inputs.upper[tested]))).any():
        return fit
    start = cold.copy()
    for share in _RESTARTS:
        start[tested] = share * reached
        held = likelihood.maximize(start, inputs.nuisance, root)
        again = likelihood.maximize(held.params, inputs.fitted, held.root)
        if again.converged and again.value > fit.value:
            fit = again
        start = held.params.copy()
    return fit
