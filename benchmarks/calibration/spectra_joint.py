"""The size of the test in several channels, on fresh data with no signal.

python -m benchmarks.calibration.spectra_joint [samples]
"""

import sys
import warnings

import numpy as np

import tohm_models as tm
from tohm_models.densities import Exponential, GaussianBump

EDGES = np.linspace(0, 10, 41)
GRID = np.linspace(2, 8, 61)
# The expected events in a channel of events and in a histogram, and the first one's share of the signal.
CASES = {"alike": (1000, 3000, 0.6), "unequal": (100, 100_000, 0.1)}


def events(size: int, rate: float, rng: np.random.Generator) -> np.ndarray:
    """Draw a Poisson number of events from an exponential law on (0, 10)."""
    return -np.log1p(rng.random(rng.poisson(size)) * np.expm1(-10 * rate)) / rate


def model(case: str, rng: np.random.Generator) -> tm.JointBumpMixture:
    """Return the search in a fresh sample from the null."""
    n_events, n_counts, share = CASES[case]
    options = {"background": Exponential(), "search": (2, 8)}
    sharp = tm.BumpMixture(
        events(n_events, 0.2, rng), signal=GaussianBump(width=0.3), support=(0, 10), **options
    )
    counts = np.histogram(events(n_counts, 0.1, rng), EDGES)[0]
    broad = tm.BumpMixture.from_histogram(counts, EDGES, signal=GaussianBump(width=0.6), **options)
    return tm.JointBumpMixture({"sharp": sharp, "broad": broad}, shares={"sharp": share, "broad": 1 - share})


def main(samples: int) -> None:
    """Print how often the tube rejects at 5 %, how often it warns, and the size of the goodness of fit."""
    warnings.simplefilter("ignore", tm.TOHMWarning)
    for case in CASES:
        rng = np.random.default_rng(0)
        tests = (model(case, rng).tohm_test(grid=GRID, method="tube") for _ in range(samples))
        found = [
            (test.pvalue < 0.05, bool(test.diagnostics.warnings), test.diagnostics.goodness_of_fit < 0.05)
            for test in tests
        ]
        size, warned, misfit = 100 * np.mean(found, axis=0)
        print(
            f"{case:8} size {size:.1f} %, warned {warned:.1f} %, goodness of fit {misfit:.1f} %", flush=True
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 600)
