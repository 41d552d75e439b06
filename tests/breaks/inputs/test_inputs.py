"""Kinds, searches and grids that could give a wrong number without a sign of it."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from cases import bump, ideal, nile, ols, small_samples, table

import tohm_models as tm
from tohm_models import densities as d
from tohm_models._data.ties import merge_ties

FRAME = table()


@pytest.mark.parametrize(
    "call",
    [
        lambda: ols(kind=lambda x, theta: FRAME.z.to_numpy() * np.tanh(x - theta)),
        lambda: ols(kind=lambda x, theta: np.tanh((x - theta) / x.std())),
        lambda: bump(
            ideal(99, 1, 35), background=d.Custom(lambda y, k: -k * (y - y.mean()), {"k": 1})
        ).tohm_test(),
    ],
)
def test_functions_must_be_elementwise(call):
    with pytest.raises(ValueError, match="each value by itself"):
        call()


def test_switching_takes_names_not_positions():
    with pytest.raises(ValueError, match="switching names 1"):
        ols(kind="regime", switching=[1])


def test_a_jump_between_grid_points_is_reported_at_an_observed_value():
    assert nile().tohm_test(grid=[1890.5, 1898.7], rng=0).theta == 1898


@pytest.mark.parametrize("periods", [False, True])
def test_a_year_in_search_runs_to_its_end(periods):
    index = pd.date_range("2000", periods=150, freq="MS")
    frame = pd.DataFrame({"y": FRAME.z.to_numpy()}, index.to_period() if periods else index)
    test = tm.BreakpointOLS.from_formula("y ~ 1", frame, kind="regime", search=("2002", "2005")).tohm_test(
        rng=0
    )
    assert test.process.index.tolist() == frame.loc["2002":"2005"].index.tolist()


AWKWARD = {
    "ten values": lambda x: np.floor(x),
    "70% zeros": lambda x: np.maximum(x - 7, 0),
    "90% zeros": lambda x: np.maximum(x - 9, 0),
    "wild outlier": lambda x: x.where(x < x.max(), 1e3),
}


@small_samples
@pytest.mark.formula
@pytest.mark.parametrize("name", ["ols", "logit"])
@pytest.mark.parametrize("kind", ["kink", "jump", "regime"])
@pytest.mark.parametrize("awkward", AWKWARD)
@pytest.mark.parametrize("to_the_ends", [False, True])
def test_awkward_x_gets_a_right_answer(name, kind, awkward, to_the_ends):
    frame = table(200, effect=0).assign(x=lambda frame: AWKWARD[awkward](frame.x))
    cls, response = (tm.BreakpointOLS, "y") if name == "ols" else (tm.BreakpointLogit, "event")
    search = (frame.x.min(), frame.x.max()) if to_the_ends else None
    model = cls.from_formula(
        f"{response} ~ {'z' if kind == 'regime' else 'x'}", frame, break_var="x", kind=kind, search=search
    )
    test, res = model.tohm_test(n_sims=300, rng=0), model.fit()
    assert test.pvalues["pvalue"].between(0, 1).all() and test.diagnostics.n_unconverged == 0
    columns = {"kink": np.maximum(frame.x - test.theta, 0), "jump": 1.0 * (frame.x > test.theta)}
    design = np.column_stack(
        [model.exog, columns.get(kind, model.exog * (frame.x > test.theta).to_numpy()[:, None])]
    )
    fits = [
        sm.GLM(model.endog, exog, None if name == "ols" else sm.families.Binomial()).fit(tol=1e-11)
        for exog in (model.exog, design)
    ]
    squared = test.statistic if kind == "regime" else test.statistic**2
    assert squared == pytest.approx((fits[0].deviance - fits[1].deviance) / fits[1].scale, rel=1e-4)
    assert res.llf >= fits[1].llf - 1e-5


def along(index, kind="regime", **options):
    y = np.random.default_rng(0).normal(size=len(index)) + 3 * (np.arange(len(index)) > 0.4 * len(index))
    return tm.BreakpointOLS(pd.Series(y, index), kind=kind, break_var="index", **options)


def searched(model):
    return model.tohm_test(method="upcrossings", n_sims=50, rng=0).process.index.tolist()


@small_samples
@pytest.mark.parametrize(
    ("index", "search"),
    [
        (pd.period_range("2000Q1", periods=60, freq="Q-MAR"), ("2002Q1", "2008Q4")),
        (pd.period_range("2000Q1", periods=60, freq="Q-MAR"), ("2002", "2008")),
        (pd.date_range("2004", periods=200, freq="5D"), ("March 2004", "December 2005")),
        (
            pd.date_range("2004", periods=200, freq="20min", tz="Asia/Tokyo"),
            ("2004-01-01 09", "2004-01-02 17"),
        ),
        (pd.date_range("2000", periods=60, freq="MS"), ("2002", "2002")),
    ],
)
def test_text_in_search_is_a_pandas_slice(index, search):
    assert searched(along(index, search=search)) == index.to_series().loc[slice(*search)].tolist()


@small_samples
def test_each_end_by_itself():
    index = pd.RangeIndex(1, 101)
    assert searched(along(index, search=(30, None))) == list(range(30, 86))
    assert searched(along(index, search=(None, 60), trim=0.2)) == list(range(20, 61))
    assert searched(along(index, search=(None, None))) == list(range(15, 86))
    uneven = pickle.loads(pickle.dumps(along(index, trim=(0.1, 0.55))))
    assert searched(uneven) == list(range(10, 46))


@pytest.mark.parametrize("kind", ["jump", "kink", lambda x, theta: np.tanh((x - theta) / 5)])
@pytest.mark.parametrize(
    ("index", "known", "outside"),
    [
        (pd.RangeIndex(80), 31, 99),
        (pd.date_range("2000-01-01", periods=80), "2000-02-01", "2001-01-01"),
        (pd.period_range("2000-01", periods=80, freq="M"), "2002-08", "1990-01"),
    ],
)
@pytest.mark.filterwarnings("ignore:The residuals imply")
def test_a_known_break_is_an_ordinary_regression(kind, index, known, outside):
    model = along(index, kind, search=(known, known))
    x = np.arange(80.0)
    column = kind(x, 31) if callable(kind) else {"jump": 1.0 * (x > 31), "kink": np.maximum(x - 31, 0)}[kind]
    ours = model.fit()
    theirs = sm.OLS(model.endog, sm.add_constant(column)).fit()
    np.testing.assert_allclose([ours.params, ours.bse], [theirs.params, theirs.bse])
    if isinstance(known, str) or not callable(kind):
        with pytest.raises(ValueError, match="no data on one side"):
            along(index, kind, search=(outside, outside))


@pytest.mark.parametrize(("first", "unit"), [("1659", "s"), ("1700", "ns")])
def test_dates_beyond_the_range_of_nanoseconds(first, unit):
    dates = pd.date_range(first, periods=309, freq="YS", unit=unit)
    res = along(dates, trim=0).fit()
    assert res.theta == dates[along(pd.RangeIndex(309), trim=0).fit().theta]
    assert res.model._problem.inputs.axis.to_labels(np.zeros(1))[0] == dates[0]
    np.testing.assert_allclose(res.predict(pd.DataFrame({"const": 1}, dates)), res.fittedvalues)


@small_samples
@pytest.mark.parametrize("unit", [1, 1e-12, 1e12])
def test_rounding_error_does_not_split_a_value(unit):
    rng = np.random.default_rng(5)
    change = np.diff(np.round(6 + np.cumsum(rng.normal(0, 0.1, 301)), 1))
    y = rng.normal(size=300) + 2 * (change > 0.15)
    exact = change.round(1) * unit
    rough, clean = (
        tm.BreakpointOLS(y, break_var=x, kind="jump", search=(-0.1 * unit, 0.1 * unit))
        for x in (change * unit, exact)
    )
    np.testing.assert_allclose(rough.tohm_test(rng=0).process, clean.tohm_test(rng=0).process)
    res = clean.fit()
    np.testing.assert_allclose(res.predict(np.ones(300), break_var=change * unit), res.fittedvalues)


@pytest.mark.parametrize(
    "x",
    [
        1.7e9 + 1e-6 * np.arange(99),
        1.7e9 + np.add.outer(86400 * np.arange(30), [0, 1e-5]).ravel(),
        np.add.outer(1e12 * np.arange(30), [0, 1]).ravel(),
        np.geomspace(1e-12, 1, 99),
        np.append(np.linspace(0, 1, 99), 1e12),
    ],
)
def test_precise_values_stay_apart(x):
    np.testing.assert_array_equal(merge_ties(x), x)


@small_samples
def test_time_as_text_is_never_alphabetical():
    dates = pd.Series(pd.date_range("2000", periods=150, freq="MS")).sample(frac=1, random_state=0).array
    text = dates.strftime("%m/%d/%Y")
    model = ols()

    def errors(time):
        return model.fit(cov_type="HAC", cov_kwds={"time": time, "maxlags": 5}).bse

    for wrong in (text, pd.Categorical(text), np.argsort(dates).astype(str)):
        with pytest.raises(ValueError, match="time holds text"):
            errors(wrong)
    for right in (
        pd.to_datetime(text, format="%m/%d/%Y"),
        pd.Categorical(text, text[np.argsort(dates)], ordered=True),
        pd.Categorical(dates, dates),
        dates.strftime("%Y-%m"),
    ):
        np.testing.assert_allclose(errors(right), errors(dates))


@small_samples
def test_clusters_that_are_near_twins():
    towns = pd.Series([f"town{j % 75}" for j in range(150)])
    typed = towns.mask(towns.index == 0, "Town0 ")
    with pytest.warns(tm.TOHMWarning, match="differ only in case"):
        ols().tohm_test(cov_type="cluster", cov_kwds={"groups": typed})
    cleaned = typed.str.normalize("NFKC").str.casefold().str.split().str.join("")
    assert cleaned.tolist() == towns.tolist()


@pytest.mark.filterwarnings("ignore:The residuals imply")
def test_logit_weights_and_least_squares_offset():
    frame = FRAME.assign(late=1.0 * (FRAME.x > 5))
    design = sm.add_constant(frame[["z", "late"]])
    options = {"break_var": "x", "kind": "jump", "search": (5, 5)}
    ours = tm.BreakpointLogit.from_formula("event ~ z", frame, weights="w", **options).fit()
    theirs = sm.GLM(frame.event, design, sm.families.Binomial(), var_weights=frame.w).fit(tol=1e-12)
    np.testing.assert_allclose([ours.params, ours.bse], [theirs.params, theirs.bse], rtol=1e-5)
    ours = tm.BreakpointOLS.from_formula("y ~ z", frame, offset="w", **options).fit()
    theirs = sm.OLS(frame.y - frame.w, design).fit()
    np.testing.assert_allclose([ours.params, ours.bse], [theirs.params, theirs.bse])
    np.testing.assert_allclose(ours.predict(frame), theirs.fittedvalues + frame.w)


@small_samples
@pytest.mark.parametrize("options", [{}, {"cov_type": "HC1"}, {"method": "bootstrap", "n_sims": 200}])
def test_an_offset_is_subtracted_from_the_response(options):
    frame = table(effect=0)
    ours = ols(frame=frame.assign(y=frame.y + frame.w), offset="w").tohm_test(rng=0, **options)
    assert ours.log_pvalue == pytest.approx(ols(frame=frame).tohm_test(rng=0, **options).log_pvalue)


def test_switching_takes_a_boolean_s_plain_name():
    flags = FRAME.z > 0
    fits = [
        ols("y ~ x + flag", FRAME.assign(flag=flag), kind="regime", switching=["flag"])._maximum.params
        for flag in (flags, flags.astype(float))
    ]
    np.testing.assert_allclose(*fits)
