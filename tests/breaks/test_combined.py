"""Options that combine: weights with AR errors, several terms of a function, and power for several breaks."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from cases import agree, cycle, share
from scipy import optimize, signal

import tohm_models as tm

pytestmark = pytest.mark.filterwarnings("ignore")


def series(n=80):
    rng = np.random.default_rng(3)
    weights = rng.uniform(0.2, 5, n)
    t = np.arange(float(n))
    errors = signal.lfilter([1], [1, -0.5], rng.normal(size=n)) / np.sqrt(weights)
    return pd.DataFrame({"t": t, "w": weights, "y": 0.02 * t + 1.5 * (t > 40) + errors})


def sarimax(data, *columns):
    root = np.sqrt(data.w.to_numpy())
    design = np.column_stack([np.ones(len(data)), data.t, *columns]) * root[:, None]
    model = sm.tsa.SARIMAX(data.y.to_numpy() * root, design, order=(1, 0, 0))
    return model.fit(disp=False, cov_type="approx", method="bfgs", gtol=1e-9, maxiter=500)


@pytest.mark.parametrize("kind", ["jump", "kink"])
def test_weighted_ar_errors_are_sarimax_of_the_weighted_rows(kind):
    data = series()
    column = 1.0 * (data.t > 40) if kind == "jump" else np.maximum(data.t - 40, 0)
    null, theirs = sarimax(data), sarimax(data, column)
    options = {"break_var": "t", "kind": kind, "ar": 1, "weights": "w"}
    res = tm.BreakpointOLS.from_formula("y ~ t", data, search=(40, 40), **options).fit()
    np.testing.assert_allclose(res.params, theirs.params[:-1], atol=1e-4)
    np.testing.assert_allclose(res.bse, theirs.bse[:-1], rtol=2e-3)
    assert res.llf == pytest.approx(theirs.llf + np.log(data.w).sum() / 2)
    np.testing.assert_allclose(res.model.score(res.params), 0, atol=1e-2)
    model = tm.BreakpointOLS.from_formula("y ~ t", data, **options)
    process = model.tohm_test(grid=[20, 40], method="tube").process
    assert process[40] ** 2 == pytest.approx(2 * (theirs.llf - null.llf), abs=1e-5)


def test_ar_score_and_wald_subtests_are_generalised_least_squares():
    data = series()
    step = 1.0 * (data.t > 40)
    model = tm.BreakpointOLS.from_formula("y ~ t", data, break_var="t", kind="jump", ar=1, weights="w")
    for subtest, phi in {"score": sarimax(data).params[-2], "wald": sarimax(data, step).params[-2]}.items():
        sigma = phi ** np.abs(data.t.to_numpy() - data.t.to_numpy()[:, None]) / np.sqrt(
            np.outer(data.w, data.w)
        )
        null, whole = (
            sm.GLS(data.y, sm.add_constant(exog), sigma).fit().ssr
            for exog in (data.t, np.column_stack([data.t, step]))
        )
        expected = len(data) * (null - whole) / (null if subtest == "score" else whole)
        process = model.tohm_test(grid=[20, 40], subtest=subtest, method="tube").process
        assert process[40] ** 2 == pytest.approx(expected, rel=1e-3)


def test_the_weighted_ar_geometry_is_the_correlation_of_whitened_columns():
    model = tm.BreakpointOLS.from_formula("y ~ t", series(), break_var="t", kind="jump", ar=1, weights="w")
    geometry = model._prepare()[0].geometry
    points = np.array([3, 4, 30])
    cosines = np.cos(geometry.angles(points[:-1], points[1:]))[:, 0]
    np.testing.assert_allclose(cosines, np.diag(geometry.correlation(points), 1), atol=1e-9)


def peak(x, theta):
    return np.exp(-0.5 * ((x - theta) / 2) ** 2)


def test_two_peaks_are_fitted_as_by_curve_fit_and_counted():
    x = np.linspace(0, 100, 300)
    y = 1 + 2 * peak(x, 30) + 1.5 * peak(x, 36) + np.random.default_rng(0).normal(0, 0.4, 300)
    choice = tm.BreakpointOLS(y, break_var=x, kind=peak, search=(5, 95)).select_breaks(4, alpha=0.01, rng=0)
    best, covariance = optimize.curve_fit(
        lambda x, level, a, b, first, second: level + a * peak(x, first) + b * peak(x, second),
        x,
        y,
        [1, 2, 1.5, 30, 36],
    )
    res = choice.results
    np.testing.assert_allclose(res.params, best, atol=1e-3)
    np.testing.assert_allclose(res.bse, np.sqrt(np.diag(covariance)), rtol=1e-2)
    assert (res.break_interval().lower < [30, 36]).all() and (res.break_interval().upper > [30, 36]).all()


def test_two_cycles_are_found_in_a_long_search():
    rng = np.random.default_rng(1)
    t = np.sort(rng.uniform(0, 200, 150))
    y = np.sin(0.7 * t) + 0.8 * np.cos(2.1 * t + 1) + rng.normal(0, 0.7, 150)
    choice = tm.BreakpointOLS(y, break_var=t, kind=cycle, search=(0.1, 3)).select_breaks(3, alpha=0.01, rng=0)
    np.testing.assert_allclose(choice.results.theta, [0.7, 2.1], atol=0.01)


def test_the_power_for_two_jumps_is_that_of_testing_fresh_samples():
    rng = np.random.default_rng(0)
    x = np.arange(60.0)
    mean = 1.2 * (x > 19) + 1.2 * (x > 39)
    model = tm.BreakpointOLS(mean + rng.normal(size=60), break_var=x, kind="jump", n_breaks=2)
    spread = np.sqrt(model._with_breaks(1).fit().ssr / 58)
    found = model.power(
        {"xi_1": 1.2, "xi_2": 1.2, "theta_1": 19, "theta_2": 39}, n_sims=200, method="tube", rng=0
    )
    fresh = (
        tm.BreakpointOLS(mean + rng.normal(0, spread, 60), break_var=x, kind="jump", n_breaks=2)
        for _ in range(120)
    )
    direct = share(np.array([one.tohm_test(method="tube").pvalue <= 0.05 for one in fresh]))
    assert 0.1 < direct["pvalue"] < 0.9
    assert agree(found.rename({"power": "pvalue"}), direct, errors=3)


def test_a_jumps_p_value_in_the_table_is_no_smaller_than_its_tests():
    rng = np.random.default_rng(0)
    x = np.arange(3000.0)
    res = tm.BreakpointOLS(0.1 * (x > 1500) + rng.normal(size=3000), break_var=x, kind="jump").fit()
    test = res.tohm_test(rng=0)
    assert 1e-4 < test.pvalue < 0.3
    assert test.pvalue - 3 * test.mc_se < res.pvalues["xi"] < 1.6 * test.pvalue


def test_labels_of_effects_that_look_alike_warn():
    data = series().assign(firm=np.tile(["Acme", "ACME ", "Birch", "Cobalt"], 20))
    model = tm.BreakpointOLS.from_formula("y ~ t", data, break_var="t", absorb="firm")
    for call in (model.fit, model.tohm_test):
        with pytest.warns(tm.TOHMWarning, match="absorb has the labels"):
            call()


def test_one_seed_suits_any_order_of_rows_and_levels():
    data = series().assign(g=np.tile(list("abcdefghij"), 8), t=lambda data: data.t // 4)
    data["flag"] = 1 * (data.y > 1.5)
    other = data.sample(frac=1, random_state=0).astype({"g": pd.CategoricalDtype(list("jihgfedcba"))})
    found = []
    for frame in (data, other):
        model = tm.BreakpointOLS.from_formula("y ~ t", frame, break_var="t")
        wild = model.simulate_null(3, cov_type="cluster", cov_kwds={"groups": "g"}, grid=3, rng=0)
        logits = (sm.Logit.from_formula(f"flag ~ {name}", frame).fit(disp=False) for name in "tw")
        found.append(
            [*wild.to_numpy().ravel(), *tm.compare_nonnested(*logits, n_sims=10, rng=0).cox.expected]
        )
    np.testing.assert_allclose(*found, atol=1e-6)


def test_ar_errors_that_absorb_two_kinks_are_pointed_out():
    year = np.arange(46.0)
    noise = signal.lfilter([0.02], [1, -0.5], np.random.default_rng(0).normal(size=46))
    y = np.interp(year, [0, 15, 27, 45], [0, 0.45, 0.45, 0.09]) + noise
    model = tm.BreakpointOLS(y, sm.add_constant(year), break_var=year, ar=1)
    with pytest.warns(tm.TOHMWarning, match="absorb the others"):
        assert model.select_breaks(2, alpha=0.01, n_sims=19, rng=0).n_breaks == 0
    assert model.select_breaks(2, criterion="bic", n_sims=19, rng=0).n_breaks == 2
