"""The likelihood of a break model, and its derivatives."""

from collections.abc import Callable

import numpy as np
from statsmodels.tools.numdiff import approx_fprime

from tohm_models._breaks.inputs.read import BreakInputs
from tohm_models._breaks.problem import BreakProblem
from tohm_models._regression.null_model.base import Dispersion
from tohm_models._typing import Array

_STEP = 1e-4  # in standard errors


def linearize(inputs: BreakInputs, params: Array, exog: Array, x: Array) -> tuple[Array, Array]:
    """Return the linear predictor, without any offset, and its derivatives in the estimated parameters."""
    layout = inputs.layout
    thetas = inputs.thetas_in(params)
    design = inputs.design(exog, x, thetas)
    slopes = np.zeros((len(x), layout.size))
    slopes[:, layout.linear] = design
    for j, theta, xi in zip(layout.positions(layout.theta), thetas, inputs.xis_in(params), strict=False):
        slopes[:, j] = inputs.kind.theta_slope(exog, x, theta, xi)
    return design @ params[layout.linear], slopes


class BreakLikelihood:
    """Functions of all the parameters, over the rows in the user's order."""

    def __init__(self, problem: BreakProblem, dispersion: Dispersion) -> None:
        self._inputs = problem.inputs
        self._model = problem.regression
        self._dispersion = dispersion

    def loglike(self, params: Array) -> float:
        """Return the log-likelihood."""
        return self._model.loglike(*self._at(params)[0])

    def loglikeobs(self, params: Array) -> Array:
        """Return each row's term in it."""
        return self._model.loglikeobs(*self._at(params)[0])

    def score(self, params: Array) -> Array:
        """Return its gradient."""
        at, slopes = self._at(params)
        in_rows, in_extra = self._model.score(*at)
        return np.append(in_rows @ slopes, in_extra)

    def hessian(self, params: Array) -> Array:
        """Return central differences of the score; zero for a parameter that has no slope."""
        inputs = self._inputs
        at, slopes = self._at(params)
        of_rows, of_extra = self._model.precisions(*at)
        lengths = np.append(np.linalg.norm(slopes.T * of_rows, axis=1), of_extra)
        steps = np.divide(_STEP, lengths, out=np.zeros(len(params)), where=lengths > 0)
        for j in inputs.layout.positions(inputs.layout.theta):
            steps[j] = min(steps[j], inputs.kind.theta_step(inputs.x, params[j]))
        hessian = slopes_by_steps(self.score, params, steps)
        return (hessian + hessian.T) / 2

    def _at(self, params: Array) -> tuple[tuple[Array, Array, Dispersion], Array]:
        """Return what the null model's functions take, and the predictor's slopes."""
        data = self._model.data
        layout = self._inputs.layout
        linear, slopes = linearize(self._inputs, params, data.design, data.x)
        if data.effects is not None:  # they are concentrated out
            linear += data.effects.explained(data.y - data.offset - linear, self._inputs.absorbs_constant)
        return (linear + data.offset, params[layout.extra], self._dispersion), slopes[:, layout.mean]


def slopes_by_steps(function: Callable[[Array], Array], params: Array, steps: Array) -> Array:
    """Return a function's central differences, a column for each parameter; zero where the step is."""
    # A centred difference goes half of epsilon each way.
    changes = approx_fprime(
        np.zeros(len(params)), lambda moves: function(params + steps * moves), 2.0, centered=True
    )
    return changes.reshape(-1, len(params)) / np.where(steps > 0, steps, 1)


def own_scales(inputs: BreakInputs, params: Array) -> tuple[Array, Array]:
    """Return the design at these parameters, a row for each column, and them as the adapter takes them."""
    assert inputs.adapter is not None
    design = inputs.design(inputs.exog, inputs.x, inputs.thetas_in(params)).T
    return design, np.append(
        params[inputs.layout.linear], inputs.adapter.unreport(params[inputs.layout.extra])
    )
