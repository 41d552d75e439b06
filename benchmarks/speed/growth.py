"""Measure how time and peak memory grow with ten times the rows, the columns and the grid.

Run: python -m benchmarks.speed.growth [part of a name]
It prints the table of docs/speed.md. Each job is a fit and a test by the tube or the limit.
"""

import os

os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))

import sys
import time
import tracemalloc
import warnings
from functools import partial

import numpy as np
import statsmodels.api as sm

import tohm_models as tm
from benchmarks.scenarios import plain as scenarios

USUAL = {"rows": 2000, "columns": 3, "grid": 100}
FAMILIES = {"Logit": sm.families.Binomial(), "Poisson": sm.families.Poisson()}


def regression(family, kind, cov_type, rows, columns, grid, **model_options):
    rng = np.random.default_rng(0)
    x = np.linspace(0, 1, rows)
    exog = np.column_stack([np.ones(rows), x, rng.normal(size=(rows, columns - 2))])
    options = {"break_var": x, "kind": kind, **model_options}
    if kind == "function":
        options |= {"kind": scenarios.cycle, "search": (6, 40)}
    if family == "OLS":
        model = tm.BreakpointOLS(rng.normal(size=rows), exog, **options)
    else:
        model = tm.BreakpointGLM(rng.binomial(1, 0.4, rows), exog, family=FAMILIES[family], **options)
    cov_kwds = {"groups": np.arange(rows) // 10} if cov_type == "cluster" else None
    method = "tube" if kind in ("kink", "function", "cycle") else "limit"
    model.fit(cov_type=cov_type, cov_kwds=cov_kwds).tohm_test(grid=grid, method=method, rng=0)


def wrapped(name, kind, rows, columns, grid):
    rng = np.random.default_rng(0)
    x = np.linspace(0, 1, rows)
    exog = np.column_stack([np.ones(rows), x, rng.normal(size=(rows, columns - 2))])
    y = rng.standard_t(3, rows)
    options = {"break_var": x, "kind": kind}
    if name == "PHReg":
        null = sm.PHReg(rng.exponential(size=rows), exog[:, 1:])
        options = {"break_var": null.endog, "kind": kind, "switching": [null.exog_names[0]]}
    elif name == "GEE":
        null = sm.GEE(y, exog, rng.permutation(rows) // 10, cov_struct=sm.cov_struct.Exchangeable())
    else:
        null = getattr(sm, name)(y, exog)
    method = "tube" if kind == "kink" else "limit"
    tm.BreakpointModel(null, **options).fit().tohm_test(grid=grid, method=method, rng=0)


def mixture(make, rows, columns, grid):
    model = make(np.random.default_rng(0), rows)
    model.fit().tohm_test(grid=grid, method="tube")


def jobs():
    for kind in ("kink", "jump", "regime", "function"):
        for family in ("OLS", "Logit"):
            yield f"{family} {kind}", partial(regression, family, kind, "nonrobust")
    yield "Poisson kink", partial(regression, "Poisson", "kink", "nonrobust")
    for kind in ("kink", "regime"):
        for cov_type in ("HC1", "HC3", "HAC", "cluster"):
            yield f"OLS {kind}, {cov_type}", partial(regression, "OLS", kind, cov_type)
        yield f"OLS {kind}, `ar=1`", partial(regression, "OLS", kind, "nonrobust", ar=1)
    for name in ("QuantReg", "RLM", "GEE"):
        yield f"`{name}` jump", partial(wrapped, name, "jump")
    yield "`QuantReg` kink", partial(wrapped, "QuantReg", "kink")
    yield "`PHReg` in its own time", partial(wrapped, "PHReg", "regime")
    yield "OLS variance", partial(regression, "OLS", "variance", "nonrobust")
    yield "OLS cycle", partial(regression, "OLS", "cycle", "nonrobust", search=(1, 6))
    yield "OLS regime, `tested`", partial(regression, "OLS", "regime", "HC0", tested=["x2"])
    yield "OLS jump, `errors`", partial(regression, "OLS", "jump", "nonrobust", errors=1.0)
    yield (
        "OLS jump, two ranges",
        partial(regression, "OLS", "jump", "nonrobust", search=[(0.2, 0.2), (0.3, 0.8)]),
    )
    yield "Bump", partial(mixture, scenarios.bump)
    yield "Bump, histogram", partial(mixture, scenarios.histogram)
    yield "Non-nested mixture", partial(mixture, scenarios.detection)


def measure(job, sizes):
    """Return the seconds and the peak megabytes; tracing slows a job, so it runs twice."""
    start = time.process_time()
    job(**sizes)
    seconds = time.process_time() - start
    tracemalloc.start()
    job(**sizes)
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return np.array([seconds, peak])


def line(name, job):
    job(**USUAL)  # imports
    usual = measure(job, USUAL)
    cells = ["{:.2f} s, {:.0f} MB".format(*usual)]
    for size, value in USUAL.items():
        if size == "columns" and job.func is mixture:
            cells.append("-")
        else:
            cells.append("{:.1f} / {:.1f}".format(*measure(job, USUAL | {size: 10 * value}) / usual))
    return f"| {name} | {' | '.join(cells)} |"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("| Model | usual size | rows | columns | grid |\n|---|---|---|---|---|")
    for name, job in jobs():
        if "".join(sys.argv[1:]) in name:
            print(line(name, job), flush=True)
