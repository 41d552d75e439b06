"""The default grid against brute force, on inputs that a fixed grid steps over."""

import numpy as np
import pytest
import statsmodels.api as sm
from cases import agree, small_samples
from hypothesis import given
from hypothesis import strategies as st

import tohm_models as tm
from tohm_models._breaks.scan import grid as default_grids
from tohm_models._inference import grid as grids

pytestmark = small_samples


def wave(x, frequency):
    return np.sin(2 * np.pi * frequency * x), np.cos(2 * np.pi * frequency * x)


def wald(y, exog, added):
    """Return the chi-square form of the F statistic for the added columns, by two plain fits."""
    whole = np.column_stack([exog, *added])
    small, large = (np.linalg.lstsq(design, y, rcond=None)[1].item() for design in (exog, whole))
    return (small - large) / large * (len(y) - whole.shape[1])


def precise_kink(theta, noise, seed, n=40):
    x = np.arange(1.0, n + 1)
    y = 2 * x + 3 * np.maximum(x - theta, 0) + noise * np.random.default_rng(seed).normal(size=n)
    return x, y, tm.BreakpointOLS(y, sm.add_constant(x), break_var=x)


@given(st.floats(9, 31), st.floats(-3, 1), st.integers(0, 99))
def test_a_precise_kink_is_not_stepped_over(theta, log_noise, seed):
    noise = 10**log_noise
    x, y, model = precise_kink(theta, noise, seed)
    places = np.clip(theta + noise * np.linspace(-2, 2, 801), 6, 34)
    best = max(wald(y, sm.add_constant(x), [np.maximum(x - place, 0)]) for place in places)
    test = model.tohm_test()
    assert test.statistic > 0.99 * np.sqrt(best)
    assert test.statistic > 0.99 * model.tohm_test(grid=[model.fit().theta]).statistic
    assert list(model.simulate_null(1, rng=0).columns) == list(test.process.index)


def test_a_glm_kink_in_large_counts_is_refined_too():
    x = np.arange(30.0)
    counts = np.random.default_rng(0).poisson(1e7 * np.exp(0.1 * np.maximum(x - 13.4, 0)))
    model = tm.BreakpointGLM(counts, sm.add_constant(x), break_var=x, family=sm.families.Poisson())
    res = model.fit()
    assert model.tohm_test().statistic == pytest.approx(np.sqrt(2 * (res.llf - res.llnull)), rel=0.01)


def test_a_refined_maximum_gets_the_tail_of_the_continuum():
    model = precise_kink(5.37, 0.1, 0, n=12)[2]
    c = 25.0  # the grid alone sees two thirds of the excursions at this height
    fine = model.null_tail(c, grid=600, method="limit", rng=1).iloc[0]
    found = model.null_tail(c, method="limit", rng=0).iloc[0]
    assert len(model.tohm_test().process) == 26
    assert agree(found, fine)


@pytest.fixture
def _low_cap(monkeypatch):
    monkeypatch.setattr(grids, "_MOST", 300)


def long_baseline(frequency, seed, search=(0.01, 2)):
    rng = np.random.default_rng(seed)
    t = np.sort(rng.uniform(0, 365, 80))
    y = 1.8 * np.sin(2 * np.pi * frequency * t) + rng.normal(size=80)
    return t, y, tm.BreakpointOLS(y, np.ones(80), break_var=t, kind=wave, search=search)


@pytest.mark.usefixtures("_low_cap")
@pytest.mark.parametrize(("frequency", "seed"), [(0.7312, 0), (1.9051, 1), (0.0433, 2)])
def test_a_cycle_is_found_past_the_cap(frequency, seed):
    t, y, model = long_baseline(frequency, seed)
    best = max(wald(y, np.ones((80, 1)), wave(t, f)) for f in frequency + np.linspace(-5e-4, 5e-4, 201))
    test = model.tohm_test()
    assert len(test.process) < 400
    assert test.statistic == pytest.approx(best, rel=0.01)
    assert model.fit().theta == pytest.approx(frequency, abs=5e-4)
    # Each column turns at 2 pi times the spread of t.
    assert test.tube_length == pytest.approx(2 * np.pi * t.std() * 1.99, rel=0.02)
    limit = model.tohm_test(method="limit", rng=0)
    assert limit.log_pvalue == pytest.approx(test.log_pvalue, abs=0.3)


@pytest.mark.usefixtures("_low_cap")
def test_a_search_too_wide_to_scan_warns_and_a_narrower_one_finds_the_peak(monkeypatch):
    monkeypatch.setattr(default_grids, "_MOST_WORK", 1e5)
    model = long_baseline(0.7312, 0)[2]
    for call in (model.fit, model.tohm_test, lambda: model.null_tail(30)):
        with pytest.warns(tm.TOHMWarning, match="true peak may be missed. Narrow the search"):
            call()
    with pytest.raises(ValueError, match="would miss most crossings"):
        model.tohm_test(method="upcrossings")
    assert long_baseline(0.7312, 0, search=(0.7, 0.76))[2].fit().theta == pytest.approx(0.7312, abs=5e-4)
