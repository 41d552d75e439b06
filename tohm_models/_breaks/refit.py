"""A break fit that can search for its breaks again in another response."""

from dataclasses import dataclass, replace

import numpy as np

from tohm_models._breaks.covariance import read_sandwich
from tohm_models._breaks.fit.fit import BreakFit
from tohm_models._breaks.fit.likelihood import linearize, own_scales
from tohm_models._breaks.fit.maximum import find_maximum
from tohm_models._breaks.fit.variance import refuse_variance
from tohm_models._breaks.inputs.read import BreakInputs
from tohm_models._breaks.multiple.locate import Locator
from tohm_models._breaks.problem import BreakProblem
from tohm_models._breaks.scan.grid import DefaultGrid, default_grid
from tohm_models._checks import Unsupported
from tohm_models._data.rows import Rows
from tohm_models._regression.search import SearchedFit
from tohm_models._typing import Array


@dataclass(frozen=True)
class BreakSearch:
    """The search of `fit`, from the default grid of the user's own response."""

    inputs: BreakInputs
    rows: Rows
    grid: DefaultGrid

    def at(self, thetas: Array) -> Array:
        """Return the regressors and the breaks' columns."""
        return self.inputs.design(self.inputs.exog, self.inputs.x, thetas)

    def best(self, y: Array) -> Array:
        """Return the breaks that maximise the likelihood of a response."""
        adapter = self.inputs.adapter and self.inputs.adapter.with_sample(y)
        problem = BreakProblem(replace(self.inputs, y=y, adapter=adapter), self.rows)
        if self.inputs.n_breaks == 1:
            return np.array([find_maximum(problem, self.grid).theta])
        return Locator(problem).require(self.inputs.n_breaks)


def _describe_breaks(inputs: BreakInputs) -> str:
    """Add the kind and the number of the breaks to a model's title."""
    count = "" if inputs.n_breaks == 1 else f"{inputs.n_breaks} x "
    return f"{inputs.title} with {count}{inputs.kind.name}"


def _theta_slopes(inputs: BreakInputs, params: Array) -> Array:
    """Return the slopes of the linear predictor in the thetas, where it has any."""
    slopes = linearize(inputs, params, inputs.exog, inputs.x)[1][:, inputs.layout.theta]
    return slopes if inputs.kind.smooth else slopes[:, :0]


def searched_fit(problem: BreakProblem, fit: BreakFit) -> SearchedFit:
    """Describe a fit of independent rows."""
    inputs = problem.inputs
    rows = problem.require_rows()
    adapter = problem.data.adapter
    refuse_variance(inputs, "compare_nonnested")
    if inputs.has_known_errors or inputs.ranges:
        raise Unsupported(
            "compare_nonnested refits each model's scale, and all its breaks anywhere in one search, so it "
            "cannot go with errors, or with a range for each break."
        )
    if inputs.ar:
        raise Unsupported(
            "A fit with ar has no likelihood of independent rows. Leave ar out, and fit with cov_type='HAC'."
        )
    if inputs.absorb:
        raise Unsupported(
            "A fit with absorb has a parameter for every few rows, so its likelihood cannot be compared. "
            "If the effects are few, put them among the regressors."
        )
    return SearchedFit(
        title=_describe_breaks(inputs),
        response=inputs.endog_name,
        labels=rows.labels,
        likelihood=adapter or problem.data,
        search=BreakSearch(replace(inputs, expression=None), rows, default_grid(problem)),
        thetas=inputs.thetas_in(fit.params),
        is_known=inputs.known_theta is not None or not inputs.n_breaks,
        slopes=_theta_slopes(inputs, fit.params),
        start=None if adapter is None else own_scales(inputs, fit.params)[1],
        sandwich=read_sandwich(problem, fit.cov_type, fit.cov_kwds, problem.data),
    )
