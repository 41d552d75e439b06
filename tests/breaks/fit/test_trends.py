"""Plateaus, percent changes and counterfactuals."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from cases import broken, ols, small_samples, table
from scipy import optimize, signal

import tohm_models as tm

pytestmark = small_samples


def rising(offset=0.0):
    frame = table()
    return frame.assign(y=0.4 * np.minimum(frame.x, 4) + 0.5 * frame.z, x=frame.x + offset)


@pytest.mark.parametrize("formula", ["y ~ 1", "y ~ 0 + w"])
def test_a_plateau_is_nonlinear_least_squares(formula):
    frame = rising()
    res = ols(formula, frame, kind="plateau").fit()
    base = frame.w if "w" in formula else 1

    def curve(x, level, xi, theta):
        return level * base + xi * np.minimum(x, theta)

    params, covariance = optimize.curve_fit(curve, frame.x, frame.y, res.params)
    np.testing.assert_allclose(res.params, params, rtol=1e-5)
    np.testing.assert_allclose(res.bse, np.sqrt(np.diag(covariance)), rtol=1e-3)
    np.testing.assert_allclose(res.regimes().coef, [params[1], 0], rtol=1e-5)
    assert res.get_margeff().margeff["x"] == pytest.approx(
        params[1] * (frame.x <= res.theta).mean(), rel=1e-4
    )


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
@pytest.mark.parametrize("offset", [0, 1.7e9])
def test_a_plateau_is_scanned_as_the_function_that_it_is(cov_type, offset):
    options = {"grid": 9, "cov_type": cov_type, "method": "tube"}
    test = ols("y ~ w", rising(offset), kind="plateau", search=(offset + 1, offset + 9)).tohm_test(**options)
    plain = ols("y ~ w", rising(), kind=np.minimum, search=(1, 9)).tohm_test(**options)
    np.testing.assert_allclose(
        [*test.process, test.tube_length], [*plain.process, plain.tube_length], rtol=1e-5
    )


def test_a_plateaus_intercepts_meet_at_the_break():
    res = ols("y ~ 1", rising(), kind="plateau").fit()
    lines = res.regimes(intercepts=True).coef.unstack()
    np.testing.assert_allclose(lines.intercept + lines.slope * res.theta, res.predict({"x": [9]}).item())


def test_percent_changes_at_a_known_kink():
    frame = table()
    res = broken("count ~ x", sm.families.Poisson(), exposure="w", search=(6, 6)).fit()
    pieces = frame.assign(early=np.minimum(frame.x, 6), late=np.maximum(frame.x - 6, 0))
    plain = smf.glm("count ~ early + late", pieces, family=sm.families.Poisson(), exposure=frame.w).fit()
    share = (6 - frame.x.min()) / np.ptp(frame.x)
    slopes = plain.t_test([[0, 1, 0], [0, 0, 1], [0, share, 1 - share]])
    expected = 100 * np.expm1(np.column_stack([slopes.effect, slopes.conf_int()]))
    np.testing.assert_allclose(res.percent_change()[["percent", "lower", "upper"]], expected, rtol=1e-5)


def test_the_average_change_joins_the_ends_of_the_fitted_trend():
    frame = table()
    res = ols(n_breaks=2).fit()
    average = res.percent_change(base=np.e).loc["average"]
    ends = pd.DataFrame({"x": [frame.x.min(), frame.x.max()]})
    assert np.log1p(average.percent / 100) == pytest.approx(
        np.diff(res.predict(ends)).item() / np.ptp(frame.x)
    )
    rise = np.array(
        [0, np.ptp(frame.x), *(frame.x.max() - np.array(res.theta)), *-res.params[["xi_1", "xi_2"]]]
    )
    expected = 100 * np.expm1(
        (np.ptp(frame.x) * np.log1p(average.percent / 100) + np.diff(res.t_test(rise).conf_int()).item() / 2)
        / np.ptp(frame.x)
    )
    assert average.upper == pytest.approx(expected)


def test_dates_change_by_the_year_and_other_logarithms_say_their_base():
    frame = table().assign(rate=lambda rows: np.exp(rows.y))
    frame["day"] = pd.Timestamp("2000-01-01") + pd.to_timedelta(frame.x * 365.25, "D")
    expected = ols(frame=frame, kind="regime").fit().percent_change().percent
    dated = ols("y ~ day", frame, break_var="day", kind="regime").fit()
    np.testing.assert_allclose(dated.percent_change().percent, expected, rtol=1e-6)
    np.testing.assert_allclose(
        1 + dated.percent_change(per="1461D").percent / 100, (1 + expected / 100) ** 4, rtol=1e-6
    )
    common = ols("np.log10(rate) ~ x", frame, kind="regime").fit()
    np.testing.assert_allclose(common.percent_change().percent, expected)
    np.testing.assert_allclose(common.percent_change(base=10).percent, expected)


def test_percent_changes_need_a_straight_trend_in_logs():
    with pytest.raises(ValueError, match="log link"):
        tm.BreakpointLogit.from_formula("event ~ x", table(), break_var="x").fit().percent_change()
    with pytest.raises(ValueError, match="one straight trend"):
        ols("y ~ z", kind="jump").fit().percent_change(base=np.e)


def test_the_counterfactual_of_a_regime_is_the_first_regimes_own_forecast():
    frame = table()
    res = broken("count ~ x", sm.families.Poisson(), kind="regime", exposure="w").fit()
    before = frame[frame.x <= res.theta]
    plain = smf.glm("count ~ x", before, family=sm.families.Poisson(), exposure=before.w).fit()
    expected = plain.get_prediction(frame, exposure=frame.w).summary_frame()
    np.testing.assert_allclose(res.get_prediction(counterfactual=True).summary_frame(), expected, rtol=1e-5)
    np.testing.assert_allclose(res.predict(frame, counterfactual=True), expected["mean"], rtol=1e-5)


def test_a_count_of_months_is_the_trend_in_their_dates():
    t = np.arange(120)
    frame = pd.DataFrame({"t": t, "date": pd.date_range("2005-01-01", periods=120, freq="MS")})
    frame["y"] = 0.01 * t - 0.025 * np.maximum(t - 40, 0) + np.random.default_rng(1).normal(0, 0.02, 120)
    known = {"break_var": "date", "search": (frame.date[40], frame.date[40])}
    counted, dated = (ols(f"y ~ {trend}", frame, **known).fit() for trend in ("t", "date"))
    np.testing.assert_allclose(
        counted.percent_change(base=np.e).percent, dated.percent_change(base=np.e).percent, rtol=0.005
    )
    with pytest.raises(ValueError, match="another trend"):
        ols("y ~ I(t // 12)", frame, break_var="date").fit().regimes()


def test_a_counterfactual_with_a_lag_warns_and_ar_gives_the_whole_effect():
    t = np.arange(200)
    y = signal.lfilter([1], [1, -0.5], np.random.default_rng(0).normal(size=200)) + 6 * (t > 100)
    frame = pd.DataFrame({"x": t, "y": y}).assign(lag=lambda rows: rows.y.shift())
    with pytest.warns(tm.TOHMWarning, match="only one period's.*ar="):
        ols("y ~ lag", frame, kind="jump").fit().predict(counterfactual=True)
    assert abs(ols("y ~ 1", frame, kind="jump", ar=1).fit().predict(counterfactual=True).iloc[-1]) < 0.6


def test_percent_changes_refuse_a_response_that_is_not_seen_to_be_a_logarithm():
    year = np.arange(40.0)
    logs = 1 + 0.03 * year - 0.05 * np.maximum(year - 20, 0) + 1e-4 * np.sin(3 * year)
    frame = pd.DataFrame({"year": year, "rate": np.exp(logs)})

    def fit(text):
        return tm.BreakpointOLS.from_formula(text, frame, break_var="year", search=(20, 20)).fit()

    with pytest.raises(ValueError, match=r"Model its logarithm.*base=np\.e"):
        fit("rate ~ year").percent_change()
    for changes in (
        fit("np.log(rate) ~ year").percent_change(),
        fit("np.log(rate / 7) ~ year").percent_change(),
        fit("np.log(rate / 7) ~ year").percent_change(base=np.e),
    ):
        np.testing.assert_allclose(changes.percent[:2], 100 * np.expm1([0.03, -0.02]), atol=0.01)
