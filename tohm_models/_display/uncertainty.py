"""Show what the data can tell: a band around a fit, the set of its place, and that place's digits."""

import math
from typing import Any

import numpy as np
import pandas as pd

from tohm_models._display.tables import format_place
from tohm_models._typing import Array

ALPHA = 0.05
BAND = "95% pointwise band"
PLACES = "95% set for the place"
_MOST_WIDENING = 3
_DROP = 3.84  # from the peak of a chi-square process to the ends of its 95 % span
_DATE_FORMATS = ((365, "%Y"), (30, "%Y-%m"), (1, "%Y-%m-%d"), (1 / 1440, "%Y-%m-%d %H:%M"))
_DURATION_UNITS = ((1, "D"), (1 / 1440, "min"), (1 / 86400, "s"))


def draw_band(ax: Any, x: Any, lower: Any, upper: Any) -> None:
    """Fill between the ends, where they are known. Only a modest band may widen the scale, if linear."""
    if not np.isfinite(lower).any():
        return
    limits = ax.dataLim.frozen()
    x, lower, upper = np.array([x, lower, upper], dtype=float)  # older matplotlib cannot fill between Series
    ax.fill_between(x, lower, upper, color="0.2", alpha=0.22, linewidth=0, zorder=1.6, label=BAND)
    if ax.get_yscale() != "linear" or ax.dataLim.height > _MOST_WIDENING * limits.height:
        ax.dataLim.set(limits)


def shade_places(ax: Any, pieces: Array) -> None:
    """Shade rows of (low, high) as one collection. An outline keeps the thinnest in sight."""
    from matplotlib.collections import PolyCollection

    if not len(pieces):
        return
    corners = np.stack(np.broadcast_arrays(pieces[:, [0, 0, 1, 1]], [0, 1, 1, 0]), axis=-1)
    style: dict[str, Any] = {"color": "#fdf1d8", "linewidth": 0.6, "zorder": 0.4, "label": PLACES}
    ax.add_collection(PolyCollection(list(corners), transform=ax.get_xaxis_transform(), **style), False)


def piece_widths(places: Array, pieces: list[Array]) -> list[float]:
    """Return the width of the piece nearest to each place; zero where there is none."""
    widths = [0.0] * len(places)
    for j, (place, own) in enumerate(zip(places, pieces, strict=False)):
        if len(own):
            widths[j] = float(np.ptp(own[np.abs(np.clip(place, *own.T) - place).argmin()]))
    return widths


def peak_widths(process: pd.Series) -> list[float]:
    """Return the width of a chi-square process's peak along each level; zero for periods and categories."""
    heights = process.to_numpy()
    widths = []
    for level in range(process.index.nlevels):
        profile = process.groupby(level=level, observed=True).max()
        peak = profile.index.get_loc(process.index.get_level_values(level)[np.nanargmax(heights)])
        outside = np.flatnonzero(~(profile.to_numpy() >= np.nanmax(heights) - _DROP))
        low = outside[outside < peak].max(initial=0)
        high = outside[outside > peak].min(initial=len(profile) - 1)
        kind = profile.index.dtype.kind
        width = profile.index[high] - profile.index[low] if kind in "iufmM" else 0
        widths.append(float(width / pd.Timedelta(days=1) if kind in "mM" else width))
    return widths


def round_places(place: Any, widths: list[float]) -> str:
    """Format one place, or a tuple of coordinates, each to its own width."""
    if not isinstance(place, tuple):
        return round_place(place, widths[0])
    return f"({', '.join(map(round_place, place, widths))})"


def round_place(place: Any, width: float, observed: Array | None = None) -> str:
    """Format a place to the second digit of `width`, which counts days for dates and durations.

    A place among `observed` values keeps the digits that leave it nearer to its own than to any other.
    """
    if not 0 < width < math.inf:
        return format_place(place)
    if isinstance(place, float):
        return _round_number(place, width, observed)
    if observed is None and isinstance(place, pd.Timestamp):
        form = next((form for days, form in _DATE_FORMATS if 10 * days <= width), None)
        return place.strftime(form) if form else format_place(place)
    if observed is None and isinstance(place, pd.Timedelta):
        place = next((place.round(unit) for days, unit in _DURATION_UNITS if 10 * days <= width), place)
    return format_place(place)


def _round_number(place: float, width: float, observed: Array | None) -> str:
    decimals = 1 - math.floor(math.log10(width))
    if observed is not None:
        others = observed[observed != place]
        decimals = max(decimals, 0)
        while np.abs(others - round(place, decimals)).min(initial=np.inf) <= abs(
            place - round(place, decimals)
        ):
            decimals += 1
    rounded = round(place, decimals) + 0.0  # no negative zero
    if rounded == place or not 1e-4 <= abs(rounded) < 1e15:
        return repr(rounded).removesuffix(".0")
    return f"{rounded:.{max(decimals, 0)}f}"
