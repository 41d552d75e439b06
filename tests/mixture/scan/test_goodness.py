"""Neyman's smooth test of a fitted mixture."""

import pickle

import numpy as np
import pytest
from cases import bump, histogram, power_law, rivals, small_samples
from scipy import stats

import tohm_models as tm
from tohm_models import densities as d


def with_line(seed, n, n_signal):
    rng = np.random.default_rng(seed)
    return np.append(power_law(rng.random(n), 1.35, 35), rng.normal(3.5, 0.35, n_signal))


TRUE_MODELS = {
    "events": lambda seed: bump(with_line(seed, 2000, 200), search=(3, 4)),
    "histogram": lambda seed: histogram(seed=seed, search=(4, 5)),
    "rivals": lambda seed: rivals(tm.datasets.make_dark_matter(n_events=2000, rng=seed), search=(20, 60)),
}


@small_samples
@pytest.mark.parametrize("name", TRUE_MODELS)
@pytest.mark.slow
def test_pvalues_are_uniform_where_the_model_is_true(name):
    tests = [TRUE_MODELS[name](seed).tohm_test(grid=5) for seed in range(60)]
    assert stats.kstest([test.diagnostics.goodness_of_fit for test in tests], "uniform").pvalue > 0.01


@small_samples
def test_a_few_bins_give_pearsons_statistic():
    edges = np.arange(7.0)
    counts = np.array([1000, 930, 1100, 760, 720, 600])
    shapes = {"background": d.Exponential(), "signal": stats.norm(2.5, 0.2)}
    res = tm.BumpMixture.from_histogram(counts, edges, **shapes).fit()
    pearson = stats.chisquare(counts, res.fittedvalues, ddof=2)
    found = res.goodness_of_fit()
    assert list(found.index) == ["statistic", "df", "pvalue", "log_pvalue"]
    np.testing.assert_allclose(
        found, [pearson.statistic, 3, pearson.pvalue, np.log(pearson.pvalue)], rtol=1e-4
    )


@small_samples
def test_a_saturated_model_leaves_nothing_to_test():
    shapes = {"background": d.Exponential(), "signal": stats.norm(1.5, 0.2)}
    found = tm.BumpMixture.from_histogram([100, 120, 50], np.arange(4.0), **shapes).fit().goodness_of_fit()
    assert found["df"] == 0 and np.isnan(found["pvalue"])


def test_a_true_line_of_30_sigma_is_quiet():
    model = bump(with_line(0, 20_000, 2000))
    test = model.tohm_test()
    assert test.sigma > 30 and test.diagnostics.notes == ()
    assert model.fit().goodness_of_fit()["pvalue"] == pytest.approx(
        test.diagnostics.goodness_of_fit, abs=0.02
    )


def test_it_survives_saving_and_needs_the_data():
    res = bump(tm.datasets.make_bump(rng=0)).fit()
    np.testing.assert_allclose(pickle.loads(pickle.dumps(res)).goodness_of_fit(), res.goodness_of_fit())
    res.remove_data()
    with pytest.raises(ValueError, match="data"):
        res.goodness_of_fit()


EDGES = np.linspace(100, 160, 41)
MIDDLES = (EDGES[1:] + EDGES[:-1]) / 2
LINE = {"signal": d.GaussianBump(width=2), "search": (105, 155)}


def valley(degree):
    """A positive quadratic whose middle coefficient in Bernstein's basis is negative."""
    counts = np.round(((MIDDLES - 130) ** 2 + 300) / 1.2)
    return tm.BumpMixture.from_histogram(counts, EDGES, background=d.Bernstein(degree), **LINE)


def test_a_bound_does_not_hide_a_misfit_and_the_advice_cures_it():
    advice = "does not fit the data.*range of c1. Raise the degree"
    model = valley(2)
    with pytest.warns(tm.TOHMWarning, match=advice):
        res = model.fit()
    pearson = stats.chisquare(model.endog, res.fittedvalues).statistic
    assert pearson > 700 and res.goodness_of_fit()["statistic"] == pytest.approx(pearson, rel=0.05)
    with pytest.warns(tm.TOHMWarning, match=advice):
        model.upper_limits([110, 130])
    advised = valley(6)
    assert advised.tohm_test(grid=9, method="tube").statistic < 0.01
    assert advised.upper_limits([110, 130]).warnings == ()


@pytest.mark.filterwarnings("ignore::tohm_models.TOHMWarning")
@pytest.mark.parametrize(
    ("counts", "options"),
    [
        (
            [1000, 930, 1100, 760, 720, 600],
            {"background": d.Custom(lambda y, a: -a * y, start={"a": 0.01}, bounds={"a": (0, 0.05)})},
        ),
        ([1000, 1000, 1300, 1500, 1000, 1000], {"signal": d.GaussianBump(width=0.5), "search": (1, 2.5)}),
    ],
    ids=["background", "place"],
)
def test_a_parameter_on_a_bound_counts_as_known(counts, options):
    shapes = {"background": d.ExpPolynomial(0), "signal": stats.norm(2.5, 0.2)}
    res = tm.BumpMixture.from_histogram(counts, np.arange(7.0), **shapes | options).fit()
    found = res.goodness_of_fit()
    assert found["statistic"] == pytest.approx(stats.chisquare(counts, res.fittedvalues).statistic, rel=1e-3)
    assert found["df"] == 5 - (len(res.params) - 1)


@pytest.mark.filterwarnings("ignore::tohm_models.TOHMWarning")
def test_pvalues_stay_uniform_where_the_truth_is_on_a_bound():
    x = (MIDDLES - 100) / 60
    samples = np.random.default_rng(0).poisson(500 * ((1 - x) ** 2 + x**2), (30, 40))
    shapes = {"background": d.Bernstein(2), "signal": stats.norm(115, 2)}
    fits = [tm.BumpMixture.from_histogram(counts, EDGES, **shapes).fit() for counts in samples]
    assert sum(res.params["c1"] == 0 for res in fits) > 5
    assert stats.kstest([res.goodness_of_fit()["pvalue"] for res in fits], "uniform").pvalue > 0.01


@pytest.mark.filterwarnings("ignore::tohm_models.TOHMWarning")
def test_the_deepest_deficit_counts_as_known():
    counts = np.array([1000, 300, 0, 300, 1000, 1000])
    shapes = {"background": d.ExpPolynomial(0), "signal": stats.norm(2.5, 0.7)}
    res = tm.BumpMixture.from_histogram(counts, np.arange(7.0), kind="deficit", **shapes).fit()
    expected = np.asarray(res.fittedvalues)[counts > 0]
    pearson = ((counts[counts > 0] - expected) ** 2 / expected).sum()
    assert res.goodness_of_fit()["statistic"] == pytest.approx(pearson, rel=0.01)
