"""A fit whose design was found by a search, as other layers can refit it."""

from typing import NamedTuple, Protocol

import pandas as pd

from tohm_models._regression.adapters.base import Adapter
from tohm_models._regression.covariance.sandwich import Sandwich
from tohm_models._regression.data import RegressionData
from tohm_models._typing import Array


class DesignSearch(Protocol):
    """Designs, as (rows, columns), that depend on some places. It pickles."""

    def at(self, thetas: Array) -> Array:
        """Return the design with its breaks at these places."""

    def best(self, y: Array) -> Array:
        """Return the places that suit a response best. A failure raises RuntimeError or ValueError."""


class SearchedFit(NamedTuple):
    """What results offer by their method ``_searched_fit``."""

    title: str
    response: str
    labels: pd.Index | None
    likelihood: RegressionData | Adapter  # its own design plays no part
    search: DesignSearch
    thetas: Array
    is_known: bool  # whether the places were given, not estimated
    slopes: Array  # of the linear predictor in each smooth theta, as (rows, thetas)
    start: Array | None = None  # an adapter's estimates
    sandwich: Sandwich | None = None
