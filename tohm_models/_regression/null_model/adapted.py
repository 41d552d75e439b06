"""A statsmodels model that an adapter knows."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import linalg

from tohm_models._numerics.arrays import inverse_cholesky
from tohm_models._numerics.newton import Maxima
from tohm_models._numerics.whiten import CollinearError
from tohm_models._regression.adapters.expansion import Expansion, inverse_root
from tohm_models._regression.covariance.sandwich import Sandwich
from tohm_models._regression.data import RegressionData
from tohm_models._regression.null_model.base import Dispersion, Estimates, NullModel
from tohm_models._typing import Array

_LEAST_PIVOT = 1e-11  # of a parameter's own information
_VANISHED = 1e-5  # of the information that a combination of coefficients had at the start
_SHORTFALL = 1e-3  # in a likelihood ratio


class AdaptedNull(NullModel):
    """The deviance is minus twice the log-likelihood. A scan works on `basis` and the adapter's scales."""

    most_refits = 100

    def __init__(self, data: RegressionData) -> None:
        super().__init__(data)
        assert data.adapter is not None
        self.adapter = data.adapter

    @cached_property
    def basis(self) -> Array:
        """The regressors, orthogonal and of unit size, a row each."""
        return self.adapter.standardize(self.data.design.T)[0]

    def of_sample(self, sample: Array) -> "AdaptedNull":
        """Return the same model of a simulated response."""
        adapter = self.adapter.with_sample(sample)
        other = type(self)(replace(self.data, y=adapter.y, adapter=adapter))
        other.basis = self.basis
        return other

    @cached_property
    def maximum(self) -> Maxima:
        """The fit to `basis`."""
        return self.adapter.maximize(self.basis[None], self.adapter.start(self.basis)[None]).take(0)

    @cached_property
    def expansion(self) -> Expansion:
        """The score and the observed information of any added column."""
        return self.adapter.expand(self.basis, self.maximum.x)

    @cached_property
    def variance(self) -> Expansion:
        """The same, with an information that is never negative."""
        return self.adapter.variance(self.basis, self.maximum.x)

    @cached_property
    def bread(self) -> Expansion:
        """The same, for a sandwich."""
        return self.adapter.bread(self.basis, self.maximum.x)

    def start_with(self, added: int) -> Array:
        """Return the null's fit, off any boundary, with zeros for so many added columns."""
        return np.insert(self.adapter.restart(self.maximum.x), len(self.basis), np.zeros(added))

    def fit_with(self, design: Array, searched: int = 0) -> Estimates:
        """Start from the null's fit and, where further parameters allow several peaks, afresh too."""
        adapter = self.adapter
        basis, transform = adapter.standardize(design.T)
        found = self.maximum
        if design is not self.data.design:
            coefficients, extra = adapter.split(self.start_with(0))
            starts = [np.append(basis @ (coefficients @ self.basis) / len(design), extra)]
            starts += [adapter.start(basis)] * bool(len(extra))
            fits = adapter.maximize(np.array([basis] * len(starts)), np.array(starts))
            found = fits.take(int(np.where(fits.converged, fits.value, -np.inf).argmax()))
        if not found.converged:
            raise RuntimeError(f"The {adapter.title} fit did not converge. Simplify the model.")
        coefficients, extra = adapter.split(transform @ found.x)
        return Estimates(
            design=design,
            coefficients=coefficients,
            extra=adapter.report(extra),
            linear=design @ coefficients + adapter.offset,
            deviance=-2 * float(found.value),
            df_resid=len(design) - len(found.x) - searched,
        )

    def check_gain(self, estimate: Estimates, drop: float) -> None:
        """Refuse a fit that falls short of the drop in deviance that a search found."""
        if self.estimate.deviance - estimate.deviance < drop - _SHORTFALL:
            raise RuntimeError(
                "The likelihood has several maxima at the best break, and the highest cannot be found again. "
                "Simplify the model, or narrow the search."
            )

    def at(self, linear: Array, extra: Array) -> tuple[Array, Array]:
        """Return a design and parameters that give the adapter this predictor."""
        return (linear - self.adapter.offset)[None], np.append(1.0, self.adapter.unreport(extra))

    def _in_basis(self, estimate: Estimates, columns: Array) -> tuple[Array, Array, Array]:
        """Standardise columns that start with the fit's own; return them, the fit and the way back."""
        basis, transform = self.adapter.standardize(columns.T)
        coefficients = np.pad(estimate.coefficients, (0, len(basis) - len(estimate.coefficients)))
        params = np.append(coefficients, self.adapter.unreport(estimate.extra))
        return basis, np.linalg.solve(transform, params), transform

    def llf(self, estimate: Estimates) -> float:
        """Return the log-likelihood of a fit."""
        return -estimate.deviance / 2

    def loglikeobs(self, linear: Array, extra: Array, dispersion: Dispersion) -> Array:
        """Return each row's term in the log-likelihood."""
        return self.adapter.loglikeobs(*self.at(linear, extra))

    def loglike(self, linear: Array, extra: Array, dispersion: Dispersion) -> float:
        """Return the log-likelihood."""
        return self.adapter.loglike(*self.at(linear, extra))

    def score(self, linear: Array, extra: Array, dispersion: Dispersion) -> tuple[Array, Array]:
        """Return its gradient in the rows' predictors, and in the extra parameters."""
        design, params = self.at(linear, extra)
        in_extra = self.adapter.derivatives(design[None], params[None])[1][0, 1:]
        slopes = self.adapter.report_slopes(params[1:])
        return self.adapter.expand(design, params).residuals, np.linalg.solve(slopes.T, in_extra)

    def precisions(self, linear: Array, extra: Array, dispersion: Dispersion) -> tuple[Array, Array]:
        """Take an extra parameter's own size for its error."""
        weights = self.adapter.variance(*self.at(linear, extra)).weights
        return np.sqrt(weights), 1 / np.where(extra == 0, 1, np.abs(extra))

    def covariance_root(self, estimate: Estimates, jacobian: Array, sandwich: Sandwich | None) -> Array:
        """Return that of the inverse observed information, or of the sandwich with that for its bread."""
        adapter = self.adapter
        basis, params, transform = self._in_basis(estimate, jacobian)
        extra = adapter.split(transform @ params)[1]
        if sandwich is None:
            information = -adapter.derivatives(basis[None], params[None])[2][0]
            whitener, regular = inverse_cholesky(information, _LEAST_PIVOT * np.abs(np.diag(information)))
            if not regular and len(basis) > len(estimate.coefficients):
                raise CollinearError(len(basis) - 1)
            root = whitener.T if regular else whitener * np.nan
        else:
            root = self.influence(basis, params, sandwich)
        moved = len(root)  # a mixed model's sandwich leaves out its variances
        whole = np.full((len(params), moved), np.nan)
        undo = linalg.block_diag(np.eye(len(basis)), adapter.report_slopes(extra)) @ transform
        undo = undo[:moved, :moved]
        whole[:moved] = undo @ root if sandwich is None else sandwich.root(root, undo)
        whole[len(basis) :][adapter.on_boundary(extra)] = np.nan
        return whole

    def influence(self, basis: Array, params: Array, sandwich: Sandwich) -> Array:
        """Return each row's pull on the estimates."""
        expansion = self.adapter.expand(basis, params)
        scores = self.adapter.score_rows(basis, params, basis[:1])[1]
        return expansion.root @ expansion.root.T @ self.adjust(scores, basis, expansion, sandwich)

    def adjust(self, scores: Array, basis: Array, expansion: Expansion, sandwich: Sandwich) -> Array:
        """Apply a sandwich's small-sample corrections to the rows' scores."""
        leverage: Array | float = 0.0
        if sandwich.uses_leverage:
            own = inverse_root(expansion.information[: len(basis), : len(basis)])
            leverage = expansion.weights * ((own.T @ basis) ** 2).sum(axis=0)
        return sandwich.adjust(scores, leverage, len(basis) + len(self.adapter.extra_names))

    def score_rows(self, estimate: Estimates, column: Array, sandwich: Sandwich) -> tuple[Array, Array]:
        """Return each row's part in a column's score, and in its information, at a split within the rows."""
        basis, params, _ = self._in_basis(estimate, estimate.design)
        expansion = self.adapter.variance(basis, params)
        scores = self.adjust(column * expansion.residuals, basis, expansion, sandwich)
        return scores, column**2 * expansion.weights

    def events(self, estimate: Estimates) -> Array | None:
        """Return each row's information, if its score is skewed."""
        at = self.at(estimate.linear, estimate.extra)
        return None if self.adapter.skewness(*at) is None else self.adapter.variance(*at).weights

    def separated_rows(self, estimate: Estimates) -> Array | None:
        """Mark all rows, if some combination of the columns has lost its information."""
        adapter = self.adapter
        basis, params, _ = self._in_basis(estimate, estimate.design)
        if adapter.skewness(basis, params) is None:
            return None
        before, after = (
            adapter.variance(basis, at).weigh(basis) @ basis.T for at in (adapter.start(basis), params)
        )
        whitener, regular = inverse_cholesky(before, 0.0)
        is_separated = not regular or np.linalg.eigvalsh(whitener @ after @ whitener.T)[0] < _VANISHED
        return np.ones(len(adapter.y), dtype=bool) if is_separated else None
