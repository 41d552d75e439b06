"""Grids, integrals and optimisers check themselves: each is held to brute force."""

import warnings

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import tohm_models as tm
from tohm_models import densities as d
from tohm_models._inference import grid as grids
from tohm_models._mixture.direction import Direction
from tohm_models._mixture.scan import default

pytestmark = pytest.mark.filterwarnings("ignore::tohm_models.TOHMWarning")
FLAT = d.ExpPolynomial(0)
QUICK = settings(max_examples=8, deadline=None, derandomize=True, database=None, phases=[Phase.generate])


def best_gain(ratios):
    """Twice the log-likelihood ratio at the best eta, by bisection, for each row of g / f."""
    excess = np.atleast_2d(ratios) - 1
    low = np.zeros((len(excess), 1))
    high = np.ones((len(excess), 1))
    for _ in range(30):
        eta = (low + high) / 2
        rising = (excess / (1 + eta * excess)).sum(axis=1, keepdims=True) > 0
        low = np.where(rising, eta, low)
        high = np.where(rising, high, eta)
    return 2 * np.log1p(low * excess).sum(axis=1)


def brute_force(y, thetas, widths):
    """The largest statistic for a Gaussian line on a flat background over (0, 1)."""
    theta, width = grids.product([thetas, widths]).T[:, :, None]
    mass = stats.norm.cdf(1, theta, width) - stats.norm.cdf(0, theta, width)
    return best_gain(stats.norm.pdf(y, theta, width) / mass).max()


def line_on_flat(seed, place, width, count=15):
    rng = np.random.default_rng(seed)
    return np.append(rng.random(200), rng.normal(place, width, count))


def flat_map(y, widths):
    search = {"theta": (0.1, 0.9), "width": widths}
    return tm.BumpMixture(y, support=(0, 1), background=FLAT, signal=d.GaussianBump(), search=search)


@QUICK
@given(st.integers(0, 1000), st.floats(0.2, 0.8), st.floats(0.002, 0.01))
def test_a_default_line_reaches_the_peak(seed, place, width):
    y = line_on_flat(seed, place, width, 30)
    model = tm.BumpMixture(y, support=(0, 1), background=FLAT, signal=d.GaussianBump(width=width))
    expected = brute_force(y, place + width * np.linspace(-2, 2, 201), [width])
    test = model.tohm_test()
    assert test.statistic == pytest.approx(expected, rel=0.01)
    assert model.simulate_null(2, rng=0).shape[1] == len(test.process)


@settings(QUICK, max_examples=4)
@given(st.integers(0, 1000), st.floats(0.2, 0.8), st.floats(0.01, 0.02))
def test_a_default_map_reaches_the_peak(seed, place, width):
    y = line_on_flat(seed, place, width, 50)
    expected = brute_force(y, place + width * np.linspace(-1.5, 1.5, 41), np.geomspace(0.01, 0.04, 25))
    assert flat_map(y, (0.01, 0.04)).tohm_test(method="tube").statistic == pytest.approx(expected, rel=0.01)


@pytest.fixture
def low_cap(monkeypatch):
    monkeypatch.setattr(grids, "_MOST_ON_MAP", 150)


@pytest.mark.usefixtures("low_cap")
def test_a_capped_map_has_the_peak_and_the_tail_of_a_fine_one():
    y = line_on_flat(0, 0.4321, 0.003, 20)
    model = flat_map(y, (0.003, 0.03))
    test = model.tohm_test(rng=0)
    assert len(test.process) < 250
    expected = brute_force(y, np.linspace(0.427, 0.437, 51), np.geomspace(0.003, 0.01, 25))
    assert test.statistic == pytest.approx(expected, rel=0.01)
    fit = model.fit()
    assert 2 * (fit.llf - fit.llnull) == pytest.approx(expected, rel=0.002)

    fine = (np.linspace(0.1, 0.9, 700), np.geomspace(0.003, 0.03, 8))
    wanted = model.null_tail([18, 30], grid=fine, method="tube")["pvalue"]
    np.testing.assert_allclose(model.null_tail([18, 30], rng=0)["pvalue"], wanted, rtol=0.15)
    # A Gaussian's place and width span a hyperbolic plane.
    area = model._problem.default_scan(Direction.DETECTION).scan.grid.lk_curvatures[1]
    assert area == pytest.approx(0.8 * (1 / 0.003 - 1 / 0.03) / 2, rel=0.1)


def test_a_capped_line_has_the_peak_and_the_length_of_a_fine_one(monkeypatch):
    monkeypatch.setattr(grids, "_MOST", 100)
    y = line_on_flat(1, 0.4321, 0.001)
    shapes = {"background": FLAT, "signal": d.GaussianBump(width=0.001), "search": (0.1, 0.9)}
    test = tm.BumpMixture(y, support=(0, 1), **shapes).tohm_test()
    assert len(test.process) == 101
    assert test.statistic == pytest.approx(brute_force(y, np.linspace(0.43, 0.434, 99), [0.001]), rel=0.01)
    assert test.tube_length == pytest.approx(0.8 / (0.001 * np.sqrt(2)), rel=0.03)


@pytest.mark.usefixtures("low_cap")
def test_a_search_too_wide_to_follow_warns_and_a_narrower_one_finds_the_peak(monkeypatch):
    monkeypatch.setattr(default, "_MOST_WORK", 500)
    y = line_on_flat(0, 0.4321, 0.003, 20)
    model = flat_map(y, (0.003, 0.03))
    for call in (model.fit, lambda: model.tohm_test(rng=0)):
        with pytest.warns(tm.TOHMWarning, match="true peak may be missed. Narrow the search"):
            call()
    search = {"theta": (0.4, 0.5), "width": (0.003, 0.03)}
    narrow = tm.BumpMixture(y, support=(0, 1), background=FLAT, signal=d.GaussianBump(), search=search)
    test = narrow.tohm_test(rng=0)
    assert not any("may be missed" in message for message in test.diagnostics.warnings)
    expected = brute_force(y, np.linspace(0.427, 0.437, 51), np.geomspace(0.003, 0.01, 25))
    assert test.statistic == pytest.approx(expected, rel=0.01)


@QUICK
@given(st.floats(0.05, 0.6), st.floats(-6, -2), st.floats(0.02, 0.6))
def test_a_known_narrow_line_is_in_the_integral(place, log_width, share):
    width = 10**log_width
    rng = np.random.default_rng(0)
    in_line = rng.normal(place, width, int(1000 * share))
    y = np.concatenate([rng.random(1000 - len(in_line)), in_line, rng.normal(0.8, 0.01, 40)])

    def pdf(y):
        return 1 - share + share * stats.norm.pdf(y, place, width)

    shapes = {"background": d.Custom(lambda y: np.log(pdf(y))), "signal": d.GaussianBump(width=0.01)}
    test = tm.BumpMixture(y, support=(0, 1), **shapes).tohm_test(grid=[0.8])
    assert test.statistic == pytest.approx(best_gain(stats.norm.pdf(y, 0.8, 0.01) / pdf(y))[0], rel=1e-4)


@pytest.mark.parametrize("binned", [False, True])
def test_the_share_of_a_narrow_line_is_fitted(binned):
    rng = np.random.default_rng(0)
    y = np.append(rng.uniform(0, 3000, 3000), rng.normal(511, 0.05, 1000))

    def logpdf(y, share):
        return np.log((1 - share) / 3000 + share * stats.norm.pdf(y, 511, 0.05))

    background = d.Custom(logpdf, {"share": 0.4}, {"share": (0, 1)})
    shapes = {"background": background, "signal": d.GaussianBump(width=100), "search": (1800, 2200)}
    if binned:
        model = tm.BumpMixture.from_histogram(*np.histogram(y, 10, (0, 3000)), **shapes)
    else:
        model = tm.BumpMixture(y, support=(0, 3000), **shapes)
    assert model.fit().null_params.iloc[0] == pytest.approx(0.25, abs=0.015)


def falling_line():
    rng = np.random.default_rng(3)
    u = rng.uniform(-1, 1, 400)
    return u[rng.random(400) < (1 - 0.9 * u) / 2]


@pytest.mark.parametrize("binned", [False, True])
def test_the_edge_of_a_density_s_domain_is_a_bound(binned):
    def build(bounds):
        background = d.Custom(lambda y, a: np.log(1 + a * y), {"a": 0}, bounds)
        shapes = {"background": background, "signal": d.GaussianBump(width=0.05)}
        if binned:
            return tm.BumpMixture.from_histogram(*np.histogram(falling_line(), 40, (-1, 1)), **shapes)
        return tm.BumpMixture(falling_line(), support=(-1, 1), **shapes)

    found = build(None)
    told = build({"a": (-1, 1)})
    test = found.tohm_test()
    assert test.diagnostics.null_on_boundary
    assert test.statistic == pytest.approx(told.tohm_test().statistic, rel=1e-6)
    np.testing.assert_allclose(found.fit().params, told.fit().params, rtol=1e-4)
    assert found.fit().null_params.iloc[0] == pytest.approx(-1)


def test_a_fit_follows_an_edge_that_runs_aslant():
    y = 1 - 2 * np.random.default_rng(0).beta(2.6, 1, 300)

    def logpdf(y, a, b):
        return np.log(1 + a * y + b * (y**3 - y / 2))

    background = d.Custom(logpdf, {"a": 0, "b": 0})
    model = tm.BumpMixture(y, support=(-1, 1), background=background, signal=d.GaussianBump(width=0.05))
    null = model._problem.fit_component(0)
    places = np.linspace(-1, 1, 2001)
    positive = {"type": "ineq", "fun": lambda p: 1 + p[0] * places + p[1] * (places**3 - places / 2)}
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        best = optimize.minimize(lambda p: -logpdf(y, *p).mean(), [0, 0], constraints=positive, tol=1e-12)
    assert null.on_boundary
    assert logpdf(y, *null.params).sum() == pytest.approx(-len(y) * best.fun, abs=0.01)
    assert model.tohm_test(grid=9).diagnostics.null_on_boundary


@pytest.mark.parametrize("seed", [1, 4])
@pytest.mark.slow
def test_a_rival_that_tends_to_the_null_leaves_it_standing(seed):
    y = 1 + np.random.default_rng(seed).pareto(1.5, 1000)
    model = tm.NonNestedMixture(y, support=(1, np.inf), null=d.PowerLaw(), alternative=stats.weibull_min)
    assert model.tohm_test(grid=6, rng=0).pvalue > 0.1
