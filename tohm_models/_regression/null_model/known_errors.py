"""Least squares on measurements whose standard errors are known."""

import numpy as np

from tohm_models._regression.null_model.base import Dispersion, Estimates
from tohm_models._regression.null_model.family import LeastSquaresNull
from tohm_models._typing import Array


class KnownErrorsNull(LeastSquaresNull):
    """The weights are one over the variances, so the scale is one."""

    def _scale_at(self, linear: Array, dispersion: Dispersion) -> float:
        return 1.0

    def events(self, estimate: Estimates) -> Array | None:
        """Return none: the rows are no counts."""
        return None

    def has_residuals(self) -> bool:
        """Tell whether the residuals are more than rounding."""
        return bool(
            np.linalg.norm(self.fit.residuals) > 1e-13 * np.linalg.norm(self.fit.sqrt_weights * self.data.y)
        )
