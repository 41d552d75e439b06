"""AR errors, against SARIMAX and against dense matrices."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import linalg, signal
from statsmodels.tools.numdiff import approx_fprime, approx_hess
from statsmodels.tsa.arima_process import arma_acovf

import tohm_models as tm
from tohm_models._breaks.scan.scores.geometry import DenseScores

pytestmark = pytest.mark.filterwarnings("ignore:The series is so persistent")
FEW_SAMPLES = pytest.mark.filterwarnings("ignore:None of the 39 samples")


def wave(x, theta):
    return np.column_stack([np.sin(theta * x), np.cos(theta * x)])


KINDS = {
    "kink": ({"kind": "kink"}, lambda f, theta: np.maximum(f.x - theta, 0)),
    "jump": ({"kind": "jump"}, lambda f, theta: f.x > theta),
    "regime": ({"kind": "regime"}, lambda f, theta: np.column_stack([f.x > theta, f.z * (f.x > theta)])),
    "function": ({"kind": wave, "search": (0.3, 1)}, lambda f, theta: wave(f.x, theta)),
    "known": ({"kind": "kink", "search": (5, 5)}, lambda f, theta: np.maximum(f.x - theta, 0)),
}


def noise(rng, rows, *phi):
    return signal.lfilter([1], np.append(1, np.negative(phi)), rng.normal(size=rows + 200))[200:]


def series(rows=70):
    """The break variable is not in order of time."""
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(
        {"x": rng.uniform(0, 10, rows), "z": rng.normal(size=rows), "shift": rng.normal(size=rows)},
        pd.date_range("2000-01-01", periods=rows, freq="MS"),
    )
    mean = frame.z + frame["shift"] + 0.4 * np.maximum(frame.x - 5, 0)
    return frame.assign(y=mean + noise(rng, rows, 0.6, -0.3))


def model_of(frame, name="jump", ar=2, **options):
    return tm.BreakpointOLS.from_formula(
        "y ~ z", frame, break_var="x", offset="shift", ar=ar, **KINDS[name][0] | options
    )


def sarimax(frame, order, *added):
    exog = np.column_stack([np.ones(len(frame)), frame.z, *added])
    return sm.tsa.SARIMAX((frame.y - frame["shift"]).to_numpy(), exog, order=(order, 0, 0), tolerance=0)


def best_llf(model):
    return model.fit(disp=False, maxiter=500, cov_type="none").llf


def nile():
    flow = sm.datasets.nile.load_pandas().data.set_index("year").volume
    return tm.BreakpointOLS(flow, kind="regime", ar=1)


def warnings_of(model, **options):
    with pytest.warns(tm.TOHMWarning) as caught:
        model.tohm_test(rng=0, n_sims=39, **options)
    return " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize("order", [1, 3])
def test_the_fit_is_that_of_sarimax(name, order):
    frame = series()
    res = model_of(frame.sample(frac=1, random_state=0), name, order).fit()
    assert list(res.params.index[-order:]) == [f"ar.L{lag + 1}" for lag in range(order)]
    rival = sarimax(frame, order, KINDS[name][1](frame, res.theta))
    params = np.append(res.params.drop("theta", errors="ignore"), res.scale)
    theirs = rival.smooth(params, cov_type="approx")
    assert res.llf == pytest.approx(theirs.llf, abs=1e-7)
    assert np.abs(rival.score(params)).max() < 1e-3
    assert res.llnull == pytest.approx(best_llf(sarimax(frame, order)), abs=1e-4)
    np.testing.assert_allclose(res.model.loglikeobs(res.params)[np.argsort(res.resid.index)], theirs.llf_obs)
    np.testing.assert_allclose(res.resid_pearson.sort_index(), theirs.standardized_forecasts_error[0])
    np.testing.assert_allclose(res.predict(frame), rival.exog @ params[: rival.k_exog] + frame["shift"])
    given = model_of(frame, name, order, search=(res.theta, res.theta)).fit()
    np.testing.assert_allclose(given.bse, theirs.bse[:-1], rtol=1e-4)
    assert np.isfinite(res.get_margeff().margeff_se).all()
    assert "AR(" in str(res.summary())


@pytest.mark.parametrize("name", KINDS)
@FEW_SAMPLES
def test_the_process_is_the_likelihood_ratio_of_sarimax(name):
    frame = series()
    grid = None if name == "known" else 3
    test = model_of(frame, name).tohm_test(method="bootstrap", n_sims=39, grid=grid, rng=0)
    null = best_llf(sarimax(frame, 2))
    for theta, value in test.process.items():
        ratio = 2 * (best_llf(sarimax(frame, 2, KINDS[name][1](frame, theta))) - null)
        assert (value if name in ("regime", "function") else value**2) == pytest.approx(ratio, abs=1e-3)
    if name in ("kink", "jump", "known"):
        assert (test.process > 0).all()


@pytest.mark.parametrize("name", ["kink", "known"])
def test_derivatives_and_intervals(name):
    model = model_of(series(), name)
    res = model.fit()
    params = res.params.to_numpy() + 0.02
    gradient = approx_fprime(params, model.loglike, centered=True)
    np.testing.assert_allclose(model.score(params), gradient, rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(
        model.hessian(params), approx_hess(params, model.loglike), rtol=1e-3, atol=1e-3
    )
    assert model.loglike(np.append(params[:-2], [1.2, 0])) == -np.inf
    low, high = res.break_interval()
    assert low <= res.theta <= high
    assert res.pvalues["xi"] >= res.local_pvalues["xi"]
    assert res.pvalues["ar.L1"] == res.local_pvalues["ar.L1"]
    assert res.regimes(intercepts=True).coef[2, "slope"] == res.params["xi"]


def test_a_new_observation_has_the_variance_of_the_errors_even_without_data():
    frame = series()
    res = model_of(frame).fit()
    res.remove_data()
    prediction = pickle.loads(pickle.dumps(res)).get_prediction(frame[:3])
    variance = arma_acovf(np.append(1, -res.params.iloc[-2:]), [1], 1, res.scale)[0]
    widths = np.diff(prediction.conf_int(obs=True))[:, 0] / (2 * 1.959964)
    np.testing.assert_allclose(widths**2, variance + prediction.se_mean**2, rtol=1e-6)


def test_the_geometry_is_that_of_generalised_least_squares():
    frame = series()
    scan = model_of(frame, "regime")._prepare()[0]
    root = linalg.cholesky(linalg.toeplitz(arma_acovf(np.append(1, -scan.subtests.phi), [1], 70)), lower=True)
    null = linalg.orth(linalg.solve(root, sm.add_constant(frame.z)))
    columns = [linalg.solve(root, KINDS["regime"][1](frame, t)) for t in scan.subtests.projection.term.grid]
    scores = [column - null @ (null.T @ column) for column in columns]
    first = np.array([0, 5, 40, 12])
    second = np.array([1, 30, 7, 14])
    expected = [
        linalg.subspace_angles(scores[a], scores[b])[::-1] for a, b in zip(first, second, strict=True)
    ]
    np.testing.assert_allclose(scan.geometry.angles(first, second), expected, atol=1e-6)
    np.testing.assert_allclose(DenseScores.angles(scan.geometry, first, second), expected, atol=1e-6)


def test_samples_are_stationary_and_are_scanned_as_data():
    frame = series()
    scan = model_of(frame)._prepare()[0]
    samples = scan.sampler.draw(np.random.default_rng(0), 20_000)
    in_time = samples[:, np.argsort(np.argsort(frame.x.to_numpy()))]
    expected = linalg.toeplitz(arma_acovf(np.append(1, -scan.subtests.phi), [1], 4))
    np.testing.assert_allclose(np.cov(in_time[:, :4].T), expected, atol=0.05)
    for errors, process in zip(in_time[:2], scan.sampler.scan(samples[:2]), strict=True):
        again = model_of(frame.assign(y=errors + frame["shift"]))._prepare()[0]
        np.testing.assert_allclose(process, again.observe(), atol=1e-5)


@pytest.mark.parametrize("name", ["kink", "regime"])
def test_weighted_draws_agree_with_plain_ones(name):
    scan = model_of(series(), name)._prepare(grid=5)[0]
    sampler = scan.sampler
    rng = np.random.default_rng(0)

    def maxima(samples):
        return scan.law.to_squared(scan.law.fold(sampler.scan(samples))).max(axis=1)

    level = np.quantile(maxima(sampler.draw(rng, 5000)), 0.95)
    samples, log_weights = sampler.proposal(level, np.arange(5)).draw(rng, 2000)
    assert np.mean(np.exp(log_weights) * (maxima(samples) > level)) == pytest.approx(0.05, rel=0.2)


def test_a_null_without_regressors():
    frame = series()
    res = tm.BreakpointOLS.from_formula("y ~ 0", frame, break_var="x", kind="jump", ar=1).fit()
    assert res.llnull == pytest.approx(
        best_llf(sm.tsa.SARIMAX(frame.y.to_numpy(), order=(1, 0, 0))), abs=1e-4
    )
    assert 0 < res.tohm_test(n_sims=500, rng=0).pvalue < 1


def test_the_nile():
    test = nile().tohm_test(n_sims=1500, rng=0)
    assert (test.theta, test.method) == (1898, "bootstrap")
    assert test.statistic == pytest.approx(30.83, abs=0.005)
    assert 3e-6 < test.pvalue < 8e-6


@pytest.mark.parametrize("method", ["tube", "limit", "upcrossings"])
def test_the_other_methods_say_that_a_short_series_needs_the_bootstrap(method):
    with pytest.warns(tm.TOHMWarning, match="too short"):
        assert 1e-7 < nile().tohm_test(method=method, rng=0).pvalue < 1e-4


def test_a_long_series_keeps_the_limit():
    y = noise(np.random.default_rng(0), 3000, 0.3)
    assert tm.BreakpointOLS(y, kind="regime", ar=1).tohm_test(rng=0).method == "limit"


@pytest.mark.parametrize("size", [10, 1e4])
def test_a_huge_break_is_not_taken_for_a_unit_root(size):
    y = noise(np.random.default_rng(0), 100, 0.2) + size * (np.arange(100) > 40)
    res = tm.BreakpointOLS(y, kind="regime", ar=1).fit()
    assert res.theta == 40
    assert abs(res.params["ar.L1"] - 0.2) < 0.25


def test_unequal_variances_are_warned_of():
    y = noise(np.random.default_rng(0), 200, 0.3) * np.where(np.arange(200) < 165, 1, 5)
    assert "Leave ar out" in warnings_of(tm.BreakpointOLS(y, kind="regime", ar=1))
    assert tm.BreakpointOLS(y, kind="regime").tohm_test(cov_type="HAC", n_sims=199, rng=0).pvalue > 0.05


def test_remaining_autocorrelation_is_warned_of():
    y = noise(np.random.default_rng(0), 200, 0.1, 0.6)
    assert "raise ar" in warnings_of(tm.BreakpointOLS(y, kind="regime", ar=1))
    assert tm.BreakpointOLS(y, kind="regime", ar=2).tohm_test(n_sims=99, rng=0).pvalue > 0.05


def test_gaps_are_warned_of_but_weekends_are_none():
    frame = series()
    weekdays = frame.set_axis(pd.bdate_range("2020-01-01", periods=70))
    assert "gaps" not in str(model_of(weekdays.sample(frac=1, random_state=0)).fit().summary())
    holed = frame.reset_index(drop=True)
    holed.loc[30, "y"] = np.nan
    for model in (model_of(frame.drop(frame.index[30])), model_of(holed, missing="drop")):
        assert "gaps in time (1 of" in warnings_of(model)
        with pytest.warns(tm.TOHMWarning, match="gaps in time"):
            model.fit()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: model_of(f, ar=-1), "from 0 to 12"),
        (lambda f: model_of(f, ar=1.5), "ar must"),
        (lambda f: model_of(f).fit(cov_type="HAC"), "cannot go with ar"),
        (lambda f: model_of(f).tohm_test(cov_type="HC1"), "cannot go with ar"),
        (lambda f: model_of(f.assign(y=np.sin(np.arange(70)), shift=0)).fit(), "all but determines"),
        (lambda f: model_of(f[:11]), "Too few rows for ar=2"),
        (lambda f: model_of(f.set_axis(f.index[:35].repeat(2))), "one row for each time"),
        (lambda f: model_of(f.assign(z=f.y.shift()).dropna()), "lag of the response"),
    ],
)
def test_what_is_refused(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(series())
