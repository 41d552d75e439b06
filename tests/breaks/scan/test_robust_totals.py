"""The robust sub-tests that come from running totals, against statsmodels and the rows themselves."""

import numpy as np
import pytest
import statsmodels.api as sm

import tohm_models as tm
from tohm_models._base.problem import ScanOptions
from tohm_models._breaks.scan.scores import totals
from tohm_models._breaks.scan.scores.geometry import DenseScores
from tohm_models._breaks.scan.subtests import studentized
from tohm_models._regression.covariance.sandwich import Sandwich

pytestmark = pytest.mark.filterwarnings("ignore::tohm_models.TOHMWarning")
N = 320
ROWS = np.arange(N)
SHUFFLED = np.random.default_rng(0).permutation(N)
TIMES = {
    "series": ROWS,
    "backward": ROWS[::-1],
    "shuffled": SHUFFLED,
    "panel": ROWS // 3,
    "backward panel": ROWS[::-1] // 3,
    "shuffled panel": SHUFFLED // 3,
}
COVARIANCES = {
    "HC0": ("HC0", {}),
    "HC1": ("HC1", {}),
    "scattered clusters": ("cluster", {"groups": SHUFFLED % 23}),
    "runs of clusters": ("cluster", {"groups": ROWS // 7}),
    "HAC": ("HAC", {"maxlags": 9, "use_correction": True, "time": ROWS}),
}


@pytest.mark.parametrize("time", TIMES)
@pytest.mark.parametrize("maxlags", [0, 1, 4, 70, 106])
@pytest.mark.parametrize("held", [2**23, 1])
def test_moving_sums_give_bartlett_weights(time, maxlags, held, monkeypatch):
    monkeypatch.setattr("tohm_models._regression.covariance.sandwich.MOST_HELD", held)
    time = TIMES[time]
    sandwich = Sandwich("HAC", N, time=time, maxlags=maxlags)
    weights = np.maximum(1 - np.abs(time - time[:, None]) / (maxlags + 1), 0)
    upper = np.triu(weights) - np.eye(N) / 2
    values = np.random.default_rng(1).normal(size=(3, N))
    np.testing.assert_allclose(sandwich.scatter(sandwich.gather(values)), values @ weights, atol=1e-11)
    np.testing.assert_allclose(sandwich.apply_upper_triangle(values), values @ upper.T, atol=1e-11)
    np.testing.assert_allclose(sandwich.pairs().toarray(), upper, atol=1e-14)
    units, part = sandwich.reach(slice(5, 40))
    np.testing.assert_allclose(part, sandwich.gather(np.eye(N)[5:40]).T[units], atol=1e-14)
    np.testing.assert_allclose(part.T @ part, weights[5:40, 5:40], atol=1e-14)


def sample(design):
    rng = np.random.default_rng(2)
    x = ROWS // 5 if design == "ties" else ROWS
    exog = np.column_stack([np.ones(N), rng.normal(size=(N, 2))])
    noise = rng.normal(size=N) * np.exp(exog[:, 1] / 2)
    if design == "trend":
        exog[:, 1:] = np.column_stack([ROWS / N, (ROWS / N) ** 2])
    if design == "no constant":
        exog[:, 0] = rng.normal(size=N)
    if design == "quiet side":
        noise[100:] *= 1e-4
    y = noise + (1e5 if design == "huge break" else 0.5) * (ROWS > 200)
    return y, exog, x, rng.uniform(0.5, 2, N)


@pytest.mark.parametrize("kind", ["jump", "regime"])
@pytest.mark.parametrize("covariance", COVARIANCES)
@pytest.mark.parametrize("design", ["plain", "ties", "trend", "no constant", "quiet side", "huge break"])
def test_wald_by_moments_matches_statsmodels(kind, covariance, design, monkeypatch):
    monkeypatch.setattr(studentized, "_MOMENTS_PAY", 0)
    y, exog, x, weights = sample(design)
    cov_type, cov_kwds = COVARIANCES[covariance]
    given = exog * [1, 1e9, 1e-7]  # the statistic has no units
    model = tm.BreakpointOLS(y, given, break_var=x, kind=kind, weights=weights)
    process = model.tohm_test(subtest="wald", cov_type=cov_type, cov_kwds=cov_kwds, method="tube").process
    for theta in x[[62, 63, 64, 127, 199, 200, 201, 260]]:
        added = (x > theta)[:, None] * (exog if kind == "regime" else 1.0)
        fit = sm.WLS(y, np.hstack([exog, added]), weights).fit(cov_type=cov_type, cov_kwds=dict(cov_kwds))
        expected = fit.params[3:] @ np.linalg.solve(fit.cov_params()[3:, 3:], fit.params[3:])
        assert process[theta] ** (2 if kind == "jump" else 1) == pytest.approx(expected, rel=1e-7)


def subtests(kind, covariance, design):
    y, exog, x, weights = sample(design)
    cov_type, cov_kwds = COVARIANCES[covariance]
    model = tm.BreakpointOLS(y, exog, break_var=x, kind=kind, weights=weights)
    return model._scan(ScanOptions(cov_type=cov_type, cov_kwds=cov_kwds))[0].subtests


@pytest.mark.parametrize("kind", ["jump", "regime"])
@pytest.mark.parametrize("covariance", COVARIANCES)
@pytest.mark.parametrize("design", ["plain", "ties"])
def test_angles_match_those_of_the_rows(kind, covariance, design):
    tests = subtests(kind, covariance, design)
    first = np.arange(30)
    second = first + np.resize([1, 2, 3, 12], 30)
    expected = DenseScores(tests.directions, N).angles(first, second)
    for pair in (first, second), (second, first):
        np.testing.assert_allclose(np.cos(tests.geometry().angles(*pair)), np.cos(expected), atol=1e-11)


@pytest.mark.parametrize("subtest", ["score", "wald"])
@pytest.mark.parametrize("covariance", ["HC1", "scattered clusters", "HAC"])
@pytest.mark.parametrize("design", ["ties", "trend"])
def test_tables_made_in_blocks_give_the_same_test(subtest, covariance, design, monkeypatch):
    y, exog, x, weights = sample(design)
    cov_type, cov_kwds = COVARIANCES[covariance]

    def run():
        model = tm.BreakpointOLS(y, exog, break_var=x, kind="regime", weights=weights)
        options = {"subtest": subtest, "cov_type": cov_type, "cov_kwds": cov_kwds, "rng": 0}
        return model.tohm_test(method="tube", **options), model.simulate_null(10, **options)

    whole, whole_samples = run()
    monkeypatch.setattr(totals, "MOST_HELD", 0)
    monkeypatch.setattr(totals, "_STRETCH_NUMBERS", 0)
    parts, samples = run()
    np.testing.assert_allclose(parts.process, whole.process, rtol=1e-7)
    np.testing.assert_allclose(samples, whole_samples, rtol=1e-7)
    assert parts.pvalue == pytest.approx(whole.pvalue, rel=1e-4)


@pytest.mark.parametrize("model", [tm.BreakpointOLS, tm.BreakpointLogit])
def test_wald_scan_shows_progress_only_when_asked(model, capsys):
    y, exog = sample("plain")[:2]
    for progress in (False, True):
        options = {"subtest": "wald", "cov_type": "HC3", "method": "tube", "progress": progress}
        model(1.0 * (y > 0), exog, kind="regime").tohm_test(**options)
        assert ("point" in capsys.readouterr().err) == progress


def test_lags_are_limited_only_where_the_break_is_not_in_time():
    y, x = np.random.default_rng(3).normal(size=(2, 12_000))
    time = np.arange(len(y))
    options = {"cov_type": "HAC", "cov_kwds": {"maxlags": 9000, "time": time}, "grid": 3, "method": "tube"}
    assert tm.BreakpointOLS(y, break_var=time, kind="jump").tohm_test(**options).pvalue > 0
    elsewhere = tm.BreakpointOLS(y, break_var=x, kind="jump")
    with pytest.raises(ValueError, match=r"limit is 8,333 .* cov_type='cluster'"):
        elsewhere.tohm_test(**options)
    assert (
        elsewhere.tohm_test(
            cov_type="cluster", cov_kwds={"groups": time // 400}, grid=3, method="tube"
        ).pvalue
        > 0
    )


@pytest.mark.parametrize("kind", ["jump", "regime"])
@pytest.mark.parametrize("covariance", ["scattered clusters", "HAC"])
def test_correlation_of_a_long_sample_matches_that_of_the_rows(kind, covariance, monkeypatch):
    tests = subtests(kind, covariance, "ties")
    points = np.array([0, 7, 3, 20, 21, 40])
    expected = DenseScores(tests.directions, N).correlation(points)
    monkeypatch.setattr("tohm_models._breaks.scan.scores.geometry.MOST_HELD", 1)
    np.testing.assert_allclose(tests.geometry().correlation(points), expected, atol=1e-11)
