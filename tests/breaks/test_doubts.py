"""Sensitivity tables and screens, against the fits that a user would type."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import signal
from statsmodels.stats.multitest import multipletests

import tohm_models as tm
from tohm_models import densities

pytestmark = pytest.mark.filterwarnings("ignore::tohm_models.TOHMWarning")


def table(n=400, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": np.arange(n) / 40, "z": rng.normal(size=n), "g": np.arange(n) % 40})
    data["y"] = 0.25 * np.maximum(data.x - 5, 0) + rng.normal(size=n)
    data["count"] = rng.poisson(np.exp(2 + data.y / 8))
    return data.set_axis(np.arange(n) + 1000)


def typed(change, build, data):
    """Follow a row's advice to the letter."""
    if change.startswith("data."):
        return build("", eval(change)), {}
    if change.startswith("+"):
        terms, _, rest = change.partition(", ")
        return build(terms, data, **eval(f"dict({rest})")), {}
    options = eval(f"dict({change})")
    testing = {name: options.pop(name) for name in ("cov_type", "subtest") if name in options}
    return build("", data, **options), testing


@pytest.mark.parametrize(
    "build",
    [
        lambda terms, data, **more: tm.BreakpointOLS.from_formula(
            f"y ~ x {terms}", data, break_var="x", **more
        ),
        lambda terms, data, **more: tm.BreakpointGLM.from_formula(
            f"count ~ x {terms}",
            data,
            family=sm.families.Poisson(),
            break_var="x",
            **{"search": (2, 8)} | more,
        ),
    ],
)
def test_each_row_is_the_fit_that_its_change_gives(build):
    data = table()
    checks = build("", data).fit().sensitivity(rng=0)
    assert {"heteroskedastic", "autocorrelated", "curved", "outliers", "wider search"} < set(
        checks.table.index
    )
    for row in checks.table.itertuples():
        model, testing = typed(row.change, build, data)
        res, test = model.fit(), model.tohm_test(rng=1, **testing)
        assert (row.theta, row.size) == pytest.approx((res.theta, res.params["xi"]), rel=1e-4)
        assert row.pvalue == pytest.approx(test.pvalue, abs=5 * np.nan_to_num(test.mc_se), rel=1e-4)


def test_a_curve_is_noted_and_named_and_a_true_jump_survives():
    data = table(120)
    curved = tm.BreakpointOLS.from_formula("I(z + x**2) ~ x", data, break_var="x").fit()
    assert "sensitivity()" in str(curved.tohm_test().summary())
    assert "level: 'curved'." in " ".join(str(curved.sensitivity(rng=0).summary()).split())
    true = tm.BreakpointOLS.from_formula("I(z + 4 * (x > 1)) ~ x", data, break_var="x", kind="jump").fit()
    assert "sensitivity()" not in str(true.tohm_test(rng=0).summary())


@pytest.mark.parametrize(
    "build",
    [
        lambda data: tm.BreakpointOLS.from_formula("y ~ z", data, break_var="x", kind="jump", absorb="g").fit(
            cov_type="cluster", cov_kwds={"groups": "g"}
        ),
        lambda data: tm.BreakpointOLS.from_formula("y ~ x", data, break_var="z", kind="variance").fit(),
        lambda data: tm.BreakpointModel(smf.quantreg("y ~ x", data).fit(), break_var="z", kind="jump").fit(),
        lambda data: tm.BreakpointModel(sm.PHReg(np.exp(data.y), data[["x"]]), break_var=data.z).fit(),
    ],
)
def test_other_models_have_every_row_even_after_saving(build):
    checks = pickle.loads(
        pickle.dumps(pickle.loads(pickle.dumps(build(table()))).sensitivity(n_sims=39, rng=0))
    )
    assert checks.table.pvalue.between(0, 1).all() and "outliers" in checks.table.index
    assert checks.plot(return_data=True)[1].pvalue.equals(checks.table.pvalue)


def test_a_spectrums_rows_are_its_other_models_or_say_why_not():
    counts, edges = np.histogram(tm.datasets.make_bump(rng=0)["energy"], np.geomspace(1, 35, 60))
    shapes = {"background": densities.PowerLaw(), "signal": densities.GaussianBump(rel_width=0.1)}

    def build(**options):
        return tm.BumpMixture.from_histogram(counts, edges, search=(1.5, 8), **shapes | options)

    rows = build().fit().sensitivity(rng=0).table
    assert len(rows) == 4
    for row in rows.itertuples():
        assert row.pvalue == pytest.approx(
            build(**eval(f"dict({row.change})", vars(densities))).tohm_test(rng=0).pvalue
        )
    own = densities.Custom(lambda y, theta: -0.5 * ((y - theta) / 0.4) ** 2, start={"theta": 3})
    assert build(signal=own).fit().sensitivity(rng=0).table.note["wider signal"].startswith("Not made.")


def pixels():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(90, 70))).add_prefix("p")
    frame.loc[50:, "p1"] += 2
    frame.loc[[3, 40], ["p2", "p3"]] = np.nan
    frame["p4"] = signal.lfilter([1], [1, -0.8], frame.p4)
    return frame.assign(p5=1.0, p6=np.nan, p7="text")


@pytest.mark.parametrize(("kind", "method"), [("regime", "crossing"), ("kink", "tube")])
def test_a_screen_of_responses_is_their_single_tests(kind, method):
    frame = pixels()
    design = {
        "exog": sm.add_constant(np.arange(90.0)),
        "break_var": np.arange(90),
        "kind": kind,
        "missing": "drop",
    }
    with pytest.warns(tm.TOHMWarning, match="3 could not be tested") as caught:
        found = tm.BreakpointOLS(frame.p0, **design).screen(responses=frame, adjust="fdr_bh")
    assert len(caught) == 1
    rows = pickle.loads(pickle.dumps(found)).table
    for name in ("p0", "p1", "p2", "p9"):
        test = tm.BreakpointOLS(frame[name], **design).tohm_test(method=method)
        assert (rows.statistic[name], rows.pvalue[name]) == pytest.approx(
            (test.statistic, test.pvalue), rel=0.05
        )
    np.testing.assert_allclose(
        rows.adjusted.dropna(), multipletests(rows.pvalue.dropna(), method="fdr_bh")[1]
    )
    assert (
        "autocorrelated" in rows.note["p4"] and "constant" in rows.note["p5"] and "missing" in rows.note["p6"]
    )
    pd.testing.assert_series_equal(found.fit("p2").params, tm.BreakpointOLS(frame.p2, **design).fit().params)
    assert found.plot() is not None and "p4 !" in str(found.summary())


@pytest.mark.slow
def test_counts_loop_to_the_same_table_on_any_workers():
    data = table(80)
    model = tm.BreakpointGLM.from_formula("count ~ x", data, family=sm.families.Poisson(), break_var="x")
    one, two = (model.screen(responses=["count", "g"], rng=0, n_jobs=jobs).table for jobs in (1, 2))
    pd.testing.assert_frame_equal(one, two)
    assert one.pvalue["count"] == pytest.approx(model.tohm_test().pvalue)


@pytest.mark.parametrize(
    ("others", "low", "high"), [(["np.exp(z)", "I(z**3)"], 1, 1.05), (["x", "g"], 2.6, 3)]
)
def test_candidates_count_as_far_as_they_differ(others, low, high):
    model = tm.BreakpointOLS.from_formula("y ~ x + I(x**2)", table(), break_var="z", kind="jump")
    found = model.screen(break_vars=["z", *others], method="crossing")
    assert low - 1e-9 <= np.log1p(-found.pvalue) / np.log1p(-found.table.pvalue.min()) <= high + 1e-9


def test_a_screen_refuses_bad_arguments_at_once():
    model = tm.BreakpointOLS.from_formula("y ~ x", table(), break_var="x", search=(2, 8))
    with pytest.raises(TypeError, match="and not both"):
        model.screen()
    with pytest.raises(ValueError, match="units of one break variable"):
        model.screen(break_vars=["z"])
    for options in ({"adjust": "none"}, {"method": "none"}):
        with pytest.raises(ValueError, match="none"):
            model.screen(responses=["z"], **options)


def test_a_rounded_marker_is_no_time_and_repeated_labels_are_dropped_by_position():
    data = table(120).sample(frac=1, random_state=0).set_axis(np.arange(120) // 2)

    def build(terms, data):
        return tm.BreakpointOLS.from_formula("y ~ z", data, break_var="g", kind="jump")

    rows = build("", data).fit().sensitivity(n_sims=99, rng=0).table
    assert "autocorrelated" not in rows.index
    fewer = typed(rows.change["outliers"], build, data)[0].fit()
    assert fewer.nobs == 117 and fewer.params["xi"] == pytest.approx(rows["size"]["outliers"])
