"""What a break changes, as a combination of the first regime's coefficients."""

from typing import Any

import numpy as np
import pandas as pd

from tohm_models._breaks.fit.trends import bending_columns, has_other_trend, trend_columns
from tohm_models._breaks.inputs.read import BreakInputs
from tohm_models._breaks.problem import BreakProblem
from tohm_models._typing import Array

_Rows = dict[tuple[int, str], tuple[Any, Array]]  # by regime and term: a value and its derivatives


def baselines(problem: BreakProblem) -> dict[str, Array]:
    """Name what each xi changes, with its first regime's value as a combination of coefficients."""
    inputs = problem.inputs
    kind = inputs.kind
    pick = np.eye(len(inputs.exog_names))
    if kind.switching:
        firsts = np.pad(pick[list(kind.switching)], ((kind.size - len(kind.switching), 0), (0, 0)))
        return dict(zip(kind.labels(inputs.exog_names), firsts, strict=True))
    if not kind.divides_rows:
        return {}
    if kind.smooth:
        slope = single_slope(problem)
        return {} if slope is None else {"slope": slope}
    constant = problem.constant
    if constant is None and inputs.has_own_level:  # so levels are measured from the first regime's
        return {"level": np.zeros(len(pick))}
    return {} if constant is None else {"level": pick[constant] * inputs.exog[0, constant]}


def single_slope(problem: BreakProblem) -> Array | None:
    """Return the null's slope in x as a combination of its coefficients, if it has just one."""
    # A regressor may be the break variable in other units.
    inputs = problem.inputs
    built_from_x = np.zeros(len(inputs.exog_names), dtype=bool)
    if problem.formula is not None and inputs.x_source != "array":
        built_from_x[problem.from_formula_columns(problem.formula.columns_using(inputs.axis.name))] = True
    if bending_columns(inputs.exog, inputs.x, built_from_x).any():
        return None
    slopes = trend_columns(inputs.exog, inputs.x)
    return slopes if slopes.any() or not has_other_trend(inputs.exog, inputs.x) else None


def by_regime(inputs: BreakInputs, base: Array, change: Array) -> Array:
    """Return, a row for each regime, a combination of the regressors plus one of each xi in force there."""
    layout = inputs.layout
    passed = np.tri(inputs.n_breaks + 1, inputs.n_breaks, -1)
    combinations = np.zeros((len(passed), layout.size))
    combinations[:, layout.regressors] = base
    combinations[:, layout.xi] = np.kron(1 - passed if inputs.kind.acts_before else passed, change)
    return combinations


def regime_values(
    problem: BreakProblem, params: Array, changed: dict[str, Array], intercepts: bool
) -> tuple[pd.Series, Array]:
    """Return what changes, in each regime, with its derivatives in the parameters."""
    inputs = problem.inputs
    rows: _Rows = {}
    for combination, own, term in zip(changed.values(), np.eye(inputs.kind.size), changed, strict=True):
        for regime, slopes in enumerate(by_regime(inputs, combination, own), 1):
            rows[regime, term] = (slopes @ params, slopes)
    if intercepts:
        rows |= _intercepts(problem, params)
    order = sorted(rows, key=lambda row: row[0])
    index = pd.MultiIndex.from_tuples(order, names=["regime", "term"])
    return pd.Series([rows[row][0] for row in order], index), np.array([rows[row][1] for row in order])


def _intercepts(problem: BreakProblem, params: Array) -> _Rows:
    """Return each regime's line where the regressors are zero; for a kink, where x is zero."""
    problem.require_rows()
    inputs = problem.inputs
    kind = inputs.kind
    if problem.constant is None:
        raise ValueError("intercepts=True needs a constant among the regressors; add one.")
    layout = inputs.layout
    base = np.zeros(len(inputs.exog_names))
    base[problem.constant] = inputs.exog[0, problem.constant]
    if not kind.smooth:
        lines = by_regime(inputs, base, base[list(kind.switching)] if kind.switching else np.ones(1))
        return {(regime, "intercept"): (line @ params, line) for regime, line in enumerate(lines, 1)}
    slopes = trend_columns(inputs.exog, inputs.x)
    base += np.where(slopes != 0, inputs.exog.mean(axis=0) - slopes * inputs.x.mean(), 0)
    line = by_regime(inputs, base, np.zeros(1))[0]
    value = line @ params
    rows: _Rows = {(1, "intercept"): (value, line)}
    sign = 1 if kind.acts_before else -1
    for j, (theta, xi) in enumerate(zip(inputs.thetas_in(params), params[layout.xi], strict=True)):
        value = value + sign * xi * theta
        line = line.copy()
        line[layout.xi.start + j] = sign * theta
        line[layout.theta][j : j + 1] = sign * xi
        rows[j + 2, "intercept"] = (value, line)
    return rows
