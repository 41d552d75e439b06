"""Read a statsmodels model, and find the break variable at its rows."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tohm_models._breaks.inputs.read import BreakInputs, BreakOptions, read_inputs
from tohm_models._data.columns import as_frame
from tohm_models._data.engines import formula_engine
from tohm_models._data.expression import Expression
from tohm_models._data.formula import Formula
from tohm_models._data.matrices import read_formula
from tohm_models._data.rows import Rows, look_up
from tohm_models._regression.adapters.base import Adapter
from tohm_models._regression.adapters.read import UnknownModelError, class_names, read_model
from tohm_models._regression.family import LeastSquares
from tohm_models._stored import Stored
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
NO_SANDWICH = (
    "BreakpointModel has no robust or clustered covariance: its tests rest on the likelihood. For one, use "
    "BreakpointOLS or BreakpointGLM with cov_type=."
)


@dataclass(frozen=True, kw_only=True)
class WrappedInputs(Stored, stored_as="wrapped_inputs"):
    """A wrapped model's data and options, checked. The field names are part of the stored format."""

    breaks: BreakInputs  # the regressors, the break variable and the search; its family plays no part
    adapter: Adapter
    formula_columns: tuple[int, ...] = ()  # the regressors' places in the formula's design
    expression: Expression | None = None  # of the break variable, if it is no plain column

    @property
    def worded(self) -> BreakInputs:
        """The same break, with the response named as the predictor that changes."""
        return replace(self.breaks, endog_name=f"the {self.adapter.response_label}")


def read_wrapped(
    given: Any, options: BreakOptions, namespace: Mapping[str, Any]
) -> tuple[Any, WrappedInputs, Rows, Formula | None]:
    """Return the user's model, with all that we keep of it."""
    try:
        model, adapter, design = read_model(given)
    except UnknownModelError as error:
        names = class_names(getattr(given, "model", given))
        other = next((_BUILT_IN[name] for name in names if name in _BUILT_IN), None)
        advice = f"Use {other}." if other else "Write any other likelihood as a GenericTOHMModel."
        raise TypeError(f"{error} {advice}") from None
    _refuse_sandwich(given, model)
    frame = getattr(model.data, "frame", None)
    frame = None if frame is None else as_frame(frame)
    rows = _rows_of(model, frame)
    first = 0 if getattr(adapter, "inflation_design", None) is None else model.k_inflate
    names = list(model.exog_names[first : first + len(design)])
    exog = pd.DataFrame(design.T, rows.labels, names)
    endog = pd.Series(adapter.y, rows.labels, name=_response_name(model))
    formula, places = (None, ()) if frame is None else _formula_of(model, frame, rows, endog, exog, namespace)
    column, expression = _break_column(options.break_var, exog, frame, rows, namespace)
    options = replace(options, break_var=column)
    breaks = read_inputs(endog, exog, options, {}, family=LeastSquares(), missing="raise")[0]
    if isinstance(column, pd.Series) and breaks.x_source == "array" and column.name is not None:
        breaks = replace(breaks, x_source="column")
    inputs = WrappedInputs(breaks=breaks, adapter=adapter, formula_columns=places, expression=expression)
    return model, inputs, rows, formula


def _refuse_sandwich(given: Any, model: Any) -> None:
    if "PHReg" in class_names(model):  # its fit leaves the clusters on the model
        is_robust = model.groups is not None
    else:
        is_robust = getattr(given, "cov_type", "nonrobust") != "nonrobust"
    if is_robust:
        raise ValueError(
            f"The model was fitted with a robust or clustered covariance, and {NO_SANDWICH} If the "
            "likelihood can be trusted, build the model again and give it unfitted."
        )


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
