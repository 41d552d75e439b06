"""Checks of options, and the package's warning."""

import inspect
import numbers
import os
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from tohm_models._typing import Array


class Unsupported(ValueError):
    """Two options, or an option and a call, have no sound meaning together. docs/breaks.md lists them."""


class UnsupportedKeyword(Unsupported, TypeError):
    """A class has no such argument, for a reason."""


class TOHMWarning(UserWarning):
    """A result may mislead. The message gives the cause and the remedy.

    Examples
    --------
    >>> import warnings
    >>> import tohm_models as tm
    >>> model = tm.BreakpointLogit([0, 1, 0, 0, 1, 1, 0, 1, 1, 1], break_var=range(10))
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", tm.TOHMWarning)
    ...     test = model.tohm_test(method="tube")  # too few rows for this method
    >>> print(caught[0].category.__name__, test.diagnostics.poor_limit)
    TOHMWarning True
    """


def warn(messages: Sequence[str]) -> None:
    """Issue all messages as one warning, attributed to the user's own line."""
    if not messages:
        return
    package = os.path.dirname(__file__) + os.sep
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level = level + 1
    warnings.warn(" ".join(messages), TOHMWarning, stacklevel=level)


def check_choice(name: str, value: Any, choices: Sequence[str]) -> str:
    """Return `value` if it is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name}={value!r} is not available here; use {' or '.join(map(repr, choices))}.")
    return value


def check_count(name: str, value: Any, low: int, high: int) -> int:
    """Return `value` as an integer between `low` and `high`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or float(value) % 1 != 0:
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if not low <= float(value) <= high:
        raise ValueError(f"{name}={value} is outside the limits; use a number from {low:,} to {high:,}.")
    return int(float(value))


def check_between(name: str, value: Any, low: float, high: float) -> float:
    """Return `value` as a float strictly between `low` and `high`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not low < float(value) < high:
        raise ValueError(f"{name} must be a number above {low:g} and below {high:g}, not {value!r}.")
    return float(value)


def check_pair(name: str, value: Any) -> tuple[Any, Any]:
    """Return the two ends of a `(low, high)` argument."""
    if isinstance(value, (str, dict)) or not hasattr(value, "__len__") or len(value) != 2:
        raise ValueError(f"{name} must be a pair (low, high), not {value!r}.")
    low, high = value
    return low, high


def check_range(name: str, value: Any, *, finite: bool = True) -> tuple[float, float]:
    """Return an increasing pair of floats. Unless `finite`, None stands for no end."""
    low, high = check_pair(name, value)
    try:
        low = -float("inf") if low is None else float(low)
        high = float("inf") if high is None else float(high)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a pair of numbers (low, high), not {value!r}.") from None
    if not low < high:
        raise ValueError(f"{name}={value!r} is reversed or empty; give (low, high) with low < high.")
    if finite and high - low == float("inf"):
        raise ValueError(f"{name}={value!r} is unbounded; give two finite ends.")
    return low, high


def check_elementwise(name: str, function: Callable[[Array], Array], values: Array) -> None:
    """Refuse a function whose result for one value depends on the others, or on their order."""
    some = np.arange(len(values))[: len(values) // 3 : -1]
    whole = function(values)
    try:
        with np.errstate(all="ignore"):
            same = np.allclose(
                function(values[some]), whole[..., some], rtol=1e-8, atol=1e-12, equal_nan=True
            )
    except (ValueError, IndexError):
        same = False
    if not same:
        raise ValueError(
            f"{name} must treat each value by itself, since it is called on sorted and partial data. "
            "Replace a mean or a standard deviation of its argument by a number, and use no other column "
            "in it."
        )
