"""The plots of a search in a spectrum: bands of limits, pulls, and the local p-value."""

import numpy as np
import pytest
import statsmodels.api as sm
from cases import down
from matplotlib import pyplot
from saved_records import COUNTS, EDGES
from scipy import stats

import tohm_models as tm
from tohm_models import densities as d


def spectrum(counts=COUNTS, **options):
    usual = {"background": d.Exponential(), "signal": d.GaussianBump(width=0.5), "search": (2, 8)}
    return tm.BumpMixture.from_histogram(counts, EDGES, **usual | options)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_limits_are_drawn_over_their_bands():
    limits = spectrum().upper_limits(7)
    figure, data = limits.plot(return_data=True)
    (ax,) = figure.axes
    assert data.equals(limits.table) and data is not limits.table
    for line, column in zip(ax.lines, ["observed", "expected"], strict=True):
        np.testing.assert_array_equal(line.get_ydata(), data[column])
    for band, width in zip(ax.collections, "12", strict=True):
        assert set(band.get_paths()[0].vertices[:, 1]) == {*data[f"minus{width}"], *data[f"plus{width}"]}
    assert "few events" not in legend(ax)
    with pytest.raises(ValueError, match="two or more grid points"):
        spectrum().upper_limits([4]).plot()


def test_limits_from_few_events_are_hatched():
    with pytest.warns(tm.TOHMWarning, match="Fewer than 10"):
        limits = spectrum(COUNTS // 20).upper_limits(7)
    assert "few events" in legend(limits.plot().axes[0])


def test_pulls_are_deviance_residuals_in_a_second_panel():
    res = spectrum().fit()
    plain, columns = res.plot(return_data=True)
    figure, data = res.plot(pulls=True, return_data=True)
    assert (len(plain.axes), len(figure.axes)) == (1, 2)
    assert list(data) == [*columns.columns[:-2], "null_pull", "alternative_pull", "lower", "upper"]
    for name, drawn in zip(("null", "alternative"), figure.axes[1].patches, strict=True):
        expected = sm.families.Poisson().resid_dev(COUNTS, data[name])
        np.testing.assert_allclose(data[f"{name}_pull"], expected)
        np.testing.assert_allclose(drawn.get_data().values, expected)


def test_pulls_stay_within_the_axes_given():
    ax = pyplot.figure().add_axes((0.2, 0.2, 0.5, 0.5))
    upper, lower = tm.graphics.plot_fit(spectrum().fit(), ax=ax, pulls=True).axes
    assert (lower.get_position().y0, upper.get_position().y1) == pytest.approx((0.2, 0.7))
    with pytest.raises(ValueError, match="pulls=True needs the fit of a mixture"):
        tm.graphics.plot_fit(down().fit(), pulls=True)


@pytest.mark.parametrize(("kind", "tails"), [("excess", 1), ("either", 2)])
def test_the_local_pvalue_is_drawn_with_lines_in_sigma(kind, tails):
    test = spectrum(kind=kind).tohm_test(grid=13, method="tube")
    figure, data = test.plot(scale="pvalue", return_data=True)
    (ax,) = figure.axes
    np.testing.assert_allclose(data["pvalue"], tails * stats.norm.sf(np.sqrt(test.process)))
    np.testing.assert_allclose(ax.lines[0].get_ydata(), data["pvalue"])
    assert data["sigma"].max() == pytest.approx(test.pvalues.loc["local", "sigma"])
    assert len(ax.texts) >= 3
    for text in ax.texts:
        assert text.get_position()[1] == pytest.approx(stats.norm.sf(float(text.get_text()[:-1])))


@pytest.mark.filterwarnings("ignore:The residuals imply")
@pytest.mark.parametrize("alternative", ["two-sided", "smaller"])
def test_a_signed_process_has_its_own_local_pvalues(alternative):
    test = down().tohm_test(grid=9, method="tube", alternative=alternative)
    _, data = tm.graphics.plot_process(test, scale="pvalue", return_data=True)
    assert data["log_pvalue"].min() == pytest.approx(test.pvalues.loc["local", "log_pvalue"])


@pytest.mark.filterwarnings("ignore::tohm_models.TOHMWarning")
def test_a_pvalue_that_underflows_stays_on_the_plot():
    test = spectrum(COUNTS + 3000 * (np.arange(12) == 5)).tohm_test(grid=13, method="tube")
    (ax,) = test.plot(scale="pvalue").axes
    assert ax.get_ylim()[0] < ax.lines[0].get_ydata().min() < -308


def test_a_scale_that_does_not_apply_is_refused():
    model = spectrum(signal=d.GaussianBump(), search={"theta": (3, 5), "width": (0.5, 1)})
    test = model.tohm_test(grid=3, method="tube")
    with pytest.raises(ValueError, match="one parameter"):
        test.plot(scale="pvalue")
    with pytest.raises(ValueError, match="scale='log' is not available"):
        test.plot(scale="log")


@pytest.mark.filterwarnings("ignore:Fewer than 10 background")
def test_every_plot_shades_what_was_left_out():
    model = spectrum(exclude=[(4, 5.5)])
    test = tm.TOHMResults.from_dict(model.tohm_test(grid=13, method="tube").to_dict())
    figures = [
        model.fit().plot(pulls=True),
        test.plot(),
        test.plot(scale="pvalue"),
        model.upper_limits(13).plot(),
    ]
    for figure in figures:
        ax = figure.axes[0]
        (veil,) = (patch for patch in ax.patches if patch.get_label() == "data left out")
        corners = veil.get_patch_transform().transform(veil.get_path().vertices)
        assert (corners[:, 0].min(), corners[:, 0].max()) == pytest.approx((4, 5.5))
