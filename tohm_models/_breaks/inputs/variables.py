"""Find the break variable and the switching regressors among the user's columns."""

import re
from typing import Any

import numpy as np
import pandas as pd

from tohm_models._breaks.inputs.kinds import Regime
from tohm_models._data.axis import Axis
from tohm_models._data.labels import sortable_times
from tohm_models._data.rows import FrameColumn, Rows, look_up
from tohm_models._typing import Array

_CONSTANT = ("1", "const", "Intercept")


def find_break_var(
    given: Any, kind: Any, regressors: dict[str, Array], exog: Any, rows: Rows
) -> tuple[Axis, Array, str]:
    """Return the break variable's axis, its values as numbers, and where they came from."""
    if given is None:
        if kind != Regime.name:
            raise TypeError(
                "break_var is required: the variable, or the name of the column or index, along which the "
                "break lies."
            )
        index = rows.index
        if index.nlevels > 1 or (index.dtype.kind in "iu" and not index.is_unique and index.name is None):
            raise ValueError(
                "break_var is needed, since the index has several levels or repeated row numbers. Name a "
                "column or a level, or use reset_index(drop=True) to take the rows in their order."
            )
        column = pd.Series(index, name=index.name or "index")
    elif isinstance(given, str):
        frame = (
            rows.take("exog", exog)
            if isinstance(exog, pd.DataFrame)
            else pd.DataFrame(regressors, rows.index)
        )
        column = look_up("break_var", given, frame)
    else:
        column = rows.column("break_var", given)
    axis = Axis.of("x" if column.name is None else str(column.name), column, ordered=True)
    x = axis.to_numbers(f"break_var ({axis.name!r})", column)
    if axis.whole and np.abs(x).max(initial=0) > 2**53 and 2 * len(np.unique(x)) < column.nunique():
        raise ValueError(
            f"break_var ({axis.name!r}) has integers too large to tell apart as floats. Subtract its minimum."
        )
    if given is None or _is_index(column, rows.index):
        return axis, x, "index"
    return axis, x, "column" if isinstance(given, (str, FrameColumn)) else "array"


def read_time(given: Any, exog: Any, rows: Rows) -> tuple[Axis | None, Array]:
    """Return the axis of the rows' times, if the user stated any, and them as numbers."""
    if given is None:
        return None, np.zeros(0)
    if isinstance(given, str):
        frame = rows.take("exog", exog) if isinstance(exog, pd.DataFrame) else pd.DataFrame(index=rows.index)
        given = look_up("time", given, frame)
    column = sortable_times(rows.column("time", given))
    axis = Axis.of("time" if column.name is None else str(column.name), column, ordered=True)
    return axis, axis.to_numbers("time", column)


def _is_index(column: pd.Series, index: pd.Index) -> bool:
    named_so = column.name in (*index.names, "index", None)
    return named_so and column.dtype == index.dtype and index.equals(pd.Index(column))


def find_switching(switching: Any, kind: Any, names: tuple[str, ...]) -> tuple[int, ...]:
    """Return the positions of the regressors whose coefficients change."""
    if kind != Regime.name:
        if switching is not None:
            raise ValueError("switching applies to kind='regime' only; leave it out.")
        return ()
    if isinstance(switching, str):
        switching = [switching]
    if switching is None:
        chosen = set(range(len(names)))
    else:
        chosen = {j for wanted in switching for j in _find_regressors(wanted, names)}
    if not chosen:
        raise ValueError(
            "switching is empty, so nothing can change between the regimes; name at least one regressor."
        )
    return tuple(sorted(chosen))


def _find_regressors(wanted: Any, names: tuple[str, ...]) -> list[int]:
    spellings = {str(wanted), f'Q("{wanted}")', f"Q('{wanted}')"}
    if wanted in _CONSTANT:
        spellings.update(_CONSTANT)
    # A categorical term stands for all its columns.
    found = [j for j, name in enumerate(names) if {name, re.sub(r"\[[^]]*\]", "", name)} & spellings]
    if not found:
        raise ValueError(
            f"switching names {wanted!r}, which is not among the regressors {list(names)}. Put it among "
            "them, even if effects absorb it."
        )
    return found
