"""The likelihood of a break model, and its derivatives."""

from collections.abc import Callable

import numpy as np
from statsmodels.tools.numdiff import approx_fprime

from tohm_models._breaks.inputs.read import BreakInputs
from tohm_models._breaks.problem import BreakProblem
from tohm_models._numerics.arrays import TINY
from tohm_models._regression.series import ar_errors as ar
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
    """Functions of the coefficients, xi and theta, over the rows in the user's order."""

    def __init__(self, problem: BreakProblem, fitted_dispersion: Callable[[], float]) -> None:
        self._inputs = problem.inputs
        self._data = problem.data
        self._fitted_dispersion = fitted_dispersion

    def scale(self, linear: Array) -> float:
        """Return the likelihood's dispersion: concentrated out for a normal response, else the fit's."""
        data = self._data
        if data.family.is_gaussian:
            deviances = data.weights * data.family.unit_deviance(data.y, data.family.mean(linear))
            return max(float(deviances.mean()), TINY)
        return 1.0 if data.family.is_discrete else self._fitted_dispersion()

    def at_linear(self, linear: Array, scale: float) -> Array:
        """Return each row's log-likelihood at this linear predictor."""
        inputs = self._inputs
        with np.errstate(all="ignore"):
            mean = inputs.family.mean(linear)
            return inputs.family.loglikeobs(inputs.y, mean, inputs.weights, inputs.trials, scale)

    def loglikeobs(self, params: Array) -> Array:
        """Return each row's log-likelihood."""
        linear = self._linearize(params)[0]
        return self.at_linear(linear, self.scale(linear))

    def score(self, params: Array) -> Array:
        """Return the gradient of their sum."""
        data = self._data
        linear, slopes = self._linearize(params)
        root, residuals = data.family.working_terms(linear, data.y, data.weights)
        return (root * residuals) @ slopes / self.scale(linear)

    def hessian(self, params: Array) -> Array:
        """Return central differences of the score; zero for a parameter that has no slope."""
        inputs = self._inputs
        lengths = self._precisions(params)
        steps = np.divide(_STEP, lengths, out=np.zeros(len(params)), where=lengths > 0)
        for j in inputs.layout.positions(inputs.layout.theta):
            steps[j] = min(steps[j], inputs.kind.theta_step(inputs.x, params[j]))

        def score_at(moves: Array) -> Array:
            return self.score(params + steps * moves)

        # A centred difference goes half of epsilon each way.
        changes = approx_fprime(np.zeros(len(params)), score_at, epsilon=2.0, centered=True)
        hessian = changes / np.where(steps > 0, steps, 1)
        return (hessian + hessian.T) / 2

    def _precisions(self, params: Array) -> Array:
        """Return about one over each parameter's standard error, were the others known."""
        data = self._data
        linear, slopes = self._linearize(params)
        root = data.family.working_terms(linear, data.y, data.weights)[0]
        return np.linalg.norm(slopes.T * root, axis=1) / np.sqrt(self.scale(linear))

    def _linearize(self, params: Array) -> tuple[Array, Array]:
        data = self._data
        linear, slopes = linearize(self._inputs, params, data.design, data.x)
        if data.effects is not None:  # they are concentrated out
            linear += data.effects.explained(data.y - data.offset - linear, self._inputs.absorbs_constant)
        return linear + data.offset, slopes


class ARLikelihood(BreakLikelihood):
    """The same under AR errors, whose variance is concentrated out."""

    def __init__(self, problem: BreakProblem, fitted_dispersion: Callable[[], float]) -> None:
        super().__init__(problem, fitted_dispersion)
        self._series = problem.series
        self._lags = problem.inputs.layout.ar

    def loglikeobs(self, params: Array) -> Array:
        """Return each row's log-likelihood, given the earlier rows."""
        return ar.loglikeobs(self._series, params[self._lags], self._data.y - self._linearize(params)[0])

    def score(self, params: Array) -> Array:
        """Return the gradient of their sum; NaN where the errors are not stationary."""
        if np.isneginf(self.loglikeobs(params)).all():
            return np.full(len(params), np.nan)
        linear, slopes = self._linearize(params)
        in_means, in_phi = ar.score(self._series, params[self._lags], self._data.y - linear)
        gradient = in_means @ slopes
        gradient[self._lags] = in_phi
        return gradient

    def _precisions(self, params: Array) -> Array:
        lengths = super()._precisions(params)
        lengths[self._lags] = self._series.rows  # the scale of phi near a unit root
        return lengths
