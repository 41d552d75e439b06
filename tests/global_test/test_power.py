import likelihoods
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from cases import small_samples
from scipy import signal, stats

import tohm_models as tm
from tohm_models import densities as d

pytestmark = small_samples
X = np.linspace(0, 10, 120)
DESIGN = sm.add_constant(X)
NOISE = np.random.default_rng(0).normal(size=len(X))
STEP = 1.0 * (X > 6)
AT_SIX = {"break_var": X, "kind": "jump", "search": (X[71], X[71])}
WITH_STEP = np.column_stack([DESIGN, STEP])
EDGES = np.linspace(0, 10, 21)


def agrees(found, expected, error=0.0):
    return abs(found["power"] - expected) < 3.5 * np.hypot(found["mc_se"], error)


def two_sided(shift, alpha=0.05):
    return stats.ncx2.sf(stats.chi2.isf(alpha, 1), 1, shift**2)


def step_error(precision):
    return np.sqrt(np.linalg.inv(WITH_STEP.T @ precision @ WITH_STEP)[-1, -1])


@pytest.mark.parametrize(
    ("alpha", "method"), [(0.05, "auto"), (0.05, "bootstrap"), (1e-4, "bootstrap"), (1e-6, "tube")]
)
def test_one_place_has_the_noncentral_f_law(alpha, method):
    weights = 1 + X
    y = 3 * NOISE / np.sqrt(weights)
    units = np.arange(len(X)) % 30
    dummies = np.column_stack([X, np.eye(30)[units]])
    scale = sm.WLS(y, dummies, weights).fit().scale
    wider = sm.WLS(y, np.column_stack([STEP, dummies]), weights).fit()
    shift = stats.norm.isf(alpha / 2) + 0.5
    xi = shift * np.sqrt(scale * wider.normalized_cov_params[0, 0])
    model = tm.BreakpointOLS(y, DESIGN, weights=weights, absorb=units, **AT_SIX)
    exact = stats.ncf.sf(stats.f.isf(alpha, 1, wider.df_resid), 1, wider.df_resid, shift**2)
    assert agrees(model.power({"xi": xi}, alpha, method=method, rng=0), exact)


def test_autocorrelated_errors_have_the_power_of_gls():
    y = signal.lfilter([2], [1, -0.4], NOISE)
    null = sm.tsa.SARIMAX(y, DESIGN, order=(1, 0, 0)).fit(disp=False)
    phi, variance = null.params[-2:]
    lags = np.abs(np.subtract.outer(*[np.arange(len(X))] * 2))
    error = step_error(np.linalg.inv(variance / (1 - phi**2) * phi**lags))
    found = tm.BreakpointOLS(y, DESIGN, ar=1, **AT_SIX).power({"xi": 2.2 * error}, n_sims=500, rng=0)
    assert agrees(found, two_sided(2.2))


def test_a_robust_test_has_the_usual_power_where_errors_are_equal():
    rng = np.random.default_rng(0)
    y, z = rng.normal(size=(2, 900))
    x = rng.uniform(0, 10, 900)
    columns = np.array([y, z, x > 6]).reshape(3, 300, 3)
    within = (columns - columns.mean(axis=2, keepdims=True)).reshape(3, -1)
    fit = sm.OLS(within[0], within[1:].T).fit()
    error = np.sqrt(fit.ssr / 598 * fit.normalized_cov_params[1, 1])
    model = tm.BreakpointOLS(y, z, break_var=x, kind="jump", search=(6, 6), absorb=np.arange(900) // 3)
    found = model.power({"xi": 2.2 * error}, cov_type="HC1", method="bootstrap", n_sims=1500, rng=0)
    assert agrees(found, two_sided(2.2), 0.02)  # the residuals' own sizes add to the error


def test_a_shift_passes_down_the_lags():
    y = signal.lfilter([1], [1, -0.5], np.random.default_rng(0).normal(size=401))
    x = np.random.default_rng(1).permutation(400)
    design = sm.add_constant(y[:-1])
    error = np.sqrt(sm.OLS(y[1:], design).fit().scale / 100)
    model = tm.BreakpointOLS(y[1:], design, break_var=x, kind="jump", search=(199, 199))
    assert agrees(model.power({"xi": 2.2 * error}, n_sims=500, rng=0), two_sided(2.2))


def test_a_glm_and_its_wrapped_twin_have_the_power_of_the_information():
    counts = np.random.default_rng(0).poisson(50, len(X))
    xi = 2.2 * step_error(np.diag(sm.Poisson(counts, DESIGN).fit(disp=False).predict()))
    own = tm.BreakpointGLM(counts, DESIGN, family=sm.families.Poisson(), **AT_SIX)
    wrapped = tm.BreakpointModel(sm.Poisson(counts, DESIGN), **AT_SIX)
    for model in (own, wrapped):
        assert agrees(model.power({"xi": xi}, n_sims=120, rng=0), two_sided(2.2))


def test_a_search_agrees_with_a_loop_of_whole_tests():
    def build(y):
        return tm.BreakpointOLS(y, DESIGN, break_var=X)

    rng = np.random.default_rng(1)
    sd = np.sqrt(sm.OLS(NOISE, DESIGN).fit().scale)
    samples = 0.35 * np.maximum(X - 6, 0) + sd * rng.normal(size=(50, len(X)))
    looped = np.mean([build(y).tohm_test(grid=15, method="tube").pvalue <= 0.05 for y in samples])
    assert agrees(build(NOISE).power({"xi": 0.35, "theta": 6}, grid=15, rng=0), looped, 0.07)


def test_no_signal_gives_alpha_and_dates_are_places():
    y = pd.Series(NOISE, pd.date_range("2020-01-01", periods=len(X)))
    dated = tm.BreakpointOLS(y, kind="regime")
    assert agrees(dated.power({"xi": 0, "theta": "2020-03-01"}, 0.1, method="bootstrap", rng=0), 0.1)
    numbered = tm.BreakpointOLS(NOISE, kind="regime", break_var=np.arange(len(X)))
    pd.testing.assert_series_equal(
        dated.power({"xi": 0.5, "theta": "2020-03-01"}, n_sims=200, rng=0),
        numbered.power({"xi": 0.5, "theta": 60}, n_sims=200, rng=0),
    )


def spectrum(**options):
    masses = -np.diff(np.exp(-0.3 * EDGES))
    shapes = {"background": d.Exponential(), "signal": d.GaussianBump(width=0.4), "search": (2, 8)}
    return tm.BumpMixture.from_histogram(np.round(1e5 * masses / masses.sum()), EDGES, **shapes | options)


@pytest.mark.parametrize(("kind", "eta"), [("excess", 0.0025), ("excess", 0), ("deficit", -0.0025)])
def test_a_bump_at_one_place_has_the_power_of_the_asimov_sample(kind, eta):
    model = spectrum(kind=kind)
    counts = (1 - eta) * model.endog + eta * 1e5 * np.diff(stats.norm.cdf(EDGES, 5, 0.4))
    middles = sm.add_constant(EDGES[1:])
    shift = np.sqrt(sm.GLM(counts, middles, sm.families.Poisson()).fit().deviance)
    found = model.power({"eta": eta, "theta": 5}, grid=[5], n_sims=200, rng=0)
    assert agrees(found, stats.norm.sf(stats.norm.isf(0.05) - shift))


def test_a_likelihood_of_ones_own_agrees_with_the_built_in_mixture():
    events = likelihoods.line_events(np.random.default_rng(0), 600)
    shapes = {"background": d.Exponential(), "signal": d.GaussianBump(width=likelihoods.WIDTH)}
    built_in = tm.BumpMixture(events, support=(0, 10), **shapes)
    options = {"signal": {"eta": 0.035, "theta": 5}, "grid": [5], "method": "tube", "rng": 0}
    expected, error = built_in.power(n_sims=300, **options)
    assert 0.4 < expected < 0.9
    assert agrees(likelihoods.line(events).power(n_sims=40, **options), expected, error)


def test_in_reverse_eta_is_still_the_share_of_the_second_rival():
    counts = spectrum().endog[2:] // 100
    pair = (d.PowerLaw(), d.Exponential())
    first, second = (
        tm.NonNestedMixture.from_histogram(counts, EDGES[2:], null=null, alternative=other)
        for null, other in (pair, pair[::-1])
    )
    options = {"grid": [0.5], "n_sims": 50, "method": "tube", "rng": 0}
    pd.testing.assert_series_equal(
        first.power({"eta": 0.75, "phi": 0.5}, reverse=True, **options),
        second.power({"eta": 0.25, "phi": 0.5}, **options),
    )


def kink(**options):
    return tm.BreakpointOLS(NOISE, DESIGN, break_var=X, **options)


def lagged():
    y = signal.lfilter([1], [1, -0.5], NOISE)
    return tm.BreakpointOLS(y[1:], sm.add_constant(y[:-1]), kind="regime")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: kink().power({"xi": 1}), "must name exactly"),
        (lambda: kink().power([1, 6]), "must be a dict"),
        (lambda: kink().power({"xi": np.nan, "theta": 6}), "must be a number"),
        (lambda: kink().power({"xi": 1, "theta": 60}), "no rows on one side"),
        (lambda: kink().power({"xi": 1, "theta": 6}, alpha=5), "alpha"),
        (lambda: kink(n_breaks=2).power({"xi": 1, "theta": 6}), "xi_1.*theta_2"),
        (lambda: lagged().power({"xi_const": 1, "xi_x1": 0.1, "theta": 60}), "lag of the response"),
        (lambda: spectrum().power({"eta": 2, "theta": 5}), "between 0 and 1"),
        (lambda: spectrum(kind="deficit").power({"eta": -0.5, "theta": 5}), "negative"),
    ],
)
def test_refusals(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_robust_power_is_refused_where_the_effects_leave_few_residuals():
    model = tm.BreakpointOLS(NOISE, break_var=X, kind="jump", absorb=np.arange(len(X)) % 60)
    with pytest.raises(ValueError, match="residuals are unlike its errors"):
        model.power({"xi": 1, "theta": 6}, cov_type="HC1")
    assert model.power({"xi": 3, "theta": 6}, n_sims=50, rng=0)["power"] > 0.9
