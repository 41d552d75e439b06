"""Read the two ends of `search` as numbers."""

from itertools import pairwise
from typing import Any

import numpy as np

from tohm_models._checks import check_pair
from tohm_models._data.axis import Axis
from tohm_models._data.ties import snap
from tohm_models._typing import Array


def read_ends(ends: tuple[Any, Any], axis: Axis, x: Array | None) -> Array:
    """Return both ends, with NaN for an open one. `x` holds the data, if theta is one of their values."""
    found = np.array([np.nan if end is None else _read_end(end, axis, ends) for end in ends])
    if x is None:
        return found
    if axis.origin is None:
        return snap(found, x)
    return _as_pandas_slices(ends, found, axis, np.unique(x))


def check_ends(ends: tuple[Any, Any], low: float, high: float, axis: Axis) -> tuple[float, float]:
    """Refuse a reversed range. Equal ends are a known break."""
    if low <= high:
        return float(low), float(high)
    if any(end is None for end in ends):
        usual = axis.to_labels(np.array([low if ends[0] is None else high]), observed=True)[0]
        raise ValueError(
            f"search={ends!r} is empty: None stands for the trimmed end, {usual}. Give both ends, or lower "
            "trim."
        )
    raise ValueError(f"search={ends!r} is reversed or empty; give (low, high) with low < high.")


def _read_end(end: Any, axis: Axis, ends: tuple[Any, Any]) -> float:
    if axis.origin is not None or axis.levels:
        number = float(axis.to_numbers("search", [end])[0])
    else:
        try:
            number = float(end)
        except (TypeError, ValueError):
            raise ValueError(f"search must be a pair of numbers (low, high), not {ends!r}.") from None
    if not np.isfinite(number):
        raise ValueError(f"search={ends!r} is unbounded; give finite ends, or None for the trimmed end.")
    return number


def _as_pandas_slices(ends: tuple[Any, Any], found: Array, axis: Axis, values: Array) -> Array:
    """Move the ends given as text, where they would not take the rows that ``.loc[low:high]`` takes."""
    first, last = (end if isinstance(end, str) else None for end in ends)
    if first is None and last is None:
        return found
    try:
        start, stop = axis.to_labels(values, observed=True).slice_locs(first, last)
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"search={ends!r} is no slice of {axis.name!r} in pandas: {error}") from None
    if first == last and stop == start + 1:
        return values[[start, start]]
    low, high = found
    if first is not None and np.searchsorted(values, low) != start:
        low = values[start] if start < len(values) else np.nextafter(values[-1], np.inf)
    if last is not None and np.searchsorted(values, high, side="right") != stop:
        high = values[stop - 1] if stop else np.nextafter(values[0], -np.inf)
    return np.array([low, high])


def split_ranges(search: Any) -> list[tuple[Any, Any]]:
    """Return the pairs of a `search` that has one for each break; none, if it is one pair."""
    if search is None or isinstance(search, (str, dict)) or not np.iterable(search):
        return []
    if not all(isinstance(one, (tuple, list, np.ndarray)) for one in search):
        return []
    return [check_pair("Each range in search", one) for one in search]


def read_ranges(pairs: list[tuple[Any, Any]], axis: Axis, x: Array | None) -> tuple[tuple[float, float], ...]:
    """Return a range for each break, checked."""
    if any(end is None for pair in pairs for end in pair):
        raise ValueError("With a range for each break, search takes no None; give both ends of each.")
    ranges = [check_ends(pair, low, high, axis) for pair in pairs for low, high in [read_ends(pair, axis, x)]]
    for (before, after), (one, other) in zip(pairwise(ranges), pairwise(pairs), strict=True):
        if before[1] >= after[0]:
            raise ValueError(
                f"The ranges {one!r} and {other!r} in search overlap, or are out of order. End each before "
                "the next begins."
            )
    return tuple(ranges)
