"""Fits of mixtures."""

import numpy as np
import pandas as pd
import pytest
from cases import bump, check_likelihood, histogram, ideal, rivals, small_samples
from scipy import integrate, optimize, stats
from statsmodels.tools.numdiff import approx_hess

import tohm_models as tm
from tohm_models import densities as d

MODELS = {
    "bump": lambda: bump(tm.datasets.make_bump(rng=0)),
    "two parameters": lambda: bump(
        tm.datasets.make_bump(n_signal=300, rng=0),
        signal=d.BreitWigner(),
        search={"theta": (3, 4), "width": (0.2, 2)},
    ),
    "histogram": lambda: histogram(background=d.ExpPolynomial(2)),
    "non-nested": lambda: rivals(
        np.append(ideal(900, 1, 100), tm.datasets.make_dark_matter(n_events=900, rng=0))
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_likelihood_and_derivatives(name):
    check_likelihood(MODELS[name]())


def test_mixture_errors_and_density():
    model = MODELS["bump"]()
    res = model.fit()
    assert list(res.params.index) == ["phi", "eta", "theta"]
    np.testing.assert_allclose(res.cov_params(), np.linalg.inv(-model.hessian(res.params)), rtol=1e-8)
    assert 2 * (res.llf - res.llnull) >= model.tohm_test(grid=2000).statistic
    grid = np.geomspace(1, 35, 5001)
    assert integrate.simpson(res.pdf(grid), x=grid) == pytest.approx(1)
    assert res.pdf(40) == 0 and res.predict(pd.DataFrame({"energy": [2.0]})).item() == res.pdf(2.0)
    assert histogram().fit().fittedvalues.sum() == pytest.approx(2000)


def test_eta_on_its_boundary():
    events = ideal(2000, 1.4, 35)
    res = bump(events[(events < 3) | (events > 4)], search=(3.4, 3.6)).fit()
    assert res.params["eta"] == 0 and res.bse.isna().tolist() == [False, True, True]
    assert np.isfinite(res.t_test("phi = 1").pvalue) and "boundary" in str(res.summary())


@small_samples
@pytest.mark.formula
def test_no_bump_at_all():
    events = ideal(3000, 1.4, 35)
    test = bump(events[(events < 3) | (events > 4)], search=(3.4, 3.6)).tohm_test()
    assert (test.statistic, test.pvalue, test.sigma) == (0, 1, 0) and (test.pvalues["pvalue"] == 1).all()


@small_samples
@pytest.mark.parametrize("family", [stats.lognorm, stats.weibull_min])
def test_a_null_that_underflows_in_some_bins(family):
    edges = np.linspace(1, 20, 39)
    counts = np.histogram(np.random.default_rng(3).gamma(3, 2, 4000), edges)[0]
    template = np.diff(stats.gamma.cdf(edges, 3, 0, 2))
    model = tm.NonNestedMixture.from_histogram(
        counts, edges, null=family, alternative=d.Template(template, edges)
    )

    def loss(x, eta=0.0):
        own = np.diff(family.cdf(edges, np.exp(x[0]), 0, np.exp(x[1])))
        return -2 * counts @ np.log((1 - eta) * own / own.sum() + eta * template / template.sum())

    null = optimize.minimize(loss, [0, 2], method="Nelder-Mead")
    # The null component can at least step aside, and at most fit every bin.
    best = -2 * counts @ np.log(np.maximum(counts, 1) / counts.sum())
    assert null.fun - loss(null.x, 1.0) < model.tohm_test().statistic < null.fun - best


def test_the_pvalue_of_eta_allows_for_the_search():
    model = MODELS["bump"]()
    res = model.fit()
    assert res.pvalues["eta"] == pytest.approx(model.tohm_test().pvalue, rel=0.05)
    assert res.local_pvalues["eta"] < res.pvalues["eta"] and np.isnan(res.pvalues["theta"])


def test_the_options_of_statsmodels_fit(capsys):
    model = histogram()
    quiet = model.fit(disp=0, maxiter=100)
    assert capsys.readouterr().out == ""
    model.fit(disp=True)
    assert f"{quiet.llf:.6f}" in capsys.readouterr().out


def test_a_component_beyond_the_default_search_warns_and_a_wider_search_finds_it():
    rng = np.random.default_rng(0)
    y = np.append(rng.lognormal(1, 0.4, 700), rng.exponential(4, 500))
    shapes = {"support": (0, np.inf), "null": d.Exponential(), "alternative": d.LogNormal()}
    with pytest.warns(tm.TOHMWarning, match="better mixture may lie beyond it. Give a wider search"):
        tm.NonNestedMixture(y, **shapes).fit()

    def loss(x):
        rate, eta, mu, sigma = x
        return -np.log(
            (1 - eta) * stats.expon.pdf(y, 0, 1 / rate) + eta * stats.lognorm.pdf(y, sigma, 0, np.exp(mu))
        ).sum()

    best = optimize.minimize(loss, [0.25, 0.6, 1, 0.4], method="Nelder-Mead")
    res = tm.NonNestedMixture(y, search={"mu": (0.7, 1.3), "sigma": (0.3, 0.6)}, **shapes).fit()
    np.testing.assert_allclose(res.params, best.x, rtol=1e-2)


def test_the_intervals_are_those_of_an_independent_likelihood():
    rng = np.random.default_rng(0)
    events = np.append(rng.exponential(4, 4000), rng.normal(5, 0.3, 300))
    events = events[events < 10]
    model = tm.BumpMixture(
        events, background=d.Exponential(), signal=d.GaussianBump(width=0.3), support=(0, 10), search=(2, 8)
    )
    res = model.fit()

    def loglike(params):
        rate, eta, theta = params
        background = rate * np.exp(-rate * events) / -np.expm1(-10 * rate)
        return np.log((1 - eta) * background + eta * stats.norm.pdf(events, theta, 0.3)).sum()

    errors = np.sqrt(np.diag(np.linalg.inv(-approx_hess(res.params.to_numpy(), loglike))))
    np.testing.assert_allclose(
        res.local_conf_int(0.1).diff(axis=1)[1], 2 * stats.norm.isf(0.05) * errors, rtol=1e-3
    )
    np.testing.assert_allclose(res.local_conf_int(0.1).mean(axis=1), res.params)
