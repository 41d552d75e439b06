"""A shape given as a histogram."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tohm_models._data.histograms import read_histogram
from tohm_models._numerics.quadrature import Domain
from tohm_models._typing import Array
from tohm_models.densities._base import Density


class Template(Density, stored_as="Template"):
    """A fixed shape that is flat within each bin, such as a simulated background.

    Parameters
    ----------
    heights : array_like or histogram
        The content of each bin, as a count or a yield: not divided by the bin's width. The
        total does not matter. An object of hist, boost-histogram or uproot brings its own edges
        and variances.
    edges : array_like, optional
        The bins' edges, one more than there are bins.
    variances : array_like or 0, optional
        Each bin's sum of squared weights: the heights themselves, for unweighted simulation. The
        template then carries its own noise (Barlow and Beeston), and can only be the background of
        `BumpMixture.from_histogram`. With none, or with 0, the heights are taken as exact.

    Examples
    --------
    >>> from tohm_models.densities import Template
    >>> Template([90, 60, 40], [0, 1, 2, 3], variances=[90, 60, 40])
    Template(variances=...)
    """

    _has_mass = True

    def __init__(self, heights: Any, edges: ArrayLike | None = None, *, variances: Any = None) -> None:
        bins = read_histogram("heights", heights, edges, variances, observed=False)
        self._heights = bins.contents
        self._edges = bins.edges
        self._variances = bins.variances

    def __repr__(self) -> str:
        return f"{type(self).__name__}({'' if self._variances is None else 'variances=...'})"

    def _state(self) -> dict[str, Any]:
        noise = {} if self._variances is None else {"variances": self._variances}
        return {"heights": self._heights, "edges": self._edges, **noise}

    def _log_kernel(self, y: Array, params: Array, domain: Domain) -> Array:
        levels = np.log(np.concatenate([[0], self._heights / np.diff(self._edges), [0]]))
        bins = np.searchsorted(self._edges, y, side="right")
        # The last bin holds its upper edge too.
        top = min(self._edges[-1], domain.high)
        bins = np.where(y == top, np.searchsorted(self._edges, top), bins)
        return np.tile(levels[bins], (len(params), 1))

    def _log_mass(self, edges: Array, params: Array, domain: Domain) -> Array:
        # Summing pieces, unlike differencing a running total, keeps the tiny bins of a steep spectrum.
        edges = np.clip(edges, self._edges[0], self._edges[-1])
        cuts = np.union1d(edges, np.clip(self._edges, edges[0], edges[-1]))
        own = np.searchsorted(self._edges, cuts[:-1], side="right") - 1
        pieces = self._heights[own] * np.diff(cuts) / np.diff(self._edges)[own]
        asked = np.searchsorted(edges, cuts[:-1], side="right") - 1
        masses = np.bincount(asked, pieces, len(edges) - 1)
        return np.tile(np.log(masses), (len(params), 1))

    def _knots(self) -> Array:
        return self._edges


def is_noisy(part: Any) -> bool:
    """Tell whether a density is a template with variances, or is built from one."""
    if isinstance(part, Template):
        return part._variances is not None
    if isinstance(part, Density):
        return is_noisy(list(vars(part).values()))
    return isinstance(part, (list, tuple)) and any(map(is_noisy, part))
