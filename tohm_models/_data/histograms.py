"""Read a histogram: arrays, or an object of hist, boost-histogram or uproot (UHI's PlottableHistogram)."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tohm_models._data.columns import numbers
from tohm_models._typing import Array

_WHOLE = 1e-6  # how far rounding may take a count from a whole number
_EDGE_ROUNDING = 1e-14  # of an axis's edges, relative to the largest


class Bins(NamedTuple):
    """A checked histogram."""

    contents: Array  # NaN where a bin is masked
    edges: Array
    variances: Array | None
    label: Any


def is_histogram_object(value: Any) -> bool:
    """Tell whether a value follows the protocol."""
    methods = (getattr(value, name, None) for name in ("values", "variances"))
    return hasattr(value, "axes") and all(map(callable, methods))


def read_histogram(
    name: str, contents: Any, edges: Any, variances: Any, *, observed: bool, discrete: bool = False
) -> Bins:
    """Check a histogram. One that is `observed` may have masked bins and open outer bins.

    One that is `discrete` counts whole numbers, and may have an axis of them.
    """
    label = getattr(edges, "name", None)
    if is_histogram_object(contents):
        contents, edges, variances, label = _unpack(name, contents, edges, variances, discrete)
    elif edges is None:
        raise TypeError(f"edges is required, unless {name} is a hist, boost-histogram or uproot object.")
    contents = _in_order(contents)
    masked = np.ma.getmaskarray(contents).ravel() if observed and np.ma.isMaskedArray(contents) else False
    contents = numbers(name, contents)
    edges = _read_edges(name, edges, len(contents), may_be_open=observed)
    whole = observed and variances is None
    remedy = "Give 0 if it is empty" + (", or mask it with np.ma if it is unknown" if observed else "")
    faults = {
        f"which is missing. {remedy}": np.isnan(contents) & ~np.asarray(masked),
        "which is negative. Give raw contents, with nothing subtracted, or merge bins": contents < 0,
        "which is fractional. Give counts, not densities, and variances= if they are weighted": (
            whole & (np.abs(contents - contents.round()) > _WHOLE)
        ),
    }
    _refuse(name, contents, edges, faults)
    if np.isnan(contents).all() or not (observed or contents.any()):
        raise ValueError(f"{name} is zero or masked in every bin; give a histogram that holds something.")
    if variances is not None:
        variances = _read_variances(variances, contents, edges, may_be_exact=not observed)
    return Bins(contents.round() if whole else contents, edges, variances, label)


def _unpack(
    name: str, histogram: Any, edges: Any, variances: Any, discrete: bool
) -> tuple[Any, Array, Any, Any]:
    """Return an object's contents, edges, variances and label, without its underflow and overflow."""
    if len(histogram.axes) != 1:
        raise ValueError(
            f"{name} has {len(histogram.axes)} axes, and a spectrum has one. Project the histogram onto "
            "one, as with h.project(0)."
        )
    if getattr(histogram, "kind", "COUNT") != "COUNT":
        raise ValueError(
            f"{name} holds a mean in each bin, as a profile does, and no number of events. Fill a "
            "histogram with Double or Weight storage."
        )
    axis = histogram.axes[0]
    own_edges = _axis_edges(name, axis, discrete)
    if edges is not None and not (
        np.shape(edges) == own_edges.shape and np.allclose(edges, own_edges, atol=0)
    ):
        raise ValueError(f"edges differs from the axis of {name}. Leave it out.")
    if variances is None:
        variances = _own_variances(name, histogram)
    label = getattr(axis, "label", None) or getattr(axis, "name", None) or None
    return histogram.values(), own_edges, variances, label


def _own_variances(name: str, histogram: Any) -> Array:
    """Return an object's sums of squared weights, unless it has lost them."""
    contents, variances = histogram.values(), histogram.variances()
    if variances is None:
        raise ValueError(
            f"{name} kept no variances: it is a sum of histograms, or was weighted or scaled. If it holds "
            "plain counts, as a sum of unweighted ones does, give variances=h.values(). Otherwise fill it "
            "with Weight storage, or give its sums of squared weights as variances=."
        )
    is_fractional = np.abs(contents - np.round(contents)) > _WHOLE
    if is_fractional.any() and np.array_equal(contents, variances, equal_nan=True):
        raise ValueError(
            f"{name} has fractional contents that equal its variances, so it has lost its squared weights. "
            "Fill it with Weight storage (Sumw2 in ROOT), or give their sums as variances=; for an exact "
            "Template, give variances=0."
        )
    return variances


def holds_last_edge(histogram: Any, edge: float) -> bool:
    """Tell whether an object counts a whole number on its last edge, as one with no overflow bin may."""
    axis = histogram.axes[0]
    return hasattr(axis, "index") and axis.index(int(edge)) == len(axis) - 1


def _edges_of_whole_numbers(name: str, axis: Any, edges: Array) -> Array:
    """Return the edges without their rounding, and refuse an axis that counts a number in another bin."""
    nearest = edges.round()
    largest = np.abs(edges[np.isfinite(edges)]).max()
    is_whole = np.isclose(edges, nearest, rtol=0, atol=_EDGE_ROUNDING * largest) & np.isfinite(edges)
    if hasattr(axis, "index"):
        for j in np.flatnonzero(is_whole[:-1]):
            if (found := axis.index(nearest[j])) != j:
                raise ValueError(
                    f"The axis of {name} counts {nearest[j]:.15g} in bin {found} by rounding, though it is "
                    f"the lower edge of bin {j}. Fill the histogram again on an Integer axis, or with edges "
                    "halfway between whole numbers."
                )
    return np.where(is_whole, nearest, edges)


def _axis_edges(name: str, axis: Any, discrete: bool) -> Array:
    bins = np.array([axis[j] for j in range(len(axis))])
    if not axis.traits.discrete:
        edges = np.append(bins[:, 0], bins[-1, 1]).astype(float)
        return _edges_of_whole_numbers(name, axis, edges) if discrete else edges
    if discrete and bins.dtype.kind in "iu" and (np.diff(bins) == 1).all():
        return np.append(bins, bins[-1] + 1.0)
    raise ValueError(
        f"{name} has an axis of categories or integers, whose bins are not ranges. Use a Regular or "
        "Variable axis, or give h.values() with edges of your own. A model with discrete=True takes counts "
        "on an Integer axis."
    )


def _in_order(values: Any) -> Any:
    if isinstance(values, pd.Series) and len(values) and isinstance(values.index[0], pd.Interval):
        return values.sort_index()  # value_counts() sorts by frequency
    return values


def _read_edges(name: str, edges: Any, n_bins: int, *, may_be_open: bool) -> Array:
    edges = numbers("edges", edges, infinite=True)
    if not may_be_open and np.isinf(edges).any():
        raise ValueError("edges has an open bin, across which no shape can be flat. Give it a finite end.")
    if len(edges) != n_bins + 1:
        raise ValueError(f"edges has {len(edges)} values for {n_bins} {name}; give one more edge than bins.")
    with np.errstate(invalid="ignore"):
        unsorted = np.flatnonzero(~(np.diff(edges) > 0))
    if len(unsorted):
        j = unsorted[0]
        raise ValueError(
            f"edges must increase, but bin {j} runs from {edges[j]:g} to {edges[j + 1]:g}. Sort the bins."
        )
    return edges


def _read_variances(given: Any, contents: Array, edges: Array, *, may_be_exact: bool) -> Array | None:
    if may_be_exact and np.ndim(given) == 0 and given == 0:
        return None
    variances = numbers("variances", _in_order(given))
    if len(variances) != len(contents):
        raise ValueError(f"variances has {len(variances)} values for {len(contents)} bins; give one a bin.")
    remedy = "Give each bin's sum of squared weights"
    faults = {
        f"which is missing or negative. {remedy}": ~(variances >= 0) & ~np.isnan(contents),
        f"which holds events. {remedy}": (variances == 0) & (contents > 0) & (not may_be_exact),
    }
    _refuse("variances", variances, edges, faults)
    return variances if (variances[~np.isnan(contents)] > 0).any() else None


def _refuse(name: str, values: Array, edges: Array, faults: dict[str, Array]) -> None:
    for cause, wrong in faults.items():
        if wrong.any():
            j = int(wrong.argmax())
            raise ValueError(
                f"{name} has {values[j]:g} in bin {j} ({edges[j]:g} to {edges[j + 1]:g}), {cause}."
            )
