"""The limit, the bootstrap and the grid, against plain simulation."""

import warnings

import numpy as np
import pytest
import statsmodels.api as sm
from cases import agree, bump, cycle, down, histogram, ideal, nile, rivals, share, small_samples, table
from scipy import linalg, optimize, stats

import tohm_models as tm
from tohm_models import densities as d
from tohm_models._inference import thinning

pytestmark = small_samples
F = sm.families


def regression(formula="y ~ x", family=None, n=60, **options):
    frame, options = table(n, effect=0), {"break_var": "x"} | options
    if family is None:
        return tm.BreakpointOLS.from_formula(formula, frame, **options)
    return tm.BreakpointGLM.from_formula(formula, frame, family=family, **options)


@pytest.mark.parametrize(
    ("kind", "alternative"),
    [("kink", None), ("kink", "smaller"), ("jump", "larger"), ("regime", None), (cycle, None)],
)
def test_the_limit_is_exact_for_normal_least_squares(kind, alternative):
    model, options = regression(n=25, kind=kind, search=(2, 8)), {"alternative": alternative, "grid": 12}
    paths = model.simulate_null(100_000, rng=1, **options).to_numpy()
    maxima = {"smaller": -paths, "larger": paths, None: np.abs(paths)}[alternative].max(axis=1)
    levels = np.quantile(maxima[:20_000], [0.5, 0.95, 0.999])
    limit, bound = (model.null_tail(levels, method=method, rng=0, **options) for method in ("limit", "tube"))
    for level in levels:
        assert agree(limit.loc[level], share(maxima[20_000:] >= level))
        assert bound.loc[level, "pvalue"] > limit.loc[level, "pvalue"] - 4 * limit.loc[level, "mc_se"]


def test_average_and_exponential_tails():
    frame = table(40, effect=1.25)
    model = tm.BreakpointOLS.from_formula("y ~ z", frame, break_var="x", kind="regime")
    paths = model.simulate_null(100_000, rng=1).to_numpy()
    for method in ("limit", "bootstrap"):
        found = model.tohm_test(method=method, rng=0).functionals
        for name, values in (
            ("average", paths.mean(axis=1)),
            ("exponential", np.log(np.exp(paths / 2).mean(axis=1))),
        ):
            assert 1e-4 < found.loc[name, "pvalue"] < 0.1
            assert agree(found.loc[name], share(values >= found.loc[name, "statistic"]))


def test_bootstrap_and_limit_agree_deep_in_the_tail():
    assert agree(
        *(nile().tohm_test(method=method, rng=0).pvalues.loc[method] for method in ("limit", "bootstrap"))
    )


RADEMACHER = {"multipliers": "rademacher"}
BOOTSTRAPS = {
    "bump": (lambda: bump(ideal(300, 1.35, 35), search=(2, 6)), {"grid": 4}, 4000),
    "histogram": (histogram, {"grid": 5}, 4000),
    "non-nested": (lambda: rivals(ideal(1500, 1.4, 100)), {"grid": [1, 3, 25]}, 3000),
    "logit": (down, {"grid": 5}, 20_000),
    "logit regime": (
        lambda: regression("hits ~ z", F.Binomial(), trials="tries", kind="regime"),
        {"grid": 4},
        10_000,
    ),
    "poisson score": (lambda: regression("count ~ x", F.Poisson()), {"grid": 4, "subtest": "score"}, 6000),
    "gamma": (lambda: regression("cost ~ x", F.Gamma(F.links.Log()), n=30), {"grid": 3}, 10_000),
    "inverse gaussian": (
        lambda: regression("cost ~ x", F.InverseGaussian(F.links.Log()), n=200),
        {"grid": 2},
        4000,
    ),
    "negative binomial": (
        lambda: regression("count ~ x", F.NegativeBinomial(alpha=0.2), n=30),
        {"grid": 2},
        5000,
    ),
    "tweedie": (lambda: regression("count ~ x", F.Tweedie(var_power=1.4), n=30), {"grid": 2}, 5000),
    "wild": (lambda: regression(n=200), {"grid": 5, "cov_type": "HC0"}, 8000),
    "wild signs": (lambda: regression(kind="jump", n=100), {"cov_type": "HC3", "cov_kwds": RADEMACHER}, 6000),
}


@pytest.mark.parametrize("name", BOOTSTRAPS)
def test_importance_sampling_agrees_with_plain_draws(name):
    make, options, n_sims = BOOTSTRAPS[name]
    model = make()
    level = model.tohm_test(method="limit", rng=0, **options).critical_values["3 sigma"] * 0.95
    maxima = model.simulate_null(n_sims, rng=1, **options).abs().max(axis=1)
    tail = model.null_tail(level, method="bootstrap", n_sims=1000, rng=0, **options).iloc[0]
    assert tail["mc_se"] < 0.25 * tail["pvalue"]
    assert agree(tail, {"pvalue": np.mean(maxima >= level), "mc_se": np.sqrt(tail["pvalue"] / n_sims)}, 3.5)


def test_a_tail_that_the_tilts_fit_badly_is_right_or_warns():
    model = regression("cost ~ x", F.InverseGaussian(F.links.Log()), n=30)
    plain = share(model.simulate_null(6000, grid=2, rng=1).abs().max(axis=1) >= 3.3)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        tail = model.null_tail(3.3, grid=2, method="bootstrap", n_sims=2000, rng=0).iloc[0]
    assert agree(tail, plain, 3) or "degenerate" in str(caught[0].message)


@pytest.mark.parametrize("method", ["limit", "bootstrap", "upcrossings"])
def test_the_reported_error_is_the_spread_over_seeds(method):
    model = down()
    tails = [model.null_tail(6, grid=8, method=method, n_sims=1500, rng=seed).iloc[0] for seed in range(30)]
    assert np.std([tail["pvalue"] for tail in tails], ddof=1) == pytest.approx(
        np.mean([tail["mc_se"] for tail in tails]), rel=0.4
    )


def test_the_bootstrap_never_returns_zero():
    with pytest.warns(tm.TOHMWarning, match="only an upper bound"):
        test = down().tohm_test(grid=5, method="bootstrap", n_sims=99, rng=0)
    assert test.pvalue == pytest.approx(0.01)


def test_degenerate_weights_are_reported():
    with pytest.warns(tm.TOHMWarning, match="weights are degenerate"):
        test = nile().tohm_test(cov_type="HC0", subtest="wald", method="bootstrap", n_sims=600, rng=0)
    assert test.diagnostics.degenerate_weights and test.pvalue > 0


@pytest.mark.parametrize(("formula", "n"), [("y ~ 1", 1800), ("y ~ z", 1000)])
def test_thinning_matches_all_splits(formula, n, monkeypatch):
    model, levels = regression(formula, kind="regime", n=n), [7, 12, 40, 150]
    thinned = model.null_tail(levels, n_sims=6000, rng=0)
    monkeypatch.setattr(thinning, "_MOST_EXACT", 10_000)
    whole = model.null_tail(levels, n_sims=6000, rng=1)
    assert all(agree(thinned.loc[level], whole.loc[level]) for level in levels)


def test_critical_values_match_the_continuous_limit():
    def tail(c):
        # In logit time the limit is an Ornstein-Uhlenbeck process; solve its diffusion between two walls.
        x, step = np.linspace(-np.sqrt(c), np.sqrt(c), 402, retstep=True)
        x = x[1:-1]
        rates, modes = linalg.eigh_tridiagonal(1 / step**2 + x**2 / 8 - 1 / 4, np.full(399, -0.5 / step**2))
        return 1 - step * (np.sqrt(stats.norm.pdf(x)) @ modes) ** 2 @ np.exp(-rates * 2 * np.log(85 / 15))

    exact = [optimize.brentq(lambda c, p=p: tail(c) - p, 4, 15) for p in (0.1, 0.05)]
    test = regression("y ~ 1", kind="regime", n=50_000).tohm_test(rng=0)
    np.testing.assert_allclose(test.critical_values[["10%", "5%"]], exact, rtol=0.04)


@pytest.mark.parametrize(
    "make",
    [
        lambda: bump(tm.datasets.make_bump(n_signal=200, rng=1)),
        down,
        lambda: regression(kind=cycle, search=(0.5, 9)),
    ],
)
def test_the_default_grid_loses_under_one_percent(make):
    model = make()
    test = model.tohm_test()
    assert test.diagnostics.largest_step < 0.21
    assert test.statistic > 0.99 * model.tohm_test(grid=1500).statistic


def test_two_parameters_by_every_method():
    model = histogram(20_000, signal=d.GaussianBump(), search={"theta": (3, 7), "width": (0.5, 1.2)})
    assert model.tohm_test(grid=(9, 3), rng=0).method == "limit"
    options = {"c": 16, "grid": {"theta": 25, "width": 5}, "rng": 0}
    limit = model.null_tail(**options).iloc[0]
    assert model.null_tail(method="tube", **options)["pvalue"].item() == pytest.approx(
        limit["pvalue"], rel=0.15
    )
    assert agree(model.null_tail(method="upcrossings", n_sims=300, **options).iloc[0], limit)
    assert agree(model.null_tail(method="bootstrap", n_sims=600, **options).iloc[0], limit)
    assert "approximation, not a bound" in str(
        model.tohm_test(grid=5, method="upcrossings", n_sims=20, rng=0).summary()
    )


def test_infinite_variance_leaves_only_the_bootstrap():
    y = 1 + np.random.default_rng(0).exponential(size=200)
    model = tm.NonNestedMixture(y, support=(1, np.inf), null=d.Exponential(), alternative=d.PowerLaw())
    test = model.tohm_test(grid=4, n_sims=50, rng=0)
    assert (test.method, list(test.pvalues.index)) == ("bootstrap", ["bootstrap"])
    assert "infinite variance" in str(test.summary())
    with pytest.raises(ValueError, match="infinite variance"):
        model.tohm_test(method="tube")
    assert model.tohm_test(reverse=True).method == "tube"


def test_scan_from_other_software():
    model, options = down(), {"grid": 20, "rng": 0}
    ours = model.tohm_test(method="upcrossings", n_sims=200, **options)
    theirs = tm.tohm_from_scan(
        ours.process, law=tm.laws.Normal(), null_processes=model.simulate_null(200, **options)
    )
    assert (theirs.theta, theirs.log_pvalue, theirs.mc_se) == (ours.theta, ours.log_pvalue, ours.mc_se)
    by_hand = tm.tohm_from_scan(
        [1, -4, 2], law=tm.laws.Normal(), expected_upcrossings=2, c0=0, alternative="smaller"
    )
    assert by_hand.pvalue == pytest.approx(stats.norm.sf(4) + 2 * np.exp(-8))


def test_map_from_other_software():
    model = histogram(20_000, signal=d.GaussianBump(), search={"theta": (3, 7), "width": (0.5, 1.2)})
    ours = model.tohm_test(grid=(8, 4), method="upcrossings", n_sims=50, rng=0)
    nulls = model.simulate_null(50, grid=(8, 4), rng=0).to_numpy().reshape(50, 8, 4)
    theirs = tm.tohm_from_scan(ours.process.unstack(), law=tm.laws.ChiBar2(), null_processes=nulls)
    assert (theirs.theta, theirs.expected_upcrossings) == (ours.theta, ours.expected_upcrossings)
    with pytest.raises(ValueError, match="Three or more"):
        tm.tohm_from_scan(np.ones((3, 3, 3)), law=tm.laws.ChiBar2(), expected_upcrossings=1, c0=1)
