"""What orders a break model's rows in time: the user's word, or else a guess that the data have checked."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from tohm_models._breaks.inputs.read import BreakInputs
from tohm_models._typing import Array

_ONE_WAY = 0.75  # of the steps between rows that move time, the share in one direction
_PLAIN = 3.0  # standard errors
_SAME_STEP = 1.001
_SAME_MONTH = 1.15  # a panel may count its months in days or seconds


class Clock(NamedTuple):
    """A time for each row. Rows that share a time are a panel's cross-section."""

    name: str
    times: Array
    ambiguous: bool = False  # the index marks a panel, and does not say which part of it is time
    dates: pd.Index | None = None  # the times, if they are dates


def find_clock(inputs: BreakInputs, labels: pd.Index) -> Clock:
    """Take `time`, a break variable that is a time, dates in the index, a fixed step, and last the rows."""
    if inputs.time is not None and (axis := inputs.time_axis) is not None:
        return Clock(
            axis.name, inputs.time, dates=axis.to_labels(inputs.time, observed=True) if axis.is_time else None
        )
    if inputs.axis.is_time or inputs.x_source == "index":
        dates = inputs.axis.to_labels(inputs.x, observed=True) if inputs.axis.is_time else None
        return Clock(inputs.axis.name, inputs.x, dates=dates)
    levels = [labels.get_level_values(j) for j in range(labels.nlevels)]
    dated = [level for level in levels if isinstance(level, (pd.DatetimeIndex, pd.PeriodIndex))]
    if len(dated) == 1:
        return Clock("the index", dated[0].asi8, dates=dated[0])
    is_panel = bool(inputs.absorb) or labels.nlevels > 1 or (labels.name is not None and not labels.is_unique)
    if _has_fixed_step(inputs.x):
        if _runs_like_time(inputs.x) or is_panel:
            return Clock(inputs.axis.name, inputs.x)
        # It may be a shuffled panel's year, or a rounded measurement in one series. The residuals tell.
        along_rows, within_x = _dependence(inputs)
        if not (along_rows or inputs.ar) or (within_x and not along_rows):
            return Clock(inputs.axis.name, inputs.x)
        is_panel = within_x
    return Clock("row", np.arange(len(labels)), ambiguous=is_panel)


def _has_fixed_step(x: Array) -> bool:
    """Tell values such as years, most of which are one step apart. Repeats must be whole, or a panel's."""
    values, counts = np.unique(x, return_counts=True)
    steps = np.diff(values)
    balanced = counts.min() > 1 and np.bincount(counts).max() > len(counts) / 2
    if len(values) < len(x) and (values % 1).any() and not balanced:
        return False  # a measurement that was rounded
    tolerance = _SAME_MONTH if balanced else _SAME_STEP
    return bool(np.mean(steps < tolerance * steps.min()) > 0.5)


def _runs_like_time(x: Array) -> bool:
    """Tell values that all occur equally often, or that the rows run through in one direction."""
    counts = np.unique(x, return_counts=True)[1]
    steps = np.diff(x)
    rising = np.mean(steps[steps != 0] > 0)
    return np.ptp(counts) == 0 or max(rising, 1 - rising) > _ONE_WAY


def _dependence(inputs: BreakInputs) -> tuple[bool, bool]:
    """Tell whether residuals move together in neighbouring rows, and in rows that share a value of x."""
    design = np.column_stack([inputs.exog, np.ones(len(inputs.y))])
    residuals = inputs.y - design @ np.linalg.lstsq(design, inputs.y, rcond=None)[0]
    which = np.unique(inputs.x, return_inverse=True)[1]
    means = np.bincount(which, residuals) / np.sqrt(np.bincount(which))
    within = residuals - (means / np.sqrt(np.bincount(which)))[which]
    neighbours = within[1:] * within[:-1]
    # Differences between neighbouring values of x, so that a break or a curve is no common shock.
    scatter = np.median(np.diff(means) ** 2) / (2 * stats.chi2.median(1))
    is_shared = scatter > within.var() * np.exp(2.5 * _PLAIN / np.sqrt(len(means)))
    return bool(neighbours.sum() > _PLAIN * np.linalg.norm(neighbours)), bool(is_shared)
