"""Time a search for narrow lines as it lengthens, and check its statistic against a plain NumPy scan.

Run: python -m benchmarks.speed.mixture [row ...]
"""

import os

os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))

import sys
import warnings

import numpy as np
from scipy import special

import tohm_models as tm
from benchmarks.speed.run import report, same, timed
from tohm_models import densities as d

SPAN = 100


def plain_scan(y, places, width):
    """Return the highest likelihood ratio over a flat background, by bisection on each score of eta."""
    best = 0.0
    for theta in np.array_split(np.asarray(places)[:, None], len(places) // 100 + 1):
        mass = special.ndtr((SPAN - theta) / width) - special.ndtr(-theta / width)
        excess = SPAN * np.exp(-0.5 * ((y - theta) / width) ** 2) / (width * np.sqrt(2 * np.pi) * mass) - 1
        eta = np.full(theta.shape, 0.5)
        for step in 0.5 ** np.arange(2, 30):
            eta += step * np.sign((excess / (1 + eta * excess)).sum(axis=1, keepdims=True))
        best = max(best, 2 * np.log1p(eta * excess).sum(axis=1).max())
    return best


def narrow_lines():
    rng = np.random.default_rng(0)
    y = np.append(rng.uniform(0, SPAN, 1000), rng.normal(33.37, 0.03, 14))

    def model(width):
        signal = d.GaussianBump(width=width)
        return tm.BumpMixture(y, support=(0, SPAN), background=d.ExpPolynomial(0), signal=signal)

    def times(width):
        testing, test = timed(lambda: model(width).tohm_test())
        fitting, fit = timed(lambda: model(width).fit())
        same(test.statistic, plain_scan(y, test.process.index, width))
        around = test.theta + width * np.linspace(-0.5, 0.5, 501)
        same(2 * (fit.llf - fit.llnull), plain_scan(y, around, width))
        return testing, fitting

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tm.TOHMWarning)  # so narrow a line covers under one event
        for name, short, long in zip(("test", "fit"), times(0.3), times(0.03), strict=True):
            report(f"Bump {name}, 3,300 widths: {long / short:.1f} times 330", long, 12 * short, 1)


ROWS = {"lines": narrow_lines}

if __name__ == "__main__":
    for row in sys.argv[1:] or ROWS:
        ROWS[row]()
