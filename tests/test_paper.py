"""The case studies, against values computed independently."""

import numpy as np
import pytest
from cases import agree, bump, down, ideal, nile, rivals
from scipy import integrate, stats

import tohm_models as tm
from tohm_models.__main__ import main


def test_down_table():
    test = down().tohm_test(grid=50)
    assert test.statistic == pytest.approx(11.826192, abs=1e-6)
    assert test.theta == pytest.approx(31.2653, abs=1e-4)
    assert test.tube_length == pytest.approx(4.70923, abs=1e-5)
    found = test.pvalues["pvalue"][["bonferroni", "davies", "tohm"]]
    np.testing.assert_allclose(found, [1.42908e-30, 2.300627e-30, 6.6809e-31], rtol=2e-5)
    assert (test.method, test.mc_se) == ("tube", 0)


def test_down_simulated_upcrossings():
    test = down().tohm_test(grid=50, method="upcrossings", c0=0, n_sims=2000, rng=0)
    assert abs(test.expected_upcrossings - 0.748) < 3 * np.hypot(test.expected_upcrossings_se, 0.012)
    assert test.mc_se / test.pvalue == pytest.approx(
        test.expected_upcrossings_se / test.expected_upcrossings, rel=0.1
    )


def test_down_fit():
    res = down().fit()
    assert res.params[["theta", "age", "xi"]].round(5).tolist() == [
        pytest.approx(31.081, abs=5e-4),
        -0.01341,
        0.27422,
    ]
    assert res.bse["theta"] == pytest.approx(0.724, abs=5e-4)
    assert (res.llf, res.aic) == pytest.approx((-91.40903, 190.818), abs=1e-4)


def test_down_limit():
    tails = down().null_tail([3, 11.826192], grid=50, method="limit", rng=0)
    assert agree(tails.iloc[0], {"pvalue": 0.01816, "mc_se": 0}) and agree(
        tails.iloc[1], {"pvalue": 6.28e-31, "mc_se": 0}
    )
    assert (tails["mc_se"] <= 0.02 * tails["pvalue"]).all()


@pytest.fixture(scope="module")
def example_1():
    return bump(ideal(2338, 1.35, 35))


def test_example_1_tube(example_1):
    test = example_1.tohm_test(grid=100, c0=0.1)
    assert (test.tube_length, test.expected_upcrossings) == pytest.approx((26.334, 3.987), abs=1e-3)
    assert example_1.null_tail(38.326, grid=100)["pvalue"].item() == pytest.approx(2.025e-8, rel=2e-4)


def test_example_1_simulated_upcrossings(example_1):
    test = example_1.tohm_test(grid=100, method="upcrossings", c0=0.1, n_sims=600, rng=0)
    assert abs(test.expected_upcrossings - 3.82) < 3 * np.hypot(test.expected_upcrossings_se, 0.05)


def test_example_1_limit(example_1):
    tails = example_1.null_tail([9, 38.326], grid=100, method="limit", n_sims=10_000, rng=0)
    assert agree(tails.iloc[0], {"pvalue": 0.0395, "mc_se": 0}) and agree(
        tails.iloc[1], {"pvalue": 1.367e-8, "mc_se": 0}
    )


def test_example_1_bootstrap_at_five_sigma(example_1):
    tail = example_1.null_tail(38.326, grid=100, method="bootstrap", rng=0).iloc[0]
    assert agree(tail, {"pvalue": 1.16e-8, "mc_se": 0.03e-8}, 3)
    assert tail["mc_se"] <= 0.05 * tail["pvalue"]  # within the default budget of 10,000 samples


def test_example_2_tube():
    assert rivals(ideal(5000, 1.395, 100)).tohm_test(grid=50, c0=0.3).expected_upcrossings == pytest.approx(
        0.724, abs=5e-4
    )


def test_nile():
    test = nile().tohm_test(rng=0)
    assert (test.theta, test.method) == (1898, "limit")
    np.testing.assert_allclose(test.functionals["statistic"], [75.929769, 21.214667, 33.758975], atol=1e-6)


def test_simulated_datasets_follow_the_papers_settings():
    assert (len(tm.datasets.make_bump(rng=0)), len(tm.datasets.make_dark_matter(rng=0))) == (2338, 200)
    assert tm.datasets.load_down()["births"].sum() == 354_880
    grid = np.geomspace(1, 100, 20_000)
    mass = integrate.cumulative_trapezoid(grid**-1.5 * np.exp(-7.8 * grid / 35), grid, initial=0)
    energy = tm.datasets.make_dark_matter(n_events=20_000, rng=1)["energy"]
    assert stats.kstest(energy, lambda y: np.interp(y, grid, mass / mass[-1])).pvalue > 0.001
    res = bump(tm.datasets.make_bump(n_signal=6400, n_background=227_400, rng=1)).fit()
    assert (np.abs(res.params - [1.4, 64 / 2338, 3.5]) < 4 * res.bse).all()


def test_main_prints_table_1(capsys):
    main([])
    lines = capsys.readouterr().out.splitlines()
    assert next(line for line in lines if "Down" in line).split()[2:] == [
        "real",
        "11.826",
        "31.265",
        "1.429e-30",
        "6.681e-31",
        "11.50",
    ]
    assert sum(line[0] in "12" and "simulated" in line for line in lines) == 3
