"""Measure the coverage of upper limits, and where their asymptotic formulas fail.

Run: python -m benchmarks.calibration.spectra_limits [row ...]
"""

import os

os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))

import sys
import warnings

import numpy as np
from scipy import stats

import tohm_models as tm
from tohm_models import densities as d

ALPHA = 0.05
SIDEBAND = 10**6
SCALE = 3.0
WIDTH = 0.2
MASS = 5.0
N_SAMPLES = 1000


def counted_limit(count, background):
    """Return our limit from one bin, whose background a huge sideband fixes."""
    shape = d.Template([background, SIDEBAND, SIDEBAND], range(4))
    options = {"background": shape, "signal": d.GaussianBump(width=0.01)}
    model = tm.BumpMixture.from_histogram([count, SIDEBAND, SIDEBAND], range(4), **options)
    return model.upper_limits([0.5]).table["observed"].iloc[0]


def exact_limit(count, background):
    """Solve P(n <= count | s + b) = alpha P(n <= count | b)."""
    return stats.gamma.isf(ALPHA * stats.poisson.cdf(count, background), count + 1) - background


def counting():
    """Compare with exact Poisson CLs at the median count, and sum the coverage at its worst yield."""
    for background in (0.01, 1, 3, 5, 10, 30, 100):
        counts = np.arange(int(background + 8 * np.sqrt(background) + 12))
        limits = np.array([counted_limit(count, background) for count in counts])
        median = int(stats.poisson.median(background))
        ratio = limits[median] / exact_limit(median, background)
        # A yield just above the limit of one count is excluded by that count and by all below it.
        worst = 1 - stats.poisson.cdf(counts, background + limits).max()
        print(
            f"background {background:6g}   limit over exact {ratio:.3f}   least coverage {worst:.3f}",
            flush=True,
        )


def _model(events, binned):
    options = {"background": d.Exponential(), "signal": d.GaussianBump(width=WIDTH)}
    if binned:
        return tm.BumpMixture.from_histogram(*np.histogram(events, 50, (0, 10)), **options)
    return tm.BumpMixture(events, support=(0, 10), **options)


def _draw(n_background, n_signal, rng):
    background = stats.truncexpon.rvs(
        10 / SCALE, scale=SCALE, size=rng.poisson(n_background), random_state=rng
    )
    return np.append(background, rng.normal(MASS, WIDTH, rng.poisson(n_signal)))


def coverage():
    """Fit the background's slope, with no signal and with twice the expected limit, where CLs is tight."""
    rng = np.random.default_rng(0)
    for n_background, binned in ((5000, True), (400, False)):
        nulls = [
            _model(_draw(n_background, 0, rng), binned).upper_limits([MASS]) for _ in range(N_SAMPLES // 2)
        ]
        tables = np.vstack([limits.table for limits in nulls])
        below = (tables[:, :1] < tables[:, 1:]).mean(axis=0)
        warned = np.mean([bool(limits.warnings) for limits in nulls])
        under = np.median([limits.effective_background.iloc[0] for limits in nulls])
        n_signal = 2 * np.median(tables[:, 3])
        models = (_model(_draw(n_background, n_signal, rng), binned) for _ in range(N_SAMPLES))
        covered = np.mean(
            [model.upper_limits([MASS]).table["observed"].iloc[0] >= n_signal for model in models]
        )
        print(
            f"{n_background:5} events, binned={binned!s:5}  under the signal {under:5.1f}  "
            f"warned {warned:.3f}  below each band {below.round(3)}  "
            f"coverage of {n_signal:.1f} events {covered:.3f}",
            flush=True,
        )


ROWS = {"counting": counting, "coverage": coverage}

if __name__ == "__main__":
    warnings.simplefilter("ignore", tm.TOHMWarning)
    for row in sys.argv[1:] or ROWS:
        ROWS[row]()
