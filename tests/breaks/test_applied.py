"""Subgroups, ranges, variances, known errors, cycles and lines, against statsmodels and brute force."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import signal, special, stats

import tohm_models as tm
from tohm_models import densities

SUBGROUP = {"break_var": "x", "kind": "regime", "switching": ["Intercept", "trt"], "tested": ["trt"]}


def trial(prognosis=1.5, benefit=0.0, n=240, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {"x": rng.permutation(n) / n, "trt": rng.integers(0, 2, n), "age": rng.normal(size=n)}
    )
    linear = (prognosis + benefit * data.trt) * (data.x > 0.5) + 0.4 * data.trt - 0.7
    data["y"] = linear + rng.normal(size=n)
    data["flag"] = 1 * (rng.random(n) < special.expit(linear))
    return data.assign(time=rng.exponential(np.exp(-linear)), died=1 * (rng.random(n) < 0.85))


def cox(formula, data):
    return sm.PHReg.from_formula(f"time ~ {formula}", data, status="died")


MODELS = {
    "ols": (
        lambda data, **options: tm.BreakpointOLS.from_formula("y ~ trt + age", data, **options),
        lambda terms, data: smf.ols(f"y ~ {terms}", data).fit(),
    ),
    "logit": (
        lambda data, **options: tm.BreakpointLogit.from_formula("flag ~ trt + age", data, **options),
        lambda terms, data: smf.logit(f"flag ~ {terms}", data).fit(disp=False),
    ),
    "cox": (
        lambda data, **options: tm.BreakpointModel(cox("trt + age", data), **options),
        lambda terms, data: cox(terms, data).fit(),
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_subgroups_likelihood_ratio_at_each_cut_is_that_of_statsmodels(name):
    ours, theirs = MODELS[name]
    data = trial(benefit=0.5)
    cuts = [0.3, 0.5, 0.7]
    test = ours(data, **SUBGROUP).tohm_test(grid=cuts, cov_type="nonrobust", subtest="lr", method="crossing")
    for cut, ratio in zip(cuts, test.process, strict=True):
        written = data.assign(high=1.0 * (data.x > cut))
        null, full = (theirs(f"trt + age + high{more}", written) for more in ("", " + trt:high"))
        assert ratio == pytest.approx(2 * (full.llf - null.llf), abs=1e-4)
    known = ours(data, search=(0.7, 0.7), **SUBGROUP).fit()
    np.testing.assert_allclose(
        known.params[["xi_Intercept", "xi_trt"]], np.asarray(full.params)[-2:], atol=1e-4
    )
    np.testing.assert_allclose(known.bse[["xi_Intercept", "xi_trt"]], np.asarray(full.bse)[-2:], rtol=1e-3)


@pytest.mark.parametrize("name", MODELS)
def test_a_prognostic_marker_is_no_subgroup_but_a_predictive_one_is(name):
    prognostic = MODELS[name][0](trial(2), **SUBGROUP)
    assert (
        prognostic.tohm_test(grid=np.linspace(0.2, 0.8, 7), method="bootstrap", n_sims=99, rng=0).pvalue
        > 0.05
    )
    res = pickle.loads(pickle.dumps(MODELS[name][0](trial(1, -3), search=(0.4, 0.6), **SUBGROUP).fit()))
    size = res.effect_size()
    assert list(size.index) == ["xi_trt"] and size.lower.item() < -3 < size.upper.item() < 0
    assert res.pvalues["xi_trt"] < 0.001 and "Intercept, regime 2" in str(res.summary())


def test_a_tested_term_must_switch():
    with pytest.raises(ValueError, match="'age', which does not switch"):
        MODELS["ols"][0](trial(), **SUBGROUP | {"tested": ["age"]})


def interrupted(seed=0):
    year = np.arange(1950, 2010)
    mean = (
        0.1 * (year - 1950) - (year > 1973) * (4 + 0.2 * (year - 1973)) + (year > 1988) * 0.5 * (year - 1984)
    )
    return pd.DataFrame({"year": year, "y": mean + np.random.default_rng(seed).normal(size=60) / 2})


def written_out(data, thetas, kind):
    term = "I(np.maximum(year - {0}, 0))" + " + I(1.0 * (year > {0}))" * (kind == "regime")
    return smf.ols("y ~ year + " + " + ".join(map(term.format, thetas)), data).fit()


@pytest.mark.parametrize("kind", ["kink", "regime"])
@pytest.mark.filterwarnings("ignore::tohm_models.TOHMWarning")  # a kink is the wrong shape
def test_several_known_dates_are_ordinary_regression(kind):
    data = interrupted()
    search = [(1973, 1973), (1988, 1988)]
    model = tm.BreakpointOLS.from_formula("y ~ year", data, break_var="year", kind=kind, search=search)
    res, theirs = model.fit(), written_out(data, [1973, 1988], kind)
    sizes = res.effect_size().filter(like="step" if kind == "regime" else "xi", axis=0)
    np.testing.assert_allclose([res.llf, res.aic, res.df_resid], [theirs.llf, theirs.aic, theirs.df_resid])
    rows = theirs.conf_int().filter(like="1.0 *" if kind == "regime" else "maximum", axis=0)
    np.testing.assert_allclose(sizes[["lower", "upper"]], rows, rtol=1e-6)
    assert "breaks were given" in str(res.summary())
    with pytest.raises(ValueError, match="Every break is known"):
        model.tohm_test()


@pytest.mark.parametrize("first", [(1973, 1973), (1968, 1976)])
def test_each_break_is_the_best_in_its_range(first):
    data = interrupted()
    model = tm.BreakpointOLS.from_formula(
        "y ~ year", data, break_var="year", kind="regime", n_breaks=2, search=[first, (1984, 1992)]
    )
    pairs = itertools.product(range(first[0], first[1] + 1), range(1984, 1993))
    res = model.fit()
    assert res.theta == max(pairs, key=lambda thetas: written_out(data, thetas, "regime").llf)
    pieces = res.theta_set()
    assert pieces.loc[["theta_2"]].lower.min() >= 1984 and "theta_1" in pieces.index
    assert model.tohm_test(method="crossing").pvalue < 1e-4 and res.plot() is not None


def test_ranges_may_not_overlap():
    with pytest.raises(ValueError, match="overlap"):
        tm.BreakpointOLS.from_formula(
            "y ~ 1", interrupted(), break_var="year", search=[(1960, 1980), (1975, 1990)]
        )


def test_a_variance_is_a_gamma_regression_of_the_absolute_residuals():
    data = trial(0)
    data["y"] *= np.where(data.x > 0.5, 2, 1)
    res = tm.BreakpointOLS.from_formula(
        "y ~ age", data, break_var="x", kind="variance", search=(0.5, 0.5)
    ).fit()
    sizes = np.abs(smf.ols("y ~ age", data).fit().get_influence().resid_studentized_internal)
    gamma = sm.families.Gamma(sm.families.links.Log())
    spread = sm.GLM(sizes, sm.add_constant(1.0 * (data.x > 0.5)), family=gamma).fit()
    mean = smf.wls("y ~ age", data, weights=spread.mu**-2).fit()
    np.testing.assert_allclose(res.params, [*mean.params, spread.params["x"]], rtol=1e-5)
    np.testing.assert_allclose(res.bse, [*mean.bse, spread.bse["x"]], rtol=1e-5)
    np.testing.assert_allclose(
        res.get_prediction().conf_int(obs=True), mean.get_prediction().conf_int(obs=True), atol=0.03
    )


@pytest.mark.filterwarnings("ignore::tohm_models.TOHMWarning")
def test_two_changes_in_variance_are_counted_under_heavy_tails():
    t = np.arange(600)
    y = np.random.default_rng(0).standard_t(5, 600) * np.where((t > 200) & (t <= 400), 3, 1)
    model = tm.BreakpointOLS(y, np.ones(600), break_var=t, kind="variance")
    res = pickle.loads(pickle.dumps(model.select_breaks(3, alpha=0.01, method="limit", rng=0).results))
    np.testing.assert_allclose(res.theta, [200, 400], atol=15)
    np.testing.assert_allclose(res.effect_size().estimate, np.log([3, 1 / 3]), atol=0.25)
    assert res.plot() is not None
    assert model.power({"xi": 1, "theta": 300}, n_sims=50, method="crossing", rng=0)["power"] > 0.9


def fluxes(area=0.0):
    rng = np.random.default_rng(0)
    x = np.linspace(0, 100, 150)
    sigma = rng.uniform(0.5, 2, 150)
    return pd.DataFrame(
        {"x": x, "sigma": sigma, "y": area * stats.norm.pdf(x, 40, 2) + sigma * rng.normal(size=150)}
    )


def test_known_errors_are_statsmodels_with_a_fixed_scale():
    data = fluxes(30)
    options = {"break_var": "x", "errors": "sigma", "kind": densities.GaussianBump(width=2)}
    res = tm.BreakpointOLS.from_formula("y ~ x", data, search=(40, 40), **options).fit()
    theirs, null = (
        smf.wls(formula, data.assign(line=stats.norm.pdf(data.x, 40, 2)), weights=data.sigma**-2).fit(
            cov_type="fixed scale"
        )
        for formula in ("y ~ x + line", "y ~ x")
    )
    np.testing.assert_allclose(res.conf_int(), theirs.conf_int())
    assert res.llf == pytest.approx(stats.norm.logpdf(theirs.resid, scale=data.sigma).sum())
    model = tm.BreakpointOLS.from_formula("y ~ x", data, **options)
    assert model.tohm_test(grid=[40, 60]).statistic ** 2 == pytest.approx(null.ssr - theirs.ssr)
    size = pickle.loads(pickle.dumps(model.fit())).effect_size().loc["xi"]
    assert size.lower < 30 < size.upper


@pytest.mark.parametrize(("factor", "word"), [(0.7, "small"), (1.5, "large")])
def test_wrong_errors_are_named_and_weights_mend_them(factor, word):
    data = fluxes().eval("sigma = sigma * @factor")
    with pytest.warns(tm.TOHMWarning, match=f"errors are too {word}"):
        tm.BreakpointOLS.from_formula("y ~ x", data, break_var="x", errors="sigma").tohm_test()
    tm.BreakpointOLS.from_formula("y ~ x", data, break_var="x", weights=data.sigma**-2).tohm_test()
    with pytest.raises(ValueError, match="zero or negative"):
        tm.BreakpointOLS.from_formula("y ~ x", data, break_var="x", errors=0 * data.sigma)


@pytest.mark.parametrize(
    "shape",
    [
        densities.BreitWigner(width=2),
        densities.GaussianBump(rel_width=0.05),
        densities.Voigt(width=1, natural_width=1),
    ],
)
def test_a_lines_coefficient_is_its_area(shape):
    x = np.linspace(1, 2000, 20_000)
    model = tm.BreakpointOLS(np.sin(x), np.ones(len(x)), break_var=x, kind=shape, search=(500, 500))
    column = model._problem.inputs.kind.columns(np.ones((len(x), 1)), x, 500.0)
    assert column.sum() * (x[1] - x[0]) == pytest.approx(1, abs=2e-3)


def test_a_cycle_is_the_periodograms_peak():
    rng = np.random.default_rng(0)
    t = np.sort(rng.uniform(0, 100, 120))
    y = 0.8 * np.cos(2 * np.pi * 0.23 * t) + rng.normal(size=120)
    model = tm.BreakpointOLS(y, np.ones(120), break_var=t, kind="cycle", search=(0.01, 0.5))
    res = model.fit()
    frequencies = np.linspace(0.01, 0.5, 5000)
    assert res.theta == pytest.approx(
        frequencies[signal.lombscargle(t, y - y.mean(), 2 * np.pi * frequencies).argmax()], abs=3e-4
    )
    assert list(res.params.index[1:]) == ["xi_sin", "xi_cos", "theta"]
    with pytest.raises(ValueError, match="needs search"):
        tm.BreakpointOLS(y, np.ones(120), break_var=t, kind="cycle")


def test_a_cycles_coefficients_are_the_same_on_julian_dates():
    rng = np.random.default_rng(0)
    t = np.append(0, rng.uniform(0, 100, 100))
    y = np.cos(2 * np.pi * 0.23 * t) + rng.normal(size=101)
    near, far = (
        tm.BreakpointOLS(y, np.ones(101), break_var=t + start, kind="cycle", search=(0.1, 0.3)).fit()
        for start in (0, 2_460_000)
    )
    np.testing.assert_allclose([far.params, far.bse], [near.params, near.bse], rtol=1e-3)


def test_a_variance_beside_absorbed_effects_is_that_beside_their_dummies():
    data = trial(0).assign(ward=np.arange(240) % 8)
    absorbed, written = (
        tm.BreakpointOLS.from_formula(formula, data, break_var="x", kind="variance", absorb=absorb).fit()
        for formula, absorb in (("y ~ age", "ward"), ("y ~ age + C(ward)", None))
    )
    pd.testing.assert_frame_equal(
        absorbed.get_prediction().summary_frame(), written.get_prediction().summary_frame()
    )
