"""The model of one more break, beside others that are held where they are."""

from dataclasses import replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy import sparse

from tohm_models._breaks.dynamics import Dynamics
from tohm_models._breaks.inputs.read import BreakInputs
from tohm_models._breaks.inputs.search import Search
from tohm_models._breaks.inputs.time_order import Clock
from tohm_models._breaks.problem import BreakProblem
from tohm_models._display.tables import format_place
from tohm_models._numerics.whiten import whiten
from tohm_models._regression.data import RegressionData
from tohm_models._typing import Array

_NEW = 1e-5  # of a derivative's length; it is a central difference, and less than this may be its error
Ranges = list[tuple[float, float]]


class HeldProblem(BreakProblem):
    """A problem of one break, whose null has the columns of the `held` breaks among its regressors.

    With `movable`, it also has each smooth term's derivative in theta, which allows for its being estimated.
    """

    def __init__(
        self, parent: BreakProblem, whole: Search, held: Array, ranges: Ranges, *, movable: bool = False
    ) -> None:
        inputs = parent.inputs
        columns = [inputs.kind.columns(inputs.exog, inputs.x, theta) for theta in held]
        exog = np.hstack([inputs.exog, *columns])
        if movable and inputs.kind.smooth:
            exog = _with_slopes(inputs, exog, held)
        added = tuple(f"held break, column {j}" for j in range(exog.shape[1] - len(inputs.exog_names)))
        single = replace(inputs, exog=exog, exog_names=inputs.exog_names + added, n_breaks=1, ranges=())
        super().__init__(single, parent.rows)
        self.frame = parent.frame
        self.held = held
        self.parent = parent
        self._whole = whole
        self.ranges = [(low, high) for low, high in ranges if low <= high]

    @cached_property
    def search(self) -> Search:
        """The ranges that the held breaks leave."""
        whole = self._whole
        gaps = tuple((one[1], other[0]) for one, other in zip(self.ranges, self.ranges[1:], strict=False))
        search = replace(whole, low=self.ranges[0][0], high=self.ranges[-1][1], gaps=gaps)
        observed = whole.observed[(whole.observed >= search.low) & (whole.observed <= search.high)]
        return replace(search, observed=observed[~search.in_gaps(observed)])

    @cached_property
    def sorted(self) -> RegressionData:
        """The rows in the parent's order."""
        assert self.parent.sorted.source is not None
        return self.data.take(self.parent.sorted.source)

    @cached_property
    def clock(self) -> Clock:
        """The parent's."""
        return self.parent.clock

    @cached_property
    def dynamics(self) -> Dynamics | None:
        """The parent's lags, and their parts beyond each held break.

        A held threshold in a lag makes the series nonlinear, so there the regressors stay fixed.
        """
        found = self.parent.dynamics
        if found is None or (found.x_lag is not None and len(self.held)):
            return None
        lags = dict(found.lags)
        switching = self.inputs.kind.switching
        for k, theta in enumerate(self.held):
            beyond = sparse.diags((self.sorted.x > theta).astype(float))
            first = len(self.parent.inputs.exog_names) + k * len(switching)
            for place, j in enumerate(switching, first):
                if j in found.lags:
                    lags[place] = replace(found.lags[j], rows=beyond)
        return Dynamics(self.sorted, lags, found.x_lag)

    @cached_property
    def unrebuilt_lag(self) -> str | None:
        """The parent's."""
        return self.parent.unrebuilt_lag

    def clear_of_other_breaks(self, grid: Array) -> Array:
        """Leave out the points that are too close to a held break, or outside the search."""
        search = self.search
        clear = grid[(grid >= search.low) & (grid <= search.high) & ~search.in_gaps(grid)]
        if not len(clear):
            raise ValueError(
                f"grid has no point in the search and far enough from the breaks at {self.places}; widen it."
            )
        return clear

    @property
    def places(self) -> str:
        """The held breaks, in the user's terms."""
        return ", ".join(format_place(self.inputs.theta_label(theta)) for theta in self.held)

    def _perfect_fit(self) -> str:
        if not len(self.held):
            return super()._perfect_fit()
        return (
            f"Breaks at {self.places} give a perfect fit to {self.inputs.endog_name!r}, so nothing is left "
            "for another to explain. Ask for fewer breaks."
        )


def _with_slopes(inputs: BreakInputs, exog: Array, held: Array) -> Array:
    """Add the derivative in theta of each held column, where it is new."""
    kind = inputs.kind
    for theta, unit in product(held, np.eye(kind.size)):
        if not inputs.are_given(theta) and (not kind.divides_rows or _can_move(inputs.x, held, theta)):
            slope = kind.theta_slope(inputs.exog, inputs.x, theta, unit)
            if kind.divides_rows or _is_new(slope, whiten(exog)[0]):
                exog = np.column_stack([exog, slope])
    return exog


def _is_new(column: Array, basis: Array) -> bool:
    return bool(np.linalg.norm(column - basis @ (column @ basis)) > _NEW * np.linalg.norm(column))


def _can_move(x: Array, held: Array, theta: float) -> bool:
    """Tell whether a kink has two values of x on each side; with fewer, its derivative adds nothing."""
    low = held[held < theta].max(initial=-np.inf)
    high = held[held > theta].min(initial=np.inf)
    sides = (x[(x > low) & (x <= theta)], x[(x > theta) & (x <= high)])
    return all(len(side) and np.ptp(side) > 0 for side in sides)
