"""Samples with a given signal, for the power of the test."""

from dataclasses import replace
from typing import Any

import numpy as np

from tohm_models._base.power import check_within, read_signal, signal_numbers
from tohm_models._inference.protocol import Draws
from tohm_models._mixture.direction import read_direction
from tohm_models._mixture.likelihood.mixture import Component
from tohm_models._mixture.problem import KINDS, MixtureProblem
from tohm_models._mixture.scan.noisy import NoisyScan
from tohm_models._mixture.scan.scan import MixtureScan
from tohm_models._typing import Array

_MOST_LOST = 1e-3  # of the signal's probability, in the cells


def with_signal(problem: MixtureProblem, scan: MixtureScan, signal: Any, *, reverse: bool) -> Draws:
    """Return what draws and scans samples of the data's size, from the null's fit mixed with the signal."""
    direction = read_direction(reverse)
    at = problem.eta_position
    names = ["eta", *(problem.param_names[:at] if reverse else problem.param_names[at + 1 :])]
    values = signal_numbers(names, read_signal(signal, names))
    null = problem.fit_component(direction.tested)
    space = null.family.space
    density = problem.inputs.densities[direction.scanned]
    lower, upper = density._bounds(space.domain)
    least_eta = KINDS[problem.inputs.kind][0]
    check_within(names, values, np.append(least_eta, lower), np.append(1, upper))
    problem.check_centres(values[None, 1:], "signal")

    if isinstance(scan, NoisyScan):
        component = Component(density, problem.counted.space, values[1:], "signal")
        return _NoisyDraws(scan, values[0], component)
    cells = scan.sampler.cells
    component = Component(density, space, values[1:], problem.roles[direction.scanned])
    background = np.exp(cells.log_mass)
    added = np.exp(component.log_prob(cells.points) - null.log_prob(cells.points) + cells.log_mass)
    if not abs(added.sum() - 1) < _MOST_LOST:
        raise ValueError(
            "signal lies where the scan's samples cannot follow it: outside the search, or where the null "
            "has no events. Move it into the search, or widen that."
        )
    share = 1 - values[0] if reverse else values[0]
    masses = (1 - share) * background + share * added
    if masses.min() < 0:
        raise ValueError(f"signal['eta']={values[0]:g} makes the density negative. Take a shallower deficit.")
    with np.errstate(divide="ignore"):
        return scan.sampler.with_signal(np.log(masses) - cells.log_mass)


class _NoisyDraws:
    """A sample holds counts, and then the simulation, which is drawn anew with them."""

    def __init__(self, scan: NoisyScan, eta: float, signal: Component) -> None:
        bins = scan.exact_profile().bins
        added = np.exp(signal.log_prob(np.arange(len(bins.counts))))
        masses = (1 - eta) * bins.null.background / bins.total + eta * added
        self._masses = masses / masses.sum()
        self._bins = bins.asimov()
        self._scan = scan
        self.batch = scan.sampler.batch
        self.work = scan.sampler.work

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        bins = self._bins
        noisy = bins.weights > 0
        counts = rng.multinomial(round(bins.total), self._masses, size)
        heights = np.tile(bins.heights, (size, 1))
        heights[:, noisy] = bins.weights[noisy] * rng.poisson(heights[:, noisy] / bins.weights[noisy])
        return np.stack([counts, heights], axis=1)

    def scan(self, samples: Array) -> Array:
        others = (replace(self._bins, counts=counts, heights=heights) for counts, heights in samples)
        return np.array(list(map(self._scan.observe_other, others)))
