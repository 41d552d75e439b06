"""The observed events or histogram, and the space that they lie in."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tohm_models._mixture.data.effective_counts import Effective
from tohm_models._mixture.data.gaps import Gaps, in_gaps
from tohm_models._numerics.arrays import spread_indices
from tohm_models._numerics.compression import compress
from tohm_models._numerics.quadrature import Domain, subdivide
from tohm_models._numerics.whole_numbers import WholeNumbers
from tohm_models._typing import Array
from tohm_models.densities import Density

FEW_EVENTS = 10  # so few may all be left out, or share a bin, by chance: they are a channel, and no mistake
_FIRST_PANELS = 6  # across the range of the events
_PROBES = 1024  # of each kind
_STAND_INS = 41  # values, where the events are too few to show a scale
_LEAST_VALUES = 2  # that show a scale


class Sample(NamedTuple):
    """Values, or the numbers of occupied bins, with how often each occurs."""

    points: Array
    weights: Array


@dataclass(frozen=True)
class Space:
    """A support, with the edges of its bins if events are only counted."""

    domain: Domain
    bins: Array | None
    first_panels: Array  # on the domain's axis
    quantiles: Array = field(default_factory=lambda: np.zeros(0))  # of the data, on the same axis
    gaps: Gaps = ()  # ranges that are left out; the first panels break at their ends
    acceptance: Array | None = None  # each bin's effective counts for one event, if not all are 1
    pooled: Array | None = None  # the effective counts that a noisy template expects in each bin

    def has_mass(self, density: Density) -> bool:
        """Tell whether a density's own integrals serve here."""
        return density._has_mass and not self.domain.discrete

    def excludes(self, y: Array) -> Array:
        """Mark the values that lie in a gap."""
        return in_gaps(self.gaps, y, self.domain.high)

    @cached_property
    def parts(self) -> tuple[Array, Array | None]:
        """The edges of the bins, or of the gaps and what is between; and each part's log acceptance."""
        edges = self.bins
        acceptance = self.acceptance
        if edges is None:
            edges = np.union1d(np.ravel(self.gaps), [self.domain.low, self.domain.high])
        if acceptance is None and self.gaps:
            acceptance = 1.0 - self.excludes(edges[:-1])
        with np.errstate(divide="ignore"):
            return edges, None if acceptance is None else np.log(acceptance)

    @cached_property
    def probes(self) -> Array:
        """The edges of narrow panels that confirm an integral, spread evenly and where the data are."""
        pieces = max(_PROBES // len(self.first_panels), 2)
        return np.union1d(subdivide(self.first_panels, pieces), self.quantiles)

    def values(self, points: Array) -> Array:
        """Return a value of y for each point: the middle of a bin, or near the closed end of an open one."""
        if self.bins is None:
            return points
        return _bin_middles(self.bins)[points]

    def describe(self, point: float) -> str:
        """Name a point for an error message."""
        if self.bins is None:
            return f"the value {point:g}"
        return f"bin {int(point)} ({self.bins[int(point)]:g} to {self.bins[int(point) + 1]:g})"

    def compress(self, sample: Sample, panels: Array, knots: Array, pieces: int = 1) -> Sample:
        """Shorten a sample for functions that are smooth within `panels` and between `knots`."""
        if self.bins is not None:
            return sample
        breaks = np.concatenate([self.domain.from_axis(subdivide(panels, pieces)), knots])
        return Sample(*compress(*sample, breaks))


class Spectrum(NamedTuple):
    """The user's data, and the space that they lie in."""

    space: Space
    sample: Sample

    @property
    def landmarks(self) -> Sample:
        """The sample or, if it is too small to show where events may lie, one that is spread evenly."""
        if len(self.sample.points) >= _LEAST_VALUES:
            return self.sample
        space = self.space
        if space.bins is None:
            points = _spread_values((space.domain.low, space.domain.high), self.sample.points)
        else:
            points = np.arange(len(space.bins) - 1)
        points = points[~space.excludes(space.values(points))]
        return Sample(points, np.ones(len(points)))

    @property
    def extent(self) -> tuple[float, float]:
        """The lowest and the highest event, or the outer edges of the occupied bins."""
        if self.sample.weights.sum() < FEW_EVENTS:
            return self.space.domain.low, self.space.domain.high
        first, last = self.sample.points[[0, -1]]
        if self.space.bins is None:
            return first, last
        return self.space.bins[first], self.space.bins[last + 1]


def from_events(
    events: Array, support: tuple[float, float], gaps: Gaps = (), *, discrete: bool = False
) -> Spectrum:
    """Sort events, and count the repeated ones."""
    values, counts = np.unique(events, return_counts=True)
    sample = Sample(values, counts.astype(float))
    if len(values) < _LEAST_VALUES:
        values = _spread_values(support, values)
        counts = np.ones(len(values), dtype=int)
    domain = _domain(support, values, counts.astype(float), discrete=discrete)
    low, high = domain.to_axis(values[[0, -1]])
    knots = domain.from_axis(np.linspace(low, high, _FIRST_PANELS + 1)[1:-1])
    ranks = spread_indices(int(counts.sum()), _PROBES)
    quantiles = domain.to_axis(values[np.searchsorted(np.cumsum(counts), ranks, side="right")])
    return Spectrum(Space(domain, None, domain.edges(np.append(knots, gaps)), quantiles, gaps), sample)


def from_counts(effective: Effective, edges: Array, gaps: Gaps = (), *, discrete: bool = False) -> Spectrum:
    """Keep the occupied bins of a histogram."""
    counts, acceptance, pooled = effective
    occupied = np.flatnonzero(counts)
    sample = Sample(occupied, counts[occupied])
    if len(occupied) < _LEAST_VALUES:
        counts = np.ones(len(counts))
    middles = _bin_middles(edges)[counts > 0]
    domain = _domain((edges[0], edges[-1]), middles, counts[counts > 0], discrete=discrete)
    # A narrow line shows only as a full bin, so each bin is probed in proportion to its count.
    running = np.append(0, np.cumsum(counts))
    quantiles = np.interp(np.linspace(0, running[-1], _PROBES), running, domain.to_axis(edges))
    uneven = None if (acceptance == 1).all() else acceptance
    return Spectrum(Space(domain, edges, domain.edges(edges), quantiles, gaps, uneven, pooled), sample)


def _spread_values(support: tuple[float, float], values: Array) -> Array:
    """Return values across a support; toward an open end, over as far as its known values are from zero."""
    known = np.append(values, support)
    known = known[np.isfinite(known)]
    reach = np.abs(known).max(initial=0) or 1.0
    around = known if len(known) else np.zeros(1)
    low, high = np.where(np.isfinite(support), support, [around.min() - reach, around.max() + reach])
    return np.linspace(low, high, _STAND_INS + 2)[1:-1]


def _bin_middles(edges: Array) -> Array:
    closed = edges[np.isfinite(edges)]
    step = np.ptp(closed) / len(closed) or 1.0
    edges = np.clip(edges, closed[0] - step, closed[-1] + step)
    return (edges[1:] + edges[:-1]) / 2


def _domain(support: tuple[float, float], values: Array, weights: Array, *, discrete: bool) -> Domain:
    running = np.cumsum(weights)
    first, median, third = values[np.searchsorted(running, running[-1] * np.array([0.25, 0.5, 0.75]))]
    centre = median if support[0] < median < support[1] else np.average(values, weights=weights)
    spread = (third - first) or np.ptp(values) or 1.0
    kind = WholeNumbers if discrete else Domain
    return kind(float(support[0]), float(support[1]), float(centre), float(spread))
