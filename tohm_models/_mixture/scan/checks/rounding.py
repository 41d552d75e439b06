"""Whether repeated values matter: spread them over the cells that they were rounded from, and compare."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from tohm_models._mixture.data.spectrum import Sample
from tohm_models._mixture.scan.checks.fitted import FittedMixture
from tohm_models._typing import Array

_NEIGHBOURS = 8  # gaps, of which the smallest is the local step of the rounding
_OFFSETS = (np.arange(6) - 2.5) / 6  # evenly across a cell, in steps
_NEGLIGIBLE_STEP = 1e-3  # of a panel, across which both densities are smooth
_BEYOND_CHANCE = 3.0  # standard deviations


class Rounding(NamedTuple):
    """What spreading the repeated values changes."""

    step: float  # at the commonest value
    statistic_change: float
    null_move: float  # of the null's parameters, in standard errors
    correction: Sample  # signed weights that, added to the events, spread them


def measure_rounding(mixture: FittedMixture, observed: Sample) -> Rounding | None:
    """Return the effect of rounding; None for bins or whole numbers, or if no value repeats visibly."""
    space = mixture.alternative.space
    values, counts = observed
    if space.bins is not None or space.domain.discrete or counts.max() < 2:
        return None
    gaps = np.diff(values)
    steps = ndimage.minimum_filter1d(np.append(gaps, gaps[-1]), _NEIGHBOURS)
    edges = space.domain.from_axis(mixture.panels)
    widths = np.diff(edges)[np.searchsorted(edges[1:-1], values)]
    rounded = (counts > 1) & (steps > _NEGLIGIBLE_STEP * np.minimum(widths, space.domain.spread))
    if not rounded.any():
        return None

    spread = values[rounded, None] + steps[rounded, None] * _OFFSETS
    inside = (spread > space.domain.low) & (spread < space.domain.high) & ~space.excludes(spread)
    # Events of a whole cell that reaches out of the support do not all belong in it.
    parts = np.where(_has_whole_cell(counts)[rounded], len(_OFFSETS), inside.sum(axis=1))
    shares = inside * (counts[rounded] / parts)[:, None]
    points = np.concatenate([spread[inside], values[rounded]])
    change = np.concatenate([shares[inside], -counts[rounded]])
    gains = np.nan_to_num(mixture.gains(points), posinf=0, neginf=0)
    move = np.linalg.norm(mixture.null.scores(points) @ change) / np.sqrt(counts.sum())
    return Rounding(float(steps[counts.argmax()]), float(gains @ change), float(move), Sample(points, change))


def _has_whole_cell(counts: Array) -> Array:
    """Mark all values but those at an end whose count fits half a cell, to judge by their neighbour's."""
    ends = counts[[0, -1]]
    neighbours = counts[[1, -2]]
    whole = np.ones(len(counts), dtype=bool)
    whole[[0, -1]] = ends - neighbours / 2 > _BEYOND_CHANCE * np.sqrt(ends + neighbours / 4)
    return whole
