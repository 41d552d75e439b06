"""A break in a statsmodels model."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from tohm_models._breaks.base import Breakpoint, refuse_options
from tohm_models._breaks.inputs.read import BreakOptions
from tohm_models._breaks.wrapped.inputs import read_wrapped
from tohm_models._breaks.wrapped.results import BreakpointModelResults
from tohm_models._checks import warn
from tohm_models._data.scope import caller_namespace
from tohm_models._regression.adapters.read import check_likelihood, check_maximum

_NO_FORMULA = (
    "BreakpointModel wraps a statsmodels model, so build that from the formula: "
    "BreakpointModel(sm.PHReg.from_formula(...), break_var=...)."
)


class BreakpointModel(Breakpoint, stored_as="BreakpointModel"):
    """A statsmodels model whose linear predictor gains a kink, a jump, a regime or a function.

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
        main predictor, not in that of an inflation or a precision. The covariance of results is the default
        for ``fit`` and ``tohm_test``.
    break_var : str or array_like
        A column of the formula's data, an expression of them, a regressor's name, or the values.
    kind, switching, tested, search, trim, n_breaks, min_size, time
        As in `BreakpointOLS`. ``"Intercept"`` may switch in a model that has none, such as Cox's.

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

    _results_type = BreakpointModelResults

    def __init__(
        self,
        model: Any,
        *,
        break_var: Any = None,
        kind: Any = "kink",
        switching: Any = None,
        tested: Any = None,
        search: Any = None,
        trim: Any = None,
        n_breaks: int = 1,
        min_size: int | None = None,
        time: Any = None,
        **others: Any,
    ) -> None:
        refuse_options(type(self).__name__, others)
        options = BreakOptions(break_var, kind, switching, search, trim, n_breaks, min_size, time, tested)
        original, problem = read_wrapped(model, options, caller_namespace(0))
        self._start(problem)
        try:
            null = problem.regression.estimate
        except RuntimeError:
            raise ValueError(
                "The model cannot be fitted even without a break. Simplify it, and check that statsmodels' "
                "own fit converges."
            ) from None
        adapter = problem.inputs.adapter
        assert adapter is not None
        check_likelihood(
            original, adapter, null.design.T, np.append(null.coefficients, adapter.unreport(null.extra))
        )
        if model is not original:
            warn(check_maximum(model, problem.regression.llf(null)))

    @classmethod
    def from_formula(cls, *arguments: Any, **options: Any) -> Any:
        """Not available: build the statsmodels model from the formula, and wrap that."""
        raise NotImplementedError(_NO_FORMULA)

    @classmethod
    def _from_matrices(cls, response: pd.DataFrame, design: pd.DataFrame, options: dict[str, Any]) -> Any:
        raise NotImplementedError(_NO_FORMULA)
