"""Running totals and predicted fits of wrapped models, against the rows and against exact fits."""

import numpy as np
import pytest
from wrapped_cases import MODELS, cohort

import tohm_models as tm
from tohm_models._breaks.scan.adapted import path

pytestmark = pytest.mark.filterwarnings("ignore::tohm_models.TOHMWarning")


def wrap(name, n, kind, effect=0.7):
    data = cohort(n, effect)
    data["x"] += np.random.default_rng(1).uniform(0, 0.1, n).round(2)
    return tm.BreakpointModel(MODELS[name]("x + z", data), break_var="x", kind=kind)


@pytest.mark.parametrize("name", ["cox", "cox_efron", "mixed_slopes", "nb2"])
@pytest.mark.parametrize("kind", ["jump", "regime", "kink"])
def test_the_geometry_is_that_of_the_whole_information_matrix(name, kind):
    scores = wrap(name, 120, kind)._prepare()[0].subtests.projection
    expansion = scores.expansion
    explained = expansion.cross @ expansion.root
    information = expansion.weigh(np.eye(120)) - explained @ explained.T
    points = np.flatnonzero(scores.usable)[[0, 1, 2, 9, -1]]
    columns = np.vstack(list(scores.whitener[points] @ scores.term.columns(points)))
    expected = columns @ information @ columns.T
    np.testing.assert_allclose(np.diag(expected), 1, atol=1e-7)
    np.testing.assert_allclose(scores.correlation(points), expected, atol=1e-7)
    size = scores.term.size
    cosines = [np.linalg.svd(expected[j : j + size, j + size : j + 2 * size])[1] for j in size * np.arange(4)]
    np.testing.assert_allclose(np.abs(np.cos(scores.angles(points[:-1], points[1:]))), cosines, atol=1e-7)


@pytest.mark.parametrize(
    ("name", "kind", "subtest"),
    [
        ("cox_efron", "jump", "lr"),
        ("cox", "regime", "lr"),
        ("probit", "jump", "wald"),
        ("mixed", "jump", "lr"),
    ],
)
def test_predicted_fits_are_close_and_the_extremes_are_exact(name, kind, subtest, monkeypatch):
    model = wrap(name, 1200, kind)
    predicted = model._prepare(subtest=subtest)[0].observe()
    monkeypatch.setattr(path, "_LEAST_WORK", np.inf)
    exact = model._prepare(subtest=subtest)[0].observe()
    if kind == "regime":
        predicted, exact = np.sqrt([predicted, exact])
    assert np.mean(np.abs(predicted - exact) > 1e-6) > 0.4
    np.testing.assert_allclose(predicted, exact, atol=0.005, rtol=0.003)
    assert predicted.argmax() == exact.argmax()
    assert predicted.max() == pytest.approx(exact.max(), abs=1e-6)


def test_ten_times_the_rows_need_no_more_fits(monkeypatch):
    counts = []
    maximize = path.AdaptedPath._maximize
    monkeypatch.setattr(
        path.AdaptedPath,
        "_maximize",
        lambda self, *given: counts.append(len(given[0])) or maximize(self, *given),
    )
    totals = []
    for n in (500, 5000):
        wrap("cox", n, "jump").fit()
        totals.append(sum(counts))
        counts.clear()
    assert totals[1] <= totals[0]
