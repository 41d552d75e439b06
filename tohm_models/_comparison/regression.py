"""A regression over its own rows and on its own scale, which can be sampled and refitted."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special
from statsmodels.genmod import families

from tohm_models._numerics.whiten import CollinearError, whiten
from tohm_models._regression.adapters.base import Adapter
from tohm_models._regression.adapters.bounded import Beta, Binary, Ordered
from tohm_models._regression.adapters.rows import RowAdapter
from tohm_models._regression.data import RegressionData
from tohm_models._regression.family import Family, LeastSquares
from tohm_models._regression.null import fit_null
from tohm_models._regression.response_law import ResponseLaw
from tohm_models._regression.search import DesignSearch
from tohm_models._typing import Array

_STEP = 1e-3  # in the log of a dispersion
_LEAST_INFORMATION = 1e-4  # on a predictor of unit size; with less, its estimate has run off to infinity
_ROUNDING = 1e-13  # of a response, where residuals are no more than that
_LEAST_EIGENVALUE = 1e-12  # of the correlations among regressors


@dataclass(frozen=True)
class Breaks:
    """The places in a design that were estimated."""

    search: DesignSearch
    thetas: Array
    slopes: Array  # of the linear predictor in each smooth theta


class Regression(ABC):
    """Arrays only, so that it travels to workers. Any dispersion takes its maximum-likelihood value."""

    discrete: bool
    parameters: int
    linear: Array  # the fitted predictor
    llf: float
    hessian: Array

    def __init__(self, y: Array, offset: Array, design: Array, breaks: Breaks | None) -> None:
        self.y = y
        self.offset = offset
        self.design = independent_columns(design)
        self.breaks = breaks
        self.parameters = self.design.shape[1]
        self._tangent = self.design  # the directions in which the regular parameters move the predictor
        if breaks is not None:
            self.parameters += len(breaks.thetas)
            self._tangent = independent_columns(np.column_stack([design, breaks.slopes]))

    @abstractmethod
    def terms(self, y: Array) -> tuple[Array, Array]:
        """Return the log-likelihood and the scores of one observation in each row, under the fit."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, rows: Array) -> Array:
        """Return a response drawn from the fit, for these rows."""

    @abstractmethod
    def allows(self, y: Array) -> bool:
        """Tell whether the model gives a response a positive likelihood."""

    @abstractmethod
    def _maximum(self, y: Array, design: Array) -> float:
        """Return the greatest log-likelihood with these orthogonal regressors."""

    def loglike(self, y: Array) -> float:
        """Refit, with a new search for any break, and return the log-likelihood."""
        design = self.design
        try:
            with np.errstate(all="ignore"):
                if self.breaks is not None:
                    search = self.breaks.search
                    design = independent_columns(search.at(search.best(y)))
                llf = self._maximum(y, design)
        except (ValueError, np.linalg.LinAlgError) as error:
            raise RuntimeError(str(error)) from error
        if not np.isfinite(llf):
            raise RuntimeError("The fit did not converge.")
        return llf


class FamilyRegression(Regression):
    """Least squares or a GLM. A binomial's `y` is a share, and its `weights` count the trials."""

    def __init__(
        self,
        family: Family,
        y: Array,
        weights: Array,
        offset: Array,
        design: Array,
        breaks: Breaks | None = None,
    ) -> None:
        super().__init__(y, offset, design, breaks)
        self.family = LeastSquares() if family.is_linear else family
        self.discrete = family.is_discrete
        self.parameters += not self.discrete
        ones = np.ones(len(y))
        self.trials: Array = weights if family.is_binomial else ones
        self.weights: Array = ones if family.is_binomial else weights
        self.linear, self.dispersion = self._fit(y, self.design)
        self.mean = self.family.mean(self.linear)
        if not self.discrete and np.abs(y - self.mean).max() <= _ROUNDING * np.abs(y).max():
            raise ValueError("It fits perfectly. Remove the regressor that determines the response.")
        self.llf = self.loglike_at(self.mean)
        root = self.family.working_terms(self.linear, y, weights / self.dispersion)[0]
        curvature = self.family.observed_weights(self.linear, y, root)
        self.hessian = -(self._tangent.T * curvature) @ self._tangent
        if self.discrete:
            kept = _informed(self.hessian)
            self._tangent = self._tangent @ kept
            self.hessian = kept.T @ self.hessian @ kept
        else:
            above, below = self._beside(y)
            self.hessian = np.pad(self.hessian, (0, 1))
            self.hessian[-1, -1] = ((above + below).sum() - 2 * self.llf) / _STEP**2

    def _fit(self, y: Array, design: Array) -> tuple[Array, float]:
        data = RegressionData(
            y=y,
            design=design,
            x=y,
            weights=self.weights * self.trials,
            offset=self.offset,
            counts=self.trials,
            family=self.family,
            estimated_dispersion=not self.discrete,
        )
        linear = fit_null(data).linear
        if self.discrete:
            return linear, 1.0
        return linear, _dispersion(self.family, y, self.family.mean(linear), self.weights)

    def _logs(self, y: Array, mean: Array, dispersion: float) -> Array:
        if self.family.is_binomial:
            return special.xlogy(y, mean) + special.xlog1py(1 - y, -mean)
        return self.family.loglikeobs(y, mean, self.weights, self.trials, dispersion)

    def _beside(self, y: Array) -> list[Array]:
        """Return the logs with the dispersion a step above its estimate, and a step below."""
        return [self._logs(y, self.mean, self.dispersion * np.exp(step)) for step in (_STEP, -_STEP)]

    def _maximum(self, y: Array, design: Array) -> float:
        linear, dispersion = self._fit(y, design)
        return float(self.trials @ self._logs(y, self.family.mean(linear), dispersion))

    def loglike_at(self, mean: Array) -> float:
        """Return the log-likelihood of other means, with the fitted dispersion."""
        return float(self.trials @ self._logs(self.y, mean, self.dispersion))

    def terms(self, y: Array) -> tuple[Array, Array]:
        """Return the log-likelihood and the scores of one observation in each row, under the fit."""
        root, residuals = self.family.working_terms(self.linear, y, self.weights / self.dispersion)
        scores = self._tangent * (root * residuals)[:, None]
        if not self.discrete:
            above, below = self._beside(y)
            scores = np.column_stack([scores, (above - below) / (2 * _STEP)])
        return self._logs(y, self.mean, self.dispersion), scores

    def draw(self, rng: np.random.Generator, rows: Array) -> Array:
        """Return a response drawn from the fit, for these rows."""
        law = ResponseLaw.of(
            self.family, self.mean[rows], self.dispersion / (self.weights * self.trials)[rows]
        )
        return law.draw(rng, np.zeros(len(self.y)))

    def allows(self, y: Array) -> bool:
        """Tell whether the family gives a response a positive likelihood."""
        if self.family.is_binomial:
            return bool(y.max() <= 1)
        return self.discrete or self.family.is_gaussian or bool(y.min() > 0)


class AdaptedRegression(Regression):
    """A model that an adapter knows. `given` are the estimates for the columns of `design`."""

    def __init__(
        self, adapter: RowAdapter, design: Array, given: Array, breaks: Breaks | None = None
    ) -> None:
        super().__init__(adapter.y, adapter.offset, design, breaks)
        self.adapter = adapter
        self.discrete = not isinstance(adapter, Beta)
        near = _in_basis(self.design, adapter, adapter.linear(design.T, given), adapter.split(given)[1])
        self.params, self.llf = self._best_fit(near)
        self.linear = adapter.linear(self.design.T, self.params)
        extra = adapter.split(self.params)[1]
        self._tangent_params = _in_basis(self._tangent, adapter, self.linear, extra)
        sides = np.hstack([np.zeros((len(extra), 0)), *adapter.side_designs])
        self.parameters += _unit_directions(sides, len(self.y)).shape[1]
        free = _unit_directions(sides * ~adapter.on_boundary(extra)[:, None], len(self.y))
        own = self._tangent.shape[1]
        regular = np.pad(free, ((own, 0), (own, 0)))
        regular[:own, :own] = np.eye(own)
        hessian = adapter.derivatives(self._tangent.T[None], self._tangent_params[None])[2][0]
        if self.discrete:
            regular = regular @ _informed(regular.T @ hessian @ regular)
        self._regular = regular
        self.hessian = regular.T @ hessian @ regular

    @np.errstate(all="ignore")
    def _best_fit(self, near: Array) -> tuple[Array, float]:
        """Climb from the given estimates, since the likelihood may have several peaks."""
        adapter = self.adapter
        starts = [near, adapter.restart(near)] if np.isfinite(near).all() else []
        fits = [adapter.fit(self.design.T, start) for start in starts]
        fits = [fit for fit in fits if np.isfinite(fit[1])] or [adapter.fit(self.design.T)]
        params, llf = max(fits, key=lambda fit: fit[1])
        if not np.isfinite(llf):
            raise ValueError("Its likelihood has no maximum that can be found. Simplify the model.")
        return params, llf

    def _maximum(self, y: Array, design: Array) -> float:
        adapter = self.adapter.with_sample(y)
        llf = np.nan
        if adapter.extra_names == self.adapter.extra_names:  # a sample may lack a level
            start = _in_basis(design, adapter, self.linear, adapter.split(self.params)[1])
            llf = adapter.fit(design.T, adapter.restart(start))[1]
        return llf if np.isfinite(llf) else adapter.fit(design.T)[1]

    def terms(self, y: Array) -> tuple[Array, Array]:
        """Return the log-likelihood and the scores of each row, under the fit."""
        adapter = replace(self.adapter, y=y)
        scores = adapter.score_obs(self._tangent.T, self._tangent_params)
        return adapter.loglikeobs(self.design.T, self.params), scores @ self._regular

    def draw(self, rng: np.random.Generator, rows: Array) -> Array:
        """Return a response drawn from the fit, for these rows."""
        return self.adapter.take(rows).simulate(self.design[rows].T, self.params, rng)

    def allows(self, y: Array) -> bool:
        """Tell whether the model gives a response a positive likelihood."""
        if isinstance(self.adapter, Beta):
            return bool(y.min() > 0 and y.max() < 1)
        if isinstance(self.adapter, Ordered):
            return bool(y.max() <= len(self.adapter.extra_names))
        return not isinstance(self.adapter, Binary) or bool(y.max() <= 1)


def independent_columns(design: Array) -> Array:
    """Return orthogonal columns of unit size, less those that statsmodels' pseudo-inverse passes over."""
    while True:
        try:
            return whiten(design)[0] * np.sqrt(len(design))
        except CollinearError as error:
            design = np.delete(design, error.column, axis=1)


def _in_basis(basis: Array, adapter: Adapter, linear: Array, extra: Array) -> Array:
    """Return the parameters that come nearest to a predictor."""
    return np.append((linear - adapter.offset) @ basis / len(basis), extra)


def _unit_directions(sides: Array, rows: int) -> Array:
    """Return the directions of the extra parameters that move their predictors by orthogonal units."""
    sizes = np.linalg.norm(sides, axis=1)
    scale = np.divide(1, sizes, out=np.zeros(len(sizes)), where=sizes > 0)
    values, vectors = np.linalg.eigh(sides @ sides.T * scale * scale[:, None])
    kept = values > _LEAST_EIGENVALUE
    return scale[:, None] * vectors[:, kept] * np.sqrt(rows / values[kept])


def _informed(hessian: Array) -> Array:
    """Return the directions in which the estimates are finite."""
    values, vectors = np.linalg.eigh(hessian)
    return vectors[:, np.abs(values) > _LEAST_INFORMATION]


def _dispersion(family: Family, y: Array, mean: Array, weights: Array) -> float:
    guess = float(np.mean(weights * family.unit_deviance(y, mean)))
    if not isinstance(family.statsmodels, families.Gamma):
        return guess

    def loss(log_dispersion: float) -> float:
        return -family.statsmodels.loglike_obs(y, mean, weights, np.exp(log_dispersion)).sum()

    bounds = np.log(guess) + np.array([-5, 0.1])
    return float(np.exp(optimize.minimize_scalar(loss, bounds=bounds, method="bounded").x))
