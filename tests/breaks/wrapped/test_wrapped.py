"""BreakpointModel, against statsmodels, R and the built-in models."""

import pickle
import pickletools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from cases import ROOT
from statsmodels.tools.numdiff import approx_fprime
from wrapped_cases import MODELS, cohort, fit_in_statsmodels

import tohm_models as tm
from tohm_models._regression.adapters.bounded import Binary
from tohm_models._regression.adapters.read import read_model

DATA = cohort(effect=0.6)
quiet = pytest.mark.filterwarnings("ignore")


def wrap(name, data=DATA, terms="x + z", **options):
    return tm.BreakpointModel(MODELS[name](terms, data), **{"break_var": "x", "kind": "jump"} | options)


@quiet
@pytest.mark.parametrize("name", MODELS)
def test_the_fit_is_that_of_statsmodels_at_the_break(name):
    model = wrap(name, search=(5.5, 6.5))
    res = model.fit()
    null = fit_in_statsmodels(MODELS[name]("x + z", DATA))
    theirs = fit_in_statsmodels(MODELS[name]("x + z + xi", DATA.assign(xi=1.0 * (DATA.x > res.theta))))
    at = list(theirs.model.exog_names).index("xi")
    assert res.llnull == pytest.approx(null.llf, abs=1e-4)
    assert res.llf == pytest.approx(theirs.llf, abs=1e-4)
    assert res.params["xi"] == pytest.approx(np.asarray(theirs.params)[at], abs=2e-3)
    assert res.bse["xi"] == pytest.approx(np.asarray(theirs.bse)[at], rel=2e-3)
    assert res.wrapped_results.llf == pytest.approx(res.llf) == model.loglike(res.params)
    assert model.tohm_test(method="tube").statistic ** 2 == pytest.approx(
        2 * (res.llf - res.llnull), abs=1e-5
    )

    beyond = (DATA.x > res.theta).to_numpy()
    fitted, without = res.predict().to_numpy(), res.predict(counterfactual=True).to_numpy()
    np.testing.assert_allclose(fitted[~beyond], without[~beyond])
    assert (fitted[beyond] != without[beyond]).all()

    stored = pickle.dumps(res)
    assert not any(
        "statsmodels" in text for _, text, _ in pickletools.genops(stored) if isinstance(text, str)
    )
    again = pickle.loads(stored)
    np.testing.assert_allclose(again.predict(), fitted)
    again.remove_data()
    assert str(pickle.loads(pickle.dumps(again)).summary()) == str(res.summary())


@pytest.mark.parametrize("name", MODELS)
def test_samples_come_from_the_likelihood(name):
    """The score at the truth has mean zero, and the information as its variance."""
    untied = DATA.assign(time=DATA.time + DATA.index / 1000)  # Breslow's rule is biased under ties
    _, adapter, design = read_model(MODELS[name]("x + z", untied if name == "cox" else DATA))
    params = adapter.fit(design)[0]
    rng = np.random.default_rng([0, 1])  # not the stream that drew the regressors
    samples = [adapter.with_sample(adapter.simulate(design, params, rng)) for _ in range(200)]
    found = [sample.derivatives(design[None], params[None]) for sample in samples]
    scores = np.array([gradient[0] for _, gradient, _ in found])
    information = np.mean([-np.diag(hessian[0]) for _, _, hessian in found], axis=0)
    assert np.abs(scores.mean(axis=0) / np.sqrt(information / 200)).max() < 4.5
    np.testing.assert_allclose(scores.var(axis=0), information, rtol=0.4)


@pytest.mark.parametrize("name", ["cox", "cox_efron", "nb2"])
def test_against_r(name):
    folder = ROOT / "tests" / "reference"
    data = pd.read_csv(folder / "wrapped.csv")
    r = pd.read_csv(folder / "wrapped_r.csv").query("model == @name")
    model = wrap(name, data)
    np.testing.assert_allclose(model.tohm_test(grid=r.theta, method="tube").process ** 2, r.lr, atol=1e-6)
    res = wrap(name, data, search=(6, 6)).fit()
    row = r.set_index("theta").loc[6]
    assert res.params["xi"] == pytest.approx(row.xi, abs=1e-5)
    if name == "nb2":
        assert res.params["alpha"] == pytest.approx(row.alpha, abs=1e-5)
    else:
        assert res.bse["xi"] == pytest.approx(row.se, abs=1e-6)
        scores = model.tohm_test(grid=r.theta, method="tube", subtest="score").process
        np.testing.assert_allclose(scores**2, r.score, atol=1e-5)


@quiet
@pytest.mark.parametrize(
    "options",
    [
        {"kind": "kink"},
        {"kind": "jump"},
        {"kind": "regime"},
        {"kind": "regime", "switching": "z", "trim": 0.2},
        {"kind": "plateau", "search": (2, 8)},
        {"kind": lambda x, theta: np.tanh(x - theta), "search": (2, 8)},
    ],
)
def test_a_wrapped_poisson_is_the_built_in_model(options):
    ours = wrap("poisson", **options)
    built_in = tm.BreakpointGLM.from_formula(
        "count ~ x + z", DATA, family=sm.families.Poisson(), exposure="size", break_var="x", **options
    )
    for subtest in ("lr", "score"):
        test, expected = (model.tohm_test(subtest=subtest, method="tube") for model in (ours, built_in))
        assert test.statistic == pytest.approx(expected.statistic, abs=1e-4)
        assert test.pvalue == pytest.approx(expected.pvalue, rel=1e-3)
    assert test.diagnostics.effective_events == pytest.approx(expected.diagnostics.effective_events, rel=1e-3)
    limits = [
        model.null_tail(expected.critical_values["5%"], method="limit", rng=0) for model in (ours, built_in)
    ]
    assert limits[0].pvalue.item() == pytest.approx(limits[1].pvalue.item(), rel=0.1)
    res, expected = ours.fit(), built_in.fit()
    pd.testing.assert_series_equal(res.params, expected.params, atol=1e-3)
    pd.testing.assert_series_equal(res.bse, expected.bse, rtol=1e-2)
    np.testing.assert_allclose(res.break_interval(), expected.break_interval(), atol=0.05)
    new = DATA[:5].assign(size=1.0)
    np.testing.assert_allclose(res.predict(new), expected.predict(new), rtol=1e-3)


@pytest.mark.parametrize("name", ["cox_efron", "zip", "ordered", "beta_precision", "mixed"])
def test_the_geometry_is_the_correlation_of_null_processes(name):
    model = wrap(name)
    scan = model._prepare(grid=[3, 4, 7])[0]
    processes = model.simulate_null(120, grid=[3, 4, 7], subtest="score", rng=0)
    np.testing.assert_allclose(processes.corr(), scan.geometry.correlation(np.arange(3)), atol=0.3)
    np.testing.assert_allclose(processes.std(), 1, atol=0.3)


@pytest.mark.parametrize("name", ["cox_efron", "mixed"])
def test_a_sampler_can_travel_to_workers(name):
    sampler = wrap(name)._prepare(grid=3)[0].sampler
    samples = sampler.draw(np.random.default_rng(0), 2)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(sampler)).scan(samples), sampler.scan(samples))


def test_the_break_variable_may_be_a_column_that_the_model_forgot():
    holes = DATA.assign(z=DATA.z.mask(DATA.index % 9 == 0))
    mixed = sm.MixedLM.from_formula("y ~ z", holes, groups="site", missing="drop")
    with pytest.raises(ValueError, match="Give the column itself"):
        tm.BreakpointModel(mixed, break_var="x")
    res = tm.BreakpointModel(mixed, break_var=holes.x, kind="jump").fit()
    assert res.llf == pytest.approx(wrap("mixed", holes.dropna(), "z").fit().llf)


@quiet
def test_the_score_and_the_hessian_are_those_of_loglike():
    model = wrap("nb2", kind="kink")
    params = model.fit().params.to_numpy() + 0.013
    np.testing.assert_allclose(
        model.score(params), approx_fprime(params, model.loglike, centered=True), atol=1e-3
    )
    np.testing.assert_allclose(
        model.hessian(params), approx_fprime(params, model.score, 1e-4, centered=True), atol=0.01, rtol=1e-3
    )


@quiet
@pytest.mark.parametrize("name", ["cox", "logit", "ordered", "mixed"])
def test_units_do_not_matter(name):
    moved = DATA.assign(x=2000 + DATA.x, z=1e6 * DATA.z, y=1e9 * DATA.y)
    first, second = (wrap(name, data).tohm_test(method="tube") for data in (DATA, moved))
    np.testing.assert_allclose(first.process, second.process, atol=1e-4)
    assert first.pvalue == pytest.approx(second.pvalue, rel=1e-3)


@quiet
def test_dropped_rows_stay_dropped_under_repeated_labels():
    holes = DATA.assign(z=DATA.z.mask(DATA.index % 7 == 0)).set_axis(DATA.index // 2)
    expected = wrap("probit", holes.dropna(), "z").fit()
    for given in ("x", "I(x + 0)", holes.x, holes.x.to_numpy(), holes.dropna().x.to_numpy()):
        assert wrap("probit", holes, "z", break_var=given).fit().llf == pytest.approx(expected.llf)
    bare = sm.Probit(holes.flag.to_numpy(), sm.add_constant(holes.z.to_numpy()), missing="drop")
    res = tm.BreakpointModel(bare, break_var=holes.x.to_numpy(), kind="jump").fit()
    assert res.llf == pytest.approx(expected.llf)
    with pytest.raises(ValueError, match="missing in 29"):
        wrap("probit", holes, "x", break_var="z")


@quiet
def test_new_rows_go_through_the_formula_after_saving():
    res = wrap("cox", terms="center(z) + C(arm)", break_var="np.log1p(x)", kind="kink").fit()
    np.testing.assert_allclose(pickle.loads(pickle.dumps(res)).predict(DATA[:9]), res.predict()[:9])


@quiet
def test_new_rows_keep_the_labels_of_strata_and_a_constant_inflation():
    data = DATA.assign(arm=DATA.arm.map({0: "c", 1: "a", 2: "b"}))
    res = wrap("cox_efron", data).fit()
    new = data[:9]
    options = {"endog": new.time.to_numpy(), "strata": new.arm.to_numpy(), "offset": new["shift"].to_numpy()}
    np.testing.assert_allclose(
        res.predict(new, pred_type="surv", **options), res.predict(pred_type="surv")[:9]
    )
    res = tm.BreakpointModel(sm.ZeroInflatedPoisson.from_formula("zeros ~ x", DATA), break_var="x").fit()
    np.testing.assert_allclose(res.predict(new), res.predict()[:9])


@quiet
def test_dispersion_and_inflation_may_be_zero():
    data = DATA.assign(spread=np.random.default_rng(0).binomial(8, 0.6, len(DATA)), shift=0.0, size=1.0)
    data = data.assign(count=data.spread, spread_zeros=data.spread)
    assert data.spread.min() > 0
    expected = wrap("poisson", data).tohm_test(method="tube").process
    for name in ("nb2", "zinb"):
        np.testing.assert_allclose(
            wrap(name, data).tohm_test(method="tube").process ** 2, expected**2, atol=1e-4
        )
    res = wrap("nb2", data).fit()
    assert np.isnan(res.bse["alpha"])
    assert np.isfinite(res.bse["xi"])


def test_few_events_go_on_to_the_bootstrap():
    model = wrap("cox", DATA[:24])
    with pytest.warns(tm.TOHMWarning, match="effective events"):
        model.tohm_test(method="limit", rng=0)
    assert model.tohm_test(n_sims=199, subtest="score", rng=0).method == "bootstrap"
    with pytest.warns(tm.TOHMWarning, match="events for each parameter"):
        wrap("cox", DATA[:50], trim=0.4).tohm_test(method="tube")


def test_overdispersion_and_separation_warn():
    with pytest.warns(tm.TOHMWarning, match="times the variance"):
        wrap("poisson", DATA.assign(count=DATA.spread)).tohm_test(method="tube")
    with pytest.warns(tm.TOHMWarning, match="separated"):
        wrap("logit", DATA.assign(flag=DATA.flag * (DATA.x < 8))).fit()
    with pytest.warns(tm.TOHMWarning, match="separated"):
        wrap("cox", DATA.assign(status=DATA.status * (DATA.x < 8))).fit()


def test_a_failed_fit_is_nan_and_is_counted(monkeypatch):
    model = wrap("probit")
    model.fit()  # so that the null is fitted
    climb = Binary.maximize

    def fail_the_first(self, designs, starts):
        found = climb(self, designs, starts)
        found.converged[0] = False
        return found

    monkeypatch.setattr(Binary, "maximize", fail_the_first)
    with pytest.warns(tm.TOHMWarning, match="failed at 1 grid"):
        test = model.tohm_test(grid=[3, 5, 7], method="tube")
    assert test.process.isna().tolist() == [True, False, False]
    assert test.diagnostics.n_unconverged == 1


class Tempered(sm.Logit):
    def loglike(self, params):
        return super().loglike(params) / 2


REFUSED = {
    "Use BreakpointOLS": lambda: smf.ols("y ~ x", DATA),
    "Use BreakpointGLM": lambda: smf.glm("y ~ x", DATA).fit(),
    "MNLogit is not supported": lambda: smf.mnlogit("level ~ x", DATA),
    "must be a statsmodels model": lambda: DATA,
    "REML": lambda: MODELS["mixed"]("x", DATA).fit(),
    "is penalised": lambda: smf.logit("flag ~ x", DATA).fit_regularized(alpha=1, disp=False),
    "fit is penalised,": lambda: MODELS["cox"]("x + z", DATA).fit_regularized(alpha=0.01),
    "is constrained": lambda: smf.poisson("count ~ x + z", DATA).fit_constrained("x = z"),
    "cannot be rebuilt": lambda: Tempered.from_formula("flag ~ x", DATA),
    "of fractions": lambda: smf.logit("share ~ x", DATA),
    "not a count": lambda: smf.poisson("share ~ x", DATA),
}


@quiet
@pytest.mark.parametrize("cause", REFUSED)
def test_refusals_say_why(cause):
    given = REFUSED[cause]()
    with pytest.raises((TypeError, ValueError), match=cause):
        tm.BreakpointModel(given, break_var="x")


@quiet
@pytest.mark.parametrize("name", ["cox_efron", "nb2", "zip", "ordered", "beta", "mixed"])
def test_results_serve_as_their_model(name):
    results = fit_in_statsmodels(MODELS[name]("x + z", DATA))
    res = tm.BreakpointModel(results, break_var="x", kind="jump", search=(6, 6)).fit()
    assert res.llnull == pytest.approx(results.llf, abs=1e-4)


def test_the_plot_shows_the_jump():
    res = wrap("cox", terms="z").fit()
    data = res.plot(return_data=True)[1]
    assert np.ptp(data.alternative) == pytest.approx(res.params["xi"])
    assert np.ptp(data.null) == 0


@pytest.mark.parametrize(("name", "by"), [("cox", "z"), ("poisson", "arm"), ("ordered", "site")])
def test_data_sorted_in_place_after_the_model_was_built_are_refused(name, by):
    data = DATA.copy()
    model = MODELS[name]("z", data)
    for label, column in data.sort_values(by).items():
        data[label] = column.to_numpy()
    with pytest.raises(ValueError, match="have changed since it was built"):
        tm.BreakpointModel(model, break_var="x", kind="jump")


def test_ordered_categories_predict_new_rows_with_a_factor():
    data = DATA.assign(level=pd.cut(DATA.level, [-1, 0, 1, 3]))
    res = wrap("ordered_probit", data, "z + C(arm)", search=(5, 7)).fit()
    np.testing.assert_allclose(res.predict(data[:4]), res.predict()[:4])


@quiet
@pytest.mark.parametrize("kind", [sm.Poisson, sm.NegativeBinomialP, sm.GeneralizedPoisson])
def test_new_rows_have_only_the_exposure_that_is_given(kind):
    size = DATA["size"].to_numpy()
    model = kind.from_formula("spread ~ z", DATA, exposure=size)
    res = tm.BreakpointModel(model, break_var="x", kind="jump", search=(5.5, 6.5)).fit()
    np.testing.assert_allclose(res.predict(DATA), res.predict() / size)
    np.testing.assert_allclose(res.predict(DATA[:5], exposure=size[:5]), res.predict()[:5])
