"""What the break models share."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from tohm_models._base.fit import read_fit_options
from tohm_models._base.model import TOHMModel
from tohm_models._base.problem import ScanOptions, ScanPurpose, with_own_covariance
from tohm_models._base.results import FitResultsWrapper
from tohm_models._breaks.fit.fit import BreakFit, fit_break
from tohm_models._breaks.fit.likelihood import BreakLikelihood
from tohm_models._breaks.fit.maximum import Maximum, find_maximum, fit_at
from tohm_models._breaks.fit.variance import refuse_variance, spread_problem, with_mean
from tohm_models._breaks.inputs.kinds import Variance
from tohm_models._breaks.inputs.read import check_several
from tohm_models._breaks.many.candidates import check_screen, read_columns
from tohm_models._breaks.many.results import Screen
from tohm_models._breaks.many.screen import run_screen
from tohm_models._breaks.multiple.choice import BreakSelection
from tohm_models._breaks.multiple.fit import fit_breaks
from tohm_models._breaks.multiple.locate import Locator
from tohm_models._breaks.multiple.ranged import locator_of
from tohm_models._breaks.multiple.scan import scan_for_one_more
from tohm_models._breaks.multiple.select import read_request, scan_in_sequence, select
from tohm_models._breaks.pairs import check_options
from tohm_models._breaks.power import read_breaks, with_breaks
from tohm_models._breaks.problem import BreakProblem
from tohm_models._breaks.results.results import BreakpointResults
from tohm_models._breaks.scan.grid import DefaultGrid, default_grid
from tohm_models._breaks.scan.scan import BreakScan, ScanPlan, build_scan
from tohm_models._breaks.variants import with_covariance
from tohm_models._checks import UnsupportedKeyword, warn
from tohm_models._data.scope import caller_namespace
from tohm_models._global_test.description import Description
from tohm_models._global_test.results import TOHMResults
from tohm_models._global_test.run import run_quietly
from tohm_models._inference.montecarlo.runner import make_generator
from tohm_models._inference.progress import check_progress
from tohm_models._inference.protocol import Draws
from tohm_models._typing import Array, Seed

_NOT_OFFERED = {
    "absorb": "outside least squares, effects from few rows each bias every coefficient. Put a few among the "
    "regressors as C(...), or use BreakpointOLS.",
    "ar": "only in least squares do errors add to the mean. Use cov_type='HAC', or BreakpointOLS.",
    "errors": "the variance of this response follows from its mean. For measurements, use BreakpointOLS.",
    "freq_weights": "repeat the rows that they count; for shares give trials=, and for means weights=.",
    "var_weights": "give them as weights=.",
    "weights": "a wrapped model keeps its own likelihood. Use BreakpointGLM.",
}


def refuse_options(model: str, options: dict[str, Any]) -> None:
    """Say why a class lacks an option that its neighbours, or statsmodels, have."""
    for name in options:
        if name in _NOT_OFFERED:
            raise UnsupportedKeyword(f"{model} takes no {name}: {_NOT_OFFERED[name]}")
        raise TypeError(f"{model} got an unexpected keyword argument {name!r}.")


class Breakpoint(TOHMModel):
    """A regression whose alternative adds columns that depend on theta."""

    _problem: BreakProblem
    _problem_type = BreakProblem
    _results_type = BreakpointResults
    _row_options = ("break_var", "weights", "trials", "offset", "exposure", "errors", "time")

    @classmethod
    def _from_matrices(
        cls, response: pd.DataFrame, design: pd.DataFrame, options: dict[str, Any]
    ) -> Breakpoint:
        return cls(response, design, **options)

    def _start(self, problem: BreakProblem) -> None:
        self._attach(problem)
        problem.validate()
        check_options(problem)
        if (count := problem.inputs.n_breaks) > 1 and not problem.inputs.ranges:
            self._locator.spacing.check("n_breaks", count)

    def _scan(self, options: ScanOptions) -> tuple[BreakScan, Description]:
        count = self._problem.inputs.n_breaks
        if count == 1:
            return build_scan(self._searched, options, lambda: self._default_grid)
        if not count:
            raise ValueError(
                "This model has no break to test; its p-value is in the table of select_breaks()."
            )
        ScanPlan(self._searched, options)  # refuse before any break is sought
        return scan_for_one_more(self._locator, count, options)

    def _read_signal(self, signal: Any, options: ScanOptions) -> Array:
        return read_breaks(self._searched, signal, options)

    def _with_signal(self, scan: BreakScan, signal: Array, options: ScanOptions) -> Draws:
        return with_breaks(self._searched, signal, scan, options)

    def _covariance(self, cov_type: str | None, cov_kwds: Any) -> tuple[str, Any]:
        inputs = self._problem.inputs
        return with_own_covariance((inputs.cov_type, inputs.cov_kwds), cov_type, cov_kwds)

    @property
    def _searched(self) -> BreakProblem:
        """The problem in which the breaks are sought: for a variance, that of the absolute residuals."""
        problem = self._problem
        if not isinstance(problem.inputs.kind, Variance):
            return problem
        self._spreads.rows, self._spreads.frame = problem.rows, problem.frame  # from_formula sets these late
        return self._spreads

    @cached_property
    def _spreads(self) -> BreakProblem:
        return spread_problem(self._problem)

    @cached_property
    def _locator(self) -> Locator:
        return locator_of(self._searched)

    def _with_breaks(self, count: int) -> Breakpoint:
        """Return the same model with another number of breaks. It keeps those that were found."""
        model = type(self).__new__(type(self))
        model._attach(self._problem.with_breaks(count))
        model._locator = self._locator
        return model

    @cached_property
    def _default_grid(self) -> DefaultGrid:
        return default_grid(self._searched)

    @cached_property
    def _maximum(self) -> Maximum:
        return find_maximum(self._searched, self._default_grid)

    @property
    def _likelihood(self) -> BreakLikelihood:
        refuse_variance(self._problem.inputs, "A likelihood")
        return BreakLikelihood(self._problem, self._fitted_dispersion)

    def _fitted_dispersion(self) -> float:
        count = self._problem.inputs.n_breaks
        return (
            self._maximum if count == 1 else fit_at(self._problem, self._locator.require(count))
        ).estimate.dispersion

    def _loglike_at(self, params: Array) -> float:
        return self._likelihood.loglike(params)

    def _loglikeobs_at(self, params: Array) -> Array:
        return self._likelihood.loglikeobs(params)

    def _score_at(self, params: Array) -> Array:
        return self._likelihood.score(params)

    def _hessian_at(self, params: Array) -> Array:
        return self._likelihood.hessian(params)

    def fit(
        self,
        *,
        cov_type: str | None = None,
        cov_kwds: dict[str, Any] | None = None,
        use_t: bool | None = None,
        disp: bool = False,
        maxiter: int | None = None,
        progress: bool | str = "auto",
    ) -> FitResultsWrapper:
        """Find the global maximum of the likelihood within the search. No starting values are needed.

        Parameters
        ----------
        cov_type, cov_kwds
            The covariance of the estimates, as in `tohm_test`.
        use_t : bool, optional
            Whether to use Student's t; by default only for least squares with independent, equal errors.
        disp : bool, default False
            Whether to print a line on how the search ended.
        maxiter : int, optional
            The most Newton steps in the fit at each theta; by default 150. A warning counts those that fail.
        progress : bool or "auto", default "auto"
            Whether to show a bar during a slow search. "auto" shows one after two seconds,
            in a terminal or a notebook.

        Returns
        -------
        BreakpointResults
        """
        fit_options = read_fit_options(disp, maxiter)
        check_progress(progress)
        options = self._scan_choices({"cov_type": cov_type, "cov_kwds": cov_kwds})
        ScanPlan(self._searched, options)  # refuse before any break is sought
        with self._limited_to(fit_options.maxiter) as model:
            fit = model._fit(replace(options, progress=progress), use_t)
        warn(fit.warnings)
        fit_options.report(fit)
        return FitResultsWrapper(self._results_type(self, fit))

    @np.errstate(over="ignore")  # in the link, where the data are separated
    def _fit(self, options: ScanOptions, use_t: bool | None) -> BreakFit:
        use_t = self._problem.inputs.use_t if use_t is None else use_t
        fit = self._find_breaks(options, use_t)
        return fit if self._searched is self._problem else with_mean(self._problem, fit, options)

    def _find_breaks(self, options: ScanOptions, use_t: bool | None) -> BreakFit:
        if self._problem.inputs.n_breaks != 1:
            return fit_breaks(self._searched, self._locator, options, use_t)
        if "_maximum" not in vars(self):
            self._maximum = find_maximum(self._searched, self._default_grid, options.progress)
        return fit_break(self._searched, self._default_grid, self._maximum, options, use_t)

    def _place_and_size(self, scan: BreakScan, test: TOHMResults, name: str) -> tuple[Any, float]:
        problem = self._searched
        inputs = problem.inputs
        found = (
            self._maximum if inputs.n_breaks == 1 else fit_at(problem, self._locator.require(inputs.n_breaks))
        )
        places = tuple(map(inputs.theta_label, inputs.thetas_in(found.params)))
        return places[0] if len(places) == 1 else places, float(found.params[problem.param_names.index(name)])

    def screen(
        self,
        *,
        responses: Any = None,
        break_vars: Any = None,
        adjust: str = "holm",
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | str = "auto",
        **options: Any,
    ) -> Screen:
        """Run this search for many responses, or along several variables, and allow for having tried all.

        Each search drops its own missing rows from the model's. One that cannot be made keeps its row in the
        table, with the reason. For least squares with no `options`, the responses share one scan, and
        their p-values come from the tube or the crossing formula.

        Parameters
        ----------
        responses : DataFrame, array_like or list of str, optional
            A column for each series, on the model's design. They are taken as they are, so apply any
            transform of the formula's response to them first.
        break_vars : DataFrame, array_like or list of str, optional
            In place of `responses`: the candidates for ``break_var``, as columns, names or expressions. The
            regressors stay as they are.
        adjust : str, default "holm"
            A method of `~statsmodels.stats.multitest.multipletests`, such as ``"fdr_bh"``.
        rng, n_jobs, progress, **options
            Those of `tohm_test`. The workers share out the searches.

        Returns
        -------
        Screen

        Warns
        -----
        TOHMWarning
            Once, if any search fails a check, or cannot be made.
        """
        if (responses is None) == (break_vars is None):
            raise TypeError("Give responses or break_vars, and not both.")
        are_responses = responses is not None
        self._problem.require_rows()
        check_screen(self._problem, are_responses)
        option, given = ("responses", responses) if are_responses else ("break_vars", break_vars)
        columns = read_columns(option, given, self._problem, caller_namespace(0))
        model = with_covariance(
            self, *self._covariance(options.pop("cov_type", None), options.pop("cov_kwds", None))
        )
        return run_screen(
            model,
            columns,
            are_responses,
            adjust=adjust,
            rng=rng,
            n_jobs=n_jobs,
            progress=progress,
            options=options,
        )

    def select_breaks(
        self, max_breaks: int | None = None, *, criterion: str = "test", alpha: float = 0.05, **options: Any
    ) -> BreakSelection:
        """Choose the number of breaks, whatever the model's own `n_breaks`.

        The first test is of no break against any. While the tests reject, each next one holds the
        best m breaks, and scans for one more.

        Parameters
        ----------
        max_breaks : int, optional
            The most to try. By default five, or as many as the segments can hold.
        criterion : {"test", "bic"}, default "test"
            Stop at the first test that does not reject, or take the lowest BIC. That counts each
            break's place as a parameter, and allows for the dispersion and the covariance as the tests do.
        alpha : float, default 0.05
            The level of each test.
        **options
            Those of `tohm_test`, except ``grid`` and ``alternative``. The fit takes the covariance too.

        Returns
        -------
        BreakSelection
        """
        self._problem.require_rows()
        check_several(self._problem.inputs, "select_breaks()")
        options["cov_type"], options["cov_kwds"] = self._covariance(
            options.get("cov_type"), options.get("cov_kwds")
        )
        request = read_request(self._locator, max_breaks, criterion, alpha, options)
        options["rng"] = make_generator(options.get("rng"))

        def test(count: int) -> TOHMResults:
            build = partial(scan_in_sequence, self._locator, count)
            return run_quietly(*self._prepare(ScanPurpose(tail=True), build, **options))

        found = select(self._locator, request, test)
        model = self._with_breaks(found.n_breaks)
        fit = model._fit(request.fit_options, None)
        warnings = tuple(dict.fromkeys((*found.warnings, *fit.warnings)))
        warn(warnings)
        results = FitResultsWrapper(self._results_type(model, fit))
        return BreakSelection(
            n_breaks=found.n_breaks,
            results=results,
            table=found.table,
            criterion=criterion,
            alpha=request.alpha,
            warnings=warnings,
            notes=found.notes,
            _bounded=found.bounded,
        )
