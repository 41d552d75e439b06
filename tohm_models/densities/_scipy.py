"""A shape given as a SciPy distribution."""

import contextlib
import copy
import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from tohm_models._checks import check_between
from tohm_models._numerics.arrays import log_difference, spread_indices
from tohm_models._numerics.quadrature import Domain
from tohm_models._stored.functions import PickledFunction
from tohm_models._typing import Array
from tohm_models.densities import _scipy_hooks
from tohm_models.densities._base import Density, moments

_TYPICAL_VALUES = 500  # the quantiles of the data to which SciPy fits its starting values
_SEVERAL_TURNS = 20.0  # radians
_CHECKED_PLACES = np.array([-1.3, 0.3, 0.7, 1.9])  # from loc, in units of scale
_AGREEMENT = 1e-6  # relative, between our density and the user's


class FromScipy(Density, stored_as="FromScipy"):
    """A continuous `scipy.stats` distribution. Models wrap one for you if you pass it directly.

    A frozen distribution is a fixed shape. In a family every parameter is free, except that the
    support stays in place: ``loc`` is 0 if the support has an end, and ``scale`` is 1 if it has
    two. Name one in `start` to free it. The ``scale`` of ``pareto`` is its edge and must be held;
    a model holds it at the start of the support.

    Parameters
    ----------
    distribution : scipy.stats.rv_continuous or frozen distribution
        For example ``scipy.stats.gamma`` or ``scipy.stats.norm(3, 0.1)``.
    start : dict, optional
        Starting values, where SciPy's own estimates will not do.
    **fixed : float
        Parameters to hold, by name.

    Examples
    --------
    >>> from scipy import stats
    >>> from tohm_models.densities import FromScipy
    >>> FromScipy(stats.gamma).param_names
    ('a', 'scale')
    >>> FromScipy(stats.gamma, a=2).param_names
    ('scale',)
    """

    _may_hide_peaks = True

    def __init__(
        self, distribution: Any, *, start: Mapping[str, float] | None = None, **fixed: float
    ) -> None:
        family = getattr(distribution, "dist", distribution)
        if _scipy_hooks.is_random_variable(type(distribution)):
            raise TypeError(f"{distribution} is a fixed shape: pass it to the model without FromScipy.")
        if not isinstance(family, stats.rv_continuous):
            raise TypeError(
                f"distribution must be a continuous scipy.stats distribution, not {distribution!r}."
            )
        shapes = (family.shapes or "").replace(",", " ").split()
        names = [*shapes, "loc", "scale"]
        start = dict(start or {})
        if unknown := sorted((set(fixed) | set(start)) - set(names)):
            raise TypeError(f"{family.name} has no parameter {unknown[0]!r}; its parameters are {names}.")
        is_frozen_as_given = family is not distribution and not fixed
        if family is not distribution:
            positional = dict(zip(names, distribution.args, strict=False))
            fixed = {"loc": 0, "scale": 1} | positional | distribution.kwds | fixed
        fixed = _hold_support(family, start, fixed)
        fixed = {name: check_between(name, value, -np.inf, np.inf) for name, value in fixed.items()}
        # SciPy's own families are saved by name, which outlasts its releases.
        if _is_scipys(family):
            self._set_up(family.name, None, shapes, start, fixed, _settings_of(family))
        else:
            self._set_up(family.name, PickledFunction(family), shapes, start, fixed)
        if is_frozen_as_given:
            self._check_same_as(distribution)

    def _check_same_as(self, frozen: Any) -> None:
        """Refuse a frozen distribution whose own density is not the one that we rebuild."""
        *shapes, loc, scale = (self._fixed[name] for name in self._names)
        places = loc + scale * _CHECKED_PLACES
        with np.errstate(all="ignore"):
            ours = np.exp(self._family.logpdf(places, *shapes, loc, scale))
            theirs = frozen.pdf(places)
        if not np.allclose(ours, theirs, rtol=_AGREEMENT, atol=_AGREEMENT**2 / abs(scale), equal_nan=True):
            raise ValueError(
                f"The pdf of this {self._label} is not that of its family at its parameters, so it cannot be "
                "rebuilt. Wrap the logarithm of its pdf in Custom."
            )

    def _set_up(
        self,
        name: str,
        own: PickledFunction | None,
        shapes: list[str],
        start: dict[str, float],
        fixed: dict[str, float],
        settings: dict[str, Any] | None = None,
    ) -> None:
        self._family_settings = settings or {}
        self._label = name
        self._own = own
        self._names = [*shapes, "loc", "scale"]
        self._initial = start
        self._fixed = fixed
        self.param_names = tuple(parameter for parameter in self._names if parameter not in fixed)

    def _state(self) -> dict[str, Any]:
        return {
            "name": self._label,
            "own": self._own,
            "shapes": self._names[:-2],
            "start": self._initial,
            "fixed": self._fixed,
            **({"settings": self._family_settings} if self._family_settings else {}),
        }

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Any:
        # The constructor would rebuild a user's own family, which may not be possible here.
        density = cls.__new__(cls)
        density._set_up(**state)
        return density

    @property
    def _family(self) -> Any:
        if self._own is not None:
            return self._own.value
        return self._with_settings if self._family_settings else getattr(stats, self._label)

    @cached_property
    def _with_settings(self) -> Any:
        family = copy.copy(getattr(stats, self._label))
        vars(family).update(self._family_settings)
        return family

    @cached_property
    def _has_mass(self) -> bool:  # type: ignore[override]
        return _scipy_hooks.has_own_cdf(self._family) and not self._is_periodic()

    def _is_periodic(self) -> bool:
        """Tell whether the cdf goes on rising past one, as that of an angle does."""
        *shapes, _, _ = self._arguments(np.ones((1, len(self.param_names))))
        with np.errstate(all="ignore"):
            return bool(np.any(self._family.cdf(_SEVERAL_TURNS, *shapes) > 2))

    @cached_property
    def _ranges(self) -> Array:
        ranges = _scipy_hooks.shape_ranges(self._family, self._names[:-2]) | {"scale": (0.0, np.inf)}
        return np.reshape([ranges.get(name, (-np.inf, np.inf)) for name in self.param_names], (-1, 2))

    def _arguments(self, params: Array) -> list[Any]:
        values = self._fixed | dict(zip(self.param_names, params.T[:, :, None], strict=True))
        return [values[name] for name in self._names]

    def _log_kernel(self, y: Array, params: Array, domain: Domain) -> Array:
        *shapes, loc, scale = self._arguments(params)
        logs = _scipy_hooks.logpdf(self._family, y, shapes, loc, scale)
        return np.broadcast_to(logs, (len(params), len(y)))

    def _log_mass(self, edges: Array, params: Array, domain: Domain) -> Array:
        family = self._family
        *shapes, loc, scale = self._arguments(params)
        low, high = _scipy_hooks.standard_support(family, shapes)
        z = (edges - loc) / scale
        if len(edges) == 2 and np.all((z[..., :1] <= low) & (z[..., 1:] >= high)):
            return np.zeros((len(params), 1))
        size = (len(params), len(edges))
        below = np.broadcast_to(np.log(family.cdf(edges, *shapes, loc, scale)), size)
        above = np.broadcast_to(np.log(family.sf(edges, *shapes, loc, scale)), size)
        # Take differences in the smaller tail, where they do not cancel.
        from_below = log_difference(below[:, 1:], below[:, :-1])
        from_above = log_difference(above[:, :-1], above[:, 1:])
        return np.where(below[:, 1:] < above[:, :-1], from_below, from_above)

    def _start(self, y: Array, weights: Array, domain: Domain) -> Array:
        guess = dict(zip(self.param_names, self._plain_start(y, weights, domain), strict=True))
        if not set(self.param_names) <= set(self._initial):
            running = np.cumsum(weights)
            ranks = spread_indices(int(running[-1]), _TYPICAL_VALUES)
            typical = y[np.searchsorted(running, ranks + 0.5)]
            held = {f"f{name}": value for name, value in self._fixed.items()}
            # If SciPy's fit fails, the moments will have to do.
            with warnings.catch_warnings(), contextlib.suppress(ValueError, RuntimeError):
                warnings.simplefilter("ignore")
                guess = dict(zip(self._names, self._family.fit(typical, **held), strict=True))
        guess |= self._initial
        return np.array([guess[name] for name in self.param_names], dtype=float)

    def _plain_start(self, y: Array, weights: Array, domain: Domain) -> Array:
        mean, sd = moments(y, weights)
        guess = dict.fromkeys(self._names, 1.0) | {"loc": mean, "scale": sd} | self._initial
        return np.array([guess[name] for name in self.param_names], dtype=float)

    def _bounds(self, domain: Domain) -> tuple[Array, Array]:
        return self._ranges[:, 0], self._ranges[:, 1]

    def _logged(self) -> Array:
        return (self._ranges[:, 0] == 0) & (self._ranges[:, 1] == np.inf)

    def _knots(self) -> Array:
        arguments = self._arguments(np.ones((1, len(self.param_names))))
        ends = np.ravel(self._family.support(*arguments))
        return ends[np.isfinite(ends)]

    def __repr__(self) -> str:
        settings = (f"{name}={value:g}" for name, value in self._fixed.items())
        return f"{self._label}({', '.join(settings)})"


def _is_scipys(family: Any) -> bool:
    """Tell whether its name finds this family in `scipy.stats`, with the same support."""
    named: Any = getattr(stats, family.name, None)
    return type(named) is type(family) and (named.a, named.b) == (family.a, family.b)


def _settings_of(family: Any) -> dict[str, Any]:
    """Return what a family's class lets an instance set, such as the parameterization of levy_stable."""
    names = (name for name in dir(type(family)) if not name.startswith("_"))
    plain = (str, int, float, type(None))
    return {name: getattr(family, name) for name in names if isinstance(getattr(type(family), name), plain)}


def _hold_support(family: Any, start: dict[str, float], fixed: dict[str, float]) -> dict[str, float]:
    """Add to `fixed` what keeps the ends of the support in place, unless `start` frees it."""
    ends = int(np.isfinite([family.a, family.b]).sum())
    anchors = [("loc", 0.0), ("scale", 1.0)][:ends]
    held = {name: value for name, value in anchors if name not in start} | fixed
    if ends == 1 and family.a not in (0, -np.inf) and "scale" not in {*held, *start}:
        raise ValueError(
            f"The scale of {family.name} moves the edge of its support, so it cannot be fitted. Hold it "
            f"at the lowest possible value, as in FromScipy(scipy.stats.{family.name}, scale=...)."
        )
    return held
