"""The interval for the break, against a fit at each value of theta."""

import numpy as np
import pytest
import statsmodels.api as sm
from cases import down
from scipy import stats

import tohm_models as tm

F = sm.families


def test_the_kinks_interval_is_the_profiles():
    res, data = down().fit(), tm.datasets.load_down()
    for end in res.break_interval():
        design = np.column_stack([np.ones(30), data.age, np.maximum(data.age - end, 0)])
        fit = sm.GLM(np.column_stack([data.cases, data.births - data.cases]), design, F.Binomial()).fit()
        assert 2 * (res.llf - fit.llf) == pytest.approx(stats.chi2.isf(0.05, 1), abs=0.03)


def test_an_interval_that_rests_on_few_events():
    x = np.linspace(0, 1, 30)
    rates = np.exp(3 * np.maximum(x - 0.5, 0))
    few, many = (
        tm.BreakpointGLM(
            np.random.default_rng(0).poisson(size * rates),
            sm.add_constant(x),
            break_var=x,
            family=sm.families.Poisson(),
        ).fit()
        for size in (0.5, 50)
    )
    for interval in (few.break_interval, few.conf_int):
        with pytest.warns(tm.TOHMWarning, match="too narrow"):
            interval()
    low, high = many.break_interval()
    assert low < 0.5 < high and "narrow" in str(few.summary()) and "narrow" not in str(many.summary())


# Table 1 of Hansen (2000), by one less the confidence level.
HANSEN = {0.2: 4.50, 0.1: 5.94, 0.05: 7.35, 0.01: 10.59}


def jump_rises(x, y):
    """Return every split of sorted rows, with how far its sum of squares lies above the least, and that."""
    squares = np.array([j * y[:j].var() + (len(y) - j) * y[j:].var() for j in range(1, len(y))])
    return x[:-1], squares - squares.min(), squares.min()


def span(x, splits):
    """Return the thresholds that give these splits: up to the value after the last."""
    return splits.min(), x[x > splits.max()].min()


@pytest.mark.parametrize("seed", range(3))
def test_a_jump_s_interval_uses_hansen_s_critical_values(seed):
    x = np.linspace(0, 1, 600)
    y = 0.4 * (x > 0.5) + np.random.default_rng(seed).normal(size=600)
    res = tm.BreakpointOLS(y, break_var=x, kind="jump").fit()
    splits, rises, least = jump_rises(x, y)
    for alpha, critical in HANSEN.items():
        assert res.break_interval(alpha) == span(x, splits[rises <= critical * least / (600 - 2)])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("copies", [1, 3])
def test_a_robust_jump_s_interval_uses_the_variance_near_the_break(seed, copies):
    x = np.linspace(0, 1, 2000)
    noise = np.random.default_rng(seed).normal(size=2000)
    y = 0.6 * (x > 0.5) + noise * np.where(np.abs(x - 0.5) < 0.2, 2, 0.3)
    splits, rises, _ = jump_rises(x, y)
    # Copies of a row within its cluster add no information.
    rows = np.repeat(np.arange(2000), copies)
    model = tm.BreakpointOLS(y[rows], break_var=x[rows], kind="jump")
    res = model.fit(cov_type="cluster", cov_kwds={"groups": rows})
    for alpha, critical in HANSEN.items():
        low, high = res.break_interval(alpha)
        # The variance there is 4. Its estimate from some 600 rows has an error of 6 %: allow three.
        inner = span(x, splits[rises <= critical * 4 * 0.82])
        outer = span(x, splits[rises <= critical * 4 * 1.18])
        assert outer[0] <= low <= inner[0]
        assert inner[1] <= high <= outer[1]


def test_a_robust_kink_s_profile_is_scaled_by_the_ratio_of_variances():
    x = np.linspace(0, 10, 400)
    noise = np.random.default_rng(0).normal(size=400)
    y = 2 * np.maximum(x - 5, 0) + noise * np.where(np.abs(x - 5) < 1, 2, 0.3)
    res = tm.BreakpointOLS(y, sm.add_constant(x), break_var=x).fit(cov_type="HC0")

    def design(theta):
        return np.column_stack([np.ones(400), x, np.maximum(x - theta, 0)])

    # The last column is the mean's derivative in theta, up to a factor that cancels in the ratio.
    linearised = sm.OLS(y, np.column_stack([design(res.theta), x > res.theta])).fit()
    ratio = (linearised.HC0_se[-1] / linearised.bse[-1]) ** 2
    assert ratio > 2
    for end in res.break_interval():
        rise = sm.OLS(y, design(end)).fit().ssr - res.ssr
        assert rise / (linearised.scale * ratio) == pytest.approx(stats.f.isf(0.05, 1, 396), rel=0.02)
