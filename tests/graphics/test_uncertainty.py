"""The band, the shaded set, the corner and the rounded labels of a fit's plot."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from cases import down, histogram, small_samples
from matplotlib import dates
from numpy.testing import assert_allclose

import tohm_models as tm
from tohm_models._display.uncertainty import BAND, PLACES, round_place

pytestmark = small_samples


def drawn(figure, label):
    ax = figure.axes[0]
    (artist,) = (one for one in [*ax.lines, *ax.collections] if one.get_label() == label)
    return artist


def shaded(figure):
    return np.array([path.vertices[[0, 2], 0] for path in drawn(figure, PLACES).get_paths()])


def frame(size=40):
    rng = np.random.default_rng(0)
    x = np.arange(size) * 40 / size
    return pd.DataFrame(
        {"x": x, "z": rng.normal(size=size), "y": np.maximum(x - 20.5, 0) + rng.normal(0, 0.3, size)}
    )


def test_the_band_is_that_of_get_prediction():
    for res in (down().fit(), tm.BreakpointOLS.from_formula("y ~ x", frame(), break_var="x").fit()):
        figure, data = res.plot(return_data=True)
        assert_allclose(data[["lower", "upper"]], res.get_prediction().conf_int())
        heights = drawn(figure, BAND).get_paths()[0].vertices[:, 1]
        assert np.isin(data[["lower", "upper"]], heights).all()


def test_the_band_of_an_average_is_that_of_the_average_row():
    rows = frame(400).assign(x=lambda rows: rows.x // 2)
    res = tm.BreakpointOLS.from_formula("y ~ x + z", rows, break_var="x").fit()
    expected = res.get_prediction(rows.groupby("x", as_index=False).mean()).conf_int()
    assert_allclose(res.plot(return_data=True)[1][["lower", "upper"]], expected)


def test_a_wrapped_model_has_the_band_of_its_predictor():
    rows = frame(200).assign(y=lambda rows: np.random.default_rng(1).poisson(np.exp(1 + rows.y / 10)))
    res = tm.BreakpointModel(sm.Poisson.from_formula("y ~ x", rows), break_var="x").fit()
    data = res.plot(return_data=True)[1]
    assert_allclose(np.exp(data[["lower", "upper"]]), res.get_prediction({"x": data.index}).conf_int())


def test_a_spectrum_has_a_band_and_its_bump_a_set():
    res = histogram().fit()
    figure, data = res.plot(return_data=True)
    assert_allclose(shaded(figure), res.theta_set())
    errors = np.log(data.upper / data.alternative) / 1.96
    # The leverages of a Poisson fit add up to its parameters, the total among them.
    assert (errors**2 * data.alternative).sum() == pytest.approx(len(res.params) + 1, rel=0.2)


@pytest.mark.parametrize("axis", ["numbers", "dates", "periods", "categories"])
def test_the_shading_is_theta_set(axis):
    x, place = {
        "numbers": (np.arange(40.0), np.asarray),
        "dates": (pd.date_range("2000", periods=40), dates.date2num),
        "periods": (pd.period_range("2000", periods=40, freq="M"), lambda x: dates.date2num(x.dt.start_time)),
        "categories": (pd.Categorical([f"c{j:02}" for j in range(40)], ordered=True), lambda x: x.cat.codes),
    }[axis]
    rows = frame().assign(x=x, y=lambda rows: rows.z + 1.5 * (rows.index > 20))
    res = tm.BreakpointOLS.from_formula("y ~ 1", rows, break_var="x", kind="jump").fit()
    pieces = res.theta_set()
    assert_allclose(shaded(res.plot()).T, [place(pieces.lower), place(pieces.upper)])


@pytest.mark.parametrize(("kind", "formula"), [("kink", "y ~ x"), ("plateau", "y ~ 1")])
def test_the_corner_is_a_vertex_but_no_row(kind, formula):
    rows = frame().assign(y=lambda rows: rows.y - rows.x)
    res = tm.BreakpointOLS.from_formula(formula, rows, break_var="x", kind=kind).fit()
    figure, data = res.plot(return_data=True)
    line = dict(drawn(figure, "with the break").get_xydata())
    assert line[res.theta] == pytest.approx(res.predict({"x": [res.theta]}).item())
    assert data.index.tolist() == rows.x.tolist() and res.theta not in data.index


def test_the_legends_round_the_place():
    drawn(down().fit().plot(), "break at 31.1")
    test = down().tohm_test()
    drawn(test.plot(), f"maximum, at {test.theta:.1f}")


@pytest.mark.parametrize(
    ("place", "width", "observed", "text"),
    [
        (31.0811, 0.04, None, "31.081"),
        (123456.7, 30000, None, "123000"),
        (-0.001, 5, None, "0"),
        (1.23456e-9, 2e-10, None, "1.23e-09"),
        (1898.0, 500, np.arange(1800.0, 2000), "1898"),
        (3.14159, 20, np.array([3.0, 3.1, 3.14159, 4]), "3.14"),
        (pd.Timestamp("2001-03-04 05:06:07"), 20, None, "2001-03-04"),
        (pd.Timestamp("2001-03-04"), 5000, np.arange(3.0), "2001-03-04"),
    ],
)
def test_rounding(place, width, observed, text):
    assert round_place(place, width, observed) == text


def test_a_profile_is_shaded_too():
    class Peak(tm.GenericTOHMModel):
        def loglikeobs(self, params):
            return -0.5 * (self.endog - params[0] * np.exp(-0.5 * (self.exog[:, 0] - params[1]) ** 2)) ** 2

    rows = frame()
    y = rows.z + 4 * np.exp(-0.5 * (rows.x - 6) ** 2)
    res = Peak(y, rows.x, start={"height": 0}, tested="height", search={"place": (1, 12)}).fit()
    assert_allclose(shaded(res.plot()), res.theta_set())
