"""The size and the place after a search: against brute force, and by their coverage."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from cases import ROOT
from scipy import optimize, stats

import tohm_models as tm
from tohm_models.densities import Exponential, GaussianBump

X = np.linspace(0, 1, 60)


def series(size, seed=0):
    return size * (X > 0.4) + np.random.default_rng(seed).normal(size=len(X))


def jump(size, seed=0, **options):
    return tm.BreakpointOLS(series(size, seed), np.ones(len(X)), break_var=X, kind="jump", **options)


def spectrum(excess, seed=0, **options):
    rng = np.random.default_rng(seed)
    events = np.append(rng.exponential(4, 1500), rng.normal(5, 0.3, excess))
    counts, edges = np.histogram(events, np.linspace(0, 10, 51))
    shapes = {"background": Exponential(), "signal": GaussianBump(width=0.3), "search": (1, 9)}
    return tm.BumpMixture.from_histogram(counts, edges, **shapes | options)


class Peak(tm.GenericTOHMModel):
    def loglikeobs(self, params):
        level, height, place = params
        return -0.5 * (self.endog - level - height * np.exp(-50 * (self.exog[:, 0] - place) ** 2)) ** 2


def peak(height=1.2, **options):
    y = height * np.exp(-50 * (X - 0.4) ** 2) + series(0)
    return Peak(
        y, X, start={"level": 0, "height": 0}, tested="height", search={"place": (0.1, 0.9)}, **options
    )


def brute_pvalue(y, size, rng):
    """Test a size by refitting every split of samples drawn from the best fit that has it."""
    steps = X[9:-9, None] <= X
    steps = steps - steps.mean(axis=1, keepdims=True)

    def excess(samples):
        samples = samples - samples.mean(axis=1, keepdims=True)
        sums, lengths = samples @ steps.T, (steps**2).sum(axis=1)
        gains = 2 * size * sums - size**2 * lengths
        best = (sums**2 / lengths).max(axis=1)
        return (best - gains.max(axis=1)) * (len(X) - 2) / ((samples**2).sum(axis=1) - best), gains.argmax(
            axis=1
        )

    seen, place = excess(y[None])
    return (excess(size * steps[place] + rng.normal(size=(20_000, len(X))))[0] >= seen).mean()


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_ends_of_a_size_are_where_a_bootstrap_of_every_split_gives_five_percent(seed):
    ends = jump(1.3, seed).fit().effect_size().loc["xi", ["lower", "upper"]]
    for end in ends:
        assert 0.035 < brute_pvalue(series(1.3, seed), end, np.random.default_rng(0)) < 0.065


@pytest.mark.filterwarnings("ignore::tohm_models.TOHMWarning")  # some samples fail a check by chance
def test_intervals_cover_a_faint_jump_and_tell_the_story_of_the_pvalue():
    found = []
    for seed in range(100):
        res = jump(0.3, seed).fit()
        size, pieces = res.effect_size().loc["xi"], res.theta_set()
        assert (size.lower <= 0 <= size.upper) == (res.pvalues["xi"] >= 0.05)
        assert 0 <= size.corrected / size.estimate <= 1
        low, high = res.local_conf_int().loc["xi"]
        found.append(
            [size.lower <= 0.3 <= size.upper, pieces.eval("lower <= 0.4 <= upper").any(), low <= 0.3 <= high]
        )
    ours, place, usual = np.mean(found, axis=0)
    assert min(ours, place) >= 0.9 > 0.85 > usual


@pytest.mark.parametrize("make", [lambda: jump(3), lambda: jump(30), lambda: spectrum(120), lambda: peak(4)])
def test_a_clear_effect_has_about_the_usual_intervals(make):
    res = make().fit()
    ours, usual = res.conf_int().to_numpy(), res.local_conf_int().to_numpy()
    assert (np.abs(ours - usual) <= 0.08 * np.diff(usual)).all()
    np.testing.assert_allclose(res.effect_size().corrected, res.effect_size().estimate, rtol=0.04)


def test_a_users_likelihood_has_the_intervals_of_the_same_regression():
    model = peak()

    def shape(x, theta):
        return np.exp(-50 * (x - theta) ** 2)

    same = tm.BreakpointOLS(model.endog, np.ones(len(X)), break_var=X, kind=shape, search=(0.1, 0.9)).fit()
    np.testing.assert_allclose(model.fit().effect_size(), same.effect_size(), atol=0.15)


@pytest.mark.filterwarnings("ignore::tohm_models.TOHMWarning")  # some samples fail a check by chance
def test_background_alone_allows_most_of_the_search_and_no_yield():
    fits = [spectrum(0, seed).fit() for seed in range(7)]
    assert np.median([res.theta_set().eval("upper - lower").sum() for res in fits]) > 0.9 * 8
    for res in fits:
        sizes = res.effect_size()
        assert (sizes.lower == 0).tolist() == [res.pvalues["eta"] >= 0.05] * 2
        assert sizes.estimate["yield"] == pytest.approx(res.params["eta"] * res.nobs)


def test_a_yield_of_few_events_has_the_likelihoods_own_skew():
    counts = np.full(40, 3)
    counts[20] = 22
    shapes = {"background": tm.densities.ExpPolynomial(0), "signal": GaussianBump(width=0.25)}
    size = tm.BumpMixture.from_histogram(counts, np.arange(41), **shapes).fit().effect_size().loc["yield"]
    assert size.upper - size.estimate > 1.1 * (size.estimate - size.lower)


def test_the_aliases_of_a_period_are_its_pieces():
    t = np.arange(80.0)
    y = np.sin(t) + np.random.default_rng(0).normal(size=80)

    def wave(x, theta):
        return np.sin(theta * x), np.cos(theta * x)

    pieces = tm.BreakpointOLS(y, np.ones(80), break_var=t, kind=wave, search=(0.5, 5.8)).fit().theta_set()
    np.testing.assert_allclose(pieces.mean(axis=1), [1, 2 * np.pi - 1], atol=0.02)


def test_two_scanned_parameters_each_have_a_set():
    res = spectrum(120, signal=GaussianBump(), search={"theta": (3, 7), "width": (0.15, 0.8)}).fit()
    pieces = res.theta_set()
    for name, truth in {"theta": 5, "width": 0.3}.items():
        low, high = pieces.loc[name]
        assert low < truth < high and high - low < 7 * res.bse[name]


@pytest.mark.parametrize("make", [lambda: jump(1), lambda: jump(2, n_breaks=2), lambda: spectrum(40), peak])
def test_the_numbers_repeat_and_outlive_the_data(make):
    first, res = make().fit(), make().fit()
    res.remove_data()
    for other in (res, pickle.loads(pickle.dumps(res)), pickle.loads(pickle.dumps(make().fit()))):
        pd.testing.assert_frame_equal(other.effect_size(0.1), first.effect_size(0.1), check_exact=True)
        pd.testing.assert_frame_equal(other.theta_set(0.1), first.theta_set(0.1), check_exact=True)


@pytest.mark.parametrize("search", [None, (X[23], X[23])])
def test_the_step_of_a_clear_or_known_regime_is_that_of_statsmodels(search):
    data = pd.DataFrame({"x": X, "y": series(40) + X})
    res = tm.BreakpointOLS.from_formula("y ~ x", data, break_var="x", kind="regime", search=search).fit()
    written = smf.ols("y ~ u * after", data.assign(u=X - X[23], after=1.0 * (X > 0.4))).fit()
    step = res.effect_size().loc["step"]
    np.testing.assert_allclose(step[["lower", "upper"]], written.conf_int().loc["after"], rtol=1e-4)
    assert res.theta_set().lower.tolist() == [X[23]]


def test_dates_come_as_dates():
    days = pd.date_range("2020-01-01", periods=len(X), tz="UTC")
    pieces = tm.BreakpointOLS(pd.Series(series(9), days), kind="regime").fit().theta_set()
    assert pieces.loc["theta"].tolist() == [days[23], days[24]]


def test_an_earlier_releases_fit_keeps_its_intervals_and_says_so():
    res = tm.load(ROOT / "tests" / "stored" / "v2" / "newest" / "fit-hac.pickle")
    assert "earlier release" in " ".join(str(res.summary()).split())
    with pytest.raises(ValueError, match="Fit the model again"):
        res.effect_size()


@pytest.mark.parametrize("columns", [1, 2, 5])
def test_the_crossing_formula_is_near_the_exact_law_at_any_depth(columns):
    rng = np.random.default_rng(0)
    exog = sm.add_constant(rng.normal(size=(150, columns))[:, 1:])
    model = tm.BreakpointOLS(rng.normal(size=150), exog, kind="regime")
    c = stats.chi2.isf([0.03, 1e-4, 1e-12], columns)
    ratios = model.null_tail(c, method="crossing").pvalue / model.null_tail(c, method="limit", rng=0).pvalue
    assert ratios.between(0.85, 1.15).all()
    test = model.tohm_test(method="crossing")
    level = optimize.brentq(lambda c: model.null_tail(c, method="crossing").pvalue.iloc[0] - 0.05, 1, 60)
    assert test.critical_values["5%"] == pytest.approx(level, rel=1e-4)


def test_the_tables_pvalue_is_the_crossing_formulas_and_a_kink_has_none():
    model = jump(0.8)
    assert model.fit().pvalues["xi"] == pytest.approx(model.tohm_test(method="crossing").pvalue)
    with pytest.raises(ValueError, match="method='tube'"):
        tm.BreakpointOLS(series(0), sm.add_constant(X), break_var=X).tohm_test(method="crossing")


@pytest.mark.filterwarnings("ignore::tohm_models.TOHMWarning")
def test_a_robust_fit_has_the_pvalue_of_its_tests_own_peak():
    model = tm.BreakpointOLS(series(4), sm.add_constant(X), break_var=X, kind="jump")
    res = model.fit(cov_type="HAC")
    test = res.tohm_test(method="crossing")
    assert test.theta != res.theta and res.pvalues["xi"] == pytest.approx(test.pvalue)


def test_a_separated_jump_is_significant_and_has_no_size():
    x = np.linspace(0, 1, 200)
    y = (x > 0.5) * (np.random.default_rng(0).random(200) < 0.4)
    with pytest.warns(tm.TOHMWarning, match="separated"):
        res = tm.BreakpointLogit(1.0 * y, np.ones(200), break_var=x, kind="jump").fit()
        assert res.pvalues["xi"] < 1e-6 and res.effect_size()[["lower", "upper"]].isna().all(axis=None)


def test_clusters_that_lie_on_both_sides_leave_a_clear_jump_its_place():
    rng = np.random.default_rng(0)
    x, firm = rng.random(600), np.arange(600) % 40
    y = 1.5 * (x > 0.6) + rng.normal(size=40)[firm] + rng.normal(size=600)
    model = tm.BreakpointOLS(y, np.ones(600), break_var=x, kind="jump")
    low, high = model.fit(cov_type="cluster", cov_kwds={"groups": firm}).conf_int().loc["theta"]
    assert 0.55 < low < 0.6 < high < 0.65


@pytest.mark.parametrize("cov_type", ["nonrobust", "HAC"])
@pytest.mark.parametrize("unit", [1e-45, 7, 1e45])
@pytest.mark.filterwarnings("ignore::tohm_models.TOHMWarning")
def test_units_change_nothing(cov_type, unit):
    plain, scaled = (
        tm.BreakpointOLS(each * series(1), np.ones(len(X)), break_var=X, kind="jump").fit(cov_type=cov_type)
        for each in (1, unit)
    )
    np.testing.assert_allclose(scaled.effect_size() / unit, plain.effect_size(), rtol=1e-3)
    pd.testing.assert_frame_equal(scaled.theta_set(), plain.theta_set())


@pytest.mark.filterwarnings("ignore::tohm_models.TOHMWarning")
def test_units_change_nothing_in_estimating_equations():
    plain, scaled = (
        tm.BreakpointModel(
            sm.GEE(unit * series(1), np.ones(len(X)), np.arange(len(X)) % 20), break_var=X, kind="jump"
        ).fit()
        for unit in (1, 1e6)
    )
    np.testing.assert_allclose(scaled.effect_size() / 1e6, plain.effect_size(), rtol=1e-3)
