"""All that we use of SciPy's underscored methods. Each has a public fallback, should it go or change."""

from typing import Any

import numpy as np
from scipy import stats

from tohm_models._typing import Array

# The families whose `_logpdf` is known to broadcast its arguments.
_BROADCASTING = {"gamma", "weibull_min", "norm", "lognorm", "expon", "chi2", "invgamma", "lomax", "logistic"}
_NEXT_TO_ZERO = 1e-300
_NEXT_TO_INFINITY = 1e300
_TRIED_SHAPES = np.array([-1.0, 0.0, 1e-8, 1.0, 1e8])  # a positive shape allows the last three alone


def _call(family: Any, method: str, *arguments: Any) -> Any:
    """Return what an underscored method gives; None if it has gone, or takes other arguments."""
    try:
        return getattr(family, method)(*arguments)
    except (AttributeError, TypeError, NotImplementedError):
        return None


def logpdf(family: Any, y: Array, shapes: list[Any], loc: Any, scale: Any) -> Array:
    """Return `family.logpdf`, which itself copies every argument to full size, at several times the cost."""
    if family.name in _BROADCASTING and family is getattr(stats, family.name):
        z = (y - loc) / scale
        low, high = family.support(*shapes)
        if np.all((z > low) & (z < high)) and (logs := _call(family, "_logpdf", z, *shapes)) is not None:
            return logs - np.log(scale)
    return family.logpdf(y, *shapes, loc, scale)


def standard_support(family: Any, shapes: list[Any]) -> Any:
    """Return `family.support`, whose own checks of the shapes would slow every step of a fit."""
    return _call(family, "_get_support", *shapes) or family.support(*shapes)


def shape_ranges(family: Any, names: list[str]) -> dict[str, Array]:
    """Return the range of each shape parameter, where SciPy knows it."""
    try:
        return {shape.name: _close_range(np.array(shape.domain, float)) for shape in family._shape_info()}
    except (AttributeError, TypeError):
        return {name: np.array([0, np.inf]) for name in names if _is_positive(family, names, name)}


def _is_positive(family: Any, names: list[str], name: str) -> bool:
    """Tell whether a shape may take just the positive values. `support` is NaN at one that it may not."""
    with np.errstate(all="ignore"):
        lows = [family.support(*(x if own == name else 1.0 for own in names))[0] for x in _TRIED_SHAPES]
    return np.array_equal(~np.isnan(lows), _TRIED_SHAPES > 0)


def _close_range(ends: Array) -> Array:
    """Undo SciPy's moving of an open end inward by one float."""
    ends = np.where(np.abs(ends) > _NEXT_TO_ZERO, ends, 0)
    return np.where(np.abs(ends) > _NEXT_TO_INFINITY, np.copysign(np.inf, ends), ends)


def is_random_variable(kind: type) -> bool:
    """Say whether this is a class of SciPy's continuous random variables, whose base class is not public."""
    bases = {base.__name__ for base in kind.__mro__ if base.__module__.startswith("scipy.stats")}
    return bool(bases & {"ContinuousDistribution", "Mixture"})


def has_own_cdf(family: Any) -> bool:
    """Say whether the cdf has a formula. Without one, SciPy integrates the density one value at a time."""
    # Should the hook go, no family has one, and our own quadrature of the public logpdf serves.
    return getattr(type(family), "_cdf", None) is not getattr(stats.rv_continuous, "_cdf", None)
