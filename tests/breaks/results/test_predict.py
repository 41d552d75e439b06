"""Predictions for new rows."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from cases import broken, nile, ols, table

import tohm_models as tm

FRAME = table()
F = sm.families


@pytest.mark.parametrize(
    ("option", "values"),
    [("offset", np.log(FRAME.w)), ("exposure", FRAME.w / 1000), ("break_var", np.log(FRAME.x))],
)
@pytest.mark.parametrize("formula", [True, False])
@pytest.mark.filterwarnings("ignore:The residuals imply")
def test_a_transformed_column_is_not_looked_up_by_its_old_name(option, values, formula):
    options = {"break_var": FRAME.x, "family": sm.families.Poisson(), option: values}
    if formula:
        res, new = tm.BreakpointGLM.from_formula("count ~ x", FRAME, **options).fit(), FRAME
    else:
        new = sm.add_constant(FRAME[["x", "w"]])
        res = tm.BreakpointGLM(FRAME["count"], new, **options).fit()
    with pytest.raises(ValueError, match=f"pass {option}="):
        res.predict(new)
    np.testing.assert_allclose(res.predict(new, **{option: values}), res.fittedvalues)


def test_the_row_numbers_of_a_new_frame_are_not_times():
    res = ols("y ~ z", kind="regime", break_var=None).fit()
    np.testing.assert_allclose(res.predict(FRAME), res.fittedvalues)
    assert res.predict(FRAME.iloc[140]).item() == pytest.approx(res.fittedvalues[140])
    for fit, new in ((res, {"z": 0.0}), (nile().fit(), pd.DataFrame(index=range(2)))):
        with pytest.raises(ValueError, match="pass break_var="):
            fit.predict(new)


@pytest.mark.parametrize("first", [0, 1871])
def test_row_numbers_are_not_times_after_dropping_or_sorting(first):
    frame = FRAME.set_axis(FRAME.index + first)
    res = ols("y ~ z", frame, kind="regime", break_var=None).fit()
    new = pd.DataFrame({"z": [np.nan, 2, 1]})
    for rows in (new.dropna(), new.sort_values("z"), new[2:]):
        with pytest.raises(ValueError, match="pass break_var="):
            res.predict(rows)
    later = new.set_axis(new.index + first + 150)
    np.testing.assert_allclose(res.predict(later), res.predict(new, break_var=first + 150))
    np.testing.assert_allclose(res.predict(frame[::-3]), res.fittedvalues[::-3])


def test_an_observation_s_interval_follows_its_weight():
    res = ols(kind="jump", weights="w").fit()
    frame = FRAME.assign(after=1.0 * (FRAME.x > res.theta))
    theirs = smf.wls("y ~ x + after", frame, weights=frame.w).fit().get_prediction().conf_int(obs=True)
    for ours in (res.get_prediction(), res.get_prediction(FRAME, weights=FRAME.w[::-1])):
        # Ours gives theta one degree of freedom.
        np.testing.assert_allclose(np.diff(ours.conf_int(obs=True)), np.diff(theirs), rtol=0.005)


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


@pytest.mark.parametrize("container", ["dict", "records", "polars"])
def test_labelled_input_is_matched_by_name(container):
    def convert(frame):
        if container == "records":
            return frame.to_records(index=False)
        columns = frame.to_dict("list")
        return columns if container == "dict" else pytest.importorskip("polars").DataFrame(columns)

    frame = FRAME.set_axis(FRAME.index[::-1])
    exog = sm.add_constant(frame[["x", "z"]])
    expected = tm.BreakpointOLS(frame.y, exog, break_var="x", weights=frame.w).fit()
    for endog in (frame.y, convert(frame[["y"]])):
        res = tm.BreakpointOLS(endog, convert(exog), break_var="x", weights=frame.w).fit()
        pd.testing.assert_series_equal(res.params, expected.params)
    np.testing.assert_allclose(res.predict(convert(exog[["z", "const", "x"]])), expected.fittedvalues)


def test_one_labelled_row_is_matched_by_name():
    exog = sm.add_constant(FRAME[["x", "z"]])
    row = exog.iloc[7, ::-1].rename("seventh")
    for res in (tm.BreakpointOLS(FRAME.y, exog, break_var="x").fit(), ols("y ~ x + z").fit()):
        for new in (row, row.to_dict()):
            assert res.predict(new).item() == pytest.approx(res.fittedvalues[7])
    named = exog.rename(columns={"z": "z1", "x": "z2"})
    with pytest.raises(ValueError, match="lacks the columns"):
        tm.BreakpointOLS(FRAME.y, named, break_var="z2").fit().predict(exog)


@pytest.mark.formula
def test_a_break_variable_that_is_an_expression():
    res = ols(kind="jump", break_var="np.log(x)").fit()
    np.testing.assert_allclose(res.predict(FRAME[::-2]), res.fittedvalues[::-2])


@pytest.mark.formula
@pytest.mark.parametrize("expression", ["x - x.min()", "x / x.max()", "x.rank()"])
def test_a_break_variable_that_depends_on_other_rows_is_not_recomputed(expression):
    frame = table()
    res = ols(break_var=expression).fit()
    with pytest.raises(ValueError, match=r"depends on other rows.*break_var="):
        res.predict(frame.tail(3))
    advised = res.predict(frame.tail(3), break_var=eval(expression, {"x": frame.x}).tail(3))
    np.testing.assert_allclose(advised, res.fittedvalues.tail(3))
    np.testing.assert_allclose(res.predict(frame), res.fittedvalues)


def test_single_precision_leaves_each_row_in_its_regime():
    x = np.repeat(np.arange(1, 11) / 10, 10)
    double = pd.DataFrame({"x": x, "y": 2 * (x > 0.3) + np.random.default_rng(0).normal(size=100)})
    single = double.astype({"x": "float32"})
    for search in ((0.3, 0.3), (0.1, 0.3)):
        for fitted, new in ((double, single), (single, double)):
            res = ols("y ~ 1", fitted, kind="jump", search=search).fit()
            assert res.params["xi"] == pytest.approx(double.y[30:].mean() - double.y[:30].mean())
            np.testing.assert_allclose(res.predict(new), res.fittedvalues)
