"""Axes, labels and line styles."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

STYLES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 3)))
LEGEND_ABOVE: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 3}
_WIDE_RANGE = 20  # the largest value over the smallest
_CROWDED = 4  # the largest value over the median


def pyplot() -> Any:
    """Return pyplot, or say how to install it."""
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError("Plots need matplotlib. Install it with: pip install matplotlib") from None
    return pyplot


def get_axes(ax: Any) -> Any:
    """Return the user's axes, or new ones."""
    if ax is None:
        _, ax = pyplot().subplots(figsize=(6, 4), layout="constrained")
    return ax


def finish(ax: Any, xlabel: Any, ylabel: Any, data: pd.DataFrame, return_data: bool, **legend: Any) -> Any:
    """Label the axes with text as it stands, and return what the caller asked for."""
    ax.set_xlabel(str(xlabel), parse_math=False, usetex=False)
    ax.set_ylabel(str(ylabel), parse_math=False, usetex=False)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small", framealpha=0.9, edgecolor="none", **legend)
    return (ax.figure, data) if return_data else ax.figure


def shade(ax: Any, ranges: Any, label: str | None, **style: Any) -> None:
    """Shade ranges of the horizontal axis, as far as it shows them, under one entry of the legend."""
    if not len(ranges):
        return
    limits = ax.get_xlim()
    for low, high in np.clip(ranges, *sorted(limits)):
        if low < high:
            ax.axvspan(low, high, label=label, linewidth=0, **style)
            label = None
    ax.set_xlim(limits)


def shade_gaps(ax: Any, gaps: Any, label: str | None = "data left out") -> None:
    """Veil the ranges whose data are masked or excluded."""
    shade(ax, gaps, label, color="steelblue", alpha=0.2, zorder=1.5)


def positions(ax: Any, labels: pd.Index) -> Any:
    """Return labels in a form that matplotlib can place."""
    if isinstance(labels, pd.PeriodIndex):
        labels = labels.to_timestamp()
    if isinstance(labels, pd.DatetimeIndex):
        from matplotlib import dates

        ax.xaxis_date(labels.tz)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator(), tz=labels.tz))
        if labels.tz:
            labels = labels.tz_convert(None)
        return dates.date2num(labels.to_numpy())
    if isinstance(labels, pd.CategoricalIndex):
        ax.set_xticks(range(len(labels.categories)), [name.replace("$", r"\$") for name in labels.categories])
        return labels.codes
    if isinstance(labels, pd.TimedeltaIndex):
        return (labels / pd.Timedelta(days=1)).to_numpy()
    return labels.to_numpy()


def is_logarithmic(values: Any) -> bool:
    """Tell whether values crowd toward zero, so that a log scale shows them better."""
    values = np.asarray(values)
    return bool(
        values.dtype.kind == "f"
        and values.min() > 0
        and values.max() > _WIDE_RANGE * values.min()
        and np.median(values) < values.max() / _CROWDED
    )


def log_scale(ax: Any, which: str) -> None:
    """Make one axis logarithmic, with plain numbers where they are short."""
    from matplotlib import ticker

    getattr(ax, f"set_{which}scale")("log")
    if which == "x":
        ax.xaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))


def scan_labels(index: pd.Index, given: Sequence[str]) -> list[Any]:
    """Return a label for each scanned parameter: those given, or else their names."""
    return list(given) or [name or "theta" for name in index.names]
