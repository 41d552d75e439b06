"""The numbers behind the plot of a mixture's fit."""

import numpy as np
import pandas as pd
from scipy import special

from tohm_models._base.fit import Fit
from tohm_models._display.axes import is_logarithmic
from tohm_models._display.spectrum import SpectrumPlot
from tohm_models._mixture.problem import MixtureProblem
from tohm_models._mixture.results.predict import expected_counts
from tohm_models._typing import Array


def spectrum_plot(problem: MixtureProblem, fit: Fit, bins: int, pulls: bool = False) -> SpectrumPlot:
    """Return the observed counts and those that both fits expect; events are put into `bins` bins."""
    problem.require_rows()
    inputs = problem.inputs
    if inputs.edges is None:
        edges, logarithmic = _edges_for_events(problem, bins)
        edges = _aligned(edges, problem)
        counts, _ = np.histogram(inputs.y, edges)
    else:
        edges = inputs.edges
        logarithmic = is_logarithmic(edges[np.isfinite(edges)])
        counts = inputs.y
    table = pd.DataFrame(
        {
            "low": edges[:-1],
            "high": edges[1:],
            "observed": counts,
            "null": expected_counts(problem, fit.null_params, edges, fit.nobs),
            "alternative": expected_counts(problem, fit.params, edges, fit.nobs),
        }
    )
    if inputs.gaps:
        table["observed"] = table["observed"].where(table["null"].notna())
    if inputs.variances is not None:
        table["error"] = np.sqrt(np.where(np.isnan(counts), np.nan, inputs.variances))
    if pulls:
        scale = 1.0 if inputs.acceptance is None else np.sqrt(inputs.acceptance)
        for name, params in (("null", fit.null_params), ("alternative", fit.params)):
            if noisy := problem.noisy_at(params):
                table[f"{name}_pull"] = np.where(table[name].isna(), np.nan, noisy.pulls())
            else:
                table[f"{name}_pull"] = scale * _pulls(table["observed"].to_numpy(), table[name].to_numpy())
    first, second = problem.roles
    return SpectrumPlot(table, inputs.name, f"{first} alone", f"with the {second}", logarithmic, inputs.gaps)


def _pulls(observed: Array, expected: Array) -> Array:
    """Return the signed roots of the Poisson deviances, which stay near normal down to a few events."""
    return np.sign(observed - expected) * np.sqrt(2 * np.maximum(special.kl_div(observed, expected), 0))


def _aligned(edges: Array, problem: MixtureProblem) -> Array:
    """Put the edges between the whole numbers of a discrete law, so that no bin is without one."""
    domain = problem.inputs.domain
    if not domain.discrete:
        return edges
    halves = np.append(np.ceil(edges[:-1]) - 0.5, np.floor(edges[-1]) + 0.5)
    return np.unique(np.clip(halves, domain.low, domain.high))


def _edges_for_events(problem: MixtureProblem, bins: int) -> tuple[Array, bool]:
    """Return edges over the support, as far as it can be drawn, and whether they are spaced in logs."""
    space, sample = problem.spectrum.space, problem.spectrum.landmarks
    values = np.append(sample.points, space.domain.high)
    crowded = is_logarithmic(values[np.isfinite(values)])

    def can_be_drawn(end: float) -> bool:
        return bool(np.isfinite(end)) and not (crowded and end == 0)

    low = space.domain.low if can_be_drawn(space.domain.low) else sample.points[0]
    high = space.domain.high if can_be_drawn(space.domain.high) else sample.points[-1]
    if crowded and low > 0:
        return np.geomspace(low, high, bins + 1), True
    return np.linspace(low, high, bins + 1), False
