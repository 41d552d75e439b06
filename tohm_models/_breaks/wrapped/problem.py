"""A wrapped model's inputs, with the null fit and the grid that everything else starts from."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from tohm_models._base.problem import Problem
from tohm_models._breaks.inputs.columns import AddedColumns
from tohm_models._breaks.problem import BreakProblem
from tohm_models._breaks.scan.grid import DefaultGrid, pilot_grid
from tohm_models._breaks.wrapped.inputs import WrappedInputs
from tohm_models._breaks.wrapped.likelihood import Null, Scores
from tohm_models._inference.analytic.tube import path_steps
from tohm_models._inference.grid import equal_length_axis, is_capped
from tohm_models._inference.progress import progress_bar
from tohm_models._regression.adapters.base import orthogonal
from tohm_models._typing import Array

_CAPPED = "The search needs more points than the default grid has, so the true peak may be missed. Narrow it."


class WrappedProblem(Problem[WrappedInputs]):
    """What the fit and the scan of a wrapped model receive."""

    @cached_property
    def breaks(self) -> BreakProblem:
        """The part that does not depend on the likelihood: the design, the names and the search."""
        return BreakProblem(self.inputs.breaks, self.rows)

    @property
    def param_names(self) -> list[str]:
        """The regressors, xi, theta, then the model's other parameters."""
        return [*self.breaks.param_names, *self.inputs.adapter.extra_names]

    def statsmodels_data(self) -> tuple[pd.Series, pd.DataFrame | None, bool]:
        """Return the response and the null's regressors."""
        return self.breaks.statsmodels_data()

    def inputs_without_data(self) -> WrappedInputs:
        """Return the inputs with one row of ones in place of the data."""
        inputs = self.inputs
        return replace(
            inputs,
            breaks=self.breaks.inputs_without_data(),
            adapter=inputs.adapter.without_rows(),
            expression=inputs.expression and inputs.expression.without_rows(),
        )

    @cached_property
    def null(self) -> Null:
        """The fit without a break."""
        self.require_rows()
        null = Null(self.inputs.adapter, orthogonal(self.inputs.breaks.exog.T)[0])
        if np.isnan(null.llf):
            raise ValueError(
                "The model cannot be fitted even without a break. Simplify it, and check that statsmodels' "
                "own fit converges."
            )
        return null

    @property
    def null_params(self) -> Array:
        """The null's estimates for the user's own regressors, on the adapter's scales."""
        coefficients, extra = self.inputs.adapter.split(self.null.params)
        return np.append(np.linalg.solve(orthogonal(self.inputs.breaks.exog.T)[1], coefficients), extra)

    def design(self, theta: float) -> Array:
        """Return the regressors and the added columns, a row each."""
        breaks = self.inputs.breaks
        return np.ascontiguousarray(breaks.design(breaks.exog, breaks.x, np.array([theta])).T)

    def term(self, thetas: Array) -> AddedColumns:
        """Return the added columns along a grid. The rows are not sorted, so only `columns` may be used."""
        self.breaks.require_two_sides()
        breaks = self.inputs.breaks
        switching = breaks.exog[:, breaks.kind.switching]
        if switching.shape[1] > 1:
            switching = orthogonal(switching.T)[0].T
        return breaks.kind.along(breaks.x, thetas, switching)

    def scores(self, thetas: Array) -> Scores:
        """Return the geometry along a grid."""
        return Scores(self.term(thetas), self.null.variance)

    def ratios(self, thetas: Array, progress: bool | str = False) -> Array:
        """Return the likelihood ratio at each theta: -inf where it adds nothing, NaN where its fit fails."""
        points = np.flatnonzero(self.scores(thetas).usable)
        ratios = np.full(len(thetas), -np.inf)
        with progress_bar(progress, len(points), "fit") as report:
            ratios[points] = self.null.ratios(self.term(thetas), points, report)[0]
        return ratios

    @cached_property
    def default_grid(self) -> DefaultGrid:
        """Every observed split or, for a smooth term, points spaced equally in tube length."""
        search = self.breaks.search
        if not self.inputs.breaks.kind.smooth or search.low == search.high:
            return DefaultGrid(search.observed)
        pilot = pilot_grid(search)
        usable = self.scores(pilot).usable
        if usable.sum() < 2:
            return DefaultGrid(pilot[usable] if usable.any() else pilot)
        points = equal_length_axis(self._steps, pilot[usable])
        return DefaultGrid(points, None, (_CAPPED,) if is_capped(points) else ())

    def _steps(self, points: Array) -> Array:
        scores = self.scores(points.ravel())
        return path_steps(scores, np.arange(len(points))) * (scores.usable[1:] & scores.usable[:-1])

    def details(self) -> list[tuple[str, str]]:
        """Return the labelled rows that head a summary."""
        adapter = self.inputs.adapter
        details = [
            ("Dep. Variable", self.inputs.breaks.endog_name),
            ("Model", adapter.title),
            ("No. Observations", f"{len(adapter.y):,}"),
            ("Rows dropped", f"{self.require_rows().dropped:,}"),
            *adapter.facts(),
        ]
        rule = self.breaks.search.rule
        return [*details, ("Trim", rule)] if rule else details
