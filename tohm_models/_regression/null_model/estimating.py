"""Regressions with estimating equations and no likelihood.

statsmodels makes the fits that are reported. A search for the break lowers `loss`, which is scaled so that
its drop, over the dispersion, is a chi-square.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse, stats
from statsmodels.regression.quantile_regression import hall_sheather

from tohm_models._numerics.arrays import TINY, transpose
from tohm_models._numerics.check_loss import minimize_check_loss
from tohm_models._numerics.newton import Maxima
from tohm_models._regression.adapters.estimating import Equations, Marginal, Quantile, Robust
from tohm_models._regression.adapters.expansion import Expansion
from tohm_models._regression.covariance.sandwich import Sandwich, matrix_root
from tohm_models._regression.null_model.adapted import AdaptedNull
from tohm_models._regression.null_model.base import Estimates
from tohm_models._typing import Array

_MOST_STEPS = 200
_SETTLED = 1e-8  # a step's gain, in chi-squares
_SHORTFALL = 0.5  # of statsmodels' fit, in chi-squares
_UNSOLVED = 1e-2  # the chi-square of the equations at a fit that counts as their solution
_MOST_LOG_SPREAD = 2.0  # so that no row's density is far from the others'


@dataclass(frozen=True)
class Paired(Expansion):
    """An expansion whose information is a sparse matrix over the rows."""

    form: Any = None

    def weigh(self, columns: Array) -> Array:
        """Multiply the last axis by the information."""
        return _apply(self.form, columns)


def _apply(matrix: Any, values: Array) -> Array:
    return (matrix @ values.reshape(-1, values.shape[-1]).T).T.reshape(values.shape)


class EquationNull(AdaptedNull):
    """`variance` holds the variance of the rows' scores, and `bread` their slope, on one scale."""

    adapter: Equations
    default_subtest = "score"
    most_refits = 50

    @cached_property
    def results(self) -> Any:
        """The fit of statsmodels."""
        _ = self.basis  # statsmodels would fit collinear columns without a word
        results = self.adapter.solve(self.data.design)
        if results is None or not getattr(results, "converged", True) or not results.scale > 0:
            raise RuntimeError(f"The {self.adapter.title} fit did not converge. Simplify the model.")
        return results

    @cached_property
    def linear(self) -> Array:
        """The fitted predictor."""
        return self.data.design @ self.results.params + self.adapter.offset

    @cached_property
    def maximum(self) -> Maxima:
        """The fit to `basis`."""
        params = self.basis @ (self.linear - self.adapter.offset) / len(self.linear)
        return Maxima(x=params, value=np.array(np.nan), converged=np.isfinite(params).all())

    @abstractmethod
    def loss(self, linear: Array) -> Array:
        """Return each row's part in the objective."""

    @abstractmethod
    def pulls(self, linear: Array) -> tuple[Array, Array]:
        """Return minus half the objective's gradient in each row's predictor, and its expected slope."""

    @abstractmethod
    def minimize(self, designs: Array) -> Array:
        """Return what a stack of designs adds to the null's fit, as coefficients; NaN where that fails."""

    def dispersion_at(self, linear: Array, df_resid: int) -> float:
        """Return the variance of the pulls, over their slope."""
        pulls, slopes = self.pulls(linear)
        return float(pulls @ pulls / df_resid / max(slopes.mean(), TINY))

    @cached_property
    def dispersion(self) -> float:
        """That of the null's own fit."""
        return self.dispersion_at(self.linear, len(self.linear) - len(self.basis))

    def _expansion(self, residuals: Array, diagonal: Array) -> Expansion:
        cross = (self.basis * diagonal).T
        return Expansion(residuals / self.dispersion, diagonal, cross, self.basis @ cross)

    @cached_property
    def variance(self) -> Expansion:
        """The scores, with one variance for all rows."""
        pulls, slopes = self.pulls(self.linear)
        return self._expansion(pulls, np.full(len(pulls), slopes.mean() / self.dispersion))

    @cached_property
    def spreads(self) -> Array:
        """Each row's relative spread, log-linear in the regressors and the break variable's rank."""
        sizes = np.abs(self.adapter.y - self.linear)
        logs = np.log(np.minimum(sizes, np.quantile(sizes, 0.98)) + 0.1 * np.median(sizes) + TINY)
        columns = np.vstack([self.basis, np.ones(len(logs)), stats.rankdata(self.data.x) / len(logs)]).T
        fitted = columns @ np.linalg.lstsq(columns, logs - logs.mean(), rcond=1e-9)[0]
        return np.exp(np.clip(fitted, -_MOST_LOG_SPREAD, _MOST_LOG_SPREAD))

    @cached_property
    def bread(self) -> Expansion:
        """The scores, with each row's own slope."""
        pulls, slopes = self.pulls(self.linear)
        return self._expansion(pulls, slopes / self.dispersion)

    def _of(self, design: Array) -> "EquationNull":
        """Return the same model of other regressors. The last two are kept: a fit asks for each often."""
        if design is self.data.design:
            return self
        if not any(np.array_equal(other.data.design, design) for other in self._others):
            self._others[:] = [*self._others[-1:], type(self)(replace(self.data, design=design))]
        return next(other for other in self._others if np.array_equal(other.data.design, design))

    @cached_property
    def _others(self) -> list["EquationNull"]:
        return []

    def fit_with(self, design: Array, searched: int = 0) -> Estimates:
        """Let statsmodels fit."""
        coefficients = self._of(design).results.params
        linear = design @ coefficients + self.adapter.offset
        df_resid = len(design) - len(coefficients) - searched
        return Estimates(
            design=design,
            coefficients=coefficients,
            extra=np.zeros(0),
            linear=linear,
            deviance=float(self.loss(linear).sum()),
            df_resid=df_resid,
            dispersion=self.dispersion_at(linear, df_resid),
        )

    def covariance_root(self, estimate: Estimates, jacobian: Array, sandwich: Sandwich | None) -> Array:
        """Return that of statsmodels or of the sandwich, in the fit to `jacobian`."""
        fitted = self._of(jacobian)
        if sandwich is None:
            variance = np.asarray(fitted.results.cov_params())
            errors = np.sqrt(np.diag(variance))
            if not (errors > 0).all():
                return variance * np.nan
            return errors[:, None] * matrix_root(variance / errors / errors[:, None])
        bread = fitted.bread
        scores = fitted.adjust(fitted.basis * bread.residuals, fitted.basis, bread, sandwich)
        transform = self.adapter.standardize(jacobian.T)[1]
        return transform @ matrix_root(sandwich.variance(bread.root @ bread.root.T @ scores))

    def score_rows(self, estimate: Estimates, column: Array, sandwich: Sandwich) -> tuple[Array, Array]:
        """Return each row's part in a column's score, and in its slope."""
        pulls, slopes = self.pulls(estimate.linear)
        return column * pulls, column**2 * slopes

    def scale(self, estimate: Estimates) -> float:
        """Return that of statsmodels."""
        return float(self._of(estimate.design).results.scale)

    def llf(self, estimate: Estimates) -> float:
        """Return NaN."""
        return np.nan

    def events(self, estimate: Estimates) -> Array | None:
        """Return nothing: these models count none."""
        return None

    def separated_rows(self, estimate: Estimates) -> Array | None:
        """Return nothing: such a fit does not converge."""
        return None

    def check_gain(self, estimate: Estimates, drop: float) -> None:
        """Accept the fit, which estimates afresh the scale or the correlation that the search held."""

    def rounding(self, drop: float) -> float:
        """Return the difference between two drops that counts as a tie."""
        return 1e-9 * drop + 1e-6 * self.dispersion

    def _descend(self, designs: Array) -> Array:
        """Lower the loss by weighted least squares, with shorter steps where it rises."""
        coefficients = np.zeros(designs.shape[:2])
        lengths = np.ones((len(designs), 1))
        linear = np.tile(self.linear, (len(designs), 1))
        losses = self.loss(linear)
        active = np.arange(len(designs))
        for _ in range(_MOST_STEPS):
            gradient, normal = self._normal_equations(designs[active], linear[active])
            steps = (np.linalg.pinv(np.nan_to_num(normal), hermitian=True) @ gradient[..., None])[..., 0]
            tried = linear[active] + ((lengths[active] * steps)[:, None] @ designs[active])[:, 0]
            new = self.loss(tried)
            is_lower = (new - losses[active]).sum(axis=1) <= 0
            taken = active[is_lower]
            coefficients[taken] += lengths[taken] * steps[is_lower]
            linear[taken], losses[taken] = tried[is_lower], new[is_lower]
            gains = lengths[active, 0] * (steps * gradient).sum(axis=1)
            lengths[active] = np.where(is_lower[:, None], 1, lengths[active] / 4)
            if not len(active := active[~(gains < _SETTLED * self.dispersion)]):
                break
        coefficients[active] = np.nan
        return coefficients

    def _normal_equations(self, designs: Array, linear: Array) -> tuple[Array, Array]:
        raise NotImplementedError


class QuantileNull(EquationNull):
    """The loss is twice the check loss, and the score is the residual's sign."""

    adapter: Quantile

    @cached_property
    def _exact(self) -> tuple[Array, Array]:
        """The fit by linear programming, whose signs are exactly orthogonal to the regressors."""
        y = self.adapter.y
        coefficients, signs = minimize_check_loss(self.basis[None], y, self.adapter.q)
        return coefficients[0] @ self.basis, signs[0]

    @cached_property
    def linear(self) -> Array:
        """The fitted quantiles."""
        return self._exact[0]

    def loss(self, linear: Array) -> Array:
        """Return twice the check loss."""
        residuals = self.adapter.y - linear
        return 2 * residuals * (self.adapter.q - (residuals < 0))

    def pulls(self, linear: Array) -> tuple[Array, Array]:
        """Return the signs, and the density at the quantile by Siddiqui's difference quotient."""
        q = self.adapter.q
        residuals = self.adapter.y - linear
        width = hall_sheather(len(linear), q)
        levels = np.clip([q - width, q + width], 1 / len(linear), 1 - 1 / len(linear))
        span = np.ptp(np.quantile(residuals, levels)) or np.abs(residuals).mean()
        density = max(np.ptp(levels), 1 / len(linear)) / max(span, TINY)
        signs = self._exact[1] if linear is self.linear else q - (residuals < 0)
        return signs, np.full(len(linear), density)

    def dispersion_at(self, linear: Array, df_resid: int) -> float:
        """Return the sign's variance, which is known, over the density."""
        return float(self.adapter.q * (1 - self.adapter.q) / self.pulls(linear)[1][0])

    @cached_property
    def bread(self) -> Expansion:
        """The density is low where the errors spread widely."""
        signs, density = self.pulls(self.linear)
        relative = 1 / self.spreads
        return self._expansion(signs, density * relative / relative.mean() / self.dispersion)

    def minimize(self, designs: Array) -> Array:
        """Return the regression quantiles of the null's residuals."""
        return minimize_check_loss(designs, self.adapter.y - self.linear, self.adapter.q)[0]

    def fit_with(self, design: Array, searched: int = 0) -> Estimates:
        """Refuse a fit of statsmodels that stops short of the minimum."""
        estimate = super().fit_with(design, searched)
        exact = self._of(design)
        if not (self.loss(estimate.linear) - self.loss(exact.linear)).sum() <= _SHORTFALL * exact.dispersion:
            raise RuntimeError(
                "statsmodels' QuantReg stops short of the minimum, or the fit is perfect. Its tolerances are "
                "absolute: centre the regressors, and rescale the response to a spread of about one."
            )
        return estimate


class RobustNull(EquationNull):
    """The loss is the norm's rho, and the score its psi, both at the scale of the null's fit."""

    adapter: Robust

    @cached_property
    def results(self) -> Any:
        """The fit of statsmodels, which stops at its limit of steps without a word."""
        results = super().results
        psi = self.adapter.norm.value.psi(results.resid / results.scale)
        if not ((self.basis @ psi) ** 2).sum() <= _UNSOLVED * (psi @ psi):
            raise RuntimeError(f"The {self.adapter.title} fit did not converge. Drop the wildest rows.")
        return results

    def _standard(self, linear: Array) -> Array:
        return (self.adapter.y - linear) / self.results.scale

    def _norm(self, name: str, linear: Array) -> Array:
        standard = self._standard(linear)
        return np.reshape(getattr(self.adapter.norm.value, name)(standard.ravel()), standard.shape) * 1.0

    def loss(self, linear: Array) -> Array:
        """Return twice rho, in the squared units of the response."""
        return 2 * self.results.scale**2 * self._norm("rho", linear)

    def pulls(self, linear: Array) -> tuple[Array, Array]:
        """Return psi and its slope."""
        return self.results.scale * self._norm("psi", linear), self._norm("psi_deriv", linear)

    @cached_property
    def bread(self) -> Expansion:
        """Each row's slope is the mean over errors of its own spread: a single psi' may be negative."""
        errors = np.quantile(self._standard(self.linear) / self.spreads, (np.arange(100) + 0.5) / 100)
        spreads = np.geomspace(self.spreads.min(), self.spreads.max(), 9)
        slopes = [np.mean(self.adapter.norm.value.psi_deriv(errors * spread)) for spread in spreads]
        smooth = np.interp(self.spreads, spreads, np.maximum(slopes, 0.05 * max(slopes)))
        pulls, own = self.pulls(self.linear)
        return self._expansion(pulls, smooth * own.mean() / smooth.mean() / self.dispersion)

    def minimize(self, designs: Array) -> Array:
        """Descend from the null's fit."""
        return self._descend(designs)

    def _normal_equations(self, designs: Array, linear: Array) -> tuple[Array, Array]:
        weighted = designs * self._norm("weights", linear)[:, None]
        return (weighted @ (self.adapter.y - linear)[..., None])[..., 0], weighted @ transpose(designs)


class MarginalNull(EquationNull):
    """The loss is r' P r, where P inverts the null's working covariance. Its gradient is the GEE."""

    adapter: Marginal

    @cached_property
    def precision(self) -> Any:
        """P, a sparse matrix with a block for each group."""
        adapter = self.adapter
        means = adapter.family.mean(self.linear)
        spreads = np.sqrt(adapter.family.variance(means))
        if adapter.structure == "Independence":
            return sparse.csr_array(sparse.diags(spreads**-2))
        model = self.results.model
        order = np.argsort(adapter.places)
        entries = []
        for group, label in enumerate(model.group_labels):
            rows = order[model.group_indices[label]]
            units = [np.eye(len(rows))]
            block = model.cov_struct.covariance_matrix_solve(means[rows], group, spreads[rows], units)[0]
            if not np.linalg.eigvalsh(block)[0] > 0:
                raise RuntimeError("The working correlation is not positive. Use a simpler cov_struct.")
            first, second = np.nonzero(block)
            entries.append((block[first, second], rows[first], rows[second]))
        values, first, second = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((values, (first, second)), (len(means),) * 2)

    def residuals(self, linear: Array) -> Array:
        """Return the response less its mean."""
        return self.adapter.y - self.adapter.family.mean(linear)

    def loss(self, linear: Array) -> Array:
        """Return each row's part in the weighted sum of squares."""
        residuals = self.residuals(linear)
        return residuals * _apply(self.precision, residuals)

    def pulls(self, linear: Array) -> tuple[Array, Array]:
        """Return the rows' terms in the equations, and their own slopes."""
        slopes = self.adapter.family.mean_slope(linear)
        return slopes * (self.precision @ self.residuals(linear)), slopes**2 * self.precision.diagonal()

    def dispersion_at(self, linear: Array, df_resid: int) -> float:
        """Return Pearson's estimate."""
        return float(self.loss(linear).sum() / df_resid)

    def _form(self, linear: Array) -> Any:
        slopes = sparse.diags(self.adapter.family.mean_slope(linear) * np.ones(len(linear)))
        return sparse.csr_array(slopes @ self.precision @ slopes)

    @cached_property
    def variance(self) -> Expansion:
        """The scores, with their variance if the working correlation were true."""
        form = self._form(self.linear) / self.dispersion
        cross = form @ self.basis.T
        residuals = self.pulls(self.linear)[0] / self.dispersion
        return Paired(residuals, form.diagonal(), cross, self.basis @ cross, form=form)

    @cached_property
    def bread(self) -> Expansion:
        """The same."""
        return self.variance

    def covariance_root(self, estimate: Estimates, jacobian: Array, sandwich: Sandwich | None) -> Array:
        """With no sandwich, return the loss's own curvature, against which a profile is rescaled."""
        if sandwich is not None:
            return super().covariance_root(estimate, jacobian, sandwich)
        basis, transform = self.adapter.standardize(jacobian.T)
        information = basis @ (self._form(estimate.linear) @ basis.T) / estimate.dispersion
        return transform @ matrix_root(np.linalg.pinv(information, hermitian=True))

    def minimize(self, designs: Array) -> Array:
        """Take Gauss-Newton steps from the null's fit."""
        return self._descend(designs)

    def _normal_equations(self, designs: Array, linear: Array) -> tuple[Array, Array]:
        slopes = designs * (self.adapter.family.mean_slope(linear) * np.ones_like(linear))[:, None]
        weighted = _apply(self.precision, slopes)
        return (weighted @ self.residuals(linear)[..., None])[..., 0], weighted @ transpose(slopes)
