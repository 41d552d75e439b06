"""Several channels, against a slow, obvious Poisson fit, pyhf's stored output, and one spectrum."""

import json
import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from cases import ROOT
from joint_cases import (
    COUNTS,
    EDGES,
    EVENTS,
    GRID,
    MASKED,
    WEIGHTS,
    binned,
    joint,
    unbinned,
)
from scipy import optimize, special, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import tohm_models as tm
from tohm_models import densities as d

PYHF = json.loads((ROOT / "tests" / "reference" / "channels.json").read_text())


@pytest.fixture(scope="module")
def model():
    return joint()


@pytest.fixture(scope="module")
def res(model):
    return model.fit()


def normal(y, mass, width):
    return np.exp(-0.5 * ((y - mass) / width) ** 2) / (width * np.sqrt(2 * np.pi))


def poisson_loglike(signal, mass, nuisance):
    """The extended likelihood; `nuisance` holds each channel's rate and background events."""
    rate_ee, rate_mumu, events_ee, events_mumu = nuisance
    peak = normal(EVENTS, mass, 0.3) / np.ptp(special.ndtr((np.array([0, 10]) - mass) / 0.3))
    falling = rate_ee * np.exp(-rate_ee * EVENTS) / -np.expm1(-10 * rate_ee)
    total = np.log(events_ee * falling + 0.6 * signal * peak).sum() - events_ee - 0.6 * signal
    peak = np.diff(special.ndtr((EDGES - mass) / 0.6))
    falling = -np.diff(np.exp(-rate_mumu * EDGES))
    means = events_mumu * falling / falling.sum() + 0.4 * signal * peak / peak.sum()
    return total + COUNTS @ np.log(means) - means.sum()


def slow_fit(mass, low=0.0, high=200.0, loglike=poisson_loglike):
    """Return the highest log-likelihood, with the signal's events and the nuisance parameters."""
    units = np.array([10, 0.01, 0.01, 30, 45])
    start = np.array([np.clip(0, low, high), 0.3, 0.2, 700, 2000]) / units
    bounds = [(low / 10, high / 10), *((value / 2, 2 * value) for value in start[1:])]
    found = optimize.minimize(
        lambda x: -loglike(x[0] * units[0], mass, x[1:] * units[1:]),
        start,
        bounds=bounds,
        tol=1e-14,
    )
    return -found.fun, found.x * units


def test_the_scan_is_that_of_a_slow_poisson_fit(model):
    null, _ = slow_fit(5, high=0)
    slow = [2 * (slow_fit(mass)[0] - null) for mass in GRID]
    assert max(slow) > 10
    np.testing.assert_allclose(model.tohm_test(grid=GRID, method="tube").process, slow, atol=1e-5)


def test_the_fit_is_that_of_a_slow_poisson_fit(res):
    mass = res.params["theta"]
    best, (signal, *nuisance) = slow_fit(mass)
    assert best > max(slow_fit(mass - 0.01)[0], slow_fit(mass + 0.01)[0])
    assert res.llf - res.llnull == pytest.approx(best - slow_fit(5, high=0)[0], abs=1e-5)
    assert list(res.params.index) == ["ee_rate", "mumu_rate", "fraction_mumu", "eta", "theta"]
    np.testing.assert_allclose(res.params[:2], nuisance[:2], rtol=1e-4)
    np.testing.assert_allclose(res.yields.T, [nuisance[2:], [0.6 * signal, 0.4 * signal]], rtol=1e-3)
    hessian = approx_hess(np.array([signal, mass, *nuisance]), lambda x: poisson_loglike(*x[:2], x[2:]))
    errors = np.sqrt(np.diag(np.linalg.inv(-hessian)))
    np.testing.assert_allclose(res.bse[["theta", "ee_rate", "mumu_rate"]], errors[1:4], rtol=2e-3)


def test_the_score_is_the_slope_of_the_likelihood(model, res):
    params = res.params.to_numpy() * 1.02
    np.testing.assert_allclose(
        model.score(params), approx_fprime(params, model.loglike, centered=True), rtol=1e-4
    )


def test_statistics_and_limits_are_those_of_pyhf():
    channels = {
        name: tm.BumpMixture.from_histogram(
            own["counts"],
            own["edges"],
            background=d.Template(own["heights"], own["edges"]),
            signal=d.GaussianBump(width=own["width"]),
        )
        for name, own in PYHF["channels"].items()
    }
    model = tm.JointBumpMixture(
        channels, shares={name: own["share"] for name, own in PYHF["channels"].items()}
    )
    np.testing.assert_allclose(model.tohm_test(grid=PYHF["masses"]).process, PYHF["q0"], atol=1e-4)
    np.testing.assert_allclose(model.upper_limits(PYHF["masses"]).table, PYHF["limits"], rtol=1e-3)


@pytest.mark.parametrize(
    "build",
    [
        lambda: binned(background=d.ExpPolynomial(2), search=(4.5, 5.5)),
        lambda: unbinned(np.random.default_rng(0).exponential(3, 1200), support=(0, np.inf), search=(4, 6)),
        lambda: binned(signal=d.GaussianBump(), search={"theta": (4.6, 5.4), "width": (0.6, 0.7)}),
    ],
)
def test_one_channel_is_a_bump_mixture(build):
    alone = build()
    one = tm.JointBumpMixture({"only": alone}, shares={"only": 1})
    ours, theirs = one.tohm_test(method="tube"), alone.tohm_test(method="tube")
    assert ours.statistic == pytest.approx(theirs.statistic, abs=1e-6)
    assert ours.pvalue == pytest.approx(theirs.pvalue, rel=1e-5)
    ours, theirs = one.fit(), alone.fit()
    assert ours.llf == pytest.approx(theirs.llf, abs=1e-6)
    np.testing.assert_allclose(ours.bse, theirs.bse, rtol=1e-3)
    np.testing.assert_allclose(ours.goodness_of_fit(), theirs.goodness_of_fit(), rtol=1e-3)


def test_two_equal_halves_are_the_whole():
    whole, halves = binned(2 * COUNTS), joint(binned(), binned(), {"ee": 0.5, "mumu": 0.5})
    ours, theirs = halves.tohm_test(method="tube"), whole.tohm_test(method="tube")
    assert ours.statistic == pytest.approx(theirs.statistic, abs=1e-6)
    assert ours.pvalue == pytest.approx(theirs.pvalue, rel=1e-4)
    np.testing.assert_allclose(halves.upper_limits(GRID).table, whole.upper_limits(GRID).table, rtol=1e-4)


def test_a_sample_split_at_random_loses_next_to_nothing():
    first = np.random.default_rng(0).random(len(EVENTS)) < 0.6
    ours = joint(unbinned(EVENTS[first]), unbinned(EVENTS[~first])).tohm_test(method="tube")
    theirs = unbinned().tohm_test(method="tube")
    assert ours.sigma == pytest.approx(theirs.sigma, abs=0.15)


def test_the_order_and_the_names_of_channels_do_not_matter(model):
    swapped = tm.JointBumpMixture({"b": binned(), "a": unbinned()}, shares=pd.Series({"a": 0.6, "b": 0.4}))
    ours, theirs = (own.tohm_test(grid=GRID, method="tube") for own in (swapped, model))
    np.testing.assert_allclose(ours.process, theirs.process, atol=1e-6)
    assert ours.pvalue == pytest.approx(theirs.pvalue, rel=1e-6)


def test_every_method_gives_the_same_tail(model):
    grid = np.linspace(4.5, 5.5, 5)
    limit = model.null_tail(9.0, grid=grid, method="limit", rng=0).iloc[0]
    assert 1 < model.null_tail(9.0, grid=grid, method="tube").pvalue.iloc[0] / limit.pvalue < 1.25
    for method in ("upcrossings", "bootstrap"):
        found = model.null_tail(9.0, grid=grid, method=method, n_sims=200, rng=0).iloc[0]
        assert abs(found.pvalue - limit.pvalue) < 0.2 * limit.pvalue + 3 * found.mc_se


def test_null_samples_follow_the_fitted_backgrounds(model):
    scan, _ = model._problem.scan(tm._base.problem.ScanOptions(grid=GRID))
    sampler = pickle.loads(pickle.dumps(scan.sampler))
    counts = sampler.draw(np.random.default_rng(0), 400)
    (_, _, in_ee), _ = model._problem.spectrum.space.domain.split(sampler.cells.points)
    assert (~in_ee).sum() == len(COUNTS)
    totals = counts[:, in_ee].sum(axis=1)
    law = stats.binom(len(EVENTS) + COUNTS.sum(), len(EVENTS) / (len(EVENTS) + COUNTS.sum()))
    assert totals.mean() == pytest.approx(law.mean(), abs=4 * law.std() / 20)
    assert totals.std() == pytest.approx(law.std(), rel=0.15)


def test_a_heavy_tail_in_any_channel_leaves_no_tube():
    sizes = 1 + np.random.default_rng(0).pareto(3.5, 300)
    heavy = unbinned(
        sizes, background=d.PowerLaw(), signal=d.BreitWigner(width=1), support=(1, np.inf), search=(4, 6)
    )
    with pytest.raises(ValueError, match="infinite variance"):
        joint(binned(), heavy).tohm_test(method="tube")


def test_events_on_the_edge_of_a_template_stay_in_their_bin():
    edges = np.linspace(0, 10, 101)
    channel = unbinned(
        EVENTS.round(1), background=d.Template(np.exp(-0.3 * edges[:-1]) * ([1, 1.5] * 50), edges)
    )
    problem = joint(binned(), channel)._problem
    points, weights = problem.spectrum.sample
    null = problem.fit_component(0)
    assert null.log_prob(points) @ weights == pytest.approx(
        problem.loglikeobs(np.r_[null.params, 0, 5]).sum()
    )


@pytest.mark.filterwarnings("ignore:The limiting law is a poor guide")  # only the scan is used
@pytest.mark.parametrize("kind", ["deficit", "either"])
def test_a_signed_scan_is_that_of_a_slow_poisson_fit(kind):
    null, _ = slow_fit(5, high=0)
    grid = [3.0, 4.0, 5.0, 6.0, 7.0]
    slow = [2 * (slow_fit(mass, -40, 0 if kind == "deficit" else 200)[0] - null) for mass in grid]
    ours = joint(unbinned(kind=kind), binned(kind=kind)).tohm_test(grid=grid, method="limit", rng=0)
    assert max(slow) > 1
    np.testing.assert_allclose(ours.process, slow, atol=1e-5)


def selective_loglike(signal, mass, nuisance):
    """Events in (4.5, 5.2) are left out, as are two bins; the others are scaled to Poisson counts."""
    rate_ee, rate_mumu, events_ee, events_mumu = nuisance
    kept = EVENTS[(EVENTS < 4.5) | (EVENTS >= 5.2)]
    cuts = np.array([0, 4.5, 5.2, 10])
    peak = np.diff(special.ndtr((cuts - mass) / 0.3))
    falling = -np.diff(np.exp(-rate_ee * cuts))[::2].sum()
    density = events_ee * rate_ee * np.exp(-rate_ee * kept) / falling
    density += 0.6 * signal * normal(kept, mass, 0.3) / peak.sum()
    total = np.log(density).sum() - events_ee - 0.6 * signal * peak[::2].sum() / peak.sum()
    peak = np.diff(special.ndtr((EDGES - mass) / 0.6))
    falling = -np.diff(np.exp(-rate_mumu * EDGES))
    means = events_mumu * falling / falling[~MASKED].sum() + 0.4 * signal * peak / peak.sum()
    return total + ((COUNTS * np.log(means) - means) / WEIGHTS)[~MASKED].sum()


def test_masked_and_weighted_channels_are_those_of_a_slow_poisson_fit():
    mumu = binned(np.ma.array(COUNTS, mask=MASKED), variances=WEIGHTS * COUNTS)
    model = joint(unbinned(exclude=[(4.5, 5.2)]), mumu)
    fit = partial(slow_fit, loglike=selective_loglike)
    null, _ = fit(5, high=0)
    grid = [2.5, 4.8, 5.3, 8.0]
    slow = [2 * (fit(mass)[0] - null) for mass in grid]
    assert max(slow) > 1
    np.testing.assert_allclose(model.tohm_test(grid=grid, method="tube").process, slow, atol=1e-5)

    res = model.fit()
    best, (signal, *nuisance) = fit(res.params["theta"])
    assert res.llf - res.llnull == pytest.approx(best - null, abs=1e-5)
    np.testing.assert_allclose(res.yields.T, [nuisance[2:], [0.6 * signal, 0.4 * signal]], rtol=2e-3)
    drawn = res.plot(return_data=True)[1].loc["mumu", "alternative"]
    assert drawn.isna().tolist() == MASKED.tolist()
    yields = res.yields
    res.remove_data()
    pd.testing.assert_frame_equal(res.yields, yields)


def test_limits_count_the_signal_that_a_channel_loses():
    """Two copies of a channel, with half the signal in each, are one channel with twice the events."""
    whole = binned(2 * COUNTS, variances=2 * WEIGHTS * COUNTS, exclude=[(5, 6)]).upper_limits(GRID).table
    options = {"variances": WEIGHTS * COUNTS, "exclude": [(5, 6)]}
    halves = joint(binned(**options), binned(**options), {"ee": 0.5, "mumu": 0.5})
    np.testing.assert_allclose(halves.upper_limits(GRID).table, whole, rtol=1e-4)


def test_power_is_that_of_the_slow_statistic(model):
    nuisance = slow_fit(5, high=0)[1][1:]
    steps = np.array([0.1, 1e-4, 1e-4, 0.1, 0.1])  # the default one at a yield of zero is lost to rounding
    hessian = approx_hess(np.array([0.0, *nuisance]), lambda x: poisson_loglike(x[0], 8.0, x[1:]), steps)
    error = np.sqrt(np.linalg.inv(-hessian)[0, 0])
    signal = {"eta": 1.7 * error / (len(EVENTS) + COUNTS.sum()), "theta": 8.0}
    found = model.power(signal, grid=[8.0], method="tube", n_sims=300, rng=0)
    assert found["power"] == pytest.approx(stats.norm.cdf(1.7 - 1.645), abs=4 * found["mc_se"])
