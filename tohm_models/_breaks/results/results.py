"""The results of fitting a break model."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from tohm_models._base.results import FitResults
from tohm_models._base.sensitivity import Doubts
from tohm_models._breaks.doubts import break_doubts
from tohm_models._breaks.fit import profile as interval
from tohm_models._breaks.fit.fit import BreakFit
from tohm_models._breaks.fit.regimes import baselines, regime_values
from tohm_models._breaks.fit.variance import refuse_variance
from tohm_models._breaks.refit import searched_fit
from tohm_models._breaks.results import report
from tohm_models._breaks.results.margins import MarginalEffects, marginal_effects
from tohm_models._breaks.results.percent import percent_changes
from tohm_models._breaks.results.plot import plot_data
from tohm_models._breaks.results.predict import Prediction, predict
from tohm_models._breaks.results.residuals import Residuals
from tohm_models._checks import Unsupported, check_between, check_choice, warn
from tohm_models._display.regression import draw_regression
from tohm_models._display.tables import Table, format_place
from tohm_models._display.uncertainty import ALPHA
from tohm_models._inference.after_search.curves import SizeCurve
from tohm_models._regression.search import SearchedFit
from tohm_models._typing import Array, Axes

_ONE_STEP = (
    "The model holds a lag of its response, and these lags carry the break's earlier effects, so the "
    "counterfactual removes only one period's. For the whole effect, leave the lag out and use ar=."
)


class BreakpointResults(Residuals, FitResults, stored_as="BreakpointResults"):
    """The fit of a break model, as a statsmodels `~statsmodels.base.model.LikelihoodModelResults`.

    Attributes
    ----------
    params, bse : Series
        The regressors' coefficients, ``xi`` (``xi_<name>`` if there are several) and ``theta``,
        then any AR coefficients, ``ar.L1``, ... Several breaks number theirs: ``xi_1``, ``theta_1``, ...
        For dates, ``theta`` here counts days, or periods, from the earliest. The ``theta`` of a
        jump or a regime has no standard error: use `theta_set`.
    pvalues, local_pvalues : Series
        The p-values with and without allowing for the search; they differ only for ``xi``.
    llf, llnull : float
        The log-likelihoods with and without the break.
    scale, deviance : float
        The dispersion and the deviance. Least squares also has ``ssr`` and ``rsquared``. With ``ar``,
        `scale` is the innovations' variance, and the others are those of the regression's errors.

    Examples
    --------
    >>> import tohm_models as tm
    >>> down = tm.datasets.load_down()
    >>> model = tm.BreakpointLogit.from_formula(
    ...     "cases ~ age", down, trials="births", break_var="age", search=(20, 44)
    ... )
    >>> res = model.fit()
    >>> res.params.round(2).to_dict()
    {'Intercept': -6.78, 'age': -0.01, 'xi': 0.27, 'theta': 31.08}
    >>> print("{:.1f} to {:.1f}".format(*res.break_interval()))
    29.5 to 33.4
    """

    _fit: BreakFit
    _format_1_tested_theta = False

    def __init__(self, model: Any, fit: BreakFit) -> None:
        super().__init__(model, fit)
        if not np.isnan(fit.deviance):
            self.deviance = fit.deviance
        if fit.rsquared is not None:
            self.ssr = fit.deviance
            self.rsquared = fit.rsquared
            self.rsquared_adj = fit.rsquared_adj

    @property
    def theta(self) -> Any:
        """The break in the break variable's own terms: a number, a date or a period. Several are a tuple."""
        inputs = self._problem.inputs
        labels = tuple(map(inputs.theta_label, inputs.thetas_in(self.params)))
        return labels[0] if len(labels) == 1 else labels

    @property
    def null_params(self) -> pd.Series:
        """The coefficients of the regression without a break."""
        inputs = self._problem.inputs
        return pd.Series(
            self._fit.null_params, [*inputs.exog_names, *(inputs.extra_names if inputs.adapter else ())]
        )

    @property
    def _n_params(self) -> int:
        return self._problem.n_params

    @property
    def _xi(self) -> list[int]:
        """The positions of xi in `params`."""
        layout = self._problem.inputs.layout
        return layout.positions(layout.xi)

    @property
    def _were_searched(self) -> Array:
        """Mark the breaks that a search found."""
        inputs = self._problem.inputs
        return ~inputs.are_given(inputs.thetas_in(self.params))

    @property
    def _searched(self) -> list[int]:
        return self._problem.inputs.xis_in(np.arange(len(self.params)))[self._were_searched].ravel().tolist()

    @property
    def _thetas(self) -> list[int]:
        layout = self._problem.inputs.layout
        return layout.positions(layout.theta)

    @property
    def _scanned(self) -> list[int]:
        return [j for j, is_searched in zip(self._thetas, self._were_searched, strict=False) if is_searched]

    @property
    def _tested(self) -> list[int]:
        inputs = self._problem.inputs
        return inputs.xis_in(np.arange(len(self.params)))[:, list(inputs.kind.tested)].ravel().tolist()

    def _allow_for_search(self, pvalues: Array) -> Array:
        # Wald's statistic of an infinite coefficient collapses to zero.
        return super()._allow_for_search(
            0 * pvalues if self._fit.separated and len(self._xi) == 1 else pvalues
        )

    def _named_pieces(self, alpha: float) -> dict[str, Array]:
        inputs = self._problem.inputs
        found = super()._named_pieces(alpha)
        names = [self._problem.param_names[j] for j in self._thetas] or ["theta"]
        pairs = zip(names, inputs.thetas_in(self.params), strict=False)
        return {name: found.get(name, np.full((1, 2), theta)) for name, theta in pairs}

    def _every_piece(self, alpha: float) -> list[Array]:
        """Return the pieces of each break's set, known ones included; none, if no search has any."""
        return list(self._named_pieces(alpha).values()) if self._fit.findings else []

    def _place_labels(self, values: Array) -> Any:
        inputs = self._problem.inputs
        return (
            inputs.theta_axis.to_labels(values, observed=not inputs.kind.smooth).array
            if len(values)
            else values
        )

    def _derived_sizes(self, curves: list[SizeCurve], alpha: float) -> dict[str, list[float]]:
        rows = super()._derived_sizes(curves, alpha)
        for name, weights in self._fit.known_steps.items():
            step = weights @ self.params
            margin = self._quantile(alpha) * np.linalg.norm(self._fit.spread(weights))
            rows[name] = [step, step, step - margin, step + margin]
        return rows

    @property
    def _untested(self) -> list[int]:
        """Theta, and any variances, whose zero is a boundary."""
        inputs = self._problem.inputs
        variances = np.flatnonzero(inputs.adapter.variances if inputs.adapter else [])
        return self._thetas + (inputs.layout.extra.start + variances).tolist()

    def _terms(self) -> dict[str, list[int]]:
        problem = self._problem
        if problem.formula is None or problem.inputs.adapter is not None:
            return super()._terms()
        terms = problem.formula.term_columns()
        if self._xi:
            terms = terms | {"break_xi" if "xi" in terms else "xi": self._xi}
        layout = problem.inputs.layout
        return terms | {problem.param_names[j]: [j] for j in layout.positions(layout.extra)}

    def _doubts(self) -> Doubts:
        return break_doubts(self.model, self._fit)

    def _searched_fit(self) -> SearchedFit:
        """Return what `compare_nonnested` needs to refit the model."""
        return searched_fit(self._problem, self._fit)

    def _date_texts(self) -> dict[int, str]:
        inputs = self._problem.inputs
        if inputs.theta_axis.origin is None and not inputs.theta_axis.levels:
            return {}
        return {j: format_place(inputs.theta_label(self.params[j])) for j in self._thetas}

    def break_interval(self, alpha: float = 0.05) -> Any:
        """Return a confidence interval for the break, in the break variable's own terms.

        It spans the values that the profile likelihood does not reject: by the chi-square law for
        a kink or a callable, and by Hansen's (2000) for a jump or a regime. There it reaches up to
        the next value of x, since the data cannot tell the thresholds in between apart. It presumes
        that there is a break. For several, it presumes their number, and moves each between its
        neighbours' estimates. `theta_set` presumes no break.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the confidence level.

        Returns
        -------
        (low, high) or DataFrame
            For several breaks, the columns ``theta``, ``lower`` and ``upper``, with a row for each.
        """
        self._warn_of_intervals(searched=False)
        inputs = self._problem.inputs
        ends = [tuple(map(inputs.theta_label, pair)) for pair in self._theta_intervals(alpha)]
        if len(ends) == 1:
            return ends[0]
        rows = [(theta, *pair) for theta, pair in zip(self.theta, ends, strict=True)]
        return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="break"), ["theta", "lower", "upper"])

    def _theta_intervals(self, alpha: float) -> Array:
        inputs = self._problem.inputs
        alpha = check_between("alpha", alpha, 1e-12, 1)
        if inputs.known_theta is not None:
            return np.full((1, 2), inputs.known_theta)
        df = self.df_resid if inputs.estimated_dispersion else np.inf
        span = partial(interval.smooth_interval, df=df) if inputs.kind.smooth else interval.threshold_interval
        return np.reshape([span(self._fit.profile(j), alpha) for j in range(inputs.n_breaks)], (-1, 2))

    def _local_intervals(self, alpha: float) -> Array:
        intervals = super()._local_intervals(alpha)
        intervals[self._thetas] = self._theta_intervals(alpha)
        return intervals

    def regimes(self, alpha: float = 0.05, *, intercepts: bool = False) -> pd.DataFrame:
        """Return the slope, the level or the switching coefficients in each regime.

        The intervals do not allow for the search, so quote them only for a clear break. Those of
        `effect_size` do.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the confidence level.
        intercepts : bool, default False
            Whether to add each regime's ``intercept``: its line where the regressors are zero.

        Returns
        -------
        DataFrame
            Columns ``coef``, ``std err``, ``lower`` and ``upper``, indexed by the regime (1, 2, ...)
            and the term.
        """
        changed = self._fit.baselines
        if changed is None:
            self._problem.require_rows()
            changed = baselines(self._problem)
        if not changed:
            refuse_variance(self._problem.inputs, "regimes()")
            raise Unsupported(
                "This model has no single slope or level on each side: its kind is a function, it has no "
                "constant, or a regressor is a curve in the break variable, another trend or a product with "
                "it. Use xi, or t_test."
            )
        coef, slopes = regime_values(self._problem, self.params, changed, intercepts)
        error = np.linalg.norm(self._fit.spread(slopes), axis=1)
        margin = self._quantile(alpha) * error
        return pd.DataFrame({"coef": coef, "std err": error, "lower": coef - margin, "upper": coef + margin})

    def percent_change(
        self, alpha: float = 0.05, *, per: Any = None, base: float | None = None
    ) -> pd.DataFrame:
        """Return the percent change of a trend on the log scale, in each regime and on average.

        It needs the log link, a hazard, or a response that is a logarithm. The average weighs each slope by
        its regime's length; it adds any jumps in level, and allows for the errors in kinks. The intervals
        do not allow for the search, so quote them only for a clear break.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the confidence level.
        per : float or duration, optional
            The step of the break variable. By default one unit or period; for dates, a year.
        base : float, optional
            That of the response's logarithm. It is needed unless the response is a logarithm
            that the formula takes, or the natural one of a column of its data.

        Returns
        -------
        DataFrame
            Columns ``start``, ``end``, ``percent``, ``lower`` and ``upper``, with a row for each
            regime, and the row ``"average"``.
        """
        return percent_changes(self._problem, self._fit, self._quantile(alpha), per, base)

    def get_margeff(
        self, at: str = "overall", method: str = "dydx", *, dummy: bool = False, count: bool = False
    ) -> MarginalEffects:
        """Return the effect of each regressor on the mean, through the break.

        The break variable's effect includes its kink. A jump or a regime adds a row for each break,
        the change in the mean from one regime to the next. Its p-value allows for the search; the
        intervals do not.

        Parameters
        ----------
        at : {"overall", "mean", "median", "zero"}, default "overall"
            Average over the observations, or take the effects at that value of the regressors.
        method : {"dydx", "eyex", "dyex", "eydx"}, default "dydx"
            Derivatives, elasticities or semi-elasticities.
        dummy, count : bool, default False
            Whether to take a change of one unit for 0/1 regressors, and for counts.

        Returns
        -------
        MarginalEffects
        """
        if self._problem.inputs.absorb and str(method).lower().startswith("ey"):
            raise Unsupported(
                f"method={method!r} is not offered with absorb: it divides by means whose effects each "
                "rest on few rows. Use 'dydx' or 'dyex'."
            )
        return marginal_effects(
            self._problem, self._fit, self._allow_for_search, at=at, method=method, dummy=dummy, count=count
        )

    def predict(
        self, exog: Any = None, *, which: str = "mean", counterfactual: bool = False, **row_options: Any
    ) -> pd.Series:
        """Return the fitted mean, for the model's own rows or for new ones.

        Parameters
        ----------
        exog : DataFrame or array_like, optional
            New rows: the formula's columns, or the regressors. An incomplete row gives NaN.
        which : {"mean", "linear"}, default "mean"
            The mean, which is a probability for a binomial model, or the linear predictor.
        counterfactual : bool, default False
            Whether to turn the break terms off, so that the first regime's model goes on.
            The other coefficients stay as fitted.
        **row_options
            ``break_var``, ``offset``, ``exposure`` and ``absorb`` for the new rows, where `exog` does not
            hold them.

        Returns
        -------
        Series
        """
        prediction = self._predict(exog, row_options.pop("weights", None), counterfactual, row_options)
        linear = check_choice("which", which, ("mean", "linear")) == "linear"
        return prediction.linear if linear else prediction.predicted_mean

    def get_prediction(
        self, exog: Any = None, *, weights: Any = None, counterfactual: bool = False, **row_options: Any
    ) -> Prediction:
        """Return predictions with their standard errors and intervals.

        These allow for the error in a kink's theta, and treat that of a jump or a regime as known.

        Parameters
        ----------
        exog, counterfactual, **row_options
            Those of `predict`.
        weights : float or array_like, optional
            For the interval of an observation. By default the model's own for its rows, and 1 for new ones.

        Returns
        -------
        Prediction
        """
        if self._fit.effects is not None and self._fit.effects.within_clusters:
            warn([report.UNSEEN_EFFECTS])
        return self._predict(exog, weights, counterfactual, row_options)

    def _predict(
        self, exog: Any, weights: Any, counterfactual: Any, row_options: dict[str, Any]
    ) -> Prediction:
        fit = replace(self._fit, use_t=self.use_t)
        if not isinstance(counterfactual, (bool, np.bool_)):
            raise TypeError(f"counterfactual must be True or False, not {counterfactual!r}.")
        problem = self._problem
        if counterfactual and problem.rows is not None and problem.has_response_lag:
            warn([_ONE_STEP])
        return predict(self._problem, fit, exog, weights, counterfactual=bool(counterfactual), **row_options)

    @property
    def fittedvalues(self) -> Array:
        """The fitted means."""
        return self.mu

    def _plot(self, bins: int, ax: "Axes | None", return_data: bool) -> Any:
        fit = replace(self._fit, use_t=self.use_t)
        return draw_regression(plot_data(self._problem, fit, bins, self._every_piece(ALPHA)), ax, return_data)

    def _summary_rows(self) -> list[tuple[str, str]]:
        return report.break_facts(self._problem.inputs, self._fit)

    def _extras(self, alpha: float) -> tuple[list[Table], list[str]]:
        inputs = self._problem.inputs
        tables = [report.regimes_table(self.regimes(alpha), alpha)] if self._fit.baselines else []
        pieces = self._every_piece(alpha) or list(self._theta_intervals(alpha)[:, None])
        return tables, report.break_notes(inputs, self._fit, pieces, alpha, self._pvalue_note("xi"))
