"""Spectra, searches and grids that could give a wrong number without a sign of it."""

import numpy as np
import pandas as pd
import pytest
from cases import bump, histogram, ideal, small_samples
from scipy import stats

import tohm_models as tm
from tohm_models import densities as d


def test_value_counts_are_put_in_the_order_of_their_bins():
    events, edges = tm.datasets.make_bump(rng=0)["energy"], np.geomspace(1, 35, 30)
    shapes = {"background": d.PowerLaw(), "signal": d.GaussianBump(rel_width=0.1)}
    forms = pd.cut(events, edges).value_counts(), np.histogram(events, edges)[0]
    assert (
        len(
            {
                tm.BumpMixture.from_histogram(counts, edges, **shapes).tohm_test(grid=30).statistic
                for counts in forms
            }
        )
        == 1
    )


def test_a_grid_pair_in_doubtful_order_is_refused():
    model = histogram(signal=d.GaussianBump(), search={"width": (0.4, 0.8), "theta": (2, 8)})
    with pytest.raises(ValueError, match="Give grid as a dict"):
        model.tohm_test(grid=(3, 20))
    assert model.tohm_test(grid={"width": 3, "theta": 20}, rng=0).process.index.levshape == (20, 3)


def test_a_width_is_not_searched_over_the_support():
    with pytest.raises(ValueError, match="range for 'scale'"):
        histogram(signal=d.FromScipy(stats.norm, loc=5), search=None)


@small_samples
def test_a_signal_with_a_moving_edge_needs_a_grid():
    events, box = np.random.default_rng(0).uniform(0, 10, 300), d.FromScipy(stats.uniform, start={"loc": 5})
    model = tm.BumpMixture(
        events, support=(0, 10), background=stats.uniform(0, 10), signal=box, search=(1, 8)
    )
    with pytest.raises(ValueError, match="sharp edge that moves with 'loc'"):
        model.tohm_test()
    process = model.tohm_test(grid=15).process
    share = np.array([((events > loc) & (events < loc + 1)).mean() for loc in process.index])
    ratios = 600 * (share * np.log(share / 0.1) + (1 - share) * np.log((1 - share) / 0.9))
    np.testing.assert_allclose(process, ratios * (share > 0.1), atol=1e-5)


@small_samples
@pytest.mark.formula
def test_events_on_the_edge_of_the_support():
    events = np.append(ideal(500, 1.4, 35), [1, 1, 35])
    assert bump(events).tohm_test().statistic == pytest.approx(
        bump(np.clip(events, 1 + 1e-10, 35 - 1e-10)).tohm_test().statistic
    )
    single = (0.7 * events).astype("float32")  # rounds 0.7 down
    assert bump(single, support=(0.7, 24.5)).tohm_test().statistic == pytest.approx(
        bump(events).tohm_test().statistic, rel=1e-4
    )
    at_zero = tm.BumpMixture(
        events - 1, support=(0, 34), background=d.Exponential(), signal=d.GaussianBump(width=1), search=(0, 5)
    )
    assert np.isfinite(at_zero.fit().llf)
