"""Poisson, negative binomial and generalized Poisson counts, with or without extra zeros."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.discrete import count_model, discrete_model
from statsmodels.genmod import families

from tohm_models._regression.adapters.base import Derivatives, least_squares, unit_columns
from tohm_models._regression.adapters.expansion import Expansion
from tohm_models._regression.adapters.rows import RowAdapter
from tohm_models._regression.family import Family
from tohm_models._typing import Array

_STIRLING = 30.0  # from here, three terms of the series are good to 1e-13
_LEAST_ALPHA = 1e-14
_INSIDE = 0.3  # a dispersion, on our scale, that is clear of zero
_NO_INFLATION = 1e-3  # a share of extra zeros that is as good as none
_USUAL_INFLATION = -1.0
_MOST_COUNT = 10**6


@dataclass(frozen=True, kw_only=True)
class Counts(RowAdapter, stored_as="count_adapter"):
    """The extra parameters are those of the inflation, then the dispersion."""

    law: str  # "poisson", "negative binomial" or "generalized poisson"
    power: float  # statsmodels' p
    unit: float  # the alpha that about doubles the variance
    class_name: str  # in statsmodels
    options: dict[str, Any]  # of that class, beside the data
    inflation_design: Array | None = None

    cost = 700.0
    reach = 5.0
    response_label = "log of the mean count"

    @property
    def title(self) -> str:
        """The name of statsmodels' class."""
        return self.class_name

    @property
    def family(self) -> Family:
        """Poisson's, for its log link."""
        return Family.of(families.Poisson())

    @property
    def is_glm(self) -> bool:
        """Whether these are plain Poisson counts."""
        return self.law == "poisson" and self.inflation_design is None

    @cached_property
    def _inflation(self) -> tuple[Array, Array]:
        """The inflation's design, standardised, and the matrix that undoes that."""
        design = self.inflation_design
        return (np.zeros((0, len(self.y))), np.eye(0)) if design is None else unit_columns(design)

    @property
    def side_options(self) -> dict[str, tuple[str, ...]]:
        """The regressors of the inflation."""
        names = tuple(name.removeprefix("inflate_") for name in self.extra_names if name != "alpha")
        return {"exog_infl": names} if names else {}

    def mean_shift(self, extra: Array, options: dict[str, Any]) -> Array:
        """Return the log of the share that is no extra zero, for parameters as they are reported."""
        return self._log_share(-options["exog_infl"] @ extra[: options["exog_infl"].shape[1]])

    @property
    def _dispersed(self) -> bool:
        return "alpha" in self.extra_names

    @cached_property
    def _log_factorials(self) -> Array:
        return special.gammaln(self.y + 1)

    @cached_property
    def side_designs(self) -> list[Array]:
        """The designs of the inflation, and of the dispersion."""
        sides = []
        if self.inflation_design is not None:
            sides.append(np.pad(self._inflation[0], ((0, int(self._dispersed)), (0, 0))))
        if self._dispersed:
            sides.append(np.zeros((len(self.extra_names), len(self.y))))
            sides[-1][-1] = 1
        return sides

    def _alpha(self, dispersion: Any) -> Any:
        # Squaring makes the Poisson boundary an ordinary maximum.
        root = np.sinh(dispersion)
        return self.unit * (root**2 + _LEAST_ALPHA if self.law == "negative binomial" else root)

    def _excess(self, linear: Array, sides: Any) -> Any:
        """Return alpha mu^(p - 1), by which a count is more spread than Poisson's."""
        alpha = self._alpha(sides[-1][..., :1]) if self._dispersed else 1.0
        return 0.0 if self.law == "poisson" else alpha * np.exp((self.power - 1) * linear)

    def _log_share(self, inflation: Array) -> Array:
        is_probit = self.options.get("inflation") == "probit"
        return special.log_ndtr(inflation) if is_probit else -np.logaddexp(0, -inflation)

    def _log_kernel(self, y: Any, linear: Array, excess: Any) -> Array:
        mean = np.exp(linear)
        if self.law == "poisson":
            return y * linear - mean
        if self.law == "negative binomial":
            size = mean / excess
            return _log_rising(y, size) + y * linear - (y + size) * np.log1p(excess)
        shifted = mean + excess * y
        kernel = linear + special.xlogy(y - 1, shifted) - y * np.log1p(excess) - shifted / (1 + excess)
        return np.where(shifted > 0, kernel, -np.inf)

    def log_density(self, *predictors: Array) -> Array:
        """Return each row's log-likelihood."""
        linear, *sides = predictors
        plain = self._log_kernel(self.y, linear, self._excess(linear, sides)) - self._log_factorials
        if self.inflation_design is None:
            return plain
        counted = plain + self._log_share(-sides[0])
        zeros = self.y == 0
        counted[..., zeros] = np.logaddexp(counted[..., zeros], self._log_share(sides[0][..., zeros]))
        return counted

    def row_derivatives(self, predictors: list[Array]) -> Derivatives:
        """Those of a plain Poisson count are known exactly."""
        if self.law != "poisson" or self.inflation_design is not None:
            return super().row_derivatives(predictors)
        mean = np.exp(predictors[0])
        return self.y * predictors[0] - mean - self._log_factorials, (self.y - mean)[None], -mean[None, None]

    def variance(self, design: Array, params: Array) -> Expansion:
        """Only the plain Poisson and NB2 likelihoods are concave in each row's mean."""
        is_concave = self.law == "poisson" or (self.law == "negative binomial" and self.power == 2)
        if is_concave and self.inflation_design is None:
            return self.expand(design, params)
        return self.outer_products(design, params)

    def skewness(self, design: Array, params: Array) -> Array:
        """Return that of a negative binomial count, allowing for the rows that inflation takes."""
        linear, *sides = self.predictors(design, params)
        excess = np.maximum(self._excess(linear, sides), 0)
        counted = 0.0 if self.inflation_design is None else self._log_share(-sides[0])
        return (1 + 2 * excess) / np.sqrt(np.exp(linear + counted) * (1 + excess))

    @property
    def variances(self) -> Array:
        """Mark a negative binomial's alpha."""
        return np.array(
            [name == "alpha" and self.law == "negative binomial" for name in self.extra_names], bool
        )

    def row_options(self, given: dict[str, Any]) -> dict[str, Any]:
        """Add the design of the inflation."""
        inflation = {} if self.inflation_design is None else {"exog_infl": self.inflation_design.T}
        return inflation | super().row_options(given)

    def new_row_options(self, offset: Array, sides: dict[str, Array]) -> dict[str, Any]:
        """Always give an offset: some count models would reuse the fit's."""
        return sides | {"offset": offset}

    def simulate(self, design: Array, params: Array, rng: np.random.Generator) -> Array:
        """Return new counts."""
        linear, *sides = self.predictors(design, params)
        excess = self._excess(linear, sides)
        if self.law == "generalized poisson":
            counts = self._invert(linear, excess, rng.random(len(linear)))
        else:
            mean = np.exp(linear)
            counts = rng.poisson(mean if self.law == "poisson" else rng.gamma(mean / excess, excess))
        if self.inflation_design is not None:
            counts = counts * (rng.random(len(linear)) >= np.exp(self._log_share(sides[0])))
        return counts.astype(float)

    @np.errstate(invalid="ignore", divide="ignore")  # beyond the last count that a negative alpha allows
    def _invert(self, linear: Array, excess: Array, left: Array) -> Array:
        counts = np.zeros(len(linear))
        rows = np.arange(len(linear))
        for count in range(_MOST_COUNT):
            log_mass = self._log_kernel(count, linear[rows], excess[rows]) - special.gammaln(count + 1)
            rows, log_mass = rows[log_mass > -np.inf], log_mass[log_mass > -np.inf]
            counts[rows] = count
            left[rows] -= np.exp(log_mass)
            rows = rows[left[rows] > 0]
            if not len(rows):
                break
        return counts

    def start(self, design: Array) -> Array:
        """Regress the logs of the counts, drawn toward their mean."""
        coefficients = least_squares(design, np.log((self.y + self.y.mean()) / 2 + 1e-3) - self.offset)
        return np.concatenate([coefficients, self._usual_inflation, [1.0] * self._dispersed])

    @cached_property
    def _usual_inflation(self) -> Array:
        if self.inflation_design is None:
            return np.zeros(0)
        return least_squares(self._inflation[0], np.full(len(self.y), _USUAL_INFLATION))

    def restart(self, params: Array) -> Array:
        """Bring back an inflation or a dispersion that has vanished."""
        params = params.copy()
        extra = self.split(params)[1]
        if self.inflation_design is not None:
            shares = np.exp(self._log_share(extra @ self.side_designs[0]))
            if np.median(shares) < _NO_INFLATION:
                extra[: len(self.inflation_design)] = self._usual_inflation
        if self._dispersed and self.law == "negative binomial":
            extra[-1] = max(abs(extra[-1]), _INSIDE)
        return params

    def report(self, extra: Array) -> Array:
        """Give the coefficients of the inflation's own regressors, and alpha itself."""
        inflation, dispersion = np.split(extra, [len(self._inflation[1])])
        return np.append(self._inflation[1] @ inflation, self._alpha(dispersion))

    def unreport(self, extra: Array) -> Array:
        """Invert `report`."""
        inflation, alpha = np.split(extra, [len(self._inflation[1])])
        scaled = np.sqrt(alpha / self.unit) if self.law == "negative binomial" else alpha / self.unit
        return np.append(np.linalg.solve(self._inflation[1], inflation), np.arcsinh(scaled))

    def to_statsmodels(self, params: Array) -> Array:
        """There the inflation comes first."""
        coefficients, extra = self.split(params)
        return np.insert(self.report(extra), len(self._usual_inflation), coefficients)

    def from_statsmodels(self, params: Array) -> Array:
        """Invert `to_statsmodels`."""
        own = len(self._usual_inflation) + np.arange(len(params) - len(self.extra_names))
        return np.append(params[own], self.unreport(np.delete(params, own)))

    def compare_with(self, model: Any, design: Array, params: Array) -> tuple[float, float]:
        """Keep clear of alpha = 0, where statsmodels' formulas cancel."""
        params = self.restart(params)
        theirs = self.to_statsmodels(params)
        if self.class_name == "NegativeBinomial" and self._dispersed and model._transparams:
            theirs[-1] = np.log(theirs[-1])  # until it is fitted, that class takes the logarithm
        return self.loglike(design, params), float(model.loglike(theirs))

    def rebuild(self, endog: pd.Series, exog: pd.DataFrame) -> Any:
        """Return statsmodels' model, with any exposure in its offset."""
        options = self.options | ({"offset": self.offset} if self.offset.any() else {})
        if self.inflation_design is None:
            return getattr(discrete_model, self.class_name)(endog, exog, **options)
        names = list(self.side_options["exog_infl"])
        inflation = pd.DataFrame(self.inflation_design.T, exog.index, names)
        given = None if names == ["const"] and (self.inflation_design == 1).all() else inflation
        return getattr(count_model, self.class_name)(endog, exog, exog_infl=given, **options)


def _log_rising(y: Array, size: Array) -> Array:
    """Return log(Gamma(size + y) / Gamma(size) / size^y), which must not cancel for a large size."""

    def remainder(x: Array) -> Array:
        inverse_square = 1 / (x * x)
        return (1 / 12 - (1 / 360 - inverse_square / 1260) * inverse_square) / x

    direct = special.gammaln(size + y) - special.gammaln(size) - y * np.log(size)
    if size.max() < _STIRLING:
        return direct
    series = (size + y - 0.5) * np.log1p(y / size) - y + remainder(size + y) - remainder(size)
    return np.where(size < _STIRLING, direct, series)
