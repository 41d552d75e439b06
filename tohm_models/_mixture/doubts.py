"""The usual doubts about a bump."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from tohm_models._base.sensitivity import AS_FITTED, Doubts, Variant
from tohm_models._checks import Unsupported
from tohm_models._mixture.data.inputs import MixtureInputs
from tohm_models._mixture.data.template_noise import is_noisy
from tohm_models.densities import (
    Bernstein,
    CutoffPowerLaw,
    Density,
    Exponential,
    ExpPolynomial,
    PowerLaw,
    Sum,
)

_WIDER = 1.5
_Change = Callable[[MixtureInputs], Density]


def mixture_doubts(model: Any) -> Doubts:
    """Return the variants of a bump search, in one channel or in several."""
    return {
        AS_FITTED: partial(Variant, model),
        "flexible background": partial(_vary, model, 0, _more_flexible),
        "wider signal": partial(_vary, model, 1, partial(_scaled, _WIDER)),
        "narrower signal": partial(_vary, model, 1, partial(_scaled, 1 / _WIDER)),
    }


def _vary(model: Any, role: int, change: _Change) -> Variant:
    if channels := getattr(model, "_channels", None):
        variants = {name: _vary(channel, role, change) for name, channel in channels.items()}
        state = model._state() | {"channels": {name: one.model for name, one in variants.items()}}
        return Variant(
            model._from_state(state), "; ".join(f"{name}: {one.change}" for name, one in variants.items())
        )
    densities = list(model._problem.inputs.densities)
    densities[role] = change(model._problem.inputs)
    return Variant(
        model._replace(densities=tuple(densities)), f"{('background', 'signal')[role]}={densities[role]!r}"
    )


def _more_flexible(inputs: MixtureInputs) -> Density:
    """Return a background with one more parameter, of which the model's is a special case."""
    background = inputs.densities[0]
    is_bounded = np.isfinite(inputs.domain.high - inputs.domain.low)
    if isinstance(background, (ExpPolynomial, Bernstein)):
        return type(background)(background.degree + 1)
    if isinstance(background, Exponential) and is_bounded:
        return ExpPolynomial(2)
    if isinstance(background, PowerLaw):
        return CutoffPowerLaw()
    if not is_bounded or is_noisy(background):
        raise Unsupported("This background has no standard extension here. Try one of your own.")
    return Sum(background, ExpPolynomial(0))


def _scaled(factor: float, inputs: MixtureInputs) -> Density:
    signal = inputs.densities[1]
    settings = signal._state()
    widths = {
        name: float(f"{factor * settings[name]:.3g}") for name in ("width", "rel_width") if settings.get(name)
    }
    if not widths:
        raise Unsupported("The signal has no fixed width to change.")
    return signal._from_state(settings | widths)
