"""The checks, plots, saving and errors of a search in several channels."""

import pickle

import numpy as np
import pytest
from joint_cases import (
    COUNTS,
    EDGES,
    EVENTS,
    GRID,
    SHARES,
    binned,
    joint,
    unbinned,
)
from matplotlib import pyplot

import tohm_models as tm
from tohm_models import densities as d


@pytest.fixture(scope="module")
def res():
    return joint().fit()


def test_checks_name_the_channel():
    with pytest.warns(tm.TOHMWarning, match="Channel 'ee': The 730 events take only 11 distinct"):
        joint(unbinned(EVENTS.round())).tohm_test(grid=GRID, method="tube")
    with pytest.raises(ValueError, match=r"Channel 'mumu': The background .* is zero where"):
        joint(mumu=binned(background=d.Template([1, 0], [1, 6, 12]))).fit()


def test_a_misfit_in_one_channel_shows(res):
    assert res.goodness_of_fit()["pvalue"] > 0.01
    with pytest.warns(tm.TOHMWarning, match="does not fit"):
        wrong = joint(mumu=binned(background=d.PowerLaw())).fit()
    assert wrong.goodness_of_fit()["pvalue"] < 1e-3  # where a fit warns


def test_predictions_and_plots_are_by_channel(res):
    y = np.linspace(0, 10, 2001)
    assert res.predict({"ee": y})["ee"].mean() * 10 == pytest.approx(1, abs=1e-3)
    np.testing.assert_allclose(res.predict()["ee"], res.pdf(EVENTS, "ee"))
    figure, table = res.plot(return_data=True)
    assert [ax.get_title() for ax in figure.axes] == ["ee", "mumu"]
    own = table.loc["mumu"]
    np.testing.assert_allclose(own["alternative"], res.predict()["mumu"])
    assert own["alternative"].sum() == pytest.approx(res.yields.loc["mumu"].sum())
    assert own["null"].sum() == pytest.approx(COUNTS.sum(), rel=1e-9)
    assert len(res.plot(ax=pyplot.subplots(1, 2)[1], pulls=True).axes) == 4
    with pytest.raises(ValueError, match="ax must hold 2 axes"):
        res.plot(ax=pyplot.gca())
    with pytest.raises(ValueError, match="channel must be one of"):
        res.pdf(y)
    with pytest.raises(TypeError, match="dict of values by channel"):
        res.predict(y)


def test_saving_without_data_leaves_the_channels_alone(tmp_path):
    ee = unbinned()
    res = joint(ee).fit()
    before = (str(res.summary()), res.pdf(4.0, "ee"))
    assert pickle.loads(pickle.dumps(res)).model.loglike(res.params) == res.llf
    res.save(tmp_path / "fit.pickle", remove_data=True)
    opened = tm.load(tmp_path / "fit.pickle")
    assert (str(opened.summary()), opened.pdf(4.0, "ee")) == (before[0], pytest.approx(before[1]))
    assert EVENTS[:4].tobytes() not in (tmp_path / "fit.pickle").read_bytes()
    assert len(ee.endog) == len(EVENTS)
    with pytest.raises(ValueError, match="remove_data"):
        opened.tohm_test()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: joint(shares={"ee": 0.6, "mumu": 0.6}), "must sum to one, and these sum to 1.2"),
        (lambda: joint(shares={"ee": 0.6, "mu": 0.4}), "shares names 'mu'"),
        (lambda: joint(shares={"ee": 1}), "no entry for the channel 'mumu'"),
        (lambda: joint(shares={"ee": 1, "mumu": 0}), "Leave the channel out"),
        (lambda: joint(shares={"ee": 1.5, "mumu": -0.5}), r"shares\['mumu'\] must be a number above 0"),
        (lambda: joint(shares=[0.6, 0.4]), "shares must be a dict"),
        (lambda: joint(unbinned(search=(0.5, 2))), "no common search: theta runs over"),
        (lambda: joint(unbinned(signal=d.GaussianBump(), search={"width": (1, 2)})), "the same parameters"),
        (lambda: joint(unbinned(search=(2, 11)), binned(search=(2, 11))), "search reaches 11, outside"),
        (
            lambda: joint(unbinned(exclude=[(4, 6)], search=(1, 6)), binned(exclude=[(4, 6)], search=(4, 9))),
            "every channel masks",
        ),
        (lambda: joint(unbinned(EVENTS.round(), discrete=True)), "Count them in bins"),
        (lambda: joint().power({"eta": 0.01, "theta": 10.2}, grid=[9.0]), "signal reaches 10.2, outside"),
        (lambda: joint(unbinned(kind="either")), "one kind"),
        (lambda: joint(*[binned()] * 2), "count twice"),
        (lambda: joint(joint()), "must be a BumpMixture of one spectrum"),
        (lambda: tm.JointBumpMixture([binned()], shares=SHARES), "channels must be a dict"),
        (lambda: tm.JointBumpMixture({}, shares={}), "channels is empty"),
        (lambda: tm.JointBumpMixture({1: binned()}, shares={1: 1}), "named by strings"),
        (lambda: tm.JointBumpMixture.from_histogram(COUNTS, EDGES), "Build each with BumpMixture"),
        (lambda: joint().tohm_test(grid=[5, 11]), "outside the support of the channel 'ee'"),
    ],
)
def test_bad_input_is_refused(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()
