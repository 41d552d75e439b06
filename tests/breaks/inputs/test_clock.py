"""What HAC takes for time, and how it treats a panel."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from cases import small_samples

import tohm_models as tm

pytestmark = small_samples


def panel(firms=8, years=40, shock=0.5):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(
        {"firm": np.repeat(range(firms), years), "year": np.tile(range(years), firms) + 1960}
    )
    noise = rng.normal(size=(3, len(frame)))
    common = shock * rng.normal(size=years)[frame.year - 1960]
    return frame.assign(
        y=noise[0] + common, z=noise[1], q=noise[2], date=pd.to_datetime(frame.year.astype(str))
    )


def hac(frame, break_var, **cov_kwds):
    model = tm.BreakpointOLS.from_formula("y ~ z", frame, kind="regime", break_var=break_var)
    return model.tohm_test(cov_type="HAC", cov_kwds=cov_kwds, method="tube")


def test_a_panel_gives_one_test_in_any_order_and_with_any_type_of_time():
    frame = panel()
    first, *others = [
        hac(frame, "year", time="year"),
        hac(frame, "year"),
        hac(frame.sort_values(["year", "firm"]), "year"),
        hac(frame.sample(frac=1, random_state=0), "date"),
        hac(frame.set_index(["firm", "year"]), "year"),
        hac(frame.assign(year=2000 + frame.year / 12), "year"),
        hac(frame.assign(year=(frame.year - 1960) * 30 + (frame.year - 1960) // 2), "year"),
    ]
    for test in others:
        assert test.log_pvalue == pytest.approx(first.log_pvalue)
        assert test.diagnostics.warnings == first.diagnostics.warnings


@pytest.mark.parametrize(("break_var", "theta"), [("year", 1980), ("q", 0.1)])
def test_hac_in_a_panel_is_driscoll_and_kraays(break_var, theta):
    frame = panel()
    model = tm.BreakpointOLS.from_formula(
        "y ~ z", frame, kind="jump", break_var=break_var, search=(theta, theta)
    )
    options = {"cov_type": "HAC", "cov_kwds": {"time": "year", "maxlags": 3}}
    late = 1.0 * (frame[break_var] > theta)
    keywords = {"time": frame.year.to_numpy() - 1960, "maxlags": 3, "use_correction": False}
    theirs = smf.ols("y ~ z + late", frame.assign(late=late)).fit(cov_type="hac-groupsum", cov_kwds=keywords)
    np.testing.assert_allclose(model.fit(**options).bse, theirs.bse)
    assert model.tohm_test(subtest="wald", method="tube", **options).statistic == pytest.approx(
        abs(theirs.tvalues["late"])
    )
    added = smf.ols("late ~ z", frame.assign(late=late)).fit().resid
    sums = (added * smf.ols("y ~ z", frame).fit().resid).groupby(frame.year).sum().to_numpy()
    bartlett = np.maximum(1 - np.abs(np.subtract.outer(range(40), range(40))) / 4, 0)
    score = abs(sums.sum()) / np.sqrt(sums @ bartlett @ sums)
    assert model.tohm_test(method="tube", **options).statistic == pytest.approx(score)


@pytest.mark.parametrize("index", [["firm", "year"], ["firm"]])
def test_the_order_of_a_panels_rows_is_not_time(index):
    frame = panel()
    with pytest.raises(ValueError, match="needs cov_kwds"):
        hac(frame.set_index(index), "q")
    dated = hac(frame.set_index(["firm", "date"]), "q")
    assert hac(frame.set_index(index), "q", time="year").log_pvalue == pytest.approx(dated.log_pvalue)


def test_common_shocks_are_seen_without_hac():
    def warnings(shock):
        model = tm.BreakpointOLS.from_formula("y ~ 1", panel(20, shock=shock), kind="jump", break_var="year")
        return model.tohm_test(method="tube").diagnostics.warnings

    assert "times the variance" in warnings(0.5)[0] and warnings(0) == ()
