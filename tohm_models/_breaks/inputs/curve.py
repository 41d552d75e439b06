"""The smooth curve that a break is doubted against."""

import numpy as np
from scipy import linalg

from tohm_models._typing import Array

_HIGHEST = 6
_NEW = 1e-7  # of a power's length


def curve_columns(exog: Array, x: Array, has_own_level: bool) -> dict[int, Array]:
    """Return the powers of x that the regressors lack, up to the first that bends, by their degrees."""
    standard = (x - x.mean()) / x.std()
    known = np.column_stack([exog / np.linalg.norm(exog, axis=0), *[np.ones(len(x))] * has_own_level])
    basis = linalg.orth(known) if known.size else known
    added = {}
    for degree in range(_HIGHEST + 1):
        power = standard**degree
        left = power - basis @ (power @ basis)
        if np.linalg.norm(left) > _NEW * np.linalg.norm(power):
            added[degree] = power
            basis = np.column_stack([basis, left / np.linalg.norm(left)])
            if degree > 1:
                break
    return added
