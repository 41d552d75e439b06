"""Whether the effects and the break variable leave a break anything to explain."""

import numpy as np

from tohm_models._breaks.inputs import absorbed
from tohm_models._breaks.inputs.read import BreakInputs
from tohm_models._breaks.inputs.search import Search
from tohm_models._checks import Unsupported
from tohm_models._regression.adapters.cox import FollowUp
from tohm_models._regression.data import RegressionData
from tohm_models._typing import Array

_SAME = 1e-12  # one less a squared correlation
_LEAST_WITHIN = 1e-9  # of a column's length; less than this beside the effects is rounding


def check_effects(inputs: BreakInputs, search: Search, data: RegressionData, n_params: int) -> None:
    """Refuse effects that leave no degrees of freedom, or that hold the break wherever it is."""
    names = " and ".join(repr(factor.name) for factor in inputs.absorb)
    if len(inputs.y) <= n_params:
        raise ValueError(
            f"Too few rows: {len(inputs.y)} are usable, and with the effects of {names} this model has "
            f"{n_params} parameters. Give more rows a unit, or absorb less."
        )
    effects = data.effects
    assert effects is not None
    thetas = np.linspace(search.low, search.high, 3)
    is_lost = np.ones(inputs.kind.size, dtype=bool)
    is_seen = np.zeros_like(is_lost)
    for theta in thetas[[1, 0, 2]]:
        columns = inputs.kind.columns(inputs.exog, inputs.x, theta).T * effects.root
        lengths = np.linalg.norm(columns, axis=1)
        is_seen |= lengths > 0
        is_lost &= np.linalg.norm(effects.remove(columns), axis=1) <= _LEAST_WITHIN * lengths
        if not is_lost.any():
            return
    if not (is_lost & is_seen).any() or not any(absorbed.holds(one, inputs.x) for one in inputs.absorb):
        return
    cause = f"The effects of {names} absorb break_var ({inputs.axis.name!r})"
    if not inputs.kind.switching:
        raise ValueError(
            f"{cause}, and so any {inputs.kind.noun} in it. Leave those effects out, or use "
            "kind='regime' for a change in the coefficient of a regressor."
        )
    name = inputs.exog_names[inputs.kind.switching[int((is_lost & is_seen).argmax())]]
    raise ValueError(
        f"{cause}, and so any change in the switching regressor {name!r}. Name in switching= only "
        "regressors that vary beside the effects."
    )


def check_not_response(inputs: BreakInputs) -> None:
    """Refuse a break variable that is the response, which sorts the rows by their own errors."""
    if isinstance(inputs.adapter, FollowUp):  # it divides the follow-up, and not the rows
        return
    x, y = inputs.x, inputs.y * inputs.trials
    is_cox = inputs.adapter is not None and inputs.adapter.is_log_hazard
    if is_cox:  # where times have no trend without noise, any function of them is the response
        steps = np.diff(x[np.lexsort([x, y])])
        is_response = len(np.unique(y + 1j * x)) == len(np.unique(y)) and (
            steps.min() >= 0 or steps.max() <= 0
        )
    else:
        pairs = [(x, y)] * (inputs.x_column is None)  # a regressor that is the response fits it perfectly
        pairs += [(np.log(a), b) for a, b in ((x, y), (y, x)) if a.min() > 0]
        is_series = inputs.x_source == "index" or np.ptp(np.diff(x)) == 0  # an exact trend in time
        is_response = any(_is_line(a, b) for a, b in pairs) and not is_series
    if is_response:
        remedy = "To let an effect change during follow-up, give the time itself, with kind='regime'."
        raise Unsupported(
            f"break_var ({inputs.axis.name!r}) is the response {inputs.endog_name!r}, or is made from it, so "
            f"any break in it only sorts the rows by their outcome. {remedy if is_cox else 'Use its lag.'}"
        )


def _is_line(first: Array, second: Array) -> bool:
    return bool(np.ptp(first) and np.ptp(second) and 1 - np.corrcoef(first, second)[0, 1] ** 2 < _SAME)
