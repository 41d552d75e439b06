"""Time break models beside the fastest peers on PyPI, and check that both give the same statistic.

Run: python -m benchmarks.speed.peers [row ...]
It needs tsecon.
"""

import os

os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))

import sys

import numpy as np
import tsecon

import tohm_models as tm
from benchmarks.speed.run import report, same, timed

SAMPLES = 5  # the draws that a p-value needs depend on its size, so the time is a total over samples


def regression(rng, n, columns):
    exog = np.column_stack([np.ones(n), rng.normal(size=(n, columns - 1))])
    return exog.sum(axis=1) + rng.normal(size=n), exog


def sup_f():
    rng = np.random.default_rng(0)
    for n, target in ((10**3, 1 / 25), (10**4, 1 / 2), (10**5, 1.5), (10**6, 5)):
        times = np.zeros(2)
        for _ in range(SAMPLES):
            y, exog = regression(rng, n, 4)
            ours, test = timed(
                lambda y=y, exog=exog: tm.BreakpointOLS(y, exog, kind="regime").tohm_test(rng=0)
            )
            theirs, rival = timed(lambda y=y, exog=exog: tsecon.sup_f_test(y, exog, trim=0.15))
            same(test.statistic, rival["stat"])
            times += [ours, theirs]
        report(f"OLS regime, n = {n:,}, against sup_f_test", *times / SAMPLES, target)


def dating():
    rng = np.random.default_rng(0)
    for n in (2000, 5000):
        y, exog = regression(rng, n, 2)
        y += 0.5 * (np.arange(n) * 4 // n % 2)
        ours, choice = timed(
            lambda y=y, exog=exog: tm.BreakpointOLS(y, exog, kind="regime", trim=0.1).select_breaks(5, rng=0)
        )
        theirs, rival = timed(lambda y=y, exog=exog: tsecon.bai_perron(y, exog, max_breaks=5, trim=0.1), 1)
        assert list(choice.results.theta) == list(rival["break_dates"]), "the breaks differ"
        report(f"Up to 5 breaks, n = {n:,}, against bai_perron", ours, theirs, 5)


ROWS = {"sup_f": sup_f, "dating": dating}

if __name__ == "__main__":
    for name in sys.argv[1:] or ROWS:
        ROWS[name]()
