"""True nulls, built as spectra come in physics, for the calibration table of messy data.

Each of `ROWS` is ``(name, make, advised)``. ``make(rng)`` returns a finished test. ``advised(rng)`` tests the
same data after following the warning's advice; it is None where no warning is expected.
"""

from functools import partial

import numpy as np

import tohm_models as tm
from tohm_models.densities import Exponential, GaussianBump, Template

EDGES = np.arange(41.0)
BUMP = {"signal": GaussianBump(width=1), "search": (2, 38)}


def falling(first, rate=0.04):
    return first * np.exp(-rate * EDGES[:-1])


def lognormal(sigma, rng, n):
    return rng.lognormal(-(sigma**2) / 2, sigma, n)


def signed(rng, n):
    """Weights of a next-to-leading-order generator: a quarter are negative."""
    return rng.choice([-2.0, 2.0], n, p=[0.25, 0.75])


def unit(rng, n):
    return np.ones(n)


def filled(rng, means, weigh):
    """Return each bin's sum of weights, with a negative one clipped to zero, and its sum of squares."""
    bins = np.repeat(np.arange(len(means)), rng.poisson(means))
    weights = weigh(rng, len(bins))
    sums, squares = (np.bincount(bins, values, len(means)) for values in (weights, weights**2))
    return np.maximum(sums, 0), squares


def simulated_background(data, simulated, weigh, rng, cuts=None):
    """Test counts against a simulation. `cuts` are the edges that remain once bins are merged."""
    heights, variances = filled(rng, simulated, weigh)
    counts = rng.poisson(data)
    cuts = np.arange(len(EDGES)) if cuts is None else np.array(cuts)
    background = Template(heights, EDGES, variances=variances)
    merged = np.add.reduceat(counts, cuts[:-1])
    model = tm.BumpMixture.from_histogram(merged, EDGES[cuts], background=background, **BUMP)
    return model.tohm_test(rng=rng)


def weighted_events(weigh, kind, rng):
    sums, squares = filled(rng, falling(300), weigh)
    options = {"variances": squares, "background": Exponential(), "kind": kind}
    return tm.BumpMixture.from_histogram(sums, EDGES, **options, **BUMP).tohm_test(rng=rng)


def with_clean_channel(expected, rng, method="auto"):
    """Join a busy channel to one that expects so many events in all. Few bins keep the bootstrap quick."""
    edges = EDGES[:13]
    bump = {"signal": GaussianBump(width=1), "search": (2, 10)}
    busy, clean = rng.poisson(falling(300)[:12]), rng.poisson(expected / 12, 12)
    channels = {
        "busy": tm.BumpMixture.from_histogram(busy, edges, background=Exponential(), **bump),
        "clean": tm.BumpMixture.from_histogram(clean, edges, background=Template(np.ones(12), edges), **bump),
    }
    model = tm.JointBumpMixture(channels, shares={"busy": 0.9, "clean": 0.1})
    return model.tohm_test(grid=6, n_sims=39, method=method, rng=rng)


def rounded(rng, binned=False):
    """Test masses that were recorded to the nearest whole number."""
    masses = np.round(rng.exponential(25, 5000))
    masses = masses[(masses > 0) & (masses <= 40)]
    shapes = {"background": Exponential(), "signal": GaussianBump(width=0.4), "search": (2, 38)}
    if binned:
        edges = EDGES + 0.5
        return tm.BumpMixture.from_histogram(np.histogram(masses, edges)[0], edges, **shapes).tohm_test(
            rng=rng
        )
    return tm.BumpMixture(masses, support=(0.5, 40.5), **shapes).tohm_test(rng=rng)


def _template(data, simulated, weigh, cuts=None):
    make = partial(simulated_background, data, simulated, weigh)
    return make, None if cuts is None else partial(make, cuts=cuts)


def _channels(expected):
    return partial(with_clean_channel, expected), partial(with_clean_channel, expected, method="bootstrap")


_IN_FOURS = range(0, 41, 4)
_TAIL_MERGED = [*range(18), 20, 24, 40]

ROWS = [
    (
        "Simulation with lognormal weights, sigma 1.2",
        *_template(falling(500), falling(250), partial(lognormal, 1.2)),
    ),
    (
        "Simulation with lognormal weights, sigma 2",
        *_template(falling(500), falling(500), partial(lognormal, 2), _IN_FOURS),
    ),
    (
        "Simulation with negative weights",
        *_template(falling(500), falling(300), signed, _IN_FOURS),
    ),
    ("Simulation with empty bins", *_template(falling(300, 0.12), falling(100, 0.12), unit, _TAIL_MERGED)),
    ("Events with lognormal weights", partial(weighted_events, partial(lognormal, 1.2), "excess"), None),
    ("The same, for either sign", partial(weighted_events, partial(lognormal, 1.2), "either"), None),
    ("A sparse channel, of 5 events", *_channels(5)),
    ("A channel that is mostly empty", *_channels(0.5)),
    ("Rounded masses", rounded, partial(rounded, binned=True)),
]
