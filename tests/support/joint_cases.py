"""Two channels with one peak: electrons as events, and muons as a histogram."""

import numpy as np
from scipy import stats

import tohm_models as tm
from tohm_models import densities as d

EDGES = np.linspace(1, 12, 23)
SHARES = {"ee": 0.6, "mumu": 0.4}
GRID = [2.5, 5.0, 5.5, 8.0]


def draw(rng, size, rate, low, high):
    return stats.truncexpon.rvs(rate * (high - low), low, 1 / rate, size=size, random_state=rng)


RNG = np.random.default_rng(1)
EVENTS = np.append(draw(RNG, 700, 0.3, 0, 10), RNG.normal(5, 0.3, 30))
COUNTS = np.histogram(np.append(draw(RNG, 2000, 0.2, 1, 12), RNG.normal(5, 0.6, 20)), EDGES)[0]
MASKED = np.isin(np.arange(len(COUNTS)), [9, 10])
# No bin is so sparse that it borrows its neighbours' weight.
WEIGHTS = np.geomspace(1.5, 0.2, len(COUNTS))


def unbinned(events=EVENTS, **options):
    usual = {"background": d.Exponential(), "signal": d.GaussianBump(width=0.3), "support": (0, 10)}
    return tm.BumpMixture(events, **usual | options)


def binned(counts=COUNTS, **options):
    usual = {"background": d.Exponential(), "signal": d.GaussianBump(width=0.6), "search": (4, 6.5)}
    return tm.BumpMixture.from_histogram(counts, EDGES, **usual | options)


def joint(ee=None, mumu=None, shares=SHARES):
    return tm.JointBumpMixture({"ee": ee or unbinned(), "mumu": mumu or binned()}, shares=shares)
