"""The test of no break against any: a change that lasts, or one that is undone.

One break alone fits a rise and its fall badly, so a test of one would stop the count at none.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tohm_models._base.problem import ScanOptions
from tohm_models._breaks.inputs.columns import ALL, AddedColumns, Products
from tohm_models._breaks.inputs.kinds import Kind
from tohm_models._breaks.multiple.spacing import Spacing
from tohm_models._breaks.problem import BreakProblem
from tohm_models._breaks.scan.scan import BreakScan, ScanPlan
from tohm_models._global_test.description import Description
from tohm_models._numerics.arrays import spread_indices
from tohm_models._typing import Array

_MOST_KNOTS = 30
_MOST_COLUMNS = 320
_LEAST_EPISODES = 128  # the limit simulates so many points in full, whatever their columns
_LASTING = -1  # as the end of an episode


class Windows(AddedColumns):
    """A term's columns at one knot, less those at a later one. The grid numbers such pairs."""

    smooth = False

    def __init__(self, term: AddedColumns, grid: Array, pairs: Array) -> None:
        super().__init__(term.x, grid)
        self.size = term.size
        self._term = term
        self._starts, self._ends = pairs.T
        self._undone = (self._ends != _LASTING)[:, None, None]

    def columns(self, points: Any, rows: slice = ALL) -> Array:
        """Return the columns as (points, size, rows)."""
        later = self._term.columns(self._ends[points], rows)
        return self._term.columns(self._starts[points], rows) - self._undone[points] * later

    def cross(self, vectors: Array) -> Array:
        """Return the product of each column with each row of `vectors`."""
        sums = self._term.cross(vectors)
        return sums[self._starts] - self._undone * sums[self._ends]

    def gram(self, weights: Array) -> Array:
        """Return the weighted products of the columns with each other."""
        points = np.arange(len(self.grid))
        return self._between(self._knot_products(weights))(points, points)

    def products(self, weights: Array, gram: Array) -> Products:
        """Expand the product of two differences."""
        return self._between(self._knot_products(weights))

    def _knot_products(self, weights: Array) -> Products:
        products = self._term.products(weights, self._term.gram(weights))
        assert products is not None
        return products

    def _between(self, products: Products) -> Products:
        def with_knots(knots: Array, points: Any) -> Array:
            later = products(knots, self._ends[points])
            return products(knots, self._starts[points]) - self._undone[points] * later

        def between(first: Any, second: Any) -> Array:
            later = with_knots(self._ends[first], second)
            return with_knots(self._starts[first], second) - self._undone[first] * later

        return between


@dataclass(frozen=True, eq=False)
class Episode(Kind):
    """A break of the given kind that may be undone. Theta is the number of a pair of knots."""

    kind: Kind
    knots: Array
    pairs: Array

    name = "episode"
    noun = "change"
    divides_rows = False

    @property
    def size(self) -> int:
        """That of the break."""
        return self.kind.size

    @property
    def switching(self) -> tuple[int, ...]:
        """Those of the break."""
        return self.kind.switching

    @property
    def signed(self) -> bool:
        """As for the break, so that all statistics of a choice are on one scale."""
        return self.kind.signed

    def along(self, x: Array, grid: Array, switching: Array) -> AddedColumns:
        """Return the columns of the numbered pairs."""
        return Windows(self.kind.along(x, self.knots, switching), grid, self.pairs[grid.astype(int)])

    def change(self, y: str, x: str, regressors: tuple[str, ...]) -> str:
        """Say what the break changes."""
        return f"{self.kind.change(y, x, regressors)}, for good or until a later value"


def scan_for_any(
    problem: BreakProblem, spacing: Spacing, options: ScanOptions
) -> tuple[BreakScan, Description]:
    """Scan single breaks, and pairs that cancel, on one coarse grid."""
    kind = _episodes(problem.inputs.kind, spacing)
    episodic = problem.with_inputs(kind=kind, n_breaks=1)
    scan = ScanPlan(episodic, options).along(np.arange(len(kind.pairs), dtype=float))
    description = Description(
        index=pd.RangeIndex(len(kind.pairs)),
        title="TOHM test for any break",
        null_hypothesis="no break.",
        alternative_hypothesis=episodic.inputs.change,
        process_name="sub-test",
    )
    return scan, description


def _episodes(kind: Kind, spacing: Spacing) -> Episode:
    search = spacing.search
    most = max(_MOST_COLUMNS // kind.size, _LEAST_EPISODES)
    count = _MOST_KNOTS
    while True:
        knots = search.observed[spread_indices(len(search.observed), count)]
        closed = np.column_stack(np.triu_indices(len(knots), 1))
        lasting = np.column_stack([np.arange(len(knots)), np.full(len(knots), _LASTING)])
        pairs = np.vstack([lasting, closed[spacing.allows(knots[closed])]])
        if len(pairs) <= most:
            return Episode(kind, knots, pairs)
        count -= 1
