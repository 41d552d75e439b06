"""The ranges that leave the likelihood. Each holds its lower end and not its upper one, as a bin does."""

from collections.abc import Collection
from typing import Any

import numpy as np

from tohm_models._checks import check_range
from tohm_models._typing import Array

Gaps = tuple[tuple[float, float], ...]  # sorted, and apart from each other

_SLIVER = 1e-6  # of a bin's width; a smaller overlap is rounding


def read_exclude(exclude: Any, support: tuple[float, float]) -> Gaps:
    """Check the user's ranges, and cut them to the support."""
    if exclude is None:
        return ()
    if not isinstance(exclude, Collection) or not all(np.ndim(ends) == 1 for ends in exclude):
        raise TypeError(f"exclude must be a list of ranges, as in [(120, 130)], not {exclude!r}.")
    ranges = []
    for ends in exclude:
        low, high = check_range("exclude", ends, finite=False)
        if high <= support[0] or low >= support[1]:
            raise ValueError(
                f"exclude has the range ({low:g}, {high:g}), which lies outside the support "
                f"({support[0]:g}, {support[1]:g}). Check its units, or leave it out."
            )
        ranges.append((max(low, support[0]), min(high, support[1])))
    return _merged(ranges)


def _merged(ranges: list[tuple[float, float]]) -> Gaps:
    merged: list[tuple[float, float]] = []
    for low, high in sorted(ranges):
        if merged and low <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(high, merged[-1][1]))
        else:
            merged.append((float(low), float(high)))
    return tuple(merged)


def in_gaps(gaps: Gaps, y: Array, top: float) -> Array:
    """Mark the values that are left out. A gap that reaches the `top` of the support holds that too."""
    ends = np.ravel(gaps)
    return np.searchsorted(np.where(ends == top, np.inf, ends), y, side="right") % 2 == 1


def touched_bins(gaps: Gaps, edges: Array) -> Array:
    """Mark the bins of which any part is in a gap."""
    slivers = _SLIVER * np.nan_to_num(np.diff(edges), posinf=0)
    touched = np.zeros(len(slivers), dtype=bool)
    for low, high in gaps:
        touched |= (edges[1:] - slivers > low) & (edges[:-1] + slivers < high)
    return touched


def gaps_of_bins(left_out: Array, edges: Array) -> Gaps:
    """Return the ranges that these bins cover."""
    return _merged([(edges[j], edges[j + 1]) for j in np.flatnonzero(left_out)])


def check_not_hidden(gaps: Gaps, low: float, high: float, option: str) -> None:
    """Refuse positions of a signal that all lie within one gap."""
    for start, stop in gaps:
        if start <= low and high <= stop:
            raise ValueError(
                f"{option} runs from {low:g} to {high:g}, wholly within the masked or excluded range "
                f"({start:g}, {stop:g}). Search where there are data, or bring that range back."
            )
