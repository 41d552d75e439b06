"""Least squares, with or without absorbed effects, and the GLMs."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from tohm_models._numerics.arrays import TINY
from tohm_models._numerics.whiten import whiten
from tohm_models._regression.covariance.sandwich import Sandwich, covariance_root
from tohm_models._regression.data import RegressionData
from tohm_models._regression.null import RegressionFit, fit_null
from tohm_models._regression.null_model.base import Dispersion, Estimates, NullModel
from tohm_models._typing import Array

_LEAST_DISPERSION = 1e-300  # stands for zero in a perfect fit
_UNINFORMATIVE = 1e-7  # a row's information, where its fitted probability or rate has run off to zero or one
_MOST_REFITTED = 2_000_000  # rows times the observed values at which a GLM's kink is tried
_LEAST_REFITS = 30


class FamilyNull(NullModel):
    """Independent rows from a GLM's family."""

    def __init__(self, data: RegressionData) -> None:
        super().__init__(data)
        if not data.family.least_squares:
            self.most_refits = max(_MOST_REFITTED // len(data.y), _LEAST_REFITS)

    @cached_property
    def fit(self) -> RegressionFit:
        """The fit to the regressors, as the weighted least-squares problem that a scan starts from."""
        return fit_null(self.data)

    def fit_with(self, design: Array, searched: int = 0) -> Estimates:
        """Fit by least squares or maximum likelihood."""
        is_own = design is self.data.design
        data = self.data if is_own else replace(self.data, design=design)
        fit = self.fit if is_own else fit_null(data)
        transform = whiten(design)[1] if data.effects is None else data.within.transform
        df_resid = len(data.y) - fit.rank - searched
        return Estimates(
            design=design,
            coefficients=transform @ fit.coefficients,
            extra=np.zeros(0),
            linear=fit.linear,
            deviance=self._deviance(fit.linear),
            df_resid=df_resid,
            dispersion=self._dispersion(fit.residuals, df_resid),
            fit=fit,
        )

    def _deviance(self, linear: Array) -> float:
        data = self.data
        return float(data.weights @ data.family.unit_deviance(data.y, data.family.mean(linear)))

    def reported_deviance(self, estimate: Estimates) -> float:
        """Return that of the family."""
        return self._deviance(estimate.linear)

    def _dispersion(self, residuals: Array, df_resid: int) -> float:
        if not self.data.estimated_dispersion:
            return 1.0
        return max(float(residuals @ residuals / max(df_resid, 1)), _LEAST_DISPERSION)

    def _scale_at(self, linear: Array, dispersion: Dispersion) -> float:
        """Return the likelihood's dispersion: concentrated out for a normal response, else the fit's."""
        data = self.data
        if data.family.is_gaussian:
            deviances = data.weights * data.family.unit_deviance(data.y, data.family.mean(linear))
            return max(float(deviances.mean()), TINY)
        return 1.0 if data.family.is_discrete else dispersion()

    @np.errstate(all="ignore")
    def loglikeobs(self, linear: Array, extra: Array, dispersion: Dispersion) -> Array:
        """Return each row's log-likelihood, as statsmodels counts it."""
        data = self.data
        scale = self._scale_at(linear, dispersion)
        mean = data.family.mean(linear)
        return data.family.loglikeobs(data.y, mean, data.weights / data.counts, data.counts, scale)

    def score(self, linear: Array, extra: Array, dispersion: Dispersion) -> tuple[Array, Array]:
        """Return the gradient in the rows' predictors."""
        root, residuals = self.data.family.working_terms(linear, self.data.y, self.data.weights)
        return root * residuals / self._scale_at(linear, dispersion), extra

    def precisions(self, linear: Array, extra: Array, dispersion: Dispersion) -> tuple[Array, Array]:
        """Return the root of each row's information."""
        root = self.data.family.working_terms(linear, self.data.y, self.data.weights)[0]
        return root / np.sqrt(self._scale_at(linear, dispersion)), extra

    def covariance_root(self, estimate: Estimates, jacobian: Array, sandwich: Sandwich | None) -> Array:
        """Return that of statsmodels' covariance."""
        assert estimate.fit is not None
        return covariance_root(self.data, estimate.fit, jacobian, estimate.dispersion, sandwich)

    def score_rows(self, estimate: Estimates, column: Array, sandwich: Sandwich) -> tuple[Array, Array]:
        """Return each row's part in a column's score, and in its information, at a dispersion of one."""
        fit = estimate.fit
        assert fit is not None
        weighted = column * fit.sqrt_weights
        return weighted * sandwich.adjust(fit.residuals, fit.leverage, fit.rank), weighted**2

    def events(self, estimate: Estimates) -> Array | None:
        """Return the variance of each count."""
        data = self.data
        if data.estimated_dispersion:
            return None
        return data.weights * data.family.variance(data.family.mean(estimate.linear))

    def separated_rows(self, estimate: Estimates) -> Array | None:
        """Mark the rows that have lost their information."""
        fit = estimate.fit
        assert fit is not None
        return fit.sqrt_weights**2 / self.data.weights <= _UNINFORMATIVE if fit.separated else None

    def rounding(self, drop: float) -> float:
        """Return the difference between two drops in deviance that counts as a tie."""
        if not self.data.family.least_squares:
            return 1e-9 * drop + 1e-8 * self.fit.dispersion
        left = max(self.fit.residuals @ self.fit.residuals - drop, 0.0)
        return 1e-13 * drop + 1e-8 * left / len(self.data.y) + min(1e-9 * drop, 1e-6 * left)

    def has_residuals(self) -> bool:
        """Tell whether the residuals are more than rounding."""
        data = self.data
        fit = self.fit
        if not data.estimated_dispersion:
            rounding = 1e-4 if fit.separated else 0.0
        elif data.family.least_squares:
            rounding = 1e-13 * float(np.linalg.norm(fit.sqrt_weights * data.y))
        else:
            rounding = 1e-13 * float(np.linalg.norm(fit.sqrt_weights * (1 + np.abs(fit.linear))))
        return bool(np.linalg.norm(fit.residuals) > rounding)


class LeastSquaresNull(FamilyNull):
    """Every fit has a closed form."""

    default_subtest = "wald"
