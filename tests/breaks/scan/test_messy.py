"""Dependence and feedback that the declared model leaves out are named, and the advice works."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import signal
from wrapped_cases import MODELS, cohort

import tohm_models as tm

pytestmark = pytest.mark.filterwarnings("ignore")


def by(name):
    return {"cov_type": "cluster", "cov_kwds": {"groups": name}}


def said(model, **options):
    return " ".join(model.tohm_test(method="tube", **options).diagnostics.warnings)


def panel(seed=1, firms=60, years=40, shock=0.0, rho=0.0, to_all=True):
    rng = np.random.default_rng(seed)
    firm, year = np.divmod(np.arange(firms * years), years)
    data = pd.DataFrame(
        {"firm": firm, "year": year, "treated": 1.0 * (firm < firms / 3), "x": rng.normal(size=len(firm))}
    )
    errors = signal.lfilter([1], [1, -rho], rng.normal(size=(firms, years + 50)))[:, 50:].ravel()
    return data.assign(
        y=data.x + errors + shock * rng.normal(size=years)[year] * (1 if to_all else data.treated)
    )


def jump(data):
    return tm.BreakpointOLS.from_formula("y ~ x", data, kind="jump", break_var="year", absorb="firm")


def differences(data, formula="y ~ x + treated"):
    options = {"kind": "regime", "break_var": "year", "switching": "treated", "absorb": ["firm", "year"]}
    return tm.BreakpointOLS.from_formula(formula, data, **options)


@pytest.mark.parametrize("declared", [{}, {"cov_type": "HC1"}, by("firm")])
@pytest.mark.parametrize("model", [jump, differences])
def test_shocks_of_a_period_are_named_whatever_is_declared(model, declared):
    shocked = model(panel(shock=0.7, to_all=model is jump))
    assert "Cluster by period" in said(shocked, **declared)
    assert shocked.tohm_test(rng=0, n_sims=99, **by("year")).pvalue > 0.05


def test_lasting_errors_of_a_unit_are_named_and_clusters_mend_them():
    model = differences(panel(rho=0.8))
    assert "with the units" in said(model)
    doubted = [
        "times the variance" in said(differences(panel(seed, 40, 24, rho=0.8)), **by("firm"))
        for seed in range(20)
    ]
    assert sum(doubted) <= 1


def test_differences_in_differences_at_an_unknown_date_are_those_of_statsmodels():
    data = panel(firms=15, years=12)
    data["y"] += 1.5 * data.treated * (data.year > 6)
    formula = "y ~ x + C(firm) + C(year) + I(treated * (year > {}))"
    fits = {year: smf.ols(formula.format(year), data).fit() for year in range(2, 10)}
    best = max(fits, key=lambda year: fits[year].llf)
    res = differences(data).fit()
    theirs = fits[best]
    assert (res.theta, res.df_resid) == (best, theirs.df_resid)
    np.testing.assert_allclose(
        [res.params["xi"], res.bse["xi"], res.llf], [theirs.params.iloc[-1], theirs.bse.iloc[-1], theirs.llf]
    )
    np.testing.assert_allclose(res.get_prediction().se_mean, theirs.get_prediction().se_mean)
    assert "absorb treated" in str(res.summary())
    with pytest.raises(ValueError, match="Put it among them"):
        differences(data, "y ~ x")


@pytest.mark.parametrize(
    ("layout", "covariance", "shift"),
    [
        ({"firms": 40, "years": 120, "rho": 0.8}, by("firm"), 0.35),
        ({"firms": 25, "years": 20, "shock": 3}, {"cov_type": "HAC"}, 3),
    ],
)
def test_the_interval_for_a_panels_date_covers(layout, covariance, shift):
    last = layout["years"] // 2 - 1
    hits = []
    for seed in range(60):
        data = panel(seed, **layout)
        low, high = (
            jump(data.assign(y=data.y + shift * (data.year > last))).fit(**covariance).break_interval()
        )
        hits.append(low <= last + 0.5 <= high)
    assert np.mean(hits) > 0.95 - 2.5 * np.sqrt(0.05 * 0.95 / 60)


@pytest.mark.parametrize(("lead", "when"), [(1, "next"), (0, "last")])
def test_errors_that_move_with_a_persistent_regressor_are_named(lead, when):
    shocks, noise = np.random.default_rng(0).normal(size=(2, 201))
    data = pd.DataFrame({"x": pd.Series(shocks.cumsum()).shift(lead), "y": -0.9 * shocks + 0.4 * noise})
    data["step"] = data.x.diff().shift(-lead)
    plain, advised = (
        tm.BreakpointOLS.from_formula(text, data, kind="regime") for text in ("y ~ x", "y ~ x + step")
    )
    assert f"its {when} step" in said(plain)
    assert said(advised) == ""


@pytest.mark.parametrize("moving", [0.3, 0.1])
def test_the_lagged_level_of_a_sticky_rate_is_found(moving):
    change = 0.25 * np.random.default_rng(0).choice([-1, 0, 1], 200, p=[moving / 2, 1 - moving, moving / 2])
    level = 5 + np.cumsum(change)
    for column, lags in ((level[:-1], (1,)), (np.cumsum(change[::-1])[:-1], ())):
        model = tm.BreakpointOLS(change[1:], sm.add_constant(column), kind="regime")
        assert model.tohm_test(method="tube").diagnostics.response_lags == lags


def test_the_bic_allows_for_dispersion_and_is_free_of_the_weights_scale():
    rng = np.random.default_rng(0)
    year = np.arange(31.0)
    counts = []
    for bend in (0, 0, 0, 0.02):
        deaths = rng.poisson(
            20_000 * np.exp(-0.01 * year + bend * np.maximum(year - 15, 0) + rng.normal(0, 0.03, 31))
        )
        model = tm.BreakpointGLM(
            deaths, sm.add_constant(year), family=sm.families.Poisson(), scale="X2", break_var=year
        )
        counts.append(model.select_breaks(1, criterion="bic", method="tube").n_breaks)
    assert counts == [0, 0, 0, 1]
    x, people = rng.normal(size=300), rng.lognormal(9.5, 0.8, 300)
    ill = rng.binomial(1, 0.3, 300)
    models = (
        tm.BreakpointLogit(ill, sm.add_constant(x), weights=each, break_var=x)
        for each in (people, people / 1e4)
    )
    gains = [
        model.select_breaks(1, criterion="bic", cov_type="HC0", method="tube").table.bic.diff()[1]
        for model in models
    ]
    assert gains[0] == pytest.approx(gains[1], abs=1e-3) and gains[0] > 0


def trial():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"marker": rng.integers(0, 40, 400), "trt": rng.integers(0, 2, 400)})
    return data.assign(time=rng.exponential(3 * np.exp(0.3 * data.trt - (data.marker > 20))))


def test_a_prognostic_marker_is_named_and_a_term_of_its_own_mends_it():
    plain, advised = (
        tm.BreakpointModel(
            sm.PHReg.from_formula(text, trial()), break_var="marker", kind="regime", switching="trt"
        )
        for text in ("time ~ trt", "time ~ trt + bs(marker, df=6)")
    )
    assert "no intercept to switch" in said(plain)
    assert advised.tohm_test(rng=0).pvalue > 0.05


def test_entries_at_the_times_of_events_are_named_and_a_tiny_delay_mends_them():
    data = trial().assign(
        stop=lambda data: np.ceil(data.time).clip(upper=5), died=lambda data: 1 * (data.time <= 5)
    )
    rows = pd.concat(
        [
            data.assign(start=k, stop=k + 1, died=data.died * (data.stop == k + 1))[data.stop > k]
            for k in range(5)
        ],
        ignore_index=True,
    )
    whole, tied, delayed = (
        tm.BreakpointModel(
            sm.PHReg.from_formula("stop ~ trt", frame, status="died", entry=entry),
            break_var="marker",
            kind="jump",
            search=(20, 20),
        )
        for frame, entry in ((data, None), (rows, rows.start), (rows, rows.start + 1e-6))
    )
    assert "add a tiny amount to entry" in said(tied)
    assert said(delayed) == ""
    pd.testing.assert_series_equal(delayed.fit().params, whole.fit().params)


def test_a_marker_that_is_mostly_zero_warns_of_its_thin_side():
    rng = np.random.default_rng(0)
    marker = np.append(np.zeros(95), rng.lognormal(size=5))
    y = rng.normal(size=100)
    assert "Most rows share one value" in said(tm.BreakpointOLS(y, break_var=marker, kind="jump"))
    assert said(tm.BreakpointOLS(y, break_var=marker, kind="jump", search=(0, 0))) == ""


def test_sound_wrapped_models_are_not_doubted():
    for seed in range(10):
        model = tm.BreakpointModel(
            MODELS["zip"]("x + z + shift", cohort(300, seed=seed)), break_var="x", kind="jump", search=(4, 6)
        )
        assert "variance" not in said(model)
    rng = np.random.default_rng(0)
    exog = rng.normal(size=(300, 8))
    cox = sm.PHReg(rng.exponential(np.exp(-1.2 * (exog[:, 0] > 0))), exog[:, 1:])
    with warnings.catch_warnings():
        warnings.simplefilter("error", tm.TOHMWarning)
        assert tm.BreakpointModel(cox, break_var=exog[:, 0], kind="jump").tohm_test(rng=0).sigma > 5


def test_the_power_with_clusters_that_are_blocks_of_x_is_not_swamped_by_the_datas_own_break():
    rng = np.random.default_rng(0)
    x = np.arange(400.0)
    options = {
        "cov_type": "cluster",
        "cov_kwds": {"groups": x // 10},
        "subtest": "wald",
        "n_sims": 200,
        "rng": 0,
    }
    model = tm.BreakpointOLS(1.0 * (x > 199) + rng.normal(size=400), break_var=x, kind="jump")
    assert model.power({"xi": 1, "theta": 199}, **options)["power"] > 0.9


@pytest.mark.parametrize(("treated", "is_doubted"), [(1, True), (2, True), (8, False)])
def test_clusters_are_doubted_if_very_few_are_treated(treated, is_doubted):
    data = panel(firms=40, years=20)
    data["treated"] = 1.0 * (data.firm < treated)
    assert ("One or two clusters" in said(differences(data), **by("firm"))) == is_doubted


def test_a_stated_time_is_the_default_break_variable():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"year": rng.permutation(np.arange(1950, 2010))})
    data["y"] = 5.0 * (data.year > 1980) + rng.normal(size=60)
    assert tm.BreakpointOLS.from_formula("y ~ 1", data, kind="regime", time="year").fit().theta == 1980
