"""Read a robust covariance against a break model's rows and clock."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from tohm_models._breaks.problem import BreakProblem
from tohm_models._checks import Unsupported
from tohm_models._data.labels import read_codes
from tohm_models._data.rows import look_up
from tohm_models._regression.covariance import read as covariance
from tohm_models._regression.covariance.sandwich import Sandwich
from tohm_models._regression.covariance.two_way import TwoWay
from tohm_models._regression.data import RegressionData
from tohm_models._typing import Array


def read_sandwich(
    problem: BreakProblem, cov_type: str, cov_kwds: Any, data: RegressionData
) -> Sandwich | None:
    """Return the user's robust covariance for the rows of `data`, or None for the classical one."""
    if problem.inputs.ar and cov_type != "nonrobust":
        raise Unsupported(f"cov_type={cov_type!r} cannot go with ar, which models the errors. Leave one out.")
    order = np.arange(len(data.y)) if data.source is None else data.source
    time = partial(_hac_periods, problem, data)
    column = partial(read_column, problem)
    adapter = data.adapter
    if (
        adapter is not None
        and adapter.is_log_hazard
        and cov_type == "cluster"
        and isinstance(cov_kwds, Mapping)
    ):
        cov_kwds = {"use_correction": False, **cov_kwds}  # as in PHReg, and in R's coxph
    sandwich = covariance.read_sandwich(cov_type, cov_kwds, order, time, column, problem.inputs.kind.size)
    if adapter is not None and sandwich is not None:
        for way in sandwich.ways:
            adapter.check_sandwich(way.groups)
    if isinstance(sandwich, TwoWay):
        return replace(sandwich, is_searched=problem.inputs.known_theta is None)
    return sandwich


def check_power(problem: BreakProblem, cov_type: Any, cov_kwds: Any) -> None:
    """Refuse a covariance whose samples cannot stand for the data under a break."""
    sandwich = read_sandwich(problem, covariance.read_cov_type(cov_type), cov_kwds, problem.sorted)
    if isinstance(sandwich, TwoWay):
        raise Unsupported(
            "With clusters in two ways, samples made from the residuals keep only half of each way's "
            "dependence. A test divides that out, but power would come out too high. Simulate the data and "
            "call tohm_test()."
        )


def lasting_options(problem: BreakProblem, cov_kwds: Any) -> dict[str, Any]:
    """Replace row-wise entries by codes for the kept rows, which serve a later test even after saving."""
    kept = dict(cov_kwds or {})
    for name in ("groups", "time"):
        if kept.get(name) is not None:
            labels = problem.require_rows().labels
            ways = covariance.split_ways(kept[name], len(labels)) if name == "groups" else [kept[name]]
            codes = [read_codes(name, read_column(problem, name, way)) for way in ways]
            kept[name] = (
                pd.Series(codes[0], labels) if len(codes) == 1 else pd.DataFrame(np.transpose(codes), labels)
            )
    return kept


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
            "cov_type='HAC' needs cov_kwds={'time': ...} here, or the model's time=: the effects, the index "
            "or the residuals are a panel's, so the order of the rows may not be that of time."
        )
    return problem.periods(data)
