"""The numbers behind the plot of a break model's fit."""

import numpy as np
import pandas as pd

from tohm_models._breaks.fit.fit import BreakFit
from tohm_models._breaks.problem import BreakProblem
from tohm_models._breaks.results.predict import predict
from tohm_models._display.regression import RegressionPlot
from tohm_models._display.tables import format_place
from tohm_models._regression.data import RegressionData
from tohm_models._typing import Array

_MOST_POINTS = 2000
_LEAST_PER_BIN = 5
_MOST_DATES = 500  # of a series that is drawn date by date, with its seasons
_MOST_WIDTHS = 400  # of bins that are tried for a longer one
_UNEVEN = 1.15  # the longest step of a series over the shortest: 31 days over 28, with a margin


def plot_data(problem: BreakProblem, fit: BreakFit, bins: int) -> RegressionPlot:
    """Return the data and both fits along the break variable, averaged where they are too many to show."""
    inputs = problem.inputs
    kind = inputs.kind
    rows = problem.data
    thetas = inputs.thetas_in(fit.params)
    null = rows.family.mean(rows.design @ fit.null_params + rows.offset)
    if rows.effects is not None:
        null = null + rows.effects.explained(rows.y - null, centred=False)
    groups, shares = _groups(rows, null, thetas if kind.divides_rows else np.zeros(0), bins)
    weights = shares * rows.weights
    totals = np.bincount(groups, weights)

    def averaged(values: Array) -> Array:
        return np.bincount(groups, weights * values) / totals

    centres = averaged(rows.x)
    columns = {
        "observed": averaged(rows.y),
        "null": averaged(null),
        "alternative": averaged(predict(problem, fit, None, None).predicted_mean.to_numpy()),
    }
    gaps = np.searchsorted(centres, thetas + 1e-12 * np.abs(thetas), side="right")
    return RegressionPlot(
        data=pd.DataFrame(columns, inputs.axis.to_labels(centres).rename(inputs.axis.name)),
        averaged=len(centres) < len(rows.y),
        gaps=[] if kind.smooth else gaps.tolist(),
        thetas=[format_place(inputs.theta_label(theta)) for theta in thetas],
        places=inputs.axis.to_labels(thetas) if kind.divides_rows else None,
        response=inputs.endog_name + (" per trial" if (inputs.trials != 1).any() else ""),
        may_be_logarithmic=not rows.family.least_squares,
    )


def _groups(rows: RegressionData, null: Array, thetas: Array, bins: int) -> tuple[Array, Array | float]:
    """Give each row its own point where that is readable; else make bins that do not straddle the break.

    Return each row's point, and how much it counts there.
    """
    order = np.argsort(rows.x, kind="stable")
    values, which = np.unique(rows.x, return_inverse=True)
    steps = np.diff(np.column_stack([rows.design, rows.offset])[order], axis=0)
    follows_x = rows.effects is None and ((steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)).all()
    if follows_x and len(order) <= _MOST_POINTS and not np.isin(rows.y, (0, 1)).all():
        return np.argsort(order), 1.0
    if len(values) <= bins:
        return which, 1.0
    count = min(bins, max(len(order) // _LEAST_PER_BIN, 2))
    if not follows_x and np.quantile(np.diff(values), 0.75) < _UNEVEN * np.diff(values).min():
        too_few = np.isin(rows.y, (0, 1)).all() and len(order) < _LEAST_PER_BIN * len(values)
        if len(values) <= _MOST_DATES and not too_few:
            return which, 1.0
        means = np.bincount(which, null) / np.bincount(which)
        groups, shares = _seasonal_bins(means, np.searchsorted(values, thetas, side="right"), count)
        return groups[which], shares[which]
    cuts = np.append(np.quantile(rows.x, np.linspace(0, 1, count + 1)[1:-1]), thetas)
    return np.unique(np.searchsorted(np.sort(cuts), rows.x), return_inverse=True)[1], 1.0


def _seasonal_bins(fitted: Array, starts: Array, count: int) -> tuple[Array, Array]:
    """Put a series' dates into about `count` bins, of the width that leaves its fit the smoothest.

    That is a whole number of seasons; any other width turns them into a zigzag.
    """
    totals = np.append(0, np.cumsum(fitted))

    def roughness(width: int) -> float:
        return float(np.abs(np.diff(np.diff(totals[::width]) / width, 2)).mean())

    usual = len(fitted) / count
    widest = max(min(2 * usual, len(fitted) // 3), 1)
    widths = np.unique(np.linspace(min(max(usual / 2, 1), widest), widest, _MOST_WIDTHS).astype(int))
    width = min(widths, key=roughness)
    # Count outward from the breaks. The dates left over at a regime's far end join its last whole bin.
    first, *later = np.diff(starts, prepend=0, append=len(fitted))
    groups = _whole_bins(first, width)
    groups = groups[-1] - groups[::-1]
    for length in later:
        groups = np.append(groups, groups[-1] + 1 + _whole_bins(length, width))
    # Dates of one season within a bin share one weight, so that the end bins are balanced too.
    seasons = groups * width + np.arange(len(fitted)) % width
    return groups, 1 / np.bincount(seasons)[seasons]


def _whole_bins(length: int, width: int) -> Array:
    return np.minimum(np.arange(length) // width, max(length // width, 1) - 1)
