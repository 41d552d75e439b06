"""Fits of break models, against statsmodels and brute force."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from cases import broken, check_likelihood, cycle, down, ols, small_samples, table

import tohm_models as tm

F = sm.families


def transition(x, theta):
    return 1 / (1 + np.exp(theta - x))


MODELS = {
    "logit": down,
    "ols": lambda: broken(weights="w"),
    "gamma": lambda: broken("cost ~ x", F.Gamma(F.links.Log())),
    "transition": lambda: broken("count ~ x", F.Poisson(), kind=transition, exposure="w"),
}


@small_samples
@pytest.mark.parametrize("name", MODELS)
def test_likelihood_and_derivatives(name):
    check_likelihood(MODELS[name]())


def test_the_kink_is_the_global_optimum():
    frame = table(60, effect=0)
    res = tm.BreakpointOLS.from_formula("y ~ x", frame, break_var="x", search=(1, 9)).fit()
    designs = (
        np.column_stack([np.ones(60), frame.x, np.maximum(frame.x - theta, 0)])
        for theta in np.linspace(1, 9, 4000)
    )
    assert res.ssr <= min(np.linalg.lstsq(design, frame.y, rcond=None)[1][0] for design in designs) + 1e-10


@pytest.mark.filterwarnings("ignore:The break itself swamps")
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1", "HC3", "HAC", "cluster"])
def test_a_regime_given_its_break_is_least_squares(cov_type):
    frame = table()
    options = {
        "cov_type": cov_type,
        "cov_kwds": {"HAC": {"maxlags": 2}, "cluster": {"groups": frame.firm}}.get(cov_type),
    }
    res = broken("y ~ z", kind="regime", weights="w").fit(**options)
    frame["late"] = 1.0 * (frame.x > res.theta)
    plain = smf.wls("y ~ z + late + late:z", frame, weights=frame.w).fit(**options)
    assert list(res.params.index) == ["Intercept", "z", "xi_Intercept", "xi_z", "theta"] and np.isnan(
        res.bse["theta"]
    )
    np.testing.assert_allclose(res.local_pvalues[:4], plain.pvalues, rtol=1e-7)
    for name in ("params", "bse"):
        np.testing.assert_allclose(getattr(res, name)[:4], getattr(plain, name), rtol=1e-7)
    assert (res.llf, res.rsquared, res.rsquared_adj) == pytest.approx(
        (plain.llf, plain.rsquared, plain.rsquared_adj)
    )
    np.testing.assert_allclose(res.resid, plain.resid, atol=1e-10)
    np.testing.assert_allclose(
        res.regimes().loc[(2, "z"), ["lower", "upper"]], plain.t_test("z + late:z").conf_int()[0]
    )
    np.testing.assert_allclose(
        res.get_prediction(frame[:9]).summary_frame(), plain.get_prediction(frame[:9]).summary_frame()
    )


def test_a_cycle_of_unknown_frequency():
    t = np.arange(200.0)
    y = 0.7 * np.sin(0.9 * t + 1) + np.random.default_rng(0).normal(size=200)
    model = tm.BreakpointOLS(y, break_var=t, kind=cycle, search=(0, np.pi))
    res = model.fit()
    assert abs(res.theta - 0.9) < 3 * res.bse["theta"] < 0.01
    assert model.tohm_test().law == tm.laws.F(2, 197, scale=2)


@pytest.mark.parametrize("seed", range(6))
def test_a_plateau_on_a_few_doses(seed):
    x = np.repeat(np.arange(5.0), 40)
    res = ols(frame={"x": x, "y": 2 * np.minimum(x, 1) + np.random.default_rng(seed).normal(size=200)}).fit()
    assert res.theta >= 1 and res.params["x"] == pytest.approx(2, abs=0.8)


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


@small_samples
@pytest.mark.parametrize(
    ("response", "family"),
    [
        ("cost", F.Gamma(F.links.Log())),
        ("cost", F.InverseGaussian(F.links.Log())),
        ("count", F.Tweedie(var_power=1.4)),
        ("count", F.Poisson()),
        ("event", F.Binomial()),
        ("y", F.Gaussian()),
    ],
)
def test_llnull_is_the_likelihood_of_the_regression_without_a_break(response, family):
    frame = table(effect=2)
    res = broken(f"{response} ~ z", family, frame, kind="jump").fit()
    null = smf.glm(f"{response} ~ z", frame, family=family).fit(tol=1e-12)
    assert res.llnull == pytest.approx(null.llf, rel=1e-7)
    np.testing.assert_allclose(res.null_params, null.params, rtol=1e-5)
