"""Whether a break model's rows are one evenly spaced series, as AR errors need."""

import numpy as np
import pandas as pd

from tohm_models._breaks.inputs.read import BreakInputs
from tohm_models._breaks.inputs.time_order import Clock
from tohm_models._data.rows import Rows

_GAP = 1.5  # times the usual step; months and changes of the clocks stay below it


def check_series(inputs: BreakInputs, clock: Clock) -> None:
    """Refuse rows that are too few for AR errors, or that have no one order in time."""
    rows = len(inputs.y)
    needed = inputs.layout.size + 2 * inputs.ar + 2
    if rows < needed:
        raise ValueError(
            f"Too few rows for ar={inputs.ar}: {rows} are usable, and this model needs {needed}. Lower ar, "
            "or give more rows."
        )
    if clock.ambiguous or len(np.unique(clock.times)) < rows:
        cause = "the index is a panel's" if clock.ambiguous else f"rows share a value of {clock.name}"
        raise ValueError(
            f"ar needs one series, with one row for each time, but {cause}. For a panel, leave ar out and "
            "use cov_type='HAC' or 'cluster'. For one series, give its order as time=."
        )


def gap_warnings(clock: Clock, rows: Rows) -> tuple[str, ...]:
    """Warn where neighbouring rows are more than one step apart."""
    times = np.sort(clock.times)
    steps = np.diff(times)
    gaps = int((steps > _GAP * steps.min()).sum())
    if clock.dates is not None and _has_frequency(clock.dates):
        gaps = 0  # business days, say
    gaps = max(gaps, _dropped_runs(rows, clock))
    if not gaps:
        return ()
    return (
        f"The series has gaps in time ({gaps} of its {len(steps)} steps, by {clock.name}), and ar "
        "takes each for one step. That is harmless for a few short gaps, but after a long one the errors' "
        "own drift can pass for a break. If in doubt, test a stretch that has none.",
    )


def _has_frequency(dates: pd.Index) -> bool:
    if not isinstance(dates, pd.DatetimeIndex):
        return False
    days = dates.sort_values().tz_localize(None).to_numpy().astype("datetime64[D]")
    return dates.freq is not None or bool((np.busday_count(days[:-1], days[1:]) == 1).all())


def _dropped_runs(rows: Rows, clock: Clock) -> int:
    """Count the runs of rows that were left out of a series which is stored in order of time."""
    if (np.diff(clock.times) < 0).any():
        return 0
    # Where there are real times, a subset may be one unit of a panel.
    places = rows.kept if clock.name == "row" else np.flatnonzero(np.isin(rows.selected, rows.kept))
    return int((np.abs(np.diff(places)) > 1).sum())
