"""Binary, ordered and beta responses."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats
from statsmodels.discrete.discrete_model import Logit, Probit
from statsmodels.genmod import families
from statsmodels.genmod.families import links
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel

from tohm_models._numerics.arrays import TINY
from tohm_models._regression.adapters.base import Derivatives, least_squares, unit_columns
from tohm_models._regression.adapters.expansion import Expansion
from tohm_models._regression.adapters.rows import RowAdapter
from tohm_models._regression.family import Family
from tohm_models._typing import Array

_SLOPE_STEP = 1e-5
_EDGE = 1e-15  # a simulated share stays this far from 0 and 1


def _binary_skewness(chance: Array) -> Array:
    return (1 - 2 * chance) / np.sqrt(np.maximum(chance * (1 - chance), TINY))


@dataclass(frozen=True, kw_only=True)
class Binary(RowAdapter, stored_as="binary_adapter"):
    """A logit or a probit."""

    probit: bool

    @property
    def title(self) -> str:
        """The name of statsmodels' class."""
        return "Probit" if self.probit else "Logit"

    @property
    def family(self) -> Family:
        """The binomial, with this link."""
        return Family.of(families.Binomial(links.Probit() if self.probit else links.Logit()))

    @property
    def is_glm(self) -> bool:
        """A probit's observed information is not the GLM's expected one."""
        return not self.probit

    def _log_chance(self, linear: Array) -> Array:
        if self.probit:
            return special.log_ndtr(linear)
        return np.minimum(linear, 0) - np.log1p(np.exp(-np.abs(linear)))

    def log_density(self, *predictors: Array) -> Array:
        """Return each row's log-likelihood."""
        return self._log_chance((2 * self.y - 1) * predictors[0])

    def row_derivatives(self, predictors: list[Array]) -> Derivatives:
        """Return each row's log-likelihood, with its exact derivatives."""
        sign = 2 * self.y - 1
        margin = sign * predictors[0]
        terms = self._log_chance(margin)
        if self.probit:
            slope = np.exp(-(margin**2) / 2 - terms) / np.sqrt(2 * np.pi)
            curvature = -slope * (slope + margin)
        else:
            slope = -np.expm1(terms)
            curvature = slope * (slope - 1)
        return terms, (sign * slope)[None], curvature[None, None]

    def skewness(self, design: Array, params: Array) -> Array:
        """Return that of each outcome."""
        return _binary_skewness(np.exp(self._log_chance(self.linear(design, params))))

    def simulate(self, design: Array, params: Array, rng: np.random.Generator) -> Array:
        """Return new outcomes."""
        return 1.0 * (rng.random(len(self.y)) < np.exp(self._log_chance(self.linear(design, params))))

    def rebuild(self, endog: pd.Series, exog: pd.DataFrame) -> Any:
        """Return statsmodels' model."""
        options = {"offset": self.offset} if self.offset.any() else {}
        return (Probit if self.probit else Logit)(endog, exog, **options)


@dataclass(frozen=True, kw_only=True)
class Ordered(RowAdapter, stored_as="ordered_adapter"):
    """Levels numbered from zero. The extra parameters are the thresholds between them."""

    distribution: str  # of the latent error, in scipy.stats

    cost = 600.0
    has_own_level = True
    response_label = "latent response"
    has_mean = False

    @property
    def title(self) -> str:
        """The name of statsmodels' class."""
        return f"OrderedModel ({self.distribution})"

    @property
    def _law(self) -> Any:
        return getattr(stats, self.distribution)

    @cached_property
    def side_designs(self) -> list[Array]:
        """Pick out the threshold below each row, and the one above."""
        thresholds = np.arange(len(self.extra_names))[:, None]
        return [1.0 * (thresholds == self.y - 1), 1.0 * (thresholds == self.y)]

    def _mass(self, low: Array, high: Array) -> Array:
        low = np.where(self.y == 0, -np.inf, low)
        high = np.where(self.y == len(self.extra_names), np.inf, high)
        law = self._law
        return np.where(low > 0, law.sf(low) - law.sf(high), law.cdf(high) - law.cdf(low))

    def log_density(self, *predictors: Array) -> Array:
        """Return each row's log-likelihood."""
        linear, below, above = predictors
        return np.log(self._mass(below - linear, above - linear))

    def _density(self, at: Array) -> tuple[Array, Array]:
        """Return the latent density and its slope."""
        if self.distribution == "norm":
            density = np.exp(-(at**2) / 2) / np.sqrt(2 * np.pi)
            return density, -at * density
        above, below = self._law.pdf([at + _SLOPE_STEP, at - _SLOPE_STEP])
        return (above + below) / 2, (above - below) / (2 * _SLOPE_STEP)

    def row_derivatives(self, predictors: list[Array]) -> Derivatives:
        """Return exact derivatives, since a step could carry a threshold past its neighbour."""
        linear, below, above = predictors
        mass = self._mass(below - linear, above - linear)
        low, low_slope = np.array(self._density(below - linear)) * (self.y > 0) / -mass
        high, high_slope = np.array(self._density(above - linear)) * (self.y < len(self.extra_names)) / mass
        first = np.array([-low - high, low, high])
        zero = np.zeros_like(mass)
        bends = [
            [low_slope + high_slope, -low_slope, -high_slope],
            [-low_slope, low_slope, zero],
            [-high_slope, zero, high_slope],
        ]
        return np.log(mass), first, np.array(bends) - first[:, None] * first

    def skewness(self, design: Array, params: Array) -> Array:
        """Return that of each row's most even division into low and high levels."""
        chances = self._law.cdf(self.split(params)[1][:, None] - self.linear(design, params))
        return np.abs(_binary_skewness(chances)).min(axis=0)

    def simulate(self, design: Array, params: Array, rng: np.random.Generator) -> Array:
        """Return new levels."""
        latent = self.linear(design, params) + self._law.rvs(size=len(self.y), random_state=rng)
        return 1.0 * np.searchsorted(self.split(params)[1], latent)

    @property
    def own_predictions(self) -> dict[str | None, Callable[[Any], Any]]:
        """The predictor; by default statsmodels gives `level_chances`."""
        return {"linpred": np.positive}

    def level_chances(self, linear: Array, reported: Array) -> Array:
        """Return each level's probability, as (rows, levels)."""
        return np.diff(self._law.cdf(self.unreport(reported) - linear[:, None]), axis=1, prepend=0, append=1)

    def with_sample(self, sample: Array) -> "Ordered":
        """Leave out the levels that a sample lacks, as statsmodels would."""
        levels, codes = np.unique(sample, return_inverse=True)
        names = self.extra_names[: len(levels) - 1]
        return Ordered(y=1.0 * codes, offset=self.offset, extra_names=names, distribution=self.distribution)

    def start(self, design: Array) -> Array:
        """Put the thresholds at the levels' shares."""
        shares = np.bincount(self.y.astype(int)).cumsum()[:-1] / len(self.y)
        return np.append(np.zeros(len(design)), self._law.ppf(shares) + self.offset.mean())

    def report(self, extra: Array) -> Array:
        """Give the first threshold, then the logs of the steps, as statsmodels does."""
        return np.append(extra[0], np.log(np.diff(extra)))

    def unreport(self, extra: Array) -> Array:
        """Invert `report`."""
        return np.append(extra[0], np.exp(extra[1:])).cumsum()

    def rebuild(self, endog: pd.Series, exog: pd.DataFrame) -> Any:
        """Return statsmodels' model, of the levels' numbers."""
        offset = self.offset if self.offset.any() else None
        return OrderedModel(endog.astype(int), exog, offset=offset, distr=self._law)


@dataclass(frozen=True, kw_only=True)
class Beta(RowAdapter, stored_as="beta_adapter"):
    """Shares between zero and one. The extra parameters are the coefficients of the precision."""

    precision_design: Array
    link: str  # in statsmodels' links
    precision_link: str

    cost = 1200.0

    @property
    def title(self) -> str:
        """The name of statsmodels' class."""
        return "BetaModel"

    @cached_property
    def side_designs(self) -> list[Array]:
        """The design of the precision, standardised."""
        return [self._precision[0]]

    @cached_property
    def _precision(self) -> tuple[Array, Array]:
        return unit_columns(self.precision_design)

    def report(self, extra: Array) -> Array:
        """Give the coefficients of the precision's own regressors."""
        return self._precision[1] @ extra

    def unreport(self, extra: Array) -> Array:
        """Invert `report`."""
        return np.linalg.solve(self._precision[1], extra)

    @property
    def family(self) -> Family:
        """That of a share, with this link."""
        return Family.of(families.Binomial(self._links[0], check_link=False))

    @property
    def side_options(self) -> dict[str, tuple[str, ...]]:
        """The regressors of the precision."""
        names = tuple(name.removeprefix("precision-") for name in self.extra_names)
        return {} if names == ("precision",) else {"exog_precision": names}

    @property
    def _links(self) -> tuple[Any, Any]:
        return getattr(links, self.link)(), getattr(links, self.precision_link)()

    def _shapes(self, linear: Array, side: Array) -> tuple[Array, Array]:
        link, precision_link = self._links
        mean = link.inverse(linear)
        precision = precision_link.inverse(side)
        return mean * precision, (1 - mean) * precision

    def log_density(self, *predictors: Array) -> Array:
        """Return each row's log-likelihood."""
        a, b = self._shapes(*predictors)
        log_beta = special.gammaln(a) + special.gammaln(b) - special.gammaln(a + b)
        terms = (a - 1) * np.log(self.y) + (b - 1) * np.log1p(-self.y) - log_beta
        return np.where((a > 0) & (b > 0), terms, -np.inf)

    def variance(self, design: Array, params: Array) -> Expansion:
        """A row's likelihood need not be concave."""
        return self.outer_products(design, params)

    def row_options(self, given: dict[str, Any]) -> dict[str, Any]:
        """Add the design of the precision."""
        return {"exog_precision": self.precision_design.T} | given

    def independent_units(self, column: Array) -> int:
        """Count the rows."""
        return len(self.y)

    def simulate(self, design: Array, params: Array, rng: np.random.Generator) -> Array:
        """Return new shares."""
        return np.clip(rng.beta(*self._shapes(*self.predictors(design, params))), _EDGE, 1 - _EDGE)

    def start(self, design: Array) -> Array:
        """Match the response's mean and variance."""
        link, precision_link = self._links
        mean = self.y.mean()
        precision = np.full(len(self.y), mean * (1 - mean) / self.y.var())
        coefficients = least_squares(design, link((self.y + mean) / 2))
        return np.append(coefficients, least_squares(self._precision[0], precision_link(precision)))

    def rebuild(self, endog: pd.Series, exog: pd.DataFrame) -> Any:
        """Return statsmodels' model."""
        link, precision_link = self._links
        names = [name.removeprefix("precision-") for name in self.extra_names]
        precision = pd.DataFrame(self.precision_design.T, exog.index, names)
        given = None if self.extra_names == ("precision",) else precision
        return BetaModel(endog, exog, exog_precision=given, link=link, link_precision=precision_link)
