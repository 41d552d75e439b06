"""The break variable as the user knows it, and as numbers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tohm_models._data.columns import as_series, numbers, plain
from tohm_models._stored import Stored
from tohm_models._typing import Array

_DAY = np.timedelta64(1, "D")
# The finest unit that a float holds of a count of days, beyond each span.
_UNITS = ((1e4, "ms"), (10, "us"), (-1, "ns"))
# Nanoseconds reach only from 1677 to 2262, and span only 292 years.
_OUT_OF_RANGE = (OverflowError, pd.errors.OutOfBoundsDatetime, pd.errors.OutOfBoundsTimedelta)


@dataclass(frozen=True)
class Axis(Stored, stored_as="axis"):
    """Numbers stand for themselves. Dates and durations count days from `origin`, and periods periods."""

    name: str
    origin: Any = None
    whole: bool = False  # the values are integers
    levels: tuple[Any, ...] = ()  # ordered categories that are no numbers or dates; they count from zero

    @classmethod
    def of(cls, name: str, column: pd.Series, *, ordered: bool = False) -> "Axis":
        """Return the axis that suits a column, which may hold categories if they are `ordered`."""
        dtype = column.dtype
        column = _plain(column)
        has_order = ordered and isinstance(dtype, pd.CategoricalDtype) and dtype.ordered
        if has_order and column.dtype.kind == "O" and not isinstance(column.dtype, pd.PeriodDtype):
            return cls(name, whole=True, levels=tuple(map(str, dtype.categories)))
        if isinstance(column.dtype, pd.PeriodDtype) or column.dtype.kind in "mM":
            return cls(name, pd.Timedelta(0) if column.dtype.kind == "m" else column.min())
        return cls(name, whole=column.dtype.kind in "iu")

    @property
    def is_time(self) -> bool:
        """Whether the values are dates or periods."""
        return isinstance(self.origin, (pd.Timestamp, pd.Period))

    @property
    def unit(self) -> str:
        """Say what the numbers count."""
        return "periods" if isinstance(self.origin, pd.Period) else "days"

    def to_numbers(self, label: str, values: Any) -> Array:
        """Convert values, dates as text included, with NaN for missing ones."""
        if self.levels:
            return self._codes(label, as_series(label, values).astype(object))
        if self.origin is None:
            return numbers(label, values)
        column = _plain(as_series(label, values))
        try:
            if column.dtype.kind in "iuf":
                raise TypeError("numbers are ambiguous here")
            if isinstance(self.origin, pd.Period):
                periods = (
                    column
                    if column.dtype == pd.PeriodDtype(self.origin.freq)
                    else column.astype(object).map(self._period)
                )
                ticks = pd.PeriodIndex(periods).asi8 - float(self.origin.ordinal)
                return np.where(column.isna(), np.nan, ticks / self.origin.freq.n)
            if isinstance(self.origin, pd.Timedelta):
                return pd.to_timedelta(column).to_numpy() / _DAY
            dates = column if column.dtype.kind == "M" else pd.Series([self._date(value) for value in column])
            if dates.dt.tz is None and self.origin.tz is not None:
                dates = dates.dt.tz_localize(self.origin.tz)
            return self._days(dates)
        except (TypeError, ValueError, AttributeError) as error:
            raise ValueError(
                f"{label} must hold values like those of {self.name!r}, such as '{self.origin}': {error}."
            ) from None

    def _codes(self, label: str, column: pd.Series) -> Array:
        codes = pd.Index(self.levels).get_indexer(column.map(str))
        if len(unknown := column[(codes < 0) & column.notna()]):
            raise ValueError(f"{label} holds {unknown.iloc[0]!r}, which is none of {list(self.levels)}.")
        return np.where(codes < 0, np.nan, codes)

    def _days(self, dates: pd.Series) -> Array:
        try:
            elapsed = dates - self.origin
        except _OUT_OF_RANGE:
            elapsed = dates.dt.as_unit("us") - self.origin.as_unit("us")
        return elapsed.to_numpy() / _DAY

    def _period(self, value: Any) -> Any:
        return pd.Period(value, self.origin.freq)

    def _date(self, value: Any) -> Any:
        date = pd.Timestamp(value)
        if self.origin.tz is None:
            return date
        return date.tz_localize(self.origin.tz) if date.tz is None else date.tz_convert(self.origin.tz)

    def to_labels(self, values: Array, *, observed: bool = False) -> pd.Index:
        """Invert `to_numbers`. Dates between the `observed` ones are rounded to the second, if days apart."""
        if self.levels:
            codes = np.floor(values + 1e-9).astype(int)
            return pd.CategoricalIndex(pd.Categorical.from_codes(codes, list(self.levels), ordered=True))
        if self.origin is None:
            return pd.Index(
                values.astype(np.int64) if self.whole and observed and (values % 1 == 0).all() else values
            )
        if isinstance(self.origin, pd.Period):
            # Ordinals count the base unit: minutes, for periods of 15 minutes.
            multiple = self.origin.freq.n
            exact = np.round(values * multiple)
            counts = np.where(np.abs(values * multiple - exact) < 1e-9, exact, np.floor(values) * multiple)
            ordinals = self.origin.ordinal + counts.astype(np.int64)
            return pd.PeriodIndex(pd.arrays.PeriodArray(ordinals, dtype=pd.PeriodDtype(self.origin.freq)))
        span = np.abs(values).max()
        unit = "s" if span > 1 and not observed else next(unit for days, unit in _UNITS if span > days)
        try:
            return self.origin + _durations(values, unit)
        except _OUT_OF_RANGE:
            return self.origin.as_unit("us") + _durations(values, "us" if unit == "ns" else unit)


def _durations(days: Array, unit: str) -> pd.Index:
    ticks = np.round(days * (_DAY / np.timedelta64(1, unit)))  # type: ignore[call-overload]
    return pd.Index(ticks.astype(np.int64).astype(f"m8[{unit}]"))


def _plain(column: pd.Series) -> pd.Series:
    return plain(column.astype(object) if isinstance(column.dtype, pd.CategoricalDtype) else column)
