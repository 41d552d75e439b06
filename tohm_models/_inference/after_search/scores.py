"""What a model hands over: its signed scores at some places, and the profile of each scanned parameter."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tohm_models._numerics.arrays import spread_indices
from tohm_models._typing import Array

_SPREAD = 64  # places times columns, over the whole search
_LEAST_SPREAD = 32
_NEAR = 12.0  # places at which the likelihood ratio is within this of its peak get more points


class Noise(NamedTuple):
    """The covariance of the standardised scores, where the model's own variances do not hold."""

    correlation: Array
    roots: Array  # (places, columns, columns): of the variance at each place, over the model's


class ScoreProcess(NamedTuple):
    """The efficient scores. Each has the length of the root of the likelihood ratio at its place."""

    places: Array  # (places, scanned parameters)
    z: Array  # (places, columns)
    scale: Array  # (places, columns, columns): scale @ z estimates the tested parameters
    correlation: Array  # under the model's own variances, columns within places
    best: int  # the fit's place
    critical: float  # the global 5 % value, on the chi-square scale; NaN if it is not known
    side: int = 0  # the only sign that the effect may have, if it has just one
    df: float = np.inf  # behind the estimate of the variance
    noise: Noise | None = None

    @property
    def heights(self) -> Array:
        """The likelihood ratio at each place."""
        return (self.z**2).sum(axis=1)


class Size(NamedTuple):
    """A combination of the tested parameters."""

    name: str
    weights: Array  # (columns,), or (places, columns) if it depends on the place
    estimate: float
    error: float  # as the fit reports it
    held_error: float  # with the place held, under the model's own variances
    inflation: float = 1.0  # of that error, by the fit's covariance


@dataclass(frozen=True)
class PlaceProfile:
    """How far the likelihood ratio falls from its peak along one scanned parameter."""

    values: Array
    falls: Array
    rough: bool = False  # whether the likelihood moves in steps
    ends: Array | None = None  # for steps: how far beyond each value it stays the same
    variance: float = 1.0  # the falls' own, near a clear effect


def choose_places(falls: Array, best: int, columns: int) -> Array:
    """Return the best place, and others spread over the search and around its peaks."""
    count = max(_SPREAD // columns, _LEAST_SPREAD)
    near = np.flatnonzero(falls < _NEAR)
    spread = spread_indices(len(falls), count)
    return np.unique(np.concatenate([[best], spread, near[spread_indices(len(near), count // 3)]]))


def held_errors(sizes: Array, places: Array) -> Array:
    """Return the standard errors of the sizes were the places known, from rows of a covariance's root."""
    places = places[np.isfinite(places).all(axis=1)]
    basis = np.linalg.qr(places.T)[0]
    return np.linalg.norm(sizes - sizes @ basis @ basis.T, axis=1)
