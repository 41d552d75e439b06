"""A global p-value that needs no random numbers, for the table of a fit."""

import numpy as np

from tohm_models._inference.analytic import tube
from tohm_models._inference.analytic.bounds import Bound, solve_thresholds
from tohm_models._inference.analytic.crossing import Crossing
from tohm_models._inference.grid import Grid
from tohm_models._inference.laws import LocalLaw
from tohm_models._inference.protocol import ScoreGeometry
from tohm_models._typing import Array


class SearchBound:
    """The TOHM bound or, for a process that moves in steps, the crossing formula."""

    def __init__(self, grid: Grid, law: LocalLaw, geometry: ScoreGeometry) -> None:
        self._law = law
        self._across: list[tuple[Array, int]] = []
        self._formula: Bound | Crossing
        if len(grid.shape) == 2:
            usable = grid.usable.reshape(grid.shape)
            self._formula = Bound(
                law, np.array(grid.lk_curvatures or tube.surface_curvatures(geometry, usable))
            )
        elif len(grid.shape) > 2:
            # The tubes of all lines along the first axis, with an allowance for the peaks between lines.
            along, *across = tube.axis_steps(geometry, grid)
            self._formula = Bound(law, np.array([along.sum(), 0.0]), pieces=len(grid.usable) // grid.shape[0])
            lines = (len(grid.usable) // size for size in grid.shape[1:])
            self._across = list(zip(across, lines, strict=True))
        elif grid.smooth:
            length = tube.axis_steps(geometry, grid)[0].sum()
            self._formula = Bound(law, np.array([length, 0.0]), pieces=len(grid.gaps) + 1)
        else:
            self._formula = Crossing(grid, law, geometry)

    def log_tail(self, c: float) -> float:
        """Return the log of P(maximum >= c)."""
        log_p = self._formula.tail(c).log_p
        for steps, lines in self._across:
            log_p = min(log_p + np.log(tube.continuum_gain(steps, lines, self._law, max(c, 1.0))), 0.0)
        return log_p

    def thresholds(self, levels: list[float]) -> list[float]:
        """Return the statistics at which that falls to these levels."""
        return solve_thresholds(self._law, np.vectorize(self.log_tail), np.log(levels), 0.01).tolist()
