"""Draw a regression's data with its two fits."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tohm_models._display.axes import LEGEND_ABOVE, finish, get_axes, is_logarithmic, log_scale, positions
from tohm_models._display.uncertainty import draw_band, shade_places
from tohm_models._typing import Array

_MOST_LISTED = 3  # breaks in the legend
_LEGEND = LEGEND_ABOVE | {"columnspacing": 1.2}


@dataclass(frozen=True, kw_only=True)
class RegressionPlot:
    """The points and the fits along the break variable, and how to draw them."""

    data: pd.DataFrame  # observed, null, alternative, lower and upper, indexed by numbers
    corners: pd.DataFrame | None = None  # further vertices of the fitted line and its band
    to_labels: Callable[[Array], pd.Index]  # from numbers to the user's own terms
    variable: str
    averaged: bool
    jumps: Array  # the places after which the fitted line is not joined up
    thetas: list[str]
    places: Array | None  # of the breaks, if theta is a value of the break variable
    pieces: list[Array]  # of each break's confidence set
    response: str
    may_be_logarithmic: bool


def draw_regression(plot: RegressionPlot, ax: Any, return_data: bool) -> Any:
    """Draw the points, both fits, the band, and the break with its confidence set."""
    axes = get_axes(ax)
    data = plot.data.set_axis(plot.to_labels(plot.data.index.to_numpy()).rename(plot.variable))

    def along(numbers: Any) -> Array:
        return _positions(axes, np.asarray(numbers), plot.to_labels)

    x = along(plot.data.index)
    label = "data, averaged" if plot.averaged else "data"
    axes.plot(x, data["observed"], marker="o", markersize=3, color="0.45", linestyle="", label=label)
    axes.plot(x, data["null"], "--", color="black", linewidth=1, label="no break")
    if plot.may_be_logarithmic and is_logarithmic(data["observed"]):
        log_scale(axes, "y")
    vertices = pd.concat([plot.data, plot.corners]).sort_index(kind="stable")
    line = np.column_stack([along(vertices.index), vertices[["alternative", "lower", "upper"]]])
    gaps = np.searchsorted(vertices.index, plot.jumps + 1e-12 * np.abs(plot.jumps), side="right")
    x, fitted, lower, upper = np.insert(line, gaps, np.nan, axis=0).T
    noun = "break" if len(plot.thetas) == 1 else "breaks"
    listed = ", ".join(plot.thetas)
    if plot.thetas:
        label = f"theta = {listed}" if plot.places is None else f"with the {noun}"
        axes.plot(x, fitted, color="black", linewidth=1.3, label=label)
    draw_band(axes, x, lower, upper)
    if plot.places is not None:
        label = f"{noun} at {listed}" if len(plot.thetas) <= _MOST_LISTED else noun
        for j, place in enumerate(along(plot.places)):
            axes.axvline(place, color="0.5", linestyle=":", linewidth=1, label=None if j else label)
        if plot.pieces:
            shade_places(axes, along(np.vstack(plot.pieces).ravel()).reshape(-1, 2))
    return finish(axes, plot.variable, plot.response, data, return_data, **_LEGEND)


def _positions(ax: Any, numbers: Array, to_labels: Callable[[Array], pd.Index]) -> Array:
    """Place numbers on the axis, also part of the way through a period, which no label can say."""
    labels = to_labels(numbers)
    starts = np.asarray(positions(ax, labels), dtype=float)
    if not isinstance(labels, pd.PeriodIndex):
        return starts
    shares = numbers - np.floor(numbers + 1e-9)
    return starts + shares * (positions(ax, labels + 1) - starts)
