"""The null model of each adapter."""

from tohm_models._regression.adapters.base import Adapter
from tohm_models._regression.adapters.cox import FollowUp
from tohm_models._regression.adapters.estimating import Marginal, Quantile, Robust
from tohm_models._regression.data import RegressionData
from tohm_models._regression.null_model.adapted import AdaptedNull
from tohm_models._regression.null_model.estimating import MarginalNull, QuantileNull, RobustNull
from tohm_models._regression.null_model.follow_up import FollowUpNull

_NULLS: dict[type[Adapter], type[AdaptedNull]] = {
    Quantile: QuantileNull,
    Robust: RobustNull,
    Marginal: MarginalNull,
    FollowUp: FollowUpNull,
}


def wrapped_null(data: RegressionData) -> AdaptedNull:
    """Return the null model of rows that have an adapter."""
    assert data.adapter is not None
    return _NULLS.get(type(data.adapter), AdaptedNull)(data)
