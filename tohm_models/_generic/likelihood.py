"""The user's ``loglikeobs`` and ``simulate``, on the data or on a sample in their place."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from tohm_models._generic.inputs import GenericInputs
from tohm_models._inference.grid import product
from tohm_models._numerics.differences import Box, rough_unit
from tohm_models._numerics.newton_by_values import MAX_ITERATIONS, Maximum, maximize
from tohm_models._typing import Array

_PROBES = np.array([0, 0.23, 0.5, 0.81, 1])  # shares of a search, uneven so that no period hides in them


def probe_places(likelihood: "Likelihood") -> Array:
    """Return some values of the scanned parameters, from all over the search."""
    return product([low + (high - low) * _PROBES for low, high in likelihood.inputs.search.values()])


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
        self.n_samples = len(models)

    @cached_property
    def box(self) -> Box:
        """The bounds, with units that the likelihood shows: a start at zero, as a signal's, shows none."""
        inputs = self.inputs
        units = inputs.upper - inputs.lower
        everywhere = np.array([self.placed(inputs.start, place) for place in probe_places(self)])
        for j in inputs.fitted:
            points = everywhere if j in inputs.tested else inputs.start[None]
            units[j] = rough_unit(partial(self._change, points, j), abs(inputs.start[j]) or 1.0)
        return Box(inputs.lower, inputs.upper, units)

    def _change(self, points: Array, position: int, step: float) -> float:
        """Return the largest relative change that a step from the start, toward more room, makes."""
        inputs = self.inputs
        rooms = np.array([inputs.upper[position], inputs.lower[position]]) - inputs.start[position]
        room = rooms[np.abs(rooms).argmax()]
        moved = points.copy()
        moved[:, position] += np.copysign(min(step, abs(room) / 2), room)
        rows = self.rows(inputs.start)
        with np.errstate(all="ignore"):
            changes = [np.abs(self.rows(point) - rows).sum() for point in moved]
            return float(np.fmax.reduce(changes) / (np.abs(rows).sum() + rows.size))

    def of(self, samples: Sequence[Array] | Array) -> "Likelihood":
        """Return the likelihood of these samples."""
        original = self._models[0]
        models = [object.__new__(type(original)) for _ in samples]
        for model, sample in zip(models, samples, strict=True):
            vars(model).update(vars(original), endog=read_only(sample))
        likelihood = Likelihood(models, self.inputs, self.can_simulate)
        likelihood.box = self.box
        return likelihood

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
