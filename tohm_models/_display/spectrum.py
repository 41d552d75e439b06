"""Draw a histogram with the counts that two fits expect."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tohm_models._display.axes import finish, get_axes, log_scale, shade_gaps
from tohm_models._display.uncertainty import draw_band, shade_places
from tohm_models._typing import Array

_POINTS = {"marker": "o", "markersize": 3, "color": "0.45", "linestyle": ""}
_MOST_LINEAR_RATIO = 30  # of the fullest bin to the emptiest; beyond it the counts go on a log scale
_PULL_SHARE = 0.3  # of the height
_LEAST_PULL_RANGE = 2.5
_PULL_HEADROOM = 1.9  # leaves room for the legend
_PULL_LEGEND: dict[str, Any] = {"loc": "upper right", "ncols": 2, "borderpad": 0.1, "borderaxespad": 0.2}


@dataclass(frozen=True)
class SpectrumPlot:
    """What to draw."""

    table: pd.DataFrame  # a row for each bin: low, high, observed, null, alternative, lower, upper, and more
    variable: str
    null_label: str
    alternative_label: str
    logarithmic: bool  # whether the variable goes on a log scale
    gaps: tuple[tuple[float, float], ...]  # ranges whose data are left out
    pieces: Array  # of the confidence set of the signal's place, if that lies on this axis


def draw_spectrum(plot: SpectrumPlot, ax: Any, return_data: bool) -> Any:
    """Draw the counts with Poisson errors, and both fits; a bin with an open end is left out."""
    ax = get_axes(ax)
    table = plot.table
    shown = table[np.isfinite(table["high"] - table["low"])]
    centres = ((shown["low"] + shown["high"]) / 2).to_numpy()
    filled = (shown["observed"] > 0).to_numpy()
    observed = shown["observed"].to_numpy()[filled]
    errors = shown["error"].to_numpy()[filled] if "error" in shown else np.sqrt(observed)
    ax.errorbar(centres[filled], observed, errors, elinewidth=0.7, label="data", **_POINTS)
    ax.plot(centres, shown["null"], "--", color="black", linewidth=1, label=plot.null_label)
    ax.plot(centres, shown["alternative"], color="black", linewidth=1.3, label=plot.alternative_label)
    if plot.logarithmic:
        log_scale(ax, "x")
    if len(observed) and observed.max() > _MOST_LINEAR_RATIO * observed.min():
        log_scale(ax, "y")
        ax.set_ylim(bottom=0.3 * observed.min())
    draw_band(ax, centres, shown["lower"], shown["upper"])
    shade_places(ax, plot.pieces)
    shade_gaps(ax, plot.gaps)
    if "null_pull" not in table:
        return finish(ax, plot.variable, "events per bin", table, return_data)
    below = _split(ax)
    _draw_pulls(below, shown, plot)
    shade_gaps(below, plot.gaps, None)
    finish(ax, "", "events per bin", table, False)
    return finish(below, plot.variable, "pull", table, return_data, **_PULL_LEGEND)


def _split(ax: Any) -> Any:
    """Give the lower part of the axes' room to new axes, which share the horizontal scale."""
    if ax.get_subplotspec() is None:
        left, bottom, width, height = ax.get_position().bounds
        ax.set_position((left, bottom + _PULL_SHARE * height, width, (1 - _PULL_SHARE) * height))
        below = ax.figure.add_axes((left, bottom, width, _PULL_SHARE * height), sharex=ax)
    else:
        rows = ax.get_subplotspec().subgridspec(2, 1, height_ratios=(1 - _PULL_SHARE, _PULL_SHARE), hspace=0)
        ax.set_subplotspec(rows[0])
        below = ax.figure.add_subplot(rows[1], sharex=ax)
    ax.tick_params(which="both", labelbottom=False)
    return below


def _draw_pulls(ax: Any, shown: pd.DataFrame, plot: SpectrumPlot) -> None:
    edges = np.append(shown["low"], shown["high"].iloc[-1])
    ax.stairs(shown["null_pull"], edges, fill=True, color="0.7", label=plot.null_label)
    ax.stairs(shown["alternative_pull"], edges, baseline=None, color="black", label=plot.alternative_label)
    ax.axhline(0, color="0.35", linewidth=0.6)
    pulls = np.abs(shown[["null_pull", "alternative_pull"]].to_numpy())
    reach = pulls.max(where=np.isfinite(pulls), initial=_LEAST_PULL_RANGE)
    ax.set_ylim(-1.1 * reach, _PULL_HEADROOM * reach)
