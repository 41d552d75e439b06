"""The true size of a search whose grid is too coarse to follow it."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from tohm_models._typing import Array


@dataclass(frozen=True)
class Arcs:
    """Lengths measured on a fine grid. Chords between far points are all right angles, and tell nothing."""

    axes: list[Array]
    steps: list[Array]  # between neighbours along each axis
    area: float

    def between(self, first: Array, second: Array) -> Array:
        """Return the length of the path between each pair of points, which differ in one parameter."""
        if ((first != second).sum(axis=1) > 1).any():
            raise ValueError(
                "method='tube' would understate the area, since the search is too wide for a default grid "
                "to follow. Use method='limit', or narrow the search."
            )
        lengths = np.zeros(len(first))
        for along, steps in enumerate(self.steps):
            from_start = np.insert(np.cumsum(steps, axis=along), 0, 0.0, axis=along)
            distance = RegularGridInterpolator(self.axes, from_start, bounds_error=False, fill_value=None)
            moves = first[:, along] != second[:, along]
            lengths[moves] = np.abs(distance(second[moves]) - distance(first[moves]))
        return lengths

    @property
    def lk_curvatures(self) -> tuple[float, float]:
        """Half the perimeter and the area of a map, or the length of a line and zero."""
        if len(self.axes) == 1:
            return float(self.steps[0].sum()), 0.0
        perimeter = self.steps[0][:, [0, -1]].sum() + self.steps[1][[0, -1]].sum()
        return float(perimeter / 2), self.area
