"""Read `kind`, and refuse the options that have no meaning beside it."""

from functools import partial
from typing import Any

import numpy as np

from tohm_models._breaks.inputs.columns import call_term
from tohm_models._breaks.inputs.kinds import Jump, Kind, Kink, Plateau, Regime, Variance
from tohm_models._breaks.inputs.terms import Custom, Cycle, Line
from tohm_models._checks import check_choice, check_elementwise
from tohm_models._data.axis import Axis
from tohm_models._stored.functions import PickledFunction
from tohm_models._typing import Array
from tohm_models.densities import Density

_KINDS: dict[str, Any] = {kind.name: kind for kind in (Kink, Jump, Regime, Plateau, Variance, Cycle)}


def check_kind(given: Any) -> None:
    """Refuse what is no kind."""
    if isinstance(given, Density):
        if len(given.param_names) != 1:
            raise ValueError(
                f"kind={given!r} has the free parameters {list(given.param_names)}, and a regression scans "
                "one. Hold the others, such as a peak's width."
            )
    elif not callable(given):
        check_choice("kind", given, tuple(_KINDS))


def read_kind(given: Any, x: Array, search: tuple[float, float] | None) -> Kind:
    """Return any kind but a regime."""
    if isinstance(given, Density):
        return Line(given, float(x.min()), float(x.max()))
    if given == Cycle.name and (search is None or search[0] <= 0):
        raise ValueError(
            "kind='cycle' needs search=(low, high), in cycles for each unit of break_var (each day, for "
            "dates), with low above zero."
        )
    if given == Cycle.name and np.abs(x).min() > np.ptp(x):
        return Cycle(float(np.floor(x.min())))
    if not callable(given):
        return _KINDS[given]()
    thetas = x if search is None else search
    term = partial(call_term, given, theta=float(np.median(thetas)))
    count = len(term(x))
    check_elementwise("kind", term, x)
    return Custom(PickledFunction(given), count, float(np.ptp(thetas) or np.ptp(x)))


def axis_of_theta(kind: Any, ends: tuple[Any, Any], axis: Axis) -> Axis:
    """A frequency is no value of x; nor is a function's theta, if its search is in plain numbers."""
    plain = all(isinstance(end, (int, float, np.number)) for end in ends)
    is_term = callable(kind) or isinstance(kind, Density)
    return Axis("theta") if kind == Cycle.name or (is_term and plain) else axis
