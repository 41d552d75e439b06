"""Compare power() with a loop of whole tests, and measure the level with each of the further shapes.

Run: python -m benchmarks.calibration.spectra_shapes [row ...]
"""

import os

os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))

import sys
import warnings

import numpy as np
import statsmodels.api as sm
from scipy import signal, special, stats

import tohm_models as tm
from tohm_models import densities as d

ALPHA = 0.05
N_SAMPLES = 400
N_HISTOGRAMS = 200
X = np.linspace(0, 10, 150)
DESIGN = sm.add_constant(X)
HINGE = np.maximum(X - 6, 0)
UNITS = np.arange(len(X)) % 50
EDGES = np.linspace(1, 11, 41)


def kink(rng, xi):
    return tm.BreakpointOLS(2 * rng.normal(size=len(X)) + xi * HINGE, DESIGN, break_var=X)


def panel(rng, xi):
    y = UNITS + rng.normal(size=len(X)) + xi * HINGE
    return tm.BreakpointOLS(y, DESIGN, break_var=X, absorb=UNITS)


def persistent(rng, xi):
    errors = signal.lfilter([2], [1, -0.5], rng.normal(size=len(X) + 50))[50:]
    return tm.BreakpointOLS(errors + xi * HINGE, DESIGN, break_var=X, ar=1)


def logit(rng, xi):
    hits = rng.binomial(10, special.expit(-0.5 + xi * HINGE))
    return tm.BreakpointLogit(hits, DESIGN, break_var=X, trials=np.full(len(X), 10))


def bump(rng, eta):
    background = stats.truncexpon(10 / 3, 1, 3).rvs(1000, rng)
    y = np.where(rng.random(1000) < eta, rng.normal(6, 0.3, 1000), background)
    shapes = {"background": d.Exponential(), "signal": d.GaussianBump(width=0.3)}
    return tm.BumpMixture(y, support=(1, 11), search=(3, 8), **shapes)


QUICK = {"grid": 15, "method": "tube"}
# The model, the name and the value of the signal's size, and the options of the test.
POWERS = {
    "kink": (kink, "xi", 0.65, {}),
    "absorb": (panel, "xi", 0.35, {}),
    "absorb-HC1": (panel, "xi", 0.35, {"cov_type": "HC1"}),
    "ar": (persistent, "xi", 1.3, QUICK),
    "logit": (logit, "xi", 0.2, {}),
    "bump": (bump, "eta", 0.025, QUICK),
}
FALLING = stats.expon(scale=3).cdf
GAUSSIAN = d.GaussianBump(width=0.3)
# The background, the signal, and the true distribution function.
LEVELS = {
    "Bernstein": (d.Bernstein(2), GAUSSIAN, lambda y: y + (y - 11) ** 3 / 100),
    "CutoffPowerLaw": (d.CutoffPowerLaw(), GAUSSIAN, stats.gamma(0.5, scale=5).cdf),
    "StretchedExponential": (d.StretchedExponential(), GAUSSIAN, stats.weibull_min(0.7, scale=2).cdf),
    "Sum": (
        d.Sum(d.Exponential(), stats.norm(5, 0.5)),
        d.Sum(GAUSSIAN, d.GaussianBump(width=0.8), fraction=0.3),
        lambda y: FALLING(y) + 0.1 * stats.norm.cdf(y, 5, 0.5),
    ),
    "CrystalBall": (d.Exponential(), d.CrystalBall(1.2, 3, width=0.3), FALLING),
    "Voigt": (d.Exponential(), d.Voigt(natural_width=0.3, width=0.2), FALLING),
}


def compare_power(name):
    """Average power() over null samples, since each has its own fit."""
    build, label, size, options = POWERS[name]
    rng = np.random.default_rng(0)
    looped = [build(rng, size).tohm_test(rng=rng, **options).pvalue <= ALPHA for _ in range(N_SAMPLES)]
    stated, zero = (
        [build(rng, 0).power({label: value, "theta": 6}, n_sims=100, rng=rng, **options) for _ in range(20)]
        for value in (size, 0)
    )
    powers = [np.mean([found["power"] for found in rows]) for rows in (stated, zero)]
    return f"loop {np.mean(looped):.1%}, power() {powers[0]:.1%}, no signal {powers[1]:.1%}"


def level(name):
    background, peak, cdf = LEVELS[name]
    masses = np.diff(cdf(EDGES))
    rng = np.random.default_rng(0)
    options = {"background": background, "signal": peak, "search": (3, 8)}
    pvalues = [
        tm.BumpMixture.from_histogram(counts, EDGES, **options).tohm_test(rng=rng).pvalue
        for counts in rng.multinomial(20_000, masses / masses.sum(), N_HISTOGRAMS)
    ]
    return f"rejects {np.mean(np.array(pvalues) <= ALPHA):.1%}"


if __name__ == "__main__":
    warnings.simplefilter("ignore", tm.TOHMWarning)
    for row in sys.argv[1:] or [*POWERS, *LEVELS]:
        print(f"{row}: {(compare_power if row in POWERS else level)(row)}", flush=True)
