"""Least squares whose errors, times the roots of their weights, are a stationary Gaussian AR series."""

from functools import cached_property

import numpy as np

from tohm_models._regression.covariance.sandwich import Sandwich
from tohm_models._regression.data import RegressionData
from tohm_models._regression.null_model.base import Dispersion, Estimates
from tohm_models._regression.null_model.family import FamilyNull
from tohm_models._regression.series import ar_errors as ar
from tohm_models._typing import Array

_LEAST_INNOVATION = 1e-10  # of the residuals' variance; below this, rounding swamps the AR likelihood


class ARNull(FamilyNull):
    """The extra parameters are the AR coefficients. `fit`, by least squares, scales the columns."""

    def __init__(self, data: RegressionData, series: ar.Series, name: str) -> None:
        super().__init__(data)
        self.series = series
        self._name = name
        self._root = np.sqrt(data.weights)

    def errors(self, linear: Array) -> Array:
        """Return the series that a predictor leaves."""
        return (self.data.y - linear) * self._root

    def fit_with(self, design: Array, searched: int = 0) -> Estimates:
        """Fit by exact likelihood. The deviance is that of independent errors with the same likelihood."""
        data = self.data
        rows = len(data.y)
        start = None if design is data.design else self.estimate.extra
        found = ar.fit_regression(self.series, design * self._root[:, None], self.errors(data.offset), start)
        mean_log = ar.loglikeobs(self.series, found.phi, found.errors).mean()
        innovations = self.series.whiten(found.phi, found.errors)
        linear = data.y - found.errors / self._root
        df_resid = rows - design.shape[1] - self.series.order - searched
        return Estimates(
            design=design,
            coefficients=found.coefficients,
            extra=found.phi,
            linear=linear,
            deviance=float(rows * np.exp(-2 * mean_log - 1) / (2 * np.pi)),
            df_resid=df_resid,
            dispersion=self._dispersion(innovations, df_resid),
        )

    @cached_property
    def estimate(self) -> Estimates:
        """The fit to the regressors alone, unless the response's own past determines it."""
        estimate = self.fit_with(self.data.design)
        if estimate.dispersion * estimate.df_resid < _LEAST_INNOVATION * (self.fit.residuals**2).sum():
            raise ValueError(
                f"With ar={self.series.order}, the past of {self._name!r} all but determines it, so no noise "
                "is left to test a break against. Check whether it was computed, smoothed or summed."
            )
        return estimate

    def scale(self, estimate: Estimates) -> float:
        """Return the innovations' variance by maximum likelihood, as SARIMAX does."""
        return estimate.dispersion * estimate.df_resid / len(self.data.y)

    def loglikeobs(self, linear: Array, extra: Array, dispersion: Dispersion) -> Array:
        """Return each row's log-likelihood, given the earlier rows. The variance is concentrated out."""
        return ar.loglikeobs(self.series, extra, self.errors(linear)) + np.log(self._root)

    def score(self, linear: Array, extra: Array, dispersion: Dispersion) -> tuple[Array, Array]:
        """Return the gradient; NaN where the errors are not stationary."""
        if np.isneginf(self.loglikeobs(linear, extra, dispersion)).all():
            return linear * np.nan, extra * np.nan
        in_errors, in_phi = ar.score(self.series, extra, self.errors(linear))
        return in_errors * self._root, in_phi

    def precisions(self, linear: Array, extra: Array, dispersion: Dispersion) -> tuple[Array, Array]:
        """Near a unit root, phi is known to one over the rows."""
        return super().precisions(linear, extra, dispersion)[0], np.full(len(extra), self.series.rows)

    def covariance_root(self, estimate: Estimates, jacobian: Array, sandwich: Sandwich | None) -> Array:
        """Return that of the inverse observed information."""
        errors = self.errors(estimate.linear)
        return ar.covariance_root(self.series, estimate.extra, errors, jacobian * self._root[:, None])

    def separated_rows(self, estimate: Estimates) -> None:
        """There are none."""
