"""Two shapes added together."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize

from tohm_models._checks import check_between
from tohm_models._numerics.arrays import blocks
from tohm_models._numerics.quadrature import Domain, confirm, refine, subdivide
from tohm_models._typing import Array
from tohm_models.densities._base import Density
from tohm_models.densities._peaks import Peak
from tohm_models.densities._supplied import as_density

# The search for a start.
_MOST_VALUES = 1000
_WINDOWS = (1, 3, 12, 48)  # the lesser part starts from one in so many of the values
_FRACTIONS = np.array([0.003, 0.01, 0.03, 0.1, 0.3, 0.5])
_LEAST_SHARE = 1e-3  # of their weight, that the values outside a window keep

# The integral of a part over the whole support, and its rough fit.
_ORDER = 16
_TOLERANCE = 1e-9
_TOGETHER = 64  # rows of parameters, which share their panels
_PROBES = 16  # in each panel
_AROUND_CENTRE = np.arange(-3, 4)  # the first panels' edges, in spreads of the data
_ROUGH_CALLS = 60  # of the likelihood, for each parameter


class Sum(Density, stored_as="Sum"):
    """``(1 - fraction) * a + fraction * b``, with each part normalised over the support.

    The parameters are those of `a`, those of `b`, and ``fraction`` if that is free. A name that
    occurs twice becomes ``a_<name>`` and ``b_<name>``. For three parts, put one sum in another.

    Parameters
    ----------
    a, b : Density or scipy.stats distribution
        The parts. A frozen distribution is a fixed shape, such as a known peak.
    fraction : float, optional
        The share of the events that follow `b`. By default it is a parameter.
    share_theta : bool, default True
        Whether two parts whose first parameter is ``theta``, as a peak's is, have one in common.

    Examples
    --------
    >>> from scipy import stats
    >>> from tohm_models.densities import Exponential, GaussianBump, Sum
    >>> Sum(Exponential(), stats.norm(91.2, 2.5)).param_names
    ('rate', 'fraction')
    >>> Sum(GaussianBump(width=1), GaussianBump(width=3), fraction=0.2).param_names
    ('theta',)
    """

    _settings = ("a", "b", "fraction", "share_theta")
    _failure_advice = (
        "Where the parts of a Sum are nearly alike, or one fits alone, the data cannot tell how they share "
        "the events. Use one part alone, or give both fixed shapes."
    )

    def __init__(self, a: Any, b: Any, *, fraction: float | None = None, share_theta: bool = True) -> None:
        if share_theta not in (True, False):
            raise TypeError(f"share_theta must be True or False, not {share_theta!r}.")
        self.a = as_density("a", a, -np.inf)
        self.b = as_density("b", b, -np.inf)
        self.fraction = None if fraction is None else check_between("fraction", fraction, 0, 1)
        self.share_theta = bool(share_theta)
        self._parts = (self.a, self.b)
        self._shared = self.share_theta and all(part.param_names[:1] == ("theta",) for part in self._parts)
        first = np.arange(len(self.a.param_names))
        second = len(first) + np.arange(len(self.b.param_names)) - self._shared
        if self._shared:
            second[0] = 0
        self._columns = (first, second)  # where each part's parameters stand
        own = () if fraction is not None else ("fraction",)
        self.param_names = _join_names(self.a.param_names, self.b.param_names[self._shared :], own)
        self._has_mass = self.a._has_mass and self.b._has_mass
        self._needs_positive = self.a._needs_positive or self.b._needs_positive
        self._may_hide_peaks = any(
            part._may_hide_peaks or (_has_peak(part) and not _is_peak(self)) for part in self._parts
        )

    def _split(self, params: Array) -> Iterator[tuple[Density, Array]]:
        """Yield each part with its own parameters."""
        for part, columns in zip(self._parts, self._columns, strict=True):
            yield part, params[..., columns]

    def _join(self, first: Array, second: Array, fraction: Any) -> Array:
        """Invert `_split`. A shared theta is taken from the first part."""
        own = np.broadcast_to(fraction, (*first.shape[:-1], 1))[..., : self.fraction is None]
        return np.concatenate([first, second[..., self._shared :], own], axis=-1)

    def _mix(self, first: Array, second: Array, params: Array) -> Array:
        fraction = params[:, -1:] if self.fraction is None else self.fraction
        return np.logaddexp(np.log1p(-fraction) + first, np.log(fraction) + second)

    def _log_kernel(self, y: Array, params: Array, domain: Domain) -> Array:
        first, second = (log_density(part, y, own, domain) for part, own in self._split(params))
        return self._mix(first, second, params)

    def _log_mass(self, edges: Array, params: Array, domain: Domain) -> Array:
        first, second = (
            part._log_mass(edges, own, domain) - log_total(part, own, domain)
            for part, own in self._split(params)
        )
        return self._mix(first, second, params)

    def _start(self, y: Array, weights: Array, domain: Domain) -> Array:
        """Fit each part alone, and try the other on stretches of the data. The likeliest pair wins."""
        y, weights = _thin(y, weights)
        windows = list(_windows(weights))
        fractions = _FRACTIONS if self.fraction is None else _FRACTIONS[:1]
        candidates = []
        for main in (0, 1):
            lesser = np.unique([self._parts[1 - main]._start(y, kept, domain) for kept in windows], axis=0)
            alone = np.tile(rough_fit(self._parts[main], y, weights, domain), (len(lesser), 1))
            for share in fractions:
                pair = (lesser, alone, 1 - share) if main else (alone, lesser, share)
                candidates.append(self._join(*pair))
        starts = np.vstack(candidates)
        lower, upper = self._bounds(domain)
        inside = (np.isfinite(starts) & (starts >= lower) & (starts <= upper)).all(axis=1)
        starts = starts[inside] if inside.any() else starts
        likelihoods = self._log_kernel(y, starts, domain) @ weights
        return starts[np.argmax(np.where(np.isfinite(likelihoods), likelihoods, -np.inf))]

    def _bounds(self, domain: Domain) -> tuple[Array, Array]:
        (lower_a, upper_a), (lower_b, upper_b) = (part._bounds(domain) for part in self._parts)
        lower = self._join(lower_a, lower_b, 0.0)
        upper = self._join(upper_a, upper_b, 1.0)
        if self._shared:
            lower[0] = max(lower_a[0], lower_b[0])
            upper[0] = min(upper_a[0], upper_b[0])
        return lower, upper

    # The parts keep their own coordinates, unless they share a parameter. The fraction is measured from a
    # half, since a fit keeps clear of a bound at zero, and a part may well be absent.

    def _to_free(self, params: Array, domain: Domain) -> Array:
        first, second = (
            own if self._shared else part._to_free(own, domain) for part, own in self._split(params)
        )
        return self._join(first, second, params[..., -1:] - 0.5 if self.fraction is None else 0.0)

    def _from_free(self, free: Array, domain: Domain) -> Array:
        first, second = (
            own if self._shared else part._from_free(own, domain) for part, own in self._split(free)
        )
        return self._join(first, second, free[..., -1:] + 0.5 if self.fraction is None else 0.0)

    def _free_bounds(self, domain: Domain) -> tuple[Array, Array]:
        if self._shared:
            lower, upper = self._bounds(domain)
            return self._to_free(lower, domain), self._to_free(upper, domain)
        (lower_a, upper_a), (lower_b, upper_b) = (part._free_bounds(domain) for part in self._parts)
        return self._join(lower_a, lower_b, -0.5), self._join(upper_a, upper_b, 0.5)

    def _logged(self) -> Array:
        return self._join(self.a._logged(), self.b._logged(), False) & (not self._shared)

    def _floored(self) -> Array:
        return self._join(self.a._floored(), self.b._floored(), False) & (not self._shared)

    def _knots(self) -> Array:
        return np.union1d(self.a._knots(), self.b._knots())

    def _places(self, params: Array) -> Array | None:
        if not _is_peak(self):
            return None
        places = [part._places(own) for part, own in self._split(params)]
        return max((found for found in places if found is not None), key=len)  # the narrower peak's

    def _reach(self, params: Array, domain: Domain, depth: float) -> tuple[Array, Array]:
        (low_a, high_a), (low_b, high_b) = (
            part._reach(own, domain, depth) for part, own in self._split(params)
        )
        return np.minimum(low_a, low_b), np.maximum(high_a, high_b)

    def __repr__(self) -> str:
        fraction = "" if self.fraction is None else f", fraction={self.fraction!r}"
        apart = "" if self.share_theta else ", share_theta=False"
        return f"Sum({self.a!r}, {self.b!r}{fraction}{apart})"


def _is_peak(density: Density) -> bool:
    """Tell whether a density is made of peaks at one theta."""
    if isinstance(density, Sum):
        return density._shared and all(map(_is_peak, density._parts))
    return isinstance(density, Peak)


def _has_peak(density: Density) -> bool:
    return any(map(_has_peak, density._parts)) if isinstance(density, Sum) else isinstance(density, Peak)


def _join_names(first: tuple[str, ...], second: tuple[str, ...], own: tuple[str, ...]) -> tuple[str, ...]:
    """Mark the names that clash by their part. Sums within sums may need a second round."""
    while len(set(names := (*first, *second, *own))) < len(names):
        first = tuple(f"a_{name}" if names.count(name) > 1 else name for name in first)
        second = tuple(f"b_{name}" if names.count(name) > 1 else name for name in second)
    return names


def _thin(y: Array, weights: Array) -> tuple[Array, Array]:
    """Replace runs of sorted values by their means."""
    firsts = np.arange(0, len(y), -(-len(y) // _MOST_VALUES))
    totals = np.add.reduceat(weights, firsts)
    return np.add.reduceat(y * weights, firsts) / totals, totals


def _windows(weights: Array) -> Iterator[Array]:
    """Yield weights that each favour one stretch of the sorted values. Neighbouring stretches overlap."""
    ranks = np.arange(len(weights))
    for count in _WINDOWS:
        size = max(len(weights) // count, 3)
        for first in range(0, max(len(weights) - size, 0) + 1, size // 2):
            yield weights * np.where((ranks >= first) & (ranks < first + size), 1, _LEAST_SHARE / count**3)


def log_total(density: Density, params: Array, domain: Domain) -> Array:
    """Return the log integral of the kernel, or of its sum over whole numbers, as a column."""
    if density._has_mass and not domain.discrete:
        return density._log_mass(np.array([domain.low, domain.high]), params, domain)
    if not params.size:
        return np.full((len(params), 1), _integrate(density, np.zeros((1, 0)), domain)[0])
    distinct, positions = np.unique(params, axis=0, return_inverse=True)
    totals = [_integrate(density, distinct[rows], domain) for rows in blocks(len(distinct), 1, _TOGETHER)]
    return np.concatenate(totals)[positions.ravel(), None]


def _integrate(density: Density, params: Array, domain: Domain) -> Array:
    kernel = partial(density._log_kernel, params=params, domain=domain)
    edges = domain.edges(np.append(density._knots(), domain.centre + domain.spread * _AROUND_CENTRE))
    edges, totals = refine(kernel, domain, edges, _ORDER, _TOLERANCE)
    if density._may_hide_peaks:
        confirmed = confirm(kernel, domain, edges, subdivide(edges, _PROBES), _ORDER, _TOLERANCE)
        if len(confirmed) > len(edges):
            _, totals = refine(kernel, domain, confirmed, _ORDER, _TOLERANCE)
    return np.where(totals == np.inf, np.nan, totals)


def log_density(density: Density, y: Array, params: Array, domain: Domain) -> Array:
    """Return the log-density, normalised over the support."""
    return density._log_kernel(y, params, domain) - log_total(density, params, domain)


def rough_fit(density: Density, y: Array, weights: Array, domain: Domain) -> Array:
    """Improve on the density's own start, which may take no account of the support's ends."""
    lower, upper = density._free_bounds(domain)
    start = np.clip(density._to_free(density._start(y, weights, domain), domain), lower, upper)

    def loss(free: Array) -> float:
        value = log_density(density, y, density._from_free(free[None], domain), domain)[0] @ weights
        return -float(value) if np.isfinite(value) else np.inf

    if len(start) and np.isfinite(loss(start)):
        options = {"maxfev": _ROUGH_CALLS * len(start), "xatol": np.inf, "fatol": 0.01}
        bounds = optimize.Bounds(lower, upper)
        start = optimize.minimize(loss, start, method="Nelder-Mead", bounds=bounds, options=options).x
    return density._from_free(start, domain)
