"""Clusters in two ways, against statsmodels at a known break."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import tohm_models as tm
from tohm_models._base.problem import ScanOptions
from tohm_models._breaks.scan.scan import ScanPlan
from tohm_models._breaks.scan.scores.geometry import DenseScores
from tohm_models._breaks.scan.subtests import studentized
from tohm_models._checks import Unsupported
from tohm_models._inference.progress import quiet

pytestmark = pytest.mark.filterwarnings("ignore::tohm_models.TOHMWarning")
BOTH = {"cov_type": "cluster", "cov_kwds": {"groups": ["firm", "year"]}}
AT = 0.1


def panel(firms=30, years=12, repeats=1, size=0.0, shock=1.0, seed=0):
    """Return an unbalanced panel in no order, with so many rows in a cell."""
    rng = np.random.default_rng(seed)
    firm, year = np.divmod(np.repeat(np.arange(firms * years), repeats), years)

    def shocks():
        return shock * (rng.normal(size=firms)[firm] + rng.normal(size=years)[year]) + rng.normal(
            size=len(firm)
        )

    data = pd.DataFrame({"firm": firm, "year": year, "x": shocks(), "z": shocks()})
    data["after"] = 1.0 * (data.x > AT)
    data["y"] = shocks() + size * data.after
    data["w"] = rng.uniform(0.5, 2, len(data))
    data["events"] = rng.poisson(np.exp(data.y / 3))
    return data.sample(frac=0.9, random_state=0)


def theirs(data, **options):
    return {"cov_type": "cluster", "cov_kwds": {"groups": data[["firm", "year"]].to_numpy(), **options}}


def jump(data, **options):
    return tm.BreakpointOLS.from_formula("y ~ z", data, break_var="x", kind="jump", **options)


def assert_matches(model, reference, options):
    ours = model.fit(**options)
    assert_allclose(ours.bse[["z", "xi"]], reference.bse[["z", "after"]], rtol=1e-5)
    test = model.tohm_test(**options, subtest="wald", method="bootstrap", n_sims=19, rng=0)
    assert_allclose(abs(test.statistic), abs(reference.tvalues["after"]), rtol=1e-5)
    return ours


@pytest.mark.parametrize("repeats", [1, 2])
@pytest.mark.parametrize("correct", [True, False])
@pytest.mark.parametrize("absorb", [[], ["firm"], ["firm", "year"]])
def test_least_squares(absorb, correct, repeats):
    data = panel(repeats=repeats)
    formula = " + ".join(["y ~ z + after", *(f"C({name})" for name in absorb)])
    reference = smf.wls(formula, data, weights=data.w).fit(**theirs(data, use_correction=correct), use_t=True)
    model = jump(data, search=(AT, AT), weights="w", absorb=absorb or None)
    with np.errstate(invalid="ignore"):  # some of the dummies' variances are negative
        ours = assert_matches(model, reference, theirs(data, use_correction=correct))
        assert_allclose(
            model.fit(**theirs(data, use_correction=correct), use_t=True).pvalues["xi"],
            reference.pvalues["after"],
        )
    assert_allclose(ours.cov_params().loc["z", "xi"], reference.cov_params().loc["z", "after"])


def test_glm():
    data = panel()
    options = {"family": sm.families.Poisson()}
    reference = smf.glm("events ~ z + after", data, **options).fit(**theirs(data))
    model = tm.BreakpointGLM.from_formula(
        "events ~ z", data, break_var="x", kind="jump", search=(AT, AT), **options
    )
    assert_matches(model, reference, BOTH)


def test_a_wrapped_fit_hands_over_its_clusters():
    data = panel()
    options = {"disp": 0, "method": "newton", **theirs(data)}
    reference = smf.negativebinomial("events ~ z + after", data).fit(**options)
    null = smf.negativebinomial("events ~ z", data).fit(**options)
    assert_matches(tm.BreakpointModel(null, break_var="x", kind="jump", search=(AT, AT)), reference, {})
    searched = tm.BreakpointModel(null, break_var="x", kind="jump")
    assert 0 < searched.tohm_test(n_sims=19, rng=0).pvalue <= 1
    assert np.isfinite(searched.fit().effect_size().select_dtypes(float)).all(axis=None)


def test_a_negative_variance_takes_the_sum_of_the_ways_and_spoils_no_other():
    data = panel()
    formula = "y ~ C(firm) + C(year) + z"
    reference = smf.ols(formula + " + after", data)
    signed = np.diag(reference.fit(**theirs(data)).cov_params())
    ways = [
        reference.fit(cov_type="cluster", cov_kwds={"groups": data[way]}).bse ** 2 for way in ("firm", "year")
    ]
    model = tm.BreakpointOLS.from_formula(formula, data, break_var="x", kind="jump", search=(AT, AT))
    assert (signed < 0).any()
    assert_allclose(model.fit(**BOTH).bse[: len(signed)] ** 2, np.where(signed > 0, signed, sum(ways)))


def test_a_negative_variance_of_the_break_is_mended_and_told():
    data = panel(8, 8, shock=0).sort_index()
    data["x"] = data.firm - 3.5
    data["after"] = 1.0 * (data.x > AT)
    data["y"] = (-1.0) ** (data.firm + data.year) + 0.1 * data.y  # cancels in every firm and year
    reference = smf.ols("y ~ z + after", data)
    assert reference.fit(**theirs(data)).cov_params().loc["after", "after"] < 0
    ways = [
        reference.fit(cov_type="cluster", cov_kwds={"groups": data[way]}).bse ** 2 for way in ("firm", "year")
    ]
    model = jump(data, search=(AT, AT))
    with pytest.warns(tm.TOHMWarning, match="two-way variance"):
        res = model.fit(**BOTH)
    assert_allclose(res.bse["xi"] ** 2, sum(ways)["after"])
    assert_allclose(abs(res.tohm_test(subtest="wald", rng=0).statistic), abs(res.tvalues["xi"]))


@pytest.mark.parametrize("repeats", [1, 2])
@pytest.mark.parametrize("absorb", [None, "firm", ["firm", "year"]])
def test_running_totals_agree_with_the_rows(absorb, repeats, monkeypatch):
    data = panel(14, 8, repeats)
    model = tm.BreakpointOLS.from_formula(
        "y ~ z", data, break_var="x", kind="regime", weights="w", absorb=absorb
    )
    grid = np.sort(data.x)[25:-25]
    subtests = ScanPlan(model._problem, ScanOptions(**BOTH)).along(grid).subtests
    projection, sandwich = subtests.projection, subtests.sandwich
    residuals = projection.null.residuals
    points = np.arange(len(grid))
    expected = sandwich.variance(projection.directions(points) * residuals)
    assert_allclose(subtests.score_variances(), expected, atol=1e-9)
    assert_allclose(subtests.scan(residuals[None])[0], subtests.observe().process, rtol=1e-6)
    dense = DenseScores(subtests.directions, 1)
    geometry = subtests.geometry()
    assert_allclose(
        geometry.angles(points[:-2], points[2:]), dense.angles(points[:-2], points[2:]), atol=1e-5
    )
    correlation = dense.correlation(points[::9])
    monkeypatch.setattr("tohm_models._breaks.scan.scores.geometry.MOST_HELD", 800)
    assert_allclose(geometry.correlation(points[::9]), correlation, atol=1e-8)
    if absorb is None:
        by_rows = studentized.wald_by_rows(projection, sandwich, residuals[None], points, quiet)[0]
        assert_allclose(
            studentized.wald_by_moments(projection, sandwich, residuals, quiet), by_rows, atol=1e-7
        )


def test_a_search_does_not_seize_on_variances_near_zero():
    model = jump(panel(), absorb=["firm", "year"])
    one, two = (
        model.tohm_test(cov_type="cluster", cov_kwds={"groups": groups}, subtest="wald", n_sims=199, rng=0)
        for groups in ("year", ["firm", "year"])
    )
    assert two.critical_values["5%"] < 1.5 * one.critical_values["5%"]


def test_every_spelling_of_the_groups():
    data = panel()
    data.loc[data.index[3], "y"] = np.nan
    model = jump(data, missing="drop")
    both = data[["firm", "year"]]
    expected = model.fit(**BOTH).bse
    for groups in (both, both.sort_index(), both.to_numpy(), ("year", data.firm), both.to_numpy().tolist()):
        assert_allclose(model.fit(cov_type="cluster", cov_kwds={"groups": groups}).bse, expected)


def test_a_way_within_the_other_changes_nothing():
    model = jump(panel().eval("industry = firm // 3"))
    one, two = (
        model.fit(cov_type="cluster", cov_kwds={"groups": groups})
        for groups in ("industry", ["firm", "industry"])
    )
    assert_allclose(one.bse, two.bse)


@pytest.mark.parametrize("absorb", [None, ["firm", "year"]])
def test_intervals_counting_and_saving(absorb):
    model = jump(panel(size=2.0), absorb=absorb)
    res = model.fit(**BOTH)
    assert "12 and 30 groups" in str(res.summary())
    loaded = pickle.loads(pickle.dumps(res))
    assert loaded.tohm_test(n_sims=99, rng=0).pvalue == model.tohm_test(**BOTH, n_sims=99, rng=0).pvalue
    pd.testing.assert_frame_equal(loaded.effect_size(), res.effect_size())
    assert len(res.theta_set())
    table = model.select_breaks(max_breaks=2, **BOTH, n_sims=99, rng=0).table
    assert table.pvalue[1] < 0.05 and np.isfinite(table.pvalue[2])
    assert abs(table.theta[1][0] - AT) < 0.1


def test_refusals():
    data = panel()
    for groups in (["firm", "year", "events"], data[["firm", "year", "events"]].to_numpy()):
        with pytest.raises(Unsupported, match=r"3 columns.*one way or two"):
            jump(data).fit(cov_type="cluster", cov_kwds={"groups": groups})
    with pytest.raises(Unsupported, match="two ways"):
        jump(data).power({"xi": 1.0, "theta": AT}, **BOTH)
    with pytest.raises(ValueError, match="two ways"):
        tm.compare_nonnested(jump(data).fit(**BOTH), smf.ols("y ~ x", data).fit())
    with pytest.raises(ValueError, match="whole groups"):
        tm.BreakpointModel(smf.mixedlm("y ~ z", data, groups="firm"), break_var="x", kind="jump").fit(**BOTH)


def test_common_shocks_call_for_two_ways_and_are_then_allowed_for():
    model = tm.BreakpointOLS.from_formula("y ~ 1", panel(40, 30), break_var="year", kind="jump", time="year")
    with pytest.warns(tm.TOHMWarning, match=r"\[unit, period\]"):
        model.tohm_test(cov_type="cluster", cov_kwds={"groups": "firm"}, n_sims=99, rng=0)
    assert not model.tohm_test(**BOTH, n_sims=99, rng=0).diagnostics.warnings
