"""What every adapter offers.

A `design` holds a regressor in each row, and an observation in each column. `params` are its coefficients,
then the model's other parameters, on scales that suit Newton's method: `report` gives the usual ones.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from tohm_models._numerics.newton import Maxima, Region, maximize
from tohm_models._stored import Stored
from tohm_models._typing import Array

Derivatives = tuple[Array, Array, Array]  # log-likelihoods, gradients and Hessians
_ZERO = 1e-3  # the root of a variance, on our scales, where a fit to a boundary stops


class Expansion(NamedTuple):
    """The log-likelihood to second order in a shift z of the linear predictor."""

    residuals: Array  # the score is z @ residuals
    weigh: Callable[[Array], Array]  # the information is weigh(z) @ z
    weights: Array  # the size of each row's own part in that
    cross: Array  # z @ cross is the information between z and the parameters
    information: Array  # of the parameters


@dataclass(frozen=True, kw_only=True)
class Adapter(Stored, ABC):
    """A model's response and options, without its regressors. The field names are part of the format."""

    y: Array
    offset: Array  # with the log of any exposure
    extra_names: tuple[str, ...] = ()  # of the parameters beside the coefficients

    cost: ClassVar[float] = 150.0  # of `derivatives`, in nanoseconds a row
    reach: ClassVar[float] = np.inf  # the longest step, where a long one could land on a plateau
    has_own_level: ClassVar[bool] = False  # thresholds or a baseline hazard stand in for a constant
    response_label: ClassVar[str] = "linear predictor"

    @property
    @abstractmethod
    def title(self) -> str:
        """The model's name in summaries."""

    @abstractmethod
    def derivatives(self, designs: Array, params: Array) -> Derivatives:
        """Return the log-likelihood and two derivatives, for a stack of designs with their parameters."""

    @abstractmethod
    def loglikeobs(self, design: Array, params: Array) -> Array:
        """Return each row's term in the log-likelihood."""

    @abstractmethod
    def expand(self, design: Array, params: Array) -> Expansion:
        """Return the score and the observed information of any further regressor."""

    @abstractmethod
    def simulate(self, design: Array, params: Array, rng: np.random.Generator) -> Array:
        """Return a sample, as `with_sample` takes it."""

    @abstractmethod
    def rebuild(self, endog: pd.Series, exog: pd.DataFrame) -> Any:
        """Return statsmodels' model of this response, with these regressors."""

    def variance(self, design: Array, params: Array) -> Expansion:
        """Return an expansion whose information is never negative."""
        return self.expand(design, params)

    def skewness(self, design: Array, params: Array) -> Array | None:
        """Return roughly the skewness of each row's score, if events may be few."""
        return None

    def independent_units(self, column: Array) -> int | None:
        """Count the units that inform a regressor, if the limit needs many for each parameter."""
        return None

    def facts(self) -> list[tuple[str, str]]:
        """Return further labelled rows for a summary."""
        return []

    @property
    def variances(self) -> Array:
        """Mark the extra parameters that cannot be negative."""
        return np.zeros(len(self.extra_names), dtype=bool)

    def on_boundary(self, extra: Array) -> Array:
        """Mark those that are zero."""
        return self.variances & (np.abs(extra) < _ZERO)

    def row_options(self, given: dict[str, Any]) -> dict[str, Any]:
        """Complete the options with which statsmodels predicts the model's own rows."""
        return ({"offset": self.offset} if self.offset.any() else {}) | given

    def new_row_options(self, given: dict[str, Any]) -> dict[str, Any]:
        """Complete the options with which statsmodels predicts new rows."""
        return given

    def start(self, design: Array) -> Array:
        """Return parameters from which a fit can begin."""
        return np.zeros(len(design) + len(self.extra_names))

    def restart(self, params: Array) -> Array:
        """Move an earlier fit off any boundary, which Newton's method could not leave."""
        return params

    def report(self, extra: Array) -> Array:
        """Return the parameters of `extra_names` on their usual scales."""
        return extra

    def unreport(self, extra: Array) -> Array:
        """Invert `report`."""
        return extra

    def split(self, params: Array) -> tuple[Array, Array]:
        """Return the coefficients, and the other parameters."""
        count = params.shape[-1] - len(self.extra_names)
        return params[..., :count], params[..., count:]

    def linear(self, design: Array, params: Array) -> Array:
        """Return the linear predictor, for one design or a stack."""
        return (self.split(params)[0][..., None, :] @ design)[..., 0, :] + self.offset

    def loglike(self, design: Array, params: Array) -> float:
        """Return the log-likelihood."""
        return float(self.derivatives(design[None], params[None])[0][0])

    def with_sample(self, sample: Array) -> "Adapter":
        """Return the same model of another response."""
        return replace(self, y=sample)

    def without_rows(self) -> "Adapter":
        """Return the options, with one row of ones in place of the data."""
        arrays = {name: value for name, value in self._state().items() if isinstance(value, np.ndarray)}
        ones: dict[str, Any] = {name: np.ones_like(value[..., :1]) for name, value in arrays.items()}
        return replace(self, **ones)

    def maximize(self, designs: Array, starts: Array) -> Maxima:
        """Fit a stack of designs whose regressors are of about unit size."""

        def objective(params: Array, which: Array) -> Derivatives:
            return self.derivatives(designs if len(which) == len(designs) else designs[which], params)

        return maximize(objective, starts, Region.everywhere(starts.shape[1], self.reach))

    def fit(self, design: Array, start: Array | None = None) -> tuple[Array, float]:
        """Return the estimates and the log-likelihood, which is NaN if the fit fails."""
        basis, triangle = orthogonal(design)
        if start is None:
            start = self.start(basis)
        else:
            coefficients, extra = self.split(start)
            start = np.append(triangle @ coefficients, extra)
        found = self.maximize(basis[None], start[None])
        coefficients, extra = self.split(found.x[0])
        params = np.append(np.linalg.solve(triangle, coefficients), extra)
        return params, float(found.value[0]) if found.converged[0] else np.nan

    def to_statsmodels(self, params: Array) -> Any:
        """Return the parameters as statsmodels' model takes them."""
        coefficients, extra = self.split(params)
        return np.append(coefficients, self.report(extra))

    def from_statsmodels(self, params: Array) -> Array:
        """Invert `to_statsmodels`, for a model of independent rows."""
        coefficients, extra = self.split(params)
        return np.append(coefficients, self.unreport(extra))

    def compare_with(self, model: Any, design: Array, params: Array) -> tuple[float, float]:
        """Return our log-likelihood and that of statsmodels' model, at these parameters or near them."""
        return self.loglike(design, params), float(model.loglike(self.to_statsmodels(params)))

    def results(self, model: Any, params: Array) -> Any:
        """Return statsmodels' own results for a rebuilt model, given its maximum."""
        return model.fit(start_params=self.to_statsmodels(params), method="bfgs", disp=False)


def orthogonal(design: Array) -> tuple[Array, Array]:
    """Return orthogonal regressors of unit size, and the matrix that maps coefficients to theirs."""
    basis, triangle = np.linalg.qr(design.T)
    root = np.sqrt(design.shape[1])
    return np.ascontiguousarray(basis.T) * root, triangle / root


def least_squares(design: Array, target: Array) -> Array:
    """Return the coefficients of a regression, as starting values."""
    return np.linalg.lstsq(design.T, target, rcond=None)[0]
