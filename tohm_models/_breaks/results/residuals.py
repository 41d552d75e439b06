"""Residuals and sums of squares of a break model, under statsmodels' names."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tohm_models._breaks.fit.fit import BreakFit
from tohm_models._breaks.problem import BreakProblem
from tohm_models._breaks.results.predict import predict
from tohm_models._regression.data import RegressionData
from tohm_models._regression.null import fit_null
from tohm_models._regression.null_model.ar import ARNull
from tohm_models._typing import Array


class Residuals:
    """What follows from the fitted means."""

    model: Any
    _fit: BreakFit

    @property
    def _problem(self) -> BreakProblem:
        """The model's inputs."""
        return self.model._problem

    @property
    def _data(self) -> RegressionData:
        """The rows, whose weights include a binomial's trials."""
        if self._problem.data.adapter is not None:
            raise AttributeError(f"{self._problem.inputs.title} has no GLM's variance function; use resid.")
        return self._problem.data

    def _labelled(self, values: Array) -> pd.Series:
        return pd.Series(values, self._problem.require_rows().labels)

    @property
    def family(self) -> Any:
        """A copy of the statsmodels family."""
        return self._problem.inputs.family.fresh()

    @property
    def mu(self) -> Array:
        """The fitted means."""
        return predict(self._problem, self._fit, None, None).predicted_mean.to_numpy()

    @property
    def resid(self) -> Array:
        """The response less its fitted mean; for a binomial model, as shares of the trials."""
        inputs = self._problem.inputs
        if inputs.adapter is not None and not inputs.adapter.has_mean:
            raise AttributeError(f"{inputs.title} gives the response no mean, and so no residuals.")
        return inputs.y - self.mu

    @property
    def resid_response(self) -> pd.Series:
        """The response less its fitted mean; for a binomial model, in successes."""
        return self._labelled(self._problem.inputs.trials * self.resid)

    @property
    def resid_working(self) -> pd.Series:
        """The residuals on the scale of the linear predictor."""
        mu = self.mu
        return self._labelled((self._data.y - mu) * self._data.family.link.deriv(mu))

    @property
    def wresid(self) -> pd.Series:
        """The residuals over the root of their variance function, with the weights applied.

        Under AR errors these are the innovations.
        """
        data = self._data
        mu = self.mu
        if isinstance(model := self._problem.regression, ARNull):
            phi = self._fit.params[self._problem.inputs.layout.extra]
            return self._labelled(model.series.whiten(phi, model.errors(mu)))
        return self._labelled((data.y - mu) * np.sqrt(data.weights / data.family.variance(mu)))

    @property
    def resid_pearson(self) -> pd.Series:
        """Pearson's residuals. As in statsmodels, only least squares divides by the root of `scale`."""
        return self.wresid / np.sqrt(self._fit.scale) if self._data.family.least_squares else self.wresid

    @property
    def pearson_chi2(self) -> float:
        """Pearson's statistic: the sum of the squares of `wresid`."""
        return float((self.wresid**2).sum())

    @property
    def resid_deviance(self) -> pd.Series:
        """The signed root of each row's deviance."""
        return self._labelled(self.family.resid_dev(self._data.y, self.mu, self._data.weights))

    @property
    def resid_anscombe_unscaled(self) -> pd.Series:
        """Anscombe's residuals, at a dispersion of one."""
        return self._labelled(self.family.resid_anscombe(self._data.y, self.mu, self._data.weights))

    @property
    def resid_anscombe(self) -> pd.Series:
        """Anscombe's residuals, at the fitted dispersion."""
        return self.resid_anscombe_unscaled / np.sqrt(self._fit.scale)

    resid_anscombe_scaled = resid_anscombe

    @property
    def null(self) -> Array:
        """The means fitted by a constant and the offset alone."""
        data = replace(self._data, design=np.ones((len(self._data.y), 1)), effects=None)
        return data.family.mean(fit_null(data).linear)

    @property
    def null_deviance(self) -> float:
        """The deviance of `null`. In contrast, `llnull` keeps the regressors and drops only the break."""
        data = self._data
        return float(data.weights @ data.family.unit_deviance(data.y, self.null))

    @property
    def _squares(self) -> RegressionData:
        """The rows, for what only least squares has."""
        if not self._problem.inputs.family.least_squares:
            raise AttributeError("Only least squares has sums of squares; use deviance and null_deviance.")
        return self._data

    @property
    def uncentered_tss(self) -> float:
        """The weighted sum of squares of the response, less any offset."""
        data = self._squares
        return float(data.weights @ (data.y - data.offset) ** 2)

    @property
    def centered_tss(self) -> float:
        """The same about its mean."""
        data = self._squares
        y = data.y - data.offset
        return float(data.weights @ (y - np.average(y, weights=data.weights)) ** 2)

    @property
    def ess(self) -> float:
        """The explained sum of squares, centred if the regressors span a constant."""
        data = self._squares
        level = data.basis @ data.basis.sum(axis=0)
        total = (
            self.centered_tss if data.effects is not None or np.allclose(level, 1) else self.uncentered_tss
        )
        return total - self._fit.deviance

    @property
    def mse_model(self) -> float:
        """`ess` over the model's degrees of freedom."""
        return self.ess / self._fit.df_model

    @property
    def mse_resid(self) -> float:
        """The residual sum of squares over its degrees of freedom."""
        return self._fit.deviance / self._fit.df_resid

    @property
    def mse_total(self) -> float:
        """The total sum of squares over its degrees of freedom."""
        return (self.ess + self._fit.deviance) / (self._fit.df_model + self._fit.df_resid)
