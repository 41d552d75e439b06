"""Vuong's test of two densities, each fitted alone."""

from functools import partial

import numpy as np

from tohm_models._base.vuong import Likelihood, VuongTest, vuong_test
from tohm_models._mixture.data.spectrum import Sample
from tohm_models._mixture.likelihood.density_fit import DensityFit, fit_null
from tohm_models._mixture.likelihood.normalized import measure
from tohm_models._mixture.problem import MixtureProblem

# Kullback-Leibler divergences of one event.
_SAME = 1e-10
_NEARLY_SAME = 1e-3  # a fit that runs off toward a limiting shape stops about this close
_IDEAL_EVENTS = 1e6
_LEAST_MASS = 1e-14


def vuong_of_densities(problem: MixtureProblem) -> tuple[VuongTest, list[str]]:
    """Return the test, with any warnings. A bin or a repeated value counts once for each of its events."""
    sample = problem.spectrum.sample
    fits = [problem.fit_component(position) for position in (0, 1)]
    small, large = sorted(fits, key=lambda fit: len(fit.free))
    nesting = _check_nesting(small, large, sample) if len(small.free) < len(large.free) else []
    first, second = (_likelihood(fit, sample) for fit in fits)
    test, warnings = vuong_test(first, second, sample.weights.astype(float))
    stopped = [*problem.bound_warnings(0), *problem.bound_warnings(1)]
    return test, nesting or stopped or warnings


def _check_nesting(small: DensityFit, large: DensityFit, sample: Sample) -> list[str]:
    """Refuse a density that is a special case of its rival, and warn where the rival's fit tends to it."""
    inner, outer = small.family.density, large.family.density
    gain = sample.weights @ (large.log_prob(sample.points) - small.log_prob(sample.points))
    divergence, is_at_edge = _closest(small, large)
    if divergence < _SAME and not is_at_edge:
        raise ValueError(
            f"{inner!r} is nested in {outer!r}, and Vuong's test is not for nested models. Use a "
            f"likelihood-ratio test: twice the gain in log-likelihood is {2 * gain:.4g}, and the degrees of "
            f"freedom are {len(large.free) - len(small.free)}."
        )
    if divergence < _NEARLY_SAME and is_at_edge and large.on_boundary and gain < _NEARLY_SAME:
        return [
            f"The fit of {outer!r} runs off toward {inner!r}, which is its limit. At their best the two are "
            "one density, with a likelihood ratio of zero: ignore the classic statistics."
        ]
    return []


def _closest(small: DensityFit, large: DensityFit) -> tuple[float, bool]:
    """Fit the larger family to the smaller's law. Return the divergence, and whether it ends on a bound."""
    space = small.family.space
    points, log_weights = measure(space, small.panels)
    masses = np.exp(small.log_prob(points) + log_weights)
    kept = masses > _LEAST_MASS
    ideal = Sample(points[kept], _IDEAL_EVENTS * masses[kept])
    try:
        fit = fit_null(large.family.density, space, ideal, "rival")
    except (ValueError, RuntimeError):  # it cannot even come close
        return np.inf, False
    return masses[kept] @ (small.log_prob(ideal.points) - fit.log_prob(ideal.points)), fit.on_boundary


def _likelihood(fit: DensityFit, sample: Sample) -> Likelihood:
    with np.errstate(all="ignore"):
        logs, around = fit.stencil.sample(partial(fit.family.log_prob_free, sample.points), fit.free[None])
        scores = fit.stencil.slopes(around)[0].T
        hessian = fit.stencil.curvature(around, sample.weights[None])[0]
    return Likelihood(logs[0], scores, hessian, len(fit.free), fit.on_boundary)
