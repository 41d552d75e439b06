"""What orders a break model's rows in time, where the user has not said."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from tohm_models._breaks.inputs.read import BreakInputs
from tohm_models._typing import Array

_SAME_STEP = 1.001
_SAME_MONTH = 1.15  # a panel may count its months in days or seconds


class Clock(NamedTuple):
    """A time for each row. Rows that share a time are a panel's cross-section."""

    name: str
    times: Array
    ambiguous: bool = False  # the index marks a panel, and does not say which part of it is time
    dates: pd.Index | None = None  # the times, if they are dates


def find_clock(inputs: BreakInputs, labels: pd.Index) -> Clock:
    """Take a break variable that is a time, then dates in the index, then a fixed step, then the rows."""
    if inputs.axis.is_time or inputs.x_source == "index":
        dates = inputs.axis.to_labels(inputs.x, observed=True) if inputs.axis.is_time else None
        return Clock(inputs.axis.name, inputs.x, dates=dates)
    levels = [labels.get_level_values(j) for j in range(labels.nlevels)]
    dated = [level for level in levels if isinstance(level, (pd.DatetimeIndex, pd.PeriodIndex))]
    if len(dated) == 1:
        return Clock("the index", dated[0].asi8, dates=dated[0])
    if _has_fixed_step(inputs.x):
        return Clock(inputs.axis.name, inputs.x)
    is_panel = bool(inputs.absorb) or labels.nlevels > 1 or (labels.name is not None and not labels.is_unique)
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
