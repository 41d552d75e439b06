"""The scan along a default grid, which must not step over the data's peak."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tohm_models._inference import grid as grids
from tohm_models._inference.analytic import tube
from tohm_models._inference.default_grid import coarse_warnings, with_point
from tohm_models._inference.protocol import Unavailable
from tohm_models._mixture.scan.scan import MixtureScan
from tohm_models._mixture.scan.tube_size import Arcs
from tohm_models._numerics import peaks
from tohm_models._typing import Array

_BLOCK_POINTS = 600
_KEPT_BLOCKS = 5
_MOST_WORK = 60_000  # grid points: about ten seconds
_EVENTS_PER_WORK = 500  # each block reads the events, and this many cost as much as a grid point
_LONGEST_STEP = 2 * grids.FINE_STEP  # the search was measured too roughly if a fine grid has longer ones

ScanOver = Callable[..., MixtureScan]


class DefaultScan(NamedTuple):
    """The scan that stands for the whole search."""

    scan: MixtureScan
    axes: list[Array]
    warnings: tuple[str, ...] = ()


class _Block(NamedTuple):
    height: float
    axes: list[Array]


def default_scan(scan_over: ScanOver, layout: grids.GridAxes, n_values: int) -> DefaultScan:
    """Scan data with `n_values` distinct values along a layout, and through any peak that it steps over."""
    if layout.fine is not None:
        return _past_the_cap(scan_over, layout.axes, layout.fine, n_values)
    scan = scan_over(layout.axes)
    # With no geometry, simulated tails could not allow for a point that the data chose.
    if not layout.axes or isinstance(scan.geometry, Unavailable):
        return DefaultScan(scan, layout.axes)
    peak = _missed_peak(scan, layout.axes)
    if peak is None:
        return DefaultScan(scan, layout.axes)
    axes = with_point(layout.axes, peak)
    refined = scan_over(axes, refined=True)
    refined.take_fits(scan)
    return DefaultScan(refined, axes)


def _missed_peak(scan: MixtureScan, axes: list[Array]) -> Array | None:
    values = scan.observe()
    if len(axes) == 2:
        return peaks.missed_peak_on_map(scan.observe_at, axes, values.reshape(scan.grid.shape))
    place = peaks.missed_peak(lambda places: scan.observe_at(places[:, None]), axes[0], values)
    return None if place is None else np.array([place])


def _past_the_cap(scan_over: ScanOver, axes: list[Array], fine: list[Array], n_values: int) -> DefaultScan:
    """Scan a fine grid in blocks, and add its peak and its size to the capped grid; or else warn."""
    count = np.prod([float(len(axis)) for axis in fine])
    work = count * (1 + n_values / _EVENTS_PER_WORK / _BLOCK_POINTS)
    surveyed = _survey(scan_over, fine) if work <= _MOST_WORK else None
    if surveyed is None:
        return DefaultScan(scan_over(axes), axes, coarse_warnings(grids.GridAxes(axes, fine)))
    blocks, arcs = surveyed
    blocks.sort(key=lambda block: -block.height)
    contenders = [
        block for block in blocks[:_KEPT_BLOCKS] if block.height >= peaks.CONTENDER * blocks[0].height
    ]
    maxima = [_highest(scan_over(block.axes), block.axes) for block in contenders]
    _, peak = max(maxima, key=lambda maximum: maximum[0])
    axes = with_point(axes, peak)
    return DefaultScan(scan_over(axes, refined=True, arcs=arcs), axes)


def _survey(scan_over: ScanOver, fine: list[Array]) -> tuple[list[_Block], Arcs] | None:
    """Return the height of each block of a grid, and the grid's size; None if it is not fine after all."""
    long = int(np.argmax([len(axis) for axis in fine]))
    across = int(np.prod([len(axis) for axis in fine])) // len(fine[long])
    stride = max(_BLOCK_POINTS // across, 1)
    blocks = []
    steps: list[list[Array]] = [[] for _ in fine]
    area = 0.0
    for start in range(0, len(fine[long]) - 1, stride):
        axes = list(fine)
        axes[long] = fine[long][start : start + stride + 1]
        scan = scan_over(axes)
        if isinstance(scan.geometry, Unavailable):
            return None
        blocks.append(_Block(float(np.nan_to_num(scan.observe()).max()), axes))
        for along, found in enumerate(steps):
            lengths = scan.geometry.steps_along(scan.grid.shape, along)
            shares_a_line = start > 0 and along != long
            found.append(np.delete(lengths, 0, axis=long) if shares_a_line else lengths)
        if len(fine) == 2:
            area += tube.surface_curvatures(scan.geometry, scan.grid.usable.reshape(scan.grid.shape))[1]
    joined = [np.concatenate(found, axis=long) for found in steps]
    if max(np.median(lengths, axis=along).max() for along, lengths in enumerate(joined)) > _LONGEST_STEP:
        return None
    return blocks, Arcs(fine, joined, area)


def _highest(scan: MixtureScan, axes: list[Array]) -> tuple[float, Array]:
    """Return the height and the place of a scan's peak."""
    place = _missed_peak(scan, axes)
    if place is not None:
        return float(scan.observe_at(place[None])[0]), place
    values = np.nan_to_num(scan.observe())
    return float(values.max()), grids.product(axes)[values.argmax()]
