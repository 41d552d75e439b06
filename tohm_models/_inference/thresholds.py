"""The law of the likelihood ratio at the true place of a jump, which gives its interval."""

import numpy as np

MOST_FAILED = 0.05  # the share of samples whose fits may fail without a warning


def hansen_cutoff(alpha: float) -> float:
    """Return the upper `alpha` quantile: that of the peak of a two-sided random walk (Hansen, 2000)."""
    return float(-2 * np.log1p(-np.sqrt(1 - alpha)))
