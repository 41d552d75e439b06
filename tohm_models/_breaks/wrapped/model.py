"""A break in a statsmodels model."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tohm_models._base.problem import ScanOptions
from tohm_models._breaks.base import Breakpoint, refuse_options
from tohm_models._breaks.fit.likelihood import BreakLikelihood, linearize
from tohm_models._breaks.inputs.read import BreakOptions
from tohm_models._breaks.multiple.locate import Locator
from tohm_models._breaks.multiple.ranged import locator_of
from tohm_models._breaks.scan.adapted.follow_up import FollowUpSampler
from tohm_models._breaks.scan.scan import BreakScan
from tohm_models._breaks.wrapped.follow_up import FollowUpLikelihood
from tohm_models._breaks.wrapped.inputs import read_wrapped
from tohm_models._breaks.wrapped.results import BreakpointModelResults
from tohm_models._checks import Unsupported, warn
from tohm_models._data.scope import caller_namespace
from tohm_models._global_test.description import Description
from tohm_models._inference.protocol import Draws
from tohm_models._regression.adapters.cox import FollowUp
from tohm_models._regression.adapters.estimating import Equations, Marginal
from tohm_models._regression.adapters.read import check_likelihood, check_maximum, check_solution
from tohm_models._typing import Array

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
        A fitted `~statsmodels.regression.quantile_regression.QuantReg`, an
        `~statsmodels.robust.robust_linear_model.RLM` and a
        `~statsmodels.genmod.generalized_estimating_equations.GEE` have no likelihood, and use the score.
        Its rows, offset, exposure and other options are kept, and it is not changed. The break is in the
        main predictor, not in that of an inflation or a precision. The covariance of results is the default
        for ``fit`` and ``tohm_test``.
    break_var : str or array_like
        A column of the formula's data, an expression of them, a regressor's name, or the values. A Cox
        model's own time, with ``kind="regime"``, lets coefficients change during follow-up.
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
        if problem.inputs.kind.is_partly_tested and isinstance(problem.inputs.adapter, Equations):
            raise Unsupported(
                "tested needs a likelihood, by which the null is fitted again at each cut. Use BreakpointOLS "
                "or BreakpointGLM, with a robust cov_type."
            )
        self._start(problem)
        try:
            null = problem.regression.estimate
        except RuntimeError as error:
            raise ValueError(
                "The model cannot be fitted even without a break. Simplify it, and check that statsmodels' "
                "own fit converges." + f" {error}" * isinstance(problem.inputs.adapter, Equations)
            ) from None
        adapter = problem.inputs.adapter
        assert adapter is not None
        if isinstance(adapter, Equations):
            if model is not original:
                root = problem.regression.covariance_root(null, null.design, None)
                warn(check_solution(model, null.coefficients, np.linalg.norm(root, axis=1)))
            return
        check_likelihood(
            original, adapter, null.design.T, np.append(null.coefficients, adapter.unreport(null.extra))
        )
        if model is not original:
            warn(check_maximum(model, problem.regression.llf(null)))

    def _covariance(self, cov_type: str | None, cov_kwds: Any) -> tuple[str, Any]:
        cov_type, cov_kwds = super()._covariance(cov_type, cov_kwds)
        adapter = self._problem.inputs.adapter
        if isinstance(adapter, Marginal) and str(cov_type).lower() != "cluster":
            adapter.check_sandwich(None)
        return cov_type, cov_kwds

    def _scan(self, options: ScanOptions) -> tuple[BreakScan, Description]:
        adapter = self._problem.inputs.adapter
        if isinstance(adapter, Equations) and options.subtest in ("lr", "wald"):
            raise Unsupported(
                f"{adapter.title} has no likelihood, and so neither its ratio nor its curvature for "
                f"subtest={options.subtest!r}. Leave subtest out, for the score."
            )
        if isinstance(adapter, FollowUp) and options.subtest == "wald":
            raise Unsupported(
                "Wald's statistic collapses where one period has few events, as the first and the last do. "
                "Use subtest='score' or 'lr'."
            )
        return super()._scan(options)

    @cached_property
    def _locator(self) -> Locator:
        """All that seeks several breaks starts here."""
        adapter = self._problem.inputs.adapter
        if isinstance(adapter, Equations):
            raise Unsupported(
                f"{adapter.title} has no likelihood by which to compare sets of several breaks. Put a "
                "break that you know among the regressors, and search for one more."
            )
        if isinstance(adapter, FollowUp):
            raise Unsupported(
                "Follow-up time takes one break, since a second must hold a regressor that changes in time. "
                "Split the rows at a break that you know, with entry=, and search for one more."
            )
        return locator_of(self._problem)

    @property
    def _likelihood(self) -> BreakLikelihood:
        adapter = self._problem.inputs.adapter
        if isinstance(adapter, Equations):
            adapter.refuse()
        if isinstance(adapter, FollowUp):
            return FollowUpLikelihood(self._problem, self._fitted_dispersion)
        return super()._likelihood

    def _with_signal(self, scan: BreakScan, signal: Array, options: ScanOptions) -> Draws:
        if not isinstance(scan.sampler, FollowUpSampler):
            return super()._with_signal(scan, signal, options)
        inputs = self._problem.inputs
        data = scan.subtests.data
        change = linearize(inputs, signal, data.design, np.full(len(data.x), np.inf))[0]
        return scan.sampler.with_change(inputs.thetas_in(signal)[0], change)

    @classmethod
    def from_formula(cls, *arguments: Any, **options: Any) -> Any:
        """Not available: build the statsmodels model from the formula, and wrap that."""
        raise NotImplementedError(_NO_FORMULA)

    @classmethod
    def _from_matrices(cls, response: pd.DataFrame, design: pd.DataFrame, options: dict[str, Any]) -> Any:
        raise NotImplementedError(_NO_FORMULA)
