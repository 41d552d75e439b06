"""Absorbed effects give the numbers of the same model with dummies."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import tohm_models as tm

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
REGIME = {"kind": "regime", "switching": ["a", "b"]}
MEASURES = ("llf", "llnull", "df_resid", "df_model", "aic", "bic", "rsquared", "rsquared_adj", "ess", "resid")
KINDS = {
    "regime": REGIME,
    "jump": {"kind": "jump"},
    "kink": {"kind": "kink"},
    "plateau": {"kind": "plateau"},
    "function": {"kind": lambda x, theta: np.tanh(2 * (x - theta)), "search": (-1, 1)},
}
COVARIANCES = {
    "nonrobust": {},
    "HC1": {"cov_type": "HC1"},
    "HC3": {"cov_type": "HC3"},
    "firms": {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}},
    "years": {"cov_type": "cluster", "cov_kwds": {"groups": "year"}},
    "HAC": {"cov_type": "HAC", "cov_kwds": {"time": "year", "maxlags": 1}},
}


def panel(disconnected=False):
    rng = np.random.default_rng(0)
    firm, year = np.divmod(np.arange(16 * 9), 9)
    data = pd.DataFrame(rng.normal(size=(len(firm), 4)), columns=["a", "b", "q", "y"])
    data["y"] += data.a + 0.4 * data.a * (data.q > 0) + 3 * np.sin(firm) + np.cos(year)
    data["firm"] = [f"f{j}" for j in firm]
    data["year"] = year + 20 * (firm > 7) * disconnected
    data["w"] = rng.uniform(0.5, 2, len(firm))
    return data.sample(frac=0.9, random_state=0)


def both(data, absorb=("firm", "year"), **options):
    dummies = " + ".join(f"C({name})" for name in absorb)
    build = tm.BreakpointOLS.from_formula
    options |= {"break_var": "q", "weights": "w"}
    return build("y ~ a + b", data, absorb=absorb, **options), build(
        f"y ~ a + b + {dummies}", data, **options
    )


def assert_same_fit(ours, theirs, data):
    names = ours.params.index[1:]
    for name in ("params", "bse", "pvalues"):
        assert_allclose(getattr(ours, name)[names], getattr(theirs, name)[names], rtol=1e-4, atol=1e-7)
    assert_allclose(ours.conf_int().loc[names], theirs.conf_int().loc[names], rtol=1e-4, atol=1e-6)
    for name in MEASURES:
        assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-5, err_msg=name)
    new = data.head(12).assign(a=1.5, year=data.year.to_numpy()[-12:])
    for off in (False, True):
        frames = (each.get_prediction(new, counterfactual=off).summary_frame() for each in (ours, theirs))
        assert_allclose(*frames, atol=1e-5)
    assert_allclose(ours.model.loglike(ours.params), ours.llf)


@pytest.mark.parametrize(
    ("kind", "covariance"),
    [("regime", name) for name in COVARIANCES]
    + [(kind, name) for kind in list(KINDS)[1:] for name in ("nonrobust", "HC3")],
)
def test_fit_and_test_match_dummies(kind, covariance):
    data = panel()
    options = COVARIANCES[covariance]
    models = both(data, **KINDS[kind])
    assert_same_fit(*(model.fit(**options) for model in models), data)
    for subtest in ("score", "wald"):
        ours, theirs = (m.tohm_test(method="tube", subtest=subtest, **options) for m in models)
        assert_allclose([ours.statistic, ours.pvalue], [theirs.statistic, theirs.pvalue], rtol=1e-4)


@pytest.mark.parametrize("covariance", ["nonrobust", "HC1", "firms"])
@pytest.mark.parametrize("method", ["limit", "bootstrap", "upcrossings"])
def test_simulated_pvalues_match_dummies(method, covariance):
    options = {"method": method, "n_sims": 200, "rng": 0, **COVARIANCES[covariance]}
    ours, theirs = (model.tohm_test(**options) for model in both(panel(), ["firm"], **REGIME))
    assert_allclose(ours.pvalue, theirs.pvalue, rtol=1e-4)


@pytest.mark.parametrize("kind", ["regime", "kink"])
def test_several_breaks_match_dummies(kind):
    data = panel()
    models = both(data, n_breaks=2, **KINDS[kind])
    assert_same_fit(*(model.fit() for model in models), data)
    tables = (m.select_breaks(2, method="limit", n_sims=200, rng=0).table for m in models)
    assert_allclose(*(table[["llf", "bic", "statistic"]].astype(float) for table in tables), rtol=1e-5)


def test_disconnected_panel_matches_statsmodels():
    data = panel(disconnected=True)
    model = tm.BreakpointOLS.from_formula("y ~ a", data, absorb=["year", "firm"], kind="jump", break_var="q")
    ours = model.fit()
    # Each part of the panel needs a base year, or statsmodels would invert a singular matrix.
    plain = data.assign(z=1.0 * (data.q > ours.theta), year=data.year.replace(20, 0))
    theirs = smf.ols("y ~ a + z + C(firm) + C(year)", plain).fit()
    assert ours.df_resid == theirs.df_resid
    assert_allclose(ours.bse[["a", "xi"]], theirs.bse[["a", "z"]])
    assert_allclose(ours.fittedvalues, theirs.fittedvalues)
    with pytest.raises(ValueError, match="no chain"):
        ours.predict(data.head(1).assign(firm="f0", year=20))


def test_labels_from_levels_arrays_and_with_gaps():
    data = panel()
    data.loc[data.index[:3], "firm"] = None
    options = {"kind": "jump", "break_var": "q"}
    expected = tm.BreakpointOLS.from_formula("y ~ a + C(firm)", data.dropna(), **options).fit().llf
    indexed = data.set_index(["firm", "year"])
    arrays = {"kind": "jump", "missing": "drop"}
    for model in (
        tm.BreakpointOLS.from_formula("y ~ a", data, absorb="firm", **options),
        tm.BreakpointOLS.from_formula("y ~ a - 1", indexed, absorb="firm", **options),
        tm.BreakpointOLS(indexed.y, indexed[["a"]], break_var=indexed.q, absorb="firm", **arrays),
        tm.BreakpointOLS(data.y, data[["a"]], break_var=data.q, absorb=data.firm.to_numpy(), **arrays),
    ):
        assert_allclose(model.fit().llf, expected)


def test_results_show_save_and_predict_without_data():
    data = panel()
    ours, theirs = (model.fit() for model in both(data, **REGIME))
    assert "firm (16), year (9)" in str(ours.summary())
    assert_allclose(*(each.plot(return_data=True)[1] for each in (ours, theirs)))
    expected = ours.get_prediction(data).summary_frame()
    ours.remove_data()
    loaded = pickle.loads(pickle.dumps(ours))
    assert_allclose(loaded.get_prediction(data).summary_frame(), expected)
    assert_allclose(loaded.aic, theirs.aic)
    with pytest.raises(ValueError, match="did not see, such as 'new'"):
        loaded.predict(data.assign(firm="new"))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ a", {"break_var": "year"}, "absorb break_var"),
        ("y ~ a", {"break_var": "year", "kind": "regime"}, "switching regressor 'Intercept'"),
        ("y ~ a + year", {"kind": "regime", "switching": "a"}, "absorb the regressor 'year'"),
        ("y ~ a", {"absorb": "w"}, "one row for each label"),
        ("y ~ a", {"absorb": ["firm", "year", "firm"]}, "one or two sets"),
        ("y ~ a", {"ar": 1}, "absorb cannot go with ar"),
    ],
)
def test_errors(formula, options, message):
    with pytest.raises(ValueError, match=message):
        tm.BreakpointOLS.from_formula(
            formula, panel(), **{"absorb": ["firm", "year"], "break_var": "q"} | options
        )


def test_a_slope_may_break_in_an_absorbed_time():
    options = {"break_var": "year", "kind": "regime", "switching": "a"}
    ours = tm.BreakpointOLS.from_formula("y ~ a", panel(), absorb=["firm", "year"], **options).fit()
    theirs = tm.BreakpointOLS.from_formula("y ~ a + C(firm) + C(year)", panel(), **options).fit()
    assert_allclose(ours.llf, theirs.llf)


def test_a_lagged_response_warns():
    data = panel()
    data["before"] = data.sort_values("year").groupby("firm").y.shift()
    model = tm.BreakpointOLS.from_formula("y ~ before", data, absorb="firm", break_var="q")
    for run in (model.fit, lambda: model.tohm_test(method="tube")):
        with pytest.warns(Warning, match="'before' is a lag.*Nickell"):
            run()
    assert "Nickell" not in str(both(data, **REGIME)[0].fit().summary())


@pytest.mark.parametrize("covariance", ["nonrobust", "HC1", "firms"])
def test_a_long_panel_has_the_limit_of_dummies(covariance):
    """Its splits are too many to simulate, so the angles between near and far ones count."""
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(3000, 4)), columns=["a", "b", "q", "y"])
    data = data.assign(firm=rng.integers(20, size=3000), year=rng.integers(3, size=3000), w=1 + data.b**2)
    options = {"method": "limit", "n_sims": 200, "rng": 0, **COVARIANCES[covariance]}
    ours, theirs = (model.tohm_test(**options) for model in both(data, **REGIME))
    assert_allclose(ours.pvalue, theirs.pvalue, rtol=1e-4)


def short_panel():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(400, 3)), columns=["y", "c", "x"])
    return frame.assign(firm=np.arange(400) // 5, year=np.arange(400) % 5)


def threshold(formula="y ~ c", frame=None, absorb="firm"):
    options = {"kind": "regime", "switching": "c", "break_var": "x", "absorb": absorb}
    return tm.BreakpointOLS.from_formula(formula, short_panel() if frame is None else frame, **options)


def test_predictions_warn_where_clusters_hide_the_effects_errors():
    with pytest.warns(tm.TOHMWarning, match="far too narrow.*HC3"):
        threshold().fit(cov_type="cluster", cov_kwds={"groups": "firm"}).get_prediction()
    assert threshold().fit(cov_type="HC3").get_prediction().se_mean.median() == pytest.approx(
        5**-0.5, rel=0.2
    )


def test_new_labels_are_matched_by_name():
    new = short_panel().iloc[[1, 13]]
    res = threshold(absorb=["firm", "year"]).fit()
    for given in (new[["year", "firm"]], ["year", "firm"]):
        pd.testing.assert_series_equal(res.predict(new, absorb=given), res.predict(new))
    res = threshold().fit()
    pd.testing.assert_series_equal(res.predict(new[["c", "x"]], absorb=[0, 2]), res.predict(new))


def test_a_lagged_level_beside_a_difference_warns():
    frame = short_panel()
    frame["lag"] = frame.groupby("firm").y.cumsum() - frame.y
    with pytest.warns(tm.TOHMWarning, match="Nickell"):
        threshold("y ~ c + lag", frame).fit()


def test_hac_needs_a_panels_time():
    with pytest.raises(ValueError, match="needs cov_kwds"):
        threshold().fit(cov_type="HAC")


def test_clusters_with_no_regressor_beside_the_effects():
    data = panel()
    build = tm.BreakpointOLS.from_formula
    options = {"break_var": "q", "kind": "jump"}
    ours = build("y ~ 1", data, absorb="firm", **options)
    theirs = build("y ~ C(firm)", data, **options)
    found, expected = (
        model.tohm_test(grid=5, method="tube", **COVARIANCES["firms"]).process for model in (ours, theirs)
    )
    assert_allclose(found, expected, rtol=1e-6)
