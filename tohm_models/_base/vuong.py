"""Vuong's test that two models are equally close to the truth, with its first step and Shi's form."""

from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from tohm_models._inference.shi import shi_test
from tohm_models._numerics.quadratic_form import log_weighted_chi2_sf
from tohm_models._regression.covariance.sandwich import Sandwich
from tohm_models._stored import Stored
from tohm_models._typing import Array

LEVEL = 0.05  # of the first step, and of the classic claims that are checked
_MOST_BIAS = 0.3  # standard deviations; so much takes a 5 % test to 6 %
_FLAT = 1e-12  # an eigenvalue of the information, scaled to a unit diagonal
_LEAST_SPREAD = 1e-7  # of one observation's gap; any less is the fits' own error
_FEW_UNITS = 10
_SEARCH_GAIN = 4.0  # in log-likelihood; about what the search for a jump's place gains on noise


@dataclass(frozen=True)
class VuongTest(Stored, stored_as="VuongTest"):
    """Vuong's test that two models are equally close to the truth.

    Statistics are positive where the first model is closer. Report `pvalue_shi`: the classic test holds
    only for models that the first step tells apart.

    Attributes
    ----------
    statistic : float
        The classic statistic, taken as standard normal.
    statistic_aic, statistic_bic : float
        The same, with each criterion's penalty for parameters.
    statistic_shi : float
        Shi's (2015) statistic, corrected for the bias and the noise that fitting adds.
    loglike_ratio : float
        The first model's log-likelihood less the second's.
    log_pvalue_shi, log_variance_pvalue : float
        The logarithms of `pvalue_shi` and `variance_pvalue`.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> import statsmodels.formula.api as smf
    >>> import tohm_models as tm
    >>> engel = sm.datasets.engel.load_pandas().data
    >>> line = smf.ols("foodexp ~ income", engel).fit()
    >>> curve = smf.ols("foodexp ~ I(1 / income)", engel).fit()
    >>> vuong = tm.compare_nonnested(line, curve, n_sims=39, rng=0).vuong
    >>> print(f"{vuong.statistic:.1f}, p = {vuong.pvalue:.2g}")
    3.9, p = 8.6e-05
    """

    statistic: float
    statistic_aic: float
    statistic_bic: float
    # Earlier files lack these.
    statistic_shi: float = field(default=np.nan, kw_only=True, compare=False)
    loglike_ratio: float = field(default=np.nan, kw_only=True, compare=False)
    log_pvalue_shi: float = field(default=np.nan, kw_only=True, compare=False)
    log_variance_pvalue: float = field(default=np.nan, kw_only=True, compare=False)

    @property
    def pvalue_shi(self) -> float:
        """Shi's two-sided p-value, valid for separate and for overlapping models."""
        return float(np.exp(self.log_pvalue_shi))

    @property
    def variance_pvalue(self) -> float:
        """Vuong's first step. H0: at their best, both models give each observation the same likelihood.

        It is NaN where a parameter has no score: a jump's place, or one on a bound.
        """
        return float(np.exp(self.log_variance_pvalue))

    @property
    def pvalue(self) -> float:
        """The classic two-sided p-value."""
        return float(self.table["pvalue"].iloc[0])

    @property
    def table(self) -> pd.DataFrame:
        """Rows ``raw``, ``aic`` and ``bic``, with two-sided p-values and pscl's one-sided ones."""
        statistics = np.array([self.statistic, self.statistic_aic, self.statistic_bic])
        log_p = np.log(2) + special.log_ndtr(-np.abs(statistics))
        columns = {
            "statistic": statistics,
            "pvalue": np.exp(log_p),
            "log_pvalue": log_p,
            "pvalue_one_sided": np.exp(log_p) / 2,
        }
        return pd.DataFrame(columns, ["raw", "aic", "bic"])


class Likelihood(NamedTuple):
    """A model at its maximum."""

    logs: Array  # of one observation in each row
    scores: Array  # as (rows, regular parameters)
    hessian: Array  # of the total
    parameters: int
    on_bound: bool = False  # with a score that does not vanish

    @property
    def irregular(self) -> int:
        """The number of parameters with no score: a jump's place, or one on a bound."""
        return self.parameters - self.scores.shape[1]


def vuong_test(
    first: Likelihood, second: Likelihood, counts: Array, dependence: Sandwich | None = None
) -> tuple[VuongTest, list[str]]:
    """Test the mean gap in log-likelihood, where a row stands for `counts` observations. Add any warnings."""
    nobs = counts.sum()
    gaps = first.logs - second.logs
    ratio = float(counts @ gaps)
    first_scores, second_scores = _whitened_scores(first), _whitened_scores(second)
    covariance = _covariance(np.vstack([gaps, first_scores, second_scores]), counts, dependence)
    variance = covariance[0, 0]
    if variance < nobs * _LEAST_SPREAD**2:
        raise ValueError(
            "The two models differ by the same log-likelihood in every row or cluster, so Vuong's test has "
            "no variance. Compare two different models, on data that vary."
        )
    penalties = (first.parameters - second.parameters) * np.array([0, 1, np.log(nobs) / 2])
    classic = ((ratio - penalties) / np.sqrt(variance)).tolist()
    signs = np.repeat([-1, 1], [len(first_scores), len(second_scores)])
    eigenvalues = _eigenvalues(covariance[1:, 1:], signs)
    units = _independent_units(nobs, dependence)
    shi_of = partial(shi_test, variance=variance, eigenvalues=eigenvalues, df=max(units - 1, 1))
    shi = shi_of(ratio)
    is_regular = not any(model.irregular or model.on_bound for model in (first, second))
    test = VuongTest(
        *classic,
        statistic_shi=shi.statistic,
        loglike_ratio=ratio,
        log_pvalue_shi=shi.log_pvalue,
        log_variance_pvalue=log_weighted_chi2_sf(variance, eigenvalues**2) if is_regular else np.nan,
    )
    warnings = _check_classic(test, bias=-eigenvalues.sum() / 2 / np.sqrt(variance))
    side = np.sign(shi.statistic)
    if test.pvalue_shi <= LEVEL and (searched := (first if side > 0 else second).irregular):
        without = shi_of(ratio - side * _SEARCH_GAIN * searched)
        if side * without.statistic < 0 or without.log_pvalue > np.log(LEVEL):
            warnings.append(
                "Shi's test favours a model with a jump's place or a parameter on a bound, for whose fitting "
                "it does not allow, and the margin is small. Confirm a break with its model's tohm_test."
            )
    if dependence is not None and units < _FEW_UNITS:
        warnings.append(
            f"The variance of Vuong's test rests on about {units:.0f} independent clusters or stretches of "
            f"time, too few for its p-values to hold. It needs {_FEW_UNITS} or more."
        )
    return test, warnings


def _whitened_scores(model: Likelihood) -> Array:
    """Return the scores in directions of unit information, a row each. A flat direction has none."""
    if not (np.isfinite(model.hessian).all() and np.isfinite(model.scores).all()):
        raise ValueError(
            "A model's likelihood has no finite derivatives at its fit, and Vuong's test needs them. Check "
            "that the fit converged, or simplify the model."
        )
    scales = np.sqrt(np.abs(np.diag(model.hessian)))
    scales[scales == 0] = 1
    values, vectors = np.linalg.eigh(-model.hessian / np.outer(scales, scales))
    curved = values > _FLAT
    return (vectors[:, curved] / np.sqrt(values[curved])).T @ (model.scores / scales).T


def _covariance(values: Array, counts: Array, dependence: Sandwich | None) -> Array:
    """Return the covariance of the totals of `values`, which are laid out as (quantities, rows)."""
    nobs = counts.sum()
    centred = values - (values @ counts)[:, None] / nobs
    if dependence is None:
        return (centred * counts) @ centred.T * (nobs / (nobs - 1))
    return dependence.variance(dependence.adjust(centred * counts, 0.0, 1))


def _eigenvalues(covariance: Array, signs: Array) -> Array:
    """Return those of Vuong's matrix W, which is Shi's V, from the covariance of whitened scores."""
    values, vectors = np.linalg.eigh(covariance)
    root = vectors * np.sqrt(np.maximum(values, 0))
    return np.linalg.eigvalsh((root.T * signs) @ root)


def _independent_units(nobs: float, dependence: Sandwich | None) -> float:
    """Count observations or clusters; for HAC, as many as would give a variance equally precise."""
    if dependence is None:
        return nobs
    lags = dependence.maxlags
    squared_weights = 1 + lags * (2 * lags + 1) / (3 * (lags + 1))  # of Bartlett's kernel
    return (dependence.count - lags) / squared_weights


def _check_classic(test: VuongTest, bias: float) -> list[str]:
    """Warn of a winner that only the classic test names, where its normal law does not hold."""
    table = test.table
    claims = np.sign(table["statistic"][table["pvalue"] <= LEVEL])
    if test.pvalue_shi <= LEVEL:
        claims = claims[claims != np.sign(test.statistic_shi)]
    if claims.empty:
        return []
    if test.variance_pvalue > LEVEL:
        cause = f"the models may overlap (variance_pvalue = {test.variance_pvalue:.2g})"
    elif np.isnan(test.variance_pvalue):
        cause = "a model has a jump's place or a parameter on a bound"
    elif abs(bias) > _MOST_BIAS:
        cause = f"fitting alone moves its z by {bias:.2g}"
    else:
        return []
    return [
        f"The classic Vuong test names a winner (in the rows {list(claims.index)} of its table), but does "
        f"not hold here: {cause}. Report Shi's test (pvalue_shi = {test.pvalue_shi:.2g})."
    ]
