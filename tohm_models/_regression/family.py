"""The response's family, as one object: least squares, or any of statsmodels' GLM families."""

import copy
from functools import cached_property
from typing import Any

import numpy as np
from statsmodels.genmod import families

from tohm_models._numerics.arrays import TINY
from tohm_models._regression.custom_family import check_link, check_variance
from tohm_models._stored import Stored
from tohm_models._stored.functions import PickledFunction
from tohm_models._typing import Array

# The links that are stored by name, with their arguments.
_LINKS: dict[str, tuple[str, ...]] = {
    "Cauchy": (),
    "CLogLog": (),
    "Identity": (),
    "InversePower": (),
    "InverseSquared": (),
    "Log": (),
    "LogC": (),
    "Logit": (),
    "LogLog": (),
    "NegativeBinomial": ("alpha",),
    "Power": ("power",),
    "Probit": (),
    "Sqrt": (),
}
_FAMILY_ARGUMENTS = ("alpha", "var_power", "eql")
_POWERS = {families.Gaussian: 0, families.Poisson: 1, families.Gamma: 2, families.InverseGaussian: 3}
_LARGEST_LOGIT = 500.0  # its exponential is still finite


class Family(Stored, stored_as="family"):
    """A GLM family, held as names and numbers where possible, since its classes change between releases."""

    least_squares = False

    def __init__(self, recipe: dict[str, Any]) -> None:
        self._recipe = recipe

    @classmethod
    def of(cls, family: Any) -> "Family":
        """Describe a statsmodels family, which is left as it is."""
        check_variance(family)
        name = type(family).__name__
        link = type(family.link).__name__
        if type(family) is getattr(families, name, None) and link in _LINKS and _is_stock(family.link):
            options = {key: getattr(family, key) for key in _FAMILY_ARGUMENTS if hasattr(family, key)}
            link_options = {key: getattr(family.link, key) for key in _LINKS[link]}
            named = cls({"name": name, "options": options, "link": link, "link_options": link_options})
            rebuilt = named.fresh()
            if vars(rebuilt.link) == vars(family.link) and set(vars(family)) <= {*vars(rebuilt), "variance"}:
                return named
        check_link(family)
        return cls({"object": PickledFunction(copy.deepcopy(family))})

    def _state(self) -> dict[str, Any]:
        return {"recipe": self._recipe}

    def fresh(self) -> Any:
        """Return a new statsmodels family: a Binomial keeps the trials of the last model that used it."""
        recipe = self._recipe
        if "object" not in recipe:
            link = getattr(families.links, recipe["link"])(**recipe["link_options"])
            return getattr(families, recipe["name"])(link=link, check_link=False, **recipe["options"])
        family = copy.deepcopy(recipe["object"].value)
        if isinstance(family, families.Binomial):
            family.n = 1
            family.variance = families.varfuncs.Binomial(n=1)
        return family

    @cached_property
    def statsmodels(self) -> Any:
        """Our own copy of the statsmodels family."""
        return self.fresh()

    @property
    def link(self) -> Any:
        """The link function."""
        return self.statsmodels.link

    @property
    def variance(self) -> Any:
        """The variance function."""
        return self.statsmodels.variance

    @property
    def name(self) -> str:
        """The name of the family's class."""
        return type(self.statsmodels).__name__

    @property
    def title(self) -> str:
        """The family and its link, for a summary."""
        return f"{self.name}, {type(self.link).__name__.lower()}"

    @property
    def is_binomial(self) -> bool:
        """Whether the response is a share of trials."""
        return isinstance(self.statsmodels, families.Binomial)

    @property
    def is_negative_binomial(self) -> bool:
        """Whether the variance is mean + alpha mean^2."""
        return isinstance(self.statsmodels, families.NegativeBinomial)

    @property
    def is_gaussian(self) -> bool:
        """Whether the response is normal, under any link."""
        return isinstance(self.statsmodels, families.Gaussian)

    @property
    def has_log_link(self) -> bool:
        """Whether the linear predictor is the natural logarithm of the mean."""
        return isinstance(self.link, families.links.Log)

    @property
    def is_linear(self) -> bool:
        """Whether this is least squares, under that name or as a GLM."""
        return self.is_gaussian and getattr(self.link, "power", None) == 1

    @property
    def is_discrete(self) -> bool:
        """Whether the response is a count, whose likelihood has no dispersion."""
        return self.is_binomial or self.is_negative_binomial or isinstance(self.statsmodels, families.Poisson)

    @property
    def is_positive(self) -> bool:
        """Whether the response must be above zero."""
        return isinstance(self.statsmodels, (families.Gamma, families.InverseGaussian))

    @cached_property
    def is_canonical(self) -> bool:
        """Whether this is a logit or a log-linear Poisson model, where Fisher's scoring is Newton's."""
        if not _is_stock(self.link) or vars(self.link):
            return False
        link = type(self.link).__name__.lower()
        return isinstance(
            self.statsmodels, {"logit": families.Binomial, "log": families.Poisson}.get(link, ())
        )

    @cached_property
    def variance_power(self) -> float:
        """The p of a variance mean^p; NaN for any other variance function."""
        for kind, power in _POWERS.items():
            if isinstance(self.statsmodels, kind):
                return power
        return getattr(self.statsmodels, "var_power", np.nan)

    def mean(self, linear: Array) -> Array:
        """Return the mean for each linear predictor."""
        return self.link.inverse(linear)

    def mean_slope(self, linear: Array) -> Array:
        """Return the derivative of `mean`."""
        return self.link.inverse_deriv(linear)

    def unit_deviance(self, y: Array, mean: Array) -> Array:
        """Return each observation's deviance; NaN where the family does not allow the mean."""
        allowed = np.isfinite(mean)
        if not self.is_gaussian:
            allowed &= mean >= 0
        if self.is_binomial:
            allowed &= mean <= 1
        return np.where(allowed, self.statsmodels.resid_dev(y, mean) ** 2, np.nan)

    def loglikeobs(self, y: Array, mean: Array, weights: Array, trials: Array, scale: float) -> Array:
        """Return each row's log-likelihood, as statsmodels counts it."""
        family = copy.copy(self.statsmodels)
        family.n = trials
        return family.loglike_obs(y, mean, weights, scale)

    def working_terms(self, linear: Array, y: Array, weights: Array) -> tuple[Array, Array]:
        """Return the signed roots of the working weights, and the Pearson residuals."""
        with np.errstate(all="ignore"):
            mean = self.mean(linear)
            precision = np.sqrt(weights / np.maximum(self.variance(mean), TINY))
            return np.nan_to_num(self.mean_slope(linear)) * precision, (y - mean) * precision

    def observed_weights(self, linear: Array, y: Array, sqrt_weights: Array) -> Array:
        """Return each row's observed information, given the root of its expected information."""
        with np.errstate(all="ignore"):
            mean = self.mean(linear)
            bend = self.variance.deriv(mean) / self.variance(mean)
            bend = bend + self.link.deriv2(mean) * self.mean_slope(linear)
            return sqrt_weights**2 * (1 + np.nan_to_num((y - mean) * bend, posinf=0, neginf=0))

    def newton_terms(self, linear: Array, y: Array, weights: Array) -> tuple[Array, Array, Array]:
        """Return the log-likelihood up to a constant, and each row's score and information per weight."""
        if self.is_canonical and self.is_binomial:
            return _logit_terms(linear, y, weights)
        if self.is_canonical:
            mean = np.exp(linear)
            return (y * linear - mean) @ weights, y - mean, mean
        root, residuals = self.working_terms(linear, y, np.ones(1))
        return -0.5 * self.unit_deviance(y, self.mean(linear)) @ weights, root * residuals, root * root

    def skewness(self, linear: Array, weights: Array, dispersion: float) -> Array | None:
        """Return each response's skewness, if any; for a binomial, that of a Poisson count as variable."""
        if self.is_gaussian:
            return None
        mean = self.mean(linear)
        slope = np.where(mean > 0.5, -1.0, 1.0) if self.is_binomial else self.variance.deriv(mean)
        return slope * np.sqrt(dispersion / (weights * np.maximum(self.variance(mean), TINY)))


class LeastSquares(Family, stored_as="least_squares"):
    """Normal errors with the identity link: every fit has a closed form."""

    least_squares = True
    title = "OLS"

    def __init__(self) -> None:
        super().__init__({"name": "Gaussian", "options": {}, "link": "Identity", "link_options": {}})

    def _state(self) -> dict[str, Any]:
        return {}

    def mean(self, linear: Array) -> Array:
        """Return the linear predictor itself."""
        return linear

    def mean_slope(self, linear: Array) -> Array:
        """Return ones."""
        return np.ones(linear.shape)

    def unit_deviance(self, y: Array, mean: Array) -> Array:
        """Return the squared residuals."""
        return (y - mean) ** 2

    def working_terms(self, linear: Array, y: Array, weights: Array) -> tuple[Array, Array]:
        """Return the roots of the weights, and the weighted residuals."""
        root = np.sqrt(weights)
        return np.broadcast_to(root, linear.shape), root * (y - linear)

    def observed_weights(self, linear: Array, y: Array, sqrt_weights: Array) -> Array:
        """Return the weights."""
        return sqrt_weights**2


def _is_stock(link: Any) -> bool:
    """Tell statsmodels' own link from a class that shares its name."""
    return type(link) is getattr(families.links, type(link).__name__, None)


def _logit_terms(linear: Array, y: Array, weights: Array) -> tuple[Array, Array, Array]:
    # This is the innermost loop of a logistic scan, so its two temporaries are reused.
    odds = np.exp(np.minimum(linear, _LARGEST_LOGIT))
    total = 1 + odds
    value = (y * linear - np.maximum(np.log(total), linear)) @ weights
    failure = np.reciprocal(total, out=total)
    success = np.multiply(odds, failure, out=odds)
    return value, y - success, np.multiply(success, failure, out=failure)
