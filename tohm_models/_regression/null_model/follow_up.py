"""Cox's model, whose coefficients may change during follow-up."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tohm_models._regression.adapters.cox import FollowUp
from tohm_models._regression.covariance.sandwich import Sandwich
from tohm_models._regression.null_model.adapted import AdaptedNull
from tohm_models._regression.null_model.base import Estimates
from tohm_models._typing import Array


@dataclass(frozen=True, kw_only=True)
class _SplitEstimates(Estimates):
    model: AdaptedNull  # of the split rows


class FollowUpNull(AdaptedNull):
    """A scan sums over events. Only the fit that is reported splits the rows."""

    adapter: FollowUp
    default_subtest = "score"

    @cached_property
    def event_terms(self) -> tuple[Array, Array, Array]:
        """Each event's log-likelihood, Schoenfeld's residual and information, in the order of time."""
        return self.adapter.event_terms(self.basis, self.maximum.x)

    def fit_at(self, design: Array, thetas: Array, searched: int = 0) -> Estimates:
        """Split the follow-up at the break."""
        adapter, rows, columns = self.adapter.split_at(design, self.data.design.shape[1], thetas[0])
        model = AdaptedNull(replace(self.data.take(rows), design=columns, y=adapter.y, adapter=adapter))
        fit = model.estimate
        return _SplitEstimates(
            design=design,
            coefficients=fit.coefficients,
            extra=fit.extra,
            linear=design @ fit.coefficients + self.adapter.offset,
            deviance=fit.deviance,
            df_resid=len(design) - design.shape[1],
            model=model,
        )

    def covariance_root(self, estimate: Estimates, jacobian: Array, sandwich: Sandwich | None) -> Array:
        """Return that of the split rows."""
        assert isinstance(estimate, _SplitEstimates) and sandwich is None
        return estimate.model.covariance_root(estimate.model.estimate, estimate.model.data.design, None)

    def separated_rows(self, estimate: Estimates) -> Array | None:
        """Mark all rows, if some coefficient of the split rows is infinite."""
        if not isinstance(estimate, _SplitEstimates):
            return super().separated_rows(estimate)
        is_separated = estimate.model.separated_rows(estimate.model.estimate) is not None
        return np.ones(len(estimate.design), dtype=bool) if is_separated else None
