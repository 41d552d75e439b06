"""Summaries and plots."""

import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from cases import ROOT, bump, down, histogram, nile, rivals, small_samples, table
from matplotlib import pyplot
from saved_examples import models, models_with_functions
from statsmodels.iolib.summary import Summary

import tohm_models as tm
from tohm_models import __main__, graphics

pytestmark = small_samples
NAME = "<b>_&$"


@pytest.mark.parametrize("name", ["test", "fit"])
def test_summaries_match_the_stored_text(name):
    summary = (down().tohm_test(grid=50) if name == "test" else down().fit()).summary()
    assert isinstance(summary, Summary)
    assert f"{summary}\n" == (ROOT / "tests" / "reference" / f"down_{name}.txt").read_text()


@pytest.mark.parametrize("kind", ["regression", "mixture"])
def test_column_names_stay_text(kind):
    if kind == "mixture":
        model = bump(tm.datasets.make_bump(rng=0)["energy"].rename(f"{NAME}^{NAME}"))
    else:
        frame = table().rename(columns={"x": NAME, "y": rf"$\frac${NAME}"})
        model = tm.BreakpointOLS(frame[rf"$\frac${NAME}"], frame[[NAME, "z"]], break_var=NAME)
    res, test = model.fit(), model.tohm_test()
    for summary in (res.summary(), res.summary2(), test.summary()):
        assert NAME in summary.as_text()
        assert "<b>" not in summary._repr_html_() and "&lt;b&gt;_&amp;" in summary.as_html()
        assert NAME not in summary.as_latex() and r"\textless{}b\textgreater{}\_\&\$" in summary.as_latex()
    for figure in (res.plot(), test.plot(), graphics.plot_null_traces(model, n_sims=2, rng=0)):
        figure.savefig(io.BytesIO(), dpi=30)  # fails if the labels are read as mathematics
        assert NAME in figure.axes[0].get_xlabel()


@pytest.mark.parametrize("name", [*models(), *models_with_functions()])
def test_every_model_draws_its_fit_and_its_process(name):
    model = (models() | models_with_functions())[name]
    test, (_, axes) = model.tohm_test(grid=6, rng=0), pyplot.subplots(1, 2)
    figure, fits = model.fit().plot(ax=axes[0], return_data=True)
    assert figure is axes[0].figure is test.plot(ax=axes[1])
    assert np.isfinite(fits[["observed", "null", "alternative"]]).all(axis=None)
    figure.savefig(io.BytesIO(), dpi=30)
    drawn = test.plot(return_data=True)[1]
    assert (
        drawn["process"].tolist() == test.process.tolist() and (drawn["global 5%"] > drawn["local 5%"]).all()
    )


def test_the_numbers_behind_a_fit():
    fits = histogram().fit().plot(return_data=True)[1]
    np.testing.assert_allclose(fits[["observed", "null", "alternative"]].sum(), 2000)
    res, data = down().fit(), tm.datasets.load_down()
    fits = res.plot(return_data=True)[1]
    np.testing.assert_allclose(
        fits[["observed", "alternative"]].T, [data.cases / data.births, res.fittedvalues]
    )


def test_the_null_figures():
    traces = graphics.plot_null_traces(down(), n_sims=3, rng=0, return_data=True)[1]
    pd.testing.assert_frame_equal(traces, down().simulate_null(3, rng=0).T)
    counts = graphics.plot_upcrossings(histogram(), grids=(3, 30, 60), n_sims=80, rng=0, return_data=True)[1]
    assert counts["elbow"].tolist() == [False, True, False]
    tail = graphics.plot_null_tail(nile().fit(), n_sims=5000, rng=0, return_data=True)[1]
    assert (tail["lower"] <= tail["simulated"]).all() and (tail["lower"] < tail["bound"]).all()
    ratios, test = (
        graphics.plot_bonferroni_ratio(down(), grids=(15, 50), return_data=True)[1],
        down().tohm_test(grid=50),
    )
    c = test.critical_values["5 sigma"]
    assert ratios.loc[5.0, 50] == pytest.approx(
        100 * np.exp(tm.laws.Normal().log_sf(c)) / 2.8665e-7, rel=1e-3
    )
    reverse = graphics.plot_null_traces(rivals(tm.datasets.make_dark_matter(rng=0)), reverse=True, rng=0)
    assert reverse.axes[0].get_xlabel() == "phi"


def test_main_draws_the_figures(tmp_path, monkeypatch):
    cases = __main__._cases()
    monkeypatch.setattr(__main__, "_cases", lambda: cases[2:])  # the two quickest
    __main__.main(["--figures", str(tmp_path / "new")])
    assert len(list((tmp_path / "new").glob("example3_*.png"))) == 6


def test_without_matplotlib(tmp_path):
    script = (
        "import sys; sys.modules['matplotlib'] = None; from tohm_models.__main__ import main; "
        "main(['--figures', 'out'])"
    )
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 1 and "6.681e-31" in run.stdout and "pip install matplotlib" in run.stderr
