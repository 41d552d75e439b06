"""Check a mixture's events or histogram, and leave out what the user excludes."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tohm_models._data.columns import as_series, numbers
from tohm_models._data.histograms import holds_last_edge, is_histogram_object, read_histogram
from tohm_models._data.rows import Rows, complete_rows
from tohm_models._mixture.data.effective_counts import scaled_poisson
from tohm_models._mixture.data.gaps import Gaps, gaps_of_bins, in_gaps, read_exclude, touched_bins
from tohm_models._mixture.data.spectrum import FEW_EVENTS, Spectrum, from_counts, from_events
from tohm_models._mixture.data.template_noise import with_template_noise
from tohm_models._typing import Array
from tohm_models.densities import Density

Support = tuple[float, float]


@dataclass(frozen=True)
class Histogram:
    """Carries `from_histogram`'s arguments into the constructor."""

    counts: Any
    edges: Any
    variances: Any = None


class Observed(NamedTuple):
    """The user's data, checked."""

    y: Array
    name: Any
    support: Support
    gaps: Gaps
    discrete: bool
    edges: Array | None = None
    variances: Array | None = None

    @property
    def acceptance(self) -> Array | None:
        """Each bin's effective counts for one event of the data, if not all are 1."""
        if self.edges is None:
            return None
        acceptance = scaled_poisson(self.y, self.variances).acceptance
        return None if (acceptance == 1).all() else acceptance

    def spectrum(self, background: Density) -> Spectrum:
        """Return the data as one Poisson sample, with any noise that the background has."""
        if self.edges is None:
            return from_events(self.y, self.support, self.gaps, discrete=self.discrete)
        effective = with_template_noise(scaled_poisson(self.y, self.variances), self.edges, background)
        return from_counts(effective, self.edges, self.gaps, discrete=self.discrete)


def read_observed(
    endog: Any, support: Support | None, missing: str, exclude: Any, discrete: Any
) -> tuple[Observed, Rows]:
    """Check events, or a `Histogram`."""
    if not isinstance(discrete, (bool, np.bool_)):
        raise TypeError(f"discrete must be True or False, not {discrete!r}.")
    if isinstance(endog, Histogram):
        observed = _read_bins(endog, support, exclude, bool(discrete))
        return observed, Rows.of(observed.y)
    if is_histogram_object(endog):
        raise TypeError("endog is a histogram, and not a list of events. Use from_histogram.")
    if support is None:
        raise TypeError(
            "support=(low, high) is required: the range in which events could be recorded. Use "
            "np.inf for an open end."
        )
    column = as_series("endog", endog)
    y, rows = _read_events(endog, column, support, missing)
    gaps = read_exclude(exclude, support)
    kept = ~in_gaps(gaps, y, support[1])
    if kept.sum() < 3 and len(y) >= FEW_EVENTS:
        raise ValueError(f"exclude leaves {kept.sum()} events, and a mixture needs 3 or more. Narrow it.")
    if discrete and (fractional := y[y != np.round(y)]).size:
        raise ValueError(
            f"discrete=True needs whole numbers, but {len(fractional)} values are not, such as "
            f"{fractional[0]:g}. Leave it out, or use from_histogram for rounded values."
        )
    return Observed(y[kept], column.name, support, gaps, bool(discrete)), rows.keep(kept)


def selection_rows(spectrum: Spectrum) -> list[tuple[str, str]]:
    """Say in a summary what sets the likelihood apart from the plain one."""
    space, sample = spectrum
    rows = [("Values", "whole numbers")] if space.domain.discrete else []
    if len(space.gaps) == 1:
        rows.append(("Left out", "[{:g}, {:g})".format(*space.gaps[0])))
    elif space.gaps:
        rows.append(("Left out", f"{len(space.gaps):,} ranges"))
    if space.acceptance is not None and not np.isin(space.acceptance, (0, 1)).all():
        rows.append(("Effective events", f"{sample.weights.sum():,.0f}"))
    return rows


def _read_bins(histogram: Histogram, support: Support | None, exclude: Any, discrete: bool) -> Observed:
    counts, edges, variances, name = read_histogram(
        "counts", histogram.counts, histogram.edges, histogram.variances, observed=True, discrete=discrete
    )
    ends = (float(edges[0]), float(edges[-1]))
    if support not in (None, ends):
        raise ValueError(
            f"support={support!r} differs from the outer edges. Leave it out, and pass only the "
            "bins you want."
        )
    left_out = np.isnan(counts) | touched_bins(read_exclude(exclude, ends), edges)
    kept = counts[~left_out]
    if left_out.all() or (not kept.any() and np.nansum(counts) >= FEW_EVENTS):
        raise ValueError("exclude leaves no events. Narrow it.")
    if variances is not None and np.array_equal(variances[~left_out], kept):
        variances = None
    y = np.where(left_out, np.nan, counts)
    if discrete and ends[1].is_integer():
        edges = _without_last_number(histogram, edges)
        ends = (ends[0], float(edges[-1]))
    return Observed(y, name, ends, gaps_of_bins(left_out, edges), discrete, edges, variances)


def _without_last_number(histogram: Histogram, edges: Array) -> Array:
    """Stop just short of a last edge that is a whole number, unless the object's last bin holds it."""
    last = edges[-1]
    if not is_histogram_object(histogram.counts):
        raise ValueError(
            f"edges ends at the whole number {last:.15g}, and with discrete=True it matters whether the last "
            f"bin counts it. End the edges at {last + 0.5:.15g} if it does, as in np.histogram, or at "
            f"{last - 0.5:.15g} if it does not."
        )
    if holds_last_edge(histogram.counts, last):
        return edges
    return np.append(edges[:-1], np.nextafter(last, -np.inf))


def _read_events(endog: Any, column: pd.Series, support: Support, missing: str) -> tuple[Array, Rows]:
    label = "endog" if column.name is None else f"The column {column.name!r}"
    y = numbers(label, column)
    complete = complete_rows({label: y}, missing)
    rows = Rows.of(column, endog).keep(complete)
    y = y[complete]
    if len(complete) and not complete.any():
        raise ValueError(f"Too few rows: every value of {label} is missing.")
    # Single precision can round an event on the edge to just outside it.
    inside = np.clip(y, *support)
    outside = np.flatnonzero(y != inside)
    with np.errstate(over="ignore"):
        outside = outside[y[outside] != inside[outside].astype(np.float32)]
    if len(outside):
        raise ValueError(
            f"{label} has {len(outside)} values outside support=({support[0]:g}, {support[1]:g}), such "
            f"as {y[outside[0]]:g}. Widen the support, or leave those events out."
        )
    return inside, rows
