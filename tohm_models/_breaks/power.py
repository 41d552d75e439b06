"""Samples with given breaks, for the power of the test."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from tohm_models._base.power import read_signal, signal_numbers
from tohm_models._base.problem import ScanOptions
from tohm_models._breaks.covariance import check_power, lasting_options
from tohm_models._breaks.fit.likelihood import linearize
from tohm_models._breaks.fit.maximum import fit_at
from tohm_models._breaks.inputs.read import BreakInputs
from tohm_models._breaks.multiple.held import HeldProblem
from tohm_models._breaks.multiple.locate import Locator
from tohm_models._breaks.multiple.scan import one_fewer, scan_for_one_more
from tohm_models._breaks.problem import BreakProblem
from tohm_models._breaks.scan.sampling.samplers import Sampler
from tohm_models._breaks.scan.scan import BreakScan
from tohm_models._checks import Unsupported
from tohm_models._data.rows import Rows
from tohm_models._inference.bootstrap.plain import NullDraws
from tohm_models._inference.protocol import Draws
from tohm_models._regression.covariance.read import read_cov_type
from tohm_models._regression.data import RegressionData
from tohm_models._typing import Array

_LOCATING_WORK = 30  # scans, to find a sample's own breaks


def read_breaks(problem: BreakProblem, signal: Any, options: ScanOptions) -> Array:
    """Return the signal's xi and theta as the model's parameters, with zeros for the others."""
    inputs = problem.inputs
    layout = inputs.layout
    if not inputs.n_breaks:
        raise ValueError("This model has no break, so its test has no power. Build it with n_breaks=1.")
    if inputs.kind.is_partly_tested:
        raise Unsupported(
            "With tested, null samples are scores with new signs, which say nothing of the response under a "
            "break. Simulate the trial, and call tohm_test()."
        )
    if inputs.ranges:
        raise Unsupported(
            "power() seeks each sample's breaks anywhere in one search, so it cannot go with a range for "
            "each. Put the known breaks among the regressors."
        )
    if read_cov_type(options.cov_type) != "nonrobust" and not inputs.family.least_squares:
        raise Unsupported(
            "With a robust cov_type, this model's samples are its residuals with new signs, which say "
            "nothing of the response under a break. cov_type='nonrobust' gives the power for independent "
            "rows; for clustered ones, simulate the data and call tohm_test()."
        )
    check_power(problem, options.cov_type, options.cov_kwds)
    dynamics = problem.dynamics
    if dynamics is not None and (
        dynamics.x_lag is not None or set(dynamics.lags) & set(inputs.kind.switching)
    ):
        raise Unsupported(
            "power() cannot draw a break that acts on a lag of the response, or is placed by one. Leave "
            "the lags out of switching= and break_var, or simulate the series and call tohm_test()."
        )
    names = problem.param_names[layout.xi.start : layout.theta.stop]
    values = read_signal(signal, names)
    count = inputs.n_breaks * inputs.kind.size
    params = np.zeros(layout.size)
    params[layout.xi] = signal_numbers(names[:count], values[:count])
    params[layout.theta] = list(map(partial(_read_theta, inputs), names[count:], values[count:]))
    return params


def _read_theta(inputs: BreakInputs, name: str, value: Any) -> float:
    label = f"signal[{name!r}]"
    thetas = inputs.read_thetas(label, [value])
    if thetas.shape != (1,) or not np.isfinite(thetas).all():
        raise ValueError(f"{label} must be one finite value, not {value!r}.")
    if inputs.kind.divides_rows and not inputs.x.min() <= thetas[0] < inputs.x.max():
        raise ValueError(
            f"{label}={value!r} leaves no rows on one side. Give a value within the range of "
            f"{inputs.axis.name}."
        )
    return float(thetas[0])


def with_breaks(problem: BreakProblem, params: Array, scan: BreakScan, options: ScanOptions) -> Draws:
    """Return the sampler of the null's fit, with the given breaks in place of any of its own."""
    data = scan.subtests.data
    exog = data.design[:, : len(problem.inputs.exog_names)]
    sampler = NullDraws.of(scan).sampler
    assert isinstance(sampler, Sampler)
    signal = linearize(problem.inputs, params, exog, data.x)[0]
    if not isinstance(scan.problem, HeldProblem):
        return sampler.with_signal(signal)
    fewer = problem.with_breaks(len(scan.problem.held))
    fitted = fit_at(fewer, scan.problem.held).params
    fitted[fewer.inputs.layout.regressors] = 0
    signal -= linearize(fewer.inputs, fitted, exog, data.x)[0]
    return _Relocating(problem, sampler.with_signal(signal), options, len(scan.grid.usable))


class _Relocating:
    """Tests each sample as the data are tested: beside its own best breaks, one fewer than the model's."""

    batch = 10

    def __init__(self, problem: BreakProblem, sampler: Sampler, options: ScanOptions, points: int) -> None:
        self._inputs = problem.inputs
        self._rows = problem.rows
        self._sampler = sampler
        self._options = replace(options, progress=False, cov_kwds=lasting_options(problem, options.cov_kwds))
        self._points = points
        self.draw = sampler.draw
        self.work = _LOCATING_WORK * (sampler.work + 1e6)

    def scan(self, samples: Array) -> Array:
        """Return flat processes at each sample's statistic, since the samples' own grids differ."""
        return np.outer(
            [self._statistic(self._sampler.data_of(sample)) for sample in samples], np.ones(self._points)
        )

    def _statistic(self, data: RegressionData) -> float:
        count = self._inputs.n_breaks
        try:
            locator = Locator(self._problem_of(data))
            if one_fewer(locator, count, False) is None:
                return 0.0
            scan = scan_for_one_more(locator, count, self._options)[0]
            process = scan.observe()[scan.grid.usable]
            return float(process[np.nanargmax(scan.law.fold(process))])
        except (RuntimeError, ValueError):
            return np.nan

    def _problem_of(self, data: RegressionData) -> BreakProblem:
        rows = Rows.of(data.y)  # pooled ones have no labels
        if data.source is not None:
            data = data.take(np.argsort(data.source))
            rows = self._rows or rows
        inputs = replace(
            self._inputs,
            y=data.y,
            exog=data.design[:, : len(self._inputs.exog_names)],
            x=data.x,
            weights=data.weights / data.counts,
            trials=data.counts,
            offset=data.offset,
            adapter=data.adapter,
        )
        return BreakProblem(inputs, rows)
