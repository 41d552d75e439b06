"""Type aliases shared by the package."""

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:
    Axes = Any  # matplotlib is optional

Array = np.ndarray[Any, Any]
Seed = int | np.random.Generator | np.random.SeedSequence | np.random.RandomState | None
