"""Histogram objects, simulations with uneven weights, and shapes at the edge of what can be fitted."""

import pickle

import numpy as np
import pytest
from scipy import optimize, special, stats

import tohm_models as tm
from tohm_models import densities as d
from tohm_models._mixture.data.effective_counts import mean_weights

EDGES = np.linspace(100, 180, 41)
MEANS = 500 * np.exp(-0.03 * (EDGES[:-1] - 100))
COUNTS = np.random.default_rng(2).poisson(MEANS)
BUMP = {"signal": d.GaussianBump(width=2), "search": (104, 176)}
SIZES = np.random.default_rng(0).geometric(0.1, 5000) - 1
WHOLE = {
    "background": d.Exponential(),
    "signal": d.GaussianBump(width=1),
    "search": (3, 19),
    "discrete": True,
}


def binned(*data, background=None, **options):
    return tm.BumpMixture.from_histogram(*data, background=background or d.Exponential(), **BUMP, **options)


@pytest.fixture
def hist():
    return pytest.importorskip("hist")


def check_geometric(histogram, bins):
    """Hold the likelihood to that of the bin in which the axis puts each whole number."""
    masses = np.bincount(bins, np.exp(-0.1 * np.arange(len(bins))))
    model = tm.BumpMixture.from_histogram(histogram, **WHOLE)
    assert model.loglike([0.1, 0, 5]) == pytest.approx(histogram.values() @ np.log(masses / masses.sum()))


@pytest.mark.parametrize(("flow", "bins"), [(True, [*range(20)]), (False, [*range(20), 19])])
def test_the_last_bin_holds_what_its_axis_says(hist, flow, bins):
    check_geometric(hist.Hist.new.Reg(20, 0, 20, flow=flow).Double().fill(SIZES), bins)


def test_an_axis_that_rounds_a_number_down(hist):
    with pytest.raises(ValueError, match=r"29 in bin 28.*Integer axis"):
        tm.BumpMixture.from_histogram(hist.Hist.new.Reg(50, 0, 50).Double().fill(SIZES), **WHOLE)
    for axis in (hist.axis.Integer(0, 50), hist.axis.Regular(50, -0.5, 49.5)):
        check_geometric(hist.Hist(axis).fill(SIZES), range(50))


def test_an_object_that_lost_its_squared_weights(hist):
    lost = hist.Hist.new.Reg(40, 100, 180).Double()
    lost[...] = 2.5 * COUNTS
    for build in (binned, d.Template):
        with pytest.raises(ValueError, match="lost its squared weights"):
            build(lost)
    expected = binned(COUNTS, EDGES).tohm_test().statistic
    assert binned(lost, variances=2.5**2 * COUNTS).tohm_test().statistic == pytest.approx(expected)


def test_a_sum_of_unweighted_objects(hist):
    part = hist.Hist.new.Reg(40, 100, 180).Double().fill(np.repeat(EDGES[:-1] + 1, COUNTS))
    total = part + part
    if total.variances() is None:
        with pytest.raises(ValueError, match=r"a sum of histograms.*variances=h.values\(\)"):
            binned(total)
    expected = binned(2 * COUNTS, EDGES).loglike([0.03, 0.01, 120])
    assert binned(total, variances=total.values()).loglike([0.03, 0.01, 120]) == pytest.approx(expected)


@pytest.mark.parametrize("others", [1, 0])
def test_an_empty_bin_of_a_template_keeps_its_variance(others):
    heights, variances = 3 * MEANS, others * 3 * MEANS
    heights[20], variances[20] = 0, (3 * MEANS[20]) ** 2
    background = d.Template(heights, EDGES, variances=variances)
    masked = np.ma.array(COUNTS, mask=heights == 0)
    tests = [binned(counts, EDGES, background=background).tohm_test(grid=19) for counts in (COUNTS, masked)]
    assert tests[0].statistic == pytest.approx(tests[1].statistic, abs=1e-3)


def test_an_empty_bin_of_the_data_keeps_its_variance():
    sums = np.where(np.arange(40) == 20, 0, COUNTS)
    kept = binned(sums, EDGES, variances=np.where(sums, sums, MEANS**2)).tohm_test(grid=19)
    masked = binned(np.ma.masked_equal(sums, 0), EDGES).tohm_test(grid=19)
    assert kept.statistic == pytest.approx(masked.statistic, abs=1e-3)


@pytest.mark.parametrize("slope", [0, 0.3])
def test_a_bin_that_misses_its_heavy_events_claims_no_precision(slope):
    rng = np.random.default_rng(0)
    trend = np.exp(-slope * np.arange(40))
    weights = trend[:, None] * rng.lognormal(0, 1.2, (200, 40, 150))
    sums, squares = weights.sum(axis=2), (weights**2).sum(axis=2)
    claimed = np.array([mean_weights(*pair) for pair in zip(sums, squares, strict=True)])
    true = trend * np.exp(1.5 * 1.2**2)  # the mean square over the mean
    is_low = sums < np.quantile(sums, 0.1, axis=0)
    assert np.median((squares / sums / true)[is_low]) < 0.6
    assert np.median((claimed / true)[is_low]) == pytest.approx(1, abs=0.2)


def test_weights_that_differ_by_design_stay_as_they_are():
    prescales = np.repeat([100.0, 10, 1, 5], 10)
    np.testing.assert_allclose(mean_weights(prescales * COUNTS, prescales**2 * COUNTS), prescales)


@pytest.mark.parametrize("unit", [1e-45, 1e45])
def test_units_change_nothing(unit):
    def statistic(unit):
        shapes = {"background": d.CutoffPowerLaw(), "signal": d.GaussianBump(width=2 * unit)}
        model = tm.BumpMixture.from_histogram(
            COUNTS * unit, EDGES * unit, variances=COUNTS * unit**2, **shapes
        )
        return model.tohm_test(grid=np.linspace(110, 170, 7) * unit, method="tube").statistic

    assert statistic(unit) == pytest.approx(statistic(1), rel=1e-5)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_sum_of_like_parts_names_the_cause(seed):
    counts = np.random.default_rng(seed).poisson(4 * MEANS)
    with pytest.raises((ValueError, RuntimeError), match="Use one part alone, or give both fixed shapes"):
        binned(counts, EDGES, background=d.Sum(d.Exponential(), d.Exponential())).tohm_test(grid=20)
    fixed = d.Sum(stats.expon(scale=30), stats.expon(scale=37))
    first, second = (np.diff(law.cdf(EDGES)) for law in (stats.expon(scale=30), stats.expon(scale=37)))

    def loss(share):
        return -counts @ np.log((1 - share) * first / first.sum() + share * second / second.sum())

    best = optimize.minimize_scalar(loss, bounds=(0, 1), method="bounded").x
    res = binned(counts, EDGES, background=fixed).fit()
    assert res.null_params["fraction"] == pytest.approx(best, abs=1e-4)


STRETCHED = (1 + np.random.default_rng(0).exponential(size=5000) * 0.02 / 0.5) ** (1 / 0.02)


@pytest.mark.parametrize(
    "use",
    [
        lambda model: model.tohm_test(grid=5, method="tube"),
        lambda model: model.null_tail([9], grid=5, method="tube"),
        lambda model: model.upper_limits([3]),
        lambda model: model.fit(),
    ],
)
def test_a_floor_of_ours_warns_in_every_method(use):
    shapes = {"background": d.StretchedExponential(), "signal": d.GaussianBump(width=1), "search": (2, 5)}
    with pytest.warns(tm.TOHMWarning, match="stopped at beta = 0.05"):
        use(tm.BumpMixture(STRETCHED, support=(1, np.inf), **shapes))


@pytest.mark.filterwarnings("ignore:The classic Vuong")
def test_a_custom_density_goes_below_the_floor():
    def vuong(rival):
        return tm.NonNestedMixture(STRETCHED, support=(1, 1e12), null=d.PowerLaw(), alternative=rival).vuong()

    def log_density(y, hazard, beta):
        return (beta - 1) * np.log(y) - hazard * special.boxcox(y, beta)

    def loss(beta):
        u = np.log(STRETCHED)
        return len(u) * np.log(special.boxcox(STRETCHED, beta).mean()) - beta * u.sum()

    with pytest.warns(tm.TOHMWarning, match="stopped at beta = 0.05.*Custom"):
        vuong(d.StretchedExponential())
    best = optimize.minimize_scalar(loss, bounds=(0.001, 0.05), method="bounded").fun
    custom = d.Custom(log_density, start={"hazard": 0.5, "beta": 0.05}, bounds={"beta": (0.001, 1)})
    assert vuong(custom).loglike_ratio == pytest.approx(best - loss(0.0), abs=0.02)


def test_a_scipy_instance_keeps_its_settings():
    law = stats.levy_stable(1.5, 0.9)
    law.parameterization = "S0"
    density = pickle.loads(pickle.dumps(d.FromScipy(law)))
    y = np.array([-1.0, 0.5, 2.0])
    np.testing.assert_allclose(density._log_kernel(y, np.zeros((1, 0)), None)[0], np.log(law.pdf(y)))
    assert stats.levy_stable.parameterization == "S1"


def test_a_frozen_density_that_differs_from_its_family():
    law = stats.norm(0, 1)
    law.pdf = stats.norm(1, 1).pdf
    with pytest.raises(ValueError, match="cannot be rebuilt"):
        d.FromScipy(law)


class PublicOnly:
    """A family of SciPy's, should all its underscored methods go."""

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(stats.gamma, name)


def test_scipys_public_methods_suffice(monkeypatch):
    def statistic():
        return binned(COUNTS, EDGES, background=stats.gamma).tohm_test(grid=7, method="tube").statistic

    expected = statistic()
    monkeypatch.setattr(d.FromScipy, "_family", PublicOnly())
    assert statistic() == pytest.approx(expected, abs=1e-4)
