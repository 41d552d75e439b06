"""How far a mixture's sub-tests are from their limiting law, and when that matters.

The thresholds come from ``benchmarks/calibration/thresholds.py``; docs/calibration.md has its results.
"""

from collections.abc import Iterator

import numpy as np

from tohm_models._inference.grid import Grid
from tohm_models._inference.protocol import CheckLevel, DiagnosticValues, Findings, Unavailable
from tohm_models._mixture.likelihood.density_fit import DensityFit
from tohm_models._mixture.scan.geometry import MixtureScores
from tohm_models._typing import Array

_LEAST_EVENTS = 1.0
# Shifts of the null's parameters, at the 5 % level. A large one inflates the tail near the usual
# levels only, which end at a multiple of the 5 % critical value; a huge one does so everywhere.
_LARGE_SHIFT = 0.35
_HUGE_SHIFT = 1.5
_END_OF_USUAL_LEVELS = 2.5
# The events that the deepest dip takes away; these come from ``benchmarks/calibration/spectra_deficits.py``.
_LEAST_REMOVED = 0.01
_REMOVED_PER_LEVEL = 2.0
_MOST_SCARCE = 0.05  # the share of the search that may have less
_LEAST_SKEWNESS = 1e-9  # keeps the effective events finite
_LEAST_LENGTH = 1e-12  # points count equally where the tube has no length


def measure(
    null: DensityFit, geometry: MixtureScores | Unavailable, grid: Grid, n_events: int
) -> DiagnosticValues:
    """Return what the fitted null and the grid say about the sub-tests."""
    values = DiagnosticValues(null_on_boundary=null.on_boundary)
    if isinstance(geometry, Unavailable):
        return values
    skewness = _typical_skewness(geometry, grid, n_events)
    values["null_shift"] = float(np.sqrt(geometry.overlap[grid.points].max() / n_events))
    values["score_skewness"] = skewness
    values["effective_events"] = max(skewness, _LEAST_SKEWNESS) ** -2
    return values


def judge(values: DiagnosticValues, depth: CheckLevel) -> Findings:
    """Say why the limiting law is a poor guide at this depth, if it is."""
    return Findings(values=values, poor_limit=tuple(_limit_failures(values, depth)))


def judge_removable(
    most_removed: Array, geometry: MixtureScores | Unavailable, grid: Grid, depth: CheckLevel
) -> Iterator[str]:
    """Say so if, along part of the search, a dip reaches this depth only by nearly emptying the spectrum."""
    if isinstance(geometry, Unavailable):
        return
    lengths = _lengths(geometry, grid)
    scarce = most_removed[grid.points] < _REMOVED_PER_LEVEL * depth.c
    if lengths[scarce].sum() > _MOST_SCARCE * lengths.sum():
        yield "so few events lie under the signal that a deficit meets the bound of zero density"


def require_removable(most_removed: Array) -> None:
    """Refuse a search for deficits that are all too shallow to see."""
    if most_removed.max() < _LEAST_REMOVED:
        raise ValueError(
            "No deficit is possible anywhere in the search: the signal reaches where the background has "
            "next to no events, and the density would turn negative there. Narrow the support, use a signal "
            "with lighter tails, or use kind='excess'."
        )


def _lengths(geometry: MixtureScores, grid: Grid) -> Array:
    """Return each point's share of the tube on a line, and equal shares on a map."""
    points = grid.points
    if len(grid.shape) != 1 or len(points) < 2:
        return np.ones(len(points))
    steps = geometry.angles(points[:-1], points[1:])[:, 0]
    return np.convolve(steps, [1, 1]) + _LEAST_LENGTH


def _typical_skewness(geometry: MixtureScores, grid: Grid, n_events: int) -> float:
    """Return the median size of the score's skewness; on a line, points count by their share of the tube."""
    points = grid.points
    lengths = _lengths(geometry, grid)
    skewness = np.abs(geometry.skewness[points]) / np.sqrt(n_events)
    order = np.argsort(skewness)
    middle = np.searchsorted(np.cumsum(lengths[order]), lengths.sum() / 2)
    return float(skewness[order[middle]])


def _limit_failures(values: DiagnosticValues, depth: CheckLevel) -> Iterator[str]:
    events = values.get("effective_events", np.inf)
    if events < _LEAST_EVENTS:
        count = f"about {events:.2g}" if events >= 0.1 else "under 0.1"
        yield f"a sub-test rests on {count} effective events, so its score is skewed"
    shift = values.get("null_shift", 0.0) * np.sqrt(depth.c_5pct)
    at_usual_level = depth.c < _END_OF_USUAL_LEVELS * depth.c_5pct
    if shift > (_LARGE_SHIFT if at_usual_level else _HUGE_SHIFT):
        yield "the two densities are so alike, for this many events, that the null's parameters can move far"
    if values["null_on_boundary"]:
        yield "the fitted null has a parameter at the end of its range"
