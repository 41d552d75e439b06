"""What every adapter offers.

A `design` holds a regressor in each row, and an observation in each column. `params` are its coefficients,
then the model's other parameters, on scales that suit Newton's method: `report` gives the usual ones.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import linalg
from statsmodels.genmod import families
from statsmodels.tools.numdiff import approx_fprime

from tohm_models._numerics.newton import Maxima, Region, maximize
from tohm_models._numerics.whiten import CollinearError, whiten
from tohm_models._regression.adapters.expansion import Expansion
from tohm_models._regression.family import Family
from tohm_models._stored import Stored
from tohm_models._typing import Array

Derivatives = tuple[Array, Array, Array]  # log-likelihoods, gradients and Hessians
_REPORT_STEP = 1e-5
_ZERO = 1e-3  # the root of a variance, on our scales, where a fit to a boundary stops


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
    has_mean: ClassVar[bool] = True  # whether `family` gives the response's mean, or only the predictor
    is_log_hazard: ClassVar[bool] = False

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

    @abstractmethod
    def score_rows(self, design: Array, params: Array, columns: Array) -> tuple[Array, Array]:
        """Return each row's part in the score of some columns, and in that of `expand`'s parameters."""

    @property
    def family(self) -> Family:
        """A GLM family whose link leads from the predictor to the prediction."""
        return Family.of(families.Gaussian())

    @property
    def is_glm(self) -> bool:
        """Whether `family` is the whole likelihood, with its canonical link."""
        return False

    @property
    def own_predictions(self) -> dict[str | None, Callable[[Any], Any]]:
        """What follows from the linear predictor, by statsmodels' ``which`` or ``pred_type``."""
        means: dict[str | None, Any] = dict.fromkeys((None, "mean"), self.family.mean)
        return means if "exog_infl" in self.side_options else means | {"linear": np.positive}

    def check_sandwich(self, sandwich_groups: Array | None) -> None:
        """Refuse a robust covariance whose units, the rows or these clusters, the model makes dependent."""

    def remainder(self, design: Array, params: Array, shift: Array) -> Array:
        """Return what `expand` misses in each row's own term, when its predictor is shifted."""
        return np.zeros(len(shift))

    def mean_shift(self, extra: Array, options: dict[str, Any]) -> Array:
        """Return what another predictor adds to the linear one in the mean; `options` hold its design."""
        raise NotImplementedError

    @property
    def side_options(self) -> dict[str, tuple[str, ...]]:
        """The regressors of any other predictor that varies, by statsmodels' name for them in ``predict``."""
        return {}

    def variance(self, design: Array, params: Array) -> Expansion:
        """Return an expansion whose information is never negative."""
        return self.expand(design, params)

    def bread(self, design: Array, params: Array) -> Expansion:
        """Return the expansion by which a robust score allows for the null's own parameters."""
        return self.expand(design, params)

    def skewness(self, design: Array, params: Array) -> Array | None:
        """Return roughly the skewness of each row's score, if events may be few."""
        return None

    def independent_units(self, column: Array) -> int | None:
        """Count the units that inform a regressor, if the limit needs many for each parameter."""
        return None

    @property
    def warnings(self) -> tuple[str, ...]:
        """Where statsmodels' reading of the data may not be the user's."""
        return ()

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

    def new_row_options(self, offset: Array, sides: dict[str, Array]) -> dict[str, Any]:
        """Return the options with which statsmodels predicts new rows."""
        return sides | ({"offset": offset} if offset.any() else {})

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

    @property
    def row_arrays(self) -> dict[str, Array]:
        """The fields that have a value for each row, on their last axis."""
        return {name: value for name, value in self._state().items() if isinstance(value, np.ndarray)}

    def take(self, order: Array) -> "Adapter":
        """Put the rows in another order."""
        taken: dict[str, Any] = {name: value[..., order] for name, value in self.row_arrays.items()}
        return replace(self, **taken)

    def without_rows(self) -> "Adapter":
        """Return the options, with one row of ones in place of the data."""
        ones: dict[str, Any] = {name: np.ones_like(value[..., :1]) for name, value in self.row_arrays.items()}
        return replace(self, **ones)

    def maximize(self, designs: Array, starts: Array) -> Maxima:
        """Fit a stack of designs whose regressors are of about unit size."""

        def objective(params: Array, which: Array) -> Derivatives:
            return self.derivatives(designs if len(which) == len(designs) else designs[which], params)

        return maximize(objective, starts, Region.everywhere(starts.shape[1], self.reach))

    def standardize(self, design: Array) -> tuple[Array, Array]:
        """Return orthogonal regressors of unit size, and the matrix from their parameters to the design's.

        A model with its own level has them centred, so that no regressor's origin matters.
        """
        count = len(design)
        centred = self.has_own_level and np.ptp(design, axis=1).all()
        means = design.mean(axis=1) * centred
        try:
            basis, transform = unit_columns(design - means[:, None])
        except CollinearError:  # a full set of dummies beside that level
            means = np.zeros(count)
            basis, transform = unit_columns(design)
        whole = linalg.block_diag(transform, np.eye(len(self.extra_names)))
        whole[count:, :count] = means @ transform  # thresholds move with the level
        return basis, whole

    def fit(self, design: Array, start: Array | None = None) -> tuple[Array, float]:
        """Return the estimates and the log-likelihood, which is NaN if the fit fails."""
        basis, transform = self.standardize(design)
        start = self.start(basis) if start is None else np.linalg.solve(transform, start)
        found = self.maximize(basis[None], start[None])
        return transform @ found.x[0], float(found.value[0]) if found.converged[0] else np.nan

    def report_slopes(self, extra: Array) -> Array:
        """Return the derivatives of `report`."""
        if not len(extra):
            return np.eye(0)
        return approx_fprime(extra, self.report, epsilon=_REPORT_STEP, centered=True).reshape(len(extra), -1)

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


def unit_columns(design: Array) -> tuple[Array, Array]:
    """Return orthogonal regressors of unit size, and the matrix from their coefficients to the design's."""
    basis, transform = whiten(design.T)
    root = np.sqrt(design.shape[1])
    return np.ascontiguousarray(basis.T) * root, transform * root


def least_squares(design: Array, target: Array) -> Array:
    """Return the coefficients of a regression, as starting values."""
    return np.linalg.lstsq(design.T, target, rcond=None)[0]
