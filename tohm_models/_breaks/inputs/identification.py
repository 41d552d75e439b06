"""Whether absorbed effects leave a break anything to explain."""

import numpy as np

from tohm_models._breaks.inputs import absorbed
from tohm_models._breaks.inputs.read import BreakInputs
from tohm_models._breaks.inputs.search import Search
from tohm_models._regression.data import RegressionData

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
