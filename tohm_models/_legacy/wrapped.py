"""Open a `BreakpointModel` of release 0.2, which had inputs and a fit of its own kinds."""

from typing import Any

import numpy as np

from tohm_models._breaks.fit.fit import BreakFit
from tohm_models._breaks.inputs.read import BreakInputs
from tohm_models._breaks.wrapped.inputs import with_adapter
from tohm_models._stored import Stored


class _WrappedInputs(Stored, stored_as="wrapped_inputs"):
    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> BreakInputs:
        return with_adapter(state.pop("breaks"), **state)


class _WrappedFit(Stored, stored_as="wrapped_fit"):
    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> BreakFit:
        del state["theta"], state["estimates"]  # both follow from the parameters
        profile = zip(
            ("profile_thetas", "profile_statistics", "profile_ends"), state.pop("profile"), strict=True
        )
        absent = {"deviance": np.nan, "rsquared": None, "rsquared_adj": None, "baselines": None}
        return BreakFit._from_state(state | dict(profile) | absent)
