"""The numbers behind the plot of a wrapped model: partial residuals on the scale of its predictor."""

from dataclasses import replace

import numpy as np
import pandas as pd

from tohm_models._breaks.fit.fit import BreakFit
from tohm_models._breaks.fit.likelihood import own_scales
from tohm_models._breaks.problem import BreakProblem
from tohm_models._breaks.results.plot import band_quantile, break_marks, error_slopes
from tohm_models._display.regression import RegressionPlot
from tohm_models._numerics.arrays import TINY
from tohm_models._regression.null_model.estimating import EquationNull
from tohm_models._typing import Array

_LINE_POINTS = 200
_PER_BIN = 6  # rows' worth of information, so that a bin's residual is not mere noise
_LEAST_BINS = 4


def plot_data(problem: BreakProblem, fit: BreakFit, bins: int, pieces: list[Array]) -> RegressionPlot:
    """Draw both fits with the other regressors at their means, and add the residuals, averaged in bins."""
    problem.require_rows()
    inputs = problem.inputs
    adapter = inputs.adapter
    assert adapter is not None
    thetas = inputs.thetas_in(fit.params)
    design, estimates = own_scales(inputs, fit.params)
    null_model = problem.regression
    if isinstance(null_model, EquationNull):
        expansion = type(null_model)(replace(problem.data, design=design.T)).bread
    else:
        expansion = adapter.expand(design, estimates)
    weights = expansion.weights
    if not isinstance(null_model, EquationNull) and adapter.skewness(design, estimates) is not None:
        bins = min(bins, max(int(weights.sum() / _PER_BIN), _LEAST_BINS))

    order = np.argsort(inputs.x, kind="stable")
    cuts = np.interp(np.arange(1, bins) / bins, weights[order].cumsum() / weights.sum(), inputs.x[order])
    beside = thetas if inputs.kind.divides_rows else thetas[:0]
    which = np.unique(np.searchsorted(np.union1d(cuts, beside), inputs.x), return_inverse=True)[1]
    totals = np.maximum(np.bincount(which, weights), TINY)
    centres = np.bincount(which, inputs.x) / np.bincount(which)
    line = np.linspace(inputs.x.min(), inputs.x.max(), _LINE_POINTS)
    x = np.unique(np.concatenate([centres, line, beside]))

    exog = np.tile(inputs.exog.mean(axis=0), (len(x), 1))
    if inputs.x_column is not None:
        exog[:, inputs.x_column] = x
    coefficients = adapter.split(estimates)[0]
    null_coefficients = adapter.split(fit.null_params)[0]
    alternative = inputs.design(exog, x, thetas) @ coefficients
    null = exog @ null_coefficients
    slopes = error_slopes(inputs, fit, exog, x)
    if adapter.has_own_level:  # so both are measured from the average row
        alternative -= (coefficients @ design).mean()
        null -= (inputs.exog @ null_coefficients).mean()
        slopes -= error_slopes(inputs, fit, inputs.exog, inputs.x).mean(axis=0)
    margin = band_quantile(fit) * np.linalg.norm(fit.spread(slopes), axis=1)
    observed = np.full(len(x), np.nan)
    places = np.searchsorted(x, centres)
    observed[places] = alternative[places] + np.bincount(which, expansion.residuals) / totals
    columns = {"observed": observed, "null": null, "alternative": alternative}
    return RegressionPlot(
        data=pd.DataFrame(columns | {"lower": alternative - margin, "upper": alternative + margin}, x),
        averaged=True,
        response=adapter.response_label,
        may_be_logarithmic=False,
        **break_marks(inputs, thetas, pieces),
    )
