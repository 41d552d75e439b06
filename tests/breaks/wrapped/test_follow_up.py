"""A Cox model's break in its own time, against R's coxph on survSplit rows (reference/make.R)."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import tohm_models as tm
from tohm_models._breaks.fit.maximum import deviance_drops, fit_at
from tohm_models._checks import Unsupported

pytestmark = pytest.mark.filterwarnings("ignore::tohm_models.TOHMWarning")
REFERENCE = Path(__file__).parent / "reference"
TRIAL = pd.read_csv(REFERENCE / "trial.csv")
R = pd.read_csv(REFERENCE / "expected.csv").groupby("name")["value"].apply(np.array)


def in_time(ties="efron", **options):
    cox = sm.PHReg.from_formula(
        "time ~ trt + age", TRIAL, status="died", entry="entry", strata="site", ties=ties
    )
    return tm.BreakpointModel(cox, **{"break_var": "time", "kind": "regime", "switching": ["trt"]} | options)


def waning(n, xi, seed=0):
    """The hazard ratio is exp(-xi) up to time 0.5, and then 1. The trial ends at 1.2."""
    rng = np.random.default_rng(seed)
    trt = rng.integers(0, 2, n)
    early = rng.exponential(np.exp(xi * trt))
    time = np.where(early < 0.5, early, 0.5 + rng.exponential(size=n))
    data = pd.DataFrame({"time": np.minimum(time, 1.2), "died": 1 * (time < 1.2), "trt": trt})
    return sm.PHReg.from_formula("time ~ trt", data, status="died")


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("switching", [["trt"], ["trt", "age"]])
def test_known_break_is_coxph_of_split_rows(ties, switching):
    model = in_time(ties, switching=switching, search=(5, 5))
    res = model.fit()
    key = f"{ties} {len(switching)}"
    for name in ("params", "bse", "llf"):
        assert_allclose(getattr(res, name), R[f"{key} {name}"], rtol=1e-5)
    for subtest in ("score", "lr"):
        assert_allclose(
            model.tohm_test(subtest=subtest, method="limit").statistic, R[f"{key} {subtest}"], 1e-5
        )
    assert_allclose(res.wrapped_results.params, res.params, atol=1e-5)
    assert_allclose(model.loglike(res.params), res.llf)
    assert_allclose(np.linalg.inv(-model.hessian(res.params)), res.cov_params(), rtol=1e-5)


def test_search_finds_the_best_of_all_split_fits():
    model = tm.BreakpointModel(waning(700, 1.0), break_var="time", kind="regime")
    problem = model._problem
    places = problem.search.observed
    exact = [
        problem.regression.estimate.deviance - fit_at(problem, t).estimate.deviance for t in places[:, None]
    ]
    found = deviance_drops(problem, places)
    assert (found <= np.add(exact, 1e-6)).all()
    assert_allclose(found, exact, atol=0.1)
    assert model.fit().theta == places[np.argmax(exact)]


def test_trimming_counts_events():
    cox = waning(400, 0.0)
    search = tm.BreakpointModel(cox, break_var="time", kind="regime")._problem.search
    deaths = cox.endog[cox.status == 1]
    assert_allclose([(deaths <= search.low).mean(), (deaths > search.high).mean()], 0.15, atol=0.005)


def test_power_is_that_of_a_change_in_time():
    model = tm.BreakpointModel(waning(400, 0.0), break_var="time", kind="regime", search=(0.5, 0.5))
    xi = 1.96 * model.fit().bse["xi"]
    found = model.power({"xi": xi}, n_sims=200, rng=0, method="limit")
    assert abs(found["power"] - 0.5) < 3 * found["mc_se"]


def test_results_are_shown_and_saved():
    res = in_time().fit()
    again = pickle.loads(pickle.dumps(res))
    assert str(again.summary()) == str(res.summary())
    assert again.tohm_test(method="limit", rng=0).pvalue == res.tohm_test(method="limit", rng=0).pvalue
    ratios = res.predict({"trt": [1, 1], "age": [0, 0], "time": [0.1, 24]})
    assert_allclose(ratios, res.regimes()["coef"])
    assert np.isfinite(res.effect_size()).all(axis=None)
    res.remove_data()
    res.summary()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: in_time(kind="jump", switching=None), "is the response"),
        (lambda: in_time(break_var="np.log(time)"), "is the response"),
        (lambda: in_time(n_breaks=2), "one break"),
        (lambda: in_time().select_breaks(), "one break"),
        (lambda: in_time().fit(cov_type="HC0"), "no robust covariance"),
        (lambda: in_time().tohm_test(subtest="wald"), "collapses"),
        (lambda: in_time().fit().predict(pred_type="surv"), "two periods"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(Unsupported, match=message):
        call()
