"""The default grid, which must follow the search and not step over the data's peak."""

from typing import Any, NamedTuple

import numpy as np

from tohm_models._generic.inputs import GenericInputs
from tohm_models._generic.scan.scan import DataFits, GenericScan
from tohm_models._generic.scan.subtests import nudged
from tohm_models._inference import grid as grids
from tohm_models._inference.analytic.tube import path_steps
from tohm_models._inference.default_grid import coarse_warnings, with_point
from tohm_models._inference.laws import LocalLaw
from tohm_models._numerics.peaks import MISSED
from tohm_models._typing import Array

_PILOT = 18
_UNMEASURED = {1: 50, 2: 20, 3: 8}  # even points for each axis, where the scores cannot space them
_ROUGH = 1.2  # halving the steps lengthens a smooth path by nothing, and a random walk's by sqrt(2)
_FINEST = 1e-7  # of a step, at which the path of a staircase stands still
_LEAST_SPACINGS = 16  # of floats, so that a search far from zero moves at all
_ROUGH_POINTS = 200


class DefaultScan(NamedTuple):
    """The scan that stands for the whole search."""

    scan: GenericScan
    warnings: tuple[str, ...] = ()


def default_scan(fits: DataFits, law: LocalLaw) -> DefaultScan:
    """Lay out a grid by the scores, and add the data's peak if the grid steps over it."""
    ranges = list(fits.likelihood.inputs.search.values())
    pilots = [np.linspace(*ends, _PILOT) for ends in ranges]
    if len(pilots) == 1 and _is_staircase(fits, pilots[0]):
        return DefaultScan(GenericScan(fits, law, [np.linspace(*ranges[0], _ROUGH_POINTS)], smooth=False))
    if len(pilots) == 1:
        layout = grids.equal_length_line(fits.scores.steps, pilots[0])
    else:
        layout = grids.equal_length_map(fits.scores.steps, pilots)
    scan = GenericScan(fits, law, layout.axes)
    warnings = coarse_warnings(layout)
    if not scan.is_measured:
        even = [np.linspace(*ends, _UNMEASURED[len(ranges)]) for ends in ranges]
        if len(ranges) == 1:
            axes = [np.union1d(layout.axes[0], even[0])]
        else:
            axes = [max(pair, key=len) for pair in zip(layout.axes, even, strict=True)]
        return DefaultScan(GenericScan(fits, law, axes), warnings)
    # With such a grid, simulated tails could not allow for a point that the data chose.
    if warnings or _is_rough(scan):
        return DefaultScan(scan, warnings)
    return DefaultScan(_through_peak(fits, scan))


def _is_staircase(fits: DataFits, pilot: Array) -> bool:
    """Tell whether the scores move only in jumps, as they do for a threshold in a regressor."""
    likelihood = fits.likelihood
    signal = fits.null.params + nudged(likelihood, fits.null, likelihood.inputs.tested[0], 1.0)
    step = pilot[1] - pilot[0]
    for probe in pilot[:-1] + step / np.pi:  # an irrational share meets no round number
        hair = max(_FINEST * step, _LEAST_SPACINGS * abs(np.spacing(probe)))
        here, beside = (likelihood.placed(signal, np.array([at])) for at in (probe, probe + hair))
        if not np.array_equal(likelihood.rows(here), likelihood.rows(beside)):
            return False
    return True


def _is_rough(scan: GenericScan) -> bool:
    """Tell whether a path along some axis keeps growing as its steps are halved."""
    index = np.arange(len(scan.places)).reshape(scan.grid.shape)
    for axis, size in enumerate(scan.grid.shape):
        lines = np.moveaxis(index, axis, -1).reshape(-1, size)
        line = lines[len(lines) // 2]
        line = line[scan.grid.usable[line]]
        line = line[: len(line) - 1 + len(line) % 2]
        if path_steps(scan.geometry, line).sum() > _ROUGH * path_steps(scan.geometry, line[::2]).sum():
            return True
    return False


def _through_peak(fits: DataFits, scan: GenericScan) -> GenericScan:
    maximum = scan.maximum
    if maximum is None:
        return scan
    on_grid = np.nanmax(scan.law.to_squared(scan.law.fold(scan.observe())))
    if not 2 * (maximum.value - fits.null.value) > (1 + MISSED) * on_grid > 0:
        return scan
    place = maximum.params[fits.likelihood.inputs.scanned]
    return GenericScan(fits, scan.law, with_point(scan.axes, place), refined=True)


def user_axes(grid: Any, inputs: GenericInputs) -> list[Array]:
    """Read the user's grid: for each scanned parameter, a number of points or the points."""
    search = inputs.search
    if isinstance(grid, dict) and set(grid) == set(search):
        given = [grid[name] for name in search]
    elif not isinstance(grid, dict) and (len(search) == 1 or not hasattr(grid, "__len__")):
        given = [grid] * len(search)
    elif isinstance(grid, (list, tuple)) and len(grid) == len(search):
        given = list(grid)
    else:
        raise ValueError(f"grid must be a number, or a dict with the points for each of {list(search)}.")
    axes = []
    for points, (name, (low, high)) in zip(given, search.items(), strict=True):
        axis = grids.user_axis(points, (low, high), lambda values: np.array(values, dtype=float))
        if axis[0] < low or axis[-1] > high:
            raise ValueError(f"grid leaves the search of {name}, [{low:g}, {high:g}]. Widen the search.")
        axes.append(axis)
    return axes
