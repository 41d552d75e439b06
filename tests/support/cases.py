"""Data and models that several test files use."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize
from statsmodels.base.model import LikelihoodModel
from statsmodels.tools.numdiff import approx_fprime

import tohm_models as tm
from tohm_models import densities as d

ROOT = Path(__file__).parents[2]
# For tests whose subject is not the diagnostics, on samples small enough to raise them.
small_samples = pytest.mark.filterwarnings("ignore::tohm_models.TOHMWarning")


def outside(name):
    """Read a third-party file, which the project does not ship."""
    path = (
        Path(os.environ.get("TOHM_OUTSIDE_DATA", ROOT.parent / "shared" / "data" / "outside")) / f"{name}.csv"
    )
    if not path.exists():
        pytest.skip(f"{name}.csv is third-party data; set TOHM_OUTSIDE_DATA to its folder")
    return pd.read_csv(path)


def power_law(uniform, phi, high):
    return (1 - uniform * (1 - high**-phi)) ** (-1 / phi)


def ideal(n, phi, high):
    """Events at the power law's quantiles, whose fitted phi is the true one."""
    return power_law((np.arange(n) + 0.5) / n, phi, high)


def bump(events, **options):
    usual = {"support": (1, 35), "background": d.PowerLaw(), "signal": d.GaussianBump(rel_width=0.1)}
    return tm.BumpMixture(events, **usual | options)


def rivals(events, **options):
    usual = {
        "null": d.PowerLaw(),
        "alternative": d.DarkMatter(),
        "search": (1, 100),
        "reverse_search": (0.1, 5),
    }
    return tm.NonNestedMixture(events, support=(1, 100), **usual | options)


def histogram(n=2000, seed=0, **options):
    edges = np.linspace(0, 10, 31)
    masses = -np.diff(np.exp(-0.3 * edges))
    counts = np.random.default_rng(seed).multinomial(n, masses / masses.sum())
    usual = {"background": d.Exponential(), "signal": d.GaussianBump(width=0.5), "search": (1, 9)}
    return tm.BumpMixture.from_histogram(counts, edges, **usual | options)


def down(**options):
    usual = {"trials": "births", "break_var": "age", "search": (20, 44)}
    return tm.BreakpointLogit.from_formula("cases ~ age", tm.datasets.load_down(), **usual | options)


def nile(**options):
    flow = sm.datasets.nile.load_pandas().data.set_index("year")
    return tm.BreakpointOLS.from_formula("volume ~ 1", flow, kind="regime", **options)


def table(n=150, seed=0, effect=1.0):
    """Responses of every family, with a kink at x = 6."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "x": rng.uniform(0, 10, n),
            "z": rng.normal(size=n),
            "w": rng.integers(1, 4, n),
            "firm": rng.integers(0, 25, n),
        }
    )
    linear = 0.3 * frame.z + effect * 0.3 * np.maximum(frame.x - 6, 0) - 0.03 * frame.x
    return frame.assign(
        y=linear + rng.normal(0, 0.5, n),
        event=rng.binomial(1, 1 / (1 + np.exp(-linear))),
        hits=rng.binomial(5 * frame.w, 1 / (1 + np.exp(-linear))),
        tries=5 * frame.w,
        count=rng.poisson(2 * frame.w * np.exp(np.minimum(linear, 20))),
        cost=rng.gamma(4, np.exp(linear) / 4),
        shift=rng.normal(0, 0.1, n),
    )


def cycle(x, theta):
    return np.sin(theta * x), np.cos(theta * x)


def ols(formula="y ~ x", frame=None, **options):
    frame = table() if frame is None else frame
    return tm.BreakpointOLS.from_formula(formula, frame, **{"break_var": "x"} | options)


def broken(formula="y ~ x + z", family=None, frame=None, **options):
    """Return a break model of any family, by default for a table that has a kink."""
    if family is None:
        return ols(formula, frame, **options)
    frame = table() if frame is None else frame
    return tm.BreakpointGLM.from_formula(formula, frame, family=family, **{"break_var": "x"} | options)


def regression(formula="y ~ x", family=None, n=60, **options):
    """Return a break model for a table that has no break."""
    return broken(formula, family, table(n, effect=0), **options)


def warned(model, match, **options):
    """Return the diagnostics of a test that must warn once, at its caller's line."""
    with pytest.warns(tm.TOHMWarning, match=match) as caught:
        test = model.tohm_test(rng=0, **options)
    assert [warning.filename for warning in caught] == [__file__]
    assert "Warning:" in str(test.summary())
    return test.diagnostics


def check_likelihood(model):
    """Check a model's derivatives numerically, and that its fit is a maximum."""
    res = model.fit()
    assert isinstance(model, LikelihoodModel)
    assert model.loglikeobs(res.params).sum() == pytest.approx(res.llf) and res.llf > res.llnull
    assert res.aic == pytest.approx(2 * len(res.params) - 2 * res.llf)
    scale = res.bse.to_numpy()
    point = res.params.to_numpy() + 0.03 * scale
    numerical = approx_fprime(
        np.zeros(len(point)), lambda step: model.loglike(point + step * scale), 1e-5, centered=True
    )
    np.testing.assert_allclose(model.score(point) * scale, numerical, rtol=1e-4, atol=1e-4)
    numerical = approx_fprime(
        np.zeros(len(point)), lambda step: model.score(point + step * scale) * scale, 1e-4, centered=True
    )
    np.testing.assert_allclose(model.hessian(point) * np.outer(scale, scale), numerical, rtol=1e-3, atol=1e-3)
    better = optimize.minimize(
        lambda step: -model.loglike(res.params + step * scale),
        np.zeros(len(point)),
        method="Nelder-Mead",
        options={"maxfev": 60, "initial_simplex": 0.01 * np.eye(len(point) + 1)[:, 1:]},
    )
    assert -better.fun < res.llf + 1e-6
    assert list(res.conf_int().index) == list(res.params.index)
    assert res.t_test(f"{res.params.index[0]} = 0").tvalue.item() == pytest.approx(res.tvalues.iloc[0])


def check_refusal(message, call):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def agree(first, second, errors=4):
    """Tell whether two rows of p-values differ by less than so many of their joint standard errors.

    The errors are under test too, so neither counts for more than a quarter of the smaller p-value.
    """
    largest_error = min(first["pvalue"], second["pvalue"]) / 4
    stated = np.minimum([first["mc_se"], second["mc_se"]], largest_error)
    return abs(first["pvalue"] - second["pvalue"]) < errors * np.hypot(*stated)


def share(hits):
    """Return a simulated probability as a row of p-values."""
    return {"pvalue": np.mean(hits), "mc_se": np.std(hits) / np.sqrt(len(hits))}
