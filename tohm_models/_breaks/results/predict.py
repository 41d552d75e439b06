"""Predictions of a break model for new rows."""

from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from tohm_models._breaks.fit.fit import BreakFit
from tohm_models._breaks.fit.likelihood import linearize, slopes_by_steps
from tohm_models._breaks.fit.variance import spread_ratios
from tohm_models._breaks.inputs.kinds import Variance
from tohm_models._breaks.problem import BreakProblem
from tohm_models._breaks.results.new_rows import read_new_rows, read_new_weights
from tohm_models._checks import check_between
from tohm_models._regression.family import Family
from tohm_models._regression.series import ar_errors as ar
from tohm_models._stored import Stored
from tohm_models._typing import Array

_STEP = 1e-4  # in standard errors


class Prediction(Stored, stored_as="Prediction"):
    """Predicted means with their errors, as from statsmodels' ``get_prediction``.

    Attributes
    ----------
    linear : Series
        The linear predictor; with extra zeros, the log of the whole mean.

    Examples
    --------
    >>> import tohm_models as tm
    >>> down = tm.datasets.load_down()
    >>> model = tm.BreakpointLogit.from_formula(
    ...     "cases ~ age", down, trials="births", break_var="age", search=(20, 44)
    ... )
    >>> prediction = model.fit().get_prediction({"age": [25, 40]})
    >>> (1000 * prediction.predicted_mean).round(1).tolist()  # cases in 1,000 births
    [0.8, 7.6]
    """

    def __init__(
        self, linear: pd.Series, error: Array, family: Family, df: float, scale: Array | float
    ) -> None:
        self.linear = linear
        self._error = error
        self._family = family
        self._df = df
        self._scale = scale

    @cached_property
    def predicted_mean(self) -> pd.Series:
        """The mean."""
        return pd.Series(self._mean(self.linear.to_numpy()), self.linear.index)

    @cached_property
    def se_mean(self) -> pd.Series:
        """The standard error of the mean."""
        slopes = self._family.mean_slope(self.linear.to_numpy())
        return pd.Series(self._error * np.abs(slopes), self.linear.index)

    def _state(self) -> dict[str, Any]:
        return {
            "linear": self.linear,
            "error": self._error,
            "family": self._family,
            "df": self._df,
            "scale": self._scale,
            "predicted_mean": self.predicted_mean,
            "se_mean": self.se_mean,
        }

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> "Prediction":
        # The means are stored, since a link of the user's own may not run where the file is opened.
        means = {name: state.pop(name) for name in ("predicted_mean", "se_mean")}
        prediction = cls(**state)
        vars(prediction).update(means)
        return prediction

    def _mean(self, linear: Array) -> Array:
        with np.errstate(over="ignore"):
            return self._family.mean(linear)

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> Array:
        """Return intervals for the mean or, for least squares, for a new observation.

        Parameters
        ----------
        obs : bool, default False
            Whether to add the error of a new observation.
        alpha : float, default 0.05
            One less the confidence level.

        Returns
        -------
        ndarray
            The lower and the upper end for each row.
        """
        if obs and not self._family.least_squares:
            raise ValueError("obs=True applies to least squares only; leave it out.")
        variance = self._error**2 + self._scale if obs else self._error**2
        margin = stats.t.isf(check_between("alpha", alpha, 0, 1) / 2, self._df) * np.sqrt(variance)
        ends = self.linear.to_numpy()[:, None] + np.outer(margin, [-1, 1])
        return np.sort(self._mean(ends), axis=1)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the means, their errors and their intervals, in statsmodels' columns.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the confidence level.

        Returns
        -------
        DataFrame
        """
        frame = pd.DataFrame({"mean": self.predicted_mean, "mean_se": self.se_mean})
        frame[["mean_ci_lower", "mean_ci_upper"]] = self.conf_int(alpha=alpha)
        if self._family.least_squares:
            frame[["obs_ci_lower", "obs_ci_upper"]] = self.conf_int(obs=True, alpha=alpha)
        return frame


def predict(
    problem: BreakProblem,
    fit: BreakFit,
    exog: Any,
    weights: Any,
    *,
    counterfactual: bool = False,
    **row_options: Any,
) -> Prediction:
    """Return the predictions for the model's own rows, or for new ones."""
    rows = read_new_rows(problem, exog, **row_options)
    layout = problem.inputs.layout
    known = np.isfinite(rows.design).all(axis=1) & np.isfinite(rows.x) & (rows.codes >= 0).all(axis=0)
    linear = np.full(len(known), np.nan)
    error = np.full(len(known), np.nan)
    if known.any():
        linear[known], slopes = linearize(problem.inputs, fit.params, rows.design[known], rows.x[known])
        if counterfactual:
            slopes[:] = 0
            slopes[:, layout.linear] = problem.inputs.design_without_breaks(rows.design[known], rows.x[known])
            linear[known] = slopes @ fit.params
        slopes[:, layout.theta] *= np.isfinite(fit.covariance_root[layout.theta]).all(
            axis=1
        )  # else it is held
        if (adapter := problem.inputs.adapter) is not None and "exog_infl" in rows.sides:
            shift = partial(adapter.mean_shift, options={"exog_infl": rows.sides["exog_infl"][known]})
            extra = fit.params[layout.extra]
            steps = _STEP * np.nan_to_num(np.linalg.norm(fit.covariance_root[layout.extra], axis=1))
            slopes[:, layout.extra] = slopes_by_steps(shift, extra, np.minimum(steps, _STEP))
            linear[known] += shift(extra)
        error[known] = np.linalg.norm(fit.spread(slopes), axis=1)
        if fit.effects is not None:
            effects, error[known] = fit.effects.at(problem.inputs.absorb, rows.codes[:, known], slopes)
            linear[known] += effects
    if weights is not None:
        weights = read_new_weights(weights, rows.index)
    else:
        weights = (
            problem.inputs.weights if exog is None else np.nan if problem.inputs.has_known_errors else 1.0
        )
    df = fit.df_resid_inference if fit.use_t else np.inf
    predictor = pd.Series(linear + rows.offset, rows.index)
    variance: Any = fit.scale
    if isinstance(problem.inputs.kind, Variance):
        variance = variance * spread_ratios(problem.inputs, fit.params, rows.x) ** 2
    if problem.inputs.ar:  # of an error whose neighbours are not known
        variance *= ar.autocovariances(fit.params[layout.extra])[0, 0]
    return Prediction(predictor, error, problem.inputs.family, df, variance / weights)
