"""Read a robust covariance against a break model's rows and clock."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from tohm_models._breaks.problem import BreakProblem
from tohm_models._data.rows import look_up
from tohm_models._regression.covariance import read as covariance
from tohm_models._regression.covariance.sandwich import Sandwich
from tohm_models._regression.data import RegressionData
from tohm_models._typing import Array


def read_sandwich(
    problem: BreakProblem, cov_type: str, cov_kwds: Any, data: RegressionData
) -> Sandwich | None:
    """Return the user's robust covariance for the rows of `data`, or None for the classical one."""
    if problem.inputs.ar and cov_type != "nonrobust":
        raise ValueError(f"cov_type={cov_type!r} cannot go with ar, which models the errors. Leave one out.")
    order = np.arange(len(data.y)) if data.source is None else data.source
    time = partial(_hac_periods, problem, data)
    column = partial(read_column, problem)
    return covariance.read_sandwich(cov_type, cov_kwds, order, time, column, problem.inputs.kind.size)


def read_column(problem: BreakProblem, option: str, given: Any) -> pd.Series:
    """Read a row-wise entry of `cov_kwds`."""
    if isinstance(given, str):
        if problem.frame is None:
            raise ValueError(
                f"{option}={given!r} names a column, which only a model fresh from from_formula can "
                "look up; give the column itself."
            )
        given = look_up(option, given, problem.frame)
    if np.ndim(given) == 2 and np.shape(given)[1] > 1:
        raise ValueError(
            f"{option} has several columns, and only one is supported; give one label for each row."
        )
    return problem.require_rows().column(option, given)


def _hac_periods(problem: BreakProblem, data: RegressionData) -> Array:
    if problem.clock.ambiguous:
        raise ValueError(
            "cov_type='HAC' needs cov_kwds={'time': ...} here: the model absorbs effects, or the index "
            "has several levels or repeated labels, as a panel's does, so the order of the rows is not "
            "that of time."
        )
    return problem.periods(data)
