"""What every model shares: formulas, the likelihood, and a stable stored form."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import LikelihoodModel

from tohm_models._base.fit import Fit, read_fit_options
from tohm_models._base.global_test import GlobalTest
from tohm_models._base.problem import Problem
from tohm_models._base.results import FitResults, FitResultsWrapper
from tohm_models._checks import warn
from tohm_models._data.matrices import read_formula
from tohm_models._data.rows import Rows
from tohm_models._data.scope import caller_namespace
from tohm_models._numerics.newton import MOST_STEPS, step_limit
from tohm_models._stored import Stored
from tohm_models._typing import Array


class TOHMModel(GlobalTest, Stored, LikelihoodModel, ABC):
    """A likelihood with a parameter that exists only under the alternative."""

    _problem_type: ClassVar[type[Problem[Any]]]
    _results_type: type[FitResults]
    _row_options: ClassVar[tuple[str, ...]] = ()  # these may name a column in from_formula
    _problem: Problem[Any]

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        missing: str = "drop",
        eval_env: Any = 0,
        **options: Any,
    ) -> Any:
        """Create a model from a formula and a DataFrame.

        Parameters
        ----------
        formula : str
            The null model, as in statsmodels; ``"y ~ 1"`` for a mixture.
        data : DataFrame or dict
            The columns.
        subset : array_like, optional
            A boolean mask, or labels of the rows to use.
        missing : {"drop", "raise"}, default "drop"
            What to do with incomplete rows.
        eval_env : int, dict or patsy.EvalEnvironment, default 0
            How many calls further up to look for the formula's variables, or the variables.
        **options
            The class's own options. A row-wise one may be the name of a column, and `break_var`
            any expression that a formula takes.

        Returns
        -------
        model
        """
        row_options = cls._pick_row_options(options)
        read = read_formula(formula, data, subset, row_options, missing, caller_namespace(eval_env))
        model = cls._from_matrices(read.response, read.design, options | read.row_options)
        problem = model._problem
        problem.rows = read.rows.keep(problem.require_rows().kept)
        problem.formula = read.formula
        problem.frame = read.frame
        model.formula = formula
        return model

    @classmethod
    def _pick_row_options(cls, options: dict[str, Any]) -> dict[str, Any]:
        """Return the options that have a value for each row."""
        return {name: options[name] for name in cls._row_options if name in options}

    @classmethod
    @abstractmethod
    def _from_matrices(
        cls, response: pd.DataFrame, design: pd.DataFrame, options: dict[str, Any]
    ) -> TOHMModel: ...

    def _attach(self, problem: Problem[Any]) -> None:
        """Adopt a problem, and hand its data to statsmodels."""
        self._problem = problem
        endog, exog, hasconst = problem.statsmodels_data()
        LikelihoodModel.__init__(self, endog, exog, hasconst=hasconst)
        self.data.param_names = self.data.xnames = problem.param_names
        if problem.formula is not None:
            self.formula = problem.formula.text
        if problem.rows is None:
            self.endog = self.exog = None

    def _remove_data(self) -> None:
        problem = self._problem
        if problem.rows is None:
            return
        if problem.formula is not None:
            problem.formula.forget_rows()
        self.__dict__ = {}
        self._attach(self._problem_type(problem.inputs_without_data(), None, problem.formula))

    def _state(self) -> dict[str, Any]:
        problem = self._problem
        return {"inputs": problem.inputs, "rows": problem.rows, "formula": problem.formula}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Any:
        model = cls.__new__(cls)
        model._attach(cls._problem_type(state["inputs"], state["rows"], state["formula"]))
        return model

    def _replace(self, rows: Rows | None = None, **changes: Any) -> Any:
        """Return the same model with some of its inputs changed, over its own rows or over some of them."""
        problem = self._problem
        state = {"inputs": replace(problem.inputs, **changes), "rows": rows or problem.require_rows()}
        other = self._from_state(state | {"formula": problem.formula})
        other._problem.frame = problem.frame
        return other

    def loglike(self, params: ArrayLike) -> float:
        """Return the log-likelihood; for Cox's model, the partial one.

        Parameters
        ----------
        params : array_like
            In the order of the fit's ``params``.

        Returns
        -------
        float
        """
        return self._loglike_at(self._read_params(params))

    def loglikeobs(self, params: ArrayLike) -> Array:
        """Return each row's term in `loglike`.

        For a mixture it is an event's log-density, or a bin's count times its log-probability.
        A mixed model has none.

        Parameters
        ----------
        params : array_like
            In the order of the fit's ``params``.

        Returns
        -------
        ndarray
        """
        return self._loglikeobs_at(self._read_params(params))

    def score(self, params: ArrayLike) -> Array:
        """Return the gradient of `loglike`.

        For a jump or a regime it is zero in theta. A likelihood of your own has it by differences.

        Parameters
        ----------
        params : array_like
            In the order of the fit's ``params``.

        Returns
        -------
        ndarray
        """
        return self._score_at(self._read_params(params))

    def hessian(self, params: ArrayLike) -> Array:
        """Return the second derivatives of `loglike`.

        For a break they exist where theta is not an observed value. A likelihood of your own has them
        by differences.

        Parameters
        ----------
        params : array_like
            In the order of the fit's ``params``.

        Returns
        -------
        ndarray
        """
        return self._hessian_at(self._read_params(params))

    def fit(self, *, disp: bool = False, maxiter: int | None = None) -> FitResultsWrapper:
        """Find the global maximum of the likelihood within the search. No starting values are needed.

        Parameters
        ----------
        disp : bool, default False
            Print how the search ended.
        maxiter : int, optional
            The most steps in each of the search's fits. A warning counts those that fail.

        Returns
        -------
        MixtureResults or GenericResults
        """
        options = read_fit_options(disp, maxiter)
        with self._limited_to(options.maxiter) as model:
            fit = model._global_maximum()
        warn(fit.warnings)
        options.report(fit)
        return FitResultsWrapper(self._results_type(self, fit))

    def _loglike_at(self, params: Array) -> float:
        self._problem.require_rows()
        return float(np.sum(self.loglikeobs(params)))

    def _loglikeobs_at(self, params: Array) -> Array:
        raise NotImplementedError

    def _score_at(self, params: Array) -> Array:
        raise NotImplementedError

    def _hessian_at(self, params: Array) -> Array:
        raise NotImplementedError

    @contextmanager
    def _limited_to(self, maxiter: int | None) -> Iterator[Any]:
        """Yield the model to fit. Under a limit that is a copy, so that no unfinished fit is remembered."""
        if maxiter is None:
            yield self
            return
        problem = self._problem
        model: Any = object.__new__(type(self))
        cached = {name for name in vars(self) if isinstance(getattr(type(self), name, None), cached_property)}
        vars(model).update({name: value for name, value in vars(self).items() if name not in cached})
        model._problem = self._problem_type(problem.inputs, problem.rows, problem.formula)
        model._problem.frame = problem.frame
        with step_limit(maxiter):
            try:
                yield model
            except (RuntimeError, ValueError) as error:
                if maxiter >= MOST_STEPS:
                    raise
                raise RuntimeError(
                    f"The fit failed with maxiter={maxiter}; leave that out. {error}"
                ) from None

    def _global_maximum(self) -> Fit:
        raise NotImplementedError

    def information(self, params: ArrayLike) -> Array:
        """Return the observed information: the negative of `hessian`."""
        return -self.hessian(params)

    def predict(self, *arguments: Any, **options: Any) -> Any:
        """Not available on the model: call it on the results of `fit`."""
        raise NotImplementedError("predict is a method of the results; call model.fit().predict(...).")

    def _read_params(self, params: ArrayLike) -> Array:
        names = self.data.param_names
        if isinstance(params, pd.Series) and set(params.index) == set(names):
            params = params[names]
        values = np.asarray(params, dtype=float)
        if values.shape != (len(names),):
            raise ValueError(
                f"params must hold {len(names)} values, for {names}; it has shape {values.shape}."
            )
        return values
