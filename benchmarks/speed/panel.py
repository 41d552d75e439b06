"""Time panel thresholds beside pyxthreg, and beside one regression on demeaned data.

Run: python -m benchmarks.speed.panel [row ...]
It needs pyxthreg.
"""

import os

os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"))

import contextlib
import io
import sys

import numpy as np
import pandas as pd
import statsmodels.api as sm

import tohm_models as tm
from benchmarks.speed.run import report, timed


def panel(firms, years, change):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(firms * years, 4)), columns=["y", "cash", "value", "debt"])
    data["firm"], data["year"] = np.divmod(np.arange(len(data)), years)
    data["y"] += data.value + data.cash * (1 + change * (data.debt > 0.3)) + rng.normal(size=firms)[data.firm]
    return data


def threshold(data):
    return tm.BreakpointOLS.from_formula(
        "y ~ cash + value", data, absorb="firm", kind="regime", switching="cash", break_var="debt", trim=0.05
    )


def hansen():
    from pyxthreg import ThresholdPanel

    def rival(data, **options):
        model = ThresholdPanel(data, "y", ["cash"], "debt", ["value"], entity_col="firm", time_col="year")
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            model.fit(thnum=1, trim=0.05, n_jobs=1, **options)
        return model

    def ours(data):
        model = threshold(data)
        return model.fit(), model.tohm_test(rng=0)

    data = panel(565, 14, 0.5)
    theirs = float(rival(data, grid=len(data), bs=2).results["thresholds"][0])  # this compiles it, too
    theta = threshold(data).fit().theta
    assert abs((data.debt <= theta).sum() - (data.debt <= theirs).sum()) <= 1, "the thresholds differ"
    for change in (0, 0.5):
        data = panel(565, 14, change)
        times = timed(lambda d=data: ours(d))[0], timed(lambda d=data: rival(d, grid=300, bs=300))[0]
        report(f"565 x 14, change {change}, against pyxthreg", *times, 3)


def large():
    def rival(data):
        columns = data[["y", "cash", "value"]].assign(above=data.cash * (data.debt > 0.3))
        within = columns - columns.groupby(data.firm).transform("mean")
        return sm.OLS(within.y, within.drop(columns="y")).fit()

    for change in (0, 0.5):
        data = panel(100_000, 10, change)
        times = timed(lambda d=data: threshold(d).tohm_test(rng=0), 1)[0], timed(lambda d=data: rival(d))[0]
        report(f"100,000 x 10, change {change}, against one OLS", *times, 1 / 20)


ROWS = {"hansen": hansen, "large": large}

if __name__ == "__main__":
    for name in sys.argv[1:] or ROWS:
        ROWS[name]()
