"""The results of fitting a wrapped model."""

import warnings
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tohm_models._base.results import FitResults
from tohm_models._breaks.fit import profile as interval
from tohm_models._breaks.results import report
from tohm_models._breaks.wrapped.fit import WrappedFit
from tohm_models._breaks.wrapped.plot import plot_data
from tohm_models._breaks.wrapped.problem import WrappedProblem
from tohm_models._breaks.wrapped.refit import searched_fit
from tohm_models._checks import check_between, warn
from tohm_models._data.columns import as_frame, numbers
from tohm_models._data.rows import Rows, look_up
from tohm_models._display.regression import draw_regression
from tohm_models._display.tables import Table, format_place
from tohm_models._regression.adapters.cox import Cox
from tohm_models._regression.search import SearchedFit
from tohm_models._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SAME_MAXIMUM = 1e-3  # in the log-likelihood


class BreakpointModelResults(FitResults, stored_as="BreakpointModelResults"):
    """The fit of a `BreakpointModel`, as a statsmodels `~statsmodels.base.model.LikelihoodModelResults`.

    Attributes
    ----------
    params, bse : Series
        The regressors' coefficients, ``xi``, ``theta``, then the model's other parameters under their
        usual names. The ``theta`` of a jump or a regime has no standard error: use `break_interval`.
    pvalues, local_pvalues : Series
        The p-values with and without allowing for the search; they differ only for ``xi``.
    llf, llnull : float
        The log-likelihoods with and without the break.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> import tohm_models as tm
    >>> heart = sm.datasets.heart.load_pandas().data
    >>> cox = sm.PHReg.from_formula("survival ~ age", heart, status="censors")
    >>> res = tm.BreakpointModel(cox, break_var="age", kind="jump").fit()
    >>> res.params.round(2).to_dict()
    {'age': 0.02, 'xi': 0.74, 'theta': 49.3}
    """

    _fit: WrappedFit

    @property
    def _problem(self) -> WrappedProblem:
        return self.model._problem

    @property
    def theta(self) -> Any:
        """The break in the break variable's own terms: a number, a date or a period."""
        return self._problem.inputs.breaks.theta_label(self._fit.theta)

    @property
    def null_params(self) -> pd.Series:
        """The estimates of the model without a break."""
        inputs = self._problem.inputs
        return pd.Series(self._fit.null_params, [*inputs.breaks.exog_names, *inputs.adapter.extra_names])

    @property
    def _searched(self) -> list[int]:
        inputs = self._problem.inputs.breaks
        return inputs.layout.positions(inputs.layout.xi) if inputs.known_theta is None else []

    @property
    def _thetas(self) -> list[int]:
        layout = self._problem.inputs.breaks.layout
        return layout.positions(layout.theta)

    @property
    def _untested(self) -> list[int]:
        """Theta, and the variances, whose zero is a boundary."""
        inputs = self._problem.inputs
        return self._thetas + (inputs.breaks.layout.size + np.flatnonzero(inputs.adapter.variances)).tolist()

    def _searched_fit(self) -> SearchedFit:
        """Return what `compare_nonnested` needs to refit the model."""
        return searched_fit(self._problem, self._fit)

    def _date_texts(self) -> dict[int, str]:
        is_date = self._problem.inputs.breaks.theta_axis.origin is not None
        return dict.fromkeys(self._thetas, format_place(self.theta)) if is_date else {}

    def break_interval(self, alpha: float = 0.05) -> tuple[Any, Any]:
        """Return a confidence interval for the break, as `BreakpointResults.break_interval` does.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the confidence level.

        Returns
        -------
        (low, high)
        """
        warn(self._fit.warnings + self._fit.interval_warnings)
        low, high = map(self._problem.inputs.breaks.theta_label, self._theta_interval(alpha))
        return low, high

    def _theta_interval(self, alpha: float) -> tuple[float, float]:
        alpha = check_between("alpha", alpha, 1e-12, 1)
        profile = interval.Profile(*self._fit.profile)
        if self._problem.inputs.breaks.kind.smooth:
            return interval.smooth_interval(profile, alpha, np.inf)
        return interval.threshold_interval(profile, alpha)

    def _intervals(self, alpha: float) -> Array:
        intervals = super()._intervals(alpha)
        intervals[self._thetas] = self._theta_interval(alpha)
        return intervals

    @cached_property
    def wrapped_results(self) -> Any:
        """The results of statsmodels' own model with the break's columns added.

        They take the break as known, so their p-value of ``xi`` ignores the search. Groups and
        ordered levels are numbered from zero, and any exposure is in the offset.
        """
        problem = self._problem
        labels = problem.require_rows().labels
        adapter = problem.inputs.adapter
        design = problem.design(self._fit.theta)
        endog = pd.Series(adapter.y, labels, name=problem.inputs.breaks.endog_name)
        model = adapter.rebuild(endog, pd.DataFrame(design.T, labels, problem.param_names[: len(design)]))
        results = adapter.results(model, self._fit.estimates)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            llf = results.llf
        if not abs(llf - self.llf) < _SAME_MAXIMUM:
            warn(
                [
                    f"statsmodels' log-likelihood at this break is {llf:.4f}, and ours is {self.llf:.4f}. "
                    "Its formulas fail where a variance is zero or a coefficient infinite; quote summary()."
                ]
            )
        return results

    def predict(
        self, exog: Any = None, *, break_var: Any = None, counterfactual: bool = False, **options: Any
    ) -> pd.Series | pd.DataFrame:
        """Return what the wrapped model predicts with the break, for its own rows or for new ones.

        Parameters
        ----------
        exog : DataFrame or array_like, optional
            New rows: the formula's columns, or the regressors. An incomplete row gives NaN.
        break_var : array_like, optional
            The break variable for the new rows, where `exog` does not hold it.
        counterfactual : bool, default False
            Whether to turn the break terms off. The other coefficients stay as fitted.
        **options
            Those of the wrapped model's ``predict``, such as ``which``, ``offset`` or ``pred_type``. As
            there, new rows have no offset or exposure unless one is given.

        Returns
        -------
        Series or DataFrame
            By default a mean or a probability; each level's probability for an ordered model; and the
            log hazard ratio for Cox's.
        """
        problem = self._problem
        inputs = problem.inputs.breaks
        adapter = problem.inputs.adapter
        if exog is None:
            if break_var is not None or {"offset", "exposure"} & set(options):
                raise ValueError("break_var, offset and exposure are for new rows; give exog too.")
            regressors, x, index = inputs.exog, inputs.x, problem.require_rows().labels
        else:
            regressors, x, index = _read_new_rows(problem, exog, break_var)
        known = ~np.isnan(x)
        design = inputs.design(regressors, np.where(known, x, inputs.x[0]), np.array([self._fit.theta]))
        if counterfactual:
            design[:, inputs.layout.xi] = 0
        design[~known] = np.nan
        if exog is None and not counterfactual:
            predicted = self.wrapped_results.predict(**options)
        else:
            options = adapter.row_options(options) if exog is None else adapter.new_row_options(options)
            predicted = self.wrapped_results.predict(exog=design, **options)
        values = np.asarray(predicted.predicted_values if isinstance(adapter, Cox) else predicted)
        return pd.Series(values, index) if values.ndim == 1 else pd.DataFrame(values, index)

    def remove_data(self) -> None:
        """Delete the data, from the model too. Summaries and intervals still work; predictions do not."""
        super().remove_data()
        self.__dict__.pop("wrapped_results", None)

    def _plot(self, bins: int, ax: "Axes | None", return_data: bool) -> Any:
        return draw_regression(plot_data(self._problem, self._fit, bins), ax, return_data)

    def _summary_rows(self) -> list[tuple[str, str]]:
        inputs = self._problem.inputs.breaks
        where = [("Break variable", inputs.axis.name), ("Break at", format_place(self.theta))]
        return [*self._fit.details, ("Kind", inputs.kind.name), *where]

    def _extras(self, alpha: float) -> tuple[list[Table], list[str]]:
        inputs = self._problem.inputs
        intervals = np.array([self._theta_interval(alpha)])
        return [], report.break_notes(inputs.worded, self._fit, intervals, alpha, self._pvalue_note("xi"))


def _read_new_rows(problem: WrappedProblem, exog: Any, break_var: Any) -> tuple[Array, Array, pd.Index]:
    """Return the regressors and the break variable of new rows, with their labels."""
    inputs = problem.inputs.breaks
    names = list(inputs.exog_names)
    is_bare = isinstance(exog, (np.ndarray, list))
    frame = pd.DataFrame(np.reshape(exog, (-1, len(names))), columns=names) if is_bare else as_frame(exog)
    if problem.formula is not None and not is_bare:
        regressors = problem.formula.design(frame)[:, list(problem.inputs.formula_columns)]
    elif absent := [name for name in names if name not in frame]:
        raise ValueError(f"The new rows lack the regressors {absent}; give a column for each of {names}.")
    else:
        regressors = np.column_stack([numbers(name, frame[name]) for name in names])
    if break_var is not None:
        column = Rows.of(frame).column("break_var", break_var)
    elif inputs.x_column is not None:
        return regressors, regressors[:, inputs.x_column], frame.index
    elif problem.inputs.expression is not None:
        column = problem.inputs.expression.evaluate(frame)
    elif inputs.x_source == "array":
        raise ValueError("The break variable was given as values, so the new rows need break_var= too.")
    else:
        column = look_up("break_var", inputs.axis.name, frame)
    return regressors, inputs.axis.to_numbers("break_var", column), frame.index
