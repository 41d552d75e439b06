"""The user's ``loglikeobs`` and ``simulate``, on the data or on a sample in their place."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tohm_models._generic.inputs import GenericInputs
from tohm_models._numerics.differences import Box
from tohm_models._numerics.newton_by_values import MAX_ITERATIONS, Maximum, maximize
from tohm_models._typing import Array


def read_only(values: Any) -> Array:
    """Return a copy that the user's code cannot change."""
    array = np.array(values, dtype=float, order="C")
    array.flags.writeable = False
    return array


class Likelihood:
    """The likelihood of one sample, or of several independent ones together."""

    def __init__(self, models: Sequence[Any], inputs: GenericInputs, can_simulate: bool) -> None:
        self._models = models
        self.inputs = inputs
        self.can_simulate = can_simulate
        self.box = Box(inputs.lower, inputs.upper)
        self.n_samples = len(models)

    def of(self, samples: Sequence[Array] | Array) -> "Likelihood":
        """Return the likelihood of these samples."""
        original = self._models[0]
        models = [object.__new__(type(original)) for _ in samples]
        for model, sample in zip(models, samples, strict=True):
            vars(model).update(vars(original), endog=read_only(sample))
        return Likelihood(models, self.inputs, self.can_simulate)

    def rows(self, params: Array) -> Array:
        """Return the log-likelihood of each row, as (samples, rows)."""
        with np.errstate(all="ignore"):
            return np.array([model.loglikeobs(params.copy()) for model in self._models], dtype=float)

    def total(self, params: Array) -> float:
        """Return the log-likelihood; minus infinity wherever it is not finite."""
        with np.errstate(all="ignore"):
            value = sum(float(np.add.reduce(model.loglikeobs(params.copy()))) for model in self._models)
        return value if -np.inf < value < np.inf else -np.inf

    def maximize(self, start: Array, free: Array, root: Array, maxiter: int = MAX_ITERATIONS) -> Maximum:
        """Fit the `free` parameters."""
        with np.errstate(all="ignore"):
            return maximize(self.total, start, free, self.box, root, maxiter)

    def placed(self, params: Array, place: Array) -> Array:
        """Return `params` with other values of the scanned parameters."""
        return np.concatenate([params[: self.inputs.scanned[0]], place])

    def simulate(self, params: Array, rng: np.random.Generator) -> Array:
        """Return a sample from the user's ``simulate``, checked."""
        model = self._models[0]
        sample = np.asarray(model.simulate(params.copy(), rng), dtype=float)
        if sample.shape != model.endog.shape:
            raise ValueError(
                f"simulate must return a new endog, of shape {model.endog.shape}, but gave {sample.shape}. "
                "Hold the number of rows fixed."
            )
        return sample
