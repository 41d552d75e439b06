"""The wild, sieve and recursive bootstraps, against slow and obvious versions and against simulation."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from cases import agree, nile, share, small_samples, table
from scipy import signal

import tohm_models as tm
from tohm_models._regression.series.sieve import fit_sieve

pytestmark = small_samples


def autoregression(rng, rho, n=100):
    return signal.lfilter([1], np.append(1, -np.atleast_1d(rho)), rng.normal(size=n + 200))[200:]


def dynamic(rng, rho=0.9, n=100):
    y = autoregression(rng, rho, n + 2)
    return pd.DataFrame({"y": y[2:], "a": y[1:-1], "b": y[:-2], "t": np.arange(n), "w": rng.uniform(1, 2, n)})


def model_of(frame, formula="y ~ a + t", **options):
    return tm.BreakpointOLS.from_formula(formula, frame, **{"kind": "regime"} | options)


COVARIANCES = {
    "HC3": ("HC3", None),
    "HAC": ("HAC", {"maxlags": 3, "use_correction": True}),
    "panel": ("HAC", {"maxlags": 2, "time": "firm"}),
    "cluster": ("cluster", {"groups": "firm"}),
}


@pytest.mark.parametrize("kind", ["kink", "regime"])
@pytest.mark.parametrize("subtest", ["score", "wald"])
@pytest.mark.parametrize("name", COVARIANCES)
def test_a_batch_of_errors_is_scanned_as_data_would_be(kind, subtest, name):
    frame = table(80)
    options = dict(zip(("cov_type", "cov_kwds"), COVARIANCES[name], strict=True), subtest=subtest, grid=6)
    scan = model_of(frame, "y ~ z", kind=kind, break_var="x")._prepare(**options)[0]
    errors = np.random.default_rng(0).normal(size=(3, 80))
    for row, process in zip(errors, scan.subtests.scan(errors[:, np.argsort(frame.x)]), strict=True):
        model = model_of(frame.assign(y=row), "y ~ z", kind=kind, break_var="x")
        np.testing.assert_allclose(process, model.tohm_test(method="tube", **options).process, rtol=1e-8)


@pytest.mark.parametrize(
    ("options", "test_options"),
    [
        ({}, {}),
        ({"switching": ["a"], "weights": "w"}, {"subtest": "lr"}),
        ({"kind": "kink", "break_var": "t"}, {"grid": 5}),
        ({"kind": "jump", "break_var": "b"}, {}),
        ({"break_var": "a"}, {"cov_type": "HC1"}),
    ],
)
def test_a_recursive_sample_is_scanned_with_its_own_lags(options, test_options):
    frame = dynamic(np.random.default_rng(0), (0.5, 0.3))
    model = model_of(frame, "y ~ a + b + t", **options)
    sampler = model._prepare(**test_options)[0].sampler
    samples = sampler.draw(np.random.default_rng(1), 3)
    order = np.argsort(frame[options.get("break_var", "t")].to_numpy())
    for sample, process in zip(samples, sampler.scan(samples), strict=True):
        y = np.concatenate([frame.b[:2], sample[np.argsort(order)]])
        rebuilt = model_of(frame.assign(y=y[2:], a=y[1:-1], b=y[:-2]), "y ~ a + b + t", **options)
        np.testing.assert_allclose(
            process, rebuilt.tohm_test(method="tube", **test_options).process, rtol=1e-7
        )


def test_recursive_samples_follow_the_fitted_recursion():
    frame = dynamic(np.random.default_rng(0))
    model = model_of(frame)
    rho = model._problem.dynamics.coefficients.item()
    trend = sm.OLS(frame.y - rho * frame.a, sm.add_constant(frame.t)).fit()
    y = model._prepare()[0].sampler.draw(np.random.default_rng(0), 1)[0]
    shocks = y - rho * np.append(frame.a[0], y[:-1]) - trend.fittedvalues
    np.testing.assert_allclose(shocks.abs(), trend.resid.abs(), atol=1e-9)
    assert 0.3 < (np.sign(shocks) == np.sign(trend.resid)).mean() < 0.7


def panel(rng):
    return pd.concat([dynamic(rng, 0.5, 8).assign(firm=firm) for firm in range(30)], ignore_index=True)


@pytest.mark.parametrize(
    ("change", "options", "lags"),
    [
        (lambda frame: frame, {}, (1,)),
        (lambda frame: frame.sample(frac=1, random_state=0), {"break_var": "t"}, (1,)),
        (lambda frame: frame[::-1].reset_index(drop=True), {}, (1,)),
        (lambda frame: frame.round(), {}, (1,)),
        (lambda frame: frame[frame.t % 10 != 3], {}, (1,)),
        (lambda frame: frame.assign(a=frame.y.shift(12)), {}, (12,)),
        (lambda frame: frame, {"break_var": "b"}, (1, 2)),
        (lambda _: panel(np.random.default_rng(0)), {"break_var": "t", "switching": ["a"]}, (1,)),
        (lambda frame: frame.assign(a=frame.a + 1e-3 * frame.w), {}, (1,)),
        (lambda frame: frame.assign(a=(frame.a / 10 - 7).astype("float32")), {}, (1,)),
        (lambda frame: frame.assign(a=frame.a - frame.b)[frame.t % 25 != 3], {}, (1, 2)),
        (lambda frame: frame.assign(a=frame.y.rolling(5).mean().shift()), {}, (1, 2, 3, 4, 5)),
        (lambda frame: frame.assign(y=frame.y - frame.a)[::-1].reset_index(drop=True), {}, (1,)),
        (lambda frame: frame.assign(a=frame.a + frame.w), {}, ()),
        (
            lambda frame: frame.assign(y=frame.t + 50 * (frame.t > 85) + np.sin(frame.t**2) / 100, a=frame.w),
            {},
            (),
        ),
        (lambda frame: frame.assign(y=1 * (frame.w > 1.9), a=1 * (frame.t % 13 == 0)), {}, ()),
    ],
)
def test_a_lag_is_known_by_its_values(change, options, lags):
    model = model_of(change(dynamic(np.random.default_rng(0))), **options)
    test = model.tohm_test(n_sims=99, rng=0)
    assert test.diagnostics.response_lags == lags
    assert (test.method == "bootstrap") == bool(lags)


@pytest.mark.parametrize(
    "formula", ["y ~ a + I(a - b)", "I(y - a) ~ a + I(a - b)", "y ~ center(a) + I(b / 10)"]
)
def test_every_spelling_of_an_autoregression_has_the_same_null_samples(formula):
    frame = dynamic(np.random.default_rng(0), (0.6, 0.3))
    plain, spelled = (model_of(frame, text).simulate_null(20, rng=0) for text in ("y ~ a + b", formula))
    np.testing.assert_allclose(spelled, plain, rtol=1e-4)


def test_a_distributed_lag_with_little_noise_is_no_feedback():
    x, noise = np.random.default_rng(0).normal(size=(2, 201))
    y = (x[1:] + 0.3 * x[:-1]) + noise[1:] / 1000
    model = tm.BreakpointOLS(y, np.column_stack([np.ones(200), x[1:], x[:-1]]), kind="regime")
    assert model.tohm_test(rng=0).diagnostics.response_lags == ()


def test_a_lag_that_cannot_be_rebuilt_warns():
    frame = np.exp(dynamic(np.random.default_rng(0))[["y", "a"]] / 5 + 4).round()
    counts = tm.BreakpointGLM.from_formula(
        "y ~ np.log(a)", frame, family=sm.families.Poisson(), kind="regime"
    )
    with pytest.warns(tm.TOHMWarning, match="function of the last response.*on one scale"):
        counts.tohm_test(method="limit", rng=0)
    assert model_of(frame, "np.log(y) ~ np.log(a)").tohm_test(rng=0).diagnostics.response_lags == (1,)


def test_the_bias_of_a_persistent_coefficient_is_removed():
    rng = np.random.default_rng(0)
    basis = np.linalg.qr(np.column_stack([np.ones(100), np.arange(100)]))[0]
    frames = [dynamic(rng) for _ in range(60)]
    dynamics = [model_of(frame)._problem.dynamics for frame in frames]
    sieves = [
        fit_sieve(frame.y.to_numpy() - basis @ (frame.y.to_numpy() @ basis), basis).sum() for frame in frames
    ]
    # A median of 60 estimates has an error of 0.011.
    assert np.median([found.estimate for found in dynamics]) < 0.865
    assert np.median([found.coefficients for found in dynamics]) == pytest.approx(0.9, abs=0.03)
    assert np.median(sieves) == pytest.approx(0.9, abs=0.03)


def hac_case(rng, shift):
    y = autoregression(rng, 0.5) + shift * (np.arange(100) >= 50)
    return tm.BreakpointOLS(y, kind="regime"), {"cov_type": "HAC"}


def cluster_case(rng, shift):
    groups = np.arange(100) % 20
    y = rng.normal(size=100) + rng.normal(size=20)[groups] + shift * (groups >= 10)
    model = tm.BreakpointOLS(y, sm.add_constant(rng.normal(size=100)), break_var=groups, kind="regime")
    return model, {"cov_type": "cluster", "cov_kwds": {"groups": groups}}


def lag_case(rng, shift):
    y = signal.lfilter([1], [1, -0.9], rng.normal(size=301) + shift * (np.arange(301) > 250))[200:]
    return model_of(pd.DataFrame({"y": y[1:], "a": y[:-1], "t": np.arange(100)})), {}


@pytest.mark.parametrize("case", [hac_case, cluster_case, lag_case])
@pytest.mark.slow
def test_the_default_holds_its_level_and_has_power(case):
    rng = np.random.default_rng(0)

    def rejected(shift, samples):
        cases = (case(rng, shift) for _ in range(samples))
        return np.mean([model.tohm_test(n_sims=39, rng=rng, **more).pvalue < 0.2001 for model, more in cases])

    assert rejected(0, 120) == pytest.approx(0.2, abs=0.11)  # three standard errors
    assert rejected(3, 20) > 0.7


@pytest.mark.parametrize("case", [hac_case, cluster_case])
def test_weighted_signs_agree_with_plain_ones(case):
    model, options = case(np.random.default_rng(0), 0)
    maxima = model.simulate_null(30_000, rng=1, **options).max(axis=1)
    level = maxima.quantile(0.998)
    assert agree(model.null_tail(level, method="bootstrap", rng=0, **options).iloc[0], share(maxima >= level))


def test_an_unresolved_tail_says_that_it_is_a_bound_and_why():
    model = lag_case(np.random.default_rng(0), 20)[0]
    with pytest.warns(tm.TOHMWarning, match="only an upper bound: samples that rebuild a lagged response"):
        test = model.tohm_test(n_sims=999, rng=0)
    assert test.pvalue == pytest.approx(0.001) and test.pvalues.loc["limit", "pvalue"] < 1e-10


def test_a_persistent_lag_warns_the_fit_and_the_limit():
    model = lag_case(np.random.default_rng(0), 0)[0]
    for call in (model.fit, lambda: model.tohm_test(method="limit", rng=0)):
        with pytest.warns(tm.TOHMWarning, match="so persistent.*bootstrap"):
            call()


def test_a_break_that_swamps_hac_is_found_by_the_advised_tests():
    y = np.random.default_rng(0).normal(size=100) + 100 * (np.arange(100) >= 30)
    model = tm.BreakpointOLS(y, kind="regime")
    for swamped in (model, nile()):
        with pytest.warns(
            tm.TOHMWarning, match=r"swamps the HAC variance.*ar=1\), or tohm_test\(subtest='wald'"
        ) as caught:
            swamped.tohm_test(cov_type="HAC", rng=0)
        assert "raise maxlags" not in str(caught[0].message)
    assert model.tohm_test(cov_type="HAC", subtest="wald", n_sims=999, rng=0).pvalue < 0.002
    assert tm.BreakpointOLS(y, kind="regime", ar=1).tohm_test(method="limit", rng=0).pvalue < 1e-20
