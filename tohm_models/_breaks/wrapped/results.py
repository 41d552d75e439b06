"""The results of fitting a wrapped model."""

import warnings
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tohm_models._breaks.fit.likelihood import own_scales
from tohm_models._breaks.results.new_rows import read_new_rows
from tohm_models._breaks.results.results import BreakpointResults
from tohm_models._breaks.wrapped import follow_up
from tohm_models._breaks.wrapped.plot import plot_data
from tohm_models._checks import Unsupported, warn
from tohm_models._display.regression import draw_regression
from tohm_models._display.uncertainty import ALPHA
from tohm_models._regression.adapters.base import Adapter
from tohm_models._regression.adapters.bounded import Ordered
from tohm_models._regression.adapters.cox import FollowUp
from tohm_models._regression.adapters.estimating import Equations
from tohm_models._regression.search import SearchedFit
from tohm_models._typing import Axes

_SAME_MAXIMUM = 1e-3  # in the log-likelihood


class BreakpointModelResults(BreakpointResults, stored_as="BreakpointModelResults"):
    """The fit of a `BreakpointModel`, with the methods of `BreakpointResults`.

    For Cox's model and an ordered one, `get_prediction` is of the linear predictor.

    Attributes
    ----------
    params, bse : Series
        The regressors' coefficients, ``xi``, ``theta``, then the model's other parameters under their
        usual names. The ``theta`` of a jump or a regime has no standard error: use `break_interval`.
    pvalues, local_pvalues : Series
        The p-values with and without allowing for the search; they differ only for ``xi``.
    llf, llnull : float
        The log-likelihoods with and without the break; NaN for a model that has none.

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

    @property
    def _adapter(self) -> Adapter:
        assert self._problem.inputs.adapter is not None
        return self._problem.inputs.adapter

    @cached_property
    def wrapped_results(self) -> Any:
        """The results of statsmodels' own model with the break's columns added.

        They take the break as known and the rows as independent, so their errors are not the fit's. Groups
        and ordered levels are numbered from zero, and any exposure is in the offset. A break in follow-up
        time gives the rows that span it a second, earlier piece, after all the others.
        """
        problem = self._problem
        labels = problem.require_rows().labels
        inputs = problem.inputs
        design, params = own_scales(inputs, self._fit.params)
        adapter = self._adapter
        if isinstance(adapter, FollowUp):
            adapter, rows, columns = follow_up.split_rows(inputs, self._fit.params)
            design, labels = columns.T, labels[rows]
        endog = pd.Series(adapter.y, labels, name=inputs.endog_name)
        model = adapter.rebuild(endog, pd.DataFrame(design.T, labels, problem.param_names[: len(design)]))
        results = adapter.results(model, params)
        if isinstance(adapter, Equations):
            return results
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
            there, new rows have no offset or exposure unless one is given. The regressors of an inflation
            come from the new rows' columns, or from ``exog_infl``.

        Returns
        -------
        Series or DataFrame
            By default a mean or a probability; each level's probability for an ordered model; and the
            log hazard ratio for Cox's.
        """
        inputs = self._problem.inputs
        adapter = self._adapter
        for_rows = ("offset", "exposure", *adapter.side_options)
        row_options = {name: options.pop(name) for name in for_rows if name in options} | {
            "break_var": break_var
        }
        wanted = options.get("pred_type", options.get("which"))
        if len(options) == bool(wanted) and wanted in adapter.own_predictions:
            linear = super().predict(exog, which="linear", counterfactual=counterfactual, **row_options)
            with np.errstate(over="ignore"):
                return pd.Series(adapter.own_predictions[wanted](linear.to_numpy()), linear.index)
        if isinstance(adapter, FollowUp):
            raise Unsupported(
                "Survival under a hazard ratio that changes is a product over the two periods, and PHReg "
                "predicts from one. Use pred_type='lhr' or 'hr', which are those at each row's time."
            )
        new = read_new_rows(self._problem, exog, **row_options)
        known = ~np.isnan(new.x)
        design = inputs.design(new.design, np.where(known, new.x, inputs.x[0]), inputs.thetas_in(self.params))
        if counterfactual:
            design = inputs.design_without_breaks(new.design, new.x)
        design[~known] = np.nan
        if not options:
            assert isinstance(adapter, Ordered)
            linear = design @ self.params[inputs.layout.linear] + new.offset
            return pd.DataFrame(adapter.level_chances(linear, self.params[inputs.layout.extra]), new.index)
        for name in {"endog", "strata"} & set(options):
            if options[name] is not None:
                options[name] = new.column(name, options[name]).to_numpy()
        if options.get("strata") is not None and (
            unseen := set(options["strata"]) - set(getattr(adapter, "stratum_labels", ()))
        ):
            raise ValueError(
                f"strata has the label {unseen.pop()!r}, which the fit did not see. Leave those rows out."
            )
        if exog is None:
            options = adapter.row_options(options)
        else:
            options = adapter.new_row_options(new.offset, new.sides) | options
        predicted = self.wrapped_results.predict(exog=design, **options)
        values = np.asarray(getattr(predicted, "predicted_values", predicted))
        return pd.Series(values, new.index) if values.ndim == 1 else pd.DataFrame(values, new.index)

    def remove_data(self) -> None:
        """Delete the data, from the model too. Summaries, and means for new rows, still work."""
        super().remove_data()
        self.__dict__.pop("wrapped_results", None)

    def _searched_fit(self) -> SearchedFit:
        if isinstance(self._adapter, Equations):
            self._adapter.refuse()
        return super()._searched_fit()

    def _plot(self, bins: int, ax: "Axes | None", return_data: bool) -> Any:
        fit = replace(self._fit, use_t=self.use_t)
        numbers = follow_up.plot_data if isinstance(self._adapter, FollowUp) else plot_data
        return draw_regression(numbers(self._problem, fit, bins, self._pieces(ALPHA)), ax, return_data)
