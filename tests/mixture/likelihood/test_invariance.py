"""Each shape and option of a spectrum gives one answer, in any units and any order of the data."""

import numpy as np
import pytest
from scipy import stats

import tohm_models as tm
from tohm_models import densities as d

EDGES = np.linspace(100, 160, 21)
RNG = np.random.default_rng(0)
BACKGROUND = stats.truncexpon.rvs(2, loc=100, scale=30, size=3000, random_state=RNG)
EVENTS = np.append(BACKGROUND, RNG.normal(125, 3, 200))
WEIGHTS = RNG.uniform(0.5, 2, len(EVENTS))
GRID = np.array([112.0, 125.0, 137.0, 150.0])


def shapes(unit, **options):
    return {"background": d.Exponential(), "signal": d.GaussianBump(width=3 * unit)} | options


def events(unit, order, **options):
    return tm.BumpMixture(EVENTS[order] * unit, support=(100 * unit, 160 * unit), **shapes(unit, **options))


def bins(unit, *, power=0, masked=(), **options):
    counts, variances = (np.histogram(EVENTS, EDGES, weights=WEIGHTS**k)[0] for k in (power, 2 * power))
    counts = np.ma.masked_where(np.isin(np.arange(20), masked), counts)
    return tm.BumpMixture.from_histogram(counts, EDGES * unit, variances=variances, **shapes(unit, **options))


def joint(unit, order):
    channels = [("events", events(unit, order)), ("bins", bins(unit, power=1, masked=[3]))]
    return tm.JointBumpMixture(dict(channels[order]), shares={"events": 0.3, "bins": 0.7})


MODELS = {
    "deficit": lambda u, order: events(u, order, kind="deficit"),
    "either": lambda u, order: events(u, order, kind="either"),
    "exclude": lambda u, order: events(u, order, exclude=[(115 * u, 119 * u)]),
    "mask": lambda u, order: bins(u, masked=[5, 6]),
    "weights": lambda u, order: bins(u, power=1),
    "joint": joint,
    "Bernstein": lambda u, order: events(u, order, background=d.Bernstein(2)),
    "CutoffPowerLaw": lambda u, order: events(u, order, background=d.CutoffPowerLaw()),
    "StretchedExponential": lambda u, order: events(u, order, background=d.StretchedExponential()),
    "Sum": lambda u, order: events(u, order, background=d.Sum(d.Exponential(), stats.norm(125 * u, 12 * u))),
    "CrystalBall": lambda u, order: events(u, order, signal=d.CrystalBall(1, 3, width=3 * u)),
    "Voigt": lambda u, order: events(u, order, signal=d.Voigt(natural_width=3 * u, width=2 * u)),
    "two peaks": lambda u, order: events(
        u, order, signal=d.Sum(d.GaussianBump(width=2 * u), d.GaussianBump(width=5 * u), fraction=0.3)
    ),
}


def answers(name, unit, order):
    model = MODELS[name](unit, order)
    test = model.tohm_test(grid=GRID * unit, method="tube")
    assert test.statistic > 0.1
    limits = [] if name in ("deficit", "either") else model.upper_limits(GRID[1:2] * unit).table.iloc[0]
    return [*test.process, test.theta / unit, test.log_pvalue, *limits]


@pytest.mark.filterwarnings("ignore::tohm_models.TOHMWarning")
@pytest.mark.parametrize("name", MODELS)
def test_units_and_order_do_not_matter(name):
    plain = answers(name, 1.0, slice(None))
    for unit in (1e-6, 1e9):
        assert answers(name, unit, slice(None, None, -1)) == pytest.approx(plain, rel=1e-4, abs=1e-6)
