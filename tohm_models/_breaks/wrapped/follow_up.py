"""A Cox model whose break variable is its own time: its inputs, its likelihood and its plot."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tohm_models._breaks.fit.fit import BreakFit
from tohm_models._breaks.fit.likelihood import BreakLikelihood
from tohm_models._breaks.inputs.read import BreakInputs
from tohm_models._breaks.inputs.search_ends import check_ends
from tohm_models._breaks.inputs.trimming import trim_values
from tohm_models._breaks.problem import BreakProblem
from tohm_models._breaks.results.plot import band_quantile, break_marks
from tohm_models._checks import Unsupported
from tohm_models._display.regression import RegressionPlot
from tohm_models._numerics.arrays import TINY
from tohm_models._regression.adapters.cox import Cox, FollowUp
from tohm_models._typing import Array

_PER_BIN = 15  # events
_LEAST_BINS = 4


def read_follow_up(inputs: BreakInputs, search: Any) -> BreakInputs:
    """Recognise a regime in a Cox model's own time. Its search is trimmed by events, not by rows."""
    cox = inputs.adapter
    is_own_time = isinstance(cox, Cox) and np.allclose(inputs.x, cox.y, rtol=1e-9, atol=0)
    if not (is_own_time and inputs.kind.switching and inputs.x_column is None):
        return inputs
    assert isinstance(cox, Cox)
    if inputs.kind.is_partly_tested:
        raise Unsupported("In follow-up time every switching coefficient is tested; leave tested out.")
    has_level = inputs.kind.size > len(inputs.kind.switching)
    if has_level or not np.ptp(inputs.exog[:, inputs.kind.switching], axis=0).all():
        raise Unsupported("The baseline hazard takes up any change of level in time; switch only regressors.")
    ends = (None, None) if search is None else tuple(search)
    limits = inputs.search
    if any(is_open := [end is None for end in ends]):
        times = cox.y[cox.status == 1]
        inside = trim_values(
            inputs.axis.name, times, np.ones(len(times)), inputs.kind, inputs.trim, inputs.min_size
        )[0][[0, -1]]
        low, high = np.where(is_open, inside, limits or inside)
        limits = check_ends((ends[0], ends[1]), low, high, inputs.axis)
    return replace(inputs, x=cox.y, search=limits, adapter=FollowUp(**cox._state()))


def split_rows(inputs: BreakInputs, params: Array) -> tuple[Cox, Array, Array]:
    """Return the model split at these parameters' break, the row that each piece is of, and its design."""
    assert isinstance(inputs.adapter, FollowUp)
    thetas = inputs.thetas_in(params)
    return inputs.adapter.split_at(
        inputs.design(inputs.exog, inputs.x, thetas), inputs.exog.shape[1], thetas[0]
    )


class FollowUpLikelihood(BreakLikelihood):
    """The partial likelihood of the split rows. It has no slope in theta."""

    def loglike(self, params: Array) -> float:
        """Return the log-likelihood."""
        return float(self.loglikeobs(params).sum())

    def loglikeobs(self, params: Array) -> Array:
        """Return each row's term in it."""
        cox, rows, design = split_rows(self._inputs, params)
        return np.bincount(rows, cox.loglikeobs(design.T, params[self._inputs.layout.linear]))

    def _derivative(self, params: Array, order: int) -> Array:
        cox, _, design = split_rows(self._inputs, params)
        found = cox.derivatives(design.T[None], params[None, self._inputs.layout.linear])[order][0]
        return np.pad(found, (0, len(params) - len(found)))

    def score(self, params: Array) -> Array:
        """Return its gradient."""
        return self._derivative(params, 1)

    def hessian(self, params: Array) -> Array:
        """Return its second derivatives."""
        return self._derivative(params, 2)


def plot_data(problem: BreakProblem, fit: BreakFit, bins: int, pieces: list[Array]) -> RegressionPlot:
    """Draw the first switching coefficient in time, with Schoenfeld's residuals scaled within bins."""
    problem.require_rows()
    inputs = problem.inputs
    cox = inputs.adapter
    assert isinstance(cox, FollowUp)
    thetas = inputs.thetas_in(fit.params)
    switching = list(inputs.kind.switching)
    j = switching[0]
    before = fit.params[inputs.layout.regressors]
    after = before.copy()
    after[switching] += fit.params[inputs.layout.xi]
    times = cox.event_times
    design = (inputs.exog - inputs.exog.mean(axis=0)).T
    early, late = (cox.event_terms(design, params) for params in (before, after))
    residuals = np.where(times > thetas[0], late[1][j], early[1][j])
    information = np.where(times > thetas[0], late[2][j, j], early[2][j, j])

    bins = min(bins, max(len(times) // _PER_BIN, _LEAST_BINS))
    cuts = np.union1d(np.quantile(times, np.arange(1, bins) / bins), thetas)
    which = np.unique(np.searchsorted(cuts, times), return_inverse=True)[1]
    centres = np.bincount(which, times) / np.bincount(which)
    x = np.unique(np.concatenate([centres, times[[0, -1]], thetas, thetas + 1e-9 * np.ptp(inputs.x)]))
    slopes = np.zeros((len(x), len(fit.params)))
    slopes[:, j] = 1
    slopes[:, inputs.layout.xi.start] = x > thetas[0]
    line = slopes @ fit.params
    margin = band_quantile(fit) * np.linalg.norm(fit.spread(slopes), axis=1)
    observed = np.full(len(x), np.nan)
    places = np.searchsorted(x, centres)
    totals = np.maximum(np.bincount(which, information), TINY)
    observed[places] = line[places] + np.bincount(which, residuals) / totals
    columns = {"observed": observed, "null": fit.null_params[j], "alternative": line}
    return RegressionPlot(
        data=pd.DataFrame(columns | {"lower": line - margin, "upper": line + margin}, x),
        averaged=True,
        response=f"log hazard ratio of {inputs.exog_names[j]}",
        may_be_logarithmic=False,
        **break_marks(inputs, thetas, pieces),
    )
