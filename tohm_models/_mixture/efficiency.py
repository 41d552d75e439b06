"""How much of a signal the likelihood sees, where ranges are left out or bins count unequally."""

from dataclasses import replace

import numpy as np

from tohm_models._mixture.data.inputs import MixtureInputs
from tohm_models._mixture.data.spectrum import Space
from tohm_models._mixture.likelihood.normalized import Normalized, find_panels
from tohm_models._numerics.arrays import blocks, log_sum_exp
from tohm_models._typing import Array
from tohm_models.densities import Density


def unselected(space: Space) -> Space:
    """Return the space's parts as bins in which every event counts once."""
    return replace(space, bins=space.parts[0], gaps=(), acceptance=None, pooled=None)


def is_selective(space: Space) -> bool:
    """Tell whether some events count for more than others, or not at all."""
    return space.parts[1] is not None


class Visibility:
    """The effective counts from one event of a signal; `panels` resolve it over the `unselected` space."""

    def __init__(self, signal: Density, space: Space, panels: Array) -> None:
        self._log_acceptance = space.parts[1]
        self._family = Normalized(signal, unselected(space), panels) if is_selective(space) else None

    def log_counts(self, params: Array) -> Array:
        """Return their log for each row of the signal's parameters."""
        if self._family is None or self._log_acceptance is None or not len(params):
            return np.zeros(len(params))
        parts = np.arange(len(self._log_acceptance))
        seen = [
            log_sum_exp(self._family.log_prob(parts, params[rows]) + self._log_acceptance)
            for rows in blocks(len(params), self._family.cost)
        ]
        return np.concatenate(seen)


def counts_per_yield(inputs: MixtureInputs, places: Array, quantiles: Array) -> Array:
    """Return the effective counts from one signal event in the whole support, at each place."""
    if inputs.acceptance is None and not inputs.gaps:
        return np.ones(len(places))
    signal = inputs.densities[1]
    panels = inputs.domain.edges(np.append([] if inputs.edges is None else inputs.edges, inputs.gaps))
    space = Space(inputs.domain, inputs.edges, panels, quantiles, inputs.gaps, inputs.acceptance)
    panels = find_panels(signal, unselected(space), places, "signal")
    return np.exp(Visibility(signal, space, panels).log_counts(places))
