"""What a wrapped fit offers: several breaks, regimes, changes and predictions."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from wrapped_cases import MODELS, cohort, fit_in_statsmodels

import tohm_models as tm

DATA = cohort(effect=0.6)
pytestmark = pytest.mark.filterwarnings("ignore")


def wrap(name, data=DATA, terms="x + z", **options):
    return tm.BreakpointModel(MODELS[name](terms, data), **{"break_var": "x", "kind": "jump"} | options)


@pytest.mark.parametrize("name", ["cox", "probit"])
def test_two_jumps_are_the_best_pair_of_statsmodels(name):
    data = DATA.assign(x=DATA.x.round())
    res = wrap(name, data, "z", n_breaks=2).fit()
    places = np.arange(1, 9)
    pairs = [
        (a, b)
        for a, b in itertools.combinations(places, 2)
        if min(np.histogram(data.x, [-1, a + 0.5, b + 0.5, 11])[0]) >= 30
    ]
    fits = {
        pair: fit_in_statsmodels(
            MODELS[name]("z + a + b", data.assign(a=1 * (data.x > pair[0]), b=1 * (data.x > pair[1])))
        )
        for pair in pairs
    }
    best = max(fits, key=lambda pair: fits[pair].llf)
    assert res.theta == best
    assert res.llf == pytest.approx(fits[best].llf)
    np.testing.assert_allclose(res.bse[["xi_1", "xi_2"]], np.asarray(fits[best].bse)[-2:], rtol=1e-4)
    assert res.wrapped_results.llf == pytest.approx(res.llf)
    assert len(res.plot(return_data=True)[1].alternative.round(9).unique()) == 3


def test_a_cox_model_counts_a_rise_and_its_fall():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.integers(0, 30, 400), "z": rng.normal(size=400), "status": 1})
    data["time"] = rng.exponential(np.exp(-1.2 * data.x.between(10, 19) - 0.3 * data.z))
    choice = wrap("cox", data, "z").select_breaks(3, alpha=0.01, rng=0)
    assert choice.results.theta == (9, 19)
    assert isinstance(choice.results._results, tm.BreakpointModelResults)
    np.testing.assert_allclose(choice.results.regimes().coef, [0, 1.2, 0], atol=0.3)


@pytest.mark.parametrize("name", ["cox", "nb2"])
def test_regimes_and_percent_changes_are_contrasts_of_statsmodels(name):
    res = wrap(name, kind="kink", search=(6, 6)).fit()
    sides = DATA.assign(before=np.minimum(DATA.x, 6), after=np.maximum(DATA.x - 6, 0))
    theirs = fit_in_statsmodels(MODELS[name]("before + after + z", sides))
    at = [list(theirs.model.exog_names).index(side) for side in ("before", "after")]
    slopes, errors = np.asarray(theirs.params)[at], np.asarray(theirs.bse)[at]
    np.testing.assert_allclose(res.regimes()[["coef", "std err"]].T, [slopes, errors], atol=2e-4)
    np.testing.assert_allclose(res.percent_change().percent[:2], 100 * np.expm1(slopes), atol=0.02)


@pytest.mark.parametrize("name", ["probit", "nb1", "zip", "beta"])
def test_predictions_and_their_errors_are_those_of_statsmodels(name):
    res = wrap(name, search=(6, 6)).fit()
    ours = res.get_prediction().summary_frame()
    theirs = res.wrapped_results.get_prediction().summary_frame()
    np.testing.assert_allclose(ours[["mean", "mean_se"]], theirs.iloc[:, :2], rtol=3e-3)


def test_marginal_effects_are_those_of_statsmodels():
    res = wrap("probit", search=(6, 6)).fit()
    theirs = res.wrapped_results.get_margeff()
    np.testing.assert_allclose(res.get_margeff().margeff[:2], theirs.margeff[:2], rtol=1e-4)
    np.testing.assert_allclose(res.get_margeff().margeff_se[:2], theirs.margeff_se[:2], rtol=1e-3)


@pytest.mark.parametrize("name", MODELS)
def test_new_rows_are_matched_by_label_and_need_no_data(name):
    res = wrap(name, search=(5.5, 6.5)).fit()
    expected = res.wrapped_results.predict()
    expected = np.asarray(getattr(expected, "predicted_values", expected))
    new = DATA.sort_values("z")[:20]
    options = {"offset": DATA["shift"]} if res.model._problem.inputs.offset.any() else {}
    res.remove_data()
    found = pickle.loads(pickle.dumps(res)).predict(new, **options)
    np.testing.assert_allclose(found, expected[new.index], atol=2e-3)


def test_times_and_strata_are_matched_by_label():
    res = wrap("cox_efron").fit()
    new = DATA.sort_values("z")
    found = res.predict(new, pred_type="surv", endog=DATA.time, strata=DATA.arm, offset=DATA["shift"])
    np.testing.assert_allclose(found, res.predict(pred_type="surv")[new.index])


def test_an_inflation_that_the_data_do_not_hold_is_asked_for():
    inflation = pd.DataFrame({"const": 1.0, "z": DATA.z**2})  # not the data's own z
    model = sm.ZeroInflatedPoisson.from_formula("zeros ~ x", DATA, exog_infl=inflation)
    res = tm.BreakpointModel(model, break_var="x").fit()
    with pytest.raises(ValueError, match="exog_infl="):
        res.predict(DATA)
    np.testing.assert_allclose(res.predict(DATA[::-1], exog_infl=inflation), res.predict()[::-1])


@pytest.mark.parametrize("name", ["cox", "ordered_probit", "zip", "beta_precision"])
def test_a_far_origin_changes_nothing(name):
    origin = 1e5 if name == "ordered_probit" else 1.7e9  # beyond that, OrderedModel sees a constant
    moved = DATA.assign(x=origin + 10 * DATA.x, z=DATA.z + origin / 100)
    near, far = (wrap(name, data, kind="kink").fit() for data in (DATA, moved))
    assert far.tvalues["xi"] == pytest.approx(near.tvalues["xi"], rel=1e-3)
    assert far.tohm_test(method="tube").pvalue == pytest.approx(
        near.tohm_test(method="tube").pvalue, rel=1e-3
    )


@pytest.mark.parametrize("name", ["cox_efron", "nb2", "ordered", "mixed"])
def test_one_seed_suits_any_order_of_the_rows(name):
    first, second = (
        wrap(name, data).simulate_null(3, grid=4, rng=0)
        for data in (DATA, DATA.sample(frac=1, random_state=0))
    )
    np.testing.assert_allclose(first, second, atol=1e-4)


def test_the_rows_that_a_mixed_model_dropped_are_counted_or_not_claimed():
    holes = DATA.assign(y=DATA.y.mask(DATA.index % 10 == 9))
    mixed = sm.MixedLM.from_formula("y ~ x", holes, groups="site", missing="drop")
    assert dict(tm.BreakpointModel(mixed, break_var="x").fit()._fit.details)["Rows dropped"] == "20"
    del holes
    locals()  # before Python 3.13, this forgets a deleted name
    assert dict(tm.BreakpointModel(mixed, break_var="x").fit()._fit.details)["Rows dropped"] == "not known"


@pytest.mark.parametrize("name", ["cox_efron", "mixed"])
def test_labels_that_look_alike_warn(name):
    labels = np.array(["Acme", "ACME ", "Birch"])[DATA.arm]
    with pytest.warns(tm.TOHMWarning, match="differ only in"):
        wrap(name, DATA.assign(arm=labels, site=labels)).fit()


def test_survival_takes_one_time_and_the_name_of_the_strata():
    res = wrap("cox_efron").fit()
    new = DATA[:6]
    expected = res.predict(new, pred_type="surv", endog=np.full(6, 10.0), strata=new.arm)
    np.testing.assert_allclose(res.predict(new, pred_type="surv", endog=10, strata="arm"), expected)
    with pytest.raises(ValueError, match="did not see"):
        res.predict(new, pred_type="surv", endog=10, strata=7)
    ratios = res.wrapped_results.predict(pred_type="hr").predicted_values[:6]
    res.remove_data()
    np.testing.assert_allclose(res.predict(new, pred_type="hr", offset="shift"), ratios, rtol=1e-4)
