"""The disjoint union of the channels' spaces, laid end to end on one line.

The line is only a way to name the points. Its measure is each channel's own: dy where events are
recorded, and a unit atom in each bin. So sums, integrals and samples over it need no other code.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tohm_models._mixture.data.spectrum import Sample, Space, Spectrum
from tohm_models._mixture.likelihood.normalized import measure
from tohm_models._numerics.quadrature import Domain
from tohm_models._typing import Array

_GAP = 1.0  # between channels, so that an event at the end of a support has one owner
_ROUNDING = 1e-11  # of a position on the line
_MOST_EXACT = 100_000  # events with more distinct values are not rounded onto a density's jumps


@dataclass(frozen=True)
class Segment:
    """One channel's part of the line: its own axis, shifted."""

    name: str
    space: Space
    shift: float
    knots: Array  # values of y at which a density jumps or bends
    exact: Array  # values of y that rounding must not move, since they may lie on such a jump

    @property
    def ends(self) -> Array:
        """Where it starts and stops."""
        return self.space.first_panels[[0, -1]] + self.shift

    @cached_property
    def _atoms(self) -> tuple[Array, Array, Array]:
        """The numbers of the bins, with their positions and their log-weights."""
        numbers, log_weights = measure(self.space, self.space.first_panels)
        return numbers, self.positions(numbers), log_weights

    @cached_property
    def _marks(self) -> Array:
        """The positions of the exact values, no two alike."""
        marks = self.position_of_values(self.exact)
        while (tied := np.flatnonzero(np.diff(marks) <= 0)).size:
            marks[tied + 1] = np.nextafter(marks[tied], np.inf)
        return marks

    def positions(self, points: Array) -> Array:
        """Place values of y, or the numbers of bins, on the line."""
        if self.space.bins is None:
            return _look_up(points, self.exact, self._marks, self.position_of_values(points))
        edges = self.position_of_values(self.space.bins)
        return (edges[points] + edges[points + 1]) / 2

    def position_of_values(self, y: Array) -> Array:
        """Place values of y on the line."""
        return self.space.domain.to_axis(y) + self.shift

    def points(self, positions: Array) -> Array:
        """Invert `positions`."""
        if self.space.bins is None:
            return self.values(positions)
        numbers, atoms, _ = self._atoms
        return numbers[np.searchsorted((atoms[1:] + atoms[:-1]) / 2, positions)]

    def values(self, positions: Array) -> Array:
        """Invert `position_of_values`."""
        y = self.space.domain.from_axis(positions - self.shift)
        return _look_up(positions, self._marks, self.exact, y)

    def own_sample(self, sample: Sample) -> Sample:
        """Return the channel's part of a sample on the line, as its own points."""
        low, high = self.ends
        owned = (sample.points > low - _GAP / 2) & (sample.points < high + _GAP / 2)
        return Sample(self.points(sample.points[owned]), sample.weights[owned])

    def own_panels(self, panels: Array) -> Array:
        """Return the line's panels on the channel's axis, with its first panels exactly as they were."""
        first = self.space.first_panels
        inner = panels - self.shift
        inner = inner[(inner > first[0]) & (inner < first[-1])]
        after = np.searchsorted(first, inner)
        distinct = np.minimum(first[after] - inner, inner - first[after - 1]) > _ROUNDING
        return np.union1d(first, inner[distinct])

    def nodes(self, left: Array, right: Array, order: int) -> tuple[Array, Array]:
        """Return nodes and log-weights, a row per panel. A panel holds one atom at most."""
        if self.space.bins is None:
            y, log_weights = self.space.domain.nodes(left - self.shift, right - self.shift, order)
            return self.position_of_values(y), log_weights
        _, atoms, atom_weights = self._atoms
        following = np.minimum(np.searchsorted(atoms, left), len(atoms) - 1)
        held = (left <= atoms[following]) & (atoms[following] < right)
        log_weights = np.full((len(left), order), -np.inf)
        log_weights[held, 0] = atom_weights[following[held]]
        return np.repeat(atoms[following, None], order, axis=1), log_weights


def _look_up(wanted: Array, keys: Array, values: Array, otherwise: Array) -> Array:
    """Return the value of each that is among the sorted keys."""
    if not len(keys):
        return otherwise
    nearest = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[nearest] == wanted, values[nearest], otherwise)


@dataclass(frozen=True)
class Line(Domain):
    """The channels' segments, in order. It is its own axis."""

    segments: tuple[Segment, ...]

    def split(self, positions: Array) -> Iterator[tuple[int, Segment, Array]]:
        """Yield each segment that owns some of the positions, with its number and a mask of those."""
        borders = [segment.ends[1] + _GAP / 2 for segment in self.segments[:-1]]
        owners = np.searchsorted(borders, positions)
        for number, segment in enumerate(self.segments):
            if (owned := owners == number).any():
                yield number, segment, owned

    def around_knots(self) -> Array:
        """Return a position on each side of every jump in a channel of events."""
        events = [segment for segment in self.segments if segment.space.bins is None]
        knots = np.concatenate([[], *(segment.position_of_values(segment.knots) for segment in events)])
        return np.append(knots - _ROUNDING, knots + _ROUNDING)

    def to_axis(self, y: Array) -> Array:
        """Return the positions."""
        return np.asarray(y, dtype=float)

    def from_axis(self, u: Array) -> Array:
        """Return the positions."""
        return u

    def nodes(self, left: Array, right: Array, order: int) -> tuple[Array, Array]:
        """Return each channel's own nodes and log-weights; a gap has no weight."""
        nodes = np.empty((len(left), order))
        log_weights = np.empty((len(left), order))
        for _, segment, owned in self.split((left + right) / 2):
            low, high = np.clip([left[owned], right[owned]], *segment.ends)
            nodes[owned], log_weights[owned] = segment.nodes(low, high, order)
        return nodes, log_weights

    def is_remote(self, y: Array) -> Array:
        """Mark positions deep in a channel's tail."""
        remote = np.zeros(len(y), dtype=bool)
        for _, segment, owned in self.split(y):
            remote[owned] = segment.space.domain.is_remote(segment.values(y[owned]))
        return remote

    def at_rim(self, left: Array, right: Array) -> Array:
        """Mark the panels that reach the cut-off of an open end. An open bin has none."""
        rim = np.zeros(len(left), dtype=bool)
        for _, segment, owned in self.split((left + right) / 2):
            if segment.space.bins is None:
                ends = np.round(np.array([left[owned], right[owned]]) - segment.shift, 9)
                rim[owned] = segment.space.domain.at_rim(*ends)
        return rim


@dataclass(frozen=True)
class Union(Space):
    """The space whose points are positions on a `Line`."""

    domain: Line

    def describe(self, point: float) -> str:
        """Name a point for a message."""
        _, segment, _ = next(self.domain.split(np.array([point])))
        return f"{segment.space.describe(segment.points(np.array([point]))[0])} of channel {segment.name!r}"

    def compress(self, sample: Sample, panels: Array, knots: Array, pieces: int = 1) -> Sample:
        """Shorten each channel's part of a sample in its own way."""
        parts = []
        for _, segment, _ in self.domain.split(sample.points):
            own = segment.own_sample(sample)
            points, weights = segment.space.compress(own, segment.own_panels(panels), segment.knots, pieces)
            parts.append((segment.positions(points), weights))
        return Sample(*map(np.concatenate, zip(*parts, strict=True)))


def unite(spectra: dict[str, Spectrum], knots: Sequence[Array]) -> tuple[Union, Sample]:
    """Lay the channels' spaces end to end, and pool their samples."""
    segments = []
    start = 0.0
    for (name, (space, sample)), own in zip(spectra.items(), knots, strict=True):
        exact = sample.points if space.bins is None and len(sample.points) <= _MOST_EXACT else np.zeros(0)
        segments.append(Segment(name, space, start - space.first_panels[0], own, exact))
        start = segments[-1].ends[1] + _GAP
    length = segments[-1].ends[1]
    panels = np.unique(np.concatenate([segment.space.first_panels + segment.shift for segment in segments]))
    union = Union(Line(0.0, length, length / 2, length, tuple(segments)), None, panels)
    samples = [spectrum.sample for spectrum in spectra.values()]
    positions = [segment.positions(sample.points) for segment, sample in zip(segments, samples, strict=True)]
    return union, Sample(np.concatenate(positions), np.concatenate([own.weights for own in samples]))
