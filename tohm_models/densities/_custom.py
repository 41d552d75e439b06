"""A shape given as a function."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tohm_models._checks import check_between, check_elementwise, check_range
from tohm_models._numerics.quadrature import Domain
from tohm_models._stored.functions import PickledFunction
from tohm_models._typing import Array
from tohm_models.densities._base import Density


class Custom(Density, stored_as="Custom"):
    """A shape of your own, from its log-density up to a constant.

    Parameters
    ----------
    logpdf : callable
        ``logpdf(y, **params)`` for an array ``y``, each value by itself. It runs fastest if it is
        made of NumPy operations that broadcast, since it then serves many parameter values at once.
    start : dict, optional
        The name and a starting value of each parameter. Leave out an overall factor: it cancels.
    bounds : dict, optional
        ``(low, high)`` for any of the parameters, with None for an open end.

    Examples
    --------
    >>> import numpy as np
    >>> from tohm_models.densities import Custom
    >>> rayleigh = Custom(lambda y, b: np.log(y) - b * y**2, {"b": 1}, {"b": (0, None)})
    >>> rayleigh.param_names
    ('b',)
    """

    _may_hide_peaks = True

    def __init__(
        self,
        logpdf: Callable[..., ArrayLike],
        start: Mapping[str, float] | None = None,
        bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    ) -> None:
        if not callable(logpdf):
            raise TypeError(f"logpdf must be a function logpdf(y, **params), not {logpdf!r}.")
        for label, given in (("start", start), ("bounds", bounds)):
            if given is not None and not isinstance(given, Mapping):
                raise TypeError(f"{label} must be a dict keyed by parameter name, not {given!r}.")
        start = dict(start or {})
        bounds = dict(bounds or {})
        if unknown := sorted(set(bounds) - set(start)):
            raise ValueError(
                f"bounds names {unknown}, which start does not; give each parameter a starting value."
            )
        _check_signature(logpdf, start)
        self._set_up(PickledFunction(logpdf), start, bounds)

    def _set_up(self, logpdf: PickledFunction, start: Mapping[str, float], bounds: Mapping[str, Any]) -> None:
        initial = [check_between(f"start[{name!r}]", start[name], -np.inf, np.inf) for name in start]
        ranges = [
            check_range(f"bounds[{name!r}]", bounds.get(name, (None, None)), finite=False) for name in start
        ]
        for name, value, (low, high) in zip(start, initial, ranges, strict=True):
            if not low <= value <= high:
                raise ValueError(
                    f"start[{name!r}]={value:g} is outside its bounds ({low:g}, {high:g}); move it inside."
                )
        self.param_names = tuple(start)
        self._logpdf = logpdf
        self._initial = np.array(initial)
        self._ranges = np.reshape(ranges, (-1, 2))
        self._checked = False
        self._broadcasts: bool | None = None  # not known until it is tried

    def _state(self) -> dict[str, Any]:
        return {
            "logpdf": self._logpdf,
            "start": dict(zip(self.param_names, self._initial.tolist(), strict=True)),
            "bounds": dict(zip(self.param_names, self._ranges.tolist(), strict=True)),
        }

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Any:
        # The constructor would rebuild the user's function, which may not be possible here.
        density = cls.__new__(cls)
        density._set_up(**state)
        return density

    def _log_kernel(self, y: Array, params: Array, domain: Domain) -> Array:
        if not self._checked and len(y) > 3:
            check_elementwise("logpdf", lambda values: self._call(values, params[0], values.shape), y)
            self._checked = True
        if self._broadcasts is None and len(params) > 1 and (params[0] != params[-1]).any():
            self._broadcasts = self._can_broadcast(y, params[[0, len(params) // 2, -1]])
        if self._broadcasts and len(params) > 1:
            return self._call(y, params.T[:, :, None], (len(params), len(y)))
        return np.array([self._call(y, row, y.shape) for row in params]).reshape(len(params), len(y))

    def _call(self, y: Array, values: Array, shape: tuple[int, ...]) -> Array:
        arguments = dict(zip(self.param_names, values, strict=True))
        logs = np.asarray(self._logpdf.value(y.copy(), **arguments), dtype=float)
        if logs.ndim and logs.shape[-1] not in (1, len(y)):
            raise ValueError(
                f"logpdf returned shape {logs.shape} for {len(y)} values of y; return one value for each."
            )
        return np.broadcast_to(logs, shape)

    def _can_broadcast(self, y: Array, params: Array) -> bool:
        apart = [self._call(y, row, y.shape) for row in params]
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error")
                together = self._call(y, params.T[:, :, None], (len(params), len(y)))
        except Exception:  # any failure only means that the function wants one set of parameters at a time
            return False
        return bool(np.allclose(together, apart, rtol=1e-10, atol=1e-12, equal_nan=True))

    def _start(self, y: Array, weights: Array, domain: Domain) -> Array:
        return self._initial

    def _bounds(self, domain: Domain) -> tuple[Array, Array]:
        return self._ranges[:, 0], self._ranges[:, 1]

    def __repr__(self) -> str:
        return f"Custom({', '.join(self.param_names)})"


def _check_signature(logpdf: Callable[..., Any], start: dict[str, float]) -> None:
    try:
        inspect.signature(logpdf).bind(None, **start)
    except TypeError as error:
        raise TypeError(
            f"logpdf does not take y and the parameters in start, {list(start)}: {error}."
        ) from None
    except ValueError:  # a compiled function has no signature to check
        pass
