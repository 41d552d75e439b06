"""What a break model's results offer, against statsmodels with the break's column written out."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from cases import ROOT, broken, ols, table
from numpy.testing import assert_allclose

import tohm_models as tm

pytestmark = pytest.mark.filterwarnings("ignore::tohm_models.TOHMWarning")
KNOWN = {"search": (6, 6)}
COMMON = "params bse tvalues pvalues fittedvalues resid_pearson llf aic df_model df_resid scale"
SQUARES = (
    "resid wresid ssr ess centered_tss uncentered_tss mse_model mse_resid mse_total rsquared rsquared_adj"
)
GLM = "mu null null_deviance deviance pearson_chi2 resid_response resid_deviance resid_anscombe"


def written_out(theta=6):
    frame = table()
    return frame.assign(kink=np.maximum(frame.x - theta, 0), jump=1.0 * (frame.x > theta), b=frame.firm % 2)


def assert_same(ours, theirs, names):
    for name in names.split():
        assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-5, atol=1e-7, err_msg=name)
    assert_allclose(ours.conf_int(0.1), theirs.conf_int(0.1), rtol=1e-5)


@pytest.mark.parametrize("kind", ["kink", "jump"])
def test_a_known_break_is_ordinary_least_squares(kind):
    res = broken(kind=kind, weights="w", **KNOWN).fit()
    theirs = smf.wls(f"y ~ x + z + {kind}", written_out(), weights=table().w).fit()
    assert_same(res, theirs, f"{COMMON} {SQUARES}")
    assert res.break_interval() == (6, 6)
    assert res.pvalues.equals(res.local_pvalues)
    second = theirs.t_test("x + kink" if kind == "kink" else "Intercept + jump")
    assert_allclose(res.regimes().iloc[1, 2:], second.conf_int()[0])
    assert "was given" in str(res.summary())


@pytest.mark.parametrize("family", ["poisson", "gamma", "binomial"])
def test_a_known_break_is_an_ordinary_glm(family):
    frame = written_out()
    make, response, ours, theirs = {
        "poisson": (sm.families.Poisson, "count", {"exposure": "w"}, {"exposure": frame.w}),
        "gamma": (
            lambda: sm.families.Gamma(sm.families.links.Log()),
            "cost",
            {"weights": "w"},
            {"var_weights": frame.w},
        ),
        "binomial": (sm.families.Binomial, "hits + I(tries - hits)", {}, {}),
    }[family]
    res = broken(f"{response} ~ x + z", make(), **ours, **KNOWN).fit()
    expected = smf.glm(f"{response} ~ x + z + kink", frame, family=make(), **theirs).fit(tol=1e-13)
    assert_same(res, expected, f"{COMMON} {GLM}")
    trials = frame.tries if family == "binomial" else 1
    assert_allclose(res.resid_working, expected.resid_working / trials**2, rtol=1e-5, atol=1e-6)


def test_the_docs_list_exactly_what_is_absent():
    listed = set(re.findall(r"`(\w+)`", (ROOT / "docs" / "results.md").read_text().partition("## Absent")[2]))
    absent = {"t_test_pairwise"}
    poisson = sm.families.Poisson()
    for ours, theirs in [
        (broken().fit(), smf.ols("y ~ x", table()).fit()),
        (broken("count ~ x", poisson).fit(), smf.glm("count ~ x", table(), family=poisson).fit()),
    ]:
        absent |= {name for name in dir(theirs) if name[0] != "_" and not hasattr(ours, name)}
    assert absent == listed
    with pytest.raises(NotImplementedError):
        ours.t_test_pairwise("x")


def test_covariances_that_the_user_gives():
    res = broken(kind="jump").fit()
    theirs = smf.ols("y ~ x + z + jump", written_out(res.theta)).fit()
    shuffled = 2 * res.cov_params().iloc[::-1, ::-1]
    for test in ("t_test", "f_test"):
        expected = getattr(theirs, test)("x = 0, z = 0.3", cov_p=2 * theirs.cov_params()).pvalue
        for cov_p in (shuffled, 2 * res.cov_params().to_numpy()):
            assert_allclose(getattr(res, test)("x = 0, z = 0.3", cov_p=cov_p).pvalue, expected)
    assert np.isnan(res.t_test("theta = 5", cov_p=shuffled).pvalue)
    assert_allclose(res.cov_params(scale=4).iloc[:4, :4], theirs.cov_params(scale=4))
    assert_allclose(res.cov_params(column=["x", "z"]), theirs.cov_params().iloc[1:3, 1:3])
    assert res.cov_params(column=1) == pytest.approx(theirs.bse["x"] ** 2)
    with pytest.raises(ValueError, match="scale has no part"):
        broken().fit(cov_type="HC1").cov_params(scale=2)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1"])
def test_wald_tests_of_terms(cov_type):
    res = broken("y ~ x + C(w)", kind="jump").fit(cov_type=cov_type)
    theirs = smf.ols("y ~ x + C(w) + jump", written_out(res.theta)).fit(cov_type=cov_type)
    found = res.wald_test_terms().table
    expected = theirs.wald_test_terms(scalar=True).table.rename({"jump": "xi"}).astype(float)
    assert expected.loc["xi", "pvalue"] < res.pvalues["xi"]
    expected.loc["xi", "pvalue"] = res.pvalues["xi"]
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, check_like=True)
    assert res.wald_test_terms(skip_single=True).table.index.tolist() == ["C(w)"]


@pytest.mark.parametrize("kind", ["kink", "jump", "regime"])
def test_noise_is_seldom_starred(kind):
    fits = [ols(frame=table(60, seed, effect=0), kind=kind).fit() for seed in range(40)]
    starred = sum((res.pvalues.filter(like="xi") < 0.05).any() for res in fits)
    assert starred <= 6  # of Binomial(40, 0.05), 7 or more has probability 0.003
    assert sum((res.local_pvalues.filter(like="xi") < 0.05).any() for res in fits) > starred


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"at": "mean"},
        {"at": "median"},
        {"method": "eyex"},
        {"method": "eydx", "dummy": True},
        {"count": True},
    ],
)
def test_marginal_effects_are_those_of_statsmodels(options):
    frame = written_out()
    res = tm.BreakpointLogit.from_formula(
        "event ~ z + w + b", frame, break_var="x", kind="jump", **KNOWN
    ).fit()
    theirs = smf.logit("event ~ z + w + b + jump", frame).fit(disp=0)
    if "at" in options:  # the step follows x there
        side = float(frame.x.agg(options["at"]) > 6)
        expected = theirs.get_margeff(**options, atexog={4: side})
    else:
        expected = theirs.get_margeff(**options)
    found = res.get_margeff(**options)
    rows = slice(2) if "count" in options else slice(3)  # statsmodels takes a dummy for a count
    assert_allclose(found.margeff[rows], expected.margeff[rows], rtol=1e-5)
    if "method" not in options and "count" not in options:
        assert_allclose(found.summary_frame()[:3], expected.summary_frame()[:3], rtol=1e-4)
    step = theirs.get_margeff(dummy=True).summary_frame().loc["jump"]
    assert_allclose(res.get_margeff().summary_frame().loc["x > theta"], step, rtol=1e-4)


@pytest.mark.parametrize("kind", ["kink", "regime", lambda x, theta: np.tanh(x - theta)])
def test_marginal_effects_are_derivatives_of_predictions(kind):
    frame = table()
    res = broken("count ~ x + z", sm.families.Poisson(), kind=kind, exposure="w").fit()
    effects = pickle.loads(pickle.dumps(res.get_margeff()))
    for name in ("x", "z"):
        lower = res.predict(frame.assign(**{name: frame[name] - 1e-7}))
        assert effects.margeff[name] == pytest.approx((res.predict(frame) - lower).mean() / 1e-7, rel=1e-4)
    assert "dy/dx" in str(effects.summary())


def daily():
    rng = np.random.default_rng(0)
    t = np.arange(1000.0) + 50
    frame = pd.DataFrame({"t": t, "month": t // 30 % 12, "law": 1 * (t > 400), "z": rng.normal(size=1000)})
    frame["warmth"] = 10 * np.sin(t / 58.1) + rng.normal(size=1000)
    return frame.assign(y=0.002 * t - 0.005 * np.maximum(t - 700, 0) + frame.z / 9 + rng.normal(0, 0.3, 1000))


def as_formula_and_as_arrays(extra):
    model = tm.BreakpointOLS.from_formula(f"y ~ t + {extra}", daily(), break_var="t")
    return model.fit(), tm.BreakpointOLS(model.endog, model.exog, break_var=daily().t.to_numpy()).fit()


@pytest.mark.parametrize(
    "extra", ["C(month)", "warmth", "law", "I(t > 400)", "np.sin(t / 58.1) + np.cos(t / 1.1)"]
)
def test_slopes_and_intercepts_beside_seasons(extra):
    res, plain = as_formula_and_as_arrays(extra)
    a, b, xi, theta = res.params[["Intercept", "t", "xi", "theta"]]
    assert_allclose(res.regimes().coef, [b, b + xi])
    assert_allclose(plain.regimes(), res.regimes())
    lines = res.regimes(intercepts=True)
    assert_allclose(lines.coef, [b, a, b + xi, a - xi * theta])
    # A free step beside the hinge is the same fit to first order.
    beyond = 1.0 * (daily().t > theta)
    free = sm.OLS(res.model.endog, np.column_stack([res.model.exog, beyond * daily().t, beyond])).fit()
    contrast = np.isin(np.arange(len(free.params)), (0, len(free.params) - 1))
    assert lines.loc[(2, "intercept"), "std err"] == pytest.approx(
        free.t_test(1.0 * contrast).sd.item(), rel=1e-3
    )


@pytest.mark.parametrize(
    "extra", ["I(t**2)", "np.log(t)", "t:z + z", "t:law + law", "np.maximum(t - 200, 0)"]
)
def test_a_curve_or_a_product_leaves_no_single_slope(extra):
    for res in as_formula_and_as_arrays(extra):
        with pytest.raises(ValueError, match="no single slope"):
            res.regimes()


@pytest.mark.parametrize(("kind", "theta"), [("jump", 11), ("kink", 7.5)])
def test_a_perfect_fit(kind, theta):
    x = np.arange(20.0)
    y = 3 + x + 4 * ((x > theta) if kind == "jump" else np.maximum(x - theta, 0))
    res = tm.BreakpointOLS(y, sm.add_constant(x), break_var=x, kind=kind).fit()
    assert res.theta == pytest.approx(theta)
    assert res.pvalues["xi"] < 1e-12
    assert max(map(len, str(res.summary()).splitlines())) < 100


def test_a_response_whose_mean_is_zero_keeps_its_constant():
    x = np.arange(20.0)
    y = np.round(np.maximum(x - 9, 0) + np.random.default_rng(0).normal(0, 3, 20))
    y[0] -= y.sum()
    res = tm.BreakpointOLS(y, sm.add_constant(x), break_var=x).fit()
    assert res.rsquared_adj == pytest.approx(1 - res.ssr / 16 / y.var(ddof=1))


def test_disp_and_maxiter(capsys):
    model = broken()
    assert model.fit(disp=0, maxiter=100).params.equals(model.fit().params)
    assert capsys.readouterr().out == ""
    res = model.fit(disp=True)
    assert f"{res.llf:.6f}" in capsys.readouterr().out
    with pytest.raises(ValueError, match="maxiter"):
        model.fit(maxiter=0)
    with pytest.raises(TypeError, match="disp"):
        model.fit(disp="no")
