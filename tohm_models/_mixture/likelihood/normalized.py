"""A density normalised over a space: per unit of y for events, per bin for a histogram."""

import itertools
from abc import abstractmethod
from functools import partial
from typing import Any

import numpy as np

from tohm_models._mixture.data.spectrum import Space
from tohm_models._numerics.arrays import blocks, log_sum_exp, log_sum_exp_groups, spread_indices
from tohm_models._numerics.quadrature import confirm, refine, subdivide
from tohm_models._typing import Array
from tohm_models.densities import Density
from tohm_models.densities._template import is_noisy

ORDER = 8
REFINED_TOGETHER = 256  # rows of parameters
_TOLERANCE = 1e-9
_PROBE_STRIDE = 16  # many rows of parameters are confirmed on fewer probes
_FEW_ROWS = 20  # of parameters; the quadrature is checked on each
_FEW_EDGES = 20  # of a histogram's panels; each is then halved for safety
_FEW_BINS = 0.5  # as a share of all
_MOST_ON_ONE_NODE = np.log(0.45)  # with more of the mass on one node, the panels no longer resolve the shape


class Pieced(Density):
    """A density made of others, each of which is normalised over its own part of the space."""

    @abstractmethod
    def _find_panels(self, space: Space, params: Array, role: str | None, panels: Array | None) -> Array:
        """Do the work of `find_panels`, part by part."""

    @abstractmethod
    def _family(self) -> type["Normalized"]:
        """Return the class that normalises the parts."""


def describe_params(density: Density, params: Array) -> str:
    """Name parameter values for an error message."""
    listed = ", ".join(f"{name}={value:g}" for name, value in zip(density.param_names, params, strict=True))
    return f" at {listed}" if listed else ""


def representatives(density: Density, params: Array) -> Array:
    """Return the rows to check a quadrature on. Between its extremes, a peak's own places resolve it."""
    if len(params) < _FEW_ROWS or density._places(params) is None:
        return params
    corners = itertools.product(*zip(params.min(axis=0), params.max(axis=0), strict=True))
    return np.vstack([*corners, params[spread_indices(len(params), 6)[1:-1]]])


def find_panels(
    density: Density, space: Space, params: Array, role: str | None, panels: Array | None = None
) -> Array:
    """Return panels that resolve the density at each row of `params`.

    A row at which it is no density is an error that names its `role`; with no role it is passed over.
    """
    if isinstance(density, Pieced):
        return density._find_panels(space, params, role, panels)
    domain = space.domain
    has_mass = space.has_mass(density)
    places = density._places(params) if role else None
    if space.bins is not None and has_mass:
        panels = space.first_panels
    else:
        knots = np.concatenate([density._knots(), [] if places is None else places[::2]])
        panels = np.union1d(space.first_panels if panels is None else panels, domain.edges(knots))
    bins = None if space.bins is None else domain.to_axis(space.bins)
    if role:
        params = np.vstack([representatives(density, params), _deep_in_gaps(density, space, params)])
    probes = space.probes if len(params) == 1 else space.probes[::_PROBE_STRIDE]
    for rows in blocks(len(params), 1, REFINED_TOGETHER):
        kernel = partial(_log_kernel, density, space, params=params[rows])
        if bins is None or not has_mass:
            panels, totals = refine(kernel, domain, panels, ORDER, _TOLERANCE, bins)
        if (bins is None or not has_mass) and density._may_hide_peaks:
            confirmed = confirm(kernel, domain, panels, probes, ORDER, _TOLERANCE)
            if len(confirmed) > len(panels):
                panels, totals = refine(kernel, domain, confirmed, ORDER, _TOLERANCE, bins)
        if density._has_mass:
            totals = _log_totals(density, space, params[rows])
        if role and not np.isfinite(totals).all():
            row = int(np.argmin(np.isfinite(totals)))
            cause = _why_no_density(totals[row])
            less = ", less what is masked or excluded" if space.gaps else ""
            raise ValueError(
                f"The {role} {density!r}{describe_params(density, params[rows][row])} {cause} on the support "
                f"({domain.low:g}, {domain.high:g}){less}. Change the support, the density, or its start "
                "or search."
            )
    return panels


def _deep_in_gaps(density: Density, space: Space, params: Array) -> Array:
    """Return the rows of a peak furthest into each gap. What is left of those is the steepest."""
    if len(params) < _FEW_ROWS or not space.gaps or density._places(params) is None:
        return params[:0]
    depths = [np.minimum(params[:, 0] - low, high - params[:, 0]) for low, high in space.gaps]
    return params[np.argmax(depths, axis=1)]


def _log_kernel(density: Density, space: Space, y: Array, params: Array) -> Array:
    logs = density._log_kernel(y, params, space.domain)
    return np.where(space.excludes(y), -np.inf, logs) if space.gaps else logs


def _log_totals(density: Density, space: Space, params: Array) -> Array:
    """Return the closed form of the kernel's log integral over all but the gaps."""
    edges = np.union1d(np.ravel(space.gaps), [space.domain.low, space.domain.high])
    with np.errstate(all="ignore"):
        return log_sum_exp(density._log_mass(edges, params, space.domain)[:, ~space.excludes(edges[:-1])])


def _why_no_density(log_total: float) -> str:
    if np.isnan(log_total):
        return "is not a number somewhere"
    return "is not integrable" if log_total > 0 else "is zero everywhere"


class Normalized:
    """Log-probabilities for many parameter values at once; NaN where `panels` do not resolve them."""

    def __new__(cls, density: Density | None = None, *_: Any) -> "Normalized":
        return super().__new__(density._family() if isinstance(density, Pieced) else cls)

    def __init__(self, density: Density, space: Space, panels: Array) -> None:
        self.density = density
        self.space = space
        self.panels = panels
        self._has_mass = space.has_mass(density)
        self._pooled = space.pooled if space.pooled is not None and is_noisy(density) else None
        if not self._has_mass:
            fine = subdivide(panels, 2 if space.bins is None or len(panels) < _FEW_EDGES else 1)
            nodes, log_weights = space.domain.nodes(fine[:-1], fine[1:], ORDER)
            self._nodes = nodes.ravel()
            self._log_weights = log_weights.ravel()
            self._remote = np.flatnonzero(space.domain.is_remote(self._nodes))
            # A whole number that stands for itself alone may hold any share of the mass.
            self._exact = np.flatnonzero(space.domain.discrete & (self._log_weights == 0))
            bins = fine[[0, -1]] if space.bins is None else space.domain.to_axis(space.bins)
            self._starts = ORDER * np.searchsorted(fine, bins[:-1])

    @property
    def cost(self) -> int:
        """The numbers that normalising takes, for one set of parameters."""
        return len(self.panels) if self._has_mass else len(self._nodes)

    def log_prob(self, points: Array, params: Array) -> Array:
        """Return log-densities of values, or log-probabilities of bins, for each row of `params`."""
        with np.errstate(all="ignore"):
            if self._are_few_bins(points):
                return self._log_prob_of_few(points, params)
            masses = self._log_masses(params)
            if self.space.bins is None:
                return _log_kernel(self.density, self.space, points, params) - masses
            return masses[:, points] - log_sum_exp(masses)[:, None]

    def log_prob_free(self, points: Array, free: Array) -> Array:
        """Return `log_prob` for parameters in the coordinates in which they are fitted."""
        with np.errstate(all="ignore"):
            return self.log_prob(points, self.density._from_free(free, self.space.domain))

    def _are_few_bins(self, points: Array) -> bool:
        bins = self.space.bins
        if bins is None or not self._has_mass or not len(points) or self.space.parts[1] is not None:
            return False
        return bool(np.ptp(points) < _FEW_BINS * len(bins))

    def _log_prob_of_few(self, points: Array, params: Array) -> Array:
        """Integrate over a short run of bins and over the whole support, and pass over the other bins."""
        bins = self.space.bins
        assert bins is not None
        first = points.min()
        masses = self.density._log_mass(bins[first : points.max() + 2], params, self.space.domain)
        return masses[:, points - first] - self.density._log_mass(bins[[0, -1]], params, self.space.domain)

    def _log_masses(self, params: Array) -> Array:
        """Return the log of what the likelihood sees of the kernel: in each bin, or in all for events."""
        if self._pooled is not None:
            return np.tile(np.log(self._pooled), (len(params), 1))
        edges, log_acceptance = self.space.parts
        if self._has_mass:
            masses = self.density._log_mass(edges, params, self.space.domain)
        else:
            masses = self._integrate(params)
        if log_acceptance is None or (self.space.bins is None and not self._has_mass):
            return masses
        masses = np.where(log_acceptance > -np.inf, masses + log_acceptance, -np.inf)
        return log_sum_exp(masses)[:, None] if self.space.bins is None else masses

    def _integrate(self, params: Array) -> Array:
        bins = self.space.bins
        logs = _log_kernel(self.density, self.space, self._nodes, params) + self._log_weights
        logs[:, self._remote] = np.fmax(logs[:, self._remote], -np.inf)
        masses = log_sum_exp(logs)[:, None] if bins is None else log_sum_exp_groups(logs, self._starts)
        if self.density._has_mass:
            self._add_beyond_panels(masses, params)
        logs[:, self._exact] = -np.inf
        resolved = logs.max(axis=1) - masses.max(axis=1) < _MOST_ON_ONE_NODE
        return np.where(resolved[:, None], masses, np.nan)

    def _add_beyond_panels(self, masses: Array, params: Array) -> None:
        """Complete a sum over whole numbers by the closed form of what lies past the panels."""
        domain = self.space.domain
        first, last = domain.from_axis(self.panels[[0, -1]])
        for at, ends in ((0, np.array([domain.low, first])), (-1, np.array([last, domain.high]))):
            if np.isinf(ends).any() and not self.space.excludes(ends[0]):
                beyond = self.density._log_mass(ends, params, domain)[:, 0]
                masses[:, at] = np.logaddexp(masses[:, at], np.fmax(beyond, -np.inf))


def measure(space: Space, panels: Array) -> tuple[Array, Array]:
    """Return points and log-weights over which a sum is an integral over the space."""
    if space.bins is not None:
        return np.arange(len(space.bins) - 1), np.zeros(len(space.bins) - 1)
    nodes, log_weights = space.domain.nodes(panels[:-1], panels[1:], ORDER)
    return nodes.ravel(), log_weights.ravel()
