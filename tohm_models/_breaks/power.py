"""Samples with a given break, for the power of the test."""

from functools import partial
from typing import Any

import numpy as np

from tohm_models._base.power import read_signal, signal_numbers
from tohm_models._breaks.problem import BreakProblem
from tohm_models._breaks.scan.sampling.ar import ARSampler
from tohm_models._breaks.scan.sampling.recursive import RecursiveSampler
from tohm_models._breaks.scan.sampling.samplers import ResponseSampler, Sampler, WildSampler
from tohm_models._breaks.scan.scan import BreakScan
from tohm_models._breaks.scan.subtests.base import Subtests
from tohm_models._inference.bootstrap.plain import NullDraws
from tohm_models._inference.montecarlo.runner import Task
from tohm_models._regression.response_law import ResponseLaw
from tohm_models._typing import Array

_MOST_FITTED = 0.4  # coefficients a row; at two rows a unit, the power came out half as large again


def read_shift(problem: BreakProblem, signal: Any, exog: Array, x: Array) -> Array:
    """Return what the user's break adds to the linear predictor of these rows."""
    inputs = problem.inputs
    if inputs.n_breaks != 1:
        raise ValueError(
            f"power() is for the test of one break against none, and this model has n_breaks="
            f"{inputs.n_breaks}. Build it with n_breaks=1."
        )
    size = inputs.kind.size
    names = problem.param_names[len(inputs.exog_names) :][: size + (inputs.known_theta is None)]
    values = read_signal(signal, names)
    xi = signal_numbers(names[:size], values[:size])
    theta = inputs.known_theta
    if theta is None:
        label = f"signal[{names[-1]!r}]"
        thetas = inputs.read_thetas(label, values[-1:])
        if thetas.shape != (1,) or not np.isfinite(thetas).all():
            raise ValueError(f"{label} must be one finite value, not {values[-1]!r}.")
        theta = float(thetas[0])
        if inputs.kind.divides_rows and not x.min() <= theta < x.max():
            raise ValueError(
                f"{label}={values[-1]!r} leaves no rows on one side. Give a value within the range of "
                f"{inputs.axis.name}."
            )
    return inputs.kind.columns(exog, x, theta) @ xi


def with_break(problem: BreakProblem, scan: BreakScan, signal: Any) -> Task:
    """Return what draws and scans samples that are the null's but for the break."""
    subtests = scan.subtests
    data = subtests.data
    shift = read_shift(problem, signal, data.design, data.x)
    sampler = NullDraws.of(scan).sampler
    null = subtests.projection.null
    if isinstance(sampler, ResponseSampler):
        return partial(_from_family, sampler, _law_with(subtests, shift))
    if isinstance(sampler, RecursiveSampler):
        _check_fixed_columns(problem)
        return partial(_through_lags, sampler, shift)
    if isinstance(sampler, ARSampler):
        innovations = problem.sorted_series.whiten(problem.ar_null.phi, problem.ar_null.errors)
        return partial(_on_unit_errors, sampler, shift / np.sqrt(np.mean(innovations**2)))
    if not isinstance(sampler, WildSampler):
        assert isinstance(sampler, Sampler)
        return partial(_on_unit_errors, sampler, null.sqrt_weights * shift / np.sqrt(null.dispersion))
    if not data.family.least_squares:
        raise ValueError(
            "With a robust cov_type, a GLM's samples are its residuals with new signs, which say nothing of "
            "the response under a break. Leave cov_type out, to draw from the family."
        )
    if null.rank > _MOST_FITTED * len(data.y):
        raise ValueError(
            "With a robust cov_type, samples are made from the residuals, and here the null model has "
            f"{null.rank:,} coefficients for {len(data.y):,} rows, so its residuals are unlike its errors. "
            "Leave cov_type out, or simulate the data and call tohm_test()."
        )
    return partial(_on_residuals, sampler, subtests, null.sqrt_weights * shift)


def _law_with(subtests: Subtests, shift: Array) -> ResponseLaw:
    data = subtests.data
    family = data.family
    null = subtests.projection.null
    with np.errstate(all="ignore"):
        mean = family.mean(null.linear + shift)
    lowest = -np.inf if family.variance_power == 0 and not family.is_binomial else 0
    highest = 1 if family.is_binomial else np.inf
    if not (np.isfinite(mean) & (mean >= lowest) & (mean <= highest)).all():
        raise ValueError(f"signal leads to means that the {family.name} family does not allow. Weaken it.")
    return ResponseLaw.of(family, mean, null.dispersion / data.weights, estimated=data.estimated_dispersion)


def _check_fixed_columns(problem: BreakProblem) -> None:
    dynamics = problem.dynamics
    assert dynamics is not None
    if dynamics.x_lag is not None or set(dynamics.lags) & set(problem.inputs.kind.switching):
        raise ValueError(
            "power() cannot draw a break that acts on a lag of the response, or is placed by one. Leave "
            "the lags out of switching= and break_var, or simulate the series and call tohm_test()."
        )


def _from_family(sampler: Sampler, law: ResponseLaw, rng: np.random.Generator, size: int) -> Array:
    return sampler.scan(law.draw(rng, np.zeros((size, len(law.mean)))))


def _on_unit_errors(sampler: Sampler | ARSampler, shift: Array, rng: np.random.Generator, size: int) -> Array:
    return sampler.scan(sampler.draw(rng, size) + shift)


def _through_lags(sampler: RecursiveSampler, shift: Array, rng: np.random.Generator, size: int) -> Array:
    return sampler.scan(sampler.draw(rng, size, shift))


def _on_residuals(
    sampler: WildSampler, subtests: Subtests, shift: Array, rng: np.random.Generator, size: int
) -> Array:
    null = subtests.projection.null
    errors = null.project(sampler.errors(sampler.draw(rng, size)))
    # Residuals are smaller than errors, and a second fit shrinks them again. Beside a signal, size matters.
    errors *= np.sqrt(size * np.sum(null.residuals**2) / np.sum(errors**2))
    return subtests.scan(errors + shift)
