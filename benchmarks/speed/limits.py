"""Time upper limits at 50 masses against pyhf, which must be installed, and compare all 300 of them.

Run: python -m benchmarks.speed.limits [row ...]
"""

import os

os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))

import importlib.util
import runpy
import sys
from pathlib import Path

import numpy as np

import tohm_models as tm
from benchmarks.speed.run import report, timed
from tohm_models import densities as d

REFERENCE = Path(__file__).parents[2] / "tests" / "reference" / "make_limits.py"


def fifty_masses():
    if importlib.util.find_spec("pyhf") is None:
        print("Upper limits: skipped, since pyhf is not installed")
        return
    rival = runpy.run_path(str(REFERENCE))
    edges = np.linspace(0, 10, 51)
    heights = np.exp(-0.35 * edges[:-1])
    counts = np.random.default_rng(0).poisson(10_000 * heights / heights.sum())
    masses = np.linspace(1, 9, 50)

    def ours():
        shapes = {"background": d.Template(heights, edges), "signal": d.GaussianBump(width=0.3)}
        return tm.BumpMixture.from_histogram(counts, edges, **shapes).upper_limits(masses).table

    def theirs():
        signals = (rival["signal_shares"](edges, mass, 0.3) for mass in masses)
        return [rival["pyhf_limits"](counts, heights, shares, 0.05) for shares in signals]

    our_time, table = timed(ours)
    their_time, limits = timed(theirs, repeats=1)
    worst = np.abs(table.to_numpy() / limits - 1).max()
    assert worst < 0.005, f"the limits differ by {worst:.2%}"
    report(f"Upper limits, 50 masses, within {worst:.3%} of pyhf", our_time, their_time, 20)


ROWS = {"limits": fifty_masses}

if __name__ == "__main__":
    for row in sys.argv[1:] or ROWS:
        ROWS[row]()
