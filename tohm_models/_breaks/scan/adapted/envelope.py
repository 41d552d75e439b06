"""The drop in an objective at every split, from a bounded number of fits.

One split's coefficients, held fixed, give a running total at all the others, which no fit there falls
below. So the best of these totals is a lower bound, and the splits at which it is highest are fitted next.
"""

from collections.abc import Callable

import numpy as np

from tohm_models._numerics.arrays import spread_indices
from tohm_models._typing import Array

_ALL_FITTED = 2**17  # splits times rows
_FIRST_FITS = 48
_BEST = 16  # of the splits, and of those in the search, that must end up fitted
_NEAR_TOP = 20.0  # chi-squares; these splits decide the break's interval
_NEAR_ROUNDS = 2  # that spread further fits among them
_MOST_ROUNDS = 12

# Some splits, by position -> their drops, NaN where a fit fails, and the bound that they give at all splits
Fit = Callable[[Array], tuple[Array, Array]]


def envelope(fit: Fit, searched: Array, rows: int, unit: float = 1.0) -> Array:
    """Return the drops: exact among few splits and at the top, and elsewhere a little low.

    `unit` is the drop that counts as a chi-square of one.
    """
    count = len(searched)
    if count * rows <= _ALL_FITTED or count <= _FIRST_FITS:
        return fit(np.arange(count))[0]
    drops = np.full(count, -np.inf)
    is_fitted = np.zeros(count, dtype=bool)
    # The fit changes fastest where one side is short.
    ends = np.geomspace(1, count / _FIRST_FITS, 6).astype(int) - 1
    places = np.union1d(spread_indices(count, _FIRST_FITS), np.append(ends, count - 1 - ends))
    for turn in range(_MOST_ROUNDS):
        exact, bound = fit(places)
        drops = np.where(is_fitted, drops, np.fmax(drops, bound))
        drops[places], is_fitted[places] = exact, True
        order = np.argsort(-drops, kind="stable")
        best = np.union1d(order[:_BEST], order[searched[order]][:_BEST])
        near = np.flatnonzero(~is_fitted & (drops > drops[best].min() - _NEAR_TOP * unit))
        if turn < _NEAR_ROUNDS and len(near):
            best = np.union1d(best, near[spread_indices(len(near), _FIRST_FITS)])
        if not len(places := best[~is_fitted[best]]):
            break
    return drops
