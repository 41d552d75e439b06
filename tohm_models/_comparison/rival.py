"""What the tests need of two fits. `pairs.read_pair` builds a `Pair` from them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tohm_models._comparison.reading import Reading
from tohm_models._comparison.scales import Scale
from tohm_models._regression.covariance.sandwich import Sandwich
from tohm_models._typing import Array

_MOST_DRAWS = 200  # of a row, in search of a value that has a place on both scales


class RefittableModel:
    """A fit over the pair's rows and on the pair's scale, with any Jacobian included. It pickles.

    A sample holds a value for each row of the first model's regression, on the pair's scale.

    Parameters
    ----------
    reading : Reading
    rows : array
        The reading's row for each of the pair's.
    outcomes : array or None
        Where binomial rows are split, 1 for each row of successes and 0 for each of failures.
    y : array
        The response of the pair's rows, on its scale.
    order : array
        The place in a sample of each row of the regression.
    ranks : array
        The order in which the places of a sample are drawn.
    scale, rival_scale : Scale
    """

    def __init__(
        self,
        reading: Reading,
        rows: Array,
        outcomes: Array | None,
        y: Array,
        order: Array,
        ranks: Array,
        scale: Scale,
        rival_scale: Scale,
    ) -> None:
        regression = reading.regression
        self.title = reading.title
        self.response = reading.response
        self.cov_type = reading.cov_type
        self.parameters = regression.parameters  # with any dispersion, and any break's place
        self.hessian = regression.hessian  # of the total, in the regular parameters
        self._regression = regression
        self._order = order
        self._rows = np.argsort(ranks[order])
        self._scale = scale
        self._curve = rival_scale if scale.is_linear else scale
        own = reading.starts[rows]
        if outcomes is None:
            logs, scores = (part[own] for part in regression.terms(regression.y))
        else:
            both = [regression.terms(np.full(len(regression.y), outcome)) for outcome in (0.0, 1.0)]
            logs, scores = (np.array(parts)[outcomes, own] for parts in zip(*both, strict=True))
        self.logs = logs + scale.log_jacobian(y)  # of one observation in each row
        self.scores = scores  # as (rows, regular parameters): not a jump's place, nor one on a bound

    def draw(self, rng: np.random.Generator) -> Array:
        """Return a sample, given that both responses exist, as they must for the fits to be compared."""
        values = self._scale.invert(self._regression.draw(rng, self._rows))
        for _ in range(_MOST_DRAWS):
            outside = ~np.isfinite(self._curve.apply(values))
            if not outside.any():
                break
            values[outside] = self._scale.invert(self._regression.draw(rng, self._rows))[outside]
        sample = np.empty(len(values))
        sample[self._order[self._rows]] = values
        return sample

    def allows(self, sample: Array) -> bool:
        """Tell whether the model gives a sample a positive likelihood."""
        if np.isnan(sample).any():
            return True  # the draw failed, which is not this model's fault; `loglike` says so
        values = self._scale.apply(sample)
        return bool(np.isfinite(values).all()) and self._regression.allows(values)

    def loglike(self, sample: Array) -> float:
        """Refit to a sample, and return the total log-likelihood. A failure raises RuntimeError."""
        values = self._scale.apply(sample[self._order])
        if not np.isfinite(values).all():
            raise RuntimeError("The sample has no place on the model's scale.")
        return self._regression.loglike(values) + float(self._scale.log_jacobian(sample).sum())


@dataclass(frozen=True)
class Pair:
    """Two rivals over the same rows. A grouped binomial row is split into its successes and its failures."""

    first: RefittableModel
    second: RefittableModel
    counts: Array  # the observations that each row stands for, all positive
    labels: pd.Index  # of the rows; the two parts of a split row share theirs
    notes: tuple[str, ...] = ()  # for the summary
    nested_on_boundary: int | None = None  # the smaller model: 0 for the first, 1 for the second
    dependence: Sandwich | None = None  # it gathers the rows' totals: counts times one observation's value
