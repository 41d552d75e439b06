"""Natural calls that could give a wrong number without a sign of it."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from cases import bump, cycle, down, histogram, ideal, nile, small_samples, table
from scipy import optimize, stats

import tohm_models as tm
from tohm_models import densities as d

FRAME = table()


def ols(formula="y ~ x", frame=FRAME, **options):
    return tm.BreakpointOLS.from_formula(formula, frame, **{"break_var": "x"} | options)


@pytest.mark.parametrize(
    ("option", "values"),
    [("offset", np.log(FRAME.w)), ("exposure", FRAME.w / 1000), ("break_var", np.log(FRAME.x))],
)
@pytest.mark.parametrize("formula", [True, False])
def test_a_transformed_column_is_not_looked_up_by_its_old_name(option, values, formula):
    options = {"break_var": FRAME.x, "family": sm.families.Poisson(), option: values}
    if formula:
        res, new = tm.BreakpointGLM.from_formula("count ~ x", FRAME, **options).fit(), FRAME
    else:
        new = sm.add_constant(FRAME[["x", "w"]])
        res = tm.BreakpointGLM(FRAME["count"], new, **options).fit()
    with pytest.raises(ValueError, match=f"pass {option}="):
        res.predict(new)
    np.testing.assert_allclose(res.predict(new, **{option: values}), res.fittedvalues)


def test_the_row_numbers_of_a_new_frame_are_not_times():
    res = ols("y ~ z", kind="regime", break_var=None).fit()
    np.testing.assert_allclose(res.predict(FRAME), res.fittedvalues)
    assert res.predict(FRAME.iloc[140]).item() == pytest.approx(res.fittedvalues[140])
    for fit, new in ((res, {"z": 0.0}), (nile().fit(), pd.DataFrame(index=range(2)))):
        with pytest.raises(ValueError, match="pass break_var="):
            fit.predict(new)


@pytest.mark.parametrize(
    ("background", "high"), [(d.Exponential(), 10), (d.Exponential(), np.inf), (d.ExpPolynomial(2), 10)]
)
def test_diagnostics_do_not_depend_on_where_the_support_starts(background, high):
    events = -2 * np.log1p(-(np.arange(5000) + 0.5) / 5000 * (1 - np.exp(-high / 2)))
    shapes = {"background": background, "signal": d.GaussianBump(width=0.2)}
    tests = [
        bump(
            events + shift, support=(shift, high + shift), search=(1 + shift, 4 + shift), **shapes
        ).tohm_test(grid=9)
        for shift in (0, 1)
    ]
    assert tests[0].diagnostics.effective_events == pytest.approx(
        tests[1].diagnostics.effective_events, rel=1e-4
    )


def test_an_event_dummy_that_hides_the_break_is_named():
    t = np.arange(150)
    frame = FRAME.assign(y=FRAME.z + 2 * (t > 49), crisis=(t > 110) & (t < 125))
    model = ols("y ~ crisis", frame, kind="regime", break_var=None)
    for call in (model.fit, model.tohm_test):
        with pytest.warns(tm.TOHMWarning, match="'crisis' does not vary.*switching"):
            call()
    assert ols("y ~ crisis", frame, kind="regime", break_var=None, switching=["1"]).fit().theta == 49


@small_samples
@pytest.mark.parametrize(("break_var", "cov_kwds"), [("year", {}), ("x", {"time": "year"})])
def test_hac_does_not_depend_on_the_order_of_dated_rows(break_var, cov_kwds):
    frame = FRAME.assign(year=np.arange(1800, 1950))
    models = [
        ols(frame=rows, kind="jump", break_var=break_var)
        for rows in (frame, frame.sample(frac=1, random_state=0).reset_index())
    ]
    first, second = (
        model.fit(cov_type="HAC", cov_kwds=cov_kwds | {"maxlags": 9}).tohm_test(cov_type="HAC", rng=0)
        for model in models
    )
    assert (
        first.log_pvalue == pytest.approx(second.log_pvalue)
        and dict(first.details)["Covariance"] == "HAC (9 lags)"
    )


@pytest.mark.parametrize("seed", range(6))
def test_a_plateau_on_a_few_doses(seed):
    x = np.repeat(np.arange(5.0), 40)
    res = ols(frame={"x": x, "y": 2 * np.minimum(x, 1) + np.random.default_rng(seed).normal(size=200)}).fit()
    assert res.theta >= 1 and res.params["x"] == pytest.approx(2, abs=0.8)


@pytest.mark.parametrize(
    "call",
    [
        lambda: ols(kind=lambda x, theta: FRAME.z.to_numpy() * np.tanh(x - theta)),
        lambda: ols(kind=lambda x, theta: np.tanh((x - theta) / x.std())),
        lambda: bump(
            ideal(99, 1, 35), background=d.Custom(lambda y, k: -k * (y - y.mean()), {"k": 1})
        ).tohm_test(),
    ],
)
def test_functions_must_be_elementwise(call):
    with pytest.raises(ValueError, match="each value by itself"):
        call()


@pytest.mark.parametrize(
    ("formula", "kind"),
    [
        ("y ~ np.log(x)", "kink"),
        ("y ~ x + I(x**2)", "kink"),
        ("y ~ C(w):x", "kink"),
        ("y ~ 0 + C(w)", "jump"),
    ],
)
def test_no_slope_is_reported_where_there_is_no_single_one(formula, kind):
    res = ols(formula, kind=kind).fit()
    assert "regime 1" not in str(res.summary())
    with pytest.raises(ValueError, match="no single slope or level"):
        res.regimes()


def test_clusters_set_the_degrees_of_freedom():
    options = {"cov_type": "cluster", "cov_kwds": {"groups": FRAME.firm}, "use_t": True}
    res = ols(kind="jump").fit(**options)
    plain = smf.ols("y ~ x + late", FRAME.assign(late=1.0 * (FRAME.x > res.theta))).fit(**options)
    np.testing.assert_allclose(res.pvalues[:3], plain.pvalues)
    np.testing.assert_allclose(res.conf_int()[:3], plain.conf_int())


def test_scans_that_never_cross_c0():
    test, nulls = down().tohm_test(grid=9), down().simulate_null(20, grid=9, rng=0)
    with pytest.raises(ValueError, match="never negative"):
        tm.tohm_from_scan(test.process, law=test.law, null_processes=nulls.abs())
    with pytest.warns(tm.TOHMWarning, match="No null sample crossed"):
        tm.tohm_from_scan(test.process, law=test.law, null_processes=nulls, c0=6)


def test_value_counts_are_put_in_the_order_of_their_bins():
    events, edges = tm.datasets.make_bump(rng=0)["energy"], np.geomspace(1, 35, 30)
    shapes = {"background": d.PowerLaw(), "signal": d.GaussianBump(rel_width=0.1)}
    forms = pd.cut(events, edges).value_counts(), np.histogram(events, edges)[0]
    assert (
        len(
            {
                tm.BumpMixture.from_histogram(counts, edges, **shapes).tohm_test(grid=30).statistic
                for counts in forms
            }
        )
        == 1
    )


@pytest.mark.parametrize(
    ("fit", "message"),
    [
        (lambda: smf.poisson("count ~ z", FRAME).fit_regularized(alpha=90, disp=0), "penalised"),
        (
            lambda: smf.glm("count ~ z", FRAME, family=sm.families.Poisson()).fit(scale="X2"),
            "estimated scale",
        ),
    ],
)
def test_a_rival_is_not_replaced_by_a_plain_refit(fit, message):
    with pytest.raises(ValueError, match=message):
        tm.compare_nonnested(fit(), smf.poisson("count ~ x", FRAME).fit(disp=0))


def test_a_jump_between_grid_points_is_reported_at_an_observed_value():
    assert nile().tohm_test(grid=[1890.5, 1898.7], rng=0).theta == 1898


def test_switching_takes_names_not_positions():
    with pytest.raises(ValueError, match="switching names 1"):
        ols(kind="regime", switching=[1])


@pytest.mark.formula
def test_dropped_rows_do_not_move_the_origin_of_dates_or_keep_a_category():
    frame = FRAME.assign(
        day=pd.date_range("2020", periods=150),
        y=FRAME.y.where(FRAME.index > 10),
        group=FRAME.w.astype(str) + "th",
    )
    frame.loc[frame.w == 3, "w"] = 0
    first, second = (
        ols("y ~ day + group", rows, break_var="day", weights="w").fit()
        for rows in (frame, frame.dropna().query("w > 0"))
    )
    pd.testing.assert_series_equal(first.params, second.params)


@pytest.mark.parametrize("freq", ["15min", "2M", "3D", "Q"])
def test_periods_of_several_units(freq):
    index = pd.period_range("2000-01-01", periods=150, freq=freq)
    frame = pd.DataFrame({"y": FRAME.z.to_numpy() + 9 * (np.arange(150) > 40)}, index)
    res = tm.BreakpointOLS.from_formula("y ~ 1", frame, kind="regime").fit()
    assert res.theta == res.tohm_test(rng=0).theta == res.break_interval()[0] == index[40]


@pytest.mark.parametrize("periods", [False, True])
def test_a_year_in_search_runs_to_its_end(periods):
    index = pd.date_range("2000", periods=150, freq="MS")
    frame = pd.DataFrame({"y": FRAME.z.to_numpy()}, index.to_period() if periods else index)
    test = tm.BreakpointOLS.from_formula("y ~ 1", frame, kind="regime", search=("2002", "2005")).tohm_test(
        rng=0
    )
    assert test.process.index.tolist() == frame.loc["2002":"2005"].index.tolist()


def test_a_grid_pair_in_doubtful_order_is_refused():
    model = histogram(signal=d.GaussianBump(), search={"width": (0.4, 0.8), "theta": (2, 8)})
    with pytest.raises(ValueError, match="Give grid as a dict"):
        model.tohm_test(grid=(3, 20))
    assert model.tohm_test(grid={"width": 3, "theta": 20}, rng=0).process.index.levshape == (20, 3)


def test_a_c0_that_the_grid_cannot_resolve_warns():
    model, options = ols(kind=cycle, search=(0.5, 9)), {"grid": 60, "method": "upcrossings", "rng": 0}
    assert (
        model.null_tail(20, **options)["pvalue"].item() > 0.9 * model.null_tail(20, grid=60)["pvalue"].item()
    )
    for call in (model.tohm_test, lambda **more: model.null_tail(20, **more)):
        with pytest.warns(tm.TOHMWarning, match="c0 is so low"):
            call(c0=0.003, **options)
    nulls = down().simulate_null(2000, grid=30, subtest="score", rng=0) ** 2
    with pytest.warns(tm.TOHMWarning, match="c0 is so low"):
        tm.tohm_from_scan(nulls.iloc[0], law=tm.laws.Chi2(1), null_processes=nulls, c0=1e-4)


def test_labelled_null_scans_are_matched_by_label():
    nulls = down().simulate_null(50, grid=20, rng=0)
    observed, order = 3 + nulls.iloc[0], np.random.default_rng(0).permutation(20)
    shuffled = nulls.iloc[:, order]
    pvalues = [
        tm.tohm_from_scan(observed, law=tm.laws.Normal(), null_processes=given).pvalue
        for given in (nulls.to_numpy(), [row for _, row in shuffled.iterrows()], shuffled.rename(columns=str))
    ]
    assert len(set(pvalues)) == 1


def test_rivals_with_robust_covariances():
    first, second = smf.ols("y ~ x", FRAME), smf.ols("y ~ z", FRAME).fit()
    for cov_type, keywords in (("cluster", {"groups": FRAME.index // 5}), ("HAC", {"maxlags": 2})):
        with pytest.raises(ValueError, match="independent rows"):
            tm.compare_nonnested(first.fit(cov_type=cov_type, cov_kwds=keywords), second)
    with pytest.warns(tm.TOHMWarning, match="rely on Vuong"):
        tm.compare_nonnested(first.fit(cov_type="HC3"), second, n_sims=19, rng=0)


def test_a_saturated_model_is_nested_under_any_link():
    frame = FRAME.assign(high=1 * (FRAME.y > FRAME.y.median()))
    with pytest.raises(ValueError, match="res_a is nested"):
        tm.compare_nonnested(
            smf.logit("high ~ C(w)", frame).fit(disp=0), smf.probit("high ~ C(w) + z", frame).fit(disp=0)
        )


@pytest.mark.parametrize("first", [0, 1871])
def test_row_numbers_are_not_times_after_dropping_or_sorting(first):
    frame = FRAME.set_axis(FRAME.index + first)
    res = ols("y ~ z", frame, kind="regime", break_var=None).fit()
    new = pd.DataFrame({"z": [np.nan, 2, 1]})
    for rows in (new.dropna(), new.sort_values("z"), new[2:]):
        with pytest.raises(ValueError, match="pass break_var="):
            res.predict(rows)
    later = new.set_axis(new.index + first + 150)
    np.testing.assert_allclose(res.predict(later), res.predict(new, break_var=first + 150))
    np.testing.assert_allclose(res.predict(frame[::-3]), res.fittedvalues[::-3])


def test_an_observation_s_interval_follows_its_weight():
    res = ols(kind="jump", weights="w").fit()
    frame = FRAME.assign(after=1.0 * (FRAME.x > res.theta))
    theirs = smf.wls("y ~ x + after", frame, weights=frame.w).fit().get_prediction().conf_int(obs=True)
    for ours in (res.get_prediction(), res.get_prediction(FRAME, weights=FRAME.w[::-1])):
        # Ours gives theta one degree of freedom.
        np.testing.assert_allclose(np.diff(ours.conf_int(obs=True)), np.diff(theirs), rtol=0.005)


@pytest.mark.formula
def test_new_rows_with_numbers_as_text():
    with pytest.raises(ValueError, match="'x' holds numbers stored as text"):
        ols().fit().predict(pd.DataFrame({"x": ["2", "3"]}))


def test_a_subset_of_zeros_and_ones_is_a_mask():
    assert ols(subset=1 * (FRAME.w > 1)).fit().llf == ols(frame=FRAME[FRAME.w > 1]).fit().llf


def test_a_width_is_not_searched_over_the_support():
    with pytest.raises(ValueError, match="range for 'scale'"):
        histogram(signal=d.FromScipy(stats.norm, loc=5), search=None)


@small_samples
def test_a_signal_with_a_moving_edge_needs_a_grid():
    events, box = np.random.default_rng(0).uniform(0, 10, 300), d.FromScipy(stats.uniform, start={"loc": 5})
    model = tm.BumpMixture(
        events, support=(0, 10), background=stats.uniform(0, 10), signal=box, search=(1, 8)
    )
    with pytest.raises(ValueError, match="sharp edge that moves with 'loc'"):
        model.tohm_test()
    process = model.tohm_test(grid=15).process
    share = np.array([((events > loc) & (events < loc + 1)).mean() for loc in process.index])
    ratios = 600 * (share * np.log(share / 0.1) + (1 - share) * np.log((1 - share) / 0.9))
    np.testing.assert_allclose(process, ratios * (share > 0.1), atol=1e-5)


def test_scipy_s_pareto_starts_with_the_support():
    events = 5 * ideal(500, 1.4, 35)
    shapes = {"support": (5, 175), "signal": d.GaussianBump(width=3)}
    ours, theirs = (
        tm.BumpMixture(events, background=shape, **shapes).fit() for shape in (d.PowerLaw(), stats.pareto)
    )
    np.testing.assert_allclose(ours.null_params, theirs.null_params, rtol=1e-6)
    with pytest.raises(ValueError, match="moves the edge"):
        d.FromScipy(stats.pareto)


@small_samples
@pytest.mark.parametrize("family", [stats.lognorm, stats.weibull_min])
def test_a_null_that_underflows_in_some_bins(family):
    edges = np.linspace(1, 20, 39)
    counts = np.histogram(np.random.default_rng(3).gamma(3, 2, 4000), edges)[0]
    template = np.diff(stats.gamma.cdf(edges, 3, 0, 2))
    model = tm.NonNestedMixture.from_histogram(
        counts, edges, null=family, alternative=d.Template(template, edges)
    )

    def loss(x, eta=0.0):
        own = np.diff(family.cdf(edges, np.exp(x[0]), 0, np.exp(x[1])))
        return -2 * counts @ np.log((1 - eta) * own / own.sum() + eta * template / template.sum())

    null = optimize.minimize(loss, [0, 2], method="Nelder-Mead")
    # The null component can at least step aside, and at most fit every bin.
    best = -2 * counts @ np.log(np.maximum(counts, 1) / counts.sum())
    assert null.fun - loss(null.x, 1.0) < model.tohm_test().statistic < null.fun - best
