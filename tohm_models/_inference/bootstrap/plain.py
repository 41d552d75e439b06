"""Samples from the fitted null, scanned and summarised."""

from dataclasses import dataclass

import numpy as np

from tohm_models._inference.laws import LocalLaw
from tohm_models._inference.montecarlo.estimate import tabulate
from tohm_models._inference.protocol import NullSampler, Proposal, Scan, Unavailable
from tohm_models._typing import Array


@dataclass(frozen=True)
class NullDraws:
    """All of a scan that travels to workers."""

    sampler: NullSampler
    law: LocalLaw
    usable: Array

    @classmethod
    def of(cls, scan: Scan) -> "NullDraws":
        """Take the scan's sampler, or say why it has none."""
        sampler = scan.sampler
        if isinstance(sampler, Unavailable):
            raise ValueError(sampler.reason)
        return cls(sampler, scan.law, scan.grid.usable)

    def processes(self, rng: np.random.Generator, size: int) -> Array:
        """Return the processes of null samples, a row each."""
        return self.sampler.scan(self.sampler.draw(rng, size))

    def samples(
        self, rng: np.random.Generator, size: int, proposal: Proposal | None
    ) -> tuple[Array, Array | float]:
        """Return samples from the fitted null or from a proposal, and the log of their weights."""
        return (self.sampler.draw(rng, size), 0.0) if proposal is None else proposal.draw(rng, size)

    def table(self, rng: np.random.Generator, size: int, proposal: Proposal | None = None) -> Array:
        """Return a table of such draws, each scanned whole."""
        samples, log_weights = self.samples(rng, size, proposal)
        return self.summarize(self.sampler.scan(samples), log_weights)

    def summarize(self, processes: Array, log_weights: Array | float = 0.0) -> Array:
        """Turn processes into a table of draws."""
        return tabulate(self.squared(processes), log_weights)

    def squared(self, processes: Array) -> Array:
        """Return the usable sub-tests, folded, on the chi-square scale."""
        return self.law.to_squared(self.law.fold(processes[:, self.usable]))
