"""From a user's fit to its regression, or to the reason why it cannot be compared."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import Model
from statsmodels.discrete import discrete_model as discrete
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.regression.linear_model import GLS, OLS, WLS

from tohm_models._checks import Unsupported
from tohm_models._comparison.dependence import on_rows, read_dependence, robust_groups
from tohm_models._comparison.regression import AdaptedRegression, Breaks, FamilyRegression, Regression
from tohm_models._regression.adapters.base import Adapter
from tohm_models._regression.adapters.read import (
    UnknownModelError,
    check_likelihood,
    check_unrestricted,
    class_names,
    read_keyword,
    read_model,
    read_offset,
)
from tohm_models._regression.adapters.rows import RowAdapter
from tohm_models._regression.covariance.sandwich import Sandwich
from tohm_models._regression.family import Family
from tohm_models._regression.search import SearchedFit
from tohm_models._typing import Array

_MOST_SHORTFALL = 0.05  # of a fit's log-likelihood, below our own refit's
_SAME_SCALE = 1e-6  # relative
_MOST_REPEATED = 5_000_000  # rows, once each is repeated as often as its frequency says
_WHOLE = 1e-6  # a count's relative distance from a whole number, as of a share in single precision
_FAMILIES = {
    OLS: families.Gaussian(),
    WLS: families.Gaussian(),
    GLS: families.Gaussian(),
    discrete.Logit: families.Binomial(),
    discrete.Probit: families.Binomial(families.links.Probit()),
    discrete.Poisson: families.Poisson(),
}
# By the classes of statsmodels' model and of its adapter.
_NO_ROWS = {
    ("PHReg", "Cox"): "Cox's partial likelihood has no term for each independent row. Compare the fits by "
    "AIC, or test each against a model that holds both.",
    ("MixedLM", "Mixed"): "A MixedLM has a likelihood for each group, and none for each row. Compare OLS "
    "fits with cov_type='cluster'.",
}
_RATES = "A Poisson rate times its weight is taken as a count, with the weight as its exposure."


@dataclass(frozen=True)
class Reading:
    """A fit over the user's rows, less those of no weight."""

    regression: Regression
    title: str
    response: str
    labels: pd.Index | None
    kept: Array  # the position of each row in the user's model
    copies: Array  # how often the regression repeats each row
    trials: Array  # the observations in each copy
    cov_type: str = "nonrobust"
    dependence: Sandwich | None = None
    notes: tuple[str, ...] = ()

    @property
    def starts(self) -> Array:
        """The regression's first copy of each row."""
        return np.cumsum(self.copies) - self.copies

    @property
    def y(self) -> Array:
        """The response in each row."""
        return self.regression.y[self.starts]


def read_fit(name: str, results: Any) -> Reading:
    """Read the argument of this name."""
    model = getattr(results, "model", None)
    is_ours = hasattr(results, "_searched_fit")
    if not is_ours and not (isinstance(model, Model) and hasattr(results, "params")):
        raise TypeError(f"{name} must be the fitted results of a regression, not {type(results).__name__}.")
    try:
        return _read_searched(results._searched_fit()) if is_ours else _read_statsmodels(results)
    except UnknownModelError:
        raise TypeError(
            f"{name} must be the fitted results of OLS, WLS, GLS, GLM, a break model, or a binary, count, "
            f"zero-inflated, ordered or beta regression, not of {type(model).__name__}."
        ) from None
    except (TypeError, ValueError) as error:
        kind = next(kind for kind in (Unsupported, TypeError, ValueError) if isinstance(error, kind))
        raise kind(f"{name} cannot be compared. {error}") from None


def _read_statsmodels(results: Any) -> Reading:
    model = results.model
    _check_has_rows(model)
    if model.endog is None:
        raise ValueError("It has no data, which remove_data() has deleted. Fit it again.")
    check_unrestricted(results, model)
    family = Family.of(model.family) if type(model) is GLM else None
    if type(model) in _FAMILIES:
        family = Family.of(_FAMILIES[type(model)])
    elif type(model) is discrete.NegativeBinomial and model.loglike_method == "geometric":
        family = Family.of(families.NegativeBinomial(alpha=1.0))
    reading = _read_adapted(results) if family is None else _read_family(results, family)
    labels = model.data.row_labels
    cov_type = str(getattr(results, "cov_type", "nonrobust"))
    dependence = on_rows(read_dependence(results, len(model.endog)), reading.kept)
    if dependence is None and (read_keyword(model, "freq_weights", 1.0) == 1).all():
        dependence = robust_groups(cov_type, reading.trials)
    return replace(
        reading,
        labels=None if labels is None else labels[reading.kept],
        cov_type=cov_type,
        dependence=dependence,
    )


def _check_has_rows(model: Any) -> None:
    for names, reason in _NO_ROWS.items():
        if set(names) & set(class_names(model)):
            raise TypeError(reason)


def _check_maximum(ours: float, theirs: float) -> None:
    if np.isnan(theirs):
        raise ValueError(
            "Its log-likelihood is NaN, as when statsmodels' optimiser takes alpha below zero. Fit it again "
            "with method='nm' and maxiter=5000."
        )
    if not ours - theirs < _MOST_SHORTFALL:
        raise ValueError(
            "It is not at its maximum likelihood: it is penalised or constrained, or did not converge. Fit "
            "it again with fit(), and a larger maxiter if need be."
        )


def _check_same_likelihood(ours: float, theirs: float) -> None:
    if not abs(ours - theirs) < _MOST_SHORTFALL:
        raise ValueError(
            f"Its log-likelihood is {theirs:.8g}, where its data and its fit give {ours:.8g}. It may have a "
            "keyword that its fit ignores, as OLS does an offset, or data that have changed since. Build it "
            "again; for an offset, use GLM."
        )


def _has_estimated_scale(results: Any, family: Family) -> bool:
    """Tell by the results alone, since the model keeps only the options of its last fit."""
    if family.is_discrete:
        return bool(getattr(results, "scale", 1) != 1)
    if str(getattr(results, "cov_type", "")).startswith("fixed"):
        return False
    if type(results.model) is not GLM:
        return True
    estimates = np.array([results.pearson_chi2, results.deviance]) / results.df_resid
    return bool(np.isclose(results.scale, estimates, rtol=_SAME_SCALE, atol=0).any())


def _every_row(regression: Regression, title: str, response: str) -> Reading:
    count = len(regression.y)
    trials = regression.trials if isinstance(regression, FamilyRegression) else np.ones(count)
    return Reading(regression, title, response, None, np.arange(count), np.ones(count, dtype=int), trials)


def _read_adapted(results: Any) -> Reading:
    model, adapter, design = read_model(results)
    assert isinstance(adapter, RowAdapter)
    with np.errstate(invalid="ignore"):  # statsmodels lets alpha pass below zero
        given = adapter.from_statsmodels(np.asarray(results.params, dtype=float))
    regression = AdaptedRegression(adapter, design.T, given)
    coefficients = np.linalg.lstsq(design.T, regression.linear - adapter.offset, rcond=None)[0]
    check_likelihood(model, adapter, design, np.append(coefficients, adapter.split(regression.params)[1]))
    _check_maximum(regression.llf, results.llf)
    return _every_row(regression, adapter.title, str(model.endog_names))


def _read_family(results: Any, family: Family) -> Reading:
    model = results.model
    _check_family(family, _has_estimated_scale(results, family))
    y = np.array(model.endog, dtype=float)
    ones = np.ones(len(y))
    weights = _variance_weights(model) * read_keyword(model, "n_trials", 1.0)
    frequencies = read_keyword(model, "freq_weights", 1.0)
    if not (np.isfinite(weights * frequencies).all() and min(weights.min(), frequencies.min()) >= 0):
        raise ValueError("Some of its weights are negative or not finite. Mend or drop those rows.")
    if family.is_binomial:
        weights, frequencies = weights * frequencies, ones
    kept = np.flatnonzero(weights * frequencies > 0)
    copies = _read_frequencies(frequencies[kept])
    rows = np.repeat(kept, copies)
    y, weights, offset = y[rows], weights[rows], read_offset(model)[rows]
    mean = np.asarray(results.predict(), dtype=float)[rows]
    notes: tuple[str, ...] = ()
    if isinstance(family.statsmodels, families.Poisson) and family.has_log_link and (weights != 1).any():
        y, mean, offset = y * weights, mean * weights, offset + np.log(weights)
        weights = np.ones(len(rows))
        notes = (_RATES,)
    design = np.zeros((len(ones), 0)) if model.exog is None else np.asarray(model.exog, dtype=float)
    regression = FamilyRegression(family, *_whole_counts(family, y, weights), offset, design[rows])
    _check_maximum(regression.llf, regression.loglike_at(mean))
    # A GLM's own llf has another scale and other constants, and that of WLS counts rows of no weight.
    if type(model) is not GLM and len(kept) == len(ones):
        _check_same_likelihood(regression.loglike_at(mean), results.llf)
    title = type(model).__name__ + (f" ({family.title})" if type(model) is GLM else "")
    names = model.endog_names
    response = str(names[0] if isinstance(names, list) else names)
    trials = regression.trials[np.cumsum(copies) - 1]
    return Reading(regression, title, response, None, kept, copies, trials, notes=notes)


def _check_family(family: Family, has_estimated_scale: bool) -> None:
    if isinstance(family.statsmodels, families.Tweedie):
        raise ValueError("statsmodels only approximates a Tweedie model's likelihood. Use another family.")
    if family.is_discrete and has_estimated_scale:
        raise ValueError(
            "It has an estimated scale, so it has no likelihood. Use NegativeBinomial for overdispersed "
            "counts."
        )
    if not family.is_discrete and not has_estimated_scale:
        raise ValueError("It has a fixed scale, and the tests estimate each model's. Fit it without one.")


def _variance_weights(model: Any) -> Any:
    if type(model) is not GLS:
        return model.weights if type(model) is WLS else read_keyword(model, "var_weights", 1.0)
    sigma = np.asarray(1.0 if model.sigma is None else model.sigma, dtype=float)
    if sigma.ndim < 2:
        return 1 / sigma
    if np.count_nonzero(sigma) > len(sigma):
        raise ValueError(
            "Its sigma is not diagonal, so it has no likelihood of independent rows. Compare OLS or WLS "
            "fits with cov_type='HAC' or 'cluster'."
        )
    return 1 / np.diag(sigma)


def _is_whole(values: Array) -> bool:
    return np.allclose(values, values.round(), rtol=_WHOLE, atol=_WHOLE)


def _read_frequencies(frequencies: Array) -> Array:
    if not _is_whole(frequencies):
        raise ValueError(
            "Its freq_weights are not whole numbers, so they count no observations. Give precisions as "
            "var_weights; sampling weights have no likelihood."
        )
    if frequencies.sum() > max(_MOST_REPEATED, len(frequencies)):
        raise ValueError(
            f"Its freq_weights stand for {frequencies.sum():,.0f} rows, and each must be simulated; the "
            f"limit is {_MOST_REPEATED:,}. Compare fits to a random sample of them."
        )
    return frequencies.round().astype(int)


def _whole_counts(family: Family, y: Array, weights: Array) -> tuple[Array, Array]:
    """Return the response and its weights, without the rounding error of counts that were given as shares."""
    if not family.is_discrete:
        return y, weights
    has_trials = _is_whole(weights) if family.is_binomial else (weights == 1).all()
    if not (has_trials and _is_whole(y * weights)):
        raise ValueError(
            "With its weights or fractional response, its likelihood is no distribution of counts. Give "
            "whole counts, with any exposure as exposure=; a binomial share needs its trials as var_weights."
        )
    return (y * weights).round() / weights.round(), weights.round()


def _read_searched(fit: SearchedFit) -> Reading:
    likelihood = fit.likelihood
    design = fit.search.at(fit.thetas)
    breaks = None if fit.is_known else Breaks(fit.search, fit.thetas, fit.slopes)
    regression: Regression
    if isinstance(likelihood, Adapter):
        _check_has_rows(likelihood)
        assert isinstance(likelihood, RowAdapter) and fit.start is not None
        regression = AdaptedRegression(likelihood, design, fit.start, breaks)
    else:
        family = likelihood.family
        _check_family(family, likelihood.estimated_dispersion)
        y, weights = _whole_counts(family, likelihood.y, likelihood.weights)
        regression = FamilyRegression(family, y, weights, likelihood.offset, design, breaks)
    reading = replace(_every_row(regression, fit.title, fit.response), labels=fit.labels)
    if fit.sandwich is None:
        return reading
    cov_type = fit.sandwich.cov_type
    dependence = robust_groups(cov_type, reading.trials) if fit.sandwich.independent else fit.sandwich
    return replace(reading, cov_type=cov_type, dependence=dependence)
