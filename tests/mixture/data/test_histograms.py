"""Histogram objects, gaps, weights and noisy templates, against slow and obvious Poisson fits."""

import itertools
import pickle
import re
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import optimize, special, stats
from statsmodels.tools import numdiff

import tohm_models as tm
from tohm_models import densities as d

EDGES = np.linspace(100, 180, 41)
FALLING = -np.diff(np.exp(-0.03 * (EDGES - 100)))
COUNTS = np.random.default_rng(0).poisson(9000 * FALLING + 150 * np.diff(stats.norm.cdf(EDGES, 131, 2)))
SIMULATED = np.random.default_rng(1).poisson(9000 * FALLING)
VARIANCES = COUNTS * np.linspace(3, 0.5, 40)  # over 30 effective events in every bin
HIDDEN = (EDGES[:-1] >= 120) & (EDGES[:-1] < 128)
SHAPES = {"background": d.Exponential(), "signal": d.GaussianBump(width=2)}
SUMMED = d.Custom(lambda y, rate: -rate * y, start={"rate": 0.02})  # has no integral in closed form

# These compare numbers, and several state variances or templates that their data do not follow.
pytestmark = pytest.mark.filterwarnings("ignore:Even with the best signal")


class Axis(list):
    label = "mass"
    traits = SimpleNamespace(discrete=False)


class Plottable:
    """The least that the protocol asks for."""

    def __init__(self, values=COUNTS, variances=COUNTS, kind="COUNT", n_axes=1):
        self.axes = [Axis(itertools.pairwise(EDGES))] * n_axes
        self.kind = kind
        self.values = lambda: values
        self.variances = lambda: variances


def binned(counts=COUNTS, edges=EDGES, **options):
    return tm.BumpMixture.from_histogram(counts, edges, **SHAPES | options)


def noisy(heights=SIMULATED, edges=EDGES):
    return d.Template(heights, edges, variances=heights)


def statistic(model, theta=131.0):
    return model.tohm_test(grid=[theta]).statistic


def minimum(loss, start):
    return optimize.minimize(loss, start, method="Nelder-Mead", options={"xatol": 1e-6, "fatol": 1e-9})


def poisson_fit(scale):
    """Return the statistic at 131, the yield over all bins, and the fitted contents."""
    signal = np.diff(stats.norm.cdf(EDGES, 131, 2))

    def means(total, rate, events=0):
        return -total * np.diff(np.exp(-rate * (EDGES - 100))) + events * signal

    def loss(x):
        return special.kl_div(COUNTS, means(*x)) @ scale

    best = minimum(loss, [9000, 0.03, 100])
    return 2 * (minimum(loss, [9000, 0.03]).fun - best.fun), best.x[2], means(*best.x)


def barlow_beeston(counts, simulated, theta=131, scale=1.0, weights=1.0):
    """Return the statistic, the yield and the fitted contents. Bins count `scale` times, or not at all."""
    signal = np.diff(stats.norm.cdf(EDGES, theta, 2))
    signal /= signal.sum()

    def fit(log_norm, events=0):
        factor, added = np.exp(log_norm) * weights * scale, abs(events) * signal * scale
        data, own = counts * scale, simulated / weights
        linear = (data + own) * factor - (1 + factor) * added
        square = (1 + factor) * factor
        means = (linear + np.sqrt(linear**2 + 4 * square * own * added)) / (2 * square)
        fitted = factor * means + added
        return (special.kl_div(data, fitted) + special.kl_div(own, means)).sum(), fitted / scale

    start = np.log(counts.sum() / simulated.sum())
    best = minimum(lambda x: fit(*x)[0], [start + 0.01, 100])
    null = minimum(lambda x: fit(*x)[0], [start + 0.01])
    return 2 * (null.fun - best.fun), abs(best.x[1]), fit(*best.x)[1]


def at_131(**options):
    return binned(signal=stats.norm(131, 2), **options).fit()


def test_an_object_gives_its_edges_variances_and_label():
    model = binned(Plottable(), None)
    assert statistic(model) == statistic(binned())
    assert model.endog_names == "mass"
    assert statistic(binned(Plottable(variances=VARIANCES), None)) == statistic(binned(variances=VARIANCES))
    from_object = d.Template(Plottable(SIMULATED, SIMULATED))
    assert statistic(binned(background=from_object)) == statistic(binned(background=noisy()))
    exact = d.Template(Plottable(SIMULATED, SIMULATED), variances=0)
    assert statistic(binned(background=exact)) == statistic(binned(background=d.Template(SIMULATED, EDGES)))


def test_real_hist_objects():
    hist = pytest.importorskip("hist")
    axis = hist.Hist.new.Reg(40, 100, 180)
    y = np.repeat(EDGES[1:] - 1, COUNTS)
    plain = axis.Double().fill(np.append(y, [0, 500]))
    assert statistic(binned(plain, None)) == pytest.approx(statistic(binned()))
    assert statistic(binned(axis.Weight().fill(y, weight=0.3), EDGES)) == pytest.approx(statistic(binned()))
    for message, wrong in {
        "kept no variances": axis.Double().fill(y, weight=2),
        "a mean in each bin": axis.Mean().fill(y, sample=y),
        "categories": hist.Hist.new.StrCat(["a", "b"]).Double(),
        "2 axes": hist.Hist.new.Reg(3, 0, 1).Reg(3, 0, 1).Double(),
    }.items():
        with pytest.raises(ValueError, match=message):
            binned(wrong, None)


@pytest.mark.parametrize("background", [d.Exponential(), SUMMED])
@pytest.mark.parametrize(
    ("options", "scale"),
    [
        ({"counts": np.ma.masked_where(HIDDEN, COUNTS)}, 1.0 * ~HIDDEN),
        ({"variances": VARIANCES}, COUNTS / VARIANCES),
        ({"variances": VARIANCES, "exclude": [(124, 127), (121, 125)]}, ~HIDDEN * COUNTS / VARIANCES),
    ],
)
def test_gaps_and_weights_match_a_poisson_fit(options, scale, background):
    expected, _, contents = poisson_fit(scale)
    res = at_131(background=background, **options)
    assert 2 * (res.llf - res.llnull) == pytest.approx(expected, rel=1e-6)
    np.testing.assert_allclose(res.fittedvalues, np.where(scale > 0, contents, np.nan), rtol=1e-5)


@pytest.mark.parametrize("background", [d.Exponential(), SUMMED])
def test_excluded_events_match_a_direct_fit(background):
    rng = np.random.default_rng(2)
    y = np.append(100 + rng.exponential(30, 1500), rng.normal(129, 2, 60))
    kept = y[(y < 120) | (y >= 128)]

    def density(law, at):
        return law.pdf(at) / (law.sf(100) - law.sf(120) + law.sf(128))

    def loss(x):
        mixed = (1 - x[1]) * density(stats.expon(100, 1 / x[0]), kept)
        return -np.log(mixed + x[1] * density(stats.norm(x[2], 2), kept)).sum()

    options = SHAPES | {"background": background, "support": (100, np.inf), "search": (110, 150)}
    res = tm.BumpMixture(y, exclude=[(120, 128)], **options).fit()
    best = minimum(loss, [0.03, 0.02, 129])
    assert res.nobs == len(kept)
    assert res.llf == pytest.approx(-best.fun, abs=1e-5)
    assert np.log(res.pdf(kept)).sum() == pytest.approx(res.llf)
    assert res.pdf(125) == 0
    assert res.goodness_of_fit()["pvalue"] > 0.001


def test_null_samples_avoid_the_gaps():
    y = 100 + np.random.default_rng(3).exponential(30, 2000)
    events = tm.BumpMixture(y, support=(100, np.inf), exclude=[(120, 128)], **SHAPES)
    for model in (events, binned(exclude=[(120, 128)])):
        scan = model._problem.scan_over(tm._mixture.problem.Direction.DETECTION, [np.array([118.0, 129.0])])
        values = model._problem.spectrum.space.values(scan.sampler.cells.points)
        assert not ((values >= 120) & (values < 128)).any()
        process = scan.sampler.scan(scan.sampler.draw(np.random.default_rng(0), 200))
        assert process.mean() == pytest.approx(0.5, abs=0.2)  # that of half a chi-square


@pytest.mark.filterwarnings("ignore:With the Template's noise")
@pytest.mark.parametrize(("ratio", "events"), [(1, 200), (0.25, 300), (5, 150), (1, 3000), (0.004, 900)])
def test_a_noisy_template_matches_barlow_and_beeston(ratio, events):
    rng = np.random.default_rng(4)
    counts = rng.poisson(9000 * FALLING + events * np.diff(stats.norm.cdf(EDGES, 131, 2)))
    simulated = rng.poisson(ratio * 9000 * FALLING)  # the smallest has empty bins
    expected, fitted_events, means = barlow_beeston(counts, simulated)
    res = at_131(counts=counts, background=noisy(simulated))
    assert 2 * (res.llf - res.llnull) == pytest.approx(expected, rel=1e-6)
    assert res.params["eta"] * res.nobs == pytest.approx(fitted_events, rel=1e-5)
    np.testing.assert_allclose(res.fittedvalues, means, rtol=1e-5)
    grid = [110, 128, 131, 160]
    test = binned(counts, background=noisy(simulated)).tohm_test(grid=grid, method="tube")
    slow = [barlow_beeston(counts, simulated, theta)[0] for theta in grid]
    np.testing.assert_allclose(test.process, slow, rtol=1e-6, atol=1e-6)


@pytest.mark.filterwarnings("ignore::tohm_models.TOHMWarning")
@pytest.mark.parametrize("simulated_events", [30, 100_000])
def test_bins_that_are_mostly_empty_are_fitted_to_the_maximum(simulated_events):
    """The reference is the EM algorithm, which shares each count between the signal and the background."""
    rng = np.random.default_rng(1)
    grid = np.linspace(100, 180, 60)
    signals = np.diff(stats.norm.cdf(EDGES, grid[:, None], 2))
    signals /= signals.sum(axis=1, keepdims=True)
    for _ in range(6):
        counts, simulated = rng.poisson([30 * FALLING, simulated_events * FALLING])
        null = shares = (counts + simulated) / (counts + simulated).sum()
        eta = 0.2
        for _ in range(1000):
            mixed = (1 - eta) * shares + eta * signals
            found = counts * (eta * signals / np.maximum(mixed, 1e-300))
            gains = special.xlogy(counts, mixed) + special.xlogy(simulated, shares)
            eta = found.sum(axis=1, keepdims=True) / counts.sum()
            shares = counts - found + simulated
            shares /= shares.sum(axis=1, keepdims=True)
        slow = 2 * (gains - special.xlogy(counts + simulated, null)).sum(axis=1)
        test = binned(counts, background=noisy(simulated)).tohm_test(grid=grid, method="tube")
        assert (test.process >= slow - 1e-7).all()  # EM creeps up from below
        assert test.statistic == pytest.approx(slow.max(), rel=1e-6)


def test_a_weighted_template_under_weighted_data_with_a_gap():
    weights = np.linspace(0.5, 2, 40)
    background = d.Template(SIMULATED, EDGES, variances=weights * SIMULATED)
    res = at_131(background=background, variances=VARIANCES, exclude=[(120, 128)])
    scale = np.where(HIDDEN, 1e-12, COUNTS / VARIANCES)
    expected, _, means = barlow_beeston(COUNTS, SIMULATED, scale=scale, weights=weights)
    assert 2 * (res.llf - res.llnull) == pytest.approx(expected, rel=1e-6)
    np.testing.assert_allclose(res.fittedvalues, np.where(HIDDEN, np.nan, means), rtol=1e-5)
    _, table = res.plot(return_data=True, pulls=True)
    deviances = (table[["null_pull", "alternative_pull"]] ** 2).sum()
    assert deviances.iloc[0] - deviances.iloc[1] == pytest.approx(expected, rel=1e-6)


def test_errors_over_a_noisy_template_are_those_of_the_full_likelihood():
    model = binned(background=noisy(), search=(110, 170))
    res = model.fit()

    def full(x):
        """Take eta, theta, and the logs of the bins' simulated means."""
        own = np.exp(x[2:])
        signal = np.diff(special.ndtr((EDGES - x[1]) / 2))
        shares = (1 - x[0]) * own / own.sum() + x[0] * signal / signal.sum()
        return COUNTS @ np.log(shares) - special.kl_div(SIMULATED, own).sum()

    eta, theta = res.params
    own = res.fittedvalues - eta * res.nobs * np.diff(stats.norm.cdf(EDGES, theta, 2))
    best = np.append(res.params, np.log(own * SIMULATED.sum() / own.sum()))
    covariance = np.linalg.inv(-numdiff.approx_hess3(best, full, epsilon=np.append(1e-4, np.full(41, 2e-3))))
    slope = numdiff.approx_fprime(best, full, centered=True)
    assert slope @ covariance @ slope < 1e-6  # twice what is left to gain
    assert res.llf == pytest.approx(full(best), abs=1e-6)
    np.testing.assert_allclose(res.bse, np.sqrt(np.diag(covariance))[:2], rtol=1e-4)
    away = np.array([2 * eta, theta + 1])
    slope = numdiff.approx_fprime(away, model.loglike, epsilon=1e-5, centered=True)
    np.testing.assert_allclose(model.score(away), slope, rtol=1e-4)
    bends = numdiff.approx_fprime(away, model.score, epsilon=1e-4, centered=True)
    np.testing.assert_allclose(model.hessian(away), bends, rtol=1e-4)


def test_power_over_a_noisy_template_draws_the_simulation_too():
    model = binned(SIMULATED, background=noisy())
    means = 0.985 * SIMULATED + 0.015 * SIMULATED.sum() * np.diff(stats.norm.cdf(EDGES, 131, 2))
    expected = stats.norm.cdf(barlow_beeston(means, SIMULATED)[0] ** 0.5 - stats.norm.isf(0.05))
    found = model.power({"eta": 0.015, "theta": 131}, grid=[131], n_sims=200, rng=0)
    assert found["power"] == pytest.approx(expected, abs=3 * np.sqrt(expected * (1 - expected) / 200))


def test_a_template_with_little_noise_is_exact_and_finer_bins_add_up():
    quiet = d.Template(SIMULATED, EDGES, variances=1e-7 * SIMULATED)
    exact = statistic(binned(background=d.Template(SIMULATED, EDGES)))
    assert statistic(binned(background=quiet)) == pytest.approx(exact, rel=1e-4)
    finer = noisy(np.append(np.repeat(SIMULATED / 2, 2), 50), np.linspace(100, 181, 82))
    assert statistic(binned(background=finer)) == pytest.approx(statistic(binned(background=noisy())))


def test_a_sparse_template_warns_until_its_bins_are_merged():
    sparse = noisy(np.random.default_rng(5).poisson(200 * FALLING))
    model = binned(background=sparse)
    for method in (model.tohm_test, model.fit, model.upper_limits):
        with pytest.warns(tm.TOHMWarning) as caught:
            summary = str(method().summary())
        assert any(re.search("fewer than 10 effective.*Merge bins", str(w.message)) for w in caught)
        assert "With the Template's noise" in summary
    assert not binned(COUNTS.reshape(-1, 8).sum(axis=1), EDGES[::8], background=sparse).fit()._fit.warnings


def test_one_light_event_claims_no_precision():
    sums = COUNTS.astype(float)
    squares = sums.copy()
    sums[-1], squares[-1] = 0.01, 0.0001
    as_if_empty = statistic(binned(np.append(COUNTS[:-1], 0)))
    assert statistic(binned(sums, variances=squares)) == pytest.approx(as_if_empty, rel=1e-3)


def test_limits_are_in_events_of_the_whole_support():
    plain = binned().upper_limits([124.0, 150.0]).table
    scaled = binned(3 * COUNTS, variances=9 * COUNTS).upper_limits([124.0, 150.0]).table
    np.testing.assert_allclose(scaled, 3 * plain, rtol=1e-4)
    ratio = binned(exclude=[(120, 128)]).upper_limits([124.0, 150.0]).table["expected"] / plain["expected"]
    assert ratio[124.0] > 5
    assert ratio[150.0] == pytest.approx(1, abs=0.02)


def test_results_are_saved_with_their_gaps_and_noise():
    res = at_131(background=noisy(), variances=VARIANCES, exclude=[(120, 128)])
    opened = pickle.loads(pickle.dumps(res))
    assert opened.model.loglike(res.params) == res.llf
    opened.remove_data()
    np.testing.assert_allclose(
        pickle.loads(pickle.dumps(opened)).pdf([110, 125, 131]), res.pdf([110, 125, 131])
    )


ERRORS = {
    "2 axes": lambda: binned(Plottable(n_axes=2), None),
    "a mean in each bin": lambda: d.Template(Plottable(kind="MEAN")),
    "edges differs": lambda: binned(Plottable(), EDGES + 1),
    "edges is required": lambda: binned(COUNTS, None),
    "Use from_histogram": lambda: tm.BumpMixture(Plottable(), **SHAPES),
    "mask it with np.ma": lambda: binned(np.where(HIDDEN, np.nan, COUNTS)),
    "search runs.*wholly within": lambda: binned(np.ma.masked_where(HIDDEN, COUNTS), search=(121, 127)),
    "grid runs.*wholly within": lambda: binned(exclude=[(120, 128)]).tohm_test(grid=[122, 124]),
    "zero everywhere.*masked": lambda: binned(exclude=[(120, 128)], signal=d.Template([1], [122, 124])).fit(),
    "a list of ranges": lambda: binned(exclude=(120, 128)),
    "outside the support": lambda: binned(exclude=[(0.12, 0.13)]),
    "leaves no events": lambda: binned(exclude=[(0, 200)]),
    "one a bin": lambda: binned(variances=VARIANCES[1:]),
    "missing or negative": lambda: binned(variances=-VARIANCES),
    "which holds events": lambda: binned(variances=0 * VARIANCES),
    "The signal has a Template with variances": lambda: binned(signal=noisy()),
    "The background has a Template with var": lambda: binned(background=d.Sum(noisy(), d.Exponential())),
    "needs binned data": lambda: tm.BumpMixture(
        EDGES, support=(100, 180), **SHAPES | {"background": noisy()}
    ),
    "cannot be allowed for with kind='deficit'": lambda: binned(background=noisy(), kind="deficit"),
    "cannot be allowed for with kind='either'": lambda: binned(background=noisy(), kind="either"),
    "cannot be allowed for in the channel 'b'": lambda: tm.JointBumpMixture(
        {"a": binned(), "b": binned(background=noisy())}, shares={"a": 0.5, "b": 0.5}
    ),
    "Bin the two alike": lambda: binned(background=noisy(edges=EDGES + 0.5)),
}


@pytest.mark.parametrize("message", ERRORS)
def test_errors(message):
    with pytest.raises((TypeError, ValueError), match=message):
        ERRORS[message]()
