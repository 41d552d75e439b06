"""Find the break variable and the switching regressors among the user's columns."""

import re
from typing import Any

import numpy as np
import pandas as pd

from tohm_models._breaks.inputs.kinds import Regime
from tohm_models._checks import Unsupported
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


def find_regime(
    switching: Any, tested: Any, kind: Any, names: tuple[str, ...], has_own_level: bool
) -> Regime | None:
    """Return the terms that change, and which of them are under test."""
    if kind != Regime.name:
        for option, given in (("switching", switching), ("tested", tested)):
            if given is not None:
                raise Unsupported(f"{option} applies to kind='regime' only; leave it out.")
        return None
    terms = (*names, *["Intercept"] * has_own_level)
    chosen = _find_terms("switching", names if switching is None else switching, terms, len(names))
    under_test = chosen if tested is None else _find_terms("tested", tested, terms, len(names))
    if fixed := [terms[j] for j in under_test if j not in chosen]:
        raise ValueError(f"tested names {fixed[0]!r}, which does not switch. Add it to switching.")
    untested = tuple(place for place, j in enumerate(chosen) if j not in under_test)
    return Regime(tuple(j for j in chosen if j < len(names)), len(names) in chosen, untested)


def _find_terms(option: str, given: Any, terms: tuple[str, ...], level: int) -> list[int]:
    """Return the positions of the named terms, with that of a level which is no regressor first."""
    found = {
        j
        for wanted in ([given] if isinstance(given, str) else given)
        for j in _find_regressors(option, wanted, terms)
    }
    if not found:
        raise ValueError(
            f"{option} is empty, so nothing can change between the regimes; name at least one regressor."
        )
    return sorted(found, key=lambda j: (j != level, j))


def _find_regressors(option: str, wanted: Any, names: tuple[str, ...]) -> list[int]:
    spellings = {str(wanted), f'Q("{wanted}")', f"Q('{wanted}')"}
    if wanted in _CONSTANT:
        spellings.update(_CONSTANT)
    # A categorical term stands for all its columns.
    found = [j for j, name in enumerate(names) if {name, re.sub(r"\[[^]]*\]", "", name)} & spellings]
    if not found:
        raise ValueError(
            f"{option} names {wanted!r}, which is not among the regressors {list(names)}. Put it among "
            "them, even if effects absorb it."
        )
    return found
