"""Deficits, and either sign, against a slow constrained fit."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import tohm_models as tm
from tohm_models._mixture.direction import Direction
from tohm_models.densities import BreitWigner, Exponential, ExpPolynomial, GaussianBump

pytestmark = pytest.mark.filterwarnings("ignore::tohm_models.TOHMWarning")

EDGES = np.linspace(0, 10, 41)
FINE = np.linspace(0, 10, 4001)
WIDTH = 0.4


def draw(size, depth, seed):
    """Events on a falling background, of which a share `depth` is lost at 4."""
    rng = np.random.default_rng(seed)
    y = -np.log1p(rng.random(3 * size) * np.expm1(-1.5)) / 0.15
    return y[rng.random(3 * size) > depth * np.exp(-0.5 * ((y - 4) / WIDTH) ** 2)][:size]


def search(y, kind, binned=False, **options):
    options = {"background": Exponential(), "signal": GaussianBump(width=WIDTH), "search": (1, 9)} | options
    if binned:
        return tm.BumpMixture.from_histogram(np.histogram(y, EDGES)[0], EDGES, kind=kind, **options)
    return tm.BumpMixture(y, support=(0, 10), kind=kind, **options)


def shapes(rate, theta, y):
    """The two densities at y, or their shares of the bins."""
    signal_mass = np.diff(special.ndtr((EDGES - theta) / WIDTH))
    if y is None:
        return np.diff(np.exp(-rate * EDGES)) / np.expm1(-10 * rate), signal_mass / signal_mass.sum()
    signal = np.exp(-0.5 * ((y - theta) / WIDTH) ** 2) / (WIDTH * np.sqrt(2 * np.pi))
    return -rate * np.exp(-rate * y) / np.expm1(-10 * rate), signal / signal_mass.sum()


def slow_ratio(y, theta, kind, binned):
    """Nested one-dimensional searches, the inner one over the etas that keep the density positive."""
    weights = np.histogram(y, EDGES)[0] if binned else np.ones(len(y))

    def least(function, low, high):
        found = optimize.minimize_scalar(
            function, bounds=(low, high), options={"xatol": 1e-10}, method="bounded"
        )
        return min(found.fun, function(low), function(high))

    def loss(rate, free):
        f, g = shapes(rate, theta, None if binned else y)
        everywhere = np.divide(*shapes(rate, theta, None if binned else FINE)[::-1])

        def at(eta):
            return -special.xlogy(weights, np.maximum((1 - eta) * f + eta * g, 1e-300)).sum()

        return least(at, -1 / (everywhere.max() - 1), 0.9 * (kind == "either")) if free else at(0)

    return 2 * (least(lambda r: loss(r, False), -0.3, 0.8) - least(lambda r: loss(r, True), -0.3, 0.8))


@pytest.mark.parametrize("kind", ["deficit", "either"])
@pytest.mark.parametrize("binned", [False, True])
@pytest.mark.parametrize(("size", "depth"), [(40, 1.0), (1500, 0.3)])
def test_the_scan_matches_a_slow_constrained_fit(kind, binned, size, depth):
    y = draw(size, depth, 1)
    grid = np.array([2, 3.9, 4.27, 6.5, 8.8])
    process = search(y, kind, binned).tohm_test(grid=grid, method="tube").process
    np.testing.assert_allclose(process, [slow_ratio(y, theta, kind, binned) for theta in grid], atol=2e-4)


def test_a_fit_may_end_where_two_empty_bins_both_touch_zero():
    y = draw(200, 0, 2)
    y = y[np.abs(y - 4) > 0.5]
    # The crest passes from one bin to the next within this grid.
    grid = np.linspace(3.96, 4, 9)
    process = search(y, "deficit", True).tohm_test(grid=grid, method="tube").process
    np.testing.assert_allclose(process, [slow_ratio(y, theta, "deficit", True) for theta in grid], atol=2e-4)


@pytest.mark.parametrize("binned", [False, True])
def test_a_full_dip_touches_zero_and_goes_no_lower(binned):
    y = draw(600, 0, 3)
    model = search(y[np.abs(y - 4) > 0.5], "deficit", binned, search=(3.5, 4.5))
    with pytest.warns(tm.TOHMWarning, match="touches zero"):
        fit = model.fit()
    rate, eta, theta = fit.params
    f, g = shapes(rate, theta, None if binned else np.linspace(3, 5, 200_001))
    assert abs(((1 - eta) + eta * g / f).min()) < 1e-7
    assert np.isnan(fit.bse["eta"])
    assert np.isfinite(fit.llf)
    assert np.isnan(model.loglike([rate, 1.001 * eta, theta]))
    assert (fit.fittedvalues >= 0).all()


def test_the_fit_and_its_errors_match_an_extended_poisson_fit():
    y = draw(5000, 0.4, 4)
    counts = np.histogram(y, EDGES)[0]

    def loss(x):
        f, g = shapes(x[0], x[2], None)
        return -stats.poisson.logpmf(counts, 5000 * x[3] * ((1 - x[1]) * f + x[1] * g)).sum()

    slow = optimize.minimize(loss, [0.15, -0.02, 4, 1], method="Nelder-Mead", tol=1e-8).x
    steps = 1e-4 * np.eye(4)
    hessian = [
        [
            (loss(slow + a + b) - loss(slow + a - b) - loss(slow - a + b) + loss(slow - a - b)) / 4e-8
            for a in steps
        ]
        for b in steps
    ]
    model = search(y, "either", True)
    fit = model.fit()
    np.testing.assert_allclose(fit.params, slow[:3], rtol=1e-4)
    np.testing.assert_allclose(fit.bse, np.sqrt(np.diag(np.linalg.inv(hessian)))[:3], rtol=1e-3)
    assert fit.conf_int().loc["eta"].max() < 0
    assert fit.goodness_of_fit()["pvalue"] > 0.001
    test = model.tohm_test(method="tube")
    assert np.log(fit.pvalues["eta"]) == pytest.approx(np.log(test.pvalue), abs=0.2)
    assert "The peak is a deficit" in str(test.summary())


def test_either_sign_takes_the_better_fit_and_doubles_the_tail():
    y = draw(2000, 0.3, 5)
    models = {kind: search(y, kind, True) for kind in ("excess", "deficit", "either")}
    tests = {kind: model.tohm_test(grid=60, method="tube") for kind, model in models.items()}
    np.testing.assert_allclose(
        tests["either"].process, np.maximum(tests["excess"].process, tests["deficit"].process)
    )
    assert (tests["deficit"].law, tests["either"].law) == (tm.laws.ChiBar2(), tm.laws.Chi2(1))
    tails = {
        kind: model.null_tail(25, grid=60, method="tube").pvalue.iloc[0] for kind, model in models.items()
    }
    assert tails["deficit"] == pytest.approx(tails["excess"])
    assert tails["either"] == pytest.approx(2 * tails["excess"])


@pytest.mark.parametrize("kind", ["deficit", "either"])
def test_every_method_agrees_far_in_the_tail_of_a_large_sample(kind):
    model = search(draw(100_000, 0, 6), kind, True, search=(3, 5))
    tube = model.null_tail(25, method="tube").pvalue.iloc[0]
    for method, n_sims in (("limit", 1000), ("upcrossings", 100), ("bootstrap", 600)):
        found = model.null_tail(25, method=method, n_sims=n_sims, rng=0).iloc[0]
        assert found.mc_se < 0.2 * tube
        assert abs(found.pvalue - tube) < 4 * found.mc_se + 0.05 * tube


@pytest.mark.parametrize("kind", ["deficit", "either"])
def test_simulated_samples_are_fitted_as_data_are_and_the_screen_is_close(kind):
    model = search(draw(300, 0, 7), kind, True)
    scan, axes, _ = model._problem.default_scan(Direction.DETECTION)
    sampler = scan.sampler
    samples, _ = sampler.proposal(20, scan.grid.points).draw(np.random.default_rng(0), 10)
    processes = sampler.scan(samples)
    wanted = processes > 1
    np.testing.assert_allclose(sampler.scan_at(samples, wanted), processes[wanted], atol=1e-5)
    assert np.abs(np.sqrt(sampler.guess(samples).max(axis=1)) - np.sqrt(processes.max(axis=1))).max() < 1
    y = np.repeat(EDGES[sampler.cells.points] + 0.1, samples[0].astype(int))
    top = processes[0].argmax()
    assert processes[0, top] == pytest.approx(slow_ratio(y, axes[0][top], kind, True), abs=2e-4)


def test_few_events_under_the_signal_send_the_default_to_the_bootstrap():
    sparse = search(draw(150, 0, 8), "deficit", True, search=(5, 8))
    assert sparse.tohm_test(n_sims=39, rng=0).method == "bootstrap"
    with pytest.warns(tm.TOHMWarning, match="bound of zero density"):
        sparse.tohm_test(method="tube")
    assert search(draw(5000, 0, 8), "deficit", True).tohm_test().method == "tube"


def test_two_scanned_parameters():
    y = draw(20_000, 0.3, 9)
    ranges = {"theta": (3.6, 4.4), "width": (0.25, 0.6)}
    model = search(y, "deficit", True, signal=GaussianBump(), search=ranges)
    fit = model.fit()
    assert (np.abs(fit.params[["theta", "width"]] - [4, WIDTH]) < 4 * fit.bse[["theta", "width"]]).all()
    assert np.abs(model.score(fit.params) * fit.bse).max() < 0.01
    assert model.tohm_test(method="tube").statistic == pytest.approx(2 * (fit.llf - fit.llnull), rel=0.02)


def test_a_curved_background_on_the_bound_matches_slsqp():
    y = draw(150, 0, 13)
    y = y[np.abs(y - 4) > 0.6]
    counts = np.histogram(y, EDGES)[0]
    nodes = (np.arange(800).reshape(40, 20) + 0.5) / 400 - 1

    def means(x, theta):
        return np.exp(x[0] + x[1] * nodes + x[2] * nodes**2).mean(axis=1) + x[3] * shapes(1, theta, None)[1]

    def loss(x, theta):
        return special.kl_div(counts, np.maximum(means(x, theta), 1e-12)).sum()

    null = optimize.minimize(lambda x: loss([*x, 0], 4), [1, 0, 0])

    def slow(theta):
        positive = {"type": "ineq", "fun": means, "args": (theta,)}
        found = optimize.minimize(loss, [*null.x, 0], (theta,), "SLSQP", constraints=positive, tol=1e-7)
        return 2 * (null.fun - found.fun)

    grid = np.linspace(3.9, 4.1, 3)
    model = search(y, "deficit", True, background=ExpPolynomial(2))
    process = model.tohm_test(grid=grid, method="tube").process
    np.testing.assert_allclose(process, [slow(theta) for theta in grid], atol=1e-3)


def test_the_kind_survives_a_formula_and_saving():
    frame = pd.DataFrame({"y": draw(1000, 0.6, 10)})
    options = {"background": Exponential(), "signal": GaussianBump(width=WIDTH), "search": (3, 5)}
    fit = tm.BumpMixture.from_formula("y ~ 1", frame, support=(0, 10), kind="deficit", **options).fit()
    opened = pickle.loads(pickle.dumps(fit))
    assert opened.params["eta"] < 0
    assert opened.model.loglike(opened.params) == pytest.approx(fit.llf)
    assert opened.model.tohm_test(method="tube").title == "TOHM test for a deficit"
    opened.remove_data()
    assert np.sum(opened.pdf(FINE[1:] - 0.00125)) * 0.0025 == pytest.approx(1, abs=1e-5)


def test_an_excluded_range_puts_no_bound_on_a_deficit():
    y = draw(2000, 0, 11)
    fit = search(y[np.abs(y - 4) > 0.7], "deficit", exclude=[(3.8, 4.2)], search=(3.7, 4.3)).fit()
    rate, _, theta = fit.params
    # The density touches zero at an edge of the gap, and would be negative within it.
    edges = fit.pdf(np.array([3.8 - 1e-9, 4.2]))
    assert edges.min() < 1e-6 < fit.pdf(3.7)
    assert 3.8 < theta + rate * WIDTH**2 < 4.2


def test_refusals():
    y = np.random.default_rng(12).exponential(2, 500)
    with pytest.raises(ValueError, match="kind"):
        search(y[y < 10], "dip")
    with pytest.raises(ValueError, match="sets the sign"):
        search(y[y < 10], "deficit").tohm_test(alternative="larger")
    options = {
        "background": Exponential(),
        "signal": BreitWigner(width=0.3),
        "search": (2, 3),
        "kind": "deficit",
    }
    with pytest.raises(ValueError, match=r"No deficit is possible.*Narrow the support"):
        tm.BumpMixture(y, support=(0, np.inf), **options).fit()
    assert tm.BumpMixture(y[y < 8], support=(0, 8), **options).fit().params["eta"] < 0
