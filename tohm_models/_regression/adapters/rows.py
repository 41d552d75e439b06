"""Models of independent rows, each of which depends on the parameters through a few predictors."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from tohm_models._numerics.arrays import transpose
from tohm_models._regression.adapters.base import Adapter, Derivatives
from tohm_models._regression.adapters.expansion import Expansion
from tohm_models._typing import Array

_SAMPLES = 20  # over which each row's information is averaged
_STEP = 1e-3  # in a predictor; the derivatives are good to about 1e-7


@dataclass(frozen=True, kw_only=True)
class RowAdapter(Adapter):
    """The first predictor is that of the regressors. The others are linear in the extra parameters."""

    @abstractmethod
    def log_density(self, *predictors: Array) -> Array:
        """Return each row's log-likelihood."""

    @cached_property
    def side_designs(self) -> list[Array]:
        """For each further predictor, its design over all the extra parameters."""
        return []

    def predictors(self, design: Array, params: Array) -> list[Array]:
        """Return each predictor at each row."""
        extra = self.split(params)[1]
        return [self.linear(design, params), *(extra @ side for side in self.side_designs)]

    def row_derivatives(self, predictors: list[Array]) -> Derivatives:
        """Return each row's log-likelihood, and its derivatives in the predictors, which come first."""

        def moved(step: float, *which: int) -> Array:
            return self.log_density(*(at + step if j in which else at for j, at in enumerate(predictors)))

        count = len(predictors)
        centre = self.log_density(*predictors)
        first = np.empty((count, *centre.shape))
        second = np.empty((count, *first.shape))
        for j in range(count):
            above = moved(_STEP, j)
            below = moved(-_STEP, j)
            first[j] = (above - below) / (2 * _STEP)
            second[j, j] = (above + below - 2 * centre) / _STEP**2
        for i, j in combinations(range(count), 2):
            diagonal = (moved(_STEP, i, j) + moved(-_STEP, i, j) - 2 * centre) / _STEP**2
            second[i, j] = second[j, i] = (diagonal - second[i, i] - second[j, j]) / 2
        return centre, first, second

    def loglikeobs(self, design: Array, params: Array) -> Array:
        """Return each row's log-likelihood."""
        return self.log_density(*self.predictors(design, params))

    def score_obs(self, design: Array, params: Array) -> Array:
        """Return each row's gradient, as (rows, parameters)."""
        return self._chain(design, self.row_derivatives(self.predictors(design, params))[1]).T

    def score_rows(self, design: Array, params: Array, columns: Array) -> tuple[Array, Array]:
        """Return each row's part in the score of some columns, and in that of the parameters."""
        first = self.row_derivatives(self.predictors(design, params))[1]
        return columns * first[0], self._chain(design, first)

    def remainder(self, design: Array, params: Array, shift: Array) -> Array:
        """Return what `expand` misses in each row's term, when its predictor is shifted."""
        linear, *sides = self.predictors(design, params)
        terms, first, second = self.row_derivatives([linear, *sides])
        return (
            self.log_density(linear + shift, *sides) - terms - shift * (first[0] + shift * second[0, 0] / 2)
        )

    def derivatives(self, designs: Array, params: Array) -> Derivatives:
        """Apply the chain rule to the rows' derivatives."""
        terms, first, second = self.row_derivatives(self.predictors(designs, params))
        return terms.sum(axis=-1), self._chain(designs, first).sum(axis=-1), self._hessian(designs, second)

    def expand(self, design: Array, params: Array) -> Expansion:
        """Return the score and the observed information of any further regressor."""
        _, first, second = self.row_derivatives(self.predictors(design, params))
        return self._expansion(design, first[0], second)

    def bread(self, design: Array, params: Array) -> Expansion:
        """Use the expected information: the observed one shrinks large residuals, and so the variance."""
        predictors = self.predictors(design, params)
        rng = np.random.default_rng(0)  # so that this is a function of the data alone
        samples = (replace(self, y=self.simulate(design, params, rng)) for _ in range(_SAMPLES))
        second = sum(sample.row_derivatives(predictors)[2] for sample in samples) / _SAMPLES
        return self._expansion(design, self.row_derivatives(predictors)[1][0], np.asarray(second))

    def outer_products(self, design: Array, params: Array) -> Expansion:
        """Return the same with the information estimated by the squared scores."""
        first = self.row_derivatives(self.predictors(design, params))[1]
        return self._expansion(design, first[0], -first[:, None] * first)

    def _expansion(self, design: Array, residuals: Array, second: Array) -> Expansion:
        cross = -self._chain(design, second[0]).T
        information = -self._hessian(design, second)
        return Expansion(residuals, -second[0, 0], cross, information)

    def _chain(self, design: Array, slopes: Array) -> Array:
        """Turn derivatives in the predictors into derivatives in the parameters, row by row."""
        own = design * slopes[0][..., None, :]
        sides = [side * slopes[j + 1][..., None, :] for j, side in enumerate(self.side_designs)]
        return np.concatenate([own, sum(sides)], axis=-2) if sides else own

    def _hessian(self, design: Array, second: Array) -> Array:
        own = design @ transpose(self._chain(design, second[0]))
        sides = [
            side @ transpose(self._chain(design, second[j + 1])) for j, side in enumerate(self.side_designs)
        ]
        return np.concatenate([own, sum(sides)], axis=-2) if sides else own
