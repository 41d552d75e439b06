"""Read the rows that a break model is to predict."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tohm_models._breaks.inputs.absorbed import AbsorbedSet, split_sets
from tohm_models._breaks.problem import BreakProblem
from tohm_models._data.columns import numbers
from tohm_models._data.formula import as_frame
from tohm_models._data.rows import Rows, look_up
from tohm_models._data.tables import as_pandas, has_index, is_labelled, read_table
from tohm_models._data.ties import snap
from tohm_models._typing import Array


class NewRows(NamedTuple):
    """Rows to predict; NaN marks what is missing."""

    index: Any
    design: Array
    x: Array
    offset: Array
    codes: Array  # a row for each set of absorbed effects; -1 marks what is missing
    sides: dict[str, Array]  # the regressors of a wrapped model's other predictors
    rows: Rows
    frame: pd.DataFrame | None

    def column(self, option: str, given: Any) -> pd.Series:
        """Read a row-wise option: values, one value for all rows, or the name of a column."""
        return _read_option(option, given, None, self.frame, self.rows)


def read_new_rows(
    problem: BreakProblem,
    exog: Any,
    *,
    break_var: Any = None,
    offset: Any = None,
    exposure: Any = None,
    absorb: Any = None,
    **unknown: Any,
) -> NewRows:
    """Return the rows in `exog`, or the model's own."""
    inputs = problem.inputs
    side_names = {} if inputs.adapter is None else inputs.adapter.side_options
    given_sides = {name: unknown.pop(name, None) for name in side_names}
    if unknown:
        raise TypeError(
            f"Unknown keyword {next(iter(unknown))!r}; new rows may have break_var, offset and exposure."
        )
    if absorb is not None and (exog is None or not inputs.absorb):
        raise ValueError(
            "absorb labels the new rows in exog, for a model with absorbed effects; leave it out."
        )
    if exog is None:
        if any(given is not None for given in (break_var, offset, exposure, *given_sides.values())):
            raise ValueError("break_var, offset and exposure describe new rows, so they need exog too.")
        labels = problem.require_rows().labels
        codes = np.reshape([factor.codes for factor in inputs.absorb], (len(inputs.absorb), len(labels)))
        own = {} if inputs.adapter is None else inputs.adapter.row_options({})
        sides = {name: own[name] for name in side_names}
        return NewRows(
            labels, inputs.exog, inputs.x, inputs.offset, codes, sides, problem.require_rows(), problem.frame
        )
    indexed = has_index(exog)
    exog = as_pandas(exog)
    if isinstance(exog, pd.Series) and _is_one_row(problem, exog):
        exog = exog.to_frame().T
    needs_names = problem.formula is not None and inputs.adapter is None
    frame = as_frame(exog) if needs_names or is_labelled(exog) else None
    design = _read_design(problem, exog, frame)
    rows = Rows.of(design, frame) if indexed else Rows.of(design)
    x = _read_x(problem, break_var, design, frame, rows)
    if inputs.axis.origin is None and not inputs.kind.smooth:
        x = snap(x, inputs.x)
    total = np.zeros(len(x))
    for option, given, transform in (("offset", offset, np.positive), ("exposure", exposure, np.log)):
        if given is not None or option in inputs.offset_names:
            column = _read_option(option, given, inputs.offset_names.get(option), frame, rows)
            with np.errstate(divide="ignore", invalid="ignore"):
                total += transform(numbers(option, column))
    complete = np.asarray(np.isfinite(design).all(axis=1))
    sides = {name: _read_side(problem, name, given, frame, rows) for name, given in given_sides.items()}
    return NewRows(
        rows.index, design, x, total, _read_codes(problem, absorb, frame, rows, complete), sides, rows, frame
    )


def _read_side(
    problem: BreakProblem, option: str, given: Any, frame: pd.DataFrame | None, rows: Rows
) -> Array:
    """Return the regressors of an inflation or a precision: as given, or from the new rows' columns."""
    inputs = problem.inputs
    assert inputs.adapter is not None
    names = list(inputs.adapter.side_options[option])
    if isinstance(given, pd.DataFrame) and set(names) <= set(given.columns.map(str)):
        given = given.rename(columns=str)[names]
    if given is not None:
        design = np.column_stack(list(read_table(option, given, rows).values()))
        if design.shape[1] != len(names):
            raise ValueError(f"{option} has {design.shape[1]} columns, but the model has {names}.")
        return design
    sources = inputs.side_sources.get(option, ())
    if not sources or not all(
        source is None or (frame is not None and source in frame) for source in sources
    ):
        if option == "exog_precision":  # the mean does without it
            return np.full((len(rows.kept), len(names)), np.nan)
        raise ValueError(f"The new rows need the regressors {names} too: pass them as {option}=.")
    return np.column_stack(
        [
            np.ones(len(rows.kept)) if name is None or frame is None else numbers(name, frame[name])
            for name in sources
        ]
    )


def _match_sets(factors: tuple[AbsorbedSet, ...], absorb: Any) -> list[Any]:
    """Return what was given for each set of effects: by name where the names are the model's own."""
    if absorb is None:
        return [None] * len(factors)
    is_flat = isinstance(absorb, (list, tuple)) and all(map(pd.api.types.is_scalar, absorb))
    names = [factor.name for factor in factors]
    sets = [absorb] if is_flat and len(factors) == 1 and list(absorb) != names else split_sets(absorb)
    if len(sets) != len(factors):
        raise ValueError(f"absorb must hold one column of labels for each of {names}, not {len(sets)}.")
    named = {one if isinstance(one, str) else str(getattr(one, "name", None)): one for one in sets}
    return [named[name] for name in names] if sorted(named) == sorted(names) else sets


def _read_codes(
    problem: BreakProblem, absorb: Any, frame: pd.DataFrame | None, rows: Rows, complete: Array
) -> Array:
    """Find the new rows' labels among those whose effects were estimated."""
    factors = problem.inputs.absorb
    codes = np.empty((len(factors), len(rows.kept)), dtype=int)
    sets = _match_sets(factors, absorb)
    for j, (factor, given) in enumerate(zip(factors, sets, strict=True)):
        labels = _read_option("absorb", given, factor.name if factor.is_column else None, frame, rows)
        codes[j] = factor.labels.get_indexer(np.asarray(labels))
        if len(unseen := labels[(codes[j] < 0) & labels.notna().to_numpy() & complete]):
            raise ValueError(
                f"{factor.name!r} has labels that the fit did not see, such as {unseen.tolist()[0]!r}, so "
                "their effects are not known. Leave those rows out."
            )
    if len(factors) == 2:
        first, second = codes[:, (codes >= 0).all(axis=0)]
        if (factors[0].parts[first] != factors[1].parts[second]).any():
            raise ValueError(
                f"Some new rows pair labels of {factors[0].name!r} and {factors[1].name!r} that no chain of "
                "the data's rows connects, so the sum of their effects is not known. Leave those rows out."
            )
    return codes


def _is_one_row(problem: BreakProblem, series: pd.Series) -> bool:
    """Tell one row of a frame, whose labels name columns, from one column."""
    labels = [label for label in series.index if isinstance(label, str)]
    if problem.formula is None:
        names = problem.inputs.exog_names
        return set(names) <= set(series.index.map(str)) or (bool(labels) and len(names) > 1)
    if not isinstance(series.name, str):
        return True
    return any(re.search(rf"(?<!\w){re.escape(label)}(?!\w)", problem.formula.text) for label in labels)


def _read_option(option: str, given: Any, name: Any, frame: pd.DataFrame | None, rows: Rows) -> pd.Series:
    """Return a row-wise option as given, or from the column `name` that the model took it from."""
    if frame is not None and name is not None and given is None and name in (*frame, *frame.index.names):
        given = look_up(option, name, frame)
    if given is None:
        remedy = "" if name is None else f"add the column {name!r}, or "
        raise ValueError(f"The new rows need their {option}, as the model has one: {remedy}pass {option}=.")
    if isinstance(given, str) and frame is not None:
        given = look_up(option, given, frame)
    return rows.column(option, given if np.ndim(given) else [given] * len(rows.kept))


def _read_x(
    problem: BreakProblem, given: Any, design: Array, frame: pd.DataFrame | None, rows: Rows
) -> Array:
    inputs = problem.inputs
    if given is None and inputs.x_column is not None:
        return design[:, inputs.x_column]
    along_index = given is None and inputs.x_source == "index"
    if along_index and frame is not None and inputs.axis.name not in frame.columns:
        given = frame.index if _index_is_meant(problem, frame.index, design) else None
    if given is None and inputs.expression is not None and frame is not None:
        given = inputs.expression.evaluate(frame).array
    absent = frame is not None and inputs.axis.name not in (*frame, *frame.index.names)
    if given is None and absent and inputs.x_source == "column" and problem.formula and not inputs.adapter:
        given = problem.formula.expression(inputs.axis.name, frame).array
    name = None if inputs.x_source == "array" else inputs.axis.name
    return inputs.axis.to_numbers("break_var", _read_option("break_var", given, name, frame, rows))


def read_new_weights(weights: Any, index: pd.Index) -> Array:
    """Return a weight for each row to predict."""
    given = weights if np.ndim(weights) else np.full(len(index), weights)
    values = numbers("weights", Rows.of(pd.Series(0, index)).column("weights", given))
    if (values <= 0).any():
        raise ValueError("weights must be positive: each is the inverse of a row's relative variance.")
    return values


def _index_is_meant(problem: BreakProblem, index: pd.Index, design: Array) -> bool:
    """Tell the model's own labels, and later ones, from the row numbers that any new frame gets."""
    if index.dtype.kind not in "iu" or index.name is not None or not len(index):
        return True
    x = problem.inputs.x
    if problem.rows is None or problem.inputs.axis.origin is not None:
        return False
    if index.min() > x.max() or index.min() >= x.min() > len(x):
        return True
    labels, firsts = np.unique(x, return_index=True)
    places = pd.Index(labels).get_indexer(index)
    shared = (places >= 0) & np.isfinite(design).all(axis=1)
    return bool(shared.any()) and np.allclose(design[shared], problem.inputs.exog[firsts[places[shared]]])


def _read_design(problem: BreakProblem, exog: Any, frame: pd.DataFrame | None) -> Array:
    names = list(problem.inputs.exog_names)
    if problem.formula is not None and frame is not None:
        places = problem.inputs.formula_columns
        return problem.formula.design(frame)[:, slice(None) if places is None else list(places)]
    if frame is not None:
        labelled = frame.rename(columns=str)
        if set(names) <= set(labelled.columns):
            exog = labelled[names]
        elif not all(_is_placeholder(name, labelled) for name in names):
            raise ValueError(
                f"exog lacks the columns {[name for name in names if name not in labelled]}; add them."
            )
    elif np.ndim(exog) == 1 and len(names) > 1:
        exog = np.asarray(exog)[None]
    design = np.column_stack(list(read_table("exog", exog, None).values()))
    if design.shape[1] != len(names):
        raise ValueError(f"exog has {design.shape[1]} columns, but the model has the regressors {names}.")
    return design


def _is_placeholder(name: str, frame: pd.DataFrame) -> bool:
    """Tell whether a regressor has the name of an array's column, which the new rows do not use."""
    return name == "const" or (bool(re.fullmatch(r"x\d+", name)) and name not in frame.columns)
