"""A TOHMWarning is an error here unless a test expects it."""

import warnings

import numpy as np
import pytest
import statsmodels.api as sm
from cases import down, ols, table, warned
from scipy import signal

import tohm_models as tm

FRAME = table()


def test_an_event_dummy_that_hides_the_break_is_named():
    t = np.arange(150)
    frame = FRAME.assign(y=FRAME.z + 2 * (t > 49), crisis=(t > 110) & (t < 125))
    model = ols("y ~ crisis", frame, kind="regime", break_var=None)
    for call in (model.fit, model.tohm_test):
        with pytest.warns(tm.TOHMWarning, match="'crisis' does not vary.*switching"):
            call()
    assert ols("y ~ crisis", frame, kind="regime", break_var=None, switching=["1"]).fit().theta == 49


def test_degenerate_points_are_counted():
    test = down().tohm_test(grid=[10, 17, 30, 50])
    assert test.diagnostics.n_degenerate == 3
    assert test.log_pvalue == pytest.approx(test.pvalues.loc["local", "log_pvalue"])


def test_few_events_in_a_logit():
    model = tm.BreakpointLogit.from_formula("event ~ x", table(50), break_var="x")
    warned(model, "effective events", method="tube")


@pytest.mark.slow
def test_separation():
    frame = table(400, effect=0)
    frame.loc[frame.x > 8, "event"] = 1
    model = tm.BreakpointLogit.from_formula("event ~ x", frame, break_var="x", kind="jump")
    test = model.tohm_test(rng=0)
    assert test.diagnostics.n_separated == (test.process.index >= frame.x[frame.event == 0].max()).sum()
    assert np.isfinite(test.process).all() and test.pvalue < 1e-6
    warned(model, "separated", subtest="wald")
    with pytest.warns(tm.TOHMWarning, match="separated"):
        model.fit()


def test_unequal_variances_autocorrelation_and_overdispersion():
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 2000)
    unequal = tm.BreakpointOLS(rng.normal(size=2000) * np.where(x > 0.85, 4, 1), break_var=x, kind="jump")
    assert warned(unequal, "cov_type='HC3'").variance_ratio > 2
    assert unequal.tohm_test(cov_type="HC3", rng=0).diagnostics.warnings == ()
    series = tm.BreakpointOLS(signal.lfilter([1], [1, -0.5], rng.normal(size=2000)), kind="regime")
    assert warned(series, "'HAC'").variance_ratio == pytest.approx(3, rel=0.2)
    warned(series, "raise maxlags", cov_type="HAC", cov_kwds={"maxlags": 1}, method="limit")
    counts = tm.BreakpointGLM(rng.negative_binomial(2, 0.4, 2000), break_var=x, family=sm.families.Poisson())
    warned(counts, "overdispersion")


def test_faint_symptoms_warn_only_where_they_would_change_the_verdict():
    noise = np.random.default_rng(0).normal(size=(60, 100))
    series = signal.lfilter([1], [1, -0.3], noise)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tm.TOHMWarning)
        tests = [tm.BreakpointOLS(y, kind="regime").tohm_test(n_sims=300, rng=0) for y in series]
    hinted = [test for test in tests if "hint at" in "".join(test.diagnostics.warnings)]
    assert hinted
    for test in hinted:
        lowered = test.statistic / test.diagnostics.suspected_variance_ratio
        assert lowered < test.critical_values["5%"] < test.statistic


def test_heavy_tails():
    warned(tm.BreakpointOLS(np.random.default_rng(0).standard_t(1.5, 60), kind="regime"), "heavy tails")


def test_small_samples_with_a_robust_covariance():
    model = tm.BreakpointOLS.from_formula("y ~ x + z", table(80, effect=2), break_var="x", kind="regime")
    warned(model, "sample is small.*bootstrap", cov_type="HC0", method="limit")
    options = {"cov_type": "HC0", "method": "bootstrap", "n_sims": 3000}
    warned(model, "normal multipliers", cov_kwds={"multipliers": "normal"}, **options)
    assert model.tohm_test(rng=0, **options).diagnostics.warnings == ()
