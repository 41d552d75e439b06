"""The profile likelihood of each scanned parameter, more closely than the grid gives it."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from tohm_models._generic.problem import Analysis
from tohm_models._generic.profile_likelihood import ProfileLikelihood
from tohm_models._generic.scan.scan import GenericScan
from tohm_models._numerics.newton_by_values import Maximum
from tohm_models._typing import Array

_FIRST_STEP = 0.4  # along a profile, in standard errors
_GROWTH = 1.15
_MOST_STEPS = 40
_DEEPEST = 25.0  # a profile is followed until the likelihood ratio has fallen by this much
_PROFILE_ITERATIONS = 15
_REACHES = (-4, -1, 1, 4)  # of the stretches in which a jump is sought, in steps of the grid
_BISECTIONS = 24
_LAST_BISECTIONS = 4  # over which a smooth change shrinks sixteenfold, and a jump not at all
_LEAST_JUMP = 1e-4  # of a row's log-likelihood; a smaller one may be rounding
_SAME_STEP = 1e-7  # ratios that differ by less lie on one step of a staircase
_PEAKS = 3
_CONTENDING = 0.05  # a peak further below the highest cannot overtake it within a halved cell


class _Zoom(NamedTuple):
    """How the highest cells of a grid are halved."""

    rounds: int
    cells: int  # in each round
    depth: float  # a cell whose ends are both further below the highest ratio is left


_SMOOTH = _Zoom(rounds=4, cells=8, depth=1.0)  # a kink has a peak between any two values of its regressor
_ROUGH = _Zoom(rounds=10, cells=40, depth=12.0)  # beyond the end of a 99 % interval


def has_jumps(analysis: Analysis, scan: GenericScan, best: Maximum, axis: int) -> bool:
    """Tell whether the likelihood is discontinuous in one scanned parameter, near the maximum."""
    if not scan.grid.smooth:
        return True
    position = analysis.inputs.scanned[axis]
    points = scan.axes[axis]

    def rows(value: float) -> Array:
        params = best.params.copy()
        params[position] = value
        return np.nan_to_num(analysis.likelihood.rows(params), posinf=0.0, neginf=0.0)

    centre = best.params[position]
    for reach in _REACHES:
        ends = [centre, np.clip(centre + reach * np.ptp(points) / len(points), points[0], points[-1])]
        at_ends = [rows(end) for end in ends]
        changes = []
        for _ in range(_BISECTIONS):
            middle = (ends[0] + ends[1]) / 2
            if middle in ends:
                break
            at_middle = rows(middle)
            halves = [np.abs(at_middle - at_end).max() for at_end in at_ends]
            calmer = int(np.argmin(halves))
            ends[calmer], at_ends[calmer] = middle, at_middle
            changes.append(max(halves))
        if len(changes) > _LAST_BISECTIONS and changes[-1] > max(
            _LEAST_JUMP, changes[-1 - _LAST_BISECTIONS] / 2
        ):
            return True
    return False


def refine_peak(
    analysis: Analysis, scan: GenericScan, best: Maximum, ratios: Array, rough: bool
) -> tuple[Maximum, list[Array], Array]:
    """Halve the highest cells of a line. Return the maximum, the finer axes and the ratios on them."""
    if len(scan.axes) > 1:
        return best, scan.axes, ratios
    fits = analysis.fits.afresh()
    zoom = _ROUGH if rough else _SMOOTH
    points = scan.axes[0]
    for _ in range(zoom.rounds):
        heights = np.maximum(ratios[:-1], ratios[1:])
        near = heights > np.nanmax(ratios) - zoom.depth
        cells = np.flatnonzero(near & (np.abs(np.diff(ratios)) > _SAME_STEP))
        cells = np.sort(cells[np.argsort(-heights[cells], kind="stable")[: zoom.cells]])
        middles = (points[cells] + points[cells + 1]) / 2
        is_new = (points[cells] < middles) & (middles < points[cells + 1])
        if not is_new.any():
            break
        ratios = np.insert(ratios, cells[is_new] + 1, fits.at(middles[is_new, None]).ratios)
        points = np.insert(points, cells[is_new] + 1, middles[is_new])
    heights = np.nan_to_num(ratios)
    least = max(heights.max() - _CONTENDING, 0)
    is_peak = (heights == ndimage.maximum_filter(heights, 3)) & (heights > least)
    if not rough:  # one peak has been climbed already
        is_peak[np.abs(points - best.params[-1]).argmin()] = False
    peaks = np.flatnonzero(is_peak)
    for peak in peaks[np.argsort(-heights[peaks], kind="stable")[:_PEAKS]]:
        profile = ProfileLikelihood(analysis.likelihood, fits.at(points[[peak], None]).params[0], best.root)
        best = max(best, profile.start_fit if rough else profile.maximize(), key=lambda fit: fit.value)
    return best, [points], ratios


def profile_along(
    analysis: Analysis, best: Maximum, axis: int, points: Array, falls: Array, error: float, *, follow: bool
) -> Array:
    """Return one scanned parameter's profile on the grid, and `follow` it down from the maximum."""
    position = analysis.inputs.scanned[axis]
    on_grid = np.fmin.reduce(np.moveaxis(falls, axis, 0).reshape(len(points), -1), axis=1)
    found = {float(best.params[position]): 0.0}
    if follow and best.value > analysis.fits.null.value:
        step = np.fmin(_FIRST_STEP * error, np.diff(points).max())
        found |= _descend(analysis, best, position, step) | _descend(analysis, best, position, -step)
    # Within the stretch that was followed, the grid adds only another peak that is higher.
    values = sorted(found)
    followed = np.interp(points, values, [found[value] for value in values], left=np.inf, right=np.inf)
    kept = on_grid < followed - 1
    found = dict(zip(points[kept].tolist(), on_grid[kept].tolist(), strict=True)) | found
    return np.array(sorted(found.items())).T


def _descend(analysis: Analysis, best: Maximum, position: int, step: float) -> dict[float, float]:
    """Return the fall of the likelihood ratio at growing steps to one side, with all else refitted."""
    inputs = analysis.inputs
    free = np.delete(np.arange(len(inputs.names)), position)
    floor = analysis.fits.null.value
    found = {}
    last = best
    for _ in range(_MOST_STEPS):
        start = last.params.copy()
        start[position] = np.clip(start[position] + step, inputs.lower[position], inputs.upper[position])
        if start[position] == last.params[position]:
            break
        last = analysis.likelihood.maximize(start, free, last.root, _PROFILE_ITERATIONS)
        if last.value == -np.inf:
            break
        fall = 2 * max(best.value - max(last.value, floor), 0.0)
        found[float(start[position])] = fall
        if fall > _DEEPEST or not last.params[inputs.tested].any():
            break
        step *= _GROWTH
    return found
