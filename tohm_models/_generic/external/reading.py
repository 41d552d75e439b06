"""Read scans that other software made, and put them on one grid."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from tohm_models._typing import Array

_LEAST_FILLED = 0.05  # of a map's rectangle; fewer points are scattered, and have no neighbours
_LEAST_COORDINATES = 5  # so many statistics are never evenly spaced by chance
_MOST_TABLE_COLUMNS = 3  # two coordinates and a statistic
_CHANCE_LIKENESS = 6.0  # over the side of a square table: four standard errors of a gap between correlations
_INDEX_ADVICE = "Make the scanned parameters the index, and give one column: table.set_index('mass')['q']."


@dataclass(frozen=True)
class ScanShape:
    """The points as the user gave them, and the full, sorted grid that holds them."""

    given: pd.Index
    grid: pd.Index
    shape: tuple[int, ...]

    @classmethod
    def of(cls, index: pd.Index) -> "ScanShape":
        """Find the grid of a scan's index, from which a map's holes may have been dropped."""
        if not index.is_unique:
            raise ValueError("The index of process must hold each point of the grid exactly once.")
        axes = [index.get_level_values(j).unique() for j in range(index.nlevels)]
        shape = tuple(len(axis) for axis in axes)
        # Text has no order but the one given.
        has_text = any(pd.api.types.is_string_dtype(axis) for axis in axes)
        if has_text and len(index) < np.prod(shape):
            raise ValueError(
                "The index of process is text and lacks some points, so its order is not known. Give the "
                "full grid, with NaN in the holes."
            )
        if len(index) < _LEAST_FILLED * np.prod(shape):
            raise ValueError(
                f"The {len(index)} points of process are scattered over a grid of shape {shape}. Scan on a "
                "grid, and round its coordinates so that equal ones match."
            )
        axes = [axis if pd.api.types.is_string_dtype(axis) else axis.sort_values() for axis in axes]
        grid = axes[0] if len(axes) == 1 else pd.MultiIndex.from_product(axes, names=index.names)
        return cls(index, grid, shape)

    def arrange(self, scans: Array) -> Array:
        """Put each row of values on the grid, with NaN where the user gave no point."""
        arranged = np.full((len(scans), len(self.grid)), np.nan)
        arranged[:, self.grid.get_indexer(self.given)] = scans
        return arranged


def read_process(process: Any) -> tuple[Array, ScanShape, Any]:
    """Return the observed scan along its grid, with NaN in the holes; its layout; and its name."""
    series = _flatten(process)
    layout = ScanShape.of(series.index)
    values = layout.arrange(_numbers("process", series)[None])[0]
    if infinite := int(np.isinf(values).sum()):
        raise ValueError(f"process has {infinite} infinite values; refit those points, or set them to NaN.")
    if np.isnan(values).all():
        raise ValueError("process is missing at every point; check how it was read.")
    if len(layout.shape) == 2 and min(layout.shape) <= _MOST_TABLE_COLUMNS:
        table = values.reshape(layout.shape)
        if any(_is_evenly_spaced(line) for line in (table if len(table) < table.shape[1] else table.T)):
            raise ValueError(
                "process is read as a map, but one of its columns or rows is evenly spaced, like a scanned "
                f"parameter. {_INDEX_ADVICE}"
            )
    return values, layout, series.name


def read_nulls(given: Any, layout: ScanShape) -> Array:
    """Return the null scans along the grid, a row each, with NaN for whatever is missing or infinite."""
    if isinstance(given, (list, tuple)):
        given = [_align_scan(scan, layout.given) for scan in given]
    elif isinstance(given, pd.DataFrame):
        _refuse_grid_in_rows(given, layout.given)
        given = _align(given.T, layout.given).T
    nulls = _numbers("null_processes", given)
    if nulls.shape[1:] not in (layout.shape, layout.given.shape) or len(nulls) < 2:
        raise ValueError(
            f"null_processes has shape {nulls.shape}; give two or more rows, each a scan of shape "
            f"{layout.shape} like process."
        )
    nulls = np.where(np.isfinite(nulls), nulls, np.nan).reshape(len(nulls), -1)
    if len(nulls) == nulls.shape[1]:
        _refuse_smooth_columns(nulls)
    return layout.arrange(nulls) if nulls.shape[1] == len(layout.given) else nulls


def _refuse_grid_in_rows(table: pd.DataFrame, points: pd.Index) -> None:
    """Refuse a table whose shape or labels show that each scan is a column."""
    is_numbered = isinstance(table.columns, pd.RangeIndex)
    by_shape = is_numbered and len(table) == len(points) != table.shape[1]
    is_labelled = not table.index.equals(pd.RangeIndex(len(table)))
    has_grid = [set(labels.map(str)) == set(points.map(str)) for labels in (table.index, table.columns)]
    if by_shape or (is_labelled and has_grid == [True, False]):
        raise ValueError(
            f"null_processes has a row for each of the {len(table)} grid points. Give a scan in each row, "
            "with .T, or label the columns with the grid."
        )


def _refuse_smooth_columns(nulls: Array) -> None:
    """Refuse a square table in which neighbouring scans are more alike than neighbouring points."""
    ranks = stats.rankdata(np.nan_to_num(nulls)).reshape(nulls.shape)
    centred = ranks - ranks.mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    between_scans = (centred[1:] * centred[:-1]).sum()
    between_points = (centred[:, 1:] * centred[:, :-1]).sum()
    if between_scans - between_points > _CHANCE_LIKENESS / len(nulls) * (centred**2).sum():
        raise ValueError(
            "null_processes is smooth down its columns, so its rows are not independent scans. Give a scan "
            "in each row, with .T, and each null sample its own seed."
        )


def refuse_fixed_lines(nulls: Array, shape: tuple[int, ...]) -> None:
    """Refuse a line, or a map's row or column, that has the same varied values in every null scan."""
    fixed = ((nulls == nulls[0]) | np.isnan(nulls)).all(axis=0).reshape(-1, shape[-1])
    sizes = np.nan_to_num(np.abs(nulls[0])).reshape(fixed.shape)
    if fixed.all() and sizes.any():
        raise ValueError("null_processes holds one scan many times; give each null sample its own seed.")
    for axis, line in enumerate(("column", "row")):
        if (fixed.all(axis=axis) & ((sizes > 0).sum(axis=axis) > 1)).any():
            raise ValueError(
                f"The scans are read as maps, but one {line} is the same in every null scan, so it holds "
                f"no statistic. {_INDEX_ADVICE}"
            )


def _flatten(scan: Any) -> pd.Series:
    dimensions = scan.index.nlevels if isinstance(scan, pd.Series) else np.ndim(scan)
    if dimensions not in (1, 2) or not np.size(scan):
        raise ValueError(
            f"process has {dimensions} dimensions and {np.size(scan)} values; give a scan over one or two "
            "parameters. Three or more are not supported."
        )
    if isinstance(scan, pd.Series) or dimensions == 1:
        return pd.Series(scan)
    frame = pd.DataFrame(scan)
    names = [frame.index.name or "theta1", frame.columns.name or "theta2"]
    grid = pd.MultiIndex.from_product([frame.index, frame.columns], names=names)
    return pd.Series(frame.to_numpy().ravel(), grid)


def _numbers(name: str, given: Any) -> Array:
    try:
        if isinstance(given, (pd.Series, pd.DataFrame)):
            return given.astype("Float64").to_numpy(dtype=float, na_value=np.nan)
        return np.ma.filled(np.ma.array(given, dtype=float), np.nan)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold numbers only, in rows of one length.") from None


def _is_evenly_spaced(values: Array) -> bool:
    steps = np.diff(values)
    return len(values) >= _LEAST_COORDINATES and steps[0] != 0 and np.allclose(steps, steps[0], atol=0)


def _align_scan(scan: Any, points: pd.Index) -> Any:
    """Put one labelled scan in the order of `points`; leave a plain array as it is."""
    if not isinstance(scan, (pd.Series, pd.DataFrame)):
        return scan
    if scan.empty:
        return np.full(len(points), np.nan)
    return _numbers("null_processes", _align(_flatten(scan), points))


def _align(table: Any, points: pd.Index) -> Any:
    """Match rows by label, even as text, as in the header of a CSV file, if one side has all the other's."""
    if table.index.equals(points) or not table.index.is_unique:
        return table
    for own, wanted in ((table.index, points), (table.index.map(str), points.map(str))):
        if len(set(own) & set(wanted)) == min(len(own), len(wanted)):
            return table.set_axis(own).reindex(wanted)
    return table
