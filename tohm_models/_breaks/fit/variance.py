"""A change in variance, as a jump in the absolute residuals.

The Gaussian likelihood ratio would take heavy tails for a change. The mean absolute residual is a fixed share
of the standard deviation while the errors keep their shape, so xi is the log of the ratio of either.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg
from statsmodels.genmod import families

from tohm_models._base.problem import ScanOptions
from tohm_models._breaks.fit.fit import BreakFit, complete_fit
from tohm_models._breaks.fit.maximum import fit_at
from tohm_models._breaks.inputs.kinds import Spread, Variance
from tohm_models._breaks.inputs.read import BreakInputs
from tohm_models._breaks.problem import BreakProblem
from tohm_models._checks import Unsupported
from tohm_models._global_test.assessment import Assessment
from tohm_models._regression.family import Family
from tohm_models._regression.null_model.family import FamilyNull
from tohm_models._typing import Array

_LEAST = 1e-6  # of the mean absolute residual; a zero has no logarithm


def refuse_variance(inputs: BreakInputs, what: str) -> None:
    """Refuse what needs a break in the mean, or a likelihood that the fit maximises."""
    if isinstance(inputs.kind, Variance):
        raise Unsupported(
            f"{what} is not offered for kind='variance', which leaves the mean as it is, and is fitted to "
            "the absolute residuals. See xi, in effect_size()."
        )


def spread_problem(problem: BreakProblem) -> BreakProblem:
    """Return the problem of a jump in the log of the mean absolute residual."""
    problem.null()  # refuses a perfect fit
    model = problem.regression
    assert isinstance(model, FamilyNull)
    free = 1 - model.fit.leverage
    is_free = free > 1e-9  # a row with a dummy of its own says nothing of the spread
    sizes = np.abs(model.fit.residuals) / np.sqrt(np.where(is_free, free, 1))
    typical = sizes[is_free].mean()
    ones = np.ones(len(sizes))
    spreads = problem.with_inputs(
        y=np.where(is_free, np.maximum(sizes, _LEAST * typical), typical),
        exog=ones[:, None],
        exog_names=("spread",),
        x_column=None,
        weights=ones,
        offset=0 * ones,
        family=Family.of(families.Gamma(families.links.Log())),
        kind=Spread(),
        absorb=(),
        absorbs_constant=False,
    )
    spreads.clock = problem.clock
    return spreads


def spread_ratios(inputs: BreakInputs, params: Array, x: Array) -> Array:
    """Return the errors' spread at each x, over that in the first regime."""
    return np.exp((x[:, None] > inputs.thetas_in(params)) @ params[inputs.layout.xi])


def with_mean(problem: BreakProblem, spreads: BreakFit, options: ScanOptions) -> BreakFit:
    """Put the regression's coefficients, weighted by the fitted spreads, in place of the first spread."""
    inputs = problem.inputs
    params = np.append(np.zeros(len(inputs.exog_names)), spreads.params[1:])
    weights = inputs.weights / spread_ratios(inputs, params, inputs.x) ** 2
    weighted = problem.with_inputs(weights=weights, n_breaks=0, search=None, ranges=())
    mean = complete_fit(
        weighted, fit_at(weighted, np.zeros(0)), options, spreads.use_t, Assessment(np.nan), lambda *_: []
    )
    effects = mean.effects
    if effects is not None:  # xi and theta move no prediction
        effects = replace(
            effects, of_params=np.pad(effects.of_params, ((0, len(spreads.params) - 1), (0, 0)))
        )
    null = problem.regression
    details = dict(spreads.details) | dict(mean.details)
    return replace(
        spreads,
        params=np.append(mean.params, spreads.params[1:]),
        covariance_root=_side_by_side(mean.covariance_root, spreads.covariance_root[1:]),
        null_params=null.estimate.coefficients,
        llf=mean.llf,
        llnull=null.llf(null.estimate),
        df_model=mean.df_model,
        df_resid=mean.df_resid,
        scale=mean.scale,
        deviance=mean.deviance,
        rsquared=mean.rsquared,
        rsquared_adj=mean.rsquared_adj,
        details=tuple(details.items()),
        baselines={},
        effects=effects,
    )


def _side_by_side(first: Array, second: Array) -> Array:
    root = linalg.block_diag(first, second)
    root[np.isnan(root).any(axis=1)] = np.nan
    return root
