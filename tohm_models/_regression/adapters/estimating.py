"""Models with estimating equations and no likelihood: their rows and options. statsmodels fits them."""

import warnings
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from statsmodels.genmod import cov_struct
from statsmodels.genmod.generalized_estimating_equations import GEE
from statsmodels.regression.quantile_regression import QuantReg
from statsmodels.robust.robust_linear_model import RLM

from tohm_models._checks import Unsupported
from tohm_models._regression.adapters.base import Adapter
from tohm_models._regression.family import Family
from tohm_models._stored.functions import PickledFunction
from tohm_models._typing import Array


@dataclass(frozen=True, kw_only=True)
class Equations(Adapter):
    """An adapter that carries only the data: all that needs a likelihood is refused."""

    def refuse(self, *arguments: Any, **options: Any) -> NoReturn:
        """Say that there is no likelihood."""
        raise Unsupported(
            f"{self.title} solves estimating equations and has no likelihood, which this needs. Use "
            "tohm_test(), whose sub-test is the score, or a model with a likelihood."
        )

    derivatives = loglikeobs = expand = simulate = score_rows = refuse

    @property
    def fit_options(self) -> dict[str, Any]:
        """Those of statsmodels' ``fit``."""
        return {}

    def solve(self, design: Array) -> Any:
        """Return statsmodels' results for a design with a row for each observation."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the null model judges convergence
            return self.rebuild(self.y, design).fit(**self.fit_options)

    def results(self, model: Any, params: Array) -> Any:
        """Return statsmodels' own results for a rebuilt model."""
        return model.fit(**self.fit_options)


@dataclass(frozen=True, kw_only=True)
class Quantile(Equations, stored_as="quantile_adapter"):
    """A regression quantile."""

    q: float

    response_label = "quantile"

    @property
    def title(self) -> str:
        """The name of statsmodels' class."""
        return f"QuantReg (q = {self.q:g})"

    @property
    def fit_options(self) -> dict[str, Any]:
        """The quantile."""
        return {"q": self.q}

    def skewness(self, design: Array, params: Array) -> Array:
        """Return that of a sign: few rows lie beyond an outer quantile."""
        return np.full(len(self.y), abs(1 - 2 * self.q) / np.sqrt(self.q * (1 - self.q)))

    def independent_units(self, column: Array) -> int:
        """Count the rows."""
        return len(self.y)

    def rebuild(self, endog: pd.Series, exog: pd.DataFrame) -> Any:
        """Return statsmodels' model."""
        return QuantReg(endog, exog)


@dataclass(frozen=True, kw_only=True)
class Robust(Equations, stored_as="robust_adapter"):
    """An M-estimator of a linear model."""

    norm: PickledFunction
    norm_name: str
    options: PickledFunction  # of the fit; its estimator of scale may be any object

    @property
    def title(self) -> str:
        """The name of statsmodels' class."""
        return f"RLM ({self.norm_name})"

    @property
    def fit_options(self) -> dict[str, Any]:
        """The estimators of the scale and of the covariance."""
        return {"maxiter": 500} | self.options.value  # each step gains little on a wild value

    def independent_units(self, column: Array) -> int:
        """Count the rows."""
        return len(self.y)

    def rebuild(self, endog: pd.Series, exog: pd.DataFrame) -> Any:
        """Return statsmodels' model."""
        return RLM(endog, exog, M=self.norm.value)


@dataclass(frozen=True, kw_only=True)
class Marginal(Equations, stored_as="gee_adapter"):
    """Generalised estimating equations."""

    mean_family: Family
    groups: Array  # numbered from zero
    times: Array
    places: Array  # of the rows in the user's model, whose order a working correlation may follow
    structure: str
    structure_options: dict[str, Any] = field(default_factory=dict)
    update_dep: bool = True

    @property
    def title(self) -> str:
        """The name of statsmodels' class."""
        return f"GEE ({self.mean_family.name}, {self.structure.lower()})"

    @property
    def family(self) -> Family:
        """That of the mean and the variance."""
        return self.mean_family

    def facts(self) -> list[tuple[str, str]]:
        """Count the groups."""
        return [("No. Groups", f"{self.groups.max() + 1:,}")]

    def check_sandwich(self, sandwich_groups: Array | None) -> None:
        """Refuse any covariance that parts the rows of a group."""
        count = self.groups.max() + 1
        if sandwich_groups is None or len(np.unique(self.groups + count * sandwich_groups)) > count:
            raise Unsupported(
                "A GEE's working correlation need not be true, so its covariance must be clustered, by its "
                "groups or by clusters that hold whole groups. Leave cov_type out."
            )

    def rebuild(self, endog: pd.Series, exog: pd.DataFrame) -> Any:
        """Return statsmodels' model, with the rows in the user's order."""
        order = np.argsort(self.places)
        return GEE(
            endog.take(order, axis=0),
            exog.take(order, axis=0),
            self.groups[order],
            time=self.times.T[order],
            family=self.family.fresh(),
            cov_struct=getattr(cov_struct, self.structure)(**self.structure_options),
            offset=self.offset[order] if self.offset.any() else None,
            update_dep=self.update_dep,
        )
