"""A channel with no events, or one, against a Poisson likelihood written out."""

import pickle

import numpy as np
import pytest
from cases import small_samples
from scipy import optimize, special, stats

import tohm_models as tm
from tohm_models import densities as d

pytestmark = small_samples

EDGES = np.linspace(100, 180, 41)
BUMP = {"signal": d.GaussianBump(width=2), "search": (126, 134)}
SIGNAL = np.diff(stats.norm.cdf(EDGES, 130, 2))
COUNTS = np.random.default_rng(0).poisson(500 * np.exp(-0.03 * (EDGES[:-1] - 100)) + 200 * SIGNAL)
BUSY = tm.BumpMixture.from_histogram(COUNTS, EDGES, background=d.Exponential(), **BUMP)
FLAT = d.Template(np.ones(40), EDGES)


def joint(clean, first=False):
    channels = {"clean": clean, "busy": BUSY} if first else {"busy": BUSY, "clean": clean}
    return tm.JointBumpMixture(channels, shares={"busy": 0.9, "clean": 0.1})


def histogram(events, background=FLAT):
    return tm.BumpMixture.from_histogram(np.histogram(events, EDGES)[0], EDGES, background=background, **BUMP)


def likelihood_ratio(events):
    clean = np.histogram(events, EDGES)[0]

    def loss(params):
        level, slope, flat, signal = params
        busy = np.exp(level - slope * np.arange(40) / 40) + 90 * signal * SIGNAL
        return (
            special.kl_div(COUNTS, busy).sum() + special.kl_div(clean, flat / 40 + 10 * signal * SIGNAL).sum()
        )

    def least(most):
        bounds = [(5, 7), (2, 3), (1e-9, 5), (0, most)]
        return optimize.minimize(loss, [6.2, 2.4, 1, most / 5], bounds=bounds, tol=1e-13).fun

    return 2 * (least(0) - least(5))


@pytest.mark.parametrize("first", [False, True])
@pytest.mark.parametrize("events", [[], [107.0], [131.0]])
def test_the_ratio_is_the_poisson_likelihoods(events, first):
    test = joint(histogram(events), first).tohm_test(grid=[130], method="tube")
    assert test.statistic == pytest.approx(likelihood_ratio(events), abs=1e-3)


def test_an_empty_channel_lowers_the_limit_whatever_its_shape():
    unbinned = tm.BumpMixture([], support=(100, 180), background=d.Exponential(), **BUMP)
    channels = [histogram([]), histogram([], d.Exponential()), unbinned]
    limits = [joint(clean).upper_limits([130]).table["observed"].item() for clean in channels]
    assert limits == pytest.approx(3 * limits[:1], rel=1e-4)
    assert limits[0] < BUSY.upper_limits([130]).table["observed"].item() / 0.9


@pytest.mark.parametrize("events", [[], [131.0]])
def test_a_fit_that_leaves_a_channel_no_background(events):
    fits = [joint(histogram(events, d.Exponential()), first).fit() for first in (False, True)]
    res = pickle.loads(pickle.dumps(fits[0]))
    assert res.yields.loc["clean", "background"] < 1e-3
    assert res.fittedvalues.sum() == pytest.approx(COUNTS.sum() + len(events))
    assert res.bse[["clean_rate", "fraction_clean"]].isna().all()
    assert res.bse["eta"] == pytest.approx(fits[1].bse["eta"], rel=1e-3)
    res.plot(pulls=True)


def test_too_few_events_to_stand_alone():
    with pytest.raises(ValueError, match="can be a channel"):
        histogram([]).tohm_test()
    with pytest.raises(ValueError, match="No channel has an event"):
        tm.JointBumpMixture({"a": histogram([]), "b": histogram([])}, shares={"a": 0.5, "b": 0.5}).fit()
    with pytest.raises(ValueError, match=r"Channel 'clean'.*fixed shape"):
        joint(histogram([107.0], d.ExpPolynomial(2))).fit()
