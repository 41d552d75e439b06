"""What a model's fit, predictions and scans all start from."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import pandas as pd

from tohm_models._data.formula import Formula
from tohm_models._data.rows import Rows

Inputs = TypeVar("Inputs")

_MOST_SIMULATED_VALUES = 500_000_000


class ScanPurpose(NamedTuple):
    """What a scan is set up for."""

    tail: bool = False
    kept_scans: int = 0


@dataclass(frozen=True)
class ScanOptions:
    """The options of `tohm_test` that shape the scan, as the user gave them."""

    grid: Any = None
    subtest: str | None = None
    alternative: str | None = None
    cov_type: str = "nonrobust"
    cov_kwds: Any = None
    reverse: bool = False  # test the second of two rivals
    progress: bool | str = False
    # What the scan is for, so that a grid too large for that is refused before it is set up.
    tail_method: str | None = None  # the user's method, if a p-value is wanted
    kept_scans: int = 0  # how many simulated processes are to be returned

    def check_kept_values(self, points: int) -> None:
        """Refuse to return more simulated values, on a grid of so many points, than memory would hold."""
        if self.kept_scans * points > _MOST_SIMULATED_VALUES:
            raise ValueError(
                f"n_sims times the grid is {self.kept_scans * points:,} values, and the limit is "
                f"{_MOST_SIMULATED_VALUES:,}. Simulate in parts."
            )


class Problem(ABC, Generic[Inputs]):
    """Checked inputs, with the rows and the formula that they came from. All else is derived, and cached."""

    def __init__(self, inputs: Inputs, rows: Rows | None, formula: Formula | None = None) -> None:
        self.inputs = inputs
        self.rows = rows  # None once the data are removed
        self.formula = formula
        self.frame: pd.DataFrame | None = None  # for column names in cov_kwds; never stored

    @property
    @abstractmethod
    def param_names(self) -> list[str]:
        """The names of the fit's parameters."""

    @abstractmethod
    def statsmodels_data(self) -> tuple[pd.Series, pd.DataFrame | None, bool]:
        """Return `endog`, `exog` and `hasconst` for the statsmodels parent."""

    @abstractmethod
    def inputs_without_data(self) -> Inputs:
        """Return the inputs with one row of ones in place of the data."""

    def require_rows(self) -> Rows:
        """Return the rows, or say that the data are gone."""
        if self.rows is None:
            raise ValueError(
                "This needs the data, which remove_data() has deleted. Build the model again, or test "
                "before removing them."
            )
        return self.rows


def with_own_covariance(
    own: tuple[str, dict[str, Any]], cov_type: str | None, cov_kwds: Any
) -> tuple[str, Any]:
    """Return the user's covariance, by default `own`, whose keywords it keeps if it is of the same type."""
    if cov_type is not None and str(cov_type).lower() != own[0].lower():
        return cov_type, cov_kwds
    return own[0], own[1] | (cov_kwds or {}) if own[1] else cov_kwds
