"""A mixture's density at new values, and its probabilities of new bins.

They describe the events themselves, where the likelihood may see only effective counts.
"""

from dataclasses import replace

import numpy as np

from tohm_models._mixture.data.gaps import touched_bins
from tohm_models._mixture.data.spectrum import Space
from tohm_models._mixture.problem import MixtureProblem
from tohm_models._typing import Array


def log_density(problem: MixtureProblem, params: Array, y: Array) -> Array:
    """Return the log-density at `y`; minus infinity where no event can be. This needs no data."""
    domain = problem.inputs.domain
    knots = domain.centre + domain.spread * np.linspace(-2, 2, 9)
    inside = (y >= domain.low) & (y <= domain.high) & np.isfinite(y)
    if domain.discrete:
        inside &= y == np.round(y)
    logs = np.where(np.isnan(y), np.nan, -np.inf)
    mixture = problem.density_at(_with_share_of_events(problem, params), _space(problem, None, knots))
    logs[inside] = mixture.log_prob(y[inside])
    return logs


def bin_probabilities(problem: MixtureProblem, params: Array, edges: Array) -> Array:
    """Return the probability of each bin, less any part that is left out; they need not cover the support."""
    inputs = problem.inputs
    cuts = np.union1d(edges, np.append([inputs.domain.low, inputs.domain.high], inputs.gaps))
    mixture = problem.density_at(_with_share_of_events(problem, params), _space(problem, cuts, cuts))
    starts = np.searchsorted(cuts, edges)
    pieces = np.exp(mixture.log_prob(np.arange(starts[0], starts[-1])))
    return np.add.reduceat(pieces, starts[:-1] - starts[0])


def expected_counts(problem: MixtureProblem, params: Array, edges: Array, nobs: float) -> Array:
    """Return the events, or their sum of weights, expected in each bin; NaN if a gap touches it."""
    space, sample = problem.counted
    hidden = touched_bins(space.gaps, edges)
    if noisy := problem.noisy_at(np.asarray(params)):  # the edges are then the data's own
        return noisy.means / np.where(hidden, np.nan, 1 if space.acceptance is None else space.acceptance)
    eta = np.asarray(params)[problem.eta_position]
    counted = sample.weights.sum()
    unrounded = nobs * (counted / round(counted) if round(counted) else 1)  # a fit's nobs alone is whole
    total = unrounded * (events_per_count(problem, params) @ [1 - eta, eta])
    return np.where(hidden, np.nan, total * bin_probabilities(problem, params, edges))


def events_per_count(problem: MixtureProblem, params: Array) -> Array:
    """Return the events, or their sum of weights, behind one effective count of each density."""
    edges = problem.inputs.edges
    acceptance = problem.inputs.acceptance
    if edges is None or acceptance is None:
        return np.ones(2)
    mixture = problem.density_at(np.asarray(params), _space(problem, edges, edges))
    bins = np.arange(len(acceptance))
    return 1 / (np.exp([mixture.null.log_prob(bins), mixture.alternative.log_prob(bins)]) @ acceptance)


def _with_share_of_events(problem: MixtureProblem, params: Array) -> Array:
    """Return the parameters with eta as a share of the events, and not of the effective counts."""
    params = np.array(params, dtype=float)
    if problem.inputs.acceptance is not None:
        at = problem.eta_position
        null, alternative = events_per_count(problem, params) * [1 - params[at], params[at]]
        params[at] = alternative / (null + alternative)
    return params


def _space(problem: MixtureProblem, bins: Array | None, knots: Array) -> Space:
    """Return a space with the data's gaps, in which every other event counts once."""
    domain = problem.inputs.domain
    gaps = problem.inputs.gaps
    space = Space(domain, bins, domain.edges(np.append(knots, gaps)), gaps=gaps)
    return space if problem.rows is None else replace(space, quantiles=problem.spectrum.space.quantiles)
