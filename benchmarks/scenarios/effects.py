"""Fits to data with a known effect, of so many local standard deviations.

Each function returns the fit, the name and the true value of a size, and the true place.
"""

from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import signal, special, stats

import tohm_models as tm
from tohm_models.densities import ExpPolynomial, GaussianBump

PLACE = 0.4


def influence(null, added, weights=1.0):
    """Return each row's pull on the coefficient of the last added column, by least squares."""
    root = np.sqrt(weights) * np.ones(len(added))
    return np.linalg.pinv(np.column_stack([null, added]) * root[:, None])[-1]


def line(rng, sigmas, *, kind, n=200, cov_type=None):
    x = np.linspace(0, 1, n)
    null = sm.add_constant(x)
    added = np.maximum(x - PLACE, 0) if kind == "kink" else 1.0 * (x > PLACE)
    pulls = influence(null, added)
    errors = rng.normal(size=n)
    if cov_type == "HC1":
        errors, pulls = errors * (0.4 + 1.2 * x), pulls * (0.4 + 1.2 * x)
    if cov_type == "HAC":
        errors, pulls = signal.lfilter([1], [1, -0.3], errors), signal.lfilter([1], [1, -0.3], pulls[::-1])
    size = sigmas * np.linalg.norm(pulls)
    model = tm.BreakpointOLS(size * added + errors, null, break_var=x, kind=kind)
    return model.fit(cov_type=cov_type), "xi", size, PLACE


def autoregressive(rng, sigmas, n=200):
    x = np.linspace(0, 1, n)
    whitened = signal.lfilter([1, -0.5], [1], [np.ones(n), x > PLACE])
    size = sigmas * np.linalg.norm(influence(*whitened))
    y = size * (x > PLACE) + signal.lfilter([1], [1, -0.5], rng.normal(size=n))
    return tm.BreakpointOLS(y, np.ones(n), break_var=x, kind="jump", ar=1).fit(), "xi", size, PLACE


def regime(rng, sigmas, *, columns, name="xi_a", n=200):
    """The slope on a changes, and no other coefficient."""
    x = np.linspace(0, 1, n)
    exog = pd.DataFrame(rng.normal(size=(n, columns - 1)), columns=list("abc")[: columns - 1]).assign(one=1.0)
    added = exog.a * (x > PLACE)
    size = sigmas * np.linalg.norm(influence(exog, added))
    model = tm.BreakpointOLS(size * added + rng.normal(size=n), exog, break_var=x, kind="regime")
    return model.fit(), name, size * (name == "xi_a"), PLACE


def panel(rng, sigmas, firms=60, years=8):
    """Each firm's errors last, and so does its threshold variable."""
    lasting = partial(signal.lfilter, [1], [1, -0.5])
    firm = np.repeat(np.arange(firms), years)
    x = special.ndtr(lasting(rng.normal(size=(firms, years)))).ravel()
    pulls = influence(np.eye(firms)[firm], x > PLACE).reshape(firms, years)
    size = sigmas * np.linalg.norm(lasting(pulls[:, ::-1]))
    y = size * (x > PLACE) + rng.normal(size=firms)[firm] + lasting(rng.normal(size=(firms, years))).ravel()
    model = tm.BreakpointOLS(y, np.ones(len(y)), break_var=x, kind="jump", absorb=firm)
    return model.fit(cov_type="cluster", cov_kwds={"groups": firm}), "xi", size, PLACE


def logit(rng, sigmas, n=500):
    x = np.linspace(0, 1, n)
    size = sigmas * np.linalg.norm(influence(np.ones(n), x > PLACE, 0.24))
    y = 1.0 * (rng.random(n) < special.expit(size * ((x > PLACE) - 0.5)))
    return tm.BreakpointLogit(y, np.ones(n), break_var=x, kind="jump").fit(), "xi", size, PLACE


def cox(rng, sigmas, n=250):
    x = np.linspace(0, 1, n)
    size = sigmas * np.linalg.norm(influence(np.ones(n), x > PLACE, 0.75))
    failure = rng.exponential(np.exp(-size * (x - PLACE > 0) + size / 2))
    censoring = rng.exponential(3, n)
    model = sm.PHReg(np.minimum(failure, censoring), rng.normal(size=(n, 1)), status=failure < censoring)
    return tm.BreakpointModel(model, break_var=x, kind="jump").fit(), "xi", size, PLACE


def bump(rng, sigmas, *, binned, n=2000, width=0.02):
    edges = np.linspace(0, 1, 101)
    shape = np.diff(stats.norm.cdf(edges, PLACE, width))
    size = sigmas * np.linalg.norm(influence(np.ones(100), shape, 100 / n))
    events = np.append(rng.random(rng.poisson(n)), rng.normal(PLACE, width, rng.poisson(size)))
    options = {"background": ExpPolynomial(1), "signal": GaussianBump(width=width), "search": (0.1, 0.9)}
    if binned:
        model = tm.BumpMixture.from_histogram(*np.histogram(events, edges), **options)
    else:
        model = tm.BumpMixture(events, support=(0, 1), **options)
    return model.fit(), "yield", size, PLACE


def wave(x, theta):
    return np.sin(theta * x), np.cos(theta * x)


def cycle(rng, sigmas, n=100):
    t = np.arange(float(n))
    size = sigmas * np.sqrt(2 / n)
    y = size * np.sin(0.9 * t) + rng.normal(size=n)
    return tm.BreakpointOLS(y, np.ones(n), break_var=t, kind=wave, search=(0.3, 1.5)).fit(), "xi_1", size, 0.9


ROWS = {
    "OLS jump": partial(line, kind="jump"),
    "OLS jump, 3,000 rows": partial(line, kind="jump", n=3000),
    "OLS kink": partial(line, kind="kink"),
    "OLS regime, 2 columns": partial(regime, columns=2),
    "OLS regime, 4 columns": partial(regime, columns=4),
    "OLS regime, the column that stays": partial(regime, columns=2, name="xi_one"),
    "HC1 jump": partial(line, kind="jump", cov_type="HC1"),
    "HAC jump": partial(line, kind="jump", cov_type="HAC", n=400),
    "`ar=1` jump": autoregressive,
    "Clustered panel jump": panel,
    "Logit jump": logit,
    "Cox jump": cox,
    "Bump in events": partial(bump, binned=False),
    "Bump in a histogram": partial(bump, binned=True),
    "Cycle": cycle,
}
