"""The quick ways to fit a GLM's alternatives, against exact fits."""

import tracemalloc

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import special

import tohm_models as tm
from tohm_models._breaks.fit import maximum
from tohm_models._breaks.scan.glm import exact as alternatives
from tohm_models._breaks.scan.glm import path as sweep
from tohm_models._breaks.scan.glm.cubic import SplitExpander
from tohm_models._breaks.scan.grid import efficient_scores

families = sm.families
links = families.links
CASES = {
    "logit": (families.Binomial(), "jump", lambda rng, eta: rng.binomial(1, special.expit(eta))),
    "probit": (
        families.Binomial(links.Probit()),
        "jump",
        lambda rng, eta: rng.binomial(1, special.ndtr(eta)),
    ),
    "poisson": (families.Poisson(), "regime", lambda rng, eta: rng.poisson(20 * np.exp(eta))),
    "gamma": (families.Gamma(), "regime", lambda rng, eta: rng.gamma(20, 1e4 * np.exp(eta))),
}


def make_model(name, n, separated=0):
    family, kind, draw = CASES[name]
    rng = np.random.default_rng(0)
    x = np.sort(rng.uniform(size=n))
    exog = sm.add_constant(rng.uniform(-1, 1, n))
    offset = rng.uniform(0, 0.1, n) if name == "poisson" else None
    y = draw(rng, 0.3 * exog[:, 1] + 0.3 * (x > 0.6)).astype(float)
    y[:separated] = 0
    return tm.BreakpointGLM(y, exog, family=family, break_var=x, kind=kind, offset=offset), x


def make_path(model, grid, wald):
    data, null = model._problem.null().data, model._problem.null().fit
    projection = efficient_scores(model._problem, grid)
    path = sweep.GLMPath(data, projection, data.y[None], null.coefficients[None], wald)
    points = np.flatnonzero(projection.usable)
    return path, path.exact(0 * points, points)


def count_exact_fits(monkeypatch):
    counts = []
    fit = alternatives.AlternativeFitter.fit

    def counted(self, samples, points):
        counts.append(len(points))
        return fit(self, samples, points)

    monkeypatch.setattr(alternatives.AlternativeFitter, "fit", counted)
    return counts


@pytest.fixture
def expanding(monkeypatch):
    monkeypatch.setattr(sweep, "_LEAST_WORK", 0)


@pytest.mark.usefixtures("expanding")
@pytest.mark.parametrize("wald", [False, True])
@pytest.mark.parametrize("name", CASES)
def test_every_split_agrees_with_its_exact_fit(name, wald, monkeypatch):
    model, x = make_model(name, 900)
    path, exact = make_path(model, x[100:-100], wald)
    counts = count_exact_fits(monkeypatch)
    found = path.everywhere().squares(wald)
    expected = exact.squares(wald)
    assert len(found) - sum(counts) > 100  # these were expanded
    share = 1e-4 if wald or name == "gamma" else 1e-7  # the stated bounds
    np.testing.assert_allclose(found, expected, atol=1e-4, rtol=share)
    assert found.argmax() == expected.argmax()
    assert found.max() == pytest.approx(expected.max(), rel=1e-9)


@pytest.mark.usefixtures("expanding")
def test_separated_splits_are_fitted_and_counted():
    model, x = make_model("logit", 600, separated=40)
    path, exact = make_path(model, x[:-1], False)
    found = path.everywhere()
    np.testing.assert_allclose(found.gain, exact.gain, atol=2e-4)
    projection = efficient_scores(model._problem, x[:-1])
    counts = [alternatives.count_separated(fits.information, projection) for fits in (found, exact)]
    assert counts[0] == counts[1] >= 40


@pytest.mark.usefixtures("expanding")
def test_the_audit_catches_a_faulty_expansion(monkeypatch):
    expand = SplitExpander.expand

    def faulty(self, anchor, firsts):
        found = expand(self, anchor, firsts)
        return found._replace(value=found.value - 0.01)

    monkeypatch.setattr(SplitExpander, "expand", faulty)
    model, x = make_model("logit", 500)
    path, exact = make_path(model, x[50:-50], False)
    np.testing.assert_allclose(path.everywhere().gain, exact.gain, atol=1e-8)


def test_the_fit_and_its_interval_are_those_of_exact_fits(monkeypatch):
    counts = count_exact_fits(monkeypatch)
    quick = make_model("logit", 2000)[0].fit()
    assert sum(counts) < 200
    monkeypatch.setattr(sweep, "_LEAST_WORK", np.inf)
    exact = make_model("logit", 2000)[0].fit()
    np.testing.assert_allclose(quick.params, exact.params, rtol=1e-9)
    np.testing.assert_array_equal(quick.break_interval(), exact.break_interval())


@pytest.mark.parametrize("family", [families.Poisson(), families.Gamma(links.Log())])
@pytest.mark.parametrize("slope", [0.0, 8.0])
def test_a_wide_design_agrees_with_statsmodels(family, slope):
    rng = np.random.default_rng(0)
    x = rng.uniform(size=500)
    exog = np.column_stack([x, np.repeat(np.eye(50), 10, axis=0)])
    y = 1.0 + rng.poisson(5 * np.exp(slope * np.maximum(x - 0.5, 0)))
    thetas = np.array([0.3, 0.5, 0.8])
    designs = [exog, *(np.column_stack([exog, np.maximum(x - theta, 0)]) for theta in thetas)]
    null, *fits = (sm.GLM(y, design, family).fit(tol=1e-12) for design in designs)
    model = tm.BreakpointGLM(y, exog, family=family, break_var=x)
    drops = maximum.deviance_drops(model._problem, thetas)
    np.testing.assert_allclose(drops, [null.deviance - fit.deviance for fit in fits], rtol=1e-7, atol=1e-7)
    wald = make_path(model, thetas, True)[1].squares(True)
    np.testing.assert_allclose(wald, [fit.tvalues[-1] ** 2 for fit in fits], rtol=1e-5, atol=1e-7)


def test_a_wide_design_takes_memory_of_its_own_order():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=1500)
    exog = np.column_stack([x, np.repeat(np.eye(150), 10, axis=0)])
    model = tm.BreakpointGLM(rng.poisson(5, 1500), exog, family=families.Poisson(), break_var=x)
    tracemalloc.start()
    try:
        model.tohm_test(grid=30, subtest="wald", method="tube")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 30 * exog.nbytes


def test_fit_shows_progress_only_when_asked(capsys):
    make_model("poisson", 100)[0].fit()
    assert capsys.readouterr() == ("", "")
    make_model("poisson", 100)[0].fit(progress=True)
    assert "fit/s" in capsys.readouterr().err
    with pytest.raises(ValueError, match="progress must be"):
        make_model("poisson", 100)[0].fit(progress="yes")
