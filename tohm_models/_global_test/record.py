"""The fields of one test, which its summary, its plot and its stored form all read."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tohm_models._global_test.diagnostics import Diagnostics
from tohm_models._inference.laws import Law

# The row of `pvalues` that holds each method's own p-value.
ROWS = {
    "tube": "tohm",
    "upcrossings": "tohm",
    "limit": "limit",
    "bootstrap": "bootstrap",
    "crossing": "crossing",
}


class _WhenRead:
    """A field that may be given as a function, which is called once, when the field is first read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, record: Any, owner: type | None = None) -> pd.DataFrame | None:
        if record is None:
            return None
        held = vars(record)
        if callable(held[self._name]):
            held[self._name] = held[self._name]()
        return held[self._name]

    def __set__(self, record: Any, value: pd.DataFrame | Callable[[], pd.DataFrame] | None) -> None:
        vars(record)[self._name] = value


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Record:
    """A test's numbers and words. `TOHMResults` describes them; their names are part of the stored format."""

    statistic: float
    theta: Any
    process: pd.Series
    pvalues: pd.DataFrame
    functionals: _WhenRead = _WhenRead()
    critical_values: pd.Series
    method: str
    law: Law
    alternative: str
    c0: Any
    expected_upcrossings: Any
    expected_upcrossings_se: Any
    tube_length: float | None
    diagnostics: Diagnostics
    title: str
    null_hypothesis: str
    alternative_hypothesis: str
    details: tuple[tuple[str, str], ...]
    # For plots, as in the `Description`.
    _axis_labels: tuple[str, ...] = ()
    _gaps: tuple[tuple[float, float], ...] = ()

    @property
    def pvalue(self) -> float:
        """The global p-value. Below 1e-308 it underflows; `log_pvalue` does not."""
        return float(np.exp(self.log_pvalue))

    @property
    def log_pvalue(self) -> float:
        """The natural logarithm of the global p-value."""
        return self._headline("log_pvalue")

    @property
    def sigma(self) -> float:
        """The one-sided significance, max(0, Phi^-1(1 - p))."""
        return self._headline("sigma")

    @property
    def mc_se(self) -> float:
        """The Monte Carlo standard error of `pvalue`: zero if no random numbers were used."""
        return self._headline("mc_se")

    def _headline(self, column: str) -> float:
        return float(self.pvalues[column][ROWS[self.method]])
