"""Each warning of a break's fit or test, and the right answer once its advice is followed."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from cases import small_samples
from scipy import signal

import tohm_models as tm

POISSON = sm.families.Poisson()


def test_a_better_break_in_the_trimmed_end():
    y = np.random.default_rng(3).normal(size=200) + 5 * (np.arange(200) > 191)
    with pytest.warns(tm.TOHMWarning, match="higher for a break at 191.*trim=0") as caught:
        res = tm.BreakpointOLS(y, kind="regime").fit()
    assert caught[0].filename == __file__
    with pytest.warns(tm.TOHMWarning, match="trimming leaves out"):
        low, high = res.break_interval()
    assert low <= 191 < high and "trimming leaves out" in " ".join(str(res.summary()).split())
    advised = tm.BreakpointOLS(y, kind="regime", trim=0).fit()
    assert advised.theta == 191
    assert advised.regimes()["coef"].iloc[1] == pytest.approx(y[192:].mean())


def test_a_kink_beyond_a_heap_of_zeros():
    rng = np.random.default_rng(0)
    x = np.where(np.arange(400) < 336, 0, rng.exponential(3, 400))
    y = np.maximum(x - 2, 0) + rng.normal(0, 0.3, 400)
    with pytest.warns(tm.TOHMWarning, match="trim=0"):
        tm.BreakpointOLS(y, sm.add_constant(x), break_var=x).fit()
    low, high = tm.BreakpointOLS(y, sm.add_constant(x), break_var=x, trim=0).fit().break_interval()
    assert 1.5 < low < 2 < high < 2.5


def overdispersed(seed, **options):
    year = np.arange(1980, 2015.0)
    rng = np.random.default_rng(seed)
    trend = 0.01 * (year - 1980) - 0.025 * np.maximum(year - 1996.5, 0)
    deaths = rng.poisson(20000 * np.exp(trend + rng.normal(0, 0.03, 35)))
    return tm.BreakpointGLM(deaths, sm.add_constant(year), break_var=year, family=POISSON, **options)


def test_overdispersion_reaches_every_way_of_asking():
    model = overdispersed(0)
    with pytest.warns(tm.TOHMWarning, match="times the variance.*HC3"):
        res = model.fit()
    for call in (res.break_interval, res.conf_int, model.tohm_test, lambda: model.null_tail(4)):
        with pytest.warns(tm.TOHMWarning, match="times the variance.*HC3"):
            call()
    assert "times the variance" in " ".join(str(res.summary()).split())


@small_samples
@pytest.mark.parametrize(("scale", "cov_type"), [(None, "HC3"), ("X2", "nonrobust")])
def test_the_remedies_for_overdispersion_cover(scale, cov_type):
    ends = np.array(
        [overdispersed(seed, scale=scale).fit(cov_type=cov_type).break_interval() for seed in range(40)]
    )
    assert np.mean((ends[:, 0] < 1996.5) & (ends[:, 1] > 1996.5)) >= 0.85


@small_samples
def test_autocorrelation_makes_a_false_break_that_hac_removes():
    series = signal.lfilter([1], [1, -0.5], np.random.default_rng(0).normal(size=(20, 1500)))
    plain, robust = [], []
    for y in series:
        model = tm.BreakpointOLS(y, kind="regime")
        with pytest.warns(tm.TOHMWarning, match="'HAC' for a time series"):
            plain.append(model.fit().pvalues["xi"])
        robust.append(model.fit(cov_type="HAC", cov_kwds={"maxlags": 40}).pvalues["xi"])
    assert np.mean(np.less(plain, 0.05)) >= 0.3 and np.mean(np.less(robust, 0.05)) <= 0.15


def test_a_group_of_zeros_is_named_and_dropping_it_changes_nothing():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"firm": np.repeat(range(10), 30), "x": rng.uniform(0, 10, 300)})
    frame["y"] = rng.poisson(np.exp(1 + 0.3 * np.maximum(frame.x - 5, 0))) * (frame.firm != 3)

    def fit(rows):
        options = {"family": POISSON, "break_var": "x", "search": (2, 8)}
        return tm.BreakpointGLM.from_formula("y ~ x + C(firm)", rows, **options).fit()

    with pytest.warns(tm.TOHMWarning, match=r"separated by 'C\(firm\)\[T.3\]': 30 rows.*Drop those rows"):
        whole = fit(frame)
    advised = fit(frame[frame.firm != 3])
    for name in ("params", "bse"):
        np.testing.assert_allclose(getattr(whole, name)[-2:], getattr(advised, name)[-2:], rtol=1e-4)


def test_a_separated_break_is_finite_in_a_narrower_search():
    rng = np.random.default_rng(0)
    x = np.linspace(0, 10, 400)
    y = np.where(x > 8, 1, rng.binomial(1, 0.5, 400))
    with pytest.warns(tm.TOHMWarning, match="separated at this break.*Narrow the search"):
        tm.BreakpointLogit(y, break_var=x, kind="jump").fit()
    res = tm.BreakpointLogit(y, break_var=x, kind="jump", search=(2, 7.5)).fit()
    plain = smf.logit("y ~ late", {"y": y, "late": 1.0 * (x > res.theta)}).fit(disp=0)
    np.testing.assert_allclose(res.bse[:2], plain.bse, rtol=1e-5)


def test_a_negative_binomial_shows_that_its_alpha_was_given():
    x = np.linspace(0, 1, 200)
    y = np.random.default_rng(0).negative_binomial(20, 0.5, 200)
    model = tm.BreakpointGLM(y, break_var=x, family=sm.families.NegativeBinomial(alpha=0.05))
    for summary in (model.fit().summary(), model.tohm_test().summary()):
        assert "0.05 (not estimated)" in str(summary)


@small_samples
@pytest.mark.parametrize("size", [1, 2, 4, 20])
def test_a_jumps_interval_covers_the_threshold_itself(size):
    held = []
    for rng in map(np.random.default_rng, range(60)):
        x = rng.uniform(0, 10, 200)
        model = tm.BreakpointOLS(size * (x > 5) + rng.normal(size=200), break_var=x, kind="jump")
        low, high = model.fit().break_interval()
        held.append(low <= 5 <= high and high in x)
    assert np.mean(held) > 0.88
