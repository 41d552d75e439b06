"""Breaks in QuantReg, RLM and GEE, against statsmodels and R's quantreg (reference/make.R)."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import tohm_models as tm
from tohm_models._breaks.fit.maximum import deviance_drops
from tohm_models._breaks.scan.adapted import envelope
from tohm_models._breaks.scan.parts import efficient_scores
from tohm_models._checks import Unsupported
from tohm_models._numerics.check_loss import minimize_check_loss

pytestmark = pytest.mark.filterwarnings("ignore::tohm_models.TOHMWarning")
REFERENCE = Path(__file__).parent / "reference"


def make_data(n=240):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.uniform(0, 1, n), "g": rng.permutation(n) // 4, "t": rng.uniform(1, 2, n)})
    shared = rng.normal(0, 0.5, n)[data.g]
    data["y"] = data.x + 2 * (data.x > 0.6) + shared + 0.5 * rng.standard_t(3, n)
    data["k"] = rng.poisson(data.t * np.exp(1 + (data.x > 0.6) + shared))
    return data.assign(step=1.0 * (data.x > 0.6), hinge=np.maximum(data.x - 0.6, 0))


DATA = make_data()


def gee(structure, terms, data=DATA):
    options = {"family": sm.families.Poisson(), "exposure": data.t.to_numpy()}
    return smf.gee(f"k ~ {terms}", "g", data, cov_struct=structure, **options).fit()


FITS = {
    "quantile": lambda terms, data=DATA: smf.quantreg(f"y ~ {terms}", data).fit(q=0.7),
    "huber": lambda terms, data=DATA: smf.rlm(f"y ~ {terms}", data).fit(),
    "biweight": lambda terms: smf.rlm(f"y ~ {terms}", DATA, M=sm.robust.norms.TukeyBiweight(4)).fit(cov="H2"),
    "independence": lambda terms: gee(sm.cov_struct.Independence(), terms),
    "exchangeable": lambda terms, data=DATA: gee(sm.cov_struct.Exchangeable(), terms, data),
    "autoregressive": lambda terms: gee(sm.cov_struct.Autoregressive(grid=True), terms),
    "stationary": lambda terms: smf.gee(
        f"y ~ {terms}", "g", DATA, cov_struct=sm.cov_struct.Stationary(1, grid=True)
    ).fit(),
    "unstructured": lambda terms: smf.gee(
        f"y ~ {terms}",
        "g",
        DATA,
        time=DATA.groupby("g").cumcount().to_numpy(),
        cov_struct=sm.cov_struct.Unstructured(),
    ).fit(),
}
MAIN = ["quantile", "huber", "exchangeable"]


def wrap(name, **options):
    return tm.BreakpointModel(FITS[name]("x"), **{"break_var": "x", "kind": "jump"} | options)


@pytest.mark.parametrize("name", FITS)
@pytest.mark.parametrize(("kind", "column"), [("jump", "step"), ("kink", "hinge")])
def test_known_break_is_statsmodels(name, kind, column):
    res = wrap(name, kind=kind, search=(0.6, 0.6)).fit()
    theirs = FITS[name](f"x + {column}")
    assert_allclose(res.params, theirs.params, rtol=1e-5)
    assert_allclose(res.bse, theirs.bse, rtol=1e-5)
    assert_allclose(res.wrapped_results.params, theirs.params, rtol=1e-5)
    assert np.isnan([res.llf, res.llnull, res.aic, res.bic]).all()


def test_quantiles_are_those_of_r():
    trial = pd.read_csv(REFERENCE / "trial.csv")
    r = pd.read_csv(REFERENCE / "expected.csv").groupby("name")["value"].apply(np.array)
    fit = smf.quantreg("y ~ age", trial).fit(q=0.7)
    res = tm.BreakpointModel(fit, break_var="age", search=(0.1, 0.1)).fit()
    assert_allclose(res.params, r["rq params"], atol=1e-4)
    assert_allclose(
        minimize_check_loss(fit.model.exog.T[None], fit.model.endog, 0.7)[1][0], r["rq signs"], atol=1e-4
    )


@pytest.mark.parametrize("name", ["independence", "exchangeable", "autoregressive"])
def test_score_is_that_of_gee(name):
    null, full = FITS[name]("x"), FITS[name]("x + step").model
    expected = full.compare_score_test(null)["statistic"]
    found = wrap(name, search=(0.6, 0.6)).tohm_test(method="limit").statistic
    assert_allclose(found**2, expected, rtol=1e-4)


def test_sign_scores_allow_for_the_densities():
    problem = wrap("quantile", kind="regime")._problem
    null = problem.null()
    scores = efficient_scores(problem, np.array([0.3, 0.5]))
    columns = np.vstack(list(scores.term.columns([0, 1])))
    weighted = null.basis / null.spreads
    left = columns - columns @ weighted.T @ np.linalg.solve(weighted @ null.basis.T, null.basis)
    left = np.vstack(
        [np.linalg.solve(np.linalg.cholesky(part @ part.T), part) for part in (left[:2], left[2:])]
    )
    assert_allclose(scores.correlation(np.arange(2)), left @ left.T, atol=1e-8)
    assert_allclose(scores.observed.ravel(), left @ null.pulls(null.linear)[0] / np.sqrt(0.21), atol=1e-6)


@pytest.mark.parametrize("name", MAIN)
@pytest.mark.parametrize("kind", ["jump", "regime"])
def test_many_splits_have_the_top_of_exact_fits(name, kind, monkeypatch):
    problem = tm.BreakpointModel(FITS[name]("x", make_data(600)), break_var="x", kind=kind)._problem
    found = deviance_drops(problem, problem.search.observed) / problem.null().dispersion
    monkeypatch.setattr(envelope, "_ALL_FITTED", np.inf)
    exact = deviance_drops(problem, problem.search.observed) / problem.null().dispersion
    assert (found <= exact + 1e-4).all()
    near = exact > exact.max() - 15
    assert_allclose(found[near], exact[near], atol=0.1)
    assert found.argmax() == exact.argmax()


@pytest.mark.parametrize("name", ["quantile", "huber"])
def test_an_outlier_hides_no_break(name):
    data = DATA.assign(y=DATA.y.mask(DATA.index == 5, 1e4))
    options = {"break_var": "x", "kind": "jump"}
    assert (
        tm.BreakpointOLS.from_formula("y ~ x", data, **options).tohm_test(method="limit", rng=0).pvalue > 0.05
    )
    res = tm.BreakpointModel(FITS[name]("x", data), **options).fit()
    assert res.tohm_test(method="limit", rng=0).pvalue < 0.001
    assert abs(res.theta - 0.6) < 0.02


@pytest.mark.parametrize("name", MAIN)
@pytest.mark.parametrize("kind", ["kink", "regime"])
def test_results_are_shown_and_saved(name, kind):
    res = wrap(name, kind=kind).fit(cov_type="cluster", cov_kwds={"groups": "g"})
    again = pickle.loads(pickle.dumps(res))
    assert str(again.summary()) == str(res.summary())
    assert again.tohm_test(method="limit", rng=0).pvalue == res.tohm_test(method="limit", rng=0).pvalue
    assert np.isfinite(res.effect_size()).all(axis=None)
    assert_allclose(res.predict(), res.wrapped_results.fittedvalues)
    res.remove_data()
    res.summary()


def test_warnings():
    with pytest.warns(tm.TOHMWarning, match="exactly on the fitted quantile"):
        tm.BreakpointModel(smf.quantreg("np.minimum(k, 5) ~ x", DATA), break_var="x").tohm_test(method="tube")
    with pytest.warns(tm.TOHMWarning, match="do not record"):
        tm.BreakpointModel(smf.quantreg("y ~ x", DATA).fit(kernel="gau"), break_var="x")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: wrap("quantile").tohm_test(subtest="lr"), "no likelihood"),
        (lambda: wrap("huber").tohm_test(subtest="wald"), "no likelihood"),
        (lambda: wrap("huber").loglike(np.ones(4)), "no likelihood"),
        (lambda: wrap("huber", n_breaks=2), "no likelihood"),
        (lambda: wrap("huber").select_breaks(), "no likelihood"),
        (lambda: tm.compare_nonnested(wrap("huber").fit(), smf.ols("y ~ t", DATA).fit()), "no likelihood"),
        (lambda: wrap("exchangeable").fit(cov_type="nonrobust"), "must be clustered"),
        (lambda: wrap("exchangeable").tohm_test(cov_kwds={"groups": DATA.index // 4}), "whole groups"),
        (lambda: wrap("exchangeable").power({"xi": 1, "theta": 0.5}), "say nothing of the response"),
        (lambda: tm.BreakpointModel(smf.gee("y ~ x", "g", DATA, weights=DATA.t), break_var="x"), "weights"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(Unsupported, match=message):
        call()
