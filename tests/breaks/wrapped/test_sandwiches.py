"""Robust covariances and Wald sub-tests of wrapped models."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from cases import ROOT, agree
from wrapped_cases import MODELS, cohort, fit_in_statsmodels

import tohm_models as tm

DATA = cohort(effect=0.6)
BY_SITE = {"cov_type": "cluster", "cov_kwds": {"groups": "site"}}
pytestmark = pytest.mark.filterwarnings("ignore")


def wrap(name, data=DATA, **options):
    return tm.BreakpointModel(MODELS[name]("x + z", data), **{"break_var": "x", "kind": "jump"} | options)


@pytest.mark.parametrize("name", ["cox", "cox_efron"])
def test_clustered_cox_against_r(name):
    folder = ROOT / "tests" / "reference"
    data = pd.read_csv(folder / "wrapped.csv").assign(site=DATA.site)
    r = pd.read_csv(folder / "clustered_r.csv").query("model == @name").set_index("theta")
    res = wrap(name, data, search=(6, 6)).fit(**BY_SITE)
    np.testing.assert_allclose(res.bse, r.loc[6, ["se_x", "se_z", "se_xi"]].astype(float), rtol=1e-5)
    for subtest, expected in {"wald": r.xi / r.se_xi, "score": r.score}.items():
        test = wrap(name, data).tohm_test(grid=r.index, method="tube", subtest=subtest, **BY_SITE)
        np.testing.assert_allclose(test.process, expected, atol=1e-4)


@pytest.mark.parametrize("name", ["logit", "probit", "nb2", "zip", "ordered", "beta_precision"])
@pytest.mark.parametrize(
    "covariance",
    [
        {"cov_type": "HC0"},
        {"cov_type": "cluster", "cov_kwds": {"groups": DATA.site.to_numpy()}},
        {"cov_type": "HAC", "cov_kwds": {"maxlags": 3}},
    ],
    ids=["HC0", "cluster", "HAC"],
)
def test_the_covariance_of_a_wrapped_fit_is_kept_and_is_that_of_statsmodels(name, covariance):
    options = {"method": "bfgs", "maxiter": 500, "gtol": 1e-8, "disp": False, **covariance}
    null = MODELS[name]("x + z", DATA).fit(**options)
    theirs = MODELS[name]("x + z + xi", DATA.assign(xi=1.0 * (DATA.x > 6))).fit(**options)
    model = pickle.loads(pickle.dumps(tm.BreakpointModel(null, break_var="x", kind="jump", search=(6, 6))))
    res = model.fit()
    assert res.cov_type == covariance["cov_type"]
    np.testing.assert_allclose(res.bse, theirs.bse[res.bse.index], rtol=3e-3)
    assert model.tohm_test(subtest="wald", method="tube").statistic == pytest.approx(
        res.tvalues["xi"], rel=1e-3
    )
    assert model.fit(cov_type="nonrobust").cov_type == "nonrobust"


def test_a_cox_fit_keeps_its_own_clusters_whatever_was_fitted_later():
    model = MODELS["cox"]("x + z", DATA)
    plain = model.fit()
    clustered = model.fit(groups=DATA.site)
    model.fit(groups=DATA.arm)
    if not hasattr(clustered, "groups"):  # older statsmodels has lost them by now
        with pytest.raises(ValueError, match="Fit it once more"):
            tm.BreakpointModel(clustered, break_var="x")
        clustered = model.fit(groups=DATA.site)
    fits = [tm.BreakpointModel(given, break_var="x").fit() for given in (plain, clustered)]
    assert [res.cov_type for res in fits] == ["nonrobust", "cluster"]
    pd.testing.assert_series_equal(fits[1].bse, wrap("cox", kind="kink").fit(**BY_SITE).bse)


def test_a_mixed_models_clusters_are_those_of_generalised_least_squares():
    res = wrap("mixed", search=(6, 6)).fit(**BY_SITE)
    same = DATA.site.to_numpy()[:, None] == DATA.site.to_numpy()
    sigma = res.params["Scale"] * np.eye(len(DATA)) + res.params.iloc[-2] * same
    design = np.column_stack([np.ones(len(DATA)), DATA.x, DATA.z, DATA.x > 6])
    precision = np.linalg.inv(sigma)
    scores = (
        pd.DataFrame(design * (precision @ (DATA.y - design @ res.params[:4]))[:, None])
        .groupby(DATA.site)
        .sum()
    )
    pulls = scores.to_numpy() @ np.linalg.inv(design.T @ precision @ design)
    correction = 25 / 24 * 199 / 194
    np.testing.assert_allclose(res.bse[:4], np.sqrt(correction * (pulls**2).sum(axis=0)), rtol=1e-5)
    with pytest.raises(ValueError, match="whole groups"):
        res.model.fit(cov_type="cluster", cov_kwds={"groups": "arm"})


@pytest.mark.parametrize("name", ["cox_efron", "nb2", "zip", "ordered", "beta", "mixed"])
def test_the_wald_subtest_is_the_z_of_statsmodels(name):
    theirs = fit_in_statsmodels(MODELS[name]("x + z + xi", DATA.assign(xi=1.0 * (DATA.x > 4))))
    z = np.asarray(theirs.tvalues)[list(theirs.model.exog_names).index("xi")]
    test = wrap(name).tohm_test(grid=[4, 6], subtest="wald", method="tube")
    assert test.process.iloc[0] == pytest.approx(z, abs=5e-3)


@pytest.mark.parametrize("name", ["logit", "poisson"])
@pytest.mark.parametrize("covariance", [{}, {"cov_type": "HC3"}, BY_SITE], ids=["plain", "HC3", "cluster"])
def test_both_classes_give_the_same_numbers(name, covariance):
    family, response = {
        "logit": (sm.families.Binomial(), "flag"),
        "poisson": (sm.families.Poisson(), "count"),
    }[name]
    built_in = tm.BreakpointGLM.from_formula(
        f"{response} ~ x + z", DATA, family=family, offset="shift", break_var="x", n_breaks=2
    )
    ours, expected = (model.fit(**covariance) for model in (wrap(name, kind="kink", n_breaks=2), built_in))
    for answer in (
        lambda res: res.conf_int(),
        lambda res: res.regimes(),
        lambda res: res.get_prediction().summary_frame(),
        lambda res: res.get_margeff().summary_frame(),
        lambda res: res.tohm_test(method="bootstrap", n_sims=20, subtest="score", rng=0).pvalues,
    ):
        pd.testing.assert_frame_equal(answer(ours), answer(expected), rtol=1e-5)


@pytest.mark.parametrize("subtest", ["score", "wald"])
def test_with_many_clusters_the_bootstrap_agrees_with_the_limit(subtest):
    model = wrap("cox", cohort(1200).assign(site=lambda data: data.index // 2))
    options = {"grid": 8, "subtest": subtest, "rng": 0, **BY_SITE}
    limit, wild = (
        model.null_tail(2.2, method=method, **options).iloc[0] for method in ("limit", "bootstrap")
    )
    assert agree(limit, wild)
