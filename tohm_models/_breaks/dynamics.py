"""A null model that holds lags of its own response, and how to draw new series from it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize, sparse
from scipy.sparse.linalg import splu

from tohm_models._numerics.arrays import transpose
from tohm_models._numerics.whiten import whiten
from tohm_models._regression.data import RegressionData
from tohm_models._regression.null import weighted_basis
from tohm_models._regression.series import sieve as autoregression
from tohm_models._regression.series.feedback import find_filter
from tohm_models._regression.series.lags import Lag, find_lag
from tohm_models._typing import Array

LITTLE_REVERSION = 50  # rows times the share of a shock that dies away in each: a persistent series
_LONGEST_LAG = 400  # periods, for which the roots of the lag polynomial are quick to find


def time_orders(clocks: list[Array]) -> list[Array]:
    """Return the rows in each order that time may run in: both ways along a clock that has no ties."""
    orders: list[Array] = []
    for time in clocks:
        if time.max() + 1 == len(time):
            order = np.empty_like(time)
            order[time] = np.arange(len(time))
            if not any(np.array_equal(order, known) for known in orders):
                orders += [order, order[::-1]]
    return orders


@dataclass(frozen=True)
class Dynamics:
    """The regressors, and perhaps the break variable, that are lags of the response."""

    data: RegressionData
    lags: dict[int, Lag]  # by regressor
    x_lag: Lag | None

    @classmethod
    def find(cls, data: RegressionData, clocks: list[Array]) -> "Dynamics | None":
        """Look for lags along any of the clocks."""
        orders = time_orders(clocks)
        residuals = data.y - data.offset
        residuals = residuals - data.basis @ (residuals @ data.basis)

        def lag_in(column: Array) -> Lag | None:
            filters = (find_filter(column, data.y, residuals, order) for order in orders)
            return find_lag(column, data.y, clocks) or next(filter(None, filters), None)

        found = {j: lag_in(column) for j, column in enumerate(data.design.T)}
        lags = {j: lag for j, lag in found.items() if lag is not None}
        x_lag = lag_in(data.x)
        return cls(data, lags, x_lag) if lags or x_lag is not None else None

    @property
    def periods(self) -> tuple[int, ...]:
        """How far back each lag reaches."""
        lags = [*self.lags.values(), self.x_lag]
        return tuple(sorted({periods for lag in lags if lag is not None for periods in lag.weights}))

    @cached_property
    def estimate(self) -> Array:
        """The lags' least-squares coefficients."""
        return self._estimates(self.data.y[None])[0]

    @cached_property
    def coefficients(self) -> Array:
        """The lags' coefficients, corrected for their bias, and not explosive unless the data are."""
        if not self.lags:
            return self.estimate

        def replicate(coefficients: Array, signs: Array) -> Array:
            return self._estimates(self._responses(coefficients, signs))

        sums = np.array([self.autoregression(unit).sum() for unit in np.eye(len(self.lags))])
        persistence = sums - self.autoregression(np.zeros(len(self.lags))).sum()
        rows = len(self.data.y)
        return autoregression.median_unbiased(self.estimate, replicate, self._admissible, rows, persistence)

    def draw(self, multipliers: Array, shift: Array | float = 0.0) -> Array:
        """Return a response for each row of multipliers of the residuals, to which `shift` is added."""
        return self._responses(self.coefficients, multipliers, shift)

    def designs(self, responses: Array) -> Array:
        """Return the regressors that go with each response, as (samples, rows, regressors)."""
        designs = np.repeat(self.data.design[None], len(responses), axis=0)
        for j, lag in self.lags.items():
            designs[:, :, j] = lag.rebuild(self.data.design[:, j], responses - self.data.y)
        return designs

    @cached_property
    def _root(self) -> Array:
        return np.sqrt(self.data.weights)

    @cached_property
    def _fixed_basis(self) -> Array:
        """Orthonormal columns that span the other regressors, weighted."""
        others = np.delete(self.data.design, list(self.lags), axis=1)
        return weighted_basis(whiten(others)[0], self._root)

    def _unexplained(self, values: Array) -> Array:
        """Weigh the last axis, and remove what the other regressors explain of it."""
        weighted = values * self._root
        return weighted - weighted @ self._fixed_basis @ self._fixed_basis.T

    def _estimates(self, responses: Array) -> Array:
        if not self.lags:
            return np.zeros((len(responses), 0))
        columns = [
            lag.rebuild(self.data.design[:, j], responses - self.data.y) for j, lag in self.lags.items()
        ]
        lagged = self._unexplained(np.stack(columns, axis=1))
        target = self._unexplained(responses - self.data.offset)
        return (np.linalg.pinv(lagged @ transpose(lagged), hermitian=True) @ lagged @ target[..., None])[
            ..., 0
        ]

    def _responses(self, coefficients: Array, multipliers: Array, shift: Array | float = 0.0) -> Array:
        data = self.data
        residuals = data.y - data.offset - data.design[:, list(self.lags)] @ coefficients
        residuals = self._unexplained(residuals) / self._root
        # A change in the errors passes down the lags: one linear system gives those of y and of each lag.
        identity = sparse.identity(len(data.y))
        system: list[list[Any]] = [[identity]]
        for coefficient, lag in zip(coefficients, self.lags.values(), strict=True):
            system[0].append(-coefficient * (identity if lag.rows is None else lag.rows))
        for j, lag in enumerate(self.lags.values()):
            system.append([-lag.links, *[None] * len(self.lags)])
            system[-1][1 + j] = identity if lag.carry is None else identity - lag.carry
        shocks = np.zeros((len(system) * len(data.y), len(multipliers)))
        shocks[: len(data.y)] = ((multipliers - 1) * residuals + shift).T
        return data.y + splu(sparse.bmat(system, format="csc")).solve(shocks)[: len(data.y)].T

    def autoregression(self, coefficients: Array) -> Array:
        """Return the autoregression of the series, or of its level if a lag sums it, in steps of its lags."""
        lags = list(self.lags.values())
        if not lags:
            return np.zeros(0)
        has_sum = any(lag.carry is not None for lag in lags)
        step = 1 if has_sum else np.gcd.reduce([periods for lag in lags for periods in lag.weights])
        phi = np.zeros(max(max(lag.weights) for lag in lags) // step + has_sum)
        phi[0] = has_sum
        for coefficient, lag in zip(coefficients, lags, strict=True):
            for periods, weight in lag.weights.items():
                phi[periods // step - 1] += coefficient * weight
                if has_sum and lag.carry is None:
                    phi[periods] -= coefficient * weight
        return phi

    def _admissible(self, coefficients: Array) -> Array:
        """Go from the estimate toward these coefficients, as far as the series stays no more explosive."""
        if len(self.autoregression(coefficients)) > _LONGEST_LAG:
            return coefficients
        most = max(autoregression.largest_root(self.autoregression(self.estimate)), 1.0)

        def toward(share: float) -> Array:
            return self.estimate + share * (coefficients - self.estimate)

        def excess(share: float) -> float:
            return autoregression.largest_root(self.autoregression(toward(share))) - most

        return coefficients if excess(1) <= 0 else toward(optimize.brentq(excess, 0, 1, xtol=1e-6))
