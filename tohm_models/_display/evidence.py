"""Draw p-values side by side."""

from typing import Any

import numpy as np
import pandas as pd

from tohm_models._display.axes import LEGEND_ABOVE, finish, get_axes

_LEAST = 1e-300
_MOST_NAMED = 30
_LEVEL = 0.05


def draw_pvalues(data: pd.DataFrame, label: str, ax: Any, return_data: bool) -> Any:
    """Draw the last column's p-values: each on a line of its own, or very many against their ranks."""
    axes = get_axes(ax)
    pvalues = np.maximum(data.iloc[:, -1].to_numpy(float), _LEAST)
    is_named = len(data) <= _MOST_NAMED
    rows = np.arange(1, len(data) + 1)
    if is_named:
        axes.set_yticks(rows, [str(name) for name in data.index], parse_math=False, usetex=False)
        axes.grid(axis="y", color="0.9")
        for row in rows[np.isnan(pvalues)]:
            axes.text(0.02, row, "not made", transform=axes.get_yaxis_transform(), va="center", color="0.4")
        axes.set_ylim(len(data) + 0.6, 0.4)
    else:
        pvalues = np.sort(pvalues)
        axes.set_yscale("log")
        axes.invert_yaxis()
    axes.plot(pvalues, rows, "o", color="black", markersize=5 if is_named else 2)
    axes.axvline(_LEVEL, color="0.5", linestyle="--", linewidth=1, label="5 %")
    axes.set_xscale("log")
    axes.set_xlim(1.5, np.nanmin(pvalues, initial=1e-3) ** 1.08)
    return finish(axes, label, "" if is_named else "rank", data, return_data, **LEGEND_ABOVE)
