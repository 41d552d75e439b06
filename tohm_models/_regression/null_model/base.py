"""What every null model offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tohm_models._regression.covariance.sandwich import Sandwich
from tohm_models._regression.data import RegressionData
from tohm_models._regression.null import RegressionFit
from tohm_models._typing import Array

Dispersion = Callable[[], float]  # that of the user's fit, which is found only if a likelihood needs it


@dataclass(frozen=True, kw_only=True)
class Estimates:
    """The regression at its maximum, with some design."""

    design: Array
    coefficients: Array
    extra: Array  # the parameters beside them, as they are reported
    linear: Array  # the predictor, with any offset and effects
    deviance: float  # what a search for breaks lowers
    df_resid: int
    dispersion: float = 1.0
    fit: RegressionFit | None = None  # for a family: the same, as a weighted least-squares problem


class NullModel(ABC):
    """The likelihood of some rows, as a function of their linear predictor and of `extra` parameters."""

    default_subtest = "lr"
    most_refits = np.inf  # of the observed values at which a kink is tried

    def __init__(self, data: RegressionData) -> None:
        self.data = data

    @abstractmethod
    def fit_with(self, design: Array, searched: int = 0) -> Estimates:
        """Fit a design that starts with the regressors. `searched` parameters cost degrees of freedom too.

        It raises CollinearError for a design of too low a rank, and RuntimeError if the fit diverges.
        """

    def fit_at(self, design: Array, thetas: Array, searched: int = 0) -> Estimates:
        """Fit the design of breaks at `thetas`. Only one in follow-up time needs more than its columns."""
        return self.fit_with(design, searched)

    @cached_property
    def estimate(self) -> Estimates:
        """The fit to the regressors alone."""
        return self.fit_with(self.data.design)

    @abstractmethod
    def loglikeobs(self, linear: Array, extra: Array, dispersion: Dispersion) -> Array:
        """Return each row's log-likelihood."""

    def loglike(self, linear: Array, extra: Array, dispersion: Dispersion) -> float:
        """Return the log-likelihood."""
        return float(self.loglikeobs(linear, extra, dispersion).sum())

    def llf(self, estimate: Estimates) -> float:
        """Return that of a fit, at its own dispersion."""
        return self.loglike(estimate.linear, estimate.extra, lambda: estimate.dispersion)

    @abstractmethod
    def score(self, linear: Array, extra: Array, dispersion: Dispersion) -> tuple[Array, Array]:
        """Return its gradient in the rows' predictors, and in the extra parameters."""

    @abstractmethod
    def precisions(self, linear: Array, extra: Array, dispersion: Dispersion) -> tuple[Array, Array]:
        """Return about one over the standard error of each of those, were all others known."""

    @abstractmethod
    def covariance_root(self, estimate: Estimates, jacobian: Array, sandwich: Sandwich | None) -> Array:
        """Return S with S S' the covariance: of what moves the predictor by `jacobian`, then of `extra`."""

    @abstractmethod
    def score_rows(self, estimate: Estimates, column: Array, sandwich: Sandwich) -> tuple[Array, Array]:
        """Return each row's part in a column's score, as the sandwich corrects it, and its information."""

    @abstractmethod
    def events(self, estimate: Estimates) -> Array | None:
        """Return each row's information as a count of events, where those may be few."""

    @abstractmethod
    def separated_rows(self, estimate: Estimates) -> Array | None:
        """Mark the rows that are predicted perfectly, if some coefficient is infinite."""

    def scale(self, estimate: Estimates) -> float:
        """Return the dispersion that the results report."""
        return estimate.dispersion

    def reported_deviance(self, estimate: Estimates) -> float:
        """Return the deviance that the results report; NaN if the model has none."""
        return np.nan

    def has_residuals(self) -> bool:
        """Tell whether the regressors leave anything for a break to explain."""
        return True

    def check_gain(self, estimate: Estimates, drop: float) -> None:  # noqa: B027
        """Refuse a fit that falls short of the drop in deviance that a search found, at another peak."""

    def rounding(self, drop: float) -> float:
        """Return the difference between two drops in deviance, of about this size, that counts as a tie."""
        return 1e-9 * drop + 1e-7
