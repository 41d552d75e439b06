"""Type aliases shared by the package."""

from typing import Any

import numpy as np

Array = np.ndarray[Any, Any]
Seed = int | np.random.Generator | np.random.SeedSequence | np.random.RandomState | None
