"""Null models for the calibration benchmarks. Each maps a generator and a size to a model."""

import numpy as np
import statsmodels.api as sm
from scipy import signal

import tohm_models as tm
from tohm_models import densities as d


def power_law(rng, n, phi, high):
    return (1 - rng.random(n) * (1 - high**-phi)) ** (-1 / phi)


def bump(rng, n):
    events = power_law(rng, n, 1.35, 35)
    return tm.BumpMixture(
        events, support=(1, 35), background=d.PowerLaw(), signal=d.GaussianBump(rel_width=0.1)
    )


def histogram(rng, n, background=None, signal=None, search=(1, 9)):
    edges = np.linspace(0, 10, 41)
    masses = -np.diff(np.exp(-0.3 * edges))
    counts = rng.multinomial(n, masses / masses.sum())
    shapes = {"background": background or d.Exponential(), "signal": signal or d.GaussianBump(width=0.4)}
    return tm.BumpMixture.from_histogram(counts, edges, search=search, **shapes)


def custom_histogram(rng, n):
    return histogram(rng, n, d.Custom(lambda y, a, b: a * y + b * np.log1p(y), start={"a": -0.3, "b": 0}))


def mass_and_width(rng, n):
    return histogram(rng, n, signal=d.GaussianBump(), search={"theta": (2, 8), "width": (0.4, 1)})


def rivals(events):
    shapes = {"null": d.PowerLaw(), "alternative": d.DarkMatter()}
    return tm.NonNestedMixture(events, support=(1, 100), search=(1, 100), reverse_search=(0.1, 5), **shapes)


def detection(rng, n):
    return rivals(power_law(rng, n, 1.395, 100))


def exclusion(rng, n):
    return rivals(tm.datasets.make_dark_matter(n_events=n, rng=rng))


def lognormal_rival(rng, n):
    shapes = {"null": d.PowerLaw(), "alternative": d.LogNormal()}
    return tm.NonNestedMixture(
        power_law(rng, n, 1, 100), support=(1, 100), search={"mu": (-2, 0), "sigma": (1, 2)}, **shapes
    )


def heavy_rival(rng, n):
    shapes = {"null": d.Exponential(), "alternative": d.PowerLaw()}
    return tm.NonNestedMixture(1 + rng.exponential(size=n), support=(1, np.inf), search=(0.5, 4), **shapes)


def cycle(x, theta):
    return np.sin(theta * x), np.cos(theta * x)


def _design(rng, n, kind):
    x = rng.uniform(0, 1, n)
    options = {"kind": cycle, "search": (6, 40)} if kind == "cycle" else {"kind": kind}
    return x, np.column_stack([np.ones(n), x if kind == "kink" else rng.normal(size=n)]), options


def glm(rng, n, kind, family="logit", level=0.0, shift=0.0):
    x, exog, options = _design(rng, n, kind)
    mean = np.exp(level + 0.3 * exog[:, 1] + shift * (x > 0.5))
    y, family = {
        "logit": lambda: (rng.binomial(1, mean / (1 + mean)), sm.families.Binomial()),
        "poisson": lambda: (rng.poisson(mean), sm.families.Poisson()),
        "overdispersed": lambda: (rng.poisson(mean * rng.gamma(2, 0.5, n)), sm.families.Poisson()),
        "gamma": lambda: (rng.gamma(3, mean / 3), sm.families.Gamma(sm.families.links.Log())),
    }[family]()
    return tm.BreakpointGLM(y, exog, break_var=x, family=family, **options)


def ols(rng, n, kind, errors="normal", shift=0.0):
    x, exog, options = _design(rng, n, kind)
    noise = rng.normal(size=n)
    if errors == "heteroskedastic":
        noise *= (0.5 + 1.5 * x) * np.sqrt(0.5 + 0.5 * exog[:, 1] ** 2)
    if errors == "heavy-tailed":
        noise = rng.standard_t(4, n)
    return tm.BreakpointOLS(exog.sum(axis=1) + noise + shift * (x > 0.5), exog, break_var=x, **options)


def _along_rows(rng, noise, kind, shift, **options):
    """Return a model whose break variable is the row's number. `shift` is in the noise's own units."""
    t = np.arange(len(noise))
    exog = np.column_stack([np.ones(len(t)), t if kind == "kink" else rng.normal(size=len(t))])
    return tm.BreakpointOLS(noise + shift * (t >= len(t) / 2), exog, break_var=t, kind=kind, **options)


def _autoregression(rng, n, rho, shocks=0.0):
    burn_in = 300
    innovations = rng.normal(size=burn_in + n)
    innovations[burn_in:] += shocks
    return signal.lfilter([1], np.append(1, -np.atleast_1d(rho)), innovations)[burn_in:]


def series(rng, n, rho, kind="regime", shift=0.0, **options):
    return _along_rows(rng, _autoregression(rng, n, rho) * np.sqrt(1 - rho**2), kind, shift, **options)


def lagged(rng, n, rho, shift=0.0):
    """Return y ~ lags + t. The shift is in the intercept, in standard deviations of the shocks."""
    order = np.size(rho)
    y = _autoregression(rng, n + order, rho, shift * (np.arange(n + order) >= n / 2))
    lags = [y[order - lag : -lag] for lag in range(1, order + 1)]
    return tm.BreakpointOLS(y[order:], np.column_stack([np.ones(n), np.arange(n), *lags]), kind="regime")


def clusters(n, count=None, unequal=False):
    """Return runs of five rows, or `count` runs; the largest of unequal ones is many times the smallest."""
    return (np.linspace(0, 1, n, endpoint=False) ** (2 if unequal else 1) * (count or n // 5) + 1e-9).astype(
        int
    )


def panel(rng, n, shift=0.0, rho=0.0, two_way=False):
    """Return a threshold in a slope, for firms with five years each, whose errors are AR(1)."""
    firm, year = np.divmod(np.arange(n), 5)
    level = rng.normal(size=n)[firm]
    slope, x = level + rng.normal(size=(2, n))
    noise = np.concatenate([_autoregression(rng, 5, rho, np.zeros(5)) for _ in range(n // 5)])
    y = level + two_way * year + slope * (1 + shift * (x > 0)) + noise
    return tm.BreakpointOLS(y, slope, break_var=x, kind="regime", absorb=[firm, year][: 1 + two_way])


def clustered(rng, n, kind="regime", shift=0.0, **layout):
    noise = (rng.normal(size=n) + rng.normal(size=n)[clusters(n, **layout)]) / np.sqrt(2)
    return _along_rows(rng, noise, kind, shift)


def weighted_series(rng, n, rho):
    weights = rng.lognormal(0, 0.7, n)
    noise = _autoregression(rng, n, rho) / np.sqrt(weights)
    return _along_rows(rng, noise, "kink", 0.0, weights=weights, ar=1)


def peak(x, theta):
    return np.exp(-0.5 * ((x - theta) / 0.03) ** 2)


def second_peak(rng, n):
    """One clear peak is there, and the test is for another."""
    x = rng.uniform(0, 1, n)
    y = 3 * peak(x, 0.4) + rng.normal(size=n)
    return tm.BreakpointOLS(y, break_var=x, kind=peak, search=(0.1, 0.9), n_breaks=2)
