"""What the results of every fit share."""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from dataclasses import replace
from functools import wraps
from os import PathLike
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from statsmodels.base import wrapper
from statsmodels.base.model import LikelihoodResultsWrapper

from tohm_models._base import summary_col
from tohm_models._base.after_search import AfterSearch
from tohm_models._base.fit import Fit
from tohm_models._base.problem import with_own_covariance
from tohm_models._base.report import frame_table, read_names, rename_response
from tohm_models._base.sensitivity import Doubts, Sensitivity, run_doubts
from tohm_models._checks import Unsupported, check_between
from tohm_models._display.tables import (
    FrameSummary,
    Summary,
    Table,
    facts_table,
)
from tohm_models._global_test.results import TOHMResults
from tohm_models._stored import Stored, files
from tohm_models._typing import Axes, Seed

DEFAULT_BINS = 50


class FitResults(Stored, AfterSearch):
    """Estimates, some of which may have no standard error."""

    def __init__(self, model: Any, fit: Fit) -> None:
        super().__init__(model, fit.params)
        self._fit = fit
        self.llnull = fit.llnull
        self.nobs = fit.nobs
        self.scale = fit.scale
        self.df_model = fit.df_model
        self.df_resid = fit.df_resid
        self.df_resid_inference = fit.df_resid_inference
        self.use_t = fit.use_t
        self.cov_type = fit.cov_type
        self.cov_kwds = fit.cov_kwds
        self.cov_params_default = fit.covariance_root @ fit.covariance_root.T
        self.normalized_cov_params = self.cov_params_default / self.scale

    def _state(self) -> dict[str, Any]:
        # statsmodels lets users set use_t on the results.
        return {"model": self.model, "fit": replace(self._fit, use_t=self.use_t, cov_kwds=self.cov_kwds)}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Any:
        return cls(state["model"], state["fit"])

    @property
    def llf(self) -> float:
        """The log-likelihood at the maximum; `llnull` is that of the null model."""
        return self._fit.llf

    @property
    def _n_params(self) -> int:
        return len(self.params)

    @property
    def aic(self) -> float:
        """Akaike's criterion. Every entry of `params` counts, the scanned ones included."""
        return 2 * self._n_params - 2 * self.llf

    @property
    def bic(self) -> float:
        """Schwarz's criterion, from the log-likelihood."""
        return np.log(self.nobs) * self._n_params - 2 * self.llf

    def tohm_test(self, **options: Any) -> TOHMResults:
        """Run the model's `tohm_test`, with this fit's covariance unless another is given.

        Parameters
        ----------
        **options
            Those of the model's ``tohm_test``.

        Returns
        -------
        TOHMResults
        """
        given = options.get("cov_type"), options.get("cov_kwds")
        options["cov_type"], options["cov_kwds"] = with_own_covariance((self.cov_type, self.cov_kwds), *given)
        return self.model.tohm_test(**options)

    def sensitivity(
        self,
        *,
        n_sims: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | str = "auto",
    ) -> Sensitivity:
        """Repeat the search and its test under the usual doubts. It needs the data.

        A regression is tried with unequal variances, autocorrelation, overdispersion, a smooth curve, without
        its most influential rows, and with a wider and a narrower search, as far as each applies. A
        spectrum is tried with a more flexible background, and a wider and a narrower signal.

        Parameters
        ----------
        n_sims, rng, n_jobs, progress
            As in ``tohm_test``.

        Returns
        -------
        Sensitivity
        """
        self.model._problem.require_rows()
        doubts = self._doubts()
        sizes = [j for j in self._tested if j in self._searched] or self._tested
        clearest = sizes[int(np.nan_to_num(np.abs(self.tvalues[sizes])).argmax())]
        return run_doubts(doubts, self.model.data.param_names[clearest], n_sims, rng, n_jobs, progress)

    def _doubts(self) -> Doubts:
        raise Unsupported(
            "sensitivity() knows the usual doubts of a regression and of a bump, and none of this model's. "
            "Test the variants that you doubt with tohm_test()."
        )

    def t_test_pairwise(self, *arguments: Any, **options: Any) -> Any:
        """Not available: write the contrasts out for `t_test`."""
        raise NotImplementedError("t_test_pairwise is not available; write the contrasts out for t_test.")

    def plot(self, *, ax: Axes | None = None, return_data: bool = False) -> Any:
        """Draw the data with both fits; see `tohm_models.graphics.plot_fit`."""
        return self._plot(DEFAULT_BINS, ax, return_data)

    def _plot(self, bins: int, ax: Axes | None, return_data: bool) -> Any:
        raise NotImplementedError

    def remove_data(self) -> None:
        """Delete the data, from the model too. Summaries, and predictions for new rows, still work."""
        self._size_curves()  # they need the data
        self.model._remove_data()
        self.cov_kwds = {name: value for name, value in self.cov_kwds.items() if np.ndim(value) == 0}
        self._fit = replace(self._fit, cov_kwds=self.cov_kwds)

    def _date_texts(self) -> dict[int, str]:
        """Return, by position in `params`, the dates that numbers there stand for."""
        return {}

    def _coefficients(self, alpha: float, xname: Sequence[str] | None) -> pd.DataFrame:
        letter = "t" if self.use_t else "z"
        columns = ["coef", "std err", letter, f"P>|{letter}|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
        values = np.column_stack([self.params, self.bse, self.tvalues, self.pvalues, self._intervals(alpha)])
        return pd.DataFrame(values, read_names(xname, self.model.data.param_names), columns)

    def _summary_rows(self) -> list[tuple[str, str]]:
        return list(self._fit.details)

    def _extras(self, alpha: float) -> tuple[list[Table], list[str]]:
        return [], []

    def summary(
        self,
        alpha: float = 0.05,
        *,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
    ) -> Summary:
        """Summarise the fit.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the level of the confidence intervals.
        yname, title : str, optional
            What to call the response, and the summary.
        xname : list of str, optional
            What to call each entry of `params`.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        coefficients = frame_table(self._coefficients(check_between("alpha", alpha, 0, 1), xname))
        scores = [
            ("Log-Likelihood", self.llf),
            ("LL-Null", self.llnull),
            ("AIC", self.aic),
            ("BIC", self.bic),
        ]
        facts = rename_response(self._summary_rows(), yname)
        facts += [(label, f"{value:.3f}") for label, value in scores]
        tables, notes = self._extras(alpha)
        warnings = [f"Warning: {text}" for text in self._fit.warnings]
        head = facts_table(facts, f"{type(self.model).__name__} Results" if title is None else str(title))
        return Summary(
            [head, coefficients, *tables], [*notes, *self._search_notes(alpha), *warnings, *self._fit.notes]
        )

    def summary2(
        self,
        alpha: float = 0.05,
        *,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
    ) -> FrameSummary:
        """Summarise the fit, with the tables as DataFrames.

        Parameters
        ----------
        alpha, yname, xname, title
            As in `summary`.

        Returns
        -------
        statsmodels.iolib.summary2.Summary
        """
        rendered = self.summary(alpha, yname=yname, xname=xname, title=title)
        facts = pd.DataFrame(rename_response(self._summary_rows(), yname))
        coefficients = self._coefficients(alpha, xname).rename(
            columns={"coef": "Coef.", "std err": "Std.Err."}
        )
        return FrameSummary([facts, coefficients], rendered)


class FitResultsWrapper(Stored, LikelihoodResultsWrapper, stored_as="LabelledResults"):
    """Gives the results' arrays their pandas labels."""

    _wrap_methods: ClassVar[dict[str, str]] = {"conf_int": "columns", "local_conf_int": "columns"}

    def __getattribute__(self, name: str) -> Any:
        value = super().__getattribute__(name)
        if name in ("params", "bse") and summary_col.is_reading(
            getattr(inspect.currentframe(), "f_back", None)
        ):
            return summary_col.cells(value, self._results._date_texts() if name == "params" else {})
        return value

    def _state(self) -> dict[str, Any]:
        return {"results": self._results}

    @wraps(FitResults.cov_params)
    def cov_params(self, r_matrix: Any = None, column: Any = None, *arguments: Any, **options: Any) -> Any:
        """Label the whole covariance; parts and combinations of it stay plain."""
        covariance = self._results.cov_params(r_matrix, column, *arguments, **options)
        whole = r_matrix is None and column is None
        return self.model.data.wrap_output(covariance, "cov") if whole else covariance

    def save(self, fname: str | PathLike[str] | Any, remove_data: bool = False) -> None:
        """Pickle the fit. If that fails, a file of the same name is left as it was.

        Parameters
        ----------
        fname : path or binary file
            Where to write.
        remove_data : bool, default False
            First delete the data, from these results too.
        """
        if remove_data:
            self.remove_data()
        files.save(self, fname)

    @classmethod
    def load(cls, fname: str | PathLike[str] | Any) -> Any:
        """Open a saved fit; see `tohm_models.load`."""
        return files.load(fname)


wrapper.populate_wrapper(FitResultsWrapper, FitResults)
