"""The GLMs beside statsmodels: a jump at every split of many rows, and a design of many columns.

Run: python -m benchmarks.speed.glm [row ...]
"""

import os

os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))

import sys
import time
import tracemalloc

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf

import tohm_models as tm


def timed(task, repeats=3):
    """Return the shortest time on the processor, and the result."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        result = task()
        times.append(time.process_time() - start)
    return min(times), result


def traced(task):
    """Return the peak memory in MB, the time and the result."""
    tracemalloc.start()
    seconds, result = timed(task, 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6, seconds, result


def same(ours, theirs):
    assert abs(ours - theirs) < 1e-6 * max(abs(theirs), 1), f"the statistics differ: {ours} and {theirs}"


def glm_jump():
    n = 50_000
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 10, n)
    y = (rng.random(n) < 0.4 + 0.1 * (x > 5)).astype(float)
    exog = np.column_stack([np.ones(n), x, rng.normal(size=n)])

    def both():
        model = tm.BreakpointLogit(y, exog, break_var=x, kind="jump")
        return model.fit(), model.tohm_test(subtest="lr", rng=0)

    def rival(design):
        return sm.GLM(y, design, sm.families.Binomial()).fit()

    ours, (fit, test) = timed(both)
    theirs, null = timed(lambda: rival(exog))
    best = rival(np.column_stack([exog, x > test.theta]))
    same(test.statistic**2, 2 * (best.llf - null.llf))
    same(fit.llf, best.llf)
    label = "Logit jump, n = 50,000, fit() and the test"
    print(f"{label:46} ours {ours:8.3f} s   rival {theirs:8.3f} s   {ours / theirs:7.1f} fits   target 30")


def glm_columns():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"y": rng.poisson(5, 4000), "x": rng.uniform(0, 10, 4000)})
    frame["firm"] = frame.index // 10
    formula = "y ~ x + C(firm)"

    def model():
        return tm.BreakpointGLM.from_formula(formula, frame, family=sm.families.Poisson(), break_var="x")

    def rival(terms=""):
        return smf.glm(formula + terms, frame, family=sm.families.Poisson()).fit().llf

    memory, seconds, null = traced(rival)
    for name, task in (("tohm_test()", lambda: model().tohm_test(rng=0)), ("fit()", lambda: model().fit())):
        peak, ours, result = traced(task)
        frame["hinge"] = np.maximum(frame.x - result.theta, 0)
        ratio = 2 * (result.llf - null) if name == "fit()" else result.statistic**2
        same(ratio, 2 * (rival(" + hinge") - null))
        print(
            f"{'Poisson, 400 dummies, ' + name:46} ours {peak:7.0f} MB   rival {memory:7.0f} MB   "
            f"{peak / memory:7.2f} times the memory   target 3   ({ours / seconds:.1f} fits' time)"
        )


ROWS = {"glm_jump": glm_jump, "glm_columns": glm_columns}

if __name__ == "__main__":
    for name in sys.argv[1:] or ROWS:
        ROWS[name]()
