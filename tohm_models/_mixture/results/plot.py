"""The numbers behind the plot of a mixture's fit."""

import numpy as np
import pandas as pd
from scipy import special

from tohm_models._base.fit import Fit
from tohm_models._display.axes import is_logarithmic
from tohm_models._display.spectrum import SpectrumPlot
from tohm_models._display.uncertainty import ALPHA
from tohm_models._mixture.problem import MixtureProblem
from tohm_models._mixture.problems import BumpProblem
from tohm_models._mixture.results.predict import expected_counts
from tohm_models._typing import Array

_STEP = 1e-4  # in standard errors


def spectrum_plot(
    problem: MixtureProblem, fit: Fit, bins: int, pieces: list[Array], pulls: bool = False
) -> SpectrumPlot:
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
    table["lower"], table["upper"] = _band(problem, fit, edges, table["alternative"].to_numpy())
    places = problem.position_axis(pieces) if pieces and isinstance(problem, BumpProblem) else None
    first, second = problem.roles
    return SpectrumPlot(
        table,
        inputs.name,
        f"{first} alone",
        f"with the {second}",
        logarithmic,
        inputs.gaps,
        np.zeros((0, 2)) if places is None else places,
    )


def _band(problem: MixtureProblem, fit: Fit, edges: Array, expected: Array) -> Array:
    """Return the ends of each expected count's interval, by the delta method on its logarithm.

    They are NaN where the covariance is not whole: a parameter has no error, or a template is noisy.
    """
    inputs = problem.inputs
    if not np.isfinite(fit.covariance_root).all() or problem.noisy_at(fit.params):
        return np.full((2, len(expected)), np.nan)
    # The likelihood takes the total as given, so its own error is added.
    variance = (
        1 / fit.nobs if inputs.variances is None else np.nansum(inputs.variances) / np.nansum(inputs.y) ** 2
    )
    with np.errstate(all="ignore"):
        for step in _STEP * fit.covariance_root.T:
            moved = expected_counts(problem, fit.params + step, edges, fit.nobs)
            variance = variance + ((moved / expected - 1) / _STEP) ** 2
        return expected * np.exp(np.outer([1, -1], special.ndtri(ALPHA / 2) * np.sqrt(variance)))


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
