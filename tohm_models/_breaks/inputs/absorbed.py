"""Read the labels of fixed effects, and judge what they leave of a break model."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from tohm_models._data.rows import FrameColumn, Rows, look_up
from tohm_models._regression.absorb import Effects
from tohm_models._stored import Stored
from tohm_models._typing import Array

_MOST_DENSE = 2**27  # rows times the levels of the smaller set: 1 GB
_PROBED_ROWS = 5000
_ROUNDING = 1e-9
_LEAST_MATCHED = 0.4  # the share of a lag's values that its group's responses hold; half, with two periods
_LEAST_SHIFTED = 0.95  # where responses repeat, the share that must match those of a neighbouring row


@dataclass(frozen=True)
class AbsorbedSet(Stored, stored_as="absorbed_factor"):
    """One set of effects."""

    name: str
    is_column: bool  # whether new rows can supply it by name
    labels: pd.Index
    codes: Array  # each row's place in `labels`
    parts: Array  # the connected part of the panel that each label is in


def split_sets(given: Any) -> list[Any]:
    """Return each set of effects that `absorb` holds."""
    if given is None:
        return []
    if isinstance(given, pd.DataFrame):
        return [given.iloc[:, j] for j in range(given.shape[1])]
    if isinstance(given, pd.MultiIndex):
        return [given.get_level_values(j) for j in range(given.nlevels)]
    if isinstance(given, np.ndarray) and given.ndim == 2:
        return list(given.T)
    is_list = isinstance(given, (list, tuple))
    return list(given) if is_list and (len(given) <= 3 or np.ndim(given[0])) else [given]


def read_labels(given: Any, exog: Any, rows: Rows) -> list[pd.Series]:
    """Return the labels of each set, at the kept rows."""
    sets = split_sets(given)
    if len(sets) > 2:
        raise ValueError(f"absorb takes one or two sets of effects, not {len(sets)}. Give others as dummies.")
    frame = pd.DataFrame(index=rows.index)
    if sets and isinstance(exog, pd.DataFrame):
        frame = rows.take("exog", exog)
    return [
        FrameColumn(look_up("absorb", one, frame)) if isinstance(one, str) else _column(one, rows)
        for one in sets
    ]


def _column(given: Any, rows: Rows) -> pd.Series:
    column = rows.column("absorb", given)
    return FrameColumn(column) if isinstance(given, FrameColumn) else column


def missing_labels(sets: list[pd.Series]) -> dict[str, Array]:
    """Return a column for each set that is NaN where a label is missing."""
    return {f"absorb ({_name(one, j)!r})": np.where(one.isna(), np.nan, 0) for j, one in enumerate(sets)}


def _name(column: pd.Series, j: int) -> str:
    return f"set {j + 1}" if column.name is None else str(column.name)


def read_factors(sets: list[pd.Series], keep: Array) -> tuple[AbsorbedSet, ...]:
    """Number the labels of the kept rows, and find the panel's connected parts."""
    factors = []
    for j, column in enumerate(sets):
        codes, labels = pd.factorize(column.iloc[keep])
        name = _name(column, j)
        if len(labels) == len(codes):
            raise ValueError(
                f"absorb ({name!r}) has one row for each label, so its effects fit every row and nothing is "
                "left for a break. A panel needs several rows a unit: check the column, or leave it out."
            )
        parts = np.zeros(len(labels), dtype=int)
        factors.append(
            AbsorbedSet(name, isinstance(column, FrameColumn), pd.Index(np.asarray(labels)), codes, parts)
        )
    return _connect(*factors) if len(factors) == 2 else tuple(factors)


def _connect(first: AbsorbedSet, second: AbsorbedSet) -> tuple[AbsorbedSet, AbsorbedSet]:
    rows = len(first.codes)
    sizes = len(first.labels), len(second.labels)
    links = sparse.csr_matrix((np.ones(rows), (first.codes, sizes[0] + second.codes)), (sum(sizes),) * 2)
    count, parts = connected_components(links, directed=False)
    if rows * (min(sizes) - count) > _MOST_DENSE:
        raise ValueError(
            f"The smaller set in absorb has {min(sizes):,} labels, and with {rows:,} rows the limit is "
            f"{_MOST_DENSE // rows:,}. Absorb one set, or merge labels of the other."
        )
    return replace(first, parts=parts[: sizes[0]]), replace(second, parts=parts[sizes[0] :])


def rank(factors: tuple[AbsorbedSet, ...]) -> int:
    """Return the number of independent dummies."""
    repeated = int(factors[1].parts.max()) + 1 if len(factors) == 2 else 0
    return sum(len(factor.labels) for factor in factors) - repeated


def larger_first(factors: tuple[AbsorbedSet, ...]) -> list[int]:
    """Return the places of the sets, from that with more labels."""
    return sorted(range(len(factors)), key=lambda j: -len(factors[j].labels))


def build_effects(factors: tuple[AbsorbedSet, ...], weights: Array, held: tuple[int, ...]) -> Effects | None:
    """Return the projection on the effects, if there are any."""
    if not factors:
        return None
    larger, *rest = (factors[j] for j in larger_first(factors))
    if not rest:
        return Effects(
            larger.codes, np.zeros_like(larger.codes), np.zeros(0, dtype=int), np.sqrt(weights), held
        )
    references = np.unique(rest[0].parts, return_index=True)[1]
    free = np.delete(np.arange(len(rest[0].labels)), references)
    return Effects(larger.codes, rest[0].codes, free, np.sqrt(weights), held)


def holds(factor: AbsorbedSet, x: Array) -> bool:
    """Tell whether x is constant within each label."""
    values = np.empty(len(factor.labels))
    values[factor.codes] = x
    return bool((values[factor.codes] == x).all())


def describe(factors: tuple[AbsorbedSet, ...]) -> str:
    """Name the sets, with their sizes."""
    return ", ".join(f"{factor.name} ({len(factor.labels):,})" for factor in factors)


def find_lagged(factors: tuple[AbsorbedSet, ...], y: Array, columns: dict[str, Array]) -> str | None:
    """Return the name of a column that holds the responses of other rows in the same group."""
    for factor in factors:
        rows = np.flatnonzero(factor.codes <= _PROBED_ROWS * len(factor.labels) // len(y))
        rows = rows[np.argsort(factor.codes[rows], kind="stable")]
        for name, column in columns.items():
            groups = factor.codes[rows]
            if _is_lag(column[rows], y[rows], groups) or _is_lagged_level(column[rows], y[rows], groups):
                return name
    return None


def _is_lagged_level(column: Array, y: Array, groups: Array) -> bool:
    """Tell whether the response is a difference, which takes the column to another of its group's values."""
    unit = _ROUNDING * np.abs(column).max()
    if not unit or 2 * len(np.unique(y)) <= len(y):
        return False
    return _is_lag(np.round(column / unit), np.round((column + y) / unit), groups)


def _is_lag(column: Array, y: Array, groups: Array) -> bool:
    responses = np.unique(groups + 1j * y)
    if 2 * len(np.unique(y)) > len(y):
        wanted = groups + 1j * column
        nearest = responses[np.minimum(np.searchsorted(responses, wanted), len(responses) - 1)]
        return bool(np.mean((nearest == wanted) & (column != y) & (np.ptp(column) > 0)) > _LEAST_MATCHED)
    follows = (groups[1:] == groups[:-1]) & (y[1:] != y[:-1])
    matches = (column[1:] == y[:-1], column[:-1] == y[1:])
    return bool(follows.any()) and any(each[follows].mean() > _LEAST_SHIFTED for each in matches)
