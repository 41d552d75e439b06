"""The scan over a noisy template: exact for the data, and by effective counts for the law of the maximum."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from tohm_models._inference.protocol import CheckLevel, Findings
from tohm_models._mixture.data.spectrum import Space
from tohm_models._mixture.data.template_noise import sparse_warnings
from tohm_models._mixture.likelihood.barlow_beeston import NoisyBins
from tohm_models._mixture.likelihood.normalized import Normalized
from tohm_models._mixture.scan.checks.goodness import Goodness
from tohm_models._mixture.scan.scan import MixtureScan
from tohm_models._mixture.scan.subtests import likelihood_ratios
from tohm_models._numerics.arrays import PER_BATCH, blocks
from tohm_models._numerics.newton import Maxima
from tohm_models._typing import Array

_ARRAYS_PER_BIN = 8  # in one step of a fit, roughly


class NoisyProfile:
    """The likelihood of both samples, maximised over eta and each bin's background."""

    def __init__(self, bins: NoisyBins, signal: Normalized, params: Array, usable: Array) -> None:
        self.bins = bins
        self.params = params
        self.usable = usable
        self._signal = signal

    def blocks(self, count: int) -> Iterator[slice]:
        """Split so many places into runs that may be fitted together."""
        return blocks(count, _ARRAYS_PER_BIN * len(self.bins.counts) + self._signal.cost, PER_BATCH)

    def signals(self, params: Array) -> Array:
        """Return the signal's probability of each bin, a row for each place."""
        return np.exp(np.fmax(self._signal.log_prob(np.arange(len(self.bins.counts)), params), -np.inf))

    def at(self, params: Array) -> Maxima:
        """Fit at any parameters within the grid's range; a solution holds eta alone."""
        if not len(params):
            return Maxima(np.zeros((0, 1)), np.zeros(0), np.zeros(0, dtype=bool))
        fits = Maxima.join([self.bins.fit(self.signals(params[rows])) for rows in self.blocks(len(params))])
        return fits._replace(x=fits.x[:, :1])

    @cached_property
    def on_grid(self) -> Maxima:
        """The fits along the grid, with no signal where there is no test."""
        count = len(self.params)
        none = Maxima(np.zeros((count, 1)), np.zeros(count), np.ones(count, dtype=bool))
        return none.with_rows(np.flatnonzero(self.usable), self.at(self.params[self.usable]))

    def of(self, bins: NoisyBins) -> "NoisyProfile":
        """Return the profile of other samples in the same bins."""
        return NoisyProfile(bins, self._signal, self.params, self.usable)


class NoisyScan(MixtureScan):
    """A scan whose `profile`, of the effective counts, serves only to check the model."""

    def __init__(self, bins: NoisyBins, space: Space, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        alternative = self._subtests.alternative
        signal = Normalized(alternative.density, space, alternative.panels)
        self._exact = NoisyProfile(bins, signal, self._subtests.params, self.grid.usable)
        self.sparse_warnings = tuple(sparse_warnings(alternative.space))

    def exact_profile(self) -> NoisyProfile:
        """Return the fits to the data and the simulation."""
        return self._exact

    def observe_other(self, bins: NoisyBins) -> Array:
        """Scan other samples in the same bins; NaN where a sub-test failed."""
        return self._subtests.process(self._exact.of(bins).on_grid)

    def observe_at(self, params: Array) -> Array:
        """Scan the user's data between grid points; NaN where a sub-test failed."""
        return likelihood_ratios(self._exact.at(params))

    def check(self, process: Array | None, depth: CheckLevel) -> Findings:
        """Add a warning if the bins are too sparse for the effective counts to give the null law."""
        findings = super().check(process, depth)
        return replace(findings, warnings=(*self.sparse_warnings, *findings.warnings))

    def goodness(self, solution: Array, place: Array) -> Goodness:
        """Test the best fit to the effective counts, with the signal at this place."""
        return super().goodness(self.profile.at(place[None]).x[0], place)
