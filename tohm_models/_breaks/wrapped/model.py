"""A break in a statsmodels model."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.tools.numdiff import approx_fprime

from tohm_models._base.fit import read_fit_options
from tohm_models._base.model import TOHMModel
from tohm_models._base.problem import ScanOptions
from tohm_models._base.results import FitResultsWrapper
from tohm_models._breaks.inputs.read import BreakOptions
from tohm_models._breaks.wrapped.fit import fit_wrapped
from tohm_models._breaks.wrapped.inputs import NO_SANDWICH, read_wrapped
from tohm_models._breaks.wrapped.power import with_wrapped_break
from tohm_models._breaks.wrapped.problem import WrappedProblem
from tohm_models._breaks.wrapped.results import BreakpointModelResults
from tohm_models._breaks.wrapped.scan import WrappedScan, build_scan
from tohm_models._checks import warn
from tohm_models._data.scope import caller_namespace
from tohm_models._global_test.description import Description
from tohm_models._inference.montecarlo.runner import Task
from tohm_models._inference.progress import check_progress
from tohm_models._regression.adapters.read import check_likelihood, check_maximum
from tohm_models._typing import Array

_NO_FORMULA = (
    "BreakpointModel wraps a statsmodels model, so build that from the formula: "
    "BreakpointModel(sm.PHReg.from_formula(...), break_var=...)."
)
_HESSIAN_STEP = 1e-4  # relative


class BreakpointModel(TOHMModel, stored_as="BreakpointModel"):
    """A statsmodels model whose linear predictor gains a kink, a jump, a regime or a function.

    The sub-tests are ``"lr"``, the default, and ``"score"``. There is one break, and no robust covariance.

    Parameters
    ----------
    model : statsmodels model or results
        The null model: `~statsmodels.duration.hazard_regression.PHReg`,
        `~statsmodels.discrete.discrete_model.Logit`, `~statsmodels.discrete.discrete_model.Probit`,
        `~statsmodels.discrete.discrete_model.Poisson`,
        `~statsmodels.discrete.discrete_model.NegativeBinomial`,
        `~statsmodels.discrete.discrete_model.NegativeBinomialP`,
        `~statsmodels.discrete.discrete_model.GeneralizedPoisson`, a zero-inflated count,
        `~statsmodels.miscmodels.ordinal_model.OrderedModel`, `~statsmodels.othermod.betareg.BetaModel`, or
        `~statsmodels.regression.mixed_linear_model.MixedLM`, which is fitted by maximum likelihood.
        Its rows, offset, exposure and other options are kept, and it is not changed. The break is in the
        main predictor, not in that of an inflation or a precision.
    break_var : str or array_like
        A column of the formula's data, an expression of them, a regressor's name, or the values.
    kind : {"kink", "jump", "regime", "plateau"} or callable, default "kink"
        As in `BreakpointOLS`.
    switching : list of str, optional
        For a regime, the regressors whose coefficients change; by default all.
    search : (low, high), optional
        Where the break may lie. Equal ends give a known break.
    trim : float or pair of float, optional
        The share of rows kept clear at each end; by default 0.15.
    n_breaks : int, default 1
        Only one is supported.
    min_size : int, optional
        In place of `trim`, the number of rows kept clear at each end.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> import tohm_models as tm
    >>> heart = sm.datasets.heart.load_pandas().data
    >>> cox = sm.PHReg.from_formula("survival ~ age", heart, status="censors", ties="efron")
    >>> res = tm.BreakpointModel(cox, break_var="age", kind="jump").fit()
    >>> print(f"The hazard changes after age {res.theta:.0f}")
    The hazard changes after age 49
    """

    _problem: WrappedProblem
    _problem_type = WrappedProblem

    def __init__(
        self,
        model: Any,
        *,
        break_var: Any = None,
        kind: Any = "kink",
        switching: Any = None,
        search: Any = None,
        trim: Any = None,
        n_breaks: int = 1,
        min_size: int | None = None,
    ) -> None:
        if n_breaks != 1:
            raise ValueError(
                f"n_breaks={n_breaks!r} is not offered: BreakpointModel fits one break. BreakpointOLS and "
                "BreakpointGLM fit several."
            )
        options = BreakOptions(break_var, kind, switching, search, trim, 1, min_size)
        original, inputs, rows, formula = read_wrapped(model, options, caller_namespace(0))
        problem = WrappedProblem(inputs, rows, formula)
        problem.breaks.validate()
        check_likelihood(original, inputs.adapter, inputs.breaks.exog.T, problem.null_params)
        if model is not original:
            warn(check_maximum(model, problem.null.llf))
        self._attach(problem)

    @classmethod
    def from_formula(cls, *arguments: Any, **options: Any) -> Any:
        """Not available: build the statsmodels model from the formula, and wrap that."""
        raise NotImplementedError(_NO_FORMULA)

    @classmethod
    def _from_matrices(cls, response: pd.DataFrame, design: pd.DataFrame, options: dict[str, Any]) -> Any:
        raise NotImplementedError(_NO_FORMULA)

    def _scan(self, options: ScanOptions) -> tuple[WrappedScan, Description]:
        return build_scan(self._problem, options)

    def _with_signal(self, scan: WrappedScan, signal: Any, options: dict[str, Any]) -> Task:
        return with_wrapped_break(self._problem.breaks, scan, signal)

    def _at(self, params: ArrayLike) -> tuple[Array, Array]:
        """Return the design at these parameters, and them as the adapter takes them."""
        problem = self._problem
        problem.require_rows()
        inputs = problem.inputs.breaks
        values = self._read_params(params)
        extra = problem.inputs.adapter.unreport(values[inputs.layout.size :])
        return problem.design(inputs.thetas_in(values)[0]), np.append(values[inputs.layout.linear], extra)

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
        return self._problem.inputs.adapter.loglike(*self._at(params))

    def loglikeobs(self, params: ArrayLike) -> Array:
        """Return each row's term in `loglike`. A mixed model has none.

        Parameters
        ----------
        params : array_like
            In the order of the fit's ``params``.

        Returns
        -------
        ndarray
        """
        return self._problem.inputs.adapter.loglikeobs(*self._at(params))

    def score(self, params: ArrayLike) -> Array:
        """Return the gradient of `loglike`. For a jump or a regime it is zero in theta.

        Parameters
        ----------
        params : array_like
            In the order of the fit's ``params``.

        Returns
        -------
        ndarray
        """
        inputs = self._problem.inputs.breaks
        adapter = self._problem.inputs.adapter
        values = self._read_params(params)
        design, own = self._at(values)
        coefficients, extra = adapter.split(own)
        if inputs.known_theta is None:
            theta = inputs.thetas_in(values)[0]
            slope = inputs.kind.theta_slope(inputs.exog, inputs.x, theta, values[inputs.layout.xi])
            design = np.vstack([design, slope])
            own = np.concatenate([coefficients, [0], extra])
        gradient, in_extra = adapter.split(adapter.derivatives(design[None], own[None])[1][0])
        if not len(extra):
            return gradient
        slopes = approx_fprime(extra, adapter.report, centered=True).reshape(len(extra), -1)
        return np.append(gradient, np.linalg.solve(slopes.T, in_extra))

    def hessian(self, params: ArrayLike) -> Array:
        """Return the differences of `score`, which exist where theta is not an observed value.

        Parameters
        ----------
        params : array_like
            In the order of the fit's ``params``.

        Returns
        -------
        ndarray
        """
        inputs = self._problem.inputs.breaks
        values = self._read_params(params)
        steps = _HESSIAN_STEP * np.where(values == 0, 1, np.abs(values))
        if inputs.known_theta is None:
            theta = inputs.layout.theta
            steps[theta] = np.minimum(steps[theta], inputs.kind.theta_step(inputs.x, values[theta][0]))
        rises = [self.score(values + step) - self.score(values - step) for step in np.diag(steps)]
        hessian = np.array(rises) / (2 * steps[:, None])
        if not inputs.kind.smooth:
            hessian[inputs.layout.theta] = 0
        return (hessian + hessian.T) / 2

    def fit(
        self,
        *,
        cov_type: str = "nonrobust",
        disp: bool = False,
        maxiter: int | None = None,
        progress: bool | str = "auto",
    ) -> FitResultsWrapper:
        """Find the global maximum of the likelihood within the search. No starting values are needed.

        Parameters
        ----------
        cov_type : {"nonrobust"}
            The covariance is the inverse of the observed information.
        disp, maxiter, progress
            As in `BreakpointOLS.fit`.

        Returns
        -------
        BreakpointModelResults
        """
        options = read_fit_options(disp, maxiter)
        check_progress(progress)
        if str(cov_type).lower() != "nonrobust":
            raise ValueError(f"{NO_SANDWICH} Leave cov_type out.")
        self._problem.require_rows()
        fit = fit_wrapped(self._problem, progress)
        warn(fit.warnings)
        options.report(fit)
        return FitResultsWrapper(BreakpointModelResults(self, fit))
