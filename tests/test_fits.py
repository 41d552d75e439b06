import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from cases import bump, cycle, down, histogram, ideal, nile, rivals, small_samples, table
from scipy import integrate, optimize, stats
from statsmodels.base.model import LikelihoodModel
from statsmodels.iolib.summary2 import summary_col
from statsmodels.tools.numdiff import approx_fprime

import tohm_models as tm
from tohm_models import densities as d

F = sm.families


def broken(formula="y ~ x + z", family=None, **options):
    options = {"break_var": "x"} | options
    if family is None:
        return tm.BreakpointOLS.from_formula(formula, table(), **options)
    return tm.BreakpointGLM.from_formula(formula, table(), family=family, **options)


def transition(x, theta):
    return 1 / (1 + np.exp(theta - x))


MODELS = {
    "bump": lambda: bump(tm.datasets.make_bump(rng=0)),
    "two parameters": lambda: bump(
        tm.datasets.make_bump(n_signal=300, rng=0),
        signal=d.BreitWigner(),
        search={"theta": (3, 4), "width": (0.2, 2)},
    ),
    "histogram": lambda: histogram(background=d.ExpPolynomial(2)),
    "non-nested": lambda: rivals(
        np.append(ideal(900, 1, 100), tm.datasets.make_dark_matter(n_events=900, rng=0))
    ),
    "logit": down,
    "ols": lambda: broken(weights="w"),
    "gamma": lambda: broken("cost ~ x", F.Gamma(F.links.Log())),
    "transition": lambda: broken("count ~ x", F.Poisson(), kind=transition, exposure="w"),
}


@pytest.mark.parametrize("name", MODELS)
def test_likelihood_and_derivatives(name):
    model = MODELS[name]()
    res = model.fit()
    assert isinstance(model, LikelihoodModel)
    assert model.loglikeobs(res.params).sum() == pytest.approx(res.llf) and res.llf > res.llnull
    assert res.aic == pytest.approx(2 * len(res.params) - 2 * res.llf)
    scale = res.bse.to_numpy()
    point = res.params.to_numpy() + 0.03 * scale
    numerical = approx_fprime(
        np.zeros(len(point)), lambda step: model.loglike(point + step * scale), 1e-5, centered=True
    )
    np.testing.assert_allclose(model.score(point) * scale, numerical, rtol=1e-4, atol=1e-4)
    numerical = approx_fprime(
        np.zeros(len(point)), lambda step: model.score(point + step * scale) * scale, 1e-4, centered=True
    )
    np.testing.assert_allclose(model.hessian(point) * np.outer(scale, scale), numerical, rtol=1e-3, atol=1e-3)
    better = optimize.minimize(
        lambda step: -model.loglike(res.params + step * scale),
        np.zeros(len(point)),
        method="Nelder-Mead",
        options={"maxfev": 60, "initial_simplex": 0.01 * np.eye(len(point) + 1)[:, 1:]},
    )
    assert -better.fun < res.llf + 1e-6
    assert list(res.conf_int().index) == list(res.params.index)
    assert res.t_test(f"{res.params.index[0]} = 0").tvalue.item() == pytest.approx(res.tvalues.iloc[0])


def test_mixture_errors_and_density():
    model = MODELS["bump"]()
    res = model.fit()
    assert list(res.params.index) == ["phi", "eta", "theta"]
    np.testing.assert_allclose(res.cov_params(), np.linalg.inv(-model.hessian(res.params)), rtol=1e-8)
    assert 2 * (res.llf - res.llnull) >= model.tohm_test(grid=2000).statistic
    grid = np.geomspace(1, 35, 5001)
    assert integrate.simpson(res.pdf(grid), x=grid) == pytest.approx(1)
    assert res.pdf(40) == 0 and res.predict(pd.DataFrame({"energy": [2.0]})).item() == res.pdf(2.0)
    assert histogram().fit().fittedvalues.sum() == pytest.approx(2000)


def test_eta_on_its_boundary():
    events = ideal(2000, 1.4, 35)
    res = bump(events[(events < 3) | (events > 4)], search=(3.4, 3.6)).fit()
    assert res.params["eta"] == 0 and res.bse.isna().tolist() == [False, True, True]
    assert np.isfinite(res.t_test("phi = 1").pvalue) and "boundary" in str(res.summary())


def test_the_kink_is_the_global_optimum():
    frame = table(60, effect=0)
    res = tm.BreakpointOLS.from_formula("y ~ x", frame, break_var="x", search=(1, 9)).fit()
    designs = (
        np.column_stack([np.ones(60), frame.x, np.maximum(frame.x - theta, 0)])
        for theta in np.linspace(1, 9, 4000)
    )
    assert res.ssr <= min(np.linalg.lstsq(design, frame.y, rcond=None)[1][0] for design in designs) + 1e-10


def test_the_kinks_interval_is_the_profiles():
    res, data = down().fit(), tm.datasets.load_down()
    for end in res.break_interval():
        design = np.column_stack([np.ones(30), data.age, np.maximum(data.age - end, 0)])
        fit = sm.GLM(np.column_stack([data.cases, data.births - data.cases]), design, F.Binomial()).fit()
        assert 2 * (res.llf - fit.llf) == pytest.approx(stats.chi2.isf(0.05, 1), abs=0.03)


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
    for name in ("params", "bse", "pvalues"):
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


def test_glm_prediction_uses_the_link_and_the_exposure():
    frame = table()
    res = broken("count ~ z", F.Poisson(), kind="jump", exposure="w").fit()
    frame["late"] = 1.0 * (frame.x > res.theta)
    plain = smf.glm("count ~ z + late", frame, family=F.Poisson(), exposure=frame.w).fit()
    np.testing.assert_allclose(
        res.get_prediction(frame).summary_frame(),
        plain.get_prediction(frame, exposure=frame.w).summary_frame(),
        rtol=1e-6,
    )
    assert (res.llf, res.deviance) == pytest.approx((plain.llf, plain.deviance))
    with pytest.raises(ValueError, match="exposure"):
        res.predict(frame[["x", "z"]])
    np.testing.assert_allclose(res.predict(frame[["x", "z"]], exposure=1) * frame.w, res.fittedvalues)


@pytest.mark.formula
def test_prediction_keeps_the_index_and_marks_incomplete_rows():
    res = broken("y ~ np.log(x) + center(z) + C(w)").fit()
    new = table()[:4].set_axis(list("abca"))
    new.loc["b", "z"] = np.nan
    expected = res.fittedvalues[:4].to_numpy() * [1, np.nan, 1, 1]
    pd.testing.assert_series_equal(res.predict(new.drop(columns="y")), pd.Series(expected, new.index))


def test_prediction_from_arrays_and_from_the_index():
    frame = table()
    res = tm.BreakpointOLS(
        frame.y.to_numpy(), sm.add_constant(frame.x.to_numpy()), break_var=frame.x.to_numpy()
    ).fit()
    assert list(res.params.index) == ["const", "x1", "xi", "theta"]
    assert res.predict([1, frame.x[3]]).item() == pytest.approx(res.fittedvalues[3])
    np.testing.assert_allclose(nile().fit().predict(pd.DataFrame(index=[1898, 1899])), [1097.75, 849.97222])


def test_a_cycle_of_unknown_frequency():
    t = np.arange(200.0)
    y = 0.7 * np.sin(0.9 * t + 1) + np.random.default_rng(0).normal(size=200)
    model = tm.BreakpointOLS(y, break_var=t, kind=cycle, search=(0, np.pi))
    res = model.fit()
    assert abs(res.theta - 0.9) < 3 * res.bse["theta"] < 0.01
    assert model.tohm_test().law == tm.laws.F(2, 197, scale=2)


@small_samples
def test_results_pass_their_covariance_to_the_test():
    model = broken()
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}
    assert (
        model.fit(**options).tohm_test().log_pvalue
        == model.tohm_test(**options).log_pvalue
        != model.tohm_test().log_pvalue
    )


def test_summary_col_beside_ols():
    text = str(
        summary_col(
            [smf.ols("y ~ x + z", table()).fit(), broken().fit(), broken(kind="jump").fit()], stars=True
        )
    )
    assert f"{broken().fit().params['xi']:.4f}***" in text and "R-squared" in text
    assert broken().fit().summary2().tables[1].loc["xi", "Coef."] == broken().fit().params["xi"]
