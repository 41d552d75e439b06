"""Several breaks, against brute force, statsmodels at the fitted breaks, and R."""

import itertools
import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from cases import ROOT, small_samples
from scipy import signal

import tohm_models as tm
from tohm_models._breaks.multiple.select import _warnings

pytestmark = small_samples
R = json.loads((ROOT / "tests/reference/several.json").read_text())
DATA = pd.read_csv(ROOT / "tests/reference/several.csv")
POISSON = sm.families.Poisson()


def model_of(formula, frame=DATA, **options):
    if formula.startswith("count"):
        return tm.BreakpointGLM.from_formula(formula, frame, family=POISSON, **options)
    return tm.BreakpointOLS.from_formula(formula, frame, **options)


def added(kind, exog, x, thetas):
    columns = {
        "kink": lambda theta: np.maximum(x - theta, 0),
        "plateau": lambda theta: np.minimum(x, theta),
        "jump": lambda theta: 1.0 * (x > theta),
        "regime": lambda theta: exog * (x > theta)[:, None],
    }[kind]
    return np.column_stack([exog, *map(columns, thetas)])


def test_partitions_and_bic_are_those_of_strucchange():
    choice = model_of("y ~ z", kind="regime", break_var="t", min_size=16).select_breaks(
        criterion="bic", rng=0
    )
    assert [list(thetas) for thetas in choice.table.theta[1:]] == R["partitions"]
    # As in statsmodels, the error variance is not counted.
    np.testing.assert_allclose(choice.table.bic + np.log(len(DATA)), R["bic"])
    assert choice.n_breaks == np.argmin(R["bic"])
    assert choice.results.bic == pytest.approx(choice.table.bic.min())


@pytest.mark.parametrize("response", ["k", "count"])
def test_kinks_fit_no_worse_than_segmented(response):
    res = model_of(f"{response} ~ x", break_var="x", n_breaks=2).fit()
    assert res.llf >= R[response]["llf"] - 1e-7
    np.testing.assert_allclose(res.theta, R[response]["theta"], atol=0.01)
    np.testing.assert_allclose(res.bse[["theta_1", "theta_2"]], R[response]["theta_se"], rtol=0.02)


def small(seed, n):
    rng = np.random.default_rng(seed)
    x = np.sort(rng.uniform(0, 10, n)).round(1)
    z = rng.normal(size=n)
    wave = 0.5 * np.sin(x * (1 + seed % 3))
    return pd.DataFrame(
        {"x": x, "z": z, "y": wave + rng.normal(size=n), "count": rng.poisson(np.exp(1 + wave))}
    )


def brute_force(frame, formula, kind, count, least):
    x = frame.x.to_numpy()
    exog = sm.add_constant(frame[formula[-1]]).to_numpy()
    best = -np.inf
    for thetas in itertools.combinations(np.unique(x), count):
        if np.diff(np.searchsorted(x, thetas, side="right"), prepend=0, append=len(x)).min() >= least:
            design = added(kind, exog, x, thetas)
            plain = sm.GLM(frame["count"], design, POISSON) if "count" in formula else sm.OLS(frame.y, design)
            best = max(best, plain.fit().llf)
    return best


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("formula", "kind", "count"),
    [
        ("y ~ z", "regime", 3),
        ("y ~ z", "jump", 3),
        ("y ~ x", "kink", 3),
        ("y ~ z", "plateau", 2),
        ("count ~ z", "regime", 2),
        ("count ~ x", "kink", 2),
    ],
)
def test_no_breaks_are_better(formula, kind, count, seed):
    frame = small(seed, 32)
    res = model_of(formula, frame, break_var="x", kind=kind, n_breaks=count, min_size=5).fit()
    best = brute_force(frame, formula, kind, count, 5)
    assert res.llf >= best - 1e-7
    assert np.diff(np.searchsorted(frame.x, res.theta, side="right"), prepend=0, append=32).min() >= 5
    if kind in ("jump", "regime"):
        assert res.llf == pytest.approx(best)


def test_many_starts_find_the_partition_of_the_dynamic_programme():
    rng = np.random.default_rng(0)
    exog = sm.add_constant(rng.normal(size=900))
    y = rng.normal(size=900) + 0.5 * (np.arange(900) // 40 == 7)
    model = tm.BreakpointOLS(y, exog, kind="regime", n_breaks=3, min_size=50)
    assert tuple(model._locator._from_many_starts(3, progress=False)) == model.fit().theta


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1", "HAC"])
def test_regimes_are_those_of_statsmodels_at_the_breaks(cov_type):
    options = {"cov_type": cov_type, "cov_kwds": {"maxlags": 2} if cov_type == "HAC" else None}
    res = model_of("y ~ z", kind="regime", break_var="t", n_breaks=2).fit(**options)
    exog = sm.add_constant(DATA.z).to_numpy()
    regime = np.searchsorted(res.theta, DATA.t)
    plain = sm.OLS(DATA.y, np.hstack([exog * (regime == r)[:, None] for r in range(3)])).fit(**options)
    np.testing.assert_allclose(res.regimes(), np.column_stack([plain.params, plain.bse, plain.conf_int()]))
    np.testing.assert_allclose(res.predict(DATA), plain.fittedvalues)
    assert list(res.params.index[2:]) == [
        "xi_Intercept_1",
        "xi_z_1",
        "xi_Intercept_2",
        "xi_z_2",
        "theta_1",
        "theta_2",
    ]
    assert res.model.loglike(res.params) == pytest.approx(plain.llf)


@pytest.mark.parametrize(("response", "kind"), [("k", "kink"), ("count", "kink"), ("k", "jump")])
def test_the_process_holds_the_best_fit_with_one_break_fewer(response, kind):
    options = {"break_var": "x", "kind": kind}
    held = model_of(f"{response} ~ x", **options).fit().theta
    test = model_of(f"{response} ~ x", n_breaks=2, **options).tohm_test(subtest="lr", grid=15, rng=0)
    x = DATA.x.to_numpy()
    null = added(kind, sm.add_constant(x), x, [held])
    null = added("jump", null, x, [held]) if kind == "kink" else null

    def llf(design):
        return (
            (sm.OLS(DATA.k, design) if response == "k" else sm.GLM(DATA["count"], design, POISSON)).fit().llf
        )

    gains = [2 * (llf(added(kind, null, x, [theta])) - llf(null)) for theta in test.process.index]
    np.testing.assert_allclose(test.process**2, gains, atol=1e-4)
    assert min(((x > min(held, theta)) & (x <= max(held, theta))).sum() for theta in test.process.index) >= 24


@pytest.mark.parametrize("kind", ["kink", "regime"])
def test_the_methods_agree_on_a_search_in_pieces(kind):
    rng = np.random.default_rng(0)
    x = np.linspace(0, 1, 1000)
    y = 30 * np.abs(x - 0.5) * (x > 0.5 if kind == "regime" else 1) + rng.normal(size=1000)
    model = tm.BreakpointOLS(y, sm.add_constant(x), break_var=x, kind=kind, n_breaks=2)
    c = 2.6 if kind == "kink" else 12
    true = (np.abs(model.simulate_null(20_000, rng=0)).max(axis=1) >= c).mean()
    for method in ("limit", "bootstrap", "tube", "upcrossings")[: 4 if kind == "kink" else 2]:
        assert model.null_tail(c, method=method, rng=1).pvalue.item() == pytest.approx(true, rel=0.2)


def test_null_samples_rebuild_a_lag_in_every_regime():
    rng = np.random.default_rng(0)
    y = signal.lfilter([1], [1, -0.5], rng.normal(size=121) + 3 * (np.arange(121) > 80))
    model = tm.BreakpointOLS(y[1:], sm.add_constant(y[:-1]), kind="regime", n_breaks=2)
    held = tm.BreakpointOLS(y[1:], sm.add_constant(y[:-1]), kind="regime").fit().theta
    sampler = model._prepare()[0].sampler
    sample = sampler.draw(rng, 1)
    process = sampler.scan(sample)[0]
    t = np.arange(120)
    exog = sm.add_constant(np.append(y[0], sample[0, :-1]))
    first = model.tohm_test(n_sims=20, rng=0).process.index[0]
    fits = (sm.OLS(sample[0], added("regime", exog, t, thetas)).fit() for thetas in ([held, first], [held]))
    assert process[0] == pytest.approx(2 * next(fits).compare_f_test(next(fits))[0])


def test_dates_and_the_order_of_rows():
    dated = DATA.set_index(pd.date_range("2000-01-01", periods=len(DATA), freq="MS"))
    res = model_of("y ~ z", dated.sample(frac=1, random_state=0), kind="regime", n_breaks=2).fit()
    plain = model_of("y ~ z", kind="regime", n_breaks=2).fit()
    assert res.theta == tuple(dated.index[list(plain.theta)])
    np.testing.assert_array_equal(
        res.break_interval(), dated.index.to_numpy()[plain.break_interval().to_numpy()]
    )
    assert f"{res.theta[1]:%Y-%m-%d}" in str(res.summary())
    assert res.plot(return_data=True)[1].index.dtype.kind == "M"


@pytest.mark.slow
def test_the_choice_holds_its_level_and_finds_a_blip():
    rng = np.random.default_rng(0)
    blip = 1.0 * (np.arange(200) // 40 == 2)
    counts = np.array(
        [
            [
                tm.BreakpointOLS(rng.normal(size=200) + size * blip, kind="regime")
                .select_breaks(3, n_sims=300, rng=rng)
                .n_breaks
                for size in (0, 1)
            ]
            for _ in range(40)
        ]
    )
    assert (counts[:, 0] == 0).mean() >= 0.85
    assert (counts[:, 1] == 2).mean() >= 0.8


def test_the_first_test_is_the_best_of_single_breaks_and_episodes():
    frame = DATA[:30]
    choice = model_of("y ~ z", frame, kind="jump", break_var="t", min_size=6).select_breaks(2, rng=0)
    t = frame.t.to_numpy()
    pairs = [(a, b) for a in range(6, 25) for b in [*range(a + 6, 25), 30]]
    fits = (
        sm.OLS(frame.y, np.column_stack([np.ones(30), frame.z, (t > a) & (t <= b)])).fit() for a, b in pairs
    )
    assert choice.table.statistic[1] == pytest.approx(max(abs(fit.tvalues.iloc[-1]) for fit in fits))


def test_a_choice_of_none_is_the_plain_regression():
    choice = model_of("z ~ x", break_var="x").select_breaks(2, alpha=0.001, rng=0)
    plain = sm.OLS(DATA.z, sm.add_constant(DATA.x)).fit()
    assert (choice.n_breaks, choice.results.theta) == (0, ())
    np.testing.assert_allclose([*choice.results.bse, choice.results.bic], [*plain.bse, plain.bic])
    assert "no break" in str(choice.summary())
    np.testing.assert_array_equal(choice.plot(return_data=True)[1].bic, choice.table.bic)


@pytest.mark.parametrize(
    ("options", "match"),
    [
        ({"n_breaks": 6}, "n_breaks=6 is more than the segments can hold.*room for 5.*lower trim"),
        ({"n_breaks": 0}, "n_breaks"),
        ({"n_breaks": 2, "search": (5, 5)}, "known break"),
        ({"n_breaks": 2, "trim": (0.1, 0.2)}, "one share"),
        ({"n_breaks": 2, "kind": np.minimum, "search": (5, 5.1)}, "room for 1 terms"),
        ({"trim": 0.1, "min_size": 5}, "not both"),
        ({"min_size": 100}, "min_size=100 leaves no place"),
    ],
)
def test_errors(options, match):
    with pytest.raises(ValueError, match=match):
        model_of("k ~ x", break_var="x", **options)


def test_a_lower_trim_makes_room():
    assert len(model_of("y ~ 1", kind="regime", n_breaks=6, trim=0.1).fit().theta) == 6
    y = np.repeat([0, 9, 0, 9], 25) + DATA.z[:100]
    with pytest.raises(ValueError, match=r"no segment long enough.*Lower trim"):
        tm.BreakpointOLS(y, kind="regime", n_breaks=4).tohm_test()
    assert tm.BreakpointOLS(y, kind="regime", n_breaks=4, trim=0.1).tohm_test(rng=0).pvalue > 0.01


def test_the_choice_passes_on_what_is_wrong_with_an_earlier_p_value():
    rng = np.random.default_rng(0)
    model = tm.BreakpointOLS(rng.normal(size=100) + 3.0 * (np.arange(100) > 49), kind="regime")
    options = {"cov_type": "HC3", "method": "bootstrap", "n_sims": 99, "rng": 0}
    choice = model.select_breaks(2, **options)
    assert "< 0.01" in str(choice.summary()).splitlines()[5]

    def result(**facts):
        return SimpleNamespace(diagnostics=tm.Diagnostics(**facts))

    (warning,) = _warnings({1: result(degenerate_weights=True), 2: result()})
    assert "row 1 is rough" in warning
