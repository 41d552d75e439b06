"""The place of an effect: keep it if, given its own score, the maximum is not extreme.

That score is sufficient for the size, so the test does not even presume that there is an effect.
"""

import numpy as np
from scipy import interpolate, special, stats

from tohm_models._inference.after_search.curves import PlaceCurve, to_sigmas
from tohm_models._inference.after_search.samples import Samples
from tohm_models._inference.after_search.scores import PlaceProfile
from tohm_models._numerics.arrays import spread_indices
from tohm_models._typing import Array

_ANCHORS = 5  # places at which the test is simulated, beside the best
_FALLS = np.linspace(0, 1, 6)
_DEEPEST = 15.0  # of the simulated falls


def place_curve(
    samples: Samples | None, profile: PlaceProfile, axis: int, df: float, inflation: float
) -> PlaceCurve:
    """Test each value of one scanned parameter.

    Simulated places are too few to follow a sharp peak, so a value is also kept by the law of a clear effect.
    """
    falls = np.maximum(profile.falls, 0)
    own = falls / profile.variance
    if profile.rough:  # Hansen (2000)
        log_pvalues = -own / 2 + np.log1p(-np.expm1(-own / 2))
    else:
        log_pvalues = np.log(2) + (
            special.log_ndtr(-np.sqrt(own)) if df == np.inf else stats.t.logsf(np.sqrt(own), df)
        )
    if samples is not None:
        log_pvalues = np.maximum(log_pvalues, _simulated(samples, axis, profile.values, falls, inflation))
    return PlaceCurve(profile.values, to_sigmas(np.minimum(log_pvalues, 0)), profile.ends)


def _simulated(samples: Samples, axis: int, values: Array, falls: Array, inflation: float) -> Array:
    """Tabulate the log p-value at a few places and falls, and read it off for all."""
    scores = samples.scores
    top = scores.heights.max()
    variance = inflation**2
    factor = samples.noise_factor(inflation, np.eye(scores.z.shape[1]))
    tried = _FALLS * min(top, _DEEPEST * variance)
    if not tried[-1] > 0:
        return np.zeros(len(values))
    places = np.append(scores.best, spread_indices(len(scores.z), _ANCHORS))
    anchors, first = np.unique(scores.places[places, axis], return_index=True)
    table = np.empty((len(anchors), len(tried)))
    for row, place in zip(table, places[first], strict=True):
        residuals = np.float32(factor) * samples.residuals(place)
        length = np.sqrt(scores.heights[place])
        direction = scores.z[place] / length if length else (scores.side or 1) * np.eye(scores.z.shape[1])[0]
        for j, fall in enumerate(tried):
            z = residuals + samples.signal(place, np.sqrt(max(top - fall, 0)) * direction)
            row[j] = samples.log_tail(samples.maxima(z, factor) - (top - fall), fall, variance)
    within = np.minimum(falls, tried[-1])
    if len(anchors) == 1:
        found = np.interp(within, tried, table[0])
    else:
        read = interpolate.RegularGridInterpolator((anchors, tried), table)
        found = read((np.clip(values, anchors[0], anchors[-1]), within))
    return found - (falls - within) / (2 * variance)
