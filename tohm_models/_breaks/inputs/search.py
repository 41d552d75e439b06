"""Where a break may lie."""

from dataclasses import dataclass

import numpy as np

from tohm_models._breaks.inputs.read import BreakInputs
from tohm_models._breaks.inputs.trimming import BY_VALUES, trim_values
from tohm_models._typing import Array


@dataclass(frozen=True)
class Search:
    """A range of theta, with the observed values in it."""

    low: float
    high: float
    observed: Array
    rule: str  # how the range came about, if by trimming
    gaps: tuple[tuple[float, float], ...] = ()  # open intervals that are left out, around other breaks

    @property
    def by_values(self) -> bool:
        """Whether trimming counted distinct values, since one of them holds most rows."""
        return self.rule.endswith(BY_VALUES)

    def in_gaps(self, thetas: Array) -> Array:
        """Mark the values that are left out."""
        return np.searchsorted(self._edges, thetas, side="right") % 2 == 1

    def piece_of(self, thetas: Array) -> Array:
        """Count the gaps before each value."""
        return np.searchsorted(self._edges, thetas, side="right") // 2

    @property
    def pieces(self) -> list["Search"]:
        """The parts between the gaps."""
        ends = np.concatenate([[self.low], np.ravel(self.gaps), [self.high]]).reshape(-1, 2)
        return [
            Search(low, high, self.observed[(self.observed >= low) & (self.observed <= high)], self.rule)
            for low, high in ends.tolist()
        ]

    @property
    def _edges(self) -> Array:
        """The first value in each gap, and the first after it."""
        return np.ravel([(np.nextafter(low, np.inf), high) for low, high in self.gaps])


def find_search(inputs: BreakInputs) -> Search:
    """Return the user's range checked, or the one that trimming leaves."""
    if inputs.known_theta is not None:
        return _known(inputs, inputs.known_theta)
    for low, high in inputs.ranges:
        _ = _known(inputs, low) if low == high else _given(inputs, low, high)
    if inputs.search is not None:
        return _given(inputs, *inputs.search)
    inside, rule = trim_values(
        inputs.axis.name, inputs.x, inputs.trials, inputs.kind, inputs.trim, inputs.min_size
    )
    return Search(float(inside[0]), float(inside[-1]), inside, rule)


def one_sided_regressor(inputs: BreakInputs) -> str | None:
    """Name a switching regressor, if no split has each of them away from zero on both its sides."""
    spans = {}
    for j in inputs.kind.switching:
        if not (used := inputs.exog[:, j] != 0).all():
            spans[inputs.exog_names[j]] = (inputs.x[used].min(), inputs.x[used].max())
    if not spans:
        return None
    last_to_start = max(spans, key=lambda name: spans[name][0])
    return last_to_start if spans[last_to_start][0] >= min(end for _, end in spans.values()) else None


def _known(inputs: BreakInputs, theta: float) -> Search:
    if inputs.theta_axis == inputs.axis and not inputs.x.min() <= theta < inputs.x.max():
        raise ValueError(
            f"search puts the break at {inputs.theta_label(theta)}, with no data on one side: "
            f"{_extent(inputs)}. Give a value from the first, and below the last."
        )
    return Search(theta, theta, np.array([theta]), "")


def _given(inputs: BreakInputs, low: float, high: float) -> Search:
    kind = inputs.kind
    values = np.unique(inputs.x)
    places = values if kind.smooth else values[:-1]
    inside = places[(places >= low) & (places <= high)]
    between_values = kind.smooth and low < values[-1] and high > values[0]
    if kind.divides_rows and not len(inside) and not between_values:
        raise ValueError(
            f"search holds no data to break at: {_extent(inputs)}. Check its units, or widen it."
        )
    return Search(low, high, inside, "")


def _extent(inputs: BreakInputs) -> str:
    first, last = inputs.axis.to_labels(np.array([inputs.x.min(), inputs.x.max()]), observed=True)
    return f"{inputs.axis.name!r} runs from {first} to {last}"
