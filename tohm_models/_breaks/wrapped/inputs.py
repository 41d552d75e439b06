"""Read a statsmodels model, and find the break variable at its rows."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tohm_models._breaks.covariance import lasting_options
from tohm_models._breaks.inputs.read import BreakInputs, BreakOptions, read_inputs
from tohm_models._breaks.problem import BreakProblem
from tohm_models._breaks.wrapped.follow_up import read_follow_up
from tohm_models._data.columns import as_frame, near_twins
from tohm_models._data.engines import formula_engine
from tohm_models._data.expression import Expression
from tohm_models._data.formula import Formula
from tohm_models._data.matrices import read_formula
from tohm_models._data.rows import Rows, look_up
from tohm_models._regression.adapters.base import Adapter
from tohm_models._regression.adapters.cox import Cox
from tohm_models._regression.adapters.estimating import Equations, Marginal
from tohm_models._regression.adapters.read import (
    UnknownModelError,
    class_names,
    read_model,
)
from tohm_models._regression.covariance.of_fit import read_fit_covariance
from tohm_models._regression.covariance.read import read_cov_type
from tohm_models._regression.family import LeastSquares
from tohm_models._typing import Array

_BUILT_IN = {
    "GLM": "BreakpointGLM, which takes its family, weights, offset and exposure",
    "WLS": "BreakpointOLS, which takes its weights",
    "GLSAR": "BreakpointOLS with ar=",
}
_CHANGED = (
    "The model's data have changed since it was built, as by sorting them in place, so its rows cannot be "
    "found in them. Build it again."
)


def read_wrapped(given: Any, options: BreakOptions, namespace: Mapping[str, Any]) -> tuple[Any, BreakProblem]:
    """Return the user's model, with all that we keep of it."""
    try:
        model, adapter, design = read_model(given, needs_likelihood=False)
    except UnknownModelError as error:
        names = class_names(getattr(given, "model", given))
        other = next((_BUILT_IN[name] for name in names if name in _BUILT_IN), None)
        advice = f"Use {other}." if other else "Write any other likelihood as a GenericTOHMModel."
        raise TypeError(f"{error} {advice}") from None
    frame = getattr(model.data, "frame", None)
    frame = None if frame is None else as_frame(frame)
    rows = _rows_of(model, frame)
    first = 0 if getattr(adapter, "inflation_design", None) is None else model.k_inflate
    names = list(model.exog_names[first : first + len(design)])
    exog = pd.DataFrame(design.T, rows.labels, names)
    endog = pd.Series(adapter.y, rows.labels, name=_response_name(model))
    formula, places = (None, ()) if frame is None else _formula_of(model, frame, rows, endog, exog, namespace)
    column, expression = _break_column(options.break_var, exog, frame, rows, namespace)
    time = options.time
    if time is not None:
        time = rows.column(
            "time", look_up("time", time, exog if frame is None else frame) if isinstance(time, str) else time
        )
    options = replace(options, break_var=column, time=None if time is None else time.set_axis(rows.labels))
    breaks = read_inputs(
        endog, exog, options, {}, family=LeastSquares(), has_own_level=adapter.has_own_level, missing="raise"
    )[0]
    if isinstance(column, pd.Series) and breaks.x_source == "array" and column.name is not None:
        breaks = replace(breaks, x_source="column")
    strata = pd.Series(
        getattr(adapter, "stratum_labels", ()) or getattr(model, "group_labels", ()), dtype=object
    )
    twins = near_twins("strata" if isinstance(adapter, Cox) else "groups", strata)
    inputs = replace(
        with_adapter(breaks, adapter, places, expression),
        side_sources=_side_sources(adapter, frame, rows, exog),
        dropped_before=_dropped_before(model, frame, namespace),
        warnings=(*([twins] if twins else []), *adapter.warnings),
        use_t=None if given is model or not getattr(given, "use_t", False) else True,
    )
    inputs = read_follow_up(inputs, options.search)
    problem = BreakProblem(inputs, rows, formula)
    problem.frame = frame
    try:
        cov_type, cov_kwds = _own_covariance(given, model, adapter)
    except ValueError as error:
        raise ValueError(f"The given fit's covariance cannot be taken over. {error}") from None
    cov_type = inputs.cov_type if cov_type == "nonrobust" else cov_type
    cov_kwds = lasting_options(problem, cov_kwds)
    problem.inputs = replace(inputs, cov_type=read_cov_type(cov_type), cov_kwds=cov_kwds)
    return model, problem


def _own_covariance(given: Any, model: Any, adapter: Adapter) -> tuple[str, dict[str, Any]]:
    if isinstance(adapter, Marginal):
        return "cluster", {"groups": adapter.groups, "use_correction": False}
    if given is model or isinstance(adapter, Equations):
        return "nonrobust", {}
    return read_fit_covariance(given)


def with_adapter(
    inputs: BreakInputs, adapter: Adapter, formula_columns: tuple[int, ...], expression: Expression | None
) -> BreakInputs:
    """Give the inputs of a least-squares break the adapter's likelihood."""
    return replace(
        inputs,
        adapter=adapter,
        family=adapter.family,
        estimated_dispersion=False,
        offset=adapter.offset,
        formula_columns=formula_columns,
        expression=expression,
    )


def _side_sources(
    adapter: Adapter, frame: pd.DataFrame | None, rows: Rows, exog: pd.DataFrame
) -> dict[str, Any]:
    """Name the regressors of an inflation or a precision, unless the data use a name for other values."""
    known = exog if frame is None else frame.iloc[rows.kept]
    designs = adapter.row_options({})
    found = {}
    for option, names in adapter.side_options.items():
        varying = {
            name: values for name, values in zip(names, designs[option].T, strict=True) if (values != 1).any()
        }
        if all(name not in known or np.array_equal(known[name], values) for name, values in varying.items()):
            found[option] = tuple(name if name in varying else None for name in names)
    return found


def _dropped_before(model: Any, frame: pd.DataFrame | None, namespace: Mapping[str, Any]) -> int:
    """Count the rows that MixedLM's formula dropped. It keeps no record, so look for their frame."""
    if frame is None or "MixedLM" not in class_names(model):
        return 0
    columns = list(frame.columns)
    for whole in namespace.values():
        is_wider = (
            isinstance(whole, pd.DataFrame) and whole.columns.is_unique and set(columns) <= set(whole.columns)
        )
        if is_wider and len(whole) > len(frame) and whole[columns].dropna().equals(frame):
            return len(whole) - len(frame)
    is_trimmed = all(str(name) in model.formula for name in columns)
    return -1 if is_trimmed and not frame.index.equals(pd.RangeIndex(len(frame))) else 0


def _response_name(model: Any) -> str:
    name = model.endog_names
    return name if isinstance(name, str) else str(getattr(model, "formula", "y")).partition("~")[0].strip()


def _rows_of(model: Any, frame: pd.DataFrame | None) -> Rows:
    """Return the rows that the model was given, with those that it kept."""
    count = len(model.endog)
    dropped = np.array(getattr(model.data, "missing_row_idx", []), dtype=int)
    everything = np.arange(count + len(dropped))
    kept = np.delete(everything, dropped)
    labels = model.data.row_labels
    if frame is not None:
        if len(frame) == len(everything) and (labels is None or frame.index[kept].equals(labels)):
            return Rows.of(frame).keep(kept)
        if labels is not None and frame.index.is_unique and labels.isin(frame.index).all():
            return Rows.of(frame).keep(frame.index.get_indexer(labels))
        raise ValueError(_CHANGED)
    if labels is None:
        return Rows.of(everything).keep(kept)
    # statsmodels forgets the labels of the rows that it drops.
    return Rows.of(pd.Series(0, labels))


def _break_column(
    given: Any, exog: pd.DataFrame, frame: pd.DataFrame | None, rows: Rows, namespace: Mapping[str, Any]
) -> tuple[pd.Series | None, Expression | None]:
    expression = None
    if given is None:
        return None, None
    if not isinstance(given, str):
        column = rows.column("break_var", given)
    elif frame is None or (given in exog and given not in frame):
        column = look_up("break_var", given, exog)
        if frame is not None:  # new rows will need it
            expression = _try_expression(given, frame, namespace)
    else:
        try:
            whole = look_up("break_var", given, frame)
        except ValueError as no_column:
            try:
                expression, whole = Expression.read(given, formula_engine(), frame, Rows.of(frame), namespace)
            except ValueError as error:
                # MixedLM keeps only the formula's columns when it drops rows.
                raise ValueError(
                    f"{no_column} Give the column itself, if it is elsewhere. {error}"
                ) from error
        column = whole.iloc[rows.kept]
        if given in exog and not np.allclose(column.to_numpy(float), exog[given], rtol=1e-9, atol=0):
            raise ValueError(f"The column {given!r} has changed since the model was built. Build it again.")
    if missing := int(column.isna().sum()):
        raise ValueError(
            f"break_var is missing in {missing} of the model's rows. Drop them from the data, and build the "
            "model again, so that both hypotheses see the same rows."
        )
    return column.set_axis(rows.labels), expression


def _try_expression(text: str, frame: pd.DataFrame, namespace: Mapping[str, Any]) -> Expression | None:
    try:
        return Expression.read(text, formula_engine(), frame, Rows.of(frame), namespace)[0]
    except ValueError:  # the name of a dummy, say
        return None


def _formula_of(
    model: Any,
    frame: pd.DataFrame,
    rows: Rows,
    endog: pd.Series,
    exog: pd.DataFrame,
    namespace: Mapping[str, Any],
) -> tuple[Formula | None, tuple[int, ...]]:
    """Return the formula in a form that can be saved. Refuse a frame that no longer gives the model."""
    name = str(endog.name)
    if name in frame and isinstance(frame[name].dtype, pd.CategoricalDtype):  # an ordered model's levels
        frame = frame.assign(**{name: frame[name].cat.codes.where(frame[name].notna())})
    if name in frame and not _in_same_order(frame[name].iloc[rows.kept], endog):
        raise ValueError(_CHANGED)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            read = read_formula(model.formula, frame, None, {}, "drop", namespace)
        places = [list(read.design).index(name) for name in exog]
        again: Array = read.formula.design(frame.iloc[rows.kept])[:, places]
    except (ValueError, TypeError, AttributeError):  # only new rows need it, and they will say so
        return None, ()
    if np.allclose(again, exog, rtol=1e-9, atol=1e-12):
        return read.formula, tuple(places)
    if np.allclose(np.sort(again, axis=0), np.sort(exog, axis=0), rtol=1e-9, atol=1e-12):
        raise ValueError(_CHANGED)
    return None, ()


def _in_same_order(first: pd.Series, second: pd.Series) -> bool:
    """Compare by ranks, since a model may number its response's levels."""
    return np.array_equal(pd.factorize(first, sort=True)[0], pd.factorize(second, sort=True)[0])
