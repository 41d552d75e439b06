"""Columns whose values are labels: categories, clusters and times."""

import pandas as pd

from tohm_models._typing import Array

_QUARTER = r"\d{4}-?Q[1-4]"


def read_codes(name: str, column: pd.Series) -> Array:
    """Number the labels of the option "groups" or "time": the latter in the order of time."""
    if name != "time" and isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)  # so that the order of the levels changes no seeded result
    codes = pd.factorize(sortable_times(column) if name == "time" else column, sort=True)[0]
    if missing := int((codes < 0).sum()):
        raise ValueError(
            f"{name} has {missing} missing values in rows that the model uses. Drop those rows, or label "
            "them."
        )
    return codes


def sortable_times(column: pd.Series) -> pd.Series:
    """Return values whose sorted order is that of time. Text has one only if it starts with the year."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        if column.cat.ordered:
            return column
        column = column.astype(object)
    texts = [label for label in column.unique() if isinstance(label, (str, bytes))]
    if not texts:
        return column
    if pd.Series(texts).astype(str).str.fullmatch(_QUARTER).all():
        return column.astype(object).map(pd.Period, na_action="ignore")
    try:
        return pd.to_datetime(column.astype(object), format="ISO8601", utc=True)
    except (TypeError, ValueError):
        raise ValueError(
            f"time holds text, such as {texts[0]!r}, whose order in time is not known. Convert it with "
            "pd.to_datetime(..., format=...) or pd.to_numeric, or give "
            "pd.Categorical(..., categories=..., ordered=True)."
        ) from None
