"""The same model with another response, or along another variable."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tohm_models._breaks.inputs.read import check_variation
from tohm_models._breaks.problem import BreakProblem
from tohm_models._breaks.variants import with_rows
from tohm_models._checks import Unsupported
from tohm_models._data.axis import Axis
from tohm_models._data.columns import numbers
from tohm_models._data.engines import formula_engine
from tohm_models._data.expression import Expression
from tohm_models._data.rows import Rows, complete_rows, look_up
from tohm_models._data.ties import merge_ties
from tohm_models._regression.response import read_response


def read_columns(
    option: str, given: Any, problem: BreakProblem, namespace: Mapping[str, Any]
) -> pd.DataFrame:
    """Return a frame at the model's rows, from one, from an array, or from names and expressions."""
    rows = problem.require_rows()
    given = [given] if isinstance(given, str) else given
    if isinstance(given, (list, tuple)) and given and all(isinstance(text, str) for text in given):
        columns = pd.concat(
            [_evaluate(option, text, problem, namespace) for text in given], axis=1, keys=given
        )
    elif isinstance(given, (pd.DataFrame, pd.Series, dict)):
        columns = rows.take(option, pd.DataFrame(given))
    elif np.ndim(given) == 2:
        columns = pd.DataFrame(given).iloc[rows.column(option, np.arange(len(given))).to_numpy()]
    else:
        raise TypeError(
            f"{option} must be a DataFrame, an array with a column for each search, or a list of names."
        )
    if not columns.shape[1] or not columns.columns.is_unique:
        raise ValueError(f"{option} needs at least one column, and no two of one name.")
    return columns.reset_index(drop=True)


def _evaluate(option: str, text: str, problem: BreakProblem, namespace: Mapping[str, Any]) -> pd.Series:
    rows = problem.require_rows()
    frame = problem.frame
    if frame is None:
        frame = pd.DataFrame(problem.inputs.exog, columns=list(problem.inputs.exog_names))
        return look_up(option, text, frame)
    if text in frame.columns or text in frame.index.names:
        return rows.column(option, look_up(option, text, frame)).reset_index(drop=True)
    whole = Expression.read(text, formula_engine(), frame, Rows.of(frame), namespace)[1]
    return whole.iloc[rows.kept].reset_index(drop=True)


def with_response(model: Any, column: pd.Series) -> Any:
    """Return the model of another response, over the rows that have it."""
    inputs = model._problem.inputs
    name = str(column.name)
    values = numbers(f"The response {name!r}", column)
    keep = complete_rows({f"The response {name!r}": values}, "drop")
    trials = inputs.trials if (inputs.trials != 1).any() else None
    y = read_response({name: values}, trials, inputs.family, keep)[0][keep]
    size = len(inputs.exog_names) + inputs.kind.size + 1
    check_variation(y, inputs.x[keep], name, inputs.axis.name, size, inputs.trials[keep].sum())
    return with_rows(model, keep, y=y, endog_name=name)


def with_break_var(model: Any, column: pd.Series) -> Any:
    """Return the model along another variable, over the rows that have it."""
    problem = model._problem
    inputs = problem.inputs
    name = str(column.name)
    label = f"break_var ({name!r})"
    axis = Axis.of(name, column, ordered=not inputs.kind.smooth)
    values = axis.to_numbers(label, column)
    keep = complete_rows({label: values}, "drop")
    x = values[keep] if axis.origin is not None else merge_ties(values[keep])
    size = len(inputs.exog_names) + inputs.kind.size + 1
    check_variation(inputs.y[keep], x, inputs.endog_name, name, size, inputs.trials[keep].sum())
    regressors = inputs.exog[keep].T
    x_column = next(
        (j for j, regressor in enumerate(regressors) if np.array_equal(regressor, values[keep])), None
    )
    is_column = problem.frame is not None and name in problem.frame
    source = "column" if is_column or x_column is not None else "array"
    return with_rows(
        model, keep, x=x, axis=axis, theta_axis=axis, x_column=x_column, x_source=source, expression=None
    )


def check_screen(problem: BreakProblem, are_responses: bool) -> None:
    """Refuse what every search would fail on."""
    inputs = problem.inputs
    if are_responses and inputs.adapter is not None:
        raise Unsupported(
            "A wrapped model's response comes with its own censoring, levels or groups, so responses= cannot "
            "replace it. Use BreakpointGLM, or wrap each model."
        )
    if are_responses and problem.has_response_lag:
        raise Unsupported(
            "The design holds a lag of the model's own response, so no other can share it. Use ar=."
        )
    if not are_responses and inputs.is_follow_up:
        raise Unsupported(
            "This model breaks in its own time. For break_vars=, build it with a marker as break_var."
        )
    if not are_responses and (inputs.search is not None or not inputs.kind.divides_rows):
        raise Unsupported(
            "search, and a kind that is a function, a density or a cycle, are in the units of one break "
            "variable. For break_vars=, use a kink, a jump or a regime, with trim or min_size."
        )
