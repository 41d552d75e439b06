"""The clusters or the lags that a fit's covariance declares."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tohm_models._checks import Unsupported
from tohm_models._regression.covariance.of_fit import read_fit_covariance
from tohm_models._regression.covariance.read import read_sandwich
from tohm_models._regression.covariance.sandwich import Sandwich
from tohm_models._typing import Array


def read_dependence(results: Any, rows: int) -> Sandwich | None:
    """Return the sandwich of a statsmodels fit, unless it takes the rows as independent."""
    cov_type, options = read_fit_covariance(results)
    if not options:
        return None
    order = np.arange(rows)
    return read_sandwich(cov_type, options, order, order.copy, lambda _, labels: pd.Series(labels), 0)


def robust_groups(cov_type: str, trials: Array) -> Sandwich | None:
    """Return the rows as clusters, since an HC covariance lets the trials of a binomial row be dependent."""
    if not cov_type.upper().startswith("HC") or trials.max() <= 1:
        return None
    return Sandwich("cluster", len(trials), groups=np.arange(len(trials)), use_correction=True)


def on_rows(sandwich: Sandwich | None, rows: Array) -> Sandwich | None:
    """Return the sandwich for some of its rows, which may be repeated or in another order."""
    if sandwich is None:
        return None
    if len(sandwich.ways) > 1:
        raise Unsupported(
            "It is clustered in two ways, and the test needs independent units. Cluster by one."
        )
    taken = replace(sandwich.take(rows), rows=len(rows))
    return taken if taken.groups is None else replace(taken, groups=pd.factorize(taken.groups)[0])


def shared_dependence(first: Sandwich | None, second: Sandwich | None) -> Sandwich | None:
    """Return the dependence that either fit declares, given both by `on_rows` over the same rows."""
    if first is None or second is None:
        return first or second
    if first.maxlags != second.maxlags or not all(
        np.array_equal(getattr(first, name), getattr(second, name)) for name in ("groups", "time")
    ):
        raise ValueError(
            "res_a and res_b have different clusters, lags or orders of time, and the test needs one "
            "variance. Fit both with the same cov_type and cov_kwds."
        )
    return first
