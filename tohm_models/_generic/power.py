"""Samples from the user's ``simulate`` with a given signal, for the power of the test."""

from dataclasses import replace
from typing import Any

import numpy as np

from tohm_models._base.power import check_within, read_signal, signal_numbers
from tohm_models._generic.scan.sampling import GenericSampler, pooled_samples
from tohm_models._generic.scan.scan import GenericScan
from tohm_models._inference.bootstrap.plain import NullDraws
from tohm_models._inference.protocol import Draws


def with_signal(scan: GenericScan, signal: Any) -> Draws:
    """Return what draws and scans samples at the null's fit, but for the tested and scanned parameters."""
    sampler = NullDraws.of(scan).sampler
    assert isinstance(sampler, GenericSampler)
    likelihood = sampler.likelihood
    inputs = likelihood.inputs
    given = np.append(inputs.tested, inputs.scanned)
    names = [inputs.names[j] for j in given]
    params = sampler.null.params.copy()
    params[given] = signal_numbers(names, read_signal(signal, names))
    check_within(names, params[given], inputs.lower[given], inputs.upper[given])
    pooled_samples(likelihood, params, sampler.null.root)  # refuses a simulate that leaves the signal out
    return replace(sampler, signal=params)
