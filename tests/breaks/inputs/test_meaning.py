"""What a column means is stated, or guessed and checked; a derived figure is right or refused."""

import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from cases import down, histogram
from scipy import signal
from wrapped_cases import MODELS, cohort

import tohm_models as tm

pytestmark = pytest.mark.filterwarnings("ignore::tohm_models.TOHMWarning")
HAC = {"cov_type": "HAC", "cov_kwds": {"maxlags": 6}}


def series():
    rng = np.random.default_rng(0)
    x, errors = signal.lfilter([1], [1, -0.8], rng.normal(size=(2, 300)))
    return pd.DataFrame(
        {"y": x + errors, "x": x, "q": np.round(rng.normal(60, 8, 300)), "year": np.arange(1700, 2000)}
    )


def threshold(data, **options):
    return tm.BreakpointOLS.from_formula(
        "y ~ x", data, kind="jump", break_var="q", search=(60, 60), **options
    )


def test_a_rounded_threshold_variable_is_not_taken_for_the_time():
    data = series()
    np.testing.assert_allclose(
        threshold(data).fit(**HAC).bse.sort_values(),
        smf.ols("y ~ x + I(q > 60)", data).fit(**HAC).bse.sort_values(),
    )
    assert threshold(data, ar=1).fit().params["ar.L1"] == pytest.approx(0.8, abs=0.1)


def test_a_shuffled_unbalanced_panel_keeps_its_years():
    rng = np.random.default_rng(0)
    year = rng.integers(0, 30, 600)
    model = tm.BreakpointOLS(rng.normal(size=30)[year] + rng.normal(size=600), break_var=year, kind="jump")
    np.testing.assert_allclose(
        model.fit(cov_type="HAC").bse, model.fit(cov_type="HAC", cov_kwds={"time": year}).bse
    )


@pytest.mark.parametrize(
    "convert",
    [np.positive, lambda year: pd.to_datetime(year.astype(str)), lambda year: year.astype(str) + "-01-01"],
    ids=["numbers", "dates", "text"],
)
def test_a_stated_time_orders_shuffled_rows(convert):
    data = series()
    shuffled = (
        data.sample(frac=1, random_state=0)
        .reset_index(drop=True)
        .assign(when=lambda data: convert(data.year))
    )
    res = pickle.loads(pickle.dumps(threshold(shuffled, time="when"))).fit(**HAC)
    np.testing.assert_allclose(res.bse, threshold(data).fit(**HAC).bse)
    assert dict(res._fit.details)["Time ordered by"] == "when"
    assert threshold(shuffled, time="when", ar=1).fit().llf == pytest.approx(threshold(data, ar=1).fit().llf)


def test_a_stated_time_finds_lags_and_serves_every_class():
    data = series().assign(lag=lambda data: 2 * data.y.shift() + 1, flag=lambda data: 1 * (data.y > 0))
    shuffled = data.sample(frac=1, random_state=0).reset_index(drop=True)
    model = tm.BreakpointOLS.from_formula("y ~ lag", shuffled, kind="jump", break_var="x", time="year")
    assert model.tohm_test(method="tube").diagnostics.response_lags == (1,)
    known = {"kind": "jump", "break_var": "q", "search": (60, 60), "time": "year"}
    theirs = smf.logit("flag ~ x + I(1 * (q > 60))", data).fit(disp=False, **HAC)
    for model in (
        tm.BreakpointLogit.from_formula("flag ~ x", shuffled, **known),
        tm.BreakpointModel(smf.logit("flag ~ x", shuffled), **known),
    ):
        np.testing.assert_allclose(model.fit(**HAC).bse, theirs.bse, rtol=1e-5)


def test_ordered_categories_are_cut_between_their_levels():
    rng = np.random.default_rng(0)
    names = ["in situ", "II", "III", "IV"]
    data = pd.DataFrame({"code": rng.integers(0, 4, 200)})
    data["stage"] = pd.Categorical.from_codes(data.code, names, ordered=True)
    data["y"] = (data.code > 1) + rng.normal(size=200)
    res, by_code = (
        tm.BreakpointOLS.from_formula("y ~ 1", data, break_var=name, kind="jump").fit()
        for name in ("stage", "code")
    )
    res = pickle.loads(pickle.dumps(res))
    assert (res.theta, res.tohm_test(rng=0).theta, res.llf) == ("II", "II", by_code.llf)
    np.testing.assert_allclose(res.predict({"stage": names}), by_code.predict({"code": range(4)}))
    assert "II" in str(res.summary())
    assert list(res.plot(return_data=True)[1].index.unique()) == names
    res.tohm_test(rng=0).plot()
    with pytest.raises(ValueError, match="no distances"):
        tm.BreakpointOLS.from_formula("y ~ 1", data, break_var="stage")


def cox_on(break_var):
    return tm.BreakpointModel(MODELS["cox"]("z", cohort()), break_var=break_var, kind="regime")


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (
            lambda: tm.BreakpointOLS.from_formula("y ~ x", series(), break_var="I(2 * y + 1)"),
            "is the response",
        ),
        (lambda: tm.BreakpointOLS.from_formula("np.log(q) ~ x", series(), break_var="q"), "is the response"),
        (lambda: cox_on("I(time // 6)"), "is the response"),
        (
            lambda: tm.BreakpointOLS.from_formula("y ~ x", series(), kind="regime", absorb="q"),
            "break_var is needed",
        ),
        (
            lambda: tm.BreakpointGLM.from_formula("y ~ x", series(), break_var="x", absorb="q"),
            "bias every coefficient",
        ),
        (lambda: down(ar=1), "cov_type='HAC'"),
        (lambda: down(freq_weights=np.ones(35)), "repeat the rows"),
        (lambda: threshold(series()).fit(cov_type="HAC", cov_kwds={"use_correction": "no"}), "is not known"),
    ],
)
def test_refusals_name_the_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


@pytest.mark.parametrize("word", ["cluster", "hac"])
def test_a_panels_hac_takes_the_corrections_of_statsmodels(word):
    data = series()
    options = {"time": np.arange(300) % 6, "maxlags": 1, "use_correction": word}
    theirs = smf.ols("y ~ x + I(1 * (q > 60))", data).fit(cov_type="hac-groupsum", cov_kwds=options)
    np.testing.assert_allclose(threshold(data).fit(cov_type="HAC", cov_kwds=options).bse, theirs.bse)


def deaths(shape, seed=0):
    data = pd.DataFrame({"year": np.arange(1981, 2021), "people": np.linspace(2e7, 3e7, 40)})
    data["deaths"] = np.random.default_rng(seed).poisson(data.people * 1e-3 * np.exp(shape(data.year - 1981)))
    return data


def poisson(formula, data, **options):
    family = sm.families.Poisson()
    return tm.BreakpointGLM.from_formula(
        formula, data, family=family, exposure="people", break_var="year", **options
    ).fit()


@pytest.mark.parametrize("log", ["np.log", "np.log10", "np.log2", "lg"])
def test_a_percent_change_reads_the_logarithm_that_the_formula_takes(log):
    data = deaths(lambda t: 0.03 * np.minimum(t, 20))
    model = tm.BreakpointOLS.from_formula(
        f"{log}(deaths / people) ~ year", data, break_var="year", eval_env={"lg": np.log10}
    )
    np.testing.assert_allclose(model.fit().percent_change().percent[:2], [100 * np.expm1(0.03), 0], atol=0.1)


@pytest.mark.parametrize("kind", ["jump", "regime"])
def test_the_average_change_includes_a_jump(kind):
    res = poisson("deaths ~ year", deaths(lambda t: 0.003 * t - np.log(2) * (t > 19)), kind=kind)
    ends = res.predict({"year": [1981, 2020], "people": [1, 1]})
    assert res.percent_change().percent["average"] == pytest.approx(
        100 * ((ends[1] / ends[0]) ** (1 / 39) - 1)
    )


def test_a_percent_change_beside_a_lag_is_refused():
    noise = signal.lfilter([0.03], [1, -0.7], np.random.default_rng(0).normal(size=40))
    data = (
        deaths(lambda t: 0.03 * np.minimum(t, 20) + noise)
        .assign(last=lambda data: data.deaths.shift())
        .dropna()
    )
    logs = tm.BreakpointOLS.from_formula("np.log(deaths) ~ np.log(last) + year", data, break_var="year").fit()
    for res in (logs, poisson("deaths ~ np.log(last) + year", data)):
        with pytest.raises(ValueError, match="Leave the lag out"):
            res.percent_change()


def test_the_counterfactual_of_a_plateau_carries_the_rise_on():
    data = deaths(lambda t: 0.03 * np.minimum(t, 20))
    res = poisson("deaths ~ 1", data, kind="plateau")
    np.testing.assert_allclose(
        res.predict(counterfactual=True), data.people * 1e-3 * np.exp(0.03 * (data.year - 1981)), rtol=0.02
    )
    np.testing.assert_allclose(res.predict(counterfactual=True)[:15], res.predict()[:15])


@pytest.mark.parametrize("build", [down, histogram])
def test_maxiter_limits_a_fit_and_leaves_no_trace(build):
    model = build()
    with pytest.raises(RuntimeError, match="maxiter=1"):
        model.fit(maxiter=1)
    assert model.fit().llf == build().fit().llf


def test_a_wrapped_fit_keeps_use_t_and_a_far_response_changes_nothing():
    data = cohort(effect=0.6)
    assert (
        tm.BreakpointModel(MODELS["probit"]("x", data).fit(use_t=True, disp=False), break_var="x").fit().use_t
    )
    near, far = (
        tm.BreakpointModel(MODELS["mixed"]("x", data.assign(y=data.y + shift)), break_var="x").fit()
        for shift in (0, 1e9)
    )
    assert far.tvalues["xi"] == pytest.approx(near.tvalues["xi"], rel=1e-3)
    assert far.pvalues["xi"] == pytest.approx(near.pvalues["xi"], rel=1e-3)


def test_help_shows_short_annotations():
    assert max(len(str(each)) for each in inspect.signature(tm.BreakpointOLS).parameters.values()) < 70
