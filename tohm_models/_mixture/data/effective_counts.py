"""Turn bins that are noisier than Poisson's into effective counts, which the one likelihood can take.

A bin's content y, with mean mu, counts as a Poisson number a y with mean a mu. We call a its acceptance.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage, optimize, special

from tohm_models._typing import Array

_ENOUGH_EVENTS = 30  # effective ones, to know their mean weight
_LEAST_CONTENT = 1e-6  # in standard deviations, of a bin whose weights cancel
# Weights with a heavy tail. ``benchmarks/scenarios/messy_spectra.py`` has the samples that test these.
_MOST_SCATTER = 0.1  # of the log of a bin's weight about its neighbours'; with less, each bin knows its own
_TREND_WIDTH = 5.0  # in bins, of the normal kernel that smooths those logs
_LEAST_BINS = 4  # to measure the scatter
_SCATTER_PER_BEND = 0.605  # a normal standard deviation, over the median size of its second differences
_HALVINGS = 60
_LOG_REACH = 40.0  # of a search on either side of its first guess
_CHANCE_PULL = 3.0  # a bin with a smaller pull is taken for noise, one with a larger for a signal


class Effective(NamedTuple):
    """Poisson counts that stand in for a histogram."""

    counts: Array
    acceptance: Array
    background: Array | None = None  # the counts that a noisy template expects, once pooled with the data


def mean_weights(contents: Array, variances: Array) -> Array:
    """Return the weight of one effective event in each bin; an empty bin takes its neighbours'.

    A few events that happen to be light would claim a precision that they lack. So the weight of a sparse
    bin is at least that of a window around it that holds enough events. A bin whose weights cancel keeps its
    variance, as the limit of one that holds very little.
    """
    contents = np.maximum(contents, _LEAST_CONTENT * np.sqrt(np.abs(variances)))
    filled = np.flatnonzero(contents > 0)
    if not len(filled):
        return np.ones(len(contents))
    sums = contents[filled]
    squares = variances[filled]
    weights = squares / sums
    for j in np.flatnonzero(sums**2 < _ENOUGH_EVENTS * squares):
        for reach in 2 ** np.arange(len(sums).bit_length() + 1):
            window = slice(max(j - reach, 0), j + reach + 1)
            total = sums[window].sum()
            variance = squares[window].sum()
            if total**2 >= _ENOUGH_EVENTS * variance:
                break
        weights[j] = max(weights[j], variance / total)
    weights = np.maximum(weights, _expected_weights(sums, squares))
    return np.interp(np.arange(len(contents)), filled, weights)


def _expected_weights(sums: Array, squares: Array) -> Array:
    """Return the weight that the other bins lead each to expect; zero unless the bins' own are erratic.

    Where weights have a heavy tail, most bins miss their heavy events, and look both low and precise. So the
    typical weight is followed along the spectrum, and raised by what heavy events add over all the bins.
    """
    expected = np.zeros(len(sums))
    telling = (squares > 0) & (2 * sums**2 > squares)  # neither exact, nor cancelled to half an event
    sums, squares = sums[telling], squares[telling]
    logs = np.log(squares / sums)
    if len(sums) < _LEAST_BINS or _SCATTER_PER_BEND * np.median(np.abs(np.diff(logs, 2))) < _MOST_SCATTER:
        return expected
    typical = np.exp(_local_lines(logs))
    expected[telling] = typical * (squares / typical**2).sum() / (sums / typical).sum()
    return expected


def _local_lines(values: Array) -> Array:
    """Smooth a sequence by a weighted line around each value, which keeps a slope up to both ends."""
    offsets = np.arange(-4 * _TREND_WIDTH, 4 * _TREND_WIDTH + 1)
    kernel = np.exp(-0.5 * (offsets / _TREND_WIDTH) ** 2)

    def moment(of: Array, power: int) -> Array:
        return ndimage.correlate1d(of, kernel * offsets**power, mode="constant")

    total, first, second = (moment(np.ones(len(values)), power) for power in range(3))
    return (second * moment(values, 0) - first * moment(values, 1)) / (total * second - first**2)


def scaled_poisson(contents: Array, variances: Array | None) -> Effective:
    """Return the counts with the same relative errors (Bohm and Zech, 2014). A masked bin accepts nothing."""
    weights = 1.0 if variances is None else mean_weights(contents, variances)
    acceptance = np.where(np.isnan(contents), 0.0, 1 / weights)
    return Effective(np.nan_to_num(contents) * acceptance, acceptance)


def pool_with_template(data: Effective, heights: Array, weights: Array) -> Effective:
    """Return one Poisson sample that stands in for the data and a simulated background together.

    The template's effective counts are a second Poisson sample, and each bin's mean is profiled (Barlow and
    Beeston, 1993). Each new count has that fit's deviance, and a signal has that fit's information.
    """
    counts = data.counts
    shape = heights * data.acceptance
    norm = fit_norm(counts, shape, weights * data.acceptance)
    simulated = norm * shape
    odds = norm * weights * data.acceptance  # the template's variance over the data's
    pooled = (odds * counts + simulated) / (1 + odds)
    live = pooled > 0
    deviance = special.kl_div(counts, pooled) + special.kl_div(simulated, pooled) / np.where(
        odds, odds, np.inf
    )
    means = np.zeros(len(counts))
    matched = np.zeros(len(counts))
    parts = (pooled / (1 + odds), counts - pooled, np.maximum(deviance, 0))
    means[live], matched[live] = _match_deviance(*(part[live] for part in parts))
    return Effective(matched, live * data.acceptance / (1 + odds), means)


def fit_norm(counts: Array, shape: Array, weights: Array) -> float:
    """Return the factor from the template to the data, by maximum likelihood."""

    def score(log_norm: float) -> float:
        norm = np.exp(log_norm)
        return float(((counts - norm * shape) / (1 + norm * weights)).sum())

    guess = np.log(counts.sum() / shape.sum())
    return float(np.exp(optimize.brentq(score, guess - _LOG_REACH, guess + _LOG_REACH)))


def _match_deviance(variance: Array, residual: Array, deviance: Array) -> tuple[Array, Array]:
    """Return a Poisson mean and count for each bin, with half a deviance of `deviance`.

    For noise the mean is the residual's variance, so that the score has no bias. For a plain signal it is
    the mean at which the residual keeps its size, so that the yield has none.
    """
    centre = np.log(variance)
    low = np.maximum(np.exp(centre - _LOG_REACH), -residual)
    keeping = _bisect(
        lambda mean: deviance - special.kl_div(np.maximum(mean + residual, 0), mean), low, centre
    )
    noise = 1 / (1 + (2 * deviance / _CHANCE_PULL**2) ** 2)
    means = noise * variance + (1 - noise) * keeping
    side = np.sign(residual)

    def beyond(count: Array) -> Array:
        return np.sign(count - means) * special.kl_div(count, means) - side * deviance

    counts = _bisect(beyond, np.exp(centre - _LOG_REACH), centre)
    return means, np.where((side < 0) & (deviance >= means), 0.0, counts)


def _bisect(increasing: Callable[[Array], Array], low: Array, log_guess: Array) -> Array:
    """Return the positive roots of increasing functions, or `low` where they lie below it."""
    lower = np.log(low)
    upper = log_guess + _LOG_REACH
    for _ in range(_HALVINGS):
        middle = (lower + upper) / 2
        above = increasing(np.exp(middle)) > 0
        lower = np.where(above, lower, middle)
        upper = np.where(above, middle, upper)
    return np.exp(upper)
