"""What the intervals that allow for the search need of a user's likelihood."""

import numpy as np

from tohm_models._generic.problem import Analysis
from tohm_models._generic.scan.geometry import Geometry
from tohm_models._generic.scan.scan import GenericScan
from tohm_models._inference.after_search.finding import CLEAR, Evidence
from tohm_models._inference.after_search.scores import (
    PlaceProfile,
    ScoreProcess,
    Size,
    choose_places,
    held_errors,
)
from tohm_models._numerics.arrays import TINY
from tohm_models._numerics.newton_by_values import Maximum
from tohm_models._typing import Array

_NEAR = np.array([-3, -2, -1.3, -0.6, 0.6, 1.3, 2, 3])  # in standard errors of a scanned parameter


def generic_evidence(
    analysis: Analysis,
    scan: GenericScan,
    best: Maximum,
    root: Array,
    profiles: tuple[Array, ...],
    rough: tuple[int, ...],
    critical: float,
) -> Evidence:
    """Gather the scores at some grid points, and around the peak."""
    inputs = analysis.inputs
    errors = np.linalg.norm(root[inputs.tested], axis=1)
    held = held_errors(root[inputs.tested], root[inputs.scanned])
    sizes = [
        Size(inputs.names[j], unit, best.params[j], error, held_error)
        for j, unit, error, held_error in zip(inputs.tested, np.eye(len(held)), errors, held, strict=True)
    ]
    # A step may last until the next value that was tried, on either side.
    places = [
        PlaceProfile(np.append(values[0], values[:-1]), falls, True, np.append(values[1:], values[-1]))
        if axis in rough
        else PlaceProfile(values, falls)
        for axis, (values, falls) in enumerate(profiles)
    ]
    top = 2 * max(best.value - analysis.fits.null.value, 0.0)
    return Evidence(
        _score_process(analysis, scan, best, root, top, critical) if top < CLEAR else None, sizes, places
    )


def _score_process(
    analysis: Analysis, scan: GenericScan, best: Maximum, root: Array, top: float, critical: float
) -> ScoreProcess | None:
    inputs = analysis.inputs
    fits = analysis.fits
    peak = best.params[inputs.scanned]
    grid = scan.places[scan.grid.usable]
    chosen = choose_places(top - fits.at(grid).ratios, 0, len(inputs.tested))
    spread = np.nan_to_num(root[inputs.scanned])
    ridges = [np.outer(_NEAR, spread @ row / np.linalg.norm(row)) for row in spread if row.any()]
    near = np.clip(peak + np.vstack([0 * peak, *ridges]), grid.min(axis=0), grid.max(axis=0))
    places = np.unique(np.vstack([grid[chosen], near]), axis=0)
    found = fits.at(places)
    scores = fits.scores.at(places)
    points = [
        j for j, score in enumerate(scores) if score.shifts is not None and np.isfinite(found.ratios[j])
    ]
    if not points:
        return None
    scale = np.array([np.transpose(scores[j].shifts)[inputs.tested] for j in points])  # type: ignore[arg-type]
    z = np.linalg.solve(scale, found.params[points][:, inputs.tested, None])[..., 0]
    z *= np.sqrt(found.ratios[points] / ((z**2).sum(axis=1) + TINY))[:, None]
    correlation = Geometry([scores[j] for j in points]).correlation(np.arange(len(points)))
    side = 0
    if inputs.on_boundary:  # the scores were measured by a move inward, which may be downward
        side = int(np.sign(scale[0, 0, 0]))
    if scale.shape[1] == 1:
        signs = np.sign(scale[:, 0])
        z, scale, correlation = z * signs, np.abs(scale), correlation * signs * signs.T
    nearest = int(np.abs(places[points] - peak).sum(axis=1).argmin())
    return ScoreProcess(places[points], z, scale, correlation, nearest, critical, side)
